"""Errors in x, against a fit that has each true x as an unknown."""

import math
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d

from quasifit import Status, curve_fit_batch, curvefit_xarray, fit, models
from quasifit._curve import distances
from quasifit._link.orthogonal import Orthogonal

EXACT = np.linspace(1, 20, 25)
each_engine = pytest.mark.parametrize("engine", ["native", "python"])


def saturation(x, top, half):
    return top * x / (half + x)


def by_points(x, top, half):
    return np.array([top * math.tanh(value / half) for value in x])


def branching(x, top, half):
    return np.where(x < half, top * x / half, top + 0.1 * (x - half))


def noisy(f=saturation, count=(), sigma_x=0.2):
    rng, shape = np.random.default_rng(2), (*count, 25)
    return rng.normal(EXACT, sigma_x, shape), rng.normal(f(EXACT, 9, 3), 0.1, shape)


def in_full(f, x, y, start, sigma, sigma_x, absolute=False):
    """(params, covariance, chi-square)"""
    sigma_x, n = np.broadcast_to(sigma_x, x.shape), len(start)
    moves = sigma_x > 0

    def residuals(z):
        true = x.copy()
        true[moves] += z[n:] * sigma_x[moves]
        return np.r_[(f(true, *z[:n]) - y) / sigma, z[n:]]

    found = scipy.optimize.least_squares(
        residuals,
        np.r_[start, np.zeros(moves.sum())],
        "3-point",
        ftol=1e-14,
        xtol=1e-14,
        gtol=1e-14,
    )
    variance = 1 if absolute else 2 * found.cost / (y.size - n)
    return found.x[:n], np.linalg.inv(found.jac.T @ found.jac)[:n, :n] * variance, 2 * found.cost


def assert_both_agree(expected, f, x, y, p0, **options):
    one, many = (
        fit(f, x, y, p0, **options),
        curve_fit_batch(f, x, np.ma.array([y, y, y]), p0, **options),
    )
    for found in (
        (list(one.params.values()), one.covariance, one.chi_square),
        (many.params[1], many.covariance[1], 2 * many.cost[1]),
    ):
        for own, wanted, tolerance in zip(found, expected, (1e-4, 2e-3, 1e-7), strict=True):
            assert_allclose(own, wanted, rtol=tolerance)
    assert one.residuals @ one.residuals == pytest.approx(one.chi_square)


@each_engine
@pytest.mark.parametrize("f", [saturation, by_points, branching, models.power_law])
@pytest.mark.parametrize("sigma_x", [0.2, np.linspace(0, 0.6, 25) * (np.arange(25) % 3 > 0)])
def test_values_errors_and_cost(engine, f, sigma_x):
    start = [8, 2.8] if f is not models.power_law else [3, 0.4]
    x, y = noisy(saturation if f is models.power_law else f, sigma_x=sigma_x)
    expected = in_full(f, x, y, start, 0.1, sigma_x)
    assert_both_agree(expected, f, x, y, start, sigma=0.1, sigma_x=sigma_x, engine=engine)


def test_a_line_has_demings_slope():
    rng = np.random.default_rng(0)
    x, y = rng.normal(EXACT, 3), rng.normal(2 * EXACT + 1, 3)
    (xx, xy), (_, yy) = np.cov(x, y)
    slope = (yy - xx + np.hypot(yy - xx, 2 * xy)) / (2 * xy)
    assert fit(models.line, x, y, sigma=3, sigma_x=3).params["slope"] == pytest.approx(
        slope, rel=1e-6
    )


@each_engine
def test_no_start_and_other_units(engine):
    x, y = noisy()
    expected = in_full(saturation, x, y, [8, 2], 0.1, 0.2, True)
    units = np.array([1e-6, 1e4])
    expected = expected[0] * units, expected[1] * np.outer(units, units), expected[2]
    assert_both_agree(
        expected,
        saturation,
        x * 1e4,
        y * 1e-6,
        None,
        sigma=1e-7,
        sigma_x=2e3,
        absolute_sigma=True,
        engine=engine,
    )


