"""Differences of models that jump, are noisy, or round their values or parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quasifit import fit, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
X = np.linspace(0, 10, 60)


def decay(x, height, rate, floor):
    return height * np.exp(-rate * x) + floor


def onset(x, height, first, lifetime):
    return np.where(x > first, height * np.exp((first - x) / lifetime), 0) + 0.3 * np.exp(
        -x / first
    )


def saw(x, height, period, floor):
    return height * (x / period % 1) + floor


@pytest.mark.parametrize(("model", "truth"), [(onset, [3, 2.5, 2]), (saw, [2, 3.1, 0.5])])
def test_a_slope_across_a_jump_gives_no_tiny_error(model, truth):
    rng = np.random.default_rng(0)
    for _ in range(60):
        y, p0 = rng.normal(model(X, *truth), 0.1), truth * rng.uniform(0.9, 1.1, 3)
        result = fit(model, X, y, p0, engine="python", search=False)
        assert not result.success or min(result.stderr.values()) > 1e-4


@pytest.mark.parametrize("decimals", [3, 4, 5, 6, 8])
@pytest.mark.parametrize("part", ["all", "term", "exponent"])
def test_values_that_are_rounded(part, decimals):
    def rounded(x, height, rate, floor):
        if part == "exponent":  # as by a table
            return height * np.exp(-np.round(rate * x, decimals)) + floor
        inside = floor * (part == "all")
        return np.round(decay(x, height, rate, inside), decimals) + (floor - inside)

    rng = np.random.default_rng(0)
    for _ in range(20):
        y, p0 = rng.normal(decay(X, 3, 0.4, 0.5), 0.05), [3, 0.4, 0.5] * rng.uniform(0.6, 1.4, 3)
        found, smooth = fit(rounded, X, y, p0, engine="python", search=False), fit(decay, X, y, p0)
        assert found.success and found.chi_square < 1.01 * smooth.chi_square
        assert_allclose(list(found.stderr.values()), list(smooth.stderr.values()), rtol=0.2)


def test_a_step_far_from_zero_leaves_the_other_errors_alone():
    def step(x, height, place, rate):
        return height * (x > place) + np.exp(rate * (500 - x))

    x = np.linspace(500, 510, 400)
    y = np.random.default_rng(0).normal(step(x, 3, 504, 1), 0.1)
    found = fit(step, x, y, [2.8, 504, 0.9], engine="python", search=False)
    expected = fit(step, x, y, [2.8, 504, 0.9], fixed="place")
    assert found.undetermined == ("place",)
    assert found.stderr["rate"] == pytest.approx(expected.stderr["rate"], rel=0.01)


def rough(kind, size, rng):
    """The decay as a function of its parameters, with errors of about this size."""
    digits = round(-np.log10(size))
    return {
        "random": lambda p: decay(X, *p) + rng.normal(0, size, X.size),
        "rounded values": lambda p: np.round(decay(X, *p), digits),
        "rounded parameters": lambda p: decay(X, *(float(f"{v:.{digits + 1}g}") for v in p)),
    }[kind]


@pytest.mark.parametrize("start", [[2, 0.6, 0.3], [1, 1, 0], [0, 1, 0]])
@pytest.mark.parametrize("size", [1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize("kind", ["random", "rounded values", "rounded parameters"])
@pytest.mark.parametrize("diff_step", [None, 1e-12])
def test_a_rough_function_reaches_the_minimum_of_the_smooth_one(kind, size, start, diff_step):
    """A `diff_step` that drowns in the noise is given up."""
    rng = np.random.default_rng(0)
    model = rough(kind, size, rng)
    for y in rng.normal(decay(X, 3, 0.4, 0.5), 0.05, (8, X.size)):
        found = least_squares(lambda p, y=y: model(p) - y, start, diff_step=diff_step)
        best = fit(decay, X, y, [3, 0.4, 0.5]).chi_square
        assert found.success
        assert np.sum((decay(X, *found.x) - y) ** 2) < 1.01 * best


def test_the_angle_of_an_ellipse_that_starts_as_a_circle_is_not_flung():
    rng, turn = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 50)
    for tilt in rng.uniform(0.2, 0.7, 20):
        points = (rng.normal(3 * np.cos(turn), 0.02) + 2j * np.sin(turn)) * np.exp(1j * tilt)

        def outside(p, points=points):
            z = (points - p[0] - 1j * p[1]) * np.exp(-1j * p[4])
            return (z.real / p[2]) ** 2 + (z.imag / p[3]) ** 2 - 1

        result = least_squares(outside, [0, 0, 2.5, 2.5, 0.1])
        assert result.cost < 0.01
        assert abs(result.x[4]) < 10
