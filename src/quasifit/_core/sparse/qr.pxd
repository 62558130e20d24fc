cimport cython

from ..memory cimport Arena
from .cholesky cimport SparseFactor


@cython.final
cdef class SparseQR:
    cdef SparseFactor factor
    cdef Arena arena
    cdef double* projected      # Q'r, by place
    cdef double* front          # the rows at hand, over one panel's rows as columns, and then r
    cdef Py_ssize_t ld, columns, filled
    cdef double* work
    cdef double* stack          # the triangles that finished panels leave to their parents
    cdef Py_ssize_t* left_by
    cdef Py_ssize_t* left_rows

    cdef int decompose(self, const double* shift, const double* r) except -1 nogil
    cdef void step(self, double* d) noexcept nogil
