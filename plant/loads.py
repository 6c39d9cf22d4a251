"""Appliances on a daily timetable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plant.arrays import Floats, Shared, clip

DAY_MIN = 1440
FAN_C = (18.0, 26.0)  # a fan is off at the first temperature and flat out at the second


@dataclass(frozen=True, eq=False)
class Appliance:
    """One kind of appliance across the village."""

    power_w: Floats  # zero for households without it
    critical: bool
    start_min: int  # local time; it runs over midnight when it ends before it starts
    end_min: int
    kind: str

    def running(self, start_min: Floats, length_min: float) -> Floats:
        """The fraction of each interval in which it is switched on."""
        on_min = (self.end_min - self.start_min) % DAY_MIN or DAY_MIN
        since_min = (start_min - self.start_min) % DAY_MIN
        today_min = clip(on_min - since_min, 0.0, length_min)
        return (today_min + clip(since_min + length_min - DAY_MIN, 0.0, on_min)) / length_min


@dataclass(frozen=True, eq=False)
class Demand:
    """A row per interval and a column per household. Shedding s watts costs utility × s²."""

    critical_w: Floats
    flexible_w: Floats
    critical_utility: Floats
    flexible_utility: Floats


class Timetable(Shared):
    """Turns time of day and weather into demand."""

    def __init__(self, appliances: Sequence[Appliance], households: int) -> None:
        self.appliances = appliances
        self.power_w = np.array([a.power_w for a in appliances]).reshape(-1, households)
        self.critical = np.array([a.critical for a in appliances], dtype=bool)
        self.fan = np.array([a.kind == "fan" for a in appliances], dtype=bool)
        self.light = np.array([a.kind == "light" for a in appliances], dtype=bool)

    def running(self, start_min: Floats, length_min: float) -> Floats:
        """A row per interval and a column per appliance."""
        columns = [appliance.running(start_min, length_min) for appliance in self.appliances]
        return np.array(columns).reshape(-1, len(start_min)).T

    def demand(self, running: Floats, temp_air_c: Floats, sun_pu: Floats) -> Demand:
        """`sun_pu` is the PV yield per rated watt, which stands in for daylight."""
        heat = clip((temp_air_c - FAN_C[0]) / (FAN_C[1] - FAN_C[0]), 0.0, 1.0)[:, None]
        dark = clip(1 - sun_pu / 0.1, 0.0, 1.0)[:, None]
        duty = running * np.where(self.fan, heat, 1.0)
        utility = 1 + heat * self.fan + dark * self.light
        power_w, combined = [], []
        for chosen in (self.critical, ~self.critical):
            power_w.append((duty * chosen) @ self.power_w)
            # Quadratic costs that share a cut at least cost combine like resistors in parallel.
            inverse = ((duty > 0) * chosen / utility) @ (self.power_w > 0)
            combined.append(1 / np.where(inverse > 0, inverse, 1.0))
        return Demand(power_w[0], power_w[1], combined[0], combined[1])
