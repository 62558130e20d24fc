"""Models that solve differential equations, beside SciPy's curve_fit on the same function."""

import numpy as np
import pytest
import scipy.optimize
from scipy.integrate import odeint, solve_ivp

import quasifit

HOURS = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48])
DAYS = np.linspace(0, 60, 61)


def compartments(amounts, _, absorption, clearance, volume, outward, inward):
    gut, blood, tissue = amounts
    exchange = outward * blood - inward * tissue
    return -absorption * gut, absorption * gut - clearance / volume * blood - exchange, exchange


def oral_dose(t, absorption, clearance, volume, outward, inward):
    rates = absorption, clearance, volume, outward, inward
    return odeint(compartments, [500, 0, 0], t, rates)[:, 1] / volume


def outbreak(t, contact, recovery):
    def slopes(y, t):
        return -contact * y[0] * y[1], contact * y[0] * y[1] - recovery * y[1]

    return odeint(slopes, [0.998, 0.002], t)[:, 1]


def predators(t, birth, hunting, growth, death):
    def slopes(t, y):
        return birth * y[0] - hunting * y[0] * y[1], growth * y[0] * y[1] - death * y[1]

    return solve_ivp(slopes, (0, t[-1]), [10, 5], t_eval=t, rtol=1e-8, atol=1e-10).y[1]


def binding(t, on, off, turnover):
    def slopes(y, t):
        bound = 1e4 * on * y[0] * (0.1 - y[1]) - 1e4 * off * y[1]
        return -bound, bound - turnover * y[1]

    return odeint(slopes, [3, 0], t)[:, 0]


CASES = {
    "an oral dose": (oral_dose, HOURS, [1.5, 4, 20, 0.3, 0.12], [1, 5, 25, 0.2, 0.1]),
    "an outbreak": (outbreak, DAYS, [0.5, 0.12], [0.4, 0.1]),
    "predators by solve_ivp": (predators, DAYS / 4, [1.1, 0.4, 0.1, 0.4], [1, 0.42, 0.11, 0.42]),
    "stiff binding": (lambda t, off, rate: binding(t, 1, off, rate), DAYS, [0.8, 1], [1, 0.8]),
}


@pytest.mark.parametrize("count", [1, 2000])
@pytest.mark.parametrize("title", CASES)
def test_equation(race, title, count):
    model, t, truth, p0 = CASES[title]
    clean = model(t, *truth)
    y = np.random.default_rng(0).normal(clean, 0.005 * np.ptp(clean), (max(count, 10), t.size))

    def loop(curve_fit):
        return lambda: np.array([curve_fit(model, t, row, p0)[0] for row in y[:10]])

    def costs(params):
        squares = [np.sum((model(t, *p) - y[k]) ** 2) for k, p in enumerate(params[:10])]
        return np.resize(squares, len(params))

    def batch():
        return quasifit.curve_fit_batch(model, t, y, p0, workers=1, engine="native").params

    ours, kind = (batch, "batch") if count > 1 else (loop(quasifit.curve_fit), "one fit")
    race(
        f"{kind}, {title}",
        {"SciPy": loop(scipy.optimize.curve_fit), "quasifit": ours},
        costs,
        3,
        tolerance=1e-3,
    )
