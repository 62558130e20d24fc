cimport cython

from ..workspace cimport Workspace


cdef enum:
    MOST_TESTED = 30    # parameters, where testing each costs an evaluation


@cython.final
cdef class Obstacles:
    cdef int walled_steps
    cdef double rise, rise_length   # of f at a trial that failed badly, and that trial's length
    cdef double* step

    cdef void reset(self) noexcept nogil
    cdef void look_for_jump(self, Workspace w, double predicted, double length) noexcept nogil
    cdef int reaches_wall(self, Workspace w, double predicted) except -1 nogil
    cdef int holds_misleading(self, Workspace w) except -1 nogil


cdef inline bint is_modest(Workspace w, double predicted) noexcept nogil:
    """Whether a step promises so little that a smooth function would hardly let it fail."""
    return predicted < 1e-3 * w.here.f
