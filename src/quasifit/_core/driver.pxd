cimport cython

from .curvature.curvature cimport Curvature
from .linalg.system cimport DirectSystem
from .problems.problem cimport Problem
from .search.search cimport Search
from .stopping cimport Stop
from .workspace cimport Workspace


@cython.final
cdef class Solver:
    cdef readonly Problem problem
    cdef Workspace w
    cdef DirectSystem direct        # for the covariance
    cdef Curvature curvature
    cdef Search search
    cdef Stop stop
    cdef object observer
    cdef bint persistent, touches_bounds, met_bad_jacobian, ran_away
    cdef int rescues
    cdef double f_at_restart

    cdef int solve(self, const double* x0, const double* lower,
                   const double* upper) except? -1 nogil
    cdef int descend(self) except? -1 nogil
    cdef void enter(self, const double* x0, const double* lower, const double* upper) noexcept nogil
    cdef int linearize(self) except -1 nogil
    cdef bint let_down(self, int status) noexcept nogil
    cdef int accept(self, bint searched) except? -1 nogil
    cdef int report(self) except? -1 nogil
    cdef int restart(self) except? -1 nogil
    cdef bint release(self) noexcept nogil
    cdef int confirm(self, int status) except? -1 nogil
    cdef int unless_on_plateau(self, int status, bint in_a_valley) except? -1 nogil
    cdef int escape(self) except? -1 nogil
    cdef int rescue(self) except? -1 nogil
    cdef int estimate_covariance(self, Py_ssize_t points, bint absolute,
                                 double* out) except -1 nogil
