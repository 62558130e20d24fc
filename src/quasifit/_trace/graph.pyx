"""The expression graph of a model. Equal subexpressions are one node."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset

cnp.import_array()

cdef enum:
    MOST_RECORDED_NODES = 100_000
    MOST_INPUTS = 1000
    MOST_INPUT_VALUES = 200_000_000


class Untraceable(Exception):
    """The model does something that a tape cannot express. The message says what."""


cdef inline uint64_t fingerprint(const Node* node) noexcept:
    cdef uint64_t h
    memcpy(&h, &node.value, 8)
    h = (h ^ (h >> 32)) + <uint64_t>node.op
    for k in range(3):
        h = h * 0x9E3779B97F4A7C15ULL + <uint64_t>node.args[k]
    return (h * 0x9E3779B97F4A7C15ULL) >> 32


@cython.final
cdef class Graph:
    """`inputs` holds copies of the arrays that the model used, and numbers for predictors that
    differ from fit to fit. `overwritten` lists plain arrays, each with the tracer that was stored
    in it and with its contents before `poison` took their place."""

    def __cinit__(self, int n):
        self.n, self.inputs, self.overwritten, self.limit = n, [], [], MOST_RECORDED_NODES
        self.constant(0)
        self.constant(1)
        for j in range(n):
            self.intern(PARAMETER, ZERO, ZERO, ZERO, j)

    def __dealloc__(self):
        PyMem_Free(self.nodes)
        PyMem_Free(self.table)

    cpdef fail(self, str cause):
        """Raise, and remember it in case the model catches the exception."""
        self.failure = self.failure or cause
        raise Untraceable(cause)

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
            self.fail(f"a graph of more than {self.limit} operations")
        node.varies = op == INPUT or (
            op >= 0 and (self.nodes[a].varies or self.nodes[b].varies or self.nodes[c].varies))
        self.nodes[self.count] = node
        self.table[slot & last] = self.count
        self.count += 1
        return self.count - 1

    cpdef int operation(self, int op, int a, int b=ZERO, int c=ZERO) except -1:
        return self.intern(op, a, b, c, 0)

    cpdef int constant(self, double value) except -1:
        return self.intern(CONSTANT, ZERO, ZERO, ZERO, value)

    cpdef int array(self, cnp.ndarray values) except -1:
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

    def predictor(self, int number):
        """The node for a predictor that differs from fit to fit."""
        known = [k for k, source in enumerate(self.inputs)
                 if type(source) is int and source == number]
        if not known:
            self.inputs.append(number)
        return self.intern(INPUT, ZERO, ZERO, ZERO, known[0] if known else len(self.inputs) - 1)

    def restore_arrays(self):
        """Give the overwritten arrays their contents back. Return whether there were any."""
        cdef bint any_array = bool(self.overwritten)
        while self.overwritten:
            array, _, contents = self.overwritten.pop()
            array[...] = contents
        return any_array

    def describe(self, int i):
        """(opcode or kind of leaf, operands, value, whether it varies)"""
        cdef Node node = self.nodes[i]
        return node.op, (node.args[0], node.args[1], node.args[2]), node.value, node.varies
