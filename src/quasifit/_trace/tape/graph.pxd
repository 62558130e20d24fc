cimport cython

from .routine cimport Routine


cdef extern from "kernels.h":
    enum:
        ADD "QF_OP_add"
        SUBTRACT "QF_OP_subtract"
        MULTIPLY "QF_OP_multiply"
        DIVIDE "QF_OP_divide"
        NEGATIVE "QF_OP_negative"
        POWER "QF_OP_power"
        POWER_WITH_LOG "QF_OP_power_with_log"
        ERF "QF_OP_erf"
        ERFC "QF_OP_erfc"
        ERF_BY_GAUSSIAN "QF_OP_erf_by_gaussian"
        ERFC_BY_GAUSSIAN "QF_OP_erfc_by_gaussian"
        SQRT "QF_OP_sqrt"
        ABSOLUTE "QF_OP_absolute"
        MAXIMUM "QF_OP_maximum"
        LESS "QF_OP_less"
        LESS_EQUAL "QF_OP_less_equal"
        EQUAL "QF_OP_equal"
        WHERE "QF_OP_where"
        VARY "QF_OP_vary"
        TIMES "QF_OP_times"
        MINIMUM "QF_OP_minimum"
        FLOOR "QF_OP_floor"
        SIGN "QF_OP_sign"
        REMAINDER "QF_OP_remainder"
        FLOOR_DIVIDE "QF_OP_floor_divide"
        ISNAN "QF_OP_isnan"
        ISFINITE "QF_OP_isfinite"
        ROUGHLY_LESS "QF_OP_roughly_less"
        LOG2 "QF_OP_log2"
        LOG10 "QF_OP_log10"
        QUOTIENT "QF_OP_quotient"
        EXACT_ADD "QF_OP_exact_add"
        EXACT_MULTIPLY "QF_OP_exact_multiply"
        EXACT_DIVIDE "QF_OP_exact_divide"
        EXACT_POWER "QF_OP_exact_power"
        EXACT_LOG2 "QF_OP_exact_log2"
        EXACT_LOG10 "QF_OP_exact_log10"
        MULTIPLY_ADD "QF_OP_multiply_add"
        SUBTRACT_MULTIPLY "QF_OP_subtract_multiply"
        SIN "QF_OP_sin"
        COS "QF_OP_cos"
        TAN "QF_OP_tan"
        LOG "QF_OP_log"
        HYPOT "QF_OP_hypot"
        VOIGT "QF_OP_voigt_profile"
        EXP "QF_OP_exp"
        TIMES_TIMES "QF_OP_times_times"
        TIMES_ADD "QF_OP_times_add"
        RECIPROCAL "QF_OP_reciprocal"
        MULTIPLY_ADD_RECIPROCAL "QF_OP_multiply_add_reciprocal"
        MULTIPLY_EXP "QF_OP_multiply_exp"
        MULTIPLY_MULTIPLY "QF_OP_multiply_multiply"
        COPYSIGN "QF_OP_copysign"
        RINT "QF_OP_rint"
        INVERSE_PART "QF_OP_inverse_part"
        # Its value is its number among the graph's routines.
        ROUTINE "QF_ROUTINE"
        # The third operand of a routine that has more: two of them, and the rest.
        MORE "(QF_ROUTINE + 1)"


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
    char varies     # from point to point; otherwise the node is a "uniform"
    char moves      # with the parameters, within a routine, or from fit to fit


@cython.final
cdef class Graph:
    cdef Node* nodes
    cdef int* table
    cdef int count, capacity, limit
    cdef readonly int n
    cdef readonly list inputs
    cdef readonly list routines
    cdef dict routine_numbers
    cdef dict shapes                    # of the predictors that differ from fit to fit
    cdef public double tolerance        # see Tape
    cdef public object solutions        # of differential equations; see ode/
    cdef bint is_careful                # whether 0 beats infinity in a uniform's derivative too
    cdef public object failure, calling
    cdef public int raises              # the node that is true where the model raises an exception
    cdef readonly bint may_skip_tracing, may_keep_state
    # Whether the unknowns are one array, whose gathers stay as they are; see sparse/.
    cdef public bint is_sparse
    cdef public double spare_places     # the indices that its routines may still hold
    cdef public object numbering        # see contents.pyx
    cdef public int paths               # through the whole model
    # Estimates in microseconds, of the trace and of a real call, beyond what the nodes show.
    cdef public double effort, real_time
    cdef int (*make)(Graph, int, int, int, int) except -1   # if it is set, stand-ins record by it

    # While a copy of the model runs; see overlay.py and flow/.
    cdef public object overlay, flow
    cdef public list journal, touches
    cdef public Py_ssize_t clock, journal_since, each, each_since, reads

    cdef int grow(self) except -1
    cdef int intern(self, int op, int a, int b, int c, double value) except -1
    cpdef int operation(self, int op, int a, int b=*, int c=*) except -1
    cpdef int constant(self, double value) except -1
    cpdef int array(self, values) except -1
    cpdef int routine(self, Routine routine, list operands) except -1
    cpdef Routine routine_of(self, int i)
    cpdef list operands(self, int i)
    cpdef tuple shape_of_input(self, int i)
    cpdef fail(self, str cause)
