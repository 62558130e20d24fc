"""Checks of a result that do not use quasifit, and models that several test files share."""

import numpy as np
import scipy.optimize
from numpy.linalg import norm


def is_stationary(problem, x, lower=-np.inf, upper=np.inf):
    """Whether no parameter, moved downhill by more than its last eight digits, lowers the cost by
    a ten-millionth."""
    r, J = problem.fun(x), problem.jac(x)
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(-(J.T @ r) / norm(J, axis=0) ** 2)
        for j in np.flatnonzero(steps):
            for step in steps[j] * 0.1 ** np.arange(12):
                moved = np.clip(x + step * (np.arange(len(x)) == j), lower, upper)
                gain = r @ r - np.sum(problem.fun(moved) ** 2)
                if 1e-8 * abs(x[j]) < abs(step) < 1 + abs(x[j]) and gain > 1e-7 * (r @ r) + 1e-16:
                    return False
    return True


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def decay(t, amplitude, lifetime, floor):
    return amplitude * np.exp(-t / lifetime) + floor


def line(x, intercept, slope):
    return intercept + slope * x


def peaks(count, m=48, seed=0):
    """(x, noisy curves, starts near their true parameters)"""
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 64, m)
    truth = rng.uniform([50, 24, 4, 5], [200, 40, 8, 20], (count, 4))
    y = peak(x, *truth.T[..., None]) + rng.normal(0, 3, (count, m))
    return x, y, truth * rng.uniform(0.92, 1.08, truth.shape)


def one_decay(m=40, seed=0):
    t = np.linspace(0, 8, m)
    return t, decay(t, 5, 1.5, 0.7) + np.random.default_rng(seed).normal(0, 0.05, m), [4, 1, 0.5]


def is_real(value, exact_type=type):
    """A test of type that neither the guard nor the stand-in can meet."""
    return exact_type(value) is np.float64


def counted(solve, fun, x0, **options):
    """(the result, how often `fun` was called)"""
    calls = []
    return solve(lambda x: calls.append(1) or fun(x), x0, **options), len(calls)


# For u = residual / f_scale: the influence of each loss, and the slope of that.
_INFLUENCES = {
    "soft_l1": lambda u: (u / np.sqrt(1 + u * u), (1 + u * u) ** -1.5),
    "huber": lambda u: (u.clip(-1, 1), 1.0 * (abs(u) <= 1)),
    "cauchy": lambda u: (u / (1 + u * u), (1 - u * u) / (1 + u * u) ** 2),
    "arctan": lambda u: (u / (1 + u**4), (1 - 3 * u**4) / (1 + u**4) ** 2),
}


def robust_covariance(residuals, p, loss, f_scale=1.0):
    """Huber's sandwich (Robust Statistics, 1981, section 7.6) at the solution p."""
    r = residuals(p)
    J = np.array([(residuals(p + h) - residuals(p - h)) / 2e-6 for h in 1e-6 * np.eye(len(p))]).T
    (m, n), (psi, slopes) = J.shape, _INFLUENCES[loss](r / f_scale)
    K = 1 / (1 - n / (m - n) * slopes.var() / slopes.mean() ** 2)  # his, summed to all orders
    return (K * f_scale / slopes.mean()) ** 2 * (psi @ psi) / (m - n) * np.linalg.inv(J.T @ J)


def values_of(result):
    return np.array(list(result.params.values()))


def errors_of(result):
    return np.array(list(result.stderr.values()))


def written_out(residuals, start, is_known=True):
    """(parameters, covariance) by SciPy."""
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    found = scipy.optimize.least_squares(residuals, start, "3-point", **tight)
    variance = 1 if is_known else 2 * found.cost / (found.fun.size - found.x.size)
    return found.x, variance * np.linalg.inv(found.jac.T @ found.jac)


def coverage(results, truth):
    """For each parameter, the share of the 95% intervals that hold its true value."""
    limits = np.array([list(result.confidence_intervals().values()) for result in results])
    return np.mean((limits[..., 0] <= truth) & (truth <= limits[..., 1]), axis=0)
