"""A Fitter gives what a batch gives, from one trace."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from quasifit import Fitter, Status, curve_fit_batch, models
from quasifit._batch import fitter as fitter_module
from quasifit._batch import tapes

T = np.linspace(0.1, 10, 40)
START = [80, 1.5, 3]
FIELDS = ("params", "stderr", "covariance", "cost", "status", "last_params")


def decay(t, height, life, floor):
    return height * np.exp(-t / life) + floor


def curves(*shape):
    return np.random.default_rng(0).poisson(decay(T, 100, 2, 5), (*shape, T.size)) * 1.0


def assert_same(result, expected):
    assert (result.names, result.engine) == (expected.names, expected.engine)
    for name in FIELDS:
        assert_allclose(getattr(result, name), getattr(expected, name), 1e-9, strict=True)


def count_calls(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(1) or real(*a, **k))
    return calls


OPTIONS = [
    {},
    {"sigma": np.linspace(1, 3, T.size), "absolute_sigma": True},
    {"bounds": (0, [90, 9, 9]), "loss": "huber", "f_scale": 3},
    {"fixed": ["floor"]},
    {"fixed": {"floor": 5}},
    {"estimator": "poisson"},
    {"method": "trf", "max_nfev": 3},
    {"tied": {"floor": lambda height: height / 20}},
    {"sigma": 2, "sigma_x": 0.02},
    {"shared": ["life"]},
    {"search": True},
    {"engine": "python"},
    {"nan_policy": "omit"},
    {"loss": lambda z: np.array([z, np.ones_like(z), 0 * z]), "engine": "python"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))
@pytest.mark.parametrize("shape", [(), (3,), (2, 2)])
def test_every_call_matches_a_batch(options, shape):
    fitter = Fitter(decay, T, START, **options)
    for y in curves(3, *shape):
        assert_same(fitter(y), curve_fit_batch(decay, T, y, START, **options))


@pytest.mark.parametrize("fixed", [None, ["floor"], {"floor": 5}])
def test_a_call_brings_its_own_starts_and_errors(fixed):
    fitter, rng = Fitter(decay, T, START, 2.0, fixed=fixed), np.random.default_rng(1)
    for y in curves(3, 4):
        starts, errors = rng.uniform(0.9, 1.1, (4, 3)) * START, rng.uniform(1, 2, y.shape)
        for p0 in (None, starts, starts[0], list(starts[1]), {"height": 70, "life": 1, "floor": 4}):
            for sigma in (None, errors, errors[0], 3):
                own = START if p0 is None else p0, 2.0 if sigma is None else sigma
                assert_same(fitter(y, p0, sigma), curve_fit_batch(decay, T, y, *own, fixed=fixed))


def test_starts_may_come_only_with_the_calls():
    fitter = Fitter(lambda t, *p: decay(t, *p), T, fixed=[2])
    for y in curves(2):
        assert_allclose(fitter(y, START).params, Fitter(decay, T, START, fixed=[2])(y).params)


def test_no_start_is_searched_for():
    fitter = Fitter(decay, 1e-9 * T)
    for y in curves(2):
        best = curve_fit_batch(decay, T, y, START).cost
        assert_allclose([fitter(y).cost, fitter(y, [1, 1, 1]).cost], best, 1e-6)
        assert_allclose(fitter(y, [80, 1e-9, 3]).cost, best, 1e-6)


@pytest.mark.parametrize("axis", [(-2, -1), (0, 1), (1, 0)])
def test_images(axis):
    def spot(xy, height, x0, y0):
        return height * np.exp(-((xy[0] - x0) ** 2 + (xy[1] - y0) ** 2) / 4)

    grid = tuple(np.indices((7, 7)) * 1.0)
    fitter = Fitter(spot, grid, [40, 3, 3], axis=axis)
    for y in np.random.default_rng(0).poisson(spot(grid, 90, 2.6, 3.5), (3, 7, 7)):
        assert_same(fitter(y), curve_fit_batch(spot, grid, y, [40, 3, 3], axis=axis))


def test_a_built_in_model_ends_in_its_usual_form():
    y = np.random.default_rng(0).normal(models.gaussian(T, 50, 5, 1, 2), 1, (3, T.size))
    fitter = Fitter(models.gaussian, T, [40, 5, -1, 0])
    assert all(fitter(curve).params[2] > 0 for curve in y)


@pytest.mark.parametrize("nan_policy", [None, "omit"])
def test_a_bad_curve_leaves_no_mark_on_later_ones(nan_policy):
    y, fitter = curves(4), Fitter(decay, T, START, nan_policy=nan_policy)
    y[0, 5] = y[2, 7] = np.nan
    batch = curve_fit_batch(decay, T, y, START, nan_policy=nan_policy)
    assert_allclose([fitter(curve).params for curve in y], batch.params, 1e-9)
    assert (batch.status[0] == Status.INVALID_DATA) == (nan_policy is None)


def test_other_containers_and_types():
    y, fitter = curves(), Fitter(decay, T, START)
    expected = fitter(y)
    for given in (y.tolist(), y.astype(np.uint16), y.astype(">f4"), np.repeat(y, 2)[::2]):
        assert_same(fitter(given), expected)
    masked = np.ma.masked_where(T > 9, y)
    assert_same(fitter(masked), curve_fit_batch(decay, T, masked, START))


def test_dask_arrays_give_lazy_results():
    da = pytest.importorskip("dask.array")
    y, fitter = curves(6), Fitter(decay, T, START)
    lazy = pickle.loads(pickle.dumps(fitter(da.from_array(y, (3, -1)))))
    assert_same(lazy.compute(), fitter(y))


@pytest.mark.parametrize("options", [{}, {"sigma": 2, "sigma_x": 0.02}, {"shared": ["life"]}])
def test_it_traces_once_and_keeps_what_the_model_held(monkeypatch, options):
    unit, t, start = [1.0], T.copy(), np.array(START)
    fitter = Fitter(lambda t, height, life, floor: unit[0] * decay(t, height, life, floor),
                    t, start, **options)  # fmt: skip
    expected = [curve_fit_batch(decay, T, y, START, **options) for y in curves(2)]
    unit[0], t[...], start[...] = 7.0, 0, 0
    traces = count_calls(monkeypatch, tapes, "trace")
    for y, batch in zip(curves(2), expected, strict=True):
        assert_same(fitter(y), batch)
        assert_same(fitter(list(y)), batch)
    assert not traces


def test_only_the_first_plain_call_reads_a_job(monkeypatch):
    fitter, jobs = Fitter(decay, T, START), count_calls(monkeypatch, fitter_module, "make_job")
    assert all(fitter(y).success for y in curves(5))
    assert len(jobs) == 1


def test_a_model_that_does_not_trace_warns_once():
    def area(t, rate):
        return np.array([quad(lambda s: np.exp(-rate * s), 0, end)[0] for end in t])

    with pytest.warns(UserWarning, match="from Python"):
        fitter = Fitter(area, T[:5], [0.5])
    result = fitter(area(T[:5], 0.7))
    assert result.engine == "python"
    assert_allclose(result.params, [0.7])


def test_a_wall_of_the_trace_alone_is_no_answer(monkeypatch, fresh_traces):
    def with_wall(call, graph, p):
        return call(graph, p) + 1e-300 * np.sqrt(2.5 - p[1])

    real = tapes.trace
    monkeypatch.setattr(tapes, "trace", lambda call, *a: real(partial(with_wall, call), *a))
    fitter = Fitter(decay, T, START)
    assert [fitter(y).engine for y in curves(2)] == ["native"] * 2
    with pytest.warns(UserWarning, match="from Python"):
        assert_allclose(fitter(decay(T, 100, 3, 5)).params, [100, 3, 5])


@pytest.mark.parametrize("engine", ["native", "python"])
def test_threads_share_a_fitter(engine):
    y, fitter = curves(200), Fitter(decay, T, START, engine=engine)
    with ThreadPoolExecutor(4) as pool:
        found = [result.params for result in pool.map(fitter, y)]
    assert_array_equal(found, [fitter(curve).params for curve in y])


def test_pickles():
    y, fitter = curves(), Fitter(decay, T, START, bounds=(0, 90), loss="soft_l1")
    assert_same(pickle.loads(pickle.dumps(fitter))(y), fitter(y))
    assert_same(pickle.loads(pickle.dumps(fitter(y))), fitter(y))


def test_a_result_plots_its_curve():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    y, fitter = curves(2, 3), Fitter(decay, T, START)
    figure = [fitter(stack) for stack in y][1].plot_fit(2)
    assert any(np.array_equal(line.get_ydata(), y[1, 2]) for line in figure.axes[0].lines)
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"losss": "huber"}, TypeError, "losss"),
        ({"loss": "hubert"}, ValueError, "loss"),
        ({"where": True}, ValueError, "where"),
        ({"groups": [1, 2]}, ValueError, "groups"),
        ({"workers": 0}, ValueError, "workers"),
        ({"p0": [1, 2]}, ValueError, "p0"),
        ({"bounds": (0, 50)}, ValueError, "bounds"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, error, words):
    with pytest.raises(error, match=words):
        Fitter(decay, T, **({"p0": START} | options))


def test_bad_calls_are_refused_after_good_ones():
    y, fitter = curves(), Fitter(decay, T, START, bounds=(0, 500))
    assert fitter(y, START, 1.0).success
    for call, words in [
        ((y[1:], START, 1.0), "shape"),
        ((y, START[1:], 1.0), "p0"),
        ((y, [-1, 2, 3], 1.0), "bounds"),
        ((y, START, 0.0), "sigma"),
        ((y, START, np.ones(3)), "sigma"),
    ]:
        with pytest.raises(ValueError, match=words):
            fitter(*call)
