"""The vector kernels, on each instruction set that this processor has."""

import os
import subprocess
import sys
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from checks import decay
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import quasifit
from quasifit._core import kernels
from quasifit._core.linalg import dense as linalg
from quasifit._core.problems.tape import TapeCurve
from quasifit._trace import per_fit_predictor, trace

SAMPLES = int(os.environ.get("QUASIFIT_ULP_SAMPLES", 300))
pytestmark = pytest.mark.usefixtures("instruction_set")


def on_tape(function, *operands):
    m = len(operands[0])

    def call(graph, _):
        return function(*(per_fit_predictor(graph, k, m) for k in range(len(operands))))

    return TapeCurve(trace(call, 1, (m,)), m).load(predictors=operands).residuals(np.zeros(1))


def uniform(low, high):
    return lambda rng: rng.uniform(low, high, SAMPLES)


def decades(low, high, signed=False):
    return lambda rng: (
        10 ** rng.uniform(low, high, SAMPLES) * rng.choice([1, 1 - 2 * signed], SAMPLES)
    )


def near_quadrants(rng):
    return np.pi / 2 * rng.integers(-600_000, 600_000, SAMPLES)


def erfcx(x):
    return mp.erfc(x) * mp.exp(x * x) if x < 1e20 else 1 / (x * mp.sqrt(mp.pi))


ANY, POSITIVE = decades(-300, 300, True), decades(-320, 308)
ANGLES = [uniform(-7, 7), uniform(-1e6, 1e6), near_quadrants, ANY]
SMALL = [uniform(-1, 1), decades(-300, 0, True)]
UNARY = {
    np.exp: (mp.exp, [*SMALL, uniform(-745, 709.7)]),
    np.expm1: (mp.expm1, [*SMALL, uniform(-60, 60), uniform(600, 709.7)]),
    np.log: (mp.log, [POSITIVE, uniform(0.5, 2)]),
    np.log2: (lambda x: mp.log(x, 2), [POSITIVE, uniform(0.5, 2)]),
    np.log10: (mp.log10, [POSITIVE, uniform(0.5, 2)]),
    np.log1p: (mp.log1p, [POSITIVE, *SMALL]),
    np.sqrt: (mp.sqrt, [POSITIVE]),
    np.cbrt: (mp.cbrt, [POSITIVE]),
    np.sin: (mp.sin, ANGLES),
    np.cos: (mp.cos, ANGLES),
    np.tan: (mp.tan, ANGLES),
    np.arcsin: (mp.asin, SMALL),
    np.arccos: (mp.acos, SMALL),
    np.arctan: (mp.atan, [uniform(-4, 4), ANY]),
    np.sinh: (mp.sinh, [*SMALL, uniform(-5, 5), uniform(-710, 710)]),
    np.cosh: (mp.cosh, [*SMALL, uniform(-710.4, 710.4)]),
    np.tanh: (mp.tanh, [*SMALL, uniform(-25, 25)]),
    np.arcsinh: (mp.asinh, [*SMALL, ANY]),
    np.arccosh: (mp.acosh, [decades(0, 300), uniform(1, 2)]),
    np.arctanh: (mp.atanh, SMALL),
    special.erf: (mp.erf, [*SMALL, uniform(-7, 7)]),
    special.erfc: (mp.erfc, [*SMALL, uniform(-6, 6), uniform(5, 27.2)]),
    special.erfcx: (erfcx, [uniform(-26.6, 0), uniform(-2, 5), uniform(3, 50), decades(0, 300)]),
    special.expit: (lambda x: 1 / (1 + mp.exp(-x)), [uniform(-5, 5), uniform(-740, 50)]),
}
BINARY = {
    np.hypot: (mp.hypot, [(uniform(-3, 3), uniform(-3, 3)), (ANY, ANY)]),
    np.arctan2: (mp.atan2, [(uniform(-3, 3), uniform(-3, 3)), (ANY, ANY)]),
    np.power: (
        mp.power,
        [
            (uniform(0, 10), uniform(-8, 8)),
            (uniform(0.7, 1.42), uniform(-1980, 1980)),
            (decades(-300, 300), uniform(-1, 1)),
            (uniform(1 - 1e-9, 1 + 1e-9), uniform(-7e11, 7e11)),
        ],
    ),
}


@cache
def reference(function):
    """Operands, and the exact values as the sum of two doubles."""
    rng = np.random.default_rng(0)
    exact, ranges = UNARY[function] if function in UNARY else BINARY[function]
    ranges = [(draw,) for draw in ranges] if function in UNARY else ranges
    operands = np.hstack([[draw(rng) for draw in draws] for draws in ranges])
    with mp.workdps(50):
        values = [exact(*map(mp.mpf, point)) for point in operands.T]
        return operands, np.array(values, float), np.array([v - float(v) for v in values], float)


@pytest.mark.parametrize("function", [*UNARY, *BINARY], ids=lambda f: f.__name__)
def test_within_4_ulp(function):
    operands, high, low = reference(function)
    ulps = abs(on_tape(function, *operands) - high - low) / np.spacing(abs(high))
    assert ulps.max() <= 4, operands[:, ulps.argmax()]


SPECIAL = np.array([0, 5e-324, 1e-310, 0.5, 1, 2, 3, 709.9, 711, 746, 1e22, 1.7e308, np.inf])
SPECIAL = np.r_[SPECIAL, -SPECIAL, np.nan]
OTHER_UNARY = [np.negative, np.abs, np.sign, np.floor, np.ceil, np.square, special.gammaln]
OTHER_BINARY = [np.add, np.subtract, np.multiply, np.maximum, np.minimum, np.fmax, np.remainder,
                np.heaviside, np.less, np.greater_equal, np.equal, np.not_equal]  # fmt: skip


