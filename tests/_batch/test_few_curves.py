"""A small batch of a simple model is checked briefly, and still safely."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quasifit import curve_fit_batch
from quasifit._batch import checks, samples, tapes

T, START = np.linspace(0.1, 10, 40), [80, 1.5]


def decay(t, height, life):
    return height * np.exp(-t / life)


def loses_a_parameter(call, graph, p):
    return call(graph, [p[0], START[1]])


def gains_a_term(call, graph, p):
    return call(graph, p) + (p[1] - START[1])


def test_a_smooth_model_is_compared_at_one_solution(monkeypatch):
    points, real = [], samples.call_model
    for module in (samples, checks):
        monkeypatch.setattr(module, "call_model", lambda *a: points.append(a[3]) or real(*a))
    y = np.random.default_rng(0).normal(decay(T, 100, 2), 1, (8, T.size))
    result = curve_fit_batch(decay, T, y, START)
    assert_allclose(points, [result.params[0]])


@pytest.mark.parametrize("fault", [loses_a_parameter, gains_a_term])
@pytest.mark.parametrize("first_life", [1.5, 2.0])
def test_a_trace_that_is_right_only_at_the_start_is_caught(
    monkeypatch, fresh_traces, fault, first_life
):
    real = tapes.trace
    monkeypatch.setattr(tapes, "trace", lambda call, *a: real(partial(fault, call), *a))
    truths = np.array([[100, first_life], [90, 2.5], [70, 3]])
    y = np.array([decay(T, *truth) for truth in truths])
    with pytest.warns(UserWarning, match="from Python"):
        result = curve_fit_batch(decay, T, y, START)
    assert_allclose(result.params, truths, 1e-6)
