"""Voltage and port limits for the `nested` program, as rows and as a check on a plan made without them.

Voltage rises with every injection, so two extremes bound it at every bus at once: all PV lost with no reserve
deployed, and all reserve deployed with the PV intact. They are imposed on the step that is applied. Later steps
only watch the planned voltage at the far end of each branch: rows for every bus and step would tie the problem
into a mesh that takes a hundred times as long to factorise.
"""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.planning.dispatch import Dispatch
from controllers.planning.horizon import Outlook, Schedule
from controllers.planning.pooling import Groups
from plant.arrays import Floats, Shared
from plant.curves import BATTERY_GAIN, RESCUE_PU
from plant.village import Village

BUSBAR_DROOP_PU = 1 / BATTERY_GAIN  # how far the whole feeder sags when every battery gives its rating
# In top prices. The extremes are worth battery wear and grid power, but nobody's fan (1i). The plan itself is.
CHEAP, DEAR = 0.25, 10.0


class NetworkRows(Shared):
    """Limits are on Σ resistance × injection, in W·Ω, which is the rise over the busbar times the voltage."""

    def __init__(self, village: Village) -> None:
        self.village, self.feeder = village, village.feeder
        self._by_groups: dict[Groups, sparse.csr_array] = {}
        size_w = village.pv_rated_w + village.pv_rated_w.mean() + 1e-9
        # Of a shortfall: half by the panels, and half evenly for the loads.
        self._spread = size_w / size_w.sum()
        planned_pu = max(village.v_min_pu, RESCUE_PU[0]) - 1  # any lower, and the plant overrides the plan
        sunless_pu = max(planned_pu, min(village.v_min_pu - 1 + BUSBAR_DROOP_PU, 0.0))
        all_out_pu = max(village.v_max_pu - 1 - BUSBAR_DROOP_PU, 0.0)
        # Taking the lowest voltage of each side overstates the current, so the linear rows err on the safe side.
        squared_v = self.feeder.voltage_v**2
        self.planned_limit = planned_pu * squared_v * (1 + planned_pu)
        self.sunless_limit = sunless_pu * squared_v * (1 + sunless_pu)
        self.all_out_limit = all_out_pu * squared_v

    @cached_property
    def _far_ends_ohm(self) -> sparse.csr_array:
        """A row per branch off the busbar: the resistance that its far end shares with each household."""
        branch, path_ohm = self.feeder.branch, self.feeder.path_ohm
        at = self.feeder.household_bus
        farthest = {branch[at[home]]: home for home in np.argsort(path_ohm[at], kind="stable")}
        row_of = {root: row for row, root in enumerate(farthest)}
        # Branches share no line, so one solve with a unit current at every far end gives all rows.
        shared_ohm = self.feeder.rise_v(np.isin(np.arange(len(at)), list(farthest.values())).astype(float))[
            at
        ]
        return sparse.csr_array((shared_ohm, ([row_of[root] for root in branch[at]], np.arange(len(at)))))

    def far_ends_ohm(self, groups: Groups) -> sparse.csr_array:
        """The same for the injections of groups. Of many branches, each group's worst stands for the others."""
        if groups not in self._by_groups:
            ohm = sparse.csr_array(self._far_ends_ohm @ groups.matrix / groups.members)
            self._by_groups[groups] = ohm[np.unique(ohm.argmax(axis=0))]
        return self._by_groups[groups]

    def add_to_later(self, dispatch: Dispatch, groups: Groups) -> None:
        dispatch.limit_converters()
        if self.feeder.household_bus.any():
            ohm = self.far_ends_ohm(groups)
            unit_ohm = ohm.max()
            low_w = dispatch.soft("voltage", (dispatch.shape[0], ohm.shape[0]), DEAR * dispatch.top_price)
            dispatch.rows.append(
                dispatch.injection_w @ (ohm.T / unit_ohm) + low_w >= self.planned_limit / unit_ohm
            )

    def add_to_first(self, dispatch: Dispatch) -> None:
        feeder, injection_w, count = self.feeder, dispatch.injection_w, len(self.village)
        dispatch.limit_converters()
        if not feeder.household_bus.any():
            return
        cheap, dear = CHEAP * dispatch.top_price, DEAR * dispatch.top_price
        sunless_w = dispatch.battery_w[0] - dispatch.parameter("sunless_load_w", (count,))
        all_out_w = injection_w[0] + dispatch.reserve_w[0] + dispatch.curtailed_w[0]
        # In this unit a watt moves all buses together by one at most, so slack can be priced like power.
        unit_ohm = max(feeder.rise_v(np.ones(count)).max(), self._far_ends_ohm.max())
        cases: Any = [
            (injection_w[0], -1, self.planned_limit, dear),
            (sunless_w, -1, self.sunless_limit, cheap),
            (all_out_w, 1, self.all_out_limit, cheap),
        ]
        # A fan that trips makes an interval not firm, so this case is worth a fan.
        if dispatch.form.extra_load:
            # All that the plan can cover goes missing, and the reserve is deployed.
            covered_w = cp.Variable()
            dispatch.rows.append(
                covered_w == cp.sum(dispatch.reserve_w + dispatch.curtailed_w) + dispatch.extra_w[0]
            )
            tested_w = all_out_w - self._spread * covered_w
            cases.append((tested_w, -1, self._tested_limit(cp.sum(dispatch.reserve_w)), dear))
        for case_w, sign, limit, price in cases:
            rise = cp.Variable(len(feeder.buses) - 1)
            beyond = dispatch.soft("voltage", (1, rise.size), price)[0]
            dispatch.rows += [
                (feeder.admittance_siemens[1:, 1:] * unit_ohm) @ rise == feeder.incidence[1:] @ case_w,
                sign * (rise - limit / unit_ohm) <= beyond,
            ]

    def _tested_limit(self, reserve_w: Any) -> Any:
        """With the reserve deployed, the droop has let the whole feeder sag."""
        sag_pu = reserve_w * (BUSBAR_DROOP_PU / max(self.village.battery_w.sum(), 1e-9))
        return self.planned_limit + sag_pu * self.feeder.voltage_v**2

    def hold_for(self, schedule: Schedule, net_load: bool) -> bool:
        village, outlook, injection_w = self.village, schedule.outlook, schedule.injection_w
        sunless_w = schedule.battery_w[0] - sunless_load_w(outlook)
        all_out_w = injection_w[0] + schedule.reserve_w[0] + outlook.pv_w[0] - schedule.pv_w[0]
        covered_w = (all_out_w - injection_w[0]).sum() + schedule.extra_w[0]
        tested = self.feeder.rise_v(all_out_w - self._spread * covered_w).min() if net_load else np.inf
        planned, sunless, all_out = self.feeder.rise_v(np.array([injection_w[0], sunless_w, all_out_w]).T).T
        return bool(
            village.within_converters(injection_w)
            and min(planned.min(), (self._far_ends_ohm @ injection_w.T).min()) >= self.planned_limit
            and sunless.min() >= self.sunless_limit
            and all_out.max() <= self.all_out_limit
            and tested >= self._tested_limit(schedule.reserve_w[0].sum())
        )


def sunless_load_w(outlook: Outlook) -> Floats:
    """An island that loses all its sun has no power for flexible load, so that load pulls no voltage down."""
    return outlook.critical_w[0] + outlook.flexible_w[0] * (outlook.grid_w[0] > 0)
