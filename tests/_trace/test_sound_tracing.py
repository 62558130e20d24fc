"""A trace is the model: whatever the model does, it traces rightly or falls back."""

import copy
import warnings
from collections import deque, namedtuple

import numpy as np
import programs
import pytest
from checks import decay, is_real, one_decay
from hypothesis import assume, event, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, special

from quasifit import Status, curve_fit, curve_fit_batch, fit, least_squares
from quasifit._core.problems.tape import TapeCurve
from quasifit._trace import Subject, Untraceable, per_fit_predictor, trace
from quasifit._trace.record.tracer import Tracer
from quasifit._trace.sandbox.guard import Survey

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
X = np.linspace(0.5, 3, 30)


@given(programs.programs())
def test_a_program_gets_the_same_fit_natively_and_from_python(source):
    names, rng = programs.build(source), np.random.default_rng(0)
    model, x = names["model"], programs.X
    truth = programs.TRUTH * rng.uniform(0.9, 1.1, (12, 3))
    y = np.array([model(x.copy(), *p) for p in truth]) + rng.normal(0, 0.01, (12, x.size))
    settings, random_state = np.geterr(), np.random.get_state()[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        traced, called = (
            curve_fit_batch(model, x, y, programs.TRUTH, engine=e) for e in ("auto", "python")
        )
    event(traced.engine)
    assert traced.success.all()
    assert_allclose(traced.params, called.params, rtol=1e-5)
    assert_allclose(traced.stderr, called.stderr, rtol=1e-2)
    assert_allclose(curve_fit(model, x, y[0], programs.TRUTH)[0], called.params[0], rtol=1e-5)
    assert not isinstance(getattr(names["box"], "value", None), Tracer)
    assert {type(entry) for entry in names["journal"]} <= {float, np.float64}
    assert (names["noted"], names["lock"].locked(), np.geterr()) == (set(), False, settings)
    assert_array_equal(np.random.get_state()[1], random_state)


def on_tape(model, p, x=X):
    return TapeCurve(
        trace(lambda graph, q: graph.invoke(model, x.copy(), *q), len(p), x.shape), x.size
    ).load()


def real_values(model, x, p):
    try:
        return model(x.copy(), *p)
    except AssertionError:
        return np.full(x.shape, np.nan)


@pytest.mark.long
@given(programs.programs(), st.booleans(), st.booleans())
def test_a_tape_that_is_made_needs_no_check_to_be_right(source, has_source, is_per_fit):
    model, x = programs.build(source, has_source)["model"], programs.X
    assume("type(" not in source)  # which is left to the guard

    def call(graph, p):
        return graph.invoke(model, per_fit_predictor(graph, 0, x.size) if is_per_fit else +x, *p)

    try:
        tape = trace(call, 3, x.shape, (), Subject(model, programs.TRUTH, True, [x]))
        curve = TapeCurve(tape, x.size).load(predictors=[x])
    except Untraceable as cause:
        event(cause.cause[:40])
        return
    for p in programs.TRUTH * np.random.default_rng(0).uniform(0.3, 2.2, (8, 3)):
        assert_allclose(curve.residuals(p), real_values(model, x, p), rtol=1e-10, atol=1e-10)


def through_a_buffer(x, a, k, buffer=np.empty_like(X)):  # noqa: B008
    np.multiply(x, -k, out=buffer)
    return a * np.exp(buffer)


def only_in_a_comparison(x, a, k):
    edge = np.zeros_like(x)
    np.subtract(x, 4 * k, out=edge)
    return a * np.exp(-k * x) * np.where(edge > 9, 0, 1)


def rewritten_plainly(x, a, k):
    y = np.empty_like(x)
    np.multiply(x, k, out=y)
    rate = y * a
    y[:] = 0
    return a * np.exp(-k * x) + y * rate


def through_an_alias(x, a, k):
    y = same = np.zeros_like(x)
    y -= k * x
    return a * np.exp(same)


@pytest.mark.parametrize(
    "model",
    [
        through_a_buffer,
        only_in_a_comparison,
        rewritten_plainly,
        through_an_alias,
        lambda x, a, k: np.full_like(x, a) * np.exp(-np.full_like(x, k) * x),
    ],
)
def test_a_plain_read_of_a_written_array_sees_the_write(model):
    y = 2 * np.exp(-0.5 * X)
    assert_allclose(curve_fit(model, X, y, [1, 0.3], engine="native")[0], [2, 0.5])
    assert_allclose(least_squares(lambda p: model(X, *p) - y, [1, 0.3], "trace").x, [2, 0.5])


def lost(x, a, b):
    """`b` has no effect on a stand-in."""
    return a * x + (b if is_real(b) else 0)


def test_a_column_of_zeros_is_not_taken_on_trust():
    for function in (curve_fit, curve_fit_batch):
        with pytest.raises(ValueError, match="other values"):
            function(lost, X, 2 * X + 1, [1, 0], engine="native")


@pytest.mark.parametrize("wall", [0.6, 0])
def test_a_wall_that_only_the_tape_has_is_not_taken_on_trust(wall):
    def model(t, a, k):
        return a * np.exp(-k * t) * (1 if is_real(k) else np.where(k < wall, np.nan, 1))

    y, rates = 3 * np.exp(0.2 * X), np.where(np.arange(300) == 177, -0.2, 0.8)[:, None]
    assert_allclose(curve_fit(model, X, y, [3, 0.8])[0], [3, -0.2])
    for function, data in ((curve_fit, y), (curve_fit_batch, 3 * np.exp(-rates * X))):
        with pytest.raises(ValueError, match="other values"):
            function(model, X, data, [3, 0.8], engine="native")


@pytest.mark.filterwarnings("ignore:Converged against")
def test_a_wall_that_the_model_has_too_keeps_its_tape():
    def model(t, a, k):
        return a * np.exp(-k * t) * np.where(k < 0.6, np.nan, 1)

    for function in (fit, curve_fit_batch):
        result = function(model, X, 3 * np.exp(0.2 * X), [3, 0.8], engine="native")
        assert result.status == Status.AT_WALL


def test_a_spline_that_smooths_by_default_is_named():
    def model(t, a, k):
        return interpolate.UnivariateSpline(X, a * np.exp(-k * X))(t)

    with pytest.raises(ValueError, match="smoothing spline"):
        curve_fit(model, X, np.exp(-X), [3, 0.8], engine="native")


def test_a_batch_is_checked_at_the_extremes_of_each_parameter():
    def clamped(t, a, k):
        return a * np.exp(-(max(k, 0.45) if is_real(k) else k) * t)

    rates = np.full((3000, 1), 0.8)
    rates[1777] = 0.3
    with pytest.raises(ValueError, match="other values"):
        curve_fit_batch(clamped, X, 3 * np.exp(-rates * X), [3, 0.8], engine="native")


@pytest.mark.parametrize(
    "test",
    [
        np.isscalar,
        np.iterable,
        lambda v: isinstance(v, float),
        lambda v: isinstance(v, np.ndarray),
        lambda v: hasattr(v, "__len__"),
        lambda v: hasattr(v, "__iter__"),
        lambda v: v.dtype == float,
    ],
)
def test_a_test_of_type_takes_the_real_branch(test):
    def model(x, a):
        return a * x + test(a) + 2 * test(a * x) + 4 * test(x > a) + 8 * test(copy.copy(a))

    assert_allclose(on_tape(model, [1]).residuals(np.ones(1)), model(X, np.float64(1)))


@pytest.mark.parametrize("attempt", [hash, "{:g}".format, lambda a: np.sum(a * X, initial=1)])
def test_an_error_that_the_model_catches_still_ends_the_trace(attempt):
    def model(x, a):
        try:
            attempt(a)
        except Exception:
            return x * a
        return x * a * 2

    with pytest.raises(Untraceable):
        on_tape(model, [1])


SPECIAL = np.array(
    [-np.inf, -1e300, -7, -2.5, -1, -0.0, 0, 1e-310, 0.5, 1, 3, 49, 800, np.inf, np.nan]
)
HAS_SIGNED_POLE = special.gamma(-0.0) < 0  # not in older SciPy
UNARY = [
    np.ceil, np.floor, np.sign, np.sinc, np.square, np.reciprocal, np.exp2, np.fabs, np.deg2rad,
    np.isnan, np.isfinite, np.isinf, np.logical_not, np.nan_to_num, special.exprel, special.logit,
    special.ndtr, special.exp10, lambda a: np.nan_to_num(a, True, 2, 3, 4),
    lambda a: a.astype(bool),
    lambda a: special.gamma(np.clip(a if HAS_SIGNED_POLE else np.where(a == 0, 0.0, a), -9, 99)),
]  # fmt: skip
BINARY = [
    np.logaddexp, np.floor_divide, np.remainder, np.fmax, np.fmin, np.maximum, np.minimum,
    np.heaviside, np.logical_and, np.logical_or, np.logical_xor, np.not_equal, np.greater_equal,
    np.divide, special.xlogy, np.float_power, lambda a, b: np.clip(a, b, 2),
    lambda a, b: np.select([a > 0, b > 0], [a, b], 7),
    lambda a, b: np.add(a > 0, b > 0, dtype=float),
    lambda a, b: np.where(a > 0, a > 1, b > 0) + (b > 0),
    lambda a, b: (a > 0) ^ (b > 0),
    lambda a, b: np.ones_like(a > 0) + (b > 0),
    lambda a, b: np.square(a > 0) + (b > 0),
]  # fmt: skip


@pytest.mark.parametrize("function", [*UNARY, *BINARY])
def test_rules_agree_with_numpy_on_special_values(function):
    operands = (
        [SPECIAL] if function in UNARY else [a.ravel() for a in np.meshgrid(SPECIAL, SPECIAL)]
    )
    m = operands[0].size

    def call(graph, _):
        return function(*(per_fit_predictor(graph, k, m) for k in range(len(operands))))

    found = TapeCurve(trace(call, 1, (m,)), m).load(predictors=operands).residuals(np.zeros(1))
    assert_allclose(found, function(*operands) * 1.0, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a: np.stack([x > a, x > 2 * a]).sum(axis=0),
        lambda x, a: np.stack([x > a, x > 2 * a])[0] + (x > 2 * a),
        lambda x, a: np.stack([x > a, x > 2 * a]).mean(axis=0),
        lambda x, a: np.append(np.diff(abs(x - 2) < a / 2), 0),
    ],
)
def test_truth_values_are_counted_or_joined_as_numpy_does(model):
    assert_array_equal(on_tape(model, [1]).residuals(np.ones(1)), model(X, 1.0))


