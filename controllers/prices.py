"""The factors of a plan's objective, and the prices of the bill."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from plant.arrays import Floats, Shared
from plant.loads import DAY_MIN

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

    import_by_minute: Floats  # from local midnight: of any day, or of Monday for a whole week
    wear: float  # discharged
    flexible_lost: float
    critical_lost: float
    off_schedule: float = 0.0  # imported above the schedule, or scheduled and not imported

    def day_from(self, minute: float, length_min: float, weekday: int) -> Floats:
        """The mean import price of each interval, for 24 hours from this local time. Monday is 0."""
        length_s, since_min = (
            round(length_min * 60),
            (weekday * DAY_MIN + minute) % len(self.import_by_minute),
        )
        first, offset_s = divmod(round(since_min * 60), length_s)
        return _twice_over(self, length_s, offset_s)[first : first + DAY_MIN * 60 // length_s]


@lru_cache(16)
def _twice_over(tariff: Tariff, length_s: int, offset_s: int) -> Floats:
    by_second = np.roll(np.repeat(tariff.import_by_minute, 60), -offset_s)
    return np.tile(by_second.reshape(-1, length_s).mean(axis=1), 2).round(12)
