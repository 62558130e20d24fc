"""The arithmetic of a right-hand side on small arrays, as arithmetic on numbers."""

import math
from functools import reduce
from typing import Any

import numpy as np

from ...tape.graph import INPUT, Graph
from ...tape.nesting import depending_on, operands_of
from ...tape.routine import GATHER, JOIN, MATRIX, SUM, Routine
from ..tracer import OPCODES

ADD, MULTIPLY, DIVIDE = (OPCODES[name] for name in ("add", "multiply", "divide"))
_MOST_ENTRIES = 20_000


def shape_of(graph: Graph, i: int, known: dict[int, Any]) -> tuple[int, ...]:
    """That in which the prelude holds a node."""
    waiting = [i]
    while waiting:
        node = waiting[-1]
        op, _, _, varies = graph.describe(node)
        routine = graph.routine_of(node)
        if not varies or op == INPUT:
            known[node] = graph.shape_of_input(node) if varies else ()
        elif routine is not None and routine.shape is not None:
            known[node] = routine.shape
        else:
            shapes = [None] * 3 if routine is None else routine.shapes
            free = [
                k for k, own in zip(operands_of(graph, node), shapes, strict=True) if own is None
            ]
            if unknown := [k for k in free if k not in known]:
                waiting += unknown
                continue
            known[node] = np.broadcast_shapes(*(known[k] for k in free))
        waiting.pop()
    return known[i]


class Scalars:
    """For each node that depends on the variables, an array of nodes that are uniforms."""

    def __init__(self, graph: Graph, roots: list[int], variables: list[int]) -> None:
        self.graph, self.shapes = graph, {}  # type: ignore[var-annotated]
        self.moving = set(variables)
        self.entries: dict[int, Any] = {}
        self.numbers: dict[int, int] = {}  # for those that are uniforms themselves
        for i in depending_on(graph, roots, variables):
            op, operands, _, varies = graph.describe(i)
            self.moving.add(i)
            if not varies and graph.routine_of(i) is None:
                self.numbers[i] = self._operation(op, *(self.numbers.get(k, k) for k in operands))
                continue
            found = self._expanded(i)
            if varies:
                self.entries[i] = found
            else:
                self.numbers[i] = int(np.ravel(found)[0])

    def of(self, i: int, shape: tuple[int, ...]) -> np.ndarray:
        graph = self.graph
        op, _, number, varies = graph.describe(i)
        if not varies:
            return np.full(shape, self.numbers.get(i, i))
        if i not in self.entries:
            if op == INPUT and not graph.moves(i):
                self.entries[i] = self._each(graph.constant, graph.inputs[int(number)])
            else:
                self.entries[i] = self._taken_apart(i, shape_of(graph, i, self.shapes))
        found = self.entries[i]
        return (
            found.reshape(shape)
            if found.size == math.prod(shape)
            else np.broadcast_to(found, shape)
        )

    def _each(self, function: Any, *arrays: Any) -> np.ndarray:
        together = np.broadcast(*arrays)
        if together.size > _MOST_ENTRIES:
            self.graph.fail(f"an array of over {_MOST_ENTRIES:,} values in a differential equation")
        return np.array([function(*items) for items in together]).reshape(together.shape)

    def _operation(self, op: int, a: int, b: int = 0, c: int = 0) -> int:
        graph = self.graph
        if op == DIVIDE and b not in self.moving:  # whose reciprocal is taken once
            op, b = MULTIPLY, graph.operation(DIVIDE, 1, b)
        if op == MULTIPLY and 0 in (a, b):  # as in a matrix of rates
            return 0
        found = graph.operation(op, a, b, c)
        if not self.moving.isdisjoint((a, b, c)):
            self.moving.add(found)
        return found

    def _routine(self, routine: Routine, operands: list[int]) -> int:
        found = self.graph.routine(routine, operands)
        if not self.moving.isdisjoint(operands):
            self.moving.add(found)
        return found

    def _taken_apart(self, i: int, shape: tuple[int, ...]) -> np.ndarray:
        def entry(k: int) -> int:
            return self._routine(Routine(GATHER, (shape,), (), 1, [k]), [i])

        size = math.prod(shape)
        return np.full(shape, i) if size == 1 else self._each(entry, np.arange(size).reshape(shape))

    def _whole(self, i: int, shape: tuple[int, ...]) -> int:
        if i not in self.moving:
            return i
        entries = self.of(i, shape).ravel().tolist()
        if len(entries) == 1:
            return entries[0]
        return self._routine(Routine(JOIN, ((),) * len(entries), shape), entries)

    def _total(self, terms: Any) -> int:
        return reduce(lambda a, b: self._operation(ADD, a, b), [k for k in terms if k] or [0])

    def _expanded(self, i: int) -> np.ndarray:
        graph = self.graph
        routine, operands = graph.routine_of(i), operands_of(graph, i)
        shape = shape_of(graph, i, self.shapes)
        if routine is None:
            op = graph.describe(i)[0]
            return self._each(
                lambda *own: self._operation(op, *own), *(self.of(k, shape) for k in operands)
            )
        pairs = list(zip(operands, routine.shapes, strict=True))
        if routine.shape is None:  # point by point, perhaps in a table
            each = [self.of(k, shape) if own is None else self._whole(k, own) for k, own in pairs]
            return self._each(lambda *own: self._routine(routine, list(own)), *each)
        shape = routine.shape
        if routine.kind not in (JOIN, GATHER, SUM, MATRIX):
            whole = self._routine(routine, [self._whole(k, own or ()) for k, own in pairs])
            return self._taken_apart(whole, shape)
        flat = np.concatenate([self.of(k, own or ()).ravel() for k, own in pairs])
        if routine.kind == GATHER:
            flat = np.where(routine.integers < 0, 0, flat[routine.integers])
        elif routine.kind == SUM:
            flat = np.array([self._total(row) for row in flat.reshape(routine.rows, -1).tolist()])
        elif routine.kind == MATRIX:
            flat = np.array(
                [self._product(routine, row) for row in flat.reshape(routine.rows, -1).tolist()]
            )
        return flat.reshape(shape)

    def _product(self, routine: Routine, vector: list[int]) -> list[int]:
        weights = iter(map(self.graph.constant, routine.numbers.ravel().tolist()))
        return [
            self._total(
                [self._operation(MULTIPLY, k, next(weights)) for k in vector[first : first + band]]
            )
            for first, band in routine.integers.reshape(-1, 2).tolist()
        ]
