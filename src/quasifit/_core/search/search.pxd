from ..curvature.curvature cimport Curvature
from ..workspace cimport Workspace
from .box cimport Box


cdef class Search:
    # A way to find the next point. Only `bind` allocates.
    cdef Box box

    cdef int bind(self, Workspace w) except -1
    cdef void reset(self, Workspace w) noexcept nogil
    # Leave an acceptable point in w.trial and return RUNNING; or return STALLED, EXHAUSTED or
    # RELINEARIZE.
    cdef int advance(self, Workspace w, Curvature curvature) except? -1 nogil
    # The fit has moved from w.trial to w.here, whose Jacobian may not be finite. Return whether it
    # must move back; if so, offer a nearer point next.
    cdef bint rejects_arrival(self, Workspace w, bint finite) noexcept nogil
    # Whether the search has been held back by what it learned far from here.
    cdef bint is_stale(self, Workspace w) noexcept nogil
