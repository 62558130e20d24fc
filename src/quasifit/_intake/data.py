"""The data of one curve, made ready to fit."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from .._core.problems.functions import finite, is_usual_data
from .._core.problems.model import copied
from . import units
from .arguments import Vector, index_text, level_of_user
from .containers import CONTAINS_NAN, Values, errors_in, loaded, read
from .correlations import correlation_of
from .forms import choose_form
from .noise import is_noise_model
from .predictors import Predictors, read_predictors
from .quantities import Found, scipy_keeps_unit, with_units
from .titles import title_of, titles_of

_NO_POINTS = "`ydata` has no points left once those that are NaN or masked are out."


class Data:
    """x and y, with weights `w` = 1 / sigma or the Cholesky factor `whitener` of a 2-D sigma.

    `keep` marks the points of a masked y that count. The model still sees all of x, so that one
    which needs its whole grid keeps it.
    """

    x_unit: units.Unit = None
    y_unit: units.Unit = None
    x_titles: tuple[str, ...] = ()  # for plots, of each predictor
    y_title = ""
    kept: np.ndarray | None = None  # of the points that were given, if some have been removed
    # Until `suit` has shown them to the model:
    predictors: Predictors | None = None
    suspects: np.ndarray | None = None
    nan_policy: str | None = None
    keeps_x_unit = False

    def __init__(self, x: Any, y: np.ndarray) -> None:
        self.x, self.y, self.is_complex = x, y, y.dtype.kind == "c"
        self.w: Vector | None = None
        self.whitener: np.ndarray | None = None
        self.keep: np.ndarray | None = None
        self.is_plain = True  # whether x and y came as arrays of doubles

    @property
    def points(self) -> int:
        """How many count; a complex one counts twice."""
        count = self.y.size if self.keep is None else int(self.keep.sum())
        return 2 * count if self.is_complex else count

    @property
    def is_weighted(self) -> bool:
        return self.w is not None or self.whitener is not None

    def leave_out(self, flags: np.ndarray | np.bool_) -> None:
        before = np.ones(self.y.size, bool) if self.keep is None else self.keep
        self.keep = before & ~flags.ravel()
        if not self.keep.any():
            raise ValueError(_NO_POINTS)
        if self.whitener is not None:
            rows = self.whitener[self.keep[before]]
            self.whitener = cholesky(rows @ rows.T, lower=True)

    def place(self, point: int) -> str:
        """Where a residual's point stood among those that were given, and its x."""
        point %= self.y.size
        x = self.x if type(self.x) is np.ndarray else np.zeros(0)
        is_over_points = x.shape[-self.y.ndim :] == self.y.shape and x.dtype == float
        at = x.reshape(-1, self.y.size)[:, point] if is_over_points else ()
        value = f", where x is {', '.join(f'{part:g}' for part in at)}" if len(at) else ""
        if self.kept is None:
            return index_text(point, self.y.shape) + value
        return index_text(np.flatnonzero(self.kept)[point], self.kept.shape) + value

    def whiten(self, misfit: np.ndarray) -> np.ndarray:
        """Residuals from model - y over the flattened points, or J from the model's derivatives.
        Points that are left out get 0."""
        if self.keep is None:
            return self._whiten(misfit, self.w)
        rows = np.zeros_like(misfit, np.result_type(misfit, float))
        w = None if self.w is None else self.w[self.keep]
        rows[self.keep] = self._whiten(misfit[self.keep], w)
        return rows

    def real_rows(self, misfit: np.ndarray) -> np.ndarray:
        """The same, with the imaginary parts after the real ones if the data are complex."""
        rows = self.whiten(misfit)
        return np.concatenate([rows.real, rows.imag]) if self.is_complex else rows

    def _whiten(self, misfit: np.ndarray, w: Vector | None) -> np.ndarray:
        if self.whitener is not None:
            return solve_triangular(self.whitener, misfit, lower=True, check_finite=False)
        return misfit if w is None else (misfit.T * w).T

    def counted(self, rows: np.ndarray) -> np.ndarray:
        """The rows of the points that count; complex data have two sets of them."""
        return rows if self.keep is None else rows[np.resize(self.keep, len(rows))]

    def as_real(self) -> "Data":
        """Complex data as the real parts of all points and then the imaginary ones, which are taken
        to be independent."""
        if not self.is_complex:
            return self
        real = Data(self.x, both_parts(self.y.ravel()))
        w = self.w if self.whitener is None else np.nan_to_num(1 / self.errors().ravel())
        real.w, real.keep = (None if a is None else np.tile(a, 2) for a in (w, self.keep))
        return real

    def errors(self) -> np.ndarray:
        """Each point's sigma, in the shape of y; NaN for those left out."""
        errors = np.ones(self.y.size)
        counted = slice(None) if self.keep is None else self.keep
        if self.whitener is not None:
            errors[counted] = np.linalg.norm(self.whitener, axis=1)
        elif self.w is not None:
            with np.errstate(divide="ignore"):
                errors = abs(1 / self.w)
        return (errors if self.keep is None else np.where(self.keep, errors, np.nan)).reshape(
            self.y.shape
        )

    def point_weights(self) -> Vector | None:
        """Weights for all points, with 0 for those left out."""
        if self.keep is None:
            return self.w
        return np.where(self.keep, 1.0 if self.w is None else self.w, 0.0)


