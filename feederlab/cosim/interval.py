"""The record of one control interval: all that the scorer is given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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


def metered(steps: Steps) -> tuple[Conditions, Peaks]:
    """What the households' meters saw: the PV on offer and the demand, served or not."""
    home = steps.means.home
    load_w, pv_w = (np.add.reduce(steps.home[name], axis=1) for name in ("demand_w", "pv_available_w"))
    demand_w = (home[f"{kind}_w"] + home[f"{kind}_unserved_w"] for kind in ("critical", "flexible"))
    return Conditions(home["pv_available_w"], *demand_w), Peaks(
        float(load_w.max()), float((load_w - pv_w).max())
    )


def kit_readings(steps: Steps) -> KitReadings:
    """What a kit can measure of itself. Its true charge is not among it."""
    home = steps.home
    return KitReadings(home["battery_w"], home["soc_reported"], home["household_v"], home["max_discharge_w"])