@each_engine
@pytest.mark.parametrize("form", [tuple, np.array])
@pytest.mark.parametrize("errors", [(0.2, 0.05), (0, 0.05)])
def test_several_predictors(engine, form, errors):
    def inhibited(x, top, half):
        return top * x[0] / (half * (1 + x[1]) + x[0])

    rng = np.random.default_rng(0)
    exact, spread = np.array([EXACT, np.arange(25) % 3]), np.array(errors)[:, None]
    x, y = rng.normal(exact, spread), rng.normal(inhibited(exact, 9, 3), 0.1)
    expected = in_full(inhibited, x, y, [8, 2], 0.1, spread)
    assert_both_agree(
        expected, inhibited, form(x), y, [8, 2], sigma=0.1, sigma_x=form(errors), engine=engine
    )


@each_engine
def test_y_may_be_all_but_exact(engine):
    x, y = noisy()[0], saturation(EXACT, 9, 3)
    inverse = fit(lambda y, top, half: half * y / (top - y), y, x, [9.1, 3], 0.2)
    result = fit(saturation, x, y, [9.1, 3], 1e-14, sigma_x=0.2, engine=engine)
    assert result.params == pytest.approx(inverse.params, rel=1e-6)
    assert result.stderr == pytest.approx(inverse.stderr, rel=1e-4)


@pytest.mark.parametrize("root", [np.sqrt, np.vectorize(math.sqrt)])
def test_a_point_may_lie_at_the_edge_of_the_domain(root):
    def f(x, a, b):
        return a * root(x) + b

    x = np.linspace(0, 4, 25)
    y = np.random.default_rng(0).normal(f(x, 3, 1), 0.1, (12, 25))
    batch = curve_fit_batch(f, x, y, [2.5, 0.8], 0.1, sigma_x=0.05, engine="native")
    called = curve_fit_batch(f, x, y, [2.5, 0.8], 0.1, sigma_x=0.05, engine="python")
    assert batch.success.all()
    assert_allclose(batch.cost, called.cost, rtol=1e-3)


def test_even_one_small_fit_gains_by_a_trace():
    assert fit(saturation, *noisy(), [8, 2], 0.1, sigma_x=0.2).engine == "native"


def test_an_error_of_zero_is_an_ordinary_fit():
    x, y = noisy()
    assert (
        fit(saturation, x, y, [8, 2], 0.1, sigma_x=0).params
        == fit(saturation, x, y, [8, 2], 0.1).params
    )
    batches = [
        curve_fit_batch(saturation, x, [y, y], [8, 2], 0.1, sigma_x=e)
        for e in (None, 0, np.zeros((2, 25)))
    ]
    assert_allclose(batches[1].params, batches[0].params)
    assert_allclose(batches[2].params, batches[0].params, rtol=1e-7)


@each_engine
def test_gaps_in_any_array(engine):
    x, y = noisy()
    errors, sigma, known = (
        np.full(25, 0.2),
        np.full(25, 0.1),
        ~np.isin(np.arange(25), [0, 4, 9, 20]),
    )
    expected = in_full(saturation, x[known], y[known], [8, 2], 0.1, 0.2)
    x[0] = y[4] = errors[9] = sigma[20] = np.nan
    assert_both_agree(
        expected,
        saturation,
        x,
        y,
        [8, 2],
        sigma=sigma,
        sigma_x=errors,
        nan_policy="omit",
        engine=engine,
    )
    y, errors, sigma = map(np.ma.masked_invalid, (y, errors, sigma))
    x = np.ma.masked_invalid(x)
    assert_both_agree(
        expected, saturation, x, y, [8, 2], sigma=sigma, sigma_x=errors, engine=engine
    )


def test_each_curve_may_have_its_own_x_and_errors():
    x, y = noisy(count=(20,))
    errors = np.random.default_rng(0).uniform(0.1, 0.3, x.shape)
    y[3, 3] = errors[4, 4] = np.nan
    batch = curve_fit_batch(saturation, x, y, [8, 2], 0.1, sigma_x=errors, engine="native")
    assert batch.status[3] == batch.status[4] == Status.INVALID_DATA and batch.success.sum() == 18
    assert_allclose(
        batch.params[7], in_full(saturation, x[7], y[7], [8, 2], 0.1, errors[7])[0], rtol=1e-4
    )