def union(*flags: np.ndarray | None) -> np.ndarray | None:
    """None stands for no flags at all."""
    joined = None
    for some in flags:
        if some is not None and np.count_nonzero(some):
            joined = some if joined is None else joined | some
    return joined


def _by_point(flags: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray | None:
    """Whether any predictor of a point is flagged."""
    if flags is None:
        return None
    if flags.shape[flags.ndim - len(shape) :] != shape:
        raise ValueError(
            f"To leave points out, the shape of `xdata` must end with that of `ydata`, {shape}, "
            f"but it is {flags.shape}."
        )
    return np.asarray(flags.reshape(-1, *shape).any(axis=0))


def _read_sigma(sigma: Values, y: Values) -> tuple[np.ndarray, np.ndarray | None]:
    """(errors in the shape of y, or a covariance matrix of another; the points with gaps)"""
    m = int(np.prod(y.shape))
    is_matrix = sigma.shape == (m, m) != y.shape
    if not (is_matrix or sigma.shape in ((m,), y.shape) or np.prod(sigma.shape) == 1):
        raise ValueError(
            f"`sigma` has incorrect shape: expected a number, {y.shape} or {(m, m)}, "
            f"got {sigma.shape}."
        )
    values, gaps = loaded(Values(errors_in(sigma, y.unit, power=1 + is_matrix)))

    def spread(array: np.ndarray) -> np.ndarray:
        return array.reshape(y.shape) if array.size == m else np.full(y.shape, array.item())

    if is_matrix:
        return values, None if gaps is None else spread(gaps.diagonal())
    return spread(values), None if gaps is None else spread(gaps)


def _with_correlation(
    errors: np.ndarray, correlation: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    """The covariance matrix; or the errors, with a warning, if that is singular."""
    if np.linalg.eigvalsh(correlation[counted][:, counted])[0] > 1e-13 * len(correlation):
        return np.nan_to_num(correlation * np.outer(errors, errors))
    warnings.warn(
        "The errors that `ydata` carries are so correlated that their covariance matrix is "
        "singular. They are taken as independent, so the fit's errors may be wrong.",
        UserWarning,
        stacklevel=level_of_user(),
    )
    return errors


def _weigh(data: Data, sigma: np.ndarray, is_matrix: bool) -> None:
    rows = slice(None) if data.kept is None else data.kept.ravel()
    counted = slice(None) if data.keep is None else data.keep
    if is_matrix:
        try:
            data.whitener = cholesky(sigma[rows][:, rows][counted][:, counted], lower=True)
        except (LinAlgError, ValueError) as error:
            raise ValueError("`sigma` must be positive definite.") from error
        return
    sigma = sigma.ravel()[rows]
    if data.keep is not None:
        sigma = np.where(data.keep, sigma, 1.0)
    if not (usable := abs(sigma) > 0).all():
        raise ValueError(
            f"`sigma` must not be zero or NaN, as at {data.place(int(usable.argmin()))}."
        )
    data.w = 1 / sigma


def _refuse_infinite(values: np.ndarray, gaps: np.ndarray | None, name: str) -> None:
    if not finite(values := values if gaps is None else np.where(gaps, 0, values)):
        where = index_text(int(np.isfinite(values).argmin()), values.shape)
        raise ValueError(
            f"`{name}`: array must not contain infs or NaNs, as it does at {where}. To leave out "
            "the points that are NaN, give nan_policy='omit'."
        )


def prepare(
    xdata: Any,
    ydata: Any,
    sigma: Any,
    check_finite: bool | None,
    nan_policy: str | None,
    counts: bool = False,
) -> Data:
    """The result's arrays may be the caller's. Errors that they carry are of no use to
    `counts`, nor beside a noise model, which sets that flag too."""
    if nan_policy is None and is_usual_data(xdata) and is_usual_data(ydata):
        data = Data(xdata, ydata)
        if sigma is None:
            return data
        sigma = np.full(ydata.shape, sigma) if type(sigma) is float and sigma > 0 else sigma
        if is_usual_data(sigma) and sigma.shape == ydata.shape:
            _weigh(data, sigma, False)
            return data

    must_be_finite = check_finite or (check_finite is None and nan_policy is None)
    if nan_policy == "propagate" and not must_be_finite:
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit") and not must_be_finite:
        raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
    x, given = read_predictors(xdata, nan_policy), read(ydata, "ydata", nan_policy)
    y, gaps = loaded(given)
    if not y.size:
        raise ValueError("`ydata` must not be empty!")

    errors = None
    if is_noise_model(sigma):
        raise ValueError("Only `fit` and batches take a function as `sigma`.")
    if sigma is not None:
        errors, sigma_gaps = _read_sigma(read(sigma, "sigma", nan_policy), given)
    elif given.errors is not None and not counts:
        errors, sigma_gaps = _read_sigma(Values(given.errors), given)
        counted = ~np.isnan(y) if gaps is None else ~np.isnan(y) & ~gaps
        if not (errors[counted] > 0).all():
            where = index_text(int(((errors > 0) | ~counted).argmin()), y.shape)
            message = (
                f"The errors that `ydata` carries are not used, since one is 0 or NaN at {where}."
            )
            warnings.warn(
                f"{message} Give `sigma` to weight the fit.",
                UserWarning,
                stacklevel=level_of_user(),
            )
            errors = None
        elif (correlation := correlation_of(ydata)) is not None:
            errors = _with_correlation(errors, correlation, counted.ravel())
            gaps = union(gaps, ~counted if nan_policy == "omit" else None)
    is_matrix = errors is not None and errors.shape != y.shape
    if errors is not None:
        omitted = np.isnan(errors) if nan_policy == "omit" and not is_matrix else None
        gaps = union(gaps, sigma_gaps, omitted)
    if gaps is not None:
        y = np.where(gaps, 0, y)

    removed = _by_point(x.gaps, y.shape)
    if must_be_finite:
        _refuse_infinite(y, removed, "ydata")
        if x.is_plain and x.values is not None:
            _refuse_infinite(x.values, x.gaps, "xdata")
    elif nan_policy is not None:
        x_nans = None if x.values is None else np.isnan(x.values)
        x_nans = union(x_nans if x_nans is None or x.gaps is None else x_nans & ~x.gaps)
        if nan_policy == "raise" and (x_nans is not None or np.isnan(y).any()):
            raise ValueError(CONTAINS_NAN)
        removed = union(removed, _by_point(x_nans, y.shape), np.isnan(y))

    data = _without(x, y, removed, gaps)
    data.x_unit, data.y_unit, data.is_plain = x.unit, given.unit, False
    data.x_titles, data.y_title = titles_of(xdata, x.unit), title_of(ydata, given.unit)
    data.nan_policy, data.keeps_x_unit = nan_policy, scipy_keeps_unit(xdata)
    if x.columns:
        data.suspects = union(x.suspects(y.shape, nan_policy is not None))
    if errors is not None:
        _weigh(data, errors, is_matrix)
    return data


def _without(
    x: Predictors, y: np.ndarray, removed: np.ndarray | None, gaps: np.ndarray | None
) -> Data:
    """Points that are `removed` leave x too, as in SciPy, where x is an array over the points."""
    kept = None
    if removed is not None and x.values is not None and x.values.shape[-y.ndim :] == y.shape:
        kept = ~removed
        x, y, gaps = x.select(kept), y[kept], None if gaps is None else gaps[kept]
    elif removed is not None:
        y, gaps = np.where(removed, 0, y), union(gaps, removed)
    if not y.size:
        raise ValueError(_NO_POINTS)
    data = Data(x.given if x.values is None else x.values, y)
    data.kept, data.predictors = kept, None if x.is_plain else x
    if gaps is not None:
        data.leave_out(gaps)
    return data


def probe_point(start: Vector, lower: Any, upper: Any) -> Vector:
    """Near the start, but where no term of a model is switched off by a parameter of 0."""
    step = 0.01 * np.where(start == 0, 1, start)
    if lower is None:
        return start + step
    with np.errstate(invalid="ignore"):
        room = np.where(step > 0, upper - start, lower - start) / 2
    return start + np.where(abs(room) < abs(step), room, step)


def real_gaps(
    output: np.ndarray | None, suspects: Any, nan_policy: str | None
) -> np.ndarray | None:
    """Those of the suspects at which the model has no value."""
    if output is None or suspects is None or output.shape != suspects.shape:
        return None
    gaps = union(suspects & ~np.isfinite(output))
    if gaps is not None and nan_policy == "raise":
        raise ValueError(f"`xdata` has missing values. {CONTAINS_NAN}")
    return gaps


def suit(
    f: Callable[..., Any], jac: Any, data: Data, limits: Any, p_units: Sequence[units.Unit]
) -> tuple[Callable[..., Any], Any]:
    """Put `data.x` in the form that the model takes, and return `f` and `jac` for plain numbers.
    `limits` are the start and the bounds."""
    x = data.predictors
    if x is None and data.x_unit is None and data.y_unit is None and not p_units:
        return f, jac
    p = probe_point(*limits)

    def call(form: Any) -> Any:
        if callable(jac):
            jac(copied(form), *p)
        return f(copied(form), *p)

    if x is not None and x.columns:
        data.x, output = choose_form(x, call)
        if (gaps := real_gaps(output, data.suspects, data.nan_policy)) is not None:
            data.leave_out(gaps)
    data.predictors = data.suspects = None
    model = with_units(f, data.x, p, Found(data.x_unit, p_units, data.y_unit, data.keeps_x_unit))
    return model, jac if model is f or not callable(jac) else None  # its units are not known


def both_parts(values: np.ndarray) -> np.ndarray:
    """Complex numbers as twice as many real ones, along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1)


def residual_scale(f_scale: Any, unit: units.Unit, is_weighted: bool) -> Any:
    """`f_scale` in the unit of the data, which residuals have unless sigma divides them."""
    if isinstance(f_scale, int | float | None):
        return f_scale
    scale = read(f_scale, "f_scale")
    if is_weighted and scale.unit is not None and units.name_of(scale.unit) != "dimensionless":
        warnings.warn(
            "In a weighted fit `f_scale` counts in sigmas, so with a unit its effect depends on "
            "that of `ydata`. Give a plain number, such as 1.",
            UserWarning,
            stacklevel=level_of_user(),
        )
    return errors_in(scale, unit, "`f_scale`")
