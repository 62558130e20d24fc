from .problem cimport Point
from .stored cimport StoredProblem


cdef class ProductProblem(StoredProblem):
    cdef object J               # the raw Jacobian, as the user will get it
    cdef double* values         # its entries, if they are known

    cdef int differentiate(self, Point* p) except -1 nogil
    cdef int multiply(self, const double* v, double* out) except -1 nogil
    cdef int multiply_transposed(self, const double* u, double* out) except -1 nogil
    cdef int measure_columns(self) except -1 nogil
    cdef void weigh_image(self) noexcept nogil


cdef class SparseProblem(ProductProblem):
    cdef object arrays
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* row_of
    cdef Py_ssize_t version     # how often the pattern has changed

    cdef int adopt(self, J) except -1
