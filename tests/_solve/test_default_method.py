"""The default method finds the right answer, and says so only when it has."""

import math

import numpy as np
import pytest
import scipy.optimize
from checks import decay, is_stationary, line, one_decay, peak, peaks
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import mgh, nist

from quasifit import Status, curve_fit, curve_fit_batch, fit, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NIST = nist.files() or [pytest.param(None, marks=pytest.mark.skip(reason=nist.MISSING))]


@pytest.mark.parametrize("path", NIST, ids=lambda path: path and path.stem)
def test_nist_certified_values(path):
    data = nist.read(path)
    for problem in data.problems:
        assert_allclose(least_squares(*problem).x, data.certified, rtol=1e-4)
        for engine, rtol in (("native", 2e-6), ("python", 1e-4)):
            popt, pcov = curve_fit(data.model, data.x, data.y, problem.x0, engine=engine)
            assert_allclose(popt, data.certified, rtol=rtol)
            # Lanczos1's residuals are 1e-13, so doubles give only their first digits.
            digits = 1e-2 if data.name == "Lanczos1" else 1e-4
            assert_allclose(np.sqrt(pcov.diagonal()), data.stderr, rtol=digits)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("make", mgh.MINIMA)
def test_mgh_minima(make, exact, algebra):
    problem = make()
    result = least_squares(*problem, problem.jac if exact else "2-point")
    assert result.success
    assert 2 * result.cost <= mgh.MINIMA[make] * (1 + 1e-5) + 1e-14


@pytest.mark.parametrize("secant", ["s-broyden", "sfbfgs", "dgw"])
def test_a_secant_model_speeds_up_a_large_residual(secant):
    problem = mgh.brown_dennis()
    plain, helped = (
        least_squares(*problem, problem.jac, method_options={"secant": s}) for s in (None, secant)
    )
    assert helped.cost == pytest.approx(plain.cost, rel=1e-8)
    assert helped.nfev < plain.nfev / 2


@pytest.mark.parametrize("factor", [10, 100])
def test_success_from_a_far_start_is_stationary(factor):
    for make in mgh.MINIMA:
        problem = make()
        x0 = factor * problem.x0
        if np.isfinite(np.sum(problem.fun(x0) ** 2)):
            result = least_squares(problem.fun, x0, problem.jac)
            assert not result.success or is_stationary(problem, result.x), make


UNIT = st.floats(-12, 12).map(lambda exponent: 10.0**exponent)
UNIQUE_MINIMUM = [mgh.rosenbrock, mgh.bard, mgh.meyer, mgh.kowalik_osborne, mgh.brown_dennis,
                  mgh.osborne_1, mgh.wood, mgh.beale]  # fmt: skip


@given(st.sampled_from(UNIQUE_MINIMUM), UNIT, st.lists(UNIT, min_size=5, max_size=5), st.booleans(),
       st.booleans())  # fmt: skip
def test_units_do_not_change_the_answer(make, r_unit, x_units, exact, bounded):
    problem = make()
    n = len(problem.x0)
    bounds = np.array([problem.x0 - 0.6 * abs(problem.x0), problem.x0 + abs(problem.x0)])
    bounds = bounds if bounded else np.outer([-np.inf, np.inf], np.ones(n))

    def solve(c, units):
        def jac(u):
            return c * problem.jac(u / units) / units

        result = least_squares(
            lambda u: c * problem.fun(u / units), problem.x0 * units, jac if exact else "2-point",
            bounds * units,
        )  # fmt: skip
        assert result.success
        return result.x / units

    assert_allclose(
        solve(r_unit, np.array(x_units[:n])), solve(1, np.ones(n)), rtol=2e-5, atol=1e-55
    )


@pytest.mark.parametrize("exponent", [-12, -6, 6, 12])
@pytest.mark.parametrize("start", [0, 1])
def test_a_start_of_0_or_1_serves_any_unit(start, exponent):
    t, y, _ = one_decay()
    unit = 10.0**exponent
    for scale_r, scale_x in ((unit, 1), (1, unit)):
        result = least_squares(lambda p, c=scale_r, u=scale_x: line(t, *p / u) - c * y, [start] * 2)
        assert_allclose(result.x, np.polyfit(t, y, 1)[::-1] * unit, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-250, 1e-170, 1e170, 1e230])
