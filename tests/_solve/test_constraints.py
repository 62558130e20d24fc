"""`constraints` in `least_squares`."""

import numpy as np
import pytest
import scipy.optimize
from checks import written_out
from numpy.testing import assert_allclose, assert_array_equal
from problems.constrained import INF, PROBLEMS, above, linear, violation, zero
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from quasifit import Status, covariance, least_squares
from quasifit._solve.methods import METHODS


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
@pytest.mark.parametrize("number", PROBLEMS.keys() - {16})
def test_hock_and_schittkowski(number, unit):
    fun, x0, constraints, least, bounds = PROBLEMS[number]
    found = least_squares(
        lambda x: unit * np.asarray(fun(x)), x0, bounds=bounds, constraints=constraints
    )
    assert found.success
    assert 2 * found.cost / unit**2 == pytest.approx(least, abs=1e-6, rel=1e-7)
    assert violation(constraints, found.x) < 1e-8
    assert found.constr_violation < 1e-8


def test_a_local_minimum_is_one_that_slsqp_cannot_improve():
    fun, x0, constraints, _, bounds = PROBLEMS[16]
    found = least_squares(fun, x0, bounds=bounds, constraints=constraints)
    other = scipy.optimize.minimize(
        lambda x: np.sum(np.square(fun(x))), found.x, method="SLSQP",
        bounds=scipy.optimize.Bounds(*bounds), constraints=constraints,
    )  # fmt: skip
    assert found.success
    assert 2 * found.cost == pytest.approx(other.fun, rel=1e-5)


@pytest.mark.parametrize("number", [14, 27, 42, 60, 65, 79])
@pytest.mark.parametrize("unit", [1e9, 1e-9])
def test_the_units_of_the_parameters_and_constraints_do_not_matter(number, unit):
    fun, x0, constraints, least, bounds = PROBLEMS[number]
    units = unit ** np.linspace(-1, 1, len(x0))

    def rescaled(own):
        function = (lambda x: own.A @ x) if hasattr(own, "A") else own.fun
        return NonlinearConstraint(
            lambda z: unit * np.asarray(function(z * units)), unit * own.lb, unit * own.ub
        )

    found = least_squares(
        lambda z: fun(z * units), x0 / units, bounds=[side / units for side in bounds],
        constraints=map(rescaled, constraints),
    )  # fmt: skip
    assert found.success
    assert 2 * found.cost == pytest.approx(least, rel=1e-6)


def mixture(n=12, m=80):
    rng = np.random.default_rng(0)
    spectra = rng.random((m, n))
    y = rng.normal(spectra @ rng.dirichlet(np.full(n, 0.3)), 0.02)
    return spectra, y, lambda w: spectra @ w - y


@pytest.mark.parametrize("method", ["auto", "trf", "dogbox"])
def test_with_bounds(method):
    spectra, y, fun = mixture()
    seen = []
    found = least_squares(
        lambda w: seen.append(w.min()) or fun(w), np.full(12, 0.5), bounds=(0, INF), method=method,
        constraints=linear(np.ones(12), 1),
    )  # fmt: skip
    best = scipy.optimize.nnls(np.vstack([spectra, np.full(12, 1e5)]), np.append(y, 1e5))[0]
    assert found.success and min(seen) >= 0
    assert_allclose(found.x, best, atol=1e-5)
    assert_array_equal(found.active_mask, -1 * (best == 0))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_is_right_or_fails(method):
    fun, x0, constraints, least, _ = PROBLEMS[42]
    found = least_squares(fun, x0, method=method, constraints=constraints)
    assert not found.success or 2 * found.cost == pytest.approx(least, rel=1e-5)
    assert found.success or method not in ("auto", "trf", "lm", "dogbox")


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy"])
def test_a_loss_applies_to_the_residuals_alone(loss):
    _, _, fun = mixture(4)

    def spoiled(w):
        return fun(w) + 3 * (np.arange(80) % 9 == 0)

    def whole(z):
        return np.append(z, 1.5 - z.sum())

    options = {"loss": loss, "f_scale": 0.05}
    found = least_squares(spoiled, np.zeros(4), constraints=linear(np.ones(4), 1.5), **options)
    best = scipy.optimize.least_squares(
        lambda z: spoiled(whole(z)), found.x[:3] + 0.01, ftol=1e-14, xtol=1e-14, **options
    )
    assert_allclose(found.x, whole(best.x), atol=2e-4)
    assert found.cost == pytest.approx(best.cost, rel=1e-7)
    assert_allclose(found.fun, spoiled(found.x), rtol=1e-12)
    assert_allclose(found.jac[:, :3] - found.jac[:, 3:], best.jac, atol=0.02)


def test_the_covariance_lies_in_the_null_space_of_the_equalities():
    _, _, fun = mixture(4)
    found = least_squares(fun, np.zeros(4), constraints=[linear([[1] * 4, [2] * 4], [1, 2])])
    _, C = written_out(lambda z: fun(np.append(z, 1 - z.sum())), np.zeros(3), False)
    T = np.vstack([np.eye(3), -np.ones(3)])
    assert_allclose(covariance(found), T @ C @ T.T, rtol=1e-4)


def test_it_says_which_inequalities_are_active():
    rules = [LinearConstraint(np.eye(2), ub=[0, 5]), above(lambda x: 100 - x @ x)]
    found = least_squares(lambda x: x - 1, [3, 3], constraints=rules)
    assert_allclose(found.x, [0, 1], atol=1e-7)
    assert [own.tolist() for own in found.active_constraints] == [[True, False], [False]]
    assert_allclose(found.grad, [-1, 0], atol=1e-6)
    assert found.optimality < 1e-5


