"""Every voltage that the planners keep to, in per unit of the nominal voltage."""

from typing import NamedTuple

from plant.curves import BATTERY_GAIN, GRID_DEADBAND_PU, RESCUE_PU
from plant.village import Village


class VoltageLimits(NamedTuple):
    lowest_pu: float  # of a plan. Any lower, and the batteries leave their setpoints to hold the voltage up
    highest_pu: float
    droop_pu: float  # how far the whole feeder sags when every battery gives its rating
    deadband_pu: float  # how far the busbar can sag before the grid converter leaves its setpoint
    # The drop and the rise along the lines that limit what households can exchange in a blackout.
    drop_pu: float = 0.033  # leaves the busbar a little room to sag
    forced_drop_pu: float = 0.05  # for households that cannot carry their own lights, which tolerate more
    rise_pu: float = 0.035


def voltage_limits(village: Village) -> VoltageLimits:
    lowest_pu = max(village.v_min_pu, RESCUE_PU[0])
    return VoltageLimits(lowest_pu, village.v_max_pu, 1 / BATTERY_GAIN, 1 - GRID_DEADBAND_PU[0])
