"""The assessment of a fit's residuals: in the order of x, whitened, and right for counts."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._core.assessment import Assessor
from .._intake.arguments import Vector
from .._intake.data import Data
from .._starts.points import abscissa_of

Number = TypeVar("Number", float, np.ndarray)

# A fit is worse than a constant if it leaves this share more, and so much more in chi-square.
_MARGIN, CLEAR_CHI_SQUARE = 0.02, 9
# Points for which the symmetric root of a covariance matrix is affordable.
_MOST_FOR_ROOT = 600


class Assessment(NamedTuple, Generic[Number]):
    """The findings for one fit, or arrays of them for a batch. Flags are 0 or 1, and their
    thresholds are in _core/assessment.pyx."""

    points: Number
    unexplained: Number  # the misfit as a share of the best constant's; NaN for constant data
    structure: Number  # how alike neighbours are, in standard deviations of that of noise
    trend: Number  # the same with its sign, and by a test that is keener for a smooth misfit
    is_exact: Number  # only rounding is left
    is_noise: Number  # plainly, so that no search is needed
    has_structure: Number  # plainly, so that a warning is due
    is_smooth: Number  # a curve with little noise on it, so that the fit misses the data's shape


def is_worse_than_flat(unexplained: Number, points: Number) -> bool | np.ndarray:
    """Whether a constant would fit clearly better. Never for constant data, which may just be the
    zeros of residuals that are passed off as a model."""
    return unexplained > 1 + _MARGIN + CLEAR_CHI_SQUARE / points


def _flat_squares(data: Data, unit: float) -> float:
    """The squares about the best constant, in this unit, for complex or correlated data."""
    y = data.y.ravel()
    y, ones = data.whiten(y - data.counted(y)[0]) / unit, data.whiten(np.ones(y.size))
    ones /= abs(ones).max()
    return float(np.sum(abs(y - ones * (ones @ y / (ones @ ones))) ** 2))


def _whitened_in_order(L: np.ndarray, r: Vector, x: Vector) -> Vector:
    """Whitening by L takes from each residual what those before it predict, so "before" must go
    by x. If points share an x they have no order, and the symmetric root is used."""
    order, parts = np.argsort(x[: len(L)], kind="stable"), r.reshape(-1, len(L)).T
    if len(L) <= _MOST_FOR_ROOT and (np.diff(x[order]) == 0).any():
        U, _, V = np.linalg.svd(L / np.linalg.norm(L, axis=1, keepdims=True))
        return (U @ V @ parts).T.ravel()
    if (np.diff(order) > 0).all():
        return r
    rows, found = L[order], np.empty_like(parts)
    found[order] = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows @ parts)
    return found.T.ravel()


def assess(
    data: Data, loss: str | Callable[..., object], r: Vector, in_order: bool = True
) -> Assessment[float]:
    """`r` is model less data, weighted, at the points that count. If only the unexplained share is
    wanted, the points need not be put in order."""
    real, r, x = data.as_real(), np.asarray(r, float), None
    y, w, flat, unit = data.counted(real.y.ravel()), real.point_weights(), np.nan, 1.0
    if in_order:
        x = data.counted(abscissa_of(data.x, data.y.shape, data.is_complex))
    if data.whitener is not None:
        r = r if x is None else _whitened_in_order(data.whitener, r, x)
        w = np.tile(1 / data.errors().ravel(), 1 + data.is_complex)
    w = None if w is None else data.counted(w)
    sizes = abs(y).max() or 1.0, 1.0 if w is None else abs(w).max() or 1.0
    if loss != "poisson" and not all(1e-50 < size < 1e50 for size in sizes):  # or squares overflow
        unit = sizes[0] * sizes[1]
        r, y, w = r / unit, y / sizes[0], None if w is None else w / sizes[1]
    if data.is_complex or data.whitener is not None:
        with np.errstate(all="ignore"):
            flat = _flat_squares(data, unit)
    return Assessment(*Assessor(len(r), loss).findings(r, y, w, x, flat))
