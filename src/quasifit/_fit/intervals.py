"""From standard errors to intervals, and the spread of a curve."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from .._core.driver import interior
from .._curve.task import Task
from .._intake.arguments import Vector
from .._solve.settings import Settings


def critical_value(level: Any, freedom: float, known_scale: bool) -> float:
    """Standard errors to each side: the normal quantile, or Student's for an estimated scale."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"`level` must be between 0 and 1, such as 0.95, not {level!r}.")
    tail = (1 + float(level)) / 2
    return ndtri(tail) if known_scale else stdtrit(freedom, tail) if freedom > 0 else np.inf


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
