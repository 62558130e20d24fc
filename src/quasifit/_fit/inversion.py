"""Reading x off a fitted curve."""

import warnings
from collections.abc import Callable

import numpy as np

from .._show.axes import is_logarithmic

Curve = Callable[[np.ndarray], np.ndarray]

_PLACES = 2000
_BISECTIONS = 110
# Beyond the data, places are tried at these multiples of their range.
_BEYOND = np.geomspace(1e-3, 1e6, 400)


def _within(x: np.ndarray, low: float, high: float) -> np.ndarray:
    places = [np.linspace(low, high, _PLACES), x[(low <= x) & (x <= high)]]
    if low >= 0 and (positive := x[(x > 0) & (x < high)]).size:
        places.append(np.geomspace(low or 1e-9 * positive.min(), high, _PLACES))
    return np.unique(np.concatenate(places))


def _beyond(x: np.ndarray) -> list[np.ndarray]:
    """Below the data and above. Data that are doses, and so never negative, leave x so."""
    low, high = x.min(), x.max()
    below = low / (1 + _BEYOND) if is_logarithmic(x) else low - (high - low) * _BEYOND
    return [np.r_[below[::-1], low], np.r_[high, high + (high - low) * _BEYOND]]


def _crossings(curve: Curve, places: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(the number of the reading, its x) wherever the curve passes through one."""
    values = curve(places)
    is_flat = np.r_[values[1:] == values[:-1], False]  # as on an asymptote, by rounding
    readings, cells = [np.zeros(0, int)], [np.zeros(0, int)]
    for first in range(0, len(y), 256):
        gaps = values - y[first : first + 256, None]
        is_found = np.c_[gaps[:, :-1] * np.sign(gaps[:, 1:]) < 0, np.zeros(len(gaps), bool)]
        reading, cell = np.nonzero(is_found | ((gaps == 0) & ~is_flat & ~np.roll(is_flat, 1)))
        readings, cells = [*readings, first + reading], [*cells, cell]
    reading, cell = np.concatenate(readings), np.concatenate(cells)
    if not reading.size:
        return reading, np.zeros(0)
    wanted, after = y[reading], np.minimum(cell + 1, len(places) - 1)
    low, high, side = places[cell], places[after], np.sign(values[cell] - wanted)
    for _ in range(_BISECTIONS):
        middle = low + (high - low) / 2
        if ((middle == low) | (middle == high) | (side == 0)).all():
            break
        is_before = (np.sign(curve(middle) - wanted) == side) & (side != 0)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    # At a pole or a jump the curve changes sides without coming near.
    is_true = abs(curve(low) - wanted) <= 1e-3 * abs(values[after] - values[cell])
    return reading[is_true], low[is_true]


def _warn(y: np.ndarray, which: np.ndarray, message: str) -> None:
    if which.any():
        listed = ", ".join(f"{value:g}" for value in y[which][:3])
        more = f" and {which.sum() - 3:,} more" if which.sum() > 3 else ""
        warnings.warn(message.format(listed + more), UserWarning, stacklevel=4)


def places_of(
    curve: Curve, x: np.ndarray, y: np.ndarray, within: tuple[float, float] | None
) -> np.ndarray:
    """The x at which the curve has each value y: in the range `within`; or else in that of the
    data's `x` if it can, and beyond it if not. NaN, with a warning, unless there is just one."""
    with np.errstate(all="ignore"):
        reading, places = _crossings(curve, _within(x, *(within or (x.min(), x.max()))), y)
        is_outside = np.bincount(reading, minlength=len(y)) == 0
        rest = np.flatnonzero(is_outside)
        for side in _beyond(x) if within is None and rest.size else ():
            try:
                others, far = _crossings(curve, side, y[rest])
            except (ArithmeticError, ValueError):  # the model's domain ends with the data
                continue
            reading, places = np.r_[reading, rest[others]], np.r_[places, far]
    counts, found = np.bincount(reading, minlength=len(y)), np.full(len(y), np.nan)
    found[reading] = places
    where = "" if within is None else " for x in `within`"
    _warn(y, (counts == 0) & ~np.isnan(y), f"The curve never reaches {{}}{where}, so x is NaN.")
    twice = "The curve reaches {} more than once, so x is NaN. Give `within` to choose a branch."
    _warn(y, counts > 1, twice)
    beyond = "The curve reaches {} only beyond the range of the data, so x is extrapolated."
    _warn(y, (counts == 1) & is_outside, beyond)
    return np.where(counts == 1, found, np.nan)


def slopes_at(curve: Curve, x: np.ndarray, span: float) -> np.ndarray:
    """By central differences, or to one side at the end of the curve's domain."""
    step = np.maximum(1e-5 * np.where(x == 0, span, np.minimum(abs(x), span)), 1e3 * np.spacing(x))
    with np.errstate(all="ignore"):
        here, ahead, behind = curve(x), curve(x + step), curve(x - step)
        one_sided = np.where(np.isfinite(ahead), ahead - here, here - behind) / step
        return np.where(np.isfinite(ahead - behind), (ahead - behind) / (2 * step), one_sided)
