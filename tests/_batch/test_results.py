"""What a batch's result offers beyond its estimates: predictions, tables and its printed forms."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import peak, peaks
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import curve_fit_batch, fit

X, Y, P0 = peaks(12)


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize(
    "options",
    [{}, {"fixed": ["floor"]}, {"loss": "huber", "f_scale": 4}, {"sigma_x": 0.1}],
    ids=str,
)
def test_freedom_and_reduced_chi_square_are_those_of_single_fits(engine, options):
    y = Y.copy()
    y[1, :5], y[2] = np.nan, np.nan
    options = options | {"sigma": 3, "nan_policy": "omit", "engine": engine}
    batch = curve_fit_batch(peak, X, y, P0, **options)
    for k in (0, 1):
        one = fit(peak, X, y[k], P0[k], **options)
        assert batch.dof[k] == one.dof
        assert_allclose(batch.reduced_chi_square[k], one.reduced_chi_square, rtol=1e-6)
    assert batch.dof[2] == 0 and np.isnan(batch.reduced_chi_square[2])


@pytest.mark.parametrize("as_array", [np.asarray, lambda y: da.from_array(y, (2, 3, -1))])
@pytest.mark.parametrize("own_x", [False, True])
def test_predictions_are_the_model_at_each_fits_parameters(as_array, own_x):
    y = Y.reshape(3, 4, -1).copy()
    y[1, 1] = np.nan
    x = X + own_x * np.arange(12).reshape(3, 4, 1) / 10 if own_x else X
    batch = curve_fit_batch(peak, x, as_array(y), P0[0])
    columns = np.moveaxis(np.asarray(batch.params), -1, 0)[..., None]
    assert_allclose(batch.predict(), peak(x, *columns))
    assert_allclose(batch.predict(X[:5]), peak(X[:5], *columns))
    assert_allclose(batch.predict(30.0), peak(30, *columns)[..., 0])
    assert isinstance(batch.predict(), type(batch.params))


def test_a_model_that_does_not_broadcast_is_predicted_one_fit_at_a_time():
    def centred(x, height, centre, width, floor):
        values = peak(x, height, centre, width, 0)
        return values - values.mean() + floor

    batch = curve_fit_batch(centred, X, Y, P0)
    assert_allclose(batch.predict(), [centred(X, *p) for p in batch.params])
    with pytest.raises(ValueError, match="pickle"):
        pickle.loads(pickle.dumps(batch)).predict()


def test_tables_keep_row_labels():
    wells = pd.MultiIndex.from_product([["A", "B", "<i>"], range(4)], names=["row", "column"])
    batch = curve_fit_batch(peak, X, pd.DataFrame(Y, wells), P0[0])
    for result in (batch, pickle.loads(pickle.dumps(batch))):
        assert result.to_dataframe().index.equals(wells)
    by_columns = curve_fit_batch(peak, X, pd.DataFrame(Y.T, columns=[*"abcdefghijkl"]), axis=0)
    assert by_columns.to_dataframe().index[3] == "d"
    few = curve_fit_batch(peak, X, pd.DataFrame(Y, wells)[-3:], P0[0])
    assert "<i>, 3" in str(few) and "&lt;i&gt;, 3" in few._repr_html_()


def test_tables_keep_coordinates():
    coordinates = {"u": [5, 6, 7], "v": [*"abcd"], "depth": ("u", [0.1, 0.2, 0.3])}
    cube = xr.DataArray(Y.reshape(3, 4, -1), coordinates, ["u", "v", "x"])
    batch = curve_fit_batch(peak, X, cube, P0[0])
    row = batch.to_dataframe().loc[6, "c"]
    assert (row["centre"], row["depth"]) == (batch.params[1, 2, 1], 0.2)
    assert_array_equal(batch.to_dataframe().index.names, ["u", "v"])
