"""The arguments of a batch, checked and put in one layout: fits first, points last."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from .._core.problems.model import copied
from .._intake import arguments as check
from .._intake.compiled import as_python, compiled_x
from .._intake.data import predictors, with_item_masks
from .._intake.parameters import Parameters, is_lazy, read_parameters, unwrapped
from .._solve.curve import ENGINES
from .._solve.options import NO_SIGMA_FOR_COUNTS
from .._solve.settings import Settings


@dataclass
class Job:
    """Arrays have shape (k,) if shared, else (*fits, k). They may be Dask arrays."""

    f: Any
    y: Any
    x: Any  # what the model gets, if that is the same for all fits
    per_fit_x: list[Any]  # otherwise its predictors
    x_is_vector: bool  # whether the model takes the one predictor by itself
    sigma: Any
    parameters: Parameters
    absolute_sigma: bool
    nan_policy: str | None
    engine: str
    settings: Settings

    @property
    def fits(self) -> tuple[int, ...]:
        return self.y.shape[:-1]

    @property
    def count(self) -> int:
        return math.prod(self.fits)

    @property
    def m(self) -> int:
        return self.y.shape[-1]

    @property
    def n(self) -> int:
        return len(self.parameters.names)

    def arrays(self) -> list[Any]:
        p = self.parameters
        return [self.y, self.sigma, p.start, p.lower, p.upper, *self.per_fit_x]

    def with_arrays(self, arrays: list[Any]) -> "Job":
        y, sigma, start, lower, upper, *per_fit_x = arrays
        parameters = replace(self.parameters, start=start, lower=lower, upper=upper)
        return replace(self, y=y, sigma=sigma, parameters=parameters, per_fit_x=per_fit_x)


def _real_array(values: Any, name: str) -> Any:
    """Without a copy, since it may be larger than memory."""
    values = with_item_masks(unwrapped(values))
    if not (isinstance(values, np.ndarray) or is_lazy(values)):
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise ValueError(
                f"`{name}` must be a rectangular array. Pad curves of unequal length with NaN and "
                "give nan_policy='omit'."
            ) from error
    if any(map(math.isnan, values.shape)):
        raise ValueError(f"`{name}` has chunks of unknown size: call compute_chunk_sizes() first.")
    return values if values.dtype.kind in "fiub" else check.floats(values, name)


def _points_last(array: Any, axis: int) -> Any:
    if axis == array.ndim - 1:
        return array
    return array.transpose(*range(axis), *range(axis + 1, array.ndim), axis)


def _takes_rows(f: Callable[..., Any], x: np.ndarray, m: int, n: int) -> bool:
    """Whether a model reads a matrix as several predictors of one curve."""
    try:
        with np.errstate(all="ignore"):
            return np.shape(f(np.array(x, float), *np.ones(n))) == (m,)
    except Exception:
        return False


def _spreads(shape: tuple[int, ...], y: Any) -> bool:
    """Whether an array has y's shape, or 1 in place of some of its lengths."""
    return len(shape) == y.ndim > 1 and all(k in (1, y.shape[i]) for i, k in enumerate(shape))


def _like_y(array: Any, y: Any, axis: int) -> Any:
    if np.ma.isMaskedArray(array):
        mask = np.broadcast_to(np.ma.getmaskarray(array), y.shape)
        array = np.ma.array(np.broadcast_to(array.data, y.shape), mask=mask)
    return _points_last(array if array.shape == y.shape else np.broadcast_to(array, y.shape), axis)


def _read_x(f: Any, xdata: Any, y: Any, axis: int, n: int) -> tuple[Any, list[Any], bool]:
    """The `x`, `per_fit_x` and `x_is_vector` of a job, for y as it was given."""
    m = y.shape[axis]
    xdata = unwrapped(xdata)
    if isinstance(xdata, list) and xdata and all(np.shape(row) == (m,) for row in xdata):
        xdata = _real_array(xdata, "xdata")
    if isinstance(xdata, tuple | list):
        shapes = [np.shape(part) for part in xdata]
        if any(_spreads(shape, y) for shape in shapes):
            if not all(shape == (m,) or _spreads(shape, y) for shape in shapes):
                raise ValueError(
                    f"Each predictor in `xdata` must have shape {(m,)} or {y.shape}, not {shapes}."
                )
            parts = [_real_array(part, "xdata") for part in xdata]
            return None, [_like_y(p, y, axis) if p.ndim > 1 else p for p in parts], False
    elif hasattr(xdata, "shape"):
        if y.ndim > 1 and xdata.shape[1:] == y.shape:
            return None, [_points_last(part, axis) for part in _real_array(xdata, "xdata")], False
        # A few curves may have the very shape of a few shared predictors.
        if _spreads(xdata.shape, y) and not (
            y.ndim == 2 and xdata.size <= 64 * m and callable(f) and _takes_rows(f, xdata, m, n)
        ):
            return None, [_like_y(_real_array(xdata, "xdata"), y, axis)], True
    x, mask = predictors(np.asarray(xdata) if is_lazy(xdata) else xdata)
    return (copied(x) if mask is None else np.ma.array(x, mask=mask, copy=True)), [], False


