"""The tables that the kernel works on, as numpy record types. Battery power is positive when discharging."""

from typing import Any

import numpy as np

from plant.curves import MAX_CORNERS, Curve

Row = Any  # one record, whose fields are attributes
Table = Any  # an array of them

PV, FLEXIBLE, CRITICAL, BATTERY, WRITE_OFF = range(5)  # the devices of a household
COMMAND_PARTS = ("battery_w", "droop_share", "planned_v", "flexible_allowed", "grid_w")
# What can keep a household from its load. The first two are the controller, with the grid and without it.
LIMITS = (
    *("refused", "rationed", "battery_empty", "battery_power", "battery_failed"),
    *("household_converter", "grid_converter", "thin_line", "cut_line"),
)


def record(floats: str, **others: Any) -> np.dtype:
    """The fields named in `floats`, and then the others with their types."""
    fields = [*((name, np.float64) for name in floats.split()), *others.items()]
    return np.dtype((np.record, fields))


# Curves of two corners have a type of their own, which keeps a thousand households within the processor's cache.
RAMP, CURVE = (record("", length=np.int64, corners=(np.float64, (room, 2))) for room in (2, MAX_CORNERS))

HOUSEHOLD = record(
    # Its equipment as it really is. `obeys` is 0 for a battery that follows its own curve and no setpoint.
    "rating_w capacity_wh empty_wh full_wh standby_w soc_error obeys reconnect_v "
    "converter_w port_efficiency port_standby_w "
    # What the plant sets before a call. `reported_w` is a kit's battery power, or NaN.
    "setpoint_w droop_share planned_v flexible_allowed stored_wh max_discharge_w max_charge_w panels reported_w dead "
    # What the kernel works out. The battery's droop is power = offset + gain × voltage.
    "droop_offset_w droop_w_per_v injection_w refused_w",
    column=np.int64,  # its index in the village
    node=np.int64,
    **dict.fromkeys(("device_w", "low_w", "high_w"), (np.float64, 5)),  # into its own bus, by device
    **dict.fromkeys(("pv", "flexible", "critical"), RAMP),
    **dict.fromkeys(("battery", "efficiency"), CURVE),
)
# The buses of an island, in the order in which they are eliminated. Each owns a range of the links.
NODE = record(
    "lines_siemens v base_v step_v power_w slope_w_per_v mismatch_a pivot_siemens",
    bus=np.int64,
    first_link=np.int64,
    end_link=np.int64,
)
# The Jacobian below its diagonal: the lines from a node to later ones, and what elimination fills in.
LINK = record("siemens factor_siemens", node=np.int64, later=np.int64)
# One row: the island as a whole, with the grid converter at its root. The rating is zero with no grid.
ISLAND = record(
    "nominal_v step_h tolerance_a grid_rating_w grid_efficiency grid_standby_w grid_up setpoint_w grid_w "
    "lowest_plan_v highest_plan_v",
    number=np.int64,
    root=np.int64,
    warm=np.int64,  # the nodes hold a solution for this command, from which the next one is sought
    dead=np.int64,  # it was at 0 V in the last step
    no_battery=np.int64,
    grid=CURVE,
    grid_alone=CURVE,
)

# What comes out, for each step. Powers are its means, and the batteries' state is that at its end.
HOUSEHOLD_STEP = record(
    "household_v pv_available_w pv_w battery_w critical_w flexible_w demand_w critical_unserved_w "
    "flexible_unserved_w converter_loss_w stored_wh soc soc_reported max_discharge_w max_charge_w "
    "flexible_tripped_w "  # the part of the unserved load that the command had allowed
    "limit "  # why any load was unserved, as an index of LIMITS
    "injection_w "  # from the household into its bus
    "section "  # households with the same number are connected; 0 holds the busbar
    # These tell of a kit on a bench. Without one, the battery does as it is asked and the others are zero.
    "asked_w interface_error_w stale "
    "handover_wh"  # the jump in stored energy at the kit's first report of its charge
)
FEEDER_STEP = record(
    "grid_up grid_loss_w line_loss_w "
    "grid_w "  # drawn from the utility
    "unscheduled_w "  # fed into the busbar above the grid converter's setpoint
    "spare_w "  # what the sources could add, in the islands that are not short themselves
    "unsolved "  # islands for which Newton's method found no solution, and which count as collapsed
    "clipped"  # a bit for each of COMMAND_PARTS that was beyond its physical limits
)


def set_curve(field: Row, curve: Curve) -> None:
    field["length"], field["corners"][: len(curve)] = len(curve), curve
