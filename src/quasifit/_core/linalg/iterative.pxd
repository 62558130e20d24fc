from .system cimport System


cdef class IterativeSystem(System):
    cdef double tolerance
    cdef Py_ssize_t most_iterations
    cdef Py_ssize_t iterations      # that the last solve took
    cdef double budget              # of iterations, where something else would then be cheaper
    cdef bint has_run_out           # whether the last solve was cut short by either limit
    cdef double* inverse_diagonal
    cdef double* residual
    cdef double* z
    cdef double* direction
    cdef double* image

    cdef int iterate(self, double* x, double limit, const double* D,
                     double tolerance) except -1 nogil
