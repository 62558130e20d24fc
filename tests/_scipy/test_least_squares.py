"""The interfaces of least_squares and leastsq, beyond what SciPy's own tests cover."""

import inspect
import subprocess
import sys
import tracemalloc
from pathlib import Path

import lmfit
import numpy as np
import pytest
import scipy.optimize
from checks import decay, is_stationary, one_decay
from numpy.testing import assert_allclose, assert_array_equal
from problems import mgh
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import quasifit
from quasifit import least_squares, leastsq
from quasifit._solve.methods import METHODS


def decay_problem():
    t, y, p0 = one_decay()
    return mgh.problem(p0, lambda p: [decay(t, *p) - y])


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.16.0",
    reason="its tests pin behaviour that SciPy has since changed",
)
def test_scipys_own_tests():
    script = Path(__file__).parents[1] / "scipy_suite.py"
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-3000:]


@pytest.mark.parametrize("name", ["least_squares", "curve_fit", "leastsq"])
def test_arguments_come_in_scipys_order(name):
    ours, theirs = (
        [p for p in inspect.signature(getattr(lib, name)).parameters if p != "kwargs"]
        for lib in (quasifit, scipy.optimize)
    )
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
def test_every_field_agrees_with_scipy(loss):
    problem = decay_problem()
    options = {"loss": loss, "f_scale": 0.04, "bounds": ([0, 0, 0.75], 9), "ftol": 1e-14}
    start = [5, 1.5, 0.8]
    ours = least_squares(problem.fun, start, problem.jac, **options)
    theirs = scipy.optimize.least_squares(problem.fun, start, problem.jac, **options, xtol=1e-14)
    assert set(ours) == set(theirs) | {"nit"}
    for field in ("x", "cost", "fun", "jac", "grad", "optimality", "active_mask"):
        assert_allclose(ours[field], theirs[field], rtol=1e-4, atol=2e-6, err_msg=field)


def test_a_callable_loss_equals_the_built_in_one_up_to_its_offset():
    def cauchy_plus_one(z):
        return 1 + np.log(1 + z), 1 / (1 + z), -1 / (1 + z) ** 2

    problem = decay_problem()
    built_in, given = (
        least_squares(*problem, loss=f, f_scale=0.1) for f in ("cauchy", cauchy_plus_one)
    )
    assert_allclose(given.x, built_in.x, rtol=1e-6)
    assert given.cost == pytest.approx(built_in.cost + 40 * 0.1**2 / 2)


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize("method", [name for name in METHODS if name != "lm"])
def test_bounds_hold_for_every_call_and_every_method(method, jac):
    problem, lower, upper = decay_problem(), np.array([0, 0.1, 0.8]), np.array([4.5, 1, 3])

    def fun(x):
        inside = (lower <= x) & (x <= upper) if method == "dogbox" else (lower < x) & (x < upper)
        assert inside.all()
        return problem.fun(x)

    result = least_squares(fun, [0, 1, 3], jac, (lower, upper), method)
    assert result.success
    assert is_stationary(problem, result.x, lower, upper)
    assert list(result.active_mask) == [1, 1, 0]


@pytest.mark.parametrize(
    ("lower", "upper"), [(-1e308, 1e308), (1e-300, 1e300), (0, np.inf), (-np.inf, 1e20)]
)
def test_remote_bounds_change_nothing(lower, upper):
    problem = decay_problem()
    result = least_squares(*problem, bounds=(lower, upper))
    assert_allclose(result.x, least_squares(*problem).x, rtol=1e-6)
    assert not result.active_mask.any()


@pytest.mark.parametrize("width", [0, 3e-16, 1e-14, 1e-9])
def test_bounds_that_are_equal_or_nearly_so(width):
    problem = decay_problem()
    result = least_squares(*problem, bounds=([0, 1, 0], [9, 1 + width, 9]))
    linear = least_squares(lambda p: problem.fun(np.insert(p, 1, 1)), [4, 0.5])
    assert result.success
    assert 1 <= result.x[1] <= 1 + width
    assert_allclose(result.x[::2], linear.x, rtol=1e-6)


def test_all_parameters_fixed():
    result = least_squares(lambda x: x - 5, [1, 2], bounds=([1, 2], [1, 2]))
    assert (result.success, result.nfev, list(result.x)) == (True, 1, [1, 2])


def test_many_active_bounds_give_nonnegative_least_squares():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((150, 80)), rng.standard_normal(150)
    result = least_squares(lambda x: A @ x - b, np.ones(80), lambda x: A, (0, np.inf))
    expected = scipy.optimize.nnls(A, b)[0]
    assert_allclose(result.x, expected, atol=1e-9)
    assert_array_equal(result.active_mask == -1, expected == 0)
    assert result.nfev < 15


