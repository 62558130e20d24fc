"""How the user's function is called, and what is said when it or its pattern is at fault."""

import numpy as np
import pytest
import scipy.optimize
from checks import counted, decay, one_decay
from numpy.testing import assert_allclose
from problems import singular
from scipy import sparse
from scipy.optimize import OptimizeWarning

from quasifit import least_squares, leastsq

T, Y, P0 = one_decay()
BEST = scipy.optimize.least_squares(lambda p: decay(T, *p) - Y, P0)


def with_idle_limit(p):
    return np.minimum(decay(T, *p[:3]), p[3]) - Y


class SimulatorError(Exception):
    pass


def fails_by_exception(p):
    if abs(p[3] - 20) > 0.01:
        raise SimulatorError
    return with_idle_limit(p)


def fails_by_none(p):
    return with_idle_limit(p) if abs(p[3] - 20) <= 0.01 else None


@pytest.mark.parametrize("workers", [None, map])
@pytest.mark.parametrize("fun", [fails_by_exception, fails_by_none])
def test_any_failure_at_a_test_point_is_no_value(fun, workers):
    assert_allclose(least_squares(fun, [*P0, 20], workers=workers).x, [*BEST.x, 20], rtol=1e-5)


def test_an_idle_parameter_is_tried_seldom_and_near():
    limits = []
    least_squares(lambda p: limits.append(p[3]) or with_idle_limit(p), [*P0, 20])
    tests = [limit for limit in limits if abs(limit - 20) > 1e-3]
    assert len(tests) <= 5
    assert min(tests) >= 10 and max(tests) <= 40


@pytest.mark.parametrize("solve", [least_squares, leastsq])
def test_a_function_that_ignores_its_parameters_gets_a_warning(solve):
    with pytest.warns(OptimizeWarning, match="No parameter has any effect"):
        solve(lambda p: decay(T, *P0) - Y, P0)


def test_a_start_at_a_stationary_point_gets_none():
    assert least_squares(lambda x: x * x + 5, [0.0]).success
    assert least_squares(lambda x: np.maximum(x - 3, 0), [0.0]).cost == 0


@pytest.mark.parametrize("make", singular.FREE_FRAMES)
def test_an_entry_that_the_pattern_misses_is_named(make):
    fun, x0, pattern = make(np.random.default_rng(0))
    entries = abs(least_squares(fun, x0, jac_sparsity=pattern).jac.toarray())
    row, column = 7, entries[7].argmax()
    pattern = pattern.toarray()
    pattern[row, column] = 0
    with pytest.warns(OptimizeWarning, match=rf"residual {row} depends on x\[{column}\]"):
        least_squares(fun, x0, jac_sparsity=pattern)


@pytest.mark.parametrize("roughen", ["noise", "kink", "rounding"])
def test_a_true_pattern_of_a_rough_function_gets_no_warning(roughen):
    rng = np.random.default_rng(0)
    y = rng.normal(0.5, 1, 40)
    term = {
        "noise": lambda x: x + rng.normal(0, 1e-6, 40),
        "kink": abs,
        "rounding": lambda x: np.round(x, 6),
    }[roughen]
    result = least_squares(lambda x: term(x) - y, np.ones(40), jac_sparsity=np.eye(40))
    assert_allclose(result.x[y > 0.1], y[y > 0.1], atol=1e-2)


@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e30])
def test_a_penalty_outside_the_allowed_region_is_a_wall(penalty):
    def fun(p):
        return decay(T, *p) - Y if p[0] + p[2] <= 5.4 else np.full(T.size, penalty)

    on_edge = scipy.optimize.least_squares(lambda p: decay(T, *p, 5.4 - p[0]) - Y, [4, 1])
    with pytest.warns(OptimizeWarning, match="penalty"):
        assert least_squares(fun, [1, 1, 0]).cost < 1.01 * on_edge.cost


@pytest.mark.parametrize("diff_step", [1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_with_diff_step_no_call_is_spent_on_checks(diff_step, noise):
    rng, calls = np.random.default_rng(0), np.zeros(2)

    def fun(p):
        return decay(T, *p) - Y + rng.normal(0, noise * diff_step**1.5, T.size)

    for start in BEST.x * rng.uniform(0.6, 1.4, (30, 3)):
        (ours, our_calls), (_, their_calls) = (
            counted(solve, fun, start, diff_step=diff_step)
            for solve in (least_squares, scipy.optimize.least_squares)
        )
        assert ours.success and ours.cost < 1.001 * BEST.cost
        assert our_calls == ours.nfev + 3 * ours.njev
        calls += our_calls, their_calls
    assert calls[0] < 1.05 * calls[1]


def test_a_diff_step_that_the_noise_blurs_is_kept_while_the_data_cannot_tell():
    rng, calls = np.random.default_rng(0), np.zeros(2)

    def fun(p):
        return decay(T, *p) - Y + rng.normal(0, 1e-3, T.size)

    for start in BEST.x * rng.uniform(0.6, 1.4, (60, 3)):
        (ours, our_calls), (_, their_calls) = (
            counted(solve, fun, start, diff_step=0.03)
            for solve in (least_squares, scipy.optimize.least_squares)
        )
        assert np.sum((decay(T, *ours.x) - Y) ** 2) / 2 < BEST.cost * (1 + 1 / T.size)
        calls += our_calls, their_calls
    assert calls[0] < calls[1]


def test_a_smooth_function_takes_n_calls_for_a_jacobian_and_two_to_check():
    result, calls = counted(least_squares, lambda p: decay(T, *p) - Y, P0)
    assert calls == result.nfev + 3 * result.njev + 2


def test_a_parameter_with_a_faint_column_is_not_thrown_far():
    """At a frequency of 0 the cosine has no slope."""
    y, farthest = np.exp(-0.3 * T) * np.cos(1.2 * T), []

    def fun(p):
        farthest.append(abs(p).max())
        return p[0] * np.exp(-p[1] * T) * np.cos(p[2] * T) - y

    least_squares(fun, [1, 0, 1e-7])
    assert max(farthest) < 100


@pytest.mark.parametrize("n", [3, 3000])
def test_a_solution_far_from_a_start_of_0_still_takes_few_steps(n):
    y = np.random.default_rng(0).uniform(1e6, 2e6, n)
    result = least_squares(lambda x: x - y, np.zeros(n), jac_sparsity=sparse.eye_array(n))
    assert_allclose(result.x, y)
    assert result.nfev < 16


@pytest.mark.parametrize("origin", [1e3, 5e5])
def test_a_noisy_function_far_from_0_gets_steps_of_its_own_scale(origin):
    rng = np.random.default_rng(0)
    fun, x0, pattern = singular.network(rng)
    best = least_squares(fun, x0).cost
    result = least_squares(
        lambda x: rng.normal(fun(x - origin), 1e-5), x0 + origin, jac_sparsity=pattern
    )
    assert result.success
    assert result.cost < 1.01 * best
