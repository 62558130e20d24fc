"""A trace gives the model's values and exact derivatives, or is not used."""

import itertools
from functools import partial

import numpy as np
import pytest
import scipy.optimize
from checks import decay, is_real, one_decay
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

from quasifit import curve_fit, curve_fit_batch
from quasifit._core.problems.tape import TapeCurve
from quasifit._trace import trace

X = np.linspace(0.2, 2.9, 21)
P = np.array([1.3, 0.62, 1.9])
WEIGHTS = np.cos(X)
DESIGN = np.column_stack([X, X**2, np.sin(X)])


def curve_of(model, n=3, x=X):
    return TapeCurve(
        trace(lambda graph, p: graph.invoke(model, x.copy(), *p), n, x.shape), x.size
    ).load()


def differences(model, p, h=1e-6):
    return np.column_stack(
        [
            (model(X.copy(), *(p + d)) - model(X.copy(), *(p - d))) / (2 * h) + 0 * X
            for d in h * np.eye(len(p))
        ]
    )


def accumulating(x, *p):
    y = np.zeros_like(x)
    for amplitude, rate in itertools.pairwise(p):
        y += amplitude * np.exp(-rate * x)
    y *= p[0]
    y /= 1 + x
    y **= 2
    return y


def aliased(x, a, b, c):
    y = a * x
    same = y
    y -= b * x**2
    a += c  # a number, so nothing else changes
    return same * a


def through_out(x, a, b, c):
    buffer = np.empty_like(x)
    np.multiply(x, a, out=buffer)
    np.add(buffer, b, out=buffer, where=x > 1)
    return buffer * c


def reusing_an_array(x, a, b, c):
    scratch = x.copy()
    first = a * scratch
    scratch **= 2
    return first + b * scratch + c


def with_masks(x, a, b, c):
    y = a * x
    y[x > 1.5] = b * x[x > 1.5] ** 2
    y[:3] += c
    y[y > 4] = 4
    return y


def with_a_local_list(x, a, b, c):
    terms = []
    for k, amplitude in enumerate((a, b, c)):
        terms.append(amplitude * np.log(x + k))
    return np.sum(terms, axis=0)


def separable(x, a, b, c):
    rows, columns = x[:3, None], x[None, :7]
    return (a * np.exp(-((rows - b) ** 2) - (columns - c) ** 2)).T.reshape(-1)


class Instrument:
    gain = 2.5

    def response(self, x, rate):
        return self.gain * np.exp(-rate * x)

    def __call__(self, x, a, b, c):
        return a * self.response(x, b) + c


def scaled(x, a, b, c, *, factor):
    return factor * decay(x, a, b, c)


UNARY = [
    np.exp, np.expm1, np.exp2, np.log, np.log1p, np.log2, np.log10, np.sqrt, np.cbrt, np.square,
    np.reciprocal, np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh,
    np.tanh, np.arcsinh, np.arctanh, np.sinc, np.abs, np.fabs, np.deg2rad, np.degrees, np.negative,
    special.erf, special.erfc, special.erfcx, special.expit, special.gammaln, special.gamma,
    special.ndtr, special.logit,
]  # fmt: skip
BINARY = [np.hypot, np.arctan2, np.minimum, np.maximum, np.fmin, np.power, np.float_power,
          np.logaddexp, np.mod, special.xlogy]  # fmt: skip
TRACEABLE = [
    *(lambda x, a, b, c, f=f: a * f(b * x / 2) + f(c / 3) for f in UNARY),
    *(lambda x, a, b, c, f=f: f(a * x, b + x) + f(c, x) for f in BINARY),
    *(lambda x, a, b, c, k=k: (a * x + b) ** k * c
      for k in (0, 1, 2, 3, 7, -1, -2, 0.5, -1.5, 0.3, 20)),
    lambda x, a, b, c: np.arccosh(a + b * x) + 10 ** (c * x),
    lambda x, a, b, c: special.erfcx(300 * a * x) * b + c,
    lambda x, a, b, c: a * special.voigt_profile(x - c, b, a),
    lambda x, a, b, c: a * np.sign(x - c) + np.heaviside(x - a, 0.5) * b + np.floor(x * b) + x // a,
    lambda x, a, b, c: np.clip(a * x, b, c) + np.clip(x, None, a) + (b * x).clip(1),
    lambda x, a, b, c: np.where(x > a, b * np.sqrt(x - a), c * x),
    lambda x, a, b, c: a * ((x > b) & (x <= c)) + b * (~(x < a) | (x == c)),
    lambda x, a, b, c: c * ((x > a) + (x > b)),
    lambda x, a, b, c: np.select([x < b, x < c], [a * x, b * x], c),
    lambda x, a, b, c: np.piecewise(x, [x < a], [lambda x: b * x, lambda x: c * x**2]),
    lambda x, a, b, c: np.nan_to_num(b * np.log(x - a)) + c,
    lambda x, *p: np.polyval(p, x) + np.polyval([1, 2, 3], p[0] * x),
    lambda x, *p: np.polynomial.polynomial.polyval(x, p),
    lambda x, *p: DESIGN @ np.array(p) + np.dot(DESIGN, np.exp(np.asarray(p))),
    lambda x, *p: (np.array(p)[:, None] * np.exp(-np.outer([1, 2, 3], x) * p[1])).sum(axis=0),
    lambda x, a, b, c: np.concatenate([a * x[:9] + c, b * x[9:] + c]),
    lambda x, a, b, c: (a * np.exp(-b * x))[::-1] + c * np.roll(a * x, 2),
    lambda x, a, b, c: a * WEIGHTS + b * (x - x.mean()) / np.cumsum(x) + c * len(x),
    lambda x, a, b, c: a + b * c,
    lambda x, a, b, c: np.append(np.diff(np.sin(a * x)), b) * special.exprel(c * (x - 0.2)),
    lambda x, a, b, c: np.stack([a * x, np.exp(b * x)]).mean(0) + c,
    lambda x, a, b, c: x / (a + x) + b * x / (c + x) ** 2,
    lambda x, a, b, c: a * np.full_like(x, a) + c * np.full(x.shape, b) + np.ones_like(a * x),
    accumulating, aliased, through_out, reusing_an_array, with_masks, with_a_local_list, separable,
    Instrument(), Instrument().__call__, partial(scaled, factor=3.0),
]  # fmt: skip


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("model", TRACEABLE)
def test_traces_with_the_right_values_and_derivatives(model):
    curve, y = curve_of(model), model(X.copy(), *P) + 0 * X
    assert_allclose(curve.residuals(P), y, rtol=1e-13, atol=1e-14)
    assert_allclose(curve.jacobian(P), differences(model, P), rtol=1e-6, atol=1e-8 * abs(y).max())
    assert curve_fit(model, X, y, P, full_output=True, engine="native")[2]["engine"] == "native"