@pytest.mark.parametrize("how", ["pattern", "jac", "traced"])
def test_a_rising_sequence_of_thousands(how):
    n = 3000
    y = np.random.default_rng(0).normal(np.linspace(0, 3, n) ** 2, 0.3)
    given = {
        "pattern": {"jac_sparsity": sparse.eye_array(n), "engine": "python"},
        "jac": {"jac": lambda x: sparse.eye_array(n, format="csr")},
        "traced": {},
    }[how]
    steps = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    found = least_squares(
        lambda x: x - y, np.zeros(n), constraints=LinearConstraint(steps, 0), **given
    )
    assert found.success and (how != "traced" or found.engine == "native")
    assert_allclose(found.x, scipy.optimize.isotonic_regression(y).x, atol=1e-4)


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_thousand_points_on_a_circle(has_jac):
    y = np.random.default_rng(0).normal(size=(1000, 2))
    pattern = sparse.kron(sparse.eye_array(1000), np.ones((1, 2)), "csr")
    given = {"jac": lambda x: pattern * (2 * x)} if has_jac else {}
    rule = NonlinearConstraint(
        lambda x: x[::2] ** 2 + x[1::2] ** 2, 1, 1, finite_diff_jac_sparsity=pattern, **given
    )
    found = least_squares(
        lambda x: x - y.ravel(), y.ravel(), jac_sparsity=sparse.eye_array(2000), constraints=rule
    )
    assert found.success
    assert found.constr_violation < 1e-9
    assert 2 * found.cost == pytest.approx(np.sum((np.hypot(*y.T) - 1) ** 2), rel=1e-7)


@pytest.mark.parametrize(
    ("rules", "bounds", "named"),
    [
        ([above(lambda x: 1 - x @ x), LinearConstraint([1, 1], 3)], INF, "0; constraint 1"),
        ([linear([[1, 1], [1, 1]], [1, 2])], INF, "rows 0, 1 of constraint 0"),
        ([above(lambda x: x[0] + 9), zero(lambda x: x @ x + 1)], INF, "are constraint 1."),
        ([linear([1, 1], 5)], 2, "are constraint 0."),
    ],
)
def test_constraints_that_cannot_be_met_are_named(rules, bounds, named):
    found = least_squares(lambda x: x - 0.3, [1, 1], bounds=(-bounds, bounds), constraints=rules)
    assert not found.success and found.status == Status.INFEASIBLE
    assert named in found.message and found.constr_violation > 0.1


def test_scipys_dicts_are_taken():
    rule = {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1,)}
    assert_allclose(least_squares(lambda x: x - 2, [0, 0], constraints=rule).x, 0.5, atol=1e-7)


def test_a_constraint_in_single_precision_is_met_to_that():
    rule = zero(lambda x: np.float32(x @ x) - np.float32(1.1))
    found = least_squares(lambda x: x - [3, 4], [1, 1], constraints=rule)
    assert found.success
    assert_allclose(found.x, 1.1**0.5 * np.array([0.6, 0.8]), atol=2e-3)


def test_limits_and_callbacks_hold_over_all_rounds():
    fun, x0, constraints, _, _ = PROBLEMS[27]
    limited = least_squares(fun, x0, constraints=constraints, max_nfev=12)
    assert limited.status == Status.MAX_NFEV and limited.nfev <= 13
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.nit)
        assert intermediate_result.cost == pytest.approx(
            np.sum(np.square(fun(intermediate_result.x))) / 2
        )
        if len(seen) == 4:
            raise StopIteration

    found = least_squares(fun, x0, constraints=constraints, callback=callback)
    assert found.status == Status.CALLBACK and seen == sorted(set(seen))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (LinearConstraint([1, 1], 0, 1, keep_feasible=True), "`keep_feasible` of constraint 0"),
        (LinearConstraint([1, 1, 1], 0, 1), "a column for each of the 2"),
        (LinearConstraint([1, np.nan], 0, 1), "must be finite"),
        (NonlinearConstraint(np.sum, 2, 1), "No finite value"),
        (NonlinearConstraint(np.sin, [0, 0, 0], 1), "but it has 2 values"),
        (NonlinearConstraint(np.sin, 0, 1, jac=lambda x: x), "`jac` of constraint 0 has shape"),
        (NonlinearConstraint(lambda x: np.nan, 0, 1), "constraint"),
        ([np.sum], "constraint 0 is"),
    ],
)
def test_bad_constraints_are_refused(rule, message):
    with pytest.raises((ValueError, TypeError), match=message):
        least_squares(lambda x: x, [1.0, 1.0], constraints=rule)


@pytest.mark.parametrize("is_linear", [True, False])
def test_hundreds_of_inequalities_take_few_steps(is_linear):
    x = np.linspace(0, 1, 300)
    y = np.random.default_rng(0).normal(1 + x**2, 0.1)
    bends = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(298, 300))
    shape = (lambda z: z) if is_linear else (lambda z: z + 0.01 * z**2)
    found = least_squares(
        lambda z: shape(z) - y, 2 + x, bounds=(1.05, INF), constraints=LinearConstraint(bends, 0)
    )
    best = scipy.optimize.minimize(
        lambda z: np.sum((shape(z) - y) ** 2) / 2, y, method="SLSQP", tol=1e-12,
        jac=lambda z: (shape(z) - y) * (1 if is_linear else 1 + 0.02 * z),
        bounds=[(1.05, None)] * 300, constraints=LinearConstraint(bends.toarray(), 0),
    )  # fmt: skip
    assert found.success and found.nit < 100
    assert found.cost == pytest.approx(best.fun, rel=1e-7)
