"""What a kit reported over time, whichever file that came from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feederlab.results.headlines import counted
from plant.arrays import Flags, Floats

_MOST_NOISE = 0.025  # of the rating; more than that between rows is the power itself changing


@dataclass(frozen=True)
class Nameplate:
    """What the kit file's shares are shares of. The cut-offs are true charges, and None where nobody said."""

    capacity_wh: float
    power_w: float
    soc_min: float | None = None
    soc_max: float | None = None


@dataclass(frozen=True, eq=False)
class Log:
    """Rows in order of time. Power is positive in discharge, and NaN stands for no reading.

    Attributes:
        joined: Whether the power is known since the row before. It is not after a gap.
        timings: Each is a candidate for the mean power since the row before, since a log seldom says whether a
            row's power is that of the time before it or after it.
        own_law: Whether the kit is known to answer `bus_v` by a law of its own.
    """

    name: str
    plate: Nameplate
    time_s: Floats
    battery_w: Floats
    soc: Floats
    asked_w: Floats
    bus_v: Floats
    joined: Flags
    timings: tuple[Floats, ...]
    own_law: bool
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def elapsed_h(self) -> Floats:
        return (self.time_s - self.time_s[0]) / 3600

    @cached_property
    def step_h(self) -> Floats:
        """Since the row before. A gap counts for nothing, so no energy is ever summed over one."""
        return np.diff(self.elapsed_h, prepend=0) * self.joined

    @cached_property
    def delivered_wh(self) -> Floats:
        """The net energy that has come out of the kit by each row."""
        return np.cumsum(self.timings[0] * self.step_h)

    @cached_property
    def swing(self) -> float:
        """From the gauge's lowest reading to its highest."""
        readings = self.soc[~np.isnan(self.soc)]
        return float(np.ptp(readings)) if len(readings) else 0.0

    @cached_property
    def noise_w(self) -> float:
        """The meter's standard deviation, from the smaller second differences, which a ramp leaves alone."""
        bends_w = np.abs(np.diff(self.battery_w, 2))[self.battery_w[1:-1] != 0]
        # For normal noise, a third of them are under 1.055 standard deviations.
        noise_w = np.quantile(bends_w, 1 / 3) / 1.055 if len(bends_w) else 0.0
        return float(min(noise_w, _MOST_NOISE * self.plate.power_w))

    @property
    def idle_w(self) -> float:
        """Below this, the kit counts as resting."""
        return max(4 * self.noise_w, 0.015 * self.plate.power_w)

    @cached_property
    def agreement(self) -> float:
        """From 1, if power always flows the way that was asked, to -1 if it always flows the other way."""
        flowing = (np.abs(self.battery_w) > self.idle_w) & ~np.isnan(self.asked_w)
        return float(np.sign(self.asked_w * self.battery_w)[flowing].mean()) if flowing.any() else 0.0

    @property
    def follows_setpoints(self) -> bool:
        return self.agreement > 0.6

    def with_sign_reversed(self) -> "Log":
        """`asked_w` keeps its sign unless that is the same as the meter's."""
        asked_w = -self.asked_w if self.agreement > 0 else self.asked_w
        timings = tuple(-step_w for step_w in self.timings)
        return replace(self, battery_w=-self.battery_w, asked_w=asked_w, timings=timings)

    def noting(self, *notes: str) -> "Log":
        return replace(self, notes=(*self.notes, *notes))


def previous(values: np.ndarray) -> np.ndarray:
    """Each row's predecessor. The first row stands for its own."""
    return np.concatenate([values[:1], values[:-1]])


def latched(on: Flags, off: Flags) -> Flags:
    """True from each row that is `on` until one that is `off`."""
    rows = np.arange(len(on))
    last_on, last_off = (np.maximum.accumulate(np.where(flags, rows, -1)) for flags in (on, off & ~on))
    return last_on > last_off


def gap_notes(time_s: Floats, joined: Flags) -> list[str]:
    gaps_s = np.diff(time_s)[~joined[1:]]
    if not len(gaps_s):
        return []
    return [
        f"The log has {counted(len(gaps_s), 'gap')}, of {gaps_s.sum() / 3600:.3g} h in all. No energy is counted "
        "over a gap: the model starts again from the gauge after each."
    ]
