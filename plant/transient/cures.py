"""What would carry a village through all its events. Each cure is tried on every one of them before it is named."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from plant.transient.player import Disturbance, Player
from plant.transient.stability import damped

E12 = (1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2)  # the values in which capacitors are sold
GAIN_MARGIN = 1.2  # a cure is still stable with this much more gain, so it is not on the edge


class Cure(NamedTuple):
    """Either value is enough by itself. It is None if nothing under a farad, or over 10 µs, will do."""

    capacitance_uf: float | None = None  # the least that every kit must have
    delay_ms: float | None = None  # the most that any may have
    whole: bool | None = None  # if False, every event settles, but some still starve the lights


def find_cure(player: Player, events: Sequence[Disturbance], unsettled: bool) -> Cure:
    """If nothing cures all events and some are `unsettled`, it looks for a cure that at least settles them."""
    now_uf, now_ms = player.dynamics.farad.min() * 1e6, player.dynamics.delay_s.max() * 1e3
    more_uf = [value for value in _series(range(6)) if value > now_uf * 1.001]
    less_ms = [value for value in reversed(_series(range(-2, 4))) if value < now_ms * 0.999]
    for whole in (True, False) if unsettled else (True,):
        capacitance_uf = _first_that_cures(more_uf, lambda uf: player.improved(least_uf=uf), events, whole)
        delay_ms = _first_that_cures(less_ms, lambda ms: player.improved(most_delay_ms=ms), events, whole)
        if capacitance_uf or delay_ms:
            return Cure(capacitance_uf, delay_ms, whole)
    return Cure()


def _series(decades: range) -> list[float]:
    return [float(f"{value}e{decade}") for decade in decades for value in E12]


def _first_that_cures(
    values: Iterable[float], improved: Callable[[float], Player], events: Sequence[Disturbance], whole: bool
) -> float | None:
    events = list(events)
    for value in values:
        player = improved(value)
        for number, event in enumerate(events):
            if not _cured(player, event, whole):
                events.insert(0, events.pop(number))  # it is the likeliest to fail the next value too
                break
        else:
            return value
    return None


def _cured(player: Player, event: Disturbance, whole: bool) -> bool:
    """Small signals cannot tell by themselves: a large swing meets steeper curves, and may dim the lights."""
    if not damped(player.operating_points(event), gain=GAIN_MARGIN):
        return False
    transient = player.play(event)
    return transient.survived if whole else bool(transient.settled.all())
