"""Kernels that were built for Windows, run under Wine on tapes that are traced here.

`make test-windows` runs this, with the programs to try in QUASIFIT_WINDOWS_HOSTS.
"""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import test_kernels as kernels
from image import Batch, Curve, Image, Loss, Request, Rows, routines_of
from numpy.testing import assert_allclose
from problems import equations, idioms
from scipy.integrate import odeint
from scipy.special import eval_chebyt, eval_chebyu
from test_idioms import MODELS

from quasifit import curve_fit_batch, models
from quasifit._core.problems.losses import KINDS
from quasifit._core.problems.tape import TapeCurve
from quasifit._trace import per_fit_predictor, trace
from quasifit._trace.record.tracer import OPCODES
from quasifit._trace.tape.routine import CALL

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(
    scope="module",
    params=os.environ["QUASIFIT_WINDOWS_HOSTS"].split(),
    ids=lambda path: Path(path).stem,
)
def host(request):
    with subprocess.Popen(
        ["wine", request.param], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        yield process


@pytest.fixture
def ask(instruction_set, host):
    """It sends an image, and gives a means to read arrays from what comes back."""

    def exchange(image, **fields):
        host.stdin.write(image.sent(Request(instruction_set.encode(), **fields)))
        host.stdin.flush()
        answer = host.stdout.read(len(image.bytes))
        assert len(answer) == len(image.bytes), "The program has crashed."
        if not answer[0]:
            pytest.skip("This processor lacks the instruction set.")
        return lambda offset, count, dtype=float: np.frombuffer(answer, dtype, count, offset)

    return exchange


def evaluated(ask, tape, p, predictors=()):
    """(r, J, [f, g, J'J])"""
    image, (m,), n = Image(), tape.shape, len(p)
    inputs = [image.add(predictors[x] if isinstance(x, int) else x) for x in tape.inputs]
    sizes = {"r": m, "J": m * n, "sums": 1 + n + n * n}
    outputs = {name: image.add(np.zeros(size)) for name, size in sizes.items()}
    curve = image.add_structs(Curve(m, image.add_pointers(inputs)))
    read = ask(image, tape=image.add_tape(tape), curve=curve, x=image.add(p), **outputs)
    r, J, sums = (read(outputs[name], size) for name, size in sizes.items())
    return r, J.reshape(n, m).T, sums


@pytest.fixture
def on_windows(ask, monkeypatch):
    def on_tape(function, *operands):
        m = len(operands[0])
        tape = trace(
            lambda graph, _: function(
                *(per_fit_predictor(graph, k, m) for k in range(len(operands)))
            ),
            1,
            (m,),
        )
        return evaluated(ask, tape, np.zeros(1), operands)[0]

    monkeypatch.setattr(kernels, "on_tape", on_tape)


@pytest.mark.parametrize("function", [*kernels.UNARY, *kernels.BINARY], ids=lambda f: f.__name__)
def test_functions_beside_exact_and_special_values(on_windows, function):
    kernels.test_within_4_ulp(function)
    kernels.test_special_values_are_numpys(function)


CASES = [(model, idioms.X, idioms.POINTS[0]) for model in MODELS]
CASES += [(model, equations.T, np.array([0.9, 0.6, 1.43])) for model in equations.MODELS]


@pytest.mark.parametrize(
    ("model", "x", "p"), CASES, ids=[idioms.name_of(case[0]) for case in CASES]
)
def test_values_derivatives_and_sums_are_those_on_linux(ask, model, x, p):
    tape = trace(lambda graph, q: graph.invoke(model, x.copy(), *q), len(p), x.shape)
    if any(routine.kind == CALL for routine in routines_of(tape)) or uses_scipy(tape):
        pytest.skip("It calls SciPy, which needs a Python for Windows.")
    here = TapeCurve(tape, x.size).load()
    r, J = here.residuals(p), here.jacobian(p)
    sums = np.r_[r @ r / 2, J.T @ r, (J.T @ J).ravel()]
    for found, expected in zip(evaluated(ask, tape, p), (r, J, sums), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-8 * np.nanmax(abs(expected)))


def uses_scipy(tape):
    """For the derivative of gammaln, or for Faddeeva's function near the real axis."""
    codes = {OPCODES[name] for name in ("gammaln", "faddeeva_real")}
    return any(tape.graph.describe(i)[0] in codes for i in range(len(tape.graph)))


def test_a_call_with_integers(ask):
    x, orders = np.linspace(-0.9, 0.9, 45), np.arange(45) % 7
    tape = trace(lambda _, q: eval_chebyt(orders, q[0] * x), 1, x.shape)
    assert [routine.kind for routine in routines_of(tape)].count(CALL)
    r, J, _ = evaluated(ask, tape, np.ones(1))
    assert_allclose(r, eval_chebyt(orders, x), atol=1e-13)
    assert_allclose(J[:, 0], x * orders * eval_chebyu(orders - 1, x), atol=1e-7)


@pytest.mark.parametrize(("m", "n"), [(1, 1), (7, 3), (45, 9), (200, 17)])
def test_dense_algebra_is_numpys(ask, m, n):
    rng, image, ends = np.random.default_rng(0), Image(), np.cumsum([m * n, n, m * n, n * n])
    J, b = rng.normal(size=(m, n)), rng.normal(size=m)
    arrays = {"J": J.T.ravel(), "r": b, "x": np.zeros(n), "sums": np.zeros(ends[-1])}
    places = {name: image.add(values) for name, values in arrays.items()}
    read = ask(image, m=m, n=n, **places)
    x = np.linalg.lstsq(J, b)[0]
    assert_allclose(read(places["x"], n), x, atol=1e-12)
    assert_allclose(read(places["r"], m), b - J @ x, atol=1e-12)
    R, s, U, Vt = np.split(read(places["sums"], ends[-1]), ends[:-1])
    assert_allclose(abs(np.triu(R.reshape(n, m).T)[:n]), abs(np.linalg.qr(J, "r")), atol=1e-12)
    assert_allclose(s, np.linalg.svd(J, compute_uv=False))
    assert_allclose(U.reshape(n, m).T * s @ Vt.reshape(n, n).T, J, atol=1e-12)


def convolved(x, height, centre, width, floor):
    return np.convolve(models.gaussian(x, height, centre, width, floor), [0.2, 0.5, 0.3], "same")


def integrated(x, height, centre, width, floor):
    return odeint(
        lambda y, t: 50 * (models.gaussian(t, height, centre, width, floor) - y), floor, x
    )[:, 0]


@pytest.mark.parametrize(
    "model", [models.gaussian, convolved, integrated], ids=lambda f: f.__name__
)
@pytest.mark.parametrize("loss", ["linear", "huber", "poisson"])
def test_the_lanes_fit_as_on_linux(ask, model, loss):
    x, start, count = np.linspace(0, 10, 50), np.array([900, 4.8, 1.2, 150.0]), 37
    y = np.random.default_rng(0).poisson(model(x, 1000, 5, 1, 100), (count, 50)) * 1.0
    options = {"estimator": "poisson"} if loss == "poisson" else {"loss": loss, "f_scale": 30}
    expected = curve_fit_batch(model, x, y, start, bounds=(0, np.inf), **options)

    image, tape = Image(), trace(lambda graph, q: graph.invoke(model, x.copy(), *q), 4, x.shape)
    limits = [Rows(image.add(row)) for row in (start, np.zeros(4), np.full(4, np.inf))]
    inputs = image.add_structs(*(Rows(image.add(values)) for values in tape.inputs))
    outputs = [image.add(np.zeros(count * size)) for size in (4, 4, 16, 1, 1, 1, 1)]
    batch = Batch(
        count, 50, inputs, Rows(image.add(y), 50), Rows(), *limits, Loss(KINDS[loss], 30),
        1e-8, 1e-8, 0.2, 1000, loss == "poisson", False, False, True, *outputs,
    )  # fmt: skip
    read = ask(image, tape=image.add_tape(tape), batch=image.add_structs(batch))
    assert (read(outputs[6], count, np.int8) > 0).all()
    assert_allclose(read(outputs[0], 4 * count), expected.params.ravel(), rtol=1e-5)
    assert_allclose(read(outputs[1], 4 * count), expected.stderr.ravel(), rtol=1e-3)
