"""`fit`: one curve, with named parameters and a result to publish."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from .._core.problems.model import copied
from .._curve.attempt import Attempt
from .._curve.evaluators import with_plain_data
from .._curve.finish import finish
from .._curve.solve import solve
from .._curve.task import ENGINES, Task, read_search
from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS, Vector
from .._intake.compiled import as_python, point_axes
from .._intake.data import prepare, residual_scale, suit
from .._intake.noise import is_noise_model, refuse_beside_noise
from .._intake.parameters import read_parameters
from .._intake.signature import warn_if_x_is_not_first
from .._intake.units import tick_of
from .._intake.x_errors import read_x_errors, refuse_beside_x_errors
from .._link.ties import read_ties
from .._models.asking import guess_for
from .._solve.options import check_counts, fit_settings
from .._solve.problems import SCHEMES
from .._solve.status import Status
from .result import FitResult
from .setup import Setup


def _known_misfit(attempt: Attempt) -> Vector | None:
    """The solver's residuals, unless the real model's may differ, as for an equation."""
    tape = attempt.evaluator.tape
    is_checked = attempt.status > 0 and (tape is None or tape.graph.solutions is None)
    return attempt.residuals() if is_checked else None


def fit(
    f: Any,
    xdata: Any,
    ydata: ArrayLike,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = NO_BOUNDS,
    *,
    fixed: Any = None,
    method: str = "auto",
    nan_policy: str | None = None,
    engine: str = "auto",
    jac: Any = None,
    search: bool | None = None,
    tied: Mapping[str, Callable[..., Any]] | None = None,
    sigma_x: Any = None,
    **options: Any,
) -> FitResult:
    """Fit ``f(xdata, *params)`` to `ydata`.

    A fit that does not converge is returned, with ``success`` false and a report that says so.

    Parameters
    ----------
    f, xdata, ydata, absolute_sigma, method, nan_policy, engine, jac, search
        As for `curve_fit`.
    sigma : array_like or callable, optional
        The errors of the points, or their covariance matrix. A function gives them from the model's
        values: ``lambda mean: mean`` is noise in proportion to the signal.
    p0 : dict or sequence, optional
        The start, by name or by position. What is left out comes from the model's ``guess``, then
        its signature's defaults, then SciPy's start of 1; if that fits poorly, from a search.
        A start of all ones counts as none.
    bounds : dict or (lower, upper)
        A dict maps names to (lower, upper), where None is no bound.
    fixed : names, positions, a mask, or a dict of values
        Parameters to hold at `p0`, or at the dict's values.
    tied : dict, optional
        Maps a parameter's name to a function of others, which its arguments name, as in
        ``{"other": lambda centre: centre + 1.2}``.
    sigma_x : array_like, optional
        The errors of `xdata`, for orthogonal distance regression; 0 means exact. For several
        predictors it has an entry for each. It needs `sigma`.
    **options
        ``loss``, ``f_scale``, ``estimator``, ``ftol``, ``xtol``, ``gtol``, ``max_nfev``,
        ``x_scale``, ``diff_step`` and ``method_options``.

    Returns
    -------
    FitResult
    """
    counts = options.get("estimator") == "poisson"
    noise, sigma = (sigma, None) if is_noise_model(sigma) else (None, sigma)
    data = prepare(xdata, ydata, sigma, None, nan_policy, counts or noise is not None)
    if noise is not None:
        refuse_beside_noise(counts=counts, is_complex=data.is_complex, sigma_x=sigma_x is not None)
    if data.w is not None and not data.w.all():  # an infinite sigma leaves its point out
        data.keep = (data.w != 0) & (True if data.keep is None else data.keep)
    model = as_python(f, point_axes(data.x, data.y))
    parameters = read_parameters(f, p0, bounds, fixed, tick=tick_of(data.x_unit, data.y_unit))
    if bounds is not NO_BOUNDS:
        check.check_order(parameters.lower, parameters.upper)
    if (ties := read_ties(tied, parameters.names)) is not None:
        if callable(jac):
            raise ValueError("`tied` cannot be combined with a function for `jac`.")
        parameters = ties.holding(parameters)
    if sigma_x is not None:
        refuse_beside_x_errors(
            data.w is not None,
            counts=counts,
            is_complex=data.is_complex,
            is_matrix=data.whitener is not None,
            jac=callable(jac),
        )
    if (search := read_search(search)) is not False:
        parameters = parameters.with_ones_as_none()
    guess = guess_for(f, data, parameters.lower, parameters.upper, counts)
    start, lower, upper = parameters.complete(
        parameters.start, parameters.lower, parameters.upper, guess
    )
    check.starting_point(start, "p0")
    if is_bounded := bounds is not NO_BOUNDS or fixed is not None or ties is not None:
        check.check_inside(start, lower, upper)
    check.one_of(engine, "engine", ENGINES)
    if method == "lm":
        check.check_unbounded(parameters.lower, parameters.upper)
    suited, jac = suit(model, jac, data, (start, lower, upper), parameters.units)
    data.x, data.y = copied(data.x), data.y.copy()  # the result outlives the caller's arrays
    if "f_scale" in options:
        options["f_scale"] = residual_scale(options["f_scale"], data.y_unit)
    x_errors = None if sigma_x is None else read_x_errors(sigma_x, data, nan_policy)
    settings = fit_settings(start.size, method, unknown := dict(options))
    if unknown:
        raise TypeError(f"fit() got an unexpected keyword argument {next(iter(unknown))!r}")
    if counts:
        check_counts(data)
    free = np.count_nonzero(lower < upper) if is_bounded else start.size
    if ties is not None:
        lower, upper = ties.released(lower, upper)
    task = Task(
        f=f,
        model=suited,
        data=data,
        start=start,
        lower=lower if is_bounded else None,
        upper=upper if is_bounded else None,
        settings=settings,
        engine=engine if model is f else "python",
        search=search,
        missing=parameters.missing,
        absolute_sigma=settings.knows_noise(absolute_sigma),
        jac=jac if callable(jac) else check.one_of(jac, "jac", (None, *SCHEMES)),
        ties=ties,
        x_errors=x_errors,
        orders_mirrors=True,
        noise=noise,
    )
    if data.whitener is not None or data.y.size == 1:
        task = with_plain_data(task)
    if task.data.points < free:
        raise ValueError(
            f"`ydata` has {task.data.points} points, too few for {free} free parameters."
        )

    attempt = solve(task)
    if noise is not None:  # whose weights the result keeps
        task = replace(task, data=attempt.evaluator.task.data)
    estimates = finish(task, attempt)
    if attempt.status > 0 and attempt.solver.at_wall:
        warnings.warn(Status.AT_WALL.message, OptimizeWarning, stacklevel=2)
    warn_if_x_is_not_first(f, not 0 < estimates.status < Status.UNDETERMINED)
    if ties and (warning := ties.outside(estimates.params, parameters.lower, parameters.upper)):
        warnings.warn(warning, UserWarning, stacklevel=2)
    result = FitResult._of(
        Setup(task, options),
        parameters.names,
        estimates,
        attempt.evaluator.engine,
        attempt.distances if x_errors is not None else _known_misfit(attempt),
    )
    result._searched, result._has_rival = attempt.searched, attempt.has_rival
    if attempt.mirror is not None:
        result._mirror = tuple(
            np.where(attempt.mirror == attempt.x, estimates.params, attempt.mirror).tolist()
        )
    return result
