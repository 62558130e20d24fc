"""Everyday idioms trace, with the model's values on every branch and with exact derivatives."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems.idioms import (
    POINTS,
    X,
    branches,
    complexes,
    functions,
    loops,
    mixing,
    models_of,
    name_of,
    per_fit,
)

from quasifit import curve_fit, curve_fit_batch, fit
from quasifit._core.problems.tape import TapeCurve
from quasifit._trace import trace

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Covariance")
KINDS = (branches, loops, mixing, complexes, functions, per_fit)
MODELS = [model for kind in KINDS for model in models_of(kind)]


def real_values(model, p):
    try:
        return np.asarray(model(X.copy(), *p), float) + 0 * X
    except (ArithmeticError, AssertionError, ValueError):
        return np.nan * X


def tape_of(model):
    return trace(lambda graph, p: graph.invoke(model, X.copy(), *p), 3, X.shape)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_values_and_derivatives(model):
    assert np.isfinite(real_values(model, POINTS[0])).any()
    curve = TapeCurve(tape_of(model), X.size).load()
    for p in POINTS:
        y = real_values(model, p)
        size = abs(y[np.isfinite(y)]).max(initial=0)
        assert_allclose(curve.residuals(p), y, rtol=0, atol=1e-11 * size)
        steps = [real_values(model, p + d) - real_values(model, p - d) for d in 1e-6 * np.eye(3)]
        J = np.column_stack(steps) / 2e-6
        is_finite = np.isfinite(J)
        assert_allclose(curve.jacobian(p)[is_finite], J[is_finite], rtol=1e-5, atol=1e-7 * size)


def curves_of(model, x, count=11):
    rng = np.random.default_rng(0)
    truth = POINTS[0] * rng.uniform(0.99, 1.01, (count, 3))
    rows = np.broadcast_to(x, (count, x.shape[-1]))
    y = np.array([model(own.copy(), *p) for own, p in zip(rows, truth, strict=True)])
    return y + 1e-4 * np.nanstd(y) * rng.normal(size=y.shape), truth


def assert_is_a_minimum(model, x, y, batch, truth):
    """The real model has the costs that are claimed, and they are no worse than the truth's."""
    for k, own in enumerate(np.broadcast_to(x, y.shape)):
        real = ~np.isnan(own)
        claimed, true = (
            np.sum(abs(model(own[real], *p) - y[k, real]) ** 2) / 2
            for p in (batch.last_params[k], truth[k])
        )
        assert claimed <= true * (1 + 1e-6)
        assert batch.cost[k] == pytest.approx(claimed, rel=1e-5)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("model", [*models_of(mixing), *complexes.OUTPUTS], ids=name_of)
def test_routines_in_the_lanes(model):
    y, truth = curves_of(model, X)
    if np.isfinite(y).all():
        batch = curve_fit_batch(model, X, y, truth * 1.001, engine="native")
        assert_is_a_minimum(model, X, y, batch, truth)
        # No lane depends on its neighbours.
        alone = curve_fit_batch(model, X, y[4:5], truth[4] * 1.001, engine="native")
        assert_array_equal(alone.params[0], batch.params[4])


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("model", functions.MORE[-15:], ids=name_of)
def test_special_functions_in_the_lanes(model):
    y, truth = curves_of(model, X)
    batch = curve_fit_batch(model, X, y, truth * 1.001, engine="native")
    assert_is_a_minimum(model, X, y, batch, truth)


@pytest.mark.parametrize("is_padded", [False, True])
@pytest.mark.parametrize("model", [*models_of(per_fit), complexes.OUTPUTS[0]], ids=name_of)
def test_x_that_differs_from_fit_to_fit(model, is_padded):
    x = X * np.linspace(0.8, 1.3, 11)[:, None] + np.linspace(0, 0.2, 11)[:, None]
    y, truth = curves_of(model, x)
    for k in range(0, 11, 2) if is_padded else ():
        kept = slice(k % 4, 30 + k % 3)
        own, part = np.full((2, 40), np.nan, y.dtype), x[k, kept].copy()
        own[0, kept], own[1, kept] = part, model(part.copy(), *truth[k]) + 1e-4 * np.cos(99 * part)
        x[k], y[k] = own[0].real, own[1]
    options = {"nan_policy": "omit", "workers": 2}
    batch = curve_fit_batch(model, x, y, POINTS[0] * 1.02, engine="native", **options)
    assert_is_a_minimum(model, x, y, batch, truth)


