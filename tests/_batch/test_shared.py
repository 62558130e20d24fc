"""Shared parameters, against the same problem written out in full for SciPy."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.optimize
import xarray as xr
from checks import robust_covariance
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import Status, curve_fit_batch, curvefit_xarray, models

T = np.linspace(0, 12, 64)
START = [40, 0.7, 25, 2.2, 1]
LIFETIMES = ["tau1", "tau2"]
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
each_engine = pytest.mark.parametrize("engine", ["native", "python"])


def decays(t, a1, tau1, a2, tau2, floor):
    return a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2) + floor


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def means(count, tau2=3.0, seed=0):
    own = np.random.default_rng(seed).uniform([20, 10, 0.5], [80, 40, 2], (count, 3))
    a1, a2, floor = own.T[:, :, None]
    return decays(T, a1, 0.5, a2, tau2, floor)


def image(count, tau2=3.0, seed=0):
    return np.random.default_rng(seed + 1).normal(means(count, tau2, seed), 1.0)


def in_full(residuals, start, shared, count, bounds=(-np.inf, np.inf), absolute=False, **options):
    """(params, covariances), for residuals of a matrix with a row of parameters for each curve."""
    n = len(start)
    places = np.arange(count * n).reshape(count, n)
    places[:, shared] = shared
    used, places = np.unique(places, return_inverse=True)
    places = places.reshape(count, n)
    start, *bounds = (np.tile(np.broadcast_to(a, n), count)[used] for a in (start, *bounds))

    def of_all(z):
        return residuals(z[places].T[:, :, None])

    found = scipy.optimize.least_squares(of_all, start, "3-point", bounds, **TIGHT, **options)
    variance = 1 if absolute else 2 * found.cost / (found.fun.size - len(start))
    covariance = np.linalg.inv(found.jac.T @ found.jac) * variance
    if "loss" in options:
        covariance = robust_covariance(of_all, found.x, **options)
    return found.x[places], covariance[places[:, :, None], places[:, None, :]]


def assert_agrees(result, params, covariance, tolerance=3e-3):
    """In units of the errors."""
    errors = np.sqrt(np.diagonal(covariance, 0, 1, 2))
    assert result.success.all()
    assert_allclose((result.params - params) / errors, 0, atol=tolerance)
    scale = errors[:, :, None] * errors[:, None, :]
    assert_allclose(result.covariance / scale, covariance / scale, atol=tolerance)


@each_engine
@pytest.mark.parametrize("shared", [[1, 3], [4], [0, 1, 3], [0, 1, 2, 3, 4]])
def test_values_and_the_whole_covariance(engine, shared):
    y = image(6)
    result = curve_fit_batch(decays, T, y, START, shared=shared, engine=engine)
    expected = in_full(lambda p: (decays(T, *p) - y).ravel(), START, shared, 6)
    assert_agrees(result, *expected, tolerance=0.02 if len(shared) == 5 else 3e-3)
    assert (result.params[:, shared] == result.params[0, shared]).all()
    misfit = decays(T, *result.params.T[:, :, None]) - y
    assert_allclose(result.cost, (misfit**2).sum(axis=1) / 2, rtol=1e-6)


@each_engine
@pytest.mark.parametrize("absolute", [False, True])
def test_sigma_and_gaps(engine, absolute):
    rng = np.random.default_rng(0)
    sigma, known = rng.uniform(0.5, 2, (6, 64)), rng.random((6, 64)) > 0.2
    y = rng.normal(means(6), sigma)
    result = curve_fit_batch(
        decays,
        T,
        np.ma.array(y, mask=~known),
        START,
        sigma,
        absolute,
        shared=LIFETIMES,
        engine=engine,
    )
    assert_agrees(
        result,
        *in_full(
            lambda p: ((decays(T, *p) - y) / sigma)[known], START, [1, 3], 6, absolute=absolute
        ),
    )


@each_engine
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_robust_losses(engine, loss):
    y = image(5)
    y[:, 11::17] += 15
    options = {"loss": loss, "f_scale": 2.0}
    result = curve_fit_batch(decays, T, y, START, shared=LIFETIMES, engine=engine, **options)
    assert_agrees(
        result,
        *in_full(lambda p: (decays(T, *p) - y).ravel(), START, [1, 3], 5, **options),
        tolerance=0.01,
    )


@each_engine
def test_counts(engine):
    y = np.random.default_rng(0).poisson(means(5) + 3)

    def deviance(p):
        mu = decays(T, *p)
        squares = 2 * (mu - y + scipy.special.xlogy(y, y / mu))
        return (np.sign(mu - y) * np.sqrt(abs(squares))).ravel()

    result = curve_fit_batch(
        decays, T, y, START, shared=LIFETIMES, estimator="poisson", engine=engine
    )
    params, covariance = in_full(deviance, START, [1, 3], 5, (0, np.inf), True)
    assert_allclose((result.params - params) / result.stderr, 0, atol=3e-3)
    assert_allclose(result.stderr, np.sqrt(np.diagonal(covariance, 0, 1, 2)), rtol=0.1)


@each_engine
@pytest.mark.parametrize("lower", [[0, 0, 0, 0, 1.3], [0, 0.6, 0, 0, 0]])
def test_bounds_that_hold(engine, lower):
    y, start = image(6), [40, 0.7, 25, 2.2, 2]

    def guarded(t, *p):
        assert all(value >= least for value, least in zip(p, lower, strict=True))
        return decays(t, *p)

    result = curve_fit_batch(
        guarded, T, y, start, bounds=(lower, np.inf), shared=[1, 3], engine=engine
    )
    expected = in_full(lambda p: (decays(T, *p) - y).ravel(), start, [1, 3], 6, (lower, np.inf))
    assert_agrees(result, *expected)
    assert np.isclose(result.params, lower, 1e-12).any()


@each_engine
def test_fixed_and_tied(engine):
    y = image(6)
    result = curve_fit_batch(
        decays, T, y, START, fixed={"floor": 1.2}, shared=["tau1", "floor"],
        tied={"tau2": lambda tau1: 6 * tau1}, engine=engine,
    )  # fmt: skip
    params, covariance = in_full(
        lambda p: (decays(T, *p, 6 * p[1], 1.2) - y).ravel(), START[:3], [1], 6
    )
    errors = np.sqrt(np.diagonal(covariance, 0, 1, 2))
    assert_allclose(result.params, np.c_[params, 6 * params[:, 1], [1.2] * 6], rtol=1e-4)
    assert_allclose(result.stderr, np.c_[errors, 6 * errors[:, 1], [0] * 6], rtol=1e-3)


@each_engine
def test_errors_in_x(engine):
    rng, exact = np.random.default_rng(0), np.linspace(1, 20, 12)
    x = rng.normal(exact, 0.2, (3, 12))
    y = rng.normal(models.michaelis_menten(exact, np.array([[5], [9], [14]]), 3), 0.1)

    def residuals(p):
        true = p[2:, :, 0].T
        return np.r_[(models.michaelis_menten(true, *p[:2]) - y) / 0.1, (true - x) / 0.2].ravel()

    params, covariance = in_full(residuals, np.r_[8, 2, exact], [1], 3)
    for p0 in ([8, 2], None):
        result = curve_fit_batch(
            models.michaelis_menten, x, y, p0, 0.1, sigma_x=0.2, shared="km", engine=engine
        )
        assert_agrees(result, params[:, :2], covariance[:, :2, :2])


def test_complex_data():
    def impedance(w, r0, r, tau):
        return r0 + r / (1 + 1j * w * tau)

    w, rng = np.geomspace(0.01, 100, 30), np.random.default_rng(0)
    y = impedance(w, 1, np.array([[3], [5], [8]]), 0.7) + rng.normal(0, 0.05, (3, 30, 2)) @ [1, 1j]
    expected = in_full(lambda p: (impedance(w, *p) - y).view(float).ravel(), [2, 4, 1], [2], 3)
    for engine in ("native", "python"):
        assert_agrees(
            curve_fit_batch(impedance, w, y, [2, 4, 1], shared="tau", engine=engine), *expected
        )


def test_each_group_is_a_fit_of_its_own():
    y = np.vstack([image(8, 2.5), image(8, 4.0, 5), image(1, 3.0, 9)])
    labels = np.repeat([70, -3, 12], [8, 8, 1])
    order = np.random.default_rng(0).permutation(17)
    together = curve_fit_batch(decays, T, y[order], START, shared=LIFETIMES, groups=labels[order])
    for label in (70, -3, 12):
        own = labels[order] == label
        alone = curve_fit_batch(decays, T, y[order][own], START, shared=LIFETIMES)
        assert_allclose(together.params[own], alone.params, rtol=1e-8)
        assert_allclose(together.covariance[own], alone.covariance, rtol=1e-8)


@each_engine
def test_bad_curves_are_left_out(engine):
    y = np.ma.array(image(11))
    y[0, 5], y[1], y[2, 2:] = np.nan, np.inf, np.ma.masked
    start = np.tile(np.array(START, float), (11, 1))
    start[3, 0] = np.nan
    labels = np.ma.array(np.zeros(11, int), mask=np.arange(11) == 5)
    result = curve_fit_batch(
        decays,
        T,
        y,
        start,
        shared=LIFETIMES,
        where=np.arange(11) != 4,
        groups=labels,
        engine=engine,
    )
    faults = (
        [Status.INVALID_DATA] * 2 + [Status.TOO_FEW_POINTS, Status.BAD_START] + [Status.SKIPPED] * 2
    )
    assert result.status[:6].tolist() == faults
    assert np.isnan(result.params[:6]).all() and np.isnan(result.covariance[:6]).all()
    good = curve_fit_batch(decays, T, y[6:], START, shared=LIFETIMES, engine=engine)
    assert_allclose(result.params[6:], good.params, rtol=1e-6)
    assert_allclose(result.stderr[6:], good.stderr, rtol=1e-6)


def test_a_curve_whose_own_fit_fails_does_not_count():
    def saturation(x, top, half, floor):
        return top * x / (half + x) + floor

    x, rng = np.linspace(0, 10, 40), np.random.default_rng(0)
    y = rng.normal(saturation(x, 5, rng.uniform(1, 3, (8, 1)), 1), 0.05)
    y[2] = 1 + 0.5 * x + 0.01 * x * x
    result = curve_fit_batch(
        saturation, x, y, [4, 2, 0], shared="floor", bounds={"half": (0, None)}
    )
    assert result.success.tolist() == [k != 2 for k in range(8)]
    rest = curve_fit_batch(saturation, x, y[result.success], [4, 2, 0], shared="floor")
    assert_allclose(result.params[result.success], rest.params, rtol=1e-4)


def test_a_group_that_fails_costs_no_other():
    y = image(9)
    y[:3] = np.nan
    lower = np.zeros((9, 5))
    upper = np.full((9, 5), np.inf)
    lower[3, 1], upper[4, 1] = 0.6, 0.55
    start = np.clip(START, lower, upper)
    with pytest.warns(UserWarning, match="tau1 is shared, but no value"):
        result = curve_fit_batch(
            decays, T, y, start, bounds=(lower, upper), shared=LIFETIMES, groups=np.arange(9) // 3
        )
    assert result.status[:6].tolist() == [Status.INVALID_DATA] * 3 + [Status.BAD_START] * 3
    assert result.success[6:].all()


def test_curves_that_are_too_short_by_themselves():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 6, (60, 3)))
    y = rng.normal(models.exponential_decay(t, rng.uniform(5, 9, (60, 1)), 2, 1), 0.02)
    result = curve_fit_batch(
        decays, t, y, [5, 1, 0, 1, 0], fixed=["a2", "tau2"], shared=["tau1", "floor"]
    )
    assert result.success.all()
    assert_allclose(result.params[0, [1, 4]], [2, 1], rtol=0.03)
    one = curve_fit_batch(decays, t[:1], y[:1], START, shared=LIFETIMES)
    assert one.status[0] == Status.TOO_FEW_POINTS


def test_a_shared_parameter_that_the_others_take_over_is_undetermined():
    def twice(t, a, gain, tau):
        return gain * a * np.exp(-t / tau)

    y = np.random.default_rng(0).normal(twice(T, np.array([[3], [5], [8]]), 1, 2), 0.05)
    result = curve_fit_batch(twice, T, y, [4, 1, 1], shared=["gain", "tau"])
    assert (result.status == Status.UNDETERMINED).all()
    assert np.isinf(result.stderr[:, :2]).all()
    assert_allclose(result.params[:, 2], 2, rtol=0.02)
    assert (result.stderr[:, 2] < 0.02).all()


@each_engine
def test_data_without_noise(engine):
    result = curve_fit_batch(decays, T, means(5), START, shared=LIFETIMES, engine=engine)
    assert result.success.all()
    assert_allclose(result.params[0, [1, 3]], [0.5, 3], rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
@pytest.mark.parametrize("model", [decays, models.double_exponential_decay])
def test_no_start(model, unit):
    y = image(300)
    y[20:280] = np.nan
    result = curve_fit_batch(model, T * unit, y / unit, shared=[1, 3])
    informed = curve_fit_batch(decays, T, y, START, shared=LIFETIMES)
    assert_allclose(result.cost * unit**2, informed.cost, rtol=1e-4)


@pytest.mark.parametrize("start", [[1, 5, 1, 50, 0], [1, 1, 1, 1, 0]])
def test_a_start_that_leads_nowhere_is_no_success_and_is_searched_from(start):
    y = image(40)
    alone = curve_fit_batch(decays, T, y, start, shared=LIFETIMES, search=False)
    found = curve_fit_batch(decays, T, y, start, shared=LIFETIMES)
    is_claimed = (alone.status > 0) & (alone.status < Status.UNDETERMINED)
    assert_allclose(alone.cost[is_claimed], found.cost[is_claimed], rtol=1e-4)
    assert_allclose(np.sort(found.params[0, [1, 3]]), [0.5, 3], rtol=0.03)


def test_counts_without_bounds_end_near_the_minimum_with_a_warning():
    y = np.random.default_rng(0).poisson(means(90) * (np.arange(90) % 3 > 0)[:, None])
    options = {"shared": LIFETIMES, "estimator": "poisson"}
    with pytest.warns(UserWarning, match="Give `bounds`"):
        found = curve_fit_batch(decays, T, y, START, **options)
    lit = curve_fit_batch(decays, T, y, START, where=y.any(axis=1), **options)
    assert_allclose((found.params[1] - lit.params[1]) / lit.stderr[1], 0, atol=1)


@pytest.mark.parametrize("model", [peak, models.gaussian])
@pytest.mark.parametrize("bright", [4, 400])
def test_most_curves_may_be_background(model, bright):
    x = np.linspace(0, 10, 60)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        heights = rng.permutation(np.arange(4000) < bright)[:, None] * 200.0
        y = rng.normal(peak(x, heights, 4, 0.6, 3), 0.5)
        result = curve_fit_batch(model, x, y, shared=["centre", "width"], engine="native")
        assert_allclose(abs(result.params[0, 1:3]), [4, 0.6], rtol=0.01)


@pytest.mark.parametrize("side", [-3, 3])
def test_the_shared_one_of_two_like_terms_is_found(side):
    def two(x, a, moving, u, b, steady, v):
        return peak(x, a, moving, u, 0) + peak(x, b, steady, v, 0)

    x, rng = np.linspace(0, 10, 120), np.random.default_rng(0)
    y = rng.normal(two(x, 5, 5 + side + rng.normal(0, 0.4, (30, 1)), 0.3, 3, 5, 0.4), 0.05)
    for model in (two, models.combine(mover=models.gaussian, ref=models.gaussian)):
        assert curve_fit_batch(model, x, y, shared=[4]).params[0, 4] == pytest.approx(5, abs=0.01)


def test_a_curve_whose_cost_overflows_is_left_out():
    y = image(6)
    y[2, 9] = 1e200
    result = curve_fit_batch(decays, T, y, START, shared=LIFETIMES)
    assert result.success.tolist() == [k != 2 for k in range(6)]


def test_own_starts_are_searched_for():
    x, rng = np.linspace(400, 700, 150), np.random.default_rng(0)
    centres = rng.uniform(430, 670, (40, 1))
    result = curve_fit_batch(
        peak, x, rng.normal(peak(x, 5, centres, 8, 1), 0.2), shared=["width", "floor"]
    )
    assert_allclose(result.params[:, 1:2], centres, atol=1)
    assert_allclose(abs(result.params[:, 2]), 8, rtol=0.02)


def test_a_large_group_is_the_same_on_any_threads_and_in_a_file(tmp_path):
    y = image(3000).reshape(50, 60, 64)
    np.save(tmp_path / "y.npy", y)
    one = curve_fit_batch(decays, T, y, START, shared=LIFETIMES, workers=1)
    for data, workers in ((y, 3), (np.load(tmp_path / "y.npy", "r"), 2)):
        other = curve_fit_batch(decays, T, data, START, shared=LIFETIMES, workers=workers)
        assert_array_equal(other.params, one.params)
        assert_array_equal(other.covariance, one.covariance)
    tight = curve_fit_batch(decays, T, y, START, shared=LIFETIMES, ftol=1e-14)
    assert_allclose((one.params - tight.params) / tight.stderr, 0, atol=0.03)
    assert_array_equal(pickle.loads(pickle.dumps(one)).stderr, one.stderr)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_dask(scheduler):
    dask, da = pytest.importorskip("dask"), pytest.importorskip("dask.array")
    y = image(120).reshape(10, 12, 64)
    y[3, 4] = np.nan
    options = {
        "shared": LIFETIMES,
        "groups": np.arange(12) % 3,
        "where": np.arange(10)[:, None] > 3 - np.eye(10, 12),
    }
    expected = curve_fit_batch(decays, T, y, START, **options)
    with dask.config.set(scheduler=scheduler):
        lazy = curve_fit_batch(decays, T, da.from_array(y, (3, 5, 40)), START, **options)
        assert isinstance(lazy.params, da.Array)
        found = lazy.compute()
    assert_array_equal(found.status, expected.status)
    assert_allclose(found.params, expected.params, rtol=1e-8)
    assert_allclose(found.covariance, expected.covariance, rtol=1e-8)


@pytest.mark.parametrize("is_chunked", [False, True])
def test_xarray(is_chunked):
    xr = pytest.importorskip("xarray")
    y = np.stack([image(6, 2.5), image(6, 4.0, 3)])
    data = xr.DataArray(y, {"t": T, "dye": ("well", [7, 8])}, ("well", "cell", "t")).transpose(
        "t", "cell", "well"
    )
    data = data.chunk(cell=4) if is_chunked else data
    p0 = dict(zip(["a1", "tau1", "a2", "tau2", "floor"], START, strict=True))
    expected = curve_fit_batch(decays, T, y, START, shared=LIFETIMES, groups=[[0], [1]])
    for options in (
        {"shared": LIFETIMES, "groups": "dye"},
        {"kwargs": {"shared": LIFETIMES, "groups": data.dye}},
    ):
        found = curvefit_xarray(data, "t", decays, p0=p0, **options).transpose("well", "cell", ...)
        assert_allclose(found.curvefit_coefficients, expected.params, rtol=1e-7)
        assert_allclose(found.curvefit_stderr, expected.stderr, rtol=1e-7)


def test_progress_counts_passes(capsys):
    pytest.importorskip("tqdm")
    curve_fit_batch(decays, T, image(5), START, shared=LIFETIMES, progress=True)
    assert "pass 3" in capsys.readouterr().err


def test_a_limit_on_evaluations_is_a_failure():
    result = curve_fit_batch(decays, T, image(5), START, shared=LIFETIMES, max_nfev=1)
    assert not result.success.any() and np.isnan(result.params).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": ["tau3"]}, "`shared` names 'tau3'"),
        ({"groups": [0, 1, 1]}, "`groups` needs `shared`"),
        ({"shared": "tau1", "groups": [0, 1]}, "`groups` must have the shape"),
        ({"shared": "tau1", "groups": [0, 0.5, 1]}, "`groups` must be integers"),
        ({"shared": "tau1", "groups": ["a", 1, None]}, "`groups` must be integers"),
        ({"shared": "tau1", "tied": {"tau1": lambda tau2: tau2}}, "both `shared` and `tied`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        curve_fit_batch(decays, T, image(3), START, **options)


@pytest.mark.parametrize(
    "container",
    [
        list,
        pd.Series,
        pd.Categorical,
        lambda labels: pd.Series(labels, dtype="string"),
        lambda labels: np.ma.masked_equal([label or "?" for label in labels], "?"),
        lambda labels: xr.DataArray(np.array(labels, object)),
        lambda labels: pa.chunked_array([labels]).dictionary_encode(),
        lambda labels: da.ma.masked_equal(da.from_array([label or "?" for label in labels]), "?"),
        lambda labels: [label and f"é{label}".encode() for label in labels],
    ],
)
def test_labels_may_be_text(container):
    y, labels = image(5), container(["b", "a", None, "b", "a"])
    found = curve_fit_batch(decays, T, y, START, shared="tau1", groups=labels)
    expected = curve_fit_batch(decays, T, y, START, shared="tau1", groups=[1, 0, None, 1, 0])
    assert found.status[2] == Status.SKIPPED
    assert_allclose(found.params, expected.params)


@pytest.mark.parametrize("groups", ["well", xr.Variable("cell", [1, 0, 1, 0])])
def test_a_coordinate_of_text_or_a_variable_names_groups(groups):
    coords = {"t": T, "well": ("cell", ["b", "a", "b", "a"])}
    data = xr.DataArray(image(4), coords, ("cell", "t"))
    found = curvefit_xarray(
        data, "t", decays, p0={"tau1": 0.7, "tau2": 2.2}, shared="tau1", groups=groups
    )
    lifetimes = found.curvefit_coefficients.sel(param="tau1").values
    assert lifetimes[0] == lifetimes[2] != lifetimes[1] == lifetimes[3]


@pytest.mark.parametrize("estimator", ["squares", "poisson"])
def test_intervals_hold_the_truth(estimator):
    mean = means(4 * 3000) + 5
    rng = np.random.default_rng(1)
    y = rng.poisson(8 * mean) if estimator == "poisson" else rng.normal(mean, 1.0)
    start = np.multiply(START, [8, 1, 8, 1, 40] if estimator == "poisson" else 1)
    result = curve_fit_batch(
        decays, T, y, start, shared=LIFETIMES, groups=np.arange(len(y)) // 4, estimator=estimator
    )
    assert result.success.all()
    own = np.random.default_rng(0).uniform([20, 10, 0.5], [80, 40, 2], (len(y), 3))
    own[:, 2] += 5
    truth = np.insert(own * (8 if estimator == "poisson" else 1), [1, 2], [0.5, 3], axis=1)
    held = (abs(result.params - truth) <= 1.96 * result.stderr).mean(axis=0)
    assert ((held >= 0.93) & (held <= 0.97)).all(), held