def test_residuals_whose_squares_leave_the_range_of_doubles(unit):
    t, y, p0 = one_decay()
    expected, covariance = curve_fit(decay, t, y, p0)
    assert_allclose(least_squares(lambda p: unit * (decay(t, *p) - y), p0).x, expected, rtol=1e-5)
    popt, pcov = curve_fit(lambda t, *p: unit * decay(t, *p), t, unit * y, p0)
    assert_allclose(popt, expected, rtol=1e-5)
    assert_allclose(pcov, covariance, rtol=1e-4)


@pytest.mark.parametrize("shape", [(2, 5), (8, 4)])
def test_a_singular_jacobian_gets_the_least_step_in_units_of_its_columns(shape, algebra):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1]))
    A /= np.linalg.norm(A, axis=0)
    b = rng.standard_normal(shape[0])
    result = least_squares(lambda x: A @ x - b, np.zeros(shape[1]), lambda x: A)
    assert_allclose(result.x, np.linalg.pinv(A, 1e-10) @ b, atol=1e-9)


@pytest.mark.parametrize("spoil", [np.negative, lambda J: J[:, ::-1], lambda J: J * [1, -1, 1]])
def test_a_wrong_jacobian_is_not_success(spoil):
    problem = mgh.bard()
    result = least_squares(*problem, lambda x: spoil(problem.jac(x)))
    assert not result.success or is_stationary(problem, result.x)


def test_nan_at_a_trial_point_shortens_the_step():
    result = least_squares(lambda x: np.log(x) + 8, [30.0])
    assert result.x[0] == pytest.approx(np.exp(-8))


def test_a_jacobian_that_is_not_finite_at_a_trial_point_shortens_the_step():
    def jac(x):
        return [[np.nan if 2.9 < x[0] < 3.1 else 1]]

    result = least_squares(lambda x: x - 10, [1.5], jac)
    assert result.success
    assert result.x[0] == pytest.approx(10)


def test_a_minimum_at_a_kink_is_found_in_every_parameter():
    result = least_squares(
        lambda x: [1 + abs(x[0] - 1), np.exp(x[1]) - 3, x[1] - np.log(3)], [4, -2]
    )
    assert result.success
    assert_allclose(result.x, [1, np.log(3)], rtol=1e-4)


@pytest.mark.parametrize("start", [1e-9, 0.3, 7, 1e5])
def test_a_minimum_where_the_jacobian_vanishes(start):
    result = least_squares(lambda x: x * x + 5, [start])
    assert result.success
    assert abs(result.x[0]) < 1e-3


@pytest.mark.parametrize("origin", [0, 1e6, 1.7e9, 1.7e12])
@pytest.mark.parametrize("engine", ["native", "python"])
def test_a_narrow_peak_far_from_zero(origin, engine):
    x, (y,), (p0,) = peaks(1)
    x = np.rint(4 * x) / 4  # exact at every origin
    shift = np.array([0, origin, 0, 0])
    expected, covariance = curve_fit(peak, x, y, p0)
    popt, pcov = curve_fit(peak, x + origin, y, p0 + shift, engine=engine)
    assert (abs(popt - shift - expected) < 0.02 * np.sqrt(covariance.diagonal())).all()
    assert_allclose(pcov.diagonal(), covariance.diagonal(), rtol=1e-2)

    def centre_alone(x, centre):
        return peak(x, expected[0], centre, *expected[2:])

    (centre,), _ = curve_fit(centre_alone, x + origin, y, [origin + p0[1]], engine=engine)
    assert centre - origin == pytest.approx(expected[1], abs=2e-3)


@pytest.mark.parametrize("start", [1e-300, 1e-30, 1e-13, 0])
def test_a_tiny_amplitude_at_the_start(start):
    t, y, p0 = one_decay()
    expected = curve_fit(decay, t, y, p0)[0]
    assert_allclose(
        least_squares(lambda p: decay(t, *p) - y, [start, 1, 0.5]).x, expected, rtol=1e-5
    )
    assert_allclose(curve_fit(decay, t, y, [start, 1, 0.5])[0], expected, rtol=1e-5)


