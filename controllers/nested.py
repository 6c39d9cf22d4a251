"""The `nested` allocation: one quadratic program in place of a search over ways to split the risk.

Every reserve row of every battery fails when the feeder's one shortfall passes some threshold. Those events
are nested, so their union is no likelier than the likeliest, and each may have the whole risk. Voltage is
bounded in the two extreme cases and spends none. docs/method.md has the argument in full.
"""

from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from controllers.compiled import CompiledQp
from controllers.dispatch import LEAST_WIDTH, Dispatch
from controllers.horizon import Horizon, Outlook, Schedule
from controllers.margins import Margin
from controllers.prices import Prices
from controllers.solvers import solve, solver_chain
from plant.arrays import Floats, Shared
from plant.curves import BATTERY_GAIN, RESCUE_PU
from plant.village import Village

BUSBAR_DROOP_PU = 1 / BATTERY_GAIN  # how far the whole feeder sags when every battery gives its rating


def _voltage_limits_pu(village: Village) -> tuple[float, float, float]:
    """The least planned voltage, and the bounds for the two extreme cases, as offsets from the busbar."""
    planned = max(village.v_min_pu, RESCUE_PU[0]) - 1  # lower than this, the plant overrides the plan
    lowest = max(planned, min(village.v_min_pu - 1 + BUSBAR_DROOP_PU, 0.0))
    return planned, lowest, max(village.v_max_pu - 1 - BUSBAR_DROOP_PU, 0.0)


def _amperes_per_watt(village: Village) -> tuple[float, float]:
    """For the low and the high case; both overstate the current, so the linear rows are on the safe side."""
    return 1 / (village.feeder.voltage_v * village.v_min_pu), 1 / village.feeder.voltage_v


class _Program(Shared):
    def __init__(
        self, village: Village, prices: Prices, horizon: Horizon, shedding: bool, network: bool
    ) -> None:
        self.dispatch = dispatch = Dispatch(village, prices, horizon, shedding)
        steps = (len(horizon),)
        uncovered_w = dispatch.soft("reserve", steps, 3 * dispatch.top_price)
        covered_w = cp.sum(dispatch.reserve_w + dispatch.curtailed_w, axis=1)
        dispatch.rows += [
            covered_w + uncovered_w >= dispatch.parameter("cover_w", steps),  # (21)
            dispatch.battery_w + dispatch.reserve_w <= dispatch.data["max_discharge_w"],  # (22)
            dispatch.reserve_wh <= dispatch.spare_wh,  # (24)
        ]
        if network:
            self._add_network_rows()
        self.problem = cp.Problem(cp.Minimize(dispatch.objective), dispatch.rows)

    @cached_property
    def compiled(self) -> CompiledQp:
        """The parameters must have values by now."""
        return CompiledQp(self.problem, self.dispatch.squared, 1 / len(self.dispatch.village))

    def _add_network_rows(self) -> None:
        dispatch = self.dispatch
        village, feeder = dispatch.village, dispatch.village.feeder
        port_w = village.port_w
        dispatch.rows += [
            dispatch.injection_w >= -port_w * village.port_efficiency,
            dispatch.injection_w <= port_w,
        ]
        if len(feeder.buses) == 1:
            return
        shape = (dispatch.shape[0], len(feeder.buses) - 1)
        # In this unit a watt moves all buses together by one at most, so slack can be priced like power.
        unit_ohm = max(feeder.rise_v(np.ones(len(village))).max(), feeder.line_ohm.max())
        low_a, high_a = _amperes_per_watt(village)
        planned_pu, lowest_pu, highest_pu = _voltage_limits_pu(village)
        load_w, pv_w = dispatch.parameter("load_w"), dispatch.parameter("pv_w")
        # The extreme cases are worth battery wear and grid power, but nobody's fan (1i). The plan itself is.
        cheap, dear = dispatch.top_price / 4, 10 * dispatch.top_price
        cases = (
            (dispatch.injection_w, low_a, planned_pu, -1, dear),
            (
                dispatch.battery_w + dispatch.parameter("islanded_shed_w") - load_w,
                low_a,
                lowest_pu,
                -1,
                cheap,
            ),
            (
                dispatch.battery_w + dispatch.reserve_w + pv_w - load_w + dispatch.shed_w,
                high_a,
                highest_pu,
                1,
                cheap,
            ),
        )
        for injection_w, amperes, limit_pu, sign, price in cases:
            rise = cp.Variable(shape)
            dispatch.rows += [
                rise @ (feeder.admittance_siemens[1:, 1:] * unit_ohm) == injection_w @ feeder.incidence[1:].T,
                sign * (rise - limit_pu * feeder.voltage_v / (amperes * unit_ohm))
                <= dispatch.soft("voltage", shape, price),
            ]


