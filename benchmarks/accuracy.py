"""How often the default method is right, and at what cost in calls, beside SciPy's defaults.

Usage: PYTHONPATH=tests python benchmarks/accuracy.py
It fails if SciPy solves more. NIST's problems need a copy of their files.
"""

import sys
import warnings
from functools import partial

import numpy as np
import scipy.optimize
from problems import mgh, nist, papers

import quasifit


def certified_digits(lib, datasets):
    def digits(found, certified):
        return -np.log10(np.max(abs(found / certified - 1)) + 1e-16)

    rows = []
    for data in datasets:
        for problem in data.problems:
            try:
                popt, pcov = lib.curve_fit(data.model, data.x, data.y, problem.x0)
                fitted = digits(popt, data.certified), digits(pcov.diagonal() ** 0.5, data.stderr)
            except RuntimeError:
                fitted = 0, 0
            rows.append((digits(lib.least_squares(*problem).x, data.certified), *fitted))
    plain, fitted, errors = np.transpose(rows)
    return [int((d >= k).sum()) for d, k in ((plain, 4), (fitted, 4), (fitted, 6), (errors, 4))]


def far_starts(datasets, rng):
    """(problem, least cost): NIST's from random starts; MGH's from 1, 10 and 100 times theirs."""
    for data in datasets:
        fun = data.problems[0].fun
        for _ in range(16):
            start = data.certified * rng.lognormal(0, 0.5, data.certified.size)
            yield mgh.Problem(fun, start), np.sum(fun(data.certified) ** 2) / 2
    for make, squares in mgh.MINIMA.items():
        problem = make()
        for factor in (1, 10, 100):
            yield problem._replace(x0=factor * problem.x0), squares / 2


def large_residuals(rng):
    """Any local minimum counts."""
    for n, m in [(3, 12), (4, 8), (4, 40), (6, 20), (10, 50)] * 12:
        yield papers.trigo(n, m, rng), None
        yield papers.sig(n, m, rng), None


def outcome(solver, problem, least):
    try:
        result = solver(*problem, problem.jac)
    except ValueError:
        return False, 1
    if least is None:
        least = scipy.optimize.least_squares(
            problem.fun, result.x, problem.jac, ftol=1e-13, xtol=1e-13, max_nfev=30
        ).cost
    return result.cost <= least * (1 + 1e-4) + 1e-14, result.nfev + result.njev


def main():
    warnings.simplefilter("ignore")
    datasets = [nist.read(path) for path in nist.files()]
    leads = []
    if datasets:
        print("Of 54 NIST runs: least_squares to 4 digits, curve_fit to 4 and 6, its errors to 4")
        counts = {lib: certified_digits(lib, datasets) for lib in (quasifit, scipy.optimize)}
        for lib, found in counts.items():
            print(f"  {lib.__name__:16}", found)
        leads.extend(np.subtract(*counts.values()))
    else:
        print("Skipping NIST's problems:", nist.MISSING)
    rng = np.random.default_rng(0)
    for title, runs in (
        ("far starts", far_starts(datasets, rng)),
        ("large residuals", large_residuals(rng)),
    ):
        runs = list(runs)
        theirs = np.array([outcome(scipy.optimize.least_squares, *run) for run in runs])
        print(f"Of {len(runs)} {title}, SciPy's trf solves {theirs[:, 0].sum()}")
        for secant in ("s-broyden", "sfbfgs", "dgw", None):
            solver = partial(quasifit.least_squares, method_options={"secant": secant})
            ours = np.array([outcome(solver, *run) for run in runs])
            both = ours[:, 0] & theirs[:, 0] == 1
            calls = np.exp(np.log(ours[both, 1] / theirs[both, 1]).mean())
            print(f"  secant {secant!s:10} solves {ours[:, 0].sum()} with {calls:.2f} of its calls")
            leads.append(ours[:, 0].sum() - theirs[:, 0].sum())
    if min(leads) < 0:
        sys.exit("SciPy solves more.")


if __name__ == "__main__":
    main()
