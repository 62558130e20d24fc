cimport cython

from ..assessment cimport Assessor
from ..kernels cimport qf_background


@cython.final
cdef class Background:
    cdef Assessor assessor
    cdef double z           # the normal quantile of the significance
    cdef bint counts, is_variance_known
    cdef const double* ones
    cdef const double* y
    cdef const double* w
    cdef const double* x
    cdef object data        # which owns those

    cdef double skewness(self, double level) noexcept nogil
    cdef qf_background levels(self, double f, double unknowns) noexcept nogil
    cdef double constant(self, double* points, double* value) noexcept nogil
