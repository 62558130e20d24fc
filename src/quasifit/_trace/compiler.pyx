"""From a traced output to a tape: simplify, differentiate, fuse, and assign slots."""

cimport cython
from libc.string cimport memcpy, memset

import numpy as np

from .._core.kernels cimport qf_instruction, qf_tape
from .._core.memory cimport Arena
from .._core.problems.tape cimport Tape
from .algebra cimport Factors, make, make_exactly, split
from .derivatives cimport differentiate, reachable
from .graph cimport (
    ADD,
    CONSTANT,
    DIVIDE,
    EQUAL,
    EXP,
    FIRST_PARAMETER,
    FLOOR,
    FLOOR_DIVIDE,
    INPUT,
    ISFINITE,
    ISNAN,
    LESS,
    LESS_EQUAL,
    MAXIMUM,
    MINIMUM,
    MULTIPLY,
    MULTIPLY_ADD,
    MULTIPLY_ADD_RECIPROCAL,
    MULTIPLY_EXP,
    MULTIPLY_MULTIPLY,
    ONE,
    PARAMETER,
    QUOTIENT,
    RECIPROCAL,
    REMAINDER,
    ROUGHLY_LESS,
    SIGN,
    SUBTRACT,
    SUBTRACT_MULTIPLY,
    TIMES,
    TIMES_ADD,
    TIMES_TIMES,
    WHERE,
    ZERO,
    Graph,
    Node,
)
from .tracer cimport Tracer


cdef enum:
    MOST_NODES = 1_000_000
    MOST_REGISTERS = 20_000

cdef enum:
    UNIFORM, VALUE, DERIVATIVE  # the parts of a tape


cdef char* feeding_jumps(Graph graph, Arena arena, const char* used, int root) except NULL:
    """The nodes whose last bit may decide a floor, a remainder or a comparison."""
    cdef char* feeds = <char*>memset(arena.take(root + 1), 0, root + 1)
    cdef Node node
    for i in range(root, 0, -1):
        node = graph.nodes[i]
        if not used[i] or node.op < 0:
            continue
        if feeds[i] or node.op in (FLOOR, FLOOR_DIVIDE, REMAINDER, SIGN, LESS, LESS_EQUAL, EQUAL):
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
        if node.op in (MAXIMUM, MINIMUM) and not moves[a]:
            a, b = b, a  # a tie goes to the first, which can then leave it
        if exact[i]:
            simple[i] = make_exactly(graph, node.op, simple[a], simple[b], simple[c])
        else:
            simple[i] = make(graph, node.op, simple[a], simple[b], simple[c])
    return simple[root]


