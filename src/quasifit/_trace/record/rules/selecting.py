"""Masks and indices that depend on parameters, on per-fit xdata, or on the turn of a loop.

How many points such a mask picks is not known. So a selection keeps all the points, and has a
shape that only names its mask; work on single points goes on as usual.
"""

import math
import operator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from ...sandbox.flow.paths import plainly
from ...tape.graph import CONSTANT, INPUT, Graph
from ...tape.routine import TAKE, Routine
from ..contents import numbering, places_of, read_cell, root_of, write, write_cell
from ..dispatch import Traced, rule
from ..tracer import HOOKS, INTEGER, OPERATION_NAMES, TRUTH, Tracer, lift, tracer
from .basics import (
    as_array,
    by_parts,
    numbers_of,
    raises_if,
    retagged,
    run,
    truth,
    where,
)

_ON_INDICES: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": lambda a, _: -a,
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "maximum": np.maximum,
    "minimum": np.minimum,
}


@dataclass(frozen=True)
class Picked:
    """The length of a selection from an array of this shape."""

    graph: Graph
    node: int
    shape: tuple[Any, ...]

    @property
    def mask(self) -> Traced:
        return tracer(self.graph, self.node, self.shape, TRUTH)

    def __index__(self) -> NoReturn:
        self.graph.fail("the places or the number of the points that a parameter's mask picks")

    def __mul__(self, other: Any) -> NoReturn:
        self.__index__()

    __rmul__ = __gt__ = __lt__ = __mul__


def is_selection(t: Tracer) -> bool:
    return bool(t.shape) and isinstance(t.shape[0], Picked)


def _picked(t: Traced, mask: Traced) -> Traced:
    return retagged(t, t.kind, (Picked(t.graph, lift(t.graph, mask).node, mask.shape),))


def unpicked(t: Traced, others: Any) -> Traced:
    """A selection in its place among `others`."""
    while is_selection(t):
        picked = t.shape[0]
        t = where(picked.mask, retagged(t, t.kind, picked.shape), others)
    return t


def take(table: Traced, places: Any) -> Traced:
    """table.flat[places], with places out of range moved to the ends."""
    graph = table.graph
    if (known := numbers_of(places)) is not None:
        return np.ravel(table)[np.clip(known, 0, table.size - 1).astype(int)[()]]

    def of_part(part: Traced) -> Traced:
        if (values := numbers_of(part)) is not None:
            return run(Routine(TAKE, (None,), None, numbers=values, work=3), places, kind=part.kind)
        each, graph.each = graph.each, 0  # the table is the same in each turn of a loop
        if each:
            graph.touches.append((root_of(part), None))
        taken = run(
            Routine(TAKE, (None, part.shape), None, 2, work=3), places, part, kind=part.kind
        )
        graph.each = each
        return taken

    return by_parts(of_part, table)


def _constant_value(graph: Graph, node: int, depth: int = 0) -> Any:
    """Of whole numbers that no parameter moves, or None."""
    op, (a, b, _), value, _ = graph.describe(node)
    if graph.moves(node) or depth > 8:
        return None
    if op in (CONSTANT, INPUT):
        return value if op == CONSTANT else graph.inputs[int(value)]
    function = _ON_INDICES.get(OPERATION_NAMES[op]) if op < len(OPERATION_NAMES) else None
    left, right = (_constant_value(graph, operand, depth + 1) for operand in (a, b))
    return None if function is None or left is None or right is None else function(left, right)


def _constant_indices(graph: Graph, parts: tuple[Any, ...], shape: Any) -> tuple[Any, ...] | None:
    found = []
    for part in parts:
        if not isinstance(part, Tracer | int | np.integer) or lift(graph, part).kind != INTEGER:
            return None
        if (values := _constant_value(graph, lift(graph, part).node)) is None:
            return None
        found.append(np.broadcast_to(values, shape).astype(np.intp))
    return tuple(found)


def _in_each_turn(t: Traced, key: Any) -> bytes | None:
    """The places of an index in a loop that is traced once."""
    graph, parts = t.graph, key if type(key) is tuple else (key,)
    indices = graph.each and len(parts) == t.ndim and _constant_indices(graph, parts, (graph.each,))
    return places_of(t)[indices].tobytes() if indices else None


def _mask_for(t: Traced, key: Any) -> Traced | None:
    graph, parts = t.graph, key if type(key) is tuple else (key,)
    if isinstance(key, Tracer) and key.boolean and key.shape == t.shape:
        return key
    if isinstance(key, slice) and t.ndim == 1 and key.step is None:
        place, inside = lift(graph, numbering(len(t))), []
        for end, test in ((key.start, operator.ge), (key.stop, operator.lt)):
            if end is not None:
                end = lift(graph, end)
                inside.append(test(place, where(end < 0, end + len(t), end)))
        return inside[0] if len(inside) == 1 else inside[0] & inside[1]
    if all(isinstance(part, Tracer) and is_selection(part) for part in parts):
        picked = parts[0].shape[0]
        indices = picked.shape == t.shape and _constant_indices(graph, parts, t.shape)
        if indices and np.array_equal(indices, np.indices(t.shape)):  # from numpy.where
            return picked.mask
    return None


