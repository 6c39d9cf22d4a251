"""What would carry a village through all its events. Each cure is tried on every one of them before it is named."""

from collections.abc import Callable, Iterable, Sequence

from plant.transient.player import Disturbance, Player
from plant.transient.stability import damped

E12 = (1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2)  # the values in which capacitors are sold
GAIN_MARGIN = 1.2  # a cure is still stable with this much more gain, so it is not on the edge


def least_capacitance_uf(player: Player, events: Sequence[Disturbance]) -> float | None:
    """The least that every kit must have, if anything under a farad will do."""
    now_uf = player.dynamics.farad.min() * 1e6
    more_uf = (value for value in _series(range(6)) if value > now_uf * 1.001)
    return _first_that_cures(more_uf, lambda value: player.improved(least_uf=value), events)


def most_delay_ms(player: Player, events: Sequence[Disturbance]) -> float | None:
    """The most that any kit may have, if anything down to 10 µs will do."""
    now_ms = player.dynamics.delay_s.max() * 1e3
    less_ms = (value for value in reversed(_series(range(-2, 4))) if value < now_ms * 0.999)
    return _first_that_cures(less_ms, lambda value: player.improved(most_delay_ms=value), events)


def _series(decades: range) -> list[float]:
    return [float(f"{value}e{decade}") for decade in decades for value in E12]


def _first_that_cures(
    values: Iterable[float], improved: Callable[[float], Player], events: Sequence[Disturbance]
) -> float | None:
    """Small signals cannot settle it alone: a large swing meets steeper curves, and may dim the lights."""
    events = list(events)
    for value in values:
        player = improved(value)
        for number, event in enumerate(events):
            if not (damped(player.operating_points(event), gain=GAIN_MARGIN) and player.play(event).survived):
                events.insert(0, events.pop(number))  # it is the likeliest to fail the next value too
                break
        else:
            return value
    return None