@cython.final
cdef class Schedule:
    """The nodes that the outputs need, rewritten as instructions."""

    cdef Graph graph
    cdef Arena arena
    cdef int count
    cdef Node* nodes
    cdef int* uses
    cdef int* slot
    cdef char* for_value

    cdef int* integers(self, int count) except NULL:
        return <int*>memset(self.arena.take(count * sizeof(int)), 0, count * sizeof(int))

    cdef int gather(self, Graph graph, Arena arena, const int* outputs) except -1:
        cdef Node* node
        self.graph, self.arena, self.count = graph, arena, graph.count
        self.nodes = <Node*>arena.take(self.count * sizeof(Node))
        memcpy(self.nodes, graph.nodes, self.count * sizeof(Node))
        self.uses, self.slot = self.integers(self.count), self.integers(self.count)
        self.for_value = <char*>self.integers(self.count // 4 + 1)
        for j in range(2 * graph.n + 1):
            self.uses[outputs[j]] += 2  # an output is never fused or overwritten
        self.for_value[outputs[graph.n]] = True
        for i in range(self.count - 1, 0, -1):
            node = self.nodes + i
            if self.uses[i] == 0 or node.op < 0:
                continue
            if node.op == DIVIDE and node.varies and node.args[0] != ONE:
                node.op = QUOTIENT
            elif node.op == DIVIDE and node.varies:
                node.op, node.args[0], node.args[1] = RECIPROCAL, node.args[1], ZERO
            for k in range(3):
                self.uses[node.args[k]] += 1
                self.for_value[node.args[k]] |= self.for_value[i]
        return 0

    cdef bint absorb(self, Node* node, int outer, int inner, int fused) noexcept:
        """Turn outer(inner(a, b), c) into one instruction, if nothing else needs the inner one."""
        cdef int i
        if node.op != outer:
            return False
        for k in range(2):
            i = node.args[k]
            if (self.nodes[i].op == inner and self.uses[i] == 1
                    and self.nodes[i].varies == node.varies):
                node.op, node.args[2] = fused, node.args[1 - k]
                node.args[0], node.args[1] = self.nodes[i].args[0], self.nodes[i].args[1]
                self.uses[i] = 0
                self.uses[ZERO] -= 2
                return True
        return False

    cdef bint swallow(self, Node* node, int outer, int inner, int fused) noexcept:
        """The same for an outer operation with one operand."""
        cdef int i = node.args[0]
        if not (node.op == outer and self.nodes[i].op == inner and self.uses[i] == 1):
            return False
        node.op, node.args = fused, self.nodes[i].args
        self.uses[i] = 0
        self.uses[ZERO] -= 2
        return True

    cdef bint absorb_twin(self, Node* node) noexcept:
        """A product that two others need costs less in each of them than by itself."""
        cdef int i
        for k in range(2 if node.op == TIMES else 0):
            i = node.args[k]
            if (self.nodes[i].op in (TIMES, MULTIPLY) and self.uses[i] == 2
                    and self.nodes[i].varies and not self.for_value[i]):
                node.op, node.args[2] = TIMES_TIMES, node.args[1 - k]
                node.args[0], node.args[1] = self.nodes[i].args[0], self.nodes[i].args[1]
                self.uses[i] -= 1
                self.uses[node.args[0]] += 1
                self.uses[node.args[1]] += 1
                self.uses[ZERO] -= 1
                return True
        return False

    cdef void fuse(self) noexcept:
        cdef Node* node
        for i in range(self.count - 1, 0, -1):
            node = self.nodes + i
            if self.uses[i] and not (self.absorb(node, ADD, MULTIPLY, MULTIPLY_ADD)
                                     or self.absorb(node, MULTIPLY, SUBTRACT, SUBTRACT_MULTIPLY)
                                     or self.absorb(node, MULTIPLY, MULTIPLY, MULTIPLY_MULTIPLY)
                                     or self.absorb(node, ADD, TIMES, TIMES_ADD)
                                     or self.absorb(node, TIMES, TIMES, TIMES_TIMES)
                                     or self.absorb(node, TIMES, MULTIPLY, TIMES_TIMES)):
                self.absorb_twin(node)
        for i in range(self.count):
            node = self.nodes + i
            if self.uses[i] and not self.swallow(node, EXP, MULTIPLY, MULTIPLY_EXP):
                self.swallow(node, RECIPROCAL, MULTIPLY_ADD, MULTIPLY_ADD_RECIPROCAL)

    cdef list place_leaves(self, qf_tape* code):
        """Give slots to the uniforms and the inputs; return the inputs that are used."""
        cdef int taken = self.graph.n
        cdef Node* node
        inputs = []
        for i in range(self.count):
            node = self.nodes + i
            if node.op == PARAMETER:
                self.slot[i] = i - FIRST_PARAMETER
            elif node.op == CONSTANT and (self.uses[i] or i == ZERO):
                code.constants[code.constant_count] = node.value
                code.constant_count += 1
                self.slot[i], taken = taken, taken + 1
        for i in range(self.count):
            if self.uses[i] and self.nodes[i].op >= 0 and not self.nodes[i].varies:
                self.slot[i], taken = taken, taken + 1
        code.uniform_count = taken
        for i in range(self.count):
            if self.uses[i] and self.nodes[i].op == INPUT:
                self.slot[i], taken = taken, taken + 1
                inputs.append(self.graph.inputs[<int>self.nodes[i].value])
        code.input_count = len(inputs)
        return inputs

    cdef int emit(self, qf_tape* code) except -1:
        """Write the instructions, reusing each register after its last reader."""
        cdef int* unused = self.integers(self.count)
        cdef int spare = 0, length = 0, operand
        cdef Node* node
        for part in range(DERIVATIVE + 1):
            for i in range(self.count):
                node = self.nodes + i
                if node.op < 0 or self.uses[i] == 0 or part != (
                        UNIFORM if not node.varies else VALUE if self.for_value[i] else DERIVATIVE):
                    continue
                if node.varies:
                    for k in range(3):
                        operand = node.args[k]
                        if self.nodes[operand].varies and self.nodes[operand].op >= 0:
                            self.uses[operand] -= 1
                            if self.uses[operand] == 0:
                                unused[spare], spare = self.slot[operand], spare + 1
                    if spare:
                        spare -= 1
                        self.slot[i] = unused[spare]
                    else:
                        self.slot[i] = code.uniform_count + code.input_count + code.register_count
                        code.register_count += 1
                code.code[length] = qf_instruction(node.op, self.slot[i], self.slot[node.args[0]],
                                                   self.slot[node.args[1]], self.slot[node.args[2]])
                length += 1
            if part == UNIFORM:
                code.uniform_end = length
            elif part == VALUE:
                code.value_end = length
        code.code_end = length
        if code.register_count > MOST_REGISTERS:
            self.graph.fail(f"more than {MOST_REGISTERS} intermediate arrays at once")
        return 0


def compile_tape(Tracer output, tuple shape, fixed=()):
    """The tape for `output`, broadcast to `shape` and flattened. The parameters whose numbers are
    in `fixed` get no derivatives."""
    cdef Graph graph = output.graph
    if graph.failure:
        graph.fail(graph.failure)
    if output.shape != shape and np.broadcast_shapes(output.shape, shape) != shape:
        graph.fail(f"an output of shape {output.shape} for data of shape {shape}")
    return compile_node(graph, output.node, shape, fixed)


def without_derivatives(Tape tape, fixed):
    """A tape of the same model that has none for the parameters whose numbers are in `fixed`."""
    return compile_node(tape.graph, tape.root, tape.shape, fixed)


cdef Tape compile_node(Graph graph, int root, tuple shape, fixed):
    cdef Tape tape = Tape.__new__(Tape)
    cdef Schedule schedule = Schedule.__new__(Schedule)
    cdef Arena arena = Arena()
    cdef int n = graph.n
    graph.limit = MOST_NODES
    cdef int* outputs = <int*>arena.take((2 * n + 1) * sizeof(int))
    cdef Factors column
    outputs[n] = simplify(graph, arena, root)
    differentiate(graph, arena, outputs[n], fixed, outputs)
    for j in range(n):
        column = split(graph, outputs[j])
        outputs[j], outputs[n + 1 + j] = column.varying, column.uniform
    schedule.gather(graph, arena, outputs)
    schedule.fuse()

    tape.arena, tape.graph, tape.root, tape.shape = arena, graph, root, shape
    tape.code.n, tape.code.outputs = n, outputs
    tape.code.constants = arena.doubles(schedule.count)
    tape.code.code = <qf_instruction*>arena.take(schedule.count * sizeof(qf_instruction))
    tape.inputs = [
        values if isinstance(values, int) or values.shape == shape
        else np.broadcast_to(values, shape).copy()
        for values in schedule.place_leaves(&tape.code)
    ]
    schedule.emit(&tape.code)
    for j in range(2 * n + 1):
        outputs[j] = schedule.slot[outputs[j]]
    return tape
