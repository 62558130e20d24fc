"""One fit does no work that cannot help it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import odeint

from quasifit import Status, fit


def test_a_parameter_that_the_model_never_reads_starts_no_search():
    t = np.linspace(0, 10, 20)
    y = np.random.default_rng(0).normal(100 * np.exp(-t / 2), 1)
    result = fit(lambda t, a, life, unused: a * np.exp(-t / life), t, y, [80, 1.5, 3])
    assert result.status == Status.UNDETERMINED
    assert result.nfev < 30


def test_one_that_is_read_only_by_a_comparison_still_does():
    t = np.linspace(0, 10, 20)
    y = np.random.default_rng(0).normal(5.0 * (t > 7), 0.1)
    result = fit(lambda t, a, onset: a * (t > onset), t, y, [4, 3])
    assert 6.8 < result.params["onset"] < 7.4


@pytest.mark.parametrize(("rates", "engine"), [(100, "native"), (2100, "python")])
def test_a_huge_broadcast_is_not_traced(rates, engine):
    t, spread = np.linspace(0, 5, 1000), np.linspace(0.5, 1.5, rates)

    def model(t, a, k):
        return a * np.exp(-k * t[:, None] * spread).mean(axis=1)

    result = fit(model, t, model(t, 3, 1), [2.9, 0.95])
    assert result.engine == engine
    assert_allclose(list(result.params.values()), [3, 1])


@pytest.mark.parametrize("reach", [1, 2, 5, 39], ids="coupled to the state {} ahead".format)
def test_a_stiff_system_of_any_band_width(reach):
    t, first = np.linspace(0, 2, 12), np.exp(-(np.linspace(-3, 3, 40) ** 2))
    flow = np.eye(40, k=reach) + np.eye(40, k=-1) - 2 * np.eye(40)
    flow[0, 0] = -1e5

    def model(t, speed, loss):
        def slopes(u, _):
            return speed * (flow @ u) - loss * u

        return odeint(slopes, first, t, rtol=1e-10, atol=1e-12)[:, 20]

    result = fit(model, t, model(t, 8, 0.3), [7, 0.2], engine="native")
    assert_allclose(list(result.params.values()), [8, 0.3], rtol=1e-4)