def test_several_predictors_that_differ_from_fit_to_fit():
    def model(xy, a, b, c):
        xy = np.asarray(xy)
        u, v = xy
        return a * (u - xy[0, 0]) + b * v / xy[1].max() + c * xy.shape[0] * u * v

    rng = np.random.default_rng(0)
    u, v = rng.uniform(1, 2, (9, 30)), np.linspace(1, 2, 30)
    y = np.array([model((own, v), 1, 2, 3) for own in u])
    batch = curve_fit_batch(model, (u, v), y, [1, 1, 1], engine="native")
    assert_allclose(batch.params, [[1, 2, 3]] * 9)


@pytest.mark.parametrize("sigma", [None, np.linspace(1, 2, 40), 0.5 ** abs(X - X[:, None])])
@pytest.mark.parametrize("model", complexes.OUTPUTS[:3], ids=name_of)
def test_one_fit_to_complex_data(model, sigma):
    y = curves_of(model, X)[0][0]
    traced, called = (
        fit(model, X, y, POINTS[0] * 1.1, sigma=sigma, engine=e) for e in ("native", "python")
    )
    assert_allclose([*traced.params.values()], [*called.params.values()], rtol=1e-6)
    assert_allclose([*traced.stderr.values()], [*called.stderr.values()], rtol=1e-4)
    assert_allclose(traced.residuals, called.residuals, atol=1e-7)


RESPONSE = np.exp(-((np.arange(500) - 40) ** 2) / 50)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (lambda t, a, b, c: a * np.convolve(np.exp(-t / b), RESPONSE)[:500] + c, [40, 2e-9, 7]),
        (lambda t, a, b, c: a * np.exp(-(((t - b) / max(c, 1e-15)) ** 2)), [300, 7e-9, 4e-10]),
        (lambda t, a, b, c: a + c / (1 + 1j * t / b), [20, 3e-9, 500]),
        (lambda t, a, b, c: a * np.interp(t - b, t, RESPONSE) + c, [300, 5e-9, 20]),
    ],
)
def test_no_start_is_needed(model, truth):
    t = np.linspace(0, 1.2e-8, 500)
    y = model(t, *truth) + np.random.default_rng(0).normal(0, 1, (20, 500))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert_allclose(curve_fit(model, t, y[0])[0], truth, rtol=0.1)
    assert_allclose(curve_fit_batch(model, t, y, engine="native").params, [truth] * 20, rtol=0.1)


@pytest.mark.parametrize("method", ["auto", "r-sfbfgs", "nmgn"])
def test_a_long_curve_with_routines(method):
    def model(x, a, b, c):
        y = np.cumsum(np.exp(-b * x))
        return a * y / y[-1] + c * x

    x = np.linspace(0, 5, 3001)
    y = model(x, 2, 0.7, 0.3) + 0.01 * np.cos(77 * x)
    options = {"p0": [1.5, 1, 0.1], "method": method}
    expected = curve_fit(model, x, y, engine="python", **options)
    found = curve_fit(model, x, y, engine="native", **options)
    assert_allclose(found[0], expected[0], rtol=1e-5)
    assert_allclose(found[1], expected[1], rtol=1e-3)
    batch = curve_fit_batch(model, x, [y, y], engine="native", **options)
    assert_allclose(batch.params, [expected[0]] * 2, rtol=1e-5)


def test_a_model_that_builds_an_object_of_a_subclass():
    class Decay:
        def __init__(self, height, rate):
            self.height, self.rate = height, rate

        def __call__(self, x):
            return self.height * np.exp(-self.rate * x)

    class RaisedDecay(Decay):
        def __init__(self, height, rate, floor):
            super().__init__(height, rate)
            self.floor = floor

        def __call__(self, x):
            return super().__call__(x) + self.floor

    y = RaisedDecay(3, 1, 0.5)(X)
    found = curve_fit(lambda x, *p: RaisedDecay(*p)(x), X, y, [1, 2, 0], engine="native")[0]
    assert_allclose(found, [3, 1, 0.5])
