"""`least_squares` on the trace of its function: whether to try that, the solve, and its checks."""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.driver import Solver
from .._core.problems.functions import WithArguments, real_array
from .._core.problems.stored import StoredProblem
from .._core.problems.tape import TapeCurve
from .._intake.arguments import Vector
from .._solve.problems import Observer, run, traced_problem
from .._solve.settings import Settings
from .._trace import Subject, Survey, Untraceable, is_plainly_pure
from .._trace.checks import MISMATCH, holds_after_fit
from .._trace.residual_checks import Bounds, CheckedResiduals
from .._trace.residuals import Bound, trace_residuals
from .._trace.sandbox.tightening import tightened
from .results import Monitor

# With a Jacobian of fewer entries than these, a fit by calls is over before a trace would be.
_LEAST_ENTRIES = 10_000


class Outcome(NamedTuple):
    solver: Solver
    status: int
    real_residuals: Vector | None = None  # the real function's at the end, if it was traced

    @property
    def problem(self) -> StoredProblem:
        return self.solver.problem  # type: ignore[return-value]


def _in_view(fun: Callable[..., object]) -> Callable[..., object]:
    return Bound(fun.f, fun.args, fun.kwargs) if isinstance(fun, WithArguments) else fun


def may_gain(fun: Callable[..., object], m: int, n: int) -> bool:
    """Whether a trace is worth trying. It goes by sizes and code, so that the same fit always takes
    the same way."""
    if m * n >= _LEAST_ENTRIES:
        return True
    if "scipy.integrate" not in sys.modules:
        return False
    own = fun.f if isinstance(fun, WithArguments) else fun
    return not is_plainly_pure(own) and Survey(_in_view(fun)).calls_solver


def _report_and_compare(
    observer: Observer, traced: CheckedResiduals, values: Callable[[Vector], Vector], solver: Solver
) -> bool:
    """A callback may change the data or the weights, which the trace has copied."""
    stops = observer(solver)
    if not traced.reproduces(solver.x, values(solver.x)):
        raise Untraceable("something that the callback changes")
    return stops


def _descend(
    traced: CheckedResiduals,
    x0: Vector,
    bounds: Bounds,
    settings: Settings,
    observer: Observer | None,
) -> tuple[Solver, int]:
    """By exact derivatives; or if those fail or are wrong, by differences of the trace."""
    problem = traced_problem(traced.function, traced.first_jacobian(x0, bounds), settings)
    solver, status = run(problem, x0, *bounds, settings, observer)
    if solver.nit > 0 and status > 0:
        traced.known = solver.x, problem.jacobian()
    if not (solver.needs_differences(status) or traced.has_wrong_slopes(solver.x, bounds)):
        return solver, status
    problem = traced_problem(traced.function, traced.jacobian(x0), settings, by_differences=True)
    return run(problem, x0, *bounds, settings, observer)


def solve_traced(
    fun: Callable[..., object],
    x0: Vector,
    first: np.ndarray,
    bounds: Bounds,
    settings: Settings,
    observer: Monitor | None,
    is_forced: bool,
) -> Outcome:
    """`first` is the function's value at x0. Raises Untraceable, also for an untrue trace."""
    model, pattern = _in_view(fun), settings.jac_sparsity
    if first.dtype != float:
        raise Untraceable(f"values of dtype {first.dtype}")
    subject = Subject(model, x0, is_forced, may_skip_tracing=not is_forced)
    subject.is_plain = is_plainly_pure(model)
    longest_row = None if pattern is None else int(np.bincount(pattern.indices).max(initial=1))
    function = trace_residuals(subject, first.size, longest_row)
    traced = CheckedResiduals(function, x0)
    # An equation's tape has leeway for the error of the real solver, which may fail at the start.
    curve = function if isinstance(function, TapeCurve) and function.solves_equation else traced
    if not (curve.solves_equation or curve.reproduces(x0, first)):
        raise Untraceable(MISMATCH)

    def values(x: Vector) -> np.ndarray:
        return np.array(real_array(fun(x.copy()), "fun")).ravel()

    def tighter(x: Vector, factor: float) -> np.ndarray:
        return np.ravel(real_array(tightened(model, factor)(x.copy()), "fun"))

    watcher: Observer | None = observer
    if observer is not None and observer.callback is not None and curve is traced:
        watcher = partial(_report_and_compare, observer, traced, values)
    solver, status = _descend(traced, x0, bounds, settings, watcher)
    try:
        last = values(solver.x)
        holds = holds_after_fit(curve, values, tighter, solver, x0, bounds, last)
    except Exception:  # which a fit by calls will raise again, if it comes there
        holds = False
    if not holds:
        raise Untraceable(MISMATCH)
    return Outcome(solver, status, last)
