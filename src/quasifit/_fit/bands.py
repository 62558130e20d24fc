"""The noise of a new measurement, and the band that holds it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._curve.task import Task
from .._intake import arguments as check
from .._intake.containers import Values, errors_in, read
from .._intake.noise import sigmas_at

# A band of counts may hold this much less than its level, if that is nearer than holding more.
_MOST_SHORTFALL = 0.015


def new_errors(
    task: Task, value: np.ndarray, sigma: ArrayLike | None, is_at_data: bool, what: str
) -> np.ndarray:
    """Those of new measurements whose mean is `value`, on the scale of the fit's `sigma`."""
    data = task.data
    if sigma is None and task.noise is not None:
        return sigmas_at(task.noise, value)
    if sigma is None:
        sigma = data.errors()
        known = sigma[np.isfinite(sigma)]
        if (known == known[0]).all():
            sigma = known[0]
        elif not is_at_data:
            raise ValueError(
                f"{what} needs `sigma`, since the data's errors vary. A function as `sigma` gives "
                "them, unless it is a lambda and the result has been pickled."
            )
        return np.broadcast_to(sigma, value.shape)
    errors = check.floats(Values(errors_in(read(sigma, "sigma"), data.y_unit)), "sigma")
    if not (errors >= 0).all():
        raise ValueError("`sigma` must not be negative or NaN.")
    try:
        return np.broadcast_to(errors.reshape(()) if errors.size == 1 else errors, value.shape)
    except ValueError:
        raise ValueError(f"`sigma` must be a number or have shape {value.shape}.") from None


def robust_variance(residuals: np.ndarray, dof: float, level: float) -> float:
    """That of the normal noise whose band holds as many of these residuals. Outliers count too,
    since a new measurement may be one."""
    reach = np.quantile(abs(residuals), level, method="weibull") / ndtri((1 + level) / 2)
    return float(reach**2 * residuals.size / dof) if dof > 0 else np.nan


def count_limits(
    mean: np.ndarray, variance: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers between which a new count falls, whose Poisson mean is itself known only to
    this variance. That makes it negative binomial. Whole limits cannot hold just `level`, so of the
    band with equal tails and those that are a count narrower, the nearest to it is taken."""
    from scipy.stats import nbinom  # which is slow to import

    with np.errstate(all="ignore"):
        mu = np.maximum(mean, 1e-300)
        size = np.clip(mu * mu / variance, 1e-3, 1e7 * np.maximum(mu, 1))
        counts = nbinom(size, size / (size + mu))
        low, high = counts.ppf((1 - level) / 2).clip(0), counts.ppf((1 + level) / 2).clip(0)
        lows, highs = np.array([low, low + 1, low]), np.array([high, high, high - 1])
        excess = counts.cdf(highs) - counts.cdf(lows - 1) - level
        best = np.where(excess >= -_MOST_SHORTFALL, abs(excess), np.inf).argmin(axis=0)
    low, high = (np.take_along_axis(side, best[None], 0)[0] for side in (lows, highs))
    is_open = variance == np.inf
    return np.where(is_open, 0.0, low)[()], np.where(is_open, np.inf, high)[()]
