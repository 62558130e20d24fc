"""Models with equally good solutions that differ by an exchange of terms."""

import pickle

import numpy as np
import pytest
from checks import peak
from numpy.testing import assert_allclose

from quasifit import curve_fit_batch, fit

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
T = np.geomspace(0.1, 24, 40)
X = np.linspace(400, 500, 150)


def oral(t, ka, ke, volume):
    return 4.5 * ka / volume / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


def rates(t, a, fast, b, slow):
    return a * np.exp(-fast * t) + b * np.exp(-slow * t)


def lifetimes(t, short, middle, long, a, b, c):
    return a * np.exp(-t / short) + b * np.exp(-t / middle) + c * np.exp(-t / long)


def share(t, total, first, short, long):
    return total * (first * np.exp(-t / short) + (1 - first) * np.exp(-t / long))


def lines(x, a, b, left, right, narrow, broad, floor):
    return peak(x, a, left, narrow, floor) + peak(x, b, right, broad, 0)


def doublet(x, a, left, b, right, width):
    return peak(x, a, left, width, 0) + peak(x, b, right, width, 0)


def concentric(x, centre, a, narrow, b, broad):
    return peak(x, a, centre, narrow, 0) + peak(x, b, centre, broad, 0)


# (x, the solution in the usual order, whether its mirror differs in more than its order)
MODELS = {
    oral: (T, [1.5, 0.08, 0.48], True),
    rates: (T, [2, 1.8, 1, 0.17], False),
    lifetimes: (T, [0.2, 1.5, 12, 2, 2, 2], False),
    share: (T, [3, 0.3, 0.5, 6], True),
    lines: (X, [3, 3, 430, 465, 4, 5, 1], False),
    doublet: (X, [2, 440, 2, 460, 4], False),
    concentric: (X, [445, 2, 3, 2, 12], False),
}


def curves(model, count):
    x, truth, _ = MODELS[model]
    mean = model(x, *truth)
    return x, np.random.default_rng(0).normal(mean, 0.001 * np.ptp(mean), (count, x.size)), truth


@pytest.mark.parametrize("model", MODELS)
def test_a_batch_keeps_to_one_mirror(model):
    x, y, truth = curves(model, 100)
    assert_allclose(abs(curve_fit_batch(model, x, y).params), [truth] * 100, rtol=0.25)


@pytest.mark.parametrize("model", [oral, rates])
def test_so_does_a_batch_that_calls_python(model):
    x, y, truth = curves(model, 8)
    assert_allclose(curve_fit_batch(model, x, y, engine="python").params, [truth] * 8, rtol=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_fit_takes_the_same_one_and_warns_if_the_other_differs(model):
    x, y, truth = curves(model, 6)
    for curve in y:
        result = fit(model, x, curve)
        assert_allclose(np.abs([*result.params.values()]), truth, rtol=0.25)
        assert ("The same curve comes from" in result.report()) == MODELS[model][2]


def test_the_warning_gives_the_other_solution_and_is_stored():
    x, (y,), _ = curves(oral, 1)
    result = fit(oral, x, y)
    ka, ke, volume = result.params.values()
    assert_allclose(result._mirror, [ke, ka, volume * ke / ka], rtol=1e-4)
    assert f"volume = {volume * ke / ka:.3f}"[:-1] in pickle.loads(pickle.dumps(result)).report()


def test_a_start_or_bounds_choose_the_mirror():
    x, y, _ = curves(oral, 20)
    choices = [
        {"p0": [0.1, 1.2, 0.03]},
        {"p0": [0.1, 1.2, 0.03], "search": True},
        {"bounds": {"ka": (0, 0.5), "ke": (0.5, 9)}},
    ]
    for choice in choices:
        assert_allclose(curve_fit_batch(oral, x, y, **choice).params[:, 0], 0.08, rtol=0.1)
        assert fit(oral, x, y[0], **choice).params["ka"] == pytest.approx(0.08, rel=0.1)
    assert "Warning" not in fit(oral, x, y[0], **choices[0]).report()


def test_unlike_terms_are_left_where_they_are():
    def unlike(x, a, first, b, second):
        return peak(x, a, first, 4, 0) + b / (1 + ((x - second) / 4) ** 2)

    y = np.random.default_rng(0).normal(unlike(X, 2, 470, 2, 430), 0.01, (20, X.size))
    assert_allclose(curve_fit_batch(unlike, X, y).params, [[2, 470, 2, 430]] * 20, rtol=0.05)
