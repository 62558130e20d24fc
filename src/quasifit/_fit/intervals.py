"""Uncertainty beyond standard errors: profile-likelihood intervals, and the spread of a curve."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from .._core.driver import interior
from .._curve.solve import solve
from .._curve.task import Task
from .._intake.arguments import Vector
from .._solve.settings import Settings

_MOST_REFITS = 80
# A linear interval misleads if a profile limit is outside these multiples of its half width.
_TOO_LONG, _TOO_SHORT = 0.6, 1.7
_RESOLVED = 1e-6  # as a share of the parameter


def critical_value(level: Any, freedom: int, known_scale: bool) -> float:
    """Standard errors to each side: the normal quantile, or Student's for an estimated scale."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"`level` must be between 0 and 1, such as 0.95, not {level!r}.")
    tail = (1 + float(level)) / 2
    return ndtri(tail) if known_scale else stdtrit(freedom, tail) if freedom > 0 else np.inf


def profile_limit(
    task: Task,
    best: Vector,
    j: int,
    reach: float,
    excess: Callable[[float], float],
) -> float:
    """Where parameter j's profile reaches `excess(cost)` = 1, on the side that `reach` points to.

    The excess is the root of the rise in cost, so it is linear in the distance for a linear model,
    and `reach` is where it would be 1. The result is the bound, or infinite, if it stays under 1.
    """
    edge = task.limits()[1 if reach > 0 else 0][j]
    farthest = (edge - best[j]) / reach
    inner, inner_excess, start = 0.0, 0.0, best
    outer, outer_excess = np.inf, np.inf
    trial = min(1.0, farthest)
    for attempt in range(_MOST_REFITS):
        point = start.copy()
        point[j] = best[j] + trial * reach
        try:
            with np.errstate(all="ignore"):
                fit = solve(task.holding(j, interior(point, *task.limits())))
            found = excess(fit.cost)
        except (ArithmeticError, ValueError):  # the trial value is outside the model's domain
            found = np.inf
        if abs(found - 1) < 1e-6:
            return point[j]
        if found < 1:
            inner, inner_excess, start = trial, found, fit.x
        else:
            outer, outer_excess = trial, found
        if outer == np.inf:
            if trial >= farthest or trial > 1e9:
                return edge
            trial = min(trial * np.clip(1.05 / max(found, 1e-9), 1.3, 4), farthest)
        elif outer - inner < 1e-7 * outer:
            break
        elif attempt % 3 == 2 or outer_excess == np.inf:
            trial = (inner + outer) / 2
        else:
            trial = inner + (outer - inner) * (1 - inner_excess) / (outer_excess - inner_excess)
    return best[j] + min(outer, farthest) * reach


def is_misleading(
    task: Task, best: Vector, j: int, step: Vector, chi_square: float, rise: float
) -> bool:
    """Whether parameter j's profile interval is far from its linear one. `step` leads to an end of
    that, where a linear model's chi-square would be higher by `rise`."""
    lower, upper = task.limits()

    def is_beyond_profile(share: float) -> bool:
        point = best + share * step
        if not lower[j] < point[j] < upper[j]:
            return True
        try:
            with np.errstate(all="ignore"):
                refit = solve(task.holding(j, interior(point, lower, upper)))
        except (ArithmeticError, ValueError):  # outside the model's domain
            return True
        return not 2 * refit.cost - chi_square < rise

    # A refit cannot resolve a rise that is lost in rounding.
    if not rise > 0 or abs(step[j]) < _RESOLVED * abs(best[j]):
        return False
    return any(
        is_beyond_profile(side * _TOO_LONG) or not is_beyond_profile(side * _TOO_SHORT)
        for side in (-1, 1)
    )


def sandwich_of(settings: Settings, residuals: Vector, dof: float) -> tuple[float, float]:
    """(that of a robust fit's residuals, the mean curvature of its loss at them)"""
    loss = settings.make_loss(residuals.size)
    assert loss is not None
    return loss.sandwich(residuals, dof)


def curve_variance(
    values_at: Callable[[Vector], np.ndarray], task: Task, best: Vector, covariance: np.ndarray
) -> np.ndarray:
    """The variance of the model's values to first order: g' C g with g their gradient."""
    errors = np.sqrt(covariance.diagonal())
    known = np.flatnonzero((errors > 0) & (errors < np.inf))
    centre = values_at(best)
    if not np.isfinite(errors).all():
        return np.full(centre.shape, np.nan if np.isnan(errors).any() else np.inf)
    slopes = np.zeros((len(known), *centre.shape))
    for slope, j in zip(slopes[:, None], known, strict=True):
        step = np.zeros(len(best))
        step[j] = max(1e-4 * errors[j], 64 * np.spacing(abs(best[j])))
        ahead, behind = (interior(p, *task.limits()) for p in (best + step, best - step))
        slope[...] = (values_at(ahead) - values_at(behind)) * (errors[j] / (ahead[j] - behind[j]))
    correlation = covariance[np.ix_(known, known)] / errors[known] / errors[known, None]
    weights, axes = np.linalg.eigh(correlation)
    return np.tensordot(np.maximum(weights, 0), np.tensordot(axes.T, slopes, 1) ** 2, 1)
