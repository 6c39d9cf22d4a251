"""A quadratic program as plain matrices, handed straight to each of the three solvers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plant.arrays import Floats

Answer = tuple[Floats | None, str]  # the solution if there is one, and the solver's status
_ECOS_SOLVED, _ECOS_INTERRUPTED = (0, 10), -4  # 10 is "close to optimal", which the residuals then judge


class Qp(NamedTuple):
    """Minimise ½ xᵀPx + cᵀx with Ax = b, Gx ≤ h and lower ≤ x ≤ upper. P is diagonal."""

    p: sparse.csc_matrix
    c: Floats
    a: sparse.csc_matrix
    b: Floats
    g: sparse.csc_matrix
    h: Floats
    lower: Floats
    upper: Floats
    typical: Floats  # the size of each variable
    fixed_c: Floats  # the part of c that no data move

    def inequalities(self) -> tuple[sparse.csc_matrix, Floats]:
        """G and h with the bounds as rows."""
        identity = sparse.identity(len(self.c), format="csr")
        low, high = np.isfinite(self.lower), np.isfinite(self.upper)
        matrix = sparse.vstack([self.g, -identity[low], identity[high]], format="csc")
        return matrix, np.concatenate([self.h, -self.lower[low], self.upper[high]])


class Piqp:
    """For problems that differ only in their vectors. It keeps its scaling and the order of its factorisation."""

    def __init__(self) -> None:
        self._solver: Any = None

    def __call__(self, qp: Qp, options: dict[str, Any]) -> Answer:
        import piqp

        if self._solver is None:
            # Scaled for the costs that never change, so that only rounding depends on what was solved before.
            self._solver = self._set_up(qp._replace(c=qp.fixed_c), options)
        solver = self._solver
        solver.update(c=qp.c, b=qp.b, h_u=qp.h, x_l=qp.lower, x_u=qp.upper)
        if (status := solver.solve()) != piqp.PIQP_SOLVED:  # kept state can make it call a problem infeasible
            self._solver, solver = None, self._set_up(qp, options)
            status = solver.solve()
        return np.array(solver.result.x) if status == piqp.PIQP_SOLVED else None, status.name

    @staticmethod
    def _set_up(qp: Qp, options: dict[str, Any]) -> Any:
        import piqp

        solver = piqp.SparseSolver()
        for name, value in options.items():
            setattr(solver.settings, name, value)
        solver.setup(qp.p, qp.c, qp.a, qp.b, qp.g, None, qp.h, qp.lower, qp.upper)
        return solver


def with_clarabel(qp: Qp, options: dict[str, Any]) -> Answer:
    import clarabel

    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, **options}.items():
        setattr(settings, name, value)
    g, h = qp.inequalities()
    cones = [clarabel.ZeroConeT(len(qp.b)), clarabel.NonnegativeConeT(len(h))]
    rows = sparse.vstack([qp.a, g], format="csc")
    answer = clarabel.DefaultSolver(qp.p, qp.c, rows, np.concatenate([qp.b, h]), cones, settings).solve()
    status = str(answer.status)
    return np.array(answer.x) if status in ("Solved", "AlmostSolved") else None, status


def with_ecos(qp: Qp, options: dict[str, Any]) -> Answer:
    """ECOS takes no squares, so each y² = (x / typical)² becomes a t with ‖(t − 1, 2y)‖ ≤ t + 1."""
    import ecos

    squared = np.flatnonzero(qp.p.diagonal())
    count, size, (g, h) = len(squared), len(qp.c), qp.inequalities()
    t_column = size + np.arange(count)
    columns = np.column_stack([t_column, t_column, squared]).ravel()
    entries = np.column_stack([np.ones(count), np.ones(count), 2 / qp.typical[squared]]).ravel()
    cones = sparse.csc_matrix((-entries, (np.arange(3 * count), columns)), (3 * count, size + count))

    def widened(matrix: sparse.csc_matrix) -> sparse.csc_matrix:
        return sparse.hstack([matrix, sparse.csc_matrix((matrix.shape[0], count))], format="csc")

    answer = ecos.solve(
        np.concatenate([qp.c, (qp.p.diagonal() * qp.typical**2 / 2)[squared]]),
        sparse.vstack([widened(g), cones], format="csc"),
        np.concatenate([h, np.tile([1.0, -1.0, 0.0], count)]),
        {"l": len(h), "q": [3] * count},
        widened(qp.a),
        qp.b,
        verbose=False,
        **options,
    )
    pass_on_interrupt(answer)
    info = answer["info"]
    return answer["x"][:size] if info["exitFlag"] in _ECOS_SOLVED else None, info["infostring"]


def pass_on_interrupt(ecos_answer: dict[str, Any]) -> None:
    """ECOS catches Ctrl-C for itself."""
    if ecos_answer["info"]["exitFlag"] == _ECOS_INTERRUPTED:
        raise KeyboardInterrupt


def new_solvers() -> dict[str, Callable[[Qp, dict[str, Any]], Answer]]:
    """For one compiled problem."""
    return {"piqp": Piqp(), "clarabel": with_clarabel, "ecos": with_ecos}
