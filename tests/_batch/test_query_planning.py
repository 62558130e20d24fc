"""Lazy batches under Dask's `array.query-planning`, which is chosen when Dask is imported."""

import os
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from checks import decay, peak
from numpy.testing import assert_allclose

from quasifit import curve_fit_batch, least_squares_batch, models

T, START = np.linspace(0, 6, 24), [40, 1.5, 5]
Y = np.random.default_rng(0).normal(decay(T, 50, 2, 10), 1, (4, 6, 24))
EACH = np.full((4, 6), 10.0)
SHIFTS = np.linspace(0, 0.5, 24).reshape(6, 2, 2)
GRID = np.indices((6, 7))
SPOTS = np.random.default_rng(0).normal(models.gaussian_2d(GRID, 50, 3, 3, 1, 1, 2), 1, (5, 6, 7))


def misses(x, y, shifts):
    return peak(T + shifts[1, 0], *x) - y


CALLS = {
    "plain": lambda lazy: curve_fit_batch(decay, T, lazy(Y), START),
    "one curve": lambda lazy: curve_fit_batch(decay, T, lazy(Y[0, 0]), START),
    "first axis": lambda lazy: curve_fit_batch(decay, T, lazy(Y.T), START, axis=0),
    "images": lambda lazy: curve_fit_batch(
        models.gaussian_2d, GRID, lazy(SPOTS), sigma=lazy(SPOTS[:, :1] * 0 + 1), axis=(1, 2)
    ),
    "for each fit": lambda lazy: curve_fit_batch(
        decay, lazy(T + 0 * Y), lazy(Y), {"amplitude": 4 * EACH, "lifetime": 1}, lazy(1 + 0 * Y),
        fixed={"floor": lazy(EACH)}, priors={"lifetime": (lazy(EACH / 5), 1)}, where=lazy(EACH > 0),
    ),
    "tied": lambda lazy: curve_fit_batch(
        decay, T, lazy(Y), START, tied={"floor": lambda amplitude: amplitude / 5}
    ),
    "shared": lambda lazy: curve_fit_batch(decay, T, lazy(Y), START, shared=["lifetime"]),
    "problems": lambda lazy: least_squares_batch(
        misses, [5, 3, 1, 0],
        each={"y": lazy(peak(T, 5, 2.5, 1, 0) + Y[0] - Y[1]), "shifts": lazy(SHIFTS)},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CALLS)
def test_a_lazy_batch_is_the_eager_one(name):
    lazy, eager = CALLS[name](lambda array: da.from_array(array, 3)), CALLS[name](np.asarray)
    assert "Not computed" in str(lazy)
    for found in (lazy.compute(), lazy.persist().compute()):
        assert_allclose(found.params, eager.params, rtol=1e-4)
        assert_allclose(found.covariance, eager.covariance, rtol=1e-2, atol=1e-6)
    assert_allclose(lazy.reduced_chi_square.compute(), eager.reduced_chi_square, rtol=1e-4)
    if name not in ("images", "problems"):
        assert_allclose(
            lazy.derive(lambda lifetime: 1 / lifetime)[0].compute(), 1 / eager.params[..., 1], 1e-4
        )
        assert_allclose(lazy.predict(2.0).compute(), eager.predict(2.0), rtol=1e-4)
    if name != "problems":
        assert_allclose(lazy.predict().compute(), eager.predict(), rtol=1e-4)


def test_and_so_it_is_under_query_planning():
    settings = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        f"{__file__}::test_a_lazy_batch_is_the_eager_one",
    ]
    done = subprocess.run(
        command,
        env=settings,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout
