"""A CVXPY quadratic program, compiled once for PIQP into matrices and a map from its parameters to their entries.

CVXPY's own path spends three times as long on each solve as the solver does, and compiles a quadratic objective
through a dense array that takes 78 GB for 1,000 households. So CVXPY compiles the linear part alone, and the
squares are added here as the diagonal that they are. This reads CVXPY's `ParamConeProg`, hence its pinned version.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from plant.arrays import Floats

# CVXPY's memory for a parametrised program goes with variables × parameters, and grows to gigabytes.
MAX_PARAMETRISED_ENTRIES = 1e6


class Squares(NamedTuple):
    """A term Σ weight × variable² of an objective."""

    term: cp.Expression
    variable: cp.Variable
    weight: Floats
    typical: float  # the size of the variable


class _Matrix:
    """Some rows of the constraints. Its pattern is fixed, and each entry is linear in (parameters, 1)."""

    def __init__(
        self, sign: float, first_row: int, shape: tuple[int, int], inputs: int, *terms: NDArray[Any]
    ) -> None:
        """`terms` are the factors, and for each its row, its column and the input that it multiplies."""
        factor, row, column, source = terms
        places, entry = np.unique(column * shape[0] + row - first_row, return_inverse=True)
        self._map = sparse.csr_array((sign * factor, (entry, source)), (len(places), inputs))
        self.varies = bool((source != inputs - 1).any())
        starts = np.searchsorted(places // max(shape[0], 1), np.arange(shape[1] + 1))
        self._pattern, self._shape = (places % max(shape[0], 1), starts), shape

    def at(self, inputs: Floats) -> sparse.csc_matrix:
        return sparse.csc_matrix((self._map @ inputs, *self._pattern), self._shape)


class CompiledQp:
    """Minimise ½ xᵀPx + cᵀx with Ax = b, Gx ≤ h and lower ≤ x ≤ upper. The parameters move all but P."""

    def __init__(self, problem: cp.Problem, squares: Sequence[Squares], scale: float) -> None:
        """The objective of `problem` is `scale` times a sum that holds each of `squares` once."""
        self.problem = problem
        self._solver: Any = None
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
        self._x = np.zeros(size)  # the last solution, and below it each variable's view of that
        self._views = [(v, self._x[at].reshape(v.shape, order="F")) for v, at in self._columns.items()]

        # The tensor maps (parameters, 1) to the matrix [A −b; −G h], flattened by columns.
        tensor = program.A.tocoo()
        column, row = np.divmod(tensor.row, rows)
        last = column == size
        entries, equality = (tensor.data, row, column, tensor.col), row < self._equalities
        self._a, self._g = (
            _Matrix(sign, first, (count, size), tensor.shape[1], *(each[~last & own] for each in entries))
            for sign, first, count, own in (
                (1.0, 0, self._equalities, equality),
                (-1.0, self._equalities, rows - self._equalities, ~equality),
            )
        )
        offsets = sparse.csr_array(
            (tensor.data[last], (row[last], tensor.col[last])), (rows, tensor.shape[1])
        )
        self._map = sparse.vstack([program.q[:size], program.lb_tensor, program.ub_tensor, offsets]).tocsr()
        edges = [0, size, 2 * size, 3 * size, 3 * size + self._equalities, None]
        self._parts = [slice(*pair) for pair in pairwise(edges)]
        self._weight, self._typical = np.zeros(size), np.ones(size)
        for _, variable, weight, typical in squares:
            at = self._columns[variable]
            self._weight[at] += scale * np.broadcast_to(weight, variable.shape).ravel("F")
            self._typical[at] = typical

    def solve(self, options: dict[str, Any], refined: bool = False) -> str | None:
        """With PIQP. Sets the variables' values and returns None, or else returns the solver's status."""
        import piqp

        inputs = self._inputs()
        c, lower, upper, minus_b, h = self._vectors(inputs)
        if self._solver is None:
            self._solver = piqp.SparseSolver()
            # Each update would undo and redo PIQP's scaling, and the rounding would carry over from plan to plan.
            for name, value in (options | {"preconditioner_iter": 0}).items():
                setattr(self._solver.settings, name, value)
            p = sparse.diags(2 * self._weight, format="csc")
            self._solver.setup(p, c, self._a.at(inputs), -minus_b, self._g.at(inputs), None, h, lower, upper)
        matrices = {name: own.at(inputs) for name, own in (("A", self._a), ("G", self._g)) if own.varies}
        self._solver.update(c=c, b=-minus_b, h_u=h, x_l=lower, x_u=upper, **matrices)
        self._solver.settings.iterative_refinement_always_enabled = refined
        if (status := self._solver.solve()) != piqp.PIQP_SOLVED:
            self._solver = None  # it may hold NaN by now
            # Refinement is slower, and finishes the few plans in a thousand that stall without it.
            return status.name if refined else self.solve(options, refined=True)
        self._store(self._solver.result.x)
        return None

    def solve_in_cvxpy(self, run: Callable[[cp.Problem], str | None]) -> str | None:
        """For the other solvers. A large program goes to `run` as its matrices, with no parameters."""
        if len(self._weight) * self._map.shape[1] <= MAX_PARAMETRISED_ENTRIES:
            return run(self.problem)
        inputs = self._inputs()
        (c, lower, upper, minus_b, h), at = self._vectors(inputs), np.flatnonzero(self._weight)
        x = cp.Variable(len(c), bounds=[lower, upper])
        cost = c @ x + (self._weight * self._typical**2)[at] @ cp.square(x[at] / self._typical[at])
        constraints = [self._a.at(inputs) @ x == -minus_b, self._g.at(inputs) @ x <= h]
        if not (refusal := run(cp.Problem(cp.Minimize(cost), constraints))):
            self._store(np.asarray(x.value))
        return refusal

    def _inputs(self) -> Floats:
        return np.concatenate([*(parameter.value.ravel("F") for parameter in self._parameters), [1.0]])

    def _vectors(self, inputs: Floats) -> list[Floats]:
        vectors = self._map @ inputs
        return [vectors[part] for part in self._parts]

    def _store(self, x: Floats) -> None:
        self._x[:] = x
        for variable, view in self._views:
            variable.save_value(view)
