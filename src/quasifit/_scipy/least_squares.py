"""`least_squares`, with SciPy's interface."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._core.driver import Solver, interior
from .._core.problems.functions import PythonFunction, WithArguments, first_values
from .._core.problems.sparse import SparseProblem
from .._core.problems.tape import TapeCurve
from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS, Vector
from .._intake.wrapper import Wrapper
from .._solve.problems import SCHEMES, Observer, check_start, make_problem, run, solve_traced
from .._solve.readings import active_mask, cost
from .._solve.settings import Settings
from .._solve.sparsity import find_missing_entry
from .._solve.status import MESSAGES
from .._trace import Untraceable, trace_residuals
from .._trace.checks import has_wrong_slopes, holds_after_fit
from .._trace.sandbox.tightening import tightened
from . import results


@contextmanager
def mapper(workers: Any) -> Iterator[Callable[..., Any] | None]:
    """SciPy's `workers` as a map-like callable: itself, or a pool of that many processes."""
    if workers is None or callable(workers):
        yield workers
    elif not isinstance(workers, Integral) or not (int(workers) >= 1 or workers == -1):
        raise ValueError(f"`workers` must be -1, an integer >= 1 or like `map`, not {workers!r}.")
    elif workers == 1:
        yield None
    else:
        from multiprocessing import Pool

        with Pool(os.cpu_count() if workers == -1 else int(workers)) as pool:
            yield pool.map


