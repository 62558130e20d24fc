"""A wrong derivative, of a tape or of the user's, never spoils a fit or its errors."""

import math

import numpy as np
import pytest
import scipy.optimize
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import odeint, solve_ivp
from scipy.interpolate import interp1d
from scipy.optimize import OptimizeWarning

from quasifit import curve_fit, curve_fit_batch, fit, least_squares, leastsq
from quasifit._trace.record import dispatch
from quasifit._trace.record.rules import calls, reducing

T = np.linspace(0.1, 10, 50)


def noisy(model, truth, size=0.002):
    return np.random.default_rng(0).normal(model(T, *truth), size)


def by_curve_fit(model, y, p0):
    found, covariance = curve_fit(model, T, y, p0, engine="native")
    return found, np.sqrt(np.diag(covariance))


def by_batch(model, y, p0):
    result = curve_fit_batch(model, T, [y] * 9, p0, engine="native")
    return result.params[4], result.stderr[4]


def by_least_squares(model, y, p0):
    result = least_squares(lambda p, y: model(T, *p) - y, p0, "trace", args=(y,))
    variance = 2 * result.cost / (y.size - len(p0))
    return result.x, np.sqrt(variance * np.diag(np.linalg.inv(result.jac.T @ result.jac)))


ENTRIES = pytest.mark.parametrize("entry", [by_curve_fit, by_batch, by_least_squares])


def assert_is_least(model, y, found, errors):
    """By the model's own values, and central differences of them."""
    steps = np.diag(1e-4 * abs(found))
    J = np.array([(model(T, *found + h) - model(T, *found - h)) / (2 * h.sum()) for h in steps])
    r, inverse = model(T, *found) - y, np.linalg.inv(J @ J.T)
    assert_allclose(errors, np.sqrt(r @ r / (y.size - found.size) * np.diag(inverse)), rtol=0.02)
    assert (abs(inverse @ J @ r) < 0.1 * errors).all()


def stretched(t, a, tau, beta):
    return a * np.exp(-t / tau) if beta == 1 else a * np.exp(-((t / tau) ** beta))


def nearly_stretched(t, a, tau, beta):
    return a * np.exp(-t / tau) if abs(beta - 1) < 1e-12 else a * np.exp(-((t / tau) ** beta))


def rounded(t, a, rate, onset):
    return a * np.exp(-rate * np.round(t - onset, 10) ** 2)


def partly_rounded(t, a, rate, onset):
    return rounded(t, a, rate, onset) + 0.3 * np.tanh(t - onset)


SPECIAL = {
    "equality": (stretched, [5, 2, 0.7], [4, 1.5, 1]),
    "nearness": (nearly_stretched, [5, 2, 0.7], [4, 1.5, 1]),
    "genextreme": (lambda t, *p: stats.genextreme.cdf(t, *p), [-0.2, 3, 1.3], [0, 3, 1]),
    "poly1d": (lambda t, a, k, b: np.poly1d([b, a, 0])(np.exp(-k * t)), [2, 0.4, 1], [1, 0.5, 0]),
    "round": (rounded, [2, 0.3, 4.2], [1.5, 0.2, 3.9]),
    "part of a column": (partly_rounded, [2, 0.3, 4.2], [1.5, 0.2, 3.9]),
}


@ENTRIES
@pytest.mark.parametrize(("model", "truth", "p0"), SPECIAL.values(), ids=SPECIAL)
def test_a_slope_that_the_tape_lacks(model, truth, p0, entry):
    y = noisy(model, truth)
    assert_is_least(model, y, *entry(model, y, p0))


def test_a_few_fits_of_a_batch_start_on_a_special_case():
    starts = np.tile([4, 1.5, 0.9], (300, 1))
    starts[[77, 211], 2] = 1
    y = np.tile(noisy(stretched, [5, 2, 0.7]), (300, 1))
    assert_allclose(curve_fit_batch(nearly_stretched, T, y, starts).params[:, 2], 0.7, atol=0.01)


def tank(t, inflow, leak):
    def slope(_, h):
        return (inflow - leak * h[0]) / np.array([1, 2, 4.0])[np.searchsorted([1, 2.5], h[0])]

    return solve_ivp(slope, (0, 10), [0.0], t_eval=t, rtol=1e-10, atol=1e-11).y[0]


def spring(t, stiffness, friction):
    def slopes(_, y):
        return y[1], -stiffness * y[0] - math.copysign(friction, y[1])

    return solve_ivp(slopes, (0, 10), [2.5, -0.1], t_eval=t, rtol=1e-10, atol=1e-11).y[0]


