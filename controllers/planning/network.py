"""Voltage and converter limits for the `nested` program, as constraints and as a check on a plan made without them.

Voltage rises with every injection, so two worst cases bound it at every bus at once: all PV lost with no reserve
deployed, and all reserve deployed with the PV intact. They are imposed on the step that is applied. Later steps
only watch the planned voltage at the far end of each branch: with constraints for every bus and step, the problem
would take a hundred times as long to factorise.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.planning import penalties
from controllers.planning.dispatch import Dispatch, Group
from controllers.planning.horizon import Outlook, Schedule
from controllers.planning.pooling import Clusters
from controllers.voltage_limits import voltage_limits
from plant.arrays import Floats, Shared
from plant.feeder import Feeder
from plant.village import Village


class Case(NamedTuple):
    """Injections under which every bus must keep to a limit. They are numbers or CVXPY expressions."""

    injection_w: Any
    sign: int  # 1 for an upper limit, and −1 for a lower one
    limit: Any
    penalty: float


class NetworkLimits(Shared):
    """Limits are on Σ resistance × injection, in W·Ω, which is the rise over the busbar times the voltage."""

    def __init__(self, village: Village) -> None:
        self.village, self.feeder, self.far_ends_ohm = village, village.feeder, _far_ends_ohm(village.feeder)
        # A shortfall is taken to fall half on the panels, and half evenly on the loads.
        size_w = village.pv_rated_w + village.pv_rated_w.mean() + 1e-9
        self._spread = size_w / size_w.sum()
        limits, squared_v = voltage_limits(village), self.feeder.voltage_v**2
        sunless_pu = max(limits.lowest_pu, min(village.v_min_pu + limits.droop_pu, 1.0))
        # Taking the lowest voltage of each side overstates the current, so the linear limits err on the safe side.
        self.planned_limit = (limits.lowest_pu - 1) * limits.lowest_pu * squared_v
        self._sunless_limit = (sunless_pu - 1) * sunless_pu * squared_v
        self._all_out_limit = max(limits.highest_pu - 1 - limits.droop_pu, 0.0) * squared_v
        self._sag_per_w = limits.droop_pu * squared_v / max(village.battery_rating_w.sum(), 1e-9)

    def cases(
        self, planned_w: Any, sunless_w: Any, reserve_w: Any, curtailed_w: Any, covered_w: Any
    ) -> list[Case]:
        """For the step that is applied. `covered_w` is the shortfall of net load that the plan covers, or None."""
        all_out_w = planned_w + reserve_w + curtailed_w
        cases = [
            Case(planned_w, -1, self.planned_limit, penalties.VOLTAGE),
            Case(sunless_w, -1, self._sunless_limit, penalties.WORST_CASE_VOLTAGE),
            Case(all_out_w, 1, self._all_out_limit, penalties.WORST_CASE_VOLTAGE),
        ]
        if covered_w is not None:
            # That shortfall comes, and the feeder sags as the reserve is deployed. No flexible load may trip.
            limit = self.planned_limit + self._sag_per_w * reserve_w.sum()
            cases.append(Case(all_out_w - self._spread * covered_w, -1, limit, penalties.VOLTAGE))
        return cases

    def carries(self, schedule: Schedule, net_load: bool) -> bool:
        outlook, injection_w, reserve_w = schedule.outlook, schedule.injection_w, schedule.reserve_w[0]
        sunless_w = schedule.battery_w[0] - _sunless_load_w(outlook)
        curtailed_w = outlook.pv_w[0] - schedule.pv_w[0]
        covered_w = (reserve_w + curtailed_w).sum() + schedule.extra_w[0] if net_load else None
        cases = self.cases(injection_w[0], sunless_w, reserve_w, curtailed_w, covered_w)
        injections_w, signs, limits, _ = map(np.array, zip(*cases, strict=True))
        return bool(
            self.village.within_converters(injection_w)
            and (self.far_ends_ohm @ injection_w.T).min() >= self.planned_limit
            and (signs * (self.feeder.rise_v(injections_w.T) - limits)).max() <= 0
        )


class FirstStepVoltage(Group):
    def __init__(self, dispatch: Dispatch, network: NetworkLimits) -> None:
        super().__init__(dispatch)
        batteries, balance = dispatch.batteries, dispatch.balance
        feeder, count = network.feeder, len(dispatch.village)
        self.constraints += balance.within_converters()
        if not feeder.household_bus.any():
            return
        sunless_w = batteries.power_w[0] - self.parameter(_sunless_load_w, (count,))
        reserve_w, curtailed_w, covered_w = batteries.reserve_w[0], balance.curtailed_w[0], None
        if dispatch.form.extra_load:
            covered_w = cp.Variable()  # a variable of its own keeps the constraints sparse
            self.constraints.append(covered_w == cp.sum(reserve_w + curtailed_w) + balance.extra_w[0])
        # In this unit a watt moves all buses together by one at most, so slack can be priced like power.
        unit_ohm = max(feeder.rise_v(np.ones(count)).max(), network.far_ends_ohm.max())
        for case in network.cases(balance.injection_w[0], sunless_w, reserve_w, curtailed_w, covered_w):
            rise = cp.Variable(len(feeder.buses) - 1)
            beyond = self.soft("voltage", (1, rise.size), case.penalty)[0]
            self.constraints += [
                (feeder.admittance_siemens[1:, 1:] * unit_ohm) @ rise
                == feeder.incidence[1:] @ case.injection_w,
                case.sign * (rise - case.limit / unit_ohm) <= beyond,
            ]


class LaterVoltage(Group):
    def __init__(self, dispatch: Dispatch, network: NetworkLimits, clusters: Clusters) -> None:
        super().__init__(dispatch)
        self.constraints += dispatch.balance.within_converters()
        if network.feeder.household_bus.any():
            ohm = sparse.csr_array(network.far_ends_ohm @ clusters.matrix / clusters.members)
            ohm = ohm[np.unique(ohm.argmax(axis=0))]  # each cluster's worst branch stands for its others
            low_w = self.soft("voltage", (dispatch.shape[0], ohm.shape[0]), penalties.VOLTAGE)
            rise = dispatch.balance.injection_w @ (ohm.T / ohm.max())
            self.constraints.append(rise + low_w >= network.planned_limit / ohm.max())


def _far_ends_ohm(feeder: Feeder) -> sparse.csr_array:
    """A row per branch off the busbar: the resistance that its far end shares with each household."""
    at, homes = feeder.household_bus, np.arange(len(feeder.household_bus))
    own_ohm = [feeder.rise_v((homes == home).astype(float))[at[home]] for home in homes]
    farthest = {feeder.branch[at[home]]: home for home in np.argsort(own_ohm, kind="stable")}
    row_of = {branch: row for row, branch in enumerate(farthest)}
    # Branches share no line, so one solve with a unit current at every far end gives all rows.
    shared_ohm = feeder.rise_v(np.isin(homes, list(farthest.values())).astype(float))[at]
    return sparse.csr_array((shared_ohm, ([row_of[branch] for branch in feeder.branch[at]], homes)))


def _sunless_load_w(outlook: Outlook) -> Floats:
    """An island that loses all its sun has no power for flexible load, so that load pulls no voltage down."""
    return outlook.critical_w[0] + outlook.flexible_w[0] * (outlook.grid_w[0] > 0)
