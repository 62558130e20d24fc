"""Putting the data of a batch in one layout: fits first, points last."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from .._intake import units
from .._intake.containers import Values, errors_in, is_table, read
from .._intake.deferred import arranged, in_memory, parts, spreads
from .._intake.labels import check_aligned, coded
from .._intake.parameters import Fits
from .._intake.predictors import (
    Predictors,
    is_several,
    read_predictors,
    try_reading,
    warn_of_errors,
)

_MOST_PREDICTORS = 64
_WHOLE = (int, Integral)  # the first is quick to test
# The shape of the model's values for some x, or None if it refuses that.
ShapeFor = Callable[[np.ndarray], tuple[int, ...] | None]


def _is_boolean(given: Any, values: Values) -> bool:
    """A column of booleans with missing values is read as numbers."""
    declared = getattr(given, "dtype", getattr(given, "type", values.array.dtype))
    return values.array.dtype.kind == "b" or "bool" in str(declared).lower()


@dataclass
class Abscissa:
    """xdata: either shared by all fits, or predictors of which some differ from fit to fit."""

    shared: Predictors | None = None
    per_fit: list[Any] = field(default_factory=list)
    is_vector: bool = False  # whether the model takes the one per-fit predictor by itself
    unit: units.Unit = None
    is_coarse: bool = False  # whether the model gives several values at each x
    along: int | None = None  # then, the axis of the points along which per-fit x runs


class Layout:
    """Arrays come out with shape (m,) if shared, else (*fits, m), where any length may be 1.

    Axes with names are placed by them; others by their shapes.
    """

    def __init__(self, y: Values, axis: Any, nan_policy: str | None) -> None:
        axes = axis if isinstance(axis, tuple) else (axis,)
        if y.dims is not None:
            axes = tuple(y.dims.index(k) if isinstance(k, str) and k in y.dims else k for k in axes)
        shape, ndim = y.shape, y.ndim
        valid = [int(k) % ndim for k in axes if isinstance(k, _WHOLE) and -ndim <= int(k) < ndim]
        if len(set(valid)) != len(axes) or not axes:
            raise ValueError(f"`axis` is {axis!r}, but `ydata` has {y.ndim} dimensions.")
        self.y, self.axes, self.nan_policy = y, valid, nan_policy
        self.kept = [k for k in range(ndim) if k not in valid]
        self.points = tuple(map(shape.__getitem__, valid))
        self.m = math.prod(self.points)
        self.fits = Fits(
            tuple(map(shape.__getitem__, self.kept)),
            tuple(y.dims[k] for k in self.kept) if y.dims else (),
            y.indexes,
        )

    def order_of_points(self) -> Hashable:
        """Two layouts for which this is equal arrange a shared x alike."""
        is_usual = len(self.axes) == 1 or (self.axes == sorted(self.axes) and not self.y.dims)
        return self.points, None if is_usual else (*self.axes, self.y.ndim, self.y.dims)

    def like_y(self, array: Any) -> Any:
        """An array with the axes of ydata."""
        return arranged(array, self.kept, self.axes, self.points)

    def _ending_in_points(self, array: Any) -> Any:
        lead = array.ndim - len(self.axes)
        return arranged(array, range(lead), range(lead, array.ndim), self.points)

    def _shared(self, array: Any) -> np.ndarray:
        """One curve's worth, copied, since a lazy result outlives the caller's array."""
        return in_memory(array) + np.zeros(self.m)

    def _by_name(self, values: Values) -> Any:
        """None unless the array's axes are some of those of ydata."""
        own, dims = values.dims, self.y.dims
        if own is None or dims is None:
            return None
        sizes = dict(zip(dims, self.y.shape, strict=True))
        if not all(
            d in sizes and k in (1, sizes[d]) for d, k in zip(own, values.shape, strict=True)
        ):
            return None
        kept, merged = (
            [own.index(dims[k]) if dims[k] in own else None for k in axes]
            for axes in (self.kept, self.axes)
        )
        if all(k is None for k in kept):
            return self._shared(arranged(values.array, [], merged, self.points))
        return arranged(values.array, kept, merged, self.points)

    def _placed(self, values: Values, is_x: bool) -> Any:
        """A single array over the points, or None if it has no such shape."""
        if (named := self._by_name(values)) is not None:
            return named
        array, shape, count = values.array, values.shape, len(self.axes)
        ends_in_points = count > 1 and shape[-count:] == self.points
        if shape == self.y.shape and not (is_x and ends_in_points and self.kept):
            return self.like_y(array) if self.kept else self._shared(self.like_y(array))
        if len(shape) == count and (
            shape == self.points or (count > 1 and spreads(shape, self.points))
        ):
            return self._shared(self._ending_in_points(array))
        if len(shape) != self.y.ndim:
            return None
        if ends_in_points and spreads(shape[:-count], self.fits.shape):
            return self._ending_in_points(array)
        return self.like_y(array) if self.kept and spreads(shape, self.y.shape) else None

    def errors(self, values: Values, name: str) -> Any:
        check_aligned(values, self.y.indexes, name)
        if values.shape in ((), (1,)):
            return self._shared(values.array)
        if (placed := self._placed(values, False)) is None:
            raise ValueError(
                f"`{name}` must be a number or have shape {self.points} or {self.y.shape} (any "
                f"axis of which may have length 1), not {values.shape}."
            )
        return placed

    def sigma(self, sigma: Any) -> Any:
        values = read(sigma, "sigma", self.nan_policy)
        placed = self.errors(replace(values, array=errors_in(values, self.y.unit)), "sigma")
        if placed.ndim == 1 and np.ma.filled(placed == 0, False).any():
            raise ValueError("`sigma` must not be zero.")
        return placed

    def _for_fits(self, values: Values, name: str) -> Any:
        """With a last axis of length 1."""
        check_aligned(values, self.y.indexes, name)
        shape, dims = self.fits.shape, self.fits.dims
        order: list[int | None] = [None] * (len(shape) - values.ndim) + list(range(values.ndim))
        if values.dims and dims and set(values.dims) <= set(dims):
            order = [values.dims.index(dim) if dim in values.dims else None for dim in dims]
        if not spreads(tuple(1 if k is None else values.shape[k] for k in order), shape):
            raise ValueError(
                f"`{name}` must have the shape of the fits, {shape}, not {values.shape}."
            )
        return arranged(values.array, order, [None], (1,))

    def choice(self, where: Any) -> Any:
        """Truth values for the fits."""
        values = try_reading(np.array(where) if np.isscalar(where) else where, "where", None)
        if values is None or not _is_boolean(where, values):
            given = type(where).__name__ if values is None else values.array.dtype
            raise ValueError(f"`where` must be booleans, such as `image > 100`, not {given}.")
        return self._for_fits(values, "where")

    def groups(self, groups: Any) -> np.ndarray:
        """The number of each fit's group, in memory; -1 where its label is missing."""
        groups = coded(groups)
        values = try_reading(np.array(groups) if np.isscalar(groups) else groups, "groups", None)
        labels = np.ma.masked_invalid(in_memory(values.array)) if values else None
        if values is None or labels is None or labels.dtype.kind == "c" or (labels * 1 % 1).any():
            raise ValueError("`groups` must be integers or text, one for each curve.")
        if labels.dtype.kind == "f" and (abs(labels) > 2**53).any():
            raise ValueError(
                "`groups` has labels beyond 2**53 that were read as floats. Give smaller ones."
            )
        numbers, known = np.full(labels.shape, -1), ~np.ma.getmaskarray(labels)
        numbers[known] = np.unique(labels.data[known], return_inverse=True)[1]
        return np.asarray(self._for_fits(replace(values, array=numbers), "groups"))

    def _numbers(self, xdata: Any) -> Values | None:
        """Any object may be xdata, so one that is not numbers is no error."""
        # A table's gaps count only where the model uses them.
        is_own = is_table(xdata) and np.shape(xdata) != self.y.shape
        return try_reading(xdata, "xdata", None if is_own else self.nan_policy)

    def abscissa(self, xdata: Any, shape_for: ShapeFor) -> Abscissa:
        if type(xdata) is np.ndarray and xdata.ndim == len(self.axes) == 1 and xdata.size == self.m:
            return self._all_shared(xdata)
        values = None if isinstance(xdata, tuple) else self._numbers(xdata)
        is_matrix = values is not None and len(self.axes) == 1 and values.shape[1:] == self.points
        if is_several(xdata) and not is_matrix:
            return self._several(xdata)
        if values is None:
            return self._all_shared(xdata)

        placed = self._placed(values, True)
        if placed is None and self.kept and values.ndim == self.y.ndim + 1:
            rows = [Values(part, values.unit) for part in parts(values.array)]
            if values.shape[1:] == self.y.shape or (
                len(self.axes) > 1 and rows and self._placed(rows[0], True) is not None
            ):
                return self._per_fit(rows, False)
        if len(self.axes) > 1 and (coarse := self._coarse(xdata, values, placed, shape_for)):
            return coarse
        if placed is not None and placed.ndim > 1 and not self._is_rows(values, shape_for):
            return self._per_fit([values], True)
        is_labelled = isinstance(xdata, Values) or hasattr(type(xdata), "coords")
        if len(self.axes) == 1 and not is_labelled:
            return self._all_shared(xdata)
        if placed is None or placed.ndim > 1:
            placed = self._flattened(values) if len(self.axes) > 1 else values.array
        return self._all_shared(replace(values, array=placed))

    def _run_of(self, values: Values) -> tuple[list[int | None], int] | None:
        """For x that runs along only one of two axes of the points: its own axis for each of the
        fits', and which of the two that is."""
        own, dims = values.dims, self.y.dims
        if len(self.axes) != 2:
            return None
        if own and dims and self._by_name(values) is not None:
            runs = [k for k, axis in enumerate(self.axes) if dims[axis] in own]
            kept = [own.index(dims[k]) if dims[k] in own else None for k in self.kept]
        elif self.kept and values.shape[:-1] == self.fits.shape:
            runs = [k for k, length in enumerate(self.points) if length == values.shape[-1]]
            kept = list(range(len(self.kept)))
        else:
            return None
        return (kept, runs[0]) if len(runs) == 1 else None

    def _coarse(
        self, xdata: Any, values: Values, placed: Any, shape_for: ShapeFor
    ) -> Abscissa | None:
        """None unless the model is to give several values at each x."""
        run, is_placed = self._run_of(values), placed is not None
        if run is None:
            is_coarse = not is_placed and values.shape[-len(self.axes) :] != self.points
            return replace(self._all_shared(xdata), is_coarse=True) if is_coarse else None
        kept, along = run
        trial = np.linspace(1, 2, self.points[along])
        if is_placed and (self.m == trial.size or shape_for(trial) not in (self.points, (self.m,))):
            return None
        if all(k is None for k in kept):
            return replace(self._all_shared(values), is_coarse=True)
        warn_of_errors(values, "xdata")
        check_aligned(values, self.y.indexes, "xdata")
        (axis,) = set(range(values.ndim)) - set(kept)
        repeated = arranged(
            values.array, kept, [None, axis] if along else [axis, None], self.points
        )
        return Abscissa(None, [repeated], True, values.unit, True, along)

    def _is_rows(self, values: Values, shape_for: ShapeFor) -> bool:
        """A few curves may have the very shape of a few shared predictors."""
        is_doubtful = values.shape[1:] == self.points and values.shape[0] <= _MOST_PREDICTORS
        if not is_doubtful or self._by_name(values) is not None:
            return False
        return shape_for(np.asarray(in_memory(self._flattened(values)))) == (self.m,)

    def _flattened(self, values: Values) -> Any:
        if values.shape[-len(self.axes) :] != self.points:
            raise ValueError(
                f"The shape of `xdata` must end with {self.points}, but is {values.shape}."
            )
        return self._ending_in_points(values.array)

    def _all_shared(self, xdata: Any) -> Abscissa:
        shared = read_predictors(xdata, self.nan_policy)
        return Abscissa(shared, unit=shared.unit)

    def _per_fit(self, predictors: list[Values], is_vector: bool) -> Abscissa:
        for values in predictors:
            warn_of_errors(values, "xdata")
            check_aligned(values, self.y.indexes, "xdata")
        found = tuple(values.unit for values in predictors)
        arrays = [self._placed(values, True) for values in predictors]
        return Abscissa(None, arrays, is_vector, found[0] if is_vector else found)

    def _several(self, xdata: Any) -> Abscissa:
        found: list[Any] = [self._numbers(part) for part in xdata]
        placed = [None if values is None else self._placed(values, True) for values in found]
        if any(array is not None and array.ndim > 1 for array in placed):
            if any(array is None for array in placed):
                raise ValueError(
                    f"Each predictor in `xdata` must have shape {self.points} or {self.y.shape}, "
                    f"not {[() if values is None else values.shape for values in found]}."
                )
            return self._per_fit(found, False)
        is_named = any(values is not None and values.dims is not None for values in found)
        if all(array is not None for array in placed) and (is_named or len(self.axes) > 1):
            pairs = zip(found, placed, strict=True)
            return self._all_shared(tuple(replace(values, array=array) for values, array in pairs))
        if len(self.axes) == 1:
            return self._all_shared(xdata)
        # Numbers or other objects stand beside the predictors.
        items = list(xdata)
        for k, values in enumerate(found):
            if values is not None and values.ndim:
                items[k] = self._flattened(values) if placed[k] is None else placed[k]
        return self._all_shared(tuple(items))
