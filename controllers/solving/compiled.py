"""A CVXPY quadratic program, compiled once into matrices and an affine map from its parameters to its vectors.

CVXPY's own path spends three times as long on each solve as the solver does, and compiles a quadratic objective
through a dense array that takes 78 GB for 1,000 households. So CVXPY compiles the linear part alone, and the
squares are added here as the diagonal that they are. This reads CVXPY's `ParamConeProg`, hence its pinned version.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.solving.qp import Qp, new_solvers
from plant.arrays import Floats


class Squares(NamedTuple):
    """A term Σ weight × variable² of an objective."""

    term: cp.Expression
    variable: cp.Variable
    weight: Floats
    typical: float  # the size of the variable


class CompiledQp:
    """No parameter may multiply a variable in a row, so that the matrices never change."""

    def __init__(self, problem: cp.Problem, squares: Sequence[Squares], scale: float) -> None:
        """The objective of `problem` is `scale` times a sum that holds each of `squares` once."""
        linear = problem.objective.tree_copy({id(item.term): cp.Constant(0) for item in squares})
        # SciPy's is the one target that is always there, keeps bounds as bounds and knows no squares.
        data, _, _ = cp.Problem(linear, problem.constraints).get_problem_data(
            cp.SCIPY, enforce_dpp=True, canon_backend="COO"
        )
        program = data[cp.settings.PARAM_PROB]
        size, rows, self._equalities = program.x.size, program.constr_size, program.cone_dims.zero
        self._parameters: list[Any] = sorted(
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
        edges = [0, size, 2 * size, 3 * size, 3 * size + self._equalities, None]
        self._parts = [slice(*pair) for pair in pairwise(edges)]
        diagonal, self._typical = np.zeros(size), np.ones(size)
        for _, variable, weight, typical in squares:
            self._typical[self._columns[variable]] = typical
            diagonal[self._columns[variable]] += (
                2 * scale * np.broadcast_to(weight, variable.shape).ravel("F")
            )
        self._p = sparse.csc_matrix(sparse.diags(diagonal))
        self._fixed_c, self._solvers = self._map[:size, [-1]].toarray().ravel(), new_solvers()

    def solve(self, solver: str, options: dict[str, Any]) -> str | None:
        """Sets the variables' values and returns None, or else returns the solver's status."""
        values = np.concatenate([*(parameter.value.ravel("F") for parameter in self._parameters), [1.0]])
        vectors = self._map @ values
        c, lower, upper, b, h = (vectors[part] for part in self._parts)
        qp = Qp(self._p, c, self._a, -b, self._g, h, lower, upper, self._typical, self._fixed_c)
        x, status = self._solvers[solver](qp, options)
        if x is None:
            return status
        for variable, columns in self._columns.items():
            variable.save_value(x[columns].reshape(variable.shape, order="F"))
        return None
