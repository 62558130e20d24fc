"""The search finds a minimum however the model is written."""

import math

import numpy as np
import pytest
from checks import peak
from numpy.testing import assert_allclose

from quasifit import curve_fit, curve_fit_batch, fit, models

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
T = np.linspace(1000, 1200, 200)
DOSES = np.repeat([0, 1, 2, 4, 8, 16, 32.0], 4)


def pulse(t, middle, height, floor):
    rise, fall = middle - 15, middle + 15
    return floor + height * (np.tanh((t - rise) / 2) - np.tanh((t - fall) / 2))


def pulse_of_any_length(t, middle, length, height):
    rise, fall = middle - length / 2, middle + length / 2
    return height * (np.tanh((t - rise) / 2) - np.tanh((t - fall) / 2))


def trapezoid(t, middle, height):
    low, high = middle - 15, middle + 15
    return height * np.clip(np.minimum(t - low, high - t) / 5, 0, 1)


def doublet(t, centre, split, width, a, b):
    left, right = centre - split, centre + split
    return peak(t, a, left, width, 0) + peak(t, b, right, width, 0)


def beats(t, w, amplitude):
    slow, fast = w - 0.05, w + 0.05
    return amplitude * (np.sin(slow * (t - 1000)) + np.sin(fast * (t - 1000)))


def related_rates(t, k, excess, a, b):
    return a * np.exp(-k * (1 + excess) * (t - 1000) * 1e9) + b * np.exp(-k * (t - 1000) * 1e9)


def weibull(dose, slope, first, second, middle):
    return first + (second - first) * np.exp(-((dose / middle) ** slope))


def log_weibull(dose, slope, first, second, middle):
    return first + (second - first) * np.exp(-np.exp(slope * (np.log(dose) - np.log(middle))))


def gompertz(t, rate, low, high, middle):
    return low + (high - low) * np.exp(-np.exp(rate * (t - middle)))


MODELS = {
    gompertz: (np.linspace(0, 20, 40), [-0.6, 1, 8, 7]),
    pulse: (T, [1120, 2, 1]),
    pulse_of_any_length: (T, [1120, 24, 2]),
    trapezoid: (T, [1120, 2]),
    doublet: (T, [1130, 9, 3, 2, 1]),
    beats: (T, [1.3, 2]),
    related_rates: (T, [1e-11, 9, 2, 1]),
    weibull: (DOSES, [-2, 8, 0.3, 2.5]),
    log_weibull: (DOSES, [-2, 8, 0.3, 2.5]),
}


@pytest.mark.parametrize("model", MODELS)
def test_no_start(model):
    x, truth = MODELS[model]
    mean = model(x, *truth)
    y = np.random.default_rng(0).normal(mean, 0.03 * np.ptp(mean), (20, x.size))
    least = np.array([fit(model, x, curve, truth, search=False).chi_square for curve in y])
    assert np.mean([fit(model, x, curve).chi_square for curve in y] < 1.002 * least) >= 0.95
    assert np.mean(2 * curve_fit_batch(model, x, y).cost < 1.002 * least) >= 0.95


def peaks(x, *p):
    return sum(peak(x, *p[k : k + 3], 0) for k in range(0, len(p), 3))


def test_a_start_of_all_ones_is_none():
    x, truth = np.linspace(-20, 20, 300), [0.15, -11, 2, 0.4, 0, 1, 0.08, 10, 2.5]
    noise = np.random.default_rng(0).normal(0, 0.003, x.size)
    y, ones = peaks(x, *truth) + noise, np.ones(9)
    assert np.sum((peaks(x, *curve_fit(peaks, x, y, ones)[0]) - y) ** 2) < noise @ noise
    assert_allclose([*fit(peaks, x, y, ones).params.values()], truth, atol=0.1)
    assert_allclose(curve_fit_batch(peaks, x, y, ones).params, truth, atol=0.1)
    assert fit(peaks, x, y, ones, search=False).chi_square > 10 * noise @ noise


def test_all_ones_leave_the_start_to_a_guess_and_keep_what_is_fixed():
    y = np.random.default_rng(0).normal(models.gaussian(T, 3, 1100, 5, 1), 0.05)
    assert_allclose(
        curve_fit(models.gaussian, T, y, [1] * 4)[0], curve_fit(models.gaussian, T, y)[0]
    )
    found = fit(peak, T, y, [1, 1, 1, 0.9], fixed=["floor"]).params
    assert (found["centre"], found["floor"]) == (pytest.approx(1100, abs=0.2), 0.9)


def test_any_error_of_the_domain_is_passed_over_and_one_that_persists_is_raised():
    def model(x, slope, base):
        if not base > 1:
            raise ValueError("in words of its own")
        return slope * x + math.log(base - 1)

    assert_allclose(curve_fit(model, T, model(T, 3, 4))[0], [3, 4], rtol=1e-5)
    with pytest.raises(ValueError, match="words of its own"):
        curve_fit(lambda x, slope: model(x, slope, 0), T, T)