def _read_sigma(sigma: Any, y: Any, axis: int) -> Any:
    if sigma is None:
        return None
    sigma, m = _real_array(sigma, "sigma"), y.shape[axis]
    if sigma.shape in ((), (1,), (m,)):
        mask = np.ma.getmask(sigma)
        shared = np.ma.array(np.full(m, np.asarray(sigma), float), mask=mask)
        if (shared == 0).any():
            raise ValueError("`sigma` must not be zero.")
        return shared
    if not _spreads(sigma.shape, y):
        raise ValueError(
            f"`sigma` must be a number or have shape {(m,)} or {y.shape} (any axis of which may "
            f"have length 1), not {sigma.shape}."
        )
    return _like_y(sigma, y, axis)


def _merge_axes(xdata: Any, y: Any, sigma: Any, axes: tuple[int, ...]) -> tuple[Any, Any, Any]:
    """The same data with the points of several axes along one, the last."""
    kept = [k for k in range(y.ndim) if k not in axes]
    points = tuple(y.shape[k] for k in axes)

    def merged(array: Any, name: str) -> Any:
        if array is None or np.ndim(array) == 0:
            return array
        array = _real_array(array, name)
        if array.shape == y.shape and (name != "xdata" or array.ndim == len(axes)):
            array = array.transpose(*kept, *axes)
        elif array.ndim == len(axes) and array.shape != points:
            with suppress(ValueError):
                array = np.broadcast_to(array, points)
        if array.shape[-len(axes) :] != points:
            raise ValueError(f"The shape of `{name}` must end with {points}, but is {array.shape}.")
        return array.reshape(*array.shape[: -len(axes)], math.prod(points))

    x = (
        tuple(merged(a, "xdata") for a in xdata)
        if isinstance(xdata, tuple | list)
        else merged(xdata, "xdata")
    )
    return x, merged(y, "ydata"), merged(sigma, "sigma")


def _check_shared_parameters(p: Parameters) -> None:
    """A fault in what all fits share is the caller's; in one fit's values, it is that fit's."""
    if p.lower.ndim == p.upper.ndim == 1:
        check.check_order(p.lower, p.upper)
    if p.start.ndim == 1 and not p.guessed.all():
        given = ~p.guessed
        check.starting_point(p.start[given], "p0")
        if p.lower.ndim == p.upper.ndim == 1:
            check.check_inside(np.where(given & ~p.fixed, p.start, p.lower), p.lower, p.upper)


def make_job(
    f: Any,
    xdata: Any,
    ydata: Any,
    p0: Any,
    sigma: Any,
    absolute_sigma: bool,
    bounds: Any,
    fixed: Any,
    names: Any,
    nan_policy: str | None,
    axis: Any,
    engine: str,
    make_settings: Callable[[int], Settings],
) -> Job:
    compiled = as_python(f) is not f
    y = _real_array(ydata, "ydata")
    axes = axis if isinstance(axis, tuple) else (axis,)
    valid = {k % y.ndim for k in axes if isinstance(k, Integral) and -y.ndim <= k < y.ndim}
    if len(valid) != len(axes) or not axes:
        raise ValueError(f"`axis` is {axis!r}, but `ydata` has {y.ndim} dimensions.")
    if len(axes) > 1:
        xdata, y, sigma = _merge_axes(xdata, y, sigma, tuple(k % y.ndim for k in axes))
    axis = y.ndim - 1 if len(axes) > 1 else valid.pop()
    curves = _points_last(y, axis)
    parameters = read_parameters(f, p0, bounds, fixed, curves.shape[:-1], names)
    _check_shared_parameters(parameters)
    n = len(parameters.names)
    x, per_fit_x, x_is_vector = _read_x(f, xdata, y, axis, n)
    if compiled and not per_fit_x:
        compiled_x(x, y.shape[axis])
    settings = make_settings(n)
    if settings.loss == "poisson" and sigma is not None:
        raise ValueError(NO_SIGMA_FOR_COUNTS)
    if settings.method == "lm" and bounds is not check.NO_BOUNDS:
        check.check_unbounded(np.asarray(parameters.lower), np.asarray(parameters.upper))
    return Job(
        f,
        curves,
        x,
        per_fit_x,
        x_is_vector,
        _read_sigma(sigma, y, axis),
        parameters,
        bool(absolute_sigma) or settings.loss == "poisson",
        check.one_of(nan_policy, "nan_policy", (None, "raise", "omit")),
        check.one_of(engine, "engine", ENGINES),
        settings,
    )
