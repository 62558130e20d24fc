"""The published methods against their formulas and their papers' tables."""

import csv
from ast import literal_eval
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pytest
import transcription
from checks import is_stationary
from numpy.linalg import norm
from numpy.testing import assert_allclose
from problems import mgh, papers

import quasifit
from quasifit._solve.methods import DEFAULT, METHODS

PUBLISHED = [name for name, method in METHODS.items() if method is not DEFAULT]
VARIANTS = [(name, {}) for name in PUBLISHED] + [
    *(
        (name, {"phi": phi})
        for name in ("sz-broyden", "f-broyden", "s-broyden")
        for phi in (0.4, 1)
    ),
    ("s-broyden", {"sizing": "biggs"}),
    ("s-broyden", {"sizing": "dgw", "phi": 1}),
    ("nmgn", {"p": 1}),
    ("nmgn", {"p": 3, "criterion": False, "M": 2, "gamma": 1e-2}),
    ("negative-curvature", {"theta": 1}),
]
SMALL = [mgh.rosenbrock, mgh.bard, mgh.kowalik_osborne, mgh.brown_dennis, mgh.osborne_2]


def first_iterates(problem, method, options, count):
    found = []

    def record(x):
        found.append(x)
        if len(found) == count:
            raise StopIteration

    quasifit.least_squares(
        problem.fun, problem.x0, problem.jac, method=method, method_options=options,
        ftol=None, gtol=None, xtol=1e-15, callback=record,
    )  # fmt: skip
    return found


def assert_follows_transcription(problem, method, options, count):
    ours = first_iterates(problem, method, options, count)
    assert len(ours) >= min(count, 4)
    for found, expected in zip(
        ours, transcription.iterates(method, problem, **options), strict=False
    ):
        assert norm(found - expected) <= 1e-7 * norm(expected)


@pytest.mark.parametrize("make", SMALL)
@pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)
def test_first_iterates_follow_the_formulas(method, options, make, algebra):
    assert_follows_transcription(make(), method, options, 8)


@pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)
def test_first_iterates_follow_the_formulas_above_the_crossover(method, options):
    assert_follows_transcription(
        papers.trigo(70, 150, np.random.default_rng(0)), method, options, 4
    )


