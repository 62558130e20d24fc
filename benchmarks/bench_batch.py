"""Many fits of one model, beside a loop over SciPy, Optimistix on JAX, and xarray."""

import os
import time
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.optimize
from cases import CASES, PEAK

import quasifit


@contextmanager
def one_core():
    """JAX has no setting for its threads, so confine every thread of the process."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)

    def confine(cores):
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), cores)

    confine({min(allowed)})
    try:
        yield
    finally:
        confine(allowed)


def optimistix_entrant(case, y, p0):
    """(a function that fits the curves, the seconds that compiling it took)"""
    jax, optimistix = pytest.importorskip("jax"), pytest.importorskip("optimistix")
    jax.config.update("jax_enable_x64", True)
    f, solver = case.formula(jax.numpy), optimistix.LevenbergMarquardt(rtol=1e-4, atol=1e-4)

    def fit(curve, start):
        return optimistix.least_squares(
            lambda p, _: f(case.x, *p) - curve, solver, start, throw=False
        ).value

    start = time.perf_counter()
    compiled = jax.jit(jax.vmap(fit)).lower(y, p0).compile()
    seconds = time.perf_counter() - start

    def run():
        with one_core():
            return np.asarray(compiled(y, p0))

    return run, seconds


def scipy_loop(case, y, p0, **options):
    return lambda: [
        scipy.optimize.curve_fit(case.model, case.x, y[k], p0[k], **options)[0] for k in range(300)
    ]


def batch(case, y, p0, workers=1, **options):
    return lambda: (
        quasifit.curve_fit_batch(case.model, case.x, y, p0, workers=workers, **options).params
    )


def costs_of(case, y):
    return lambda params: case.costs(y[: len(params)], params)


@pytest.mark.parametrize("title", CASES)
def test_batch(race, notes, title):
    case = CASES[title]
    y, p0 = case.simulate(100_000)
    by_jax, compile_seconds = optimistix_entrant(case, y[:2000], p0[:2000])
    notes.append(f"Optimistix took {compile_seconds:.1f} s to compile for {title}.")
    entrants = {
        "SciPy": scipy_loop(case, y, p0),
        "quasifit": batch(case, y, p0),
        "quasifit, 2 threads": batch(case, y, p0, 2),
        "Optimistix": by_jax,
    }
    race(f"batch, {title}", entrants, costs_of(case, y))


def test_active_bounds(race):
    y, p0 = PEAK.simulate(20_000)
    bounds = (0, [np.inf, np.inf, np.inf, 12])
    p0[:, 3] = 10
    entrants = {
        "SciPy": scipy_loop(PEAK, y, p0, bounds=bounds),
        "quasifit": batch(PEAK, y, p0, bounds=bounds),
    }
    race("batch, peaks with half on a bound", entrants, costs_of(PEAK, y))


def test_a_model_that_is_not_traced(race):
    y, p0 = PEAK.simulate(300)
    entrants = {"SciPy": scipy_loop(PEAK, y, p0), "quasifit": batch(PEAK, y, p0, engine="python")}
    race("batch, peaks in Python", entrants, costs_of(PEAK, y))


def test_ten_times_the_fits(race):
    y, p0 = PEAK.simulate(1_000_000)
    entrants = {"100 000": batch(PEAK, y[:100_000], p0[:100_000]), "1 000 000": batch(PEAK, y, p0)}
    race("Fits a second by the size of the batch", entrants, costs_of(PEAK, y), rounds=3)


def test_memory_for_two_million_fits(benchmark, notes, tmp_path):
    y, p0 = PEAK.simulate(1000)
    stack = np.lib.format.open_memmap(tmp_path / "stack.npy", "w+", np.float32, (2000, *y.shape))
    stack[:] = y
    tracemalloc.start()
    result = benchmark.pedantic(quasifit.curve_fit_batch, (PEAK.model, PEAK.x, stack, p0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "stack.npy").unlink()
    held = sum(a.nbytes for a in vars(result).values() if isinstance(a, np.ndarray))
    assert result.success.all()
    notes.append(
        f"Two million fits from a memory map: {(peak - held) / 1e6:.0f} MB beyond results."
    )


def test_xarray(race):
    xr = pytest.importorskip("xarray")
    y, p0 = PEAK.simulate(10_000)
    cube = xr.DataArray(y.reshape(100, 100, 64), {"x": PEAK.x}, ("row", "column", "x"))
    start = {
        name: xr.DataArray(values.reshape(100, 100), dims=("row", "column"))
        for name, values in zip(("a", "centre", "width", "c"), p0.T, strict=True)
    }
    entrants = {
        "xarray": lambda: cube.curvefit("x", PEAK.model, p0=start),
        "quasifit": lambda: quasifit.curvefit_xarray(
            cube, "x", PEAK.model, p0=start, kwargs={"workers": 1}
        ),
    }

    def costs(result):
        return PEAK.costs(y, result.curvefit_coefficients.values.reshape(-1, 4))

    race("xarray, 100 x 100 x 64 cube", entrants, costs, rounds=3)
