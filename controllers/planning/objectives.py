"""What a plan minimises: the paper's cost (1a), or the bill."""

from abc import ABC, abstractmethod

import cvxpy as cp
import numpy as np

from controllers.planning import penalties
from controllers.planning.dispatch import Dispatch, Group
from controllers.planning.horizon import Horizon, Outlook
from controllers.planning.stored_energy import TerminalValue
from controllers.prices import Prices, Tariff
from plant.arrays import Floats
from plant.village import Village

EVENNESS = 1e-3  # per W², to pick the evenest of equally cheap ways to share work between batteries
TYPICAL_PER_WH = 20.0  # the bill is scaled to about this import price, where the solvers are at ease
TIE_BREAK_PER_WH = 0.05
# The means of the five equally likely parts of a normal distribution, in standard deviations.
ERROR_CASES = np.array([-1.4, -0.532, 0.0, 0.532, 1.4])


class Objective(ABC):
    unused_import_per_wh = 0.0  # the price of import that is scheduled and not drawn

    @abstractmethod
    def weights(self, village: Village) -> Prices:
        """Of the terms that both objectives have."""

    @abstractmethod
    def groups(self, dispatch: Dispatch) -> list[Group]:
        """All its terms. The first group has the cost."""

    @abstractmethod
    def end_price(self, horizon: Horizon, outlook: Outlook) -> float:
        """Of a Wh that is left after the last step."""

    def penalty_scale(self, village: Village) -> float:
        """Above anything that a Wh can cost or earn in normal operation."""
        prices = self.weights(village)
        peak_w = max(2 * village.battery_rating_w.max(), village.pv_rated_w.max(), 2.0)
        linear = 1 + prices.flexible_per_wh + prices.degradation + 2 * prices.grid * village.grid_w
        return linear + 2 * peak_w * max(prices.shedding, prices.curtailment, prices.reserve)


class _Costs(Group):
    """The terms of (1a), with an objective's own weights."""

    def __init__(self, dispatch: Dispatch, prices: Prices, evenness: float) -> None:
        super().__init__(dispatch)
        batteries, balance, hours = dispatch.batteries, dispatch.balance, dispatch.hours
        households, step_h = len(dispatch.whole), dispatch.horizon.hours
        grid_price = prices.grid / dispatch.village.grid_efficiency**2
        self.cost += self.squares(balance.grid_w, grid_price * step_h, typical=10.0 * households)
        self.cost += self.squares(batteries.reserve_w, prices.reserve * hours)
        self.cost += self.squares(balance.curtailed_w, prices.curtailment * hours)
        for power_w in (batteries.discharge_w, batteries.charge_w):
            self.cost += prices.degradation * cp.sum(step_h @ power_w)
            self.penalty += self.squares(power_w, evenness * hours)
        if dispatch.form.extra_load:  # like curtailed PV, it is power on offer that may find no use
            self.cost += self.squares(balance.extra_w, prices.curtailment / households * step_h)
        if dispatch.form.shedding:
            self.cost += self.squares(balance.flexible_shed_w, prices.shedding * hours)
            # Utility beyond 1 enters by its secant, exact for all or nothing, so that no square varies.
            weight = prices.shedding * hours / dispatch.members
            secant = self.parameter(
                lambda outlook: weight * (outlook.flexible_utility - 1) * outlook.flexible_w
            )
            self.cost += cp.vec(secant, "F") @ cp.vec(balance.flexible_shed_w, "F")
            self.cost += prices.flexible_per_wh * cp.sum(balance.flexible_shed_wh)
            self.cost += prices.critical_per_wh * cp.sum(balance.critical_shed_wh)


class _OffSchedule(Group):
    """The expected price of import above and below the schedule, in a plan of one interval.

    The grid converter holds its setpoint for as long as the batteries can make up the error in the net load. So
    the schedule is kept while it lies between the net load less their discharge limit, and plus their charge limit.
    """

    def __init__(self, dispatch: Dispatch, per_wh: float) -> None:
        super().__init__(dispatch)
        off_w, scheduled_w = cp.Variable(len(ERROR_CASES), nonneg=True), dispatch.balance.grid_w[0]
        lowest_w = self.parameter(
            lambda outlook: self._net_w(outlook) - outlook.observation.discharge_limit_w.sum(), off_w.shape
        )
        highest_w = (
            self.parameter(  # the converter does not export, so a schedule of nothing is never too high
                lambda outlook: np.maximum(
                    self._net_w(outlook) + outlook.observation.charge_limit_w.sum(), 0.0
                ),
                off_w.shape,
            )
        )
        self.constraints += [off_w >= lowest_w - scheduled_w, off_w >= scheduled_w - highest_w]
        self.cost += per_wh * dispatch.horizon.interval_h * cp.sum(off_w) / len(ERROR_CASES)

    @staticmethod
    def _net_w(outlook: Outlook) -> Floats:
        forecast_w = (outlook.critical_w + outlook.flexible_w - outlook.pv_w)[0].sum()
        return forecast_w + ERROR_CASES * outlook.observation.net_error_std_w[0]


