cimport cython

from ..memory cimport Arena
from .functions cimport Function
from .tape cimport TapeCurve


@cython.final
cdef class Weights:
    cdef Arena arena
    cdef Py_ssize_t m
    cdef readonly int rounds
    cdef readonly bint are_valid
    cdef double* w
    cdef double* next

    cdef bint learn(self, const double* sigma, const double* mean, const double* y,
                    const double* given) noexcept nogil
    cdef Py_ssize_t points(self) noexcept nogil


@cython.final
cdef class Noise:
    cdef TapeCurve function
    cdef Weights weights
    cdef object owner       # of the mean
    cdef double* mean
    cdef double* sigma

    cdef bint suits_lanes(self) noexcept
    cdef int weigh(self, const double* y, const double* given) except -1 nogil
    cdef int weigh_data(self, const double* y, const double* given) except -1 nogil
    cdef int weigh_constant(self, const double* y, const double* given) except -1 nogil
    cdef int weigh_model(self, Function model, const double* x, const double* given) except -1 nogil


cdef enum:
    MOST_ROUNDS = 80
    MOST_FAILURES = 5   # which may be due to weights that are not right yet
