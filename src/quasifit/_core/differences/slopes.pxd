cimport cython

from ..memory cimport Arena
from ..problems.functions cimport Function


@cython.final
cdef class SlopeCheck:
    cdef Function function
    cdef Arena arena
    cdef Py_ssize_t m, n
    cdef const double* x
    cdef const double* lower
    cdef const double* upper
    cdef const double* J
    cdef double* r
    cdef double* point
    cdef double* steps
    cdef double* step       # the one that is being tried
    cdef double* predicted
    cdef double* changes    # of r, ahead and behind; then the same for the step before
    cdef double noise

    cdef int wrong_column(self, const double* x, const double* r, const double* J,
                          const double* lower, const double* upper) except -2 nogil
    cdef double choose_steps(self) noexcept nogil
    cdef bint has_room(self, double sign) noexcept nogil
    cdef double excess(self) except? -1 nogil
    cdef int is_wrong(self, Py_ssize_t j) except -1 nogil
