from ..kernels cimport qf_loss
from ..rules cimport qf_influence


cdef class Loss:
    cdef qf_loss form
    cdef readonly bint has_sandwich     # whether errors go by that, and not by SciPy's formula
    cdef double slope_at_zero           # of its influence

    cdef int apply(self, Py_ssize_t m, const double* raw, const double* y, bint information,
                   double* r, double* slope) except -1 nogil
    cdef int add_influence(self, Py_ssize_t m, const double* raw,
                           qf_influence* sums) except -1 nogil
