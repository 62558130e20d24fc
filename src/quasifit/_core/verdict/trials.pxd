from ..workspace cimport Workspace


cdef enum Finding:
    NOTHING         # worth gaining
    DESCENT         # w.trial is a better point
    WALL            # f falls toward a region where it is not finite
    MISLEADING      # f does not behave as J says, and so gives the parameter no error


cdef enum:
    MOST_VARIABLES = 30  # that are tried one by one
    MOST_NULL_DIRECTIONS = 6


cdef double change_at(Workspace w, double a) except? -1 nogil
cdef int try_direction(Workspace w, double gain, bint both_ways) except -1 nogil
cdef int jacobian_misleads(Workspace w) except -1 nogil
cdef int try_dropped_directions(Workspace w, double gain) except -1 nogil
cdef int try_each_variable(Workspace w, double gain) except -1 nogil
cdef int try_suspect(Workspace w, Py_ssize_t j, double gain) except -1 nogil
cdef int try_faint_counts(Workspace w, Py_ssize_t j, double gain) except -1 nogil
cdef int try_together(Workspace w, double gain, bint is_stuck) except -1 nogil
# V is for n MOST_NULL_DIRECTIONS numbers. `room` is for n^2, or NULL if J'J is too large for that.
cdef int try_null_space(Workspace w, double gain, double* V, double* room) except -1 nogil
