"""Traces of functions of many unknowns, against the functions and their dense differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import singular
from problems.structured import SPELLINGS, X0, A
from scipy import sparse

from quasifit._core.problems.staged import StagedFunction
from quasifit._trace import Subject, Untraceable
from quasifit._trace.residuals import trace_residuals


def staged(fun, x):
    function = trace_residuals(Subject(fun, x), np.size(fun(x.copy())), x.size)
    assert type(function) is StagedFunction
    return function


def differences(fun, x, h=1e-6):
    return np.column_stack(
        [(fun(x + step) - fun(x - step)) / (2 * h) for step in h * np.eye(x.size)]
    )


def assert_is_its_trace(function, fun, x):
    r, J = fun(x.copy()), differences(fun, x)
    assert_allclose(function.test_values(x), r, rtol=1e-12, atol=1e-12 * (1 + abs(r).max()))
    assert_allclose(function.jacobian(x).toarray(), J, atol=1e-6 * (1 + abs(J).max()))
    return J


@pytest.mark.parametrize("fun", SPELLINGS.values(), ids=SPELLINGS)
def test_each_spelling_has_its_values_slopes_and_pattern(fun):
    function = staged(fun, X0)
    J = assert_is_its_trace(function, fun, X0[::-1].copy())
    # A choice has the entries of both its sides.
    assert function.jacobian(X0).nnz <= 2.5 * np.count_nonzero(J)


@pytest.mark.parametrize("size", [3, 17, 255, 256, 257, 700])
def test_any_number_of_items_on_each_instruction_set(size, instruction_set):
    rng = np.random.default_rng(size)
    first, second = rng.integers(0, 20, (2, size))

    def fun(x):
        return x[0] * np.sin(x[first] * x[second]) + np.interp(x[first], [-1, 0, 2], [1, 3, 2])

    x = rng.normal(size=20)
    assert_is_its_trace(staged(fun, x), fun, x)


# Each takes a generator and two matrices, and gives a function that makes a third from their like.
def _gather(rng, a, b):
    rows = rng.integers(0, len(a), rng.integers(1, 40))
    return lambda a, b: a[rows]


def _combine(rng, a, b):
    rows, column = rng.integers(0, len(b), len(a)), rng.integers(b.shape[1])
    operation = rng.choice([np.multiply, np.subtract, lambda u, v: u / (2 + v * v)])
    return lambda a, b: operation(a, b[rows, column, None])


def _with_constants(rng, a, b):
    constants = rng.normal(size=[a.shape, a.shape[1:], ()][rng.integers(3)])
    return lambda a, b: np.sin(a * constants + b[0, 0])


def _stencil(rng, a, b):
    return lambda a, b: np.diff(np.pad(a, ((1, 1), (0, 0)), "wrap"), 2, axis=0) - a


def _join(rng, a, b):
    rows, fixed = rng.integers(0, len(b), len(a)), rng.normal(size=(1, a.shape[1]))
    return rng.choice([
        lambda a, b: np.hstack([a[:, :3], b[rows, :2]]),
        lambda a, b: np.vstack([fixed, a]),
        lambda a, b: np.concatenate([a.ravel()[:50], b.T.ravel()[:50]])[:, None],
    ])  # fmt: skip


def _reshape(rng, a, b):
    width = rng.choice([k for k in range(1, 20) if a.size % k == 0])
    return rng.choice([lambda a, b: a.reshape(-1, width), lambda a, b: a.T, lambda a, b: a[::-1]])


def _store(rng, a, b):
    rows = rng.permutation(len(a))[: rng.integers(1, 12)]
    others, is_blank = rng.integers(0, len(b), len(rows)), rng.random() < 0.5

    def store(a, b):
        out = np.zeros(a.shape) if is_blank else a.copy()
        out[rows, -1] = b[others, 0]
        return out

    return store


def _product(rng, a, b):
    M = rng.normal(size=(rng.integers(1, 30), len(a))) * (rng.random(len(a)) < 0.3)
    small, stack = rng.normal(size=(a.shape[1], 2)), rng.normal(size=(len(a), 2, a.shape[1]))
    S = sparse.csr_array(M)
    return rng.choice([
        lambda a, b: S @ a,
        lambda a, b: M @ a,
        lambda a, b: a @ small,
        lambda a, b: np.einsum("kij,kj->ki", stack, a),
    ])  # fmt: skip


def _total(rng, a, b):
    axis = rng.integers(2)
    return rng.choice([
        lambda a, b: np.mean(a, axis, keepdims=True),
        lambda a, b: np.tanh(np.cumsum(a, axis)),
        lambda a, b: np.sqrt(1 + np.sum(a * a, axis))[:, None],
    ])  # fmt: skip


def _choice(rng, a, b):
    mask = rng.random(a.shape) < 0.5
    return lambda a, b: np.where(mask, np.cos(a), b[-1, -1])


def _loop(rng, a, b):
    return lambda a, b: np.array([row * b[0, 0] - row[0] for row in a[:6]])


STEPS = [_gather, _combine, _with_constants, _stencil, _join, _reshape, _store, _product, _total]
STEPS += [_choice, _loop]


@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=8), st.integers(0, 1000))
def test_generated_residuals_agree_with_dense_differences(kinds, seed):
    rng = np.random.default_rng(seed)
    x, steps = rng.normal(size=60), []
    arrays = [x[:36].reshape(-1, 2), x[36:].reshape(-1, 3)]
    for kind in kinds:
        other = int(rng.integers(len(arrays)))
        steps.append((kind(rng, arrays[-1], arrays[other]), other))
        arrays.append(steps[-1][0](arrays[-1], arrays[other]))

    def fun(x):
        arrays = [x[:36].reshape(-1, 2), x[36:].reshape(-1, 3)]
        for step, other in steps:
            arrays.append(step(arrays[-1], arrays[other]))
        return np.append(arrays[-1], arrays[len(arrays) // 2])

    assert_is_its_trace(staged(fun, x), fun, rng.normal(size=60))


def test_work_and_entries_grow_in_proportion_to_the_residuals():
    sizes = []
    for points in (200, 2000):
        fun, x0, pattern = singular.bundle(np.random.default_rng(0), 10, points)
        function = staged(fun, x0)
        assert function.jacobian(x0).nnz <= pattern.nnz
        sizes.append([function.chain.work, function.chain.partials.size])
    assert_allclose(np.divide(*sizes[::-1]), 10, rtol=0.1)


def test_the_side_of_a_choice_that_is_not_taken_may_be_nan():
    def fun(x):
        return np.where(x > 0, np.sqrt(x[::-1])[::-1], x)

    with np.errstate(invalid="ignore"):
        assert_is_its_trace(staged(fun, X0), fun, X0)


def test_there_are_no_values_where_the_function_raises():
    def fun(x):
        if x[0] < -5 or np.any(x > 5):
            raise ValueError
        return A @ x

    function = staged(fun, X0)
    assert np.isfinite(function.test_values(X0)).all()
    assert np.isnan([function.test_values(X0 + shift) for shift in (-9, 9)]).all()


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (lambda x: x - x.mean(), "so many unknowns in each residual"),
        (lambda x: np.fft.fft(x).real, "a Fourier transform, among so many unknowns"),
        (lambda x: x / x.max(), "the greatest or least of many values"),
        (lambda x: np.convolve(x, np.hanning(9000), "same"), "so wide a convolution"),
        (lambda x: sum(np.roll(x, k) for k in range(5000)), "so much indexing"),
    ],
)
def test_a_limit_is_named(fun, cause):
    with pytest.raises(Untraceable, match=cause):
        staged(fun, np.ones(20_000))


def test_what_has_no_sparse_form_gets_a_dense_tape_if_the_unknowns_are_few():
    def fun(x):
        return np.fft.fft(x).real * x

    function = trace_residuals(Subject(fun, X0[:32]), 32)
    assert_allclose(function.jacobian(X0[:32]), differences(fun, X0[:32]), atol=1e-7)
