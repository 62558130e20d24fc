"""What carries over from astropy's models."""

import pickle

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.convolution import convolve_models
from astropy.modeling import Fittable1DModel, Parameter, custom_model, fitting, fix_inputs
from astropy.modeling import models as m
from checks import errors_of, values_of
from numpy.testing import assert_allclose

from quasifit import Fitter, curve_fit_batch, curvefit_xarray, fit

X = np.linspace(0, 20, 200)
pytestmark = pytest.mark.filterwarnings("ignore:Model is linear")


def by_astropy(model, *data):
    return fitting.TRFLSQFitter(True)(model, *data, acc=1e-12, estimate_jacobian=True, maxiter=999)


def noisy(mean):
    return np.random.default_rng(0).normal(mean, 0.03)


def lines():
    model = m.Gaussian1D(3, 8, 0.6, name="main") + m.Gaussian1D(1, 12, 0.6) + m.Const1D(0.5)
    y = noisy(model(X))
    model.mean_0, model.amplitude_0, model.mean_1.fixed = 8.2, 2, True
    return model, y


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize(
    "tie",
    [
        lambda model: model.stddev_0,
        lambda model: model.stddev_0.value * model.mean_1 / 12,
        lambda model: np.sqrt(model[0].stddev ** 2 + 0.01),
        lambda model: model["main"].fwhm / 2.3,
        lambda model: 0.2 + model.left.left.stddev / 2,
        lambda model: model.parameters[2],
        lambda model: max(model.stddev_0, 0.1) if model.mean_0 < 20 else model.amplitude_2,
    ],
)
def test_ties_fixed_values_and_bounds(tie, engine):
    model, y = lines()
    model.stddev_1.tied, model.amplitude_2.bounds = tie, (0.52, None)
    before = model.parameters.copy()
    ours, batch = fit(model, X, y, engine=engine), curve_fit_batch(model, X, [y], engine=engine)
    assert (model.parameters == before).all()
    assert ours.names == model.param_names and ours.at_bound == {"amplitude_2": "lower"}
    model.amplitude_2 = 0.53
    assert_allclose(
        [values_of(ours), batch.params[0]], [by_astropy(model, X, y).parameters] * 2, 1e-4
    )
    assert 0 < ours.stderr["stddev_1"] == pytest.approx(batch.stderr[0, 5], rel=0.01)


def test_errors_a_fitter_xarray_and_a_pickle():
    model, y = lines()
    theirs, ours = by_astropy(model, X, y), fit(model, X, y, {"mean_0": 7.9})
    assert_allclose(
        np.delete(errors_of(ours), 4), np.sqrt(theirs.cov_matrix.cov_matrix.diagonal()), 0.01
    )
    fitter = Fitter(model, X)
    table = curvefit_xarray(xr.DataArray([y], {"x": X}, ("k", "x")), "x", model)
    model.mean_1 = 3
    for found in (fitter(y).params, fitter(y).params, table.curvefit_coefficients[0]):
        assert_allclose(found, theirs.parameters, rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(), theirs(X), rtol=1e-4)
    assert "Fit of main + Gaussian1D + Const1D" in str(ours)


@custom_model
def ripple(x, depth=1.0, period=3.0):
    return 1 + depth * np.cos(2 * np.pi * x / period)


class Ramp(Fittable1DModel):
    slope, power = Parameter(default=1), 2

    def evaluate(self, x, slope):
        return slope * x**self.power


def held(model, *names):
    for name in names:
        getattr(model, name).fixed = True
    return model


COMPOUNDS = {
    "arithmetic": held(
        m.Gaussian1D(3, 9, 2) * ripple(0.3) / m.Linear1D(0.1, 1) - Ramp(0.01), "intercept_2"
    ),
    "chained": held(m.RedshiftScaleFactor(0.1) | m.Lorentz1D(3, 10, 2), "x_0_1"),
    "fixed input": held(fix_inputs(m.Moffat2D(3, 9, 1, 3, 2), {"y": 0.5}), "y_0_0"),
    "mapped": m.Mapping((0, 0))
    | m.Shift(-1) & m.Identity(1)
    | held(m.Gaussian2D(3, 9, 9, 2, 3), "x_mean", "y_mean", "theta", "y_stddev"),
}


