"""`least_squares_batch`, against a loop over SciPy's `least_squares`."""

import pickle
from functools import partial

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
from checks import robust_covariance
from numpy.testing import assert_allclose, assert_array_equal
from problems.small import ARM_LIMIT, BEACONS, arm_poses, hand_errors, range_errors, ranges_of
from problems.structured import rodrigues
from scipy.spatial.transform import Rotation

from quasifit import Status, covariance, least_squares, least_squares_batch

RANGES = ranges_of(np.random.default_rng(0), 40)
MIDDLE = BEACONS.mean(axis=0)


@pytest.fixture(params=["native", "python"])
def engine(request):
    return request.param


def locate(ranges=RANGES, x0=MIDDLE, **options):
    return least_squares_batch(range_errors, x0, each={"ranges": ranges}, **options)


@pytest.mark.parametrize(
    "options", [{}, {"loss": "soft_l1", "f_scale": 0.05}, {"bounds": (0, [30, 12, 30])}], ids=str
)
def test_results_are_those_of_a_loop(options, engine):
    batch = locate(engine=engine, **options)
    assert batch.engine == engine and batch.success.all()
    for k, ranges in enumerate(RANGES):
        one = scipy.optimize.least_squares(
            range_errors, MIDDLE, args=(ranges,), ftol=1e-13, **options
        )
        assert batch.cost[k] == pytest.approx(one.cost, rel=1e-5)
        expected = covariance(one)
        if "loss" in options:
            residuals = partial(range_errors, ranges=ranges)
            expected = robust_covariance(residuals, one.x, **options)
        assert_allclose(batch.stderr[k] ** 2, expected.diagonal(), rtol=0.01)


@pytest.mark.parametrize("shape", [(), (1,), (5,), (3,), (5, 2), (2, 5), (2, 5, 3), (4, 4), (0,)])
@pytest.mark.parametrize("dtype", [float, np.float32, int, bool, complex])
def test_each_problem_gets_its_own_array_of_any_shape(shape, dtype, engine):
    rng = np.random.default_rng(0)
    real, imaginary = rng.integers(0, 4, (2, 9, *shape))
    data = (real + 1j * imaginary if dtype is complex else real).astype(dtype)
    weights = rng.normal(size=shape) * (1 + 2j if dtype is complex else 1)

    def fun(x, own):
        assert own.shape == shape and own.dtype.kind == data.dtype.kind
        return x - np.sum(own * weights).real + np.arange(-2, 3)

    result = least_squares_batch(fun, [0.5], each={"own": data}, engine=engine)
    assert_allclose(result.params[:, 0], [np.sum(own * weights).real for own in data], atol=1e-7)


def test_shared_arguments_indices_and_rotations(engine):
    rng = np.random.default_rng(0)
    cloud, turns = rng.normal(size=(12, 3)), rng.normal(0, 0.4, (20, 3))
    picks = np.array([rng.permutation(12)[:4] for _ in turns])
    seen = np.array(
        [2 * Rotation.from_rotvec(v).apply(cloud[k]) for v, k in zip(turns, picks, strict=True)]
    )

    def fun(x, cloud, *, scale, pick, seen):
        return (scale * Rotation.from_rotvec(x).apply(cloud[pick]) - seen).ravel()

    each = {"pick": picks, "seen": seen}
    result = least_squares_batch(
        fun, np.zeros(3), each=each, args=(cloud,), kwargs={"scale": 2}, engine=engine
    )
    assert_allclose(result.params, turns, atol=1e-8)


def test_an_arm_with_a_joint_to_spare(instruction_set):
    starts, poses = arm_poses(np.random.default_rng(0), 100)
    result = least_squares_batch(
        hand_errors, starts, each={"pose": poses}, bounds=(-ARM_LIMIT, ARM_LIMIT), engine="native"
    )
    reached = np.flatnonzero(result.cost < 1e-20)
    assert len(reached) >= 95 and (result.status[reached] == Status.UNDETERMINED).all()
    for k in reached[:10]:
        assert abs(hand_errors(result.params[k], poses[k])).max() < 1e-10


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("m", [2, 3, 4])
def test_errors_at_a_root_are_those_of_one_problem(m, absolute, engine):
    """The first unknown is determined, and of the other two only the product."""

    def fun(x, c):
        return np.array([np.exp(x[0]) - c, x[1] * x[2] - c, 2 * x[1] * x[2] - 2 * c, 0.0])[:m]

    c, start = np.linspace(1, 3, 11), [0.2, 1.1, 0.7]
    result = least_squares_batch(fun, start, each={"c": c}, absolute_sigma=absolute, engine=engine)
    assert (result.status == Status.UNDETERMINED).all() and np.isinf(result.stderr[:, 1:]).all()
    expected = 1 / c if absolute else 0 if m > 3 else np.inf
    assert_allclose(result.stderr[:, 0], expected, rtol=1e-3, atol=1e-7)


