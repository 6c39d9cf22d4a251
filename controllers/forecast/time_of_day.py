"""Learning by time of day, where each time borrows the samples of its neighbours."""

import numpy as np

from plant.arrays import Floats, Ints


def nearness(apart: Ints, per_day: int, width_h: float) -> Floats:
    """The weight of a sample so many of a day's `per_day` slots away, round the clock."""
    apart_h = np.minimum(apart % per_day, -apart % per_day) * 24 / per_day
    return np.exp(-((apart_h / width_h) ** 2))


def sharing(per_day: int, width_h: float) -> Floats:
    """`nearness` for each pair of slots."""
    return nearness(np.subtract.outer(np.arange(per_day), np.arange(per_day)), per_day, width_h)