@pytest.mark.parametrize("entry", [by_curve_fit, by_batch])
@pytest.mark.parametrize(("model", "truth"), [(tank, [1.3, 0.15]), (spring, [1.3, 0.15])])
def test_an_equation_with_jumps(model, truth, entry):
    y = noisy(model, truth, 0.02)
    assert_is_least(model, y, *entry(model, y, 0.98 * np.array(truth)))


# Ways to say that a value is `low` below a level and `high` above it.
JUMPS = {
    "if": lambda y, level, low, high: high if y > level else low,
    "where": lambda y, level, low, high: np.where(y > level, high, low),
    "sign": lambda y, level, low, high: (high + low + np.sign(y - level) * (high - low)) / 2,
    "copysign": lambda y, level, low, high: (high + low + math.copysign(high - low, y - level)) / 2,
    "heaviside": lambda y, level, low, high: low + (high - low) * np.heaviside(y - level, 0),
    "table": lambda y, level, low, high: np.array([low, high])[np.searchsorted([0.0], y - level)],
    "digitize": lambda y, level, low, high: np.array([low, high])[np.digitize(y - level, [0.0])],
}  # fmt: skip


@settings(max_examples=30)
@given(st.sampled_from(list(JUMPS)), st.floats(0.2, 0.5), st.floats(0.4, 0.9), st.floats(1.5, 3))
def test_a_generated_equation_with_a_jump_has_the_errors_of_its_closed_form(way, rate, level, high):
    jump = JUMPS[way]

    def solved(t, rate, level):
        def slope(y, _):
            return jump(y[0], level, 1.0, high) - rate * y[0]

        return odeint(slope, [0.0], np.r_[0, t], mxstep=5000)[1:, 0]

    def closed(t, rate, level):
        crossing = -np.log(1 - rate * level) / rate
        after = high / rate + (level - high / rate) * np.exp(rate * (crossing - t))
        return np.where(t < crossing, (1 - np.exp(-rate * t)) / rate, after)

    y = noisy(closed, [rate, level], 0.01)
    found, covariance = curve_fit(solved, T, y, [0.97 * rate, 0.98 * level])
    assume(abs(T + np.log(1 - found.prod()) / found[0]).min() > 1e-3)  # a kink has no one slope
    assert_is_least(closed, y, found, np.sqrt(np.diag(covariance)))


def test_the_last_stair_of_a_zero_order_hold():
    setting = interp1d([0, 3, 6.0], [1, 2, 2.6], kind="zero", fill_value="extrapolate")

    def response(t, gain, tau):
        def slope(time, y):
            return (gain * setting(time) - y) / tau

        return solve_ivp(slope, (0, 10), [0.0], t_eval=t, max_step=0.2).y[0]

    assert_allclose(by_curve_fit(response, noisy(response, [2, 3]), [1.5, 2.5])[0], [2, 3], 0.01)


@pytest.mark.filterwarnings("ignore:curve_fit_batch is calling")
def test_a_gap_that_a_tighter_solver_does_not_close_sends_an_equation_to_python():
    def store(t, supply, use):
        def slope(time, y):
            y[y < 0] = 0  # which changes the solver's own state
            return [supply * (1 + np.sin(time)) - use]

        return solve_ivp(slope, (0, 10), [0.3], t_eval=t, max_step=0.1).y[0]

    y = noisy(store, [0.5, 0.62], 0.01)
    assert fit(store, T, y, [0.49, 0.61]).engine == "python"
    assert curve_fit_batch(store, T, [y], [0.49, 0.61]).engine == "python"


def test_a_gap_that_is_only_the_solvers_error_keeps_the_tape():
    def swing(t, k, c):
        return solve_ivp(lambda _, y: [y[1], -k * y[0] - c * y[1]], (0, 10), [1, 0], t_eval=t).y[0]

    result = fit(swing, T, noisy(swing, [4, 0.1], 1e-5), [3.9, 0.12])
    assert result.engine == "native"


def test_an_equations_wall_is_checked():
    def growth(t, rate, lag):
        found = solve_ivp(lambda _, y: rate * y * (1 - y), (0.1, 12), [0.05], dense_output=True)
        return found.sol(t - lag)[0]

    assert_allclose(curve_fit(growth, T, noisy(growth, [0.8, 0.4]), [0.7, 0])[0], [0.8, 0.4], 0.05)


def filtered(t, a, share):
    import scipy.signal

    return a * scipy.signal.lfilter([1], [1, -share], np.sin(t))


@ENTRIES
def test_a_broken_slope_of_a_special_function_is_caught(entry, monkeypatch):
    def model(t, a, k):
        return a * special.j0(k * t)

    asked = []
    monkeypatch.setitem(calls.SLOPES, "j0", (lambda y, z: asked.append(z) or -0.8 * special.j1(z),))
    y = noisy(model, [2, 0.8])
    assert_is_least(model, y, *entry(model, y, [1.8, 0.78]))
    assert asked


