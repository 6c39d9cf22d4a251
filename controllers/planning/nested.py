"""The `nested` allocation: one quadratic program in place of a search over ways to split the risk.

Every reserve row of every battery fails when the feeder's one shortfall passes some threshold. Those events
are nested, so their union is no likelier than the likeliest, and each may have the whole risk. Voltage is
bounded in the two extreme cases and spends none. docs/method.md has the argument in full.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from controllers.planning.dispatch import LEAST_WIDTH, Dispatch, Form, end_price
from controllers.planning.horizon import Horizon, Outlook, Schedule
from controllers.planning.keeping import add_floor, add_worth, keep_level, kept
from controllers.planning.margins import Margin, NetLoadMargin
from controllers.planning.network_rows import NetworkRows, sunless_load_w
from controllers.planning.pooling import Groups
from controllers.prices import Prices
from controllers.solving.compiled import CompiledQp
from controllers.solving.solvers import solve, solver_chain
from plant.arrays import Floats, Shared
from plant.curves import BATTERY_GAIN, GRID_DEADBAND_PU
from plant.village import Village

DROOP_REACH = 0.85 * BATTERY_GAIN * (1 - GRID_DEADBAND_PU[0])  # in ratings, less what the lines take


class _Program(Shared):
    """The step that is applied, by household, and after it any later ones, by group."""

    def __init__(
        self, planner: "NestedPlanner", form: Form, groups: Groups, network: NetworkRows | None
    ) -> None:
        village, prices, horizon = planner.village, planner.prices, planner.horizon
        self.groups, self.first = groups, Dispatch(village, prices, horizon.part(slice(1)), form)
        self.later: Dispatch | None = None
        self._horizon = horizon
        if network:
            network.add_to_first(self.first)
        if len(horizon) > 1:
            self.later = Dispatch(
                village, prices, horizon.part(slice(1, None)), form, after=(self.first, groups)
            )
            if groups.pools:  # a group has all its power only while none of its batteries is empty or full
                keep_level(self.first, groups, village.full_wh - village.empty_wh)
            if network:
                network.add_to_later(self.later, groups)
        self._parts = [self.first, *([self.later] if self.later else [])]
        for part in self._parts:
            add_floor(part)
            _add_reserve(part)
        if form.worth:
            add_worth(self.first)
        rows = [row for part in self._parts for row in part.rows]
        self.problem = cp.Problem(cp.Minimize(sum(part.objective for part in self._parts)), rows)

    @cached_property
    def compiled(self) -> CompiledQp:
        """The parameters must have values by now."""
        squared = [term for part in self._parts for term in part.squared]
        return CompiledQp(self.problem, squared, 1 / self.first.households)

    def load(self, outlook: Outlook, cover_w: Floats) -> Callable[[], Schedule]:
        """Returns what reads the solution."""
        more: dict = {"cover_w": cover_w[:1] - LEAST_WIDTH, "sunless_load_w": sunless_load_w(outlook)}
        if (later := self.later) is None:
            self.first.load(outlook, more | kept(self.first, outlook))
            return lambda: self.first.schedule(outlook)
        now, then = outlook.first(), self.groups.later(outlook)
        self.first.load(now, more | kept(self.first, now) | {"end_price": 0.0})
        more = {
            "cover_w": cover_w[1:] - LEAST_WIDTH,
            "end_price": end_price(later.prices, self._horizon, outlook),
        }
        later.load(then, kept(later, then) | more)
        return lambda: self.groups.joined(outlook, self.first.schedule(now), later.schedule(then))


def _add_reserve(dispatch: Dispatch) -> None:
    steps, rating_w = dispatch.shape[:1], dispatch.data["max_discharge_w"]
    uncovered_w = dispatch.soft("reserve", steps, 3 * dispatch.top_price)
    covered_w = cp.sum(dispatch.reserve_w + dispatch.curtailed_w, axis=1) + dispatch.extra_w
    dispatch.rows += [
        covered_w + uncovered_w >= dispatch.parameter("cover_w", steps),  # (21)
        dispatch.battery_w + dispatch.reserve_w <= rating_w,  # (22)
        dispatch.reserve_wh <= dispatch.spare_wh,  # (24)
    ]
    if dispatch.form.extra_load:  # any more, and the busbar would leave the grid converter's dead band first
        dispatch.rows.append(dispatch.reserve_w <= DROOP_REACH * rating_w)


class NestedPlanner:
    """Plans one connected village. With no margin it is a plain deterministic MPC.

    With `quick`, the problem is compiled once, later steps pool households, and shedding and network rows
    join it only when the answer without them breaks one.
    Without, it is the plain path that those shortcuts are tested against.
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
        self.net_load = isinstance(margin, NetLoadMargin)
        self._programs, self._network = _Programs(), NetworkRows(village)

    def schedule(self, outlook: Outlook) -> Schedule:
        cover_w = np.zeros(len(self.horizon))
        if self.margin is not None:
            cover_w = self.horizon.mean(self.margin.cover_w(outlook.observation))
        shedding, network = not (self.quick and outlook.grid_w.all()), not self.quick
        while True:
            schedule = self._solve(outlook, cover_w, shedding, network)
            if not shedding and (schedule.grid_w > outlook.grid_w).any():
                shedding = True
            elif not network and not self._network.hold_for(schedule, self.net_load):
                shedding = network = True
            else:  # where none is needed, what is left of the reserve is the solver's rounding
                return replace(schedule, reserve_w=schedule.reserve_w * (cover_w > LEAST_WIDTH)[:, None])

    def _solve(self, outlook: Outlook, cover_w: Floats, shedding: bool, network: bool) -> Schedule:
        form = Form(shedding, outlook.deliverable, outlook.worth is not None, self.net_load)
        if (form, network) not in self._programs:
            # A uniform horizon is the paper's, in which every household has every step.
            pooled = self.quick and len(self.horizon) < len(self.horizon.step_of)
            groups = (
                Groups.alike(self.village, by_position=network) if pooled else Groups.singly(self.village)
            )
            self._programs[form, network] = _Program(self, form, groups, self._network if network else None)
        program = self._programs[form, network]
        read = program.load(outlook, cover_w)
        problem = program.compiled if self.quick else program.problem
        return solve(problem, solver_chain(self.solver, cones=False), read, self.horizon.hours)


class _Programs(Shared, dict[tuple[Form, bool], _Program]):
    """Compiled problems by (form, network). One that a drill's branch compiles serves the others too."""
