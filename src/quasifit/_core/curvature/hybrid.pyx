"""The default method's curvature: Gauss-Newton or a secant model, whichever predicts better."""

cimport cython
from libc.math cimport fabs, isfinite

from ..linalg.system cimport Model
from ..workspace cimport Workspace
from .curvature cimport Curvature

# The secant model starts learning after a step whose decrease Gauss-Newton missed by this share,
# and which left most of f: the residuals will stay large, and their curvature matters.
cdef double MISPREDICTED = 0.02, SLOW_DECREASE = 0.3


@cython.final
cdef class Hybrid(Curvature):
    """Moves to the secant model when its error is a third of Gauss-Newton's, and back as soon as it
    is the worse. Easy fits never start it, and so never pay for it."""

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
        cdef double plain = w.decrease(Model(NULL, NULL, 0, NULL), w.d), secant_error
        if not isfinite(actual):
            return 0
        if self.learning:
            secant_error = fabs(w.decrease(self.secant_model, w.d) - actual)
            self.trusted = (1 if self.trusted else 3) * secant_error < fabs(plain - actual)
        elif fabs(plain - actual) > MISPREDICTED * plain and 0 < actual < SLOW_DECREASE * w.here.f:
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
