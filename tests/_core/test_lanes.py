"""The lanes give the driver's answers, end hopeless fits soon, and know nothing of one another."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from problems.batches import RECIPES, recovery

from quasifit import Status, curve_fit_batch, models
from quasifit._batch import traced

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Covariance")
FIELDS = ("params", "stderr", "covariance", "cost", "status", "nfev", "last_params")
EMITTERS = RECIPES["emitters on 11 x 11 pixels, by erf"]
HOPELESS = ["lines, half of them empty", "recoveries, a third empty", "drug screen, half inactive"]


def fit(batch, **options):
    return curve_fit_batch(*batch[:4], engine="native", **batch.options | options)


@pytest.fixture
def fit_in_driver(monkeypatch):
    real = traced.ChunkFitter

    def without_lanes(batch, **options):
        with monkeypatch.context() as patch:
            patch.setattr(traced, "ChunkFitter", lambda *a: real(*a[:6], None, a[7]))
            return fit(batch, **options)

    return without_lanes


def assert_same_answers(lanes, driver, least_share=1.0):
    """On the curves with a signal."""
    clear = (driver.status < Status.UNDETERMINED) & (driver.params[:, 0] > 8 * driver.stderr[:, 0])
    same = clear & (abs(lanes.cost - driver.cost) <= 1e-8 * driver.cost)
    assert clear.mean() > 0.2
    assert same.sum() >= least_share * clear.sum()
    assert (lanes.nfev != driver.nfev).any()
    gaps = abs(abs(lanes.params) - abs(driver.params))  # a width may have either sign
    assert (gaps[same] <= 2e-3 * driver.stderr[same]).all()
    assert_allclose(lanes.stderr[same], driver.stderr[same], rtol=5e-3)


@pytest.mark.parametrize("title", RECIPES)
def test_the_lanes_and_the_driver_agree(title, fit_in_driver, instruction_set):
    batch = RECIPES[title].simulate(200)
    assert_same_answers(fit(batch), fit_in_driver(batch), 0.99)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "poisson"},
        {"estimator": "poisson", "bounds": ([0, 0, 0, 0, 10], [np.inf, 9, 9, 1.5, 25])},
        {"loss": "huber", "f_scale": 5.0},
        {"loss": "soft_l1", "f_scale": 3.0, "fixed": {"width": 1.4}},
        {"sigma": np.where(np.arange(121) % 7, 4, np.inf), "absolute_sigma": True},
        {"method": "dogbox", "bounds": ([0, 0, 0, 1.3, 0], np.inf)},
    ],
    ids=lambda options: " ".join(options),
)
def test_they_agree_under_each_option(options, fit_in_driver, instruction_set):
    batch = EMITTERS.simulate(100)
    assert_same_answers(fit(batch, **options), fit_in_driver(batch, **options))


@pytest.mark.parametrize("title", [title for title in RECIPES if "tailed" not in title])
@pytest.mark.parametrize("signal", [1, 0.1, 0], ids=["clear", "faint", "empty"])
def test_they_agree_on_the_status(title, signal, fit_in_driver):
    """Noise has many minima, and the two may find different ones. At the same one, they must give
    the same status; and each kind of ending must be about as frequent."""
    recipe = RECIPES[title]
    amplitudes = tuple(signal * limit for limit in recipe.ranges[0])
    batch = recipe._replace(ranges=[amplitudes, *recipe.ranges[1:]]).simulate(400)
    lanes, driver = fit(batch), fit_in_driver(batch)
    # The tolerances count as one, and so do the two endings of a hopeless fit.
    kinds = [
        np.select(
            [(s > 0) & (s < Status.UNDETERMINED), s == Status.RUNAWAY], [1, Status.UNDETERMINED], s
        )
        for s in (lanes.status, driver.status)
    ]
    same_place = np.isclose(lanes.last_params, driver.last_params, rtol=1e-3, atol=0).all(axis=1)
    assert_array_equal(kinds[0][same_place], kinds[1][same_place])
    assert np.mean(kinds[0] != kinds[1]) <= {1: 0.05, 0.1: 0.1, 0: 0.25}[signal]
    assert abs(np.mean(kinds[0] == 1) - np.mean(kinds[1] == 1)) < 0.1


def test_bounds_for_each_fit_may_all_be_infinite():
    batch = EMITTERS.simulate(20)
    infinite = np.full((20, len(EMITTERS.ranges)), np.inf)
    free = fit(batch, bounds=(-np.inf, np.inf))
    assert_allclose(fit(batch, bounds=(-infinite, infinite)).params, free.params, rtol=1e-4)


def test_they_agree_on_counts_that_are_mostly_0(fit_in_driver):
    batch = EMITTERS._replace(ranges=[(100, 300), *EMITTERS.ranges[1:4], (0, 0.02)]).simulate(100)
    options = {"estimator": "poisson", "bounds": (0, np.inf)}
    assert_allclose(fit(batch, **options).cost, fit_in_driver(batch, **options).cost, rtol=1e-6)


@pytest.mark.parametrize("title", RECIPES)
@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1"}], ids=["squares", "robust"])
def test_no_bit_depends_on_the_neighbours(title, options, instruction_set):
    batch = RECIPES[title].simulate(120)
    batch.y[3], batch.y[10], batch.y[17, 2] = 0, 1e6, np.nan
    whole = fit(batch, workers=1, **options)
    for some in (np.random.default_rng(0).permutation(120)[:77], [3], [41]):
        part = fit(batch._replace(y=batch.y[some]), workers=2, **options)
        for name in FIELDS:
            assert_array_equal(getattr(part, name), getattr(whole, name)[some], err_msg=name)


def test_tables_for_a_grid_change_no_bit():
    batch = EMITTERS.simulate(30)
    own_grids = tuple(np.tile(axis, (30, 1)) for axis in batch.x)
    assert_array_equal(fit(batch).covariance, fit(batch._replace(x=own_grids)).covariance)


@pytest.mark.parametrize("title", HOPELESS)
@pytest.mark.parametrize("significance", [0.05, None])
def test_hopeless_fits_end_within_tens_of_evaluations(title, significance):
    result = fit(RECIPES[title].simulate(2000), significance=significance)
    hopeless = np.isin(result.status, [Status.RUNAWAY, Status.UNDETERMINED, Status.NO_SIGNAL])
    assert hopeless.mean() > 0.03
    assert np.median(result.nfev[hopeless]) < 60
    assert np.quantile(result.nfev, 0.99) < 200
    assert np.mean(result.status == Status.MAX_NFEV) < 0.002


@pytest.mark.parametrize("start", [0.1, 3, 1000])
def test_a_slow_but_sound_fit_keeps_its_answer(start):
    t = np.linspace(0, 1, 40)
    truth = np.c_[np.full(60, 50), np.geomspace(2, 60, 60), np.ones(60)]
    y = np.random.default_rng(0).normal(recovery(t, *truth.T[..., None]), 1e-4)
    result = curve_fit_batch(recovery, t, y, [5, start, 0])
    best = [scipy.optimize.curve_fit(recovery, t, *pair)[0] for pair in zip(y, truth, strict=True)]
    assert_allclose(result.params, best, rtol=1e-4)


def test_a_derivative_of_0_times_infinity_is_0():
    batch = RECIPES["drug screen, half inactive"]._replace(empty=0)
    batch = batch._replace(x=np.r_[0, batch.x]).simulate(50)
    result = fit(batch)
    assert result.success.mean() > 0.9
    assert np.median(result.nfev) < 15


def lorentzian(x, height, centre, width, floor):
    return floor + height / (1 + ((x - centre) / width) ** 2)


@pytest.mark.parametrize("engine", ["native", "python"])
def test_an_amplitude_that_nears_its_bound_does_not_hold_up_the_fit(engine):
    x, rng = np.linspace(0, 10, 64), np.random.default_rng(0)
    truth = rng.uniform([2, 2, 0.5, 0], [6, 8, 1, 1], (2000 if engine == "native" else 200, 4))
    y = rng.normal(lorentzian(x, *truth.T[..., None]), 0.2)
    bounds = [0, 0, 0.5, 0], [6, 10, 5, 1]
    result = curve_fit_batch(lorentzian, x, y, [1, 5, 0.7, 0], bounds=bounds, engine=engine)
    assert result.nfev.max() < 200
    assert np.mean(result.cost < 3) > 0.98


def stretched(t, amplitude, time, power, floor):
    return amplitude * np.exp(-((t / time) ** power)) + floor


@pytest.mark.parametrize("options", [{}, {"fixed": ["floor"]}, {"estimator": "poisson"}], ids=str)
def test_no_bit_depends_on_the_fit_before_among_walls(options):
    t, rng = np.linspace(0, 10, 64), np.random.default_rng(0)
    y = rng.normal(0, 0.3, (1000, 64))
    y = rng.poisson(4 * np.exp(-t / 1.5), y.shape) if "estimator" in options else y
    forward, backward = (
        curve_fit_batch(stretched, t, y[::way], [1, 5, 1, 0.5], **options) for way in (1, -1)
    )
    assert_array_equal(forward.last_params, backward.last_params[::-1])


@pytest.mark.parametrize("name", ["exponential_decay", "double_exponential_decay", "voigt"])
def test_no_bit_of_a_guess_depends_on_the_neighbours(name):
    _, t, y, *_ = RECIPES["recoveries, a third empty"].simulate(20)
    guess = getattr(models, name).guess
    assert_array_equal(guess(t, y), [guess(t, curve) for curve in y])


@pytest.mark.parametrize("title", [title for title in RECIPES if "tailed" not in title])
@pytest.mark.parametrize("level", [0, 100])
def test_a_blank_or_saturated_curve_ends_soon_if_the_model_has_a_floor(title, level):
    batch = RECIPES[title].simulate(1)
    result = fit(batch._replace(y=np.full_like(batch.y, level)))
    assert result.status != Status.MAX_NFEV
    assert result.nfev < 100
