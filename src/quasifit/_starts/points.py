"""The points on which a curve is searched, and what they say of its scales."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._core.assessment import ranks_of

MOST_POINTS = 400
_OUTSTANDING = 30
_MOST_CELLS = 1 << 21
_PEAKS = 6
_TWIN, _BAND = 0.7, 0.3  # of the highest peak
# Points that lie on no grid show higher frequencies than their typical gap allows.
_BEYOND_NYQUIST = 4


def _columns(table: Any) -> list[object]:
    """Of a dict or a DataFrame, or the one of a Series."""
    try:
        is_series = getattr(table, "ndim", 2) == 1
        return [np.asarray(table)] if is_series else [np.asarray(table[key]) for key in table]
    except Exception:  # it is the model's own business
        return []


def predictors_of(x: Any, shape: tuple[int, ...], is_complex: bool = False) -> np.ndarray:
    """A row for each predictor, if x is numbers over the points; else their numbers. The imaginary
    parts of complex data are a curve that comes after that of the real parts."""
    m = math.prod(shape)
    parts = x if type(x) in (tuple, list) else _columns(x) if hasattr(x, "keys") else [x]
    rows = [
        np.asarray(part).reshape(-1, m)
        for part in parts
        if isinstance(part, np.ndarray)
        and part.dtype.kind in "fiu"
        and part.shape[part.ndim - len(shape) :] == shape
        and part.size
    ]
    found = rows[0] if len(rows) == 1 else np.vstack(rows) if rows else np.arange(m)[None]
    found = np.asarray(found, float)
    if is_complex:
        found = np.hstack([found, found])
        found[0, m:] += (np.nanmax(found[0]) - np.nanmin(found[0])) * (1 + 1 / m)
    return found


def abscissa_of(x: object, shape: tuple[int, ...], is_complex: bool = False) -> np.ndarray:
    """A number for each point that puts neighbours together, and is equal where x is."""
    predictors = predictors_of(x, shape, is_complex)
    if len(predictors) == 1:
        return predictors[0].copy()
    return ranks_of(np.ascontiguousarray(predictors), ordering(predictors, None))


def ordering(predictors: np.ndarray, w: np.ndarray | None) -> np.ndarray:
    """The points that count, with neighbours together."""
    order = np.lexsort(predictors[::-1])
    return order if w is None else order[w[order] != 0]


def is_robust(loss: Any) -> bool:
    return loss not in ("linear", "poisson")


def without_spikes(y: np.ndarray) -> np.ndarray:
    """Along the last axis, with the running median of five in place of what is far from it."""
    if y.shape[-1] <= 8:
        return y
    padded = np.concatenate([y[..., 2:0:-1], y, y[..., -2:-4:-1]], axis=-1)
    smooth = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=-1))[..., 2]
    gaps = abs(y - smooth)
    return np.where(gaps > 6 * np.quantile(gaps, 0.7, axis=-1, keepdims=True), smooth, y)


def _sample_of(y: np.ndarray) -> np.ndarray:
    """Spread unevenly, so that no oscillation has an alias; with the ends, which fix the span, and
    the points that stand out most, where a narrow line would be."""
    count = MOST_POINTS - _OUTSTANDING
    offsets = np.random.default_rng(0).random(count)
    spread = ((np.arange(count) + offsets) * (len(y) / count)).astype(int)
    spread[0], spread[-1] = 0, len(y) - 1
    missed = y - np.interp(np.arange(len(y)), spread, y[spread])
    heights = abs(np.convolve(missed, np.ones(3), "same"))
    return np.sort(np.r_[spread, np.argpartition(heights, -_OUTSTANDING)[-_OUTSTANDING:]])


class Points:
    """`chosen` are positions in the curve, and `y` and `w` the data there, as least squares should
    see them: outliers are smoothed away under a robust loss, and counts are weighted."""

    def __init__(self, predictors: np.ndarray, y: np.ndarray, w: np.ndarray | None, loss: Any):
        order = ordering(predictors, w)
        self.all_x, self.all_y = predictors[0, order], y[order]
        if is_robust(loss):
            self.all_y = without_spikes(self.all_y)
        some: Any = _sample_of(self.all_y) if len(order) > MOST_POINTS else slice(None)
        self.chosen, self.y = order[some], self.all_y[some]
        self.w = None if w is None else w[self.chosen]
        if loss == "poisson":  # whose mean must stay over 0, which these weights would undercut
            self.y = self.y + 1
            self.w = self.y**-0.5
        self.is_one_dimensional = len(predictors) == 1
        self.level = float(self.y[abs(self.y).argmax()]) / 2

    @cached_property
    def finest(self) -> float:
        """The span over the least gap."""
        gaps = np.diff(self.all_x)
        gaps = gaps[gaps > 0]
        ratio = gaps.sum() / gaps.min() if gaps.size else 1.0
        return float(min(ratio, 1e6 if ratio > 1e3 * len(gaps) else 10 * len(self.y)))

    def cycles(self, swings: bool) -> np.ndarray:
        """The strongest oscillations up to Nyquist's frequency, in cycles over the span. If the
        model's frequency swings, the middle of their band comes first."""
        x, y = self.all_x, self.all_y
        span = x[-1] - x[0]
        if not (self.is_one_dimensional and span > 0 and len(x) > 3):
            return np.zeros(0)
        u, gaps = (x - x[0]) / span, np.diff(x)
        middle = (np.count_nonzero(gaps) - 1) // 2
        typical = np.partition(gaps[gaps > 0], middle)[middle]
        intervals = int(min(span / typical + 0.5, 20 * len(x)))
        is_regular = np.ptp(gaps) < 0.01 * gaps.max()
        steps = gaps / typical
        if not is_regular and np.mean(abs(steps - np.rint(steps)) > 0.15) > 0.5:
            intervals *= _BEYOND_NYQUIST
        cells = min(intervals * (1 if is_regular else 4), _MOST_CELLS)
        centred = u - u.mean()
        y = y - y.mean() - centred * (centred @ y / (centred @ centred))
        length = 4 << int(cells).bit_length()
        series = np.bincount((u * cells + 0.5).astype(int), y)
        power = abs(np.fft.rfft(series, length))[: length * intervals // (2 * cells) + 1]
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        peaks = peaks[np.argsort(-power[peaks])[:_PEAKS]]
        if len(peaks) > 1:
            # A product of two oscillations shows their sum and difference: twins, or sidebands.
            middle, apart = (peaks[0] + peaks[1]) / 2, abs(peaks[0] - peaks[1])
            are_twins = power[peaks[1]] > _TWIN * power[peaks[0]]
            hidden = [middle, apart / 2] if are_twins else [apart]
            peaks = np.insert(peaks * 1.0, min(len(peaks), 3), hidden)
        if swings and len(peaks):
            band = np.flatnonzero(power >= _BAND * power.max())
            peaks = np.r_[np.average(band, weights=(power[band] / power.max()) ** 2), peaks]
        return peaks * (cells / length)
