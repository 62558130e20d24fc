"""A function as `sigma`, robust errors, and the likelihood of weighted fits."""

import pickle

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import uncertainties
import xarray as xr
from astropy import units
from checks import decay, line, robust_covariance
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import Fitter, Status, curve_fit, curve_fit_batch, curvefit_xarray, fit, models

T, TRUTH, START = np.linspace(0, 10, 40), np.array([100, 2.0, 3]), [80, 1.5, 5]
MEAN = decay(T, *TRUTH)
each_engine = pytest.mark.parametrize("engine", ["native", "python"])


def proportional(mean):
    return 0.1 * mean


def camera(mean):
    return np.sqrt(2 * np.maximum(mean, 0) + 9)


def power(mean):
    return 0.3 * abs(mean) ** 0.7


each_noise = pytest.mark.parametrize("noise", [proportional, camera, power])


def noisy(noise, count=None, seed=0):
    return np.random.default_rng(seed).normal(MEAN, noise(MEAN), count and (count, T.size))


def reweighted(y, noise, t=T, **options):
    """The fixed point of SciPy's fits under the weights of the one before."""
    found, tight = START, {"ftol": 1e-14, "xtol": 1e-14}
    for _ in range(25):
        sigma = noise(decay(t, *found))
        found, covariance = scipy.optimize.curve_fit(decay, t, y, found, sigma, **tight, **options)
    return found, covariance


def values(result):
    return np.array(list(result.params.values()))


def share_within(params, errors, factor):
    return np.mean(abs(params - TRUTH) < factor * errors, axis=0)


@each_engine
@each_noise
@pytest.mark.parametrize("options", [{}, {"absolute_sigma": True}, {"bounds": (0, [99, 9, 9])}])
def test_the_fit_is_that_which_its_own_weights_reproduce(engine, noise, options):
    y = noisy(noise, 9)
    batch = curve_fit_batch(decay, T, y, START, noise, engine=engine, **options)
    one = fit(decay, T, y[8], START, noise, engine=engine, **options)
    expected, covariance = reweighted(y[8], noise, **options)
    assert batch.engine == one.engine == engine
    for params, found in [(values(one), one.covariance), (batch.params[8], batch.covariance[8])]:
        assert (abs(params - expected) < 2e-3 * np.sqrt(covariance.diagonal())).all()
        assert_allclose(found, covariance, rtol=3e-3)
    assert_allclose(one.residuals, (y[8] - one.predict()) / noise(one.predict()), atol=1e-5)


@each_noise
def test_errors_under_a_noise_model_cover_the_truth(noise):
    result = curve_fit_batch(decay, T, noisy(noise, 8000), START, noise)
    factor = scipy.stats.t.ppf(0.975, T.size - 3)
    assert_allclose(share_within(result.params, result.stderr, factor), 0.95, atol=0.02)


@each_engine
def test_gaps_ties_and_no_start_go_with_a_noise_model(engine):
    y = noisy(proportional, 5)
    y[:, 3::7] = np.nan
    kept = np.isfinite(y[0])
    expected, _ = reweighted(y[0, kept], proportional, T[kept])
    options = {"sigma": proportional, "nan_policy": "omit", "engine": engine}
    assert_allclose(values(fit(decay, T, y[0], **options)), expected, rtol=1e-4)
    assert_allclose(curve_fit_batch(decay, T, y, **options).params[0], expected, rtol=1e-4)
    options["tied"] = {"floor": lambda amplitude: 0.03 * amplitude}
    tied = curve_fit_batch(decay, T, y, START, **options)
    assert_allclose(tied.params[0], values(fit(decay, T, y[0], START, **options)), rtol=1e-4)
    assert tied.dof[0] == kept.sum() - 2


def test_every_way_to_fit_many_curves_takes_a_noise_model():
    y = noisy(camera, 12)
    expected = curve_fit_batch(decay, T, y, START, camera).params
    lazy = curve_fit_batch(decay, T, da.from_array(y, (5, -1)), START, camera)
    fitter = pickle.loads(pickle.dumps(Fitter(decay, T, START, camera)))
    labelled = curvefit_xarray(
        xr.DataArray(y, {"t": T}, ["curve", "t"]), "t", decay,
        p0=dict(zip(["amplitude", "lifetime", "floor"], START, strict=True)),
        kwargs={"sigma": camera},
    )  # fmt: skip
    for found in (lazy.params, fitter(y).params, labelled.curvefit_coefficients):
        assert_allclose(found, expected, rtol=1e-4)
    assert_allclose(fitter(y[3]).params, expected[3], rtol=1e-4)
    assert_allclose(Fitter(decay, T, START)(y, sigma=camera).params, expected, rtol=1e-4)