def truncating(x, a):
    steps = np.where(x > a, 1, 0)
    steps[:3] = a
    return steps


@pytest.mark.parametrize(
    "model",
    [
        truncating,
        lambda x, a: np.full_like(np.arange(x.size), a) * a,
        lambda x, a: np.full_like(1 * (x > a), a),
        lambda x, a: np.sum([x > a, x > 2 * a], axis=0),
        lambda x, a: (a * x).astype(int) + np.array([a, -a], int).prod(),
    ],
)
def test_integers_are_cut_short_as_numpy_does(model):
    assert_array_equal(on_tape(model, [1.5]).residuals(np.array([1.5])), model(X, np.float64(1.5)))


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a: np.full(x.shape, a, np.float32),
        lambda x, a: np.exp(x > a),
        lambda x, a: np.reciprocal(1 + (x > a)),
    ],
)
def test_what_numpy_does_in_another_type_falls_back(model):
    with pytest.raises(Untraceable):
        on_tape(model, [1.5])


@pytest.mark.parametrize(
    "model",
    [
        lambda t, c: np.floor(t / c),
        lambda t, c: (t * 0.1 * c) % 0.7,
        lambda t, c: t * 0.1 * c + 0.3 <= np.round(t * 0.1 * 49 + 0.3, 12),
        lambda t, c: np.floor(np.log10(t * 490 / c + 1e-300)),
        lambda t, c: np.ceil((t / c) ** 2 * c**2) + np.floor((t / c) ** 3),
        lambda t, c: np.sign(t / c - 3),
        lambda t, c: np.where(t / c * 3 - 9, 1, 0),
        lambda t, c: t // (c / 490),
    ],
)
def test_no_rewrite_moves_a_value_across_a_jump(model):
    t = np.arange(2000.0)
    assert_array_equal(
        on_tape(model, [49], t).residuals(np.array([49.0])), model(t, np.float64(49))
    )


