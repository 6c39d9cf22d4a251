"""The P–V curves of the devices. Each is a straight line between two limits, so they stack into arrays."""

from dataclasses import dataclass

import numpy as np

from plant.arrays import Floats, clip
from plant.village import Village

# Where each device goes from all to nothing, in p.u. Their order is the order in which things give way.
PV_PU = (1.038, 1.048)
FLEXIBLE_PU = (0.959, 0.951)
CRITICAL_PU = (0.92, 0.90)
# Whatever its setpoint, a battery turns from full charge to full discharge here, before any light dims.
RESCUE_PU = (0.96, 0.94)
GRID_DEADBAND_PU = (0.98, 1.01)

# Droop gains in ratings per p.u.: at 48 V, 30 W/V for a 20 W battery and 40 W/V for 60 W of grid converter.
BATTERY_GAIN = 72.0
GRID_GAIN = 32.0
GAIN_FLOOR = 0.1  # the part of the batteries' gain that is spread by rating, whatever the plan's shares

INTERFACE_W = 0.5  # droop that a kit keeps around its report, so that an island of kits has a solution
# A kit's report that the feeder cannot carry at any sane voltage is written off as interface error here.
WRITE_OFF_PU = (0.89, 1.10)

PV, FLEXIBLE, CRITICAL, BATTERY, WRITE_OFF = range(5)
_START_PU, _END_PU = np.array([PV_PU, FLEXIBLE_PU, CRITICAL_PU]).T[:, :, None]


class HouseholdCurves:
    """Power into each household's own bus bar, one row per device: loads are negative."""

    def __init__(
        self, village: Village, fixed_w: Floats, droop: "Droop", discharge_w: Floats, charge_w: Floats
    ) -> None:
        """`fixed_w` has three rows: the PV on offer, and the flexible and critical demand, negated."""
        nominal_v = village.feeder.voltage_v
        self.village = village
        self.slope, self.offset, self.low, self.high = np.zeros((4, 5, len(village)))
        self.slope[:3] = fixed_w / ((_START_PU - _END_PU) * nominal_v)
        self.offset[:3] = self.slope[:3] * (-_END_PU * nominal_v)
        self.high[PV], self.low[FLEXIBLE:BATTERY] = fixed_w[PV], fixed_w[FLEXIBLE:]
        self.slope[BATTERY], self.offset[BATTERY] = droop.slope_w_per_v, droop.offset_w
        self.high[BATTERY], self.low[BATTERY] = discharge_w, -charge_w
        self.rescue_slope = village.battery_w * (2 / ((RESCUE_PU[1] - RESCUE_PU[0]) * nominal_v))
        self.rescue_middle_v = sum(RESCUE_PU) / 2 * nominal_v
        self.rescue_below_v: Floats | float = RESCUE_PU[0] * nominal_v
        self.supply_w = fixed_w[PV] + discharge_w

    def pin_batteries(self, reported_w: Floats, around_v: Floats) -> None:
        """Put kits' reports (NaN for none) in place of the batteries' droop."""
        kit, nominal_v = ~np.isnan(reported_w), self.village.feeder.voltage_v
        power_w = reported_w[kit]
        slope = -INTERFACE_W / (0.001 * nominal_v)
        self.slope[BATTERY, kit], self.offset[BATTERY, kit] = slope, power_w - slope * around_v[kit]
        self.low[BATTERY, kit], self.high[BATTERY, kit] = power_w - INTERFACE_W, power_w + INTERFACE_W
        slope_w_per_v = -(np.abs(power_w) + INTERFACE_W) / (0.01 * nominal_v)
        self.slope[WRITE_OFF, kit] = slope_w_per_v
        self.offset[WRITE_OFF, kit] = -slope_w_per_v * nominal_v * np.where(power_w < 0, *WRITE_OFF_PU)
        self.low[WRITE_OFF, kit], self.high[WRITE_OFF, kit] = np.minimum(-power_w, 0), np.maximum(-power_w, 0)
        self.rescue_below_v = np.where(kit, 0.0, self.rescue_below_v)
        self.supply_w[kit] = self.high[PV, kit] + np.maximum(power_w, 0)

    def at(self, household_v: Floats) -> tuple[Floats, Floats, Floats]:
        """Each device's power, and the injection into the line with its derivative by voltage."""
        line_w, slope = self.offset + self.slope * household_v, self.slope
        low = household_v < self.rescue_below_v
        if low.any():
            rescue_w = self.rescue_slope * (household_v - self.rescue_middle_v)
            low &= rescue_w > line_w[BATTERY]
            slope = slope.copy()
            line_w[BATTERY, low], slope[BATTERY, low] = rescue_w[low], self.rescue_slope[low]
        device_w = clip(line_w, self.low, self.high)
        total_w, total_slope = np.add.reduce(device_w), np.add.reduce(slope * (device_w == line_w))
        village = self.village
        if village.port_efficiency < 1:
            passed = np.where(total_w > 0, village.port_efficiency, 1 / village.port_efficiency)
            total_w, total_slope = total_w * passed, total_slope * passed
        injection_w = clip(total_w, -village.converter_w, village.converter_w)
        return device_w, injection_w, total_slope * (injection_w == total_w)

    def respect_port(self, device_w: Floats) -> Floats:
        """Where a port is at its rating, the devices behind it give way in the order of their curves."""
        port_w, efficiency = self.village.converter_w, self.village.port_efficiency
        total_w = np.add.reduce(device_w)
        excess_w = total_w - clip(total_w, -port_w * efficiency, port_w / efficiency)
        if excess_w.any():
            for device in (BATTERY, PV, FLEXIBLE, CRITICAL):
                moved_w = clip(device_w[device] - excess_w, self.low[device], self.high[device])
                excess_w += moved_w - device_w[device]
                device_w[device] = moved_w
            device_w[WRITE_OFF] -= excess_w  # only a kit's report can leave any
        return device_w


@dataclass(frozen=True, eq=False)
class Droop:
    """The batteries' lines: power = offset + slope × voltage."""

    offset_w: Floats
    slope_w_per_v: Floats

    @classmethod
    def around(cls, village: Village, setpoint_w: Floats, share: Floats, planned_v: Floats) -> "Droop":
        rating_w, shared = village.battery_w, share.sum()
        weight_w = rating_w
        if shared > 0:
            weight_w = GAIN_FLOOR * rating_w + share * ((1 - GAIN_FLOOR) * rating_w.sum() / shared)
        slope_w_per_v = weight_w * (-BATTERY_GAIN / village.feeder.voltage_v)
        return cls(setpoint_w - slope_w_per_v * planned_v, slope_w_per_v)


@dataclass(frozen=True)
class GridCurve:
    """The grid converter follows its setpoint while the busbar is inside the dead band. It only imports."""

    setpoint_w: float
    rating_w: float  # zero in an outage
    nominal_v: float
    alone: bool = False  # no battery works, so nothing else stops a sag from tripping the farthest loads

    def at(self, busbar_v: float) -> tuple[float, float]:
        """Power into the busbar, and its derivative by voltage."""
        pu = busbar_v / self.nominal_v
        outside_pu = pu - min(max(pu, 1.0 if self.alone else GRID_DEADBAND_PU[0]), GRID_DEADBAND_PU[1])
        power_w = self.setpoint_w - GRID_GAIN * self.rating_w * outside_pu
        if outside_pu and 0 < power_w < self.rating_w:
            return power_w, -GRID_GAIN * self.rating_w / self.nominal_v
        return min(max(power_w, 0.0), self.rating_w), 0.0
