from ..workspace cimport Workspace


cdef bint cost_has_vanished(Workspace w) noexcept nogil
cdef bint has_vanished(Workspace w) noexcept nogil


cdef class Stop:
    # When a fit has converged.
    cdef readonly double ftol       # a share of f that is not worth gaining
    cdef bint literal               # whether to take its word, with no trials

    cdef void reset(self, Workspace w) noexcept nogil
    # Whether the last digits are not worth their price: ftol is loose, the user has chosen the
    # steps of differences, or steps are sparse.
    cdef bint is_lenient(self, Workspace w) noexcept nogil
    # The share of f under which a search gives up. A loose ftol does not raise it, since a stall
    # costs more calls than the steps that it would save.
    cdef double least_share(self) noexcept nogil
    # RUNNING, a status to end with, or STALLED to ask for a second look at a point.
    cdef int test(self, Workspace w) except? -1 nogil
    # The status already earned, should the next step fail; else `otherwise`.
    cdef int earned(self, int otherwise) noexcept nogil
