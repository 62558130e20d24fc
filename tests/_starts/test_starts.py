"""Fits with no start, and what is said when a curve misses its data."""

import math
import pickle
import signal
import threading
import time

import numpy as np
import pytest
import scipy.optimize
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from problems.unstarted import MODELS, bell, draw
from scipy.ndimage import uniform_filter1d
from scipy.optimize import OptimizeWarning

from quasifit import Status, curve_fit, curve_fit_batch, curvefit_xarray, fit, models

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
X, TRUTH = np.linspace(4e-7, 7e-7, 150), np.array([40, 6.1e-7, 8e-9, 5])


def line(x, height, centre, width, floor):
    return height * bell(x, centre, width) + floor


def noisy(clean, sigma=1.0, seed=0):
    return np.random.default_rng(seed).normal(clean, sigma)


Y = noisy(line(X, *TRUTH))


def assert_best(found, **options):
    """As good as the fit from the truth."""
    options = {"xdata": X, "ydata": Y} | options
    assert found.success
    assert found.chi_square <= 1.0001 * fit(line, p0=TRUTH, search=False, **options).chi_square


@pytest.mark.parametrize("name", MODELS)
def test_finds_the_best_minimum_in_any_units(name):
    rng = np.random.default_rng(0)
    for model, x, y, truth in (draw(name, rng) for _ in range(4)):
        best = fit(model, x, y, truth, search=False).chi_square
        assert fit(model, x, y).chi_square <= 1.001 * best


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bounds": ([0, 5e-7, 1e-9, -20], [100, 7e-7, 1e-7, 20])},
        {"bounds": (0, np.inf)},
        {"fixed": {"floor": 5}},
        {"sigma": np.linspace(0.5, 2, 150)},
        {"sigma": np.eye(150) + 0.1},
        {"ydata": np.where(np.arange(150) % 13, Y, 300), "loss": "cauchy"},
        {"ydata": np.random.default_rng(0).poisson(line(X, *TRUTH)), "estimator": "poisson"},
        {"ydata": np.where(np.arange(150) % 4, Y, np.nan), "nan_policy": "omit"},
        {"ydata": np.ma.masked_where(np.arange(150) % 3 == 0, Y)},
        {"xdata": X[np.arange(150) * 7 % 150], "ydata": Y[np.arange(150) * 7 % 150]},
    ],
    ids=lambda options: " ".join(options),
)
def test_under_each_option(options, engine):
    assert_best(fit(line, **{"xdata": X, "ydata": Y} | options, engine=engine), **options)


def test_some_starts_may_be_given():
    assert_best(fit(line, X, Y, {"width": 1e-8}))


def test_when_it_searches():
    local = [5, 4.5e-7, 1e-8, 8]
    assert fit(line, X, Y, search=False).r_squared < 0.1
    assert_best(fit(line, X, Y, local, search=True))
    assert_best(fit(line, X, Y, [5, 1, 1e-8, 8]))  # where the line has no effect
    assert "search" not in str(fit(line, X, Y, TRUTH))
    assert "found this minimum" in str(fit(line, X, Y))
    assert "nothing clearly better" in str(fit(line, X, Y, TRUTH, search=True))
    assert "search " not in str(fit(line, X, Y, method="dgw")).replace("give search", "")
    with pytest.raises(ValueError, match="`search` must be"):
        curve_fit(line, X, Y, search="yes")


def test_a_fit_that_is_good_from_the_default_start_is_left_alone():
    x = np.linspace(-3, 5, 80)
    y = noisy(line(x, 2, 1.2, 0.8, 0.5), 0.05)
    plain, default = (curve_fit(line, x, y, search=s, full_output=True) for s in (False, None))
    assert_array_equal(plain[0], default[0])
    assert plain[2]["nfev"] == default[2]["nfev"]


def test_it_is_repeatable_and_prefers_a_positive_width():
    found = [curve_fit(line, X, noisy(line(X, *TRUTH), seed=k))[0] for k in range(20)]
    assert_array_equal(found[0], curve_fit(line, X, Y)[0])
    assert_allclose(np.array(found)[:, 2], TRUTH[2], rtol=0.1)


@pytest.mark.parametrize("limit", [None, 300])
def test_a_model_in_python_is_called_within_its_budget_and_its_bounds(limit):
    calls = []

    def hopeless(x, a, w, c):
        calls.append((a, w, c))
        return a * np.array([math.sin(w * t) for t in x]) + c

    x, bounds = np.arange(25.0), ([0, 0, -5], [9, 3, 5])
    fit(hopeless, x, noisy(0 * x), bounds=bounds, engine="python", max_nfev=limit)
    assert 100 < len(calls) < (limit or 3 * 600) + 200
    assert (np.clip(calls, *bounds) == calls).all()


