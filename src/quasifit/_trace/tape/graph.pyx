"""The expression graph of a model. Equal subexpressions are one node."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset

import math
import sys

from ..failure import Untraceable, place_of_call

from ..._core.kernels cimport QF_GATHER

cnp.import_array()

cdef enum:
    MOST_RECORDED_NODES = 100_000
    MOST_INPUTS = 1000
    MOST_INPUT_VALUES = 200_000_000
    MOST_REDUCED = 2_000_000
    LEAST_REDUCTION = 16


cdef inline uint64_t fingerprint(const Node* node) noexcept:
    cdef uint64_t h
    memcpy(&h, &node.value, 8)
    h = (h ^ (h >> 32)) + <uint64_t>node.op
    for k in range(3):
        h = h * 0x9E3779B97F4A7C15ULL + <uint64_t>node.args[k]
    return (h * 0x9E3779B97F4A7C15ULL) >> 32


cdef bint is_huge_reduction(Routine routine) except -1:
    """A routine holds its operand and each derivative of that whole, where NumPy has one array."""
    shape = routine.shapes[0] if routine.shapes else None
    return shape is not None and len(shape) > 1 and (
        math.prod(shape) > max(MOST_REDUCED, LEAST_REDUCTION * routine.size))


@cython.final
cdef class Graph:
    """`inputs` holds copies of the arrays that the model used, and numbers for predictors that
    differ from fit to fit. `calling` names a library's function that has been handed a part of
    the model. `may_skip_tracing` says that it serves one fit, which must not lose time by it."""

    def __cinit__(self, int n, int limit=MOST_RECORDED_NODES, bint may_skip_tracing=False,
                  bint may_keep_state=False):
        self.may_skip_tracing, self.may_keep_state, self.paths = may_skip_tracing, may_keep_state, 1
        self.n, self.inputs, self.limit = n, [], limit + FIRST_PARAMETER + n
        self.constant(0)
        self.constant(1)
        for j in range(n):
            self.intern(PARAMETER, ZERO, ZERO, ZERO, j)

    def __dealloc__(self):
        PyMem_Free(self.nodes)
        PyMem_Free(self.table)

    cpdef fail(self, str cause):
        """Raise, and remember it in case the model catches the exception."""
        if self.failure is None:
            self.failure = self.calling or cause, place_of_call(sys._getframe(0))
        raise Untraceable(*self.failure)

    def seen(self, value):
        """As the model should get it."""
        return value if self.overlay is None else self.overlay.seen(value)

    def invoke(self, f, *arguments):
        """Call the model, or its copy."""
        if self.overlay is None:
            return f(*arguments)
        return self.overlay.seen(f)(*map(self.overlay.seen, arguments))

    cdef int grow(self) except -1:
        cdef int capacity = max(128, 2 * self.capacity)
        cdef uint64_t slot
        cdef Node* nodes = <Node*>PyMem_Realloc(self.nodes, capacity * sizeof(Node))
        if nodes == NULL:
            raise MemoryError
        self.nodes = nodes
        cdef int* table = <int*>PyMem_Malloc(2 * capacity * sizeof(int))
        if table == NULL:
            raise MemoryError
        PyMem_Free(self.table)
        self.table, self.capacity = table, capacity
        memset(table, -1, 2 * capacity * sizeof(int))
        for i in range(self.count):
            slot = fingerprint(nodes + i)
            while table[slot & (2 * capacity - 1)] >= 0:
                slot += 1
            table[slot & (2 * capacity - 1)] = i
        return 0

    cdef int intern(self, int op, int a, int b, int c, double value) except -1:
        cdef Node node
        cdef Node* old
        if self.count == self.capacity:
            self.grow()
        node.op, node.value = op, value
        node.args[0], node.args[1], node.args[2] = a, b, c
        cdef uint64_t slot = fingerprint(&node), last = 2 * self.capacity - 1
        while self.table[slot & last] >= 0:
            old = self.nodes + self.table[slot & last]
            if (old.op == op and old.args[0] == a and old.args[1] == b and old.args[2] == c
                    and memcmp(&old.value, &value, 8) == 0):
                return self.table[slot & last]
            slot += 1
        if self.count >= self.limit:
            self.fail(f"more than {self.limit - FIRST_PARAMETER - self.n:,} operations")
        node.varies, node.moves = op == INPUT, op == PARAMETER or op == VARY
        for k in range(3 if op >= 0 else 0):
            old = self.nodes + node.args[k]
            node.varies, node.moves = node.varies | old.varies, node.moves | old.moves
        if op == ROUTINE:
            routine = <Routine>self.routines[<int>value]
            if routine.shape is not None:
                node.varies = routine.size != 1
            elif routine.shapes[-1] is not None:  # a table
                node.varies = self.nodes[a].varies
        self.nodes[self.count] = node
        self.table[slot & last] = self.count
        self.count += 1
        return self.count - 1

    cpdef int operation(self, int op, int a, int b=ZERO, int c=ZERO) except -1:
        return self.intern(op, a, b, c, 0)

    cpdef int constant(self, double value) except -1:
        return self.intern(CONSTANT, ZERO, ZERO, ZERO, value)

    cpdef int array(self, values) except -1:
        """The node for real numbers, as they are now: the model may change the array later."""
        cdef cnp.ndarray own = cnp.PyArray_FROMANY(
            values, cnp.NPY_DOUBLE, 0, 0,
            cnp.NPY_ARRAY_CARRAY_RO | cnp.NPY_ARRAY_FORCECAST | cnp.NPY_ARRAY_ENSUREARRAY)
        cdef const double* data = <double*>cnp.PyArray_DATA(own)
        cdef Py_ssize_t size = cnp.PyArray_SIZE(own), k = 0
        if size == 0:
            return ZERO
        if memcmp(data, data + 1, (size - 1) * 8) == 0:
            return self.constant(data[0])
        for known in self.inputs:
            if (cnp.PyArray_Check(known) and cnp.PyArray_SAMESHAPE(known, own)
                    and memcmp(cnp.PyArray_DATA(known), data, size * 8) == 0):
                break
            k += 1
        else:
            if k >= MOST_INPUTS or (k >= 8 and k * size > MOST_INPUT_VALUES):
                self.fail(f"more than {k} different arrays")
            shared = data == cnp.PyArray_DATA(values)
            self.inputs.append(cnp.PyArray_NewCopy(own, cnp.NPY_CORDER) if shared else own)
        return self.intern(INPUT, ZERO, ZERO, ZERO, k)

    cpdef int routine(self, Routine routine, list operands) except -1:
        cdef Py_ssize_t k = len(operands)
        cdef int rest = ZERO
        if self.routines is None:
            self.routines, self.routine_numbers = [], {}
        number = self.routine_numbers.setdefault(routine.key, len(self.routines))
        if number == len(self.routines):
            self.routines.append(routine)
            if self.may_skip_tracing and is_huge_reduction(routine):
                self.fail("a reduction of an array whose derivatives would take much memory")
            if self.is_sparse and routine.kind == QF_GATHER:
                self.spare_places -= routine.size
                if self.spare_places < 0:
                    self.fail("so much indexing that a trace would take too much memory")
        if k <= 3:
            return self.intern(ROUTINE, operands[0], operands[1] if k > 1 else ZERO,
                               operands[2] if k > 2 else ZERO, number)
        for first in range((k - 1) // 2 * 2, 0, -2):
            rest = self.operation(MORE, operands[first],
                                  operands[first + 1] if first + 1 < k else ZERO, rest)
        return self.intern(ROUTINE, operands[0], operands[1], rest, number)

    cpdef Routine routine_of(self, int i):
        return self.routines[<int>self.nodes[i].value] if self.nodes[i].op == ROUTINE else None

    cpdef list operands(self, int i):
        """Of a routine."""
        cdef Py_ssize_t count = len(self.routine_of(i).shapes)
        cdef list found = []
        if count <= 3:
            return [self.nodes[i].args[k] for k in range(count)]
        while len(found) < count:
            found += [self.nodes[i].args[0], self.nodes[i].args[1]]
            i = self.nodes[i].args[2]
        return found[:count]

    cpdef tuple shape_of_input(self, int i):
        values = self.inputs[<int>self.nodes[i].value]
        return self.shapes[values] if type(values) is int else values.shape

    def predictor(self, int number, tuple shape):
        """The node for a predictor that differs from fit to fit."""
        self.shapes = {**(self.shapes or {}), number: shape}
        known = [k for k, source in enumerate(self.inputs)
                 if type(source) is int and source == number]
        if not known:
            self.inputs.append(number)
        i = self.intern(INPUT, ZERO, ZERO, ZERO, known[0] if known else len(self.inputs) - 1)
        self.nodes[i].moves = True
        return i

    def __len__(self):
        return self.count

    def parameter(self, int j):
        return FIRST_PARAMETER + j

    def moves(self, int i):
        return bool(self.nodes[i].moves)

    def describe(self, int i):
        """(opcode or kind of leaf, operands, value, whether it varies)"""
        cdef Node node = self.nodes[i]
        return node.op, (node.args[0], node.args[1], node.args[2]), node.value, bool(node.varies)