@pytest.mark.parametrize(
    ("model", "slope"),
    [
        (lambda x, a: np.logaddexp(0, a * x), X / 2),
        (lambda x, a: np.maximum(0, a) * x, X),
        (lambda x, a: np.minimum(0 * x, a), 1 + 0 * X),
        (lambda x, a: np.fmax(0, a * x), X),
        (lambda x, a: special.xlogy(a, x), np.log(X)),
    ],
)
def test_a_parameter_can_leave_a_tie(model, slope):
    assert_allclose(on_tape(model, [0]).jacobian(np.zeros(1))[:, 0], slope)


def test_a_quotient_survives_a_subnormal_reciprocal():
    def edge(t, a, b, k):
        return a * (np.exp(k * t) / (1 + np.exp(k * t))) + b

    t = np.linspace(-1, 1, 2001)
    result = fit(edge, t, edge(t, 2, 1, 709.5) + 1e-3 * np.cos(99 * t), [1, 0, 709.5], fixed="k")
    assert result.engine == "native"
    assert result.chi_square == pytest.approx(np.sum(result.residuals**2))


class Slotted:
    __slots__ = ("value",)


def keepers():
    """Ways to keep a value that the model's own code does not show, and to get it back."""
    Pair = namedtuple("Pair", "first second")

    class Keeper:
        def __init__(self):
            self.items, self.queue, self.table, self.slotted = [], deque(), {}, Slotted()

        def attribute(self, value):
            self.value = value

        def nested(self, value):
            self.items.append([(1, Pair(2, value))])

        def queued(self, value):
            self.queue.append(value)

        def keyed(self, value):
            self.table["last"] = value

        def slot(self, value):
            self.slotted.value = value

        def boxed(self, value):
            self.table = {"array": np.array([value[0], value[1]])}

    getters = {
        "attribute": lambda k: k.value,
        "nested": lambda k: k.items[1][0][1].second,
        "queued": lambda k: k.queue[1],
        "keyed": lambda k: k.table["last"],
        "slot": lambda k: k.slotted.value,
        "boxed": lambda k: k.table["array"],
    }
    return [pytest.param(Keeper, name, get, id=name) for name, get in getters.items()]


