"""`covariance`, against the inverse and the pseudo-inverse of a dense J'J."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from problems import singular
from scipy import sparse
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import aslinearoperator

from quasifit import covariance, curve_fit, least_squares

T = np.linspace(0, 5, 30)
Y = np.random.default_rng(0).normal(4 * np.exp(-T / 2) + 1, 0.05)
SOLVERS = {
    "traced": lambda *args, **kwargs: least_squares(*args, engine="native", **kwargs),
    "called": lambda *args, **kwargs: least_squares(*args, engine="python", **kwargs),
    "scipy": scipy.optimize.least_squares,
}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def decay(t, height, lifetime, floor):
    return height * np.exp(-t / lifetime) + floor


def misfit(x):
    return decay(T, *x) - Y


def dense(J):
    return J.toarray() if sparse.issparse(J) else J


@each_solver
@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("absolute", [False, True])
def test_it_is_that_of_curve_fit(solve, loss, absolute):
    expected = scipy.optimize.curve_fit(
        decay, T, Y, [3, 1, 0], absolute_sigma=absolute, method="trf", loss=loss
    )[1]
    found = covariance(solve(misfit, [3, 1, 0], loss=loss), absolute_sigma=absolute)
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("indices", [1, [2, 0], [-1, 2], slice(1, None), [True, False, True], []])
def test_indices_pick_rows_and_columns(indices):
    result = least_squares(misfit, [3, 1, 0])
    places = np.atleast_1d(np.arange(3)[indices])
    assert_allclose(covariance(result, indices), covariance(result)[np.ix_(places, places)])


def test_units_do_not_matter():
    units = np.array([1e-12, 1e9, 1])
    scaled = covariance(least_squares(lambda x: misfit(x / units), units * [3, 1, 1]))
    assert_allclose(
        scaled / np.outer(units, units), curve_fit(decay, T, Y, [3, 1, 1])[1], rtol=1e-4
    )


def test_a_fixed_parameter_has_no_error_and_takes_no_degree_of_freedom():
    result = least_squares(misfit, [3, 2, 0], bounds=([-9, 2, -9], [9, 2, 9]))
    expected = np.zeros((3, 3))
    expected[::2, ::2] = curve_fit(lambda t, a, c: decay(t, a, 2, c), T, Y, [3, 0])[1]
    assert_allclose(covariance(result), expected, rtol=1e-5)


@each_solver
def test_a_long_chain_is_ill_conditioned_but_determined(solve):
    fun, x0, pattern = singular.pose_graph(np.random.default_rng(0), 150)
    result = solve(lambda x: fun(np.append(x0[:3], x)), x0[3:], jac_sparsity=pattern[:, 3:])
    J, some = dense(result.jac), [446, 0, 200, 445]
    expected = np.linalg.inv(J.T @ J)[np.ix_(some, some)]
    assert_allclose(covariance(result, some, absolute_sigma=True), expected, rtol=1e-5, atol=1e-10)


@each_solver
@pytest.mark.parametrize("stations", [30, 150])
def test_a_free_frame_leaves_the_other_unknowns_their_errors(solve, stations):
    """A survey with two tapes, of which the second is too long by an unknown share."""
    fun, x0, pattern = singular.network(np.random.default_rng(1), stations)
    taped = -fun(0 * x0)
    second = taped * (np.arange(len(taped)) % 2)
    pattern = sparse.hstack([pattern, np.ones((len(taped), 1))])
    result = solve(lambda x: fun(x[:-1]) - x[-1] * second, np.append(x0, 0), jac_sparsity=pattern)
    J, errors = dense(result.jac), covariance(result, absolute_sigma=True).diagonal()
    assert np.isinf(errors[:-1]).all()
    assert errors[-1] == pytest.approx(np.sum(np.linalg.pinv(J, 1e-6)[-1] ** 2), rel=1e-3)


@pytest.mark.parametrize("n", [5, 300])
def test_an_equality_by_a_heavy_weight(n):
    y = np.random.default_rng(0).normal(1, 0.1, n)
    result = least_squares(lambda x: np.append(x - y, 1e9 * (x[0] - x[1])), y)
    expected = [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]
    assert_allclose(covariance(result, [0, 1, 2], absolute_sigma=True), expected, atol=1e-6)


def test_an_unused_unknown_and_too_few_residuals():
    result = least_squares(lambda x: [x[0] - 1, 2 * x[1]], [0, 1, 2])
    assert_allclose(covariance(result, absolute_sigma=True).diagonal(), [1, 0.25, np.inf])
    assert np.isinf(covariance(result)).all()


def test_a_linear_operator():
    A = np.vander(T, 3)
    result = least_squares(lambda x: A @ x - Y, np.ones(3), lambda x: aslinearoperator(A))
    assert_allclose(covariance(result, absolute_sigma=True), np.linalg.inv(A.T @ A))


def test_the_result_is_left_as_it_was():
    result = least_squares(misfit, [3, 1, 0])
    J = result.jac.copy()
    covariance(result)
    assert_array_equal(result.jac, J)


def test_bad_input_is_named():
    result = least_squares(misfit, [3, 1, 0])
    for indices in (3, [0.5], [[0]], "a", [True]):
        with pytest.raises(ValueError, match="`indices`"):
            covariance(result, indices)
    with pytest.raises(TypeError, match="`result` must come from least_squares"):
        covariance(scipy.optimize.minimize(np.square, 1.0))
    with pytest.warns(OptimizeWarning, match="did not converge"):
        covariance(least_squares(misfit, [3, 1, 0], max_nfev=1))
    result.jac[0, 0] = np.nan
    with pytest.raises(ValueError, match="not finite"):
        covariance(result)