SMOOTH = [
    np.sin, np.cos, np.arctan, np.tanh, np.negative, np.square, special.erf, special.expit,
    lambda a: np.exp(-a * a), lambda a: np.log(1 + a * a), lambda a: np.sqrt(2 + np.sin(a)),
    lambda a: a**3, lambda a: 1 / (1 + a * a), np.sinc, np.arcsinh,
]  # fmt: skip
JOINS = [
    np.add, np.subtract, np.multiply, np.multiply, lambda a, b: a / (1 + b * b),
    lambda a, b: (1 + a * a) ** np.sin(b), lambda a, b: np.hypot(a, 2 + np.cos(b)),
    lambda a, b: np.where(X > 1, a, b),
]  # fmt: skip
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "x", 0, 1, 2, 0.0, 1.0, -1.0, 0.37]),
    lambda part: (
        st.tuples(st.sampled_from(SMOOTH), part) | st.tuples(st.sampled_from(JOINS), part, part)
    ),
    max_leaves=14,
)


def evaluate(tree, x, p):
    if isinstance(tree, tuple):
        return tree[0](*(evaluate(part, x, p) for part in tree[1:]))
    return x if tree == "x" else p[tree] if isinstance(tree, int) else tree


@given(EXPRESSIONS, EXPRESSIONS, EXPRESSIONS)
def test_random_expressions_agree_with_numpy_and_with_differences(first, second, third):
    def model(x, *p):
        a, b, c = (evaluate(tree, x, p) for tree in (first, second, third))
        return a * b + c - a

    expected = model(X, *P) + 0 * X
    coarse, fine = differences(model, P, 2e-5), differences(model, P, 1e-5)
    size = 1 + abs(expected).max() + abs(fine).max()
    assume(abs(coarse - fine).max() < 1e-6 * size)  # the check itself is accurate
    curve = curve_of(model)
    assert_allclose(curve.residuals(P), expected, rtol=0, atol=1e-11 * size)
    assert_allclose(curve.jacobian(P), (4 * fine - coarse) / 3, rtol=0, atol=1e-7 * size)


def swallowing(t, a, b, c):
    try:
        rate = 1 / float(np.median(b + 0 * t))
    except Exception:
        rate = 1.0
    return a * np.exp(-t * rate) + c


def iterating(t, a, b, c):
    rate, step = 0.5, 1.0
    while abs(step) > 1e-14:
        step = 0.5 * (1 - b * rate) * rate
        rate += step
    return a * np.exp(-t * rate) + c


def dividing_a_list(t, a, b, c):
    return decay(t, a, b, c) * [1, 1, 1, 1][int(b)]


def by_quadrature(t, a, b, c):
    return decay(t, a, integrate.quad(lambda u: b, 0, 1)[0], c)


UNTRACEABLE = [
    (iterating, r"more than 64 paths.*in iterating: `while abs\(step\)"),
    (dividing_a_list, "an index of a list.*in dividing_a_list: `return decay"),
    (by_quadrature, r"scipy.integrate.quad \(line \d+, in by_quadrature"),
    (lambda t, a, b, c: np.sort(decay(t, a, b, c))[::-1], "numpy.sort of more than a few"),
    (lambda t, a, b, c: decay(t, a, b, c) + 0 * np.median(a * t), "numpy.median"),
    (lambda t, a, b, c: decay(t, a, b * (1 if is_real(b) else 2), c), "other values"),
    # Equal at the start, so that only the check at the solution can tell.
    (lambda t, a, b, c: decay(t, a, b if is_real(b) else b * b, c), "other values"),
    (swallowing, "numpy.median.*in swallowing"),
]


