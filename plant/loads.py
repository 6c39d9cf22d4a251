"""Appliances on a daily timetable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plant.arrays import Cache, Floats, Shared, clip

DAY_MIN = 1440
FAN_C = (18.0, 26.0)  # a fan is off at the first temperature and flat out at the second
DUSK_PU = 0.1  # the PV yield below which light starts to matter more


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
    """Both are indexed [critical or flexible, interval, household]. Shedding s watts costs utility × s²."""

    power_w: Floats
    utility: Floats


class Timetable(Shared):
    """Turns time of day and weather into demand."""

    def __init__(self, appliances: Sequence[Appliance], households: int) -> None:
        self.appliances = appliances
        self.power_w = np.array([a.power_w for a in appliances]).reshape(-1, households)
        critical = np.array([a.critical for a in appliances], dtype=bool)
        self._by_class_w = np.array([critical, ~critical])[:, :, None] * self.power_w
        self._by_class_w2 = self._by_class_w**2
        self._fan = np.array([a.kind == "fan" for a in appliances], dtype=float)
        self._light = np.array([a.kind == "light" for a in appliances], dtype=float)
        self._days = Cache()

    def running(self, start_min: Floats, length_min: float) -> Floats:
        """The fraction of the time switched on: a row per interval and a column per appliance."""
        columns = [appliance.running(start_min, length_min) for appliance in self.appliances]
        return np.array(columns).reshape(-1, len(start_min)).T

    def day_from(self, start_min: float, length_min: float) -> Floats:
        """`running` for 24 hours."""
        if (start_min, length_min) not in self._days:
            starts_min = start_min + np.arange(0, DAY_MIN, length_min)
            self._days[start_min, length_min] = self.running(starts_min, length_min)
        return self._days[start_min, length_min]

    def power(self, running: Floats, temp_air_c: Floats) -> Floats:
        return self._duty(running, heat(temp_air_c)) @ self._by_class_w

    def demand(self, running: Floats, temp_air_c: Floats, sun_pu: Floats) -> Demand:
        """`sun_pu` is the PV yield per rated watt, which stands in for daylight."""
        hot, dark = heat(temp_air_c), np.maximum(1 - sun_pu / DUSK_PU, 0.0)[:, None]
        duty, utility = self._duty(running, hot), 1 + hot * self._fan + dark * self._light
        power_w = duty @ self._by_class_w
        # A household's appliances of one class are all cut by the same fraction.
        cost_of_all = (utility * duty**2) @ self._by_class_w2
        return Demand(power_w, np.where(power_w > 1e-9, cost_of_all / np.maximum(power_w**2, 1e-18), 1.0))

    def _duty(self, running: Floats, hot: Floats) -> Floats:
        return running * (1 + self._fan * (hot - 1))


def heat(temp_air_c: Floats) -> Floats:
    """How hard a fan runs, as a column."""
    return clip((temp_air_c - FAN_C[0]) / (FAN_C[1] - FAN_C[0]), 0.0, 1.0)[:, None]
