"""The optimal power flow that every allocation shares, in CVXPY: storage and balance, as groups of constraints.

Numbers in brackets are the equations of Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397.
All data enter as parameters, so that a problem is compiled once and solved many times.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from controllers.interface import HORIZON_H
from controllers.planning import penalties
from controllers.planning.horizon import LEAST_WIDTH, SLACK_USED, Horizon, Outlook, Schedule
from controllers.planning.pooling import Clusters
from controllers.solving.compiled import Squares
from plant.arrays import Floats, clip
from plant.village import Village

Source = Callable[[Any], Floats | float]  # works a parameter's value out from an outlook


class Form(NamedTuple):
    """Which constraints a program has, beyond those that all share. Each form is compiled on its own.

    Without `shedding`, all load is served and the grid has no upper limit: a smaller problem, whose answer
    is that of the full one whenever the grid can supply what it asks for.
    """

    shedding: bool
    deliverable: bool = False
    storage_value: bool = False
    extra_load: bool = False


class Group:
    """Constraints that belong together, with their own parameters, slack and terms of the objective."""

    def __init__(self, dispatch: "Dispatch") -> None:
        self.dispatch = dispatch
        self.constraints: list[cp.Constraint] = []
        self.cost: Any = 0.0  # its part of (1a), or of the bill
        self.penalty: Any = 0.0  # the rest of the objective: slack, priorities and the energy left over
        self.squared: list[Squares] = []
        self.slack: list[tuple[str, cp.Variable]] = []  # each with the promise that it softens
        self._sources: list[tuple[Floats, Source]] = []

    def parameter(self, source: Source, shape: tuple[int, ...] | None = None) -> Any:
        """By step and household, unless `shape` says otherwise."""
        values = np.zeros(self.dispatch.shape if shape is None else shape, order="F")
        if self.dispatch.known:
            values[...] = source(self.dispatch.known)
            return cp.Constant(values)
        parameter = cp.Parameter(values.shape)
        parameter.save_value(values)  # filled in place, as CVXPY's checks take longer than the sources do
        self._sources.append((values, source))
        return parameter

    def load(self, outlook: Outlook) -> None:
        for values, source in self._sources:
            values[...] = source(outlook)

    def limit(self, source: Source, shape: tuple[int, ...] | None = None) -> Any:
        """The upper end of a range that starts at zero."""
        return self.parameter(lambda outlook: np.maximum(source(outlook), LEAST_WIDTH), shape)

    def soft(self, promise: str, shape: tuple[int, ...], penalty: float) -> cp.Variable:
        """Slack for the constraints of one promise, by step, at one of the `penalties` for each hour."""
        slack = cp.Variable(shape, nonneg=True)
        self.slack.append((promise, slack))
        self.penalty += penalty * self.dispatch.penalty_scale * cp.sum(self.dispatch.horizon.hours @ slack)
        return slack

    def squares(self, variable: cp.Variable, weight: Floats, typical: float = 1.0) -> cp.Expression:
        """Σ weight × variable², for a variable of about the `typical` size."""
        if variable.ndim == 2:  # a cluster's members take equal parts
            weight, typical = weight / self.dispatch.members, typical * float(self.dispatch.members.mean())
        # ECOS fails on the one large cone that sum_squares makes, and on a cone around a large number.
        squared = cp.square(variable / typical) * typical**2 if typical != 1 else cp.square(variable)
        self.squared.append(Squares(cp.sum(cp.multiply(weight, squared)), variable, weight, typical))
        return self.squared[-1].term


class Storage(Group):
    def __init__(self, dispatch: "Dispatch", before: "tuple[Dispatch, Clusters] | None") -> None:
        super().__init__(dispatch)
        efficiency, shape = dispatch.village.battery_efficiency, dispatch.shape
        self.max_discharge_w = self.limit(lambda outlook: outlook.batteries.max_discharge_w)
        self.max_charge_w = self.limit(lambda outlook: outlook.batteries.max_charge_w)
        self.discharge_w, self.charge_w = up_to(self.max_discharge_w), up_to(self.max_charge_w)
        self.power_w = self.discharge_w - self.charge_w
        self.reserve_w = cp.Variable(shape, nonneg=True)
        self.reserve_wh = self.reserve_w * (dispatch.horizon.interval_h / efficiency)
        # Energy above the minimum charge at the end of each step, (1h). The ceiling (1g) binds a second state that
        # is never below the first and follows net power alone, so charging while discharging gains nothing.
        self.usable_wh = cp.Variable(shape)
        ceiling_wh = self.limit(lambda outlook: outlook.batteries.ceiling_wh)
        self.states_wh = (self.usable_wh, cp.Variable(shape, bounds=[None, ceiling_wh]))
        if before:
            stuck_wh = self.parameter(lambda outlook: outlook.batteries.stuck_wh, (1, shape[1]))
            starts_wh = [end[-1:] @ before[1].matrix - stuck_wh for end in before[0].batteries.states_wh]
        else:
            starts_wh = [self.parameter(lambda outlook: outlook.batteries.start_wh, (1, shape[1]))] * 2
        drains_w = (self.discharge_w / efficiency - self.charge_w * efficiency, self.power_w * efficiency)
        self.constraints += [
            state_wh == cp.vstack([start_wh, state_wh[:-1]]) - cp.multiply(dispatch.hours, drain_w)
            for state_wh, start_wh, drain_w in zip(self.states_wh, starts_wh, drains_w, strict=True)
        ]
        # A battery that is found below its minimum charge may stay there, at a price that has it charged first.
        below_wh = up_to(self.limit(lambda outlook: outlook.batteries.below_wh, (1, shape[1])))
        self.spare_wh = self.usable_wh + np.ones((shape[0], 1)) @ below_wh
        self.penalty += penalties.BELOW_MINIMUM_CHARGE * dispatch.penalty_scale * cp.sum(below_wh)
        self.penalty -= self.parameter(lambda outlook: outlook.end_price, ()) * cp.sum(self.usable_wh[-1])


class Balance(Group):
    """Sun, loads and the grid."""

    def __init__(self, dispatch: "Dispatch", loss_w: Any) -> None:
        super().__init__(dispatch)
        form, horizon, steps = dispatch.form, dispatch.horizon, dispatch.shape[:1]
        self.curtailed_w = up_to(self.limit(lambda outlook: outlook.pv_w))  # (1j)
        surplus_w = self.parameter(lambda outlook: outlook.pv_w - outlook.critical_w - outlook.flexible_w)
        self.injection_w = surplus_w - self.curtailed_w + dispatch.batteries.power_w  # (1m)
        max_grid_w = self.limit(lambda outlook: outlook.grid_w, steps)
        self.grid_w = up_to(max_grid_w) if form.shedding else cp.Variable(steps, nonneg=True)
        self.extra_w: Any = up_to(max_grid_w) if form.extra_load else 0.0
        if form.shedding:  # (1i), (1q), (1r)
            self.critical_shed_w = up_to(self.limit(lambda outlook: outlook.critical_w))
            # Not a bound, because CVXPY cannot compile a parameter times a variable that a parameter bounds.
            self.flexible_shed_w = cp.Variable(dispatch.shape, nonneg=True)
            self.constraints.append(self.flexible_shed_w <= self.limit(lambda outlook: outlook.flexible_w))
            self.injection_w += self.flexible_shed_w + self.critical_shed_w
            self.flexible_shed_wh = cp.multiply(horizon.hours, cp.sum(self.flexible_shed_w, axis=1))
            self.critical_shed_wh = cp.multiply(horizon.hours, cp.sum(self.critical_shed_w, axis=1))
            # A light outranks a whole day of missing backup energy. A light now also outranks one later,
            # since the grid may be back by then.
            hourly = penalties.CRITICAL_LOAD * dispatch.penalty_scale / dispatch.village.battery_efficiency
            self.penalty += hourly * (2 * HORIZON_H - horizon.ends_h) @ self.critical_shed_wh
        supplied_w = cp.sum(self.injection_w, axis=1) + self.grid_w
        self.constraints.append(supplied_w == loss_w + self.extra_w)  # (1l)

    def within_converters(self) -> list[cp.Constraint]:
        village = self.dispatch.village
        rating_w = np.broadcast_to(village.converter_w, self.dispatch.shape)
        return [self.injection_w >= -rating_w * village.port_efficiency, self.injection_w <= rating_w]


class Dispatch:
    """One scenario over some steps. An allocation adds the groups for its objective, reserve and voltage."""

    def __init__(
        self,
        village: Village,
        horizon: Horizon,
        form: Form,
        penalty_scale: float,
        loss_w: Any = 0.0,
        after: "tuple[Dispatch, Clusters] | None" = None,
        known: Outlook | None = None,
    ) -> None:
        """`loss_w` is, by step, what the lines lose beyond the outlook's allowance; it may be a variable.

        With `after`, it carries on from where another dispatch ends, with a column for each cluster of households.
        With `known`, the data are those of that outlook, as constants.
        """
        self.horizon, self.form, self.penalty_scale, self.known = horizon, form, penalty_scale, known
        self.whole, self.village = village, after[1].village if after else village
        self.members = after[1].members if after else np.ones(len(village))
        self.shape = (len(horizon), len(self.village))
        self.hours = np.broadcast_to(horizon.hours[:, None], self.shape)
        self.batteries: Storage = Storage(self, after)
        self.balance = Balance(self, loss_w)
        self.groups: list[Group] = [self.batteries, self.balance]

    def load(self, outlook: Outlook) -> None:
        for group in self.groups:
            group.load(outlook)

    def slack_used(self) -> dict[str, Floats]:
        """By promise and step, in the solution."""
        used: dict = {}
        for promise, slack in (each for group in self.groups for each in group.slack):
            by_step = np.add.reduce(value(slack).reshape(self.shape[0], -1), axis=1)
            used[promise] = used.get(promise, 0.0) + by_step
        return used

    def schedule(self, outlook: Outlook) -> Schedule:
        """The solution, with the widened boxes closed again."""
        batteries, balance = self.batteries, self.balance
        flexible_w, critical_w = outlook.flexible_w, outlook.critical_w
        if self.form.shedding:
            flexible_w = _served(flexible_w, value(balance.flexible_shed_w))
            critical_w = _served(critical_w, value(balance.critical_shed_w))
        return Schedule(
            outlook,
            discharge_w=np.minimum(value(batteries.discharge_w), outlook.batteries.max_discharge_w),
            charge_w=np.minimum(value(batteries.charge_w), outlook.batteries.max_charge_w),
            reserve_w=np.maximum(value(batteries.reserve_w), 0.0),
            pv_w=clip(outlook.pv_w - value(balance.curtailed_w), 0.0, outlook.pv_w),
            flexible_w=flexible_w,
            critical_w=critical_w,
            grid_w=value(balance.grid_w).copy(),  # the next solution overwrites a value
            unkept=frozenset(name for name, used in self.slack_used().items() if used[0] > SLACK_USED),
            extra_w=value(balance.extra_w).copy() if self.form.extra_load else np.zeros(self.shape[0]),
        )


def problem_of(dispatches: Sequence[Dispatch]) -> cp.Problem:
    """The objective is per household, which keeps it near 100, where all three solvers are at ease."""
    groups = [group for dispatch in dispatches for group in dispatch.groups]
    total = sum(group.cost + group.penalty for group in groups) / len(dispatches[0].whole)
    return cp.Problem(cp.Minimize(total), [each for group in groups for each in group.constraints])


def up_to(limit: Any) -> cp.Variable:
    return cp.Variable(limit.shape, bounds=[0, limit])


def value(expression: cp.Expression) -> Floats:
    return np.asarray(expression.value, dtype=float)


def _served(demand_w: Floats, shed_w: Floats) -> Floats:
    """A solver's last digits must not shed anything."""
    return np.maximum(demand_w - shed_w * (shed_w > LEAST_WIDTH), 0.0)
