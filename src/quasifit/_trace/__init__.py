"""Tracing: a NumPy model, called with stand-ins for its parameters, becomes a tape."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakSet

import numpy as np

from .._core.problems.tape import Tape, TapeCurve
from . import rules  # noqa: F401  (registers itself)
from .compiler import compile_tape
from .graph import Graph, Untraceable
from .guard import why_not_to_trace
from .leaks import take_back
from .tracer import Tracer, lift, parameters, tracer

__all__ = ["Subject", "Untraceable", "per_fit_predictor", "trace", "trace_residuals"]

Call = Callable[[Graph, list[Tracer]], Any]

# A tape's scratch memory grows with the square of this.
MOST_PARAMETERS = 256
# What a plain array holds in turn, once a traced value has been written to it. Whatever reads the
# array itself gives another result for one of them.
_POISONS = (0.0, 0.37, 1e300, -1e300, np.nan)
_KEEPS_STAND_INS = "state that it keeps between calls (it stores values that depend on parameters)"
# Models that were caught at that, which is slow to mend.
_known_keepers: WeakSet[Any] = WeakSet()


@dataclass(slots=True)
class Subject:
    """The model behind a call, and values for which it has already been called."""

    f: Any
    p: np.ndarray
    may_keep_state: bool = False
    predictors: Sequence[np.ndarray] = ()


def _record(call: Call, graph: Graph) -> Tracer:
    first = None
    for graph.poison in _POISONS:
        try:
            output = lift(graph, call(graph, parameters(graph)))
        finally:
            was_poisoned = graph.restore_arrays()
        if not was_poisoned:
            return output
        if first is not None and output.node != first:
            graph.fail("plain NumPy on an array in which it has stored a parameter")
        first = output.node
    return output


def _value(stand_in: Tracer, subject: Subject | None) -> Any:
    graph = stand_in.graph
    graph.failure = None
    with suppress(Exception):
        curve = TapeCurve(compile_tape(stand_in, stand_in.shape), stand_in.size)
        p, predictors = (
            (np.ones(graph.n), ()) if subject is None else (subject.p, subject.predictors)
        )
        values = curve.load(predictors=predictors).residuals(p)
        return values.reshape(stand_in.shape).astype(stand_in.dtype)[()]
    return np.full(stand_in.shape, np.nan)[()]


def trace(
    call: Call,
    n: int,
    shape: tuple[int, ...],
    fixed: Collection[int] = (),
    subject: Subject | None = None,
) -> Tape:
    """The tape of `call(graph, parameters)` over points of this shape. Raises Untraceable.

    Any error is put down to the stand-ins: the caller has run the model on real numbers first.
    """
    if n > MOST_PARAMETERS:
        raise Untraceable(f"more than {MOST_PARAMETERS} parameters")
    refuses_state = subject is not None and not subject.may_keep_state
    if subject is not None and refuses_state:
        is_known = _known_keepers and any(subject.f is known for known in _known_keepers)
        if cause := _KEEPS_STAND_INS if is_known else why_not_to_trace(subject.f):
            raise Untraceable(cause)
    graph, cause = Graph(n), None
    try:
        tape = compile_tape(_record(call, graph), shape, fixed)
    except Exception as error:
        cause = graph.failure or f"{type(error).__name__}: {error}"
    if graph.tracers and take_back(graph, lambda item: _value(item, subject)) and refuses_state:
        with suppress(TypeError):
            _known_keepers.add(subject.f)  # type: ignore[union-attr]
        cause = _KEEPS_STAND_INS
    if cause is not None:
        raise Untraceable(cause)
    return tape


def trace_residuals(fun: Callable[[np.ndarray], Any], x0: np.ndarray, m: int) -> Tape:
    """The tape of a function of one vector."""
    n = x0.size
    return trace(lambda _, x: fun(np.fromiter(x, object, n)), n, (m,), (), Subject(fun, x0, True))


def per_fit_predictor(graph: Graph, number: int, m: int) -> Tracer:
    return tracer(graph, graph.predictor(number), (m,))
