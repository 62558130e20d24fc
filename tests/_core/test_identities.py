"""What the updates promise, checked on the matrices that the compiled models hold."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy import outer
from numpy.linalg import norm
from problems import mgh
from transcription import broyden, dgw_sizing

from quasifit._core.curvature.indefinite import bunch_parlett
from quasifit._core.problems.functions import PythonFunction
from quasifit._core.problems.stored import DenseProblem
from quasifit._solve.settings import Settings

pytestmark = pytest.mark.usefixtures("algebra")


def steps(method, **options):
    """The first steps on a 9 x 4 problem with a large residual and positive curvature."""
    rng = np.random.default_rng(3)
    A, C = rng.standard_normal((2, 9, 4))
    problem = mgh.problem(rng.standard_normal(4), lambda x: [A @ x + 0.15 * (C @ x) ** 2 + 3])
    states = []

    def record(solver):
        x, (B, N) = solver.x, solver.model_matrices()
        r, J = problem.fun(x), problem.jac(x)
        states.append(
            SimpleNamespace(x=x, r=r, J=J, C=J.T @ J, B=B, L=0 * J if N is None else N - J)
        )
        return len(states) == 5

    function = PythonFunction(problem.fun, 4, problem.fun(problem.x0), "fun")
    Settings(4, method, options).solver(DenseProblem(function, problem.jac), record).run(problem.x0)
    assert len(states) == 5
    for old, new in itertools.pairwise(states):
        new.s, new.q = new.x - old.x, (new.J - old.J).T @ new.r
        new.z, new.c = new.q + new.C @ new.s, norm(new.r) / norm(old.r)
        yield old, new


def assert_close(found, expected, tolerance=1e-11):
    assert norm(found - expected) <= tolerance * norm(expected)


@pytest.mark.parametrize(
    ("method", "options"),
    [("fbfgs", {})]
    + [(name, {"phi": phi}) for name in ("f-broyden", "sz-broyden") for phi in (0, 0.3, 1)]
    + [
        ("s-broyden", {"phi": phi, "sizing": k})
        for phi in (0, 0.3, 1)
        for k in (None, "biggs", "dgw")
    ],
    ids=str,
)
def test_secant_condition(method, options):
    for _, new in steps(method, **options):
        assert_close(new.B @ new.s, new.z)


def test_sized_secant_condition():
    for _, new in steps("sfbfgs"):
        assert_close(new.B @ new.s, new.c * new.q + new.C @ new.s)


def test_sfbfgs_is_zhou_and_zhangs_formula_with_their_scaling_of_L():
    for old, new in steps("sfbfgs"):
        # Their B is (J + ||r|| L)'(J + ||r|| L), and their L is sized by ||r+|| / ||r||.
        their_L = new.c * old.L / norm(old.r)
        N, z = new.J + norm(new.r) * their_L, new.C @ new.s + new.c * new.q
        Ns = N @ new.s
        change = outer(Ns / (Ns @ Ns), np.sqrt(Ns @ Ns / (new.s @ z)) * z - N.T @ Ns)
        assert_close(new.L / norm(new.r), their_L + change / norm(new.r))


def test_dgw_secant_condition():
    for _, new in steps("dgw"):
        assert_close((new.B - new.C) @ new.s, new.q, 1e-9)


def test_zhou_chen_secant_condition_in_the_bfgs_branch():
    taken = [new for _, new in steps("gn-sbfgs") if new.c * new.q @ new.s >= 1e-6 * new.s @ new.s]
    assert taken
    for new in taken:
        assert_close((new.B - new.C) @ new.s, new.c * new.q)


def test_fletcher_xu_secant_condition_in_the_bfgs_branch():
    taken = [(old, new) for old, new in steps("fletcher-xu") if 1 - new.c**2 < 0.2]
    assert taken
    for old, new in taken:
        assert_close(new.B @ new.s, new.z)
        assert_close(new.B, broyden(old.B, new.s, new.z, 0))


@pytest.mark.parametrize("phi", [0, 0.3, 1])
def test_factorized_update_is_the_broyden_update(phi):
    for old, new in steps("f-broyden", phi=phi):
        N = new.J + old.L
        assert_close(new.B, broyden(N.T @ N, new.s, new.z, phi))


@pytest.mark.parametrize("phi", [0, 0.3, 1])
def test_sheng_zou_keeps_L_orthogonal_to_r(phi):
    for old, new in steps("sz-broyden", phi=phi):
        e = new.r / norm(new.r)
        N, b = (np.eye(9) - outer(e, e)) @ (new.J + old.L), new.J.T @ e
        assert norm(new.L.T @ e) <= 1e-13 * norm(new.J)
        assert_close(new.B, broyden(N.T @ N, new.s, new.z - (b @ new.s) * b, phi) + outer(b, b))


@pytest.mark.parametrize("phi", [0, 0.3, 1])
def test_structured_and_factorized_updates_agree_from_the_same_matrix(phi):
    (_, a), (_, b) = (next(steps(name, phi=phi)) for name in ("s-broyden", "f-broyden"))
    assert_close(a.B, b.B)


def test_structured_dfp_is_the_dgw_formula_with_z_for_y():
    for old, new in steps("s-broyden", phi=1, sizing="dgw"):
        s, z, A = new.s, new.z, old.B - old.C
        W = dgw_sizing(A, s, new.q) * A
        e = new.q - W @ s
        W += (outer(e, z) + outer(z, e)) / (s @ z) - (e @ s) * outer(z, z) / (s @ z) ** 2
        assert_close(new.B, new.C + W)
    (_, dfp), (_, dgw) = next(steps("s-broyden", phi=1, sizing="dgw")), next(steps("dgw"))
    assert norm(dfp.B - dgw.B) > 1e-4 * norm(dgw.B)


@pytest.mark.parametrize("diagonal", [0, 1])
@pytest.mark.parametrize("n", [2, 3, 8, 25])
def test_bunch_parlett_factors_and_gives_the_inertia(n, diagonal):
    A = np.random.default_rng(n).standard_normal((n, n))
    A += A.T
    np.fill_diagonal(A, diagonal * A.diagonal())

    G, w = bunch_parlett(A)

    assert_close(G * w @ G.T, A)
    assert (w < 0).sum() == (np.linalg.eigvalsh(A) < 0).sum()
    assert abs(G).max() < 4  # complete pivoting bounds the factor
