import numpy as np
import pytest
import xarray as xr
from checks import decay, peak
from numpy.testing import assert_allclose

from quasifit import Status, curvefit_xarray, models

START = {"amplitude": 4, "lifetime": 1.2}


@pytest.fixture
def cube():
    rng, t = np.random.default_rng(0), np.linspace(0, 8, 30)
    values = decay(t[:, None], rng.uniform(3, 6, (3, 1, 4)), rng.uniform(1, 2, (3, 1, 4)), 0.5)
    values += rng.normal(0, 0.05, values.shape)
    values[0, 4, 1] = values[2, :, 3] = np.nan
    coords = {"t": t, "row": [10, 20, 30], "label": ("column", list("abcd")), "run": 7}
    return xr.DataArray(values, coords, ("row", "t", "column"), "signal", {"unit": "V"})


def assert_matches_xarray(data, *args, search=None, **kwargs):
    ours = curvefit_xarray(data, *args, search=search, **kwargs)
    theirs = data.curvefit(*args, **kwargs)
    xr.testing.assert_allclose(ours[list(theirs)], theirs, rtol=1e-3, atol=1e-7)
    assert ours.attrs == theirs.attrs
    return ours


def test_matches_xarray_and_adds_errors_and_status(cube):
    result = assert_matches_xarray(cube, "t", decay, p0=START)
    assert_allclose(result.curvefit_stderr**2, np.diagonal(result.curvefit_covariance, 0, 2, 3))
    assert result.curvefit_status[2, 3] == Status.TOO_FEW_POINTS
    assert (result.curvefit_status > 0).sum() == 11


def test_starts_and_bounds_as_data_arrays(cube):
    assert_matches_xarray(
        cube, cube.t, decay, p0={"amplitude": cube.row / 5}, search=False,
        bounds={"floor": (xr.DataArray([0, 0, 0.55, 2], dims="column"), 3)},
    )  # fmt: skip


def test_datasets_variable_arguments_and_keywords(cube):
    whole = cube.isel(column=[0, 2])
    assert_matches_xarray(
        xr.Dataset({"a": whole, "b": 2 * whole.isel(row=0, drop=True)}, attrs={"site": 3}), "t",
        lambda t, *p: decay(t, *p), param_names=["a", "tau", "c"], skipna=False,
        kwargs={"sigma": np.linspace(1, 2, 30), "maxfev": 500},
    )  # fmt: skip


def test_several_coordinates_and_reduced_dimensions(cube):
    def tilted(x, amplitude, lifetime, slope):
        return decay(x[0], amplitude, lifetime, slope * x[1])

    assert_matches_xarray(cube, ["t", "row"], tilted)
    assert_matches_xarray(cube, "t", decay, reduce_dims="column")


def test_a_coordinate_that_differs_from_fit_to_fit(cube):
    cube = cube.assign_coords(clock=cube.t * cube.row / 20)
    assert_matches_xarray(cube, "clock", decay, reduce_dims="t", p0=START)


def test_a_built_in_model_needs_no_start(cube):
    guessed = curvefit_xarray(1e6 * cube, "t", models.exponential_decay).curvefit_coefficients
    expected = cube.curvefit("t", decay, p0=START).curvefit_coefficients
    assert_allclose(guessed, expected * [1e6, 1, 1e6], rtol=1e-4)


@pytest.mark.parametrize("chunks", [None, {"row": 1}])
def test_failures_raise_or_are_ignored(cube, chunks):
    cube = cube.chunk(chunks) if chunks else cube
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curvefit_xarray(cube, "t", decay, kwargs={"maxfev": 1}).compute()
    ignored = curvefit_xarray(cube, "t", decay, errors="ignore", kwargs={"maxfev": 1})
    assert ignored.curvefit_coefficients.isnull().all()


