"""The data of one curve, as users give it, made ready to fit."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from .._core.problems.functions import finite
from .arguments import Vector, floats

_FLOAT = np.dtype(float)


def with_item_masks(values: Any) -> Any:
    """Lists that hold masked arrays as one such array, since `np.asarray` would drop the masks."""
    if not isinstance(values, list | tuple):
        return values
    items = values
    kinds = set(map(type, items))  # cheap on a long list of numbers
    if any(issubclass(kind, list | tuple) for kind in kinds):
        items = [with_item_masks(item) for item in values]
        kinds = set(map(type, items))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        with suppress(ValueError):  # unequal lengths, which the caller reports by name
            return np.ma.array(items)
    return values


def numbers(values: Any, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """(float64 or complex values, their mask if any are masked). The values may be the caller's."""
    if type(values) is np.ndarray and values.dtype is _FLOAT and values.flags.carray:
        return values, None
    values = with_item_masks(values)
    mask = np.ma.getmaskarray(values) if np.ma.is_masked(values) else None
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"`{name}` must be an array of numbers: {error}") from error
    if array.dtype.kind in "mM":
        return array.astype(float), mask
    return array.astype(complex) if array.dtype.kind == "c" else floats(array, name), mask


def predictors(xdata: Any) -> tuple[Any, np.ndarray | None]:
    """As SciPy does, make sequences into arrays and pass other objects on as they are."""
    if isinstance(xdata, list | tuple | range | np.ndarray):
        try:
            return numbers(xdata, "xdata")
        except ValueError:
            return xdata, None  # predictors of different shapes, or not numbers
    dtype = getattr(xdata, "dtype", None)
    if getattr(dtype, "kind", "O") == "f" and dtype != _FLOAT and hasattr(xdata, "astype"):
        return xdata.astype(float), None  # a Series or the like, in too little precision
    return xdata, None


class Data:
    """x and y, with weights `w` = 1 / sigma or the Cholesky factor `whitener` of a 2-D sigma.

    `keep` marks the points of a masked y that count. The model still sees all of x, so that one
    which needs its whole grid keeps it.
    """

    w: Vector | None = None
    whitener: np.ndarray | None = None
    keep: np.ndarray | None = None

    def __init__(self, x: Any, y: np.ndarray) -> None:
        self.x, self.y = x, y

    def whiten(self, misfit: np.ndarray) -> np.ndarray:
        """Residuals from model - y over the flattened points, or J from the model's derivatives.
        Points that are left out get 0."""
        if self.keep is None:
            return self._whiten(misfit, self.w)
        rows = np.zeros_like(misfit, np.result_type(misfit, float))
        w = None if self.w is None else self.w[self.keep]
        rows[self.keep] = self._whiten(misfit[self.keep], w)
        return rows

    def _whiten(self, misfit: np.ndarray, w: Vector | None) -> np.ndarray:
        if self.whitener is not None:
            return solve_triangular(self.whitener, misfit, lower=True, check_finite=False)
        return misfit if w is None else (misfit.T * w).T

    def counted(self, rows: np.ndarray) -> np.ndarray:
        """The rows of the points that count; complex data have two sets of them."""
        return rows if self.keep is None else rows[np.resize(self.keep, len(rows))]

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


def _by_point(flags: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether any predictor of a point is flagged."""
    if flags.shape[flags.ndim - y.ndim :] != y.shape:
        raise ValueError(
            f"To leave points out, the shape of `xdata` must end with that of `ydata`, {y.shape}, "
            f"but it is {flags.shape}."
        )
    return np.asarray(flags.reshape(-1, *y.shape).any(axis=0))


def _nans(x: Any) -> np.ndarray | None:
    values = np.asarray(x) if hasattr(x, "__array__") else None
    if values is None or values.dtype.kind not in "fc":
        return None
    return np.isnan(values) if np.isnan(values).any() else None


def _take_sigma(data: Data, sigma: Any, shape: tuple[int, ...], kept: np.ndarray | None) -> None:
    """`shape` is that of y as given, and `kept` marks the points that were not removed from it."""
    values, m = floats(sigma, "sigma"), int(np.prod(shape))
    rows = slice(None) if kept is None else kept.ravel()
    counted = slice(None) if data.keep is None else data.keep
    if values.size == 1 or values.shape in ((m,), shape):
        values = np.broadcast_to(values.ravel(), m)[rows]
        if not (abs(values[counted]) > 0).all():
            raise ValueError("`sigma` must not be zero or NaN.")
        with np.errstate(divide="ignore"):
            data.w = 1 / values
    elif values.shape == (m, m):
        try:
            data.whitener = cholesky(values[rows][:, rows][counted][:, counted], lower=True)
        except (LinAlgError, ValueError) as error:
            raise ValueError("`sigma` must be positive definite.") from error
    else:
        raise ValueError(
            f"`sigma` has incorrect shape: expected a number, {shape} or {(m, m)}, "
            f"got {values.shape}."
        )


def prepare(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> Data:
    x, x_mask = predictors(xdata)
    y, y_mask = numbers(ydata, "ydata")
    if not y.size:
        raise ValueError("`ydata` must not be empty!")
    if nan_policy == "omit" and np.shape(sigma) == y.shape and _nans(sigma) is not None:
        sigma = np.ma.masked_where(np.isnan(sigma), sigma)
    if sigma is not None and np.ma.is_masked(sigma) and sigma.shape == y.shape:
        y_mask = sigma.mask if y_mask is None else y_mask | sigma.mask
    if y_mask is not None:
        y = np.where(y_mask, 0, y)
    removed = None if x_mask is None else _by_point(x_mask, y)

    if check_finite or (check_finite is None and nan_policy is None):
        for name, values in (("ydata", y), ("xdata", x if x_mask is None else x[~x_mask])):
            if type(values) is np.ndarray and not finite(values):
                raise ValueError(
                    f"`{name}`: array must not contain infs or NaNs. To leave out the points that "
                    "are NaN, give nan_policy='omit'."
                )
    elif nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    elif nan_policy not in (None, "raise", "omit"):
        raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
    elif nan_policy is not None:
        for flags in (_nans(x), _nans(y)):
            if flags is not None and nan_policy == "raise":
                raise ValueError("The input contains nan values, and nan_policy is 'raise'.")
            if flags is not None:
                removed = _by_point(flags, y) | (False if removed is None else removed)

    shape, kept = y.shape, None
    if removed is not None:
        if hasattr(x, "__array__") and np.shape(x)[-y.ndim :] == shape:
            kept = ~removed
            x, y = np.asarray(x)[..., kept], y[kept]
            y_mask = None if y_mask is None else y_mask[kept]
        else:
            y, y_mask = np.where(removed, 0, y), removed | (False if y_mask is None else y_mask)
    data = Data(x, y)
    if y_mask is not None:
        data.keep = ~y_mask.ravel()
    if not y.size or (y_mask is not None and y_mask.all()):
        raise ValueError("`ydata` has no points left once those that are NaN or masked are out.")
    if sigma is not None:
        _take_sigma(data, sigma, shape, kept)
    return data
