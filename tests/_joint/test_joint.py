"""`fit_jointly`, beside the same problems written out for SciPy."""

import copy
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from checks import coverage, errors_of, line, peak, values_of, written_out
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

from quasifit import FitResult, Status, compare, curve_fit_batch, fit, fit_jointly

T, U = np.linspace(0, 8, 30), np.geomspace(0.05, 12, 14)
TRUTH, START = np.array([5, 0.6, 1, 3]), {"height": 4, "rate": 1, "floor": 0}
each_engine = pytest.mark.parametrize("engine", ["native", "python"])


def fall(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def rise(t, height, rate):
    return height * (1 - np.exp(-rate * t))


def twice(a_rate):
    return 2 * a_rate


def pair(seed=0, is_known=False):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(fall(T, 5, 0.6, 1), 0.2), rng.normal(rise(U, 3, 0.6), 0.05)
    return {"a": (fall, T, a, *[0.2] * is_known), "b": (rise, U, b, *[0.05] * is_known)}


A, B = (own[2] for own in pair().values())


def rows(z, sigmas=(0.2, 0.05)):
    return np.r_[(fall(T, *z[:3]) - A) / sigmas[0], (rise(U, z[3], z[1]) - B) / sigmas[1]]


def known(p0=START, **options):
    return fit_jointly(pair(0, True), p0, absolute_sigma=True, **options)


@each_engine
@pytest.mark.parametrize("p0", [START, None, {"a_floor": 0}])
def test_two_models_on_two_grids(engine, p0):
    found, (z, C) = known(p0, shared=["rate"], engine=engine), written_out(rows, TRUTH)
    assert isinstance(found, FitResult) and found.engine == engine
    assert found.names == ("a_height", "rate", "a_floor", "b_height")
    assert_allclose(values_of(found), z, rtol=1e-5)
    assert_allclose(found.covariance, C, rtol=1e-3)
    assert_allclose(found.residuals, -rows(z), atol=1e-3)
    assert (found.n_points, found.dof) == (44, 40)
    assert found.p_value == pytest.approx(scipy.stats.chi2.sf(rows(z) @ rows(z), 40), rel=1e-4)
    share = found.datasets["a"].share
    assert share == pytest.approx(np.sum(rows(z)[:30] ** 2) / found.chi_square, rel=1e-4)
    assert f"{share:.1%}" in str(found) or f"{share:.0%}" in str(found)


@pytest.mark.parametrize("unit", [1, 1e9, 1e-9])
def test_each_set_has_its_own_noise_in_any_unit(unit):
    sets = pair() | {"b": (rise, U, unit * B)}
    found = fit_jointly(sets, START | {"b_height": 4 * unit}, shared="rate")
    scales, units = [own.noise for own in found.datasets.values()] / np.array([1, unit]), np.ones(4)
    units[3] = unit
    z, C = written_out(lambda z: rows(z, scales), TRUTH)
    assert_allclose(values_of(found) / units, z, rtol=1e-5)
    # Meier's correction, for the share a of the rate's precision that comes from the first set
    a = C[1, 1] / written_out(lambda z: rows([*z, 3], scales)[:30], TRUTH[:3])[1][1, 1]
    nu = np.array([own.dof for own in found.datasets.values()])
    C += np.outer(C[1], C[1]) / C[1, 1] * a * (1 - a) * np.sum((nu / (nu - 2)) ** 2 - 1)
    assert_allclose(errors_of(found) / units, np.sqrt(C.diagonal()), rtol=2e-3)
    assert all(
        own.chi_square == pytest.approx(own.dof, rel=2e-3) for own in found.datasets.values()
    )
    assert sum(own.dof for own in found.datasets.values()) == pytest.approx(40)


@pytest.mark.parametrize(
    "options", [{}, {"loss": "soft_l1", "f_scale": 0.1}, {"priors": {"rate": (0.5, 0.05)}}]
)
def test_sets_with_nothing_in_common_are_fitted_as_they_are_alone(options):
    found = fit_jointly(pair(), START, **options)
    for name, (f, x, y) in pair().items():
        alone = fit(f, x, y, [4, 1, 0][: f.__code__.co_argcount - 1], **options)
        intervals = found.confidence_intervals()
        for key, limits in alone.confidence_intervals().items():
            assert_allclose(intervals[f"{name}_{key}"], limits, rtol=2e-3)
        band = found.predict([1, 2], "prediction", dataset=name)
        assert_allclose(band, alone.predict([1, 2], "prediction"), rtol=2e-3)
        assert_allclose(found.invert(2, dataset=name), alone.invert(2), rtol=5e-3)


@each_engine
def test_a_tie_a_constraint_and_a_shared_name_agree(engine):
    shared = known(shared="rate")
    for link in (
        {"tied": {"b_rate": lambda a_rate: a_rate}},
        {"constraints": NonlinearConstraint(lambda a_rate, b_rate: a_rate / b_rate, 1, 1)},
    ):
        found = known(engine=engine, **link)
        assert_allclose(values_of(found), values_of(shared)[[0, 1, 2, 3, 1]], rtol=1e-5)
        assert_allclose(errors_of(found), errors_of(shared)[[0, 1, 2, 3, 1]], rtol=1e-3)
        assert found.dof == shared.dof and found.engine == engine
        assert_allclose(found.predict(1, "confidence", dataset="b"),
                        shared.predict(1, "confidence", dataset="b"), rtol=1e-4)  # fmt: skip


def test_priors_bounds_and_fixed_values():
    found = known(shared="rate", priors={"rate": (0.5, 0.01)}, fixed={"floor": 1})
    z, C = written_out(lambda z: np.r_[rows([*z[:2], 1, z[2]]), (z[1] - 0.5) / 0.01], [5, 1, 3])
    assert_allclose(values_of(found)[[0, 1, 3]], z, rtol=1e-5)
    assert_allclose(errors_of(found), np.insert(np.sqrt(C.diagonal()), 2, 0), rtol=1e-3)
    assert found.prior_shares["rate"] == pytest.approx(C[1, 1] / 0.01**2, rel=1e-3)
    assert found.fixed == ("a_floor",) and found.dof == 42
    bounded = known(shared="rate", bounds={"height": (None, 4), "b_height": (3.5, 9)})
    assert bounded.at_bound == {"a_height": "upper", "b_height": "lower"}


def test_a_bare_name_in_a_tie_or_constraint_applies_to_each_set():
    tied = known(tied={"rate": lambda height: height / 7})
    held = known(constraints=NonlinearConstraint(lambda height, rate: height / rate, 7, 7))
    for found in (tied, held):
        p = found.params
        assert_allclose([p["a_height"] / p["a_rate"], p["b_height"] / p["b_rate"]], 7)
    assert_allclose(tied.covariance, held.covariance, rtol=1e-3, atol=1e-9)


def test_constraints_that_are_active_or_cannot_be_met():
    rule = NonlinearConstraint(lambda a_height, b_height: a_height + b_height, 9, np.inf)
    assert known(constraints=rule).active_constraints
    failed = known(constraints=rule, bounds={"height": (0, 4.2)})
    assert failed.status == Status.INFEASIBLE and "constraint 0" in failed.message
    assert "constraint 0" in " ".join(str(failed).split())


@pytest.mark.parametrize("count", [5, 150])
@pytest.mark.parametrize("options", [{"absolute_sigma": True}, {"estimator": "poisson"}])
def test_many_sets_agree_with_a_batch(count, options):
    rng = np.random.default_rng(0)
    y = rng.poisson(fall(T, rng.uniform(50, 90, (count, 1)), 0.6, 10))
    start = {"height": 60, "rate": 1, "floor": 5}
    found = fit_jointly({k: (fall, T, y[k]) for k in range(count)}, start, shared="rate", **options)
    batch = curve_fit_batch(fall, T, y, start, shared=["rate"], **options)
    names = [f"{count - 1}_height", "rate", f"{count - 1}_floor"]
    assert_allclose([found.params[name] for name in names], batch.params[-1], rtol=1e-4)
    assert_allclose([found.stderr[name] for name in names], batch.stderr[-1], rtol=1e-3)
    assert len(str(found).splitlines()) < 250


def test_a_noise_function_gaps_and_a_model_that_does_not_trace():
    def integrated(t, height, rate):
        slope = lambda s: height * rate * np.exp(-rate * s)  # noqa: E731
        return np.array([scipy.integrate.quad(slope, 0, end)[0] for end in t])

    gappy = np.where(np.arange(30) == 4, np.nan, A)
    sets = {"a": (fall, T, gappy, np.sqrt), "b": (integrated, U, B)}
    found = fit_jointly(sets, START, shared="rate", nan_policy="omit")
    sigma = np.sqrt(np.delete(found.predict(T, dataset="a"), 4))
    sets = {"a": (fall, np.delete(T, 4), np.delete(A, 4), sigma), "b": (rise, U, B)}
    expected = fit_jointly(sets, START, shared="rate")
    assert (found.engine, found.n_points) == ("python", 43)
    assert_allclose(values_of(found), values_of(expected), rtol=1e-4)
    assert_allclose(errors_of(found), errors_of(expected), rtol=3e-3)


@pytest.mark.parametrize("p0", [None, {"height": 1, "centre": 10, "width": 1, "floor": 0}])
def test_a_clear_set_lends_its_peak_to_a_faint_one(p0):
    x, rng = np.linspace(0, 100, 200), np.random.default_rng(0)
    sets = {k: (peak, x, rng.normal(peak(x, h, 71, 2, 3), 1)) for k, h in enumerate([0.5, 12, 0.8])}
    found = fit_jointly(sets, p0, shared=["centre", "width"])
    assert found.success and found.params["centre"] == pytest.approx(71, abs=0.5)


def test_undetermined_parameters_leave_the_others_their_errors():
    def product(t, p, q, rate):
        return rise(t, p * q, rate)

    sets = pair() | {"b": (product, U, B)}
    found = fit_jointly(sets, START | {"p": 2, "q": 2}, shared="rate")
    expected = fit_jointly(pair(), START, shared="rate")
    assert found.status == Status.UNDETERMINED and found.undetermined == ("b_p", "b_q")
    assert_allclose(errors_of(found)[:3], errors_of(expected)[:3], rtol=1e-3)


def test_compare_tests_whether_a_value_is_shared():
    one, two = known(shared="rate"), known()
    expected = scipy.stats.chi2.sf(one.chi_square - two.chi_square, 1)
    assert compare(one, two).p_value == pytest.approx(expected)
    with pytest.raises(ValueError, match="different data"):
        compare(one, fit_jointly(pair(1, True), START, absolute_sigma=True))


def test_profiles_follow_the_joint_cost():
    found = known(shared="rate")
    for limit in found.confidence_intervals(method="profile", names="rate")["rate"]:
        held = known(shared="rate", fixed={"rate": limit})
        assert held.chi_square - found.chi_square == pytest.approx(1.96**2, rel=0.01)


@pytest.mark.parametrize("link", [{"shared": "rate"}, {"tied": {"b_rate": twice}}])
def test_it_pickles_and_copies(link):
    found = fit_jointly(pair(), START, priors={"a_floor": (1, 0.1)}, **link)
    for twin in (pickle.loads(pickle.dumps(found)), copy.deepcopy(found)):
        assert twin.report("profile") == found.report("profile")
        assert twin.datasets == found.datasets and twin.aic == found.aic
        assert_allclose(twin.predict(dataset="b"), found.predict(dataset="b"))
        assert_allclose(twin.covariance, found.covariance)


def test_a_pickle_keeps_the_numbers_of_lambdas():
    sets = pair() | {"b": (lambda t, height, rate: rise(t, height, rate), U, B)}
    found = fit_jointly(sets, START, tied={"b_rate": lambda a_rate: a_rate})
    loaded = pickle.loads(pickle.dumps(found))
    assert str(loaded) == str(found) and loaded.predict(dataset="a").shape == T.shape
    with pytest.raises(ValueError, match="pickle"):
        loaded.predict(dataset="b")


def test_plots_and_tables_keep_names_as_text():
    sets = dict(zip(["<b>$x", "$\\y$"], pair().values(), strict=True))
    found = fit_jointly(sets, START, shared="rate")
    assert "<b>$x" not in found._repr_html_() and "&lt;b&gt;$x" in found._repr_html_()
    assert list(found.to_dataframe().index) == list(found.names)
    (figure := found.plot()).canvas.draw()
    assert len(figure.axes) == 4 and len(found.plot(dataset="<b>$x").axes) == 2
    plt.close("all")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sets": [(fall, T, A)]}, "`sets` must be a dict"),
        ({"sets": {"a": (T, A)}}, "'a' must be"),
        ({"sets": {"a": (fall, T, A), "b": (rise, U, B[1:])}}, "In the set 'b'"),
        ({"sets": {"a": (fall, T, A * np.nan)}}, "In the set 'a'"),
        ({"shared": ["speed"]}, "`shared` names 'speed'"),
        ({"p0": [1, 2, 3]}, "`p0` must be a dict"),
        ({"p0": {"b_floor": 0}}, "`p0` names 'b_floor'"),
        ({"p0": START | {"rate": -1e3}}, "In the set 'a'"),
        ({"tied": {"b_rate": twice}, "fixed": ["b_rate"]}, "both `tied` and in `fixed`"),
        ({"sigma_x": 1}, "sigma_x"),
    ],
)
def test_refusals(given, message):
    with pytest.raises((ValueError, TypeError), match=message), np.errstate(all="ignore"):
        fit_jointly(**{"sets": pair(), "p0": START} | given)


