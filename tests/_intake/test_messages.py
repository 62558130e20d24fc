"""The mistakes that people make get a message that names them."""

import io
from functools import partial

import numpy as np
import pytest
import scipy.optimize
from checks import line

import quasifit
from quasifit import curve_fit, curve_fit_batch, fit, least_squares

X = np.linspace(1, 9, 20)


def batch(f, x, y, *args, **options):
    return curve_fit_batch(f, x, [y, y], *args, **options)


@pytest.fixture(params=[curve_fit, fit, batch])
def entry(request):
    return request.param


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize(
    "model",
    [lambda a, b, x: a * x + b, lambda m, x, c: m * x + c, lambda A, k, t: A * np.exp(-k * t)],
)
def test_x_that_is_not_first(entry, model):
    with pytest.warns(UserWarning, match="If [xt] is the predictor, put it first"):
        entry(model, X, 2 * X + 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [lambda t, x, v: x + v * t, lambda k, e, t: e + t * k])
def test_a_parameter_may_be_called_x_or_t(entry, model):
    entry(model, X, 2 * X + 1)


@pytest.mark.parametrize(
    ("model", "p0", "cause"),
    [
        (lambda x, *, a, b: a * x + b, None, "a, b by keyword only"),
        (lambda x, *, a, b: a * x + b, [1, 1], "a, b by keyword only"),
        (lambda x, a, *, b: a * x + b, {"a": 1}, "b by keyword only"),
        (lambda x, a, *, b=0: a * x + b, {"a": 1, "b": 1}, "b by keyword only"),
        (partial(lambda x, a, b, c: a * x + b * c, b=1), [1, 1], "b, c by keyword only"),
        (lambda x, p: p[0] * x + p[1], [1, 1], r"write `\*p`"),
        (lambda p, x: p[0] * x + p[1], [1, 1], "x first"),
        (lambda a, b, x: a * x + b, {"a": 1, "b": 1}, "a is the first argument"),
    ],
)
def test_a_signature_that_cannot_be_fitted(entry, model, p0, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        entry(model, X, 2 * X + 1, p0)


def logarithm(x, a, b):
    return a * np.log(abs(x - 5)) + b


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("engine", ["auto", "python"])
def test_the_point_at_which_the_model_is_not_finite(engine):
    x = np.arange(12.0)
    y = np.where(x == 1, np.nan, x)
    options = {"nan_policy": "omit", "engine": engine}
    for single in (curve_fit, fit):
        with pytest.raises(ValueError, match="first at index 5, where x is 5") as refusal:
            single(logarithm, x, y, **options)
        assert type(refusal.value) is ValueError
    with pytest.raises(ValueError, match=r"index \(1, 1\)"):
        curve_fit(logarithm, x.reshape(3, 4), y.reshape(3, 4), **options)
    with pytest.warns(UserWarning, match="not finite at index 5"):
        batch(logarithm, x, y, **options)
    with pytest.raises(ValueError, match=r"`ydata`.*index 1"):
        curve_fit(logarithm, x, y)
    with pytest.raises(ValueError, match="index 5") as refusal:
        least_squares(lambda p: logarithm(x, *p), [1, 1])
    assert type(refusal.value) is ValueError


def test_no_internal_exception_shows(entry):
    with pytest.raises(ValueError, match="cannot trace") as refusal:
        entry(lambda x, a: np.sort(a * x), X, X, engine="native")
    error = refusal.value
    while error is not None:
        assert not type(error).__module__.startswith("quasifit")
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


@pytest.mark.parametrize("kind", ["map", "histogram", "fit"])
def test_dollar_signs_stay_text(kind):
    result = curve_fit_batch(
        lambda x, a, b: (a + b) * x, X, np.tile(X, (2, 2, 1)), names=["$a_$", r"$\b$"]
    )
    figure = result.plot_fit((0, 0)) if kind == "fit" else result.plot(kind)
    figure.savefig(io.BytesIO())
    assert "$a_$" in figure.axes[0].get_title() + figure.axes[0].get_xlabel()


def test_no_column_overwrites_another():
    names = ["a", "a_stderr", "cost", "fit_cost"]
    result = curve_fit_batch(lambda x, *p: np.polyval(p, x), X, [np.sin(X)], names=names)
    row = result.to_dataframe().iloc[0]
    assert list(row[names]) == list(result.params[0])
    assert list(row.iloc[4:9]) == [*result.stderr[0], result.cost[0]]


def test_an_unknown_option_from_scipy_is_a_warning():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="Unknown solver options: eps"):
        result = scipy.optimize.minimize(
            scipy.optimize.rosen, [-1.2, 1], method=quasifit.minimize, options={"eps": 1e-8}
        )
    assert result.success


def test_curve_fit_counts_the_calls_of_a_jacobian():
    calls = []

    def jacobian(x, a, b):
        calls.append(a)
        return np.c_[x * 0 + 1, x]

    assert curve_fit(line, X, np.sin(X), jac=jacobian, full_output=True)[2]["njev"] == len(calls)