@pytest.mark.parametrize("rate", [1, 2.5])
@pytest.mark.parametrize("engine", ["native", "python"])
def test_a_start_at_which_the_model_is_enormous_is_not_success_too_early(engine, rate):
    def growth(t, amplitude, rate):
        return amplitude * np.exp(rate * t)

    t = np.linspace(0, 90, 30)
    y = growth(t, 3, 0.02) + np.cos(t)
    result = fit(growth, t, y, [1, rate], engine=engine)
    found = np.array(list(result.params.values()))
    assert not result.success or is_stationary(
        mgh.Problem(lambda p: growth(t, *p) - y, None), found
    )


def test_a_long_step_that_promises_little_is_not_taken_on_trust():
    x = np.linspace(0.1, 10, 20)
    y = 1.4 * x**4
    batch = curve_fit_batch(lambda x, a, b: a * x**b, x, [y] * 9, np.linspace([1, -16], [1, -8], 9))
    squares = np.sum((batch.params[:, :1] * x ** batch.params[:, 1:] - y) ** 2, axis=1)
    assert_allclose(2 * batch.cost, squares, atol=1e-9)


def test_a_start_on_a_plateau_or_a_saddle():
    assert abs(least_squares(lambda x: x * x - 4, [0], lambda x: 2 * x).x[0]) == pytest.approx(2)
    t = np.linspace(40, 60, 50)
    y = np.exp(-((t - 50) ** 2))
    assert curve_fit(lambda t, c: np.exp(-((t - c) ** 2)), t, y, [100])[0] == pytest.approx(50)


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize("hidden", [False, True])
def test_single_precision(jac, hidden):
    x, ys, starts = peaks(20)
    for y, p0 in zip(ys, starts, strict=True):

        def residuals(p, y=y):
            model = peak(x, *p).astype(np.float32)
            return model - (y if hidden else y.astype(np.float32))

        expected, covariance = curve_fit(peak, x, y, p0)
        result = least_squares(residuals, p0, jac)
        assert result.success
        assert (abs(result.x - expected) < 0.05 * np.sqrt(covariance.diagonal())).all()


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-7, 1e-5])
def test_a_function_with_numerical_noise(noise):
    t, y, p0 = one_decay()
    expected, covariance = curve_fit(decay, t, y, p0)

    def residuals(p):
        jitter = np.random.default_rng(p.view(np.uint64)).standard_normal(t.size)
        return decay(t, *p) * (1 + noise * jitter) - y

    result = least_squares(residuals, p0)
    assert result.success
    assert (abs(result.x - expected) < 0.1 * np.sqrt(covariance.diagonal())).all()


def random_box(problem, solution, rng):
    """Bounds around the start, of which some cut the solution off."""
    x0, n = problem.x0, len(solution)
    span = abs(x0 - solution) + 0.1 * abs(solution) + 1e-3
    lower = np.minimum(x0, solution) - span * rng.uniform(0, 2, n)
    upper = np.maximum(x0, solution) + span * rng.uniform(0, 2, n)
    cut = (rng.random(n) < 0.35) | (np.arange(n) == rng.integers(n))
    wall = solution + (x0 - solution) * rng.uniform(0.05, 0.7, n)
    return np.where(cut & (x0 > solution), wall, lower), np.where(
        cut & (x0 < solution), wall, upper
    )


def test_with_random_bounds_it_is_as_sure_as_trf_and_needs_no_more_calls():
    rng = np.random.default_rng(0)
    problems = [make() for make in mgh.MINIMA]
    problems += [problem for path in nist.files() for problem in nist.read(path).problems]
    costs, calls = [], []
    for problem in problems:
        box = random_box(problem, least_squares(*problem, problem.jac).x, rng)
        both = [
            f(*problem, problem.jac, box) for f in (least_squares, scipy.optimize.least_squares)
        ]
        assert not both[0].success or is_stationary(problem, both[0].x, *box)
        costs.append([result.cost for result in both])
        calls.append([result.nfev + result.njev for result in both])
    lowest = (costs <= np.min(costs, axis=1, keepdims=True) * (1 + 1e-6) + 1e-14).sum(axis=0)
    assert lowest[0] >= lowest[1]
    assert np.less_equal(*np.log(calls).mean(axis=0))