class PaperObjective(Objective):
    def __init__(self, prices: Prices) -> None:
        self.prices = prices

    def weights(self, village: Village) -> Prices:
        return self.prices

    def groups(self, dispatch: Dispatch) -> list[Group]:
        costs = _Costs(dispatch, self.prices, EVENNESS)
        if dispatch.form.shedding:  # (1i): however dear the grid is, it carries all the load that it can
            price = penalties.SHEDDING_ON_GRID * dispatch.penalty_scale
            by_step = costs.parameter(lambda outlook: price * (outlook.grid_w > 0), dispatch.shape[:1])
            costs.penalty += by_step @ dispatch.balance.flexible_shed_wh
        return [costs]

    def end_price(self, horizon: Horizon, outlook: Outlook) -> float:
        """The grid's marginal cost at the day's mean import."""
        village, short_w = outlook.observation.village, outlook.critical_w + outlook.flexible_w - outlook.pv_w
        import_w = max(horizon.hours @ short_w.sum(axis=1) / horizon.hours.sum(), 0.0)
        return 2 * self.prices.grid * min(import_w, village.grid_w) / village.grid_efficiency**2


class BillObjective(Objective):
    """Its squares are too small to cost anything, and make one of the equally cheap plans the best."""

    def __init__(self, tariff: Tariff) -> None:
        self.tariff, self._mean_per_kwh = tariff, float(tariff.import_by_minute.mean())
        typical = max(self._mean_per_kwh, tariff.wear, tariff.flexible_lost / 10, tariff.critical_lost / 1e4)
        self.scale = TYPICAL_PER_WH / max(typical, 1e-12)  # turns money per kWh into the objective per Wh
        self._wear_per_wh = self.scale * tariff.wear + TIE_BREAK_PER_WH
        self.unused_import_per_wh = self.scale * tariff.off_schedule

    def weights(self, village: Village) -> Prices:
        square = TIE_BREAK_PER_WH / (2 * max(village.battery_rating_w.max(), village.pv_rated_w.max(), 1.0))
        lost = (self.scale * self.tariff.flexible_lost, self.scale * self.tariff.critical_lost)
        return Prices(square / len(village), square, square, 0.0, square, *lost)

    def penalty_scale(self, village: Village) -> float:
        dearest_per_wh = self.scale * (float(self.tariff.import_by_minute.max()) + self.tariff.off_schedule)
        return super().penalty_scale(village) + self._wear_per_wh + dearest_per_wh

    def groups(self, dispatch: Dispatch) -> list[Group]:
        village, horizon, weights = dispatch.whole, dispatch.horizon, self.weights(dispatch.whole)
        costs = _Costs(dispatch, weights, evenness=weights.reserve)
        bought_w = cp.Variable(len(horizon))  # free of bounds, which a parameter's factor must be
        costs.constraints.append(bought_w == dispatch.balance.grid_w)
        per_w = self.scale / (village.grid_efficiency * village.port_efficiency) * horizon.hours
        price = costs.parameter(
            lambda outlook: per_w * horizon.mean(outlook.observation.import_per_kwh), per_w.shape
        )
        costs.cost += price @ bought_w
        costs.cost += self._wear_per_wh * cp.sum(horizon.hours @ dispatch.batteries.discharge_w)
        if not dispatch.form.storage_value:  # the oracle, which has no error to fear
            return [costs]
        groups = [costs, TerminalValue(dispatch, self.scale)]
        if self.tariff.off_schedule:
            groups.append(_OffSchedule(dispatch, self.scale * self.tariff.off_schedule))
        return groups

    def end_price(self, horizon: Horizon, outlook: Outlook) -> float:
        return self.scale * (outlook.storage_value.beyond if outlook.storage_value else self._mean_per_kwh)
