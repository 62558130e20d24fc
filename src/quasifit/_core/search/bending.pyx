"""Better trials from what a trial has shown of the curvature of r, with no new Jacobian."""

cimport cython
from libc.math cimport fabs

from ..linalg.dense cimport add_multiple, copy, dot
from ..linalg.system cimport Model
from ..rules cimport QF_POOR_RATIO

# A step is corrected once, or so many times if a new one is dear or heavy rows narrow its valley.
cdef int MOST_CORRECTIONS = 5
# A correction is no longer than the step, or than this share of a sparse one.
cdef double SPARSE_BEND = 0.25
# Beside rows so many times as heavy, J'e loses the others to rounding.
cdef double LOST = 1e6


cdef int improves(Workspace w, double a, const double* d) except -1 nogil:
    """Make x + a d the trial point if it is better."""
    if w.exhausted() or not w.move(w.spare, a, d):
        return False
    w.problem.speculate(w.spare)
    if not w.spare.f < w.trial.f:
        return False
    w.take_spare()
    return True


cdef int correct_once(Bending self, Workspace w, double predicted, double longest) except -1 nogil:
    """The trial x + t has measured the curvature e = r(x + t) - r - J t. Try x + d + a, where a
    undoes e as far as the same factor can. Return whether that is now the trial."""
    cdef Py_ssize_t n = w.n
    cdef double* a = self.a
    cdef double* t = self.taken
    cdef Model plain = Model(NULL, NULL, 0, NULL)
    w.problem.cross(w.here, w.trial, self.crossed)
    w.system.product(&plain, t, self.u)
    for j in range(n):
        self.u[j] += w.problem.g[j] - self.crossed[j]  # -J'e
    w.system.solve(self.u, a)
    if not self.damping.norm(n, a) < longest:
        return False
    for j in range(n):
        if w.bounded:
            a[j] = min(max(a[j], self.box.low[j] - w.d[j]), self.box.high[j] - w.d[j])
        a[j] += w.d[j] - t[j]
    w.system.product(&plain, a, self.u)
    cdef double promised = w.trial.f + dot(n, self.crossed, a) + dot(n, a, self.u) / 2
    add_multiple(n, 1, a, t)
    if not (w.here.f - max(promised, 0.0) > QF_POOR_RATIO * predicted
            and promised < w.trial.f - 0.1 * predicted):
        return False
    return improves(w, 1, t)


@cython.final
cdef class Bending:
    def __init__(self, Workspace w, Box box, Damping damping):
        arena = w.problem.arena
        self.box, self.damping = box, damping
        self.taken, self.crossed = arena.doubles(w.n), arena.doubles(w.n)
        self.a, self.u = arena.doubles(w.n), arena.doubles(w.n)

    cdef int correct(self, Workspace w, double predicted, double length) except -1 nogil:
        """Bend a step of this length whose trial was poor."""
        cdef double longest = length * (1 if w.problem.dense else SPARSE_BEND)
        copy(w.n, w.d, self.taken)
        if w.heaviness() > LOST:
            w.factor_heavy_rows()
        for _ in range(MOST_CORRECTIONS if w.problem.has_heavy_rows or not w.problem.dense else 1):
            if not (correct_once(self, w, predicted, longest)
                    and w.here.f - w.trial.f < QF_POOR_RATIO * predicted):
                break
        return 0

    cdef int lengthen(self, Workspace w) except -1 nogil:
        """Zhou and Zhang's longer step, where it is sure to pay. If r grows like x^k, a
        Gauss-Newton step covers 1/k of the way and leaves (1 - 1/k)^2k of f, again and again.
        After two such steps, go on to where f should be 1e-4 of itself, and not beyond."""
        cdef double share = w.trial.f / w.here.f, k = 2
        cdef bint steady = 0.05 < share < 0.2 and fabs(share - self.share) < 0.3 * share
        self.share = share
        if steady and w.model.mu == 0 and not w.bounded:
            while k < 16 and (1 - 1 / (k + 0.5)) ** (2 * k + 1) < share:
                k += 1
            improves(w, k * (1 - 0.01 ** (1 / k)), w.d)
        return 0