@pytest.mark.parametrize(("model", "cause"), UNTRACEABLE)
def test_what_cannot_be_traced_still_gets_the_right_answer(model, cause):
    t, y, p0 = one_decay()
    expected = scipy.optimize.curve_fit(model, t, y, p0, ftol=1e-14, xtol=1e-14)[0]

    popt, _, info, *_ = curve_fit(model, t, y, p0, full_output=True)
    with pytest.warns(UserWarning, match=cause) as caught:
        batch = curve_fit_batch(model, t, [y, y], p0)

    assert (info["engine"], batch.engine, len(caught)) == ("python", "python", 1)
    assert_allclose([popt, *batch.params], [expected] * 3, rtol=1e-4)
    for function in (curve_fit, curve_fit_batch):
        with pytest.raises(ValueError, match=f"engine='native'.*{cause}"):
            function(model, t, y, p0, engine="native")


LOG = []


def logging_helper(value):
    LOG.append(value)
    return value


def stateful_models():
    seen, table, count = [], {}, 0

    def appending(t, a, b, c):
        seen.append(a)
        return decay(t, a, b, c)

    def counting(t, a, b, c):
        nonlocal count
        count += 1
        return decay(t, a, b, c)

    def storing(t, a, b, c):
        table[len(table)] = a
        return decay(t, a, b, c)

    def printing(t, a, b, c):
        print(a)
        return decay(t, a, b, c)

    def by_default(t, a, b, c, history=[]):  # noqa: B006
        history.append(a)
        return decay(t, a, b, c)

    def extending(t, a, b, c, *, history=[]):  # noqa: B006
        history += [a]
        return decay(t, a, b, c)

    class Recorder:
        def note(self, a):
            self.last = a

        def __call__(self, t, a, b, c):
            self.note(a)
            return decay(t, a, b, c)

    return [appending, counting, storing, printing, by_default, extending, Recorder(),
            partial(appending), lambda t, a, b, c: decay(t, logging_helper(a), b, c)]  # fmt: skip


@pytest.mark.parametrize("model", stateful_models())
def test_a_model_that_keeps_state_sees_only_numbers(model):
    t, y, p0 = one_decay()
    assert curve_fit(model, t, y, p0, full_output=True)[2]["engine"] == "python"
    assert curve_fit(model, t, y, p0, full_output=True, engine="native")[2]["engine"] == "native"


def test_a_changed_closure_is_traced_anew():
    def model(x, a):
        return a * x + offset

    for offset in (1.0, 5.0):
        assert curve_fit(model, X, 2 * X + offset)[0] == pytest.approx(2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("model", "truth", "start"),
    [
        (lambda x, a, b: a * x**b, [2, 0.6], [1, 1]),
        (lambda x, a, b: np.sqrt(a * x) + b, [2, 0.6], [1, 1]),
        (lambda x, a, b: 1 / (1 + (a / x) ** b), [2, 1.6], [1, 1]),
        (lambda x, a, b: np.sqrt(a) * x + b, [2, 0.6], [0, 1]),
        (lambda x, a, b: b * np.sqrt(x + a), [2, 0.6], [0, 1]),
        (lambda x, a, b: b * np.exp(-((x / a) ** b)), [2, 0.6], [1, 1]),
        (
            lambda x, a, b: b * np.exp(200 * (x - a)) / (1 + np.exp(200 * (x - a))),
            [1, 2],
            [1.002, 1],
        ),
    ],
)
def test_a_derivative_that_is_not_finite_does_not_stop_the_fit(model, truth, start):
    x = np.linspace(0, 4, 17)
    y = model(x, *truth)
    assert_allclose(curve_fit(model, x, y, start, engine="native")[0], truth, rtol=1e-6)
    assert_allclose(
        curve_fit_batch(model, x, [y], start, engine="native").params, [truth], rtol=1e-6
    )


def test_work_is_shared_lifted_and_fused():
    def once(x, a, b):
        return np.exp(a * x) * b

    def wasteful(x, a, b):
        return np.exp(a * x * 1) * b / 2 + np.exp(x * a + 0) * (b / 2)

    lengths = [len(trace(lambda _, p, f=f: f(X, *p), 2, X.shape)) for f in (once, wasteful)]
    assert lengths[0] <= 5
    assert lengths[1] <= lengths[0] + 7


def clipped_through_a_view(t, a, b, c):
    y = decay(t, a, b, c)
    head = y[:20]
    head[head > 6] = 6
    return y


def test_a_write_through_a_view_is_not_lost():
    t, _, p0 = one_decay()
    y = np.array([clipped_through_a_view(t, a, 1.5, 0.7) for a in (5, 9, 5, 5, 5)])
    batch = curve_fit_batch(clipped_through_a_view, t, y, p0, engine="native")
    assert_allclose(batch.params[1], [9, 1.5, 0.7])
