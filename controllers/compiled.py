"""A CVXPY quadratic program, compiled once into matrices and an affine map from its parameters to its vectors.

CVXPY's own path spends three times as long on each solve as the solver does, and compiles a quadratic objective
through a dense array that takes 78 GB for 1,000 households. So CVXPY compiles the linear part alone, and the
squares are added here as the diagonal that they are. This reads CVXPY's `ParamConeProg`, hence its pinned version.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from plant.arrays import Floats


class Squares(NamedTuple):
    """A term Σ weight × variable² of an objective."""

    term: cp.Expression
    variable: cp.Variable
    weight: Floats


class CompiledQp:
    """Minimise ½ xᵀPx + cᵀx with Ax = b, Gx ≤ h and lower ≤ x ≤ upper. The matrices hold no parameter."""

    SOLVERS = ("piqp", "clarabel")

    def __init__(self, problem: cp.Problem, squares: Sequence[Squares], scale: float) -> None:
        """The objective of `problem` is `scale` times a sum that holds each of `squares` once."""
        self.problem = problem
        linear = problem.objective.tree_copy({id(item.term): cp.Constant(0) for item in squares})
        # SciPy's is the one target that is always there, keeps bounds as bounds and knows no squares.
        data, _, _ = cp.Problem(linear, problem.constraints).get_problem_data(
            cp.SCIPY, enforce_dpp=True, canon_backend="COO"
        )
        program = data[cp.settings.PARAM_PROB]
        size, rows, self._equalities = program.x.size, program.constr_size, program.cone_dims.zero
        self._parameters = sorted(
            program.parameters, key=lambda parameter: program.param_id_to_col[parameter.id]
        )
        self._columns = {
            v: slice(at := program.var_id_to_col[v.id], at + v.size) for v in problem.variables()
        }

        # The tensor maps (parameters, 1) to the matrix [A −b; −G h], flattened by columns.
        tensor = program.A.tocoo()
        column, row = np.divmod(tensor.row, rows)
        last = column == size
        if (tensor.col[~last] != tensor.shape[1] - 1).any():
            raise ValueError("a parameter multiplies a variable in a row")
        matrix = sparse.csc_matrix((tensor.data[~last], (row[~last], column[~last])), (rows, size))
        self._a, self._g = matrix[: self._equalities], -matrix[self._equalities :]
        offsets = sparse.csr_array(
            (tensor.data[last], (row[last], tensor.col[last])), (rows, tensor.shape[1])
        )
        self._map = sparse.vstack([program.q[:size], program.lb_tensor, program.ub_tensor, offsets]).tocsr()
        diagonal = np.zeros(size)
        for _, variable, weight in squares:
            diagonal[self._columns[variable]] += (
                2 * scale * np.broadcast_to(weight, variable.shape).ravel("F")
            )
        self._p = sparse.csc_matrix(sparse.diags(diagonal))

    def solve(self, solver: str, options: dict[str, Any]) -> str | None:
        """Sets the variables' values and returns None, or else returns the solver's status."""
        values = np.concatenate([*(np.ravel(parameter.value, "F") for parameter in self._parameters), [1.0]])
        size = self._p.shape[0]
        c, lower, upper, b, h = np.split(self._map @ values, np.cumsum([size, size, size, self._equalities]))
        method = self._piqp if solver == "piqp" else self._clarabel
        x, status = method(c, -b, h, lower, upper, options)
        if x is None:
            return status
        for variable, columns in self._columns.items():
            variable.save_value(x[columns].reshape(variable.shape, order="F"))
        return None

    def _piqp(
        self, c: Floats, b: Floats, h: Floats, lower: Floats, upper: Floats, options: dict
    ) -> tuple[Any, str]:
        import piqp

        solver = piqp.SparseSolver()
        for name, value in options.items():
            setattr(solver.settings, name, value)
        solver.setup(self._p, c, self._a, b, self._g, None, h, lower, upper)
        status = solver.solve()
        return np.array(solver.result.x) if status == piqp.PIQP_SOLVED else None, status.name

    def _clarabel(
        self, c: Floats, b: Floats, h: Floats, lower: Floats, upper: Floats, options: dict
    ) -> tuple[Any, str]:
        import clarabel

        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, "max_threads": 1, **options}.items():
            setattr(settings, name, value)
        identity, low, high = sparse.identity(len(c), format="csr"), np.isfinite(lower), np.isfinite(upper)
        matrix = sparse.vstack([self._a, self._g, -identity[low], identity[high]], format="csc")
        vector = np.concatenate([b, h, -lower[low], upper[high]])
        cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(len(vector) - len(b))]
        answer = clarabel.DefaultSolver(self._p, c, matrix, vector, cones, settings).solve()
        status = str(answer.status)
        return np.array(answer.x) if status in ("Solved", "AlmostSolved") else None, status
