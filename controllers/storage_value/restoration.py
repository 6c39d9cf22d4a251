"""The chance that supply returns, by how long it has been away.

Most outages are short and a few are very long, so one that has lasted is likely to last. No shape is assumed: each
class of age has its own counts, as in a life table, and an outage that is still under way counts as far as it has got.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from plant.arrays import Floats

# Where the classes begin, and where they end.
AGES_H = np.array([0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10, 12, 16, 24, 48])
_ENDS_H = np.append(AGES_H[1:], np.inf)
MEMORY_H = 120 * 24.0
# The prior is log-normal, with a long tail: one outage in 23 lasts four times the mean, against one in 55 if lengths
# were exponential. It turns exponential only as far as that fits the counts better.
PRIOR_SIGMA = 1.3
EXPONENTIAL_ODDS = 0.01  # before any outage has been seen
PRIOR_AT_EACH_AGE = 2.0  # the outages that it counts for in each class, however few get so far
PRIOR_OUTAGES = 1.0  # what a first guess of a rate or a mean counts for


@dataclass(frozen=True, eq=False)
class AgeChain:
    """A Markov chain over classes of age. The chances are those of one step."""

    begins_h: Floats
    returns: Floats
    grows_older: Floats  # by one class
    typical_h: float  # the mean length of the outage in which an hour without supply falls

    def at(self, age_h: float) -> int:
        """The class of an outage that has lasted so long."""
        return int(self.begins_h.searchsorted(age_h, side="right")) - 1


class Restoration:
    """Learns from one kind of outage.

    Attributes:
        age_h: How long the present outage has lasted, or zero.
    """

    def __init__(self, mean_hours: float) -> None:
        """`mean_hours` is the first guess."""
        self.age_h, self._guess_h = 0.0, mean_hours
        # By class: the outages that ended in it, those that outlasted it, and the hours spent in it.
        self._counts = np.zeros((3, len(AGES_H)))

    def observe(self, hours: float, was_down: bool, restored: bool) -> None:
        """The last `hours` are over. An outage that is neither down next time nor `restored` ended unseen."""
        self._counts *= math.exp(-hours / MEMORY_H)
        if not was_down:
            self.age_h = 0.0
            return
        (ended, outlasted, spent_h), before_h = self._counts, self.age_h
        # Rounded, so that an outage of exactly four hours does not outlast them.
        self.age_h = round(before_h + hours, 9)
        spent_h += np.maximum(np.minimum(self.age_h, _ENDS_H) - np.maximum(before_h, AGES_H), 0.0)
        outlasted += (before_h <= _ENDS_H) & (self.age_h > _ENDS_H)
        if restored:
            ended[np.searchsorted(_ENDS_H, self.age_h)] += 1
            self.age_h = 0.0

    @property
    def mean_hours(self) -> float:
        ended, _, spent_h = self._counts.sum(axis=1).tolist()
        return (spent_h + PRIOR_OUTAGES * self._guess_h) / (ended + PRIOR_OUTAGES)

    def chain(self, step_h: float) -> AgeChain:
        """Classes that are shorter than a step are merged."""
        first = np.unique(np.floor(AGES_H / step_h + 1e-9), return_index=True)[1]
        begins_h, last = AGES_H[first], np.append(first[1:], len(AGES_H)) - 1
        ended, _, spent_h = np.add.reduceat(self._counts, first, axis=1)
        outlasted = self._counts[1, last]
        # A run of short outages is no proof that there are no long ones, so it does not shorten the prior.
        prior_outlasts, prior_h = _prior(max(self._guess_h, self.mean_hours), begins_h, ended, outlasted)
        left = ended + outlasted + PRIOR_AT_EACH_AGE
        outlasts = (outlasted + PRIOR_AT_EACH_AGE * prior_outlasts) / left
        stays_h = (spent_h + PRIOR_AT_EACH_AGE * prior_h) / left

        down_h = np.cumprod(np.append(1.0, outlasts[:-1])) * stays_h  # by class, for each outage that starts
        typical_h = 2 * down_h @ (begins_h + stays_h / 2) / down_h.sum()
        leaves = step_h / np.maximum(stays_h, step_h)
        return AgeChain(begins_h, leaves * (1 - outlasts), leaves * outlasts, float(typical_h))


def _prior(mean_h: float, begins_h: Floats, ended: Floats, outlasted: Floats) -> Floats:
    """By class, for an outage that reaches it: the chance of outlasting it, and the mean hours spent in it."""
    outlasts = np.exp(-np.diff(begins_h, append=np.inf) / mean_h)
    shapes = np.array([(outlasts, mean_h * (1 - outlasts)), _log_normal(mean_h, begins_h)])
    chance = np.clip(shapes[:, 0], 1e-12, 1 - 1e-12)
    log_likelihood = np.log(chance) @ outlasted + np.log1p(-chance) @ ended
    exponential = expit(math.log(EXPONENTIAL_ODDS) + log_likelihood[0] - log_likelihood[1])
    return exponential * shapes[0] + (1 - exponential) * shapes[1]


def _log_normal(mean_h: float, begins_h: Floats) -> tuple[Floats, Floats]:
    edges_h = begins_h[1:]
    z = np.log(edges_h / mean_h) / PRIOR_SIGMA + PRIOR_SIGMA / 2
    reaches = np.append(1.0, np.maximum(ndtr(-z), 1e-300))
    beyond_h = np.append(mean_h, mean_h * ndtr(PRIOR_SIGMA - z) - edges_h * ndtr(-z))  # E[(length − edge)⁺]
    return np.append(reaches[1:], 0.0) / reaches, -np.diff(beyond_h, append=0.0) / reaches
