"""Whether one fit gains by its trace.

A small fit from Python takes about 0.1 ms, which a trace with many paths or routines exceeds. The
times here are estimates in microseconds, from counts and never from a clock, so that the same fit
always takes the same way.
"""

import math

from .._core.problems.tape import Tape
from .tape.graph import Graph

_ITERATIONS = 5  # few, so that a doubt goes to the calls
_EACH_TRACE, _EACH_PATH, _EACH_NODE, _EACH_ROUTINE = 20, 20, 0.3, 14
# For an operation on numbers, one on arrays, and each of its points: in NumPy, and on a tape.
_SCALAR, _NUMPY, _NUMPY_POINT, _TAPE_POINT = 0.08, 0.3, 0.001, 0.0002


def repays(graph: Graph, tape: Tape) -> bool:
    m, paths = math.prod(tape.shape), graph.paths
    tracing = _EACH_TRACE + _EACH_PATH * paths + graph.effort + _EACH_NODE * len(graph)
    tracing += _EACH_ROUTINE * len(graph.routines or ())
    scalars, arrays, points = tape.value_work(m)
    call = 2 + graph.real_time / paths + _SCALAR * scalars + _NUMPY * arrays + _NUMPY_POINT * points
    natively = tracing + 2 * call + _ITERATIONS * _TAPE_POINT * tape.work(m)
    return natively < _ITERATIONS * (graph.n + 1) * call
