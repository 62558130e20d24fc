"""Fits of varied models from bad starts to bad data, and an independent check of each success.

`python tests/sweep.py [FITS] [SEED]` prints a table, and exits 1 if a success is false.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import erf

import quasifit

T = np.linspace(0, 10, 40)
DOSE = np.logspace(-2, 2, 10)
GRID = np.indices((9, 9), float).reshape(2, -1)
# A shift of about a hundredth of a standard error.
TOLERANCE = 1e-5
ROUTES = {"batch": 0.4, "bounded": 0.2, "native": 0.1, "python": 0.1, "residuals": 0.2}


class Family(NamedTuple):
    model: object
    x: np.ndarray
    low: list
    high: list
    twins: tuple = ()  # pairs of parameters that a symmetric start makes equal


def bell(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def tilted_spot(xy, height, x0, y0, long, short, angle):
    c, s, x, y = np.cos(angle), np.sin(angle), xy[0] - x0, xy[1] - y0
    return height * bell(c * x + s * y, 0, long) * bell(c * y - s * x, 0, short)


FAMILIES = {
    "decay": Family(lambda t, a, tau, c: a * np.exp(-t / tau) + c, T, [1, 0.5, 0], [5, 6, 1]),
    "two decays": Family(
        lambda t, a, k, b, m: a * np.exp(-k * t) + b * np.exp(-m * t),
        T, [1, 1, 1, 0.1], [4, 3, 4, 0.5], ((0, 2), (1, 3)),
    ),
    "peak": Family(lambda x, a, m, s, c: a * bell(x, m, s) + c, T, [1, 3, 0.5, 0], [5, 7, 2, 1]),
    "two peaks": Family(
        lambda x, a, m, s, b, n, w: a * bell(x, m, s) + b * bell(x, n, w),
        T, [1, 2, 0.5, 1, 6, 0.5], [4, 4, 1, 4, 8, 1], ((0, 3), (1, 4), (2, 5)),
    ),
    "lorentzian": Family(
        lambda x, a, m, g: a * g / ((x - m) ** 2 + g * g), T, [1, 3, 0.4], [5, 7, 2]
    ),
    "tilted spot": Family(
        tilted_spot, GRID, [3, 3.5, 3.5, 1.8, 1, 0.2], [6, 4.5, 4.5, 2.5, 1.5, 1.2], ((3, 4),)
    ),
    "response": Family(
        lambda d, b, t, e, h: b + (t - b) / (1 + (d / e) ** h),
        DOSE, [0, 2, 0.1, 0.6], [1, 4, 200, 2], ((0, 1),),
    ),
    "saturation": Family(lambda t, top, s: top * (1 - np.exp(-t / s)), T, [1, 1], [9, 60]),
    "michaelis": Family(lambda s, v, k: v * s / (k + s), T, [1, 0.5], [9, 80]),
    "power": Family(lambda x, a, b, c: a * x**b + c, T + 0.5, [0.5, -1, 0], [3, 1, 1]),
    "sine": Family(
        lambda t, a, w, p, c: a * np.sin(w * t + p) + c, T, [1, 0.5, -1, 0], [3, 2, 1, 1]
    ),
    "edge": Family(
        lambda x, a, m, s, c: a * erf((x - m) / s) + c, T, [1, 3, 0.1, 0], [3, 7, 2, 1]
    ),
    "logistic": Family(
        lambda t, top, k, m: top / (1 + np.exp(-k * (t - m))), T, [2, 0.3, 3], [6, 3, 14]
    ),
    "stretched": Family(
        lambda t, a, tau, b: a * np.exp(-((t / tau) ** b)), T + 0.1, [1, 1, 0.4], [5, 6, 1.5]
    ),
    "rational": Family(
        lambda x, a, b, c: (a + b * x) / (1 + c * x), T, [1, 0.2, 0.05], [3, 2, 1]
    ),
    "product": Family(lambda x, a, b, c: a * b * x + c * x**2, T, [0.5] * 3, [1] * 3, ((0, 1),)),
    "quadrature": Family(lambda x, a, b: np.sqrt(a * a + (b * x) ** 2), T, [0, 0.2], [1, 1]),
    "broken line": Family(
        lambda x, c, s, k: c + s * np.maximum(x - k, 0), T, [0, 0.3, 2], [2, 1, 8]
    ),
    "ramp": Family(lambda x, s, top: np.minimum(s * x, top), T, [0.5, 1], [1, 4]),
    "guarded": Family(
        lambda x, a, m, s: a / (1 + np.exp(-(x - m) / np.maximum(s, 1e-9))),
        T, [1, 3, 0.2], [4, 7, 1.5],
    ),
}  # fmt: skip


def draw(family, count, rng):
    """(curves, starts)"""
    truth = rng.uniform(family.low, family.high, (count, len(family.low)))
    clean = np.array([family.model(family.x, *p) for p in truth])
    noise = rng.normal(0, 10 ** rng.uniform(-2.5, 0, (count, 1)), clean.shape)
    level = rng.choice([1, 255, rng.uniform(0, 9)], (count, 1))
    curves = [clean + noise, clean + noise, clean + noise, clean, noise, level + noise]
    curves += [level + 0 * clean, 0 * clean]
    near = truth * rng.uniform(0.7, 1.3, truth.shape)
    wild = truth * rng.lognormal(0, 1.5, truth.shape) * rng.choice([1, 1, 1, -1], truth.shape)
    symmetric, idle = np.tile(np.add(family.low, family.high) / 2, (count, 1)), near.copy()
    for first, second in family.twins:
        symmetric[:, first] = symmetric[:, second] = symmetric[:, [first, second]].mean(axis=1)
    idle[np.arange(count), rng.integers(0, truth.shape[1], count)] = 0
    idle[rng.random(count) < 0.3, 0] = 0
    starts = [near, wild, wild, symmetric, idle, np.ones_like(truth)]
    return (
        np.choose(rng.integers(0, len(options), (count, 1)), options)
        for options in (curves, starts)
    )


def way_down(family, y, p, errors, bounds):
    """The share of the cost that can be gained within a thirtieth of the errors and of the values.
    It counts only if it begins at p, since beyond a kink there may be another minimum."""
    reach = np.minimum(errors, np.maximum(abs(p), 1e-3)) / 30
    gain = gain_within(family, y, p, reach, bounds)
    return gain if gain < TOLERANCE or gain_within(family, y, p, reach / 30, bounds) > 1e-9 else 0.0


def gain_within(family, y, p, reach, bounds):
    """By SciPy from beside p, where a saddle would let go."""

    def residuals(step):
        return np.nan_to_num(family.model(family.x, *(p + step * reach)) - y, nan=1e100)

    cost = np.sum(residuals(0) ** 2)
    rounding = 1e-13 * np.linalg.norm(y) + 1e-14
    if cost <= rounding**2 or not reach.all():
        return 0.0 if cost <= 1e6 * rounding**2 else 1.0
    box = np.maximum((bounds[0] - p) / reach, -1), np.minimum((bounds[1] - p) / reach, 1)
    beside = np.clip(0.3 * np.sin(1 + np.arange(p.size) ** 2), *box)
    found = scipy.optimize.least_squares(
        lambda step: residuals(step) / np.sqrt(cost), beside, "3-point", box, max_nfev=15, gtol=1e-9
    )
    return 1 - 2 * found.cost - 2 * rounding / np.sqrt(cost)


def single(family, y, p0, bounds, engine):
    try:
        result = quasifit.fit(family.model, family.x, y, p0, bounds=bounds, engine=engine)
    except ValueError:
        return quasifit.Status.BAD_START, p0, p0
    return result.status, list(result.params.values()), list(result.stderr.values())


def as_residuals(family, y, starts):
    batch = quasifit.least_squares_batch(
        lambda p, y: family.model(family.x, *p) - y, starts, each={"y": y}
    )
    return zip(batch.status, batch.params, batch.stderr, strict=True)


def sweep(family, count, seed):
    """Yield (route, status, the share of the cost that a success with finite errors has missed).
    Most fits go in batches, and one in five is bounded."""
    rng = np.random.default_rng(seed)
    for route, share in ROUTES.items():
        y, starts = draw(family, max(1, round(share * count)), rng)
        bounds = -np.inf, np.inf
        if route == "bounded":
            bounds = np.minimum(family.low, 0), np.multiply(family.high, 4.0)
            starts = np.clip(starts, *bounds)
        if route in ("native", "python"):
            fits = [single(family, *one, bounds, route) for one in zip(y, starts, strict=True)]
        elif route == "residuals":
            fits = as_residuals(family, y, starts)
        else:
            batch = quasifit.curve_fit_batch(family.model, family.x, y, starts, bounds=bounds)
            fits = zip(batch.status, batch.params, batch.stderr, strict=True)
        for curve, start, (status, p, errors) in zip(y, starts, fits, strict=True):
            is_claim = status > 0 and np.isfinite(errors).all()
            missed = way_down(family, curve, np.array(p), errors, bounds) if is_claim else 0.0
            yield route, quasifit.Status(status), missed, (curve, start, p, errors)


def main(fits=100_000, seed=0):
    warnings.simplefilter("ignore")
    false = total = 0
    for name, family in FAMILIES.items():
        results = list(sweep(family, fits // len(FAMILIES), seed))
        tally = Counter("converged" if 0 < s < 5 else s.name.lower() for _, s, _, _ in results)
        wrong = sum(missed > TOLERANCE for _, _, missed, _ in results)
        false, total = false + wrong, total + len(results)
        print(f"{name:12} {wrong} false;", ", ".join(f"{k} {v}" for k, v in tally.most_common()))
    print(f"{false} false successes in {total:,} fits")
    return int(false > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
