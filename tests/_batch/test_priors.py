"""Priors in batches."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import decay, errors_of, values_of
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import Fitter, Status, curve_fit_batch, curvefit_xarray, fit

T, TRUTH, START = np.linspace(0, 6, 25), np.array([50, 2.0, 10]), [40, 1.5, 5]
rng = np.random.default_rng(0)
Y = rng.poisson(decay(T, *TRUTH), (40, 25)).astype(float)
MEANS, SDS = rng.uniform(1.6, 2.4, 40), rng.uniform(0.05, 0.5, 40)
PRIORS = {"lifetime": (MEANS, SDS), "floor": (9, 2)}


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p0": None},
        {"sigma": 4, "absolute_sigma": True},
        {"estimator": "poisson"},
        {"loss": "soft_l1", "f_scale": 5},
        {"sigma": np.sqrt},
        {"sigma": 4, "sigma_x": 0.05},
        {"bounds": {"lifetime": (1, 1.9)}},
        {"fixed": {"floor": 10}},
        {"tied": {"amplitude": lambda floor: 5 * floor}},
        {"method": "gn"},
    ],
    ids=lambda options: " ".join(options),
)
def test_each_curve_is_fitted_as_it_is_alone(options, engine):
    options = {"p0": START} | options
    batch = curve_fit_batch(decay, T, Y, priors=PRIORS, engine=engine, **options)
    assert batch.success.all() and batch.engine == engine
    for k in range(0, 40, 7):
        own = fit(decay, T, Y[k], priors=PRIORS | {"lifetime": (MEANS[k], SDS[k])}, **options)
        assert (abs(batch.params[k] - values_of(own)) <= 0.01 * errors_of(own)).all()
        assert_allclose(batch.stderr[k], errors_of(own), rtol=0.01)
        assert 2 * batch.cost[k] == pytest.approx(own.chi_square, rel=2e-3)
        assert batch.dof[k] == own.dof


def test_they_run_in_the_lanes_and_threads_change_nothing():
    y, priors = np.tile(Y, (100, 1)), {"lifetime": (np.tile(MEANS, 100), 0.1)}
    one, two = (curve_fit_batch(decay, T, y, START, priors=priors, workers=k) for k in (1, 2))
    assert_array_equal(one.params, two.params)
    assert_array_equal(one.params[:40], one.params[-40:])
    assert one.nfev.mean() < 12


def test_a_bad_prior_costs_only_its_curve():
    sds = SDS.copy()
    sds[:3] = 0, np.nan, np.inf
    batch = curve_fit_batch(decay, T, Y, START, priors={"lifetime": (MEANS, sds)})
    assert not batch.success[:2].any() and batch.success[2:].all()
    assert_allclose(batch.params[2], curve_fit_batch(decay, T, Y, START).params[2], rtol=1e-3)


def test_with_gaps_and_fewer_points_than_parameters():
    y = np.where(np.arange(25) % 20 == 0, Y, np.nan)
    batch = curve_fit_batch(decay, T, y, START, 4, True, priors=PRIORS, nan_policy="omit")
    assert batch.success.all() and np.isfinite(batch.stderr).all()
    assert (batch.status != Status.TOO_FEW_POINTS).all()


def test_lazy_and_labelled_data_and_a_fitter():
    expected = curve_fit_batch(decay, T, Y, START, priors=PRIORS).params
    lazy = {"lifetime": (da.from_array(MEANS, 7), SDS), "floor": (9, 2)}
    found = curve_fit_batch(decay, T, da.from_array(Y, (16, 25)), START, priors=lazy).compute()
    assert_allclose(found.params, expected, rtol=1e-9)

    labelled = {"lifetime": (xr.DataArray(MEANS, dims="k"), xr.DataArray(SDS, dims="k"))}
    data, p0 = xr.DataArray(Y.T, {"t": T}, ("t", "k")), dict(zip(found.names, START, strict=True))
    table = curvefit_xarray(data, "t", decay, p0=p0, priors=PRIORS | labelled)
    assert_allclose(table.curvefit_coefficients, expected, rtol=1e-4)

    fitter = Fitter(decay, T, START, priors=PRIORS | {"lifetime": (MEANS[3], SDS[3])})
    assert_allclose([fitter(Y[3]).params, fitter(Y[3]).params], [expected[3]] * 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": PRIORS, "shared": ["lifetime"]}, "`shared`"),
        ({"priors": {"lifetime": (MEANS[:7], 1)}}, "`priors`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        curve_fit_batch(decay, T, Y, START, **options)


def test_labels_in_another_order_are_refused():
    means = pd.Series(MEANS)[::-1]
    with pytest.raises(ValueError, match="`priors` has the labels of the curves in another order"):
        curve_fit_batch(decay, T, pd.DataFrame(Y), START, priors={"lifetime": (means, 1)})


@pytest.mark.parametrize("is_known", [True, False])
def test_intervals_hold_the_truth(is_known):
    rng = np.random.default_rng(1)
    y, means = rng.normal(decay(T, *TRUTH), 1, (20_000, 25)), rng.normal(2, 0.08, 20_000)
    batch = curve_fit_batch(decay, T, y, START, 1, is_known, priors={"lifetime": (means, 0.08)})
    factor = 1.96 if is_known else 2.07
    assert_allclose(np.mean(abs(batch.params - TRUTH) < factor * batch.stderr, 0), 0.95, atol=0.015)