def test_ties_bounds_profiles_and_pickles():
    def with_floor(x, top, half, floor):
        return saturation(x, top, half) + floor

    x, y = noisy()
    options = {"sigma": 0.1, "sigma_x": 0.2}
    tied = fit(
        with_floor, x, y, [8, 2, 0], tied={"floor": lambda top: top / 50}, bounds=(0, 20), **options
    )
    expected = in_full(
        lambda x, top, half: with_floor(x, top, half, top / 50), x, y, [8, 2], 0.1, 0.2
    )
    assert_allclose(tied.covariance[:2, :2], expected[1], rtol=1e-3)
    result = pickle.loads(pickle.dumps(fit(saturation, x, y, [8, 2], **options)))
    linear, profile = (result.confidence_intervals(method=m)["half"] for m in ("linear", "profile"))
    assert_allclose(profile, linear, rtol=0.01)


def test_quantities_are_converted():
    u = pytest.importorskip("astropy.units")
    x, y = noisy()
    result = fit(saturation, x * u.m, y, [8, 2 * u.m], 0.1, sigma_x=20 * u.cm)
    assert result.params == pytest.approx(fit(saturation, x, y, [8, 2], 0.1, sigma_x=0.2).params)


def test_lazy_and_labelled_batches():
    xr = pytest.importorskip("xarray")
    pytest.importorskip("dask")
    y, errors = noisy(count=(6,))[1], np.linspace(0.1, 0.3, 6)
    data = xr.DataArray(y, {"x": EXACT}, ("cell", "x")).chunk(cell=4)
    found = curvefit_xarray(
        data, "x", saturation, sigma_x=xr.DataArray(errors, dims="cell"), kwargs={"sigma": 0.1}
    )
    expected = curve_fit_batch(saturation, EXACT, y, [8, 2], 0.1, sigma_x=errors[:, None])
    assert_allclose(found.curvefit_coefficients, expected.params, rtol=1e-4)


def test_plots_show_both_bars():
    pytest.importorskip("matplotlib")
    x, y = noisy()
    batch = curve_fit_batch(saturation, x, [y, y], [8, 2], 0.1, sigma_x=0.2)
    for figure in (fit(saturation, x, y, [8, 2], 0.1, sigma_x=0.2).plot(), batch.plot_fit(1)):
        (bars,) = figure.axes[0].containers
        assert bars.has_xerr and bars.has_yerr


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (saturation, {"sigma": None}, "`sigma_x` needs `sigma`"),
        (
            saturation,
            {"sigma": None, "estimator": "poisson"},
            "`sigma_x` cannot be combined with estimator",
        ),
        (saturation, {"sigma_x": -0.1}, "not negative"),
        (saturation, {"sigma_x": np.nan}, "must be finite"),
        (saturation, {"sigma_x": np.ones(7)}, "`sigma_x` must be a number or have shape"),
        (lambda x, a, b: a * (x - x.mean()) + b, {}, "looks across its points"),
        (lambda x, a, b: np.array([a * x, b * x]), {}, "several values for each"),
    ],
)
@pytest.mark.parametrize("call", [fit, curve_fit_batch])
def test_refusals(call, f, options, message):
    with pytest.raises(ValueError, match=message):
        call(f, *noisy(), [8, 2], **{"sigma": 0.1, "sigma_x": 0.2} | options)


@pytest.mark.parametrize("absolute", [False, True])
def test_intervals_hold_the_truth(absolute):
    batch = curve_fit_batch(saturation, *noisy(count=(4000,)), [8, 2], 0.1, absolute, sigma_x=0.2)
    assert batch.engine == "native" and batch.success.all()
    held = (abs(batch.params - [9, 3]) <= (1.96 if absolute else 2.069) * batch.stderr).mean(axis=0)
    assert ((held >= 0.93) & (held <= 0.97)).all(), held


