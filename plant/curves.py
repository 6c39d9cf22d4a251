"""The devices' power–voltage curves. Each is piecewise linear, and flat beyond its ends."""

from collections.abc import Sequence
from typing import NamedTuple

Curve = Sequence[tuple[float, float]]  # corners from left to right
MAX_CORNERS = 32

# Where each device goes from all to nothing unless its kit says otherwise, in p.u.
# Their order is the order in which things give way.
PV_PU = (1.038, 1.048)
FLEXIBLE_PU = (0.959, 0.951)
CRITICAL_PU = (0.92, 0.90)
# Whatever its setpoint, a battery turns from full charge to full discharge here, before any light dims.
RESCUE_PU = (0.96, 0.94)
GRID_DEADBAND_PU = (0.98, 1.01)

# Droop gains in ratings per p.u.: at 48 V, 30 W/V for a 20 W battery and 40 W/V for 60 W of grid converter.
BATTERY_GAIN = 72.0
GRID_GAIN = 32.0
EVEN_GAIN = 0.1  # the part of the batteries' gain that is spread by rating, whatever the plan's shares


class Thresholds(NamedTuple):
    """The voltages at which devices start to act by themselves, in p.u. A plan has to keep inside them."""

    rescue_pu: float = RESCUE_PU[0]  # below this, batteries leave their setpoints and then loads give way
    critical_pu: float = CRITICAL_PU[0]  # below this, lights dim
    pv_pu: float = PV_PU[0]  # above this, panels are curtailed


def grid_curve(nominal_v: float, droop_below_pu: float = GRID_DEADBAND_PU[0]) -> Curve:
    """Volts against the share of its rating that the grid converter adds to its setpoint."""
    low, high = droop_below_pu, GRID_DEADBAND_PU[1]
    corners = ((low - 1 / GRID_GAIN, 1.0), (low, 0.0), (high, 0.0), (high + 1 / GRID_GAIN, -1.0))
    return [(pu * nominal_v, share) for pu, share in corners]
