"""Solving a dispatch problem, and trusting no solver's word for it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from typing import TypeVar

import cvxpy as cp

from controllers.planning.horizon import Schedule
from controllers.solving.compiled import CompiledQp
from plant.arrays import Floats

MAX_RESIDUAL_W = 0.02
_ECOS_INTERRUPTED = -4

_OPTIONS: dict[str, dict] = {
    "piqp": {"eps_abs": 1e-6, "eps_rel": 1e-8, "eps_duality_gap_abs": 1e-5, "eps_duality_gap_rel": 1e-7},
    "clarabel": {"max_threads": 1},
    "ecos": {"max_iters": 200},
}
# To the same tolerances, 40 % sooner on the cone model, but less sure to get there.
_ROUGH: dict[str, dict] = {"clarabel": {"iterative_refinement_enable": False}}

Answer = TypeVar("Answer", bound=Schedule)


class SolveFailed(Exception):
    """No solver gave an answer that passed the check."""


@cache
def solver_chain(preferred: str, cones: bool) -> tuple[str, ...]:
    """The installed solvers to try, in order."""
    order = ["clarabel", "ecos"] if cones else ["piqp", "clarabel"]
    chosen = order if preferred == "auto" else dict.fromkeys([preferred, *order])
    return tuple(name for name in chosen if find_spec(name))


def solve(
    problem: cp.Problem | CompiledQp,
    solvers: Sequence[str],
    read: Callable[[], Answer],
    hours: Floats,
    rough: bool = False,
) -> Answer:
    """The first schedule that a solver calls optimal and whose own residuals are small."""
    refusals: list[str] = []
    for name in solvers:
        if (refusal := _run(problem, name, rough)) is None:
            schedule = read()
            residual_w = schedule.residual_w(hours)
            if residual_w <= MAX_RESIDUAL_W:
                return replace(schedule, retries=tuple(refusals)) if refusals else schedule
            refusal = f"its answer is off by {residual_w:.3g} W"
        refusals.append(f"{name}: {refusal}")
    raise SolveFailed("; ".join(refusals))


def _run(problem: cp.Problem | CompiledQp, name: str, rough: bool) -> str | None:
    """None on success, or else what went wrong."""
    options = _OPTIONS[name] | (_ROUGH.get(name, {}) if rough else {})
    if isinstance(problem, CompiledQp):
        in_cvxpy = partial(_run, name=name, rough=rough)
        return problem.solve(options) if name == "piqp" else problem.solve_in_cvxpy(in_cvxpy)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "inaccurate" is often right; the residuals decide
            data, chain, inverse = problem.get_problem_data(name.upper(), solver_opts=options)
            # A cold start keeps each plan a function of its data alone, and fails less often.
            answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts=dict(options))
            if name == "ecos" and answer["info"]["exitFlag"] == _ECOS_INTERRUPTED:
                raise KeyboardInterrupt  # ECOS catches Ctrl-C for itself
            problem.unpack_results(answer, chain, inverse)
    except (cp.SolverError, ValueError, ArithmeticError, MemoryError) as error:
        return str(error).partition(". ")[0] or type(error).__name__
    return None if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else str(problem.status)
