cimport cython

from .column cimport Column, Sample
from .noise cimport Noise
from .sampler cimport Sampler


cdef enum Stencil:
    ONE_STEP        # h
    ONE_SIDE        # h and 2 h
    BOTH_SIDES      # h and -h


cdef enum Stage:
    DONE
    SAME_SIDE, OTHER_SIDE, SHORTEST, LOOK_FAR, FAR, REFINE


@cython.final
cdef class StepSearch:
    cdef Sampler sampler
    cdef Noise noise
    cdef Column* columns
    cdef double* J
    cdef double* wanted1        # the steps that are still to be taken
    cdef double* wanted2
    cdef double* change1        # the residuals' changes over them, in the layout of J
    cdef double* change2
    cdef bint is_rough          # whether a column has shown more noise than is known
    cdef bint has_responded     # whether any trial has changed the residuals
    cdef bint has_changed       # whether a slope has been replaced by a different one

    cdef void assess_noise(self) noexcept nogil
    cdef double farthest(self, Py_ssize_t j) noexcept nogil
    cdef bint place(self, Py_ssize_t j, double h, Stencil stencil) noexcept nogil
    cdef void measure(self, Py_ssize_t j, const double* change1) noexcept nogil
    cdef void keep(self, Py_ssize_t j, const double* change1) noexcept nogil
    cdef void discard(self, Py_ssize_t j) noexcept nogil
    cdef void begin(self, Py_ssize_t j, Stage stage) noexcept nogil
    cdef void begin_refining(self, Py_ssize_t j, double tolerance) noexcept nogil
    cdef int run(self, double tolerance) except -1 nogil
