import ctypes
import os
import pickle
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from checks import decay, peak, peaks, robust_covariance
from numpy.testing import assert_allclose, assert_array_equal
from scipy import LowLevelCallable

from quasifit import Status, curve_fit, curve_fit_batch, fit, models
from quasifit._batch.threads import thread_count

FIELDS = ("params", "stderr", "covariance", "cost", "status", "nfev", "last_params")


@pytest.fixture(params=["native", "python"])
def engine(request):
    return request.param


def assert_identical(a, b):
    for name in FIELDS:
        assert_array_equal(getattr(a, name), getattr(b, name), err_msg=name)


def assert_is_single_fit(batch, k, single):
    popt, pcov = single
    errors = np.sqrt(pcov.diagonal())
    assert batch.success[k]
    assert (abs(batch.params[k] - popt) <= 1e-3 * errors + 1e-12).all()
    assert (abs(batch.covariance[k] - pcov) <= 2e-3 * np.outer(errors, errors)).all()
    assert_allclose(batch.stderr[k], errors, rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": np.linspace(1, 3, 48)},
        {"sigma": 3.0, "absolute_sigma": True},
        {"bounds": ([0, 0, 0, 0], [np.inf, 64, 9, np.inf])},
        {"loss": "soft_l1", "f_scale": 2.0},
        {"loss": "cauchy", "f_scale": 6.0, "sigma": 2.0},
    ],
    ids=str,
)
def test_agrees_with_curve_fit_on_each_curve(options, instruction_set):
    x, y, p0 = peaks(43)
    p0[::5] *= [2, 1.15, 0.5, 0]  # these need damping
    batch = curve_fit_batch(peak, x, y, p0, **options)
    assert (batch.engine, batch.names) == ("native", ("height", "centre", "width", "floor"))
    for k in range(len(y)):
        popt, pcov = curve_fit(peak, x, y[k], p0[k], **options)
        if "loss" in options:
            pcov = robust_covariance(
                lambda p, k=k: (peak(x, *p) - y[k]) / options.get("sigma", 1),
                popt, options["loss"], options["f_scale"],
            )  # fmt: skip
        assert_is_single_fit(batch, k, (popt, pcov))


def test_cost_is_half_the_sum_of_squares():
    x, y, p0 = peaks(20)
    batch = curve_fit_batch(peak, x, y, p0)
    assert_allclose(
        batch.cost, 0.5 * ((peak(x, *batch.params.T[..., None]) - y) ** 2).sum(1), rtol=1e-10
    )


def test_noiseless_curves_and_exact_starts(engine):
    x, _, truth = peaks(20)
    y = peak(x, *truth.T[..., None])
    for start in (truth, 1.05 * truth):
        batch = curve_fit_batch(peak, x, y, start, engine=engine)
        assert batch.success.all()
        assert_allclose(batch.params, truth, rtol=1e-10)


def test_long_curves():
    x, y, p0 = peaks(3, m=5001)
    assert_is_single_fit(curve_fit_batch(peak, x, y, p0), 2, curve_fit(peak, x, y[2], p0[2]))


def test_results_depend_on_neither_threads_nor_neighbours():
    x, y, p0 = peaks(9001)
    y[::97] = np.random.default_rng(0).normal(size=y[::97].shape)
    one = curve_fit_batch(peak, x, y, p0, workers=1)
    assert_identical(curve_fit_batch(peak, x, y, p0, workers=3), one)
    assert_array_equal(curve_fit_batch(peak, x, y[::-3], p0[::-3]).params, one.params[::-3])


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_any_axis_and_leading_shape(axis):
    x, y, p0 = peaks(12)
    sigma, own_x = 1 + abs(y) ** 0.5, x + np.arange(12)[:, None] / 10
    flat = curve_fit_batch(peak, own_x, y, p0, sigma)

    def cube(a):
        return np.moveaxis(a.reshape(3, 4, -1), -1, axis).copy()

    batch = curve_fit_batch(peak, cube(own_x), cube(y), p0.reshape(3, 4, 4), cube(sigma), axis=axis)
    assert (batch.covariance.shape, batch.status.shape) == ((3, 4, 4, 4), (3, 4))
    assert_array_equal(batch.params.reshape(12, 4), flat.params)


def test_one_curve_and_none():
    x, y, p0 = peaks(1)
    assert curve_fit_batch(peak, x, y[0], p0[0]).params.shape == (4,)
    empty = curve_fit_batch(peak, x, np.zeros((3, 0, 48)), p0[0])
    assert (empty.covariance.shape, empty.success.shape) == ((3, 0, 4, 4), (3, 0))
    assert "0 fits" in repr(empty)
    assert (
        curve_fit_batch(peak, [], np.zeros((2, 0)), p0[0]).status == Status.TOO_FEW_POINTS
    ).all()


