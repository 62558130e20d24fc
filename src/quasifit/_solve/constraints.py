"""The rows of a fit's constraints: their values and slopes, and a nearby point that meets them."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core.differences.groups import group_columns
from .._core.differences.jacobian import Differences
from .._core.driver import interior
from .._core.problems.functions import PythonFunction, first_values
from .._core.problems.sparse import SparseProblem
from .._core.problems.stack import Block
from .._core.problems.stored import DenseProblem, StoredProblem
from .._intake.arguments import Vector
from .._intake.constraints import Constraint, Matrix
from .sparsity import read_pattern

Bounds = tuple[Vector, Vector]

# A row is met to the first share of its terms, and Newton's method goes on to the second.
_MET, _ROUNDING = 1e-9, 4e-15
_NEAR = 1e-3  # beyond this share, a step may be worse than the one before
_MOST_NEWTON_STEPS = 20
_RIDGE = 1e-13  # for rows that repeat one another


def linear_problem(A: Matrix, x: Vector, is_sparse: bool) -> StoredProblem:
    """The rows A x, which will first be asked for at x."""
    function = PythonFunction(A.__matmul__, len(x), A @ x, "A")
    if is_sparse:
        columns = sparse.csc_array(A)
        return SparseProblem(function, lambda _: columns, columns)
    whole = A if isinstance(A, np.ndarray) else A.toarray()
    return DenseProblem(function, lambda _: whole)


def _problem(constraint: Constraint, x: Vector, is_sparse: bool) -> StoredProblem:
    fun, jac, label = constraint.fun, constraint.jac, constraint.label
    if not callable(fun):
        return linear_problem(fun, x, is_sparse)
    first = first_values(fun(x.copy()), label)
    if not first.size:
        raise ValueError(f"The function of {label} returned no values.")
    function, shape = PythonFunction(fun, len(x), first, label), (first.size, len(x))
    if callable(jac):
        slopes = _checked(jac, shape, label)
        if is_sparse:
            return SparseProblem(function, slopes, slopes(x.copy()))
        return DenseProblem(function, slopes)
    if not is_sparse:
        return DenseProblem(function, Differences(jac))
    given = np.ones(shape, bool) if constraint.sparsity is None else constraint.sparsity
    pattern = read_pattern(given, *shape)  # type: ignore[arg-type]
    return SparseProblem(function, Differences(jac, None, group_columns(pattern)), pattern)


def _checked(
    jac: Callable[..., object], shape: tuple[int, int], label: str
) -> Callable[[Vector], Matrix]:
    def slopes(x: Vector) -> Matrix:
        given = jac(x)
        J: Matrix = given if sparse.issparse(given) else np.atleast_2d(np.asarray(given, float))
        if J.shape != shape:
            raise ValueError(f"The `jac` of {label} has shape {J.shape}, not {shape}.")
        return J

    return slopes


def row_norms(A: Matrix, scales: Vector) -> Vector:
    """Those of A with its columns multiplied by the scales."""
    return np.sqrt((A * A) @ (scales * scales))


def _shortest_solution(A: Matrix, reach: Vector, b: Vector) -> Vector:
    """The d with A d = b that is shortest in units of `reach`."""
    norms = row_norms(A, reach)
    norms[norms == 0] = np.inf
    if isinstance(A, np.ndarray):
        return reach * np.linalg.lstsq(A * reach / norms[:, None], b / norms, 1e-7)[0]
    B = sparse.diags_array(1 / norms) @ A @ sparse.diags_array(reach)
    gram = sparse.csc_array(B @ B.T + _RIDGE * sparse.eye_array(len(b)))
    return reach * (B.T @ splu(gram).solve(b / norms))


class ConstraintRows:
    """low <= values(x) <= high, for a fit that starts at x. Each constraint is a block."""

    def __init__(
        self, constraints: Sequence[Constraint], x: Vector, bounds: Bounds, is_sparse: bool
    ) -> None:
        self.constraints, self.bounds, self.is_sparse = constraints, bounds, is_sparse
        self.blocks, limits = [], []
        for own in constraints:
            columns = np.arange(len(x)) if own.columns is None else own.columns
            self.blocks.append(block := Block(_problem(own, x[columns], is_sparse), columns))
            limits.append(own.limits(block.m))
            block.limit(*limits[-1])
            block.confine(x, *bounds)
        self.low, self.high = map(np.concatenate, zip(*limits, strict=True))
        ends = np.cumsum([block.m for block in self.blocks]).tolist()
        self.slices = [slice(end - b.m, end) for b, end in zip(self.blocks, ends, strict=True)]
        self.values(x)  # which their functions have been called for

    def values(self, x: Vector) -> Vector:
        return np.concatenate([block.residuals(x) for block in self.blocks])

    def jacobian(self, x: Vector) -> Matrix:
        if self.is_sparse:
            parts = [(block.jacobian(x), block.columns) for block in self.blocks]
            spread = [
                sparse.csr_array((J.data, own[J.indices], J.indptr), (J.shape[0], len(x)))  # type: ignore[union-attr]
                for J, own in parts
            ]
            return sparse.vstack(spread, "csr")
        A = np.zeros((len(self.low), len(x)))
        for block, rows in zip(self.blocks, self.slices, strict=True):
            A[rows, block.columns] = block.jacobian(x)
        return A

    def weigh(self, weights: Vector, shifts: Vector) -> None:
        for block, rows in zip(self.blocks, self.slices, strict=True):
            block.weigh(weights[rows], shifts[rows])

    def nearest_allowed(self, values: Vector) -> Vector:
        return np.minimum(np.maximum(values, self.low), self.high)

    def project(
        self, x: Vector, reach: Vector, sizes: Vector, held: Vector | None = None
    ) -> tuple[Vector, np.ndarray]:
        """(a point near x, which rows it fails to meet), by Newton's method within the bounds.

        Distance is in units of `reach`, and rounding goes by parameters of these `sizes`. A row is
        put on its entry of `held`, unless that is NaN.
        """
        held = np.full(len(self.low), np.nan) if held is None else held.copy()
        A, best, least = self.jacobian(x), (x, np.ones(len(held), bool)), np.inf
        with suppress(ArithmeticError, ValueError, RuntimeError):  # a step may leave the domain
            for _ in range(_MOST_NEWTON_STEPS):
                values = self.values(x)
                allowed = self.nearest_allowed(values)
                held = np.where(np.isnan(held) & (allowed != values), allowed, held)
                rows = np.flatnonzero(~np.isnan(held))
                gaps = np.where(np.isnan(held), values - allowed, values - held)
                terms = abs(A) @ np.maximum(sizes, abs(x)) + abs(allowed)
                shares = abs(gaps) / np.where(gaps == 0, 1, terms)
                worst, is_far = shares.max(), least > _NEAR
                if not (worst < least or (is_far and worst < np.inf)):
                    break
                if (is_far or worst > least / 100) and worst > _MET:
                    A = self.jacobian(x)
                if worst < least:
                    best, least = (x, shares > _MET), worst
                if worst <= _ROUNDING or not rows.size:
                    break
                step = _shortest_solution(A[rows], reach, gaps[rows])
                x = interior(x - step, *self.bounds)
        return best

    def labels(self, flags: np.ndarray) -> tuple[str, ...]:
        """Those of the constraints that have a flagged row, with the rows if they have several."""
        found = []
        for constraint, rows in zip(self.constraints, self.slices, strict=True):
            if (own := np.flatnonzero(flags[rows])).size:
                listed = ", ".join(map(str, own[:5])) + ", ..." * (len(own) > 5)
                where = f"row{'s' * (len(own) > 1)} {listed} of " * (rows.stop - rows.start > 1)
                found.append(where + constraint.label)
        return tuple(found)
