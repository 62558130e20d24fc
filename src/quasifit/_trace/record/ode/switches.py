"""Holding the comparisons and floors of a right-hand side; see csrc/ode/switches.c."""

from typing import Any

import numpy as np

from ...tape.graph import Graph
from ...tape.nesting import depending_on, operands_of, rebuilt
from ..tracer import OPCODES, lift, tracer

_MOST_SWITCHES = 1000
_NAMES = ("less", "less_equal", "sign", "copysign", "floor", "rint", "floor_divide", "remainder")
_JUMPS = {OPCODES[name]: name for name in _NAMES}


def variable(graph: Graph) -> int:
    """A new one, which stands for a number that only the integrator knows."""
    return graph.operation(OPCODES["vary"], graph.constant(0), graph.constant(len(graph)))


class Switches:
    """`slopes` are smooth, in terms of the `modes`. Each of those has a true value, and margins."""

    def __init__(self, graph: Graph, slopes: list[int], variables: list[int]) -> None:
        self.graph = graph
        self.modes: list[int] = []
        self.values: list[int] = []
        self.margins: list[int] = []
        new: dict[int, int] = {}
        for i in depending_on(graph, slopes, variables):
            name = _JUMPS.get(graph.describe(i)[0])
            if name or new:
                operands = [new.get(k, k) for k in operands_of(graph, i)]
                new[i] = (
                    self._held(name, *operands[:2]) if name else rebuilt(graph, graph, i, operands)
                )
        if len(self.modes) > _MOST_SWITCHES:
            graph.fail(f"more than {_MOST_SWITCHES:,} comparisons in a differential equation")
        self.slopes = [new.get(i, i) for i in slopes]

    def _node(self, value: Any) -> int:
        return lift(self.graph, value).node

    def _mode(self, value: Any) -> Any:
        self.modes.append(variable(self.graph))
        self.values.append(self._node(value))
        return tracer(self.graph, self.modes[-1], ())

    def _less(self, a: Any, b: Any, or_equal: bool = False) -> Any:
        mode = self._mode(a <= b if or_equal else a < b)
        self.margins.append(self._node((2 * mode - 1) * (b - a)))
        return mode

    def _floor(self, a: Any) -> Any:
        mode = self._mode(np.floor(a))
        self.margins += [self._node(a - mode), self._node(mode + 1 - a)]
        return mode

    def _held(self, name: str, *operands: int) -> int:
        a, b = (tracer(self.graph, k, ()) for k in operands)
        if name.startswith("less"):
            return self._node(self._less(a, b, name == "less_equal"))
        if name == "sign":
            return self._node(self._less(0, a) - self._less(a, 0))
        if name == "copysign":
            return self._node(abs(a) * (1 - 2 * self._less(b, 0)))
        whole = self._floor(a if name == "floor" else a + 0.5 if name == "rint" else a / b)
        return self._node(a - b * whole if name == "remainder" else whole)
