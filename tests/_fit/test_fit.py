import copy
import math
import pickle

import lmfit
import numpy as np
import pandas as pd
import pytest
from checks import decay, line, one_decay
from numpy.testing import assert_allclose, assert_array_equal
from problems import nist, papers

from quasifit import Status, curve_fit, fit

START = {"amplitude": 4, "lifetime": 1, "floor": 0.5}


def bod(t, limit, rate):
    return limit * (1 - np.exp(-rate * t))


def test_names_and_positions_are_the_same_fit():
    t, y, p0 = one_decay()
    named = fit(decay, t, y, START, bounds={"floor": (0, None)})
    popt, pcov = curve_fit(decay, t, y, p0)
    assert named.params == fit(decay, t, y, p0, bounds=([-np.inf, -np.inf, 0], np.inf)).params
    assert named.names == tuple(named.params) == tuple(START)
    assert_allclose(list(named.params.values()), popt, rtol=1e-7)
    assert_allclose(named.covariance, pcov, rtol=1e-6)
    assert_allclose(named.residuals, y - named.predict(), atol=1e-14)


def test_starts_come_from_defaults_and_names_from_the_dict():
    x = np.arange(8.0)
    assert fit(lambda x, w=2.9: np.sin(w * x), x, np.sin(3 * x)).params["w"] == pytest.approx(3)
    assert fit(lambda x, *p: line(x, *p), x, 2 * x, {"b": 1, "m": 1}).params["m"] == pytest.approx(
        2
    )


@pytest.mark.parametrize("fixed", [{"lifetime": 1.4}, ["lifetime"]])
def test_statistics_agree_with_lmfit(fixed):
    t, y, _ = one_decay()
    start, sigma = START | {"lifetime": 1.4}, 0.05 + 0.01 * t
    ours = fit(decay, t, y, start, sigma, fixed=fixed)
    parameters = lmfit.create_params(**start)
    parameters["lifetime"].vary = False
    theirs = lmfit.Model(decay).fit(y, parameters, t=t, weights=1 / sigma)
    assert (ours.dof, ours.fixed, ours.stderr["lifetime"]) == (theirs.nfree, ("lifetime",), 0)
    of_weights = 2 * np.log(sigma).sum()  # which lmfit leaves out of the likelihood
    assert_allclose(
        [ours.chi_square, ours.reduced_chi_square, ours.aic, ours.bic, ours.correlation[0, 2]],
        [theirs.chisqr, theirs.redchi, theirs.aic + of_weights, theirs.bic + of_weights,
         theirs.params["amplitude"].correl["floor"]],
        rtol=1e-6,
    )  # fmt: skip
    band = ours.predict(t, "confidence")
    assert_allclose(band.upper - band.value, theirs.eval_uncertainty(sigma=0.95), rtol=1e-4)


@pytest.mark.parametrize("level", [0.68, 0.95, 0.99])
def test_profile_intervals_agree_with_lmfit(level):
    t, y = papers.BOD_DAYS, papers.BOD_DEMAND
    ours = fit(bod, t, y, [2, 0.3]).confidence_intervals(level, "profile")
    theirs = lmfit.Model(bod).fit(y, t=t, limit=2, rate=0.3).conf_interval(sigmas=[level])
    for name, (low, high) in ours.items():
        (_, their_low), (_, best), (_, their_high) = theirs[name]
        assert_allclose([best - low, high - best], [best - their_low, their_high - best], rtol=2e-3)


def test_profile_of_a_linear_model_is_the_linear_interval():
    t, y, _ = one_decay()
    for absolute in (False, True):
        result = fit(line, t, y, sigma=0.3, absolute_sigma=absolute)
        profile, linear = (result.confidence_intervals(method=m) for m in ("profile", "linear"))
        assert_allclose(list(profile.values()), list(linear.values()), rtol=1e-6)


