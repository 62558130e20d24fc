"""Dolan-More performance profiles of every method and of SciPy's three.

Usage: make pictures

The problems are MGH's 35 and the papers' others, with exact Jacobians and default tolerances.
A run counts as solved if it ends at a minimum: SciPy's `trf`, restarted there, cannot lower the
cost by a share of 1e-5. Time leaves out the Jacobians, which complex steps make unduly slow.
"""

import sys
import time
from functools import partial

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure
from problems import mgh, papers

import quasifit
from quasifit._solve.methods import DEFAULT, METHODS

SOLVERS = {
    "auto": quasifit.least_squares,
    **{
        f"SciPy {name}": partial(scipy.optimize.least_squares, method=name)
        for name in ("trf", "dogbox", "lm")
    },
    **{
        name: partial(quasifit.least_squares, method=name)
        for name, method in METHODS.items()
        if method is not DEFAULT
    },
}
NAMES = list(SOLVERS)
PANELS = {
    "The default and SciPy": NAMES[1:4],
    "Zhou and Zhang": ["r-fbfgs", "r-sfbfgs", "fbfgs", "sfbfgs", "gn", "lm-armijo"],
    "Yabe; Lampariello and Sciandrone": ["sz-broyden", "f-broyden", "s-broyden", "nmgn"],
}
PANELS["Zhou and Chen; Liu and Sun"] = [
    name for name in NAMES[1:] if not any(name in names for names in PANELS.values())
]


def attempt(solver, problem):
    """(evaluations of r, seconds), both infinite if the problem was not solved."""
    known = {}

    def jac(x):
        key = x.tobytes()
        if key not in known:
            known[key] = problem.jac(x)
        return known[key].copy()

    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        result = solver(*problem, jac, max_nfev=5000)
        seconds.append(time.perf_counter() - start)
    polished = scipy.optimize.least_squares(
        problem.fun, result.x, problem.jac, ftol=1e-13, xtol=1e-13, max_nfev=50
    )
    solved = result.success and result.cost <= polished.cost * (1 + 1e-5) + 1e-12
    return (result.nfev, min(seconds[1:])) if solved else (np.inf, np.inf)


def draw(efforts, path):
    figure = Figure((15, 7.5), layout="constrained")
    axes = figure.subplots(2, len(PANELS), sharex=True, sharey=True)
    factors = np.geomspace(1, 100, 300)
    for row, effort, measure in zip(axes, efforts, ("evaluations", "time"), strict=True):
        ratios = dict(zip(NAMES, effort / effort.min(axis=0), strict=True))
        for ax, (title, names) in zip(row, PANELS.items(), strict=True):
            for name in ("auto", *names):
                share = (ratios[name][:, None] <= factors).mean(axis=0)
                style = {"color": "black", "lw": 2.2} if name == "auto" else {}
                ax.step(factors, share, where="post", label=name, **style)
            ax.set(xscale="log", ylim=(0, 1.02), xlabel=f"{measure}, as a multiple of the best")
            ax.xaxis.set_major_formatter("{x:g}")
            ax.tick_params(labelbottom=True)
            ax.grid(color="0.9")
            if row[0] is axes[0, 0]:
                ax.set_title(title)
                ax.legend(loc="lower right")
        row[0].set_ylabel("share of problems solved")
    figure.savefig(path, dpi=90)


def main():
    problems = [make() for make in mgh.MINIMA] + list(papers.collection().values())
    with np.errstate(all="ignore"):
        runs = [[attempt(solver, problem) for problem in problems] for solver in SOLVERS.values()]
        efforts = np.moveaxis(runs, -1, 0)
        draw(efforts, sys.argv[1])
    trf = efforts[:, NAMES.index("SciPy trf")]
    print(f"method: solved of {len(problems)}; evaluations and time beside trf, where both solve")
    for k, name in enumerate(NAMES):
        both = np.isfinite(efforts[0, k] + trf[0])
        calls, seconds = np.exp(np.log(efforts[:, k, both] / trf[:, both]).mean(axis=1))
        print(f"{name:20}{np.isfinite(efforts[0, k]).sum():4}{calls:7.2f}{seconds:7.2f}")


if __name__ == "__main__":
    main()
