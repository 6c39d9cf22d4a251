"""The sunshine seen so far, and the features that are made of it."""

from collections.abc import Callable

import numpy as np

from plant.arrays import Flags, Floats, Ints
from plant.kernel.compiler import compilable, compiled

TWILIGHT_PU = 0.02  # keeps the clear-sky index finite as the sun sets
PAST_DAYS = 60  # that a user's controller or forecaster is shown
RECENT, DAYS_BACK = 12, 14  # the intervals and the days that features look back on
FEATURES = 17


class History:
    """One element per control interval. Only the clear sky is known beyond `now`."""

    def __init__(
        self, past_pu: Floats, filled: Flags, clear_sky_pu: Floats, daylight: Flags, per_day: int
    ) -> None:
        self.per_day, self.now = per_day, len(past_pu)
        self.clear_sky_pu, self.daylight = clear_sky_pu, daylight
        self.unit_pu = clear_sky_pu + TWILIGHT_PU
        # The last element stays NaN, and stands for any time before the first.
        self.index = np.full(len(clear_sky_pu) + 1, np.nan)
        self.index[: self.now] = past_pu / self.unit_pu[: self.now]
        self.measured = np.zeros(len(clear_sky_pu), dtype=bool)
        self.measured[: self.now] = ~filled
        self.sun_pu = np.zeros(len(clear_sky_pu))
        self.sun_pu[: self.now] = past_pu
        self._sun_sum = np.zeros(len(clear_sky_pu) + 1)
        self._sun_sum[1 : self.now + 1] = np.cumsum(past_pu)
        self._clear_sum = np.concatenate([[0.0], np.cumsum(clear_sky_pu)])

    def append(self, sun_pu: float, filled: bool) -> None:
        self.index[self.now], self.measured[self.now] = sun_pu / self.unit_pu[self.now], not filled
        self.sun_pu[self.now] = sun_pu
        self._sun_sum[self.now + 1] = self._sun_sum[self.now] + sun_pu
        self.now += 1

    def index_at(self, intervals: Ints) -> Floats:
        """The clear-sky index: PV yield over that of a clear sky."""
        return self.index[np.maximum(intervals, -1)]

    def clearness(self, origins: Ints | int, span: int) -> Floats:
        """The part of the clear sky's energy that arrived in the `span` intervals before each origin."""
        return _clearness(self._sun_sum, self._clear_sum, origins, span)

    def features(self, origins: Ints, targets: Ints) -> Floats:
        """What is known at the start of each origin about its target, at most a day later."""
        features = np.empty((len(origins), FEATURES))
        series = (self.index, self.clear_sky_pu, self._sun_sum, self._clear_sum)
        kernel()(*series, np.array([self.per_day]), origins, targets, features.ravel())
        return features


@compilable
def _clearness(sun_sum: Floats, clear_sum: Floats, origin: Ints | int, span: int) -> Floats:
    """For one origin or for many."""
    since = np.maximum(origin - span, 0)
    # The extra terms answer "half" where there was no daylight to judge by.
    return (sun_sum[origin] - sun_sum[since] + 0.005) / (clear_sum[origin] - clear_sum[since] + 0.01)


@compilable
def _sum_back(index: Floats, first: int, stride: int, count: int) -> float:
    """Of the index at `first` and at every `stride` intervals before it."""
    total = 0.0
    for back in range(count):
        total += index[max(first - back * stride, -1)]
    return total


@compilable
def _changes_back(index: Floats, first: int, count: int) -> float:
    """How far the index moved, up or down, in the `count` steps that led to `first`."""
    total = 0.0
    for back in range(count):
        total += abs(index[max(first - back, -1)] - index[max(first - back - 1, -1)])
    return total


@compilable
def _clearest_before(index: Floats, interval: int, per_day: int) -> float:
    """At the same time on the last days."""
    clearest = np.nan
    for days in range(1, DAYS_BACK + 1):
        clearest = np.fmax(clearest, index[max(interval - days * per_day, -1)])
    return clearest


def kernel() -> Callable[..., None]:
    floats, ints = np.dtype(float), np.dtype(np.intp)
    return compiled(_make_entry, (*[floats] * 4, *[ints] * 3, floats))


def _make_entry(digest: str) -> Callable[..., None]:
    """All that it calls is in this file, which numba watches for changes."""

    def fill(
        index: Floats,
        clear_sky_pu: Floats,
        sun_sum: Floats,
        clear_sum: Floats,
        day_length: Ints,
        origins: Ints,
        targets: Ints,
        features: Floats,
    ) -> None:
        _ = digest  # see `compiled`
        per_day = day_length[0]
        for row in range(len(origins)):
            origin, target = origins[row], targets[row]
            last, clearest = origin - 1, _clearest_before(index, target, per_day)
            # Against the clearest recent day, which knows the site's haze and shade better than any model.
            relative = index[last] / (_clearest_before(index, last, per_day) + 0.05)
            columns = (
                index[last],
                index[max(last - 1, -1)],
                index[max(last - 2, -1)],
                _sum_back(index, last, 1, 4),
                _changes_back(index, last, 1),
                _changes_back(index, last, 3),
                _changes_back(index, last, RECENT - 1),
                relative,
                relative * clearest,
                clearest,
                index[max(target - per_day, -1)],
                _sum_back(index, target - per_day, per_day, 7),
                _clearness(sun_sum, clear_sum, origin, per_day // 8),
                _clearness(sun_sum, clear_sum, origin, per_day),
                clear_sky_pu[target],
                float(target % per_day),
                float(target - origin),
            )
            for column in range(FEATURES):
                features[row * FEATURES + column] = columns[column]

    return fill
