"""Fusing a graph's operations, and giving them slots."""

cimport cython
from libc.string cimport memcpy, memset

from .graph cimport (
    ADD,
    CONSTANT,
    DIVIDE,
    EXP,
    FIRST_PARAMETER,
    INPUT,
    MORE,
    MULTIPLY,
    MULTIPLY_ADD,
    MULTIPLY_ADD_RECIPROCAL,
    MULTIPLY_EXP,
    MULTIPLY_MULTIPLY,
    ONE,
    PARAMETER,
    QUOTIENT,
    RECIPROCAL,
    ROUTINE,
    SUBTRACT,
    SUBTRACT_MULTIPLY,
    TIMES,
    TIMES_ADD,
    TIMES_TIMES,
    ZERO,
)


cdef enum:
    MOST_REGISTERS = 20_000


@cython.final
cdef class Schedule:
    """The nodes that the outputs need, rewritten as instructions."""

    cdef int* integers(self, int count) except NULL:
        return <int*>memset(self.arena.take(count * sizeof(int)), 0, count * sizeof(int))

    cdef int gather(self, Graph graph, Arena arena, const int* outputs, int count, int first_value,
                    int end_of_values) except -1:
        cdef Node* node
        self.graph, self.arena, self.count = graph, arena, graph.count
        self.nodes = <Node*>arena.take(self.count * sizeof(Node))
        memcpy(self.nodes, graph.nodes, self.count * sizeof(Node))
        self.uses, self.slot = self.integers(self.count), self.integers(self.count)
        self.for_value = <char*>self.integers(self.count // 4 + 1)
        for j in range(count):
            self.uses[outputs[j]] += 2  # an output is never fused or overwritten
        for j in range(first_value, end_of_values):
            self.for_value[outputs[j]] = True
        for i in range(self.count - 1, 0, -1):
            node = self.nodes + i
            if self.uses[i] == 0 or node.op < 0:
                continue
            self.has_routines |= node.op == ROUTINE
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

    cdef int place_uniforms(self, qf_tape* code) except -1:
        cdef int taken = self.graph.n
        cdef Node* node
        for i in range(self.count):
            node = self.nodes + i
            if node.op == PARAMETER:
                self.slot[i] = i - FIRST_PARAMETER
            elif node.op == CONSTANT and (self.uses[i] or i == ZERO):
                code.constants[code.constant_count] = node.value
                code.constant_count += 1
                self.slot[i], taken = taken, taken + 1
        for i in range(self.count):
            node = self.nodes + i
            if self.uses[i] and 0 <= node.op != MORE and not node.varies:
                self.slot[i], taken = taken, taken + 1
        code.uniform_count = taken
        return 0

    cdef list place_inputs(self, qf_tape* code):
        """Return those that are used."""
        inputs = []
        for i in range(self.count):
            if self.uses[i] and self.nodes[i].op == INPUT:
                self.slot[i] = code.uniform_count + len(inputs)
                inputs.append(self.graph.inputs[<int>self.nodes[i].value])
        code.input_count = len(inputs)
        return inputs

    cdef qf_instruction instruction(self, int i) noexcept:
        cdef Node* node = self.nodes + i
        return qf_instruction(node.op, self.slot[i], self.slot[node.args[0]],
                              self.slot[node.args[1]], self.slot[node.args[2]])

    cdef void emit_uniforms(self, qf_tape* code) noexcept:
        """The prelude of a tape without routines."""
        for for_value in range(1, -1, -1):
            code.prelude_value_end = code.prelude_end
            for i in range(self.count):
                if (self.uses[i] and self.nodes[i].op >= 0 and not self.nodes[i].varies
                        and self.for_value[i] == for_value):
                    code.code[code.prelude_end] = self.instruction(i)
                    code.prelude_end += 1

    cdef int emit_blocks(self, qf_tape* code) except -1:
        """Each register is used again after its last reader."""
        cdef int* unused = self.integers(self.count)
        cdef int spare = 0, operand
        cdef int first_register = code.uniform_count + code.input_count + code.array_count
        cdef Node* node
        code.code_end = code.prelude_end
        for for_value in range(1, -1, -1):
            code.value_end = code.code_end
            for i in range(self.count):
                node = self.nodes + i
                if not (self.uses[i] and node.op >= 0 and node.varies
                        and self.for_value[i] == for_value):
                    continue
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
                    self.slot[i] = first_register + code.register_count
                    code.register_count += 1
                code.code[code.code_end] = self.instruction(i)
                code.code_end += 1
        if code.register_count > MOST_REGISTERS:
            self.graph.fail(f"more than {MOST_REGISTERS:,} intermediate arrays at once")
        return 0
