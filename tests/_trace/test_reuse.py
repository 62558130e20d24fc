"""A loop over curves traces its model once, and again when anything that it reads has changed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import curve_fit
from quasifit._curve import evaluators
from quasifit._trace.cache import table

X, START = np.linspace(0, 5, 30), [2.0, 1.5]
GAIN = 1.0
GAINS = np.ones(1)


@pytest.fixture
def traces(monkeypatch):
    made, real = [], evaluators.trace
    monkeypatch.setattr(evaluators, "trace", lambda *a: made.append(real(*a)) or made[-1])
    table.clear()
    return made


def decay(x, height, life):
    return GAIN * height * np.exp(-x / life)


def assert_fits_natively(model, x=X):
    popt, _, info, *_ = curve_fit(model, x, model(x, 3.0, 2.0), START, full_output=True)
    assert info["engine"] == "native"
    assert_allclose(popt, [3, 2], 1e-9)


def test_a_loop_traces_once_and_gives_what_single_fits_give(traces):
    curves = np.random.default_rng(0).normal(decay(X, 3, 2), 0.1, (4, X.size))
    looped = [curve_fit(decay, X.copy(), y, START)[0] for y in curves]
    assert len(traces) == 1
    for y, popt in zip(curves, looped, strict=True):
        table.clear()
        assert_array_equal(curve_fit(decay, X, y, START)[0], popt)


def test_a_change_of_x_in_place_is_seen():
    x = X.copy()
    assert_fits_natively(decay, x)
    x *= 2
    assert_fits_natively(decay, x)


def test_a_change_of_a_closure_or_default_is_seen():
    for gain in (1.0, 2.0):
        assert_fits_natively(lambda x, a, b: gain * a * np.exp(-x / b))  # noqa: B023
    for gain in (1.0, 2.0):
        assert_fits_natively(lambda x, a, b, g=gain: g * a * np.exp(-x / b))
    for gain in (1.0, 2.0):
        assert_fits_natively(lambda x, a, b, *, g=gain: g * a * np.exp(-x / b))


@pytest.mark.parametrize(
    "model",
    [
        decay,
        lambda x, a, b: decay(x, a, b),
        lambda x, a, b: GAINS[0] * a * np.exp(-x / b),
        lambda x, a, b: sum(GAIN * a * np.exp(-x / b) for _ in range(2)),
    ],
)
def test_a_change_of_a_global_is_seen(monkeypatch, model):
    monkeypatch.setitem(globals(), "GAINS", np.ones(1))
    assert_fits_natively(model)
    monkeypatch.setitem(globals(), "GAIN", 2.0)
    GAINS[0] = 2
    assert_fits_natively(model)


def test_a_search_leaves_the_shared_tape_alone(traces):
    assert_fits_natively(decay)
    nodes = len(traces[0].graph)
    popt, _ = curve_fit(decay, X, decay(X, 3, 2), [2, 1e-4])
    assert_allclose(popt, [3, 2], 1e-6)
    assert len(traces) == 2
    assert len(traces[0].graph) == nodes
