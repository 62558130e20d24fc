"""From a traced output to a tape: simplify, differentiate, and schedule."""

from libc.math cimport NAN, sqrt
from libc.string cimport memcpy, memset

import math

import numpy as np

from ..._core.kernels cimport qf_instruction
from ..._core.memory cimport Arena
from ..._core.problems.tape cimport Tape
from .algebra cimport Factors, make, make_exactly, make_routine, split
from .derivatives cimport differentiate, reachable
from .graph cimport (
    ADD,
    EQUAL,
    FLOOR,
    FLOOR_DIVIDE,
    ISFINITE,
    ISNAN,
    LESS,
    LESS_EQUAL,
    MAXIMUM,
    MINIMUM,
    MORE,
    MULTIPLY,
    PARAMETER,
    REMAINDER,
    RINT,
    ROUGHLY_LESS,
    ROUTINE,
    SIGN,
    VARY,
    WHERE,
    ZERO,
    Graph,
    Node,
)
from ..record.moves cimport joined
from .prelude cimport Prelude
from .schedule cimport Schedule
from ..record.tracer cimport COMPLEX, Tracer, lift


cdef enum:
    MOST_NODES = 1_000_000
    MOST_TESTS = 32


cdef char* feeding_jumps(Graph graph, Arena arena, const char* used, int root) except NULL:
    """The nodes whose last bit may decide a floor, a remainder or a comparison."""
    cdef char* feeds = <char*>memset(arena.take(root + 1), 0, root + 1)
    cdef Node node
    for i in range(root, 0, -1):
        node = graph.nodes[i]
        if not used[i] or node.op < 0:
            continue
        if feeds[i] or node.op in (FLOOR, RINT, FLOOR_DIVIDE, REMAINDER, SIGN, LESS, LESS_EQUAL,
                                   EQUAL):
            # A test for NaN or for the range of a formula is not moved by rounding.
            for k in range(0 if node.op in (ISNAN, ISFINITE, ROUGHLY_LESS) else 3):
                feeds[node.args[k]] = True
        elif node.op == WHERE:
            feeds[node.args[0]] = True
    return feeds


cdef int simplify(Graph graph, Arena arena, int root) except -1:
    cdef char* used = reachable(graph, arena, root)
    cdef char* exact = feeding_jumps(graph, arena, used, root)
    cdef char* moves = <char*>arena.take(root + 1)  # with the parameters
    cdef int* simple = <int*>arena.take((root + 1) * sizeof(int))
    cdef int a, b, c
    cdef Node node
    for i in range(root + 1):
        node = graph.nodes[i]
        simple[i], moves[i] = i, node.op == PARAMETER
        if not used[i] or node.op < 0:
            continue
        a, b, c = node.args[0], node.args[1], node.args[2]
        moves[i] = moves[a] or moves[b] or moves[c]
        if node.op in (MAXIMUM, MINIMUM) and moves[b] and not moves[a]:
            a, b = b, a  # a tie goes to the first, which can then leave it
        if node.op == ROUTINE:
            operands = [simple[<int>operand] for operand in graph.operands(i)]
            simple[i] = (graph.routine(graph.routine_of(i), operands) if exact[i]
                         else make_routine(graph, graph.routine_of(i), operands))
        elif node.op == MORE:
            continue
        elif exact[i]:
            simple[i] = make_exactly(graph, node.op, simple[a], simple[b], simple[c])
        else:
            simple[i] = make(graph, node.op, simple[a], simple[b], simple[c])
    return simple[root]


def compile_tape(value, Graph graph not None, tuple shape, fixed=(), bint is_complex=False):
    """The tape for a value, broadcast to `shape` and flattened; for complex data, its real parts
    and then the imaginary ones. The parameters whose numbers are in `fixed` get no derivatives."""
    cdef Tracer output = lift(graph, value)
    cdef int root = output.node
    if graph.failure:
        graph.fail("")
    if output.shape != shape and np.broadcast_shapes(output.shape, shape) != shape:
        graph.fail(f"an output of shape {output.shape} for data of shape {shape}")
    if is_complex:
        shapes, shape = (shape, shape), (2 * math.prod(shape),)
        root = joined(graph, [root, output.imaginary], shapes, shape)
    elif output.kind == COMPLEX:
        graph.fail("complex values for real data")
    return compile_node(graph, root, shape, fixed, graph.raises)


