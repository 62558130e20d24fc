"""A stand-in for a solution, from which the search for a start reads its parameters' sizes.

It is never evaluated as a model. The operation `vary` marks its parts:

    vary(a, 1)      the size of a state, given that the known first values add up to a
    vary(t, 1, 1)   the rate at which the solution changes over the times t
    vary(a, 0)      a is a term's share of a state over time, which should reach a few
    vary(a, 0, 1)   the same for a term by which states drive each other round
"""

from collections.abc import Iterator

from ...tape.graph import Graph
from ...tape.nesting import depending_on, operands_of, reaching, substituted
from ..tracer import OPCODES
from .system import System

ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, VARY = (
    OPCODES[name] for name in ("add", "subtract", "multiply", "divide", "negative", "vary")
)


def sketch(graph: Graph, node: int, system: System, others: dict[int, int]) -> int:
    """`others` are the sketches of the solutions that this one reads."""
    make, states = graph.operation, system.states
    times, _, _, *first = operands_of(graph, node)[: 3 + len(states)]
    known = sum(abs(graph.describe(k)[2]) for k in first if not graph.moves(k))
    size = make(VARY, graph.constant(known), 1)
    moving = {*system.variables, *depending_on(graph, system.slopes, system.variables)}
    terms = {
        state: {term: reaching(graph, [term]) for term in _terms(graph, slope, moving)}
        for state, slope in zip(states, system.slopes, strict=True)
    }
    drivers = {state: set().union(*terms[state].values()) & {*states} for state in states}
    sizes = others | {system.time: times} | dict.fromkeys(states, size)
    for state, slope in zip(states, system.slopes, strict=True):
        if len(drivers[state]) != 1 or state in drivers[state]:
            continue
        # A velocity is its position times a rate.
        (velocity,) = drivers[state]
        factor = substituted(graph, slope, {velocity: 1})
        is_plain = not graph.moves(factor) and system.time not in reaching(graph, [factor])
        if is_plain and factor != 0 and (factor == 1 or state in drivers[velocity]):
            change = make(MULTIPLY, sizes[state], make(VARY, times, 1, 1))
            sizes[velocity] = make(DIVIDE, change, factor)
    result = size
    for state, value in zip(states, first, strict=True):
        if graph.moves(value):
            gap = make(SUBTRACT, substituted(graph, value, others), sizes[state])
            result = make(VARY, result, gap)
    for state in states:
        for term, parts in terms[state].items():
            is_mutual = any(state in drivers[k] for k in (drivers[state] & parts) - {state})
            share = make(DIVIDE, substituted(graph, term, sizes), sizes[state])
            result = make(VARY, result, make(VARY, make(MULTIPLY, share, times), 0, is_mutual))
    return result


def _terms(graph: Graph, node: int, moving: set[int], depth: int = 0) -> Iterator[int]:
    """Of a sum, also within a product with what is constant in time."""
    op, (a, b, _), *_ = graph.describe(node)
    if node not in moving or depth > 40:
        yield node
    elif op in (ADD, SUBTRACT, NEGATIVE):
        for side in filter(None, (a, b)):
            yield from _terms(graph, side, moving, depth + 1)
    elif op in (MULTIPLY, DIVIDE) and b not in moving:
        yield from (graph.operation(op, k, b) for k in _terms(graph, a, moving, depth + 1))
    elif op == MULTIPLY and a not in moving:
        yield from (graph.operation(op, a, k) for k in _terms(graph, b, moving, depth + 1))
    else:
        yield node
