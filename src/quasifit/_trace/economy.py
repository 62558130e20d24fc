"""Whether one fit gains by its trace.

A small fit from Python takes about 0.1 ms, which a trace with many paths or routines exceeds. The
times here are estimates in microseconds, from counts and never from a clock, so that the same fit
always takes the same way.
"""

import math

from .._core.problems.tape import Tape
from .tape.graph import Graph
from .tape.routine import MATRIX

_ITERATIONS = 5  # few, so that a doubt goes to the calls
_EACH_TRACE, _EACH_PATH, _EACH_NODE, _EACH_ROUTINE = 20, 20, 0.3, 14
# For an operation on numbers, one on arrays, and each of its points: in NumPy, and on a tape.
_SCALAR, _NUMPY, _NUMPY_POINT, _TAPE_POINT = 0.08, 0.3, 0.001, 0.0002
# For compiling a node of a sparse graph; and a time that no large problem notices.
_EACH_STAGED_NODE, _NEGLIGIBLE = 15, 5000
_LARGE_ITERATIONS = 10


def repays(graph: Graph, tape: Tape) -> bool:
    m, paths = math.prod(tape.shape), graph.paths
    tracing = _EACH_TRACE + _EACH_PATH * paths + graph.effort + _EACH_NODE * len(graph)
    tracing += _EACH_ROUTINE * len(graph.routines or ())
    scalars, arrays, points = tape.value_work(m)
    call = 2 + graph.real_time / paths + _SCALAR * scalars + _NUMPY * arrays + _NUMPY_POINT * points
    natively = tracing + 2 * call + _ITERATIONS * _TAPE_POINT * tape.work(m)
    return natively < _ITERATIONS * (graph.n + 1) * call


def repays_stages(graph: Graph, calls: int) -> bool:
    """For a sparse graph that has been recorded, of a function whose Jacobian by differences takes
    so many calls. A Python loop over many small items may cost more to compile than to call."""
    arrays = sum(graph.describe(i)[3] for i in range(len(graph)))
    call = graph.real_time / graph.paths + _SCALAR * len(graph) + 3 * _NUMPY * arrays
    return _EACH_STAGED_NODE * len(graph) < _NEGLIGIBLE + _LARGE_ITERATIONS * (calls + 1) * call


def products_in_a_call(graph: Graph, partials: int) -> int:
    """Those that the chain rule does in the time of a real call, for a function with so many
    partial derivatives. NumPy takes longer over each, except in products with dense matrices."""
    routines = filter(None, map(graph.routine_of, range(len(graph))))
    dense = sum(own.size * own.work for own in routines if own.kind == MATRIX)
    return int(10_000 + 2 * max(partials - dense, 0) + 0.1 * dense)
