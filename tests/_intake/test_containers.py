"""Every container, through every entry point, gives the result of the plain arrays."""

import datetime
import io
import tracemalloc
from collections import OrderedDict, namedtuple

import astropy.units as u
import dask.array as da
import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from astropy.nddata import CCDData, InverseVariance, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.table import MaskedColumn, Table
from astropy.utils.masked import Masked
from checks import decay
from numpy.testing import assert_allclose, assert_array_equal
from uncertainties import ufloat, unumpy

from quasifit import Status, curve_fit, curve_fit_batch, curvefit_xarray, fit, models

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PINT = pint.UnitRegistry()
X = np.arange(300.0, 1300, 50)  # whose fourth power overflows 32 bits
GAP = np.arange(X.size) == 6
SIGMA = np.arange(X.size) % 3 + 2.0
Y = np.rint(np.array([[5e-9], [7e-9], [9e-9]]) * X**4 + 20 + SIGMA * np.sin(X))
START = [1e-8, 1]


def radiation(x, a, b):
    return a * x**4 + b


def hdf5(values, **options):
    return h5py.File(io.BytesIO(), "w").create_dataset("values", data=values, **options)


def table(make, values):
    return make({f"c{k}": column for k, column in enumerate(values.T)})


def by_rank(vector, matrix):
    return lambda values: vector(values) if values.ndim == 1 else table(matrix, values)


def lazily_indexed(values):
    """As xarray opens a file without Dask."""
    store = zarr.storage.MemoryStore()
    names = ("k", "i")[-values.ndim :]
    xr.DataArray(values, dims=names, name="v").to_zarr(store, consolidated=False)
    return xr.open_zarr(store, chunks=None, consolidated=False).v


WHOLE = {
    "list": np.ndarray.tolist,
    "int32": lambda v: v.astype(np.int32),
    "big-endian single": lambda v: v.astype(">f4"),
    "objects": lambda v: v.astype(object),
    "pandas": by_rank(pd.Series, pd.DataFrame),
    "pandas int32": lambda v: by_rank(pd.Series, pd.DataFrame)(v.astype(np.int32)),
    "pandas on arrow": lambda v: by_rank(pd.Series, pd.DataFrame)(v).astype("int32[pyarrow]"),
    "polars": by_rank(pl.Series, pl.DataFrame),
    "polars int32": lambda v: by_rank(pl.Series, pl.DataFrame)(v.astype(np.int32)),
    "arrow": lambda v: by_rank(pa.array, pa.table)(v.astype(np.int32)),
    "astropy table": by_rank(MaskedColumn, Table),
    "astropy quantity": lambda v: v * u.K,
    "pint": lambda v: PINT.Quantity(v, "K"),
    "xarray": lambda v: xr.DataArray(v.astype(np.int32)),
    "xarray in a file": lazily_indexed,
    "hdf5": lambda v: hdf5(v.astype(np.int32)),
    "zarr": lambda v: zarr.array(v.astype(np.int32), chunks=(2, 7)[-v.ndim :]),
    "dask": lambda v: da.from_array(v.astype(np.int32), 2),
}


def with_none(values, gap):
    return np.where(gap, None, values.astype(int).astype(object))


def masked(values, gap):
    return np.ma.array(values, mask=np.broadcast_to(gap, values.shape))


def listed(make):
    return lambda values: make(values.tolist())


GAPPED = {
    "masked": masked,
    "masked rows": lambda v, gap: list(masked(v, gap)),
    "none": lambda v, gap: with_none(v, gap).tolist(),
    "astropy masked": lambda v, gap: Masked(v, gap),
    "astropy masked rows": lambda v, gap: list(Masked(v, gap)),
    "astropy masked quantity": lambda v, gap: Masked(v * u.K, gap),
    "nddata": lambda v, gap: NDData(v, mask=np.broadcast_to(gap, v.shape)),
    "pint masked": lambda v, gap: PINT.Quantity(masked(v, gap), "K"),
    "dask masked": lambda v, gap: da.from_array(masked(v, gap), 4, asarray=False),
    "pandas Int32": lambda v, gap: by_rank(pd.Series, pd.DataFrame)(with_none(v, gap)).astype(
        "Int32"
    ),
    "pandas NA objects": lambda v, gap: by_rank(pd.Series, pd.DataFrame)(np.where(gap, pd.NA, v)),
    "polars null": lambda v, gap: by_rank(
        listed(pl.Series),
        lambda c: pl.DataFrame({k: pl.Series(list(x), dtype=pl.Int32) for k, x in c.items()}),
    )(with_none(v, gap)),
    "arrow null": lambda v, gap: by_rank(
        listed(pa.array),
        lambda c: pa.table({k: pa.array(list(x), pa.int32()) for k, x in c.items()}),
    )(with_none(v, gap)),
}


