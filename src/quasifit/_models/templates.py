"""Matching curves against a bank of shapes.

A model's nonlinear parameters are tried on a grid, and its linear ones solved for at each node.
All curves are put on one set of points in [0, 1], so the search is a few matrix products. It takes
no notice of the points' order, of gaps, or of the sign of a peak.

How a matrix product rounds depends on its other rows. So those only choose a node, and each curve's
amplitudes are then summed by themselves.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

MOST_POINTS = 256
_ROWS_AT_ONCE = 128


def extent(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least value along the last axis and the distance to the greatest, passing over NaN."""
    low = np.fmin.reduce(x, axis=-1)
    span = np.fmax.reduce(x, axis=-1) - low
    return low, np.where(span > 0, span, 1.0)


def binned(cells: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sum of each row's values in each of `count` cells."""
    offsets = count * np.arange(len(values))[:, None]
    sums = np.bincount((cells + offsets).ravel(), values.ravel(), count * len(values))
    return sums.reshape(len(values), count)


def _first_best(merit: np.ndarray) -> np.ndarray:
    """In each row; rounding does not decide a tie."""
    return merit.astype(np.float32).argmax(axis=1)


class Curves:
    """Curves y of shape (N, m) over d predictors x of shape (d, 1 or N, m), with NaN for gaps.

    u, of shape (d, points), is (x - origin) / span at the common points. `w` counts each curve's
    data at each of them, and `sums` adds them up, less the curve's mean.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, with_floor: bool = True) -> None:
        placed = np.isfinite(x).all(axis=0)
        present = np.isfinite(y) & placed
        self.origin, self.span = extent(np.where(placed, x, np.nan))
        u = np.where(placed, (x - self.origin[..., None]) / self.span[..., None], 0)
        self.count = np.maximum(present.sum(axis=1), 1)
        y = np.where(present, y, 0)
        self.with_floor = with_floor
        self.mean = y.sum(axis=1) / self.count * with_floor
        self.sums = np.where(present, y - self.mean[:, None], 0)
        self.w = (present[:1] if present.all() and x.shape[1] == 1 else present).astype(float)
        d, own_x, m = len(x), x.shape[1] > 1, y.shape[1]
        if m <= MOST_POINTS and not own_x:
            self.u = u[:, 0]
            return
        if d == 1 and not own_x:  # equal shares of the points, so that a log scale survives
            cells = (np.argsort(np.argsort(u[0, 0])) * MOST_POINTS // m)[None]
            sizes = np.bincount(cells[0])
            self.u = binned(cells, u[0], MOST_POINTS) / sizes
        else:
            side = MOST_POINTS if d == 1 else 25
            cells = np.ravel_multi_index(tuple(np.rint(u * (side - 1)).astype(int)), (side,) * d)
            self.u = np.indices((side,) * d).reshape(d, -1) / (side - 1)
        self.sums, self.w = (binned(cells, a, self.u.shape[1]) for a in (self.sums, self.w))

    @cached_property
    def scaled(self) -> np.ndarray:
        """`sums`, with each row brought into the range of single precision."""
        return np.ldexp(self.sums, -np.frexp(abs(self.sums).max(axis=1, keepdims=True))[1])

    def spacing(self, axis: int = 0, quantile: float = 0.25) -> float:
        """A typical gap in u where the points are dense."""
        gaps = np.diff(np.unique(self.u[axis]))
        return max(float(np.quantile(gaps, quantile)), 1e-6) if gaps.size else 1.0

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """(rows, their weights, their counts); the last two have one row if all are alike."""
        for first in range(0, len(self.sums), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            own = rows if len(self.w) > 1 else slice(0, 1)
            yield rows, self.w[own], self.count[own, None]

    def _centred(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each curve's own shape less its mean, and that mean."""
        means = (self.w * shapes).sum(axis=1) / self.count * self.with_floor
        return shapes - means[:, None], means

    def best_shape(
        self, shapes: np.ndarray, least: float = 1e-9, sign: np.ndarray | None = None
    ) -> tuple[np.ndarray, ...]:
        """For each curve, the row of `shapes` that fits best as amplitude * shape + floor:
        (its number, amplitude, floor). A shape counts only if its squares at the curve's points
        add up to `least`. Where `sign` is not 0, the amplitude should have it."""
        best = np.zeros(len(self.sums), int)
        is_usable = np.zeros(len(self.sums), bool)
        squared, weights = shapes * shapes, None
        for rows, w, count in self._blocks():
            if weights is None or len(self.w) > 1:
                weights, means, squares = w, w @ shapes.T / count * self.with_floor, w @ squared.T
                variance = squares - means * means * count
                scale = np.where(
                    (squares >= least) & (variance > 1e-9 * squares), variance**-0.5, 0
                )
            score = self.scaled[rows] @ shapes.T
            score *= scale
            wanted = 0 if sign is None else sign[rows, None]
            merit = np.where(wanted, wanted * score, abs(score)) if np.any(wanted) else abs(score)
            best[rows] = k = _first_best(merit)
            is_usable[rows] = scale[np.arange(len(k)) % len(w), k] > 0
        shape, mean = self._centred(shapes[best])
        along, variance = (self.sums * shape).sum(axis=1), (self.w * shape * shape).sum(axis=1)
        amplitude = np.where(is_usable, along / variance, 0)
        return best, amplitude, self.mean - amplitude * mean

    def best_pair(self, shapes: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, ...]:
        """As `best_shape`, for shapes i[k] and j[k] together: (k, both amplitudes, floor)."""
        best = np.zeros(len(self.sums), int)
        squared, crossed = shapes * shapes, shapes[i] * shapes[j]
        for rows, w, count in self._blocks():
            means = w @ shapes.T / count
            variance = w @ squared.T - means * means * count
            covariance = w @ crossed.T - means[:, i] * means[:, j] * count
            along = self.scaled[rows] @ shapes.T
            *_, gain = two_amplitudes(
                variance[:, i], covariance, variance[:, j], along[:, i], along[:, j]
            )
            best[rows] = _first_best(gain)
        (a, mean_a), (b, mean_b) = self._centred(shapes[i[best]]), self._centred(shapes[j[best]])
        products = self.w * a * a, self.w * a * b, self.w * b * b, self.sums * a, self.sums * b
        first, second, _ = two_amplitudes(*(terms.sum(axis=1) for terms in products))
        return best, first, second, self.mean - first * mean_a - second * mean_b


def two_amplitudes(
    aa: np.ndarray, ab: np.ndarray, bb: np.ndarray, ay: np.ndarray, by: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares for y in two shapes, from their products: both amplitudes, and the gain."""
    determinant = aa * bb - ab * ab
    inverse = np.where((determinant > 1e-10 * aa * bb) & (aa > 1e-9), 1 / determinant, 0)
    a, b = (bb * ay - ab * by) * inverse, (aa * by - ab * ay) * inverse
    return a, b, a * ay + b * by
