"""Choosing the curves of a batch, seeing where fits stopped, and summaries of much background."""

import pickle

import dask.array as da
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import decay
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import Status, curve_fit_batch, curvefit_xarray

FIELDS = ("params", "stderr", "covariance", "cost", "status", "nfev", "last_params")
T, P0 = np.linspace(0, 10, 50), [50, 2, 0]
ROW, COLUMN = np.indices((30, 40))
CELL = np.hypot(ROW - 15, COLUMN - 20) < 6
LIFETIME = 1 + ROW / 15


Y = np.random.default_rng(0).normal(decay(T, 100.0 * CELL[..., None], LIFETIME[..., None], 0), 2)
WHOLE = curve_fit_batch(decay, T, Y, P0)


def assert_only(result, chosen):
    for name in FIELDS:
        assert_array_equal(getattr(result, name)[chosen], getattr(WHOLE, name)[chosen], name)
    assert (result.status[~chosen] == Status.SKIPPED).all()
    assert not result.nfev[~chosen].any()
    for name in ("params", "stderr", "covariance", "cost", "last_params"):
        assert np.isnan(getattr(result, name)[~chosen]).all()


@pytest.mark.parametrize(
    "where",
    [CELL, CELL.tolist(), CELL[15], CELL[:, 20:21], True, False, pd.DataFrame(CELL)],
    ids=["array", "lists", "row", "column", "all", "none", "table"],
)
def test_only_the_chosen_curves_are_fitted(where):
    result = curve_fit_batch(decay, T, Y, P0, where=where)
    assert_only(result, np.broadcast_to(where, CELL.shape))
    assert "SKIPPED" in str(result) or where is True


def test_a_gap_in_the_choice_is_a_no():
    where = np.ma.array(np.ones_like(CELL), mask=~CELL)
    assert_only(curve_fit_batch(decay, T, Y, P0, where=where), CELL)


def test_skipped_curves_are_not_looked_at():
    y, p0 = np.where(CELL[..., None], Y, np.nan), np.where(CELL[..., None], P0, np.nan)
    assert_only(curve_fit_batch(decay, T, y, p0, nan_policy="raise", where=CELL), CELL)
    calls = []

    def counted(t, amplitude, lifetime, floor):
        calls.append(1)
        return decay(t, amplitude, lifetime, floor)

    curve_fit_batch(counted, T, Y, P0, engine="python", where=(ROW == 15) & (COLUMN == 20))
    assert len(calls) < 100


def test_a_choice_among_curves_in_a_file(tmp_path):
    with h5py.File(tmp_path / "stack.h5", "w") as file:
        stored = file.create_dataset("y", data=np.moveaxis(Y, -1, 0))
        assert_only(curve_fit_batch(decay, T, stored, P0, axis=0, where=CELL), CELL)


@pytest.mark.parametrize("lazy", ["y", "where", "both"])
def test_a_lazy_choice(lazy):
    y = Y if lazy == "where" else da.from_array(Y, (8, 25, 50))
    where = CELL if lazy == "y" else da.from_array(CELL, 11)
    assert_only(curve_fit_batch(decay, T, y, P0, where=where).compute(), CELL)


@pytest.mark.parametrize("chunks", [None, {"row": 7}])
def test_a_choice_by_name_in_xarray(chunks):
    cube = xr.DataArray(Y, {"t": T}, ("row", "column", "t"))
    cube = cube.chunk(chunks) if chunks else cube
    where = xr.DataArray(CELL.T, dims=("column", "row"))
    p0 = dict(zip(("amplitude", "lifetime", "floor"), P0, strict=True))
    for options in ({"where": where}, {"kwargs": {"where": where}}):
        found = curvefit_xarray(cube, "t", decay, p0=p0, **options).compute()
        assert_array_equal(found.curvefit_status == Status.SKIPPED, ~CELL)
        assert_array_equal(found.curvefit_coefficients.values[CELL], WHOLE.params[CELL])
    found = curvefit_xarray(cube, "t", decay, p0=p0, errors="ignore")
    assert_array_equal(found.curvefit_last_params, WHOLE.last_params)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (CELL.T, r"shape of the fits, \(30, 40\), not \(40, 30\)"),
        (Y > 0, "shape of the fits"),
        (np.flatnonzero(CELL), "must be booleans"),
        ("all", "must be"),
    ],
    ids=["transposed", "points", "positions", "text"],
)
def test_a_wrong_choice_is_refused(where, message):
    with pytest.raises(ValueError, match=f"`where`.*{message}"):
        curve_fit_batch(decay, T, Y, P0, where=where)


