"""The sky as a Markov chain over a few classes of clearness, from the last weeks' sunshine."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from controllers.forecast.time_of_day import sharing
from plant.arrays import Floats, Ints

EDGES = (0.3, 0.55, 0.75, 0.9)  # of the smoothed clear-sky index
CLASSES = len(EDGES) + 1
MEMORY_H = 5.0  # of daylight: long enough for the class at dusk to say something about tomorrow
NEIGHBOURS_H = 1.0
PRIOR_SAMPLES = 3.0
_PRIOR_INDEX = np.array([0.2, 0.43, 0.65, 0.82, 0.97])
_PRIOR_CHANGES_PER_H = 0.25  # to each neighbouring class


def classes(sun_pu: Floats, clear_pu: Floats, step_h: float) -> Ints:
    """At the start of each step, and after the last. A class stays as it is through the night."""
    day, keep = clear_pu > 0, np.exp(-step_h / MEMORY_H)
    smoothed = lfilter([1 - keep], [1, -keep], np.array([sun_pu[day], clear_pu[day]]))
    index = np.append(_PRIOR_INDEX[2], smoothed[0] / smoothed[1])
    return np.searchsorted(EDGES, index[np.append(0, np.cumsum(day))])


def present_class(sun_pu: Floats, clear_pu: Floats, step_h: float) -> int:
    """The last of `classes`, without all those before it."""
    day = clear_pu > 0
    sun_pu, clear_pu = sun_pu[day], clear_pu[day]
    weights = np.exp(np.arange(-len(sun_pu), 0) * (step_h / MEMORY_H))
    return bisect_left(EDGES, (weights @ sun_pu) / (weights @ clear_pu) if len(weights) else _PRIOR_INDEX[2])


@dataclass(frozen=True, eq=False)
class SkyChain:
    """A row for each step of the next 24 hours."""

    sun_pu: Floats  # by the class at the step's start
    transition: Floats  # from that class to the one at its end

    @classmethod
    def learnt(cls, past_pu: Floats, past_clear_pu: Floats, clear_pu: Floats) -> "SkyChain":
        count = len(clear_pu)
        step_h, slot = 24 / count, np.arange(-len(past_pu), 0) % count
        sky, day = classes(past_pu, past_clear_pu, step_h), past_clear_pu > 0
        kernel, cell = sharing(count, NEIGHBOURS_H), slot * CLASSES + sky[:-1]

        def pooled(cells: Ints, weights: Floats, per_slot: int) -> Floats:
            return kernel @ np.bincount(cells, weights, count * per_slot).reshape(count, per_slot)

        prior_pu = PRIOR_SAMPLES * clear_pu[:, None] + 1e-9
        sun, clear = (pooled(cell, series, CLASSES) for series in (past_pu, past_clear_pu))
        index = (sun + prior_pu * _PRIOR_INDEX) / (clear + prior_pu)

        drift = _PRIOR_CHANGES_PER_H * step_h * (np.eye(CLASSES, k=1) + np.eye(CLASSES, k=-1))
        moves = pooled(cell * CLASSES + sky[1:], day.astype(float), CLASSES**2).reshape(
            count, CLASSES, CLASSES
        )
        moves += PRIOR_SAMPLES * (drift + np.diag(1 - drift.sum(axis=1)))
        moves[clear_pu == 0] = np.eye(CLASSES)
        return cls(index * clear_pu[:, None], moves / moves.sum(axis=2, keepdims=True))
