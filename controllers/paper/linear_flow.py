"""The power flow (1n), linearised about an operating point as in (1o) and (20), with the busbar held fixed.

Numbers in brackets are the equations of Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397.
"""

import cvxpy as cp
import numpy as np

from controllers.planning.dispatch import Dispatch
from plant.arrays import Floats


class LinearFlow:
    """Arrays have a row per step and a column per bus, the busbar left out.

    Voltages are rises above the busbar's, in a unit that a watt moves by about one. That keeps the rows well
    scaled, and lets their slack be priced like power.
    """

    def __init__(self, dispatch: Dispatch) -> None:
        self.feeder = feeder = dispatch.village.feeder
        unit_ohm = max(feeder.rise_v(np.ones(len(dispatch.village))).max(), feeder.line_ohm.max(initial=0.0))
        self.unit_v = unit_ohm / feeder.voltage_v
        self.shape = (dispatch.shape[0], len(feeder.buses) - 1)
        self.to_buses = feeder.incidence[1:].T
        self._admittance = feeder.admittance_siemens[1:] * unit_ohm
        self._rows = dispatch.rows
        self._voltage, self._current, offset_w = (
            dispatch.parameter(name, self.shape) for name in ("point_voltage", "point_current", "offset_w")
        )
        injection_w = dispatch.injection_w @ self.to_buses
        self.rise = self.rise_for(injection_w + offset_w)  # (1o)
        # The busbar's own row of (1o) takes the place of the lossless balance (1l).
        self.loss_w = cp.sum(injection_w, axis=1) + self.rise @ self._admittance[:, [0]].toarray().ravel()

    def rise_for(self, power_w: cp.Expression) -> cp.Variable:
        """G⁻¹ times `power_w`. G (20) is sparse and its inverse is not, so this is stated as rows."""
        rise = cp.Variable(self.shape)
        through_lines_w = cp.multiply(self._voltage, rise @ self._admittance[:, 1:])
        self._rows.append(through_lines_w + cp.multiply(self._current, rise) == power_w)
        return rise

    def rise_at(self, voltage_pu: float) -> float:
        return (voltage_pu - 1) * self.feeder.voltage_v / self.unit_v

    def point(self, injection_w: Floats) -> dict[str, Floats]:
        """The parameters (V_o, I_o) of the non-linear flow that `injection_w` causes."""
        nominal_v = self.feeder.voltage_v
        bus_v = self.feeder.flow_v(injection_w.T)
        voltage_v, current_a = bus_v[1:].T, (self.feeder.admittance_siemens @ bus_v)[1:].T
        return {
            "point_voltage": voltage_v / nominal_v,
            "point_current": current_a * self.unit_v,
            "offset_w": current_a * (voltage_v - nominal_v),
        }

    def sensitivity(self, point: dict[str, Floats]) -> Floats:
        """G⁻¹C as numbers: the rise for a watt injected, indexed [step, bus, household]."""
        jacobian = point["point_voltage"][:, :, None] * self._admittance[:, 1:].toarray()
        jacobian += point["point_current"][:, :, None] * np.eye(self.shape[1])
        return np.linalg.solve(jacobian, self.to_buses.T.toarray()[None])