@pytest.mark.parametrize("make", [mgh.rosenbrock, mgh.wood, mgh.meyer, mgh.osborne_2, mgh.box_3d])
def test_a_traced_jacobian_is_exact(make):
    problem = make()
    result = least_squares(*problem, "trace")
    assert 2 * result.cost <= mgh.MINIMA[make] * (1 + 1e-5) + 1e-20
    assert_allclose(result.jac, problem.jac(result.x), rtol=1e-11, atol=1e-14)


def test_an_untraceable_function_warns_and_takes_differences():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="numpy.median"):
        result = least_squares(lambda x: np.median(x * np.arange(-9, 12)) - 3, [1], "trace")
    assert result.x[0] == pytest.approx(3)


def test_verbose_prints_a_row_for_each_iteration(capsys):
    result = least_squares(*decay_problem(), verbose=2)
    lines = capsys.readouterr().out.splitlines()
    assert [int(line.split()[0]) for line in lines[1:-2]] == list(range(result.nit + 1))
    assert f"final cost {result.cost:.4e}" in lines[-1]


@pytest.mark.parametrize("error", [KeyError("mine"), StopIteration(), KeyboardInterrupt()])
@pytest.mark.parametrize("fatal_call", [1, 2, 7])
def test_the_users_exception_comes_out_unchanged(error, fatal_call):
    problem, calls = decay_problem(), []

    def fun(x):
        calls.append(x)
        if len(calls) == fatal_call:
            raise error
        return problem.fun(x)

    with pytest.raises(type(error)) as caught:
        least_squares(fun, problem.x0)
    assert caught.value is error


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x0": []}, "x0"),
        ({"x0": [np.nan]}, "x0"),
        ({"x0": "one"}, "x0"),
        ({"fun": lambda x: None}, "fun.*None"),
        ({"fun": lambda x: x * 1j}, "fun.*complex"),
        ({"fun": lambda x: []}, "fun.*empty"),
        ({"fun": lambda x: x * np.nan}, "not finite in the initial"),
        ({"jac": lambda x: [[np.inf]]}, "Jacobian is not finite"),
        ({"fun": lambda x: x.real, "jac": "cs"}, "complex"),
        ({"bounds": (np.nan, 3)}, "bounds"),
        ({"ftol": np.nan}, "ftol"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"loss": "huber", "f_scale": 0}, "f_scale"),
        ({"workers": 0}, "workers"),
        ({"method": "newton"}, "method.*nmgn"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        least_squares(**{"fun": lambda x: x - 2, "x0": [1.0], **arguments})


def tridiagonal(n):
    return sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))


def tridiagonal_jacobian(x):
    ones = np.ones(len(x) - 1)
    return sparse.diags_array([-ones, 3 - 4 * x, -2 * ones], offsets=[-1, 0, 1])


@pytest.mark.long
@pytest.mark.parametrize("method", ["auto", "nmgn"])
@pytest.mark.parametrize("kind", ["sparsity", "sparse", "operator"])
def test_100000_unknowns_in_memory_that_follows_the_nonzeros(kind, method):
    n = 100_000
    jacobian = {
        "sparsity": {"jac_sparsity": tridiagonal(n)},
        "sparse": {"jac": tridiagonal_jacobian},
        "operator": {"jac": lambda x: aslinearoperator(tridiagonal_jacobian(x))},
    }[kind]
    if method == "nmgn":
        jacobian["method_options"] = {"gamma": 1e-8}
    tracemalloc.start()
    result = least_squares(*mgh.broyden_tridiagonal(n), method=method, **jacobian)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert result.cost < 1e-18
    assert peak < 100e6