def by_curve_fit(x, y, sigma):
    popt, pcov = curve_fit(radiation, x, y, START, sigma, True)
    return popt, np.sqrt(pcov.diagonal())


def by_fit(x, y, sigma):
    result = fit(radiation, x, y, START, sigma, True)
    return list(result.params.values()), list(result.stderr.values())


def by_batch(x, y, sigma, p0=START):
    result = curve_fit_batch(radiation, x, y, p0, sigma, True, engine="native").compute()
    return result.params, result.stderr


def by_lazy_batch(x, y, sigma):
    return by_batch(x, y, sigma, da.from_array(np.tile(START, (3, 1)), (2, 2)))


def by_xarray(x, y, sigma):
    def labelled(values):
        return xr.DataArray(values, dims=("k", "i")[-np.ndim(values) :])

    options = {"sigma": labelled(sigma), "absolute_sigma": True}
    start = dict(zip("ab", START, strict=True))
    result = curvefit_xarray(labelled(y), labelled(x), radiation, "i", p0=start, kwargs=options)
    return result.curvefit_coefficients.values, result.curvefit_stderr.values


ENTRIES = [by_curve_fit, by_fit, by_batch, by_lazy_batch, by_xarray]
# A DataArray cannot hold these, or loses their gaps as it is made.
NOT_FOR_XARRAY = ("astropy masked", "nddata", "pandas NA", "pandas Int32", "rows", "table", "none")


@pytest.mark.parametrize("argument", ["x", "y", "sigma"])
@pytest.mark.parametrize(
    ("container", "entry"),
    [
        (container, entry)
        for container in (*WHOLE, *GAPPED)
        for entry in ENTRIES
        if entry is not by_xarray or not any(word in container for word in NOT_FOR_XARRAY)
    ],
)
def test_gives_the_result_of_the_plain_arrays(container, argument, entry):
    is_single = entry in (by_curve_fit, by_fit)
    plain = {"x": X, "y": Y[0] if is_single else Y, "sigma": SIGMA}
    if container in WHOLE:
        held, expected = WHOLE[container](plain[argument]), entry(**plain)
    else:
        held = GAPPED[container](np.where(GAP, 9999, plain[argument]), GAP)
        expected = entry(**{name: values[..., ~GAP] for name, values in plain.items()})
    assert_allclose(entry(**plain | {argument: held}), expected, rtol=1e-6)


@pytest.mark.parametrize("entry", [by_batch, by_lazy_batch], ids=["eager", "lazy"])
@pytest.mark.parametrize("argument", ["x", "sigma"])
@pytest.mark.parametrize("container", [*WHOLE, *GAPPED])
def test_so_does_one_with_a_row_for_each_fit(container, argument, entry):
    plain = {"x": X, "y": Y, "sigma": SIGMA}
    rows = np.tile(plain[argument], (3, 1))
    if container in WHOLE:
        held, expected = WHOLE[container](rows), entry(**plain)
    else:
        held = GAPPED[container](np.where(GAP, 9999, rows), GAP)
        expected = entry(**{name: values[..., ~GAP] for name, values in plain.items()})
    assert_allclose(entry(**plain | {argument: held}), expected, rtol=1e-6)


CARRIERS = {
    "uncertainties": lambda y, s: unumpy.uarray(y, s),
    "list of ufloats": lambda y, s: unumpy.uarray(y, s).tolist(),
    "pint of ufloats": lambda y, s: PINT.Quantity(unumpy.uarray(y, s), "V"),
    "deviation": lambda y, s: NDData(y, StdDevUncertainty(s)),
    "deviation in mV": lambda y, s: CCDData(y, StdDevUncertainty(1e3 * s, unit="mV"), unit="V"),
    "variance": lambda y, s: NDData(y, VarianceUncertainty(s**2), unit="V"),
    "inverse variance": lambda y, s: NDData(y, InverseVariance(s**-2)),
}