def test_one_equation_in_one_unknown(engine):
    """Kepler's."""
    mean = np.linspace(0.1, 3, 9)
    each = {"mean": mean}
    result = least_squares_batch(
        lambda x, mean: x - 0.5 * np.sin(x) - mean, 1.0, each=each, engine=engine
    )
    assert_allclose(result.params[:, 0] - 0.5 * np.sin(result.params[:, 0]), mean)


@pytest.mark.parametrize("start", [0, 1])
def test_an_infinite_slope_at_a_bound(start):
    wanted = np.random.default_rng(0).normal(1, 1, (300, 3))
    result = least_squares_batch(
        lambda x, y: np.sqrt(x) - y, [start] * 3, each={"y": wanted}, bounds=(0, np.inf)
    )
    assert_allclose(result.params, np.maximum(wanted, 0) ** 2, atol=1e-3)


def test_a_start_at_the_special_case_of_a_formula():
    rng = np.random.default_rng(0)
    turns, cloud = rng.normal(0, 0.4, (1000, 3)), rng.normal(size=(8, 3))

    def picture(x):
        local = cloud @ rodrigues(x[:3]).T + x[3:]
        return (local[:, :2] / local[:, 2:]).ravel()

    seen = np.array([picture(np.append(turn, [0, 0, 6])) for turn in turns])
    start, each = [0, 0, 0, 0, 0, 5], {"seen": seen}
    result = least_squares_batch(lambda x, seen: picture(x) - seen, start, each=each)
    assert_allclose(result.params[:, :3], turns, atol=1e-6)
    assert result.nfev.mean() < 12


def test_a_square_system_from_many_starts(engine):
    starts = np.linspace(-3, 3, 8)[:, None]
    result = least_squares_batch(lambda x: x * x - 2, starts, absolute_sigma=True, engine=engine)
    assert_allclose(result.params, np.sign(starts) * 2**0.5)
    assert (result.status < Status.UNDETERMINED).all()
    assert_allclose(result.stderr, 8**-0.5, rtol=1e-6)


@pytest.mark.parametrize("weight", [1e4, 1e7, 1e10])
def test_an_equality_by_a_heavy_weight(weight):
    def fun(x, point):
        return np.append(x - point, weight * (x @ x - 1))

    points = np.random.default_rng(0).normal([1, 1, 1], 0.4, (30, 3))
    result = least_squares_batch(fun, [0.5, 0.6, 0.7], each={"point": points}, engine="native")
    assert_allclose(result.params, points / np.linalg.norm(points, axis=1)[:, None], atol=1e-3)


def test_a_bad_problem_costs_only_itself(engine):
    ranges, starts = np.ma.array(RANGES.copy()), np.tile(MIDDLE, (40, 1))
    ranges[0, 1], ranges[5, 2], ranges[6, 0], starts[9, 0], starts[39] = (
        np.nan,
        np.inf,
        np.ma.masked,
        np.nan,
        99,
    )
    result = locate(ranges, starts, bounds=(-50, 50), engine=engine)
    bad = [0, 5, 6, 9, 39]
    assert result.engine == engine
    assert_array_equal(np.flatnonzero(result.status == Status.BAD_START), bad)
    expected = locate(bounds=(-50, 50), engine=engine).params
    assert_array_equal(np.delete(result.params, bad, 0), np.delete(expected, bad, 0))


def test_nan_is_the_functions_to_handle(engine):
    ranges = RANGES.copy()
    ranges[::2, 0] = np.nan

    def fun(x, ranges):
        return np.where(np.isnan(ranges), 0, range_errors(x, ranges))

    result = least_squares_batch(fun, MIDDLE, each={"ranges": ranges}, engine=engine)
    assert result.success.all()
    assert_allclose(result.params[0], least_squares(fun, MIDDLE, args=(ranges[0],)).x, rtol=1e-5)


