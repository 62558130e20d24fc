"""Stopping and the verdict where J is singular, or its rows differ hugely in weight."""

import numpy as np
import pytest
import scipy.optimize
from checks import counted
from numpy.testing import assert_allclose
from problems import singular
from scipy import sparse
from scipy.optimize import OptimizeWarning

from quasifit import Status, curve_fit_batch, fit, least_squares
from quasifit._scipy import traced

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
T = np.linspace(0, 20, 80)


@pytest.fixture(params=["dense", "sparse"])
def options_for(request):
    """From a pattern to the options that make a problem dense or sparse."""
    return lambda pattern: {"jac_sparsity": pattern} if request.param == "sparse" else {}


@pytest.fixture(autouse=True, params=["called", "traced"])
def with_any_size_on_each_engine(request, monkeypatch):
    monkeypatch.setattr(traced, "_LEAST_ENTRIES", 0 if request.param == "traced" else np.inf)


@pytest.mark.parametrize("make", singular.ALL)
def test_no_fit_fails_or_ends_higher_than_scipys(make, options_for):
    for seed in range(4 if make in singular.FREE_FRAMES else 20):
        fun, x0, pattern = make(np.random.default_rng(seed))
        ours = least_squares(fun, x0, **options_for(pattern))
        theirs = scipy.optimize.least_squares(fun, x0, max_nfev=60, **options_for(pattern))
        assert ours.success, seed
        assert ours.cost <= theirs.cost * (1 + 1e-6) + 1e-16, seed


@pytest.mark.parametrize("origin", [0, 1e3, 1e4])
def test_a_free_frame_stays_where_it_started(origin, options_for):
    for seed in range(6):
        fun, x0, pattern = singular.network(np.random.default_rng(seed))
        result = least_squares(lambda x, f=fun: f(x - origin), x0 + origin, **options_for(pattern))
        assert abs(result.x - origin - x0).max() < 0.3


@pytest.mark.parametrize("exact", [True, False])
def test_x_scale_sets_the_norm_of_the_least_step(exact, options_for):
    rng = np.random.default_rng(0)
    A, x_scale = rng.normal(size=(3, 7)) * rng.uniform(0.2, 5, 7), rng.uniform(0.5, 2, 7)
    b, x0, options = rng.normal(size=3), rng.normal(size=7), options_for(A)
    if exact:
        options = {"jac": lambda x: sparse.csr_array(A) if options_for(A) else A}
    result = least_squares(lambda x: A @ x - b, x0, x_scale=x_scale, **options)
    assert_allclose(
        result.x, x0 + x_scale * (np.linalg.pinv(A * x_scale) @ (b - A @ x0)), atol=1e-4
    )


@pytest.mark.parametrize("make", [singular.product, *singular.ALL[4:]])
def test_looser_tolerances_cost_no_more_calls(make, options_for):
    calls = np.zeros(4)
    for seed in range(10):
        fun, x0, pattern = make(np.random.default_rng(seed))
        for k, tol in enumerate([1e-8, 1e-6, 1e-4, 1e-2]):
            tolerances = {"ftol": tol, "xtol": tol, "gtol": tol}
            calls[k] += counted(least_squares, fun, x0, **tolerances, **options_for(pattern))[1]
    assert (np.diff(calls) <= 0).all()


def mixture(t, floor, a, b, slow, fast):
    return floor + a * np.exp(-t / slow) + b * np.exp(-t / fast)


def mixture_that_sums_to_one(seed):
    """(data, a start that does not sum to 1, the solution)"""
    y = np.random.default_rng(seed).normal(mixture(T, 0.2, 0.4, 0.4, 6, 0.7), 0.002)
    best = scipy.optimize.least_squares(
        lambda q: mixture(T, 1 - q[0] - q[1], *q) - y, [0.4, 0.4, 6, 0.7], ftol=1e-14, gtol=1e-14
    ).x
    return y, [0.2, 0.3, 0.3, 8, 1], np.r_[1 - best[:2].sum(), best]


@pytest.mark.parametrize("weight", [1e4, 1e7, 1e10])
def test_a_heavy_row_imposes_an_equality(weight, options_for):
    for seed in range(5):
        y, start, best = mixture_that_sums_to_one(seed)
        result = least_squares(
            lambda p, y=y: np.r_[mixture(T, *p) - y, weight * (p[:3].sum() - 1)],
            start,
            **options_for(np.ones((81, 5))),
        )
        assert result.success
        assert_allclose(result.x, best, rtol=1e-4)


@pytest.mark.parametrize("weight", [1e4, 1e7, 1e10])
def test_so_does_a_point_with_a_tiny_sigma(weight):
    y, start, best = mixture_that_sums_to_one(0)
    data = mixture, np.r_[T, 0], np.r_[y, 1], start
    sigma = np.r_[np.ones(80), 1 / weight]
    assert_allclose(list(fit(*data, sigma=sigma, search=False).params.values()), best, rtol=1e-4)
    assert_allclose(curve_fit_batch(*data, sigma=sigma, search=False).params, best, rtol=1e-4)


@pytest.mark.parametrize("weight", [1e4, 1e8])
def test_a_heavy_row_may_be_curved(weight, options_for):
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(30, 4)), np.full(4, 0.5)
    b = rng.normal(A @ truth, 0.1)
    best = scipy.optimize.least_squares(lambda x: A @ x / np.linalg.norm(x) - b, truth).cost
    result = least_squares(
        lambda x: np.r_[A @ x - b, weight * (x @ x - 1)],
        rng.normal(truth, 0.3),
        **options_for(np.ones((31, 4))),
    )
    assert result.success
    assert result.cost == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("weight", [1e5, 1e10])
def test_many_heavy_rows_tie_neighbours_together(weight, options_for):
    rng = np.random.default_rng(0)
    y, tied = rng.normal(2, 0.3, 60), np.flatnonzero(rng.random(59) < 0.5)
    group = np.r_[0, np.cumsum(~np.isin(np.arange(59), tied))]
    steps = np.diff(np.eye(60), axis=0)[tied]
    result = least_squares(
        lambda x: np.r_[np.exp(x) - y, weight * (x[tied + 1] - x[tied])],
        rng.normal(size=60),
        **options_for(np.vstack([np.eye(60), steps])),
    )
    assert result.success
    assert_allclose(
        np.exp(result.x), (np.bincount(group, y) / np.bincount(group))[group], rtol=1e-4
    )


def saturation_curves(count, unsaturated, options_for):
    t = np.linspace(0, 10, 30)
    y = np.where(np.arange(count)[:, None] < unsaturated, 0.4 * t + 0.01 * t * t, 3 * t / (2 + t))
    y = np.random.default_rng(0).normal(y, 0.05)
    return least_squares(
        lambda x: (x[::2, None] * t / (x[1::2, None] + t) - y).ravel(),
        np.ones(2 * count),
        bounds=(0, np.inf),
        **options_for(sparse.kron(sparse.eye_array(count), np.ones((30, 2)))),
    )


@pytest.mark.parametrize(("count", "unsaturated"), [(1, 1), (5, 1), (60, 60)])
def test_a_real_runaway_is_still_caught(count, unsaturated, options_for):
    assert saturation_curves(count, unsaturated, options_for).status == Status.RUNAWAY


def test_one_runaway_among_very_many_parameters_is_a_warning(options_for):
    with pytest.warns(OptimizeWarning, match="2 of the 160 parameters are running off"):
        result = saturation_curves(80, 1, options_for)
    assert result.success
    assert_allclose(result.x[2::2], 3, rtol=0.1)
