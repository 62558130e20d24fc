"""`least_squares`, with SciPy's interface."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._core.driver import interior
from .._core.problems.functions import PythonFunction, WithArguments, finite, first_values
from .._core.problems.sparse import SparseProblem
from .._curve.evaluators import cannot_trace
from .._curve.task import ENGINES
from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS, Vector
from .._intake.constraints import read_constraints
from .._solve.lagrangian import ConstrainedSolver
from .._solve.problems import SCHEMES, accept_pattern, check_start, make_problem, run
from .._solve.readings import active_mask, cost
from .._solve.settings import Settings
from .._solve.sparsity import entry_outside, find_missing_entry
from .._solve.status import MESSAGES
from .._trace import Untraceable
from . import results
from .traced import Outcome, may_gain, solve_traced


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
    engine: str = "auto",
    constraints: object = (),
) -> OptimizeResult:
    """Minimize ``0.5 * sum(loss(fun(x)**2))``, in place of `scipy.optimize.least_squares`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the vector of m residuals.
    x0 : array_like, shape (n,)
        The start.
    jac : {"2-point", "3-point", "cs", "trace"} or callable
        How to get the derivatives. By default a large problem is traced, which gives exact ones,
        and a small one takes forward differences. "trace" asks for a trace at any size. A callable
        returns the m-by-n Jacobian as an array, a sparse matrix or a LinearOperator.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is a number, or has one for each unknown. Equal bounds fix an unknown.
    method : str
        "auto", "trf", "dogbox" and "lm" all run one trust-region method. Other names, such as
        "r-sfbfgs", choose a published method from the manual.
    ftol, xtol, gtol : float or None
        A fit has converged when the next step would lower the cost by well under `ftol` of it, or
        move each parameter by under `xtol` of its size, or when the cosine between the residuals
        and the Jacobian's columns is under `gtol`. None turns a test off.
    x_scale : array_like or "jac", optional
        The typical size of each unknown. By default it is taken from the Jacobian.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        All but "linear" lessen the pull of outliers. A callable takes the squared residuals, and
        returns the loss and its first two derivatives in an array of shape (3, m).
    f_scale : float
        The size of residual beyond which that loss takes effect; about that of the noise.
    diff_step : array_like, optional
        Relative steps for differences. By default they adapt to the function's noise.
    tr_solver : {None, "exact", "lsmr"}
        SciPy's choice of linear solver, which here is automatic. "lsmr" only makes a dense Jacobian
        of over 2,000 columns count as sparse.
    tr_options : dict, optional
        ``atol``, ``btol`` and ``maxiter`` for conjugate gradients.
    jac_sparsity : array_like or sparse matrix, optional
        Which entries of the Jacobian may be nonzero. A function that traces does not need it.
    max_nfev : int, optional
        The most evaluations of `fun`, not counting those for derivatives.
    verbose : {0, 1, 2}
        1 prints a summary, and 2 also a line for each iteration.
    args : tuple
        Further arguments for `fun` and `jac`.
    kwargs : dict, optional
        Further keywords for them.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` follows each iteration, and may raise
        StopIteration.
    workers : int or callable, optional
        A number of processes, or a function like `map`, to compute differences in parallel.
    method_options : dict, optional
        Parameters of a published method.
    engine : {"auto", "native", "python"}
        "auto" traces `fun` if the problem is large enough to gain: it records what `fun` computes,
        and solves with that as native code. It calls `fun` from Python if that cannot be traced or
        keeps a record of its calls, or if you give another `jac`, a `diff_step` or `workers`.
        "native" traces, or raises a ValueError that says why it cannot. "python" never traces.
    constraints : LinearConstraint, NonlinearConstraint, or a sequence of them
        SciPy's classes, for equalities or inequalities in x. They need no weights, and `x0` need
        not meet them. Trial points may break them, so ``keep_feasible`` is refused.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` is the solution, and ``cost``, ``fun``, ``jac``, ``grad``, ``optimality`` and
        ``active_mask`` describe it. ``success``, ``message`` and ``status``, a value of `Status`,
        say how the fit ended. ``nfev``, ``njev``, ``nit``, ``method`` and ``engine`` say what ran.
        With constraints there are also ``constr_violation`` and ``active_constraints``.

    Examples
    --------
    >>> import quasifit
    >>> def valley(x):
    ...     return [10 * (x[1] - x[0] ** 2), 1 - x[0]]
    >>> result = quasifit.least_squares(valley, [-1.2, 1])
    >>> result.success, result.x.round(6)
    (True, array([1., 1.]))
    """
    x = check.starting_point(x0, "x0")
    settings = Settings(x.size, method, method_options, ftol, xtol, gtol, max_nfev)
    if min(settings.ftol, settings.xtol, settings.gtol) < check.EPS:
        check.check_some_tolerance(method, ftol=ftol, xtol=xtol, gtol=gtol)
    if not callable(jac):
        check.one_of(jac, "jac", (*SCHEMES, "trace"))
    if engine != "auto" or jac != "2-point" or diff_step is not None or workers is not None:
        engine = _engine_for(engine, jac, diff_step, workers)
    if not (isinstance(loss, str) and loss == "linear"):
        settings.set_loss(loss, f_scale)
    if x_scale is not None or diff_step is not None:
        settings.set_scales(x_scale, diff_step)
    if tr_solver is not None or tr_options or jac_sparsity is not None:
        settings.set_large(tr_solver, tr_options, jac_sparsity)
    lower, upper = check.limits(check.in_unit_of_start(bounds, x0), x.size, "x0")
    if type(constraints) is not tuple or constraints:
        settings.constraints = read_constraints(constraints, x.size)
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
        outcome = _solve(fun, jac, x, lower, upper, settings, monitor, engine)
    else:
        with mapper(workers) as settings.workers:
            outcome = _solve(fun, jac, x, lower, upper, settings, monitor, engine)

    solver, status, _ = outcome
    check_start(solver, status)
    results.warn_of_doubts(solver, status)
    if jac_sparsity is not None:
        _warn_of_missing_entry(outcome, settings, lower, upper)
    result = _result(outcome, lower, upper, settings)
    if isinstance(solver, ConstrainedSolver):
        results.add_constraints(result, solver)
    if method == "lm" and not callable(jac):
        result.njev = None
    if monitor is not None:
        monitor.finish(solver, result.message)
    return result


def _engine_for(engine: str, jac: object, diff_step: object, workers: object) -> str:
    """`engine`, or "python" if the other arguments say how to differentiate."""
    check.one_of(engine, "engine", ENGINES)
    if jac == "trace":
        if engine == "python":
            raise ValueError("jac='trace' cannot be combined with engine='python'.")
        return engine
    given = {
        "jac": jac != "2-point",
        "diff_step": diff_step is not None,
        "workers": workers is not None,
    }
    if engine == "native" and any(given.values()):
        name = next(name for name, is_given in given.items() if is_given)
        raise ValueError(f"engine='native' differentiates `fun` itself, so it takes no `{name}`.")
    return "python" if any(given.values()) else engine


def _solve(
    fun: Callable[..., Any],
    jac: str | Callable[..., Any],
    x0: Vector,
    lower: Vector | None,
    upper: Vector | None,
    settings: Settings,
    observer: results.Monitor | None,
    engine: str,
) -> Outcome:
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
    if settings.jac_sparsity is not None and not callable(jac):
        accept_pattern(settings, first.size, x0.size)
        # An empty column is how some users of SciPy keep a parameter at its start.
        if (is_held := np.diff(settings.jac_sparsity.indptr) == 0).any():
            lower = np.where(is_held, x0, -np.inf if lower is None else lower)
            upper = np.where(is_held, x0, np.inf if upper is None else upper)

    is_forced = engine == "native" or jac == "trace"
    if (is_forced or (engine == "auto" and may_gain(fun, first.size, x0.size))) and finite(first):
        try:
            return solve_traced(fun, x0, first, (lower, upper), settings, observer, is_forced)
        except Untraceable as cause:
            if engine == "native":
                raise cannot_trace(cause, "`fun`") from None
            if is_forced:
                message = f"jac='trace' is taking differences instead, because `fun` uses {cause}."
                warnings.warn(message, OptimizeWarning, stacklevel=3)
        if observer is not None:  # whose callback may have changed the function
            first = first_values(fun(x0.copy()), "fun")
    function = PythonFunction(fun, x0.size, first, "fun", settings.workers)
    problem = make_problem(function, "2-point" if jac == "trace" else jac, x0, settings)
    return Outcome._make((*run(problem, x0, lower, upper, settings, observer), None))


def _warn_of_missing_entry(
    outcome: Outcome, settings: Settings, lower: Vector | None, upper: Vector | None
) -> None:
    solver, problem = outcome.solver, outcome.problem
    if outcome.real_residuals is not None:
        entry = entry_outside(problem.jacobian(), settings.jac_sparsity)
        effect = "The fit has used the whole Jacobian, which it found by tracing `fun`."
        if entry is not None and not np.diff(settings.jac_sparsity.indptr)[entry[1]]:
            effect = "Its column is empty, so it has been kept at its start."
    elif isinstance(problem, SparseProblem) and problem.takes_differences:
        values, J = problem.function.test_values, problem.jacobian()
        entry = find_missing_entry(values, solver.x, solver.residuals, J, lower, upper)
        effect = "The Jacobian is therefore wrong, and the result may not be a minimum."
    else:
        return
    if entry is not None:
        warnings.warn(
            f"`jac_sparsity` misses entries: residual {entry[0]} depends on x[{entry[1]}]. "
            + effect,
            OptimizeWarning,
            stacklevel=3,
        )


def _result(
    outcome: Outcome, lower: Vector | None, upper: Vector | None, settings: Settings
) -> OptimizeResult:
    solver, status, real = outcome
    problem, x, g = outcome.problem, solver.x, solver.gradient
    r = solver.residuals if real is None else real
    optimality = results.optimality(solver, lower, upper, settings.method)
    if status > 0 and optimality < settings.gtol and not settings.paper_stop:
        status = 1  # SciPy's own gradient test holds as well, and it names that one first
    return results.Result(
        {
            "_method": settings.method,
            "_engine": "python" if real is None else "native",
            "_jacobian_error": problem.jacobian_error,
            "_fixed": None if lower is None else lower == upper,
        },
        x=x,
        cost=np.float64(cost(solver) if real is None or problem.loss else r @ r / 2),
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