class NestedPlanner:
    """Plans one connected village. With no margin it is a plain deterministic MPC.

    With `quick`, the problem is compiled once, and shedding and network rows join it only when the answer
    without them breaks one. Without, it is the plain path that those shortcuts are tested against.
    """

    def __init__(
        self,
        village: Village,
        prices: Prices,
        horizon: Horizon,
        margin: Margin | None,
        solver: str,
        quick: bool = True,
    ) -> None:
        self.village, self.prices, self.horizon = village, prices, horizon
        self.margin, self.solver, self.quick = margin, solver, quick
        self._programs = _Programs()

    def schedule(self, outlook: Outlook) -> Schedule:
        cover_w = np.zeros(len(self.horizon))
        if self.margin is not None:  # no shortfall can be larger than the forecast
            forecast_w = outlook.observation.pv_w.sum(axis=1)
            cover_w = self.horizon.mean(np.clip(self.margin.shortfall_w(outlook.observation), 0, forecast_w))
        shedding, network = not (self.quick and outlook.grid_w.all()), not self.quick
        while True:
            schedule = self._solve(outlook, cover_w, shedding, network)
            if not shedding and (schedule.grid_w > outlook.grid_w).any():
                shedding = True
            elif not network and not self._suits_network(schedule):
                shedding = network = True
            else:  # where none is needed, what is left of the reserve is the solver's rounding
                return replace(schedule, reserve_w=schedule.reserve_w * (cover_w > LEAST_WIDTH)[:, None])

    def _solve(self, outlook: Outlook, cover_w: Floats, shedding: bool, network: bool) -> Schedule:
        if (shedding, network) not in self._programs:
            self._programs[shedding, network] = _Program(
                self.village, self.prices, self.horizon, shedding, network
            )
        program = self._programs[shedding, network]
        more = {
            "cover_w": cover_w - LEAST_WIDTH,
            "load_w": outlook.critical_w + outlook.flexible_w,
            "pv_w": outlook.pv_w,
            "islanded_shed_w": _islanded_shed_w(outlook),
        }
        program.dispatch.load(outlook, more)
        problem = program.compiled if self.quick else program.problem
        solvers = solver_chain(self.solver, cones=False)
        return solve(problem, solvers, lambda: program.dispatch.schedule(outlook), self.horizon.hours)

    def _suits_network(self, schedule: Schedule) -> bool:
        """The network rows, evaluated on a schedule that was found without them."""
        village, outlook, injection_w = self.village, schedule.outlook, schedule.injection_w
        low_a, high_a = _amperes_per_watt(village)
        planned_pu, lowest_pu, highest_pu = _voltage_limits_pu(village)
        sunless_w = schedule.battery_w + _islanded_shed_w(outlook) - outlook.critical_w - outlook.flexible_w
        all_out_w = injection_w + schedule.reserve_w + outlook.pv_w - schedule.pv_w
        rise_v, nominal_v = village.feeder.rise_v, village.feeder.voltage_v
        return bool(
            -village.port_w * village.port_efficiency <= injection_w.min()
            and injection_w.max() <= village.port_w
            and rise_v(injection_w.T).min() * low_a >= planned_pu * nominal_v
            and rise_v(sunless_w.T).min() * low_a >= lowest_pu * nominal_v
            and rise_v(all_out_w.T).max() * high_a <= highest_pu * nominal_v
        )


class _Programs(Shared, dict[tuple[bool, bool], _Program]):
    """Compiled problems by (shedding, network). One that a drill's branch compiles serves the others too."""


def _islanded_shed_w(outlook: Outlook) -> Floats:
    """An island that loses all its sun has no power for flexible load, so that load pulls no voltage down."""
    return outlook.flexible_w * (outlook.grid_w == 0)[:, None]
