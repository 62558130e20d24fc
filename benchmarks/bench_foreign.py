"""Models of lmfit and astropy, beside their own libraries."""

import lmfit
import numpy as np
import pytest
from astropy.modeling import fitting, models

import quasifit

X = np.linspace(0, 20, 200)
LOOPED = 60


def of_lmfit():
    """(the model, its p0, the true curve, the library's fit of one as a cost)"""
    shapes = lmfit.models
    model = (
        shapes.VoigtModel(prefix="a_") + shapes.GaussianModel(prefix="b_") + shapes.LinearModel()
    )
    params = model.make_params(
        a_amplitude=9, a_center=8, a_sigma=0.5, b_amplitude=4, b_sigma=0.7, slope=0.02, intercept=1
    )
    params["b_center"].set(expr="a_center + 3.2")
    mean = model.eval(params, x=X)
    params["a_center"].set(8.3, min=6, max=10)
    return model, params, mean, lambda y: model.fit(y, params, x=X).chisqr


def of_astropy():
    model = models.Gaussian1D(3, 8, 0.6) + models.Gaussian1D(1, 12, 0.6) + models.Const1D(0.5)
    mean = model(X)
    model.mean_0, model.amplitude_0 = 8.2, 2
    return model, None, mean, lambda y: np.sum((fitting.TRFLSQFitter()(model, X, y)(X) - y) ** 2)


@pytest.mark.parametrize("make", [of_lmfit, of_astropy])
def test_a_model(race, make):
    model, p0, mean, theirs = make()
    y = np.random.default_rng(0).normal(mean, 0.05, (5000, X.size))

    def patched():
        with quasifit.patch_scipy():
            return [*map(theirs, y[:LOOPED])]

    entrants = {
        "its own fit": lambda: [*map(theirs, y[:LOOPED])],
        "quasifit under it": patched,
        "quasifit.fit": lambda: [quasifit.fit(model, X, own, p0).chi_square for own in y[:LOOPED]],
        "quasifit in a batch": lambda: (
            2 * quasifit.curve_fit_batch(model, X, y, p0, workers=1).cost
        ),
    }
    race(f"A model {make.__name__.replace('_', ' ')}", entrants)