@pytest.mark.parametrize("entry", ENTRIES[:4], ids=lambda entry: entry.__name__)
@pytest.mark.parametrize("carrier", CARRIERS)
def test_values_that_carry_errors_weight_the_fit_unless_sigma_is_given(carrier, entry):
    y = Y[0] if entry in (by_curve_fit, by_fit) else Y
    held = CARRIERS[carrier](y, SIGMA + 0 * y)
    assert_allclose(entry(X, held, None), entry(X, y, SIGMA), rtol=1e-9)
    assert_allclose(entry(X, held, 3), entry(X, y, 3), rtol=1e-9)


def test_errors_of_x_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="errors that `xdata` carries"):
        found = by_fit(unumpy.uarray(X, 1), Y[0], SIGMA)
    assert_array_equal(found, by_fit(X, Y[0], SIGMA))
    with pytest.warns(UserWarning, match=r"errors that `ydata` carries.*index 1"):
        fit(radiation, [1, 2, 3], [ufloat(1, 1), 2, ufloat(3, 1)])


def each_fit(model, x, y, p0, **options):
    """The parameters by each entry point that takes any x."""
    yield curve_fit(model, x, y, p0, **options)[0]
    yield list(fit(model, x, y, p0, **options).params.values())
    yield curve_fit_batch(model, x, [y, y], p0, engine="python", **options).params[1]


GROUP, LEVEL = np.arange(X.size, dtype=np.int32) % 2, np.array([20.0, 50])
STRUCTURES = {
    "dict": dict,
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "record": lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)),
    "astropy": Table,
    "xarray": lambda columns: xr.Dataset({k: ("i", v) for k, v in columns.items()}),
}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_in_a_table_integers_become_floats_but_indices_stay(structure):
    def model(x, a, *levels):
        return a * np.asarray(x["T"] ** 4) + np.array(levels)[np.asarray(x["group"])]

    x = STRUCTURES[structure]({"T": X.astype(np.int32), "group": GROUP})
    for found in each_fit(model, x, 5e-9 * X**4 + LEVEL[GROUP], [1e-8, 1, 1]):
        assert_allclose(found, [5e-9, 20, 50], rtol=1e-6)
    assert np.asarray(x["T"]).dtype == np.int32


@pytest.mark.parametrize("make", [pd.Series, pd.Index, pl.Series, xr.DataArray])
def test_a_column_of_indices_works_with_gaps_and_at_new_points(make):
    def model(group, *levels):
        return np.array(levels)[np.asarray(group)]

    y = np.where(GAP, np.nan, LEVEL[GROUP])
    result = fit(model, make(GROUP), y, [1, 1], nan_policy="omit")
    assert_allclose(result.predict(make(np.array([1, 0]))), [50, 20])


def test_a_model_keeps_the_methods_of_its_series():
    x = pd.Series(X.astype(int), np.arange(X.size)[::-1])
    y = 3 * (X - X[-1]) / X.std(ddof=1) + 1
    for found in each_fit(lambda x, a, b: a * (x - x[0]) / x.std() + b, x, y, [0, 0]):
        assert_allclose(found, [3, 1], rtol=1e-7)


@pytest.mark.parametrize("make", [pd.DataFrame, dict])
def test_a_gap_in_a_table_counts_only_in_a_column_that_the_model_uses(make):
    gapped = pd.Series(with_none(X, GAP), dtype="Int32")
    x = make({"T": gapped, "unused": gapped[::-1].reset_index(drop=True)})
    y = np.where(GAP, 9999, Y[0])
    for found in each_fit(lambda x, *p: radiation(x["T"], *p), x, y, START):
        assert_allclose(found, curve_fit(radiation, X[~GAP], y[~GAP], START)[0], rtol=1e-6)