@pytest.mark.parametrize("engine", ["native", "python"])
def test_a_long_curve_is_searched_on_a_sample(engine):
    x, sizes = np.linspace(4e-7, 7e-7, 100_000), []

    def watched(x, height, centre, width, floor):
        sizes.append(x.size)
        return line(x, height, centre, width, floor)

    found = curve_fit(
        line if engine == "native" else watched, x, noisy(line(x, *TRUTH)), engine=engine
    )
    assert_allclose(found[0], TRUTH, rtol=0.01)
    assert engine == "native" or sizes.count(400) > sizes.count(x.size)


def test_ctrl_c_ends_a_search():
    def slow(x, height, centre, width, floor):
        time.sleep(0.005)
        return line(x, height, centre, width, floor)

    timer = threading.Timer(0.6, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        fit(slow, X, noisy(0 * X), engine="python")
    timer.join()


def spectra(count):
    rng = np.random.default_rng(0)
    truth = rng.uniform([10, 4.3e-7, 4e-9, 0], [90, 6.7e-7, 2e-8, 9], (count, 4))
    return truth, rng.normal(line(X, *truth.T[..., None]))


@pytest.mark.parametrize(
    "options",
    [{}, {"bounds": (0, np.inf)}, {"sigma": np.linspace(1, 2, 150)}, {"loss": "soft_l1"}],
    ids=lambda options: " ".join(options),
)
def test_a_batch_with_no_start(options):
    truth, y = spectra(600)
    y[5], y[9], y[11, 3] = 0, noisy(0 * X), np.nan
    one, two = (curve_fit_batch(line, X, y, workers=k, **options) for k in (1, 2))
    best = curve_fit_batch(line, X, y, truth, **options).cost
    assert np.mean(one.cost <= 1.0001 * best) > 0.99
    assert one.status[11] == Status.INVALID_DATA
    assert_array_equal(one.last_params, two.last_params)


def test_a_batch_with_its_own_x_in_python_and_in_xarray():
    truth, y = spectra(12)
    best = curve_fit_batch(line, X, y, truth)
    for x, engine in [(np.tile(X, (12, 1)), "native"), (X, "python")]:
        assert_allclose(curve_fit_batch(line, x, y, engine=engine).cost, best.cost, rtol=1e-5)
    cube = xr.DataArray(y, {"x": X}, ("pixel", "x"))
    for data in (cube, cube.chunk({"pixel": 5})):
        found = curvefit_xarray(data, "x", line).curvefit_coefficients
        assert_allclose(found[:, 1], best.params[:, 1], rtol=1e-5)


def test_a_fit_that_is_worse_than_a_constant_is_not_silent():
    t = np.linspace(0, 60, 400)

    def tone(t, w):
        return np.sin(w * t)

    with pytest.warns(OptimizeWarning, match="a constant would fit"):
        curve_fit(tone, t, tone(t, 2.3), [2], search=False)
    result = fit(tone, t, tone(t, 2.3), [2], search=False)
    assert result.r_squared < 0
    assert "Warning: The fitted curve misses" in str(result)
    assert_allclose(curve_fit(tone, t, tone(t, 2.3), [2])[0], 2.3)


def test_one_peak_fitted_to_two_leaves_structure():
    shuffled = np.arange(150) * 7 % 150
    result = fit(line, X[shuffled], (Y + line(X, 9, 5e-7, 9e-9, 0))[shuffled])
    assert "not noise" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.long
@pytest.mark.parametrize("m", [12, 40, 400])
@pytest.mark.parametrize("noise", ["even", "growing", "heavy-tailed", "none"])
def test_correct_fits_are_seldom_said_to_leave_structure(m, noise):
    x, rng = np.linspace(0, 10, m), np.random.default_rng(0)
    clean = models.exponential_decay(x, 9, 2, 0.1)
    errors = {"even": 0.1, "growing": 0.05 * clean, "heavy-tailed": 0.1, "none": 0}[noise]
    draws = rng.standard_t(3 if noise == "heavy-tailed" else 1000, (300, m))
    fits = (fit(models.exponential_decay, x, y, [9, 2, 0.1]) for y in clean + errors * draws)
    assert sum("not noise" in str(result) for result in fits) < 3


def test_r_squared_is_weighted():
    sigma = np.linspace(0.5, 2, 150)
    result = fit(line, X, Y, TRUTH, sigma)
    flat = np.sum(((Y - np.average(Y, weights=sigma**-2)) / sigma) ** 2)
    assert_allclose(result.r_squared, 1 - result.chi_square / flat)


def test_a_rival_minimum_is_mentioned():
    twins = line(X, 40, 5e-7, 8e-9, 0) + line(X, 40.2, 6e-7, 8e-9, 0)
    assert "another minimum" in str(fit(line, X, noisy(twins, 0.1)))
    assert "another minimum" not in str(fit(line, X, Y))


def test_a_built_in_width_is_positive_with_its_covariance():
    turned = TRUTH * [1, 1, -1, 1]
    expected = curve_fit(models.gaussian, X, Y, TRUTH)
    single, batch = (
        fit(models.gaussian, X, Y, turned),
        curve_fit_batch(models.gaussian, X, Y, turned),
    )
    for found in (
        curve_fit(models.gaussian, X, Y, turned),
        (list(single.params.values()), single.covariance),
        (batch.params, batch.covariance),
    ):
        assert_allclose(found[0], expected[0], rtol=1e-5)
        assert_allclose(found[1][0, 2], expected[1][0, 2], rtol=1e-3)
    assert fit(models.gaussian, X, Y, turned, bounds={"width": (None, 0)}).params["width"] < 0


def test_built_in_lifetimes_are_in_order_unless_one_is_fixed():
    t, model = np.linspace(0, 20, 200), models.double_exponential_decay
    y, turned = noisy(model(t, 5, 0.5, 2, 4, 1), 0.01), [2, 4, 5, 0.5, 1]
    expected = fit(model, t, y, [5, 0.5, 2, 4, 1])
    assert_allclose(fit(model, t, y, turned).covariance, expected.covariance, rtol=1e-3)
    assert_allclose(
        curve_fit_batch(model, t, y, turned).stderr, [*expected.stderr.values()], rtol=1e-3
    )
    assert fit(model, t, y, turned, fixed=["lifetime1"]).params["lifetime1"] == 4


def test_a_built_in_model_searches_when_its_guess_fails():
    year = np.arange(2016.0, 2022)
    y = 2500 * np.exp((year - 2016) / 32) - 2200
    assert_allclose(fit(models.exponential_decay, year, y).params["lifetime"], -32, rtol=1e-4)
    assert_allclose(curve_fit_batch(models.exponential_decay, year, y).params[1], -32, rtol=1e-4)


def test_a_saturation_curve_that_bends_upward_has_its_minimum_at_negative_values():
    def saturation(dose, top, scale):
        return top * (1 - np.exp(-dose / scale))

    dose = np.arange(1.0, 9)
    y = dose + 0.005 * dose**2
    best = scipy.optimize.curve_fit(saturation, dose, y, [-100, -100])[0]
    for start in (None, [10, 10]):
        assert_allclose([*fit(saturation, dose, y, start).params.values()], best, rtol=1e-4)


def tone(t, amplitude, w, phase, floor):
    return amplitude * np.sin(w * t + phase) + floor


@pytest.mark.parametrize("kind", ["short", "outliers", "shuffled", "hinted"])
def test_a_batch_of_unlike_tones(kind):
    rng, t = np.random.default_rng(0), np.linspace(0, 10, 40 if kind == "short" else 150)
    truth = rng.uniform([1, 1, -3, -1], [2, 6, 3, 1], (150, 4))
    if kind == "shuffled":
        t = rng.permuted(np.tile(t, (150, 1)), axis=1)
    y, options = rng.normal(tone(t, *truth.T[..., None]), 0.05), {}
    if kind in ("outliers", "hinted"):
        y, options = y + 20 * (rng.random(y.shape) < 0.04), {"loss": "soft_l1", "f_scale": 0.1}
    best = curve_fit_batch(tone, t, y, truth, **options).cost
    found = curve_fit_batch(tone, t, y, truth if kind == "hinted" else None, search=True, **options)
    assert np.mean(found.cost <= 1.0001 * best) >= (1 if kind == "hinted" else 0.97)


def test_a_batch_finds_lost_signals_as_often_as_single_fits_do():
    def chirp(t, a, f, k, phase):
        return a * np.sin(2 * np.pi * f * np.expm1(k * t) / k + phase)

    rng, t = np.random.default_rng(0), np.linspace(0, 10, 300)
    truth = rng.uniform([1, 0.3, 0.1, -3], [3, 1, 0.23, 3], (80, 4))
    y = rng.normal(chirp(t, *truth.T[..., None]), 0.1)
    most = 1.001 * curve_fit_batch(chirp, t, y, truth).cost
    alone = np.array([fit(chirp, t, row).chi_square / 2 for row in y])
    assert np.sum(curve_fit_batch(chirp, t, y).cost < most) >= np.sum(alone < most) - 4


def test_empty_curves_with_smooth_noise_are_not_taken_for_lost_signals():
    rng = np.random.default_rng(0)
    noise = uniform_filter1d(rng.normal(0, 1, (200, X.size)), 4)
    y = line(X, *TRUTH) * (np.arange(200) % 2)[:, None] + noise
    assert np.median(curve_fit_batch(line, X, y).nfev[::2]) < 100


def test_a_model_that_refuses_the_default_start():
    def by_math(x, a, k, c):
        return np.array([a * math.exp(k * t) + c for t in x])

    x = np.arange(0, 1000.0, 20)
    assert_allclose(curve_fit(by_math, x, by_math(x, 3, -0.004, 1))[0], [3, -0.004, 1], rtol=1e-5)
    with pytest.raises(OverflowError):
        curve_fit(by_math, x, by_math(x, 3, -0.004, 1), [2, 1, 1])


def test_a_needle_in_a_long_curve():
    x = np.arange(30_000.0)
    assert_allclose(curve_fit(line, x, noisy(line(x, 50, 21_111, 5, 0)))[0][1], 21_111, atol=1)


@pytest.mark.parametrize("w", [0.3, 1.6, 2.1])
def test_a_tone_on_uneven_dates(w):
    t = np.sort(np.random.default_rng(0).uniform(0, 300, 80))
    assert_allclose(curve_fit(tone, t, noisy(tone(t, 50, w, 1, -2e4), 4))[0][1], w, rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (lambda t, a, fast, slow: a * np.cos(fast * t) * np.cos(slow * t), (3, 195e3, 14e3)),
        (lambda t, a, m, w, v: a * (1 + m * np.cos(v * t)) * np.sin(w * t), (3, 0.6, 250e3, 31e3)),
    ],
    ids=["beat", "modulation"],
)
def test_a_product_of_oscillations(model, truth):
    t = np.linspace(0, 1e-3, 300)
    for y in np.random.default_rng(0).normal(model(t, *truth), 0.1, (5, 300)):
        assert fit(model, t, y).chi_square < np.sum((y - model(t, *truth)) ** 2)


