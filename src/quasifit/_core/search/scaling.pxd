cimport cython

from ..workspace cimport Workspace


@cython.final
cdef class Scaling:
    cdef double* D
    cdef const double* given        # x_scale, or NULL
    cdef const double* columns      # the problem's norms or its scales, whichever D follows
    cdef double* before             # those at the point that the last step left
    cdef double* unlimited          # D before `keeps_near` raised it, if it has
    cdef bint is_limited
    cdef char* is_linear            # the parameters that need not be kept near
    cdef double memory
    cdef int guard_returns

    cdef void reset(self, Workspace w, bint with_heavy_rows) noexcept nogil
    cdef void follow(self, Workspace w) noexcept nogil
    cdef bint is_stale(self, Workspace w) noexcept nogil
    cdef bint keeps_near(self, Workspace w, double length, double radius) noexcept nogil
    cdef bint silences(self, Workspace w) noexcept nogil
    cdef bint restrains(self, Workspace w, double length) noexcept nogil
