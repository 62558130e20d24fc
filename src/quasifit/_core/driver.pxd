cimport cython

from .curvature.curvature cimport Curvature
from .kernels cimport qf_handover
from .linalg.system cimport DirectSystem
from .problems.problem cimport Problem
from .search.search cimport Search
from .verdict.stopping cimport Stop
from .verdict.verdict cimport Verdict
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
    cdef Verdict verdict
    cdef bint persistent, touches_bounds, met_bad_jacobian
    cdef double variance            # of r, as the last covariance took it

    cdef int solve(self, const double* x0, const double* lower,
                   const double* upper) except? -1 nogil
    cdef int resume(self, const qf_handover* lane, const double* lower,
                    const double* upper) except? -1 nogil
    cdef int descend(self) except? -1 nogil
    cdef int iterate(self, int status) except? -1 nogil
    cdef int conclude(self, int claim) except? -1 nogil
    cdef void enter(self, const double* x0, const double* lower, const double* upper) noexcept nogil
    cdef int linearize(self) except -1 nogil
    cdef bint wants_differences(self, int status) noexcept nogil
    cdef int accept(self, bint searched) except? -1 nogil
    cdef int report(self) except? -1 nogil
    cdef int restart(self) except? -1 nogil
    cdef int estimate_covariance(self, Py_ssize_t points, bint absolute,
                                 double* out) except -1 nogil
    cdef int measure(self, const double* x, const double* lower, const double* upper,
                     Py_ssize_t points, double* out) except -1 nogil