def _modulated(t, a, f, depth, rate):
    return a * np.sin(2 * np.pi * f * t + depth * np.sin(2 * np.pi * rate * t))


def _dithered(t, a, drift, depth, rate):
    return a * np.cos(drift * t + depth * np.sin(rate * t) + 1)


def _packet(t, a, w, origin, width):
    return a * np.exp(-(((t - origin) / width) ** 2)) * np.cos(w * (t - origin))


@pytest.mark.parametrize(
    ("model", "low", "high"),
    [
        (_modulated, (1, 15, 0.5, 1.5), (3, 30, 4, 4)),
        (lambda t, a, f, k, p: a * np.sin(f * t + k * t * t + p), (1, 20, 6, -3), (3, 90, 40, 3)),
        (lambda t, a, w, k, p: a * np.cos(w * t + k * t**2 + p), (1, 50, -9, -3), (3, 150, 30, 3)),
        (
            lambda t, a, w, k, c: a * np.cos(w * (t + k * t**2)) + c,
            (1, 20, 0.1, 0),
            (3, 90, 0.4, 1),
        ),
        (_dithered, (1, 0.5, 1, 30), (3, 1, 2, 50)),
        (lambda t, a, f, rate, c: _modulated(t, a, f, 1.5, rate) + c, (1, 15, 2, 0), (3, 30, 4, 1)),
        (lambda t, a, f, b, c: _modulated(t, a, f, b, 3) + c, (1, 15, 1, 0), (3, 30, 3, 1)),
        (lambda t, a, b, rate, c: _modulated(t, a, 20, b, rate) + c, (1, 1, 2, 0), (3, 3, 4, 1)),
        (lambda t, a, w, b, c: a * np.cos(w * t + 0.3) + b * t + c, (1, 50, 0, 0), (3, 400, 1, 1)),
        (_packet, (1, 80, 0.6, 0.2), (3, 250, 1.4, 0.6)),
        (
            lambda t, a, v, w, origin: a * (np.sin(v * (t - origin)) + np.sin(w * (t - origin))),
            (1, 100, 125, 0.1),
            (3, 120, 140, 1),
        ),
    ],
    ids=[
        "frequency modulation",
        "chirp",
        "chirp by a power",
        "chirp with a factor",
        "dither",
        "known depth",
        "known rate",
        "known carrier",
        "known phase",
        "packet",
        "beat with an origin",
    ],
)
def test_a_phase_that_swings_or_has_an_origin(model, low, high):
    t, rng, found = np.linspace(0, 2, 400), np.random.default_rng(1), 0
    for truth in rng.uniform(low, high, (20, 4)):
        y = rng.normal(model(t, *truth), 0.04)
        found += fit(model, t, y).chi_square < np.sum((y - model(t, *truth)) ** 2)
    assert found >= 17


def test_the_report_of_a_failed_fit_claims_no_minimum():
    t = np.linspace(19723, 19731, 40)  # dates, for which the amplitude would be 1e5000
    y = np.random.default_rng(5).normal(7 * np.exp(-(t - t[0]) / 1.7) + 2, 0.1)
    result = fit(lambda t, a, tau, c: a * np.exp(-t / tau) + c, t, y, [5, 8, 2])
    assert not result.success
    assert "found this minimum" not in str(result)
