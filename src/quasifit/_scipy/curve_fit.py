"""`curve_fit`, with SciPy's interface."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS, Vector
from .._intake.compiled import as_python
from .._intake.data import prepare
from .._intake.parameters import Signature, feasible_start
from .._solve.curve import ENGINES, CurveFit
from .._solve.options import check_counts, curve_settings, guess_for
from .._solve.problems import SCHEMES
from .._solve.status import MESSAGES
from .least_squares import mapper
from .leastsq import minpack_ending, minpack_factors
from .results import Monitor


def curve_fit(
    f: Any,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = NO_BOUNDS,
    method: str | None = None,
    jac: str | Callable[..., ArrayLike] | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    engine: str = "auto",
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *params)`` to `ydata`, and return ``(popt, pcov)``.

    The arguments and results are those of `scipy.optimize.curve_fit`, except as below.

    Parameters
    ----------
    f : callable or scipy.LowLevelCallable
    ydata : array_like
        It may have any shape, and be complex or masked. Masked points are left out.
    p0 : array_like, optional
        A model of `quasifit.models` guesses its own.
    method : str, optional
        Any method of `least_squares`; "auto" by default.
    engine : {"auto", "native", "python"}
        "auto" traces `f` into native code with exact derivatives if it can, and checks the trace
        against `f`. "native" raises where it cannot. "python" always calls `f`.
    **kwargs
        Those of `least_squares` and of `leastsq`, whatever the method, and ``estimator`` as in
        `curve_fit_batch`.

    Raises
    ------
    ValueError
        If the data are invalid or the model is not finite at the start.
    RuntimeError
        If no minimum is found.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If the data do not determine some parameters, which it names. `pcov` is then infinite.
    """
    data = prepare(xdata, ydata, sigma, check_finite, nan_policy)
    model = as_python(f)
    if p0 is None:
        n = Signature(f).count()
        lower, upper = check.limits(bounds, n, "p0")
        low, high = (np.full(n, -np.inf), np.inf) if lower is None else (lower, upper)
        guess = guess_for(f, data, low, high, kwargs.get("estimator") == "poisson")
        start = feasible_start(low, high, np.nan if guess is None else guess())
    else:
        start = check.starting_point(p0, "p0", flatten=True)
        n = start.size
        lower, upper = check.limits(bounds, n, "p0")
    if lower is not None:
        if method == "lm":
            check.check_unbounded(lower, upper)
        check.check_inside(start, lower, upper)
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    like_minpack = lower is None and method in (None, "auto", "lm")
    if like_minpack and data.y.ndim and 1 < data.y.size < n:
        _check_enough_points(n, data.y.size * (1 + (data.y.dtype.kind == "c")))
    settings = curve_settings(n, method, kwargs)
    if settings.loss == "poisson":
        check_counts(data)
        absolute_sigma = True
    if engine not in ENGINES or model is not f:
        check.one_of(engine, "engine", ENGINES)
        engine = "python"

    fit = CurveFit(model, data, lower, upper, settings)
    if kwargs or jac is not None:
        _run_with_extras(fit, start, engine, jac, kwargs)
    else:
        fit.run(start, engine)
    if like_minpack and data.keep is not None:
        _check_enough_points(n, fit.points)
    if fit.status <= 0:
        message = minpack_ending(fit.status, settings)[0] if like_minpack else MESSAGES[fit.status]
        raise RuntimeError("Optimal parameters not found: " + message)

    popt = fit.solver.x
    pcov, undetermined = fit.solver.covariance(fit.points, bool(absolute_sigma))
    if undetermined:
        _give_up_covariance(f, pcov, fit.points, lower, upper)
    if not full_output:
        return popt, pcov
    r, J = fit.linearization()
    info: dict[str, Any] = {"nfev": fit.solver.problem.nfev, "fvec": r, "engine": fit.engine}
    if not like_minpack:
        return popt, pcov, info, MESSAGES[fit.status], fit.status
    return popt, pcov, info | minpack_factors(J, r), *minpack_ending(fit.status, settings)


def _check_enough_points(n: int, points: int) -> None:
    if points < n:
        raise TypeError(
            f"The number of func parameters={n} must not exceed the number of data points={points}"
        )


def _run_with_extras(
    fit: CurveFit, start: Vector, engine: str, jac: Any, options: dict[str, Any]
) -> None:
    if options.pop("col_deriv", False) and callable(by_columns := jac):
        jac = lambda *arguments: np.transpose(by_columns(*arguments))  # noqa: E731
    if not callable(jac) and check.one_of(jac, "jac", (None, *SCHEMES, "trace")) == "trace":
        jac = None
    callback = options.pop("callback", None)
    verbose = check.one_of(options.pop("verbose", 0), "verbose", (0, 1, 2))
    workers = options.pop("workers", None)
    if options.pop("kwargs", None):
        raise TypeError("curve_fit() passes no `kwargs` to `f`; use functools.partial.")
    if options:
        raise TypeError(f"curve_fit() got an unexpected keyword argument {next(iter(options))!r}")
    monitor = None
    if callback is not None or verbose:
        monitor = Monitor(callback, verbose, fit.lower, fit.upper, fit.settings.method)
    with mapper(workers) as fit.settings.workers:
        fit.run(start, engine, jac, monitor)
    if monitor is not None:
        monitor.finish(fit.solver, MESSAGES[fit.status])


def _give_up_covariance(
    f: Any, pcov: np.ndarray, points: int, lower: Vector | None, upper: Vector | None
) -> None:
    """As in SciPy, all of it becomes infinite; but a fixed parameter's variance is still 0."""
    free = np.ones(len(pcov), bool) if lower is None else lower != upper
    names = np.array(Signature(f).names(len(pcov)))
    cause = (
        f"{points} points leave no degree of freedom"
        if points <= free.sum()
        else f"the data do not determine {', '.join(names[np.isinf(pcov.diagonal())])}"
    )
    pcov[np.outer(free, free)] = np.inf
    warnings.warn(
        f"Covariance of the parameters could not be estimated: {cause}.",
        OptimizeWarning,
        stacklevel=3,
    )