def branches_of(Tape tape):
    """A tape of one point whose value tells apart the ways that the model's choices between
    uniforms can fall; None if it has none that depend on the parameters alone."""
    cdef Graph graph = tape.graph
    cdef Arena arena = Arena()
    cdef int last = tape.recorded - 1, total = ZERO, count = 0, test
    cdef char* is_simple = <char*>arena.take(last + 1)
    cdef Node node
    for i in range(last + 1):
        node = graph.nodes[i]
        is_simple[i] = not node.varies and (node.op < 0 or (
            node.op < ROUTINE and node.op != VARY and is_simple[node.args[0]]
            and is_simple[node.args[1]] and is_simple[node.args[2]]))
        if not (is_simple[i] and node.moves and count < MOST_TESTS):
            continue
        if node.op in (LESS, LESS_EQUAL, EQUAL, ISNAN, ISFINITE, MAXIMUM, MINIMUM):
            test = i if node.op not in (MAXIMUM, MINIMUM) else graph.operation(
                LESS, node.args[0], node.args[1])
            total = graph.operation(ADD, total,
                                    graph.operation(MULTIPLY, test, graph.constant(sqrt(i))))
            count += 1
    return None if total == ZERO else compile_node(graph, total, (1,), range(graph.n), ZERO)


def without_derivatives(Tape tape, fixed):
    """A tape of the same model that has none for the parameters whose numbers are in `fixed`,
    and that has values also where the model would raise an exception."""
    return compile_node(tape.graph, tape.root, tape.shape, fixed, ZERO)


cdef Tape compile_node(Graph graph, int root, tuple shape, fixed, int raises):
    cdef Tape tape = Tape.__new__(Tape)
    cdef Schedule schedule = Schedule.__new__(Schedule)
    cdef Arena arena = Arena()
    cdef int n = graph.n
    graph.limit, tape.recorded, tape.root = MOST_NODES, graph.count, root
    if graph.solutions is not None:
        root, raises = graph.solutions.expanded(graph, [root, raises], fixed)
    cdef int* outputs = <int*>arena.take((2 * n + 1) * sizeof(int))
    cdef Factors column
    outputs[n] = simplify(graph, arena, root)
    differentiate(graph, arena, outputs[n], fixed, outputs)
    if raises != ZERO:
        raises = simplify(graph, arena, graph.operation(WHERE, raises, graph.constant(NAN), ZERO))
        outputs[n] = graph.operation(ADD, outputs[n], raises)
    for j in range(n):
        column = split(graph, outputs[j])
        outputs[j], outputs[n + 1 + j] = column.varying, column.uniform
    schedule.gather(graph, arena, outputs, 2 * n + 1, n, n + 1)
    tape.arena, tape.graph, tape.shape, tape.tolerance = arena, graph, shape, graph.tolerance
    inputs = emit(schedule, tape, outputs, 2 * n + 1)
    tape.inputs = [
        values if isinstance(values, int) or values.shape == shape
        else np.broadcast_to(values, shape).copy()
        for values in inputs
    ]
    return tape


cpdef Tape compile_outputs(Graph graph, list nodes, int first, tuple shape):
    """A tape whose outputs are these nodes, as they are. It can stop after the `first` few."""
    cdef Tape tape = Tape.__new__(Tape)
    cdef Schedule schedule = Schedule.__new__(Schedule)
    tape.arena, tape.graph, tape.shape = Arena(), graph, shape
    cdef int* outputs = <int*>tape.arena.take(len(nodes) * sizeof(int))
    for j in range(len(nodes)):
        outputs[j] = nodes[j]
    schedule.gather(graph, tape.arena, outputs, len(nodes), 0, first)
    tape.inputs = emit(schedule, tape, outputs, len(nodes))
    # It has no sums, whose memory grows as n^2. To the machine its parameters are constants.
    cdef double* constants = tape.arena.filled(graph.n + tape.code.constant_count, 0)
    memcpy(constants + graph.n, tape.code.constants, tape.code.constant_count * sizeof(double))
    tape.code.constants, tape.code.n = constants, 0
    tape.code.constant_count += graph.n
    return tape


cdef list emit(Schedule schedule, Tape tape, int* outputs, int count):
    """Turn the outputs from nodes into slots, and return the inputs."""
    schedule.fuse()
    tape.code.n, tape.code.outputs, tape.output_count = schedule.graph.n, outputs, count
    tape.code.constants = tape.arena.doubles(schedule.count)
    schedule.place_uniforms(&tape.code)
    if schedule.has_routines:
        inputs = Prelude().emit(schedule, tape)
    else:
        tape.code.code = <qf_instruction*>tape.arena.take(schedule.count * sizeof(qf_instruction))
        inputs = schedule.place_inputs(&tape.code)
        schedule.emit_uniforms(&tape.code)
    schedule.emit_blocks(&tape.code)
    for j in range(count):
        outputs[j] = schedule.slot[outputs[j]]
    return inputs