def test_results_are_the_same_for_any_number_of_threads():
    y = noisy(proportional, 3000)
    one, two = (curve_fit_batch(decay, T, y, START, proportional, workers=k) for k in (1, 2))
    assert_array_equal(one.params, two.params)


def test_a_noise_model_that_does_not_trace_is_called():
    def from_table(mean):
        return np.array([0.1 * float(value) for value in np.sort(mean)[::-1]])

    y = noisy(proportional, 3)
    expected = curve_fit_batch(decay, T, y, START, proportional).params
    with pytest.warns(UserWarning, match="a function as `sigma` with numpy.sort"):
        assert_allclose(curve_fit_batch(decay, T, y, START, from_table).params, expected, rtol=1e-4)


@each_engine
def test_a_sigma_that_is_not_positive_at_the_solution_is_a_failure(engine):
    y = noisy(camera, 3)
    y[1] -= 30
    batch = curve_fit_batch(decay, T, y + 10, START, proportional, engine=engine)
    assert batch.success.tolist() == [True, False, True]
    assert fit(decay, T, y[1] + 10, START, proportional, engine=engine).status < Status.MAX_NFEV


@each_engine
def test_a_curve_with_no_noise_at_any_point_is_invalid(engine):
    def line(t, slope):
        return slope * t

    batch = curve_fit_batch(line, T, [0 * T, 2 * T], [0], proportional, engine=engine)
    assert batch.status[0] == Status.INVALID_DATA
    assert batch.params[1] == pytest.approx(2)
    assert fit(line, T, 0 * T, [0], proportional, engine=engine).status == Status.INVALID_DATA


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (fit, {"estimator": "poisson"}, "poisson"),
        (fit, {"sigma_x": 0.1}, "sigma_x"),
        (fit, {"sigma": lambda mean: mean[:3]}, "must return"),
        (fit, {"sigma": lambda mean: "large"}, "must return"),
        (curve_fit_batch, {"sigma": lambda mean: mean[:3]}, "must return"),
        (curve_fit_batch, {"estimator": "poisson"}, "poisson"),
        (fit, {"sigma": lambda mean: 500 * units.ug}, "`sigma` must return plain"),
        (fit, {"sigma": lambda mean, gain: mean}, "`sigma` is called with"),
        (curve_fit, {}, "`sigma`"),
    ],
)
def test_what_cannot_go_with_a_noise_model_is_refused(function, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        function(decay, T, abs(noisy(camera)), START, **{"sigma": camera} | options)


def test_a_prediction_band_takes_its_noise_from_the_model():
    result = fit(decay, T, noisy(camera), START, camera, absolute_sigma=True)
    x = np.array([0.1, 20])
    for stored in (result, pickle.loads(pickle.dumps(result))):
        new, true = (stored.predict(x, band) for band in ("prediction", "confidence"))
        added = (new.upper - new.value) ** 2 - (true.upper - true.value) ** 2
        assert_allclose(np.sqrt(added), 1.959964 * camera(new.value), rtol=1e-6)


@pytest.mark.long
@each_noise
def test_bands_and_profiles_under_a_noise_model_cover_the_truth(noise):
    x, rng, covered = np.array([0.5, 3, 9]), np.random.default_rng(1), []
    mean = decay(x, *TRUTH)
    for y in noisy(noise, 2500):
        result = fit(decay, T, y, START, noise)
        limits = [
            result.confidence_intervals(method="profile", names="lifetime")["lifetime"],
            *np.transpose(result.predict(x, "confidence")[1:]),
            *np.transpose(result.predict(x, "prediction")[1:]),
        ]
        truth = [TRUTH[1], *mean, *rng.normal(mean, noise(mean))]
        covered.append([low <= v <= high for v, (low, high) in zip(truth, limits, strict=True)])
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.02)


