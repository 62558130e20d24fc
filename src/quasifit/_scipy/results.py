"""SciPy's view of a solver: the fields of a result, callbacks, and `verbose`."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._core.driver import Solver
from .._core.problems.staged import StagedFunction
from .._intake.arguments import Vector, function
from .._solve.lagrangian import ConstrainedSolver, unmet_message
from .._solve.readings import active_mask, cost
from .._solve.status import Status

_UNLISTED = {"method": None, "engine": "python"}
# A traced Jacobian with more places than these, which would take 400 MB, stays sparse.
MOST_DENSE_PLACES = 50_000_000


class Result(OptimizeResult):
    """`method` and `engine` can be read as any field can, but are not listed among them: libraries
    such as lmfit copy every field over their own, and have a `method` of their own."""

    def __init__(self, unlisted: Mapping[str, object] | None = None, /, **fields: Any) -> None:
        super().__init__(**fields)
        object.__setattr__(self, "__dict__", dict(unlisted or {}))

    def _accuracy(self) -> tuple[float | None, np.ndarray | None]:
        """The relative error of `jac`, if it is known; and a mask of the fixed parameters."""
        return vars(self).get("_jacobian_error"), vars(self).get("_fixed")

    def __missing__(self, key: str) -> Any:
        if key not in _UNLISTED:
            raise KeyError(key)
        return vars(self).get(f"_{key}", _UNLISTED[key])

    def __contains__(self, key: object) -> bool:
        return key in _UNLISTED or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def warn_of_doubts(solver: Solver, status: int) -> None:
    """Say what a status of success leaves out."""
    if status <= 0:
        return
    if solver.at_wall:
        message = Status.AT_WALL.message
    elif not solver.has_any_effect:
        message = (
            "No parameter has any effect on the residuals near the start, so the result is the "
            "start. Check that the function uses its argument, or start elsewhere."
        )
    elif solver.strays:
        message = (
            f"{solver.strays} of the {solver.problem.n} parameters are running off to infinity, as "
            "the most distant points of a bundle do. The others have converged."
        )
    else:
        return
    warnings.warn(message, OptimizeWarning, stacklevel=3)


def add_constraints(result: Result, solver: ConstrainedSolver) -> None:
    """`grad` becomes that of the cost, while `optimality` stays that of the Lagrangian."""
    rows, x = solver.rows, solver.x
    values, is_active = rows.values(x), solver.is_active()
    result["grad"] = solver.data.jacobian(x).T @ solver.data.residuals(x)
    result["constr_violation"] = abs(values - rows.nearest_allowed(values)).max()
    result["active_constraints"] = [is_active[own] for own in rows.slices]
    if solver.unmet:
        result["message"] = unmet_message(solver.unmet)
    object.__setattr__(result, "_equalities", solver.equalities())


def optimality(solver: Solver, lower: Vector | None, upper: Vector | None, method: str) -> float:
    """The largest slope; with bounds, times the room downhill as in SciPy's `trf`, or over the
    variables with any room as in its `dogbox`."""
    if lower is None or upper is None:
        return solver.steepest
    x, g = solver.x, solver.gradient
    room = np.where(g > 0, x - lower, upper - x)
    room[active_mask(x, g, lower, upper) * g < 0] = 0
    with np.errstate(over="ignore"):
        return float(abs(g * np.where(np.isinf(room) | (method == "dogbox"), room > 0, room)).max())


def reported_jacobian(problem: Any, residuals: Vector, sparse_type: type | None) -> Any:
    """J, with rows weighted for a loss as SciPy weights them."""
    J = problem.jacobian()
    if problem.loss is not None:
        weights = problem.loss.weights(residuals)
        if isinstance(J, np.ndarray):
            J *= weights[:, None]
        else:
            scaling = sparse.diags_array(weights)
            J = (aslinearoperator(scaling) if isinstance(J, LinearOperator) else scaling) @ J
    if sparse_type is not None:
        return sparse_type(J)
    if problem.dense or isinstance(J, LinearOperator):
        return J
    is_huge = (
        isinstance(problem.function, StagedFunction) and math.prod(J.shape) > MOST_DENSE_PLACES
    )
    return sparse.csr_array(J) if is_huge else J.toarray()


def wrap_callback(callback: Callable[..., Any]) -> Callable[[OptimizeResult], bool]:
    """Either of SciPy's forms, as a function of the result so far that says whether to stop."""
    try:
        wants_result = set(inspect.signature(function(callback, "callback")).parameters) == {
            "intermediate_result"
        }
    except ValueError:  # a built-in, such as list.append
        wants_result = False

    def call(result: OptimizeResult) -> bool:
        try:
            callback(intermediate_result=result) if wants_result else callback(result.x)
        except StopIteration:
            return True
        return False

    return call


class Monitor:
    """Calls back and prints as the fit goes."""

    def __init__(
        self,
        callback: Callable[..., Any] | None,
        verbose: int,
        lower: Vector | None,
        upper: Vector | None,
        method: str,
    ) -> None:
        self.callback = None if callback is None else wrap_callback(callback)
        self.verbose = verbose
        self.limits = lower, upper, method
        self.initial_cost = self.last_cost = np.nan

    def __call__(self, solver: Solver) -> bool:
        now = cost(solver)
        if self.verbose == 2:
            self._print_row(solver, now)
        self.last_cost = now
        if solver.nit == 0:
            self.initial_cost = now
        if solver.nit == 0 or self.callback is None:
            return False
        return self.callback(
            OptimizeResult(
                x=solver.x, fun=solver.residuals, cost=now, nit=solver.nit, nfev=solver.problem.nfev
            )
        )

    def _print_row(self, solver: Solver, now: float) -> None:
        change = ["", ""]
        if solver.nit == 0:
            titles = (
                "Iteration",
                "Total nfev",
                "Cost",
                "Cost reduction",
                "Step norm",
                "Optimality",
            )
            print("".join(f"{title:^15}" for title in titles))
        else:
            change = [f"{self.last_cost - now:.2e}", f"{np.linalg.norm(solver.step):.2e}"]
        slope = f"{optimality(solver, *self.limits):.2e}"
        cells = (solver.nit, solver.problem.nfev, f"{now:.4e}", *change, slope)
        print("".join(f"{cell:^15}" for cell in cells))

    def finish(self, solver: Solver, message: str) -> None:
        if self.verbose:
            print(message)
            print(
                f"Function evaluations {solver.problem.nfev}, "
                f"initial cost {self.initial_cost:.4e}, "
                f"final cost {cost(solver):.4e}, "
                f"first-order optimality {optimality(solver, *self.limits):.2e}."
            )
