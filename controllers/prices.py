"""The factors of a plan's objective, and the prices of the bill."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from plant.arrays import Floats, Shared

COST_DIVISOR = 1000  # with powers in W and time in h, this gives the magnitudes of the paper's Table II


@dataclass(frozen=True)
class Prices:
    """The factors of (1a). The first three and `shedding` multiply squared watts; the others are per Wh."""

    grid: float
    reserve: float
    curtailment: float
    degradation: float
    shedding: float
    flexible_per_wh: float
    critical_per_wh: float


@dataclass(frozen=True, eq=False)
class Tariff(Shared):
    """Money per kWh."""

    import_by_minute: Floats  # from local midnight
    wear: float  # discharged
    flexible_lost: float
    critical_lost: float

    def day_from(self, minute: float, length_min: float) -> Floats:
        """The mean import price of each interval, for 24 hours from this local time."""
        length_s = round(length_min * 60)
        first, offset_s = divmod(round(minute * 60), length_s)
        two_days = _two_days(self, length_s, offset_s)
        return two_days[first : first + len(two_days) // 2]


@lru_cache(16)
def _two_days(tariff: Tariff, length_s: int, offset_s: int) -> Floats:
    by_second = np.roll(np.repeat(tariff.import_by_minute, 60), -offset_s)
    return np.tile(by_second.reshape(-1, length_s).mean(axis=1), 2).round(12)
