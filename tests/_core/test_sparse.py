"""Sparse steps: the analysis, the factor, and the choice between it and conjugate gradients."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import mgh, singular
from scipy import sparse

from quasifit import least_squares
from quasifit._core import memory
from quasifit._core.differences.groups import group_columns
from quasifit._core.problems.functions import PythonFunction
from quasifit._core.sparse.analysis import analyse
from quasifit._solve.problems import make_problem, run
from quasifit._solve.settings import Settings
from quasifit._solve.sparsity import read_pattern


def laplacian(side, dimensions):
    line = result = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    for _ in range(dimensions - 1):
        result = sparse.kronsum(result, line)
    return sparse.csr_array(result)


def random_matrix(seed, m, n, density, copies):
    """Each random column's pattern is repeated, as those of one point or camera are."""
    rng = np.random.default_rng(seed)
    pattern = np.repeat(rng.random((m, n)) < density, copies, axis=1)
    return sparse.csr_array(pattern * rng.normal(size=pattern.shape))


MATRICES = st.builds(
    random_matrix,
    st.integers(0, 2**32),
    st.integers(1, 120),
    st.integers(1, 50),
    st.sampled_from([0, 0.02, 0.05, 0.3]),
    st.integers(1, 3),
)


def linear_solver(A, b):
    """The solver, after it has solved A x = b by least squares from 0."""
    x0, settings = np.zeros(A.shape[1]), Settings(A.shape[1])
    function = PythonFunction(lambda x: A @ x - b, x0.size, -b, "fun")
    solver, status = run(
        make_problem(function, lambda x: A, x0, settings), x0, None, None, settings
    )
    assert status > 0
    return solver


@given(MATRICES, st.sampled_from([1, 1e8]))
def test_any_pattern_gives_the_least_squares_solution(A, weight):
    """The weight on one row calls for QR in place of Cholesky's method."""
    A = sparse.vstack([A, sparse.eye_array(A.shape[1])]).tocsr()
    A = sparse.diags_array(np.r_[weight, np.ones(A.shape[0] - 1)]) @ A
    b = np.r_[0, np.random.default_rng(0).normal(size=A.shape[0] - 1)]
    assert_allclose(linear_solver(A, b).x, np.linalg.lstsq(A.toarray(), b, 1e-15)[0], atol=1e-4)


@given(MATRICES)
def test_the_analysis_counts_the_work_of_its_order(A):
    pattern = read_pattern(A, *A.shape)
    structure, n = analyse(pattern, np.inf), A.shape[1]
    assert sorted(structure.order) == list(range(n))
    filled = ((pattern.T @ pattern).toarray() | np.eye(n, dtype=bool))[structure.order]
    filled = filled[:, structure.order]
    for j in range(n):
        below = j + np.flatnonzero(filled[j:, j])
        filled[np.ix_(below, below)] = True
    counts = np.tril(filled).sum(axis=0)
    assert structure.size >= counts.sum()
    assert (counts - 1) @ (counts - 1) / 2 <= structure.work <= counts @ counts / 2


def test_the_order_keeps_the_factor_of_a_grid_far_under_its_band():
    pattern = read_pattern(laplacian(100, 2), 10**4, 10**4)
    band = 10**4 * 200
    assert analyse(pattern, np.inf).size < 0.75 * band
    assert analyse(pattern, 1e6) is None


def test_ten_times_the_points_of_a_bundle_take_ten_times_the_factor():
    patterns = (singular.bundle(np.random.default_rng(0), 12, k)[2] for k in (1000, 10_000))
    small, large = (analyse(read_pattern(p, *p.shape), np.inf) for p in patterns)
    assert large.size < 10.5 * small.size
    assert large.work < 10.5 * small.work
    assert (large.order[-72:] < 72).all()  # the cameras go last


@given(MATRICES)
def test_no_two_columns_of_a_group_share_a_row(A):
    pattern = read_pattern(A, *A.shape)
    starts, members = group_columns(pattern)
    assert sorted(members) == list(range(A.shape[1]))
    for group in np.split(members, starts[1:-1]):
        assert pattern.toarray()[:, group].sum(axis=1).max() <= 1