def test_profile_stops_at_a_bound_and_is_infinite_where_the_data_set_no_limit():
    t = np.linspace(1, 3, 6)
    y = bod(t, 5, 0.3) + np.array([0.2, -0.2, 0.1, 0.2, -0.3, 0])
    result = fit(bod, t, y, [5, 0.3], bounds=(0, np.inf))
    intervals = result.confidence_intervals(0.999, "profile")
    assert intervals["limit"][1] == np.inf
    assert intervals["rate"][0] == pytest.approx(0, abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("errors", ["estimated", "known", "poisson"])
def test_95_percent_intervals_and_bands_cover_the_truth(errors):
    rng, t, where = np.random.default_rng(0), np.linspace(0, 8, 14), np.array([0.5, 3, 9])
    truth = np.array([900, 1.5, 120])
    options = {
        "estimated": {},
        "known": {"sigma": 9, "absolute_sigma": True},
        "poisson": {"estimator": "poisson"},
    }[errors]

    def measure(x):
        return (
            rng.poisson(decay(x, *truth))
            if errors == "poisson"
            else rng.normal(decay(x, *truth), 9)
        )

    covered = []
    for _ in range(1500):
        result = fit(decay, t, measure(t), truth, **options)
        limits = [
            *result.confidence_intervals().values(),
            result.confidence_intervals(method="profile", names="lifetime")["lifetime"],
            *np.transpose(result.predict(where, "confidence")[1:]),
            *np.transpose(result.predict(where, "prediction")[1:]),
        ]
        values = [*truth, truth[1], *decay(where, *truth), *measure(where)]
        covered.append([low <= v <= high for v, (low, high) in zip(values, limits, strict=True)])
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.02)


@pytest.mark.skipif(not nist.files(), reason=nist.MISSING)
def test_standard_errors_are_nists():
    for data in map(nist.read, nist.files()):
        result = fit(data.model, data.x, data.y, data.problems[1].x0)
        rtol = 1e-2 if data.name == "Lanczos1" else 1e-5  # whose residuals are 1e-13
        assert_allclose(list(result.stderr.values()), data.stderr, rtol=rtol, err_msg=data.name)


def test_a_prediction_band_at_new_points_needs_their_sigma():
    t, y, p0 = one_decay()
    result = fit(decay, t, y, p0, 0.05 + 0.01 * t, True)
    with pytest.raises(ValueError, match="needs `sigma`"):
        result.predict([1, 2], "prediction")
    at_data, given = (
        result.predict(band="prediction"),
        result.predict(t[5], "prediction", sigma=0.05 + 0.01 * t[5]),
    )
    assert given.upper == pytest.approx(at_data.upper[5])


def test_the_report_says_what_went_wrong():
    t, y, p0 = one_decay()
    good = str(fit(decay, t, y, p0))
    assert "converged" in good
    assert "Warning" not in good
    assert "floor sits on its upper bound" in str(fit(decay, t, y, p0, bounds={"floor": (0, 0.6)}))
    twins = fit(lambda t, a, b, tau: decay(t, a * b, tau, 0.7), t, y)
    assert "a and b cannot be determined" in str(twins)
    assert (twins.undetermined, np.isfinite(twins.stderr["tau"])) == (("a", "b"), True)
    failed = fit(decay, t, y, p0, max_nfev=2)
    assert (failed.success, failed.status) == (False, Status.MAX_NFEV)
    assert "FAILED" in str(failed)
    assert np.isnan(failed.confidence_intervals(method="profile")["floor"]).all()
    assert "as many free parameters as points" in str(fit(line, t[:2], y[:2]))


def test_html_escapes_names():
    def model(x, *p):
        return line(x, *p)

    model.__name__ = "<script>"
    t, y, _ = one_decay()
    page = fit(model, t, y, {"<b>": 1, "a&b": 0}, bounds={"<b>": (0, 1)})._repr_html_()
    assert "<td>&lt;b&gt;</td>" in page
    assert "a&amp;b" in page
    assert "<b>" not in page
    assert "<script>" not in page


def test_a_result_is_independent_of_the_callers_arrays():
    t, y, p0 = one_decay()
    result = fit(decay, t, y, p0)
    before = result.predict(), result.confidence_intervals(method="profile")
    t[:], y[:] = 0, 0
    assert_array_equal(result.predict(), before[0])
    assert result.confidence_intervals(method="profile") == before[1]


