"""By how much the worst plant step of an interval passes the forecast, learnt by time of day.

The solar forecaster knows its own error in an interval's mean. This is the rest: the load's error, and the swings
of sun and load about their means.
"""

from typing import NamedTuple

import numpy as np

from controllers.forecast.loads import HABIT_DAYS, PastLoads
from controllers.forecast.time_of_day import nearness
from plant.arrays import Floats

NEIGHBOURS_H = 0.5  # times of day this near share their samples
ELSEWHERE = 0.002  # the weight of all other times, which stand in until a time has samples of its own


class Peaks(NamedTuple):
    """The highest power in any plant step of an interval, over the whole feeder."""

    load_w: float
    net_load_w: float  # demand less the PV on offer


class PeakErrors:
    def __init__(self, per_day: int, past: PastLoads | None) -> None:
        self._kernel = nearness(np.arange(per_day), per_day, NEIGHBOURS_H) + ELSEWHERE
        self._fade = np.exp(-1 / (HABIT_DAYS * per_day))
        # By time of day from now on: of 1, both errors, their squares.
        self._sums = np.zeros((5, per_day))
        if past and len(past.load_w):
            surprise_w, mean_w = past.surprises_w(), past.load_w.mean(axis=2).ravel()
            forecast_w = mean_w - surprise_w + past.lasting() * np.append(0.0, surprise_w[:-1])
            swung_w = past.load_w - past.pv_w + past.pv_w.mean(axis=2, keepdims=True)
            errors_w = np.array([each.max(axis=2).ravel() - forecast_w for each in (past.load_w, swung_w)])
            own = np.vstack([np.ones_like(mean_w), errors_w, errors_w**2]).reshape(5, -1, per_day).sum(axis=1)
            self._sums = np.fft.irfft(np.fft.rfft(own) * np.fft.rfft(self._kernel), per_day)

    def observe(self, peaks: Peaks | None, forecast_load_w: float | None, mean_pv_w: float) -> None:
        """An interval is over. One for which nothing was forecast teaches nothing."""
        if peaks is not None and forecast_load_w is not None:
            load_w, net_w = peaks.load_w - forecast_load_w, peaks.net_load_w + mean_pv_w - forecast_load_w
            sample = np.array([1, load_w, net_w, load_w**2, net_w**2])
            self._sums = self._fade * self._sums + sample[:, None] * self._kernel
        self._sums = np.concatenate([self._sums[:, 1:], self._sums[:, :1]], axis=1)

    def moments(self) -> tuple[Floats, Floats]:
        """Mean and variance for the next 24 hours, each with a row for the load and one for the net load."""
        means = self._sums[1:] / np.maximum(self._sums[0], 1e-12)
        return means[:2], np.maximum(means[2:] - means[:2] ** 2, 0.0)
