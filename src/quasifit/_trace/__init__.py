"""Tracing: a NumPy model, called once with stand-ins for its parameters, becomes a tape."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from .._core.problems.tape import Tape
from . import rules  # noqa: F401  (registers itself)
from .compiler import compile_tape
from .graph import Graph, Untraceable
from .guard import kept_state
from .tracer import Tracer, lift, parameters, tracer

__all__ = ["Untraceable", "per_fit_predictor", "refuse_state", "trace", "trace_residuals"]

# A tape's scratch memory grows with the square of this.
MOST_PARAMETERS = 256


def refuse_state(f: Callable[..., Any]) -> None:
    if state := kept_state(f):
        raise Untraceable(f"state that it keeps between calls (it {state})")


def trace(
    call: Callable[[Graph, list[Tracer]], Any],
    n: int,
    shape: tuple[int, ...],
    fixed: Collection[int] = (),
) -> Tape:
    """The tape of `call(graph, parameters)` over points of this shape. Raises Untraceable.

    Any error is put down to the stand-ins: the caller has run the model on real numbers first.
    """
    if n > MOST_PARAMETERS:
        raise Untraceable(f"more than {MOST_PARAMETERS} parameters")
    graph = Graph(n)
    try:
        return compile_tape(lift(graph, call(graph, parameters(graph))), shape, fixed)
    except Exception as error:
        raise Untraceable(graph.failure or f"{type(error).__name__}: {error}") from error
    finally:
        graph.overwritten.clear()


def trace_residuals(fun: Callable[[np.ndarray], Any], n: int, m: int) -> Tape:
    """The tape of a function of one vector."""
    return trace(lambda _, x: fun(np.fromiter(x, object, n)), n, (m,))


def per_fit_predictor(graph: Graph, number: int, m: int) -> Tracer:
    return tracer(graph, graph.predictor(number), (m,))
