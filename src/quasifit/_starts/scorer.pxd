cimport cython

from .._core.memory cimport Arena
from .._core.problems.functions cimport Function


@cython.final
cdef class Scorer:
    cdef Function function
    cdef Arena arena
    cdef bint is_tape
    cdef Py_ssize_t n, k, count
    cdef int* index
    cdef double* g
    cdef double* G
    cdef double* A
    cdef double* b
    cdef double* columns
    cdef const double* lower
    cdef const double* upper
    cdef double rounding    # of the last score

    cdef double sums_by_calls(self, double* x) except? -1 nogil
    cdef double score(self, double* x) except? -1 nogil
