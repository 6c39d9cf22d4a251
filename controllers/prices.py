"""The factors of a plan's objective, and the prices of the bill."""

from dataclasses import dataclass, field

import numpy as np

from plant.arrays import Floats, Shared
from plant.village import Village

COST_DIVISOR = 1000  # with powers in W and time in h, this gives the magnitudes of the paper's Table II
TYPICAL_PER_WH = 20.0  # the bill is scaled to about this import price, where the solvers are at ease
TIE_BREAK_PER_WH = 0.05


@dataclass(frozen=True)
class Prices:
    """The first three, `shedding` and `evenness` multiply squared watts; the others are per Wh.

    The first seven are those of the paper's objective (1a).
    """

    grid: float
    reserve: float
    curtailment: float
    degradation: float
    shedding: float
    flexible_per_wh: float
    critical_per_wh: float
    evenness: float = 1e-3  # picks the evenest of equally cheap ways to share work between batteries
    wear_per_wh: float = 0.0
    per_money: float = 0.0  # what a price of 1 per kWh is per Wh here; zero for the paper's objective
    dearest_import_per_wh: float = 0.0
    stored_per_wh: float = 0.0


@dataclass(frozen=True, eq=False)
class Tariff(Shared):
    """Money per kWh."""

    import_by_minute: Floats  # from local midnight
    wear: float  # discharged
    flexible_lost: float
    critical_lost: float
    _two_days: dict[tuple[int, int], Floats] = field(default_factory=dict, init=False, repr=False)

    def day_from(self, minute: float, length_min: float) -> Floats:
        """The mean import price of each interval, for 24 hours from this local time."""
        length_s = round(length_min * 60)
        first, offset_s = divmod(round(minute * 60), length_s)
        if (length_s, offset_s) not in self._two_days:
            by_second = np.roll(np.repeat(self.import_by_minute, 60), -offset_s)
            self._two_days[length_s, offset_s] = np.tile(
                by_second.reshape(-1, length_s).mean(axis=1), 2
            ).round(12)
        two_days = self._two_days[length_s, offset_s]
        return two_days[first : first + len(two_days) // 2]

    def objective(self, village: Village) -> Prices:
        """The bill. Its squares are too small to cost anything, and make one of the equally cheap plans the best."""
        mean = float(self.import_by_minute.mean())
        scale = TYPICAL_PER_WH / max(
            mean, self.wear, self.flexible_lost / 10, self.critical_lost / 1e4, 1e-12
        )
        square = TIE_BREAK_PER_WH / (2 * max(village.battery_w.max(), village.pv_rated_w.max(), 1.0))
        return Prices(
            *(square / len(village), square, square, 0.0, square),
            flexible_per_wh=scale * self.flexible_lost,
            critical_per_wh=scale * self.critical_lost,
            evenness=square,
            wear_per_wh=scale * self.wear + TIE_BREAK_PER_WH,
            per_money=scale,
            dearest_import_per_wh=scale * float(self.import_by_minute.max()),
            stored_per_wh=scale * mean,
        )