@pytest.mark.parametrize(
    "function", [*UNARY, *OTHER_UNARY, *BINARY, *OTHER_BINARY], ids=lambda f: f.__name__
)
def test_special_values_are_numpys(function):
    operands = [a.ravel() for a in np.meshgrid(*[SPECIAL] * function.nin)]
    with np.errstate(all="ignore"):
        expected = function(*operands).astype(float)
    found = on_tape(function, *operands)
    assert_allclose(found, expected, rtol=1e-13, atol=1e-307)
    if function not in (np.maximum, np.minimum, np.fmax, np.heaviside):  # either zero may win
        zero = expected == 0
        assert_array_equal(np.signbit(found[zero]), np.signbit(expected[zero]))


def exact_voigt(x, sigma, gamma):
    z = mp.mpc(x, gamma) / (sigma * mp.sqrt(2))
    return (mp.exp(-z * z) * mp.erfc(-1j * z)).real / (sigma * mp.sqrt(2 * mp.pi))


def test_voigt_values():
    rng = np.random.default_rng(0)
    sigma = decades(-8, 8)(rng)
    operands = sigma * decades(-2, 3, True)(rng), sigma, sigma * decades(-6, 3)(rng)
    with mp.workdps(60):
        expected = np.array(
            [exact_voigt(*point) for point in np.transpose(operands).tolist()], float
        )
    assert_allclose(on_tape(special.voigt_profile, *operands), expected, rtol=2e-13)
    edges = [a.ravel() for a in np.meshgrid(*[[0, 1e-200, 1, -1, 1e200, np.inf, np.nan]] * 3)]
    assert_allclose(
        on_tape(special.voigt_profile, *edges), special.voigt_profile(*edges), rtol=1e-13
    )


def test_voigt_derivatives():
    x = np.array([0, 0.4, -2, 5, 13.9, 14.5, -300])
    tape = trace(lambda _, p: special.voigt_profile(x - p[0], *p[1:]), 3, x.shape)
    for sigma, gamma in [(1, 1), (1, 1e-6), (1e-4, 1), (0.08, 1)]:
        with mp.workdps(60):
            expected = [
                [
                    mp.diff(exact_voigt, (point, sigma, gamma), order)
                    for order in np.eye(3, dtype=int).tolist()
                ]
                for point in x.tolist()
            ]
        expected = np.array(expected, float) * [-1, 1, 1]
        found = TapeCurve(tape, x.size).load().jacobian(np.array([0, sigma, gamma], float))
        assert (abs(found - expected) <= 1e-9 * abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_every_length(loss):
    rng = np.random.default_rng(0)
    for m in [*range(1, 71), 255, 256, 257, 513]:
        x, sigma = rng.uniform(1, 2, (2, m))
        y = 3 * x + rng.normal(0, 0.1, (9, m))
        options = {"sigma": sigma if m % 3 else None, "absolute_sigma": True, "loss": loss}
        batch = quasifit.curve_fit_batch(lambda x, a: np.exp(a) * x, x, y, [1], **options)
        for engine in ("native", "python"):
            one = quasifit.fit(lambda x, a: np.exp(a) * x, x, y[8], engine=engine, **options)
            assert_allclose(batch.params[8], one.params["a"], rtol=1e-6)
            assert_allclose(batch.covariance[8], one.covariance, rtol=1e-5)


def test_every_parameter_count_across_the_crossover():
    crossover = linalg.set_crossover(0)
    linalg.set_crossover(crossover)
    rng = np.random.default_rng(0)
    for n in range(1, crossover + 4):
        A, y = rng.standard_normal((n, 2 * n + 3)), rng.standard_normal(2 * n + 3)

        def model(A, *p):
            return sum(a * column for a, column in zip(p, A, strict=True))

        inverse = np.linalg.inv(A @ A.T)
        expected, p0 = inverse @ A @ y, np.ones(n)
        batch = quasifit.curve_fit_batch(model, tuple(A), [y] * 3, p0, absolute_sigma=True)
        fits = [(batch.params[2], batch.covariance[2])] + [
            quasifit.curve_fit(model, A, y, p0, absolute_sigma=True, engine="native", method=method)
            for method in ("auto", "sz-broyden", "negative-curvature")
        ]
        for popt, pcov in fits:
            assert_allclose(popt, expected, atol=1e-8)
            assert_allclose(pcov, inverse, atol=1e-10)


def test_fits_leave_subnormal_numbers_switched_on():
    t = np.arange(9.0)
    quasifit.curve_fit_batch(decay, t, [decay(t, 2, 3, 1)], [1, 2, 1])
    assert np.float64(1e-300) * 1e-20 > 0


def test_the_environment_chooses_the_instruction_set(instruction_set):
    def chosen(name):
        return subprocess.run(
            [sys.executable, "-c", "from quasifit._core import kernels; print(kernels.current())"],
            env=os.environ | {"QUASIFIT_SIMD": name}, capture_output=True, text=True, check=False,
        )  # fmt: skip

    assert chosen(instruction_set).stdout.strip() == instruction_set
    if instruction_set == "baseline":
        assert f"must be one of {kernels.available()}" in chosen("mmx").stderr
