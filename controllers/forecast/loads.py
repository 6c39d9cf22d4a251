"""The load forecaster. It knows the appliances' timetable, but not tomorrow's heat or a coming surge."""

import numpy as np

from plant.arrays import Floats
from plant.loads import DAY_MIN, Demand, Timetable

TEMPERATURE_FADE_H = 6.0
SURPRISE_FADE_H = 1.0
USUAL_DAYS = 7


class LoadForecaster:
    """Appliances at yesterday's temperatures, plus the usual rest, plus what has just come as a surprise."""

    def __init__(self, timetable: Timetable, last_day_c: Floats, usual_w: Floats | None) -> None:
        """`usual_w` is the measured load's mean day from now on: [critical or flexible, interval, household]."""
        self.timetable, self.last_day_c, self.usual_w = timetable, last_day_c, usual_w
        self.per_day = len(last_day_c)
        ahead_h = np.arange(self.per_day) * 24 / self.per_day
        self._warmth_fade = np.exp(-ahead_h / TEMPERATURE_FADE_H)
        self._surprise_fade = np.exp(-ahead_h / SURPRISE_FADE_H)[:, None]
        self._warmer_c = 0.0
        self._surprise_w = np.zeros((2, timetable.power_w.shape[1]))

    def observe(self, minute: float, temp_air_c: float, critical_w: Floats, flexible_w: Floats) -> None:
        """The interval that began at local time `minute` is over."""
        self._warmer_c = temp_air_c - self.last_day_c[0]
        self.last_day_c = np.append(self.last_day_c[1:], temp_air_c)
        expected_w = self.timetable.power(self._running(minute)[:1], self.last_day_c[-1:])[:, 0]
        self._surprise_w = np.array([critical_w, flexible_w]) - expected_w
        if self.usual_w is not None:
            self._surprise_w -= self.usual_w[:, 0]
            self.usual_w = np.roll(self.usual_w, -1, axis=1)
            self.usual_w[:, -1] += self._surprise_w / USUAL_DAYS

    def forecast(self, minute: float, sun_pu: Floats) -> Demand:
        temp_air_c = self.last_day_c + self._warmer_c * self._warmth_fade
        demand = self.timetable.demand(self._running(minute), temp_air_c, sun_pu)
        power_w = demand.power_w + self._surprise_w[:, None] * self._surprise_fade
        if self.usual_w is not None:
            power_w += self.usual_w
        return Demand(np.maximum(power_w, 0.0), demand.utility)

    def _running(self, minute: float) -> Floats:
        return self.timetable.day_from(minute, DAY_MIN / self.per_day)
