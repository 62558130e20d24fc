"""Batches whose model gives several values at each x."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import odeint

from quasifit import curve_fit_batch, fit

TRUTH, START = [0.8, 0.3], [1, 0.2]
TIMES = np.linspace(0, 10, 20) * np.linspace(0.7, 1.2, 6)[:, None]


def in_columns(t, a, b):
    return odeint(lambda y, t: [-a * y[0], a * y[0] - b * y[1]], [1, 0], t)


def in_rows(t, a, b):
    return np.array([np.exp(-a * t), np.sin(b * (t - t[0])), a * t / t.max()])


def joined(t, a, b):
    return np.concatenate(in_rows(t, a, b))


def measured(model, times):
    shape = {joined: in_rows}.get(model, model)
    return np.random.default_rng(0).normal([shape(t, *TRUTH) for t in times], 0.01)


def assert_each_is_its_own_fit(batch, model, times, y):
    for k, (t, own) in enumerate(zip(times, y, strict=True)):
        real = np.isfinite(t)
        own = own[real] if model is in_columns else own[:, real]
        alone = fit(model, t[real], own.ravel() if model is joined else own, START)
        assert_allclose(batch.params[k], list(alone.params.values()), rtol=1e-4)
        assert_allclose(batch.covariance[k], alone.covariance, rtol=1e-3)


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize("model", [in_columns, in_rows, joined])
@pytest.mark.parametrize("kind", ["shared", "own", "padded"])
def test_each_curve_is_fitted_as_it_would_be_alone(model, kind, engine):
    times = np.tile(TIMES[0], (6, 1)) if kind == "shared" else TIMES.copy()
    y = measured(model, times)
    if kind == "padded":
        times[::2, 15:] = np.nan
        y = np.array([
            own if k % 2 or model is in_columns
            else np.pad(measured(model, [times[k, :15]])[0], [(0, 0), (0, 5)])
            for k, own in enumerate(y)
        ])  # fmt: skip
    x = times[0] if kind == "shared" else times
    batch = curve_fit_batch(model, x, y, START, axis=(1, 2), nan_policy="omit", engine=engine)
    assert_each_is_its_own_fit(batch, model, times, y)
    assert batch.names == ("a", "b")
    axes = Figure().subplots()
    batch.plot_fit(2, axes)
    line = next(line for line in axes.lines if line.get_label() == "fit")
    expected = model(times[2][np.isfinite(times[2])], *batch.params[2])
    assert_allclose(line.get_ydata(), expected.ravel())


def test_with_no_start_on_dask_and_with_a_shared_value():
    y = measured(in_columns, TIMES)
    lazy = curve_fit_batch(in_columns, TIMES, da.from_array(y, (2, -1, -1)), axis=(1, 2))
    assert_each_is_its_own_fit(lazy.compute(), in_columns, TIMES, y)
    linked = curve_fit_batch(in_columns, TIMES, y, START, axis=(1, 2), shared="a", engine="native")
    assert (abs(linked.params - TRUTH) < 4 * linked.stderr).all()


def test_what_does_not_match_is_refused():
    y = measured(in_rows, TIMES)
    with pytest.raises(ValueError, match=r"must end with \(3, 20\).* returns shape \(20, 3\)"):
        curve_fit_batch(lambda t, a, b: in_rows(t, a, b).T, TIMES[0], y, START, axis=(1, 2))
    with pytest.raises(ValueError, match=r"`xdata`.* returns shape \(20,\)"):
        curve_fit_batch(lambda t, a, b: a * t + b, TIMES, y, START, axis=(1, 2))
    with pytest.raises(ValueError, match="several values at each x"):
        curve_fit_batch(in_rows, TIMES, y, START, 0.1, axis=(1, 2), sigma_x=0.1)


@pytest.mark.parametrize("has_own_times", [False, True])
def test_times_with_the_names_of_their_dimensions(has_own_times):
    times = TIMES if has_own_times else np.tile(TIMES[0], (6, 1))
    y = measured(in_columns, times)
    x = xr.DataArray(times.T, dims=["t", "patient"])
    stack = xr.DataArray(y, dims=["patient", "t", "state"])
    batch = curve_fit_batch(
        in_columns,
        x if has_own_times else x[:, 0],
        stack,
        START,
        axis=("t", "state"),
        engine="native",
    )
    assert_each_is_its_own_fit(batch, in_columns, times, y)


def test_as_many_curves_as_values_at_each_x():
    y = measured(in_rows, TIMES[:3])
    batch = curve_fit_batch(in_rows, TIMES[:3], y, START, axis=(1, 2), engine="native")
    assert_each_is_its_own_fit(batch, in_rows, TIMES[:3], y)
