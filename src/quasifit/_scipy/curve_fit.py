"""`curve_fit`, with SciPy's interface."""

import copy
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeWarning

from .._core.linalg.minpack import minpack_factors
from .._curve.policy import AS_NEEDED, Wish
from .._curve.solve import ENGINES, CurveFit
from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS, Vector
from .._intake.compiled import as_python, point_axes
from .._intake.containers import Values, read
from .._intake.data import Data, prepare, residual_scale, suit
from .._intake.deferred import in_memory
from .._intake.labels import by_label, count_values
from .._intake.parameters import read_parameters
from .._intake.predictors import is_several
from .._intake.signature import Signature, warn_if_x_is_not_first
from .._intake.units import tick_of
from .._models.forms import usual_form
from .._solve.options import check_counts, curve_settings, guess_for
from .._solve.problems import SCHEMES
from .._solve.status import MESSAGES, MISSES_THE_DATA, Status
from .least_squares import mapper
from .leastsq import minpack_ending
from .results import Monitor, warn_if_at_wall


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
    """Fit ``f(xdata, *params)`` to `ydata`, and return ``(popt, pcov)``.

    The arguments and results are those of `scipy.optimize.curve_fit`, except as below.

    Parameters
    ----------
    f : callable or scipy.LowLevelCallable
    ydata : array_like
        It may have any shape, and be complex or masked. Masked points are left out.
    p0 : array_like, optional
        Without it, a start is searched for. A model of `quasifit.models` guesses its own.
    method : str, optional
        Any method of `least_squares`; "auto" by default.
    engine : {"auto", "native", "python"}
        "auto" traces `f` into native code with exact derivatives if it can, and checks the trace
        against `f`. "native" raises where it cannot. "python" always calls `f`.
    search : bool, optional
        Whether to search for the best minimum. By default that is done if the fit is poor and
        there is no `p0`, or if it fails, leaves a parameter without effect or is worse than a
        constant. True always searches, with `p0` as a hint.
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
        If the data do not determine some parameters, which it names and whose entries of `pcov`
        are infinite; if the minimum lies against a region where `f` is not finite; or if a
        constant would fit clearly better.
    """
    counts = bool(kwargs) and kwargs.get("estimator") == "poisson"
    data = prepare(xdata, ydata, sigma, check_finite, nan_policy, counts)
    model = f if callable(f) else as_python(f, point_axes(data.x, data.y))
    start, lower, upper, start_units, missing = _parameters(f, data, p0, bounds, counts)
    n = start.size
    if lower is not None:
        if method == "lm":
            check.check_unbounded(lower, upper)
        check.check_inside(start, lower, upper)
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    like_minpack = lower is None and method in (None, "auto", "lm")
    if like_minpack and data.y.ndim and 1 < data.y.size < n:
        _check_enough_points(n, data.y.size * (1 + (data.y.dtype.kind == "c")))
    if "f_scale" in kwargs:
        kwargs["f_scale"] = residual_scale(kwargs["f_scale"], data.y_unit)
    settings = curve_settings(n, method, kwargs)
    if settings.loss == "poisson":
        check_counts(data)
        absolute_sigma = True
    if engine not in ENGINES or model is not f:
        check.one_of(engine, "engine", ENGINES)
        engine = "python"

    if start_units or not data.is_plain:
        model, jac = suit(model, jac, data, (start, lower, upper), start_units)
    fit = CurveFit(model, data, lower, upper, settings)
    wish = AS_NEEDED if search is None and missing is None else Wish.of(search, missing, f)
    if kwargs or jac is not None:
        _run_with_extras(fit, start, engine, jac, kwargs, wish)
    else:
        fit.run(start, engine, None, None, wish)
    if like_minpack and data.keep is not None:
        _check_enough_points(n, fit.points)
    # A curve that passes through the data is of use, even if its parameters have no finite values.
    has_run_away = fit.status < 0 and fit.status == Status.RUNAWAY and fit.follows_the_data()
    if fit.status <= 0 and not has_run_away:
        warn_if_x_is_not_first(f, True)
        message = minpack_ending(fit.status, settings)[0] if like_minpack else MESSAGES[fit.status]
        raise RuntimeError("Optimal parameters not found: " + message)

    popt = fit.solver.x
    pcov, undetermined = fit.solver.covariance(fit.points, bool(absolute_sigma))
    warn_if_x_is_not_first(f, undetermined > 0 or has_run_away)
    if undetermined or has_run_away:
        _give_up_covariance(f, pcov, fit, like_minpack and fit.solver.is_singular)
    warn_if_at_wall(fit.solver)
    if not fit.is_clear and fit.misses_the_data():
        warnings.warn(MISSES_THE_DATA, OptimizeWarning, stacklevel=2)
    form = usual_form(f, popt, lower, upper, wish.missing) if getattr(f, "__dict__", None) else None
    if form is not None:
        popt, pcov = form.of_values(popt), form.of_covariance(pcov)
    if not full_output:
        return popt, pcov
    r, J = fit.linearization()
    J = J if form is None else form.of_slopes(J)
    info: dict[str, Any] = {"nfev": fit.nfev, "fvec": r, "engine": fit.engine}
    if callable(jac):
        info["njev"] = fit.njev
    if not like_minpack:
        return popt, pcov, info, MESSAGES[fit.status], fit.status
    return popt, pcov, info | minpack_factors(J, r), *minpack_ending(fit.status, settings)


