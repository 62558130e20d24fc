"""What is asked of a fit afterwards: is it good, which model is better, and what x gives this y."""

import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import scipy.stats
from astropy import units
from checks import decay, line, peak
from numpy.testing import assert_allclose

from quasifit import compare, fit, models

T, TRUTH, START = np.linspace(0, 10, 40), np.array([100, 2.0, 3]), [80, 1.5, 5]
MEAN = decay(T, *TRUTH)
Y = np.random.default_rng(0).normal(MEAN, 2)
DOSES = np.repeat(np.geomspace(0.01, 100, 9), 2)
KNOWN = {"sigma": 2, "absolute_sigma": True}


def bare(t, amplitude, lifetime):
    return decay(t, amplitude, lifetime, 0)


def test_p_value_is_the_chi_square_test_if_the_noise_is_known():
    result = fit(decay, T, Y, START, **KNOWN)
    assert_allclose(result.p_value, scipy.stats.chi2.sf(result.chi_square, 37))
    assert "cannot explain" not in str(result)
    assert np.isnan(fit(decay, T, Y, START, 2).p_value)
    assert np.isnan(fit(decay, T, Y, START, loss="huber", **KNOWN).p_value)


def test_the_report_warns_of_residuals_that_the_noise_cannot_explain():
    assert "The stated errors cannot explain" in str(fit(decay, T, Y, START, 0.5, True))
    counts = 5 * np.random.default_rng(0).poisson(MEAN)
    assert "Poisson noise cannot explain" in str(fit(decay, T, counts, START, estimator="poisson"))


def is_lopsided(result):
    """With under one count in a bin, about 1% of the linear intervals are truly far off."""
    linear, profile = (
        np.array([*result.confidence_intervals(method=method).values()])
        for method in ("linear", "profile")
    )
    return (abs(profile - linear) > 0.15 * np.diff(linear)).any()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Converged against")
@pytest.mark.parametrize("scale", [None, 0.1, 0.5, 10])
def test_warnings_are_rare_for_correct_fits(scale):
    rng, t = np.random.default_rng(0), np.linspace(0, 10, 120)
    mean, unexplained, misleading = (scale or 1) * decay(t, *TRUTH), [], []
    for _ in range(1500):
        if scale is None:
            result = fit(decay, t, rng.normal(mean, 2), TRUTH, **KNOWN)
        else:
            result = fit(
                decay, t, rng.poisson(mean), TRUTH * [scale, 1, scale], estimator="poisson"
            )
        unexplained.append("cannot explain" in (report := str(result)))
        misleading.append("misleading" in report and (scale != 0.1 or not is_lopsided(result)))
    assert np.mean(unexplained) < 0.01
    assert np.mean(misleading) < 0.01


def test_an_interval_that_misleads_is_named_and_a_profile_is_offered():
    y = np.random.default_rng(3).normal(models.logistic(DOSES, 0, 100, 40, 1), 4)
    result = fit(models.logistic, DOSES, y)
    assert result.confidence_intervals()["ec50"][0] < 0
    assert "ec50" in next(s for s in str(result).split("\n\n") if "misleading" in s)
    assert result.confidence_intervals(method="profile")["ec50"][0] > 0
    by_profile = result.report(intervals="profile")
    assert "95% profile interval" in by_profile and "misleading" not in by_profile
    assert "misleading" in str(pickle.loads(pickle.dumps(result)))


def test_two_nested_models_are_compared_by_the_f_test():
    small, large = fit(bare, T, Y, START[:2]), fit(decay, T, Y, START)
    table = compare(large, small)
    ratio = (small.chi_square - large.chi_square) / large.reduced_chi_square
    assert_allclose(table.p_value, scipy.stats.f.sf(ratio, 1, 37), rtol=1e-9)
    k, n = np.array([4, 3]), T.size
    aicc = n * np.log([large.chi_square / n, small.chi_square / n]) + 2 * k * n / (n - k - 1)
    assert_allclose(np.diff(table.aicc), np.diff(aicc))
    assert_allclose(table.weights, scipy.special.softmax(-aicc / 2))
    assert table.names == ("decay", "bare") and "F test" in str(table)


