cimport cython

from ..workspace cimport Workspace


@cython.final
cdef class LimitedSecant:
    cdef double* s          # the pairs, in a ring
    cdef double* y
    cdef double* work
    cdef int count, newest

    cdef void reset(self) noexcept nogil
    cdef void learn(self, Workspace w) noexcept nogil
    cdef int direction(self, Workspace w, double* d) except -1 nogil
