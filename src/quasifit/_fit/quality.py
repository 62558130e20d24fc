"""How well a fitted curve follows its data."""

from typing import NamedTuple

import numpy as np

from .._curve.policy import is_worse_than_flat
from .._starts.points import ordering, predictors_of
from .setup import Setup

# Neighbours are alike if their correlation is at least this,
_LEAST_CORRELATION = 0.25
# and so many standard deviations of that of noise: of even noise, and of noise as uneven as this.
_BEYOND_EVEN_NOISE, _BEYOND_UNEVEN_NOISE = 3.2, 2.6
# Residuals under this share of the data's variance are rounding, which is smooth.
_ROUNDING = 1e-14


class Quality(NamedTuple):
    r_squared: float
    is_worse_than_flat: bool
    has_structure: bool


def _has_structure(r: np.ndarray) -> bool:
    products = r[:-1] * r[1:]
    total = products.sum()
    least = max(_LEAST_CORRELATION, _BEYOND_EVEN_NOISE / np.sqrt(r.size))
    return bool(total > least * (r @ r) and total > _BEYOND_UNEVEN_NOISE * np.linalg.norm(products))


def quality_of(setup: Setup, residuals: np.ndarray) -> tuple[float, bool, bool]:
    """The fields of a Quality, as plain values to store. `residuals` are weighted."""
    data = setup.data
    with np.errstate(all="ignore"):
        y, ones = (data.counted(data.whiten(a)) for a in (data.y.ravel(), np.ones(data.y.size)))
        unit = abs(y).max(initial=0) or 1.0
        y, r, ones = y / unit, residuals / unit, ones / abs(ones).max(initial=0)
        flat = float(np.sum(abs(y - ones * (ones @ y / (ones @ ones))) ** 2))
        squares = float(r @ r)
        if not (flat > _ROUNDING**2 * y.size and np.isfinite(squares)):
            return np.nan, False, False
        excuse = 2 if setup.is_robust or setup.counts else 1  # which do not minimize squares
        is_worse = is_worse_than_flat(squares / excuse, flat, r.size)
        predictors = predictors_of(data.x, data.y.shape)
        if data.whitener is None and r.size == y.size:
            r = r[ordering(data.counted(predictors.T).T, None)]
        return 1 - squares / flat, bool(is_worse), squares > _ROUNDING * flat and _has_structure(r)