@pytest.mark.parametrize("dtype", ["f4", "f2", ">f8", "i2", "i8", "g"])
def test_any_dtype_and_strides(dtype):
    x, y, p0 = peaks(30)
    stored = np.asfortranarray(np.repeat(np.rint(y), 2, axis=1).astype(dtype))[:, ::2]
    stored.flags.writeable = False
    assert_identical(curve_fit_batch(peak, x, stored, p0), curve_fit_batch(peak, x, np.rint(y), p0))


def test_a_memory_map_is_converted_a_chunk_at_a_time(tmp_path):
    x, y, p0 = peaks(1000, m=32)
    stack = np.lib.format.open_memmap(tmp_path / "stack.npy", "w+", np.float32, (400, 32, 1000))
    stack[:] = y.T
    tracemalloc.start()
    batch = curve_fit_batch(peak, x, stack, p0, axis=1, workers=2)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert batch.success.all()
    assert peak_bytes - sum(getattr(batch, name).nbytes for name in FIELDS) < 20e6 < stack.nbytes


def surface(xy, a, b, c):
    x, y = xy
    return a * np.exp(-b * x) + c * np.sin(y)


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("form", ["tuple", "rows", "own tuple", "own rows", "mixed"])
def test_several_predictors(form, count, engine):
    x, y = np.random.default_rng(0).uniform(0, 3, (2, count, 20))
    xdata = {"tuple": (x[0], y[0]), "rows": np.array([x[0], y[0]]), "own tuple": (x, y),
             "own rows": np.array([x, y]), "mixed": (x[0], y)}[form]  # fmt: skip
    truth = np.linspace([2, 0.5, 1], [3, 0.8, 2], count)
    batch = curve_fit_batch(surface, xdata, surface(xdata, *truth.T[..., None]), engine=engine)
    assert_allclose(batch.params, truth, rtol=1e-8)


def test_bounds_for_each_fit(engine):
    x, y, p0 = peaks(12)
    lower, upper = 0.99 * p0, 1.05 * p0
    lower[3, 1] = upper[3, 1] = p0[3, 1]
    batch = curve_fit_batch(peak, x, y, p0, bounds=(lower, upper), engine=engine)
    for k in range(12):
        assert_is_single_fit(batch, k, curve_fit(peak, x, y[k], p0[k], bounds=(lower[k], upper[k])))


@pytest.mark.parametrize("fixed", ["floor", ["floor"], [3], [False] * 3 + [True], "dict", "bounds"])
def test_fixed_parameters(fixed, engine):
    x, y, p0 = peaks(10)
    floor = p0[:, 3]
    start = dict(zip(["height", "centre", "width"], p0.T, strict=False))
    options = {"p0": p0, "fixed": fixed}
    if fixed in ("dict", "bounds"):
        held = (
            {"fixed": {"floor": floor}}
            if fixed == "dict"
            else {"bounds": {"floor": (floor, floor)}}
        )
        options = {"p0": start, **held}
    batch = curve_fit_batch(peak, x, y, **options, engine=engine)
    popt, pcov = curve_fit(lambda x, *p: peak(x, *p, floor[9]), x, y[9], p0[9, :3])
    assert_array_equal(batch.params[:, 3], floor)
    assert_is_single_fit(batch, 9, (np.append(popt, floor[9]), np.pad(pcov, (0, 1))))


