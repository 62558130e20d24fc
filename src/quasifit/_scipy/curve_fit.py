"""`curve_fit`, with SciPy's interface."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeWarning

from .._core.linalg.minpack import minpack_factors
from .._core.problems.functions import usual_start
from .._curve.attempt import Attempt
from .._curve.evaluators import with_plain_data
from .._curve.finish import Estimates, finish
from .._curve.solve import solve
from .._curve.task import ENGINES, Task, read_search
from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS, Vector
from .._intake.compiled import as_python, point_axes
from .._intake.containers import Values, read
from .._intake.data import Data, prepare, residual_scale, suit
from .._intake.deferred import in_memory
from .._intake.described import refuse_foreign
from .._intake.labels import by_label, count_values
from .._intake.parameters import read_parameters
from .._intake.predictors import is_several
from .._intake.signature import Signature, warn_if_x_is_not_first
from .._intake.units import tick_of
from .._models.asking import guess_for
from .._solve.options import check_counts, curve_settings
from .._solve.problems import SCHEMES
from .._solve.status import MESSAGES, MISSES_THE_DATA, Status
from .least_squares import mapper
from .leastsq import minpack_ending
from .results import Monitor

# A curve that leaves this share of what a constant leaves passes through the data, noise or not.
_ALL_BUT_EXACT = 1e-7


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
    search: bool | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *params)`` to `ydata`. It takes the place of `scipy.optimize.curve_fit`.

    Parameters
    ----------
    f : callable or scipy.LowLevelCallable
        The model, a NumPy function ``f(x, a, b, ...)``.
    xdata : array_like or object
        What `f` gets as x.
    ydata : array_like
        The measurements, real or complex, in any shape.
    p0 : array_like, optional
        A starting value for each parameter. Without it, or if it is all ones, a start is guessed or
        searched for.
    sigma : array_like, optional
        The errors of the points, or their covariance matrix.
    absolute_sigma : bool
        Whether `sigma` holds true standard deviations. If not, it gives only relative weights, and
        the size of the noise is estimated from the residuals.
    check_finite : bool, optional
        Whether NaN or infinity in the data is an error. By default it is, unless `nan_policy` is
        given.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is a number, or has one for each parameter.
    method : str, optional
        "auto", "trf", "dogbox" and "lm" all run one trust-region method. Other names, such as
        "r-sfbfgs", choose a published method from the manual.
    jac : callable or {"2-point", "3-point", "cs"}, optional
        ``jac(xdata, *params)`` returns the derivatives, with a column for each parameter. It is
        seldom needed. A name chooses a kind of finite differences.
    full_output : bool
        Whether to return ``infodict``, ``mesg`` and ``ier`` too.
    nan_policy : {None, "omit", "raise"}
        "omit" leaves out points with NaN. Masked points are always left out.
    engine : {"auto", "native", "python"}
        "auto" traces `f`: it records what `f` computes, and runs that as native code with exact
        derivatives. If it cannot, it calls `f` from Python. "native" raises a ValueError
        that says why instead. "python" always calls `f`.
    search : bool, optional
        Whether to search for the best minimum, rather than the nearest. By default it searches if
        a start is left out and the fit is poor, or if the fit from `p0` fails.
    **kwargs
        ``loss`` ("soft_l1", "huber", "cauchy" or "arctan") lessens the pull of residuals beyond
        ``f_scale``. ``estimator="poisson"`` maximizes the likelihood of counts. ``ftol``, ``xtol``
        and ``gtol`` are the tolerances on the cost, the step and the gradient, and ``max_nfev``
        limits the evaluations. ``method_options`` holds a published method's parameters. The other
        keywords of SciPy's `least_squares` and `leastsq` work too.

    Returns
    -------
    popt : ndarray, shape (n,)
        The best values of the parameters.
    pcov : ndarray, shape (n, n)
        Their covariance. The roots of its diagonal are the standard errors.
    infodict : dict
        With `full_output`: ``nfev``, the residuals ``fvec``, and the ``engine`` that ran.
    mesg : str
        With `full_output`: how the fit ended.
    ier : int
        With `full_output`: the same as a number; 1 to 4 is success.

    Raises
    ------
    ValueError
        If the data are invalid or the model is not finite at the start.
    RuntimeError
        If no minimum is found.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If the data do not determine some parameters, whose entries of `pcov` are then infinite; if
        the minimum lies against a region where `f` is not finite; or if a constant would fit
        better.

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> def decay(t, height, lifetime):
    ...     return height * np.exp(-t / lifetime)
    >>> t = np.linspace(0, 10, 50)
    >>> y = np.random.default_rng(0).normal(decay(t, 5, 2), 0.05)
    >>> popt, pcov = quasifit.curve_fit(decay, t, y)
    >>> popt.round(1)
    array([5., 2.])
    """
    if type(f) is not FunctionType:
        refuse_foreign(f, "curve_fit")
    counts = bool(kwargs) and kwargs.get("estimator") == "poisson"
    data = prepare(xdata, ydata, sigma, check_finite, nan_policy, counts)
    model = f if callable(f) else as_python(f, point_axes(data.x, data.y))
    search = search if search is None else read_search(search)
    start, lower, upper, start_units, missing = _parameters(f, data, p0, bounds, counts, search)
    if lower is not None:
        if method == "lm":
            check.check_unbounded(lower, upper)
        check.check_inside(start, lower, upper)
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    like_minpack = lower is None and method in (None, "auto", "lm")
    if "f_scale" in kwargs:
        kwargs["f_scale"] = residual_scale(kwargs["f_scale"], data.y_unit, data.is_weighted)
    settings = curve_settings(start.size, method, kwargs)
    if counts:
        check_counts(data)
    if engine not in ENGINES or model is not f:
        check.one_of(engine, "engine", ENGINES)
        engine = "python"
    if start_units or not data.is_plain:
        model, jac = suit(model, jac, data, (start, lower, upper), start_units)
    if like_minpack and data.points < start.size and data.y.size > 1:
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data "
            f"points={data.points}"
        )

    is_absolute = counts or bool(absolute_sigma)
    task = Task(f, model, data, start, lower, upper, settings, engine, search, missing, is_absolute)
    if data.whitener is not None or data.y.size == 1:
        task = with_plain_data(task)
    attempt = _solve_with_extras(task, jac, kwargs) if kwargs or jac is not None else solve(task)
    estimates, status = finish(task, attempt), attempt.status
    popt, pcov = estimates.params, estimates.covariance
    is_plain = estimates.status == status > 0
    warn_if_x_is_not_first(f, not is_plain)
    if not is_plain:
        pcov = _explain(task, attempt, estimates, like_minpack)
    if attempt.misses_the_data:
        warnings.warn(MISSES_THE_DATA, OptimizeWarning, stacklevel=2)
    if not full_output:
        return popt, pcov
    r = attempt.residuals()
    info: dict[str, Any] = {"nfev": attempt.nfev, "fvec": r, "engine": attempt.evaluator.engine}
    if callable(jac):
        info["njev"] = attempt.njev
    if like_minpack:
        info |= minpack_factors(attempt.jacobian(popt), r)
    return popt, pcov, info, *_ending(task, attempt, like_minpack)


