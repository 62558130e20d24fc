"""Searches: their interface, and the line searches of the published methods."""

cimport cython
from libc.math cimport INFINITY, isfinite

from ..curvature.curvature cimport gauss_newton_direction
from ..linalg.dense cimport dot, norm
from ..workspace cimport EXHAUSTED, RUNNING, STALLED


cdef class Search:
    # Whether its steps are free of units. Rank and minimum norm are then free of them too.
    scaled = False

    cdef int bind(self, Workspace w) except -1:
        self.box = Box(w)
        return 0

    cdef void reset(self, Workspace w) noexcept nogil:
        pass

    cdef int advance(self, Workspace w, Curvature curvature) except? -1 nogil:
        return STALLED

    cdef bint rejects_arrival(self, Workspace w, bint finite) noexcept nogil:
        return not finite

    cdef bint is_stale(self, Workspace w) noexcept nogil:
        return False


cdef class LineSearch(Search):
    """Backtracking along the model's direction, which is first bent to lie inside the bounds."""

    cdef double first_alpha, slope

    cdef void reset(self, Workspace w) noexcept nogil:
        self.first_alpha = 1

    cdef bint rejects_arrival(self, Workspace w, bint finite) noexcept nogil:
        self.first_alpha = 1 if finite else w.alpha / 2
        return not finite

    cdef bint accepts(self, Workspace w, double a) noexcept nogil:
        return False

    cdef double shrinkage(self, Workspace w, double a) noexcept nogil:
        return 0.5

    cdef int finish(self, Workspace w) except -1 nogil:
        return 0

    cdef int descends(self, Workspace w) except -1 nogil:
        if w.bounded:
            self.box.surround(w, NULL)
            self.box.confine(w)
        self.slope = dot(w.n, w.problem.g, w.d)
        return -INFINITY < self.slope < 0

    cdef int advance(self, Workspace w, Curvature curvature) except? -1 nogil:
        cdef double a = self.first_alpha
        w.may_expand = False
        curvature.offer(w)
        curvature.direction(w)
        if not self.descends(w):
            gauss_newton_direction(w)
            if not self.descends(w):
                return STALLED
        while w.move(w.trial, a, w.d):
            if w.exhausted():
                return EXHAUSTED
            w.problem.evaluate(w.trial)
            if isfinite(w.trial.f) and self.accepts(w, a):
                w.alpha = a
                self.finish(w)
                if a < 1e-6:  # the mark of a gradient lost in the error of forward differences
                    w.problem.use_central()
                return RUNNING
            if w.last_step:
                break
            a *= self.shrinkage(w, a)
        return STALLED


@cython.final
cdef class Armijo(LineSearch):
    """The first a of 1, rho, rho^2, ... with f(x + a d) <= f + delta a g'd. Where the curvature
    model allows and a = 1 passes, Zhou and Zhang's (2.4) goes on to beta, beta^2, ..."""

    cdef double delta, rho, beta

    def __init__(self, delta, rho, beta=2.0):
        self.delta, self.rho, self.beta = delta, rho, beta

    cdef bint accepts(self, Workspace w, double a) noexcept nogil:
        return w.trial.f <= w.here.f + self.delta * a * self.slope

    cdef double shrinkage(self, Workspace w, double a) noexcept nogil:
        return self.rho

    cdef int finish(self, Workspace w) except -1 nogil:
        cdef double a = self.beta
        if not (w.may_expand and w.alpha == 1):
            return 0
        while not w.exhausted() and w.move(w.spare, a, w.d):
            w.problem.evaluate(w.spare)
            if not -INFINITY < w.spare.f <= w.trial.f + self.delta * a * self.slope:
                break
            w.take_spare()
            w.alpha = a
            a *= self.beta
        return 0


@cython.final
cdef class Nonmonotone(LineSearch):
    """Lampariello and Sciandrone: f(x + a d) <= max(f and M earlier ones) - gamma a^2 ||d||^3."""

    cdef Py_ssize_t M
    cdef double gamma
    cdef double* history

    def __init__(self, M, gamma):
        self.M, self.gamma = M, gamma

    cdef int bind(self, Workspace w) except -1:
        self.history = w.problem.arena.doubles(self.M + 1.0)
        return Search.bind(self, w)

    cdef bint accepts(self, Workspace w, double a) noexcept nogil:
        cdef double highest = w.here.f
        self.history[w.nit % (self.M + 1)] = highest
        if not w.last_step:
            for k in range(min(w.nit, self.M) + 1):
                highest = max(highest, self.history[k])
        return w.trial.f <= highest - self.gamma * a * a * norm(w.n, w.d) ** 3

    cdef double shrinkage(self, Workspace w, double a) noexcept nogil:
        """The minimum of the parabola through f, g'd and the trial, within [0.1, 0.5]."""
        cdef double bend = 2 * (w.trial.f - w.here.f - a * self.slope)
        if not isfinite(bend):
            return 0.1
        return 0.5 if bend <= 0 else min(max(-a * self.slope / bend, 0.1), 0.5)
