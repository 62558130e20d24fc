"""Products of matrices and vectors, and functions that are such a product."""

import math
import operator
import sys
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from ...tape.graph import Graph
from ...tape.routine import MATRIX, Routine
from ..dispatch import FINDERS, Rule, Traced, name_of, rule
from ..indexing import plain
from ..tracer import lift
from .basics import (
    as_array,
    bilinear,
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
_MOST_INVERTED = 3
_MOST_ENTRIES = 1 << 25


def _real_product(t: Traced, matrix: Traced) -> Traced:
    """t @ matrix.T"""
    graph, M = t.graph, numbers_of(matrix)
    assert M is not None
    results, count = M.shape
    if count <= min(results, max(_FEW_COLUMNS, graph.n)) and t.ndim == 1:
        # A design matrix: each column is an input, and the derivative by its coefficient.
        columns = np.ascontiguousarray(M.T, float)
        return reduce(operator.add, (lift(graph, t[k]) * columns[k] for k in range(count)))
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


@rule(np.matmul, operator.matmul, np.dot, np.ndarray.dot)
def _dot(graph: Graph, left: Any, right: Any) -> Traced:
    left, right = (plain(m) if sparse.issparse(m) else m for m in (left, right))
    if any(sparse.issparse(m) and math.prod(m.shape) > _MOST_ENTRIES for m in (left, right)):
        graph.fail(f"a sparse matrix with more than {_MOST_ENTRIES:,} places")
    a, b = (as_array(graph, m.toarray() if sparse.issparse(m) else m) for m in (left, right))
    if 0 in (a.ndim, b.ndim):
        return a * b
    if is_selection(a) or a.ndim == b.ndim == 1:
        return np.sum(a * b)
    if b.ndim > 2:
        graph.fail("a product of stacks of matrices")
    if (M := numbers_of(a)) is not None and b.ndim == 1:
        return by_matrix(M.reshape(-1, M.shape[-1]), b).reshape(M.shape[:-1])
    if M is not None and a.ndim == 2:
        return by_matrix(M, b.T).T
    if (M := numbers_of(b)) is not None and b.ndim == 2:
        return by_matrix(M.T, a)
    return np.sum(a * b, -1) if b.ndim == 1 else np.sum(a[..., None] * b, -2)


def _find(method: Any) -> Rule | None:
    is_product = sparse.issparse(getattr(method, "__self__", None)) and method.__name__ == "dot"
    return (lambda graph, other: _dot(graph, method.__self__, other)) if is_product else None


FINDERS.append(_find)
rule(np.inner)(lambda graph, a, b: _dot(graph, a, as_array(graph, b).T))
rule(np.vdot)(lambda graph, a, b: np.sum(np.conj(np.ravel(a)) * np.ravel(b)))


@rule(np.outer)
def _outer(graph: Graph, a: Any, b: Any) -> Traced:
    return np.ravel(as_array(graph, a))[:, None] * np.ravel(as_array(graph, b))


@rule(np.einsum)
def _einsum(graph: Graph, subscripts: str, *operands: Any, optimize: Any = False) -> Traced:
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    terms, letters = left.split(","), left.replace(",", "")
    if "." in left or any(len(set(term)) < len(term) for term in terms):
        graph.fail(f"numpy.einsum with {subscripts!r}")
    output = output if arrow else "".join(sorted(c for c in letters if letters.count(c) == 1))
    order = [*output, *sorted(set(letters) - set(output))]
    product = 1
    for term, operand in zip(terms, operands, strict=True):
        own = np.transpose(as_array(graph, operand), [term.index(c) for c in order if c in term])
        product = product * own[tuple(slice(None) if c in term else None for c in order)]
    return (
        np.sum(product, tuple(range(len(output), len(order))))
        if len(order) > len(output)
        else product
    )


def _cofactor(rows: list[list[Any]], i: int, j: int) -> Traced:
    minor = [row[:j] + row[j + 1 :] for row in rows[:i] + rows[i + 1 :]]
    return (-1) ** (i + j) * _determinant(minor) if minor else 1


def _determinant(rows: list[list[Any]]) -> Traced:
    return sum(entry * _cofactor(rows, 0, j) for j, entry in enumerate(rows[0]))


def _small_rows(graph: Graph, a: Any) -> list[list[Any]]:
    if (matrix := as_array(graph, a)).ndim != 2 or len(matrix) > _MOST_INVERTED:
        graph.fail(f"the inverse or determinant of a matrix of more than {_MOST_INVERTED} rows")
    return matrix.tolist()


@rule(np.linalg.inv, "scipy.linalg.inv")
def _inverse(graph: Graph, a: Any) -> Traced:
    if (known := numbers_of(a)) is not None:
        return np.linalg.inv(known)
    rows = _small_rows(graph, a)
    adjugate = [[_cofactor(rows, j, i) for j in range(len(rows))] for i in range(len(rows))]
    return as_array(graph, adjugate) / _determinant(rows)


rule(np.linalg.det, "scipy.linalg.det")(lambda graph, a: _determinant(_small_rows(graph, a)))
rule(np.linalg.solve, "scipy.linalg.solve")(lambda graph, a, b: _dot(graph, _inverse(graph, a), b))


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


@rule(np.cross)
def _cross(graph: Graph, left: Any, right: Any) -> Traced:
    a, b = as_array(graph, left), as_array(graph, right)
    if (a.shape[-1], b.shape[-1]) != (3, 3):
        graph.fail("a cross product of other than three components")
    turns = ((1, 2), (2, 0), (0, 1))
    return np.stack([a[..., i] * b[..., j] - a[..., j] * b[..., i] for i, j in turns], axis=-1)