@pytest.mark.parametrize("unit", [1e-150, 1e-9, 30, 1e3, 1e5, 1e12])
@pytest.mark.parametrize("engine", ["native", "python"])
def test_a_start_of_ones_serves_data_of_any_size(unit, engine):
    def model(t, amplitude, rate, floor):
        return amplitude * np.exp(-rate * t) + floor

    t, y, _ = one_decay()
    start = [unit, 1, unit] if unit < 1e-100 else None
    expected = curve_fit(model, t, y)[0] * [unit, 1, unit]
    assert_allclose(curve_fit(model, t, unit * y, start, engine=engine)[0], expected, rtol=1e-5)


@pytest.mark.parametrize("engine", ["native", "python"])
def test_parameters_that_run_off_to_infinity_are_not_success(engine):
    t, y, _ = one_decay()
    result = fit(lambda t, a, k, c: a * np.exp(-k * t) + c, t, y, [-3, -0.1, 6], engine=engine)
    assert not result.success or result.chi_square < 0.1


def test_a_runaway_gets_a_second_try():
    t = np.linspace(0.5, 10, 20)
    starts = np.random.default_rng(0).lognormal(0.5, 1.2, (400, 3))
    batch = curve_fit_batch(decay, t, np.tile(decay(t, 3, 1.3, 3.4), (400, 1)), starts)
    assert (batch.status == Status.STALLED).mean() < 0.01


def test_a_point_pinned_by_a_tiny_sigma():
    t, y, _ = one_decay()
    sigma = np.r_[1e-6, np.ones(39)]
    popt, _ = curve_fit(lambda t, a, k, c: a * np.exp(-k * t) + c, t, y, sigma=sigma)
    assert popt[0] + popt[2] == pytest.approx(y[0])
    assert popt[1] == pytest.approx(1 / 1.5, rel=0.05)


def test_terms_that_cancel_do_not_cost_the_trace():
    u = np.linspace(0, 1, 50)
    x, y = 1.7e9 + u, 2 + 3 * u + 0.02 * np.cos(40 * u)
    assert curve_fit(line, x, y, engine="native")[0][1] == pytest.approx(
        np.polyfit(u, y, 1)[0], 1e-4
    )


@pytest.mark.parametrize("start", [[1, 1, 0], [0, 1, 0], [4, 1, 1e-9]])
def test_a_given_difference_step_at_a_parameter_near_zero(start):
    t, y, p0 = one_decay()
    result = least_squares(lambda p: decay(t, *p) - y, start, bounds=(0, np.inf), diff_step=1e-6)
    assert_allclose(result.x, curve_fit(decay, t, y, p0)[0], rtol=1e-4)


@pytest.mark.parametrize("outlier", [1e15, 1e20, 9.97e36])
def test_a_huge_outlier_does_not_spoil_the_differences(outlier):
    t, y, p0 = one_decay()
    options = {"loss": "cauchy", "f_scale": 0.1}
    expected = curve_fit(decay, np.delete(t, 7), np.delete(y, 7), p0, **options)[0]
    y[7] = outlier
    assert_allclose(least_squares(lambda p: decay(t, *p) - y, p0, **options).x, expected, rtol=2e-3)


def test_a_domain_error_at_a_far_guess_does_not_discard_the_fit():
    t, y, p0 = one_decay()
    result = least_squares(lambda p: decay(t, *p[:3]) - y + 0 * math.exp(p[3]), [*p0, 1])
    assert_allclose(result.x, [*curve_fit(decay, t, y, p0)[0], 1], rtol=1e-5)


def test_an_exact_fit_with_coefficients_of_0_ends():
    y, x = np.mgrid[:5, :5].reshape(2, -1)
    A = np.polynomial.chebyshev.chebvander2d(x, y, [2, 2])
    result = least_squares(lambda p: A @ p - (x + y), np.zeros(9))
    assert result.success
    assert result.nfev < 10
