from ..kernels cimport qf_loss


cdef class Loss:
    cdef qf_loss form

    cdef int apply(self, Py_ssize_t m, const double* raw, const double* y, bint information,
                   double* r, double* slope) except -1 nogil
