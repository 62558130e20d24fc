"""Tied parameters and derived values."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quasifit import Derived, Status, curve_fit_batch, curvefit_xarray, fit, models

X = np.linspace(0, 10, 120)
TIED = {"b": lambda a: a / 2, "other": lambda centre: centre + 1.2}
P0 = {"a": 5, "centre": 4.2, "width": 0.5}
TRUTH = [6, 4, 3, 5.2, 0.6]


def doublet(x, a, centre, b, other, width):
    return sum(h * np.exp(-0.5 * ((x - c) / width) ** 2) for h, c in ((a, centre), (b, other)))


def rewritten(x, a, centre, width):
    return doublet(x, a, centre, a / 2, centre + 1.2, width)


def half_of_a(a):
    return a / 2


def noisy(*count):
    return np.random.default_rng(1).normal(doublet(X, *TRUTH), 0.2, (*count, X.size))


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize("p0", [P0, None, [5, 4.2, np.nan, -99, 0.5]])
def test_a_tie_is_the_model_rewritten(engine, p0):
    plain = fit(rewritten, X, noisy(), P0)
    spread = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0, 0], [0, 1, 0], [0, 0, 1]])
    params = spread @ list(plain.params.values()) + [0, 0, 0, 1.2, 0]
    options = {"tied": TIED, "engine": engine, "bounds": {"width": (0, None)}}
    one = fit(doublet, X, noisy(), p0, **options)
    many = curve_fit_batch(doublet, X, [noisy()] * 2, p0, **options)
    for values, covariance in (
        (list(one.params.values()), one.covariance),
        (many.params[1], many.covariance[1]),
    ):
        assert_allclose(values, params, rtol=1e-5)
        assert_allclose(covariance, spread @ plain.covariance @ spread.T, rtol=1e-3, atol=1e-9)
    assert (one.tied, one.fixed, one.dof, one.engine) == (("b", "other"), (), plain.dof, engine)
    assert_allclose(
        one.predict(X, "confidence"), plain.predict(X, "confidence"), rtol=1e-3, atol=1e-6
    )
    assert one.report().count("tied") == 2 and "correlated: a and b" not in one.report()


def test_profiles_keep_the_ties():
    tied = fit(doublet, X, noisy(), P0, tied=TIED).confidence_intervals(method="profile")
    plain = fit(rewritten, X, noisy(), P0).confidence_intervals(method="profile")
    assert_allclose([tied[name] for name in plain], list(plain.values()), rtol=1e-6)


def test_ties_may_use_ties_branches_and_math():
    tied = {
        "other": lambda b, centre: centre + 0.4 * b,
        "b": lambda a: math.sqrt(1.5 * a) if a > 0 else 0,
    }
    result = fit(doublet, X, noisy(), P0, tied=tied, engine="native")
    p = result.params
    assert p["other"] == pytest.approx(p["centre"] + 0.4 * math.sqrt(1.5 * p["a"]))
    assert result.stderr["b"] == pytest.approx(0.75 / p["b"] * result.stderr["a"], rel=1e-6)
    batch = curve_fit_batch(doublet, X, np.tile(noisy(), (9, 1)), P0, tied=tied, engine="native")
    assert_allclose(batch.stderr[5], list(result.stderr.values()), rtol=1e-3)


def test_a_tie_to_a_fixed_parameter_has_no_error():
    result = fit(doublet, X, noisy(), P0, fixed="centre", tied=TIED)
    assert (result.params["other"], result.stderr["other"]) == (5.4, 0)


def test_a_built_in_model_keeps_its_ties_in_its_usual_form():
    y = models.voigt(X, 5, 4, 0.4, 0.8, 0)
    flipped = fit(models.voigt, X, y, {"sigma": -0.5}, tied={"gamma": lambda sigma: 2 * sigma})
    assert_allclose([flipped.params["sigma"], flipped.params["gamma"]], [0.4, 0.8])
    kept = fit(models.voigt, X, y, {"sigma": -0.5}, tied={"gamma": lambda sigma: sigma + 1.2})
    assert_allclose([kept.params["sigma"], kept.params["gamma"]], [-0.4, 0.8])


def test_leaving_the_bounds_of_a_tied_parameter_warns():
    for call, y in ((fit, noisy()), (curve_fit_batch, noisy(2))):
        with pytest.warns(UserWarning, match="b is tied, so its bounds"):
            call(doublet, X, y, P0, bounds={"b": (0, 2)}, tied=TIED)


def test_a_pickle_needs_its_ties_only_for_a_profile():
    result = fit(doublet, X, noisy(), P0, tied=TIED)
    loaded = pickle.loads(pickle.dumps(result))
    assert loaded.report() == result.report()
    assert_allclose(loaded.predict(X, "confidence"), result.predict(X, "confidence"))
    with pytest.raises(ValueError, match="needs the ties"):
        loaded.confidence_intervals(method="profile")
    named = fit(doublet, X, noisy(), [5, 4, 2, 5, 0.5], tied={"b": half_of_a})
    profile = pickle.loads(pickle.dumps(named)).confidence_intervals(method="profile")
    assert profile == named.confidence_intervals(method="profile")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tied": {"b": lambda other: other, "other": lambda b: b}}, "circle: .* needs .* needs"),
        ({"tied": {"b": lambda b: b}}, "circle: b needs b"),
        ({"tied": {"c": lambda a: a}}, "`tied` names 'c'"),
        ({"tied": {"b": lambda height: height}}, "takes 'height', but the parameters are a, "),
        ({"tied": {"b": "a / 2"}}, "must be a function"),
        ({"tied": {"b": lambda a: [a, a]}}, "must return a number"),
        ({"tied": ["b"]}, "must be a dict"),
        ({"tied": TIED, "fixed": {"b": 1}}, "both `fixed` and `tied`"),
    ],
)
@pytest.mark.parametrize("call", [fit, curve_fit_batch])
def test_refusals(call, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(doublet, X, noisy(), TRUTH, **options)


def test_a_jacobian_is_refused():
    with pytest.raises(ValueError, match=r"`tied` cannot be combined with .*`jac`"):
        fit(doublet, X, noisy(), TRUTH, tied=TIED, jac=lambda x, *p: None)


def test_lazy_and_labelled_batches():
    xr = pytest.importorskip("xarray")
    pytest.importorskip("dask")
    data = xr.DataArray(noisy(6), {"x": X}, ("cell", "x")).chunk(cell=4)
    expected = curve_fit_batch(doublet, X, noisy(6), P0, tied=TIED)
    assert_allclose(
        curvefit_xarray(data, "x", doublet, p0=P0, tied=TIED).curvefit_stderr, expected.stderr
    )
    lazy = curve_fit_batch(doublet, X, data.data, P0, tied=TIED).derive(lambda b, width: b * width)
    assert hasattr(lazy.value, "compute")
    assert_allclose([part.compute() for part in lazy], expected.derive(lambda b, width: b * width))


def test_a_derived_value_is_what_a_fit_of_it_gives():
    def by_area(x, area, centre, width):
        return rewritten(x, area / width, centre, width)

    found = fit(rewritten, X, noisy(), P0).derive(lambda a, width: a * width)
    direct = fit(by_area, X, noisy(), [3, 4, 0.5])
    assert isinstance(found, Derived)
    assert_allclose(found, [direct.params["area"], direct.stderr["area"]], rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, width: a * np.sqrt(width),
        lambda width, a: a * math.sqrt(width),
        lambda a, width, power=0.5: a * width**power if a > 0 else 0,
        lambda a, width: np.prod([a, np.sqrt(width)]),
    ],
)
def test_derived_maps(function):
    y = noisy(3, 4)
    y[1, 2] = np.nan
    batch = curve_fit_batch(rewritten, X, y, P0)
    value, error = batch.derive(function)
    a, _, width = np.moveaxis(batch.params, -1, 0)
    slopes = np.stack([np.sqrt(width), 0 * a, a / 2 / np.sqrt(width)], axis=-1)
    assert_allclose(value, a * np.sqrt(width))
    assert_allclose(
        error**2, np.einsum("...i,...ij,...j", slopes, batch.covariance, slopes), rtol=1e-6
    )
    assert np.isnan(error[1, 2]) and batch.status[1, 2] == Status.INVALID_DATA


def test_a_large_offset_costs_no_accuracy():
    result = fit(rewritten, X + 1.7e9, noisy(), [5, 1.7e9 + 4, 0.5])
    (_, _, _), (_, cc, cw), (_, _, ww) = result.covariance
    error = result.derive(lambda centre, width: centre + width).stderr
    assert error == pytest.approx(np.sqrt(cc + 2 * cw + ww), rel=1e-3)
    assert result.derive(lambda a: a + 1e12).stderr == pytest.approx(result.stderr["a"], rel=0.01)
    with pytest.raises(TypeError, match="real numbers"):
        result.derive(lambda a: 1j * a)


def test_what_is_derived_from_an_undetermined_parameter_is_undetermined():
    result = fit(
        lambda x, a, idle, c: a * x + c + 0 * idle, X, 2 * X + noisy(), [1, 1, 1], search=False
    )
    assert result.derive(lambda a, idle: a * idle).stderr == np.inf
    assert result.derive(lambda a: 2 * a).stderr == pytest.approx(2 * result.stderr["a"])
    with pytest.raises(ValueError, match="`function` takes 'b'"):
        result.derive(lambda b: b)


def test_intervals_hold_the_truth():
    batch = curve_fit_batch(doublet, X, noisy(4000), P0, tied=TIED)
    area = batch.derive(lambda a, b, width: (a + b) * width)
    held = [*(abs(batch.params - TRUTH) <= 1.98 * batch.stderr).mean(axis=0)]
    held.append((abs(area.value - 9 * 0.6) <= 1.98 * area.stderr).mean())
    assert all(0.93 <= share <= 0.97 for share in held), held
