cimport cython

from .sampler cimport Sampler


@cython.final
cdef class Noise:
    cdef Sampler sampler
    cdef double* rounding       # of each weighted residual, from the size of its terms
    cdef double* measured       # likewise; all 0 until a table shows more than rounding
    cdef double* table
    cdef double total_rounding, total_measured      # their norms
    cdef double rounding_when_measured
    cdef double typical_rounding    # of one residual, in its own unit

    cdef void reset(self) noexcept nogil
    cdef void estimate_rounding(self, const double* J, const double* sizes) noexcept nogil
    cdef int measure(self, const double* span) except -1 nogil
    cdef bint is_stale(self) noexcept nogil
    cdef (double, double) in_column(self, Py_ssize_t j, const double* column) noexcept nogil
