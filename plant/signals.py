"""What goes into the plant and what comes out.

Battery power is positive when discharging, everywhere. Powers are means over one plant step.
"""

from dataclasses import dataclass

from plant.arrays import Flags, Floats, Ints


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
    """What is out of order. Households and buses are given by index."""

    grid_up: bool = True
    batteries: frozenset[int] = frozenset()
    panels: frozenset[int] = frozenset()
    lines: frozenset[int] = frozenset()  # a line is known by the bus at its far end


@dataclass(frozen=True, eq=False)
class Conditions:
    """What the sun offers and the households want."""

    pv_w: Floats
    critical_w: Floats
    flexible_w: Floats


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


@dataclass(frozen=True, eq=False)
class Batteries:
    """The state of the batteries between two steps."""

    stored_wh: Floats
    max_discharge_w: Floats  # the rating, or less after a fault or a kit's own limit
    max_charge_w: Floats


@dataclass(frozen=True, eq=False)
class Flows:
    """One solution of the network.

    The balance is `pv_w + battery_w + interface_error_w + grid_w = critical_w + flexible_w +
    converter_loss_w + grid_loss_w + line_loss_w`, summed over households.
    """

    bus_v: Floats  # by bus; zero where the feeder has collapsed
    household_v: Floats
    injection_w: Floats  # from the household into its bus
    section: Ints  # households with the same number are connected; 0 holds the busbar
    pv_available_w: Floats
    pv_w: Floats
    battery_w: Floats
    asked_w: Floats  # what the battery was asked for; differs from battery_w only behind a kit
    interface_error_w: Floats
    stale: Flags
    critical_w: Floats
    flexible_w: Floats
    critical_unserved_w: Floats
    flexible_unserved_w: Floats
    flexible_tripped_w: Floats  # the part of the unserved load that the command had allowed
    converter_loss_w: Floats
    grid_w: float  # drawn from the utility
    unscheduled_w: float  # fed into the busbar above the grid converter's setpoint
    grid_loss_w: float
    line_loss_w: float
    clipped: tuple[str, ...]  # the parts of the command that the plant could not accept


@dataclass(frozen=True, eq=False)
class Measurement:
    """One plant step: its flows, and the batteries at its end."""

    flows: Flows
    batteries: Batteries
    faults: Faults
    handover_wh: Floats | None = None  # the jump in stored energy at a kit's first report of its charge
