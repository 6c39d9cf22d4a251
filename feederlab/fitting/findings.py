"""What a fit found, as numbers and in words."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from feederlab.fitting.log import Nameplate
from feederlab.results.headlines import Line
from plant.arrays import Floats

KEYS = ("capacity", "efficiency", "standby_w", "soc_error", "curves.battery")


@dataclass(frozen=True)
class Estimate:
    """A value and its 95 % interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> "Estimate":
        return cls(*np.quantile(draws, [0.5, 0.025, 0.975]).tolist())

    @property
    def doubt(self) -> float:
        return max(self.high - self.value, self.value - self.low)

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.low * factor, self.high * factor)

    def plus(self, term: float) -> "Estimate":
        return Estimate(self.value + term, self.low + term, self.high + term)

    def within(self, low: float, high: float) -> "Estimate":
        return Estimate(*(min(max(each, low), high) for each in (self.value, self.low, self.high)))

    def text(self, decimals: int, unit: str) -> str:
        """Rounding only ever widens the interval."""
        doubt = self.doubt + abs(round(self.value, decimals) - self.value)
        doubt = max(math.ceil(doubt * 10**decimals), 1) / 10**decimals
        return f"{self.value:z.{decimals}f} ± {doubt:.{decimals}f} {unit}"


@dataclass
class Fitted:
    """What a log says of a kit. A value that it cannot tell is None or empty, and `untold` says why.

    Attributes:
        capacity: A share of `plate.capacity_wh`.
        efficiency: Pairs of a share of `plate.power_w` and the efficiency there; one pair if it is constant.
        curve, curve_band_w: The points of `curves.battery`, and the band that holds 95 % of the kit's power.
        untold: For each key of a kit file that is left out, the reason.
        check, passed: How the model did on a part of the log that it was not fitted to; None if there was no check.
    """

    name: str
    plate: Nameplate
    kit_file: Path
    report: Path
    capacity: Estimate | None = None
    efficiency: list[tuple[float, Estimate]] = field(default_factory=list)
    standby_w: Estimate | None = None
    soc_error: Estimate | None = None
    curve: list[tuple[float, float]] = field(default_factory=list)
    curve_band_w: float = 0.0
    untold: dict[str, str] = field(default_factory=dict)
    check: str = "not made, as no model of the charge was fitted"
    passed: bool | None = None
    notes: list[str] = field(default_factory=list)

    def told(self) -> dict[str, str]:
        """In words, by the key of the kit file."""
        words = {}
        if self.capacity:
            held = self.capacity.times(self.plate.capacity_wh).text(1 + (self.plate.capacity_wh < 20), "Wh")
            words["capacity"] = f"{self.capacity.times(100).text(1, '%')} of the nameplate, or {held}"
        if len(self.efficiency) == 1:
            words["efficiency"] = f"{self.efficiency[0][1].times(100).text(1, '%')} each way"
        elif self.efficiency:
            words["efficiency"] = ", ".join(
                f"{there.times(100).text(1, '%')} at {share * self.plate.power_w:.3g} W"
                for share, there in self.efficiency
            )
        if self.standby_w:
            words["standby_w"] = self.standby_w.text(2 + (self.plate.power_w < 10), "W")
        if self.soc_error:
            words["soc_error"] = f"{self.soc_error.times(100).text(1, 'points')}, reported less true"
        if self.curve:
            words["curves.battery"] = (
                f"{len(self.curve)} points from {self.curve[0][0]:g} to {self.curve[-1][0]:g} V, "
                f"± {max(self.curve_band_w, 0.01):.2f} W on rows that were left out to check it"
            )
        return words

    def reasons(self) -> list[Line]:
        """Each reason once, after the keys that it holds for."""
        keys: dict[str, list[str]] = {}
        for key in KEYS:
            if key in self.untold:
                keys.setdefault(self.untold[key], []).append(key)
        return [(", ".join(names), reason) for reason, names in keys.items()]
