"""What a model does with its x, which in a batch may differ from fit to fit."""

import math

import numpy as np
from scipy import integrate


def stepping(x, a, b, c):
    y = np.zeros(len(x))
    for k in range(1, len(x)):
        y[k] = y[k - 1] * np.exp(-b * (x[k] - x[k - 1])) + a * (x[k] - x[k - 1])
    return y + c


def masking(x, a, b, c):
    y = np.full(x.shape, c)
    y[x > 2] += a * np.exp(-b * (x[x > 2] - 2))
    return y


def checking(x, a, b, c):
    x = np.asarray(x, dtype=float)
    if np.any(x < 0):
        raise ValueError("x must not be negative")
    return a * np.exp(-b * x) + c


MORE = [
    lambda x, a, b, c: a * np.exp(-b * x) / len(x) + c / x.size,
    lambda x, a, b, c: a * np.exp(-b * (x - x[0])) + c,
    lambda x, a, b, c: a * np.exp(-b * (x - x.min()) / (max(x) - x.mean())) + c * x / x[-1],
    lambda x, a, b, c: a * np.exp(-b * np.array(x, float)) + c * np.atleast_1d(x).astype(float),
    lambda x, a, b, c: a * np.cumsum(np.r_[0, np.diff(x)] * np.exp(-b * x)) + c,
    lambda x, a, b, c: a * integrate.cumulative_trapezoid(np.exp(-b * x), x, initial=0) + c,
    lambda x, a, b, c: (
        a * np.convolve(np.exp(-b * x), x * np.exp(-x))[: x.size] * (x[1] - x[0]) + c
    ),
    lambda x, a, b, c: np.array([a * math.exp(-b * v) + c if v > 1 else a for v in x]),
    lambda x, a, b, c: a * np.interp(x - b, x, np.sin(x)) + c * np.gradient(x),
]
