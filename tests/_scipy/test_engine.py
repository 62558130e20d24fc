"""When `least_squares` traces its function, and that nobody can tell except by the speed."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from problems import singular
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import OptimizeWarning

from quasifit import least_squares

N = 150
Y = np.random.default_rng(0).uniform(1, 2, N)
X0 = np.zeros(N)
PATTERN = sparse.vstack([sparse.eye(N), sparse.diags([1.0, 1.0], [0, 1], (N - 1, N))])


def smooth(x, y=Y):
    return np.append(np.exp(x) - y, np.diff(x))


SOLUTION = scipy.optimize.least_squares(smooth, X0, "3-point", ftol=1e-14, xtol=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jac_sparsity": PATTERN},
        {"bounds": (0.35, 0.45)},
        {"bounds": (0.35, 0.45), "method": "dogbox"},
        {"loss": "soft_l1", "f_scale": 0.1, "jac_sparsity": sparse.csr_array(PATTERN)},
        {"loss": lambda z: np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])},
        {"method": "lm"},
        {"tr_solver": "exact", "x_scale": 2.0},
        {"args": (Y[::-1],)},
        {"kwargs": {"y": Y[::-1]}},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_large_problem_is_traced_and_gets_scipys_result(options):
    ours = least_squares(smooth, X0 + 0.4, **options)
    theirs = scipy.optimize.least_squares(smooth, X0 + 0.4, ftol=1e-12, **options)
    assert ours.engine == "native" and ours.success
    assert ours.cost <= theirs.cost * (1 + 1e-7)
    assert_allclose(ours.x, theirs.x, atol=2e-3)
    assert type(ours.jac) is type(least_squares(smooth, X0 + 0.4, engine="python", **options).jac)
    assert_array_equal(
        ours.fun, smooth(ours.x, *options.get("args", ()), **options.get("kwargs", {}))
    )


@pytest.mark.parametrize("method", ["r-sfbfgs", "nmgn"])
def test_a_published_method_gets_the_trace_too(method):
    result = least_squares(smooth, X0, method=method)
    assert result.engine == "native"
    assert_allclose(result.x, SOLUTION.x, atol=1e-4)


@pytest.mark.parametrize("make", singular.FREE_FRAMES)
def test_a_free_frame_needs_no_pattern(make):
    fun, x0, pattern = make(np.random.default_rng(1))
    called = least_squares(fun, x0, jac_sparsity=pattern, engine="python")
    assert least_squares(fun, x0, engine="native").cost == pytest.approx(called.cost, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"jac": "3-point"},
        {"jac": "cs"},
        {"jac": lambda x: np.vstack([np.diag(np.exp(x)), np.diff(np.eye(N), axis=0)])},
        {"diff_step": 1e-7},
        {"workers": map},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_way_to_differentiate_is_followed(options):
    assert least_squares(smooth, X0, **options).engine == "python"
    with pytest.raises(ValueError, match=f"engine='native'.*takes no `{next(iter(options))}`"):
        least_squares(smooth, X0, engine="native", **options)


def test_engines_are_checked():
    with pytest.raises(ValueError, match="`engine` must be one of"):
        least_squares(smooth, X0, engine="fast")
    with pytest.raises(ValueError, match="jac='trace' cannot be combined with engine='python'"):
        least_squares(smooth, X0, "trace", engine="python")
    with pytest.raises(ValueError, match=r"cannot trace `fun`, because it uses numpy\.sort.*line"):
        least_squares(lambda x: np.sort(x) - Y, Y + 1, engine="native")


def test_a_small_problem_is_called_unless_it_solves_an_equation():
    def decay(k):
        return solve_ivp(lambda t, y: -k[0] * y, (0, 2), [1.0], t_eval=[1, 2]).y[0] - [0.5, 0.25]

    assert least_squares(lambda x: smooth(x, Y[:5]), X0[:5]).engine == "python"
    result = least_squares(decay, [1.0])
    assert result.engine == "native"
    assert result.x == pytest.approx(np.log(2), rel=1e-4)


def _appends(x, log):
    log.append(x.copy())
    return smooth(x)


def _note(log, x):
    log += [x[0]]


def _counts_in_a_dict(x, log):
    log["calls"] += 1
    return smooth(x)


def _counts_in_an_array(x, log):
    log[0] += 1
    return smooth(x)


def _counts_in_an_object(x, log):
    log.calls += 1
    return smooth(x)


@pytest.mark.parametrize(
    ("fun", "make_log"),
    [
        (_appends, list),
        (lambda x, log: _note(log, x) or smooth(x), list),
        (_counts_in_a_dict, lambda: {"calls": 0}),
        (_counts_in_an_array, lambda: np.zeros(1)),
        (_counts_in_an_array, lambda: [0]),
        (_counts_in_an_object, lambda: SimpleNamespace(calls=0)),
    ],
)
def test_a_function_that_records_its_calls_sees_those_of_a_fit_by_calls(fun, make_log):
    logs = {engine: make_log() for engine in ("auto", "python")}
    for engine, log in logs.items():
        result = least_squares(fun, X0, args=(log,), jac_sparsity=PATTERN, engine=engine)
        assert result.engine == "python"
    assert repr(logs["auto"]) == repr(logs["python"])


def test_a_function_that_prints_is_called(capsys):
    def chatty(x):
        print(f"{x[0]:.3f}")
        return smooth(x)

    result = least_squares(chatty, X0, jac_sparsity=PATTERN)
    assert result.engine == "python"
    assert len([float(word) for word in capsys.readouterr().out.split()]) > 2 * result.nfev


def test_a_callback_sees_each_step():
    costs = []
    result = least_squares(
        smooth, X0, callback=lambda intermediate_result: costs.append(intermediate_result.cost)
    )
    assert result.engine == "native"
    assert len(costs) == result.nit and costs == sorted(costs, reverse=True)


def test_data_that_change_under_a_trace_are_noticed():
    y = Y.copy()

    def change(x):
        y[:] = Y[::-1]

    result = least_squares(smooth, X0, args=(y,), callback=change)
    assert_allclose(result.x, SOLUTION.x[::-1], atol=1e-4)
    assert_array_equal(result.fun, smooth(result.x, y))
    with pytest.raises(ValueError, match="that the callback changes"):
        y[:] = Y
        least_squares(smooth, X0, args=(y,), callback=change, engine="native")


def test_a_huge_jacobian_stays_sparse():
    result = least_squares(lambda x: smooth(x, 2), np.zeros(100_000))
    assert_allclose(result.x, np.log(2))
    assert type(result.jac) is sparse.csr_array


@pytest.mark.parametrize("engine", ["auto", "python"])
def test_an_empty_column_of_the_pattern_holds_its_parameter_as_in_scipy(engine):
    pattern = PATTERN.toarray()
    pattern[:, 0] = 0
    with pytest.warns(OptimizeWarning, match=r"depends on x\[0\]"):
        assert least_squares(smooth, X0, jac_sparsity=pattern, engine=engine).x[0] == 0


def test_an_entry_that_the_pattern_misses_is_used():
    pattern = PATTERN.toarray()
    pattern[7, 7] = 0
    with pytest.warns(OptimizeWarning, match=r"residual 7 depends on x\[7\].*by tracing"):
        assert_allclose(least_squares(smooth, X0, jac_sparsity=pattern).x, SOLUTION.x, atol=1e-4)


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("guard", ["nan_to_num", "where", "epsilon"])
def test_a_formula_with_no_slope_at_its_start(guard, count):
    """Rodrigues's, at a rotation by 0."""
    rng = np.random.default_rng(0)
    points, owner = rng.normal(size=(8 * count, 3)), np.arange(8 * count) % count

    def turned(x):
        vectors = x.reshape(-1, 3)[owner]
        angle = np.linalg.norm(vectors, axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            axis = {
                "nan_to_num": np.nan_to_num(vectors / angle),
                "where": vectors / np.where(angle == 0, 1, angle),
                "epsilon": vectors / (angle + 1e-14),
            }[guard]
        along = axis * np.sum(axis * points, axis=1, keepdims=True)
        return along + np.cos(angle) * (points - along) + np.sin(angle) * np.cross(axis, points)

    truth = rng.normal(0, 0.3, 3 * count)
    seen = turned(truth)
    result = least_squares(lambda x: (turned(x) - seen).ravel(), 0 * truth, engine="native")
    assert_allclose(result.x, truth, atol=1e-9)
    assert result.nfev < 12


def test_wrong_slopes_give_way_to_differences():
    result = least_squares(lambda x: smooth(np.round(x, 12)), X0, engine="native")
    assert_allclose(result.x, SOLUTION.x, atol=1e-3)


def test_a_root_at_zero_passes_the_checks():
    result = least_squares(lambda x: smooth(x, 1.0) / 3, Y, engine="native")
    assert_allclose(result.x, 0, atol=1e-12)


def test_a_wall_among_many_unknowns():
    def fun(x):
        return np.append(x[1:] - 1, [x[0] + 1, 0 * np.sqrt(x[0])])

    with np.errstate(invalid="ignore"), pytest.warns(OptimizeWarning, match="not finite"):
        result = least_squares(fun, np.full(300, 2.0), engine="native")
    assert result.cost == pytest.approx(0.5, abs=1e-3)


def test_a_result_keeps_its_engine_unlisted_and_through_a_pickle():
    result = pickle.loads(pickle.dumps(least_squares(smooth, X0)))
    assert (result.engine, result.method) == ("native", "auto")
    assert "engine" not in list(result)


@pytest.mark.parametrize("power", [0.5, 0.7])
@pytest.mark.parametrize("n", [2, N])
def test_an_infinite_slope_at_a_bound(power, n):
    result = least_squares(lambda x: x**power - Y[:n], X0[:n], bounds=(0, np.inf), engine="native")
    assert_allclose(result.x, Y[:n] ** (1 / power), rtol=1e-6)


@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize(
    ("rows", "seed"), [(8, 43), *((rows, seed) for rows in (30, 200) for seed in range(3))]
)
def test_equal_factors_part(seed, rows, engine):
    """From a start of ones, the best matrix of rank 1 is a saddle with a wide null space."""
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, 20))

    def fun(x):
        return (x[:-40].reshape(rows, 2) @ x[-40:].reshape(2, 20) - M).ravel()

    pattern = np.hstack([np.kron(np.eye(rows), np.ones((20, 2))), np.tile(np.eye(20), (rows, 2))])
    options = {"jac_sparsity": pattern} if rows > 30 else {}
    assert least_squares(fun, np.ones(2 * rows + 40), engine=engine, **options).cost < 1e-12


@pytest.mark.parametrize("engine", ["native", "python"])
def test_many_unknowns_that_start_with_no_slope(engine):
    y = np.random.default_rng(1).uniform(0, 1, 200) ** 3 + 0.01
    assert least_squares(lambda x: x * x - y, 0 * y, engine=engine).cost < 1e-20
