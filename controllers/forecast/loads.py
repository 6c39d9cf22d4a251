"""The load forecaster. It knows the timetable and learns the habits, but not tomorrow's heat, draws or surges."""

from dataclasses import dataclass

import numpy as np

from plant.arrays import Floats, Shared
from plant.loads import DAY_MIN, Demand, Timetable

TEMPERATURE_FADE_H = 6.0
SURPRISE_FADE_H = 1.0
USUAL_DAYS = 7  # over which a measured profile is averaged
HABIT_DAYS = 28  # appliances used at random need longer


@dataclass(frozen=True, eq=False)
class PastLoads(Shared):
    """What was measured on the days before a run, beyond the appliances on the timetable."""

    usual_w: Floats | None  # the mean day: [critical or flexible, interval, household]
    load_w: Floats  # of the whole feeder: [day, interval, plant step]
    pv_w: Floats
    random: bool

    def surprises_w(self) -> Floats:
        """By interval, from the first day's first."""
        means_w = self.load_w.mean(axis=2)
        return (means_w - means_w.mean(axis=0)).ravel() if len(means_w) else np.zeros(0)

    def lasting(self) -> float:
        """The part of a surprise that is still there an interval later. A burst's is less than a surge's."""
        surprise_w = self.surprises_w()
        if not self.random or not surprise_w.any():
            return 1.0
        return float(np.clip(surprise_w[1:] @ surprise_w[:-1] / (surprise_w @ surprise_w), 0, 1))


class LoadForecaster:
    """Appliances at yesterday's temperatures, plus the usual rest, plus what has just come as a surprise."""

    def __init__(self, timetable: Timetable, last_day_c: Floats, past: PastLoads | None) -> None:
        self.timetable, self.last_day_c, self.per_day = timetable, last_day_c, len(last_day_c)
        self.usual_w = past.usual_w if past else None  # from now on
        self._days_seen = float(len(past.load_w)) if past else 0.0
        self._memory_days = HABIT_DAYS if past and past.random else USUAL_DAYS
        ahead_h = np.arange(self.per_day) * 24 / self.per_day
        self._warmth_fade = np.exp(-ahead_h / TEMPERATURE_FADE_H)
        self._surprise_fade = np.exp(-ahead_h / SURPRISE_FADE_H)[:, None] * (past.lasting() if past else 1.0)
        self._warmer_c = 0.0
        self._surprise_w = np.zeros((2, timetable.power_w.shape[1]))

    def observe(self, minute: float, temp_air_c: float, critical_w: Floats, flexible_w: Floats) -> None:
        """The interval that began at local time `minute` is over."""
        self._warmer_c = temp_air_c - self.last_day_c[0]
        self.last_day_c = np.concatenate([self.last_day_c[1:], [temp_air_c]])
        expected_w = self.timetable.power(self._running(minute)[:1], self.last_day_c[-1:])[:, 0]
        self._surprise_w = np.array([critical_w, flexible_w]) - expected_w
        if self.usual_w is not None:
            self._surprise_w -= self.usual_w[:, 0]
            self.usual_w = np.concatenate([self.usual_w[:, 1:], self.usual_w[:, :1]], axis=1)
            self.usual_w[:, -1] += self._surprise_w / min(int(self._days_seen + 1e-9) + 1, self._memory_days)
            self._days_seen += 1 / self.per_day

    def forecast(self, minute: float, sun_pu: Floats) -> Demand:
        temp_air_c = self.last_day_c + self._warmer_c * self._warmth_fade
        demand = self.timetable.demand(self._running(minute), temp_air_c, sun_pu)
        power_w = demand.power_w + self._surprise_w[:, None] * self._surprise_fade
        if self.usual_w is not None:
            power_w += self.usual_w
        return Demand(np.maximum(power_w, 0.0), demand.utility)

    def _running(self, minute: float) -> Floats:
        return self.timetable.day_from(minute, DAY_MIN / self.per_day)