@ENTRIES
def test_a_broken_slope_of_a_recurrence_is_caught(entry, monkeypatch):
    right, asked = reducing._change_of_scan, []
    monkeypatch.setattr(reducing, "_change_of_scan", lambda *a: asked.append(1) or 1.2 * right(*a))
    y = noisy(filtered, [2, 0.6])
    assert_is_least(filtered, y, *entry(filtered, y, [1.8, 0.55]))
    assert asked


BY_RULE = {
    "arranging": lambda y: np.roll(y, 3),
    "complexes": lambda y: np.angle(1 + 1j * y),
    "convolving": lambda y: np.convolve(y, [0.2, 0.5, 0.3], "same"),
    "creating": lambda y: y + np.full_like(y, y[9]),
    "distributions": lambda y: stats.norm.cdf(y),
    "elementwise": lambda y: np.polyval([0.1, 1, 0], y),
    "fourier": lambda y: np.fft.irfft(np.fft.rfft(y), y.size),
    "interpolating": lambda y: np.interp(T / 2 + 1, T, y),
    "products": lambda y: np.dot(np.tri(y.size), y),
    "python": lambda y: y * math.exp(y[9]),
    "reducing": lambda y: np.cumsum(y),
    "selecting": lambda y: y + np.extract(T > 0, y),
    "solving": lambda y: y + odeint(lambda u, _: -y[9] * u, [1.0], T, rtol=1e-11, atol=1e-12)[:, 0],
    "special": lambda y: special.polygamma(1, 1 + y),
    "ufuncs": lambda y: special.j0(y) + np.exp2(y),
}


@pytest.mark.parametrize("file", BY_RULE)
def test_a_rule_with_the_right_value_and_a_wrong_slope_is_caught(file, monkeypatch):
    follow, broken, part = dispatch.follow, [], BY_RULE[file]

    def follow_wrongly(graph, function, rule, args, kwargs):
        y = follow(graph, function, rule, args, kwargs)
        if getattr(rule, "func", rule).__module__.endswith(file) and y.dtype.kind == "f":
            broken.append(function)
            return y + 0.2 * dispatch.operation("nudge", y)  # which is 0, with a slope of 1
        return y

    def model(t, a, tau):
        return part(decay(t, a, tau))

    monkeypatch.setattr(dispatch, "follow", follow_wrongly)
    y = noisy(model, [1, 3])
    assert_is_least(model, y, *by_curve_fit(model, y, [0.9, 2.7]))
    assert broken


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def slip(t, a, tau):
    return np.c_[decay(t, 1, tau), t * decay(t, a, tau) / tau]


@pytest.mark.parametrize("options", [{}, {"bounds": (0, 9)}, {"loss": "soft_l1", "method": "trf"}])
def test_a_slip_in_the_users_jacobian_is_named(options):
    y = noisy(decay, [5, 3], 0.05)
    with pytest.warns(OptimizeWarning, match="`jac` is wrong in column 1") as caught:
        covariance = curve_fit(decay, T, y, [4, 2], jac=slip, **options)[1]
    assert caught[0].filename == __file__
    assert_allclose(covariance, scipy.optimize.curve_fit(decay, T, y, [4, 2], **options)[1], 0.01)


def test_a_slip_in_dfun_is_named():
    y = noisy(decay, [5, 3], 0.05)
    arguments = lambda p: decay(T, *p) - y, [4, 2]
    with pytest.warns(OptimizeWarning, match="`Dfun` is wrong in column 1"):
        found = leastsq(*arguments, Dfun=lambda p: slip(T, *p), full_output=True)
    assert_allclose(found[1], scipy.optimize.leastsq(*arguments, full_output=True)[1], 0.01)


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1.7e9, 1), (0, 1e-12), (0, 1e12)])
@pytest.mark.parametrize("size", [0, 0.05])
def test_a_jacobian_with_a_kink_is_judged_in_any_units(origin, unit, size, dtype):
    def tent(t, a, centre, width):
        return (a * np.exp(-abs(t - centre) / width)).astype(dtype)

    def jac(t, a, centre, width):
        u, y = (t - centre) / width, np.exp(-abs(t - centre) / width)
        return np.c_[y, a * y * np.sign(u) / width, a * y * abs(u) / width]

    t = origin + unit * T
    y = np.random.default_rng(0).normal(tent(t, 3, t[20], unit), size)
    found = curve_fit(tent, t, y, [2.5, t[21], 1.2 * unit], jac=jac)[0]
    assert abs(found[1] - t[20]) < 0.1 * unit
    if size and dtype is float:
        with pytest.warns(OptimizeWarning, match="column 1"):
            curve_fit(tent, t, y, found, jac=lambda *args: jac(*args) * [1, 2, 1])
