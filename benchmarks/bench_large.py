"""Single large problems, beside SciPy."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from cases import PEAK
from problems import mgh, singular
from scipy import sparse

import quasifit


def dense(m, n=300):
    rng = np.random.default_rng(0)
    A = rng.normal(0, n**-0.5, (m, n))
    y = rng.normal(np.tanh(A @ rng.standard_normal(n)), 0.05)

    def jac(x):
        return A * (1 - np.tanh(A @ x) ** 2)[:, None]

    return lambda lib: lib.least_squares(lambda x: np.tanh(A @ x) - y, np.zeros(n), jac).cost


def long_curve(m):
    x = np.linspace(0, 64, m)
    y = np.random.default_rng(0).normal(PEAK.model(x, 100, 30, 5, 10), 3)

    def solve(lib):
        popt = lib.curve_fit(PEAK.model, x, y, [90, 32, 4, 9])[0]
        return 1 + np.sum((popt / [100, 30, 5, 10] - 1) ** 2)  # cheaper than the cost, and stricter

    return solve


def banded(n):
    pattern = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    return lambda lib: lib.least_squares(*mgh.broyden_tridiagonal(n), jac_sparsity=pattern).cost


def grid(side):
    """Smoothing a noisy image through a nonlinear response, with a sparse `jac`."""
    step = sparse.diags_array([-2.0, 2.0], offsets=[0, 1], shape=(side - 1, side))
    eye, n = sparse.eye_array(side), side * side
    roughness = sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)]).tocsr()
    y = np.random.default_rng(0).normal(np.sin(np.arange(n) / n * 9), 0.3)

    def fun(x):
        return np.concatenate([np.sinh(x) - y, roughness @ x])

    def jac(x):
        return sparse.vstack([sparse.diags_array(np.cosh(x)), roughness], "csr")

    return lambda lib: lib.least_squares(fun, np.zeros(n), jac).cost


def adjustment(make, *sizes, **options):
    fun, x0, pattern = make(np.random.default_rng(0), *sizes)
    return lambda lib: lib.least_squares(fun, x0, jac_sparsity=pattern, **options).cost


def bundle(points):
    return adjustment(singular.bundle, 30, points, x_scale="jac")


def deblurring(side):
    """An image between 0 and 1, most of whose pixels end on a bound."""
    line = sparse.diags_array(
        np.array([1, 4, 6, 4, 1]) / 16, offsets=range(-2, 3), shape=(side,) * 2
    )
    step = sparse.diags_array([-0.02, 0.02], offsets=[0, 1], shape=(side - 1, side))
    eye = sparse.eye_array(side)
    A = sparse.vstack([sparse.kron(line, line), sparse.kron(step, eye), sparse.kron(eye, step)])
    y, x = np.indices((side, side)).reshape(2, -1) / side
    A, seen = A.tocsr(), np.zeros(A.shape[0])
    blurred = A[: side**2] @ (np.sin(9 * x) * np.cos(7 * y) > 0.3)
    seen[: side**2] = np.random.default_rng(0).normal(blurred, 0.01)
    options = {"jac_sparsity": A, "bounds": (0, 1), "x_scale": "jac"}
    return lambda lib: lib.least_squares(lambda x: A @ x - seen, x * 0 + 0.5, **options).cost


def heated_body(side, dimensions):
    """A square system: the steady state of a body whose source of heat grows with temperature."""
    line = laplace = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    for _ in range(dimensions - 1):
        laplace = sparse.kronsum(laplace, line).tocsr()

    def fun(u):
        return laplace @ u - 5 / (side + 1) ** 2 * np.exp(u)

    return lambda lib: lib.least_squares(fun, np.zeros(side**dimensions), jac_sparsity=laplace).cost


PROBLEMS = {
    "dense 3000 x 300": (dense, 3000),
    "one curve of a million points": (long_curve, 10**6),
    "banded with 100 000 unknowns": (banded, 10**5),
    "bundle of 3000 points": (bundle, 3000),
}
SPARSE = {
    "sparse 300 x 300 grid": lambda: grid(300),
    "bundle with a robust loss": lambda: adjustment(
        singular.bundle, 12, 500, x_scale="jac", loss="soft_l1"
    ),
    "pose graph of 1000 poses": lambda: adjustment(singular.pose_graph, 1000, x_scale="jac"),
    "deblurring with bounds": lambda: deblurring(64),
    "heated plate of 60 x 60": lambda: heated_body(60, 2),
    "heated cube of 25 x 25 x 25": lambda: heated_body(25, 3),
}


@pytest.mark.parametrize("title", [*PROBLEMS, *SPARSE])
def test_large(race, title):
    solve = SPARSE[title]() if title in SPARSE else PROBLEMS[title][0](PROBLEMS[title][1])
    entrants = {"SciPy": lambda: solve(scipy.optimize), "quasifit": lambda: solve(quasifit)}
    race(f"large, {title}", entrants, rounds=3)


def added_memory(make, size, library):
    """The megabytes by which solving raises the peak of a fresh process."""
    code = f"""if True:
        import re, sys
        sys.path[:0] = {[str(Path(__file__).parent), str(Path(mgh.__file__).parents[1])]}
        import bench_large, quasifit, scipy.optimize
        def status(key):
            return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
        solve = bench_large.{make.__name__}({size})
        open("/proc/self/clear_refs", "w").write("5")
        before = status("VmRSS")
        solve({library})
        print(status("VmHWM") - before)
    """
    return int(subprocess.check_output([sys.executable, "-c", code])) / 1000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("title", PROBLEMS)
def test_ten_times_the_size(benchmark, notes, title):
    from timeit import repeat

    make, size = PROBLEMS[title]
    small, large = make(size), make(10 * size)
    benchmark.pedantic(large, (quasifit,), rounds=3)
    growth = benchmark.stats["min"] / min(repeat(lambda: small(quasifit), number=1, repeat=3))
    ours = [added_memory(make, k * size, "quasifit") for k in (1, 10)]
    theirs = added_memory(make, 10 * size, "scipy.optimize")
    notes.append(
        f"Ten times {title}: {growth:.1f} times the time; memory from {ours[0]:.0f} to "
        f"{ours[1]:.0f} MB (SciPy {theirs:.0f} MB)."
    )
