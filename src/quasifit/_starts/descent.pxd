cimport cython

from .._core.driver cimport Solver
from .._core.memory cimport Arena
from .sampling cimport Sampler
from .scorer cimport Scorer


@cython.final
cdef class Descent:
    cdef Sampler sampler
    cdef Scorer scorer
    cdef Solver holder      # of the problem, and of a point for it
    cdef Arena arena
    cdef Py_ssize_t n, count
    cdef double* S
    cdef double* A
    cdef double* g
    cdef double* D
    cdef double* step
    cdef double* trial
    cdef double* anchor     # the point of the last gain that mattered
    cdef bint is_runaway
    cdef char* moves
    cdef double f
    cdef bint has_converged

    cdef int reduce(self, const double* x) except -1 nogil
    cdef double propose(self, const double* x, double mu) noexcept nogil
    cdef bint has_run_away(self, const double* x, double f) noexcept nogil
    cdef int run(self, double* x, double f, int most, double to_beat) except -1 nogil
