"""Points at which to compare a tape with its model, beyond the start and the solution."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.driver import Solver
from .._core.problems.tape import TapeCurve
from .._intake.arguments import Vector


def _moved(
    curve: TapeCurve, p: Vector, which: np.ndarray, lower: Any, upper: Any
) -> Iterator[Vector]:
    """By about a third each way, in shares that cannot cancel. A parameter near 0 is moved as far
    as it takes to show."""
    norms = np.linalg.norm(np.nan_to_num(curve.jacobian(p, False), posinf=0, neginf=0), axis=0)
    visible = np.max(norms * abs(p)) / norms / 100
    size = np.where(abs(p) > 1e-60, abs(p), 1.0)
    size = np.where((norms * size < 1e-4 * np.max(norms * abs(p))) & (visible < 1), visible, size)
    step = which * size * (0.3 + 0.1 * np.sin(1 + np.arange(p.size)))
    for sign in (1, -1):
        room = np.inf if lower is None else (upper - p if sign > 0 else p - lower) * 0.9
        yield p + sign * np.minimum(step, room)


def _beside(p: Vector, lower: Any, upper: Any) -> Iterator[Vector]:
    """Along each axis, the nearest first. A wall may lie at 0, where p shows no size."""
    for size in (1e-6 * abs(p), 1e-3 * abs(p), abs(p), 1e-6 + abs(p)):
        for j in range(p.size):
            for sign in (2, -2):
                point = p.copy()
                point[j] += sign * size[j]
                if lower is None or lower[j] <= point[j] <= upper[j]:
                    yield point


def shows_effects(
    curve: TapeCurve,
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
    curve: TapeCurve,
    model: Callable[[Vector], np.ndarray | None],
    p: Vector,
    bounds: tuple[Any, Any],
) -> bool:
    """For a fit that ended beside values that are not finite: whether the model has them too.

    A tape that is wrong only there agrees with the model at the start and at the solution.
    """
    if curve.tape.graph.solutions is not None:  # where an equation fails SciPy returns anything
        return True
    counted = np.isfinite(curve.residuals(p))
    with np.errstate(all="ignore"):
        for point in _beside(p, *bounds):
            lost = counted & ~np.isfinite(curve.residuals(point))
            if lost.any():
                try:
                    values = model(point)
                except Exception:
                    return True
                return values is None or not np.isfinite(np.ravel(values)[lost]).all()
    return True


def holds_after_fit(
    curve: TapeCurve,
    model: Callable[[Vector], np.ndarray],
    solver: Solver,
    p0: Vector,
    bounds: tuple[Any, Any],
) -> bool:
    """The tape agreed at p0. The solution tests the effect of each parameter that has moved."""
    p = solver.x
    if not curve.reproduces(p, model(p), False, True):
        return False
    if solver.at_wall and not shares_wall(curve, model, p, bounds):
        return False
    unproven = solver.unproven(p0)
    return unproven is None or shows_effects(curve, model, p, np.array(unproven), bounds)
