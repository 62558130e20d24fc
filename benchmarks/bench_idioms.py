"""Models with branches, loops and convolutions, beside SciPy and beside a library for lifetimes."""

import numpy as np
import pytest
import scipy.optimize
from problems.idioms import POINTS, X, branches, complexes, loops, mixing
from scipy.special import xlogy

import quasifit

PERIOD = 12.5 / 256
T = PERIOD * np.arange(256)
RESPONSE = np.exp(-0.5 * ((T - 1.5) / 0.12) ** 2) + 0.02 * (T > 1.5) * np.exp(1.5 - T)
RESPONSE /= RESPONSE.sum()


def reconvolved(t, floor, amplitude, lifetime):
    return floor + np.convolve(amplitude * np.exp(-t / lifetime), RESPONSE)[: len(t)]


def test_reconvolved_lifetimes(race, notes):
    flimlib = pytest.importorskip("flimlib")
    rng = np.random.default_rng(0)
    truth = rng.uniform([2, 100, 1], [8, 400, 3.5], (10_000, 3))
    y = rng.poisson([reconvolved(T, *p) for p in truth]).astype(np.float32)
    p0 = np.array([4, 200, 2], np.float32)

    def theirs():
        start = np.tile(p0, (500, 1))
        return flimlib.GCI_marquardt_fitting_engine(
            PERIOD, y[:500], start, instr=RESPONSE, noise_type="NOISE_MLE"
        ).param

    def ours():
        return quasifit.curve_fit_batch(
            reconvolved, T, y, p0, estimator="poisson", workers=1
        ).params

    def deviances(params):
        mean = np.array([reconvolved(T, *p) for p in params.astype(float)])
        counts = y[: len(params)]
        return np.sum(mean - counts + xlogy(counts, counts / mean), axis=1)

    race("Reconvolved lifetimes", {"flimlib": theirs, "quasifit": ours}, deviances, 3)
    errors = [np.median(abs(fit()[:500, 2] / truth[:500, 2] - 1)) for fit in (theirs, ours)]
    notes.append("Median error of a lifetime: flimlib {:.2%}, quasifit {:.2%}".format(*errors))


IDIOMS = {
    "guards on parameters": branches.early_returns,
    "a loop with branches": loops.branching_appends,
    "a recurrence": loops.recurrence,
    "a shifted response": mixing.reconvolved,
    "complex numbers": complexes.parts_stored,
}


@pytest.mark.parametrize("count", [1, 5000])
@pytest.mark.parametrize("title", IDIOMS)
def test_idiom(race, title, count):
    model, p0 = IDIOMS[title], POINTS[0] * 1.05
    clean = model(X, *POINTS[0])
    y = clean + np.random.default_rng(0).normal(0, 0.003 * np.ptp(clean), (max(count, 100), X.size))

    def loop(curve_fit):
        return lambda: np.array([curve_fit(model, X, row, p0)[0] for row in y[:100]])

    def costs(params):
        return np.array([np.sum((model(X, *p) - y[k]) ** 2) for k, p in enumerate(params)])

    def batch():
        return quasifit.curve_fit_batch(model, X, y, p0, workers=1).params

    ours = batch if count > 1 else loop(quasifit.curve_fit)
    kind = "batch" if count > 1 else "one fit"
    race(f"{kind}, {title}", {"SciPy": loop(scipy.optimize.curve_fit), "quasifit": ours}, costs, 3)
