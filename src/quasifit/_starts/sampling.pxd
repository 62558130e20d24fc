from libc.stdint cimport uint64_t

from .._core.memory cimport Arena


cdef class Sampler:
    # Sets of parameters are bits, so a search has at most 64.
    cdef Py_ssize_t n, m
    cdef Arena arena
    cdef uint64_t state
    cdef readonly uint64_t linear, drawn    # solved for, and drawn at random
    cdef uint64_t origins                   # places in x from which a phase is counted
    cdef readonly list groups               # sets of those drawn that shape one term
    cdef readonly bint oscillates, swings, has_kinks
    cdef const double* lower
    cdef const double* upper
    cdef const double* hint                 # NaN for a parameter that has none
    cdef const double* misfit               # at each point, to say where something is missing
    cdef const double* cycles               # over the whole span, at the peaks of a periodogram
    cdef Py_ssize_t cycle_count
    cdef double finest, level               # the span over the least gap; the size of y
    cdef object kept

    cdef double uniform(self) noexcept nogil
    cdef double between(self, double low, double high) noexcept nogil
    cdef double scatter(self, double decades) noexcept nogil
    cdef double sign(self, double share_negative) noexcept nogil
    cdef Py_ssize_t point(self) noexcept nogil
    cdef double sharpness(self) noexcept nogil
    cdef double turns(self) noexcept nogil
    cdef double spacing(self) noexcept nogil
    cdef double admitted(self, Py_ssize_t j, double value) noexcept nogil
    cdef void draw(self, double* x, uint64_t which) noexcept nogil


cdef inline bint has(uint64_t members, Py_ssize_t j) noexcept nogil:
    return (members >> j) & 1


cdef inline uint64_t only(Py_ssize_t j) noexcept nogil:
    return (<uint64_t>1) << j