@pytest.mark.parametrize("how", ["nan", "masked", "nan x", "masked sigma"])
def test_curves_of_unequal_length(how, engine):
    x, y, p0 = peaks(11)
    present = np.arange(48) < np.arange(38, 49)[:, None]
    data = {
        "nan": {"ydata": np.where(present, y, np.nan), "nan_policy": "omit"},
        "masked": {"ydata": np.ma.array(np.where(present, y, -999), mask=~present)},
        "nan x": {"xdata": np.where(present, x, np.nan), "nan_policy": "omit"},
        "masked sigma": {"sigma": np.ma.array(present * 1.0, mask=~present)},
    }[how]
    batch = curve_fit_batch(peak, **{"xdata": x, "ydata": y, **data}, p0=p0, engine=engine)
    for k, keep in enumerate(present):
        assert_is_single_fit(batch, k, curve_fit(peak, x[keep], y[k, keep], p0[k]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_bad_curve_gets_its_status_and_costs_the_others_nothing(engine):
    x, y, p0 = peaks(12)
    sigma = np.ones_like(y)
    clean = curve_fit_batch(peak, x, y, p0, sigma, engine=engine)
    y[0], y[1, 3:], y[2, 5], p0[3, 0], p0[4, 1:3], sigma[5, 0] = (
        np.nan,
        np.nan,
        np.inf,
        np.nan,
        0,
        0,
    )
    y[6] = np.exp(x / 8)

    batch = curve_fit_batch(peak, x, y, p0, sigma, nan_policy="omit", engine=engine, max_nfev=30)

    assert [Status(s).name for s in batch.status[:7]] == [
        "TOO_FEW_POINTS", "TOO_FEW_POINTS", "INVALID_DATA", "BAD_START", "BAD_START",
        "INVALID_DATA", "MAX_NFEV",
    ]  # fmt: skip
    assert not batch.success[:7].any()
    assert all(np.isnan(getattr(batch, name)[:7]).all() for name in FIELDS[:4])
    assert_array_equal(batch.params[7:], clean.params[7:])
    assert curve_fit_batch(peak, x, y[1], p0[1], engine=engine).status == Status.INVALID_DATA
    with pytest.raises(ValueError, match="contains nan"):
        curve_fit_batch(peak, x, y, p0, nan_policy="raise", engine=engine)


def test_an_exception_in_the_model_fails_that_curve_alone():
    def touchy(x, height, *rest):
        if height > 1e4:
            raise RuntimeError("too high")
        return peak(x, height, *rest)

    x, y, p0 = peaks(5)
    p0[0, 0], y[3] = 1e5, 1e4 * y[3]
    batch = curve_fit_batch(touchy, x, y, p0, engine="python")
    assert list(batch.status == Status.MODEL_ERROR) == [True, False, False, True, False]
    assert batch.success.sum() == 3
    # A trace has no values where the model raises an exception.
    traced = curve_fit_batch(touchy, x, y, p0, engine="native")
    assert traced.status[0] == Status.BAD_START
    assert traced.status[3] == Status.AT_WALL or not traced.success[3]
    assert_allclose(traced.params[batch.success], batch.params[batch.success], rtol=1e-5)
    with pytest.warns(UserWarning, match="No fit succeeded.*too high"):
        curve_fit_batch(touchy, x, y, p0[0])


def test_undetermined_parameters_have_infinite_errors(engine):
    t = np.linspace(0, 5, 30)
    y = decay(t, 3, 1, 0) + 0.01 * np.cos(9 * t)
    batch = curve_fit_batch(lambda t, a, b, tau: decay(t, a + b, tau, 0), t, [y], engine=engine)
    assert batch.status[0] == Status.UNDETERMINED
    assert list(np.isinf(batch.stderr[0])) == [True, True, False]


@pytest.mark.parametrize("brightness", [3, 2000])
def test_poisson_estimate_maximizes_the_likelihood(brightness, engine, instruction_set):
    t, truth = np.linspace(0, 6, 90), np.array([4 * brightness, 1.2, 0.2 * brightness])
    counts = np.random.default_rng(0).poisson(decay(t, *truth), (9, 90))
    batch = curve_fit_batch(decay, t, counts, 1.2 * truth, estimator="poisson", engine=engine)
    for y, p, covariance in zip(counts, batch.params, batch.covariance, strict=True):

        def deviance(u, y=y):
            mu = decay(t, *(u * truth))
            return np.sum(mu - y + scipy.special.xlogy(y, y / mu))

        best = scipy.optimize.minimize(deviance, np.ones(3), method="Nelder-Mead", tol=1e-11)
        J = np.column_stack([decay(t, *(p + 1e-30j * e)).imag * 1e30 for e in np.eye(3)])
        assert_allclose(p, best.x * truth, rtol=2e-5)
        assert_allclose(covariance, np.linalg.inv(J.T / decay(t, *p) @ J), rtol=1e-4)
    assert batch.cost[-1] == pytest.approx(best.fun)


def test_poisson_with_gaps_and_negative_counts(engine):
    t = np.linspace(0, 6, 30)
    y = np.random.default_rng(0).poisson(decay(t, 40, 1, 2), (2, 30)).astype(float)
    y[0, 4], y[1, 4] = np.nan, -1
    options = {"p0": [30, 1, 1], "estimator": "poisson"}
    batch = curve_fit_batch(decay, t, y, nan_policy="omit", engine=engine, **options)
    assert_is_single_fit(batch, 0, curve_fit(decay, np.delete(t, 4), np.delete(y[0], 4), **options))
    assert batch.status[1] == Status.INVALID_DATA


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"xdata": np.arange(47.0)}, r"\(48,\).*\(47,\)"),
        ({"xdata": np.ones((5, 48))}, r"\(48,\).*\(5, 48\)"),
        ({"xdata": np.full(48, np.nan)}, "xdata"),
        ({"p0": np.ones(3)}, r"p0.*\(4,\)"),
        ({"p0": np.ones((5, 4))}, r"p0.*\(6, 4\)"),
        ({"p0": {"hight": 1}}, "hight.*height"),
        ({"p0": [1, 1, 1, np.nan]}, "p0"),
        ({"sigma": np.ones(6)}, r"sigma.*\(48,\).*\(6, 48\)"),
        ({"sigma": 0}, "sigma"),
        ({"bounds": (np.zeros((2, 4)), 999)}, r"bounds.*\(6, 4\)"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"bounds": (0, 0.5), "p0": np.ones(4)}, "outside"),
        ({"ydata": [[1, 2], [3]]}, "Pad"),
        ({"ydata": np.ones((6, 48), complex), "estimator": "poisson"}, "ydata.*complex"),
        ({"sigma": np.ones(48, complex)}, "sigma.*real"),
        ({"axis": 2}, "axis"),
        ({"workers": 0}, "workers"),
        ({"fixed": ["flor"]}, "flor"),
        ({"fixed": [0, 0, 0, 1]}, "twice"),
        ({"fixed": {"floor": True}}, "True or False"),
        ({"estimator": "gauss"}, "estimator"),
        ({"estimator": "poisson", "sigma": 1}, "sigma"),
        ({"nan_policy": "propagate"}, "nan_policy"),
    ],
)
def test_wrong_arguments_are_refused_with_what_was_expected(change, cause):
    x, y, p0 = peaks(6)
    with pytest.raises(ValueError, match=cause):
        curve_fit_batch(**{"f": peak, "xdata": x, "ydata": y, "p0": p0, **change})