def paper_rows():
    with open(Path(__file__).parents[1] / "data" / "paper_counts.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("row", paper_rows(), ids=lambda row: "-".join(list(row.values())[:8]))
def test_counts_are_those_printed_in_the_paper(row):
    name, n = row["problem"], int(row["n"])
    problem = papers.para(int(name[5:])) if "para" in name else getattr(mgh, name)(n, int(row["m"]))
    x0 = np.resize(mgh.numbers(row["start"]), n) if row["start"] else problem.x0
    options = {k: literal_eval(v) for k, v in (pair.split("=") for pair in row["options"].split())}

    result = quasifit.least_squares(
        problem.fun,
        x0,
        problem.jac,
        method=row["method"],
        method_options={**options, "stop": "paper"},
    )

    assert result.success
    assert (result.nit, result.nfev) == (int(row["iterations"]), int(row["evaluations"]))


def test_all_reproducible_rows_are_there():
    assert len(paper_rows()) == 77


QUADRATIC = {
    "gn", "lm-armijo", "sfbfgs", "r-sfbfgs", "gn-damped", "gn-sbfgs", "fletcher-xu", "nmgn", "dgw",
    "negative-curvature",
}  # fmt: skip


@pytest.mark.parametrize("method", PUBLISHED)
def test_order_of_convergence_at_a_zero_residual(method):
    problem = mgh.problem(
        [0.3, 0.2],
        lambda x: [x[0] + x[1] ** 2, x[1] + x[0] ** 2, x[0] * x[1] + x[0] ** 2 / 2 + x[0] - x[1]],
    )
    errors = norm([problem.x0, *first_iterates(problem, method, {}, 10)], axis=1)
    constants = [b / a**2 for a, b in pairwise(errors) if 1e-12 < a < 0.1]

    assert errors.min() < 1e-12
    assert max(constants) < 3 if method in QUADRATIC else max(constants) > 1e4


@pytest.mark.parametrize("method", PUBLISHED)
def test_iterations_at_a_large_residual(method):
    problem = mgh.brown_dennis()
    squares = np.array(
        [np.sum(problem.fun(x) ** 2) for x in first_iterates(problem, method, {}, 600)]
    )
    if method == "nmgn":
        assert squares[-1] > 85823
        return
    needed = 1 + np.flatnonzero(squares <= 85822.2016263563 * (1 + 1e-10))[0]
    # Undamped Gauss-Newton zigzags, so rounding moves its count: the transcription needs 364.
    slow = {"gn-damped": 32, "lm-armijo": 237, "gn": pytest.approx(406, rel=0.15)}
    assert needed == slow[method] if method in slow else 11 <= needed <= 19


def test_structured_and_factorized_broyden_part_at_the_third_step():
    problem = mgh.brown_dennis()
    a, b = (first_iterates(problem, name, {"phi": 0.3}, 3) for name in ("s-broyden", "f-broyden"))
    assert_allclose(a[:2], b[:2], rtol=1e-11)
    assert norm(a[2] - b[2]) > 1e-5 * norm(a[2])


def test_factorized_broyden_at_phi_0_is_fbfgs():
    a, b = (first_iterates(mgh.bard(), name, {}, 6) for name in ("fbfgs", "f-broyden"))
    assert_allclose(a, b, rtol=1e-13)


@pytest.mark.parametrize("make", [*SMALL[:3], mgh.linear_rank_1, mgh.powell_singular])
def test_conjugate_gradients_give_nmgn_the_same_steps(make):
    direct, cg = (first_iterates(make(), "nmgn", {"solver": s}, 1) for s in ("direct", "cg"))
    assert_allclose(cg, direct, rtol=1e-6)
    problem = make()
    result = quasifit.least_squares(
        *problem, problem.jac, method="nmgn", method_options={"solver": "cg"}
    )
    assert 2 * result.cost == pytest.approx(mgh.MINIMA[make], rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("stop", ["scipy", "paper"])
@pytest.mark.parametrize("make", [mgh.jennrich_sampson, mgh.freudenstein_roth])
def test_gauss_newton_reports_its_stall(make, stop):
    problem = make()
    with np.errstate(over="ignore"):
        result = quasifit.least_squares(
            *problem, problem.jac, method="gn", method_options={"stop": stop}
        )
    assert 2 * result.cost > 1.01 * mgh.MINIMA[make]
    assert (result.success, result.status) == (False, quasifit.Status.STALLED)


@pytest.mark.long
@pytest.mark.parametrize("method", PUBLISHED)
def test_success_means_a_stationary_point_and_nothing_is_nan(method):
    for make in mgh.MINIMA:
        problem = make()
        with np.errstate(all="ignore"):
            result = quasifit.least_squares(*problem, problem.jac, method=method, max_nfev=1500)
        assert np.isfinite(result.x).all(), make
        assert not result.success or is_stationary(problem, result.x), make


@pytest.mark.parametrize("method", ["gn", "fbfgs", "sz-broyden", "s-broyden", "nmgn", "dgw"])
@pytest.mark.parametrize("shape", [(3, 6), (9, 5)])
def test_a_singular_jacobian_gets_the_minimum_norm_step(method, shape, algebra):
    rng = np.random.default_rng(1)
    A = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1]))
    b = rng.standard_normal(shape[0])
    result = quasifit.least_squares(
        lambda x: A @ x - b, np.zeros(shape[1]), lambda x: A, method=method
    )
    assert result.success
    assert_allclose(result.x, np.linalg.pinv(A, 1e-10) @ b, atol=1e-10)


@pytest.mark.parametrize("method", PUBLISHED)
def test_every_method_serves_curve_fit_and_batches(method):
    def model(t, limit, rate):
        return limit * (1 - np.exp(rate * t))

    t, y, expected = papers.BOD_DAYS, papers.BOD_DEMAND, [2.49792, -0.202456]
    assert_allclose(
        quasifit.curve_fit(model, t, y, [2, -0.3], method=method)[0], expected, rtol=1e-5
    )
    batch = quasifit.curve_fit_batch(model, t, [y, y, y], [2, -0.3], method=method)
    assert_allclose(batch.params, [expected] * 3, rtol=1e-4)
    assert batch.engine == "native"


@pytest.mark.parametrize(
    ("method", "options", "listed"),
    [
        ("f-broyden", {"phi": 1.5}, "phi, a number in"),
        ("f-broyden", {"phi": np.nan}, "phi, a number in"),
        ("gn", {"phi": 0.5}, "delta"),
        ("s-broyden", {"sizing": "huge"}, "'biggs', 'dgw'"),
        ("nmgn", {"p": 0}, "criterion"),
        ("r-fbfgs", {"beta": 1.05}, r"1 / \(1 - delta\)"),
        ("auto", {"stop": "paper"}, "secant"),
    ],
)
def test_a_bad_option_is_refused_with_the_valid_ones(method, options, listed):
    with pytest.raises(ValueError, match=f"method_options.*{listed}"):
        quasifit.least_squares(*mgh.rosenbrock(), method=method, method_options=options)


@pytest.mark.parametrize(("method", "phi"), [("r-bfgs", 0), ("r-dfp", 1)])
def test_minimize_follows_the_formulas(method, phi, algebra):
    problem, found = mgh.wood(), []

    def f(x):
        return np.sum(problem.fun(x) ** 2)

    def gradient(x):
        return 2 * problem.jac(x).T @ problem.fun(x)

    quasifit.minimize(
        f, problem.x0, (), method, gradient, callback=found.append, options={"maxiter": 8}
    )
    expected = islice(transcription.minimizer_iterates(f, gradient, problem.x0, phi), 8)
    assert_allclose(found, list(expected), rtol=1e-7)
