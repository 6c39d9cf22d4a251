"""The optimal power flow that every allocation shares, in CVXPY: cost, storage and balance.

Numbers in brackets are the equations of Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397.
All data enter as parameters, so that a problem is compiled once and solved many times.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from controllers.interface import HORIZON_H
from controllers.planning.horizon import SLACK_USED, Horizon, Outlook, Schedule
from controllers.planning.pooling import Groups
from controllers.prices import Prices
from controllers.solving.compiled import Squares
from plant.arrays import Floats, clip
from plant.village import Village

# Interior-point solvers call a feasible problem infeasible when a box has no width, as PV's has at night.
LEAST_WIDTH = 1e-3


class Form(NamedTuple):
    """Which rows a program has, beyond those that all share. Each form is compiled on its own."""

    shedding: bool
    deliverable: bool = False
    worth: bool = False
    extra_load: bool = False


class Dispatch:
    """The variables, rows and objective of one scenario. An allocation adds its floor, reserve and voltage.

    Without `shedding`, all load is served and the grid has no upper limit: a smaller problem, whose answer
    is that of the full one whenever the grid can supply what it asks for.
    """

    def __init__(
        self,
        village: Village,
        prices: Prices,
        horizon: Horizon,
        form: Form,
        loss_w: Any = 0.0,
        after: "tuple[Dispatch, Groups] | None" = None,
    ) -> None:
        """`loss_w` is, by step, what the lines lose beyond the outlook's allowance; it may be a variable.

        With `after`, it carries on from where another dispatch ends, with a column for each group of households.
        """
        self.prices, self.horizon, self.form, self.shedding = prices, horizon, form, form.shedding
        self.groups = after[1] if after else None
        self.village, self.households = self.groups.pooled_village if self.groups else village, len(village)
        self.members = self.groups.members if self.groups else np.ones(len(village))
        self.shape = (len(horizon), len(self.village))
        self.hours = np.broadcast_to(horizon.hours[:, None], self.shape)
        # Above anything that a watt can cost or earn in normal operation. Slack is priced in multiples of it.
        peak_w = 2 * max(village.battery_w.max(), village.pv_rated_w.max() / 2, 1.0)
        self.top_price = 1 + prices.flexible_per_wh + prices.degradation + 2 * prices.grid * village.grid_w
        self.top_price += 2 * peak_w * max(prices.shedding, prices.curtailment, prices.reserve)
        self.top_price += prices.wear_per_wh + prices.dearest_import_per_wh

        self.data: dict[str, cp.Parameter] = {}
        self.rows: list[cp.Constraint] = []
        self.squared: list[Squares] = []
        self.slack: dict[str, list[cp.Variable]] = {}  # by promise; the first axis is the step
        self.cost: Any = 0.0  # (1a)
        self.steering: Any = 0.0  # the rest of the objective: slack, priorities and the energy left over
        self._add_batteries(after[0] if after else None)
        self._add_balance(loss_w)

    def parameter(
        self, name: str, shape: tuple[int, ...] | None = None, nonneg: bool = False
    ) -> cp.Parameter:
        self.data[name] = cp.Parameter(self.shape if shape is None else shape, name=name, nonneg=nonneg)
        return self.data[name]

    def soft(self, promise: str, shape: tuple[int, ...], price: float) -> cp.Variable:
        """Slack for the rows of one promise in the first `shape[0]` steps, priced per hour."""
        slack = cp.Variable(shape, nonneg=True)
        by_step = slack if len(shape) == 1 else cp.sum(slack, axis=1)
        self.slack.setdefault(promise, []).append(slack)
        self.steering += price * (self.horizon.hours[: shape[0]] @ by_step)
        return slack

    def slack_used(self, promise: str) -> Floats:
        """By step, in the solution."""
        used = np.zeros(self.shape[0])
        for slack in self.slack.get(promise, ()):
            used[: slack.shape[0]] += np.add.reduce(value(slack).reshape(slack.shape[0], -1), axis=1)
        return used

    def squares(self, variable: cp.Variable, weight: Floats, typical: float = 1.0) -> cp.Expression:
        if variable.ndim == 2:  # a group's members take equal parts
            weight, typical = weight / self.members, typical * float(self.members.mean())
        # ECOS fails on the one large cone that sum_squares makes, and on a cone around a large number.
        squared = cp.square(variable / typical) * typical**2 if typical != 1 else cp.square(variable)
        self.squared.append(Squares(cp.sum(cp.multiply(weight, squared)), variable, weight, typical))
        return self.squared[-1].term

    def _up_to(self, name: str, shape: tuple[int, ...] | None = None) -> cp.Variable:
        limit = self.parameter(name, shape)
        return cp.Variable(limit.shape, bounds=[0, limit])

    def _add_batteries(self, before: "Dispatch | None") -> None:
        efficiency, hours = self.village.battery_efficiency, self.hours
        self.discharge_w, self.charge_w = self._up_to("max_discharge_w"), self._up_to("max_charge_w")
        self.battery_w = self.discharge_w - self.charge_w
        self.reserve_w = cp.Variable(self.shape, nonneg=True)
        # Energy above the SoC floor at the end of each step, (1h). The ceiling (1g) binds a second state that
        # is never below the first and follows net power alone, so charging while discharging gains nothing.
        self.usable_wh = cp.Variable(self.shape)
        self.highest_wh = cp.Variable(self.shape, bounds=[None, self.parameter("ceiling_wh")])
        if before and self.groups:
            stuck_wh = self.parameter("stuck_wh", (1, self.shape[1]))  # in batteries that do not work
            starts_wh = [
                state[-1:] @ self.groups.matrix - stuck_wh for state in (before.usable_wh, before.highest_wh)
            ]
        else:
            starts_wh = [self.parameter("start_wh", (1, self.shape[1]))] * 2
        drain_w = self.discharge_w / efficiency - self.charge_w * efficiency
        rates_w = (drain_w, self.battery_w * efficiency)
        for state_wh, start_wh, rate_w in zip(
            (self.usable_wh, self.highest_wh), starts_wh, rates_w, strict=True
        ):
            self.rows.append(state_wh == cp.vstack([start_wh, state_wh[:-1]]) - cp.multiply(hours, rate_w))
        # A battery that is found below its floor may stay there, at a price that has it charged first.
        self.below_wh = self._up_to("below_wh", (1, self.shape[1]))
        self.spare_wh = self.usable_wh + np.ones((self.shape[0], 1)) @ self.below_wh
        self.reserve_wh = self.reserve_w * (self.horizon.interval_h / efficiency)

        self.cost += self.squares(self.reserve_w, self.prices.reserve * hours)
        self.cost += self.prices.degradation * cp.sum(cp.multiply(hours, self.discharge_w + self.charge_w))
        for power_w in (self.discharge_w, self.charge_w):
            self.steering += self.squares(power_w, self.prices.evenness * hours)
        if self.prices.wear_per_wh:
            self.cost += self.prices.wear_per_wh * cp.sum(cp.multiply(hours, self.discharge_w))
        self.steering += self.top_price / 2 * cp.sum(self.below_wh)
        self.steering -= self.parameter("end_price", ()) * cp.sum(self.usable_wh[-1])

    def _add_balance(self, loss_w: Any) -> None:
        steps, hours = self.shape[0], self.hours
        self.curtailed_w = self._up_to("max_curtailed_w")  # (1j)
        self.shed_w: Any = 0.0  # (1i)
        if self.shedding:  # (1q), (1r)
            self.grid_w = self._up_to("max_grid_w", (steps,))
            self.critical_shed_w = self._up_to("critical_w")
            # A row and not a bound: CVXPY cannot compile a parameter times a variable that one bounds.
            self.flexible_shed_w = cp.Variable(self.shape, nonneg=True)
            self.rows.append(self.flexible_shed_w <= self.parameter("flexible_w"))
            self.shed_w = self.flexible_shed_w + self.critical_shed_w
            self.cost += self.squares(self.flexible_shed_w, self.prices.shedding * hours)
            # Utility beyond 1 enters by its secant, exact for all or nothing, so that no square varies.
            self.cost += cp.vec(self.parameter("utility_price"), "F") @ cp.vec(self.flexible_shed_w, "F")
            flexible_wh = cp.multiply(self.horizon.hours, cp.sum(self.flexible_shed_w, axis=1))
            critical_wh = self.critical_shed_wh = cp.multiply(
                self.horizon.hours, cp.sum(self.critical_shed_w, axis=1)
            )
            self.cost += self.prices.flexible_per_wh * cp.sum(flexible_wh)
            self.cost += self.prices.critical_per_wh * cp.sum(critical_wh)
            self.steering += self.parameter("connected_price", (steps,)) @ flexible_wh
            # A light outranks a whole day of missed floor. A light now outranks one later, with the floor that
            # the wait would spare: the grid may be back by then.
            hourly = 1.1 * self.top_price / self.village.battery_efficiency
            self.steering += hourly * (2 * HORIZON_H - self.horizon.ends_h) @ critical_wh
        else:
            self.grid_w = cp.Variable(steps, nonneg=True)
        # (1m)
        self.injection_w = self.parameter("surplus_w") - self.curtailed_w + self.battery_w + self.shed_w
        self.extra_w: Any = 0.0
        if self.form.extra_load:
            self.extra_w = self._up_to("max_extra_w", (steps,))
            # Like curtailed PV, it is power on offer that may find no use.
            self.cost += self.squares(
                self.extra_w, self.prices.curtailment / self.households * self.horizon.hours
            )
        self.rows.append(cp.sum(self.injection_w, axis=1) + self.grid_w == loss_w + self.extra_w)  # (1l)
        if self.prices.per_money:
            bought_w = cp.Variable(steps)  # free of bounds, which a parameter's factor must be
            self.rows.append(bought_w == self.grid_w)
            self.cost += self.parameter("import_price", (steps,)) @ bought_w
        grid_price = self.prices.grid / self.village.grid_efficiency**2
        self.cost += self.squares(
            self.grid_w, grid_price * self.horizon.hours, typical=10.0 * self.households
        )
        self.cost += self.squares(self.curtailed_w, self.prices.curtailment * hours)

    def limit_converters(self) -> None:
        rating_w = np.broadcast_to(self.village.converter_w, self.shape)
        self.rows += [
            self.injection_w >= -rating_w * self.village.port_efficiency,
            self.injection_w <= rating_w,
        ]

    @property
    def objective(self) -> cp.Expression:
        """Per household, which keeps it near 100, where all three solvers are at ease."""
        return (self.cost + self.steering) / self.households

    def load(self, outlook: Outlook, more: Mapping[str, Any] | None = None) -> None:
        """Set the parameters; `more` holds those that others have added, and any that they replace."""
        seen, village = outlook.observation, outlook.observation.village
        start_wh, connected = seen.stored_wh - village.empty_wh, outlook.grid_w > 0
        ceiling_wh = np.maximum(village.full_wh - village.empty_wh, start_wh + LEAST_WIDTH)
        stuck = seen.max_discharge_w == 0
        batteries = np.array(
            [seen.max_discharge_w, seen.max_charge_w, ceiling_wh, np.maximum(-start_wh, 0), start_wh * stuck]
        )
        if self.groups:
            batteries[2:4] *= ~stuck
            batteries = self.groups.sum(batteries)
        widths = dict(
            zip(("max_discharge_w", "max_charge_w", "ceiling_wh", "below_wh"), batteries, strict=False)
        )
        widths |= {
            "max_curtailed_w": outlook.pv_w,
            "max_grid_w": outlook.grid_w,
            "max_extra_w": outlook.grid_w,
            "flexible_w": outlook.flexible_w,
            "critical_w": outlook.critical_w,
        }
        values: dict[str, Any] = {
            name: np.maximum(width, LEAST_WIDTH) for name, width in widths.items() if name in self.data
        }
        values |= {
            "start_wh": start_wh,
            "stuck_wh": batteries[4],
            "surplus_w": outlook.pv_w - outlook.critical_w - outlook.flexible_w,
        }
        if self.shedding:
            valued_w = (outlook.flexible_utility - 1) * outlook.flexible_w / self.members
            values["utility_price"] = self.prices.shedding * valued_w * self.hours
            values["connected_price"] = self.top_price * connected * (not self.prices.per_money)
        if scale := self.prices.per_money:
            bought = village.grid_efficiency * village.port_efficiency
            values["import_price"] = (
                scale / bought * self.horizon.mean(seen.import_per_kwh) * self.horizon.hours
            )
        values |= more or {}
        if "end_price" not in values:
            values["end_price"] = end_price(self.prices, self.horizon, outlook)
        for name, parameter in self.data.items():
            # Assigning to `value` would check each array, which takes longer than building them all.
            array = np.empty(parameter.shape, order="F")
            array[...] = values[name]
            parameter.save_value(array)

    def schedule(self, outlook: Outlook) -> Schedule:
        """The solution, with the widened boxes closed again."""
        flexible_w, critical_w = outlook.flexible_w, outlook.critical_w
        if self.shedding:
            flexible_w = np.maximum(flexible_w - _cleaned(self.flexible_shed_w), 0.0)
            critical_w = np.maximum(critical_w - _cleaned(self.critical_shed_w), 0.0)
        limits_w = np.array([outlook.observation.max_discharge_w, outlook.observation.max_charge_w])
        limits_w = self.groups.sum(limits_w) if self.groups else limits_w
        return Schedule(
            outlook,
            discharge_w=np.minimum(value(self.discharge_w), limits_w[0]),
            charge_w=np.minimum(value(self.charge_w), limits_w[1]),
            reserve_w=np.maximum(value(self.reserve_w), 0.0),
            pv_w=clip(outlook.pv_w - value(self.curtailed_w), 0.0, outlook.pv_w),
            flexible_w=flexible_w,
            critical_w=critical_w,
            grid_w=value(self.grid_w),
            unkept=frozenset(name for name in self.slack if self.slack_used(name)[0] > SLACK_USED),
            extra_w=value(self.extra_w) if self.form.extra_load else np.zeros(self.shape[0]),
        )


def end_price(prices: Prices, horizon: Horizon, outlook: Outlook) -> float:
    """Of a Wh left at the end. In the paper's objective, the grid's marginal cost at the day's mean import."""
    if prices.per_money:
        return prices.stored_per_wh
    village, short_w = outlook.observation.village, outlook.critical_w + outlook.flexible_w - outlook.pv_w
    import_w = max(horizon.hours @ short_w.sum(axis=1) / horizon.hours.sum(), 0.0)
    return 2 * prices.grid * min(import_w, village.grid_w) / village.grid_efficiency**2


def value(expression: cp.Expression) -> Floats:
    return np.asarray(expression.value, dtype=float)


def _cleaned(shed_w: cp.Variable) -> Floats:
    """A solver's last digits must not shed anything."""
    return value(shed_w) * (value(shed_w) > LEAST_WIDTH)