def test_a_set_must_be_named():
    with pytest.raises(ValueError, match="dataset='a'"):
        known().predict()
    with pytest.raises(ValueError, match="`dataset`"):
        known().predict(dataset="c")


@pytest.mark.long
@pytest.mark.parametrize("is_known", [True, False])
def test_intervals_hold_the_truth_and_the_test_its_level(is_known):
    def fits(**options):
        options["absolute_sigma"] = is_known
        return [fit_jointly(pair(seed, is_known), START, **options) for seed in range(2500)]

    shared, apart = fits(shared="rate"), fits()
    assert_allclose(coverage(shared, TRUTH), 0.95, atol=0.02)
    chances = np.array([compare(*both).p_value for both in zip(shared, apart, strict=True)])
    assert np.mean(chances < 0.05) == pytest.approx(0.05, abs=0.02)


def lines(lengths, rng):
    grids = [np.linspace(0, 1, count) for count in lengths]
    return {k: (line, x, rng.normal(line(x, k, 2), 0.1)) for k, x in enumerate(grids)}


def test_short_sets_of_one_model_pool_their_noise():
    sets = lines([3] * 10, np.random.default_rng(0))
    found = fit_jointly(sets, {"intercept": 0.5, "slope": 2}, shared="slope")
    batch = curve_fit_batch(line, sets[0][1], [y for _, _, y in sets.values()], shared=["slope"])
    assert_allclose(
        [values_of(found)[:2], errors_of(found)[:2]], [batch.params[0], batch.stderr[0]], 1e-4
    )