DAYS = np.array([0, 2, 5, "NaT", 9, 14], "m8[D]")
TIMES = {
    "durations": (DAYS, 1),
    "dates": (np.datetime64(0, "D") + DAYS, 1),
    "pandas durations": (pd.Series(DAYS.astype("m8[s]")), 86400),
    "pandas dates": (pd.Series(np.datetime64(0, "ms") + DAYS), 86400e3),
    "pandas index": (pd.DatetimeIndex(np.datetime64(0, "s") + DAYS), 86400),
    "zoned": (pd.DatetimeIndex(np.datetime64(0, "s") + DAYS, tz="UTC").tz_convert("+03:00"), 86400),
    "polars dates": (pl.Series(np.datetime64(0, "D") + DAYS), 1),
    "python dates": ((np.datetime64(0, "D") + DAYS).tolist(), 1),
    "python durations": (DAYS.tolist(), 86400e6),
    "timestamps": (list(pd.DatetimeIndex(np.datetime64(0, "s") + DAYS)), 86400),
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_count_their_own_ticks_from_1970_and_not_a_time_is_a_gap(kind):
    x, ticks = TIMES[kind]
    y = np.array([4.0, 5, 6.5, 99, 8.5, 11])
    for found in each_fit(lambda t, a, b: a * t + b, x, y, [1, 1]):
        assert_allclose(found, [0.5 / ticks, 4], rtol=1e-7)
    with pytest.raises(ValueError, match="`xdata` has missing values"):
        fit(lambda t, a, b: a * t + b, x, y, nan_policy="raise")


def test_a_model_written_for_dates_still_gets_them():
    when = pd.Series(pd.date_range("2022-05-01", periods=8, freq="7D"))
    for found in each_fit(
        lambda t, a, b: a * (t - t[0]).dt.days + b, when, 7.0 * np.arange(8) + 2, [3, 3]
    ):
        assert_allclose(found, [1, 2], rtol=1e-7)


def test_dates_in_starts_bounds_and_new_points_are_counted_as_the_data_are():
    days = np.arange("2020-01-01", "2020-03-01", dtype="M8[D]")
    centre = float(np.datetime64("2020-02-01").astype(float))
    y = models.gaussian(days.astype(float), 5, centre, 6, 0)
    start = [4, datetime.datetime(2020, 1, 30, 12), np.timedelta64(1, "W"), 0]
    result = fit(
        models.gaussian, days, y, start, bounds={"centre": (np.datetime64("2020-01"), None)}
    )
    assert result.params["centre"] == pytest.approx(centre, abs=1e-6)
    assert_allclose(result.predict(days.astype("M8[s]")), y, atol=1e-6)
    assert_allclose(result.predict(pd.Series(days)), y, atol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_complex_batch_agrees_with_single_fits(lazy):
    def impedance(w, resistance, time):
        return resistance / (1 + 1j * w * time)

    w = np.geomspace(0.1, 100, 20)
    y = np.ma.array(
        impedance(w, np.array([[5], [7], [9]]), 0.2) + 0.01 * np.exp(9j * w), mask=False
    )
    y[1, 3], y[2, 0] = np.ma.masked, complex(1, np.inf)
    data = da.from_array(y, (2, 20), asarray=False) if lazy else y
    batch = curve_fit_batch(impedance, w, data, [4, 0.1], 1 + w, engine="python").compute()
    popt, pcov = curve_fit(impedance, w, y[1], [4, 0.1], 1 + w)
    assert_allclose(batch.params[1], popt, rtol=1e-5)
    assert_allclose(batch.covariance[1], pcov, rtol=1e-4)
    assert batch.status[2] == Status.INVALID_DATA


def memory_map(values, folder):
    np.save(folder / "stack.npy", values)
    return np.load(folder / "stack.npy", "r")


STORES = {
    "memory map": memory_map,
    "hdf5": lambda v, folder: h5py.File(folder / "a.h5", "w").create_dataset("v", data=v),
    "zarr": lambda v, folder: zarr.array(v, chunks=(4, 8, 10, 200), store=str(folder / "a.zarr")),
}


@pytest.mark.long
@pytest.mark.parametrize("store", STORES)
def test_a_stored_stack_of_images_is_never_loaded_whole(store, tmp_path):
    xy = np.indices((8, 8))
    heights = np.linspace(50, 100, 200_000, dtype=np.float32).reshape(200, 1000)
    images = models.gaussian_2d(xy, 1, 3.2, 4.1, 1.5, 1.3, 0.1).astype(np.float32)
    stack = STORES[store](images[..., None, None] * heights, tmp_path)
    tracemalloc.start()
    start = [70, 3, 4, 1.5, 1.5, 7]
    batch = curve_fit_batch(models.gaussian_2d, xy, stack, start, axis=(0, 1), workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(batch.params[..., 0], heights, rtol=1e-5)
    assert peak - batch.covariance.nbytes - 2.4 * batch.params.nbytes < 20e6 < heights.nbytes * 64


@pytest.mark.parametrize("axis", [0, 1, 3])
def test_stored_arrays_in_any_layout_and_chunk(axis):
    t, rng = np.linspace(0, 8, 12), np.random.default_rng(0)
    y = np.moveaxis(rng.normal(decay(t, 5, 2, 1), 0.05, (7, 23, 19, 12)), -1, axis)
    sigma = np.moveaxis(rng.uniform(1, 2, (7, 1, 19, 12)), -1, axis)
    x = np.moveaxis(t + rng.uniform(0, 1, (1, 23, 1, 1)), -1, axis)
    stored = curve_fit_batch(decay, hdf5(x), hdf5(y), [4, 1, 0], hdf5(sigma), axis=axis)
    assert_array_equal(
        stored.params, curve_fit_batch(decay, x, y, [4, 1, 0], sigma, axis=axis).params
    )
    drawn = stored.plot_fit((6, -1, 3)).axes[0].lines[0].get_ydata()
    assert_array_equal(drawn, np.moveaxis(y, axis, -1)[6, -1, 3])


def test_data_arrays_go_by_their_dimensions_in_a_batch():
    t, rng = np.linspace(0, 8, 9), np.random.default_rng(0)
    y, sigma = rng.normal(decay(t, 5, 2, 1), 0.05, (9, 9, 9)), rng.uniform(1, 2, (9, 9))
    floor = np.linspace(0.9, 1.1, 9)
    expected = curve_fit_batch(decay, t, y, sigma=sigma[:, None], fixed={"floor": floor[:, None]})
    found = curve_fit_batch(
        decay,
        xr.DataArray(t, dims="t"),
        xr.DataArray(y, dims=("row", "column", "t")).transpose("t", ...),
        sigma=xr.DataArray(sigma.T, dims=("t", "row")),
        fixed={"floor": xr.DataArray(floor, dims="row")},
        axis="t",
    )
    assert_array_equal(found.params, expected.params)


LABELLED = {
    "series": pd.Series,
    "dict": dict,
    "data array": lambda d: xr.DataArray(list(d.values()), {"param": list(d)}, "param"),
    "record": lambda d: np.array(tuple(d.values()), [(name, float) for name in d]),
}


@pytest.mark.parametrize("labelled", LABELLED.values(), ids=LABELLED)
def test_labelled_starts_and_bounds_go_by_name(labelled):
    start, upper = labelled({"b": 5.0, "a": 1e-9}), labelled({"b": 10.0, "a": 1.0})
    expected = curve_fit(radiation, X, Y[0], [1e-9, 5], bounds=(0, [1, 10]))[0]
    for found in each_fit(radiation, X, Y[0], start, bounds=(0, upper)):
        assert_allclose(found, expected, rtol=1e-6)


def test_tables_of_starts_and_bounds():
    limits = pd.DataFrame({"min": {"b": 0, "a": 0}, "max": {"b": 10, "a": 1}})
    assert fit(radiation, X, Y[0], START, bounds=limits).at_bound == {"b": "upper"}
    first = curve_fit_batch(radiation, X, Y, START)
    for starts in (
        first.to_dataframe().iloc[:, ::-1],
        pl.DataFrame(first.to_dataframe())[["b", "a"]],
    ):
        assert_array_equal(
            curve_fit_batch(radiation, X, Y, starts, fixed=["a", "b"]).params, first.params
        )
    with pytest.raises(ValueError, match="'c'"):
        fit(radiation, X, Y[0], START, bounds=(0, pd.Series({"b": 10, "c": 1})))


T = np.linspace(0, 2, 24)
LABELS = np.arange(24) % 3
TYPE_DEPENDENT = {
    "nanoseconds": (pd.Series(17 * 10**17 + 100 * np.arange(24)), lambda x: x - x.iloc[0]),
    "single precision": ({"dose": np.float32(0.1 * (1 + LABELS))}, lambda x: x["dose"] <= 0.2),
    "labels": (pd.DataFrame({"g": LABELS}), lambda x: x.g.astype(str) == "1"),
    "strings": (pd.Series(LABELS.astype(str)), lambda x: x == "1"),
    "dtypes": (pd.DataFrame({"t": T, "g": LABELS}), lambda x: x.select_dtypes("float").sum(axis=1)),
    "one name twice": (
        pd.DataFrame(np.c_[LABELS, -LABELS], columns=["g", "g"]),
        lambda x: x.iloc[:, 0],
    ),
}


@pytest.mark.parametrize("case", TYPE_DEPENDENT)
def test_a_column_stays_as_it_is_if_doubles_would_change_the_model(case):
    x, term = TYPE_DEPENDENT[case]

    def model(x, a, b):
        return a * np.asarray(term(x)) + b

    for found in each_fit(model, x, model(x, 2, 3), [1, 1]):
        assert_allclose(found, [2, 3], rtol=1e-7)


@pytest.mark.parametrize("make", [pd.DataFrame, pa.table, OrderedDict, Table])
@pytest.mark.parametrize(("dtype", "power"), [("i4", 4), ("i8", 8)])
def test_overflow_is_mended_beside_several_columns_of_indices(make, dtype, power):
    def model(x, a, b):
        index, other = np.asarray(x["i"]), np.asarray(x["j"])
        return a * np.asarray(x["T"]) ** power / 1e3**power + b * LEVEL[index] * LEVEL[other]

    columns = {"i": GROUP, "T": X, "j": GROUP[::-1].copy()}
    for found in each_fit(
        model, make(columns | {"T": X.astype(dtype)}), model(columns, 2, 3), [1, 1]
    ):
        assert_allclose(found, [2, 3], rtol=1e-6)


def test_a_jacobian_gets_a_form_that_it_can_use():
    def jac(x, s, a, b):
        return np.c_[x.t, np.eye(2)[x.g]]

    x = pd.DataFrame({"t": T, "g": LABELS % 2})
    found = curve_fit(lambda x, s, a, b: s * x.t + np.where(x.g, b, a), x, T + x.g, jac=jac)[0]
    assert_allclose(found, [1, 0, 1], atol=1e-9)


def test_times_in_tables_tuples_and_polars():
    ticks = np.arange(20)
    days = np.datetime64("2024-01-01") + ticks
    y = 2.0 * (ticks - 5)
    start = {"fixed": {"origin": pd.Timestamp("2024-01-06")}}
    assert fit(
        lambda x, a, origin: a * (x[0] - origin) * x[1], (days, ticks * 0 + 1), y, **start
    ).params["a"] == pytest.approx(2)
    assert fit(lambda x, a, b: a * x["t"] + b, {"t": days}, y).params["a"] == pytest.approx(2)
    found = curve_fit(decay, pl.Series(ticks.astype("m8[ms]")), decay(ticks, 2, 5, 1), [1, 4, 0])[0]
    assert_allclose(found, [2, 5, 1])


@pytest.mark.parametrize("start", [pd.Series({"b": 1, "a": 1}), namedtuple("P", "amp b")(1, 1)])
def test_a_labelled_start_leaves_later_parameters_at_their_defaults(start):
    found = curve_fit(lambda x, a, b, c=0: a * x + b + c * x * x, T, T**2, start)[0]
    assert_allclose(found, np.polyfit(T, T**2, 1))


def test_the_table_of_an_image_starts_the_next_batch():
    y = Y[[[0, 1, 2], [2, 0, 1]]]
    first = curve_fit_batch(radiation, X, y, START)
    again = curve_fit_batch(radiation, X, y, first.to_dataframe(), fixed=["a", "b"])
    assert_array_equal(again.params, first.params)


def test_coordinates_in_another_order_are_refused():
    y = xr.DataArray(Y, {"k": [1, 2, 3]}, ("k", "i"))
    for options in ({"sigma": y[::-1]}, {"fixed": {"b": y.k[::-1]}}):
        with pytest.raises(ValueError, match="another order"):
            curve_fit_batch(radiation, X, y, START, **options)


def test_a_list_of_stored_arrays_is_read_in_pieces():
    class Stored:
        shape, dtype, largest = (3000, X.size), np.dtype(float), 0

        def __getitem__(self, block):
            values = np.tile(Y, (1000, 1))[block]
            self.largest = max(self.largest, len(values))
            return values

    stored = [Stored(), Stored()]
    assert curve_fit_batch(radiation, X, stored, START).success.all()
    assert 0 < stored[0].largest < 3000


@pytest.mark.parametrize("name", ["StringDType", "bfloat16"])
def test_data_in_the_newer_dtypes_that_scipy_takes(name):
    if name == "StringDType" and not hasattr(np.dtypes, name):
        pytest.skip("NumPy 1 lacks it")
    dtype = ml_dtypes.bfloat16 if name == "bfloat16" else np.dtypes.StringDType()
    x = np.arange(8.0)
    x, y, p0, sigma = (np.asarray(own).astype(dtype) for own in (x, 2 * x + 3, [2.0, 1], 1 + x))
    assert_allclose(curve_fit(lambda x, a, b: a * x + b, x, y, p0, sigma)[0], [2, 3])
    batch = curve_fit_batch(lambda x, a, b: a * x + b, x, np.array([y, y]), p0, sigma)
    assert_allclose(batch.params, [[2, 3]] * 2)
