"""The power flow (1n), linearised about an operating point as in (1o) and (20), with the busbar held fixed.

Numbers in brackets are the equations of Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from controllers.planning.dispatch import Dispatch, Group
from plant.arrays import Floats
from plant.feeder import Feeder


class OperatingPoint(NamedTuple):
    """(V_o, I_o) of the non-linear flow. Arrays have a row per step and a column per bus, the busbar left out."""

    voltage: Floats
    current: Floats
    offset_w: Floats
    sensitivity: Floats  # G⁻¹C: the rise for a watt injected, indexed [step, bus, household]

    @classmethod
    def of(cls, feeder: Feeder, injection_w: Floats) -> "OperatingPoint":
        nominal_v, unit_ohm, bus_v = feeder.voltage_v, _unit_ohm(feeder), feeder.flow_v(injection_w.T)
        voltage_v, current_a = bus_v[1:].T, (feeder.admittance_siemens @ bus_v)[1:].T
        voltage, current = voltage_v / nominal_v, current_a * (unit_ohm / nominal_v)
        jacobian = voltage[:, :, None] * (feeder.admittance_siemens[1:, 1:] * unit_ohm).toarray()
        jacobian += current[:, :, None] * np.eye(len(feeder.buses) - 1)
        sensitivity = np.linalg.solve(jacobian, feeder.incidence[1:].toarray()[None])
        return cls(voltage, current, current_a * (voltage_v - nominal_v), sensitivity)


class LinearFlow(Group):
    """Voltages are rises above the busbar's, in a unit that a watt moves by about one.

    That keeps the constraints well scaled, and lets their slack be priced like power.
    """

    def __init__(self, dispatch: Dispatch) -> None:
        super().__init__(dispatch)
        feeder = dispatch.village.feeder
        self.rise_per_pu = feeder.voltage_v**2 / _unit_ohm(feeder)
        self.shape = (dispatch.shape[0], len(feeder.buses) - 1)
        self.to_buses = feeder.incidence[1:].T
        self._admittance = feeder.admittance_siemens[1:] * _unit_ohm(feeder)
        self._voltage = self.parameter(lambda outlook: outlook.point.voltage, self.shape)
        self._current = self.parameter(lambda outlook: outlook.point.current, self.shape)
        offset_w = self.parameter(lambda outlook: outlook.point.offset_w, self.shape)
        injection_w = dispatch.balance.injection_w @ self.to_buses
        self.rise = self.rise_for(injection_w + offset_w)  # (1o)
        # The busbar's own row of (1o) takes the place of the lossless balance (1l).
        self.loss_w = cp.sum(injection_w, axis=1) + self.rise @ self._admittance[:, [0]].toarray().ravel()

    def rise_for(self, power_w: cp.Expression) -> cp.Variable:
        """G⁻¹ times `power_w`. G (20) is sparse and its inverse is not, so this is stated as constraints."""
        rise = cp.Variable(self.shape)
        through_lines_w = cp.multiply(self._voltage, rise @ self._admittance[:, 1:])
        self.constraints.append(through_lines_w + cp.multiply(self._current, rise) == power_w)
        return rise


def _unit_ohm(feeder: Feeder) -> float:
    return max(feeder.rise_v(np.ones(len(feeder.household_bus))).max(), feeder.line_ohm.max(initial=0.0))
