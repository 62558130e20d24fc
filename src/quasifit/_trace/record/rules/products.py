"""Products of matrices and vectors, and functions that are such a product."""

import math
import operator
import sys
from functools import partial, reduce
from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse

from ...tape.graph import Graph
from ...tape.routine import MATRIX, SPARSE, Routine
from ..dispatch import FINDERS, Rule, Traced, name_of, rule
from ..indexing import plain, rearranged
from ..tracer import Tracer, lift
from .basics import (
    as_array,
    bilinear,
    by_parts,
    from_last,
    numbers_of,
    refuse_in_a_hurry,
    required,
    run,
    to_last,
)
from .selecting import is_selection

_FEW_COLUMNS = 16
# Of a function whose matrix is found by calling it on the identity; and of that for one fit.
_MOST_PROBED, _MOST_PROBED_IN_A_HURRY = 2048, 200
# A sparse matrix with up to so many places is quicker as a dense one, unless J is to be sparse.
_FEW_PLACES = 1 << 16
# A product sums up to so many terms as arrays of their own, which keeps it point by point.
_FEW_TERMS = 8


def _sum_of_terms(a: Traced, b: Traced) -> Traced:
    """Of a b along the last axis."""
    if a.shape[-1] != b.shape[-1] or not 0 < a.shape[-1] <= _FEW_TERMS:
        return np.sum(a * b, -1)
    return reduce(operator.add, (a[..., k] * b[..., k] for k in range(a.shape[-1])))


def _real_product(t: Traced, matrix: Traced) -> Traced:
    """t @ matrix.T"""
    graph, M = t.graph, numbers_of(matrix)
    assert M is not None
    results, count = M.shape
    if count <= min(results, max(_FEW_COLUMNS, graph.n)) and t.ndim == 1:
        # A design matrix: each column is an input, and the derivative by its coefficient.
        columns = np.ascontiguousarray(M.T, float)
        return reduce(operator.add, (lift(graph, t[k]) * columns[k] for k in range(count)))
    if graph.is_sparse and count <= _FEW_TERMS and M.all():
        return _sum_of_terms(t[..., None, :], matrix)
    is_used = M != 0
    first = is_used.argmax(axis=1)
    band = np.where(is_used.any(axis=1), count - is_used[:, ::-1].argmax(axis=1) - first, 0)
    offsets = np.arange(count) - first[:, None]
    weights = M if band.min() == count else M[(offsets >= 0) & (offsets < band[:, None])]
    shape, rows = (*t.shape[:-1], results), math.prod(t.shape[:-1])
    bands = np.column_stack([first, band])
    return run(Routine(MATRIX, (t.shape,), shape, 1, bands, weights, rows, work=band.mean()), t)


def by_matrix(M: np.ndarray, t: Traced) -> Traced:
    """M applied to the last axis."""
    return bilinear(_real_product, t, as_array(t.graph, M))


def by_sparse_matrix(M: sparse.sparray, t: Traced) -> Traced:
    """M applied to the last axis."""
    if M.dtype.kind == "c":
        return by_sparse_matrix(M.real, t) + 1j * by_sparse_matrix(M.imag, t)
    if M.shape[1] != t.shape[-1]:
        raise ValueError(f"shapes {M.shape} and {t.shape} do not match")
    if not t.graph.is_sparse and math.prod(M.shape) <= _FEW_PLACES:
        return by_matrix(M.toarray(), t)
    M = sparse.csr_array(M, dtype=float, copy=True)
    M.check_format()
    M.eliminate_zeros()
    shape, rows = (*t.shape[:-1], M.shape[0]), math.prod(t.shape[:-1])
    integers, work = np.concatenate([M.indptr, M.indices]), 4 * M.nnz / max(M.shape[0], 1)
    routine = Routine(SPARSE, (t.shape,), shape, 1, integers, M.data, rows, work=work)
    return by_parts(lambda part: run(routine, part), t)


