"""`fit`: one curve, with named parameters and a result to publish."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.problems.model import copied
from .._curve.policy import Wish
from .._curve.solve import ENGINES
from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS
from .._intake.compiled import as_python, point_axes
from .._intake.data import prepare, probe_point, residual_scale, suit
from .._intake.parameters import read_parameters
from .._intake.signature import warn_if_x_is_not_first
from .._intake.units import tick_of
from .._intake.x_errors import read_x_errors, refuse_beside_x_errors
from .._link.ties import read_ties
from .._models.forms import usual_form
from .._scipy.results import warn_if_at_wall
from .._solve.options import check_counts, curve_settings, guess_for
from .._solve.problems import SCHEMES
from .._solve.status import Status
from .result import Estimate, FitResult
from .setup import Setup


def fit(
    f: Any,
    xdata: Any,
    ydata: ArrayLike,
    p0: Any = None,
    sigma: ArrayLike | None = None,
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
    f, xdata, ydata, sigma, absolute_sigma, method, nan_policy, engine, jac, search
        As for `curve_fit`.
    p0 : dict or sequence, optional
        The start, by name or by position. What is left out comes from the model's ``guess``, then
        its signature's defaults, then SciPy's start of 1; if that fits poorly, from a search.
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
    data = prepare(xdata, ydata, sigma, None, nan_policy, counts)
    if data.w is not None and not data.w.all():  # an infinite sigma leaves its point out
        data.keep = (data.w != 0) & (True if data.keep is None else data.keep)
    model = as_python(f, point_axes(data.x, data.y))
    parameters = read_parameters(f, p0, bounds, fixed, tick=tick_of(data.x_unit, data.y_unit))
    check.check_order(parameters.lower, parameters.upper)
    if (ties := read_ties(tied, parameters.names)) is not None:
        if callable(jac):
            raise ValueError("`tied` cannot be combined with a function for `jac`.")
        parameters = ties.holding(parameters)
    if sigma_x is not None:
        refuse_beside_x_errors(
            data.w is not None,
            counts=counts,
            is_complex=data.y.dtype.kind == "c",
            is_matrix=data.whitener is not None,
            jac=callable(jac),
        )
    guess = guess_for(f, data, parameters.lower, parameters.upper, counts)
    start, lower, upper = parameters.complete(
        parameters.start, parameters.lower, parameters.upper, guess
    )
    check.check_inside(check.starting_point(start, "p0"), lower, upper)
    check.one_of(engine, "engine", ENGINES)
    if method == "lm":
        check.check_unbounded(parameters.lower, parameters.upper)
    suited, jac = suit(model, jac, data, (start, lower, upper), parameters.units)
    data.x, data.y = copied(data.x), data.y.copy()  # the result outlives the caller's arrays
    if "f_scale" in options:
        options["f_scale"] = residual_scale(options["f_scale"], data.y_unit)
    setup = Setup(
        model=suited,
        data=data,
        lower=lower,
        upper=upper,
        method=method,
        options=dict(options),
        engine=engine if model is f else "python",
        jac=jac if callable(jac) else check.one_of(jac, "jac", (None, *SCHEMES)),
        absolute_sigma=bool(absolute_sigma),
        ties=ties,
        x_errors=None if sigma_x is None else read_x_errors(sigma_x, data, nan_policy),
    )
    if setup.x_errors is not None:
        orthogonal, rows = setup.posed(suited)
        orthogonal.check_is_pointwise(rows.x, probe_point(start, lower, upper))
    curve_settings(start.size, method, options)
    if options:
        raise TypeError(f"fit() got an unexpected keyword argument {next(iter(options))!r}")
    if counts:
        check_counts(data)
        setup = replace(setup, absolute_sigma=True)

    done = setup.run(start, wish=Wish.of(search, parameters.guessed, f))
    if done.points < np.count_nonzero(lower < upper):
        raise ValueError(
            f"`ydata` has {done.points} points, too few for {np.count_nonzero(lower < upper)} free "
            "parameters."
        )
    covariance = np.full((start.size, start.size), np.nan)
    status = done.status
    if status > 0:
        covariance, undetermined = done.solver.covariance(done.points, setup.absolute_sigma)
        status = Status.AT_WALL.value if done.solver.at_wall else status
        status = Status.UNDETERMINED.value if undetermined else status
        warn_if_at_wall(done.solver)
    warn_if_x_is_not_first(f, not 0 < status < Status.UNDETERMINED)
    values, unnamed = done.solver.x, parameters.guessed | (ties is not None and ties.is_tied)
    if ties is not None:
        (values,), (covariance,) = ties.filled(values[None], covariance[None])
        if warning := ties.outside(values, parameters.lower, parameters.upper):
            warnings.warn(warning, UserWarning, stacklevel=2)
        setup.lower, setup.upper = lower, upper = ties.released(lower, upper)
    if (form := usual_form(f, values[None], lower, upper, unnamed)) is not None:
        form = form if ties is None else ties.kept_by(form, values[None])
        (values,), (covariance,) = (
            form.of_values(values[None]),
            form.of_covariance(covariance[None]),
        )
    estimate = Estimate(values, covariance, done.cost, status, done.nfev)
    result = FitResult._of(setup, parameters.names, estimate, done.engine)
    result._searched, result._has_rival = done.searched, done.has_rival
    return result
