"""Whether known noise can explain a fit's residuals."""

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

# Above this mean a count's deviance has its asymptotic moments. Under it, these counts cover it.
_MANY, _COUNTS = 20, np.arange(70.0)
_MEANS = np.geomspace(1e-9, _MANY, 400)


def _deviance_moments(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the deviance of Poisson counts with these means."""
    mu = _MEANS[:, None]
    chances = np.exp(xlogy(_COUNTS, mu) - mu - gammaln(_COUNTS + 1))
    deviances = 2 * (mu - _COUNTS + xlogy(_COUNTS, _COUNTS / mu))
    first = (chances * deviances).sum(axis=1)
    second = (chances * deviances**2).sum(axis=1) - first**2
    few, many = np.log(means.clip(_MEANS[0], _MANY)), means.clip(_MANY)
    return (
        np.where(means < _MANY, np.interp(few, np.log(_MEANS), first), 1 + 1 / (6 * many)),
        np.where(means < _MANY, np.interp(few, np.log(_MEANS), second), 2 + 2 / (3 * many)),
    )


def p_of_deviance(deviance: float, means: np.ndarray, dof: int) -> float:
    """For counts. With few of them the deviance is far from a chi-square of `dof`, so it is taken
    as the multiple of a chi-square that has its true mean and variance."""
    mean, variance = (moments.mean() * dof for moments in _deviance_moments(means))
    scale = variance / (2 * mean)
    return float(chdtrc(mean / scale, deviance / scale))
