"""inv(J'J) for a covariance, where J may be sparse or singular, or be held by equalities."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

from .._core.problems.heavy_rows import column_scales
from .._core.sparse.qr import DampedInverse
from .._intake.arguments import EPS, Vector
from .constraints import row_norms

Matrix: TypeAlias = np.ndarray | sparse.csc_array
# Takes rows b to the rows inv(J'J + floor I) b.
Solve = Callable[[np.ndarray], np.ndarray]

# Singular values of the scaled J count as 0 up to so many times its relative error. That is taken
# as the second for an exact J, and as the third, of forward differences, if it is not known.
_MARGIN, _ROUNDING, _UNKNOWN_ERROR = 30, 3e-13, 3e-8
_MOST_THRESHOLD = 1e-2
# A parameter is undetermined if such directions hold this share of its variance. Under the second
# share, the floor has no visible effect.
_UNDETERMINED, _NEGLIGIBLE = 0.01, 1e-9
_ROWS_AT_ONCE = 64
# The rows of equalities are so many times the data's. They set a parameter by themselves if they
# hold this share of what is left of its variance.
_HEAVY, _PINNED = 1e5, 0.5
# Equalities repeat one another up to this share, and are assumed not to beyond so many entries.
_DEPENDENT, _MOST_ENTRIES = 1e-6, 4e6


def _heavy_rows(A: Matrix, scales: Vector) -> Matrix:
    """A in the units of the scaled J. It fills in `scales` for the columns that J lacks."""
    is_seen = scales > 0
    norms = row_norms(A, is_seen / np.where(is_seen, scales, 1))
    own = row_norms(A.T, 1 / np.where(norms > 0, norms, 1))
    scales[~is_seen] = own[~is_seen]
    columns = 1 / np.where(scales > 0, scales, 1)
    norms = row_norms(A, columns)
    rows = _HEAVY / np.where(norms > 0, norms, np.inf)
    if isinstance(A, np.ndarray):
        return rows[:, None] * A * columns
    return sparse.diags_array(rows) @ A @ sparse.diags_array(columns)


def rank_of(equalities: Matrix, scales: Vector) -> int:
    """How many are independent, for a J whose columns have these norms."""
    if not 0 < np.prod(equalities.shape) <= _MOST_ENTRIES:
        return min(equalities.shape)
    heavy = _heavy_rows(equalities, scales.copy())
    values = linalg.svdvals(heavy if isinstance(heavy, np.ndarray) else heavy.toarray())
    return int(np.count_nonzero(values > _DEPENDENT * _HEAVY))


def _dense_solve(J: np.ndarray, floor: float) -> Solve:
    n = J.shape[1]
    (R,) = linalg.qr(np.vstack([J, np.sqrt(floor) * np.eye(n)]), mode="r", overwrite_a=True)
    return lambda rows: linalg.cho_solve((R[:n], False), rows.T).T


def inverse_gram(
    J: Matrix, x: Vector, places: np.ndarray, error: float | None, equalities: Matrix | None = None
) -> np.ndarray:
    """Those rows and columns of inv(J'J), by the QR factorization of J with a floor under it.

    With T = floor inv(J'J + floor I), an eigenvalue t of T is near 1 for a direction that J leaves
    open, and near 0 otherwise. The factor (1 - t)^2 (1 + 3 t) drops the former, and undoes the
    floor for the latter to first order.

    The slopes of any `equalities` are heavy rows, so that it is the inverse in their null space.
    """
    error = _UNKNOWN_ERROR if error is None else max(error, _ROUNDING)
    error = error if equalities is None else max(error, _HEAVY * EPS * 10)
    floor = min(_MARGIN * error, _MOST_THRESHOLD) ** 2
    scales = column_scales(J, x)
    heavy = None if equalities is None else _heavy_rows(equalities, scales)
    scales[scales == 0] = 1
    if isinstance(J, np.ndarray):
        above = (
            [] if heavy is None else [heavy if isinstance(heavy, np.ndarray) else heavy.toarray()]
        )
        solve = _dense_solve(np.vstack([*above, J / scales]), floor)
    else:
        scaled = J @ sparse.diags_array(1 / scales)
        scaled = (
            scaled if heavy is None else sparse.vstack([sparse.csc_array(heavy), scaled], "csc")
        )
        solve = DampedInverse(scaled, floor).solve
    is_pinned = np.zeros(len(places), bool)
    inverse, is_open = np.empty((len(places), len(places))), np.empty(len(places), bool)
    for first in range(0, len(places), _ROWS_AT_ONCE):
        own = slice(first, first + _ROWS_AT_ONCE)
        units = np.arange(J.shape[1]) == places[own, None]
        rows = solve(units.astype(float))
        shares = floor * np.einsum("ij,ij->i", rows, rows) / rows[units]
        is_open[own] = ~(shares < _UNDETERMINED)
        if heavy is not None:
            is_pinned[own] = ((heavy @ rows.T) ** 2).sum(axis=0) > _PINNED * rows[units]
        if (bent := np.flatnonzero(~is_open[own] & (shares > _NEGLIGIBLE))).size:
            term = rows[bent]
            for coefficient in (1, -5, 3):
                term = floor * solve(term)
                rows[bent] += coefficient * term
        inverse[own] = rows[:, places]
    inverse = (inverse + inverse.T) / 2 / scales[places] / scales[places, None]
    inverse[is_open] = inverse[:, is_open] = np.inf
    inverse[is_pinned] = inverse[:, is_pinned] = 0
    return inverse
