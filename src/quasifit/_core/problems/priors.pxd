cimport cython

from .problem cimport Point, Problem


@cython.final
cdef class PriorProblem(Problem):
    cdef Problem data
    cdef object owner
    cdef const double* means
    cdef const double* weights      # 1 / sd, or 0 for no prior
    cdef bint is_relative           # whether the variance must be estimated
    cdef public double variance     # of the data's residuals; 0 until a start has shown it
    cdef double* column_errors

    cdef void point_at(self, const double* priors) noexcept nogil
    cdef double weight(self, Py_ssize_t j) noexcept nogil
    cdef double prior_cost(self, const double* x) noexcept nogil
    cdef void pass_down(self) noexcept nogil
    cdef void pass_up(self) noexcept nogil
