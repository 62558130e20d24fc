"""Compiling the operations of components to tapes, with their partial derivatives."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._core.problems.staged import BLOCK
from ..._core.problems.tape import Tape
from ..tape.compiler import compile_outputs
from ..tape.graph import Graph
from ..tape.nesting import changes, simplified
from ..tape.routine import Routine
from .components import Component, Operation, Table

# A tape is differentiated once for each variable. So with this many, it takes no more results
# unless they share its work.
_ENOUGH_VARIABLES = 24
_MOST_NODES = 1_000_000
_ZERO, _ONE = 0, 1  # the first nodes of every graph


@dataclass(eq=False)
class Kernel:
    """The code for `results`, which have one length and level. It reads the `uniforms` and the
    `vectors`, and gives each result and its derivative by each of its `variables`.

    The last four fields say where those are, for a StagedFunction."""

    tape: Tape
    length: int
    results: list[Operation]
    uniforms: list[Component]
    vectors: list[Component]
    variables: list[list[Component]]
    parameters: np.ndarray = field(init=False)
    inputs: list[int | np.ndarray] = field(init=False)
    values: list[np.ndarray] = field(default_factory=list)
    partials: list[np.ndarray] = field(default_factory=list)


class _Group:
    """Results of one length and level, with the operations and the inputs that they need."""

    def __init__(self, stored: Collection[Component]) -> None:
        self.stored = stored
        self.results: list[Operation] = []
        self.operations: set[Operation] = set()
        self.inputs: set[Component] = set()
        self.variable_count = 0

    def take(self, result: Operation) -> bool:
        """Add it, unless it is better off in another group."""
        operations, inputs, is_related = set(), set(), False
        waiting: list[Component] = [result]
        while waiting:
            own = waiting.pop()
            if not isinstance(own, Operation) or (own.level < result.level and own in self.stored):
                inputs.add(own)
            elif own in self.operations:
                is_related |= own.length == result.length
            elif own not in operations:
                operations.add(own)
                waiting += own.operands
        if self.variable_count >= _ENOUGH_VARIABLES and not is_related:
            return False
        self.variable_count += sum(not isinstance(own, Table) for own in inputs - self.inputs)
        self.results.append(result)
        self.operations |= operations
        self.inputs |= inputs
        return True

    def compiled(self) -> Kernel:
        length = self.results[0].length
        shape = (min(length, BLOCK),)
        inputs = sorted(self.inputs, key=lambda own: own.serial)
        uniforms = [own for own in inputs if own.length == 1 and not isinstance(own, Table)]
        vectors = [own for own in inputs if own.length > 1]
        graph = Graph(len(uniforms), _MOST_NODES)
        nodes = {own: graph.parameter(j) for j, own in enumerate(uniforms)}
        nodes |= {own: graph.predictor(k, shape) for k, own in enumerate(vectors)}
        for own in inputs:
            if isinstance(own, Table) and own.length == 1:
                nodes[own] = graph.constant(own.values[0])
        for own in sorted(self.operations, key=lambda own: own.serial):
            operands = [nodes[operand] for operand in own.operands]
            if isinstance(own.function, Routine):
                nodes[own] = graph.routine(own.function, operands)
            else:
                nodes[own] = graph.operation(own.function, *operands)

        roots = simplified(graph, [nodes[own] for own in self.results])
        slopes: list[dict[Component, int]] = [{} for _ in roots]
        for variable in inputs:
            if not isinstance(variable, Table):
                for k, node in enumerate(changes(graph, roots, {nodes[variable]: _ONE})):
                    if node != _ZERO:
                        slopes[k][variable] = node
        outputs = roots + [node for own in slopes for node in own.values()]
        tape = compile_outputs(graph, outputs, len(roots), shape)
        return Kernel(tape, length, self.results, uniforms, vectors, [list(own) for own in slopes])


def kernels_for(results: list[Operation], stored: Collection[Component]) -> Iterator[Kernel]:
    """For results of one length and level. What is `stored` at a lower level they read."""
    group = _Group(stored)
    for result in results:
        if not group.take(result):
            yield group.compiled()
            group = _Group(stored)
            group.take(result)
    yield group.compiled()
