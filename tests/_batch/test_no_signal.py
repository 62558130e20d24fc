"""Curves of noise end early as NO_SIGNAL, and curves with a signal, or a flat answer, do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems.batches import recovery, round_spot

from quasifit import Fitter, Status, curve_fit_batch, curvefit_xarray

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
X, GRID = np.arange(64.0), np.indices((7, 7), float).reshape(2, -1)


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def step(x, low, high, middle, width):
    return low + (high - low) / (1 + np.exp((middle - x) / width))


# The model, x, the start, and the parameters of a signal of any size on a level of 10.
SHAPES = {
    "peak": (peak, X, [100, 32, 5, 10], [1, 30, 4, 10]),
    "spot": (round_spot, GRID, [200, 3, 3, 1.2, 10], [1, 3.3, 2.8, 1.3, 10]),
    "recovery": (recovery, X, [50, 10, 5], [1, 14, 10]),
    "step": (step, X, [5, 50, 32, 4], [10, 11, 28, 3]),
}


def curves(name, snr, count=1000, counts=False):
    """Their signal is `snr` times the noise, as the root of its sum of squares."""
    model, x, _, truth = SHAPES[name]
    signal = model(x, *truth) - 10
    clean = 10 + snr * np.sqrt(10) * signal / np.linalg.norm(signal - signal.mean())
    rng, shape = np.random.default_rng(0), (count, clean.size)
    return rng.poisson(clean, shape) if counts else rng.normal(clean, np.sqrt(10), shape)


def fit(name, y, **options):
    model, x, start, _ = SHAPES[name]
    return curve_fit_batch(model, x, y, start, **options)


def is_plain(result):
    return result.success & (result.status < Status.UNDETERMINED)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    "options",
    [{}, {"estimator": "poisson"}, {"bounds": (0, np.inf)}, {"sigma": 3.2, "absolute_sigma": True}],
    ids=lambda options: " ".join(options),
)
def test_noise_ends_in_a_few_evaluations(name, options):
    result = fit(name, curves(name, 0, counts="estimator" in options), **options)
    empty = result.status == Status.NO_SIGNAL
    assert empty.mean() > 0.8  # some noise looks like a trend, and is fitted to the end
    assert is_plain(result).mean() < 0.1
    assert np.median(result.nfev[empty]) <= 6
    assert np.isnan(result.params[empty]).all()
    assert np.isfinite(result.last_params[empty]).all()


@pytest.mark.parametrize("level", [0.2, 1])
@pytest.mark.parametrize("gain", [1, 3.7])
def test_sparse_counts_of_noise_end_early_under_least_squares(level, gain):
    y = gain * np.random.default_rng(0).poisson(level, (1000, X.size))
    assert np.mean(fit("peak", y).status == Status.NO_SIGNAL) > 0.75


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("snr", "least_share"), [(5, 0.95), (7, 0.99)])
def test_a_faint_signal_is_kept(name, snr, least_share):
    y = curves(name, snr)
    tested, every = fit(name, y), fit(name, y, significance=None)
    kept = tested.status != Status.NO_SIGNAL
    assert kept[is_plain(every)].mean() >= least_share
    assert_array_equal(tested.params[kept], every.params[kept])
    assert Status.NO_SIGNAL not in every.status


@pytest.mark.parametrize("significance", [0.01, 0.2])
def test_noise_passes_about_as_often_as_the_significance_says(significance):
    result = fit("peak", curves("peak", 0, 4000), significance=significance)
    assert 0.4 * significance < is_plain(result).mean() < 2.5 * significance


def test_every_engine_and_length_gives_the_status():
    y = curves("peak", 0, 100)
    native, python = fit("peak", y), fit("peak", y, engine="python")
    assert np.mean((native.status == Status.NO_SIGNAL) == (python.status == Status.NO_SIGNAL)) > 0.9
    long = np.random.default_rng(0).normal(10, 3, (40, 3000))
    result = curve_fit_batch(peak, np.linspace(0, 63, 3000), long, SHAPES["peak"][2])
    assert np.mean(result.status == Status.NO_SIGNAL) > 0.75
    assert Fitter(peak, X, SHAPES["peak"][2])(y[0]).status == native.status[0] == Status.NO_SIGNAL


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200])
def test_the_status_does_not_depend_on_units_order_or_gaps(unit):
    y, order = curves("peak", 2, 300), np.random.default_rng(0).permutation(X.size)
    padded = np.c_[unit * y[:, order], np.full((len(y), 3), np.nan)]
    start = np.multiply(SHAPES["peak"][2], [unit, 1, 1, unit])
    other = curve_fit_batch(peak, np.r_[X[order], 1, 2, 3], padded, start, nan_policy="omit")
    assert np.mean(other.status == fit("peak", y).status) > 0.98


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize(
    ("model", "start", "options"),
    [
        (lambda x, a, b: a * x + b, [2, 3], {}),
        (lambda x, a, k: a * np.exp(-k * x), [1, 0.3], {}),
        (lambda x, a, k: a * np.exp(-k * x), [0.01, -0.05], {"estimator": "poisson"}),
        (lambda x, a, k: a * (x + 1) ** k, [300, 1], {}),
        (lambda x, a, k: a * (x + 1000) ** k, [3, 0.5], {}),
        (lambda x, top, half: top * (x + 10) / (half + x + 10), [50, 5], {}),
        (peak, [100, 32, 5, 10], {"fixed": ["centre", "width"]}),
        (peak, [1, 32, 5, 10], {"fixed": ["centre", "width"], "estimator": "poisson"}),
    ],
)
def test_a_flat_answer_that_is_determined_is_a_success(model, start, options, engine):
    y = np.random.default_rng(0).poisson(30, (300 if engine == "native" else 30, X.size))
    assert is_plain(curve_fit_batch(model, X, y, start, engine=engine, **options)).all()


def test_a_linear_model_of_a_few_counts_is_never_without_signal():
    y = np.random.default_rng(0).poisson(0.1, (300, X.size))
    options = {"fixed": ["centre", "width"], "estimator": "poisson", "bounds": (0, np.inf)}
    assert Status.NO_SIGNAL not in fit("peak", y, **options).status


def test_a_signal_that_the_fit_has_missed_is_not_called_noise():
    rng = np.random.default_rng(0)
    far, spike = rng.normal(peak(X, 100, 3, 1.5, 10), 3, (200, 64)), curves("peak", 0, 200)
    spike[:, 5] += 100
    assert Status.NO_SIGNAL not in fit("peak", np.r_[far, spike]).status


def test_a_bright_spot_in_a_corner_is_not_called_noise():
    grid, places = np.indices((5, 5), float).reshape(2, -1), np.linspace(0, 4, 21)
    y = [round_spot(grid, 200, u, v, 0.8, 10) for u in places for v in places]
    assert Status.NO_SIGNAL not in curve_fit_batch(round_spot, grid, y, [150, 2, 2, 1, 5]).status


def test_with_no_start_a_curve_that_seems_empty_is_searched():
    def sine(x, height, frequency, phase, level):
        return height * np.sin(frequency * x + phase) + level

    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 10, 100))
    truth = rng.uniform([4, 1, 0, 0], [6, 25, 6, 2], (200, 4))
    result = curve_fit_batch(sine, x, rng.normal(sine(x, *truth.T[..., None]), 0.2))
    assert np.mean(result.cost < 4) > 0.97


def test_curves_that_show_a_signal_only_together_are_fitted():
    result = fit("peak", curves("peak", 2, 200), shared=["centre", "width"])
    assert result.success.all()
    assert_allclose(result.params[0, 1:3], [30, 4], atol=1)


def test_xarray_raises_for_no_curve_of_noise():
    xr = pytest.importorskip("xarray")
    data = xr.DataArray(curves("recovery", 0, 50), {"x": X}, ["curve", "x"])
    arguments = {"p0": {"amplitude": 50, "time": 10, "floor": 5}, "bounds": {"time": (9, 11)}}
    raising = curvefit_xarray(data, "x", recovery, **arguments)
    assert (raising.curvefit_status > 0).all()
    ignoring = curvefit_xarray(data, "x", recovery, errors="ignore", **arguments)
    assert (ignoring.curvefit_status == Status.NO_SIGNAL).mean() > 0.5


@pytest.mark.parametrize("significance", [0, 1, -0.1, "low", np.nan])
def test_a_bad_significance_is_refused(significance):
    with pytest.raises((ValueError, TypeError), match="`significance`"):
        fit("peak", curves("peak", 0, 2), significance=significance)
