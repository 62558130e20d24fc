"""The user's `jac_sparsity`: reading it, and finding out whether it leaves out an entry."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._intake.arguments import EPS, Vector
from .._trace.checks import column_norms
from .._trace.residual_checks import probing_step

# A residual is in doubt if J misses this share of its change.
_MISMATCH = 1e-3
# So many such residuals are tested, since the worst may only be noisy or have a kink.
_MOST_TESTED = 3


def read_pattern(jac_sparsity: ArrayLike, m: int, n: int) -> sparse.csc_array:
    given = jac_sparsity if sparse.issparse(jac_sparsity) else np.atleast_2d(jac_sparsity)
    if np.shape(given) != (m, n):
        raise ValueError(
            f"`jac_sparsity` has wrong shape: expected {(m, n)}, actual {np.shape(given)}."
        )
    pattern = sparse.csc_array(given, dtype=bool, copy=True)
    pattern.check_format()
    pattern.sum_duplicates()
    pattern.eliminate_zeros()
    return pattern


def entry_outside(
    J: np.ndarray | sparse.csc_array, pattern: sparse.csc_array
) -> tuple[int, int] | None:
    """(i, j) for the largest entry of an exact J that the pattern leaves out, unless that is only
    the rounding of terms that cancel."""
    J = sparse.csc_array(J)
    if np.array_equal(J.indptr, pattern.indptr) and np.array_equal(J.indices, pattern.indices):
        return None
    outside = sparse.coo_array(J - J.multiply(pattern))
    sizes = abs(outside.data)
    if not (sizes > 1e-9 * column_norms(J)[outside.col]).any():
        return None
    largest = np.nanargmax(sizes)
    return int(outside.row[largest]), int(outside.col[largest])


def _cause_of_change(
    change: Callable[[Vector], Vector], row: int, step: Vector, least: float
) -> int | None:
    """A parameter whose part of the step changes this residual, unless the change is under `least`
    or does not grow with the step, as noise would not."""
    near = change(step)[row]
    if not (abs(near) > least and abs(change(10 * step)[row] / near - 10) < 1):
        return None
    suspects = np.flatnonzero(step)
    while suspects.size > 1:
        first, second = np.array_split(suspects, 2)
        part = np.zeros_like(step)
        part[first] = step[first]
        by_first = change(part)[row]
        is_first = abs(by_first) >= abs(near - by_first)
        suspects, near = (first, by_first) if is_first else (second, near - by_first)
    return int(suspects[0]) if suspects.size else None


def find_missing_entry(
    values: Callable[[Vector], Vector],
    x: Vector,
    r: Vector,
    J: sparse.csc_array,
    lower: Vector | None,
    upper: Vector | None,
) -> tuple[int, int] | None:
    """(i, j) if residual i depends on x[j] at x, though J has no such entry. For a true pattern it
    takes one call of `values`, which gives NaN where the function fails."""

    def change(step: Vector) -> Vector:
        return values(x + step) - r

    with np.errstate(all="ignore"):
        step = probing_step(x, r, J, (lower, upper))
        least = _MISMATCH * (abs(J) @ abs(step)) + 100 * EPS * (abs(J) @ abs(x) + abs(r))
        excess = np.nan_to_num(abs(change(step) - J @ step) / least)
        doubted = np.flatnonzero(excess > 1)
        for row in doubted[np.argsort(-excess[doubted])[:_MOST_TESTED]]:
            outside = step.copy()
            outside[np.searchsorted(J.indptr, np.flatnonzero(J.indices == row), "right") - 1] = 0
            column = _cause_of_change(change, row, outside, least[row]) if outside.any() else None
            if column is not None:
                return int(row), column
    return None
