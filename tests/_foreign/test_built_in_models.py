"""Every built-in model of lmfit and astropy gives its own library's answer."""

import inspect

import lmfit
import numpy as np
import pytest
from astropy import modeling
from checks import errors_of, values_of
from numpy.testing import assert_allclose
from problems.libraries import ASTROPY, GRID, LMFIT, X

from quasifit import curve_fit_batch, fit

# These compute with quantities, which do not trace.
IN_PYTHON = {"BlackBody", "NFW"}
pytestmark = pytest.mark.filterwarnings("ignore:Model is linear", "ignore:curve_fit_batch is call")


def noisy(mean):
    noise = np.random.default_rng(0).normal(0, 0.002 * abs(mean).max(), (2, 3, *mean.shape))
    return mean + (noise[0] + 1j * noise[1] if np.iscomplexobj(mean) else noise[0])


def test_no_model_is_left_out():
    def names(module, base):
        classes = inspect.getmembers(module, inspect.isclass)
        return {kind.__name__ for _, kind in classes if issubclass(kind, base) and kind is not base}

    assert names(lmfit.models, lmfit.Model) == {type(own).__name__ for own, _ in LMFIT.values()}
    fittable = {
        name
        for name in names(modeling.models, modeling.Model)
        if getattr(modeling.models, name).fittable
    }
    without_parameters = {"Identity", "Mapping", "Spline1D"}
    assert fittable - without_parameters - {"OrthoPolynomialBase", "PolynomialModel"} == {*ASTROPY}


@pytest.mark.parametrize("name", LMFIT)
def test_lmfit(name):
    model, truth = LMFIT[name]
    params = model.make_params(**truth)
    named = {"x": GRID[0].ravel(), "y": GRID[1].ravel()} if "2d" in name else {"x": X}
    x, y = tuple(named.values()) if "2d" in name else X, noisy(model.eval(params, **named))
    for own in params.values():
        own.value *= 1.02 if own.vary else 1
    theirs = model.fit(y[0], params, **named, fit_kws={"ftol": 1e-13, "xtol": 1e-13}).params
    values, errors = np.array([(own.value, own.stderr or 0) for own in theirs.values()]).T
    ours, batch = fit(model, x, y[0], params), curve_fit_batch(model, x, y, params)
    assert ours.names == batch.names == tuple(theirs)
    assert batch.engine == "native" and batch.success.all()
    for found, spread in ((values_of(ours), errors_of(ours)), (batch.params[0], batch.stderr[0])):
        assert (abs(found - values) <= 0.01 * errors).all()
        assert_allclose(spread, errors, rtol=0.01)


@pytest.mark.parametrize("name", ASTROPY)
def test_astropy(name):
    model = ASTROPY[name].copy()
    x = [own.ravel() for own in GRID] if model.n_inputs == 2 else [X]
    x = {"BlackBody": [X * 1e14], "NFW": [X * 50]}.get(name, x)
    y = noisy(np.asarray(model.evaluate(*x, *model.parameters)))
    model.parameters *= np.where(list(model.fixed.values()), 1, 1.02)
    ours = fit(model, tuple(x) if len(x) > 1 else x[0], y[0])
    batch = curve_fit_batch(model, tuple(x) if len(x) > 1 else x[0], y)
    assert batch.engine == ("python" if name in IN_PYTHON else "native") and batch.success.all()

    fitter = modeling.fitting.TRFLSQFitter(calc_uncertainties=True)
    scale = abs(y[0]).max()  # for its absolute test of the gradient
    theirs = fitter(model, *x, y[0], weights=np.full(y[0].shape, 1e3 / scale), acc=1e-14,
                    estimate_jacobian=True, maxiter=1000)  # fmt: skip
    least = np.sum((model.evaluate(*x, *theirs.parameters) - y[0]) ** 2)
    for found in (values_of(ours), batch.params[0]):
        assert (abs(found - theirs.parameters) <= 0.1 * errors_of(ours)).all()
        assert np.sum((model.evaluate(*x, *found) - y[0]) ** 2) <= least * (1 + 1e-6)