def _ending(task: Task, attempt: Attempt, like_minpack: bool) -> tuple[str, int]:
    """(message, code), in the words of the solver that SciPy would have used."""
    if like_minpack:
        return minpack_ending(attempt.status, task.settings)
    return MESSAGES[attempt.status], attempt.status


def _parameters(
    f: Any, data: Data, p0: Any, bounds: Any, counts: bool, search: bool | None
) -> tuple[Vector, Vector | None, Vector | None, tuple[Any, ...], np.ndarray | None]:
    """(start, lower, upper, units, which had no start).
    As in SciPy, `p0` and not the signature says how many."""
    if bounds is NO_BOUNDS and (start := usual_start(p0)) is not None:
        return start, None, None, (), None
    if check.is_plain(p0) and (bounds is NO_BOUNDS or all(map(check.is_plain, _pair(bounds)))):
        start = check.starting_point(p0, "p0", flatten=True)
        lower, upper = check.limits(bounds, start.size, "p0")
        if start.item(-1) != 1 or search is False or (start != 1).any():
            return start, lower, upper, (), None
        if not hasattr(f, "guess"):
            return start, lower, upper, (), np.ones(start.size, bool)
    signature, names = Signature(f), None
    if p0 is None and bounds is NO_BOUNDS and not hasattr(f, "guess"):
        return np.ones(signature.count()), None, None, (), np.ones(signature.count(), bool)
    if p0 is None:
        names = signature.names(signature.count())
    elif not isinstance(p0, Mapping):
        is_flat = isinstance(p0, list | tuple) and not is_several(p0)
        names = signature.names(len(p0) if is_flat else count_values(p0))
        if not names:
            raise ValueError("`p0` must not be empty.")
        p0 = by_label(p0, names, "p0")
        if not (is_flat or isinstance(p0, Mapping)):
            values = read(p0, "p0")
            p0 = Values(in_memory(values.array).ravel(), values.unit)
    given = read_parameters(f, p0, bounds, names=names, tick=tick_of(data.x_unit, data.y_unit))
    check.check_order(given.lower, given.upper)
    given = given if search is False else given.with_ones_as_none()
    guess = guess_for(f, data, given.lower, given.upper, counts)
    wish = given.start if p0 is not None else np.full(len(given.names), np.nan)
    start, lower, upper = given.complete(wish, given.lower, given.upper, guess)
    lower, upper = check.limits((lower, upper), start.size, "p0")
    return check.starting_point(start, "p0"), lower, upper, given.units, given.missing


