"""Models of many fields, in random units, to be fitted with no start."""

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from scipy.special import erf, expit, voigt_profile


def bell(x, centre, width):
    return exp(-0.5 * ((x - centre) / width) ** 2)


# name: (model, x, for each parameter its range and its powers of the units of x and y)
X, Y, PER_X, PURE, AREA, SLOPE = (1, 0), (0, 1), (-1, 0), (0, 0), (1, 1), (-1, 1)
MODELS = {
    "Michaelis-Menten": (
        lambda s, v, k: v * s / (k + s),
        np.geomspace(0.1, 200, 14),
        [(1, 9, Y), (1, 40, X)],
    ),
    "substrate inhibition": (
        lambda s, v, k, ki: v * s / (k + s + s * s / ki),
        np.geomspace(0.1, 900, 24),
        [(1, 9, Y), (1, 9, X), (40, 200, X)],
    ),
    "Arrhenius": (
        lambda t, a, e: a * exp(-e / t),
        np.linspace(280, 360, 17),
        [(1e5, 9e5, Y), (3e3, 6e3, X)],
    ),
    "Gompertz": (
        lambda t, top, rate, lag: top * exp(-exp(rate * np.e / top * (lag - t) + 1)),
        np.linspace(0, 48, 49),
        [(1, 3, Y), (0.1, 0.4, SLOPE), (5, 18, X)],
    ),
    "stretched decay": (
        lambda t, a, tau, beta, b: a * exp(-((t / tau) ** beta)) + b,
        np.linspace(0, 90, 90),
        [(2, 9, Y), (6, 25, X), (0.5, 1.8, PURE), (-1, 1, Y)],
    ),
    "oral dose": (
        lambda t, a, ka, ke: a * ka / (ka - ke) * (exp(-ke * t) - exp(-ka * t)),
        np.geomspace(0.2, 36, 16),
        [(5, 20, Y), (0.8, 3, PER_X), (0.05, 0.25, PER_X)],
    ),
    "inversion recovery": (
        lambda t, a, b, t1: abs(a - b * exp(-t / t1)),
        np.linspace(50, 4000, 30),
        [(4, 5, Y), (8, 9, Y), (400, 1500, X)],
    ),
    "pseudo-Voigt": (
        lambda x, a, c, w, mix, b: (
            a * (mix / (1 + ((x - c) / w) ** 2) + (1 - mix) * bell(x, c, w)) + b
        ),
        np.linspace(25, 35, 200),
        [(2, 9, Y), (27, 33, X), (0.1, 0.5, X), (0.2, 0.8, PURE), (0, 3, Y)],
    ),
    "Voigt by area": (
        lambda x, a, c, s, g, b: a * voigt_profile(x - c, s, g) + b,
        np.linspace(650, 662, 160),
        [(2, 9, AREA), (653, 659, X), (0.2, 0.5, X), (0.2, 0.5, X), (0, 1, Y)],
    ),
    "Fano": (
        lambda e, a, c, g, q, b: a * (q + (e - c) / g) ** 2 / (1 + ((e - c) / g) ** 2) + b,
        np.linspace(58, 62, 150),
        [(1, 3, Y), (59, 61, X), (0.05, 0.3, X), (-3, -1, PURE), (0, 2, Y)],
    ),
    "doublet": (
        lambda x, a, ratio, c, gap, w, b: a * (bell(x, c, w) + ratio * bell(x, c + gap, w)) + b,
        np.linspace(280, 300, 200),
        [(3, 9, Y), (0.4, 0.7, PURE), (284, 290, X), (2.5, 5, X), (0.4, 0.9, X), (0, 2, Y)],
    ),
    "four lines": (
        lambda x, a, c, w, a2, c2, w2, a3, c3, w3, a4, c4, w4: (
            a * bell(x, c, w) + a2 * bell(x, c2, w2) + a3 * bell(x, c3, w3) + a4 * bell(x, c4, w4)
        ),
        np.linspace(0, 1000, 700),
        [r for c in (150, 380, 600, 850) for r in [(2, 9, Y), (c - 60, c + 60, X), (6, 25, X)]],
    ),
    "line on a decay": (
        lambda x, a, c, w, b, k: a * bell(x, c, w) + b * exp(-k * x),
        np.linspace(100, 2000, 900),
        [(1, 3, Y), (500, 1700, X), (8, 30, X), (4, 9, Y), (5e-4, 3e-3, PER_X)],
    ),
    "tone near Nyquist": (
        lambda t, a, f, phase: a * cos(2 * pi * f * t + phase),
        np.arange(3000.0),
        [(1, 5, Y), (0.2, 0.49, PER_X), (-3, 3, PURE)],
    ),
    "two tones": (
        lambda t, a, w, p, b, v, q: a * sin(w * t + p) + b * sin(v * t + q),
        np.linspace(0, 40, 300),
        [(2, 5, Y), (1, 4, PER_X), (-3, 3, PURE), (1, 2, Y), (5, 12, PER_X), (-3, 3, PURE)],
    ),
    "seasons on a trend": (
        lambda t, b, s, a, period, t0: b + s * (t - t[0]) + a * sin(2 * pi * (t - t0) / period),
        np.linspace(1990, 2010, 241),
        [(0, 9, Y), (0.1, 0.5, SLOPE), (1, 3, Y), (0.8, 3, X), (1990, 1991, X)],
    ),
    "Rabi flopping": (
        lambda t, a, w, life, b: a * sin(w * t / 2) ** 2 * exp(-t / life) + b,
        np.linspace(0, 10, 120),
        [(1, 3, Y), (2, 14, PER_X), (5, 30, X), (0, 1, Y)],
    ),
    "slit": (
        lambda x, a, c, k: a * (sin(k * (x - c)) / (k * (x - c))) ** 2,
        np.linspace(-20, 20, 161),
        [(2, 9, Y), (-6, 6, X), (0.4, 1.5, PER_X)],
    ),
    "step": (
        lambda x, at, low, high: np.where(x < at, low, high),
        np.linspace(0, 50, 300),
        [(5, 45, X), (0, 2, Y), (4, 9, Y)],
    ),
    "window": (
        lambda x, a, on, off, w, b: a * (erf((x - on) / w) - erf((x - off) / w)) + b,
        np.linspace(0, 100, 140),
        [(1, 5, Y), (15, 40, X), (55, 85, X), (1, 5, X), (0, 3, Y)],
    ),
    "plateau": (
        lambda x, b, s, knee: b + s * np.minimum(x, knee),
        np.linspace(0, 240, 40),
        [(0, 3, Y), (0.02, 0.1, SLOPE), (50, 190, X)],
    ),
    "Fermi edge": (
        lambda e, a, mu, kt, b: a * expit((mu - e) / kt) + b,
        np.linspace(16.5, 17.1, 90),
        [(2, 9, Y), (16.65, 16.95, X), (0.005, 0.04, X), (0, 1, Y)],
    ),
    "log-normal": (
        lambda d, a, median, s: a / d * exp(-(log(d / median) ** 2) / (2 * s * s)),
        np.geomspace(5, 2000, 60),
        [(50, 900, AREA), (30, 300, X), (0.2, 0.6, PURE)],
    ),
    "Planck": (
        lambda v, a, t: a * (v / v[0]) ** 3 / (exp(v / t) - 1),
        np.linspace(20, 600, 45),
        [(1, 9, Y), (30, 120, X)],
    ),
    "correlation of a diffusing dye": (
        lambda t, g, td, b: g / (1 + t / td) / sqrt(1 + t / (25 * td)) + b,
        np.geomspace(1e-3, 1e3, 80),
        [(1, 9, Y), (0.03, 10, X), (0, 1, Y)],
    ),
    "beam waist": (
        lambda z, w0, z0, zr: w0 * sqrt(1 + ((z - z0) / zr) ** 2),
        np.linspace(100, 300, 21),
        [(1, 5, Y), (160, 240, X), (10, 40, X)],
    ),
    "spot": (
        lambda xy, a, u, v, w, b: a * bell(xy[0], u, w) * bell(xy[1], v, w) + b,
        np.indices((25, 25), float).reshape(2, -1),
        [(2, 9, Y), (4, 20, X), (4, 20, X), (1.2, 3, X), (0, 3, Y)],
    ),
}


def draw(name, rng):
    """(model, x, y, the true parameters)"""
    model, x, ranges = MODELS[name]
    unit_x, unit_y = 10.0 ** rng.choice([-9, -4, 0, 0, 2, 7], 2)
    truth = np.array([rng.uniform(a, b) * unit_x**i * unit_y**j for a, b, (i, j) in ranges])
    clean = model(x * unit_x, *truth)
    return model, x * unit_x, rng.normal(clean, 0.02 * np.ptp(clean)), truth
