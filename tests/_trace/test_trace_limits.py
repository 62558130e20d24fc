"""What a trace costs, where it stops, and what it leaves alone."""

import math
import warnings

import numpy as np
import pytest
from checks import decay, one_decay
from numpy.testing import assert_allclose, assert_array_equal
from problems.idioms import POINTS, X, branches, loops
from scipy import special

from quasifit import curve_fit, curve_fit_batch, fit
from quasifit._core.problems.tape import TapeCurve
from quasifit._trace import Untraceable, trace


def tape_of(model, x=X, n=3):
    return trace(lambda graph, p: graph.invoke(model, x.copy(), *p), n, x.shape)


@pytest.mark.parametrize(
    "model",
    [loops.branching_appends, loops.separate_ifs, loops.MORE[0], *loops.MORE[4:8]],
)
def test_a_loop_over_the_points_is_traced_once(model):
    x = np.linspace(0.2, 6, 200_000)
    tape = tape_of(model, x)
    assert len(tape) < 100
    found = TapeCurve(tape, x.size).load().residuals(POINTS[0])
    assert_allclose(found[::999], model(x[::999], *POINTS[0]), atol=1e-14)


def test_a_loop_without_source_is_rolled_up_again():
    model = eval("lambda x, a, b, c: [a * math.exp(-b * v) + c for v in x]", {"math": math})
    assert len(tape_of(model)) < 10


def test_source_that_has_changed_is_not_used(tmp_path):
    path, names = tmp_path / "shapes.py", {}
    source = "def f(x, a, b, c):\n    return [a if v < c else b for v in x]\n"
    path.write_text(source.replace("else b", "else 2 * b"))
    exec(compile(source, str(path), "exec"), names)
    x = X[:20]
    found = TapeCurve(tape_of(names["f"], x[:5]), 5).load().residuals(np.array([1, 2, 0.4]))
    assert_array_equal(found, [1, 1, 2, 2, 2])
    with pytest.raises(Untraceable, match="64 paths"):
        tape_of(names["f"], x)


def test_guards_do_not_multiply_the_work():
    assert len(tape_of(branches.guards_in_a_row)) < 130


def test_a_constant_matrix_times_the_parameters_is_few_operations():
    design = np.random.default_rng(0).normal(size=(1000, 11))
    for model in (lambda x, *p: design @ p, lambda x, *p: np.dot(design, np.array(p))):
        assert len(tape_of(model, design[:, 0], 11).graph) < 100


def test_a_slice_of_a_convolution_is_all_that_is_computed():
    whole, half = (
        tape_of(lambda x, a, b, c, k=k: np.convolve(np.exp(-b * x), X)[::k][:40]) for k in (2, 1)
    )
    assert half.work(40) < 0.8 * whole.work(40)


def test_one_small_fit_does_not_wait_for_a_slow_trace():
    model = loops.recurrence_with_a_branch
    y = model(X, *POINTS[0]) + 1e-3 * np.cos(9 * X)
    first, second = (fit(model, X, y, POINTS[0] * 1.01) for _ in range(2))
    assert first.engine == second.engine == "python"
    assert first.params == second.params
    assert fit(model, X, y, POINTS[0] * 1.01, engine="native").params == pytest.approx(first.params)
    assert curve_fit_batch(model, X, [y], POINTS[0] * 1.01).engine == "native"


def test_a_long_fit_does_gain_by_it():
    x = np.linspace(0.2, 6, 3000)
    y = loops.branching_appends(x, *POINTS[0])
    assert fit(loops.branching_appends, x, y, POINTS[0] * 1.01).engine == "native"


def test_a_print_on_the_path_that_is_taken_is_not_lost(capsys):
    def model(t, a, b, c):
        if a > 1:
            print("called")
        return decay(t, a, b, c)

    t, y, p0 = one_decay()
    with pytest.warns(UserWarning, match=r"calls print.*`print\(.called.\)`"):
        batch = curve_fit_batch(model, t, [y], p0)
    assert capsys.readouterr().out.count("called") > batch.nfev[0]


def test_a_print_on_another_path_is_not_made(capsys):
    y = branches.speaking_rarely(X, *POINTS[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert curve_fit_batch(branches.speaking_rarely, X, [y], [1, 1, 1]).engine == "native"
    assert capsys.readouterr().out == ""


TABLE = np.arange(40.0)


def test_the_models_globals_are_left_alone():
    def model(x, a, b, c):
        scratch = TABLE
        scratch += a
        return math.exp(a) * x + max(b, c) * scratch

    before = dict(globals())
    tape_of(model)
    assert all(globals()[name] is value for name, value in before.items())
    assert_array_equal(TABLE, np.arange(40.0))


def test_a_fit_within_a_model_that_is_being_traced():
    t, y, p0 = one_decay()

    def model(x, a, b):
        lifetime = curve_fit(lambda t, *p: decay(t, max(p[0], 0), *p[1:]), t, y, p0)[0][1]
        return max(a, 0) * np.exp(-x / lifetime) + b

    assert_allclose(curve_fit(model, X, model(X, 2, 1), [1, 0], engine="native")[0], [2, 1])


EXTREMES = np.array([0, 1e-300, 0.3, 2, 7, 300, 1e5, -0.5, -3, -300, np.inf, np.nan])


@pytest.mark.parametrize(
    "function",
    [
        special.hyp1f1,
        special.owens_t,
        special.jv,
        special.kv,
        special.stdtr,
        special.erfinv,
        special.kn,
    ],
    ids=lambda f: f.__name__,
)
def test_scipys_loops_give_its_values_and_raise_nothing(function):
    operands = [a.ravel() for a in np.meshgrid(*[EXTREMES[[0, 2, 3, 5, 7, 9, 11]]] * function.nin)]
    tape = trace(lambda _, p: function(*(p[0] * a for a in operands)), 1, operands[0].shape)
    curve = TapeCurve(tape, operands[0].size).load()
    with warnings.catch_warnings(action="ignore"):
        expected = function(*operands)
    assert_array_equal(curve.residuals(np.ones(1)), expected)
    assert curve.jacobian(np.ones(1)).shape == (operands[0].size, 1)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("function", [special.gammainc, special.gammaincc, special.betainc])
def test_incomplete_functions(function):
    rng = np.random.default_rng(0)
    shapes = 10 ** rng.uniform(-2, 2, (function.nin - 1, 2000))
    x = rng.random(2000) * (1 if function is special.betainc else 3 * shapes[0] + 9)
    x[:3] = 0, 1, -1
    tape = trace(lambda _, p: function(*(p[0] * shapes), x), 1, x.shape)
    curve = TapeCurve(tape, x.size).load()
    assert_allclose(curve.residuals(np.ones(1)), function(*shapes, x), rtol=1e-10, atol=1e-300)
    slope = (function(*shapes * (1 + 1e-6), x) - function(*shapes * (1 - 1e-6), x)) / 2e-6
    assert_allclose(curve.jacobian(np.ones(1))[3:, 0], slope[3:], rtol=1e-6, atol=1e-8)
