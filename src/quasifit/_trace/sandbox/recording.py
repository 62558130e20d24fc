"""Running a copy of a model on stand-ins, once for each path through it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..failure import STATE, Restart
from ..record.library import RUNNING
from ..record.tracer import Tracer, lift, parameters, tracer
from ..tape.graph import Graph
from .flow import Flow
from .flow.paths import Choice, joined_paths
from .flow.state import either
from .overlay import Overlay

Call = Callable[[Graph, list[Tracer]], Any]


def _fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], wanted[::-1], strict=False)
    return len(shape) <= len(wanted) and all(own in (1, length) for own, length in pairs)


def _one_path(call: Call, flow: Flow, shape: tuple[int, ...]) -> Tracer | None:
    """None if the model has no values there."""
    graph = flow.graph
    graph.overlay, flow.has_entered = Overlay(graph, flow), False
    try:
        output = call(graph, parameters(graph))
        if flow.must_restart:  # which the model has caught
            raise Restart
        if not graph.may_keep_state and graph.overlay.has_kept_parameters():
            graph.fail(STATE.format("stores values that depend on parameters"))
        if output is None and flow.has_branched():
            return None
        output = lift(graph, output)
        return output if _fits(output.shape, shape) or not flow.has_branched() else None
    except (Exception, SystemExit) as error:
        if flow.must_restart:
            raise Restart from None
        if flow.has_branched() and flow.is_the_models(error):
            return None
        raise
    finally:
        graph.overlay.close()


def record_copy(call: Call, graph: Graph, flow: Flow, shape: tuple[int, ...]) -> Tracer:
    """Raises Restart after a change of plan."""
    paths = flow.paths
    ends: list[tuple[list[Choice], Tracer]] = []
    graph.flow, running = flow, RUNNING.set(graph)
    try:
        with np.errstate(all="ignore"):
            while True:
                if (output := _one_path(call, flow, shape)) is None:
                    flow.note_raise([])
                else:
                    ends.append((paths.taken, output))
                if not paths.advance():
                    break
    finally:
        graph.flow = graph.overlay = graph.journal = graph.touches = None
        graph.each = 0
        RUNNING.reset(running)
        flow.scopes.clear()
    if len(ends) == 1:
        return ends[0][1]
    if not ends:
        graph.fail("branches that all end in an exception")
    output = joined_paths(ends, lambda condition, a, b: either(graph, condition, a, b))
    return tracer(graph, output.node, shape, output.kind, output.imaginary)
