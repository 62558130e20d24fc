"""Reading some rows of an array that has one for each fit, whatever its type and layout."""

import itertools
import math
from typing import Any

import numpy as np


def _merges(array: np.ndarray) -> bool:
    """Whether the leading axes can be seen as one without a copy."""
    axes = [(n, s) for n, s in zip(array.shape[:-1], array.strides[:-1], strict=True) if n > 1]
    return all(outer == n * inner for (_, outer), (n, inner) in itertools.pairwise(axes))


class Rows:
    """An array of shape (..., k), or of shape (k,) if all fits share it."""

    def __init__(self, array: Any) -> None:
        self.mask = None
        if isinstance(array, np.ma.MaskedArray) and array.mask is not np.ma.nomask:
            self.mask = Rows(array.mask)
        array = np.asarray(array)
        self.shared = not any(array.strides[:-1]) and array.size > 0
        if self.shared:
            self.array = np.array(array[(0,) * (array.ndim - 1)], float, ndmin=2)
        elif _merges(array):
            self.array = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
        else:
            self.array = array

    def take(self, fits: slice | np.ndarray) -> np.ndarray:
        """Contiguous float64 rows, or the one that all share. They may be the caller's own."""
        if self.shared:
            return self.array
        if self.array.ndim == 2:
            rows = self.array[fits]
        else:
            numbers = np.arange(fits.start, fits.stop) if isinstance(fits, slice) else fits
            rows = self.array[np.unravel_index(numbers, self.array.shape[:-1])]
        return rows if rows.dtype == float and rows.flags.carray else rows.astype(float, order="C")

    def masked(self, fits: slice | np.ndarray) -> np.ndarray | None:
        return None if self.mask is None else self.mask.take(fits) != 0
