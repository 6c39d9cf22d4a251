"""The sunshine seen so far, and the features that are made of it."""

import numpy as np

from plant.arrays import Flags, Floats, Ints

TWILIGHT_PU = 0.02  # keeps the clear-sky index finite as the sun sets
PAST_DAYS = 60  # that a user's controller or forecaster is shown
RECENT = np.arange(1, 13)  # intervals back
DAYS_BACK = np.arange(1, 15)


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

    def clearness(self, origins: Ints, span: int) -> Floats:
        """The part of the clear sky's energy that arrived in the `span` intervals before each origin."""
        since = np.maximum(origins - span, 0)
        clear = self._clear_sum[origins] - self._clear_sum[since]
        # The extra terms answer "half" where there was no daylight to judge by.
        return (self._sun_sum[origins] - self._sun_sum[since] + 0.005) / (clear + 0.01)

    def features(self, origins: Ints, targets: Ints) -> Floats:
        """What is known at the start of each origin about its target, at most a day later."""
        recent = self.index_at(origins[:, None] - RECENT)
        change = np.abs(recent[:, 1:] - recent[:, :-1])
        same_time = self.index_at(targets[:, None] - DAYS_BACK * self.per_day)
        before = self.index_at(origins[:, None] - 1 - DAYS_BACK * self.per_day)
        clearest, clearest_before = np.fmax.reduce(same_time, axis=1), np.fmax.reduce(before, axis=1)
        # Against the clearest recent day, which knows the site's haze and shade better than any model.
        relative = recent[:, 0] / (clearest_before + 0.05)
        columns = (
            *recent[:, :3].T,
            np.add.reduce(recent[:, :4], axis=1),
            change[:, 0],
            np.add.reduce(change[:, :3], axis=1),
            np.add.reduce(change, axis=1),
            relative,
            relative * clearest,
            clearest,
            same_time[:, 0],
            np.add.reduce(same_time[:, :7], axis=1),
            self.clearness(origins, self.per_day // 8),
            self.clearness(origins, self.per_day),
            self.clear_sky_pu[targets],
            targets % self.per_day,
            targets - origins,
        )
        return np.array(columns).T
