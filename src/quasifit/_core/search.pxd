from .box cimport Box
from .curvature cimport Curvature
from .workspace cimport Workspace


cdef class Search:
    # A way to find the next point. Only `bind` allocates.
    cdef Box box

    cdef int bind(self, Workspace w) except -1
    cdef void reset(self, Workspace w) noexcept nogil
    # Leave an acceptable point in w.trial and return RUNNING; or return STALLED or EXHAUSTED.
    cdef int advance(self, Workspace w, Curvature curvature) except? -1 nogil
    # The point just found had no finite Jacobian: offer a nearer one next.
    cdef void retreat(self, Workspace w) noexcept nogil
    # Whether the search has been held back by what it learned far from here.
    cdef bint is_stale(self, Workspace w) noexcept nogil