@pytest.mark.parametrize("entry", [curve_fit, curve_fit_batch])
@pytest.mark.parametrize(("Keeper", "way", "get"), keepers())
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_stand_in_is_left_in_the_users_objects(Keeper, way, get, entry):
    keeper = Keeper()
    t, y, p0 = one_decay()

    def model(t, *p):
        getattr(keeper, way)(decay(t, *p))
        return decay(t, *p)

    def watched(t, *p):
        return model(t, *p)

    found = entry(watched, t, y, p0)
    assert_allclose(getattr(found, "params", None) if entry is curve_fit_batch else found[0],
                    curve_fit(decay, t, y, p0)[0], rtol=1e-4)  # fmt: skip
    assert type(get(keeper)) is np.ndarray
    assert not any(isinstance(item, Tracer) for item in get(keeper))


STORES = [
    "cache[k] = a",
    "cache[k] += a",
    "cache[k][k] = a",
    "cache[1:k] = a",
    "cache[k if a else x] = a",
    "cache.table[k, 0] = a * x",
    "b = cache[k] = a",
    "cache[k], b = a, x",
    "for b in x: cache[b] = a",
    "cache[len(cache)] = [a for _ in x]",
]


@pytest.mark.parametrize("owner", ["global", "closure", "default", "local"])
@pytest.mark.parametrize("store", STORES)
def test_the_guard_sees_a_store_in_this_pythons_bytecode(store, owner):
    head = {
        "global": "def make():\n def f(x, a, k):\n",
        "closure": "def make(cache={}):\n def f(x, a, k):\n",
        "default": "def make():\n def f(x, a, k, cache={}):\n",
        "local": "def make():\n def f(x, a, k):\n  cache = make.table[k]; cache = {}\n",
    }[owner]
    names = {"cache": {}}
    exec(f"{head}  {store}\n return f", names)
    cause = Survey(names["make"]()).state
    assert cause is None if owner == "local" else "stores into cache" in cause[0]


def test_a_batch_is_checked_on_each_way_through_its_branches():
    def rarely_wrong(t, a, k):
        if 1.95 < a < 2.05:
            k = 1.01 * k if is_real(k) else 1.02 * k
        return a * np.exp(-k * t)

    heights = np.r_[np.linspace(1, 1.9, 1500), np.linspace(2.1, 3, 1500)][:, None]
    heights[1777] = 2
    with pytest.raises(ValueError, match="other values"):
        curve_fit_batch(rarely_wrong, X, heights * np.exp(-X), [1.5, 1], engine="native")


def test_a_known_closure_is_looked_at_again_when_it_holds_a_helper():
    calls = []

    def model_with(shape):
        return lambda x, a, b: a * shape(b * x)

    def counted(u):
        calls.append(type(u))
        return np.log(u)

    x = np.linspace(1, 5, 20)
    for _ in range(2):
        assert fit(model_with(np.log), x, 2 * np.log(3 * x), [1, 2]).engine == "native"
    assert fit(model_with(counted), x, 2 * np.log(3 * x), [1, 2]).engine == "python"
    assert set(calls) == {np.ndarray}
