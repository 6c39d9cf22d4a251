"""Voltage and converter limits for the `nested` program, as constraints and as a check on a plan made without them.

With the solar margin, two worst cases bound the voltage at every bus at once, since it rises with every injection:
all PV lost with no reserve deployed, and all reserve deployed with the PV intact. Other plans test only the shortfall
that they cover, and choose the busbar's voltage. These limits are imposed on the step that is applied.

Later steps only watch the planned voltage at the far end of each branch: with constraints for every bus and step,
the problem would take a hundred times as long to factorise.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.planning import penalties
from controllers.planning.dispatch import Dispatch, Group, up_to, value
from controllers.planning.horizon import LEAST_WIDTH, Outlook, Schedule
from controllers.planning.pooling import Clusters
from controllers.voltage_limits import voltage_limits
from plant.arrays import Floats, Shared
from plant.curves import GRID_GAIN
from plant.feeder import Feeder
from plant.village import Village

# Watts of surprise for each watt that is shed. A tiny forecast would give more, and stall the solvers.
MOST_SPARED = 20.0


class Case(NamedTuple):
    """Injections under which every bus must keep to a limit. They are numbers or CVXPY expressions."""

    injection_w: Any
    sign: int  # 1 for an upper limit, and −1 for a lower one
    limit: Any
    penalty: float


class AppliedStep(NamedTuple):
    """What the voltage depends on, in numbers or CVXPY expressions. All but the last are by household."""

    planned_w: Any  # injected
    sunless_w: Any  # the same with all PV lost
    reserve_w: Any
    curtailed_w: Any
    shortfall_w: Any  # of net load, at which the voltage must hold; None if the margin is not on net load
    lift_pu: Any  # of the busbar above nominal


class NetworkLimits(Shared):
    """Limits are on Σ resistance × injection, in W·Ω, which is the rise over the busbar times the voltage."""

    def __init__(self, village: Village, plans_busbar: bool) -> None:
        """Without `plans_busbar`, the busbar is at 1 p.u. and the two worst cases apply."""
        self.village, self.feeder, self.far_ends_ohm = village, village.feeder, _far_ends_ohm(village.feeder)
        self.plans_busbar = plans_busbar
        limits, squared_v = voltage_limits(village), self.feeder.voltage_v**2
        sunless_pu = max(limits.lowest_pu, min(village.v_min_pu + limits.droop_pu, 1.0))
        # Taking the lowest voltage of each side overstates the current, so the linear limits err on the safe side.
        self._low_per_pu, self._high_per_pu = limits.lowest_pu * squared_v, squared_v
        self._planned_limit = (limits.lowest_pu - 1) * self._low_per_pu
        self.later_limit = self._planned_limit - plans_busbar * limits.usual_lift_pu * self._low_per_pu
        self._top_limit = limits.top_rise_pu * squared_v
        self._sunless_limit = (sunless_pu - 1) * sunless_pu * squared_v
        self._all_out_limit = max(limits.highest_pu - 1 - limits.droop_pu, 0.0) * squared_v
        ratings_w = village.battery_rating_w.sum()
        self._sag_per_w = limits.droop_pu * squared_v / ratings_w if ratings_w else 0.0

    def cases(self, step: AppliedStep) -> list[Case]:
        all_out_w = step.planned_w + step.reserve_w + step.curtailed_w
        low_limit = self._planned_limit - self._low_per_pu * step.lift_pu
        cases = [Case(step.planned_w, -1, low_limit, penalties.VOLTAGE)]
        if not self.plans_busbar:
            return [
                *cases,
                Case(step.sunless_w, -1, self._sunless_limit, penalties.WORST_CASE_VOLTAGE),
                Case(all_out_w, 1, self._all_out_limit, penalties.WORST_CASE_VOLTAGE),
            ]
        high_limit = self._top_limit - self._high_per_pu * step.lift_pu
        cases.append(Case(step.planned_w, 1, high_limit, penalties.VOLTAGE))
        if step.shortfall_w is not None:
            # That shortfall comes, and the feeder sags as the reserve is deployed. No flexible load may trip.
            limit = low_limit + self._sag_per_w * step.reserve_w.sum()
            cases.append(Case(all_out_w - step.shortfall_w, -1, limit, penalties.VOLTAGE))
        return cases

    def spread(self, outlook: Outlook) -> tuple[Floats, Floats]:
        """By household: its part of a shortfall of net load, and how much less that is for each watt that it sheds.

        The sun's error goes with the forecast PV, and the load's with the forecast load. Households' loads err
        independently, so a branch may well have more than its share of the feeder's error.
        """
        seen, branch = outlook.observation, self.feeder.branch[self.feeder.household_bus]
        pv_w, load_w = outlook.pv_w[0], outlook.critical_w[0] + outlook.flexible_w[0] + LEAST_WIDTH
        of_load = 1.0
        if (total_pv_w := pv_w.sum()) > 0:
            of_load = min(seen.load_error_std_w[0] / max(seen.net_error_std_w[0], 1e-9), 1.0)
        per_w = of_load / np.sqrt(np.bincount(branch, load_w)[branch] * load_w.sum())
        return per_w * load_w + (1 - of_load) * pv_w / max(total_pv_w, 1e-9), per_w

    def carries(self, schedule: Schedule, net_load: bool) -> bool:
        """With the busbar at 1 p.u., and with none of the margin risked."""
        outlook, injection_w, reserve_w = schedule.outlook, schedule.injection_w, schedule.reserve_w[0]
        sunless_w = schedule.battery_w[0] - _sunless_load_w(outlook)
        curtailed_w, shortfall_w = outlook.pv_w[0] - schedule.pv_w[0], None
        if net_load:
            tested_w = (reserve_w + curtailed_w).sum() + schedule.extra_w[0] - min(outlook.risked_w, 0.0)
            shortfall_w = self.spread(outlook)[0] * tested_w
        cases = self.cases(AppliedStep(injection_w[0], sunless_w, reserve_w, curtailed_w, shortfall_w, 0.0))
        rises = self.feeder.rise_v(np.array([case.injection_w for case in cases]).T).T.tolist()
        return (
            all(
                max(rise) <= case.limit if case.sign > 0 else min(rise) >= case.limit
                for case, rise in zip(cases, rises, strict=True)
            )
            and self.village.within_converters(injection_w)
            and (len(injection_w) == 1 or (self.far_ends_ohm @ injection_w.T).min() >= self.later_limit)
        )


class FirstStepVoltage(Group):
    """Where the lines are too thin, it lifts the busbar, then takes the risk that it may, and only then sheds."""

    def __init__(self, dispatch: Dispatch, network: NetworkLimits, unused_per_wh: float) -> None:
        """`unused_per_wh` is the price of import that is scheduled and not drawn."""
        super().__init__(dispatch)
        batteries, balance = dispatch.batteries, dispatch.balance
        feeder, count = network.feeder, len(dispatch.village)
        self.constraints += balance.within_converters()
        self._lift_pu: Any = cp.Constant(0.0)
        self._booked_w: Any = cp.Constant(0.0)
        if not feeder.household_bus.any():
            return
        # In this unit a watt moves all buses together by one at most, so slack can be priced like power.
        unit_ohm = max(feeder.rise_v(np.ones(count)).max(), network.far_ends_ohm.max())
        if network.plans_busbar:
            self._plan_busbar(unit_ohm / feeder.voltage_v**2, unused_per_wh)
        step = AppliedStep(
            balance.injection_w[0],
            batteries.power_w[0] - self.parameter(_sunless_load_w, (count,)),
            batteries.reserve_w[0],
            balance.curtailed_w[0],
            self._shortfall_w(network) if dispatch.form.extra_load else None,
            self._lift_pu,
        )
        for case in network.cases(step):
            rise = cp.Variable(len(feeder.buses) - 1)
            beyond = self.soft("voltage", (1, rise.size), case.penalty)[0]
            self.constraints += [
                (feeder.admittance_siemens[1:, 1:] * unit_ohm) @ rise
                == feeder.incidence[1:] @ case.injection_w,
                case.sign * (rise - case.limit / unit_ohm) <= beyond,
            ]

    def _plan_busbar(self, pu_per_w: float, unused_per_wh: float) -> None:
        """The batteries' droop holds the busbar where it is planned, up to the top of the grid converter's dead band.

        Above that the converter gives less than its schedule, so a higher busbar takes import booked and not drawn.
        """
        dispatch, village = self.dispatch, self.dispatch.village
        limits, hours = voltage_limits(village), dispatch.horizon.interval_h

        def free_pu(outlook: Outlook) -> float:
            if outlook.grid_w[0]:
                return limits.free_lift_pu
            return limits.top_rise_pu * outlook.batteries.max_discharge_w.any()

        free_w = up_to(self.limit(lambda outlook: free_pu(outlook) / pu_per_w, (1,)))[0]
        self._lift_pu = pu_per_w * free_w
        if village.grid_w:
            self._booked_w = cp.Variable(nonneg=True)
            self._lift_pu += self._booked_w / (GRID_GAIN * village.grid_w)
            most_w = self.limit(lambda outlook: outlook.grid_w[0], ()) + LEAST_WIDTH
            self.constraints.append(dispatch.balance.grid_w[0] + self._booked_w <= most_w)
            per_wh = unused_per_wh + penalties.UNUSED_IMPORT * dispatch.penalty_scale
            self.cost += per_wh * hours * self._booked_w
        self.constraints.append(self._lift_pu / pu_per_w <= limits.top_rise_pu / pu_per_w + LEAST_WIDTH)
        self.penalty += penalties.LIFTED_BUSBAR * dispatch.penalty_scale * hours * free_w

    def _shortfall_w(self, network: NetworkLimits) -> cp.Expression:
        """By household: what the plan covers, less what the margin lets it risk. Load that is shed cannot surprise."""
        batteries, balance = self.dispatch.batteries, self.dispatch.balance
        tested_w = cp.Variable()  # a variable of its own keeps the constraints sparse
        risked_w = cp.Variable(nonneg=True)
        covered_w = cp.sum(batteries.reserve_w[0] + balance.curtailed_w[0]) + balance.extra_w[0]
        added_w = self.parameter(lambda outlook: max(-outlook.risked_w, 0.0), ())
        self.constraints += [
            risked_w <= self.limit(lambda outlook: outlook.risked_w, ()),
            tested_w == covered_w + added_w - risked_w,
        ]
        per_wh = penalties.RISK * self.dispatch.penalty_scale
        self.penalty += per_wh * self.dispatch.horizon.interval_h * risked_w

        def spared(outlook: Outlook) -> Floats:
            asked_w = np.ravel(outlook.cover_w)[0] - outlook.risked_w
            return np.minimum(network.spread(outlook)[1] * asked_w, MOST_SPARED)

        each = (len(self.dispatch.village),)
        shortfall_w = self.parameter(lambda outlook: network.spread(outlook)[0], each) * tested_w
        return shortfall_w - cp.multiply(self.parameter(spared, each), balance.flexible_shed_w[0])

    def with_busbar(self, schedule: Schedule) -> Schedule:
        """The solution's schedule, with what this group has chosen."""
        lift_pu, booked_w = float(value(self._lift_pu)), float(value(self._booked_w))
        return replace(schedule, busbar_pu=1 + lift_pu, booked_w=booked_w)


class LaterVoltage(Group):
    def __init__(self, dispatch: Dispatch, network: NetworkLimits, clusters: Clusters) -> None:
        super().__init__(dispatch)
        self.constraints += dispatch.balance.within_converters()
        if network.feeder.household_bus.any():
            ohm = sparse.csr_array(network.far_ends_ohm @ clusters.matrix / clusters.members)
            ohm = ohm[np.unique(ohm.argmax(axis=0))]  # each cluster's worst branch stands for its others
            low_w = self.soft("voltage", (dispatch.shape[0], ohm.shape[0]), penalties.VOLTAGE)
            rise = dispatch.balance.injection_w @ (ohm.T / ohm.max())
            self.constraints.append(rise + low_w >= network.later_limit / ohm.max())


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
