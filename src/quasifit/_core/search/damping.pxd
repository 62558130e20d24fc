cimport cython

from ..workspace cimport Workspace


@cython.final
cdef class Damping:
    cdef const double* D
    cdef double mu              # of the last damped step
    cdef double length          # ||D d|| for the present step
    cdef double elasticity      # -d log(length) / d log(mu) there; 0 if that step was not damped
    cdef double first_length    # of the last search's first step
    cdef double shrinkage       # of a step at a new point, beside what the last point predicted
    cdef Py_ssize_t nit         # at the last search
    cdef double* u
    cdef double* a

    cdef void reset(self) noexcept nogil
    cdef double norm(self, Py_ssize_t n, const double* v) noexcept nogil
    cdef int resume(self, Workspace w, double radius) except -1 nogil
    cdef int confine(self, Workspace w, double radius) except -1 nogil
