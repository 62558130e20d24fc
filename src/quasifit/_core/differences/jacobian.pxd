cimport cython

from ..problems.functions cimport Function
from ..problems.layout cimport Layout
from ..problems.problem cimport Problem
from .noise cimport Noise
from .sampler cimport Sampler
from .steps cimport StepSearch


@cython.final
cdef class Differences:
    cdef object given, groups
    cdef int scheme
    cdef const double* steps_asked_for
    cdef const double* given_steps  # those, while they serve; else NULL
    cdef bint is_scalar
    cdef Sampler sampler
    cdef Noise noise
    cdef StepSearch search
    cdef double* sizes
    cdef double* errors         # of the columns, relative to their norms
    cdef double mismatch        # that error as the last check measured it, for all columns at once
    cdef double eps             # the noise over the largest term of the residuals
    cdef bint is_plain          # whether steps are taken as they come, unless they show nothing
    cdef bint central
    cdef bint is_first, is_reviewed
    cdef bint is_current        # whether J already holds the next estimate
    cdef int reviews, tables

    cdef int bind(self, Problem problem, Function function, const Layout* layout) except -1
    cdef void reset(self) noexcept nogil
    cdef int estimate(self, const double* x, const double* r, const double* weights,
                      double unit, double* J) except -1 nogil
    cdef bint use_central(self) noexcept nogil
    cdef int review(self, bint is_stuck) except -1 nogil
