"""Reading some rows of an array that has one for each fit, whatever its type and layout."""

import itertools
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .._intake.deferred import Block, Deferred, in_memory

Which = slice | np.ndarray  # fits, numbered in C order

# The most values that one read takes from a file, and the most unwanted rows in a row among them.
_MOST_READ, _NEAR = 1 << 19, 100


def _merges(array: np.ndarray) -> bool:
    """Whether the leading axes can be seen as one without a copy."""
    axes = [(n, s) for n, s in zip(array.shape[:-1], array.strides[:-1], strict=True) if n > 1]
    return all(outer == n * inner for (_, outer), (n, inner) in itertools.pairwise(axes))


def _doubles(rows: np.ndarray) -> np.ndarray:
    kind = complex if rows.dtype.kind == "c" else float
    return rows if rows.dtype == kind and rows.flags.carray else rows.astype(kind, order="C")


def _boxes(first: int, end: int, shape: tuple[int, ...]) -> Iterator[Block]:
    """A range of entries in C order, as the fewest rectangular blocks."""
    while first < end:
        place = np.unravel_index(first, shape)
        axis, size = len(shape) - 1, 1
        while axis > 0 and place[axis] == 0 and size * shape[axis] <= end - first:
            axis, size = axis - 1, size * shape[axis]
        steps = min((end - first) // size, shape[axis] - int(place[axis]))
        lengths = [1] * axis + [steps, *shape[axis + 1 :]]
        yield tuple(slice(int(i), int(i) + k) for i, k in zip(place, lengths, strict=True))
        first += steps * size


def _runs(fits: np.ndarray, length: int) -> list[np.ndarray]:
    """Ascending numbers of rows, in groups that are best read with all that lies between them."""
    bands = fits // max(_MOST_READ // max(length, 1), 1)
    return np.split(fits, 1 + np.flatnonzero(np.diff(bands) | (np.diff(fits) > _NEAR)))


class Rows:
    """An array in memory that spreads to `shape`, which is (*fits, k)."""

    def __init__(self, array: np.ndarray, shape: tuple[int, ...]) -> None:
        self.mask = None
        if type(array) is not np.ndarray:
            if np.ma.is_masked(array):
                self.mask = Rows(np.ma.getmask(array), shape)  # type: ignore[arg-type]
            array = np.asarray(array)
        if array.shape != (spread := shape[-1:] if array.ndim == 1 else shape):
            array = np.broadcast_to(array, spread)
        self.shared = not any(array.strides[:-1]) and array.size > 0
        if self.shared:
            first = array if array.ndim == 1 else array[(0,) * (array.ndim - 1)]
            self.array = first.astype(complex if array.dtype.kind == "c" else float)[None]
        elif array.ndim == 2:
            self.array = array
        elif _merges(array):
            self.array = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
        else:
            self.array = array

    def take(self, fits: Which) -> tuple[np.ndarray, np.ndarray | None]:
        """(contiguous rows of doubles, or the one that all share; where they have gaps).
        The rows may be the caller's own."""
        gaps = None if self.mask is None else np.ascontiguousarray(self.mask._pick(fits) != 0)
        return self.array if self.shared else _doubles(self._pick(fits)), gaps

    def _pick(self, fits: Which) -> np.ndarray:
        if self.shared:
            return self.array
        if self.array.ndim == 2:
            return self.array[fits]
        numbers = np.arange(fits.start, fits.stop) if isinstance(fits, slice) else fits
        return self.array[np.unravel_index(numbers, self.array.shape[:-1])]


class StoredRows(Rows):
    """The same for an array in a file, whose library need not be safe for threads."""

    shared = False

    def __init__(
        self, array: Deferred, shape: tuple[int, ...], lock: AbstractContextManager
    ) -> None:
        self.stored, self.shape, self.lock = array, shape, lock

    def _read(self, box: Block) -> tuple[np.ndarray, np.ndarray | None]:
        own = (part if k > 1 else slice(1) for part, k in zip(box, self.stored.shape, strict=False))
        with self.lock:
            block = self.stored[*own, slice(None)]
        shape = (*(part.stop - part.start for part in box), self.shape[-1])

        def rows(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, shape).reshape(math.prod(shape[:-1]), shape[-1])

        return rows(block), rows(block.mask) if np.ma.is_masked(block) else None  # type: ignore[attr-defined]

    def take(self, fits: Which) -> tuple[np.ndarray, np.ndarray | None]:
        if isinstance(fits, slice):
            return self._joined(map(self._read, _boxes(fits.start, fits.stop, self.shape[:-1])))
        return self._joined(map(self._read_among, _runs(fits, self.shape[-1])))

    def _read_among(self, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        values, gaps = self.take(slice(fits[0], fits[-1] + 1))
        return values[fits - fits[0]], None if gaps is None else gaps[fits - fits[0]]

    @staticmethod
    def _joined(parts: Iterator[Any]) -> tuple[np.ndarray, np.ndarray | None]:
        pieces = list(parts)
        values = _doubles(np.concatenate([rows for rows, _ in pieces]))
        if all(gaps is None for _, gaps in pieces):
            return values, None
        flags = [np.zeros(rows.shape, bool) if gaps is None else gaps for rows, gaps in pieces]
        return values, np.ascontiguousarray(np.concatenate(flags))


def rows_of(array: Any, shape: tuple[int, ...], lock: AbstractContextManager) -> Rows:
    if type(array) is np.ndarray:
        return Rows(array, shape)
    if isinstance(array, Deferred) and math.prod(array.shape[:-1]) > 1:
        return StoredRows(array, shape, lock)
    return Rows(in_memory(array), shape)