def _flat_index(t: Traced, key: Any) -> Traced:
    graph, parts, place = t.graph, key if type(key) is tuple else (key,), 0
    if len(parts) != t.ndim or any(
        part is None or isinstance(part, slice | type(...)) or lift(graph, part).kind != INTEGER
        for part in parts
    ):
        graph.fail("an index or a mask that depends on a parameter, along one of several axes")
    for part, length in zip(parts, t.shape, strict=True):
        index = lift(graph, part)
        raises_if(graph, (index < -length) | (index >= length))
        place = place * length + where(index < 0, index + length, index)
    return place


def _end_of(t: Traced, key: int) -> Traced:
    """The first or the last of a selection."""
    picked = t.shape[0]
    mask = np.ravel(picked.mask)
    raises_if(t.graph, ~np.any(mask))
    place = np.argmax(mask) if key == 0 else mask.size - 1 - np.argmax(mask[::-1])
    return take(retagged(t, t.kind, picked.shape), place)


def _select(t: Traced, key: Any) -> Traced:
    if (places := _in_each_turn(t, key)) is not None:
        return read_cell(root_of(t), places)
    if is_selection(t) and type(key) is int and key in (0, -1):
        return _end_of(t, key)
    if (mask := _mask_for(t, key)) is not None:
        return _picked(t, mask)
    parts = key if type(key) is tuple else (key,)
    while parts and (parts[-1] is ... or (type(parts[-1]) is slice and parts[-1] == slice(None))):
        parts = parts[:-1]
    if not 0 < len(parts) < t.ndim:
        return take(t, _flat_index(t, key))
    rest = t.shape[len(parts) :]  # whole rows are taken
    row = _flat_index(retagged(lift(t.graph, 0), INTEGER, t.shape[: len(parts)]), parts)
    within = numbering(math.prod(rest)).reshape(rest)
    return take(t, row[(..., *[None] * len(rest))] * within.size + within)


def _store(t: Traced, key: Any, value: Any) -> None:
    if (places := _in_each_turn(t, key)) is not None:
        return write_cell(root_of(t), places, value)
    graph, value = t.graph, lift(t.graph, value)
    if (mask := _mask_for(t, key)) is None:
        place = _flat_index(t, key)
        if place.shape:
            graph.fail("a store at places that depend on a parameter")
        mask = place == numbering(t.size).reshape(t.shape)
    if value.shape not in ((), (1,), _picked(t, mask).shape):
        graph.fail("a store of other points than its mask picks")
    write(t, where(mask, retagged(value, value.kind, t.shape), t))
    return None


@rule(np.nonzero, np.ndarray.nonzero)
def _nonzero(graph: Graph, a: Any) -> tuple[Traced, ...]:
    mask = truth(lift(graph, a))
    return tuple(_picked(lift(graph, index), mask) for index in np.indices(mask.shape))


rule(np.flatnonzero)(lambda graph, a: _nonzero(graph, np.ravel(as_array(graph, a)))[0])
rule(np.extract)(lambda graph, condition, arr: as_array(graph, arr)[truth(lift(graph, condition))])
rule(np.place, eager=True)(lambda graph, arr, mask, vals: arr.__setitem__(mask, vals))


@rule(np.where)
def _where(graph: Graph, condition: Any, *sides: Any) -> Traced:
    return where(lift(graph, condition), *sides) if sides else _nonzero(graph, condition)


def _limits(graph: Graph, node: int) -> dict[str, tuple[int, int]] | None:
    """For a mask that compares one ascending array with uniforms: those from above and below."""
    node, is_negated = plainly(graph, node)
    op, (a, b, _), *_ = graph.describe(node)
    name = OPERATION_NAMES[op] if 0 <= op < len(OPERATION_NAMES) else None
    if name == "multiply" and not is_negated:
        left, right = _limits(graph, a), _limits(graph, b)
        return left | right if left and right and len(left | right) == 2 else None
    if name not in ("less", "less_equal") or graph.describe(a)[3] == graph.describe(b)[3]:
        return None
    array, limit, is_upper = (a, b, True) if graph.describe(a)[3] else (b, a, False)
    values = _constant_value(graph, array)
    if values is None or values.ndim != 1 or not (np.diff(values) >= 0).all():
        return None
    return {"upper" if is_upper != is_negated else "lower": (array, limit)}


def joined_selections(graph: Graph, parts: list[Traced]) -> Traced:
    """The pieces of a curve before and after some places, one after another."""
    limits = [_limits(graph, p.shape[0].node) if is_selection(p) else None for p in parts]
    cuts: list[Any] = [None, *(own and own.get("upper") for own in limits)]
    starts = [own and own.get("lower") for own in limits]
    if None in limits or cuts != [*starts, None] or None in cuts[1:-1]:
        graph.fail("a join of points that a parameter's masks pick, other than consecutive pieces")
    for low, high in pairwise(cuts[1:-1]):
        raises_if(graph, tracer(graph, high[1], ()) < tracer(graph, low[1], ()))
    whole = retagged(parts[-1], parts[-1].kind, parts[-1].shape[0].shape)
    for part in parts[-2::-1]:
        whole = unpicked(part, whole)
    return whole


HOOKS.update(select=_select, store_selected=_store)
