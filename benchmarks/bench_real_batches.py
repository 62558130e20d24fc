"""Batches from one rough start, with empty curves, and of measured data, beside a SciPy loop."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from measured import measured
from problems import batches
from problems.batches import RECIPES, Batch

import quasifit

LOOPED = 400  # curves for SciPy


def load(name):
    stored = measured(name)
    x, y = stored["x"].astype(float), stored["y"].astype(float)
    return x, np.random.default_rng(0).permutation(y)


def starts(*columns):
    return np.column_stack(np.broadcast_arrays(*columns))


def colloids():
    x, y = load("colloid_spots")
    floor = y.min(axis=1)
    return Batch(batches.round_spot, x, y, starts(y.max(axis=1) - floor, 5, 5, 2, floor), {})


def lifetimes():
    t, y = load("flim_nadh")
    rise = y.mean(axis=0).argmax()
    half = (y[:, rise] + 1) / 2
    p0 = starts(half, 0.5, half, 2, 0)
    return Batch(batches.two_lifetimes, t[rise:] - t[rise], y[:, rise:].copy(), p0, {})


def kidneys():
    t, y = load("kidney_t1")
    top = y.max(axis=1) + 1
    return Batch(batches.inversion_recovery, t, y, starts(top, 2 * top, 1000), {})


WORK = {f"one start, {title}": lambda r=r: r.simulate(20_000) for title, r in RECIPES.items()} | {
    "measured, colloid spots": colloids,
    "measured, two fluorescence lifetimes": lifetimes,
    "measured, T1 of kidneys": kidneys,
}


@pytest.mark.parametrize("title", WORK)
def test_real_batch(race, notes, title):
    model, x, y, p0, options = WORK[title]()
    p0 = np.broadcast_to(p0, (len(y), np.shape(p0)[-1]))
    theirs = np.full((2, LOOPED, p0.shape[1]), np.nan)

    def loop():
        with warnings.catch_warnings(action="ignore"):
            for k in range(LOOPED):
                try:
                    found, covariance = scipy.optimize.curve_fit(model, x, y[k], p0[k], **options)
                    theirs[:, k] = found, np.sqrt(covariance.diagonal())
                except RuntimeError:
                    pass
        return theirs[0]

    def batch():
        return quasifit.curve_fit_batch(model, x, y, p0, workers=1, **options).params

    def costs(params):
        with np.errstate(all="ignore"):
            squares = (model(x, *params.T[..., None]) - y[: len(params)]) ** 2
        return np.nan_to_num(squares.sum(axis=1), nan=np.inf)

    def with_signal():
        """Which of many minima a curve of noise ends in says nothing of a solver, and SciPy
        returns runaways as if they were minima."""
        found, errors = abs(theirs)
        is_finite = (errors < 10 * (found + abs(p0[:LOOPED]))).all(axis=1)
        n, m, squares = p0.shape[1], y.shape[1], costs(theirs[0])
        with np.errstate(all="ignore"):
            ratio = (m * y[:LOOPED].var(axis=1) / squares - 1) * (m - n) / (n - 1)
        beats_a_constant = scipy.stats.f.sf(ratio, n - 1, m - n) < 0.05
        return is_finite & (found[:, 0] > 5 * errors[:, 0]) & beats_a_constant

    race(title, {"SciPy": loop, "quasifit": batch}, costs, 3, with_signal)


def test_counts(race):
    model, x, y, p0, _ = RECIPES["emitters on 11 x 11 pixels, by erf"].simulate(20_000)
    entrants = {
        kind: lambda kind=kind: quasifit.curve_fit_batch(model, x, y, p0, estimator=kind, workers=1)
        for kind in ("squares", "poisson")
    }
    race("Emitters by each estimator", entrants, lambda result: 1.0 * ~result.success)


@pytest.mark.parametrize("title", ["lines", "emitters on 11 x 11 pixels, by erf"])
def test_faint_signals(notes, title):
    """The share of curves that end in plain success, with the test for a signal and without."""
    recipe, rng = RECIPES[title], np.random.default_rng(0)
    low, high = np.transpose(recipe.ranges)
    truth = rng.uniform(low, high, (5000, len(low))).T[..., None]
    floor = recipe.model(recipe.x, 0, *truth[1:])
    shape = recipe.model(recipe.x, *truth) - floor
    shape /= np.linalg.norm(shape - shape.mean(axis=1, keepdims=True), axis=1, keepdims=True)
    for significance in (0.05, None):
        found = []
        for snr in (0, 3, 4, 5, 6, 8):
            y = rng.normal(floor + 3 * snr * shape, 3)
            result = quasifit.curve_fit_batch(
                recipe.model, recipe.x, y, (low + high) / 2, significance=significance
            )
            is_plain = result.success & (result.status < quasifit.Status.UNDETERMINED)
            found.append(f"{snr}: {is_plain.mean():.0%} in {result.nfev.mean():.0f} evaluations")
        notes.append(f"{title}, significance {significance}, by SNR: {'; '.join(found)}")
