"""Traced arrays that are indexed, reshaped, joined, or built from traced numbers.

A tape works point by point, so none of these can be an instruction. But rearranging the result of
elementwise work is the same as doing that work on rearranged inputs, and those are plain arrays.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .graph import CONSTANT, INPUT, Graph
from .tracer import OPCODES, Tracer, apply, assign, lift, tracer

MOST_TERMS = 64


def rearranged(t: Tracer, move: Callable[[np.ndarray], Any]) -> Tracer:
    """`move(t)`, for a function that only picks or reorders the entries of an array."""
    # A function that calls itself lingers as garbage, so it must not hold a stand-in.
    graph, shape = lift(t.graph, t).graph, t.shape
    done: dict[int, int] = {}

    def visit(node: int) -> int:
        if node not in done:
            op, operands, value, varies = graph.describe(node)
            if not varies:
                return node
            if op == INPUT:
                values = graph.inputs[int(value)]
                if isinstance(values, int):
                    graph.fail("indexing or reshaping that involves per-fit xdata")
                done[node] = graph.array(np.asarray(move(np.broadcast_to(values, shape))))
            else:
                done[node] = graph.operation(op, *map(visit, operands))
        return done[node]

    return _moved(t, visit(t.node), move)


def _moved(t: Tracer, node: int, move: Callable[[np.ndarray], Any]) -> Tracer:
    """The tracer for `move(t)`, tied to t if NumPy would make it a view."""
    blank = np.zeros(t.shape, bool)
    moved = move(blank)
    result = tracer(t.graph, node, np.shape(moved), t.kind)
    if result.shape and np.may_share_memory(blank, moved):
        t.writes = result.writes = [] if t.writes is None else t.writes
        result.seen = t.seen
    return result


def reshaped(t: Tracer, move: Callable[[np.ndarray], Any]) -> Tracer:
    """As `rearranged`, for a move that leaves a vector as it is if it keeps its shape."""
    if t.ndim <= 1 and np.shape(move(np.zeros(t.shape, bool))) == t.shape:
        return _moved(t, lift(t.graph, t).node, move)
    return rearranged(t, move)


def where(graph: Graph, condition: Any, yes: Any, no: Any) -> Tracer:
    return apply(graph, OPCODES["where"], condition, yes, no)


def _plain_key(graph: Graph, key: Any) -> Any:
    if any(isinstance(part, Tracer) for part in (key if isinstance(key, tuple) else (key,))):
        graph.fail(
            "an index or mask that depends on a parameter or on per-fit xdata; use numpy.where"
        )
    return key


def get_item(t: Tracer, key: Any) -> Tracer:
    key = _plain_key(t.graph, key)
    part = rearranged(t, lambda values: values[key])
    part.key = key
    return part


def _scattered(part: Tracer, shape: tuple[int, ...], key: Any, others: Any) -> Tracer:
    """An array that holds `part` at `key` and `others` elsewhere."""
    chosen = np.zeros(shape, bool)
    chosen[key] = True

    def spread(values: np.ndarray) -> np.ndarray:
        whole = np.full(shape, values.flat[0] if values.size else 0)
        whole[key] = values
        return whole

    return where(part.graph, chosen, rearranged(part, spread), others)


def _same(key: Any, other: Any) -> bool:
    return key is other or (type(key) is type(other) is slice and key == other)


def set_item(t: Tracer, key: Any, value: Any) -> None:
    part = lift(t.graph, value)
    if (
        t.writes
        and part.writes is t.writes
        and t.seen == len(t.writes) - 1
        and _same(part.key, key)
    ):
        t.seen += 1  # y[key] += a: the write to the view is the one now being stored
    if isinstance(key, Tracer) and key.boolean and key.shape == t.shape and part.ndim == 0:
        assign(t, where(t.graph, key, part, t))
    else:
        assign(t, _scattered(part, t.shape, _plain_key(t.graph, key), t))


def joined(
    graph: Graph, join: Callable[..., Any], arrays: Sequence[Any], *args: Any, **kwargs: Any
) -> Tracer:
    """`join(arrays)`, for numpy.concatenate and its relatives."""
    parts = [lift(graph, array) for array in arrays]
    blanks = [np.zeros(part.shape) for part in parts]
    owner = join([blank + k for k, blank in enumerate(blanks)], *args, **kwargs)
    result = lift(graph, np.zeros(owner.shape, bool))
    for k, part in enumerate(parts):

        def spread(values: np.ndarray, k: int = k) -> np.ndarray:
            return join([*blanks[:k], values, *blanks[k + 1 :]], *args, **kwargs)

        result = where(graph, owner == k, rearranged(part, spread), result)
    return result


def folded(t: Tracer, combine: Callable[[Any, Any], Any], axis: int | None, name: str) -> Tracer:
    """A sum or product over a short axis, such as a model's components."""
    if axis is None or t.ndim < 2 or not 0 < t.shape[axis] <= MOST_TERMS:
        t.graph.fail(f"{name} over the points")
    t = tracer(t.graph, lift(t.graph, t).node, t.shape, t.kind)  # the result is no view
    lead = (slice(None),) * (axis % t.ndim)
    return reduce(combine, (get_item(t, (*lead, k)) for k in range(t.shape[axis])))


def from_objects(graph: Graph, objects: np.ndarray) -> Tracer:
    """One tracer for an array of traced numbers. Entries that differ only in their constants,
    as those of `matrix @ parameters` do, become one expression in arrays of those constants."""
    if objects.size > 100_000:
        graph.fail("a large array of Python objects")
    entries = [lift(graph, entry) if np.isscalar(entry) else entry for entry in objects.flat]
    if not all(isinstance(entry, Tracer) for entry in entries):
        graph.fail("an array of Python objects")
    if objects.ndim == 0:
        return lift(graph, entries[0])
    if any(entry.shape for entry in entries):
        graph.fail("traced arrays inside another array")
    done: dict[tuple[int, ...], int] = {}
    shape, budget = objects.shape, 1_000_000

    def merge(nodes: tuple[int, ...]) -> int:
        nonlocal budget
        if nodes.count(nodes[0]) == len(nodes):
            return nodes[0]
        if nodes not in done:
            budget -= len(nodes)
            if budget < 0:
                graph.fail("a large array of unlike expressions")
            done[nodes] = merge_unlike(nodes)
        return done[nodes]

    def merge_unlike(nodes: tuple[int, ...]) -> int:
        ops, operands, values, _ = zip(*map(graph.describe, nodes), strict=True)
        if ops.count(CONSTANT) == len(ops):
            return graph.array(np.reshape(values, shape))
        if ops[0] >= 0 and ops.count(ops[0]) == len(ops):
            return graph.operation(ops[0], *map(merge, zip(*operands, strict=True)))
        alike = np.equal(ops, ops[0]) if ops[0] >= CONSTANT else np.equal(nodes, nodes[0])
        first = np.where(alike, nodes, nodes[0])
        rest = np.where(alike, nodes[alike.argmin()], nodes)
        choice = graph.array(alike.reshape(shape))
        return graph.operation(
            OPCODES["where"], choice, merge(tuple(first.tolist())), merge(tuple(rest.tolist()))
        )

    root = merge(tuple(lift(graph, entry).node for entry in entries))
    return tracer(graph, root, shape, min(entry.kind for entry in entries))
