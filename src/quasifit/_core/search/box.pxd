cimport cython

from ..workspace cimport Workspace


@cython.final
cdef class Box:
    cdef double* low        # the limits of a step
    cdef double* high
    cdef double* base
    cdef double* clipped
    cdef double* share      # of the way from base to d at which each variable meets its limit
    cdef Py_ssize_t leaving  # how many do
    cdef double* slope
    cdef char* free

    cdef void surround(self, Workspace w, const signed char* met) noexcept nogil
    cdef void clip(self, Workspace w, double t) noexcept nogil
    cdef double search_path(self, Workspace w, double first, double* gain) except? -1 nogil
    cdef int confine(self, Workspace w) except -1 nogil