def test_with_known_noise_the_test_is_the_likelihood_ratio():
    small, large = fit(bare, T, Y, START[:2], **KNOWN), fit(decay, T, Y, START, **KNOWN)
    expected = scipy.stats.chi2.sf(small.chi_square - large.chi_square, 1)
    assert_allclose(compare(small, large).p_value, expected, rtol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("sigma", [None, lambda mean: mean], ids=["equal", "proportional"])
def test_a_true_smaller_model_is_rejected_as_often_as_the_level_says(sigma):
    rng, mean = np.random.default_rng(0), bare(T, 100, 4)
    rejected = []
    for y in rng.normal(mean, 0.3 * mean if sigma else 2, (2500, T.size)):
        fits = fit(bare, T, y, [90, 3], sigma), fit(decay, T, y, [90, 3, 0], sigma)
        if fits[1].success:
            rejected.append(compare(*fits).p_value < 0.05)
    assert len(rejected) > 2450
    assert 0.03 < np.mean(rejected) < 0.07


def test_weightings_are_compared_without_a_p_value():
    y = np.random.default_rng(0).normal(MEAN, 0.1 * MEAN)
    noises = None, np.sqrt, lambda mean: mean
    table = compare(*(fit(decay, T, y, START, noise) for noise in noises))
    assert table.weights[2] > 0.99 and np.isnan(table.p_value)


def test_fits_that_cannot_be_compared_are_refused():
    one, gap = fit(decay, T, Y, START), np.where(T == 0, np.nan, Y)
    for other, cause in [
        (fit(decay, T, Y + 1e-6, START), "different data"),
        (fit(decay, T, gap, START, nan_policy="omit"), "different data"),
        (fit(decay, T, Y, START, loss="huber"), "robust"),
        (fit(decay, T, Y, START, max_nfev=1), "failed"),
        (fit(decay, T, abs(Y), START, estimator="poisson"), "estimator"),
        (fit(decay, T, Y, START, 2, sigma_x=0.1), "sigma_x"),
        (3, "results of `fit`"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            compare(one, other)
    with pytest.raises(ValueError, match="at least two"):
        compare(one)


def test_stored_results_are_compared_and_names_stay_text():
    def model(t, a, b):
        return bare(t, a, b)

    model.__name__ = "<b>"
    fits = fit(model, T, Y, START[:2]), fit(decay, T, Y, START)
    table = compare(*pickle.loads(pickle.dumps(fits)))
    assert table.p_value == compare(*fits).p_value
    assert "<b>" not in table._repr_html_() and "&lt;b&gt;" in table._repr_html_()


def test_inverting_a_line_gives_the_classical_calibration_error():
    y = np.random.default_rng(0).normal(line(T, 1, 3), 0.5)
    result, readings = fit(line, T, y), np.array([[5.0, 20]])
    intercept, slope = result.params.values()
    spread = 1 + 1 / T.size + (readings - y.mean()) ** 2 / (slope**2 * T.size * T.var())
    found = result.invert(readings)
    assert_allclose(found.value, (readings - intercept) / slope)
    assert_allclose(found.stderr, np.sqrt(result.reduced_chi_square * spread) / slope, rtol=1e-6)
    exact = result.invert(readings, sigma=0).stderr
    assert_allclose(exact, found.stderr * np.sqrt(1 - 1 / spread), rtol=1e-6)


def test_readings_with_no_single_x_are_reported():
    result = fit(peak, T, np.random.default_rng(0).normal(peak(T, 10, 5, 1, 0), 0.05))
    with pytest.warns(UserWarning, match="never reaches 11"):
        assert np.isnan(result.invert(11)).all()
    with pytest.warns(UserWarning, match="reaches 5 more than once"):
        assert np.isnan(result.invert(5)).all()
    assert_allclose(result.invert(5, within=(5, 10)).value, 5 + np.sqrt(2 * np.log(2)), atol=0.02)
    with pytest.warns(UserWarning, match="extrapolated"):
        assert fit(decay, T, Y, START).invert(200).value < 0


def test_a_saturated_reading_is_not_found_beyond_a_pole():
    y = np.random.default_rng(0).normal(models.michaelis_menten(T, 10, 2), 0.1)
    with pytest.warns(UserWarning, match="never reaches 11"):
        assert np.isnan(fit(models.michaelis_menten, T, y).invert(11).value)


def test_inverting_converts_units():
    result = fit(peak, T * units.h, np.random.default_rng(0).normal(peak(T, 10, 5, 1, 0), 0.05))
    assert result.invert(5, within=[300, 600] * units.min) == result.invert(5, within=(5, 10))


def test_a_model_that_starts_at_its_first_x_is_inverted_and_one_that_shifts_is_refused():
    def solved(t, amplitude, lifetime):
        return scipy.integrate.odeint(lambda y, t: -y / lifetime, amplitude, t)[:, 0]

    expected = fit(bare, T, Y, START[:2]).invert([20, 60])
    assert_allclose(fit(solved, T, Y, START[:2]).invert([20, 60]), expected, rtol=1e-2)
    with pytest.raises(ValueError, match="`invert` needs a model"):
        fit(lambda t, a, b: bare(t - t.mean(), a, b), T**2 / 10, Y, [9, 2]).invert(20)


@pytest.mark.parametrize("sigma", [-1, np.nan, [1, 2]])
def test_a_bad_sigma_for_a_reading_is_refused(sigma):
    with pytest.raises(ValueError, match="`sigma`"):
        fit(decay, T, Y, START).invert(20, sigma)


def test_a_robust_fit_warns_of_a_small_f_scale_and_not_of_a_straight_lines_shape():
    for y in np.random.default_rng(0).normal(line(T[:12], 1, 3), 1, (100, 12)):
        assert "misleading" not in str(fit(line, T[:12], y, [1, 3], loss="cauchy"))
    assert "Set f_scale" in str(fit(decay, T, Y, START, loss="soft_l1", f_scale=0.2))
    assert "Set f_scale" not in str(fit(decay, T, Y, START, loss="soft_l1", f_scale=2))


@pytest.mark.long
@pytest.mark.parametrize("noise", ["equal", "proportional", "counts"])
def test_inverted_readings_cover_the_truth(noise):
    rng, unknown = np.random.default_rng(0), np.array([0.4, 1, 3])
    options = {"proportional": {"sigma": lambda mean: mean}, "counts": {"estimator": "poisson"}}

    def measure(x):
        mean = models.logistic(x, 200, 5000, 1, 1)
        sigma = 0.02 * mean if noise == "proportional" else 40
        return rng.poisson(mean) if noise == "counts" else rng.normal(mean, sigma)

    factor, covered = 1.96 if noise == "counts" else scipy.stats.t.ppf(0.975, 14), []
    for _ in range(2000):
        result = fit(
            models.logistic, DOSES, measure(DOSES), [200, 5000, 1, 1], **options.get(noise, {})
        )
        found = result.invert(measure(unknown))
        covered.append(abs(found.value - unknown) < factor * found.stderr)
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.02)


def test_a_table_has_a_row_for_each_parameter():
    result = fit(decay, T, Y, START, fixed={"floor": 3})
    table = result.to_dataframe(intervals="profile")
    assert table["value"].to_dict() == result.params
    assert table["stderr"].to_dict() == result.stderr
    assert table["note"].tolist() == ["", "", "fixed"]
    limits = result.confidence_intervals(method="profile")["lifetime"]
    assert tuple(table.loc["lifetime", ["lower", "upper"]]) == limits
