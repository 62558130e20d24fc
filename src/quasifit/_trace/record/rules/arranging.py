"""Reshaping, reordering, padding and joining arrays."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ...tape.graph import Graph
from ..contents import numbering, taken
from ..dispatch import FINDERS, PROPERTIES, Traced, rule
from ..indexing import plain, rearranged
from ..moves import gathered, joined, share_work
from ..tracer import HOOKS, INTEGER, Tracer, lift, tracer
from .basics import as_array, as_kind, required, where
from .selecting import is_selection, joined_selections, take

# A join of up to so many parts with nothing in common stays point by point.
_FEW_PARTS = 4


def _moving(
    function: Callable[..., Any], graph: Graph, a: Any, *args: Any, **kwargs: Any
) -> Traced:
    a = as_array(graph, a)
    if is_selection(a) and function in (np.ravel, np.ndarray.ravel, np.atleast_1d):
        return a
    args, kwargs = required(graph, "an arrangement", args, kwargs)
    return rearranged(a, lambda places: function(places, *args, **kwargs))


_MOVES = """ravel reshape squeeze transpose atleast_1d atleast_2d broadcast_to flip flipud fliplr
    expand_dims tile repeat moveaxis swapaxes diagonal delete resize rot90 flatten"""
for _name in _MOVES.split():
    for _owner in (np, np.ndarray) if _name != "resize" else (np,):
        if (_function := getattr(_owner, _name, None)) is not None:
            rule(_function)(partial(_moving, _function))
for _function in (np.fft.fftshift, np.fft.ifftshift):
    rule(_function, f"scipy.fft.{_function.__name__}")(partial(_moving, _function))
PROPERTIES.update(T=np.transpose, flat=np.ravel, mT=lambda t: np.swapaxes(t, -1, -2))


@rule(np.roll)
def _roll(graph: Graph, a: Any, shift: Any, axis: Any = None) -> Traced:
    a = as_array(graph, a)
    if plain(shift) is not NotImplemented or np.ndim(shift) or a.ndim != 1:
        return _moving(np.roll, graph, a, shift, axis)
    return take(a, (numbering(a.size) - as_kind(lift(graph, shift), INTEGER)) % a.size)


@rule(np.take, np.ndarray.take)
def _take(graph: Graph, a: Any, indices: Any, axis: Any = None, **kwargs: Any) -> Traced:
    a = as_array(graph, a)
    if (axis is None or a.ndim == 1) and not kwargs:
        return np.ravel(a)[indices if isinstance(indices, Tracer) else np.asarray(indices)]
    return _moving(np.take, graph, a, indices, axis, **kwargs)


def _splitting(function: Any, graph: Graph, a: Any, *args: Any, **kwargs: Any) -> list[Traced]:
    a, (args, kwargs) = as_array(graph, a), required(graph, "a split", args, kwargs)
    count = len(function(np.empty(a.shape, bool), *args, **kwargs))
    return [rearranged(a, lambda at, k=k: function(at, *args, **kwargs)[k]) for k in range(count)]


for _function in (np.split, np.array_split, np.hsplit, np.vsplit):
    rule(_function)(partial(_splitting, _function))


@rule("scipy.linalg.toeplitz")
def _toeplitz(graph: Graph, c: Any, r: Any = None) -> Traced:
    column = np.ravel(as_array(graph, c))
    row = np.conj(column) if r is None else np.ravel(as_array(graph, r))
    lags = np.subtract.outer(numbering(column.size), numbering(row.size))
    return copied_from(np.concatenate([column, row]), np.where(lags < 0, column.size - lags, lags))


@rule(np.broadcast_arrays)
def _broadcast_arrays(graph: Graph, *args: Any) -> tuple[Traced, ...]:
    arrays = [as_array(graph, a) for a in args]
    shape = np.broadcast_shapes(*(a.shape for a in arrays))
    return tuple(a if a.shape == shape else np.broadcast_to(a, shape) for a in arrays)


@rule(np.meshgrid)
def _meshgrid(graph: Graph, *axes: Any, **options: Any) -> tuple[Traced, ...]:
    vectors = [np.ravel(as_array(graph, axis)) for axis in axes]
    grids = np.meshgrid(*(numbering(v.size) for v in vectors), **options)
    return tuple(vector[grid] for vector, grid in zip(vectors, grids, strict=True))


def copied_from(t: Traced, places: np.ndarray) -> Traced:
    """t.flat[places] with 0 for -1, without computing any entry twice."""
    graph, t = t.graph, lift(t.graph, t)
    re, im = (gathered(graph, n, t.shape, places, places.shape) for n in (t.node, t.imaginary))
    return tracer(graph, re, places.shape, t.kind, im)


def _folded(k: np.ndarray, period: int, turn: int) -> np.ndarray:
    return np.minimum(k % period, turn - k % period)


# Which of n points lies at each k.
_PADDINGS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "edge": lambda k, n: np.minimum(np.maximum(k, 0), n - 1),
    "wrap": lambda k, n: k % n,
    "symmetric": lambda k, n: _folded(k, 2 * n, 2 * n - 1),
    "reflect": lambda k, n: _folded(k, max(2 * n - 2, 1), 2 * n - 2),
}


@rule(np.pad)
def pad(
    graph: Graph, array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0
) -> Traced:
    t = lift(graph, array)
    widths = (np.zeros((t.ndim, 2), int) + required(graph, "a padding", pad_width)).tolist()
    places = numbering(t.size).reshape(t.shape)
    if mode in _PADDINGS:
        for axis, (n, (before, after)) in enumerate(zip(t.shape, widths, strict=True)):
            places = places.take(_PADDINGS[mode](np.arange(-before, n + after), n), axis)
        return copied_from(t, places)
    if mode != "constant":
        graph.fail(f"numpy.pad with mode {mode!r}")
    whole = np.full([n + sum(both) for n, both in zip(t.shape, widths, strict=True)], -1)
    whole[tuple(slice(a, a + n) for n, (a, _) in zip(t.shape, widths, strict=True))] = places
    padded, fills = copied_from(t, whole), lift(graph, constant_values)
    if fills.node == fills.imaginary == 0:
        return padded
    if fills.shape:
        owners = np.pad(
            0 * places, widths, constant_values=numbering(fills.size).reshape(fills.shape)
        )
        fills = np.ravel(fills)[owners]
    return where(whole < 0, fills, padded)


def _join(function: Any, graph: Graph, arrays: Sequence[Any], *args: Any, **kwargs: Any) -> Traced:
    parts = [lift(graph, array) for array in arrays]
    if any(map(is_selection, parts)):
        return joined_selections(graph, parts)
    ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
    own = [np.arange(a, b).reshape(p.shape) for p, a, b in zip(parts, ends, ends[1:], strict=False)]
    places, kind = function(own, *args, **kwargs), min(part.kind for part in parts)
    spans = [(p, a, b) for p, a, b in zip(parts, ends, ends[1:], strict=False) if b > a]
    parts = [part for part, *_ in spans]
    is_long = len(parts) > _FEW_PARTS and places.ndim == 1
    if (graph.is_sparse or is_long) or (
        places.ndim == 1
        and any(share_work(graph, a.node, b.node) for a, b in combinations(parts, 2))
    ):
        shapes, whole = tuple(part.shape for part in parts), (ends[-1],)
        re = joined(graph, [part.node for part in parts], shapes, whole)
        im = joined(graph, [part.imaginary for part in parts], shapes, whole) if kind < 0 else 0
        return copied_from(tracer(graph, re, whole, kind, im), places)
    result = None
    for part, first, end in spans:
        is_own = (first <= places) & (places < end)
        spread = taken(part, np.where(is_own, places - first, 0), places.shape)
        result = spread if result is None else where(is_own, spread, result)
    assert result is not None
    return tracer(graph, result.node, places.shape, kind, result.imaginary)


for _function in (np.concatenate, np.hstack, np.vstack, np.dstack, np.stack, np.column_stack):
    rule(_function)(partial(_join, _function))
HOOKS["stack"] = partial(_join, np.stack)


@rule(np.block)
def _block(graph: Graph, arrays: Any) -> Traced:
    parts: list[Traced] = []

    def numbered(item: Any) -> Any:
        if type(item) is list:
            return [numbered(own) for own in item]
        parts.append(part := lift(graph, item))
        return (sum(own.size for own in parts[:-1]) + numbering(part.size)).reshape(part.shape)

    places = np.block(numbered(arrays))
    return np.concatenate([np.ravel(part) for part in parts])[places]


@rule(np.append)
def _append(graph: Graph, arr: Any, values: Any, axis: int | None = None) -> Traced:
    parts = [as_array(graph, part) for part in (arr, values)]
    return np.concatenate([np.ravel(p) for p in parts] if axis is None else parts, axis or 0)


@rule(np.insert)
def _insert(graph: Graph, arr: Any, obj: Any, values: Any, axis: int | None = None) -> Traced:
    old, new = as_array(graph, arr), as_array(graph, values)
    own = old.size + numbering(new.size).reshape(new.shape)
    places = np.insert(
        numbering(old.size).reshape(old.shape), required(graph, "a place", obj), own, axis
    )
    return _append(graph, old, new.astype(old.dtype))[places]


def _row(graph: Graph, key: Any) -> Traced:
    parts = key if type(key) is tuple else (key,)
    return np.concatenate([np.atleast_1d(as_array(graph, part)) for part in parts])


FINDERS.append(lambda function: _row if getattr(function, "__self__", None) is np.r_ else None)


def along(t: Traced, axis: int, part: slice | int) -> Traced:
    return t[(slice(None),) * (axis % t.ndim) + (part,)]


@rule(np.diff)
def _diff(
    graph: Graph, a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None
) -> Traced:
    a = as_array(graph, a)
    if prepend is not None or append is not None:
        edge = tuple(1 if k == axis % a.ndim else length for k, length in enumerate(a.shape))
        parts = [as_array(graph, part) for part in (prepend, a, append) if part is not None]
        a = np.concatenate([p if p.ndim else np.broadcast_to(p, edge) for p in parts], axis)
    for _ in range(n):
        difference = operator.ne if a.boolean else operator.sub
        a = difference(along(a, axis, slice(1, None)), along(a, axis, slice(-1)))
    return a


@rule(np.sort)
def _sort(graph: Graph, a: Any) -> Traced:
    """Of a few parameters, by exchanges."""
    a = as_array(graph, a)
    if a.ndim != 1 or a.size > 2 * _FEW_PARTS:
        graph.fail("numpy.sort of more than a few numbers")
    items = list(a)
    for i, j in combinations(range(len(items)), 2):
        is_misplaced = lift(graph, items[j]) < items[i]
        items[i], items[j] = (
            where(is_misplaced, items[j], items[i]),
            where(is_misplaced, items[i], items[j]),
        )
    return as_array(graph, items)
