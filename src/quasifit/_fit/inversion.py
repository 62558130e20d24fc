"""Reading x off a fitted curve."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core.problems.model import copied
from .._curve.task import Task
from .._intake import arguments as check
from .._intake.arguments import Vector
from .._intake.containers import read, with_nans
from .._intake.deferred import in_memory
from .._intake.units import Unit, convert
from .._link.propagation import Derived
from .._show.axes import is_logarithmic
from .bands import new_errors
from .intervals import curve_variance
from .varying import varying_predictor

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


def _beyond(curve: Curve, x: np.ndarray) -> list[np.ndarray]:
    """Below the data and above, as far as the curve keeps its direction, and so not past a pole.
    Data that are doses, and so never negative, leave x so."""
    low, high, sides = x.min(), x.max(), []
    below = low / (1 + _BEYOND) if is_logarithmic(x) else low - (high - low) * _BEYOND
    for outward in (np.r_[low, below], np.r_[high, high + (high - low) * _BEYOND]):
        try:
            rises = np.diff(curve(outward))
        except (ArithmeticError, ValueError):  # the model's domain ends with the data
            continue
        turns = ~(rises * np.sign(rises[0]) >= 0)
        sides.append(np.sort(outward[: 1 + np.argmax(np.r_[turns, True])]))
    return sides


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
        warnings.warn(message.format(listed + more), UserWarning, stacklevel=5)


def _places_of(
    curve: Curve, x: np.ndarray, y: np.ndarray, within: tuple[float, float] | None
) -> np.ndarray:
    """The x at which the curve has each value y: in the range `within`; or else in that of the
    data's `x` if it can, and beyond it if not. NaN, with a warning, unless there is just one."""
    with np.errstate(all="ignore"):
        reading, places = _crossings(curve, _within(x, *(within or (x.min(), x.max()))), y)
        is_outside = np.bincount(reading, minlength=len(y)) == 0
        rest = np.flatnonzero(is_outside)
        for side in _beyond(curve, x) if within is None and rest.size else ():
            others, far = _crossings(curve, side, y[rest])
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


def _slopes_at(curve: Curve, x: np.ndarray, span: float) -> np.ndarray:
    """By central differences, or to one side at the end of the curve's domain."""
    step = np.maximum(1e-5 * np.where(x == 0, span, np.minimum(abs(x), span)), 1e3 * np.spacing(x))
    with np.errstate(all="ignore"):
        here, ahead, behind = curve(x), np.full(x.shape, np.nan), np.full(x.shape, np.nan)
        for values, places in ((ahead, x + step), (behind, x - step)):
            with suppress(ArithmeticError, ValueError):
                values[...] = curve(places)
        one_sided = np.where(np.isfinite(ahead), ahead - here, here - behind) / step
        return np.where(np.isfinite(ahead - behind), (ahead - behind) / (2 * step), one_sided)


def _in_unit(given: object, name: str, unit: Unit, whose: str) -> np.ndarray:
    values = read(given, name)
    numbers = convert(with_nans(in_memory(values.array)), values.unit, unit, f"`{name}`", whose)
    return np.asarray(check.floats(numbers, name)).reshape(values.shape)


def _range(within: object, unit: Unit) -> tuple[float, float] | None:
    if within is None:
        return None
    limits = _in_unit(within, "within", unit, "`xdata`")
    if not (limits.shape == (2,) and -np.inf < limits[0] < limits[1] < np.inf):
        raise ValueError(f"`within` must be finite (low, high), not {within!r}.")
    return limits[0], limits[1]


def invert(
    task: Task,
    best: Vector,
    covariance: np.ndarray,
    scatter: float,
    y: ArrayLike,
    sigma: ArrayLike | None,
    within: object,
) -> Derived:
    """`FitResult.invert`, for a fit whose weighted residuals have the variance `scatter`."""
    data, along = task.data, varying_predictor(task.data)
    if along is None or data.is_complex:
        raise ValueError("`invert` needs a fit of real values to one predictor that varies.")
    readings, known = _in_unit(y, "y", data.y_unit, "`ydata`"), data.counted(along.values)
    x_unit = data.x_unit[along.number] if isinstance(data.x_unit, tuple) else data.x_unit

    def curve(x: np.ndarray, p: Vector = best) -> np.ndarray:
        """The model gets x in order, among the data's, as one that solves an equation needs."""
        grid, places = np.unique(np.r_[x, known], return_inverse=True)
        values = np.broadcast_to(task.model(along.xdata(grid), *p), grid.shape)[places]
        if p is best and not np.allclose(values[len(x) :], fitted, 1e-4, 1e-6 * abs(fitted).max()):
            raise ValueError(
                "`invert` needs a model whose value at one x is the same for any others."
            )
        return values[: len(x)]

    fitted = data.counted(np.broadcast_to(task.model(copied(data.x), *best), data.y.shape))
    if task.settings.loss == "poisson" and sigma is None:
        noise = readings.clip(0)
    else:
        noise = new_errors(task, readings, sigma, False, "`invert`") ** 2 * scatter
    x = _places_of(curve, known, readings.ravel(), _range(within, x_unit))
    errors, found = np.full(x.shape, np.nan), ~np.isnan(x)
    if found.any():
        variance = curve_variance(partial(curve, x[found]), task, best, covariance)
        with np.errstate(divide="ignore"):
            slopes = abs(_slopes_at(curve, x[found], np.ptp(known)))
            errors[found] = np.sqrt(variance + np.ravel(noise)[found]) / slopes
    return Derived(x.reshape(readings.shape)[()], errors.reshape(readings.shape)[()])
