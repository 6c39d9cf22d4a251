"""The record of one control interval: all that the scorer is given."""

from collections.abc import Sequence
from dataclasses import dataclass

from controllers.forecast.batteries import KitReadings
from controllers.forecast.peaks import Peaks
from controllers.observer import Sky
from controllers.supervisor import Decision
from feederlab.cosim.kits import LoggedEvent
from plant.arrays import Floats
from plant.signals import Conditions
from plant.steps import Steps

Decisions = Sequence[tuple[int, Decision]]  # each with the step from which it was in force


@dataclass(frozen=True, eq=False)
class Interval:
    tick: int  # its first
    sky: Sky
    utility: Floats
    decisions: Decisions
    steps: Steps
    events: Sequence[LoggedEvent]

    def parts(self) -> list[tuple[Decision, Steps]]:
        """Each decision with the steps in which it was in force."""
        if len(self.decisions) == 1:
            return [(self.decisions[0][1], self.steps)]  # whose means are known already
        ends = [*(start for start, _ in self.decisions[1:]), len(self.steps)]
        return [
            (made, self.steps[start:end]) for (start, made), end in zip(self.decisions, ends, strict=True)
        ]


def metered(steps: Steps) -> tuple[Conditions, Peaks]:
    """What the households' meters saw: the PV on offer and the demand, served or not."""
    home = steps.means.home
    critical_w = home["critical_w"] + home["critical_unserved_w"]
    flexible_w = home["flexible_w"] + home["flexible_unserved_w"]
    load_w, pv_w = steps.home["demand_w"].sum(axis=1), steps.home["pv_available_w"].sum(axis=1)
    peaks = Peaks(max(load_w.tolist()), max((load_w - pv_w).tolist()))
    return Conditions(home["pv_available_w"], critical_w, flexible_w), peaks


def kit_readings(steps: Steps) -> KitReadings:
    """What a kit can measure of itself. Its true charge is not among it."""
    home = steps.home
    return KitReadings(home["battery_w"], home["soc_reported"], home["household_v"], home["max_discharge_w"])