def _pair(bounds: Any) -> tuple[Any, Any]:
    return check.bound_pair(bounds) if isinstance(bounds, tuple | list | Bounds) else (None, None)


def _solve_with_extras(task: Task, jac: Any, options: dict[str, Any]) -> Attempt:
    """Solve with `jac` and the keywords that are no settings, such as a callback."""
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
        monitor = Monitor(callback, verbose, task.lower, task.upper, task.settings.method)
    with mapper(workers) as map_points:
        settings = task.settings.changed(workers=map_points)
        attempt = solve(replace(task, settings=settings, jac=jac, observer=monitor))
    if monitor is not None:
        monitor.finish(attempt.solver, MESSAGES[attempt.status])
    return attempt


def _explain(task: Task, attempt: Attempt, estimates: Estimates, like_minpack: bool) -> np.ndarray:
    """Raise or warn about anything but a plain success, and return the covariance that is left."""
    free, pcov, cause = np.not_equal(*task.limits()), estimates.covariance, None
    has_run_away = attempt.status == Status.RUNAWAY
    # A curve that passes through the data is of use, even if its parameters have no finite values.
    if has_run_away and (
        attempt.unexplained < _ALL_BUT_EXACT or not attempt.assessment().is_smooth
    ):
        cause = "parameters are running off to infinity, so this is no minimum"
    elif attempt.status <= 0:
        message = _ending(task, attempt, like_minpack)[0]
        raise RuntimeError(f"Optimal parameters not found: {message}")
    elif estimates.status == Status.UNDETERMINED and attempt.points <= free.sum():
        cause = f"{attempt.points} points leave no degree of freedom"
    elif estimates.status == Status.UNDETERMINED:
        names = np.array(Signature(task.f).names(len(pcov)))
        cause = f"the data do not determine {', '.join(names[np.isinf(pcov.diagonal())])}"
    if cause is not None:
        message = f"Covariance of the parameters could not be estimated: {cause}."
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    if attempt.solver.at_wall:
        warnings.warn(Status.AT_WALL.message, OptimizeWarning, stacklevel=3)
    # MINPACK gives no covariance beside an unused parameter. A fixed one's variance is still 0.
    if has_run_away or (cause and like_minpack and attempt.solver.has_unused_parameter):
        return np.where(np.outer(free, free), np.inf, 0.0)
    return pcov