def test_a_table_that_ends_with_the_data_costs_few_more_calls():
    grid, calls = np.linspace(0, 10, 100), []

    def tabulated(x, a, lifetime):
        calls.append(1)
        return interp1d(grid, a * np.exp(-grid / lifetime))(x)

    def count(margin):
        x = np.linspace(margin, 10 - margin, 100)
        y = np.random.default_rng(0).normal(tabulated(x, 10, 2), 0.1) + 0.2 * (x == x[0])
        calls.clear()
        assert fit(tabulated, x, y, [8, 1.5], sigma=0.1, sigma_x=0.02, engine="python").success
        return len(calls)

    assert count(0) < 10 * count(0.5)


def test_with_no_start_a_slope_may_have_the_other_sign_than_without_errors_in_x():
    x, y, dx, dy = np.array([[2, 2.5, 4], [15, 29, 16], [0.6, 0.9, 1.8], [1.5, 2, 7]])
    k = np.linspace(-20, 20, 40001)[:, None]
    least = np.sum((y - k * x - 20) ** 2 / (dy**2 + (k * dx) ** 2), axis=1).min()
    result = fit(lambda x, k: k * x + 20, x, y, sigma=dy, sigma_x=dx)
    assert result.chi_square == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_each_point_goes_to_the_nearest_branch(seed):
    def wave(x, a, w):
        return a * np.sin(w * x)

    rng, true = np.random.default_rng(seed), np.linspace(0, 6, 120)
    x, y = rng.normal(true, 0.15), rng.normal(wave(true, 10, 3), 0.5)
    result, grid = (
        fit(wave, x, y, [10, 3], sigma=0.5, sigma_x=0.15),
        np.arange(-2, 8, 2e-4)[:, None],
    )
    squares = ((grid - x) / 0.15) ** 2 + ((wave(grid, *result.params.values()) - y) / 0.5) ** 2
    assert result.chi_square == pytest.approx(squares.min(axis=0).sum(), abs=0.2)
    assert result.chi_square == pytest.approx(result.residuals @ result.residuals, abs=0.02)


@pytest.mark.parametrize("seed", [7, 23, 27])
def test_a_root_that_raises_below_0_is_fitted_as_one_that_is_nan_there(seed):
    def by_math(x, a, c):
        return np.array([a * math.sqrt(u) + c for u in x])

    rng, true = np.random.default_rng(seed), np.linspace(0, 10, 30)
    x, y = np.clip(rng.normal(true, 0.2), 0, 10), rng.normal(by_math(true, 2, 1), 0.05)
    options = {"sigma": 0.05, "sigma_x": 0.2, "engine": "python"}
    found, expected = (
        fit(f, x, y, [2, 1], **options) for f in (by_math, lambda x, a, c: a * np.sqrt(x) + c)
    )
    assert found.params == pytest.approx(expected.params, rel=1e-3)
    assert found.stderr == pytest.approx(expected.stderr, rel=0.02)


def test_a_plain_model_is_called_once_for_its_checks(monkeypatch):
    calls, real = [], Orthogonal.curve

    def curve(self, x, *params):
        calls.extend([1] * (type(params[0]) is np.float64))
        return real(self, x, *params)

    monkeypatch.setattr(Orthogonal, "curve", curve)
    fit(saturation, *noisy(), [8, 2], 0.1, sigma_x=0.2)
    assert len(calls) == 1


def test_a_loop_over_curves_shares_nothing_of_their_data():
    for x, y, sigma_x in zip(*noisy(count=(3,)), (0.2, 0.05, 0.4), strict=True):
        expected = in_full(saturation, x, y, [8, 2], 0.1, sigma_x)
        assert_both_agree(expected, saturation, x, y, [8, 2], sigma=0.1, sigma_x=sigma_x)


def test_a_wrong_trace_of_a_plain_model_is_caught(monkeypatch, fresh_traces):
    def spoilt(call, *arguments):
        return real(lambda graph, p: call(graph, [1.1 * p[0], p[1]]), *arguments)

    real, (x, y) = distances.trace, noisy()
    monkeypatch.setattr(distances, "trace", spoilt)
    result = fit(saturation, x, y, [8, 2], 0.1, sigma_x=0.2)
    assert result.engine == "python"
    assert_allclose(
        list(result.params.values()), in_full(saturation, x, y, [8, 2], 0.1, 0.2)[0], 1e-4
    )
