"""The solar forecaster: it is told each interval's sunshine once that interval is over, and nothing else."""

from dataclasses import dataclass

import numpy as np

from controllers.forecast.history import History
from controllers.forecast.predictors import Boosted, ExternalForecast, Persistence, Predictor
from controllers.forecast.trees import Trees
from plant.arrays import Floats, Ints, clip

LEAST_DAYS = 21  # of measured daylight before trees beat persistence
REFIT_DAYS = 30
MEMORY_DAYS = 730
HELD_OUT_EVERY = 4  # one day in so many trains nothing, and measures the errors
PRIOR_STD, PRIOR_WEIGHT = 0.3, 2  # a wide guess at the index's error, worth so many samples
LEAST_SCALE = 0.01
MAX_SCORES = 5000
MAX_INDEX = 2.0


@dataclass(frozen=True, eq=False)
class SolarForecast:
    """By interval, per rated watt. An error is forecast less actual, one interval ahead."""

    sun_pu: Floats
    clear_sky_pu: Floats
    error_mean_pu: Floats
    error_std_pu: Floats
    error_scale_pu: Floats
    error_scores: Floats


class SolarForecaster:
    """With `learn_scale` it also predicts how large the next error may be, for a calibrated margin."""

    memory_days = MEMORY_DAYS

    def __init__(
        self, history: History, seed: int, learn_scale: bool = False, outside_pu: Floats | None = None
    ) -> None:
        self.history, self.seed, self.learn_scale = history, seed, learn_scale
        self.predictor: Predictor = Persistence() if outside_pu is None else ExternalForecast(outside_pu)
        self.method = ""  # in words, for the user
        self.held_out: Ints  # the intervals that the errors are taken from
        self._scale: Trees | None = None
        self._scores = self._ranked = np.zeros(0)  # in order of time, and of size
        self._refit_at = history.now
        self._forecast: SolarForecast | None = None

    def observe(self, sun_pu: float, filled: bool) -> None:
        history, forecast = self.history, self._forecast
        if self.learn_scale and forecast and history.daylight[history.now] and not filled:
            score = (forecast.sun_pu[0] - sun_pu) / forecast.error_scale_pu[0]
            self._scores = np.append(self._scores[1 - MAX_SCORES :], score)
            self._ranked = np.sort(self._scores)
        history.append(sun_pu, filled)
        self._forecast = None

    def forecast(self) -> SolarForecast:
        history = self.history
        if self._forecast is None:
            if history.now >= self._refit_at:
                self._fit()
            ahead, slot = slice(history.now, history.now + history.per_day), history.now % history.per_day
            unit_pu = history.unit_pu[ahead] * (history.clear_sky_pu[ahead] > 0)
            mean, std, scale = self._moments[:, slot : slot + history.per_day]
            scale_pu = scale * unit_pu
            if self._scale and history.daylight[history.now]:
                scale_pu[0] = self._scale_at(np.array([history.now]))[0] * unit_pu[0]
            self._forecast = SolarForecast(
                clip(self.predictor.day_index(history), 0.0, MAX_INDEX) * unit_pu,
                history.clear_sky_pu[ahead].copy(),
                mean * unit_pu,
                std * unit_pu,
                scale_pu,
                self._ranked,
            )
        return self._forecast

    def errors(self, intervals: Ints) -> Floats:
        """The present predictor's errors of the clear-sky index, one interval ahead."""
        predicted = clip(self.predictor.next_index(self.history, intervals), 0.0, MAX_INDEX)
        return predicted - self.history.index[intervals]

    def _usable(self) -> Ints:
        """The past intervals to learn from."""
        history = self.history
        usable = np.flatnonzero(history.daylight & history.measured & np.roll(history.measured, 1))
        usable = usable[usable >= history.now - self.memory_days * history.per_day]
        if isinstance(self.predictor, ExternalForecast):
            return usable[~np.isnan(self.predictor.sun_pu[usable])]
        return usable

    def _fit(self) -> None:
        history, per_day, usable = self.history, self.history.per_day, self._usable()
        day = (history.now - 1 - usable) // per_day  # refits happen at midnight
        days = len(np.unique(day))
        training, self.held_out = usable[day % HELD_OUT_EVERY > 0], usable[day % HELD_OUT_EVERY == 0]
        trees = self._choose_predictor(days, training)
        if not trees:
            self.held_out = usable
        errors = self.errors(self.held_out)
        mean, std = _moments_by_time_of_day(errors, self.held_out % per_day, per_day)
        scales, typical_scale = std[self.held_out % per_day], std
        if self.learn_scale and trees:
            features, weight = history.features(training, training), np.ones(len(training))
            self._scale = Trees(
                features, self.errors(training), weight, 100, objective="quantile", alpha=0.93
            )
            scales = self._scale_at(self.held_out)
            typical_scale, _ = _moments_by_time_of_day(scales, self.held_out % per_day, per_day)
        self._moments = np.tile([mean, std, np.maximum(typical_scale, LEAST_SCALE)], 2)  # for two days
        self._scores = (errors / np.maximum(scales, LEAST_SCALE))[-MAX_SCORES:]
        self._ranked = np.sort(self._scores)
        self._refit_at = history.now + per_day * (min(REFIT_DAYS, days // 2) if days >= LEAST_DAYS else 1)

    def _choose_predictor(self, days: int, training: Ints) -> bool:
        """Trains what can be trained. True if trees can be grown."""
        obstacle = f"fewer than {LEAST_DAYS} days of history" if days < LEAST_DAYS else _lightgbm_missing()
        if isinstance(self.predictor, ExternalForecast):
            self.method = "outside forecast"
        elif obstacle:
            self.method = f"persistence, because of {obstacle}"
        else:
            self.method = "gradient boosting"
            self.predictor = Boosted(
                self.history, training, np.random.default_rng([self.seed, len(training)])
            )
        return not obstacle

    def _scale_at(self, intervals: Ints) -> Floats:
        assert self._scale is not None
        return np.maximum(self._scale(self.history.features(intervals, intervals)), LEAST_SCALE)


def _moments_by_time_of_day(errors: Floats, slot: Ints, per_day: int) -> tuple[Floats, Floats]:
    """Equations (7) and (8). Each slot borrows from its neighbours, and from a prior where samples are few."""

    def pooled(weights: Floats) -> Floats:
        sums = np.bincount(slot, weights, per_day).astype(float)
        return sums + (np.roll(sums, 1) + np.roll(sums, -1)) / 2

    count = pooled(np.ones(len(errors))) + PRIOR_WEIGHT
    mean = pooled(errors) / count
    variance = ((pooled(errors**2) + PRIOR_WEIGHT * PRIOR_STD**2) - count * mean**2) / (count - 1)
    return mean, np.sqrt(variance)


def _lightgbm_missing() -> str:
    try:
        import lightgbm  # noqa: F401
    except (ImportError, OSError):
        return "LightGBM failing to load (install the system's OpenMP library, libgomp1 or libomp)"
    return ""
