"""What goes into the plant, and the state that it carries along.

Battery power is positive when discharging, everywhere. Powers are means over one plant step.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from plant.arrays import Flags, Floats
from plant.curves import Curve

# By household: volts against discharge as a share of the rating, as a kit on a bench has shown it. Such a kit
# has its own cut-offs, so neither the model's stored energy nor its rating limits it.
MeasuredCurves = Mapping[int, Curve]


@dataclass(frozen=True, eq=False)
class Command:
    """Setpoints, which hold until the next command."""

    battery_w: Floats
    droop_share: Floats  # each battery's part in covering an imbalance
    planned_v: Floats  # the voltage at which the droop adds nothing
    flexible_allowed: Floats  # fraction of the flexible demand that may run
    grid_w: float  # fed into the busbar


@dataclass(frozen=True)
class Faults:
    """What is out of order. Households are given by index, and lines by their number in `Feeder`."""

    grid_up: bool = True
    batteries: frozenset[int] = frozenset()
    panels: frozenset[int] = frozenset()
    lines: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Conditions:
    """What the sun offers and the households want. For the plant, each array has a row for each step."""

    pv_w: Floats
    critical_w: Floats
    flexible_w: Floats

    def __getitem__(self, steps: int | slice) -> "Conditions":
        return Conditions(self.pv_w[steps], self.critical_w[steps], self.flexible_w[steps])


@dataclass(frozen=True, eq=False)
class KitReports:
    """What kits did in one step. NaN means not reported, so the model's own value stands."""

    battery_w: Floats
    soc: Floats
    pv_w: Floats
    load_w: Floats
    max_discharge_w: Floats  # respected from the next step on
    max_charge_w: Floats
    stale: Flags  # out of the loop: the battery counts as idle until the kit is heard again
    curves: MeasuredCurves = field(default_factory=dict)  # of the kits on which a voltage is imposed


@dataclass(frozen=True, eq=False)
class Batteries:
    """The state of the batteries between two steps."""

    stored_wh: Floats
    max_discharge_w: Floats  # the rating, or less after a fault or a kit's own limit
    max_charge_w: Floats
