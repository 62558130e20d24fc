cimport cython
cimport numpy as cnp


cdef extern from "kernels.h":
    enum:
        ADD "QF_OP_add"
        SUBTRACT "QF_OP_subtract"
        MULTIPLY "QF_OP_multiply"
        DIVIDE "QF_OP_divide"
        NEGATIVE "QF_OP_negative"
        POWER "QF_OP_power"
        SQRT "QF_OP_sqrt"
        ABSOLUTE "QF_OP_absolute"
        MAXIMUM "QF_OP_maximum"
        LESS "QF_OP_less"
        LESS_EQUAL "QF_OP_less_equal"
        EQUAL "QF_OP_equal"
        WHERE "QF_OP_where"
        TIMES "QF_OP_times"
        MULTIPLY_ADD "QF_OP_multiply_add"
        SUBTRACT_MULTIPLY "QF_OP_subtract_multiply"
        MULTIPLY_MULTIPLY "QF_OP_multiply_multiply"


cpdef enum:
    # The kinds of leaves, in place of an opcode.
    CONSTANT = -1
    PARAMETER = -2
    INPUT = -3

cdef enum:
    # Every graph starts with these constants, then its parameters.
    ZERO, ONE, FIRST_PARAMETER


cdef struct Node:
    int op
    int[3] args     # earlier nodes; ZERO where the operation has fewer
    double value    # of a constant; or the number of a parameter or input
    bint varies     # from point to point; otherwise the node is a "uniform"


@cython.final
cdef class Graph:
    cdef Node* nodes
    cdef int* table
    cdef int count, capacity, limit
    cdef readonly int n
    cdef readonly list inputs
    cdef public list overwritten
    cdef readonly object failure

    cdef int grow(self) except -1
    cdef int intern(self, int op, int a, int b, int c, double value) except -1
    cpdef int operation(self, int op, int a, int b=*, int c=*) except -1
    cpdef int constant(self, double value) except -1
    cpdef int array(self, cnp.ndarray values) except -1
    cpdef fail(self, str cause)
