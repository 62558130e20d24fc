"""The interface of curve_fit, beyond what SciPy's own tests cover."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from checks import decay, line, one_decay
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning

from quasifit import curve_fit


@pytest.fixture(params=["native", "python"])
def engine(request):
    return request.param


def assert_same_fit(found, expected, rtol=1e-5):
    assert_allclose(found[0], expected[0], rtol=rtol)
    assert_allclose(found[1], expected[1], rtol=20 * rtol)


def correlated(t):
    return 0.01 * np.exp(-abs(t - t[:, None]))


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [lambda t: None, lambda t: 0.1, lambda t: 0.1 + t, correlated])
def test_agrees_with_scipy(sigma, absolute, engine):
    t, y, p0 = one_decay()
    arguments = decay, t, y, p0, sigma(t), absolute
    assert_same_fit(
        curve_fit(*arguments, engine=engine), scipy.optimize.curve_fit(*arguments, ftol=1e-14)
    )


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses_agree_with_scipy(loss, engine):
    t, y, p0 = one_decay()
    y[[5, 20]] += 3
    options = {"loss": loss, "f_scale": 0.2}
    assert_same_fit(
        curve_fit(decay, t, y, p0, engine=engine, **options),
        scipy.optimize.curve_fit(decay, t, y, p0, method="trf", ftol=1e-14, **options),
    )


@pytest.mark.parametrize("sigma", [lambda t: None, lambda t: 0.1 + t, correlated])
@pytest.mark.parametrize("how", ["masked y", "masked x", "nan y", "nan x"])
def test_points_left_out_take_no_part(how, sigma, engine):
    t, y, p0 = one_decay()
    gone = np.arange(t.size) % 7 == 3
    expected = curve_fit(decay, t[~gone], y[~gone], p0, sigma(t[~gone]))
    data, errors = {"x": t, "y": y}, sigma(t)
    kind, which = how.split()
    spoilt = np.where(gone, np.nan, data[which])
    data[which] = spoilt if kind == "nan" else np.ma.masked_invalid(spoilt)

    found = curve_fit(
        decay, *data.values(), p0, errors, nan_policy="omit" if kind == "nan" else None,
        engine=engine, full_output=True,
    )  # fmt: skip

    assert_same_fit(found, expected)
    assert found[2]["fvec"].size == (~gone).sum()


def test_complex_data_count_both_parts():
    def impedance(w, resistance, capacity):
        return resistance / (1 + 1j * w * resistance * capacity)

    def stacked(w, *p):
        return np.concatenate([impedance(w, *p).real, impedance(w, *p).imag])

    w, noise = np.geomspace(0.1, 50, 20), np.random.default_rng(0).normal(0, 0.1, 40)
    y = stacked(w, 10, 0.05) + noise
    assert_same_fit(
        curve_fit(impedance, w, y[:20] + 1j * y[20:], [8, 0.1], 1 + w),
        curve_fit(stacked, w, y, [8, 0.1], np.tile(1 + w, 2)),
    )


def test_data_of_any_shape(engine):
    def plane(xy, a, b):
        return a * xy[0] + np.exp(b * xy[1])

    grid = np.indices((4, 5))
    assert_allclose(curve_fit(plane, grid, plane(grid, 2, 0.3), engine=engine)[0], [2, 0.3])


def test_any_object_as_xdata(engine):
    t, y, p0 = one_decay()
    expected = curve_fit(decay, t, y, p0)
    for xdata, pick in [
        ({"t": t}, lambda x: x["t"]),
        (pd.DataFrame({"t": t}), lambda x: x.t),
        (pd.Series(t, index=np.arange(40)[::-1]), lambda x: x),
        ((t, 2.0), lambda x: x[0]),
    ]:
        found = curve_fit(lambda x, *p, pick=pick: decay(pick(x), *p), xdata, y, p0, engine=engine)
        assert_same_fit(found, expected)


@pytest.mark.parametrize("units", [[1e-12, 1e12, 1], [1e12, 1e-9, 1e-12]])
def test_covariance_does_not_depend_on_units(units, engine):
    t, y, p0 = one_decay()
    units = np.array(units)
    popt, pcov = curve_fit(
        lambda t, *p: decay(t, *(a / b for a, b in zip(p, units, strict=True))), t, y, p0 * units,
        engine=engine,
    )  # fmt: skip
    assert_same_fit((popt / units, pcov / np.outer(units, units)), curve_fit(decay, t, y, p0))


def test_covariance_of_an_ill_conditioned_polynomial():
    x = np.linspace(1, 2, 60)
    y = np.sin(3 * x) + np.random.default_rng(0).normal(0, 0.01, 60)
    found = curve_fit(lambda x, *p: np.polyval(p, x), x, y, np.ones(8))
    Q, R = np.linalg.qr(np.vander(x, 8))
    inverse, best = np.linalg.inv(R), np.linalg.solve(R, Q.T @ y)
    assert_same_fit(
        found, (best, inverse @ inverse.T * np.sum((np.polyval(best, x) - y) ** 2) / 52)
    )


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (lambda t, a, b, rate: (a + b) * np.exp(-rate * t), "a, b"),
        (lambda t, a, b, rate: a * np.exp(b - rate * t), "a, b"),
        (lambda t, a, unused, rate: a * np.exp(-rate * t), "unused"),
    ],
)
def test_the_warning_names_what_the_data_cannot_determine(model, named, engine):
    t, y, _ = one_decay()
    with pytest.warns(OptimizeWarning, match=f"do not determine {named}\\.$"):
        popt, pcov = curve_fit(model, t, y, [2, 0.3, 1], engine=engine)
    best, covariance = curve_fit(lambda t, a, rate: a * np.exp(-rate * t), t, y)
    assert popt[2] == pytest.approx(best[1], rel=1e-5)
    assert np.isinf(pcov[:2]).all()
    if named == "unused":  # as in SciPy
        assert np.isinf(pcov).all()
    else:
        assert pcov[2, 2] == pytest.approx(covariance[1, 1], rel=0.05)


def test_a_fixed_parameter_has_no_variance_and_costs_no_freedom(engine):
    t, y, _ = one_decay()
    popt, pcov = curve_fit(
        decay, t, y, [4, 1.5, 0], bounds=([0, 1.5, 0], [9, 1.5, 9]), engine=engine
    )
    assert_same_fit(
        (popt[::2], pcov[::2, ::2]), curve_fit(lambda t, a, c: decay(t, a, 1.5, c), t, y)
    )
    assert popt[1] == 1.5
    assert not pcov[1].any()


def test_a_callback_and_a_callable_loss_work_with_a_traced_model(engine):
    t, y, p0 = one_decay()
    seen = []
    found = curve_fit(
        decay, t, y, p0, callback=seen.append, loss=lambda z: [z, z * 0 + 1, z * 0], engine=engine
    )
    assert_same_fit(found, curve_fit(decay, t, y, p0))
    assert_array_equal(seen[-1], found[0])


def test_a_model_may_overwrite_its_x(engine):
    def shifted(t, start, slope):
        t -= start
        t *= slope
        return t

    t = np.arange(6.0)
    assert_allclose(curve_fit(shifted, t, 3 * (t - 2), [0, 1], engine=engine)[0], [2, 3])
    assert_array_equal(t, np.arange(6))


def test_failure_raises():
    t, y, p0 = one_decay()
    with pytest.raises(RuntimeError, match=r"Optimal parameters not found.*maxfev = 2"):
        curve_fit(decay, t, y, p0, maxfev=2)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"f": 3}, TypeError, "`f` must be callable"),
        ({"f": lambda x, a: a * x[:2]}, ValueError, r"shape \(2,\).*\(3,\)"),
        ({"f": lambda x, a: a * x[:, None]}, ValueError, r"shape \(3, 1\)"),
        ({"f": lambda x, a: a * x * np.nan}, ValueError, "not finite in the initial"),
        ({"ydata": ["a", "b", "c"]}, ValueError, "ydata"),
        ({"ydata": [1, np.inf, 3]}, ValueError, "ydata"),
        ({"ydata": [np.nan] * 3, "nan_policy": "omit"}, ValueError, "no points left"),
        ({"sigma": [1, 0, 1]}, ValueError, "sigma"),
        ({"sigma": [1, 1]}, ValueError, "sigma"),
        ({"p0": [1, np.nan]}, ValueError, "p0"),
        ({"engine": "fast"}, ValueError, "engine"),
        ({"maxiter": 3}, TypeError, "maxiter"),
    ],
)
def test_bad_input_is_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        curve_fit(**{"f": line, "xdata": [1, 2, 3], "ydata": [1, 3, 4], **arguments})


def test_input_that_scipy_takes():
    groups = pd.Series([0, 1, 1, 0])
    assert_allclose(
        curve_fit(lambda g, *p: np.array(p)[g], groups, [1, 5, 7, 3], [0, 0])[0], [2, 6]
    )
    found = curve_fit(line, range(3), ["1", "3", "5.0"], kwargs={}, max_nfev=np.array(50), xtol=-1)
    assert_allclose(found[0], [1, 2])


def test_a_complex_model_of_real_data_is_refused():
    with pytest.raises(ValueError, match="complex"):
        curve_fit(lambda x, a: x * float(a) ** 0.5, [1, 2], [1, 2], [-1])


def test_a_matrix_for_one_point_is_a_covariance():
    assert_allclose(curve_fit(lambda x, k: k * x, [2.0], [6.0], None, [[0.09]], True)[1], 0.09 / 4)
