from ..workspace cimport Workspace
from .curvature cimport Curvature


cdef class Structured(Curvature):
    cdef Py_ssize_t n
    cdef double* A
    cdef double* B
    cdef double* z
    cdef double* work
    cdef bint A_is_zero

    cdef void set_A(self, double diagonal) noexcept nogil
    cdef void add_gram(self, Workspace w, double k) noexcept nogil
    cdef double dgw_sizing(self, Workspace w) noexcept nogil


cdef class DennisGayWelsch(Structured):
    pass
