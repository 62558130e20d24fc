cimport cython

from ..assessment cimport Assessor
from ..kernels cimport qf_background
from ..workspace cimport Workspace
from .background cimport Background
from .stopping cimport Stop


cdef enum:
    MANY = 100  # parameters, from which a few that run away neither fail a fit nor restart it


@cython.final
cdef class Verdict:
    cdef Stop stop
    cdef bint persistent        # whether the method may be moved to a point that it did not find
    cdef double patience        # the share of the variance that is not worth a journey to infinity
    cdef char* undetermined     # the parameters whose errors J does not tell truly
    cdef bint hurries           # as in a batch, where hopeless fits are many
    cdef Assessor assessor      # if it does
    cdef Background background  # None if every curve is fitted to its end
    cdef qf_background levels   # NaN until they are needed
    cdef bint for_errors, at_wall, follows_edge, may_drift, is_adrift
    cdef int moves, vain_trials
    cdef Py_ssize_t strays      # the parameters that were last seen running away
    cdef double f_at_restart
    cdef double* room
    cdef double* null_directions

    cdef void reset(self, Workspace w) noexcept nogil
    cdef int watch(self, Workspace w) except? -1 nogil
    cdef int judge(self, Workspace w, int claim, bint is_stale) except? -1 nogil

    cdef int lacks_signal(self, Workspace w) except -1 nogil
    cdef int lower_floor(self, Workspace w) except -1 nogil
    cdef bint is_widespread(self, Workspace w) noexcept nogil
    cdef int improves_jacobian(self, Workspace w, bint is_stuck) except -1 nogil
    cdef double gain(self, Workspace w) noexcept nogil
    cdef bint has_progressed(self, Workspace w) noexcept nogil
    cdef int explain_stall(self, Workspace w, bint is_stale) except? -1 nogil
    cdef int try_edge(self, Workspace w, bint is_wall) except -1 nogil
    cdef int examine(self, Workspace w, int status, bint is_stuck) except? -1 nogil
    cdef int try_doubts(self, Workspace w, bint is_stuck) except -1 nogil
    cdef int move(self, Workspace w, int status) noexcept nogil