@pytest.mark.parametrize("name", COMPOUNDS)
def test_compounds_and_the_users_models(name):
    model = COMPOUNDS[name]
    found = fit(
        model,
        X,
        model(X),
        {model.param_names[0]: model.parameters[0] * 1.05},
        engine="native",
    )
    assert found.status < 5
    assert_allclose(values_of(found), model.parameters, rtol=1e-6)


def test_a_convolution_is_called_from_python():
    model = convolve_models(m.Lorentz1D(3, 9, 2), m.Gaussian1D(1, 10, 0.5))
    y = held(model, "amplitude_1", "mean_1", "stddev_1")(X)
    assert_allclose(values_of(fit(model, X, y, {"x_0_0": 9.4})), model.parameters, rtol=1e-6)


def test_an_image():
    y, x = np.indices((25, 21), float)
    model = m.Gaussian2D(5, 10.3, 12.1, 3, 2, 30 * u.deg) + m.Const2D(1)
    image = noisy(model(x, y))
    one, batch = fit(model, (x, y), image), curve_fit_batch(model, (x, y), [image], axis=(1, 2))
    expected = by_astropy(model, x, y, image).parameters
    expected[5] = np.degrees(expected[5])
    assert_allclose([values_of(one), batch.params[0]], [expected] * 2, rtol=1e-4)


def test_parameters_keep_their_own_units():
    truth = m.Gaussian1D(3 * u.Jy, 0.5 * u.um, 4 * u.nm) + m.Const1D(200 * u.mJy)
    x = np.linspace(4800, 5200, 100) * u.AA
    y = truth(x).to(u.mJy)
    for found in (
        values_of(fit(truth, x, y, {"mean_0": 502 * u.nm, "stddev_0": 5})),
        curve_fit_batch(truth, x, y[None], {"mean_0": 502 * u.nm}, engine="native").params[0],
        Fitter(truth, x)(y).params,
    ):
        assert_allclose(found, [3, 0.5, 4, 200], rtol=1e-6)
    assert_allclose(fit(truth, x, y).predict(x.to(u.nm)), y.value, rtol=1e-6)
    assert_allclose(values_of(fit(truth, x.to_value(u.um), y.value / 1e3)), [3, 0.5, 4, 200], 1e-6)
    for data in ((x.value * u.kg, y), (x, y.value * u.s)):
        with pytest.raises(ValueError, match="do not suit"):
            fit(truth, *data)


def test_a_black_body_takes_wavelengths():
    x = np.linspace(0.3, 2, 40) * u.um
    y = m.BlackBody(5200 * u.K)(x)
    found = fit(m.BlackBody(5000 * u.K), x, y.to("W / (m2 Hz sr)"))
    assert_allclose(values_of(found), [5200, 1], rtol=1e-6)


def with_tie(model, tie):
    model.stddev_1.tied = tie
    return model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (m.Gaussian1D([1, 2], [3, 4], [1, 1], n_models=2), "set of models"),
        (m.Gaussian1D([1, 2], 3, 1), "an array for amplitude"),
        (m.Shift(1) & m.Shift(2), "2 outputs"),
        (m.Gaussian1D(eqcons=[sum]), "`eqcons`"),
        (m.Rotation2D(30) | m.Gaussian2D(), "angle_0 by a `setter`"),
        (m.Identity(1), "no parameters"),
        (with_tie(lines()[0], lambda model: model(3.0)), "tie of stddev_1"),
        (with_tie(m.Gaussian1D(1, 1 * u.m, 1 * u.m) + m.Gaussian1D(1, 1 * u.m, 1 * u.cm),
                  lambda model: model.stddev_0), "converts units"),
    ],
)  # fmt: skip
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        fit(model, X, X)
