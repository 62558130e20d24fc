from ..kernels cimport qf_curve


cdef class Function:
    # Residuals before any loss: m values of n parameters.
    cdef readonly Py_ssize_t m, n
    cdef readonly Py_ssize_t calls
    cdef readonly double eps        # the relative rounding error of the values
    cdef bint in_python
    cdef bint speculative           # whether the point is only a test, where any failure is NaN
    cdef qf_curve curve             # the data, for a function that is a curve
    cdef const double* errors       # of its own Jacobian, as for a Problem

    cdef int values(self, const double* x, double* r) except -1 nogil
    cdef int try_values(self, const double* x, double* r, bint is_test) except -1 nogil
    cdef int differentiate(self, const double* x, bint is_dense, double* J) except -1 nogil
    cdef bint use_central(self) noexcept nogil
    cdef int review(self, bint is_stuck) except -1 nogil
    cdef const double* subtracted(self) noexcept nogil


cdef class PythonFunction(Function):
    cdef object fun, first, workers, data
    cdef str name

    cdef int read(self, output, double* r) except -1
    cdef int residuals(self, output, bint is_test, double* r) except -1
    cdef int imaginary_part(self, const double* x, const double* h, double* r) except -1
