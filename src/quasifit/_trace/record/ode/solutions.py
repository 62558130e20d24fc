"""What the compiler, the checks and the search need to know of a graph's differential equations."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...._core.problems.tape import TapeCurve
from ...tape.compiler import compile_tape
from ...tape.graph import Graph
from ...tape.nesting import reaching, substituted
from ...tape.routine import ODE
from ..tracer import tracer
from .sketch import sketch
from .switches import variable
from .system import System, integrated

# SciPy's solvers bound the error of a step. That of a solution can be so many times as large,
_GROWTH = 300
# or so many times that if they step blindly over jumps,
_ROUGHNESS = 100
# but a trace that differs by more than this share is not trusted.
_MOST_LEEWAY = 0.25


def _found_in(graph: Graph, roots: list[int]) -> list[tuple[int, System]]:
    routines = ((i, graph.routine_of(i)) for i in sorted(reaching(graph, roots)))
    return [(i, r.origin) for i, r in routines if r is not None and r.kind == ODE and r.origin]


class Solutions:
    """A graph has one as its `solutions` once the model has called a solver.

    The model runs again for each path, and must then meet the same nodes.
    """

    def __init__(self) -> None:
        self.variables: set[int] = set()
        self.is_recording = False
        self._variables_at: dict[Any, list[int]] = {}
        self._systems: dict[Any, System] = {}

    def variables_for(self, graph: Graph, site: Any, count: int) -> list[int]:
        if site not in self._variables_at:
            self._variables_at[site] = [variable(graph) for _ in range(count)]
            self.variables.update(self._variables_at[site])
        return self._variables_at[site]

    def known_as(self, system: System) -> System:
        """The first that is equal to it."""
        options = (np.asarray(value).tobytes() for value in vars(system.options).values())
        return self._systems.setdefault((system.time, *system.slopes, *options), system)

    def expanded(self, graph: Graph, roots: list[int], fixed: Collection[int]) -> list[int]:
        """The roots, with a routine in place of each solution."""
        if not self.variables.isdisjoint(reaching(graph, roots)):
            graph.fail("a differential equation whose right-hand side keeps what it is given")
        new: dict[int, int] = {}
        for node, _ in _found_in(graph, roots):
            new[node] = integrated(graph, node, new, fixed)
        return [substituted(graph, root, new) for root in roots]

    def leeway(
        self, graph: Graph, root: int, p: np.ndarray, predictors: Any, growth: float
    ) -> float:
        """The share of its values by which the real model may be wrong here, given its `atol`."""
        share, roughness = 0.0, 1
        for node, system in _found_in(graph, [root]):
            roughness = _ROUGHNESS if system.is_rough else roughness
            shape = graph.routine_of(node).shape  # type: ignore[union-attr]
            assert shape is not None
            tape = compile_tape(tracer(graph, node, shape), graph, shape, range(graph.n))
            curve = TapeCurve(tape, shape[0] * shape[1]).load(predictors=predictors)
            peaks = np.fmax.reduce(abs(curve.residuals(p)).reshape(shape), axis=1)
            share = max(share, (system.options.atol[peaks > 0] / peaks[peaks > 0]).max(initial=0))
        return min(growth * roughness * (graph.tolerance + _GROWTH * share), _MOST_LEEWAY)

    def allow_for(self, graph: Graph, rtol: float) -> None:
        graph.tolerance = min(max(graph.tolerance, _GROWTH * rtol, 1e-8), _MOST_LEEWAY)

    def sketched(self, graph: Graph, root: int) -> int:
        """For the search to draw from: each solution as what sets the sizes of its parameters."""
        new: dict[int, int] = {}
        for node, system in _found_in(graph, [root]):
            new[node] = sketch(graph, node, system, new)
        return substituted(graph, root, new)
