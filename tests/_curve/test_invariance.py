"""A verdict does not depend on the order of the points, on units, on how the errors are written,
or on whether a curve is fitted singly or in a batch."""

import warnings

import numpy as np
import pytest
from checks import decay, peak
from hypothesis import given
from hypothesis import strategies as st

from quasifit import Status, curve_fit, curve_fit_batch, fit

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def saturation(x, top, scale):
    return top * (1 - np.exp(-x / scale))


def tone(x, amplitude, period):
    return amplitude * np.sin(2 * np.pi * x / period)


def floorless(x, amplitude, lifetime):
    return decay(x, amplitude, lifetime, 0)


# (model, the true curve, start, which parameters have the unit of x; the others have that of y)
KINDS = {
    "good": (decay, lambda x: decay(x, 5, 2, 1), [4, 1.5, 0.5], [1]),
    "another shape": (peak, lambda x: 5 / (1 + (x - 5) ** 2), [4, 4.5, 1.5, 0.5], [1, 2]),
    "runaway through the data": (saturation, lambda x: x + 0.001 * x**2, [10, 10], [1]),
    "runaway beside the data": (saturation, lambda x: x + 0.1 * x**2, [10, 10], [1]),
    "local minimum": (lambda x, period: tone(x, 1, period), lambda x: tone(x, 1, 1.3), [2.1], [0]),
    "worse than a constant": (floorless, lambda x: -3 + 0 * x, [2, 3], [1]),
}


@st.composite
def curves(draw):
    kind, m = draw(st.sampled_from(list(KINDS))), draw(st.sampled_from([60, 150]))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    x = np.repeat(np.linspace(0.1, 10, m // (copies := draw(st.sampled_from([1, 2])))), copies)
    sigma = 0.01 * rng.uniform(1, 2, m)
    return kind, x, rng.normal(KINDS[kind][1](x), sigma), sigma, rng


def group(status):
    """Which tolerance was met is a matter of rounding."""
    return 1 if 0 < status < Status.UNDETERMINED else int(status)


def verdict(model, x, y, start, sigma):
    """(the status, the report's warnings, what curve_fit raises or warns of), and chi-square."""
    result = fit(model, x, y, start, sigma, bounds=(0, np.inf))
    notes = [line[:40] for line in result.report().splitlines() if line.startswith("Warning")]
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            curve_fit(model, x, y, start, sigma, bounds=(0, np.inf))
            said = [str(warning.message)[:40] for warning in heard]
        except RuntimeError:
            said = "raises"
    return (group(result.status), notes, said), result.chi_square


def assert_same(first, second):
    assert first[0] == second[0]
    assert first[1] == pytest.approx(second[1], rel=1e-3)


@given(curves())
def test_the_order_of_the_points_does_not_matter(curve):
    kind, x, y, sigma, rng = curve
    model, _, start, _ = KINDS[kind]
    order = rng.permutation(x.size)
    assert_same(
        verdict(model, x, y, start, sigma), verdict(model, x[order], y[order], start, sigma[order])
    )


@given(curves(), st.integers(-9, 9), st.integers(-9, 9))
def test_units_do_not_matter(curve, x_power, y_power):
    kind, x, y, sigma, _ = curve
    model, _, start, like_x = KINDS[kind]
    x_unit, y_unit = 10.0**x_power, 10.0**y_power if len(start) > 1 else 1
    units = np.where(np.isin(np.arange(len(start)), like_x), x_unit, y_unit)
    if (start * units != 1).any():  # which would count as no start
        scaled = verdict(model, x * x_unit, y * y_unit, start * units, sigma * y_unit)
        assert_same(verdict(model, x, y, start, sigma), scaled)


@given(curves(), st.sampled_from([0, 1e-6]))
def test_errors_may_be_a_matrix(curve, correlation):
    kind, x, y, sigma, _ = curve
    model, _, start, _ = KINDS[kind]
    matrix = np.diag(sigma**2) + correlation * np.outer(sigma, sigma)
    assert_same(verdict(model, x, y, start, sigma), verdict(model, x, y, start, matrix))


@given(curves(), st.sampled_from(["native", "python"]), st.booleans())
def test_a_batch_gives_the_verdict_of_a_single_fit(curve, engine, search):
    """But it may end a runaway sooner, as undetermined."""
    kind, x, y, sigma, rng = curve
    model, _, start, _ = KINDS[kind]
    options = {"bounds": (0, np.inf), "engine": engine, "search": search}
    single, order = fit(model, x, y, start, sigma, **options), rng.permutation(x.size)
    for o in (slice(None), order):
        batch = curve_fit_batch(model, x[o], y[o], start, sigma[o], **options)
        if single.status == Status.RUNAWAY:
            assert batch.status in (Status.RUNAWAY, Status.UNDETERMINED)
        else:
            assert group(batch.status) == group(single.status)
            assert 2 * batch.cost == pytest.approx(single.chi_square, rel=1e-3)
