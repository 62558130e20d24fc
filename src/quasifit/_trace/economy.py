"""Whether one fit gains by its trace, and what earlier traces of a model have taught.

A small fit from Python takes about 0.1 ms, which a trace with many paths or routines exceeds. The
times here are estimates in microseconds, from counts and never from a clock, so that the same fit
always takes the same way.
"""

import math
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from .._core.problems.tape import Tape
from .._intake.wrapper import Wrapper
from .flow import Plan
from .graph import Graph

_MOST_REMEMBERED = 1024
_ITERATIONS = 5  # few, so that a doubt goes to the calls
_EACH_TRACE, _EACH_PATH, _EACH_NODE, _EACH_ROUTINE = 20, 20, 0.3, 14
# For an operation on numbers, one on arrays, and each of its points: in NumPy, and on a tape.
_SCALAR, _NUMPY, _NUMPY_POINT, _TAPE_POINT = 0.08, 0.3, 0.001, 0.0002

# By `key_of`: how a model was traced as a copy, and the models that one fit should not trace.
plans: dict[Any, Plan] = {}
declined: dict[Any, None] = {}
# The models that have been seen to solve differential equations.
solvers: dict[Any, None] = {}


def _code_of(f: Any) -> Any:
    while not isinstance(f, FunctionType):
        if isinstance(f, Wrapper):
            return type(f), *map(_code_of, f.parts())
        if isinstance(f, partial | MethodType | np.vectorize):
            f = getattr(f, "func", None) or getattr(f, "__func__", None) or f.pyfunc  # type: ignore[union-attr]
        else:
            return type(f)
    return f.__code__


def key_of(f: Any, n: int, shape: tuple[int, ...]) -> Any:
    """One wrapper may serve many models, so what it wraps counts too."""
    inner = []
    for cell in getattr(f, "__closure__", None) or ():
        try:
            inner.append(_code_of(cell.cell_contents))
        except ValueError:  # an empty cell
            continue
    return _code_of(f), n, shape, *inner


def solves_ode(f: Any) -> bool:
    """Whether a model is known to solve an equation, so that one call costs a whole native fit."""
    return bool(solvers) and _code_of(f) in solvers


def note_solver(f: Any) -> None:
    remember(solvers, _code_of(f), None)


def remember(table: dict[Any, Any], key: Any, value: Any) -> None:
    if len(table) >= _MOST_REMEMBERED:
        table.clear()
    table[key] = value


def repays(graph: Graph, tape: Tape) -> bool:
    m, paths = math.prod(tape.shape), graph.paths
    tracing = _EACH_TRACE + _EACH_PATH * paths + graph.effort + _EACH_NODE * len(graph)
    tracing += _EACH_ROUTINE * len(graph.routines or ())
    scalars, arrays, points = tape.value_work(m)
    call = 2 + graph.real_time / paths + _SCALAR * scalars + _NUMPY * arrays + _NUMPY_POINT * points
    natively = tracing + 2 * call + _ITERATIONS * _TAPE_POINT * tape.work(m)
    return natively < _ITERATIONS * (graph.n + 1) * call
