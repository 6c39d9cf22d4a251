"""What the plant measured over a stretch of steps, and its means."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plant.arrays import Floats
from plant.kernel.tables import COMMAND_PARTS, FEEDER_STEP, HOUSEHOLD_STEP, Table
from plant.signals import Batteries
from plant.village import Village

TOLERANCE_PU = 1e-6
FIRM_FRACTION = 0.01  # of an interval's mean demand
LEAST_TOLERANCE_W = 1e-3  # for an interval with next to no demand

_HOUSEHOLD_FIELDS, _FEEDER_FIELDS = HOUSEHOLD_STEP.names or (), FEEDER_STEP.names or ()


@dataclass(eq=False)
class Steps:
    """Consecutive plant steps, a row for each. A slice of it shares its arrays.

    In each step, summed over households, `pv_w + battery_w + interface_error_w + grid_w` equals
    `critical_w + flexible_w + converter_loss_w + grid_loss_w + line_loss_w`.
    """

    home: Table  # HOUSEHOLD_STEP, with a column for each household
    feeder: Table  # FEEDER_STEP
    bus_v: Floats  # with a column for each bus; zero where the feeder has collapsed
    faults: NDArray[Any]  # the `Faults` in force

    @classmethod
    def blank(cls, village: Village, count: int) -> "Steps":
        home, bus_v = (
            np.zeros((count, len(village)), HOUSEHOLD_STEP),
            np.zeros((count, len(village.feeder.buses))),
        )
        return cls(home, np.zeros(count, FEEDER_STEP), bus_v, np.empty(count, dtype=object))

    def __len__(self) -> int:
        return len(self.feeder)

    def __getitem__(self, steps: slice | list[int]) -> "Steps":
        return Steps(self.home[steps], self.feeder[steps], self.bus_v[steps], self.faults[steps])

    @property
    def batteries(self) -> Batteries:
        """After the last step."""
        last = self.home[-1]
        return Batteries(
            last["stored_wh"].copy(), last["max_discharge_w"].copy(), last["max_charge_w"].copy()
        )

    def clipped(self, step: int) -> tuple[str, ...]:
        """The parts of the command that the plant could not accept."""
        return tuple(
            part for bit, part in enumerate(COMMAND_PARTS) if int(self.feeder["clipped"][step]) >> bit & 1
        )

    @cached_property
    def means(self) -> "Means":
        return Means(self)


class Means:
    """Over some steps: `home[field]` is by household, and `total[field]` is for the whole feeder."""

    def __init__(self, steps: Steps) -> None:
        count, home_v = len(steps), steps.home["household_v"]
        # Every field is a float, so one sum takes them all.
        home = (
            np.add.reduce(np.frombuffer(steps.home).reshape(count, -1)).reshape(-1, len(_HOUSEHOLD_FIELDS)).T
            / count
        )
        feeder = np.add.reduce(np.frombuffer(steps.feeder).reshape(count, -1)) / count
        self.home: dict[str, Floats] = dict(zip(_HOUSEHOLD_FIELDS, home, strict=True))
        totals = [*np.add.reduce(home, axis=1).tolist(), *feeder.tolist()]
        self.total: dict[str, float] = dict(zip((*_HOUSEHOLD_FIELDS, *_FEEDER_FIELDS), totals, strict=True))
        # Between two buses the voltage is monotonic, so the extremes are at households or at the busbar.
        self.lowest_v, self.highest_v = np.minimum.reduce(home_v), np.maximum.reduce(home_v)
        feeding = ~steps.home["section"].all(axis=1) if self.total["section"] else slice(None)
        self.busbar_v = steps.bus_v[feeding, 0].tolist()  # while it feeds anyone
        self.extremes_v = (
            min([*self.lowest_v.tolist(), *self.busbar_v]),
            max([*self.highest_v.tolist(), *self.busbar_v]),
        )
        lost_w = steps.home["critical_unserved_w"] + steps.home["flexible_tripped_w"]
        self._worst_w = max(lost_w.sum(axis=1).tolist()), max(steps.feeder["unscheduled_w"].tolist())

    def not_firm(self, village: Village) -> tuple[str, ...]:
        """Why the plan did not hold physically, if it did not. Each power is that of its worst step."""
        tolerance_w = max(FIRM_FRACTION * self.total["demand_w"], LEAST_TOLERANCE_W)
        low_pu, high_pu = (volts / village.feeder.voltage_v for volts in self.extremes_v)
        broken = {
            "voltage": low_pu < village.v_min_pu - TOLERANCE_PU or high_pu > village.v_max_pu + TOLERANCE_PU,
            "load": self._worst_w[0] > tolerance_w,
            "import": self._worst_w[1] > tolerance_w,
        }
        return tuple(cause for cause, found in broken.items() if found)
