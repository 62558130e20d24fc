from .workspace cimport Workspace


cdef enum Finding:
    STATIONARY      # nothing worth gaining is left
    DESCENT         # w.trial is a better point
    WALL            # f falls toward a region where it is not finite
    UNKNOWN         # the evaluations ran out


cdef double worthwhile(Workspace w, double ftol) noexcept nogil
cdef bint vanished(Workspace w) noexcept nogil
cdef bint has_run_away(Workspace w) noexcept nogil
cdef int explore(Workspace w, double ftol) except -1 nogil
cdef int probe(Workspace w, double ftol) except -1 nogil
