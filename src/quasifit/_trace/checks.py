"""Comparing a tape with its model, and its slopes with its values, once a fit has ended."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from .._core.differences.slopes import wrong_column
from .._core.driver import Solver
from .._core.problems.functions import finite
from .._core.problems.tape import TapeCurve
from .._intake.arguments import Vector

Jacobian: TypeAlias = np.ndarray | sparse.csc_array
# The model's values at a point, with the tolerances of its solvers multiplied by a factor.
Tighter = Callable[[Vector, float], np.ndarray | None]
# A gap between an equation's tape and its model is invisible below so many standard errors, or
# below this share of the values, which is the tape's own error.
_INVISIBLE, _TAPE_ERROR = 0.5, 1e-5
MISMATCH = "something that gives other values when traced"
# With more parameters than these, a wall is looked for downhill, and not along each axis.
_MOST_AXES = 256


class Checked(Protocol):
    """A TapeCurve, or a residual function in its place."""

    solves_equation: bool

    def residuals(self, x: Vector) -> Vector: ...

    def jacobian(self, x: Vector, weighted: bool = True) -> Jacobian: ...

    def reproduces(
        self,
        x: Vector,
        real_values: np.ndarray,
        where_finite: bool = False,
        is_solution: bool = False,
    ) -> bool: ...


def finite_sizes(J: Jacobian) -> Jacobian:
    """|J|, with 0 where that is not finite."""
    sizes = abs(J if isinstance(J, np.ndarray) else J.data)
    if not finite(sizes):
        sizes[~np.isfinite(sizes)] = 0
    if isinstance(J, np.ndarray):
        return sizes
    return sparse.csc_array((sizes, J.indices, J.indptr), J.shape)


def column_norms(J: Jacobian) -> Vector:
    """Over the entries that are finite."""
    sizes = finite_sizes(J)
    entries = sizes if isinstance(sizes, np.ndarray) else sizes.data
    entries *= entries
    return np.sqrt(sizes.T @ np.ones(J.shape[0]))


def _moved(
    curve: Checked, p: Vector, which: np.ndarray, lower: Any, upper: Any
) -> Iterator[Vector]:
    """By about a third each way, in shares that cannot cancel. A parameter near 0 is moved as far
    as it takes to show."""
    norms = column_norms(curve.jacobian(p, False))
    visible = np.max(norms * abs(p)) / norms / 100
    size = np.where(abs(p) > 1e-60, abs(p), 1.0)
    size = np.where((norms * size < 1e-4 * np.max(norms * abs(p))) & (visible < 1), visible, size)
    step = which * size * (0.3 + 0.1 * np.sin(1 + np.arange(p.size)))
    for sign in (1, -1):
        room = np.inf if lower is None else (upper - p if sign > 0 else p - lower) * 0.9
        yield p + sign * np.minimum(step, room)


def _beside(p: Vector, lower: Any, upper: Any) -> Iterator[Vector]:
    """Along each axis. A wall may lie at 0, where p shows no size."""
    for size in (1e-6 * abs(p), 1e-3 * abs(p), abs(p), 1e-6 + abs(p)):
        for j in range(p.size):
            for sign in (2, -2):
                point = p.copy()
                point[j] += sign * size[j]
                if lower is None or lower[j] <= point[j] <= upper[j]:
                    yield point


def _downhill(curve: Checked, p: Vector, norms: Vector, lower: Any, upper: Any) -> Iterator[Vector]:
    step = -np.nan_to_num(curve.jacobian(p).T @ curve.residuals(p) / norms**2, posinf=0, neginf=0)
    for share in (1e-9, 1e-6, 1e-3, 1):
        yield p + share * step if lower is None else np.clip(p + share * step, lower, upper)


def shows_effects(
    curve: Checked,
    model: Callable[[Vector], np.ndarray | None],
    p: Vector,
    which: np.ndarray,
    bounds: tuple[Any, Any],
) -> bool:
    """Whether the parameters `which` have the same effect near p on the tape as in the model.

    A tape that has lost a parameter agrees with the model wherever that has not moved.
    """
    with np.errstate(all="ignore"):
        for point in _moved(curve, p, which, *bounds):
            try:
                values = model(point)
            except Exception:  # a mere guess may lie outside the model's domain
                continue
            if values is not None and not curve.reproduces(point, values, where_finite=True):
                return False
    return True


def shares_wall(
    curve: Checked,
    model: Callable[[Vector], np.ndarray | None],
    tighter: Tighter,
    p: Vector,
    bounds: tuple[Any, Any],
) -> bool:
    """For a fit that ended beside values that are not finite: whether the model has them too.

    A tape that is wrong only there agrees with the model at the start and at the solution.
    """
    counted = np.isfinite(curve.residuals(p))
    with np.errstate(all="ignore"):
        norms = column_norms(curve.jacobian(p))
        # The nearest first, by the change of the values: a far wall is not the one that was met.
        points = (
            _beside(p, *bounds) if p.size <= _MOST_AXES else _downhill(curve, p, norms, *bounds)
        )
        for point in sorted(points, key=lambda point: norms @ abs(point - p)):
            lost = counted & ~np.isfinite(curve.residuals(point))
            if lost.any():
                try:
                    # Where an equation fails SciPy returns anything, but its copy raises.
                    values = tighter(point, 1) if curve.solves_equation else model(point)
                except Exception:
                    return True
                return values is None or not np.isfinite(np.ravel(values)[lost]).all()
    return True


def solves_alike(curve: TapeCurve, p: Vector, values: np.ndarray, tighter: Tighter) -> bool:
    """Whether any visible gap between an equation's tape and the model's values is only the error
    of the model's solver, and so closes as its tolerances are tightened."""
    last = np.inf
    for factor in (1e-2, 1e-4, 1e-6, None):
        in_errors, share = curve.distance(p, values)
        if in_errors <= _INVISIBLE or share <= _TAPE_ERROR:
            return True
        # Where a solver steps over jumps, one tightening may gain nothing by chance.
        if factor is None or (factor < 1e-4 and not share < last / 2):
            return False
        last = share if last == np.inf else last
        try:
            with np.errstate(all="ignore"):
                if (found := tighter(p, factor)) is None:
                    return False
        except Exception:
            return False
        values = found
    return False


def has_wrong_slopes(
    curve: TapeCurve, p: Vector, lower: Vector | None, upper: Vector | None
) -> bool:
    """As at the special case of a branch, through `round`, or across a jump in an equation."""
    return wrong_column(curve, p, curve.jacobian(p), lower, upper) is not None


def holds_after_fit(
    curve: Checked,
    model: Callable[[Vector], np.ndarray],
    tighter: Tighter,
    solver: Solver,
    p0: Vector,
    bounds: tuple[Any, Any],
    values: np.ndarray | None = None,
) -> bool:
    """The tape agreed at p0. The solution, where the model may be known to have these `values`,
    tests the effect of each parameter that has moved."""
    p = solver.x
    values = model(p) if values is None else values
    if not curve.reproduces(p, values, False, True):
        return False
    if (
        type(curve) is TapeCurve
        and curve.solves_equation
        and not solves_alike(curve, p, values, tighter)
    ):
        return False
    if solver.at_wall and not shares_wall(curve, model, tighter, p, bounds):
        return False
    unproven = solver.unproven(p0)
    return unproven is None or shows_effects(curve, model, p, np.array(unproven), bounds)
