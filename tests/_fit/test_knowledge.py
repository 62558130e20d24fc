"""Priors and constraints in `fit`."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import uncertainties
from checks import coverage, decay, errors_of, line, peak, values_of, written_out
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from quasifit import Status, compare, fit

T, TRUTH, START = np.linspace(0, 6, 25), np.array([5, 2.0, 1]), [4, 1.5, 0]
Y = np.random.default_rng(0).normal(decay(T, *TRUTH), 0.2)
PRIOR = {"lifetime": (1.8, 0.1)}
each_engine = pytest.mark.parametrize("engine", ["native", "python"])


def first_value(amplitude, floor):
    return amplitude + floor


STARTS_AT_6 = NonlinearConstraint(first_value, 6, 6)


def substituted(t, amplitude, lifetime):
    return decay(t, amplitude, lifetime, 6 - amplitude)


def rows_with_prior(sigma, y=Y):
    return lambda p: np.append((decay(T, *p) - y) / sigma, (p[1] - 1.8) / 0.1)


@each_engine
@pytest.mark.parametrize("p0", [START, None])
def test_a_prior_is_one_more_measurement(engine, p0):
    found = fit(decay, T, Y, p0, 0.2, True, priors=PRIOR, engine=engine)
    p, C = written_out(rows_with_prior(0.2), START)
    assert_allclose(values_of(found), p, rtol=1e-5)
    assert_allclose(found.covariance, C, rtol=1e-3)
    assert found.chi_square == pytest.approx(np.sum(rows_with_prior(0.2)(p) ** 2))
    assert (found.n_points, found.dof, found.engine) == (25, 23, engine)
    assert_allclose(list(found.prior_shares.values()), (C[1] / 0.1) ** 2 / C.diagonal(), rtol=1e-3)
    assert f"{found.prior_shares['lifetime']:.0%}" in str(found)


@each_engine
@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_an_estimated_noise_weighs_the_data_and_leaves_the_prior_alone(engine, unit):
    found = fit(decay, T, unit * Y, [4 * unit, 1.5, 0], priors=PRIOR, engine=engine)
    p = values_of(found) / [unit, 1, unit]
    paid = 3 - (found.stderr["lifetime"] / 0.1) ** 2
    sigma = np.sqrt(np.sum((decay(T, *p) - Y) ** 2) / (25 - paid))
    expected, C = written_out(rows_with_prior(sigma), START)
    assert_allclose(p, expected, rtol=1e-4)
    assert_allclose(errors_of(found) / [unit, 1, unit], np.sqrt(C.diagonal()), rtol=2e-3)


def test_a_prior_adds_to_the_deviance_of_counts():
    counts = np.random.default_rng(0).poisson(decay(T, 50, 2, 10))

    def cost(p):
        mean = decay(T, *p)
        return 2 * np.sum(mean - counts * np.log(mean)) + ((p[1] - 1) / 0.1) ** 2

    found = fit(decay, T, counts, [40, 1.5, 5], estimator="poisson", priors={"lifetime": (1, 0.1)})
    best = scipy.optimize.minimize(cost, [40, 1.2, 15], method="Nelder-Mead", tol=1e-9)
    assert_allclose(values_of(found), best.x, rtol=1e-3)


def test_a_prior_determines_what_the_data_do_not():
    found = fit(lambda x, a, b: a * b * x, T, 6 * T, [1, 1], 0.1, True, priors={"a": (2, 0.2)})
    assert_allclose([values_of(found), errors_of(found)], [[2, 3], [0.2, 0.3]], rtol=1e-3)
    one_point = fit(line, [1], [3], sigma=0.4, absolute_sigma=True, priors={"slope": (1, 0.3)})
    assert one_point.stderr["intercept"] == pytest.approx(0.5)


def test_a_prior_may_be_an_uncertain_number_or_infinitely_wide():
    found = fit(decay, T, Y, START, priors={"lifetime": uncertainties.ufloat(1.8, 0.1)})
    assert found.params == fit(decay, T, Y, START, priors=PRIOR).params
    wide = fit(decay, T, Y, START, priors={"lifetime": (9, np.inf)})
    assert_allclose(wide.covariance, fit(decay, T, Y, START).covariance, rtol=1e-3)


@pytest.mark.parametrize(
    "extra",
    [
        {"sigma": lambda mean: 0.1 * mean},
        {"sigma": 0.2, "sigma_x": 0.02},
        {"sigma": 0.04 * 0.3 ** abs(np.subtract.outer(range(25), range(25)))},
        {"tied": {"floor": lambda amplitude: amplitude / 5}},
        {"constraints": STARTS_AT_6},
        {"bounds": {"floor": (1.3, None)}},
        {"method": "lm"},
        {"loss": "cauchy", "f_scale": 0.5},
    ],
    ids=lambda extra: " ".join(extra),
)
def test_a_narrow_prior_is_a_fixed_value(extra):
    start = [4, 1.5, 1.5]
    found = fit(decay, T, Y, start, priors={"lifetime": (1.8, 1e-7)}, **extra)
    held = fit(decay, T, Y, start, fixed={"lifetime": 1.8}, **extra)
    assert_allclose(values_of(found), values_of(held), rtol=1e-4)
    assert_allclose(errors_of(found), errors_of(held), rtol=5e-3, atol=2e-7)
    assert found.dof == held.dof


X = np.linspace(0, 100, 300)
TWO_PEAKS = np.random.default_rng(0).normal(peak(X, 9, 25, 3, 0) + peak(X, 6, 70, 3, 1), 0.1)


@pytest.mark.parametrize(
    "known",
    [
        {"priors": {"centre": (66, 0.2)}},
        {"constraints": NonlinearConstraint(lambda centre, width: centre - abs(width), 50, 90)},
        {"constraints": LinearConstraint([0, 1, 0, 0], 50)},
    ],
)
def test_the_search_respects_what_is_known(known):
    assert fit(peak, X, TWO_PEAKS).params["centre"] == pytest.approx(25, abs=0.5)
    found = fit(peak, X, TWO_PEAKS, **known)
    assert found.success and 65 < found.params["centre"] < 71 and found.params["height"] > 2


@each_engine
@pytest.mark.parametrize("rule", [STARTS_AT_6, LinearConstraint([1, 0, 1], 6, 6)])
@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1", "f_scale": 0.2}, {"sigma": abs}])
def test_an_equality_has_the_errors_of_a_substitution(engine, rule, options):
    found = fit(decay, T, Y, START, constraints=rule, engine=engine, **options)
    expected = fit(substituted, T, Y, START[:2], **options)
    assert_allclose(values_of(found)[:2], values_of(expected), rtol=1e-4)
    assert_allclose(errors_of(found), errors_of(expected)[[0, 1, 0]], rtol=2e-3)
    assert (found.dof, found.engine) == (expected.dof, engine)
    assert found.aic == pytest.approx(expected.aic, abs=1e-3)
    assert_allclose(found.predict(T[1:], "prediction"), expected.predict(T[1:], "prediction"), 1e-3)
    profiles = [own.confidence_intervals(method="profile") for own in (found, expected)]
    assert_allclose(profiles[0]["lifetime"], profiles[1]["lifetime"], rtol=2e-3)
    assert_allclose(profiles[0]["floor"], 6 - np.array(profiles[1]["amplitude"])[::-1], atol=3e-3)


def test_an_equality_can_be_tested():
    found, free = fit(decay, T, Y, START, constraints=STARTS_AT_6), fit(decay, T, Y, START)
    expected = compare(fit(substituted, T, Y, START[:2]), free).p_value
    assert compare(found, free).p_value == pytest.approx(expected, rel=1e-3)


def test_a_constraint_may_name_tied_and_fixed_parameters():
    tied = {"floor": lambda amplitude: amplitude / 5}
    for held in ({"tied": tied}, {"fixed": {"floor": 1}}):
        found = fit(decay, T, Y, START, constraints=STARTS_AT_6, **held)
        assert_allclose(values_of(found)[[0, 2]], [5, 1], rtol=1e-8)
        assert found.stderr["amplitude"] < 1e-6 < found.stderr["lifetime"] and found.dof == 24


def test_the_report_names_active_inequalities_and_unmet_constraints():
    loose, tight = (NonlinearConstraint(first_value, 0, most) for most in (9, 5.5))
    found = fit(decay, T, Y, START, constraints=[loose, tight])
    assert found.active_constraints == ("constraint 1 (amplitude, floor)",)
    assert found.active_constraints[0] in " ".join(str(found).split()) and found.dof == 22
    free = fit(decay, T, Y, START, constraints=loose)
    assert not free.active_constraints
    assert_allclose(free.covariance, fit(decay, T, Y, START).covariance, rtol=1e-3)
    failed = fit(decay, T, Y, START, constraints=[STARTS_AT_6, tight])
    assert failed.status == Status.INFEASIBLE and "constraint 1" in failed.message
    assert np.isnan(errors_of(failed)).all() and "constraint 1" in " ".join(str(failed).split())


def test_a_pickle_keeps_priors_and_constraints():
    found = fit(decay, T, Y, START, priors=PRIOR, constraints=STARTS_AT_6)
    loaded = pickle.loads(pickle.dumps(found))
    assert str(loaded) == str(found)
    assert loaded.report("profile") == found.report("profile")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"priors": {"rate": (1, 1)}}, "`priors` names 'rate'"),
        ({"priors": {"floor": 1}}, "floor needs a pair"),
        ({"priors": {"floor": (1, 0)}}, "positive sd"),
        ({"priors": {"floor": (np.nan, 1)}}, "finite mean"),
        ({"priors": {"floor": (1, 1)}, "tied": {"floor": lambda lifetime: lifetime}}, "`tied`"),
        ({"constraints": NonlinearConstraint(lambda p: p[0], 0, 1)}, "amplitude, lifetime, floor"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(ValueError, match=message):
        fit(decay, T, Y, START, **given)


@pytest.mark.long
@pytest.mark.parametrize("is_known", [True, False])
@pytest.mark.parametrize("kind", ["prior", "equality", "both"])
def test_intervals_hold_the_truth(kind, is_known):
    rng, results = np.random.default_rng(1), []
    for y in rng.normal(decay(T[::2], *TRUTH), 0.1, (3000, 13)):
        priors = None if kind == "equality" else {"lifetime": (rng.normal(2, 0.1), 0.1)}
        rules = () if kind == "prior" else STARTS_AT_6
        sigma = 0.1 if is_known else None
        results.append(
            fit(decay, T[::2], y, START, sigma, is_known, priors=priors, constraints=rules)
        )
    assert all(result.success for result in results)
    assert_allclose(coverage(results, TRUTH), 0.95, atol=0.02)


@pytest.mark.parametrize("heights", [(3, 1), (1, 3)])
def test_constraints_choose_among_mirror_solutions(heights):
    def two(x, h1, c1, w1, h2, c2, w2):
        return peak(x, h1, c1, w1, 0) + peak(x, h2, c2, w2, 0)

    y = np.random.default_rng(0).normal(two(X, heights[0], 40, 3, heights[1], 55, 3), 0.05)
    found = fit(
        two, X, y, constraints=NonlinearConstraint(lambda h1, w1, h2, w2: h1 * w1 / (h2 * w2), 3, 3)
    )
    assert found.params["c1"] == pytest.approx(40 if heights[0] == 3 else 55, abs=0.3)
    assert found.reduced_chi_square < 0.004


@pytest.mark.parametrize("is_known", [True, False])
def test_the_report_warns_of_a_prior_that_the_data_reject(is_known):
    def warns(y, sigma, mean):
        found = fit(decay, T, y, START, sigma, is_known, priors={"lifetime": (mean, 0.1)})
        return bool(found._conflicts) and "disagree with the prior of lifetime" in str(found)

    rng = np.random.default_rng(0)
    assert all(warns(rng.normal(decay(T, *TRUTH), 1e-3), 1e-3, mean) for mean in (0.5, 1, 1.5, 4))
    draws = rng.normal(decay(T, *TRUTH), 0.1, (1500, T.size))
    assert np.mean([warns(y, 0.1, rng.normal(2, 0.1)) for y in draws]) < 0.01
