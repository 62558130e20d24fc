"""The default method's curvature: Gauss-Newton or a secant model, whichever predicts better."""

cimport cython
from libc.math cimport isfinite

from ..linalg.system cimport Model
from ..rules cimport qf_needs_secant, qf_trusts_secant
from ..workspace cimport Workspace
from .curvature cimport Curvature


@cython.final
cdef class Hybrid(Curvature):
    """Easy fits never start the secant model, and so never pay for it."""

    matrix_free = False

    cdef Curvature secant
    cdef Model secant_model
    cdef bint learning, trusted

    def __init__(self, Curvature secant):
        self.secant = secant

    cdef int bind(self, Workspace w) except -1:
        return self.secant.bind(w)

    cdef int reset(self, Workspace w) except -1 nogil:
        self.learning = self.trusted = False
        self.secant_model = Model(NULL, NULL, 0, NULL)
        return 0

    cdef int offer(self, Workspace w) except -1 nogil:
        w.model = self.secant_model if self.trusted else Model(NULL, NULL, 0, NULL)
        return 0

    cdef bint discard(self, Workspace w) noexcept nogil:
        self.trusted = False
        return True

    cdef int observe(self, Workspace w, double actual) except -1 nogil:
        cdef double plain = w.decrease(Model(NULL, NULL, 0, NULL), w.d)
        if not isfinite(actual):
            return 0
        if self.learning:
            self.trusted = qf_trusts_secant(self.trusted, plain,
                                            w.decrease(self.secant_model, w.d), actual)
        elif qf_needs_secant(plain, actual, w.here.f):
            self.learning = True
            self.secant.reset(w)
        return 0

    cdef bint needs_q(self, Workspace w) noexcept nogil:
        return self.learning

    cdef int update(self, Workspace w) except -1 nogil:
        if self.learning:
            self.secant.update(w)
            self.secant.offer(w)
            self.secant_model = w.model
        return 0
