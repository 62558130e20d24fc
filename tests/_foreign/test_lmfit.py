"""What carries over from lmfit's Model and Parameters."""

import builtins
import pickle
import subprocess
import sys

import dask.array as da
import lmfit
import numpy as np
import pytest
import xarray as xr
from checks import decay, errors_of, values_of
from lmfit.models import ConstantModel, GaussianModel, LinearModel, LorentzianModel, VoigtModel
from numpy.testing import assert_allclose

from quasifit import Fitter, curve_fit, curve_fit_batch, curvefit_xarray, fit, fit_jointly, models
from quasifit._foreign.expressions import tie_of

X = np.linspace(0, 20, 200)


def doublet():
    model = VoigtModel(prefix="a_") + GaussianModel(prefix="b_") + LinearModel()
    params = model.make_params(
        a_amplitude=9, a_center=8, a_sigma=0.5, b_amplitude=4, b_sigma=0.7, slope=0.02, intercept=1
    )
    params.add("gap", 3.2, min=1, max=5)
    params["b_center"].set(expr="a_center + gap")
    params["slope"].set(vary=False)
    y = np.random.default_rng(0).normal(model.eval(params, x=X), 0.05, (6, X.size))
    params["a_center"].set(8.2, min=6, max=10)
    return model, params, y


def assert_agrees(values, errors, theirs):
    expected = np.array([(own.value, own.stderr or 0) for own in theirs.params.values()]).T
    assert_allclose(values, expected[0], rtol=1e-4)
    assert_allclose(errors, expected[1], rtol=0.01, atol=1e-9)


def state(model, params):
    parts = [(own._param_names[:], repr(own.param_hints)) for own in (model, *model.components)]
    return params.dumps(), parts


@pytest.mark.parametrize("engine", ["native", "python"])
def test_each_function_gives_lmfits_answer_and_changes_nothing(engine):
    model, params, y = doublet()
    theirs, before = model.fit(y[0], params, x=X), state(model, params)
    one = fit(model, {"x": X}, y[0], params, engine=engine)
    assert_agrees(values_of(one), errors_of(one), theirs)
    assert (one.fixed, one.dof, one.engine) == (("slope",), theirs.nfree, engine)
    assert_allclose(one.predict(X), theirs.best_fit, rtol=1e-4)
    for batch in (
        curve_fit_batch(model, X, y, params, engine=engine),
        curve_fit_batch(model, X, da.from_array(y, (4, -1)), params, engine=engine).compute(),
        Fitter(model, X, params, engine=engine)(y),
        Fitter(model, X, params, engine=engine)(y, p0=params),
    ):
        assert_agrees(batch.params[0], batch.stderr[0], theirs)
    data = xr.DataArray(y, {"x": X}, ("k", "x"))
    table = curvefit_xarray(data, "x", model, p0=params, kwargs={"engine": engine}).isel(k=0)
    assert_agrees(table.curvefit_coefficients, table.curvefit_stderr, theirs)
    assert state(model, params) == before


def test_the_call_adds_to_what_the_model_says():
    model, params, y = doublet()
    ours = fit(
        model, X, y[0], params, fixed={"a_gamma": 0.4}, bounds={"gap": (3.3, None)},
        tied={"b_sigma": lambda a_fwhm: a_fwhm / 2.5},
    )  # fmt: skip
    params["a_gamma"].set(0.4, vary=False)
    params["b_sigma"].set(expr="a_fwhm / 2.5")
    params["gap"].set(3.3, vary=False)
    expected = model.fit(y[0], params, x=X).params
    assert_allclose(values_of(ours), list(expected.valuesdict().values()), rtol=1e-4)
    assert ours.at_bound == {"gap": "lower"}


