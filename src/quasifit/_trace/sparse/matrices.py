"""The linear routines of a graph as sparse matrices, over the ids of their operand."""

import numpy as np

from ..tape.routine import CONVOLVE, MATRIX, SCAN, SPARSE, SUM, Routine

# Where each row starts and the last ends, the ids that its entries multiply, and their weights.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


def _starts(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)])


def _each_row(
    routine: Routine, ids: np.ndarray, counts: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> Rows:
    """One matrix, applied to each row of the operand."""
    picked = ids.reshape(routine.rows, -1).take(columns, axis=1).ravel()
    return _starts(np.tile(counts, routine.rows)), picked, np.tile(weights, routine.rows)


def _sum(routine: Routine, ids: np.ndarray, own: np.ndarray) -> Rows:
    return np.arange(0, len(ids) + 1, len(ids) // routine.rows), ids, np.ones(len(ids))


def _banded(routine: Routine, ids: np.ndarray, own: np.ndarray) -> Rows:
    first, band = routine.integers.T
    rows = np.repeat(np.arange(len(band)), band)
    columns = np.arange(len(rows)) + (first - _starts(band)[:-1])[rows]
    is_used = routine.numbers.ravel() != 0
    counts = np.bincount(rows[is_used], minlength=len(band))
    return _each_row(routine, ids, counts, columns[is_used], routine.numbers.ravel()[is_used])


def _sparse(routine: Routine, ids: np.ndarray, own: np.ndarray) -> Rows:
    starts, columns = np.split(routine.integers, [routine.size // routine.rows + 1])
    return _each_row(routine, ids, np.diff(starts), columns, routine.numbers)


def _convolution(routine: Routine, ids: np.ndarray, own: np.ndarray) -> Rows:
    columns = np.arange(routine.size)[:, None] - routine.integers
    is_inside = (columns >= 0) & (columns < len(ids))
    weights = np.broadcast_to(routine.numbers, columns.shape)[is_inside]
    return _starts(is_inside.sum(axis=1)), ids.take(columns[is_inside]), weights


def _running_sum(routine: Routine, ids: np.ndarray, own: np.ndarray) -> Rows:
    """Each total is the one before plus a term."""
    is_used = np.ones((len(ids), 2), bool)
    is_used[:: len(ids) // routine.rows, 0] = False
    picked = np.column_stack([own - 1, ids])[is_used]
    return _starts(is_used.sum(axis=1)), picked, np.ones(len(picked))


# For routines of one operand. Each takes the ids of that, and those of the result.
MATRICES = {SUM: _sum, MATRIX: _banded, SPARSE: _sparse, CONVOLVE: _convolution, SCAN: _running_sum}
