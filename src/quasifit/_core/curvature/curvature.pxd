from ..workspace cimport Workspace


cdef class Curvature:
    # A model of the Hessian of f. Only `bind` allocates.
    cdef int bind(self, Workspace w) except -1
    cdef int reset(self, Workspace w) except -1 nogil           # start, at the first point
    cdef int offer(self, Workspace w) except -1 nogil           # set w.model
    cdef int direction(self, Workspace w) except -1 nogil       # w.d := -inv(w.model) g
    cdef bint discard(self, Workspace w) noexcept nogil         # drop a model that is indefinite
    cdef int observe(self, Workspace w, double actual) except -1 nogil
    cdef bint needs_q(self, Workspace w) noexcept nogil         # asked before the step is taken
    cdef int update(self, Workspace w) except -1 nogil          # learn from the step just taken


cdef int gauss_newton_direction(Workspace w) except -1 nogil
cdef double gradient_norm(Workspace w) noexcept nogil
cdef double residual_norm(Workspace w) noexcept nogil
cdef double least_curvature(Workspace w) noexcept nogil
cdef void structured_secant(Workspace w, double c, double* z) noexcept nogil
cdef bint broyden(Py_ssize_t n, double* B, const double* s, const double* z, double phi,
                  double* work) noexcept nogil
