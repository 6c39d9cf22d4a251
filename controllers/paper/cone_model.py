"""Compiling and solving the paper's model: one scenario, or the connected and the islanded one together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import cvxpy as cp
import numpy as np

from controllers.paper.cone import FAMILIES, ChanceConstraints, ConeOutlook, ConeSchedule, lost_pv
from controllers.paper.linear_flow import LinearFlow, OperatingPoint
from controllers.planning.ambiguity import MAX_RISK, safety_factor
from controllers.planning.dispatch import Dispatch, Form, Group, problem_of
from controllers.planning.horizon import LEAST_WIDTH, Horizon, Outlook
from controllers.planning.objectives import PaperObjective
from controllers.planning.solvers import SolveFailed, solve, solver_chain
from controllers.planning.stored_energy import RideThrough
from plant.arrays import Cache, Floats
from plant.village import Village

# CVXPY's memory for cones goes with variables × parameters: 5 GB for 96 steps of 10 households. Beyond so
# many steps × households, each outlook is compiled on its own, with only the six factors as parameters.
MAX_PARAMETRISED = 200


class Coupling(Group):
    """Section II-4: both scenarios store the same energy whenever the grid is up."""

    def __init__(self, islanded: Dispatch, connected: Dispatch) -> None:
        super().__init__(islanded)
        free_wh = islanded.village.battery_wh.max()
        apart_wh = self.parameter(lambda outlook: free_wh * (outlook.grid_w == 0)[:, None] + LEAST_WIDTH)
        gap_wh = islanded.batteries.usable_wh - connected.batteries.usable_wh
        self.constraints += [gap_wh <= apart_wh, -gap_wh <= apart_wh]


class _Program:
    def __init__(self, model: "ConeModel", forms: Sequence[Form], known: Sequence[Outlook | None]) -> None:
        village, horizon, scale = model.village, model.horizon, model.objective.penalty_scale(model.village)
        self.factors = cp.Parameter(len(FAMILIES), nonneg=True)
        self.scenarios: list[ChanceConstraints] = []
        for form, outlook in zip(forms, known, strict=True):
            loss_w = cp.Variable(len(horizon))
            dispatch = Dispatch(village, horizon, form, scale, loss_w, known=outlook)
            flow = LinearFlow(dispatch) if len(village.feeder.buses) > 1 else None
            chance = ChanceConstraints(dispatch, loss_w, flow, self.factors)
            dispatch.groups += [*model.objective.groups(dispatch), RideThrough(dispatch), chance]
            dispatch.groups += [flow] if flow else []
            dispatch.groups += [Coupling(dispatch, connected.dispatch) for connected in self.scenarios]
            self.scenarios.append(chance)
        self.problem = problem_of([scenario.dispatch for scenario in self.scenarios])


@dataclass(eq=False)
class ConeModel:
    """The compiled problems of one connected village. An answer depends on its arguments alone.

    `risks` holds ε₁ to ε₆ in the order of FAMILIES. `around_w` is the injection, by step and household, about
    which flows and losses are linearised; by default none, which makes the lines lossless.
    """

    village: Village
    objective: PaperObjective
    horizon: Horizon
    ambiguity: str
    correlation: float
    solver: str
    _programs: Cache = field(default_factory=Cache)

    def solve(self, outlook: Outlook, risks: Floats, around_w: Floats | None = None) -> ConeSchedule:
        """Raises `SolveFailed`. A split that the batteries cannot honour is no failure: see `unkept`."""
        if outlook.grid_w.all():  # (1i): try the smaller problem, in which nothing is shed
            (schedule,) = self._solve([outlook], False, risks, [around_w])
            if (schedule.grid_w <= outlook.grid_w).all() and self.village.within_converters(schedule.line_w):
                return schedule
        return self._solve([outlook], True, risks, [around_w])[0]

    def solve_coupled(self, connected: Outlook, islanded: Outlook, risks: Floats) -> list[ConeSchedule]:
        """The day without and with a blackout (1q), (1r), as two scenarios of one problem."""
        lossless = self._solve([connected, islanded], True, risks, [None, None])
        return self._solve([connected, islanded], True, risks, [each.line_w for each in lossless])

    def _solve(
        self, outlooks: list[Outlook], shedding: bool, risks: Floats, around_w: list[Floats | None]
    ) -> list[ConeSchedule]:
        forms = tuple(Form(shedding, outlook.deliverable) for outlook in outlooks)
        loaded = [self._linearised(*pair) for pair in zip(outlooks, around_w, strict=True)]
        large = len(outlooks) * len(self.horizon) * len(self.village) > MAX_PARAMETRISED
        # A search solves one outlook many times, so a program of constants is kept for as long as that lasts.
        given = [*outlooks, *around_w] if large else []
        program, built_for = self._programs.get(forms, (None, []))
        if program is None or list(map(id, given)) != list(map(id, built_for)):
            program = _Program(self, forms, loaded if large else [None] * len(forms))
            self._programs[forms] = program, given
        for scenario, outlook in zip(program.scenarios, loaded, strict=True):
            scenario.dispatch.load(outlook)
        # A family that is offered more risk than its set's bound covers leaves the rest unused.
        usable = np.minimum(risks, MAX_RISK[self.ambiguity] - 1e-9)
        program.factors.value = np.array([safety_factor(self.ambiguity, risk) for risk in usable])
        *others, read = (partial(s.schedule, o) for s, o in zip(program.scenarios, loaded, strict=True))
        solvers = solver_chain(self.solver, cones=True)
        try:
            checked = solve(program.problem, solvers[:1], read, self.horizon.hours, rough=True)
        except SolveFailed:
            checked = solve(program.problem, solvers, read, self.horizon.hours)
        return [*(other() for other in others), checked]

    def _linearised(self, outlook: Outlook, around_w: Floats | None) -> ConeOutlook:
        village, horizon, seen = self.village, self.horizon, outlook.observation
        around_w = np.zeros_like(outlook.pv_w) if around_w is None else around_w
        point = OperatingPoint.of(village.feeder, village.injection_w(around_w))
        # The outlook's guess at the line loss has to go, since (1o) carries that loss itself.
        overhead_w = village.port_standby_w + around_w - village.injection_w(around_w)
        plain = replace(outlook, critical_w=horizon.mean(seen.critical_w) + overhead_w)
        return ConeOutlook(
            **vars(replace(plain, end_price=self.objective.end_price(horizon, plain))),
            error_mean_w=horizon.mean(seen.error_mean_w)[:, None],
            error_std_w=horizon.mean(seen.error_std_w)[:, None],
            point=point,
            lost_pv=lost_pv(point.sensitivity, seen.pv_w.sum(axis=0), self.correlation),
        )
