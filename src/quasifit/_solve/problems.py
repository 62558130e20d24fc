"""Solving for a Python residual function: picks the problem that suits its Jacobian."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from .._core.differences.groups import group_columns
from .._core.differences.jacobian import Differences
from .._core.differences.slopes import wrong_column
from .._core.driver import Solver
from .._core.problems.functions import Function, PythonFunction
from .._core.problems.sparse import OperatorProblem, SparseProblem
from .._core.problems.stored import DenseProblem, StoredProblem
from .._intake.arguments import Vector, level_of_user
from .lagrangian import ConstrainedSolver, undefined_message
from .settings import Settings
from .sparsity import read_pattern
from .status import MESSAGES, Status

SCHEMES = ("2-point", "3-point", "cs")
Observer = Callable[[Solver], bool]

# With more unknowns than this, a dense J that is wide, or given with tr_solver="lsmr", is used
# through products, since J'J would dwarf it.
_MOST_FOR_NORMAL_EQUATIONS = 2000
# A traced J is taken as dense if J'J then takes only so many products, or if it has this share of
# all entries.
_SMALL_GRAM_WORK, _DENSE_SHARE = 2e7, 0.25


def _row_format(given: Any) -> type:
    return sparse.csr_matrix if isinstance(given, sparse.spmatrix) else sparse.csr_array


def _refuse_large(settings: Settings, what: str) -> None:
    if settings.method == "lm":
        raise ValueError(f"method='lm' works only with dense Jacobian matrices, not with {what}.")
    if settings.tr_solver == "exact":
        raise ValueError(
            f"tr_solver='exact' works only with dense Jacobian matrices, not with {what}."
        )


def _wants_products(settings: Settings, m: int, n: int) -> bool:
    return n > _MOST_FOR_NORMAL_EQUATIONS and (
        settings.tr_solver == "lsmr"
        or (settings.tr_solver is None and settings.is_default and 2 * m < n)
    )


def make_problem(
    function: PythonFunction, jac: str | Callable[..., Any], x0: Vector, settings: Settings
) -> StoredProblem:
    m, n = function.m, function.n
    loss = settings.make_loss(m)
    if isinstance(jac, str):
        if (pattern := settings.jac_sparsity) is None:
            if not _wants_products(settings, m, n):
                return DenseProblem(function, Differences(jac, settings.diff_step), None, loss)
            pattern = read_pattern(np.ones((m, n), bool), m, n)
        differences = Differences(jac, settings.diff_step, group_columns(pattern))
        return SparseProblem(function, differences, pattern, loss)

    first = jac(x0.copy())
    if first is None:
        raise ValueError("`jac` must return the Jacobian, but returned None.")
    if type(first) is not np.ndarray:
        if isinstance(first, LinearOperator):
            _refuse_large(settings, "a LinearOperator")
            if settings.refuses_operator:
                raise ValueError("x_scale='jac' can't be used when `jac` returns LinearOperator.")
            return OperatorProblem(function, jac, first, loss)
        if sparse.issparse(first):
            _refuse_large(settings, "a sparse matrix")
            settings.sparse_type = _row_format(first)
            return SparseProblem(function, jac, first, loss)
    if _wants_products(settings, m, n):
        return SparseProblem(function, jac, np.atleast_2d(first), loss)
    return DenseProblem(function, jac, first, loss)


def _suits_dense_solver(J: sparse.csc_array, settings: Settings) -> bool:
    (m, n), is_asked = J.shape, not settings.is_default or settings.tr_solver == "exact"
    if settings.jac_sparsity is not None or _wants_products(settings, m, n):
        return False
    return is_asked or m * n * n <= _SMALL_GRAM_WORK or J.nnz >= _DENSE_SHARE * m * n


def traced_problem(
    function: Function,
    first: np.ndarray | sparse.csc_array,
    settings: Settings,
    by_differences: bool = False,
) -> StoredProblem:
    """For a traced function, whose Jacobian at the start is `first`."""
    loss = settings.make_loss(function.m)
    if isinstance(first, np.ndarray) or _suits_dense_solver(first, settings):
        if by_differences:
            return DenseProblem(function, Differences(), None, loss)
        return DenseProblem(function, None, first, loss)
    differences = Differences("2-point", None, group_columns(first)) if by_differences else None
    return SparseProblem(function, differences, first, loss)


def accept_pattern(settings: Settings, m: int, n: int) -> None:
    """Put the settings' `jac_sparsity` in compressed columns, and have J reported in its class."""
    _refuse_large(settings, "`jac_sparsity`")
    settings.sparse_type = _row_format(settings.jac_sparsity)
    settings.jac_sparsity = read_pattern(settings.jac_sparsity, m, n)


def run(
    problem: StoredProblem,
    x0: Vector,
    lower: Vector | None,
    upper: Vector | None,
    settings: Settings,
    observer: Observer | None = None,
) -> tuple[Solver, int]:
    problem.count_differences = settings.count_differences
    if not settings.constraints:
        solver = settings.solver(problem, observer)
    elif isinstance(problem, OperatorProblem):
        raise ValueError("`constraints` cannot be combined with a `jac` that is a LinearOperator.")
    else:
        solver = ConstrainedSolver(problem, settings.constraints, settings, observer).as_solver()
    return solver, solver.run(x0, lower, upper)


def start_fault(
    solver: Solver, status: int, place: Callable[[int], str] | None = None
) -> str | None:
    """Why a fit could not start, if it could not. `place` describes a residual by its number."""
    if status == Status.BAD_START:
        faulty = np.flatnonzero(~np.isfinite(r := solver.residuals))
        if not faulty.size:
            if isinstance(solver, ConstrainedSolver) and solver.unmet:
                return undefined_message(solver.unmet)
            return "The cost is not finite in the initial point, though the residuals are."
        first = f"index {faulty[0]}" if place is None else place(int(faulty[0]))
        return (
            f"Residuals are not finite in the initial point: {faulty.size} of {r.size} are NaN or "
            f"infinite, the first at {first}."
        )
    if status == Status.BAD_JACOBIAN and solver.nit == 0:
        return f"In the initial point: {MESSAGES[Status.BAD_JACOBIAN]}"
    return None


def check_start(solver: Solver, status: int) -> None:
    if status < 0 and (fault := start_fault(solver, status)):
        raise ValueError(fault)


def is_refuted(
    name: str,
    J: np.ndarray,
    function: Function,
    solver: Solver,
    lower: Vector | None = None,
    upper: Vector | None = None,
) -> bool:
    """Whether the user's Jacobian is wrong at the solution. If so, it warns."""
    with np.errstate(all="ignore"):
        column = wrong_column(function, solver.x, J, lower, upper, solver.residuals)
    if column is not None:
        warnings.warn(
            f"`{name}` is wrong in column {column}, counting from 0: it is not the "
            "function's slope. The fit was repeated with differences.",
            OptimizeWarning,
            stacklevel=level_of_user(),
        )
    return column is not None
