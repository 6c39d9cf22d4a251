"""What a household and the grid converter feed in at a given voltage."""

import math

from plant.kernel.compiler import compilable
from plant.kernel.tables import BATTERY, CRITICAL, FLEXIBLE, PV, WRITE_OFF, Row

INTERFACE_W = 0.5  # droop that a kit keeps around its report, so that an island of kits has a solution
# A kit's report that the feeder cannot carry at any sane voltage is written off as interface error,
# this far below the critical load's curve or above the panels'.
WRITE_OFF_PU = (0.01, 0.052)


@compilable
def along(curve: Row, x: float) -> tuple[float, float]:
    """The curve's value at `x`, and its slope there."""
    left_x, left_y = curve.corners[0, 0], curve.corners[0, 1]
    if x >= left_x:
        for corner in range(1, curve.length):
            right_x, right_y = curve.corners[corner, 0], curve.corners[corner, 1]
            if x <= right_x:
                slope = (right_y - left_y) / (right_x - left_x)
                return right_y + slope * (x - right_x), slope
            left_x, left_y = right_x, right_y
    return left_y, 0.0


@compilable
def limited(power_w: float, slope: float, low_w: float, high_w: float) -> tuple[float, float]:
    """A power within its limits, and its slope, which is zero where a limit holds it."""
    within_w = min(max(power_w, low_w), high_w)
    return within_w, slope if within_w == power_w else 0.0


@compilable
def grid_converter(island: Row, busbar_v: float) -> tuple[float, float]:
    """Power into the busbar in W, and its derivative by voltage. The converter only imports."""
    # With no working battery, nothing else would stop a sag from tripping the farthest loads.
    share, slope = along(island.grid_alone if island.no_battery else island.grid, busbar_v)
    rating_w = island.grid_rating_w
    return limited(island.setpoint_w + rating_w * share, rating_w * slope, 0.0, rating_w)


@compilable
def battery_at(home: Row, v: float) -> tuple[float, float]:
    """The battery's power in W, and its derivative by voltage."""
    battery_w, slope = home.droop_offset_w + home.droop_w_per_v * v, home.droop_w_per_v
    if math.isnan(home.reported_w):
        share, share_slope = along(home.battery, v)
        if home.rating_w * share > battery_w or not home.obeys:
            battery_w, slope = home.rating_w * share, home.rating_w * share_slope
    return limited(battery_w, slope, home.low_w[BATTERY], home.high_w[BATTERY])


@compilable
def household(home: Row, v: float, nominal_v: float) -> float:
    """Sets each device's power and the injection into the line, and returns the injection's derivative by voltage."""
    battery_w, slope = battery_at(home, v)
    write_off_w = write_off_slope = 0.0
    if not math.isnan(home.reported_w):
        steepness = -(abs(home.reported_w) + INTERFACE_W) / (0.01 * nominal_v)
        beyond_v = v - (home.pv.corners[1, 0] + WRITE_OFF_PU[1] * nominal_v)
        if home.reported_w < 0:
            beyond_v = v - (home.critical.corners[0, 0] - WRITE_OFF_PU[0] * nominal_v)
        write_off_w, write_off_slope = limited(
            steepness * beyond_v, steepness, home.low_w[WRITE_OFF], home.high_w[WRITE_OFF]
        )
    home.device_w[BATTERY], home.device_w[WRITE_OFF] = battery_w, write_off_w
    total_w, slope = battery_w + write_off_w, slope + write_off_slope
    for device, curve, whole_w in (
        (PV, home.pv, home.high_w[PV]),
        (FLEXIBLE, home.flexible, home.low_w[FLEXIBLE]),
        (CRITICAL, home.critical, home.low_w[CRITICAL]),
    ):
        share, share_slope = along(curve, v)
        home.device_w[device] = whole_w * share
        total_w, slope = total_w + whole_w * share, slope + whole_w * share_slope
    passed = home.port_efficiency if total_w > 0 else 1 / home.port_efficiency
    home.injection_w, slope = limited(total_w * passed, slope * passed, -home.converter_w, home.converter_w)
    return slope


@compilable
def respect_port(home: Row) -> float:
    """Where the port is at its rating, the devices give way in the order of their curves. Returns the port's loss."""
    total_w = 0.0
    for device in range(WRITE_OFF + 1):
        total_w += home.device_w[device]
    efficiency = home.port_efficiency
    through_w = min(max(total_w, -home.converter_w * efficiency), home.converter_w / efficiency)
    excess_w = total_w - through_w
    if excess_w:
        for device in (BATTERY, PV, FLEXIBLE, CRITICAL):
            moved_w = min(max(home.device_w[device] - excess_w, home.low_w[device]), home.high_w[device])
            excess_w += moved_w - home.device_w[device]
            home.device_w[device] = moved_w
        home.device_w[WRITE_OFF] -= excess_w  # only a kit's report can leave any
    return through_w * (1 - efficiency if through_w > 0 else 1 - 1 / efficiency)
