"""A unit is converted, or its loss is announced; it is never dropped in silence."""

import pickle

import astropy.units as u
import numpy as np
import pint
import pytest
import xarray as xr
from checks import decay, line, one_decay
from numpy.testing import assert_allclose

from quasifit import curve_fit, curve_fit_batch, fit, least_squares

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T, Y, P0 = one_decay()
EXPECTED = curve_fit(decay, T, Y, P0, 0.05, True)


@pytest.fixture(
    params=[u.Quantity, pint.get_application_registry().Quantity], ids=["astropy", "pint"]
)
def Q(request):
    return request.param


def by_curve_fit(f, x, y, *args, **options):
    return curve_fit(f, x, y, *args, **options)


def by_fit(f, x, y, *args, **options):
    result = fit(f, x, y, *args, **options)
    return list(result.params.values()), result.covariance


def by_batch(f, x, y, *args, **options):
    result = curve_fit_batch(f, x, [y, y], *args, engine="python", **options)
    return result.params[1], result.covariance[1]


def by_batch_with_own_x(f, x, y, *args, **options):
    return by_batch(f, [x, x], y, *args, **options)


@pytest.fixture(params=[by_curve_fit, by_fit, by_batch, by_batch_with_own_x])
def entry(request):
    return request.param


def assert_expected(found, scale=1.0):
    assert_allclose(found[0], EXPECTED[0] * scale, rtol=1e-5)
    assert_allclose(found[1], EXPECTED[1] * np.outer(scale, scale), rtol=1e-3)


def test_sigma_is_converted_and_a_plain_model_gets_plain_numbers(entry, Q):
    assert_expected(entry(decay, Q(T, "s"), Q(Y, "V"), P0, Q(50, "mV"), True))


def test_a_covariance_is_converted_by_the_square(Q):
    sigma = Q(2500 * np.eye(T.size), "mV**2")
    assert_expected(curve_fit(decay, T, Q(Y, "V"), P0, sigma, True))


def test_an_error_in_degrees_is_a_difference():
    Q = pint.get_application_registry().Quantity
    assert_expected(curve_fit(decay, T, Q(Y, "degC"), P0, Q(50, "mK"), True))
    assert_expected(curve_fit(decay, T, Q(Y, "K"), P0, Q(0.05, "degC"), True))
    assert_expected(curve_fit(decay, T, Y * u.ABmag, P0, 50 * u.mmag, True))


def test_a_plain_model_of_quantities_is_traced(Q):
    assert fit(decay, Q(T, "s"), Q(Y, "V"), P0).engine == "native"


def test_the_output_of_a_model_with_units_is_converted(entry, Q):
    def model(t, amplitude, lifetime, floor):
        return Q(amplitude, "mV") * np.exp(-t / Q(lifetime, "ms")) + Q(floor, "V")

    scale = np.array([1e3, 1e3, 1])
    assert_expected(entry(model, Q(T, "s"), Q(Y, "V"), P0 * scale, 0.05, True), scale)


def test_parameters_are_in_the_units_of_their_starts(entry, Q):
    start = [Q(4000, "mV"), Q(1000, "ms"), Q(0.5, "V")]
    bounds = {"lifetime": (Q(0.1, "s"), Q(1, "min"))}
    found = entry(decay, Q(T, "s"), Q(Y, "V"), start, 0.05, True, bounds=bounds)
    assert_expected(found, np.array([1e3, 1e3, 1]))


def test_curves_in_different_units_take_the_first(Q):
    batch = curve_fit_batch(decay, T, [Q(Y, "V"), Q(1e3 * Y, "mV")], P0)
    assert_allclose(batch.params, [EXPECTED[0]] * 2, rtol=1e-5)


def test_units_that_disagree_are_named(entry, Q):
    with pytest.raises(ValueError, match=r"unit of `sigma`, (s|second),.*`ydata`, (V|volt)"):
        entry(decay, T, Q(Y, "V"), P0, Q(1, "s"))
    with pytest.raises(ValueError, match=r"unit of what `f` returns, (A|ampere),.*(V|volt)"):
        entry(lambda t, *p: Q(decay(t, *p), "A"), T, Q(Y, "V"), P0)