def test_bounds_hold_and_clip_an_expr():
    model, params, y = doublet()
    params["b_amplitude"].set(3, max=3.5)
    params["a_gamma"].set(expr="2 * a_sigma", max=0.45)
    found = fit(model, X, y[0], params)
    assert found.at_bound == {"b_amplitude": "upper"} and found.params["a_gamma"] == 0.45


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_without_parameters_it_takes_the_hints_and_guess(unit):
    model, x = LorentzianModel(prefix="p_"), unit * X
    y = model.eval(x=x, amplitude=5 * unit, center=13 * unit, sigma=0.3 * unit)
    y = np.random.default_rng(0).normal(y, 0.05, (20, 200))
    before = model.param_names[:]
    one, batch = fit(model, x, y[0], search=False), curve_fit_batch(model, x, y, search=False)
    assert model.param_names == before
    theirs = model.fit(y[0], model.guess(y[0], x=x), x=x)
    assert_agrees(values_of(one), errors_of(one), theirs)
    assert_agrees(batch.params[0], batch.stderr[0], theirs)
    assert_allclose(batch.params[:, 1], 13 * unit, rtol=0.01)
    model.set_param_hint("sigma", value=0.25 * unit, vary=False)
    assert fit(model, x, y[0]).params["p_sigma"] == 0.25 * unit


def test_a_poor_guess_is_followed_by_a_search():
    model = lmfit.models.BreitWignerModel()
    y = np.random.default_rng(0).normal(
        model.eval(x=X, amplitude=8, center=9, sigma=1.2, q=1), 0.02
    )
    assert_allclose(curve_fit_batch(model, X, [y]).params, [[8, 9, 1.2, 1]], rtol=0.01)


def test_a_composite_has_no_guess_and_is_searched():
    model = GaussianModel(prefix="a_") + LorentzianModel(prefix="b_") + ConstantModel()
    truth = {"a_amplitude": 9, "a_center": 5, "a_sigma": 0.6, "b_amplitude": 6, "b_center": 14}
    y = np.random.default_rng(0).normal(model.eval(x=X, b_sigma=0.4, c=1, **truth), 0.05)
    for p0 in (None, {"b_center": 14}):
        found = fit(model, X, y, p0)
        assert {name: found.params[name] for name in truth} == pytest.approx(truth, rel=0.03)


def test_a_guess_that_fixes_a_value_warns():
    class Decay(lmfit.Model):
        def guess(self, data, t):
            params = self.make_params(amplitude=data[0], lifetime=t.mean(), floor=0)
            params["floor"].vary = False
            return params

    with pytest.warns(UserWarning, match="fixes or ties floor"):
        found = fit(Decay(decay), X, decay(X, 3, 2, 1))
    assert_allclose(values_of(found), [3, 2, 1], rtol=1e-6)


def test_a_users_function_with_options_two_predictors_and_gaps():
    def surface(u, x, gain, v, shape="flat", tilt=0.0):
        return gain * (np.exp(-u / x) if shape == "decay" else 1) + tilt * v

    model = lmfit.Model(surface, ["v", "u"], nan_policy="omit", shape="decay")
    params, v = model.make_params(x=3, gain=1), np.cos(X)
    y = np.where(X == 0, np.nan, surface(X, 4, 2, v, "decay", 0.5))
    for xdata in ((v, X), np.array([v, X]), {"u": X, "v": v}):
        assert fit(model, xdata, y, params).params == pytest.approx(
            {"x": 4, "gain": 2, "tilt": 0.5}
        )
    assert_allclose(curve_fit_batch(model, (v, X), [y], params).params, [[4, 2, 0.5]])
    with pytest.raises(ValueError, match=r"must be a tuple \(v, u\)"):
        fit(model, X, y, params)


def test_a_composite_by_a_function_of_the_users():
    def blur(signal, kernel):
        return np.convolve(signal, kernel / kernel.sum(), "same")

    model = lmfit.CompositeModel(LorentzianModel(), GaussianModel(prefix="k_"), blur)
    params = model.make_params(amplitude=5, center=9, sigma=0.5, k_center=10, k_sigma=0.6)
    params["k_center"].vary = params["k_amplitude"].vary = False
    y = np.random.default_rng(0).normal(model.eval(params, x=X), 0.01)
    found = fit(model, X, y, params, engine="native")
    assert_agrees(values_of(found), errors_of(found), model.fit(y, params, x=X))


