"""From a graph of arrays to one of components."""

import math
from functools import cache

import numpy as np

from ..failure import Untraceable
from ..record.tracer import OPCODES
from ..tape.graph import CONSTANT, INPUT, Graph
from ..tape.nesting import operands_of, reaching
from ..tape.routine import (
    ARGMAX,
    CONVOLVE,
    GATHER,
    HARTLEY,
    JOIN,
    LOCATE,
    ODE,
    SCAN,
    TAKE,
    Routine,
)
from .components import Component, Components, Linear, is_run, level_after
from .matrices import MATRICES
from .partitions import Partition, Shape, by_axes, by_sources

_WHERE, _EXTREMES = OPCODES["where"], (OPCODES["maximum"], OPCODES["minimum"])
_UNSUPPORTED = {
    ARGMAX: "the greatest or least of many values",
    CONVOLVE: "a convolution of two arrays that depend on the unknowns",
    HARTLEY: "a Fourier transform",
    LOCATE: "a table that depends on the unknowns",
    ODE: "a differential equation",
    SCAN: "a running product or a recursive filter",
    TAKE: "a table or an index that depends on the unknowns",
}


class Array:
    """The value of a node, flat: as `parts` of its own `partition`, or as ids."""

    def __init__(
        self, size: int, partition: Partition | None = None, ids: np.ndarray | None = None
    ) -> None:
        self.size, self.partition, self._ids = size, partition, ids
        self.parts: dict[Partition, list[Component]] = {}

    @classmethod
    def of(cls, ids: np.ndarray) -> "Array":
        return cls(ids.size, None, ids.ravel())

    @property
    def ids(self) -> np.ndarray:
        if self._ids is None:
            assert self.partition is not None
            self._ids = self.partition.ids(self.parts[self.partition])
        return self._ids


class Splitter:
    """It walks a graph whose one predictor is x."""

    def __init__(self, graph: Graph, n: int, most_entries: float) -> None:
        self.graph, self.components, self.spare_entries = graph, Components(n), most_entries
        self.uniforms: dict[int, Component] = {}
        self.arrays: dict[int, tuple[Array, Shape]] = {}
        self.by_axes = cache(by_axes)
        self.zero = self.components.table(np.zeros(1))

    def ids_of(self, root: int, shape: Shape) -> np.ndarray:
        """Those of a node that is broadcast to this shape. Raises Untraceable."""
        nodes = sorted(reaching(self.graph, [root]))
        operands = [operands_of(self.graph, i) for i in nodes]
        last_reader = {k: i for i, own in zip(nodes, operands, strict=True) for k in own}
        for i, own in zip(nodes, operands, strict=True):
            self._visit(i, own)
            for k in own:
                if last_reader[k] == i:
                    self.arrays.pop(k, None)
        return self._array(root, shape).ids

    def _array(self, i: int, shape: Shape) -> Array:
        """Node i, broadcast to this shape."""
        if i in self.uniforms:
            return Array.of(np.full(shape, self.uniforms[i].ids()[0]))
        array, own = self.arrays[i]
        if array.size == math.prod(shape):
            return array
        return Array.of(np.broadcast_to(array.ids.reshape(own), shape))

    def _store(self, i: int, array: Array, shape: Shape) -> None:
        if array.size == 1:
            self.uniforms[i] = self.components.single(int(array.ids[0]))
        else:
            self.arrays[i] = array, shape

    def _visit(self, i: int, operands: list[int]) -> None:
        op, _, value, _ = self.graph.describe(i)
        routine = self.graph.routine_of(i)
        if op == CONSTANT:
            self.uniforms[i] = self.components.table(np.array([value]))
        elif op == INPUT:
            values, shape = self.graph.inputs[int(value)], self.graph.shape_of_input(i)
            is_x = self.graph.moves(i)
            source = self.components.x if is_x else self.components.table(values.ravel())
            self._store(i, Array.of(np.broadcast_to(source.ids(), math.prod(shape))), shape)
        elif routine is None or not any(shape is not None for shape in routine.shapes):
            if op in _EXTREMES and not self.graph.moves(operands[0]):
                operands = [operands[1], operands[0], operands[2]]  # a tie goes to the first
            self._item_by_item(i, op if routine is None else routine, operands)
        else:
            self._store(i, self._across_items(routine, operands), routine.shape or ())

    def _item_by_item(self, i: int, function: int | Routine, operands: list[int]) -> None:
        shapes = {self.arrays[k][1] for k in operands if k in self.arrays}
        if not shapes:
            own = tuple([self.uniforms[k] for k in operands])
            self.uniforms[i] = self.components.operation(function, own)
            return
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        if function == _WHERE and (mask := self._constant(operands[0])) is not None:
            yes, no = (self._array(k, shape).ids.reshape(shape) for k in operands[1:])
            self.arrays[i] = Array.of(np.where(mask, yes, no)), shape
            return
        arrays = {k: self._array(k, shape) for k in operands if k in self.arrays}
        partition = self._partition(list(arrays.values()), shape)
        columns = [
            self._parts(arrays[k], partition)
            if k in arrays
            else [self.uniforms[k]] * len(partition)
            for k in operands
        ]
        result = Array(math.prod(shape), partition)
        result.parts[partition] = [
            self.components.operation(function, own) for own in zip(*columns, strict=True)
        ]
        self.arrays[i] = result, shape

    def _constant(self, i: int) -> np.ndarray | None:
        op, _, number, _ = self.graph.describe(i)
        return self.graph.inputs[int(number)] if op == INPUT and not self.graph.moves(i) else None

    def _partition(self, operands: list[Array], shape: Shape) -> Partition:
        """The finest that an operand has, or else one that suits the shape or their numbers."""
        if known := [array.partition for array in operands if array.partition is not None]:
            return max(known, key=len)
        if len(plain := self.by_axes(shape)) == 1:
            for array in operands:
                if (found := by_sources(self.components, array.ids)) is not None:
                    array.partition = found
                    return found
        return plain

    def _parts(self, array: Array, partition: Partition) -> list[Component]:
        if partition not in array.parts:
            array.parts[partition] = partition.split(self.components, array.ids)
        return array.parts[partition]

    def _across_items(self, routine: Routine, operands: list[int]) -> Array:
        is_linear = routine.kind in MATRICES and len(operands) == 1
        if not (is_linear or routine.kind in (GATHER, JOIN)):
            cause = _UNSUPPORTED.get(routine.kind, "such work across points")
            raise Untraceable(f"{cause}, among so many unknowns")
        arrays = [
            self._array(k, own or ()) for k, own in zip(operands, routine.shapes, strict=True)
        ]
        if routine.kind == JOIN:
            return Array.of(np.concatenate([array.ids for array in arrays]))
        if is_linear:
            return self._product(routine, arrays[0].ids)
        places = routine.integers.ravel()
        if len(places) == arrays[0].size and places[0] == 0 and is_run(places):
            return arrays[0]
        ids = arrays[0].ids.take(places)
        ids[places < 0] = self.zero.first_id
        return Array.of(ids)

    def _product(self, routine: Routine, ids: np.ndarray) -> Array:
        self.spare_entries -= routine.size * (routine.work * 4 if routine.kind == CONVOLVE else 0)
        if self.spare_entries < 0:
            raise Untraceable("so wide a convolution that its Jacobian is not sparse")
        sources = self.components.sources(ids)
        empty = np.zeros(0)
        product = Linear(routine.size, level_after(sources), empty, empty, empty, sources)
        own = self.components.add(product).ids()
        product.starts, product.picked, product.weights = MATRICES[routine.kind](routine, ids, own)
        return Array.of(own)