@pytest.mark.parametrize("engine", ["native", "python"])
def test_last_params_say_where_a_failed_fit_stopped(engine):
    y = np.array([Y[15, 20], 30 - 2 * T + 0.01 * np.sin(9 * T), Y[0, 0] * np.nan])
    result = curve_fit_batch(decay, T, y, P0, engine=engine, max_nfev=12)
    assert_array_equal(result.status[1:], [Status.MAX_NFEV, Status.INVALID_DATA])
    assert_array_equal(result.last_params[0], result.params[0])
    assert np.isnan(result.params[1:]).all()
    assert np.isnan(result.last_params[2]).all()
    assert_allclose(decay(T, *result.last_params[1]), y[1], atol=2)
    assert_array_equal(pickle.loads(pickle.dumps(result)).last_params, result.last_params)


def maps_of(result):
    figure = result.plot()
    plt.close(figure)
    return [ax.images[0] for ax in figure.axes if ax.images]


def test_background_sets_no_colour_range_and_is_faded():
    lifetimes = maps_of(WHOLE)[1]
    assert_allclose(lifetimes.get_clim(), [LIFETIME[CELL].min(), LIFETIME[CELL].max()], atol=0.2)
    assert (lifetimes.get_alpha()[CELL] == 1).all()
    assert (lifetimes.get_alpha()[WHOLE.success & ~CELL] < 0.5).all()


def test_background_sets_no_range_in_the_summary():
    row = next(line for line in str(WHOLE).splitlines() if "lifetime" in line).split()
    assert 1.6 < float(row[1]) < float(row[3]) < 2.4
    assert "well determined" in str(WHOLE)


def test_a_parameter_that_passes_through_0_is_not_faded():
    clean = decay(T, 100, 2, (COLUMN[..., None] - 20.0) * 2)
    result = curve_fit_batch(decay, T, np.random.default_rng(0).normal(clean, 2), P0)
    assert all(image.get_alpha() is None for image in maps_of(result))


@pytest.mark.parametrize("kind", ["map", "histogram"])
@pytest.mark.parametrize("where", [CELL, False], ids=["some", "none"])
def test_skipped_fits_are_not_called_failures(kind, where):
    figure = curve_fit_batch(decay, T, Y, P0, where=where).plot(kind)
    plt.close(figure)
    assert "skipped" in figure.get_suptitle()
    assert "failed" not in figure.get_suptitle()


def test_a_few_bright_pixels_among_thousands_set_the_range():
    y = np.random.default_rng(0).normal(0, 2, (60, 60, 50))
    y[:3, :4] += decay(T, 100, 2, 0)
    assert_allclose(maps_of(curve_fit_batch(decay, T, y, P0))[1].get_clim(), 2, atol=0.3)


def test_lines_through_the_origin_are_not_faded():
    clean = (ROW[..., None] - 15) / 300 * T + (COLUMN[..., None] - 20) / 80
    result = curve_fit_batch(lambda t, a, b: a * t + b, T, np.random.default_rng(0).normal(clean))
    alpha = maps_of(result)[0].get_alpha()
    assert alpha is None or np.mean(alpha < 1) < 0.01


def test_a_series_in_another_order_is_refused():
    curves, where = (
        pd.DataFrame(Y[15, 19:22], list("abc")),
        pd.Series([True, False, False], list("cba")),
    )
    with pytest.raises(ValueError, match=r"`where`.*another order"):
        curve_fit_batch(decay, T, curves, P0, where=where)
    result = curve_fit_batch(decay, T, curves, P0, where=where.sort_index())
    assert_array_equal(result.success, [False, False, True])
