import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from simulated import RECIPES, noisy_curve

from quasifit import Status, curve_fit, curve_fit_batch, fit, models

each_model = pytest.mark.parametrize("model", RECIPES, ids=lambda model: model.__name__)


def test_every_model_has_a_recipe():
    shapes = {model.__name__.partition("(")[0] for model in RECIPES}
    assert shapes | {"combine", "rician_mean"} == set(models.__all__)


@pytest.mark.long
@each_model
def test_the_guess_leads_to_the_minimum_found_from_the_truth(model):
    rng, reached = np.random.default_rng(0), []
    for _ in range(200):
        x, y, truth = noisy_curve(model, rng)
        guessed, informed = (fit(model, x, y, p0, nan_policy="omit") for p0 in (None, truth))
        assert guessed.engine == "native"
        reached.append(guessed.success and guessed.chi_square <= informed.chi_square * (1 + 1e-6))
    assert np.mean(reached) >= 0.99


@each_model
@pytest.mark.parametrize("own_x", [False, True])
def test_a_batch_guesses_too(model, own_x):
    x, y, truth = noisy_curve(model, np.random.default_rng(1))
    curves = np.array([y, 2 * y, np.full_like(y, np.nan), -y])
    xdata = np.stack([x] * 4, axis=-2) if own_x else x
    batch = curve_fit_batch(model, xdata, curves, nan_policy="omit")
    best = fit(model, x, y, truth, nan_policy="omit").chi_square / 2
    assert_allclose(batch.cost, np.array([1, 4, np.nan, 1]) * best, rtol=1e-6)
    assert batch.status[2] == Status.TOO_FEW_POINTS


@each_model
@pytest.mark.parametrize("m", [1, 2, 3, 300])
def test_guesses_survive_useless_data(model, m):
    for x in (np.ones(m), np.zeros(m), np.full(m, np.nan), np.arange(m) - 1.0):
        x = np.array([x, x]) if model.guess.predictors == 2 else x
        y = np.array([np.zeros(m), np.full(m, np.inf), np.full(m, np.nan), np.full(m, 1e300)])
        assert model.guess(x, y).shape == (4, len(inspect.signature(model).parameters) - 1)


def test_a_guess_respects_given_starts_and_bounds():
    x = np.linspace(0, 10, 200)
    y = models.gaussian(x, 5, 3, 0.4, 1) + models.gaussian(x, 2, 8, 0.4, 0)
    assert curve_fit(models.gaussian, x, y)[0][1] == pytest.approx(3, abs=0.01)
    assert fit(models.gaussian, x, y, {"centre": 7.9}).params["centre"] == pytest.approx(
        8, abs=0.01
    )
    assert 0.5 <= fit(models.gaussian, x, y, bounds={"width": (0.5, 1)}).params["width"] < 0.5001


def test_the_parameters_mean_what_the_docs_say():
    assert models.gaussian(3 + 2.35482 / 2, 4, 3, 1, 1) == pytest.approx(3, rel=1e-5)
    assert models.lorentzian(3.5, 4, 3, 0.5, 1) == 3
    assert models.voigt(3.0, 4, 3, 0.5, 0.2, 1) == pytest.approx(5)
    assert models.pseudo_voigt(3.5, 4, 3, 0.5, 0.3, 1) == pytest.approx(3)
    assert_allclose(models.step(np.array([-9, 3, 19]), 4, 3, 1, 1), [1, 3, 5])
    assert_allclose(models.logistic(np.array([0, 2, np.inf]), 1, 5, 2, 1.5), [1, 3, 5])
    assert models.damped_sine(0.125, 2, 8, 2, 0, 1) == pytest.approx(1 + 2 / np.e)


@pytest.mark.parametrize(
    ("model", "x", "truth", "bounds"),
    [
        (models.gaussian, np.linspace(0, 10, 64), [5, 2, 3, 0], {}),
        (models.gaussian, np.linspace(0, 10, 64), [5, 2, 3, 0], {"height": (0, None)}),
        (models.damped_sine, np.r_[0:2:60j, 18:20:60j], [2, 0.03, 5, 1, 0], {}),
        (models.damped_sine, np.r_[0:2:60j, 18:20:60j], [2, 0.03, 7, 1, 0], {}),
    ],
)
def test_curves_that_have_a_tempting_wrong_answer(model, x, truth, bounds):
    y = np.random.default_rng(0).normal(model(x, *truth), 0.3, (300, x.size))
    guessed, informed = (curve_fit_batch(model, x, y, p0, bounds=bounds) for p0 in (None, truth))
    assert np.mean(guessed.cost <= informed.cost * (1 + 1e-6)) >= 0.99


def test_a_guess_for_counts_is_positive():
    t = np.linspace(0, 10, 50)
    y = np.random.default_rng(0).poisson(models.exponential_decay(t, 50, 1.5, 0.3), (300, 50))
    batch = curve_fit_batch(models.exponential_decay, t, y, estimator="poisson")
    assert not (batch.status == Status.BAD_START).any()
    assert batch.success.mean() > 0.97


def test_a_tailed_peak_is_scipys_at_any_distance():
    x = np.linspace(-3000, 3000, 6001)
    for width, lifetime in ((2, 5), (2, 0.01), (0.5, 300)):
        expected = 7 * stats.exponnorm.pdf(x, lifetime / width, 3, width)
        assert_allclose(
            models.exponentially_modified_gaussian(x, 7, 3, width, lifetime, 0),
            expected,
            rtol=1e-8,
            atol=1e-200,
        )
        assert_allclose(
            models.exponentially_modified_gaussian(-x, 7, -3, width, -lifetime, 0),
            expected,
            rtol=1e-8,
            atol=1e-200,
        )


def test_a_turned_spot_is_given_by_its_longer_axis():
    xy = np.indices((21, 21), float).reshape(2, -1)
    angles = np.linspace(-1.5, 1.5, 13)[:, None]
    z = models.rotated_gaussian_2d(xy, 5, 10, 9, 2, 1.7, angles, 1)
    assert_allclose(
        curve_fit_batch(models.rotated_gaussian_2d, xy, z).params[:, 3:6],
        np.c_[[2] * 13, [1.7] * 13, angles],
        atol=1e-6,
    )
    given = fit(models.rotated_gaussian_2d, xy, z[6], [5, 10, 9, 1.6, 2.1, 1.5, 1])
    assert given.params["angle"] == pytest.approx(np.pi / 2)