def test_pickles_and_copies():
    t, y, p0 = one_decay()
    result, local = fit(decay, t, y, p0), fit(lambda t, *p: decay(t, *p), t, y, p0)
    assert_array_equal(pickle.loads(pickle.dumps(result)).predict(), result.predict())
    assert_array_equal(copy.deepcopy(local).predict(), local.predict())
    loaded = pickle.loads(pickle.dumps(local))
    assert str(loaded) == str(local)
    with pytest.raises(ValueError, match="without its model"):
        loaded.predict(t)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"p0": {"tau": 1}}, ValueError, "tau.*lifetime"),
        ({"p0": [1, 2]}, ValueError, "p0"),
        ({"p0": None, "fixed": ["floor"]}, ValueError, "floor.*no value"),
        ({"bounds": {"floor": (1, 2)}}, ValueError, "outside"),
        ({"xdata": [1, 2], "ydata": [1, 2]}, ValueError, "too few"),
        ({"weights": 1}, TypeError, "weights"),
    ],
)
def test_bad_input_is_named(arguments, error, cause):
    t, y, p0 = one_decay()
    with pytest.raises(error, match=cause):
        fit(**{"f": decay, "xdata": t, "ydata": y, "p0": p0, **arguments})


def test_profile_of_a_parameter_at_zero():
    t, y, _ = one_decay()
    at_0, at_1 = (
        fit(decay, t, y - 1 + k, [4, 1, 2], bounds={"floor": (k, None)}).confidence_intervals(
            0.95, "profile"
        )
        for k in (0, 1)
    )
    assert_allclose(np.add(at_0["floor"], 1), at_1["floor"], rtol=1e-6)


def test_profile_stops_where_the_model_does():
    t = np.linspace(0, 10, 40)
    y = np.random.default_rng(1).normal(decay(t, 3, 0.3, 1))
    result = fit(lambda t, a, b, c: decay(t, a, math.sqrt(b), c), t, y, [3, 0.1, 1])
    assert 0 <= result.confidence_intervals(method="profile")["b"][0] < result.params["b"]


@pytest.mark.parametrize("spoiler", [np.inf, np.nan])
def test_points_without_a_usable_sigma_do_not_count(spoiler):
    t, y, p0 = one_decay()
    result = fit(decay, t, y, p0, np.where(t > 5, spoiler, 1), nan_policy="omit")
    assert_allclose(result.covariance, fit(decay, t[t <= 5], y[t <= 5], p0).covariance, rtol=1e-5)


def test_a_series_is_read_by_name_and_a_switch_is_not_a_parameter():
    t, y, _ = one_decay()
    start = pd.Series(START).iloc[::-1]
    result = fit(
        lambda t, amplitude, lifetime, floor, log=False: decay(t, amplitude, lifetime, floor),
        t,
        y,
        start,
        fixed="floor",
    )
    assert (result.names, result.params["floor"]) == (tuple(START), 0.5)


def test_a_profile_is_refused_once_a_tie_has_changed():
    t, ratio = np.linspace(0, 5, 30), 0.1
    y = np.random.default_rng(0).normal(3 * np.exp(-t) + 0.3, 0.05)
    result = fit(lambda t, a, c: a * np.exp(-t) + c, t, y, [2, 2], tied={"c": lambda a: ratio * a})
    ratio = 0.2
    with pytest.raises(ValueError, match="no longer gives"):
        result.confidence_intervals(method="profile")


def test_a_profile_is_refused_once_the_model_has_changed():
    t, gain = np.linspace(0, 5, 30), 1
    y = np.random.default_rng(0).normal(3 * np.exp(-t), 0.05)
    result = fit(lambda t, a, k: gain * a * np.exp(-k * t), t, y, [2, 2])
    low, high = result.confidence_intervals(method="profile")["a"]
    assert high - low > 3 * result.stderr["a"]
    gain = 2
    with pytest.raises(ValueError, match="no longer gives"):
        result.confidence_intervals(method="profile")
