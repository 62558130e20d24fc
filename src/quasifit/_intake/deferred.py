"""Arrays that may be larger than memory, and the few operations that leave them unread.

An array here is a NumPy array, masked or not, a Dask array, or a `Deferred`.
"""

import math
import mmap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

Block = tuple[slice, ...]


class Deferred:
    """An array that stays where it is stored. Indexing it by slices reads and converts a block."""

    def __init__(self, source: Any, convert: Callable[[Any], Any], dtype: Any) -> None:
        self.source, self.convert, self.dtype = source, convert, np.dtype(dtype)
        self.shape: tuple[int, ...] = tuple(source.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, block: Block) -> np.ndarray:
        return self.convert(self.source[block])


class _Part(Deferred):
    """source[k]"""

    def __init__(self, source: Deferred, k: int) -> None:
        self.source, self.k, self.dtype, self.shape = source, k, source.dtype, source.shape[1:]

    def __getitem__(self, block: Block) -> np.ndarray:
        return self.source[slice(self.k, self.k + 1), *block][0]


def stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """`numpy.stack` that keeps masks."""
    if not any(map(np.ma.is_masked, arrays)):
        return np.array(arrays)
    masks = [np.ma.getmaskarray(array) for array in arrays]
    return np.ma.array([np.asarray(array) for array in arrays], mask=masks)


class Stack(Deferred):
    """Arrays of one shape, along a new first axis."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items, self.shape = items, (len(items), *items[0].shape)
        self.dtype = np.result_type(*{item.dtype for item in items})

    def __getitem__(self, block: Block) -> np.ndarray:
        return stack([item[block[1:]] for item in self.items[block[0]]])


class _Arranged(Deferred):
    """See `arranged`. The points are read whole."""

    def __init__(self, source: Any, *layout: Any) -> None:
        self.source, self.layout, self.dtype = source, layout, source.dtype
        self.shape = _arranged_shape(source.shape, *layout)

    def __getitem__(self, block: Block) -> np.ndarray:
        chosen = dict(zip(self.layout[0], block, strict=False))
        read = self.source[tuple(chosen.get(k, slice(None)) for k in range(self.source.ndim))]
        return _arrange(read, *self.layout)[..., block[-1]]


def is_lazy(array: Any) -> bool:
    kind = type(array)
    return kind is not np.ndarray and getattr(kind, "__module__", "").startswith("dask.array")


def is_planned(array: Any) -> bool:
    """Whether it is Dask's under `array.query-planning`, and so lacks most of NumPy's functions.
    Data are therefore only sliced, transposed, rechunked and mapped block by block."""
    return is_lazy(array) and not hasattr(array, "reshape")


def is_mapped(array: Any) -> bool:
    """Whether an array is a view of a file."""
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def in_memory(array: Any) -> np.ndarray:
    if type(array) is np.ndarray:
        return array
    if isinstance(array, Deferred):
        return array[(slice(None),) * array.ndim]
    return np.asanyarray(array.compute()) if is_lazy(array) else array


def mapped(array: Any, convert: Callable[[Any], Any], dtype: Any = float) -> Any:
    """`convert(array)` for a function of each entry; later, if the array is not in memory."""
    if is_lazy(array):
        return array.map_blocks(convert, meta=np.empty((0,) * array.ndim, dtype))
    if isinstance(array, np.ndarray) and not is_mapped(array):
        return convert(array)
    return Deferred(array, convert, dtype)


def spreads(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    """Whether an array of this shape can be broadcast to the target."""
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(length in (1, full) for length, full in pairs)


def parts(array: Any) -> list[Any]:
    """The arrays along the first axis."""
    return [
        _Part(array, k) if isinstance(array, Deferred) else array[k] for k in range(array.shape[0])
    ]


def _lengths(shape: tuple[int, ...], axes: Sequence[int | None]) -> tuple[int, ...]:
    return tuple(1 if k is None else shape[k] for k in axes)


def _arranged_shape(
    shape: tuple[int, ...],
    kept: Sequence[int | None],
    merged: Sequence[int | None],
    points: tuple[int, ...],
) -> tuple[int, ...]:
    constant = all(length == 1 for length in _lengths(shape, merged))
    return (*_lengths(shape, kept), 1 if constant else math.prod(points))


def _ordered(array: Any, axes: Sequence[int | None]) -> Any:
    array = array.transpose([k for k in axes if k is not None])
    return array[tuple(None if k is None else slice(None) for k in axes)] if axes else array


def _joined(array: np.ndarray, kept: int, points: tuple[int, ...], length: int) -> np.ndarray:
    if length != math.prod(array.shape[kept:]):
        array = array + np.zeros(points, array.dtype)  # broadcasting would drop a mask
    return array.reshape(*array.shape[:kept], length)


def _arrange(
    array: Any, kept: Sequence[int | None], merged: Sequence[int | None], points: tuple[int, ...]
) -> Any:
    shape = _arranged_shape(array.shape, kept, merged, points)
    array = _ordered(array, [*kept, *merged])
    if array.shape == shape:
        return array
    join = partial(_joined, kept=len(kept), points=points, length=shape[-1])
    if not is_lazy(array):
        return join(array)
    array = array if merged else array[..., None]
    array = array.rechunk(dict.fromkeys(range(len(kept), array.ndim), -1))
    return array.map_blocks(
        join,
        drop_axis=[*range(len(kept) + 1, array.ndim)],
        chunks=(*array.chunks[: len(kept)], shape[-1:]),
        meta=np.empty((0,) * len(shape), array.dtype),
    )


def arranged(
    array: Any,
    kept: Sequence[int | None],
    merged: Sequence[int | None],
    points: tuple[int, ...] = (),
) -> Any:
    """The axes `kept`, then one that joins the axes `merged`, which are spread to the shape
    `points` unless all have length 1. None is an axis of length 1 that the array lacks."""
    if isinstance(array, np.ndarray):
        if len(merged) == 1 and [*kept, *merged] == [*range(array.ndim)]:
            return array
        ordered = _ordered(array, [*kept, *merged])
        is_view = len(merged) < 2 or (
            ordered.flags.c_contiguous and ordered.shape[len(kept) :] == points
        )
        if is_view or not kept:
            return _arrange(array, kept, merged, points)
    return (_arrange if is_lazy(array) else _Arranged)(array, kept, merged, points)