@rule(np.dot, np.ndarray.dot)
def _dot(graph: Graph, left: Any, right: Any) -> Traced:
    if sparse.issparse(left):
        return by_sparse_matrix(plain(left), as_array(graph, right).T).T
    if sparse.issparse(right):
        return by_sparse_matrix(plain(right).T, as_array(graph, left))
    a, b = as_array(graph, left), as_array(graph, right)
    if 0 in (a.ndim, b.ndim):
        return a * b
    if is_selection(a) or a.ndim == b.ndim == 1:
        return np.sum(a * b)
    if b.ndim > 2:
        return _tensordot(graph, a, b, (-1, -2))
    if (M := numbers_of(a)) is not None and b.ndim == 1:
        return by_matrix(M.reshape(-1, M.shape[-1]), b).reshape(M.shape[:-1])
    if M is not None and a.ndim == 2:
        return by_matrix(M, b.T).T
    if (M := numbers_of(b)) is not None and b.ndim == 2:
        return by_matrix(M.T, a)
    return np.sum(a * b, -1) if b.ndim == 1 else np.sum(a[..., None] * b, -2)


@rule(np.matmul, operator.matmul)
def _matmul(graph: Graph, left: Any, right: Any) -> Traced:
    if sparse.issparse(left) or sparse.issparse(right):
        return _dot(graph, left, right)
    a, b = as_array(graph, left), as_array(graph, right)
    if b.ndim <= 2:
        return _dot(graph, a, b)
    b = np.swapaxes(b, -1, -2)
    return (
        _sum_of_terms(a, b) if a.ndim == 1 else _sum_of_terms(a[..., None, :], b[..., None, :, :])
    )


@rule(operator.mul)
def _times(graph: Graph, left: Any, right: Any) -> Traced:
    """For the older class of sparse matrices it is the matrix product."""
    if all(isinstance(own, Tracer | Number | np.ndarray) for own in (left, right)):
        return left * right
    if not any(
        isinstance(m, sparse.spmatrix) and np.ndim(left) and np.ndim(right) for m in (left, right)
    ):
        graph.fail("a product of a parameter and an object of a library")
    return _dot(graph, left, right)


@rule(np.tensordot)
def _tensordot(graph: Graph, left: Any, right: Any, axes: Any = 2) -> Traced:
    a, b = as_array(graph, left), as_array(graph, right)
    ours, theirs = map(np.atleast_1d, axes) if np.iterable(axes) else (range(-axes, 0), range(axes))
    a = np.moveaxis(a, list(ours), range(a.ndim - len(ours), a.ndim))
    b = np.moveaxis(b, list(theirs), range(len(theirs)))
    count = math.prod(b.shape[: len(theirs)])
    product = _dot(graph, a.reshape(-1, count), b.reshape(count, -1))
    return product.reshape(a.shape[: a.ndim - len(ours)] + b.shape[len(theirs) :])


def _find(method: Any) -> Rule | None:
    is_product = sparse.issparse(getattr(method, "__self__", None)) and method.__name__ == "dot"
    return (lambda graph, other: _dot(graph, method.__self__, other)) if is_product else None


FINDERS.append(_find)
rule(np.inner)(lambda graph, a, b: _dot(graph, a, as_array(graph, b).T))
rule(np.vdot)(lambda graph, a, b: np.sum(np.conj(np.ravel(a)) * np.ravel(b)))


@rule(np.outer)
def _outer(graph: Graph, a: Any, b: Any) -> Traced:
    return np.ravel(as_array(graph, a))[:, None] * np.ravel(as_array(graph, b))


def _spelt_out(subscripts: str, ranks: list[int]) -> tuple[list[str], str]:
    """The letters of each operand and of the output, with digits in place of an ellipsis."""
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    terms, letters = left.split(","), left.replace(",", "").replace(".", "")
    counts = [rank - len(term.replace("...", "")) for term, rank in zip(terms, ranks, strict=True)]
    digits = "0123456789"[: max(counts)]
    if not arrow:
        output = "..." + "".join(sorted(c for c in letters if letters.count(c) == 1))
    own = [t.replace("...", digits[len(digits) - k :]) for t, k in zip(terms, counts, strict=True)]
    return own, output.replace("...", digits)


