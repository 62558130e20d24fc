cimport cython

from ..workspace cimport Workspace


@cython.final
cdef class Box:
    cdef double* low        # the limits of a step
    cdef double* high
    cdef double* base
    cdef double* clipped
    cdef double* slope
    cdef char* free

    cdef void surround(self, Workspace w, const signed char* met) noexcept nogil
    cdef int confine(self, Workspace w) except -1 nogil