@pytest.mark.long
@pytest.mark.parametrize("lengths", [[3] * 10, [8] * 12, [12] * 8, [4, 30]], ids=str)
def test_intervals_hold_though_the_weights_are_estimates(lengths):
    rng, start = np.random.default_rng(0), {"intercept": 0.5, "slope": 2}
    fits = [fit_jointly(lines(lengths, rng), start, shared="slope") for _ in range(2500)]
    assert all(found.success for found in fits)
    assert_allclose(coverage(fits, [0, 2, *range(1, len(lengths))])[:2], 0.95, atol=0.02)


def test_a_single_reading_keeps_its_stated_error():
    sets = {"a": (fall, T, A), "reference": (lambda t, rate: rate + 0 * t, [0], [0.5], 0.02)}
    found = fit_jointly(sets, START, shared="rate")
    expected = fit(fall, T, A, START, priors={"rate": (0.5, 0.02)})
    assert_allclose(values_of(found), values_of(expected), rtol=1e-4)
    assert_allclose(errors_of(found), errors_of(expected), rtol=0.03)


def test_each_set_may_have_its_own_f_scale():
    options, sets = {"shared": "rate", "loss": "soft_l1"}, pair() | {"b": (rise, U, 1e3 * B)}
    expected = fit_jointly(pair(), START, f_scale=0.2, **options)
    found = fit_jointly(sets, START | {"b_height": 4e3}, f_scale={"a": 0.2, "b": 200}, **options)
    loaded = pickle.loads(pickle.dumps(found))
    for kind in ("linear", "profile"):
        limits = (own.confidence_intervals(method=kind)["rate"] for own in (loaded, expected))
        assert_allclose(*limits, rtol=1e-3)
    assert "for each set, by a dict" in str(fit_jointly(sets, START, f_scale=0.2, **options))
    with pytest.raises(ValueError, match="lacks 'b'"):
        fit_jointly(sets, START, f_scale={"a": 1}, **options)


def test_constraints_choose_the_sign_that_a_set_leaves_open():
    x = np.linspace(0, 10, 80)
    sets = {"a": (fall, x / 5, fall(x / 5, 2, -0.7, 0)), "b": (peak, x, peak(x, 3, 5, 0.7, 1))}
    found = fit_jointly(
        sets, constraints=NonlinearConstraint(lambda a_rate, b_width: a_rate - b_width, 0, 0)
    )
    assert_allclose(values_of(found), [2, -0.7, 0, 3, 5, -0.7, 1], atol=1e-5)
