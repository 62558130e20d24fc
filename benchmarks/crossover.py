"""Where BLAS and LAPACK overtake the kernels in csrc/.

Usage: OPENBLAS_NUM_THREADS=1 python benchmarks/crossover.py

Prints the time of a factorized method with BLAS over its time with the kernels; above 1, the
kernels win. The crossover in _core/linalg.pyx is where that passes through 1.
"""

from timeit import timeit

import numpy as np

import quasifit
from quasifit._core import kernels
from quasifit._core.linalg import dense as linalg


def ratio(m, n):
    rng = np.random.default_rng(0)
    A, b = np.asfortranarray(rng.normal(0, n**-0.5, (m, n))), rng.standard_normal(m)

    def solve():
        # A fixed Jacobian keeps the user's share of the time small.
        quasifit.least_squares(
            lambda x: np.tanh(A @ x) - b, np.zeros(n), lambda x: A, method="r-sfbfgs", max_nfev=12
        )

    best = [np.inf, np.inf]
    for _ in range(15):
        for k, crossover in enumerate((0, 10**6)):
            linalg.set_crossover(crossover)
            best[k] = min(best[k], timeit(solve, number=3))
    return best[0] / best[1]


if __name__ == "__main__":
    sizes = (2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128)
    print(f"{kernels.current():>8} n", *(f"{n:5}" for n in sizes))
    for factor in (2, 10, 50):
        print(f"m = {factor:3} n ", *(f"{ratio(factor * n, n):5.2f}" for n in sizes))
