"""The distances of points from a curve whose model is called from Python."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from .._intake.arguments import Vector
from .nearest import distances, nearer_shares

# The model's values, given a row for each predictor that has errors; optionally for some points.
Curve = Callable[..., Vector]
Rows = Sequence[Vector]

_STEP = 1e-5  # of an error in x, for a slope by differences
# Where to look for another branch, as shares of the farthest that a nearer place can be.
SCAN = np.linspace(-1, 1, 13)


class _BoundedCurve:
    """A curve whose model may refuse some x, as a table does beyond its ends. It learns where those
    ends are, and is NaN at any other place that is refused."""

    def __init__(self, curve: Curve, x: Rows, y: Vector, errors: Rows, ratios: Rows) -> None:
        self.curve, self.x, self.y, self.ratios = curve, x, y, ratios
        self.steps = [
            np.maximum(_STEP * abs(error), 64 * np.spacing(abs(values))) * (error != 0)
            for error, values in zip(errors, x, strict=True)
        ]
        self.ends: np.ndarray | None = None  # the lowest and highest of each predictor
        self.may_have_ends = True

    def _inside(self, trials: Rows) -> Rows:
        if self.ends is None:
            return trials
        return [np.clip(u, *ends) for u, ends in zip(trials, self.ends, strict=True)]

    def _at_point(self, i: int, place: Vector) -> float:
        try:
            return self.curve(np.c_[place], slice(i, i + 1)).item()
        except (ArithmeticError, ValueError):
            return np.nan

    def _find_ends(self, trials: Rows) -> bool:
        """Note where the domain ends with the data, unless the curve is steep there as a root is.
        Return whether that is news."""
        ends = (
            np.tile([-np.inf, np.inf], (len(trials), 1)) if self.ends is None else self.ends.copy()
        )
        for (j, x), (side, way) in itertools.product(enumerate(self.x), enumerate((-1, 1))):
            i = int(np.nanargmax(way * x))
            places = np.tile([row[i] for row in self.x], (4, 1))
            places[:, j] += way * self.steps[j][i] * np.array([1e-4, 0, -1, -2])
            if np.nanmax(way * trials[j]) > way * x[i]:
                beyond, *inside = (self._at_point(i, place) for place in places)
                if np.isnan(beyond) and abs(np.diff(inside, 2)) <= 0.01 * abs(
                    inside[1] - inside[0]
                ):
                    ends[j, side] = x[i]
        is_news = np.isfinite(ends).any() and not np.array_equal(ends, self.ends)  # type: ignore[arg-type]
        self.ends = ends if is_news else self.ends
        return bool(is_news)

    def _where_defined(self, trials: Rows) -> Vector:
        """The trials within the data's range are tried together, and then the others singly."""
        near = [np.clip(u, np.nanmin(x), np.nanmax(x)) for u, x in zip(trials, self.x, strict=True)]
        try:
            values = np.array(np.broadcast_to(self.curve(near), self.y.shape), float)
            doubtful = np.flatnonzero(np.not_equal(near, trials).any(axis=0))
        except (ArithmeticError, ValueError):
            values, doubtful = np.empty(self.y.size), np.arange(self.y.size)
        for i in doubtful.tolist():
            values[i] = self._at_point(i, np.array([u[i] for u in trials]))
        return values

    def _at_nearest_inside(self, trials: Rows) -> Vector:
        inside = self._inside(trials)
        try:
            return self.curve(inside)
        except (ArithmeticError, ValueError):
            if self.may_have_ends and self._find_ends(inside):
                return self._at_nearest_inside(trials)
            self.may_have_ends = False
            if np.isnan(values := self._where_defined(inside)).all():
                raise
            return values

    def __call__(self, trials: Rows) -> Vector:
        values = self._at_nearest_inside(trials)
        if self.ends is None:
            return values
        return np.where(np.equal(self._inside(trials), trials).all(axis=0), values, np.nan)

    def linearized(self, trials: np.ndarray) -> tuple[Rows, Vector, Rows]:
        """(the trials within the ends, the values there, the slopes by each predictor)"""
        values, slopes = self._at_nearest_inside(list(trials)), []
        inside = self._inside(list(trials))
        for j, (u, step) in enumerate(zip(inside, self.steps, strict=True)):
            places = [u + step, u - step]
            sides = [self([*inside[:j], place, *inside[j + 1 :]]) for place in places]
            for k, is_outside in enumerate([~np.isfinite(side) for side in sides]):
                places[k] = np.where(is_outside, u, places[k])
                sides[k] = np.where(is_outside, values, sides[k])
            slopes.append((sides[0] - sides[1]) / (places[0] - places[1]))
            if self.ends is not None:
                # An end that holds a point back gets the slope that makes it the nearest place.
                misfit = values - self.y
                level = (self.x[j] - u) / (misfit * self.ratios[j])
                outward = (u == self.ends[j, 1]) * 1 - (u == self.ends[j, 0])
                slopes[j] = np.where(outward * misfit * (slopes[j] - level) < 0, level, slopes[j])
        return inside, values, slopes


def _nearer_places(curve: Curve, x: Rows, y: Vector, ratios: Rows, found: Vector) -> Rows | None:
    """Starts on other branches that seem nearer than those found; None if there are none. The curve
    is scanned along each predictor."""
    starts, least = None, np.ones(len(y))
    for j, ratio in enumerate(ratios):
        reach, e = np.nan_to_num(abs(found) * np.sqrt(ratio)), np.full((len(SCAN), len(y)), np.nan)
        for k, share in enumerate(SCAN):
            with suppress(ArithmeticError, ValueError):
                e[k] = (curve([*x[:j], x[j] + share * reach, *x[j + 1 :]]) - y) / abs(found)
        if (shares := nearer_shares(e, least)) is not None:
            moved = np.array(x)
            moved[j] += shares * reach
            starts = np.where(np.isnan(shares), x if starts is None else starts, moved)
    return None if starts is None else list(starts)


def nearest_distances(
    curve: Curve, x: Rows, y: Vector, errors: Rows, ratios: Rows, looks_far: bool
) -> Vector:
    """Each point's signed distance, in units of y. `ratios` are (sigma_x / sigma)^2."""
    curve = _BoundedCurve(curve, x, y, errors, ratios)
    search_from = partial(distances, curve.linearized, x, y, ratios)
    found = search_from(x)
    if looks_far and (starts := _nearer_places(curve, x, y, ratios, found)) is not None:
        others = search_from(starts)
        found = np.where(abs(others) < abs(found), others, found)
    return found
