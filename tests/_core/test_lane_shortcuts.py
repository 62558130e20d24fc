"""The lanes' recurrences and powers give the model's values, also where those are delicate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quasifit import curve_fit_batch

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
LINE, ROWS = np.linspace(0, 10, 203), np.indices((9, 13), float).reshape(2, -1)
BROKEN = np.r_[np.arange(30.0), 31.5, 37, 38.1, np.arange(40, 90, 2.0)]
DOSES = np.r_[0, np.geomspace(1e-12, 1e-6, 15)]

# A shape, its x, and values of its parameter.
SHAPES = {
    "decay": (lambda x, k: np.exp(-k * x), LINE, [0, 1e-9, 0.7, 60, 90, 1e4, -20]),
    "descending x": (lambda x, k: np.exp(k * x - 3), LINE[::-1], [-0.7, 2]),
    "broken steps": (lambda x, k: np.exp(-x / k), BROKEN, [0.1, 30]),
    "peak": (lambda x, w: np.exp(-(((x - 4) / w) ** 2)), LINE, [0.01, 0.1, 0.3, 2, 1e3]),
    "product": (lambda x, k: np.exp(k * x * (3 - x)), LINE, [0.1, 9]),
    "ellipse": (
        lambda p, k: np.exp(-k * ((p[0] - 4) ** 2 + (p[0] - 4) * (p[1] - 6) + (p[1] - 6) ** 2)),
        ROWS,
        [0.01, 0.4, 50],
    ),
    "root at 0": (lambda x, k: np.sqrt(1 - np.exp(-k * x)), LINE, [0.3, 7]),
    "wave": (lambda x, k: np.sin(k * x + 1) + np.cos(k * x), LINE, [1e-3, 3, 63.4, 4000]),
    "sinc": (lambda x, k: np.sin(k * (x - 5 + 1e-14)) / (x - 5 + 1e-14), LINE, [0.5, 8]),
    "Hill": (lambda x, h: 1 / (1 + (x / (h * 1e-9)) ** h), DOSES, [0.6, 1, 8]),
    "inverse Hill": (lambda x, h: 1 / (1 + (h * 1e-9 / x) ** h), DOSES, [0.6, 8]),
    "power of ten": (lambda x, h: 10 ** (h * (2 - x)), LINE, [0.2, 3]),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_lanes_see_the_models_values(name, instruction_set):
    """With the shape fixed, the least cost and its amplitude are known, and show each value."""
    shape, x, values = SHAPES[name]
    with np.errstate(all="ignore"):
        clean = np.array([shape(x, value) for value in values])
    sizes = abs(clean).max(axis=1, keepdims=True)
    y = 2 * clean + 1e-3 * sizes * np.random.default_rng(0).normal(size=clean.shape)
    start = np.c_[np.full(len(values), 1.5), values]
    result = curve_fit_batch(
        lambda x, a, k: a * shape(x, k), x, y, start, fixed="k", engine="native"
    )
    amplitudes = np.sum(y * clean, axis=1) / np.sum(clean * clean, axis=1)
    assert (result.nfev <= 3).all()
    assert_allclose(result.params[:, 0], amplitudes, rtol=1e-12)
    costs = np.sum((amplitudes[:, None] * clean - y) ** 2, axis=1) / 2
    assert_allclose(result.cost, costs, rtol=1e-9)


def test_a_negative_base_with_a_whole_exponent():
    x = np.linspace(1, 2, 20)
    result = curve_fit_batch(lambda x, c, n: (x / c) ** n, x, [-(x**3)], [-1.2, 3], fixed="n")
    assert_allclose(result.params, [[-1, 3]])


def test_tight_tolerances_get_the_last_bits():
    def decay(x, a, k):
        return a * np.exp(-k * x)

    result = curve_fit_batch(decay, LINE, [decay(LINE, 3, 0.5)], [2, 1], ftol=1e-15, xtol=1e-15)
    assert_allclose(result.params, [[3, 0.5]], rtol=5e-16)
