"""The curves that the benchmarks fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


# Each model takes the array module, so that JAX can run the very same formula.
def peak(xp):
    return lambda x, a, centre, width, c: a * xp.exp(-0.5 * ((x - centre) / width) ** 2) + c


def decay(xp):
    return lambda t, a, lifetime, c: a * xp.exp(-t / lifetime) + c


def spot(xp):
    return lambda xy, a, u, v, width, c: (
        a * xp.exp(-((xy[0] - u) ** 2 + (xy[1] - v) ** 2) / (2 * width**2)) + c
    )


def dose_response(xp):
    return lambda dose, low, high, ec50, hill: low + (high - low) / (1 + (ec50 / dose) ** hill)


def ringing(xp):
    return lambda t, a, rate, w, phase: a * xp.exp(-rate * t) * xp.sin(w * t + phase)


class Case(NamedTuple):
    formula: Callable
    x: np.ndarray
    ranges: list  # of each true parameter
    noise: float

    @property
    def model(self):
        return self.formula(np)

    def simulate(self, count):
        """Noisy curves, and starts within 10% of their true parameters."""
        rng = np.random.default_rng(1)
        truth = rng.uniform(*np.transpose(self.ranges), (count, len(self.ranges)))
        clean = self.model(self.x, *truth.T[..., None])
        return rng.normal(clean, self.noise), truth * rng.uniform(0.9, 1.1, truth.shape)

    def costs(self, y, params):
        fitted = self.model(self.x, *np.transpose(params)[..., None])
        return 0.5 * np.sum((fitted - y) ** 2, axis=1)


CASES = {
    "peak, 64 points": Case(peak, np.arange(64.0), [(50, 200), (24, 40), (3, 7), (5, 20)], 3),
    "decay, 256 points": Case(decay, np.linspace(0, 10, 256), [(50, 200), (1, 3), (5, 20)], 3),
    "spot, 7 x 7": Case(
        spot,
        np.indices((7, 7), float).reshape(2, -1),
        [(200, 500), (2.5, 3.5), (2.5, 3.5), (1, 1.5), (10, 30)],
        5,
    ),
    "dose-response, 12 points": Case(
        dose_response, np.geomspace(0.01, 100, 12), [(5, 15), (80, 120), (0.5, 2), (0.8, 1.5)], 2
    ),
    "damped sine, 128 points": Case(
        ringing, np.linspace(0, 6, 128), [(1, 3), (0.3, 0.8), (3, 6), (0.3, 1.5)], 0.05
    ),
}
PEAK = CASES["peak, 64 points"]