def test_chunked_data_stay_lazy(cube):
    lazy = curvefit_xarray(
        cube.chunk({"row": 2, "t": 7}), "t", decay, p0={"amplitude": cube.row / 5}
    )
    assert all(variable.chunks for variable in lazy.values())
    xr.testing.assert_identical(
        lazy.compute(), curvefit_xarray(cube, "t", decay, p0={"amplitude": cube.row / 5})
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"coords": "run"}, "nothing to fit along"),
        ({"p0": {"floor": xr.DataArray(np.ones(30), dims="t")}}, "unexpected dimensions"),
        ({"errors": "warn"}, "errors"),
        ({"skipna": False}, "nan"),
    ],
)
def test_bad_input_is_named(cube, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        curvefit_xarray(cube, **{"coords": "t", "func": decay, **arguments})


def test_fixed_values_follow_their_dimensions(cube):
    square = cube.isel(column=slice(3))
    floor = xr.DataArray([0.4, 0.5, 0.6], dims="row")
    options = {"fixed": {"floor": floor}, "x_scale": "jac"}
    result = curvefit_xarray(square, "t", decay, bounds={"lifetime": (0, None)}, kwargs=options)
    assert (result.curvefit_coefficients.sel(param="floor") == floor).all()


def test_a_coordinate_of_each_curve_is_never_taken_for_several_predictors():
    def decays(t, a, b):
        return (np.array([[a], [b]]) * np.exp(-np.array([[1.0], [0.2]]) * t)).sum(axis=0)

    t = np.linspace(0, 5, 40) * np.array([[1], [2]])
    data = xr.DataArray([decays(row, 3, 1) for row in t])
    fitted = curvefit_xarray(data, xr.DataArray(t), decays, "dim_1", kwargs={"engine": "python"})
    assert_allclose(fitted.curvefit_coefficients, [[3, 1], [3, 1]])


def test_a_covariance_is_refused_also_for_as_many_curves_as_points():
    t = np.linspace(0, 8, 12)
    data = xr.DataArray(np.tile(decay(t, 5, 2, 1), (12, 1)), {"t": t}, ("k", "t"))
    with pytest.raises(ValueError, match="covariance"):
        curvefit_xarray(data, "t", decay, kwargs={"sigma": 0.8 ** abs(t - t[:, None])})
    errors = 1 + t + 0 * t[:, None]
    assert (curvefit_xarray(data, "t", decay, kwargs={"sigma": errors}).curvefit_status > 0).all()


def test_scipys_defaults_attributes_and_dimensions_that_a_variable_lacks(cube):
    whole = cube.isel(column=[0, 2])
    data = xr.Dataset({"all": whole, "mean": whole.mean("row")})
    options = {"p0": {"amplitude": cube.row / 5}, "kwargs": {"method": None, "maxfev": 0}}
    ours, theirs = (
        assert_matches_xarray(data, "t", decay, **options),
        data.curvefit("t", decay, **options),
    )
    assert all(ours[name].attrs == theirs[name].attrs for name in theirs)


def test_not_a_time_is_skipped_and_a_numpy_default_is_the_start():
    def wave(t, frequency=np.int64(5)):  # noqa: B008
        return np.sin(frequency * 1e-9 * t)

    t = np.linspace(0, 1e10, 200).astype("m8[ns]")
    y = wave(t.astype(float), 5.05)
    t[3] = np.timedelta64("NaT", "ns")
    fitted = curvefit_xarray(xr.DataArray(y, {"t": ("i", t)}, "i"), "t", wave, "i")
    assert_allclose(fitted.curvefit_coefficients, [5.05])


@pytest.mark.parametrize("chunks", [None, 2])
def test_a_partial_start_picks_its_peak_as_in_xarray(chunks):
    x = np.linspace(0, 100, 300)
    y = np.random.default_rng(0).normal(peak(x, 9, 25, 3, 0) + peak(x, 4, 70, 3, 1), 0.1, (3, 300))
    data = xr.DataArray(y, {"x": x}, ("k", "x"))

    def centres(p0, **options):
        own = data.chunk({"k": chunks}) if chunks else data
        return curvefit_xarray(own, "x", peak, p0=p0, **options).curvefit_coefficients[:, 1]

    expected = data.curvefit("x", peak, p0={"centre": 69}).curvefit_coefficients[:, 1]
    assert_allclose(centres({"centre": 69}), expected, rtol=1e-5)
    narrow = data.copy(data=y - peak(x, 4, 70, 3, 1) + peak(x, 5, 69, 0.7, 0))

    def line(x, height, centre, width):
        return peak(x, height, centre, width, 0)

    ours, theirs = (
        fit(narrow, "x", line, p0={"centre": 69})
        for fit in (curvefit_xarray, xr.DataArray.curvefit)
    )
    assert_allclose(abs(ours.curvefit_coefficients), abs(theirs.curvefit_coefficients), rtol=1e-3)
    for p0, search in (
        ({"centre": 69}, True),
        ({"width": 2}, None),
        ({"centre": 1e4, "width": 1}, None),
    ):
        assert_allclose(centres(p0, search=search), 25, atol=0.1)
