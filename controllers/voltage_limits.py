"""Every voltage that the planners keep to, in per unit. They follow the village's band and its devices' curves."""

from functools import lru_cache
from typing import NamedTuple

from plant.curves import BATTERY_GAIN, GRID_DEADBAND_PU, GRID_GAIN, Thresholds
from plant.village import Village

_USUAL = Thresholds()
PLANNED_SHARE = 0.8  # of the band above nominal. The rest is for load that turns out lower than planned


class VoltageLimits(NamedTuple):
    lowest_pu: float  # of a plan. Any lower, and the batteries leave their setpoints to hold the voltage up
    highest_pu: float
    droop_pu: float  # how far the whole feeder sags when every battery gives its rating
    deadband_pu: float  # how far the busbar can sag before the grid converter leaves its setpoint
    top_rise_pu: float  # above nominal, of a plan that lifts the busbar. Any higher, and panels are curtailed
    free_lift_pu: float  # how far the busbar can rise before the grid converter leaves its setpoint
    usual_lift_pu: float  # how far it can be lifted while that converter is half loaded
    # The drop and the rise along the lines that limit what households can exchange in a blackout.
    drop_pu: float
    forced_drop_pu: float  # for households that cannot carry their own lights, which tolerate more
    rise_pu: float


@lru_cache(16)  # every plan asks several times
def voltage_limits(village: Village) -> VoltageLimits:
    rescue_pu, critical_pu, pv_pu = village.thresholds
    # Where the curves are wider than usual, the band decides how much of the extra room may be used.
    low_pu = max(rescue_pu, min(village.v_min_pu, _USUAL.rescue_pu))
    high_pu = min(pv_pu, max(village.v_max_pu, _USUAL.pv_pu))
    top_rise_pu = min(pv_pu - 1, PLANNED_SHARE * (village.v_max_pu - 1))
    free_lift_pu = min(GRID_DEADBAND_PU[1] - 1, top_rise_pu)
    # The three figures suit the usual curves, with room for the busbar to move. Other curves scale them.
    return VoltageLimits(
        lowest_pu=max(village.v_min_pu, rescue_pu),
        highest_pu=village.v_max_pu
        if pv_pu >= _USUAL.pv_pu
        else min(village.v_max_pu, pv_pu + 1 / BATTERY_GAIN),
        droop_pu=1 / BATTERY_GAIN,
        deadband_pu=1 - GRID_DEADBAND_PU[0],
        top_rise_pu=top_rise_pu,
        free_lift_pu=free_lift_pu,
        usual_lift_pu=min(free_lift_pu + 0.5 / GRID_GAIN, top_rise_pu),
        drop_pu=0.033 * _line_power(low_pu) / _line_power(_USUAL.rescue_pu),
        forced_drop_pu=0.05 * _line_power(critical_pu) / _line_power(_USUAL.critical_pu),
        rise_pu=0.035 * (high_pu - 1) / (_USUAL.pv_pu - 1),
    )


def _line_power(far_end_pu: float) -> float:
    """What a line delivers from a busbar at 1 p.u., in units of V²/R. It is greatest at half the voltage."""
    far_end_pu = max(far_end_pu, 0.5)
    return far_end_pu * (1 - far_end_pu)
