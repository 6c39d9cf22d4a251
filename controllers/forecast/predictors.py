"""Ways to predict the clear-sky index from a `History`."""

from typing import Protocol

import numpy as np

from controllers.forecast.history import History
from controllers.forecast.trees import Trees
from plant.arrays import Floats, Ints, Shared

LEADS_H = (0.5, 1, 2, 3, 4.5, 6, 8, 10, 12, 14, 16, 18, 20, 22)


class Predictor(Protocol):
    def next_index(self, history: History, origins: Ints) -> Floats:
        """For each origin's own interval, as seen from its start."""

    def day_index(self, history: History) -> Floats:
        """For the next 24 hours, as seen now."""


class Persistence(Shared):
    """The last hour's sky fades into that of the last days."""

    FADE_H = 2.0

    def next_index(self, history: History, origins: Ints) -> Floats:
        usual = self._usual(history, origins, origins)
        last = history.index_at(origins - 1)
        return np.where(history.daylight[origins - 1] & ~np.isnan(last), last, usual)

    def day_index(self, history: History) -> Floats:
        now, per_day = history.now, history.per_day
        usual, last = self._usual(history, now, slice(now, now + per_day)), history.index[now - 1]
        if not (history.daylight[now] and history.daylight[now - 1]) or np.isnan(last):
            return usual
        return usual + np.exp(-np.arange(per_day) * 24 / per_day / self.FADE_H) * (last - usual[0])

    @staticmethod
    def _usual(history: History, origins: Ints | int, targets: Ints | slice) -> Floats:
        clear = history.clear_sky_pu[targets] / history.unit_pu[targets]
        return history.clearness(origins, 3 * history.per_day) * clear


class ExternalForecast(Shared):
    """A weather model's forecast, as PV yield for each interval of the history; NaN where it has none."""

    def __init__(self, sun_pu: Floats) -> None:
        self.sun_pu = sun_pu

    def next_index(self, history: History, origins: Ints) -> Floats:
        return self.sun_pu[origins] / history.unit_pu[origins]

    def day_index(self, history: History) -> Floats:
        index = self.next_index(history, history.now + np.arange(history.per_day))
        return np.where(np.isnan(index), Persistence().day_index(history), index)


class Boosted(Shared):
    """Gradient boosting: one model for the coming interval, and one for the rest of the day."""

    def __init__(self, history: History, targets: Ints, rng: np.random.Generator) -> None:
        per_day = history.per_day
        leads = np.unique([0, 1, *(round(h * per_day / 24) for h in LEADS_H), per_day - 1])
        # Errors count in watts, so bright intervals weigh more.
        index, weight = history.index[targets], history.unit_pu[targets] ** 2
        self.next = Trees(history.features(targets, targets), index, weight, rounds=70)
        twice = np.tile(np.arange(len(targets)), 2)
        origins = np.maximum(targets[twice] - rng.choice(leads[1:], len(twice)), 0)
        self.later = Trees(history.features(origins, targets[twice]), index[twice], weight[twice], rounds=50)

    def next_index(self, history: History, origins: Ints) -> Floats:
        return self.next(history.features(origins, origins))

    def day_index(self, history: History) -> Floats:
        day = slice(history.now, history.now + history.per_day)
        day_index = 0.5 * history.clear_sky_pu[day] / history.unit_pu[day]  # this much in twilight
        lit = history.daylight[day].nonzero()[0]
        if not len(lit):
            return day_index
        # The index changes slowly with the lead, so every few intervals are enough to interpolate between.
        chosen = lit % max(history.per_day // 24, 1) == 0
        chosen[:3] = chosen[-1] = True
        leads = lit[chosen]
        features = history.features(np.full(len(leads), history.now), history.now + leads)
        index = self.later(features)
        if leads[0] == 0:
            index[0] = self.next(features[:1])[0]
        day_index[lit] = np.interp(lit, leads, index)
        return day_index