def swing(angle, height, floor):
    return height * np.sin(angle) ** 2 + floor


def test_a_unit_of_x_that_changes_the_model_is_used_or_announced(entry):
    degrees = np.arange(0.0, 180, 10)
    y = swing(np.radians(degrees), 4, 1)
    with pytest.warns(UserWarning, match=r"other values with the units.*deg"):
        entry(swing, degrees * u.deg, y, [0, 2])
    found = entry(swing, pint.get_application_registry().Quantity(degrees, "deg"), y, [0, 2])
    assert_allclose(found[0], [4, 1], rtol=1e-6)


def test_units_of_parameters_that_the_model_cannot_use_are_announced(Q):
    with pytest.warns(UserWarning, match="none is converted"):
        fit(decay, Q(T, "s"), Y, {"lifetime": Q(1, "V")})


def test_labels_that_differ_are_announced():
    y, sigma = (xr.DataArray(v, attrs={"units": k}) for v, k in ((Y, "V"), (50 + 0 * Y, "mV")))
    with pytest.warns(UserWarning, match="'mV'.*'V'"):
        fit(line, T, y, sigma=sigma)


def test_new_points_and_their_errors_are_converted_also_after_pickling(Q):
    result = fit(decay, Q(T, "s"), Q(Y, "V"), P0, 0.05, True)
    expected = result.predict(T, "prediction", sigma=0.1)
    for one in (result, pickle.loads(pickle.dumps(result))):
        assert_allclose(one.predict(Q(1e3 * T, "ms"), "prediction", sigma=Q(100, "mV")), expected)


def test_a_ratio_of_units_is_multiplied_out_for_plain_data(entry, Q):
    assert entry(lambda t, tau: t / tau, Q(T, "s"), T / 0.4, [Q(300, "ms")])[0][0] == pytest.approx(
        400
    )


def test_errors_of_counts_and_of_astropys_degrees():
    counts = 400 * Y * u.ct
    expected = curve_fit(decay, T, counts.value, P0, np.sqrt(counts.value), True)
    assert_allclose(curve_fit(decay, T, counts, P0, np.sqrt(counts), True)[1], expected[1])
    assert_expected(curve_fit(decay, T, Y * u.deg_C, P0, 50 * u.mK, True))
    assert_expected(curve_fit(decay, T, Y * u.imperial.deg_F, P0, 50 / 1.8 * u.mK, True))


def test_a_unit_on_the_scale_of_a_weighted_loss_brings_a_warning(entry, Q):
    with pytest.warns(UserWarning, match="`f_scale` counts in sigmas"):
        entry(decay, T, Q(Y, "V"), P0, Q(50, "mV"), loss="cauchy", f_scale=Q(50, "mV"))
    volts = entry(decay, T, Q(Y, "V"), P0, Q(50, "mV"), loss="cauchy", f_scale=0.5)[0]
    expected = curve_fit(decay, T, Y, P0, loss="cauchy", f_scale=0.025)[0]
    assert_allclose(volts, expected, rtol=1e-4)


def test_the_scale_of_a_loss_and_the_bounds_of_least_squares_are_converted(entry, Q):
    found = entry(decay, T, Q(Y, "V"), P0, loss="cauchy", f_scale=Q(10, "mV"))[0]
    assert_allclose(found, curve_fit(decay, T, Y, P0, loss="cauchy", f_scale=0.01)[0], rtol=1e-4)
    bounded = least_squares(lambda p: p - 5, Q([0.5], "m"), bounds=(Q(0, "cm"), Q(100, "cm")))
    assert bounded.x == pytest.approx(1)


def test_a_data_array_keeps_its_unit_as_in_scipy():
    degrees = np.arange(0.0, 180, 10)
    found = curve_fit(swing, xr.DataArray(degrees * u.deg), swing(np.radians(degrees), 4, 1))[0]
    assert_allclose(found, [4, 1])
