"""Constraints beside SciPy's `minimize`, and joint fits beside lmfit."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from problems.constrained import PROBLEMS, Constrained, linear, violation, zero

import quasifit

NAMES, START = ["a1", "tau1", "a2", "tau2", "floor"], [40, 0.7, 25, 2.2, 1]
SHARED = ["tau1", "tau2"]


def decays(t, a1, tau1, a2, tau2, floor):
    return a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2) + floor


def decays_with_a_known_mean():
    t = np.linspace(0, 12, 128)
    y = np.random.default_rng(0).normal(decays(t, 50, 0.5, 25, 3, 1), 1.5)
    mean_lifetime = zero(lambda p: (p[0] * p[1] + p[2] * p[3]) / (p[0] + p[2]) - 4 / 3)
    return [Constrained(lambda p: decays(t, *p) - y, START, [mean_lifetime], np.nan)]


def mixture():
    rng = np.random.default_rng(0)
    spectra = rng.random((300, 40))
    y = rng.normal(spectra @ rng.dirichlet(np.full(40, 0.1)), 0.01)
    rules = [linear(np.ones(40), 1)]
    return [Constrained(lambda w: spectra @ w - y, [0.5] * 40, rules, np.nan, (0, np.inf))]


CONSTRAINED = {
    "Two decays with a known mean lifetime": decays_with_a_known_mean,
    "A mixture of 40 spectra that sums to 1": mixture,
    "Hock and Schittkowski's sums of squares": lambda: list(PROBLEMS.values()),
}


@pytest.mark.parametrize("title", CONSTRAINED)
def test_constraints(race, title):
    problems = CONSTRAINED[title]()

    def theirs(method):
        def least(fun, x0, constraints, _, bounds):
            box = scipy.optimize.Bounds(*(np.broadcast_to(side, len(x0)) for side in bounds))
            with warnings.catch_warnings(action="ignore"):
                found = scipy.optimize.minimize(
                    lambda x: np.sum(np.square(fun(x))), x0, method=method, tol=1e-8,
                    bounds=box if np.isfinite([box.lb, box.ub]).any() else None,
                    constraints=constraints,
                )  # fmt: skip
            return found.fun if violation(constraints, found.x) < 1e-7 else np.inf

        return lambda: np.array([least(*problem) for problem in problems])

    def ours():
        fits = (
            quasifit.least_squares(p.fun, p.x0, bounds=p.bounds, constraints=p.constraints)
            for p in problems
        )
        return np.array([2 * fit.cost for fit in fits])

    entrants = {"SLSQP": theirs("SLSQP"), "trust-constr": theirs("trust-constr"), "quasifit": ours}
    # Problem 16 has two minima, and each solver finds one of them.
    is_fair = np.array([problem is not PROBLEMS[16] for problem in problems])
    race(title, entrants, lambda costs: 1 + costs[is_fair], 3)


def test_a_joint_fit(race):
    lmfit = pytest.importorskip("lmfit")
    rng, sets = np.random.default_rng(0), {}
    for k, (a1, a2, floor) in enumerate(rng.uniform([20, 10, 0.5], [80, 40, 2], (10, 3))):
        t = np.linspace(0, 10 + k, 80 + 10 * k)
        sets[f"s{k}"] = decays, t, rng.normal(decays(t, a1, 0.5, a2, 3, floor), 1.5)

    def misfit(values):
        return np.concatenate(
            [
                f(t, *(values.get(name, values.get(f"{k}_{name}")) for name in NAMES)) - y
                for k, (f, t, y) in sets.items()
            ]
        )

    def theirs(uses_expr):
        """Its manual shares a value by `expr`. One parameter for all sets is quicker."""
        params = lmfit.Parameters()
        for k in sets:
            for name, value in zip(NAMES, START, strict=True):
                if name not in SHARED or uses_expr:
                    is_tied = name in SHARED and k != "s0"
                    params.add(f"{k}_{name}", value, expr=f"s0_{name}" if is_tied else None)
                elif k == "s0":
                    params.add(name, value)
        return lmfit.minimize(lambda p: misfit(p.valuesdict()), params).params.valuesdict()

    def ours():
        """With one noise for all sets, as in lmfit."""
        p0 = dict(zip(NAMES, START, strict=True))
        return quasifit.fit_jointly(sets, p0, shared=SHARED, absolute_sigma=True).params

    entrants = {
        "lmfit with expr": lambda: theirs(True),
        "lmfit without": lambda: theirs(False),
        "quasifit": ours,
    }
    race("A joint fit of ten sets", entrants, lambda p: np.array([np.sum(misfit(p) ** 2)]), 10)