def test_rician_mean_is_that_of_the_distribution():
    signal = np.array([0, 0.3, 2, 9, 25])
    expected = scipy.stats.rice(signal / 1.5, scale=1.5).mean()
    assert_allclose(models.rician_mean(signal, 1.5), expected, rtol=1e-12)
    assert_allclose(models.rician_mean(-signal, 1.5), expected, rtol=1e-12)
    assert_allclose(models.rician_mean(1e6, 1), 1e6 + 0.5e-6, rtol=1e-14)


def test_rician_mean_removes_the_bias_of_magnitudes():
    rng, signal = np.random.default_rng(0), decay(T, 100, 2, 0)
    y = np.hypot(rng.normal(signal, 8, (2000, T.size)), rng.normal(0, 8, (2000, T.size)))
    result = curve_fit_batch(
        lambda t, height, t2, noise: models.rician_mean(decay(t, height, t2, 0), noise),
        T, y, [90, 3, 5],
    )  # fmt: skip
    assert result.engine == "native"
    assert_allclose(np.median(result.params, axis=0), [100, 2, 8], rtol=0.01)


@each_engine
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_errors_are_hubers_sandwich(engine, loss):
    y = noisy(np.ones_like)
    y[5::9] += 12
    result = fit(decay, T, y, TRUTH, loss=loss, f_scale=2, engine=engine)
    expected = robust_covariance(lambda p: decay(T, *p) - y, values(result), loss, 2)
    assert_allclose(result.covariance, expected, rtol=1e-4)
    gaps = np.r_[y, np.nan, np.nan], np.r_[T, 1, 2]
    batch = curve_fit_batch(
        decay, *gaps[::-1], TRUTH, loss=loss, f_scale=2, engine=engine, nan_policy="omit"
    )
    assert_allclose(batch.covariance, expected, rtol=1e-2)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
@pytest.mark.parametrize("outliers", [0, 0.1])
def test_robust_errors_cover_the_truth(loss, outliers):
    y, rng = noisy(np.ones_like, 6000), np.random.default_rng(1)
    y += rng.normal(0, 30, y.shape) * (rng.random(y.shape) < outliers)
    result = curve_fit_batch(decay, T, y, START, loss=loss, f_scale=1.5)
    share = share_within(result.params, result.stderr, scipy.stats.t.ppf(0.975, T.size - 3))
    assert (share > 0.9).all() and (share < 0.97).all()


def test_aic_is_the_likelihoods_whatever_the_scale_of_relative_weights():
    y = noisy(proportional)
    right, scaled, equal = (fit(decay, T, y, START, s) for s in (MEAN, 50 * MEAN, None))
    assert_allclose([right.aic, right.bic], [scaled.aic, scaled.bic], rtol=1e-8)
    assert right.aic < equal.aic - 20

    def log_likelihood(result, sigma):
        scale = np.sqrt(result.chi_square / T.size)
        return scipy.stats.norm.logpdf(y, result.predict(), scale * sigma).sum()

    assert_allclose(
        right.aic - equal.aic, 2 * (log_likelihood(equal, 1) - log_likelihood(right, MEAN))
    )


@pytest.mark.parametrize("level", [0.4, 3, 40])
def test_a_prediction_band_of_counts_is_whole_and_holds_new_counts(level):
    rng = np.random.default_rng(0)
    mean = line(T, level, 0.1 * level)
    result = fit(line, T, rng.poisson(mean), [level, 0], estimator="poisson")
    _, low, high = result.predict(band="prediction")
    assert (low >= 0).all() and (np.r_[low, high] % 1 == 0).all()
    counts = scipy.stats.poisson(result.predict())
    held = counts.cdf(high) - counts.cdf(low - 1)
    assert held.min() > 0.93 and held.mean() < 0.98


def test_correlated_uncertainties_keep_their_covariance():
    offset, y = uncertainties.ufloat(0, 3), noisy(np.ones_like)
    values_with_errors = [uncertainties.ufloat(value, 1) + offset for value in y]
    result = fit(decay, T, values_with_errors, START, absolute_sigma=True)
    expected = scipy.optimize.curve_fit(decay, T, y, START, np.eye(T.size) + 9, True)
    assert_allclose(values(result), expected[0], rtol=1e-5)
    assert_allclose(result.covariance, expected[1], rtol=1e-3)
    with pytest.warns(UserWarning, match="correlat"):
        curve_fit_batch(decay, T, [values_with_errors], START)
