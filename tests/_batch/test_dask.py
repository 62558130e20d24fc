import os
import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from checks import peak, peaks
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from quasifit import curve_fit_batch, curvefit_xarray, models
from quasifit._batch import lazy

FIELDS = ("params", "stderr", "covariance", "cost", "status", "nfev", "success")


def assert_identical(a, b):
    for name in FIELDS:
        assert_array_equal(getattr(a, name), getattr(b, name), err_msg=name, strict=True)


@pytest.fixture
def runs(monkeypatch):
    """(fits, threads) of every chunk that is fitted."""
    seen, run = [], lazy.run_linked

    def counted(job, threads, progress):
        seen.append((job.count, threads))
        return run(job, threads, progress)

    monkeypatch.setattr(lazy, "run_linked", counted)
    return seen


def test_each_chunk_is_fitted_once_on_one_thread_and_only_when_asked(runs):
    x, y, p0 = peaks(60)
    result = curve_fit_batch(peak, x, da.from_array(y, (20, 48)), p0)
    assert "Not computed" in repr(result)
    assert runs == []
    dask.compute(*(getattr(result, name) for name in FIELDS))
    assert runs == [(20, 1)] * 3
    result.stderr[:5].compute()
    assert len(runs) == 4
    kept = result.persist()
    kept.params.compute(), kept.covariance.compute()
    assert len(runs) == 7


def test_a_chunked_data_array_is_fitted_once_too(runs):
    x, y, _ = peaks(60)
    data = xr.DataArray(y, {"x": x}, ("well", "x")).chunk(well=20)
    curvefit_xarray(data, "x", models.gaussian).compute()
    assert runs == [(20, 1)] * 3


@pytest.mark.parametrize("axis", [0, 2])
def test_lazy_results_equal_eager_ones(axis):
    x, y, p0 = peaks(60)
    y[7, 3] = np.nan
    cube = np.moveaxis(y.reshape(6, 10, 48), -1, axis).astype(np.float32)
    own_x = np.moveaxis(x + np.zeros((6, 10, 1)), -1, axis)
    options = {"sigma": 1 + abs(cube), "axis": axis, "nan_policy": "omit", "bounds": (0, 999)}
    eager = curve_fit_batch(peak, own_x, cube, p0.reshape(6, 10, 4), **options)
    result = curve_fit_batch(
        peak, own_x, da.from_array(cube, 4), da.from_array(p0.reshape(6, 10, 4), 3), **options
    )
    assert_identical(result.compute(), eager)
    assert_identical(dask.compute(result)[0], eager)
    assert_identical(pickle.loads(pickle.dumps(result)).compute(), eager)
    assert result.plot_fit((1, 2)).axes[0].lines[0].get_ydata().size == 48


def test_faults_show_before_anything_is_computed(runs):
    x, y, p0 = peaks(8)
    y = da.from_array(y, (4, 48))
    with pytest.raises(ValueError, match="shape"):
        curve_fit_batch(peak, x[1:], y, p0)
    with pytest.warns(UserWarning, match="sort"):
        slow = curve_fit_batch(lambda x, *p: np.sort(peak(x, *p)), x, y, p0)
    assert runs == []
    assert slow.engine == slow.compute().engine == "python"


def die_once(block, marker, block_id=None):
    if block_id[0] == 5 and not os.path.exists(marker):
        open(marker, "w").close()
        os._exit(1)
    return block


@pytest.mark.long
@pytest.mark.parametrize("lose_a_worker", [False, True])
def test_on_a_local_cluster(lose_a_worker, tmp_path):
    x, y, p0 = peaks(2400)
    data, marker = da.from_array(y, (200, 48)), tmp_path / "died"
    if lose_a_worker:
        data = data.map_blocks(die_once, str(marker), meta=y)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, local_directory=tmp_path,
    )  # fmt: skip
    with cluster, Client(cluster):
        result = curve_fit_batch(lambda x, *p: peak(x, *p), x, data, p0).compute()
    assert marker.exists() == lose_a_worker
    assert result.engine == "native"
    assert_identical(result, curve_fit_batch(peak, x, y, p0))


def test_a_broadcast_argument_is_not_filled_out():
    x, y = np.linspace(0, 64, 200), da.zeros((50_000, 200), chunks=(5000, 200))
    for sigma in (np.ones((50_000, 1)), np.broadcast_to(np.ones((50_000, 1)), y.shape)):
        tracemalloc.start()
        curve_fit_batch(peak, x, y, sigma=sigma)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert used < y.nbytes / 10


def test_a_lazy_result_does_not_follow_the_callers_arrays():
    t, dose = np.linspace(0, 5, 30), np.array([[1.0], [2.0], [3.0]])
    y, sigma = da.from_array(2 * t + dose), np.ones(30)
    result = curve_fit_batch(lambda x, a, b: a * x[0] + b * x[1], (t, dose), y, sigma=sigma)
    t[:], dose[:], sigma[:] = 0, 0, 0
    np.testing.assert_allclose(result.compute().params, [[2, 1]] * 3)