@rule(np.einsum)
def _einsum(graph: Graph, subscripts: str, *operands: Any, optimize: Any = False) -> Traced:
    arrays = [as_array(graph, operand) for operand in operands]
    terms, output = _spelt_out(subscripts, [array.ndim for array in arrays])
    order = [*output, *sorted(set("".join(terms)) - set(output))]
    product = 1
    for term, array in zip(terms, arrays, strict=True):
        # NumPy's own function puts the axes in order, and takes any diagonal.
        axes = [[order.index(c) for c in term], [k for k, c in enumerate(order) if c in term]]
        own = rearranged(array, lambda places, axes=axes: np.einsum(places, *axes))
        product = product * own[tuple(slice(None) if c in term else None for c in order)]
    return (
        np.sum(product, tuple(range(len(output), len(order))))
        if len(order) > len(output)
        else product
    )


@rule(np.kron)
def _kron(graph: Graph, left: Any, right: Any) -> Traced:
    a, b = as_array(graph, left), as_array(graph, right)
    rank = max(a.ndim, b.ndim)
    ours, theirs = ((1,) * (rank - t.ndim) + t.shape for t in (a, b))
    a = np.reshape(a, [length for own in ours for length in (own, 1)])
    b = np.reshape(b, [length for own in theirs for length in (1, own)])
    return np.reshape(a * b, np.multiply(ours, theirs).tolist())


@rule(np.trace, np.ndarray.trace)
def _trace(graph: Graph, a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Traced:
    return np.sum(np.diagonal(as_array(graph, a), offset, axis1, axis2), -1)


@rule(getattr(np, "vecdot", None), getattr(np.linalg, "vecdot", None))
def _vecdot(graph: Graph, a: Any, b: Any, *, axis: int = -1) -> Traced:
    a, b = (to_last(as_array(graph, t), axis) for t in (a, b))
    return _sum_of_terms(np.conj(a), b)


@rule(getattr(np, "matvec", None))
def _matvec(graph: Graph, a: Any, b: Any) -> Traced:
    return _sum_of_terms(as_array(graph, a), as_array(graph, b)[..., None, :])


def matrix_of(graph: Graph, name: str, function: Any, count: int) -> np.ndarray:
    """Of a linear function that works along the last axis."""
    if count > _MOST_PROBED:
        graph.fail(f"{name} on more than {_MOST_PROBED:,} points")
    if count > _MOST_PROBED_IN_A_HURRY:
        refuse_in_a_hurry(graph, f"{name} on so many points")
    return np.moveaxis(function(np.eye(count)), 0, -1)


def _linear(module: str, name: str, place: int, graph: Graph, *args: Any, **kwargs: Any) -> Traced:
    """A function that is linear in the argument at this place, and has an `axis`."""
    function, t = getattr(sys.modules[module], name), as_array(graph, args[place])
    before, after, kwargs = required(
        graph, f"a setting of {name}", args[:place], args[place + 1 :], kwargs
    )
    axis = kwargs.pop("axis", 0 if name == "resample" else -1)

    def on_rows(rows: np.ndarray) -> Any:
        return function(*before, rows, *after, axis=-1, **kwargs)

    if np.any(on_rows(np.zeros((1, t.shape[axis])))):
        graph.fail(f"{name_of(function)} with an offset")
    M = matrix_of(graph, name_of(function), on_rows, t.shape[axis])
    found = by_matrix(np.atleast_2d(M), to_last(t, axis))
    return from_last(found, axis) if M.ndim == 2 else found[..., 0][()]


for _module, _place, _names in (
    ("scipy.integrate", 0, "simpson cumulative_simpson romb"),
    ("scipy.fft", 0, "dct idct dst idst"),
    ("scipy.signal", 0, "savgol_filter hilbert resample resample_poly decimate detrend"),
    ("scipy.signal", 1, "sosfilt sosfiltfilt"),
    ("scipy.signal", 2, "filtfilt"),
):
    for _name in _names.split():
        rule(f"{_module}.{_name}")(partial(_linear, _module, _name, _place))


@rule(np.cross, getattr(np.linalg, "cross", None))
def _cross(graph: Graph, left: Any, right: Any, *, axis: int = -1) -> Traced:
    a, b = to_last(as_array(graph, left), axis), to_last(as_array(graph, right), axis)
    if (a.shape[-1], b.shape[-1]) == (2, 2):
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if (a.shape[-1], b.shape[-1]) != (3, 3):
        graph.fail("a cross product of other than two or three components")
    turns = ((1, 2), (2, 0), (0, 1))
    return np.stack([a[..., i] * b[..., j] - a[..., j] * b[..., i] for i, j in turns], axis=axis)