def least_squares(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    jac: str | Callable[..., Any] = "2-point",
    bounds: Any = NO_BOUNDS,
    method: str = "auto",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: ArrayLike | str | None = None,
    loss: str | Callable[..., ArrayLike] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: int | Callable[..., Any] | None = None,
    *,
    method_options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize ``0.5 * sum(loss(fun(x)**2))`` within bounds.

    The arguments and the result are those of `scipy.optimize.least_squares`, except as below.

    Parameters
    ----------
    jac : {"2-point", "3-point", "cs", "trace"} or callable
        "trace" differentiates `fun` exactly, or warns and takes differences if it cannot.
    bounds : pair of array_like, or scipy.optimize.Bounds
        Equal bounds fix a parameter.
    method : str
        "auto" is a trust-region method with a secant model for large residuals. "trf", "dogbox"
        and "lm" run it too, accepting and refusing what SciPy does under that name. Other names,
        such as "r-sfbfgs" or "nmgn", select published methods.
    ftol, xtol, gtol : float or None
        Tests on the Gauss-Newton step, free of units: its predicted decrease as a share of the
        cost, its size as a share of each parameter, and the cosine of its angle to the residuals.
    method_options : dict, optional
        The method's parameters. ``{"stop": "paper"}`` stops a published method as its paper does.

    Returns
    -------
    scipy.optimize.OptimizeResult
        SciPy's fields, with ``nit`` and ``method``. ``status`` is a value of `Status`; -3, a stall
        away from a minimum, and -9, a runaway, are failures that SciPy does not report.
    """
    x = check.starting_point(x0, "x0")
    settings = Settings(x.size, method, method_options, ftol, xtol, gtol, max_nfev)
    if min(settings.ftol, settings.xtol, settings.gtol) < check.EPS:
        check.check_some_tolerance(method, ftol=ftol, xtol=xtol, gtol=gtol)
    if not callable(jac):
        check.one_of(jac, "jac", (*SCHEMES, "trace"))
    if not (isinstance(loss, str) and loss == "linear"):
        settings.set_loss(loss, f_scale)
    if x_scale is not None or diff_step is not None:
        settings.set_scales(x_scale, diff_step)
    if tr_solver is not None or tr_options or jac_sparsity is not None:
        settings.set_large(tr_solver, tr_options, jac_sparsity)
    lower, upper = check.limits(check.in_unit_of_start(bounds, x0), x.size, "x0")
    if lower is not None:
        if method == "lm":
            check.check_unbounded(lower, upper)
        check.check_inside(x, lower, upper)
        x = x if method == "dogbox" else interior(x, lower, upper)
    if method == "lm" and callback is not None:
        warnings.warn(
            "Callback function specified, but not supported with `lm` method.", stacklevel=2
        )
        callback = None
    monitor = None
    if callback is not None or verbose != 0:
        check.one_of(verbose, "verbose", (0, 1, 2))
        monitor = results.Monitor(callback, verbose, lower, upper, method)
    check.function(fun, "fun")
    if kwargs or type(args) is not tuple or args:
        fun = WithArguments(fun, args, kwargs)
        jac = WithArguments(jac, args, kwargs) if callable(jac) else jac

    if workers is None:
        solver, status = _solve(fun, jac, x, lower, upper, settings, monitor)
    else:
        with mapper(workers) as settings.workers:
            solver, status = _solve(fun, jac, x, lower, upper, settings, monitor)

    check_start(solver, status)
    results.warn_of_doubts(solver, status)
    if jac_sparsity is not None:
        _warn_of_missing_entry(solver, lower, upper)
    result = _result(solver, status, lower, upper, settings)
    if method == "lm" and not callable(jac):
        result.njev = None
    if monitor is not None:
        monitor.finish(solver, result.message)
    return result


def _solve(
    fun: Callable[..., Any],
    jac: str | Callable[..., Any],
    x0: Vector,
    lower: Vector | None,
    upper: Vector | None,
    settings: Settings,
    observer: Observer | None,
) -> tuple[Solver, int]:
    first = first_values(fun(x0.copy()), "fun")
    if first.ndim > 1 or not first.size:
        raise ValueError(
            f"`fun` must return at most 1-d array_like, and not empty, but has shape {first.shape}."
        )
    if settings.method == "lm" and first.size < x0.size:
        raise ValueError(
            "Method 'lm' doesn't work when the number of residuals is less than the number of "
            "variables."
        )

    def solve(jacobian: str | Callable[..., Any]) -> tuple[Solver, int]:
        function = PythonFunction(fun, x0.size, first, "fun", settings.workers)
        problem = make_problem(function, jacobian, x0, settings)
        return run(problem, x0, lower, upper, settings, observer)

    if jac != "trace":
        return solve(jac)

    def values(x: Vector) -> Vector:
        return check.floats(fun(x.copy()), "fun")

    model = _Bound(fun) if isinstance(fun, WithArguments) else fun

    def tighter(x: Vector, factor: float) -> Vector:
        return check.floats(tightened(model, factor)(x.copy()), "fun")

    def holds(solver: Solver) -> bool:
        has_values = holds_after_fit(curve, values, tighter, solver, x0, (lower, upper))
        return has_values and not has_wrong_slopes(curve, solver.x, lower, upper)

    try:
        curve = TapeCurve(trace_residuals(model, x0, first.size), first.size).load()
        if not curve.reproduces(x0, values(x0)):
            raise Untraceable("something that gives other values when traced")
    except Untraceable as cause:
        message = f"jac='trace' is taking differences instead, because `fun` uses {cause}."
        warnings.warn(message, OptimizeWarning, stacklevel=3)
        return solve("2-point")
    return solve_traced(solve, curve.jacobian, holds) or solve("2-point")


class _Bound(Wrapper):
    """A function with its further arguments, in a form that a trace can look into."""

    def __init__(self, compiled: WithArguments) -> None:
        self.func, self.args, self.kwargs = compiled.f, compiled.args, compiled.kwargs

    def parts(self) -> tuple[Callable[..., Any]]:
        return (partial(self.func, *self.args, **self.kwargs),)

    def __call__(self, x: Vector) -> Any:
        return self.func(x, *self.args, **self.kwargs)


def _warn_of_missing_entry(solver: Solver, lower: Vector | None, upper: Vector | None) -> None:
    problem = solver.problem
    if not (isinstance(problem, SparseProblem) and problem.takes_differences):
        return
    entry = find_missing_entry(
        problem.function.test_values, solver.x, solver.residuals, problem.jacobian(), lower, upper
    )
    if entry is not None:
        warnings.warn(
            f"`jac_sparsity` misses entries: residual {entry[0]} depends on x[{entry[1]}]. "
            "The Jacobian is therefore wrong, and the result may not be a minimum.",
            OptimizeWarning,
            stacklevel=3,
        )


def _result(
    solver: Solver, status: int, lower: Vector | None, upper: Vector | None, settings: Settings
) -> OptimizeResult:
    problem = solver.problem
    x, r, g = solver.x, solver.residuals, solver.gradient
    optimality = results.optimality(solver, lower, upper, settings.method)
    if status > 0 and optimality < settings.gtol and not settings.paper_stop:
        status = 1  # SciPy's own gradient test holds as well, and it names that one first
    return results.Result(
        settings.method,
        x=x,
        cost=np.float64(cost(solver)),
        fun=r,
        jac=results.reported_jacobian(problem, r, settings.sparse_type),
        grad=g,
        optimality=np.float64(optimality),
        active_mask=np.zeros(x.size, int)
        if lower is None or upper is None
        else active_mask(x, g, lower, upper),
        nfev=problem.nfev,
        njev=problem.njev,
        nit=solver.nit,
        status=status,
        message=MESSAGES[status],
        success=status > 0,
    )
