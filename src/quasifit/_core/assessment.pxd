cimport cython
from libc.math cimport log

from .memory cimport Arena


cdef enum Misfit:
    SQUARES, ROBUST, COUNTS


cdef struct Findings:
    # The fields of an Assessment (_curve/assess.py), as doubles.
    double points, unexplained, structure, trend
    double is_exact, is_noise, has_structure, is_smooth


cdef struct Place:
    double x
    Py_ssize_t point


cdef inline double deviance(double count, double mean) noexcept nogil:
    return 2 * (mean - count + (count * log(count / mean) if count > 0 else 0))


@cython.final
cdef class Assessor:
    cdef Py_ssize_t m
    cdef Misfit misfit
    cdef Arena arena
    cdef bint ascends           # whether the points are in the order of x, with no ties
    cdef bint has_order, has_ties
    cdef Place* order           # of the points, by the last x that did not ascend
    cdef Py_ssize_t count       # of the points that count, which the next three hold in that order
    cdef double* x
    cdef double* r
    cdef double* y
    cdef double* room

    cdef void arrange(self, const double* x) noexcept nogil
    cdef void gather(self, const double* values, const double* w, double* out) noexcept nogil
    cdef void judge_order(self, Findings* found) noexcept nogil
    cdef bint is_smooth(self, const double* r, const double* x) noexcept nogil
    cdef double departure(self, const double* r, const double* w, const double* x,
                          double skewness) noexcept nogil
    cdef void assess(self, const double* r, const double* y, const double* w, const double* x,
                     double flat, Findings* found) noexcept nogil