def test_a_factor_is_used_where_it_is_cheap_or_iterations_are_many():
    rng = np.random.default_rng(0)
    scattered = sparse.vstack([random_matrix(0, 3000, 1500, 0.004, 1), sparse.eye_array(1500)])
    for A, uses_factor in ((laplacian(20, 2), True), (laplacian(90, 2), True), (scattered, False)):
        assert linear_solver(A, rng.normal(size=A.shape[0])).system.uses_factor == uses_factor


def test_without_memory_for_a_factor_conjugate_gradients_do_the_work(monkeypatch):
    """The limit is asked for only beyond 256 MB, which this factor would take."""
    monkeypatch.setattr(memory, "memory_limit", lambda: 3e8)
    A = sparse.vstack([laplacian(33, 3), 3 * sparse.eye_array(33**3)]).tocsr()
    assert 16 * analyse(read_pattern(A, *A.shape), np.inf).size > 3e8
    truth = np.random.default_rng(0).normal(size=A.shape[1])
    solver = linear_solver(A, A @ truth)
    assert not solver.system.uses_factor
    assert_allclose(solver.x, truth, atol=1e-6)


def test_a_dense_row_and_an_empty_column():
    A = sparse.vstack([sparse.eye_array(3000, 3001), np.r_[np.ones(3000), 0][None]]).tocsr()
    result = least_squares(lambda x: A @ x - 1, np.zeros(3001), lambda x: A)
    assert_allclose(result.x, np.r_[np.full(3000, 2 / 3001), 0], atol=1e-9)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_condition_beyond_the_normal_equations(engine):
    n = 30_000
    result = least_squares(*mgh.boundary_value(n), jac_sparsity=laplacian(n, 1), engine=engine)
    assert result.success
    assert result.x.min() == pytest.approx(2 * np.sqrt(2) - 3, rel=1e-5)


def test_a_jacobian_whose_pattern_changes():
    y, steps = np.random.default_rng(0).normal(size=200), np.diff(np.eye(200), axis=0)

    def fun(x):
        return np.r_[x - y, 3 * np.maximum(-steps @ x, 0)]

    def jac(x):
        return np.vstack([np.eye(200), -3 * steps * (steps @ x < 0)[:, None]])

    result = least_squares(fun, np.zeros(200), lambda x: sparse.csr_array(jac(x)))
    assert result.cost == pytest.approx(least_squares(fun, np.zeros(200), jac).cost, rel=1e-7)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_many_bounds_take_few_steps(engine):
    rng = np.random.default_rng(0)
    A = sparse.vstack([sparse.eye_array(900) - 0.12 * laplacian(30, 2), 0.01 * laplacian(30, 2)])
    b = rng.normal(A @ (rng.random(900) < 0.3), 0.05)
    result = least_squares(
        lambda x: A @ x - b, np.full(900, 0.5), jac_sparsity=A, bounds=(0, 1), engine=engine
    )
    best = scipy.optimize.lsq_linear(A, b, (0, 1), tol=1e-13, lsmr_tol=1e-13)
    assert result.cost <= best.cost * (1 + 1e-7)
    assert np.count_nonzero(result.active_mask) > 300
    assert result.njev < 15


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_robust_loss_reaches_the_dense_answer(loss, engine):
    rng = np.random.default_rng(0)
    clean, x0, pattern = singular.pose_graph(rng, 40)
    outliers = rng.normal(0, 8, pattern.shape[0]) * (rng.random(pattern.shape[0]) < 0.03)
    x0 = least_squares(lambda x: clean(x) + outliers, x0, loss=loss, ftol=1e-3).x
    found, dense = (
        least_squares(lambda x: clean(x) + outliers, x0, loss=loss, engine=engine, **options)
        for options in ({"jac_sparsity": pattern}, {})
    )
    assert found.success
    assert found.cost == pytest.approx(dense.cost, rel=1e-5)


@pytest.mark.parametrize("method", ["gn", "gn-damped", "lm-armijo", "nmgn"])
def test_a_published_method_takes_the_same_steps_with_a_sparse_jacobian(method):
    problem = mgh.broyden_tridiagonal(60)
    paths = [], []
    for path, kind in zip(paths, (np.asarray, sparse.csr_array), strict=True):
        least_squares(
            *problem, lambda x, kind=kind: kind(problem.jac(x)), method=method, callback=path.append
        )
    assert_allclose(paths[0][:3], paths[1][:3], rtol=1e-9)
