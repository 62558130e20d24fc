"""The trace of a residual function of one vector, with a dense Jacobian or a sparse one."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.problems.staged import StagedFunction
from .._core.problems.tape import TapeCurve
from .._intake.arguments import Vector
from .._intake.wrapper import WithExtras
from . import MOST_PARAMETERS, Subject, economy, trace, trace_to
from .failure import STATE, NotWorthTracing, Untraceable
from .record.indexing import from_items
from .record.tracer import COMPLEX, Tracer, lift
from .sandbox.changes import has_changed
from .sparse.stages import compile_stages, unknowns
from .tape.graph import Graph

# Up to so many unknowns, a derivative by each costs no more than finding which of them are 0.
_FEW_UNKNOWNS = 16
Traced = TapeCurve | StagedFunction


class Bound(WithExtras):
    """A residual function with its further arguments, as a function of x."""

    def __call__(self, x: Vector) -> object:
        return self.func(x, *self.args, **self.kwargs)


class _Recording(NamedTuple):
    graph: Graph
    output: Tracer


def _residuals(subject: Subject, graph: Graph, x: Tracer) -> Tracer:
    output = np.ravel(graph.invoke(subject.f, x))
    if not graph.may_keep_state and graph.overlay and has_changed(graph.overlay):
        graph.fail(STATE.format("changes a list, dict or array that it is given"))
    return lift(graph, output)


def _dense(subject: Subject, m: int) -> TapeCurve:
    def call(graph: Graph, x: list[Tracer]) -> Tracer:
        return _residuals(subject, graph, from_items(graph, x))

    return TapeCurve(trace(call, subject.p.size, (m,), (), subject), m, True).load()


def _recording(m: int, graph: Graph, output: Tracer) -> _Recording:
    if output.shape != (m,) or output.kind == COMPLEX:
        graph.fail("an output of another shape or type when it is traced")
    if graph.failure:
        graph.fail("")
    return _Recording(graph, output)


def _sparse(subject: Subject, m: int) -> _Recording:
    def call(graph: Graph, _: list[Tracer]) -> Tracer:
        return _residuals(subject, graph, unknowns(graph, subject.p.size, m))

    return trace_to(call, 0, (m,), subject, partial(_recording, m), ("sparse", subject.p.size))


def trace_residuals(subject: Subject, m: int, longest_row: int | None = None) -> Traced:
    """`subject.f` takes one vector and returns m residuals. `longest_row` is that of the user's
    pattern of the Jacobian, if there is one. Raises Untraceable."""
    n, may_skip = subject.p.size, subject.may_skip_tracing
    if n <= _FEW_UNKNOWNS and longest_row is None:
        return _dense(subject, m)
    subject.may_skip_tracing = False
    graph, output = _sparse(subject, m)
    calls = (longest_row or n) if may_skip else None  # for one Jacobian by differences
    if calls and not economy.repays_stages(graph, calls):
        raise NotWorthTracing()
    try:
        return compile_stages(graph, output.node, (m,), n, graph.raises, calls)
    except Untraceable:
        if n > MOST_PARAMETERS:
            raise
        subject.may_skip_tracing = may_skip
        return _dense(subject, m)
