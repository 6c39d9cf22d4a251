"""Paired differences in the bill, as shares of what foresight saves, with their intervals."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plant.arrays import Floats

RISK = 0.05
LEAST_GAP = 0.05  # of the baseline's bill: where foresight saves less, this much counts as a score of 1
ROUNDING = 1e-6  # of a score
MOST_SUBSETS = 2**13 - 1


class Estimate(NamedTuple):
    mean: float
    low: float | None  # None where the pairs are too few for an interval
    high: float | None

    @property
    def clear(self) -> bool:
        """Whether the interval leaves out zero."""
        if self.low is None or self.high is None:
            return False
        return self.low > ROUNDING or self.high < -ROUNDING


class Anchors:
    """The bills that score 0 and 1 in one case, by seed.

    A seed on which the two nearly agree would give any score at all. So every saving is measured against the
    mean gap of the case, its `unit`.
    """

    def __init__(self, baseline: Floats, foresight: Floats) -> None:
        self.baseline, gaps = baseline, baseline - foresight
        self.unit = max(float(gaps.mean()), LEAST_GAP * abs(float(baseline.mean())), 1e-9)
        self.too_close = self.unit > gaps.mean()
        self.shares = np.ones(len(gaps)) if self.too_close else gaps / self.unit  # their mean is 1

    def scores(self, bills: Floats) -> Floats:
        return (self.baseline - bills) / self.unit


def estimate(differences: ArrayLike, shares: ArrayLike) -> Estimate:
    """The mean of some cases' differences in score, by seed, with its 95 % interval. `shares` are their `Anchors'`.

    Bills have long tails, so the interval assumes no bell curve. It inverts the test that flips the sign of each
    difference at random, which is exact for two controllers that differ by chance alone. That comes to taking
    the score of every subset of the seeds, and leaving out the highest and lowest 2.5 %.
    """
    difference, share = np.ravel(differences), np.ravel(shares)
    mean, subsets = float(difference.mean()), _subsets(len(difference))
    if not (tail := int(RISK / 2 * (len(subsets) + 1))):
        return Estimate(mean, None, None)
    ordered = np.sort(subsets @ difference / np.maximum(subsets @ share, LEAST_GAP * subsets.sum(axis=1)))
    return Estimate(mean, min(float(ordered[tail - 1]), mean), max(float(ordered[-tail]), mean))


@cache
def _subsets(count: int) -> Floats:
    """[subset, member], as 0 or 1: all but the empty one, or a fixed sample where those are too many."""
    if 2**count - 1 <= MOST_SUBSETS:
        members = np.arange(1, 2**count)[:, None] >> np.arange(count) & 1
    else:
        members = np.random.default_rng(0).integers(2, size=(MOST_SUBSETS, count))
    return members[members.any(axis=1)].astype(float)
