"""Comparing a traced residual function with the real one, and its slopes with its values.

Residuals differ from a curve in two ways. They vanish as a fit goes on, so they are no measure of
their own rounding. And their unknowns may be too many to test one by one.
"""

import numpy as np
from scipy import sparse

from .._core.differences.groups import group_columns
from .._core.differences.slopes import wrong_column
from .._core.problems.staged import StagedFunction
from .._core.problems.tape import TapeCurve
from .._intake.arguments import EPS, Vector
from .checks import Jacobian, column_norms, finite_sizes
from .residuals import Traced

Bounds = tuple[Vector | None, Vector | None]
# A residual may differ from the real one by the first share of the terms that cancel in it, and by
# the second of the mean residual, which moves no fit visibly.
_OF_TERMS, _OF_MEAN = 1e-13, 1e-6
# A row of J is wrong if it misses this share of its change, at a step and at one so much shorter.
_MISSED, _SHRINKING = 0.01, 16


def _inward(x: Vector, sizes: Vector, bounds: Bounds, count: int) -> Vector:
    """Steps of at most these sizes toward the farther bound, of which `count` stay inside."""
    lower, upper = bounds
    if lower is None or upper is None:
        return sizes
    below, above = (x - lower) / count, (upper - x) / count
    return np.where(above >= below, np.minimum(sizes, above), -np.minimum(sizes, below))


def probing_step(x: Vector, r: Vector, J: sparse.csc_array, bounds: Bounds) -> Vector:
    """A short step of every parameter, with effects that are alike but unequal. Twenty of them stay
    within the bounds."""
    norms = column_norms(J)
    effect = 1e-6 * max(np.max(norms * abs(x)), np.max(abs(r)))
    step = np.fmin(effect / norms, 1e-5 * np.maximum(abs(x), 1))
    step *= 0.5 + (0.618 * np.arange(x.size)) % 1
    return (x + _inward(x, step, bounds, 20)) - x


class CheckedResiduals:
    """A traced function that starts at x0, with the methods that `checks` asks of a curve."""

    solves_equation = False

    def __init__(self, function: Traced, x0: Vector) -> None:
        self.function, self.start_sizes = function, np.where(x0 == 0, 1, abs(x0))
        self.known: tuple[Vector, Jacobian] | None = None  # the last point and its Jacobian

    def residuals(self, x: Vector) -> Vector:
        return self.function.test_values(x)

    def jacobian(self, x: Vector, weighted: bool = True) -> Jacobian:
        if self.known is None or not np.array_equal(x, self.known[0]):
            self.known = x, self.function.jacobian(x)
        return self.known[1]

    def reproduces(
        self,
        x: Vector,
        real_values: np.ndarray,
        where_finite: bool = False,
        is_solution: bool = False,
    ) -> bool:
        if real_values.dtype != float or real_values.size != self.function.m:
            return False
        own, real = self.residuals(x), real_values.ravel()
        with np.errstate(all="ignore"):
            gaps = abs(own - real)
            if not np.isfinite(gaps).all():
                is_lost = ~np.isfinite(gaps)
                if not (where_finite or np.array_equal(own[is_lost], real[is_lost], True)):
                    return False
                gaps, real = np.where(is_lost, 0, gaps), np.where(is_lost, 0, real)
            allowed = _OF_MEAN * abs(real).mean()
            if gaps.max() <= allowed:
                return True
            terms = finite_sizes(self.jacobian(x)) @ np.maximum(abs(x), self.start_sizes)
            return bool((gaps <= allowed + _OF_TERMS * (terms + terms.mean())).all())

    def has_wrong_slopes(self, x: Vector, bounds: Bounds) -> bool:
        """Smooth operations alone have none."""
        function = self.function
        if isinstance(function, TapeCurve):
            is_smooth = function.tape.is_smooth()
            return not (is_smooth or wrong_column(function, x, self.jacobian(x), *bounds) is None)
        with np.errstate(all="ignore"):
            return not function.is_smooth and _has_wrong_row(function, x, self.jacobian(x), bounds)

    def first_jacobian(self, x: Vector, bounds: Bounds) -> Jacobian:
        """J at the start, with differences for any column that is 0 or not finite. A start is often
        a point where a formula has 0 / 0 though its function is smooth, as a rotation by 0 is."""
        J = self.function.jacobian(x)
        with np.errstate(all="ignore"):
            sums = J.T @ np.linspace(1, np.e, J.shape[0])  # whose terms do not cancel
            doubted = np.flatnonzero((sums == 0) | ~np.isfinite(sums))
            if doubted.size:
                _take_differences(self.function, x, bounds, J, doubted)
        return J


def _take_differences(
    function: Traced, x: Vector, bounds: Bounds, J: Jacobian, columns: np.ndarray
) -> None:
    """Forward ones, into these columns of J."""
    steps = _inward(x, np.sqrt(EPS) * np.maximum(abs(x), 1), bounds, 2)
    groups = [columns[k : k + 1] for k in range(len(columns))]
    if not isinstance(J, np.ndarray):
        starts, members = group_columns(J[:, columns])
        groups = np.split(columns[members], starts[1:-1])
    r, owners = function.test_values(x), None
    for group in groups:
        step = np.zeros_like(x)
        step[group] = (x[group] + steps[group]) - x[group]
        change = function.test_values(x + step) - r
        if isinstance(J, np.ndarray):
            J[:, group[0]] = change / (step[group[0]] or np.inf)
            continue
        owners = np.repeat(np.arange(x.size), np.diff(J.indptr)) if owners is None else owners
        own = np.flatnonzero(np.isin(np.arange(x.size), group)[owners])
        J.data[own] = change[J.indices[own]] / np.where(step == 0, np.inf, step)[owners[own]]


def _has_wrong_row(
    function: StagedFunction, x: Vector, J: sparse.csc_array, bounds: Bounds
) -> bool:
    """Along one step of all unknowns. At a kink a slope is right if it lies between the two sides',
    or is either side's in each unknown."""
    r = function.test_values(x)
    step = probing_step(x, r, J, bounds)
    sizes = finite_sizes(J)
    noise = 100 * EPS * (sizes @ abs(x) + abs(r))
    noise += noise.mean()
    doubted, before = np.ones(len(r), bool), None
    for own in (step, step / _SHRINKING):
        own = (x + own) - x
        ahead, behind = function.test_values(x + own) - r, r - function.test_values(x - own)
        predicted = J @ own
        missed = np.fmax(np.fmin(ahead, behind) - predicted, predicted - np.fmax(ahead, behind))
        doubted &= missed > _MISSED * (sizes @ abs(own)) + noise + abs(ahead - behind)
        if before is not None:  # rounding and curvature do not shrink as the step does
            doubted &= abs(_SHRINKING * missed / before - 1) < 0.3
        if not doubted.any():
            return False
        before = missed
    return True