def test_an_ill_conditioned_banded_problem():
    n = 2000
    result = least_squares(*mgh.boundary_value(n), jac_sparsity=tridiagonal(n))
    coarse = least_squares(*mgh.boundary_value(99)).x
    assert result.success
    assert result.x.min() == pytest.approx(coarse.min(), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1"}, {"bounds": (-0.3, 0.4)}])
@pytest.mark.parametrize("kind", ["sparsity", "sparse", "operator"])
def test_large_solvers_reach_the_dense_answer(kind, options):
    rng = np.random.default_rng(0)
    A = sparse.csr_array(rng.standard_normal((900, 400)) * (rng.random((900, 400)) < 0.01))
    A, b = sparse.vstack([A, 0.3 * sparse.eye_array(400)]).tocsr(), rng.standard_normal(1300)

    def fun(x):
        return A @ np.sinh(x) - b

    def jac(x):
        return A @ sparse.diags_array(np.cosh(x))

    jacobian = {
        "sparsity": {"jac_sparsity": A},
        "sparse": {"jac": jac},
        "operator": {"jac": lambda x: aslinearoperator(jac(x))},
    }[kind]
    dense = least_squares(fun, np.zeros(400), lambda x: jac(x).toarray(), **options)
    result = least_squares(fun, np.zeros(400), **jacobian, **options)
    assert result.success
    assert result.cost == pytest.approx(dense.cost, rel=1e-8)
    assert_allclose(result.jac @ np.ones(400), dense.jac @ np.ones(400), atol=0.02)


def test_a_wide_dense_jacobian_makes_no_square_matrix():
    A = np.random.default_rng(0).standard_normal((5, 60_000))
    result = least_squares(lambda x: A @ x - 1, np.zeros(60_000), lambda x: A)
    assert result.cost < 1e-20
    assert isinstance(result.jac, np.ndarray)


def test_a_dense_method_refuses_a_sparse_problem_and_names_another():
    with pytest.raises(ValueError, match=r"sfbfgs.*dense.*nmgn"):
        least_squares(*mgh.broyden_tridiagonal(50), tridiagonal_jacobian, method="sfbfgs")


@pytest.mark.parametrize("Dfun", [None, "rows", "columns"])
def test_leastsq_full_output_is_as_documented(Dfun):
    problem = decay_problem()
    jac = {None: None, "rows": problem.jac, "columns": lambda x: problem.jac(x).T}[Dfun]
    x, cov_x, info, _, ier = leastsq(*problem, (), jac, True, Dfun == "columns")
    J, R = problem.jac(x), np.triu(info["fjac"].T[:3])
    pivoted = J[:, info["ipvt"]]
    assert ier in (1, 2, 3, 4)
    assert_allclose(cov_x, np.linalg.inv(J.T @ J), rtol=1e-5)
    assert_allclose(R.T @ R, pivoted.T @ pivoted, rtol=1e-5)
    assert (np.diff(abs(R.diagonal())) <= 0).all()
    assert_allclose(R.T @ info["qtf"], pivoted.T @ info["fvec"], atol=1e-6)
    assert_array_equal(info["fvec"], problem.fun(x))


def test_leastsq_options():
    problem, points = decay_problem(), []

    def fun(x):
        points.append(x)
        return problem.fun(x)

    info = leastsq(fun, problem.x0, full_output=True, epsfcn=1e-6, factor=0.1, diag=[1, 1, 1])[2]
    assert info["nfev"] == len(points)
    assert points[1][0] - points[0][0] == pytest.approx(4e-3)
    first_trial = next(x for x in points if (x != problem.x0).sum() > 1)
    assert np.linalg.norm(first_trial - problem.x0) <= 0.11 * np.linalg.norm(problem.x0)
    with pytest.warns(RuntimeWarning, match="maxfev = 5"):
        assert leastsq(*problem, maxfev=5)[1] == 5
    assert leastsq(lambda x: x.sum() - np.arange(3), [1, 2], full_output=True)[1] is None


def test_a_loss_that_differs_from_point_to_point():
    problem, shift = decay_problem(), np.linspace(6, 1, 40)

    def loss(z):
        return np.array(
            [(z + shift) ** 0.5, 0.5 * (z + shift) ** -0.5, -0.25 * (z + shift) ** -1.5]
        )

    ours, theirs = (
        lib.least_squares(*problem, loss=loss, ftol=1e-13) for lib in (quasifit, scipy.optimize)
    )
    assert_allclose(ours.x, theirs.x, rtol=1e-5)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-12)


@pytest.mark.parametrize("least_floor", [0, 0.8])
def test_lmfit_runs_on_leastsq(least_floor, monkeypatch):
    t, y, _ = one_decay()
    start = lmfit.create_params(amplitude=4, lifetime=1, floor={"value": 1, "min": least_floor})
    monkeypatch.setattr(lmfit.minimizer, "scipy_leastsq", leastsq)
    ours = lmfit.Model(decay).fit(y, start, t=t).params
    popt, pcov = scipy.optimize.curve_fit(decay, t, y, bounds=([0, 0, least_floor], np.inf))
    for j, name in enumerate(("amplitude", "lifetime")):
        assert ours[name].value == pytest.approx(popt[j], rel=1e-4)
        assert ours[name].stderr == pytest.approx(pcov[j, j] ** 0.5, rel=1e-3)