def test_progress_bar(capsys):
    curve_fit_batch(peak, *peaks(700), progress=True)
    assert "700/700" in capsys.readouterr().err


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs processor affinity")
def test_default_workers_are_the_usable_cores():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert thread_count(None) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_the_run_and_its_threads(workers, engine):
    """Uninterrupted, these hopeless fits take many minutes."""
    x = np.linspace(0, 64, 20_000)
    y = np.broadcast_to(np.exp(x / 8), (50_000, x.size))
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        curve_fit_batch(peak, x, y, [9, 30, 5, 0], workers=workers, engine=engine)
    used = time.process_time()
    time.sleep(0.2)
    assert time.process_time() - used < 0.15


POINTER = ctypes.POINTER(ctypes.c_double)


@ctypes.CFUNCTYPE(None, POINTER, ctypes.c_ssize_t, POINTER, POINTER, ctypes.c_void_p)
def ctypes_peak(x, m, p, out, user_data):
    gain = ctypes.cast(user_data, POINTER)[0]
    np.ctypeslib.as_array(out, (m,))[:] = gain * peak(np.ctypeslib.as_array(x, (m,)), *p[:4])


def test_a_compiled_model_with_user_data():
    gain = ctypes.c_double(2)
    model = LowLevelCallable(ctypes_peak, ctypes.cast(ctypes.pointer(gain), ctypes.c_void_p))
    x, y, p0 = peaks(6)
    y[2, 5] = np.nan
    expected = curve_fit(lambda x, *p: 2 * peak(x, *p), x, y[2], p0[2], nan_policy="omit")
    for xdata in (x, np.tile(x, (6, 1))):
        batch = curve_fit_batch(model, xdata, y, p0, nan_policy="omit")
        assert (batch.engine, batch.names[0]) == ("native", "p0")
        assert_is_single_fit(batch, 2, expected)
    assert_allclose(curve_fit(model, x, y[2], p0[2], nan_policy="omit")[0], expected[0], rtol=1e-5)


def test_a_compiled_model_predicts_at_new_points():
    gain = ctypes.c_double(1)
    model = LowLevelCallable(ctypes_peak, ctypes.cast(ctypes.pointer(gain), ctypes.c_void_p))
    x, (y,), (p0,) = peaks(1)
    assert_allclose(
        fit(model, x, y, p0).predict([1, 30]), fit(peak, x, y, p0).predict([1, 30]), 1e-6
    )


def test_a_compiled_model_with_another_signature_is_refused():
    wrong = LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda x: x))
    with pytest.raises(ValueError, match="signature"):
        curve_fit_batch(wrong, *peaks(2))


