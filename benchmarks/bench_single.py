"""One small fit at a time, beside SciPy, lmfit and iminuit."""

import inspect
import itertools
import types

import numpy as np
import pytest
import scipy.optimize
from cases import CASES, PEAK
from problems import mgh

import quasifit


def each_curve(case, count=60):
    """(a decorator that maps a fit of one curve over all, the costs of its results)"""
    y, p0 = case.simulate(count)

    def over_all(fit):
        return lambda: [fit(curve, start) for curve, start in zip(y, p0, strict=True)]

    return over_all, lambda params: case.costs(y, params)


@pytest.mark.parametrize("title", CASES)
def test_curve_fit(race, title):
    lmfit, iminuit = pytest.importorskip("lmfit"), pytest.importorskip("iminuit")
    from iminuit.cost import LeastSquares

    case = CASES[title]
    f, x = case.model, case.x
    first, *names = inspect.signature(f).parameters
    wrapped = lmfit.Model(f)

    def by_lmfit(y, p0):
        result = wrapped.fit(y, **dict(zip(names, p0, strict=True)), **{first: x})
        return [result.best_values[name] for name in names]

    def by_iminuit(y, p0):
        minuit = iminuit.Minuit(LeastSquares(x, y, case.noise, f), *p0)
        minuit.tol = 1e-3  # its default stops short of the others' accuracy
        return list(minuit.migrad().values)

    over_all, costs = each_curve(case)
    entrants = {
        "SciPy": lambda y, p0: scipy.optimize.curve_fit(f, x, y, p0)[0],
        "quasifit": lambda y, p0: quasifit.curve_fit(f, x, y, p0)[0],
        "SciPy trf": lambda y, p0: scipy.optimize.curve_fit(f, x, y, p0, method="trf")[0],
        "lmfit": by_lmfit,
        "iminuit": by_iminuit,
    }
    race(f"curve_fit, {title}", {name: over_all(fit) for name, fit in entrants.items()}, costs)


def redefined(f, constant):
    """A function that has not been seen before, as in a script or a notebook's cell."""
    code = f.__code__.replace(co_consts=(*f.__code__.co_consts, constant))
    return types.FunctionType(code, f.__globals__, closure=f.__closure__)


@pytest.mark.parametrize("title", CASES)
def test_other_ways_to_fit_one_curve(race, title):
    case, fresh = CASES[title], itertools.count()
    f, x, (over_all, costs) = case.model, case.x, each_curve(case)
    xs = itertools.cycle([x, np.nextafter(x, np.inf)])
    fitter = quasifit.Fitter(f, x, case.simulate(1)[1][0])
    entrants = {
        "SciPy": lambda y, p0: scipy.optimize.curve_fit(f, x, y, p0)[0],
        "quasifit.curve_fit": lambda y, p0: quasifit.curve_fit(f, x, y, p0)[0],
        "quasifit on new x": lambda y, p0: quasifit.curve_fit(f, next(xs), y, p0)[0],
        "quasifit's first call": lambda y, p0: quasifit.curve_fit(
            redefined(f, next(fresh)), x, y, p0
        )[0],
        "quasifit.fit": lambda y, p0: list(quasifit.fit(f, x, y, p0).params.values()),
        "quasifit.Fitter": lambda y, p0: fitter(y, p0).params,
    }
    race(
        f"One {title.partition(',')[0]}",
        {name: over_all(fit) for name, fit in entrants.items()},
        costs,
    )


def least_squares_entrants(solve):
    return {
        "SciPy": solve(scipy.optimize.least_squares),
        "quasifit": solve(quasifit.least_squares),
        "SciPy lm": solve(scipy.optimize.least_squares, method="lm"),
    }


@pytest.mark.parametrize("title", CASES)
def test_least_squares(race, title):
    case = CASES[title]
    f, (over_all, costs) = case.model, each_curve(case)

    def solve(function, **options):
        return over_all(lambda y, p0: function(lambda p: f(case.x, *p) - y, p0, **options).x)

    race(f"least_squares, {title}", least_squares_entrants(solve), costs)


def test_least_squares_with_a_jacobian(race):
    def fun(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    def jac(x):
        return np.array([[-20 * x[0], 10], [-1, 0]])

    def solve(function, **options):
        return lambda: [function(fun, [-1.2, 1], jac, **options).cost for _ in range(50)]

    race("least_squares, Rosenbrock with jac", least_squares_entrants(solve))


def blurred(x, *p):
    return np.convolve(PEAK.model(x, *p), [0, 1, 0], "same")


# Where there is least to gain: the model's own time dominates, or there is one fit to set up for.
WEAK_SPOTS = {
    "leastsq, peak": lambda lib, y, p0: lib.leastsq(lambda p: PEAK.model(PEAK.x, *p) - y, p0)[0],
    "curve_fit, untraceable peak": lambda lib, y, p0: lib.curve_fit(blurred, PEAK.x, y, p0)[0],
    "curve_fit, peak with full_output": lambda lib, y, p0: lib.curve_fit(
        PEAK.model, PEAK.x, y, p0, full_output=True
    )[0],
    "batch, one peak alone": lambda lib, y, p0: (
        lib.curve_fit_batch(PEAK.model, PEAK.x, y, p0).params
        if lib is quasifit
        else lib.curve_fit(PEAK.model, PEAK.x, y, p0)[0]
    ),
}


@pytest.mark.parametrize("title", WEAK_SPOTS)
def test_weak_spots(race, title):
    over_all, costs = each_curve(PEAK)
    entrants = {
        name: over_all(lambda y, p0, lib=lib: WEAK_SPOTS[title](lib, y, p0))
        for name, lib in (("SciPy", scipy.optimize), ("quasifit", quasifit))
    }
    race(title, entrants, costs)


def test_the_mgh_problems(race):
    problems = [make() for make in mgh.MINIMA]

    def solve(function, **options):
        return lambda: [function(*problem, **options).cost for problem in problems]

    with np.errstate(all="ignore"):
        race("least_squares, 35 MGH problems", least_squares_entrants(solve), rounds=3)