def _is_plain(values: Any) -> bool:
    if type(values) is np.ndarray:
        return values.dtype.kind in "fiu"
    if type(values) is list or type(values) is tuple:
        return check.NUMBERS.issuperset(map(type, values))
    return type(values) in check.NUMBERS


def _parameters(
    f: Any, data: Data, p0: Any, bounds: Any, counts: bool
) -> tuple[Vector, Vector | None, Vector | None, tuple[Any, ...], np.ndarray | None]:
    """(start, lower, upper, units, which had no start).
    As in SciPy, `p0` and not the signature says how many."""
    if _is_plain(p0) and (bounds is NO_BOUNDS or all(map(_is_plain, _pair(bounds)))):
        start = check.starting_point(p0, "p0", flatten=True)
        lower, upper = check.limits(bounds, start.size, "p0")
        return start, lower, upper, (), None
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
    guess = guess_for(f, data, given.lower, given.upper, counts)
    wish = given.start if p0 is not None else np.full(len(given.names), np.nan)
    start, lower, upper = given.complete(wish, given.lower, given.upper, guess)
    lower, upper = check.limits((lower, upper), start.size, "p0")
    return check.starting_point(start, "p0"), lower, upper, given.units, given.guessed


def _pair(bounds: Any) -> tuple[Any, Any]:
    return check.bound_pair(bounds) if isinstance(bounds, tuple | list | Bounds) else (None, None)


def _check_enough_points(n: int, points: int) -> None:
    if points < n:
        raise TypeError(
            f"The number of func parameters={n} must not exceed the number of data points={points}"
        )


def _run_with_extras(
    fit: CurveFit, start: Vector, engine: str, jac: Any, options: dict[str, Any], wish: Wish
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
    fit.settings = copy.copy(fit.settings)
    with mapper(workers) as fit.settings.workers:
        fit.run(start, engine, jac, monitor, wish)
    if monitor is not None:
        monitor.finish(fit.solver, MESSAGES[fit.status])


def _give_up_covariance(f: Any, pcov: np.ndarray, fit: CurveFit, as_a_whole: bool) -> None:
    """MINPACK gives no part of a singular covariance. A fixed parameter's variance is still 0."""
    free = np.ones(len(pcov), bool) if fit.lower is None else fit.lower != fit.upper
    names = np.array(Signature(f).names(len(pcov)))
    if fit.status == Status.RUNAWAY:
        cause, as_a_whole = "parameters are running off to infinity, so this is no minimum", True
    elif fit.points <= free.sum():
        cause = f"{fit.points} points leave no degree of freedom"
    else:
        cause = f"the data do not determine {', '.join(names[np.isinf(pcov.diagonal())])}"
    if as_a_whole:
        pcov[np.outer(free, free)] = np.inf
    warnings.warn(
        f"Covariance of the parameters could not be estimated: {cause}.",
        OptimizeWarning,
        stacklevel=3,
    )