def test_summary_table_and_pickle():
    x, y, p0 = peaks(12)
    y[1] = np.nan
    batch = curve_fit_batch(
        lambda x, h, c, w, cost: peak(x, h, c, w, cost), x, y.reshape(3, 4, 48), p0.reshape(3, 4, 4)
    )
    summary, frame = repr(batch), batch.to_dataframe()
    assert "12 fits in shape (3, 4)" in summary
    assert "11  91.7%  converged" in summary
    assert "1   8.3%  INVALID_DATA (-6)" in summary
    assert frame.loc[(2, 1), "w_stderr"] == batch.stderr[2, 1, 2]
    assert_array_equal(
        frame[["cost", "fit_cost"]].T, [batch.params[..., 3].ravel(), batch.cost.ravel()]
    )
    assert_identical(pickle.loads(pickle.dumps(batch)), batch)


def test_poisson_from_a_floor_of_zero(engine):
    x = np.linspace(0, 10, 50)
    y = np.random.default_rng(0).poisson(peak(x, 20, 5, 0.5, 0.02), (300, 50))
    from_zero, from_above = (
        curve_fit_batch(
            peak, x, y, [15, 5, 0.5, floor], bounds=(0, np.inf), estimator="poisson", engine=engine
        )
        for floor in (0, 0.05)
    )
    assert from_zero.success.all()
    assert_allclose(from_zero.cost, from_above.cost, rtol=1e-6)


def test_a_masked_sigma_that_is_broadcast():
    x, y, p0 = peaks(4)
    expected = curve_fit_batch(peak, x[1:], y[:, 1:], p0)
    y[:, 0] = 1e4
    sigma = np.ma.masked_greater(np.r_[9, np.ones(47)][None], 5)
    assert_allclose(curve_fit_batch(peak, x, y, p0, sigma).params, expected.params, rtol=1e-6)


def test_a_model_called_from_python_does_not_see_the_padding():
    x, y, p0 = peaks(2)
    padded = np.where(np.arange(48) < [[40], [48]], x, np.nan)
    batch = curve_fit_batch(
        lambda x, *p: peak(x - x.min(), *p), padded, y, p0, nan_policy="omit", engine="python"
    )
    assert_is_single_fit(batch, 0, curve_fit(peak, x[:40], y[0, :40], p0[0]))


def test_a_constant_for_each_fit_and_starts_by_column():
    t, dose = np.linspace(0, 3, 9), np.arange(1.0, 6)[:, None]
    batch = curve_fit_batch(
        lambda x, a, b: a * np.exp(-b * x[0] * x[1]), (t, dose), 2 * np.exp(-0.3 * t * dose),
        [np.ones(5), np.full(5, 0.2)], engine="native",
    )  # fmt: skip
    assert_allclose(batch.params, [[2, 0.3]] * 5)


@pytest.mark.parametrize("axis", [(1, 2), (0, 1)])
def test_images(axis):
    xy, truth = np.indices((7, 9)), np.array([50, 3, 4.5, 1.2, 1.5, 4])
    images = np.stack([k * models.gaussian_2d(xy, *truth) for k in (1, 2, 3)], 3 - sum(axis))
    for xdata in (xy, np.ogrid[:7, :9]):
        batch = curve_fit_batch(models.gaussian_2d, xdata, images, sigma=1 + xy[0], axis=axis)
        assert_allclose(batch.params[1], truth * [2, 1, 1, 1, 1, 2])


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_a_guess_that_raises_costs_one_curve():
    def model(x, *p):
        return peak(x, *p)

    def guess(x, y):
        return np.stack(np.broadcast_arrays(np.nanmax(y, -1), x[np.nanargmax(y, -1)], 5, 0), -1)

    x, y, _ = peaks(5)
    y[2], model.guess = np.nan, guess
    batch = curve_fit_batch(model, x, y, names="hcwf", nan_policy="omit")
    assert list(batch.success) == [True, True, False, True, True]


@pytest.mark.parametrize("model", [models.double_exponential_decay, models.damped_sine])
def test_blank_curves_do_not_cost_the_batch_its_trace(model):
    x, noise = np.linspace(0, 10, 50), np.random.default_rng(1).normal(size=(150, 50))
    assert {curve_fit_batch(model, x, y).engine for y in noise} == {"native"}


def test_a_compiled_model_sees_every_point_of_a_grid():
    gain = ctypes.c_double(1)
    model = LowLevelCallable(ctypes_peak, ctypes.cast(ctypes.pointer(gain), ctypes.c_void_p))
    x, (y,), (p0,) = peaks(1)
    found = curve_fit(model, x.reshape(6, 8), y.reshape(6, 8), p0)[0]
    assert_allclose(found, curve_fit(peak, x, y, p0)[0], rtol=1e-6)