def test_parameters_serve_a_plain_function_too():
    params = lmfit.create_params(
        floor={"value": 1, "vary": False}, rate=1, amplitude=2, lifetime={"expr": "1 / rate"}
    )
    found = fit(decay, X, decay(X, 3, 4, 1), params)
    assert found.params == pytest.approx({"floor": 1, "rate": 0.25, "amplitude": 3, "lifetime": 4})


@pytest.mark.parametrize(
    "text",
    [
        "-a ** 2 + b % 2 - 7 // a * pi", "max(a, b, 2) / min(a, 1e-15)", "a if 1 < a <= b else b",
        "(a > 2 and b) or not a", "abs(sin(a)) + arctan2(a, b) + log10(b) + erf(a) + gamfcn(b)",
        "real(wofz(1j * a)) + (a + 1j * b).imag", "sum([a, b, 1]) + round(b) + int(a) + float(b)",
        "twice(a) + table[1] + interp(a, table, table) + scale",
    ],
)  # fmt: skip
def test_an_expr_has_lmfits_value_and_is_never_run(text, monkeypatch):
    symbols = {"twice": lambda v: 2 * v, "table": np.array([1.0, 5.0]), "scale": 7}
    params = lmfit.Parameters(usersyms=symbols)
    params.add_many(("a", 1.7), ("b", 2.9))
    with monkeypatch.context() as patch:
        for name in ("eval", "exec"):
            patch.setattr(builtins, name, None)
        tie = tie_of("c", text, (-np.inf, np.inf), {"a", "b"}, params._asteval.symtable)
        value = tie(a=np.float64(1.7), b=np.float64(2.9))
    assert value == pytest.approx(float(params.eval(text)), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("open('file')", "`open`"), ("a.__class__", "`a.__class__`"), ("[k for k in a]", "for k"),
        ("a + missing", "`missing`"), ("b = a", "not one formula"), ("print(a)", "`print`"),
        ("__import__('os')", "`__import__`"),
    ],
)  # fmt: skip
def test_an_expr_that_is_no_formula_is_refused_by_name(text, part):
    with pytest.raises(ValueError, match=f"The `expr` of c cannot be carried over.*{part}"):
        tie_of("c", text, (0, 1), {"a"}, lmfit.Parameters()._asteval.symtable)


def test_refusals():
    model, params, y = doublet()

    class Own(GaussianModel):
        def eval(self, params=None, **named):
            return 2 * super().eval(params, **named)

    with pytest.raises(ValueError, match="Own has its own `eval`"):
        fit(Own() + LinearModel(), X, y[0])
    with pytest.raises(TypeError, match="not its class"):
        fit(GaussianModel, X, y[0])
    with pytest.raises(ValueError, match="lack c,"):
        fit(model + ConstantModel(), X, y[0], params)
    for call in (
        lambda: curve_fit(model, X, y[0]),
        lambda: fit_jointly({"a": (model, X, y[0])}),
        lambda: models.combine(a=model),
    ):
        with pytest.raises(TypeError, match="not a model of lmfit"):
            call()


def test_results_and_fitters_pickle():
    model, params, y = doublet()
    found, fitter = fit(model, X, y[0], params), Fitter(model, X, params)
    loaded = pickle.loads(pickle.dumps(found))
    assert loaded.report("profile") == found.report("profile")
    params["slope"].value = 9
    assert_allclose(pickle.loads(pickle.dumps(fitter))(y[0]).params, values_of(found), rtol=1e-4)


def test_neither_package_is_imported():
    code = "import sys, quasifit; assert not {'lmfit', 'asteval', 'astropy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
