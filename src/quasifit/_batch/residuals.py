"""A residual function as the model of a curve whose data are 0, so that a batch can fit it.

What differs between problems travels as that curve's predictors, each with a value for every
residual.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._intake.deferred import arranged, is_lazy
from .._intake.wrapper import WithExtras
from .._trace import vector_of


class Packing(NamedTuple):
    """How one problem's array of this shape lies in the predictors with these `numbers`. If it
    has an `axis` as long as they are, each is a line along that, which a tape reads directly."""

    shape: tuple[int, ...]
    dtype: np.dtype
    axis: int | None
    numbers: range

    @classmethod
    def of(cls, array: np.ndarray, m: int, first: int) -> "Packing":
        shape = array.shape[1:]
        count = -(-math.prod(shape) // m) * (2 if array.dtype.kind == "c" else 1)
        return cls(
            shape, array.dtype, shape.index(m) if m in shape else None, range(first, first + count)
        )

    def packed(self, array: np.ndarray, m: int) -> list[np.ndarray]:
        """The predictors, each of shape (problems, m). A Dask array gives Dask arrays."""
        if array.dtype.kind == "c":
            return self.packed(array.real, m) + self.packed(array.imag, m)
        if self.axis is not None:
            lines = array.transpose(sorted(range(array.ndim), key=lambda k: k - 1 == self.axis))
            return [lines[:, *index, :] for index in np.ndindex(lines.shape[1:-1])]
        size = math.prod(self.shape)
        picks = [np.minimum(np.arange(k, k + m), size - 1) for k in range(0, size, m)]
        if not is_lazy(array):
            return [array.reshape(len(array), size)[:, own] for own in picks]
        flat = arranged(array, [0], [*range(1, array.ndim)] or [None], self.shape).rechunk({1: -1})
        chunks, meta = (flat.chunks[0], (m,)), np.empty((0, 0), flat.dtype)
        return [flat.map_blocks(itemgetter((..., own)), chunks=chunks, meta=meta) for own in picks]


def _joined(packing: Packing, rows: list[np.ndarray]) -> np.ndarray:
    shape, axis = packing.shape, packing.axis
    if axis is None:
        flat = rows[0] if len(rows) == 1 else np.concatenate(rows)
        return flat[: math.prod(shape)].reshape(shape) if shape else flat[0]
    if len(shape) == 1:
        return +rows[0]
    lines = np.stack(rows, axis=-1).reshape(shape[axis], *shape[:axis], *shape[axis + 1 :])
    return np.moveaxis(lines, 0, axis)


class ResidualModel(WithExtras):
    """model(predictors, *x) = fun(x, *args, **kwargs, **each)"""

    def __init__(
        self,
        func: Callable[..., object],
        args: tuple[object, ...],
        kwargs: Mapping[str, object],
        packings: Mapping[str, Packing],
    ) -> None:
        super().__init__(func, args, kwargs)
        self.packings = packings

    def _unpacked(self, packing: Packing, predictors: Sequence[np.ndarray]) -> np.ndarray:
        if not packing.numbers:
            return np.zeros(packing.shape, packing.dtype)
        rows = [predictors[k] for k in packing.numbers]
        if (kind := packing.dtype.kind) == "c":
            half = len(rows) // 2
            return _joined(packing, rows[:half]) + 1j * _joined(packing, rows[half:])
        values = _joined(packing, rows)
        return values if kind == "f" else values != 0 if kind == "b" else values.astype(int)

    def __call__(self, predictors: Sequence[np.ndarray], *x: float) -> np.ndarray:
        each = {name: self._unpacked(own, predictors) for name, own in self.packings.items()}
        return np.ravel(self.func(vector_of(x), *self.args, **self.kwargs, **each))
