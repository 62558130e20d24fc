"""Varied noisy curves of the built-in models, as an instrument might give them."""

import numpy as np

from quasifit import models


def _axis(rng, low=30, high=400):
    m = int(np.exp(rng.uniform(np.log(low), np.log(high))))
    u = np.linspace(0, 1, m) if rng.random() < 0.7 else np.sort(rng.random(m))
    return u, 10 ** rng.uniform(-6, 6)


def _peak(rng, widths):
    u, span = _axis(rng, 50, 1500)
    origin = span * rng.choice([0, -0.5, 3, 100])
    width = span * np.exp(rng.uniform(np.log(max(0.01, 2.5 / len(u))), np.log(0.12)))
    centre = origin + span * rng.uniform(0.15, 0.85)
    return origin + span * u, [rng.choice([1, 1, -1]), centre, *(width * widths), rng.normal(0, 2)]


def _decay(rng):
    u, span = _axis(rng)
    return span * (u + rng.choice([0, 0.05])), [
        rng.choice([1, -1]), span * rng.uniform(0.08, 0.6), rng.normal(0, 1),
    ]  # fmt: skip


def _two_decays(rng):
    u, span = _axis(rng, 120, 1000)
    slow, share = span * rng.uniform(0.15, 0.4), rng.uniform(0.3, 0.7)
    return span * u, [share, slow / rng.uniform(4, 10), 1 - share, slow, rng.uniform(0, 0.3)]


def _power(rng):
    u, unit = _axis(rng, 10)
    x = unit * (10 ** (u * rng.uniform(1, 3)) if rng.random() < 0.5 else 1 + 9 * u)
    exponent = rng.uniform(-2.5, 3)
    return x, [rng.choice([1, -1]) / (x**exponent).max(), exponent]


def _doses(rng):
    unit = 10 ** rng.uniform(-9, 3)
    dose = np.repeat(np.logspace(-2, 2, rng.integers(10, 16)), rng.integers(1, 4))
    dose = np.append(0, dose) if rng.random() < 0.3 else dose
    bottom, hill = rng.normal(0, 0.3), rng.choice([1, -1]) * rng.uniform(0.6, 2)
    return unit * dose, [bottom, bottom + 1, unit * 10 ** rng.uniform(-1, 1), hill]


def _ringing(rng):
    u, span = _axis(rng, 60, 1000)
    cycles = np.exp(rng.uniform(np.log(1.5), np.log(len(u) / 6)))
    return span * u, [1, rng.uniform(0, 6) / span, cycles / span, rng.uniform(-3, 3), rng.normal()]


def _spot(rng):
    rows, columns = rng.integers(7, 32, 2)
    unit = 10 ** rng.uniform(-6, 2)
    xy = np.indices((rows, columns), float).reshape(2, -1)
    widths = rng.uniform(1, max(1.3, min(rows, columns) / 6)) * rng.uniform(0.8, 1.3, 2)
    centre = rng.uniform(0.25, 0.75, 2) * [rows - 1, columns - 1]
    return unit * xy, [rng.choice([1, 1, -1]), *(unit * centre), *(unit * widths), rng.normal(0, 2)]


def _mixed_peak(rng):
    x, (*peak, floor) = _peak(rng, np.ones(1))
    return x, [*peak, rng.uniform(0.1, 0.9), floor]


def _tailed_peak(rng):
    tail = rng.choice([1, 1, -1]) * rng.uniform(0.5, 1.5)
    x, (height, centre, width, lifetime, floor) = _peak(
        rng, np.array([rng.uniform(0.4, 0.8), tail])
    )
    return x, [height * (2.5 * width + abs(lifetime)), centre, width, lifetime, floor]


def _stretched(rng):
    u, span = _axis(rng, 60)
    return span * u, [
        rng.choice([1, -1]),
        span * rng.uniform(0.05, 0.3),
        rng.uniform(0.5, 1.8),
        rng.normal(),
    ]


def _rates(rng):
    unit = 10 ** rng.uniform(-9, 3)
    return unit * np.geomspace(0.1, 20, rng.integers(6, 20)), [1, unit * rng.uniform(0.3, 5)]


def _polynomial(rng, degree):
    u, span = _axis(rng, 8)
    return span * (u - rng.random()), rng.normal(0, 1, degree + 1) / span ** np.arange(degree + 1)


def _line(rng):
    x, (intercept, slope) = _polynomial(rng, 1)
    return x, [slope, intercept]


def _turned_spot(rng):
    xy, (*spot, width, _, floor) = _spot(rng)
    return xy, [*spot, width * rng.uniform(1.3, 2), width, rng.uniform(-1.5, 1.5), floor]


# model: (x and true parameters for a signal of about 1, those that scale with it, greatest noise)
RECIPES = {
    models.gaussian: (lambda rng: _peak(rng, np.ones(1)), [0, 3], 0.15),
    models.lorentzian: (lambda rng: _peak(rng, np.ones(1)), [0, 3], 0.15),
    models.voigt: (lambda rng: _peak(rng, rng.uniform(0.3, 0.8, 2)), [0, 4], 0.05),
    models.exponential_decay: (_decay, [0, 2], 0.08),
    models.double_exponential_decay: (_two_decays, [0, 2, 4], 0.015),
    models.power_law: (_power, [0], 0.05),
    models.logistic: (_doses, [0, 1], 0.06),
    models.damped_sine: (_ringing, [0, 4], 0.15),
    models.gaussian_2d: (_spot, [0, 5], 0.1),
    models.rotated_gaussian_2d: (_turned_spot, [0, 6], 0.1),
    models.pseudo_voigt: (_mixed_peak, [0, 4], 0.08),
    models.exponentially_modified_gaussian: (_tailed_peak, [0, 4], 0.05),
    models.step: (lambda rng: _peak(rng, np.ones(1)), [0, 3], 0.1),
    models.stretched_exponential: (_stretched, [0, 3], 0.04),
    models.michaelis_menten: (_rates, [0], 0.06),
    models.line: (_line, [0, 1], 0.3),
    models.polynomial(3): (lambda rng: _polynomial(rng, 3), [0, 1, 2, 3], 0.3),
}


def noisy_curve(model, rng):
    """(x, y, true parameters), at any scale, sometimes shuffled and sometimes with gaps."""
    recipe, amplitudes, noise = RECIPES[model]
    x, truth = recipe(rng)
    truth, unit = np.array(truth, float), 10 ** rng.uniform(-9, 9)
    truth[amplitudes] *= unit
    y = model(x, *truth)
    y += rng.normal(0, unit * noise * rng.uniform(0.1, 1), y.shape)
    if rng.random() < 0.3:
        y[rng.random(y.size) < 0.08] = np.nan
    order = rng.permutation(y.size) if rng.random() < 0.3 else slice(None)
    return x[..., order], y[order], truth
