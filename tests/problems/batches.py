"""Batches as they come: one rough start for all curves, and curves that are faint or empty."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf, erfc


class Batch(NamedTuple):
    model: Callable
    x: np.ndarray
    y: np.ndarray
    p0: Any
    options: dict


class Recipe(NamedTuple):
    """The first parameter is an amplitude, which is 0 in the `empty` share of the curves."""

    model: Callable
    x: np.ndarray
    ranges: list
    noise: float | None  # None for counts
    empty: float = 0
    bounds: tuple | None = None

    def simulate(self, count, seed=0):
        rng = np.random.default_rng(seed)
        low, high = np.transpose(self.ranges)
        truth = rng.uniform(low, high, (count, len(low)))
        truth[:, 0] *= rng.random(count) >= self.empty
        clean = self.model(self.x, *truth.T[..., None])
        y = 1.0 * rng.poisson(clean) if self.noise is None else rng.normal(clean, self.noise)
        options = {} if self.bounds is None else {"bounds": self.bounds}
        return Batch(self.model, self.x, y, (low + high) / 2, options)


def line(x, area, centre, width, floor):
    return area / width * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def recovery(t, amplitude, time, floor):
    return amplitude * (1 - np.exp(-t / time)) + floor


def rabi(t, contrast, frequency, coherence, level):
    return level - contrast * np.exp(-t / coherence) * np.cos(frequency * t)


def inhibition(dose, depth, top, half, slope):
    return top - depth / (1 + (half / dose) ** slope)


def tailed_peak(t, area, centre, width, rate):
    shift = rate * width**2 + centre - t
    growth = np.exp(rate * (shift - rate * width**2 / 2))
    return area * rate / 2 * growth * erfc(shift / (np.sqrt(2) * width))


def emitter(pixel, photons, row, column, width, background):
    def share(distance):
        edges = (distance + 0.5) / (np.sqrt(2) * width), (distance - 0.5) / (np.sqrt(2) * width)
        return (erf(edges[0]) - erf(edges[1])) / 2

    return photons * share(pixel[0] - row) * share(pixel[1] - column) + background


def spectrum(x, *p):
    return p[-1] + sum(
        a * np.exp(-(((x - c) / w) ** 2))
        for a, c, w in zip(p[:-1:3], p[1::3], p[2::3], strict=True)
    )


def two_lifetimes(t, fast, short, slow, long, floor):
    return fast * np.exp(-t / short) + slow * np.exp(-t / long) + floor


def round_spot(pixel, height, u, v, width, floor):
    return floor + height * np.exp(-0.5 * ((pixel[0] - u) ** 2 + (pixel[1] - v) ** 2) / width**2)


def inversion_recovery(t, level, depth, t1):
    return abs(level - depth * np.exp(-t / t1))


_LINE = [(100, 900), (30, 50), (3, 8), (0, 20)]
_DOSES, _SCREEN = np.geomspace(1e-2, 1e2, 10), [(30, 100), (90, 110), (0.1, 8), (0.7, 1.8)]
_BANDS = [r for c in (12, 25, 33, 50) for r in [(1, 6), (c - 1, c + 1), (1.5, 3)]]

RECIPES = {
    "lines": Recipe(line, np.arange(80.0), _LINE, 3),
    "lines, half of them empty": Recipe(line, np.arange(80.0), _LINE, 3, 0.5),
    "recoveries, a third empty": Recipe(
        recovery, np.linspace(0, 8, 40), [(5, 60), (0.5, 4), (0, 10)], 1, 1 / 3
    ),
    "Rabi oscillations": Recipe(
        rabi, np.linspace(0, 5, 80), [(0.3, 0.5), (5, 6.5), (2, 8), (0.45, 0.55)], 0.03
    ),
    "tailed peaks, by erfc": Recipe(
        tailed_peak, np.linspace(0, 20, 100), [(5, 40), (5, 8), (0.5, 1.2), (0.3, 1)], 0.1
    ),
    "emitters on 11 x 11 pixels, by erf": Recipe(
        emitter,
        np.indices((11, 11), float).reshape(2, -1),
        [(300, 3000), (4, 6), (4, 6), (1, 1.8), (3, 30)],
        None,
    ),
    "spectra of four bands": Recipe(spectrum, np.linspace(0, 60, 400), [*_BANDS, (0, 1)], 0.1),
    "drug screen, half inactive": Recipe(inhibition, _DOSES, _SCREEN, 5, 0.5),
    "drug screen, with bounds": Recipe(
        inhibition, _DOSES, _SCREEN, 5, 0.5, ([0, 50, 1e-3, 0.3], [150, 150, 1e3, 4])
    ),
}
