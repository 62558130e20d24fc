"""Shared parameters beside lmfit, and errors in x beside ODRPACK."""

import time

import numpy as np
import pytest

import quasifit

T = np.linspace(0, 12, 128)
NAMES = ["a1", "tau1", "a2", "tau2", "floor"]
START = [40, 0.7, 25, 2.2, 1]
SHARED = ["tau1", "tau2"]


def decays(t, a1, tau1, a2, tau2, floor):
    return a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2) + floor


def image(count):
    rng = np.random.default_rng(0)
    a1, a2, floor = rng.uniform([20, 10, 0.5], [80, 40, 2], (count, 3)).T[:, :, None]
    return rng.normal(decays(T, a1, 0.5, a2, 3, floor), 1.5)


def test_a_global_fit(race):
    lmfit = pytest.importorskip("lmfit")
    y = image(100)
    keys = [[name if name in SHARED else f"{name}_{k}" for name in NAMES] for k in range(len(y))]

    def table(params):
        values = params.valuesdict()
        return np.array([[values[key] for key in row] for row in keys])

    def misfit(rows):
        return (decays(T, *rows.T[:, :, None]) - y).ravel()

    def theirs():
        """At its best: one array operation for all curves, and no constraints to evaluate."""
        params = lmfit.create_params(
            **{k: v for row in keys for k, v in zip(row, START, strict=True)}
        )
        return table(lmfit.minimize(lambda p: misfit(table(p)), params).params)

    def ours():
        return quasifit.curve_fit_batch(decays, T, y, START, shared=SHARED, workers=1).params

    race(
        "A global fit of 100 curves",
        {"lmfit": theirs, "quasifit": ours},
        lambda rows: np.array([np.sum(misfit(rows) ** 2)]),
        3,
    )


def test_the_price_of_sharing(notes):
    y = image(100_000)

    def seconds(**options):
        start = time.perf_counter()
        result = quasifit.curve_fit_batch(decays, T, y, START, workers=1, **options)
        assert result.success.mean() > 0.999
        return time.perf_counter() - start

    apart, shared = np.min([[seconds(), seconds(shared=SHARED)] for _ in range(3)], axis=0)
    notes.append(
        f"100,000 curves with two shared lifetimes: {shared / apart:.1f} times as long as apart"
    )


@pytest.mark.parametrize("count", [1, 20_000])
def test_errors_in_x(race, count):
    odrpack = pytest.importorskip("odrpack")
    model, p0 = quasifit.models.michaelis_menten, np.array([8.0, 2.0])
    rng, exact, shape = np.random.default_rng(0), np.linspace(1, 20, 25), (max(count, 200), 25)
    x, y = rng.normal(exact, 0.2, shape), rng.normal(model(exact, 9, 3), 0.1, shape)

    def theirs():
        options = {"weight_x": 0.2**-2, "weight_y": 0.1**-2}
        fits = (
            odrpack.odr_fit(lambda x, p: model(x, *p), x[k], y[k], p0, **options)
            for k in range(200)
        )
        return np.array([fit.sum_square for fit in fits])

    def ours():
        if count == 1:
            return np.array(
                [
                    quasifit.fit(model, x[k], y[k], p0, 0.1, sigma_x=0.2).chi_square
                    for k in range(200)
                ]
            )
        return 2 * quasifit.curve_fit_batch(model, x, y, p0, 0.1, sigma_x=0.2, workers=1).cost

    race(
        f"Errors in x for {'one fit' if count == 1 else 'a batch'}",
        {"odrpack": theirs, "quasifit": ours},
    )