def test_an_exception_is_that_problems_status(engine):
    def fun(x, c):
        if c < 0:
            raise ValueError("negative")
        return [x[0] - c, x[0] - c - 1]

    result = least_squares_batch(fun, [0], each={"c": [-1.0, 2, 3]}, engine=engine)
    assert result.success.tolist() == [False, True, True]
    with pytest.raises(ValueError, match="negative"):
        least_squares_batch(fun, [0], each={"c": [-1.0, -2]}, engine=engine)


def test_threads_change_nothing_and_a_bar_counts(capsys):
    starts, poses = arm_poses(np.random.default_rng(1), 3000)
    one, three = (
        least_squares_batch(hand_errors, starts, each={"pose": poses}, workers=k, progress=True)
        for k in (1, 3)
    )
    assert_array_equal(one.last_params, three.last_params)
    assert "3000/3000" in capsys.readouterr().err.replace(",", "").replace("3.00k", "3000")


def test_dask_arrays_give_lazy_results():
    blocks = []
    lazy = da.from_array(RANGES, (15, 3)).map_blocks(
        lambda a: blocks.append(a.size) or a, meta=RANGES
    )
    result = locate(lazy, np.tile(MIDDLE, (40, 1)))
    assert isinstance(result.params, da.Array) and not any(blocks)
    assert_array_equal(result.compute().params, locate().params)
    assert result.engine == "native"


def test_the_result_is_a_batch_result():
    result = pickle.loads(pickle.dumps(locate(names=["east", "north", "up"])))
    assert list(result.to_dataframe())[:3] == ["east", "north", "up"]
    assert_allclose(result.derive(lambda up: 2 * up).stderr, 2 * result.stderr[:, 2], rtol=1e-6)
    assert locate(RANGES[:0]).params.shape == (0, 3)
    with pytest.raises(ValueError, match="no curves to plot"):
        locate().plot_fit(0)


def test_a_function_that_does_not_trace_is_called():
    def fun(x, ranges):
        return np.sort(np.tile(range_errors(x, ranges), 3))

    with pytest.warns(UserWarning, match=r"least_squares_batch is calling `fun`.*numpy\.sort"):
        result = least_squares_batch(fun, MIDDLE, each={"ranges": RANGES[:3]})
    assert_allclose(result.params, locate().params[:3], rtol=1e-3)
    with pytest.raises(ValueError, match="cannot trace `fun`"):
        least_squares_batch(fun, MIDDLE, each={"ranges": RANGES}, engine="native")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"each": None}, "Nothing differs between the problems"),
        ({"each": [RANGES]}, "`each` must map names"),
        ({"each": {"ranges": 3.0}}, "first axis over the problems"),
        ({"each": {"ranges": ["a", "b"]}}, r"each\['ranges'\]"),
        ({"each": {"ranges": np.full((3, 7), 2**60)}}, r"beyond 2\*\*53"),
        ({"each": {"lengths": RANGES}}, "unexpected keyword argument 'lengths'"),
        ({"kwargs": {"ranges": 1}}, "both `each` and `kwargs`"),
        ({"x0": np.ones((39, 3))}, "`x0` has 39"),
        ({"x0": np.ones((2, 2, 3))}, "`x0` must have shape"),
        ({"x0": [1, np.nan, 1]}, "`x0`"),
        ({"bounds": ([0, 0], 99)}, "Each side of `bounds`"),
        ({"bounds": (0, 1)}, "outside of provided bounds"),
        ({"bounds": (0, 99), "method": "lm"}, "doesn't support bounds"),
        ({"names": ["a", "a", "b"]}, "`names`"),
        ({"loss": "poisson"}, "`loss`"),
        ({"workers": 0}, "`workers`"),
        ({"fun": lambda x, ranges: np.outer(x, ranges)}, "`fun` must return a vector"),
        ({"fun": lambda x, ranges: None}, "`fun` must return real numbers"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"fun": range_errors, "x0": MIDDLE, "each": {"ranges": RANGES}} | changes
    with pytest.raises((ValueError, TypeError), match=message):
        least_squares_batch(**arguments)


def test_an_unknown_that_loses_its_effect_is_followed_to_the_end(engine):
    """Only batches of curves give such a fit up."""
    t, rng = np.linspace(0.1, 8, 40), np.random.default_rng(0)
    y = rng.normal(6 - 3 * np.tanh(t / 4), 0.05)
    starts = rng.uniform(15, 120, (60, 3))
    batch = least_squares_batch(
        lambda p: p[0] * np.tanh(p[1] * t / 4) + p[2] - y, starts, engine=engine
    )
    assert batch.success.mean() > 0.5
    assert (2 * batch.cost[batch.success] <= 1.000001 * t.size * y.var()).all()
