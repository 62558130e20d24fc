"""The one assessment of residuals."""

import numpy as np
import pytest
from checks import decay
from numpy.testing import assert_allclose

from quasifit import fit
from quasifit._curve.assess import assess
from quasifit._intake.data import prepare

X = np.linspace(0, 10, 200)


def assessed(x, y, mean, sigma=None, loss="linear"):
    data = prepare(x, y, sigma, None, None)
    return assess(data, loss, data.counted(data.real_rows(mean - data.y)))


def drifting(x):
    """The covariance of noise that wanders along x."""
    return 0.01 * np.exp(-abs(x - x[:, None]))


@pytest.mark.parametrize("copies", [1, 2, 5, 50])
def test_the_structure_of_noise_is_in_standard_deviations_however_many_points_share_an_x(copies):
    x, rng = np.repeat(X[: 200 // copies], copies), np.random.default_rng(0)
    found = [assessed(x, rng.normal(x), x).structure for _ in range(500)]
    # That of the larger of two absolute normal values is 1.13.
    assert 0.95 < np.mean(found) < 1.25


@pytest.mark.parametrize("loss", ["linear", "huber", "poisson"])
@pytest.mark.parametrize("x", [X, np.round(X), np.array([np.round(X), np.arange(200) % 7])])
def test_no_finding_depends_on_the_order_of_the_points(x, loss):
    rng, mean = np.random.default_rng(0), decay(X, 50, 2, 5)
    y, order = rng.poisson(mean + 4 * np.sin(X)) * 1.0, rng.permutation(200)
    assert_allclose(
        assessed(x[..., order], y[order], mean[order], None, loss), assessed(x, y, mean, None, loss)
    )


def test_correlated_noise_is_noise_if_its_covariance_is_given():
    rng, mean = np.random.default_rng(0), decay(X, 5, 2, 1)
    y, order = rng.multivariate_normal(mean, drifting(X)), rng.permutation(200)
    assert assessed(X, y, mean).has_structure
    whitened = assessed(X, y, mean, drifting(X))
    assert whitened.structure < 3 and not whitened.has_structure
    assert_allclose(assessed(X[order], y[order], mean[order], drifting(X[order])), whitened)


def test_a_misfit_shows_through_a_covariance_matrix():
    y = np.random.default_rng(0).multivariate_normal(decay(X, 5, 2, 1), drifting(X))
    assert assessed(X, y, decay(X, 5, 2, 1) + np.sin(4 * X), drifting(X)).has_structure
    assert assessed(X, y, decay(X, -50, 2, 1), drifting(X)).unexplained > 2


@pytest.mark.parametrize("floor", [0.05, 5])
def test_counts_are_judged_by_their_own_variance(floor):
    """By plain squares the bright points would drown a misfit of the faint ones."""
    rng, mean = np.random.default_rng(0), decay(X, 1e6, 0.2, floor)
    assert (
        np.mean(
            [
                assessed(X, rng.poisson(mean), mean, None, "poisson").has_structure
                for _ in range(200)
            ]
        )
        < 0.02
    )
    bump = 20 * np.exp(-((X - 7) ** 2))
    y = rng.poisson(mean + bump)
    assert "not noise" in fit(decay, X, y, [1e6, 0.2, floor], estimator="poisson").report()


def test_outliers_do_not_make_a_robust_fit_poor():
    y = np.random.default_rng(0).normal(decay(X, 5, 2, 1), 0.05)
    y[::23] += 100
    assert assessed(X, y, decay(X, 5, 2, 1)).unexplained > 0.9
    assert assessed(X, y, decay(X, 5, 2, 1), None, "cauchy").unexplained < 0.05


def test_replicates_with_correlated_noise_have_no_order():
    x, rng = np.repeat(X[::10], 4), np.random.default_rng(0)
    covariance, order = drifting(np.arange(80) / 3), rng.permutation(80)
    y = rng.multivariate_normal(np.sin(x), covariance)
    shuffled = assessed(x[order], y[order], 0 * x, covariance[np.ix_(order, order)])
    assert_allclose(shuffled, assessed(x, y, 0 * x, covariance))


def test_the_columns_of_a_table_give_the_order():
    x = np.random.default_rng(0).permutation(X)
    y = decay(x, 5, 2, 1) + 0.3 * np.sin(3 * x)
    assert (
        "not noise" in fit(lambda table, *p: decay(table["t"], *p), {"t": x}, y, [4, 2, 1]).report()
    )


@pytest.mark.parametrize(
    ("unit", "sigma"), [(1e-200, None), (1e200, None), (1e200, 1e200), (1, 1e-200)]
)
def test_no_unit_is_too_extreme(unit, sigma):
    y, mean = np.random.default_rng(0).normal(decay(X, 5, 2, 1), 0.05), decay(X, 5, 2, 1)
    assert_allclose(assessed(X, unit * y, unit * mean, sigma), assessed(X, y, mean))
