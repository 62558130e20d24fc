"""Models that call odeint or solve_ivp."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from problems.equations import MODELS, TIGHT, T, chain, time_first
from scipy.integrate import ode, odeint, solve_ivp

from quasifit import Status, curve_fit, curve_fit_batch, fit, least_squares
from quasifit._core.problems.tape import TapeCurve
from quasifit._trace import Subject, trace

P = np.array([0.9, 0.6, 1.43])
SLOW_IN_SCIPY = ("vectorized", "tabulated_input", "stairs_as_input")
each_model = pytest.mark.parametrize(
    "model",
    [pytest.param(m, marks=[pytest.mark.long] * (m.__name__ in SLOW_IN_SCIPY)) for m in MODELS],
    ids=lambda model: model.__name__,
)


def on_tape(model, t, p):
    """(values, Jacobian)"""
    p = np.array(p, float)
    tape = trace(
        lambda graph, q: graph.invoke(model, t.copy(), *q), p.size, t.shape, (), Subject(model, p)
    )
    curve = TapeCurve(tape, t.size).load()
    return curve.residuals(p), curve.jacobian(p)


def differences(model, t, p, step=1e-4):
    steps = np.diag(step * np.array(p))
    return np.transpose([(model(t, *(p + h)) - model(t, *(p - h))) / (2 * h.sum()) for h in steps])


def assert_near(found, expected, share):
    assert_allclose(found, expected, rtol=0, atol=share * abs(expected).max())


def test_a_solution_is_recalled_only_for_the_same_parameters():
    model = MODELS[0]
    tape = trace(
        lambda graph, q: graph.invoke(model, T.copy(), *q), 3, T.shape, (), Subject(model, P)
    )
    curve, points = TapeCurve(tape, T.size).load(), P * (1 + 0.1 * np.eye(3))
    for k in (0, 1, 0, 1, 2, 0, 0, 2, 1):
        assert_array_equal(curve.jacobian(points[k]), on_tape(model, T, points[k])[1])


@each_model
def test_values_and_sensitivities_are_scipys(model):
    values, J = on_tape(model, T, P)
    assert_near(values, model(T, *P), 1e-8)
    assert_near(J, differences(model, T, P), 2e-5)


@each_model
def test_each_lane_is_a_fit_of_its_own(model):
    rng = np.random.default_rng(0)
    truths = P * rng.uniform(0.97, 1.03, (3, 3))
    y = np.array([model(T, *p) for p in truths])
    y = np.tile(y, (4, 1)) + rng.normal(0, 1e-4 * np.ptp(y), (12, T.size))
    batch = curve_fit_batch(model, T, y, P, engine="native")
    assert_allclose((batch.params - np.tile(truths, (4, 1))) / batch.stderr, 0, atol=5)
    assert_array_equal(curve_fit_batch(model, T, y[4:6], P).params, batch.params[4:6])


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9, 1e-12])
def test_a_linear_chain_is_as_accurate_as_asked(instruction_set, rtol):
    def solved(t, k1, k2, dose):
        return odeint(chain, [dose, 0], t, (k1, k2), rtol=rtol, atol=rtol * 1e-3)[:, 1]

    def exact(t, k1, k2, dose):
        return dose * k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))

    for found, expected, leeway in zip(
        on_tape(solved, T, P), on_tape(exact, T, P), (1, 30), strict=True
    ):
        assert_near(found, expected, leeway * min(rtol, 1e-7))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_a_logistic_in_any_unit(unit):
    def solved(t, rate, ceiling, first):
        return odeint(lambda y, t: rate * y * (1 - y / ceiling), first, t)[:, 0]

    def exact(t, rate, ceiling, first):
        return ceiling / (1 + (ceiling / first - 1) * np.exp(-rate * t))

    p = np.array([1.2, 5 * unit, 0.02 * unit])
    (values, J), (expected, slopes) = on_tape(solved, T, p), on_tape(exact, T, p)
    assert_near(values, expected, 3e-7)
    assert_near(J * p, slopes * p, 3e-6)


def with_sensitivities(f, by_state, by_parameter, y0, t, n, **options):
    """By SciPy, from the equations written out: shape (1 + n, states, times)."""

    def whole(t, z):
        y, s = z[: len(y0)], z[len(y0) :].reshape(n, -1)
        return np.r_[f(y), (s @ np.transpose(by_state(y)) + by_parameter(y)).ravel()]

    z0 = np.r_[y0, np.zeros(n * len(y0))]
    return solve_ivp(whole, (0, t[-1]), z0, t_eval=t, **options).y.reshape(n + 1, len(y0), -1)


@pytest.mark.parametrize("state", [0, 1])
def test_lotka_volterra(state):
    def slopes(y, a, b, c, d):
        return [a * y[0] - b * y[0] * y[1], c * y[0] * y[1] - d * y[1]]

    def model(t, *p):
        return odeint(lambda y, t: slopes(y, *p), [10, 5], t, **TIGHT)[:, state]

    t, (a, b, c, d) = np.linspace(0, 40, 200), (1.1, 0.4, 0.1, 0.4)
    expected = with_sensitivities(
        lambda y: slopes(y, a, b, c, d),
        lambda y: [[a - b * y[1], -b * y[0]], [c * y[1], c * y[0] - d]],
        lambda y: [[y[0], 0], [-y[0] * y[1], 0], [0, y[0] * y[1]], [0, -y[1]]],
        [10, 5], t, 4, method="DOP853", rtol=1e-13, atol=1e-13,
    )[:, state]  # fmt: skip
    values, J = on_tape(model, t, [a, b, c, d])
    assert_near(values, expected[0], 1e-9)
    assert_near(J.T, expected[1:], 1e-8)


def robertson(y, a, b, c):
    return [-a * y[0] + b * y[1] * y[2], a * y[0] - b * y[1] * y[2] - c * y[1] ** 2, c * y[1] ** 2]


def test_robertsons_stiff_system(instruction_set):
    p = a, b, c = 0.04, 1e4, 3e7
    t = np.geomspace(1e-4, 1e8, 60)
    expected = with_sensitivities(
        lambda y: robertson(y, *p),
        lambda y: [
            [-a, b * y[2], b * y[1]],
            [a, -b * y[2] - 2 * c * y[1], -b * y[1]],
            [0, 2 * c * y[1], 0],
        ],
        lambda y: np.array([robertson(y, *own) for own in np.diag(p)]),
        [1, 0, 0], t, 3, method="LSODA", rtol=1e-12, atol=1e-17,
    )  # fmt: skip
    for state in range(3):

        def model(t, *p, state=state):
            return solve_ivp(
                lambda t, y: robertson(y, *p), (0, 1e8), [1, 0, 0], "BDF", t, rtol=1e-9, atol=1e-16
            ).y[state]

        values, J = on_tape(model, t, p)
        assert_allclose(values, expected[0, state], rtol=2e-8, atol=1e-15)
        assert_near((J * p).T, expected[1:, state], 1e-7)


def test_stiff_and_easy_lanes_side_by_side(instruction_set):
    def relaxing(t, rate, height):
        return odeint(lambda y, t: rate * (height * np.cos(t) - y), 0.0, t)[:, 0]

    def exact(t, k, height):
        return height * k / (1 + k * k) * (k * np.cos(t) + np.sin(t) - k * np.exp(-k * t))

    rates = np.geomspace(1, 1e7, 201)
    batch = curve_fit_batch(
        relaxing,
        T,
        exact(T, rates[:, None], 2),
        {"height": 1},
        fixed={"rate": rates},
        engine="native",
    )
    assert_allclose(batch.params[:, 1], 2, rtol=1e-7)


def test_the_solvers_own_error_is_allowed_for():
    def loose(t, k1, k2, dose):
        return solve_ivp(time_first, (0, 10), [dose, 0], t_eval=t, args=(k1, k2)).y[1]

    def tiny(t, k1, k2, dose):
        return 1e6 * odeint(chain, [1e-6 * dose, 0], t, (k1, k2))[:, 1]

    y = MODELS[0](T, *P)
    for model in (loose, tiny):
        assert abs(model(T, *P) - y).max() > 1e-5
        assert_allclose(curve_fit(model, T, y, P * 1.05, engine="native")[0], P, rtol=1e-5)


def test_a_trace_that_is_not_the_model_is_still_caught():
    def counting(t, k, dose):
        rates = itertools.chain([2], itertools.repeat(1))
        return odeint(lambda y, t: -k * y * rates.__next__(), dose, t)[:, 0]

    y = 2 * np.exp(-0.5 * T)
    with pytest.warns(UserWarning, match="other values"):
        assert_allclose(curve_fit_batch(counting, T, [y], [0.4, 1]).params, [[0.5, 2]], rtol=1e-4)


def stopping(t, k):
    return solve_ivp(lambda t, y: -k * y, (0, 10), [1], t_eval=t, events=lambda t, y: y[0] + 1).y[0]


def own_steps(t, k):
    found = solve_ivp(lambda t, y: -k * y, (0, 10), [1], max_step=0.05)
    return np.interp(t, found.t, found.y[0])


def own_count(t, k):
    found = solve_ivp(lambda t, y: -k * y, (0, 10), [1], t_eval=t, **TIGHT)
    return found.y[0] * (found.nfev > 0)


def nested(t, k):
    return odeint(lambda y, t: -y * solve_ivp(lambda t, z: k, (0, 1), [0]).y[0, -1], 1.0, t)[:, 0]


def fed_by_another(t, k):
    first = solve_ivp(lambda t, y: -k * y, (0, 11), [1], dense_output=True, **TIGHT)
    return odeint(lambda y, t: -k * first.sol(t), 1.0, t)[:, 0]


def by_object(t, k):
    solver = ode(lambda t, y: -k * y).set_integrator("dopri5").set_initial_value([1.0], 0)
    return np.array([solver.integrate(u)[0] if u else 1 for u in t])


def recording(t, k):
    seen = []

    def slopes(y, t):
        seen.append(y[0])
        return -k * y

    return odeint(slopes, 1.0, t)[:, 0] + 0 * seen[-1]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (stopping, "the `events` of solve_ivp"),
        (own_steps, "the steps that solve_ivp chooses"),
        (own_count, "`nfev`"),
        (nested, "within another"),
        (fed_by_another, "reads another's `sol`"),
        (by_object, "a solver other than"),
        (recording, "keeps what it is given"),
    ],
)
def test_what_is_not_supported_falls_back_by_name(model, cause):
    with pytest.warns(UserWarning, match=cause):
        batch = curve_fit_batch(model, T, [np.exp(-0.5 * T)], [0.4])
    assert batch.engine == "python"
    assert_allclose(batch.params, 0.5, rtol=2e-3)


@pytest.mark.parametrize(
    "slopes",
    [
        lambda y, t, k: k * y * y,
        lambda y, t, k: np.cos(1e7 * k * t),
        lambda y, t, k: -k * np.sign(y),
        lambda y, t, k: -k / y,
        lambda y, t, k: np.sqrt(1 - k * t) + 0 * y,
    ],
    ids=["blow-up", "too many steps", "chatter", "pole", "domain"],
)
def test_a_failure_has_no_values_from_there_on(slopes):
    values, _ = on_tape(lambda t, k: odeint(slopes, 1.0, t, (k,))[:, 0], T, [1])
    assert values[0] == 1 and np.isnan(values[8:]).all()


def test_a_trial_that_blows_up_is_rejected():
    def runaway(t, k):
        return odeint(lambda y, t: k * y * y, 1.0, t)[:, 0]

    y = 1 / (1 - 0.098 * T)
    assert curve_fit(runaway, T, y, [0.01], engine="native")[0] == pytest.approx(0.098)
    batch = curve_fit_batch(
        runaway, T, [y] * 5, [[0.01], [0.5], [0.09], [0.02], [0.0]], engine="native"
    )
    assert batch.status[1] == Status.BAD_START
    assert_allclose(batch.params[[0, 2, 3, 4]], 0.098)


@pytest.mark.parametrize(
    "is_on",
    [
        lambda t: abs(t - 41) < 0.01,
        lambda t: (t - 40.99) * (t - 41.01) < 0,
        lambda t: np.cos((t - 41) / 10) > np.cos(0.001),
    ],
)
def test_a_pulse_is_not_missed(is_on):
    t = np.linspace(0, 100, 21)
    for k in np.linspace(0.02, 0.08, 7):
        values, _ = on_tape(
            lambda t, k: odeint(lambda y, t: 50 * is_on(t) - k * y, 0, t)[:, 0], t, [k]
        )
        assert_near(values, np.where(t > 41, np.exp(-k * (t - 41)), 0), 1e-5)


def test_a_solve_ivp_that_fails_at_the_default_start():
    def runaway(t, k):
        return solve_ivp(lambda t, y: k * y * y, (0, 10), [1], t_eval=t, rtol=1e-8).y[0]

    y = 1 / (1 - 0.05 * T)
    assert curve_fit(runaway, T, y)[0] == pytest.approx(0.05, rel=1e-4)
    assert_allclose(curve_fit_batch(runaway, T, [y, y], engine="native").params, 0.05, rtol=1e-4)


def test_a_fit_is_native_though_its_solver_fails_at_the_default_start():
    def hot(t, rate, ceiling):
        return solve_ivp(lambda t, y: rate * y * (y + ceiling), (0, 10), [1.0], t_eval=t).y[0]

    result = fit(hot, T, 3 / (4 * np.exp(-0.03 * T) - 1))
    assert result.engine == "native"
    assert_allclose(list(result.params.values()), [0.01, 3], rtol=1e-4)


def outbreak(t, contact, recovery):
    def slopes(y, t):
        return -contact * y[0] * y[1], contact * y[0] * y[1] - recovery * y[1]

    return odeint(slopes, [1e6, 100], t)[:, 1]


def growth(t, rate, ceiling, first):
    return odeint(lambda y, t: rate * y * (1 - y / ceiling), first, t)[:, 0]


def enzyme(t, fastest, half, supplied):
    return odeint(lambda y, t: -fastest * y / (half + y), supplied, t)[:, 0]


def oral(t, absorption, clearance, volume):
    def slopes(t, y):
        return -absorption * y[0], absorption * y[0] - clearance / volume * y[1]

    return solve_ivp(slopes, (0, t[-1]), [500, 0], t_eval=t).y[1] / volume


def spring(t, stiffness, damping, first):
    return odeint(lambda y, t: (y[1], -stiffness * y[0] - damping * y[1]), [first, 0], t)[:, 0]


UNSTARTED = [
    (outbreak, 120, [4e-7, 0.12]),
    (growth, 4e4, [3e-4, 8e8, 2e6]),
    (enzyme, 600, [2e-7, 2e-5, 5e-5]),
    (oral, 24, [1.3, 6, 40]),
    (spring, 0.02, [4e6, 150, 0.03]),
]


@pytest.mark.parametrize(("model", "span", "truth"), UNSTARTED)
def test_no_start(model, span, truth):
    t = np.linspace(0, span, 60)
    clean = model(t, *truth)
    y = np.random.default_rng(0).normal(clean, 0.01 * np.ptp(clean), (20, 60))
    informed = curve_fit_batch(model, t, y, truth)
    assert_allclose(curve_fit_batch(model, t, y, engine="native").cost, informed.cost, rtol=1e-4)
    one = fit(model, t, y[0])
    assert one.engine == "native"
    assert one.chi_square == pytest.approx(2 * informed.cost[0], rel=1e-4)


def circuit(t, resistance, inductance, charge):
    def slopes(y, t):
        return y[1], -(resistance * y[1] + y[0] / 1e-6) / inductance

    return odeint(slopes, [charge, 0], t)[:, 0]


@pytest.mark.parametrize(
    ("model", "span", "low", "high"),
    [
        (spring, 0.02, (4e5, 50, 0.01), (5e7, 250, 0.05)),
        (circuit, 0.005, (2, 2e-3, 1e-5), (10, 3e-2, 3e-5)),
    ],
)
def test_an_oscillator_with_no_start_gets_its_frequency_and_no_alias(model, span, low, high):
    t, rng = np.linspace(0, span, 60), np.random.default_rng(0)
    for truth in rng.uniform(low, high, (8, 3)):
        clean = model(t, *truth)
        y = rng.normal(clean, 0.01 * np.ptp(clean))
        assert_allclose(curve_fit(model, t, y)[0], truth, rtol=0.1)


def test_shared_parameters_and_a_time_for_each_point():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0.2, 24, (30, 12)))
    t[::4, 9:] = np.nan

    def exact(t, ka, clearance, volume):
        return (
            500
            * ka
            / (volume * ka - clearance)
            * (np.exp(-clearance / volume * t) - np.exp(-ka * t))
        )

    y = rng.normal(exact(t, 1.3, rng.uniform(4, 8, (30, 1)), 40), 0.1)
    options = {"shared": [0, 2], "nan_policy": "omit", "engine": "native"}
    solved, expected = (curve_fit_batch(f, t, y, [1, 5, 30], **options) for f in (oral, exact))
    assert_allclose(solved.params, expected.params, rtol=1e-5)
    assert_allclose(solved.stderr, expected.stderr, rtol=1e-4)


def test_several_measured_states():
    def both(t, k1, k2, dose):
        return odeint(chain, [dose, 0], t, (k1, k2))

    y = np.random.default_rng(0).normal(both(T, *P), 0.01, (9, T.size, 2))
    expected = scipy.optimize.curve_fit(lambda t, *p: both(t, *p).ravel(), T, y[0].ravel(), P)[0]
    assert_allclose(curve_fit(both, T, y[0], P * 1.2, engine="native")[0], expected, rtol=1e-4)
    flat = curve_fit_batch(
        lambda t, *p: both(t, *p).ravel(), T, y.reshape(9, -1), P * 1.2, engine="native"
    )
    assert_allclose(flat.params[0], expected, rtol=1e-4)
    shaped = curve_fit_batch(both, T, y, P * 1.2, axis=(1, 2), engine="native")
    assert_array_equal(shaped.params, flat.params)
    found = least_squares(lambda p: (both(T, *p) - y[0]).ravel(), P * 1.2, jac="trace")
    assert_allclose(found.x, expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
def test_scipys_solver_may_fail_at_the_start_of_a_first_fit():
    def model(t, pace, cubic, height):
        def slopes(y, _):
            return y[1], -1000 * y[1] - 1000 * cubic * y[0] ** 3 - 300 * y[0]

        return height * odeint(slopes, [1, 0], np.r_[0, t * pace], rtol=1e-11, atol=1e-13)[1:, 0]

    t, truth = np.linspace(0.2, 8, 30), np.array([1.2, 0.6, 0.9])
    y = np.random.default_rng(2).normal(model(t, *truth), 0.003)
    first, second = (fit(model, t, y, truth * [1.15, 0.9, 1.1]) for _ in range(2))
    assert first.params == second.params
    assert first.chi_square < np.sum((y - model(t, *truth)) ** 2)


@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
def test_a_profile_goes_where_scipys_solver_gives_up():
    def robertson(t, a, b, first, steps=0):
        def slopes(y, _):
            u, v = 0.04 * a * y[0] - 1e4 * b * y[1] * y[2], 3e7 * y[1] ** 2
            return -u, u - v, v

        options = {"rtol": 1e-11, "atol": 1e-13, "mxstep": steps}
        return odeint(slopes, [first, 0, 0], np.r_[0, 50 * t], **options)[1:, 0]

    t = np.linspace(0.2, 8, 30)
    y = robertson(t, 1.2, 0.6, 0.9) + np.random.default_rng(2).normal(0, 0.003, 60)[30:]
    found, expected = (
        fit(f, t, y, [1.38, 0.54, 0.99]).confidence_intervals(method="profile")["b"]
        for f in (robertson, lambda t, a, b, first: robertson(t, a, b, first, 50_000))
    )
    assert_allclose(found, expected, rtol=1e-3)


def test_errors_in_the_times():
    def model(t, first, rate):
        return odeint(lambda y, _: -rate * y, first, np.r_[0, t])[1:, 0]

    t = np.linspace(0.2, 8, 30)
    y = np.random.default_rng(0).normal(model(t, 3, 0.7), 0.02)
    found, expected = (
        fit(f, t, y, [2.5, 0.6], 0.02, sigma_x=0.02)
        for f in (model, lambda t, first, rate: first * np.exp(-rate * t))
    )
    assert found.params == pytest.approx(expected.params, rel=1e-4)
    with pytest.raises(ValueError, match="looks across its points"):
        fit(
            lambda t, a, k: odeint(lambda y, _: -k * y, a, t)[:, 0],
            t,
            y,
            [2, 1],
            0.02,
            sigma_x=0.02,
        )
