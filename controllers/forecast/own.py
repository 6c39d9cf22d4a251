"""A solar forecast from a user's function. Its errors are measured as those of ours are, so margins fit it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from controllers.forecast.history import PAST_DAYS, History
from controllers.forecast.predictors import Persistence
from controllers.forecast.solar import SolarForecast, SolarForecaster
from plant.arrays import Floats, Ints

# From the past sun, the past clear sky and the next 24 hours' clear sky, each in PV per rated watt.
SunFunction = Callable[[Floats, Floats, Floats], ArrayLike]


class _Failed(Exception):
    """The user's function gave no forecast."""


class _OwnPredictor:
    def __init__(self, function: SunFunction) -> None:
        self._function = function

    def next_index(self, history: History, origins: Ints) -> Floats:
        return np.array([self._index(history, origin)[0] for origin in origins.tolist()])

    def day_index(self, history: History) -> Floats:
        return self._index(history, history.now)

    def _index(self, history: History, origin: int) -> Floats:
        past = slice(max(origin - PAST_DAYS * history.per_day, 0), origin)
        ahead = slice(origin, origin + history.per_day)
        shown = (history.sun_pu[past], history.clear_sky_pu[past], history.clear_sky_pu[ahead])
        try:
            # Copies, since a view of the history would lead to what came after the origin.
            sun_pu = np.asarray(self._function(*map(np.copy, shown)), dtype=float)
        except (Exception, SystemExit) as error:  # a user's function may do anything
            raise _Failed(f"raised {type(error).__name__}: {str(error)[:300]}") from None
        if sun_pu.shape != (history.per_day,) or not np.isfinite(sun_pu).all():
            raise _Failed(f"did not return {history.per_day} finite numbers")
        return sun_pu / history.unit_pu[ahead]


class OwnForecaster(SolarForecaster):
    """Once the function has failed, persistence stands in for the rest of the run."""

    memory_days = PAST_DAYS  # each interval of them costs one call at every refit

    def __init__(self, history: History, function: SunFunction) -> None:
        super().__init__(history, seed=0)
        self.predictor, self.method = _OwnPredictor(function), "the controller's forecast_sun"

    def forecast(self) -> SolarForecast:
        try:
            return super().forecast()
        except _Failed as failure:
            self.predictor, self.method = Persistence(), f"persistence, because forecast_sun {failure}"
            self._refit_at = self.history.now
            return super().forecast()

    def _usable(self) -> Ints:
        """The function is always shown a day's past at least, where the run itself has one."""
        usable = super()._usable()
        return usable[usable >= self.history.per_day]

    def _choose_predictor(self, days: int, training: Ints) -> bool:
        return False
