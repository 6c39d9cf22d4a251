"""The `nested` allocation: one quadratic program in place of a search over ways to split the risk.

Every reserve constraint of every battery fails when the feeder's one shortfall passes some threshold. Those events
are nested, so their union is no likelier than the likeliest, and each may have the whole risk. With the
solar margin, voltage is bounded in the two extreme cases and spends none. docs/method.md has the argument in full.

The shares need not be variables. With reserves R and shares α = R/ΣR, every battery has αξ ≤ R exactly when ξ
≤ ΣR. No plan is lost, since shares that are feasible for a margin m are recovered by R = αm. Unlike the
paper's model, this one takes its line losses from the last plan, and lets a charging battery count its
charging power as headroom.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from controllers.planning import penalties
from controllers.planning.dispatch import Dispatch, Form, Group, problem_of
from controllers.planning.horizon import LEAST_WIDTH, Horizon, Outlook, Schedule
from controllers.planning.margins import Margin, NetLoadMargin
from controllers.planning.network import FirstStepVoltage, LaterVoltage, NetworkLimits
from controllers.planning.objectives import BillObjective, Objective
from controllers.planning.pooling import Clusters
from controllers.planning.solvers import solve, solver_chain
from controllers.planning.stored_energy import EvenCharge, RideThrough
from controllers.solving.compiled import CompiledQp
from controllers.voltage_limits import voltage_limits
from plant.arrays import Cache
from plant.village import Village

DROOP_SHARE = 0.85  # of the grid converter's dead band; the lines take the rest


class Reserve(Group):
    def __init__(self, dispatch: Dispatch) -> None:
        super().__init__(dispatch)
        batteries, balance, steps = dispatch.batteries, dispatch.balance, dispatch.shape[:1]
        uncovered_w = self.soft("reserve", steps, penalties.RESERVE)
        covered_w = cp.sum(batteries.reserve_w + balance.curtailed_w, axis=1) + balance.extra_w
        cover_w = self.parameter(lambda outlook: outlook.cover_w - LEAST_WIDTH, steps)
        self.constraints += [
            covered_w + uncovered_w >= cover_w,  # (21)
            batteries.power_w + batteries.reserve_w <= batteries.max_discharge_w,  # (22)
            batteries.reserve_wh <= batteries.spare_wh,  # (24)
        ]
        # With any more, the busbar would leave the grid converter's dead band first.
        if dispatch.form.extra_load:
            limits = voltage_limits(dispatch.whole)
            ratings = DROOP_SHARE * limits.deadband_pu / limits.droop_pu
            self.constraints.append(batteries.reserve_w <= ratings * batteries.max_discharge_w)


class _Program:
    """The step that is applied, by household, and after it any later ones, by cluster."""

    def __init__(self, planner: "NestedPlanner", form: Form, with_network: bool) -> None:
        village, horizon, network = planner.village, planner.horizon, planner.network
        scale = planner.objective.penalty_scale(village)
        first = Dispatch(village, horizon.part(slice(1)), form, scale)
        self.parts = [first]
        self.voltage = None
        if with_network:
            self.voltage = FirstStepVoltage(first, network, planner.objective.unused_import_per_wh)
            first.groups.append(self.voltage)
        if len(horizon) > 1:
            # A uniform horizon is the paper's, in which every household has every step.
            clusters = Clusters(village, np.arange(len(village)))
            if planner.quick and len(horizon) < len(horizon.step_of):
                clusters = Clusters.alike(village, with_network)
            later = Dispatch(village, horizon.part(slice(1, None)), form, scale, after=(first, clusters))
            self.parts, self.clusters = [first, later], clusters
            if clusters.pools:  # a cluster has all its power only while no battery is empty or full
                first.groups.append(EvenCharge(first, clusters, village.full_wh - village.empty_wh))
            if with_network:
                later.groups.append(LaterVoltage(later, network, clusters))
        for part in self.parts:
            part.groups += [RideThrough(part), Reserve(part), *planner.objective.groups(part)]
        self.problem: cp.Problem | CompiledQp = problem_of(self.parts)
        if planner.quick:
            squared = [term for part in self.parts for group in part.groups for term in group.squared]
            self.problem = CompiledQp(self.problem, squared, 1 / len(village))

    def load(self, outlook: Outlook) -> Callable[[], Schedule]:
        """Returns what reads the solution."""
        read, voltage = self._load_parts(outlook), self.voltage
        return read if voltage is None else lambda: voltage.with_busbar(read())

    def _load_parts(self, outlook: Outlook) -> Callable[[], Schedule]:
        if len(self.parts) == 1:
            self.parts[0].load(outlook)
            return lambda: self.parts[0].schedule(outlook)
        (first, later), cover_w = self.parts, np.asarray(outlook.cover_w)
        now = outlook.part(slice(1), cover_w=cover_w[:1], end_price=0.0)
        then = self.clusters.pooled(outlook.part(slice(1, None), cover_w=cover_w[1:]))
        first.load(now)
        later.load(then)
        return lambda: self.clusters.joined(outlook, first.schedule(now), later.schedule(then))


@dataclass(eq=False)
class NestedPlanner:
    """Plans one connected village. With no margin it is a plain deterministic MPC.

    With `quick`, the problem is compiled once, later steps pool households, and shedding and network constraints
    join it only when the answer without them breaks one.
    Without, it is the plain path that those shortcuts are tested against.
    """

    village: Village
    objective: Objective
    horizon: Horizon
    margin: Margin | None
    solver: str
    quick: bool = True

    def __post_init__(self) -> None:
        self.net_load = isinstance(self.margin, NetLoadMargin)
        # The solar margin's guarantee rests on the two worst cases, and the paper fixes the busbar.
        plans_busbar = self.net_load or (self.margin is None and isinstance(self.objective, BillObjective))
        self.network, self._programs = NetworkLimits(self.village, plans_busbar), Cache()

    def schedule(self, outlook: Outlook) -> Schedule:
        cover_w = np.zeros(len(self.horizon))
        if self.margin is not None:
            cover_w = self.horizon.mean(self.margin.cover_w(outlook.observation))
        risked_w = self.margin.risked_w(cover_w[0]) if isinstance(self.margin, NetLoadMargin) else 0.0
        end_price = self.objective.end_price(self.horizon, outlook)
        outlook = replace(outlook, cover_w=cover_w, risked_w=risked_w, end_price=end_price)
        shedding, network = not (self.quick and outlook.grid_w.all()), not self.quick
        while True:
            schedule = self._solve(outlook, shedding, network)
            if not shedding and (schedule.grid_w > outlook.grid_w).any():
                shedding = True
            elif not network and not self.network.carries(schedule, self.net_load):
                shedding = network = True
            else:  # where none is needed, what is left of the reserve is the solver's rounding
                schedule.reserve_w[cover_w <= LEAST_WIDTH] = 0.0
                return schedule

    def _solve(self, outlook: Outlook, shedding: bool, network: bool) -> Schedule:
        form = Form(shedding, outlook.deliverable, outlook.storage_value is not None, self.net_load)
        if (form, network) not in self._programs:
            self._programs[form, network] = _Program(self, form, network)
        program = self._programs[form, network]
        read = program.load(outlook)
        return solve(program.problem, solver_chain(self.solver, cones=False), read, self.horizon.hours)
