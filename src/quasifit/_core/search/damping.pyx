"""The mu at which the solution of (B + mu D^2) d = -g has a given length ||D d||."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ..linalg.dense cimport dot
from ..rules cimport QF_RADIUS_SLACK


cdef enum:
    MOST_FACTORS = 12

# A sparse factor is dear, so a step may miss the radius by this factor either way.
cdef double SPARSE_SLACK = 1.25
# With less elasticity than this, damping has hardly shortened the step.
cdef double SLIGHT = 0.1
# The least share of its predicted length that a step at a new point is expected to have.
cdef double MOST_SHRINKAGE = 0.3


cdef double upper_bound(Damping self, Workspace w, double radius) noexcept nogil:
    cdef double squares = 0
    for j in range(w.n):
        if w.free[j]:
            squares += (w.problem.g[j] / self.D[j]) ** 2
    return sqrt(squares) / radius


cdef double safeguarded(double mu, double low, double high) noexcept nogil:
    """mu if it is between its bounds, and else a value that is (More, 1978)."""
    return mu if low < mu < high else max(1e-3 * high, sqrt(low) * sqrt(high))


cdef int step_with(Damping self, Workspace w, double mu) except -1 nogil:
    self.mu = w.model.mu = mu
    w.factor(w.model, w.free)
    w.system.step(w.d, INFINITY, NULL)
    self.length = self.norm(w.n, w.d)
    return 0


cdef double shortening(Damping self, Workspace w) except? -1 nogil:
    """-d log(length) / d mu, by the step's own factor."""
    for j in range(w.n):
        self.u[j] = self.D[j] * (self.D[j] * w.d[j] / self.length)
    return w.system.inverse_form(self.u, self.a)


cdef int search_roughly(Damping self, Workspace w, double radius, double mu,
                        bint may_be_needless) except -1 nogil:
    """From a guess, taking the length for a power of mu. Return false, and no step, if it seems
    that none is needed."""
    cdef double low = 0, high = upper_bound(self, w, radius)
    for attempt in range(MOST_FACTORS):
        step_with(self, w, safeguarded(mu, low, high))
        self.first_length = self.first_length if attempt else self.length
        self.elasticity = self.mu * shortening(self, w)
        if radius / SPARSE_SLACK <= self.length <= radius * SPARSE_SLACK:
            break
        if self.length > radius:
            low = self.mu
        elif self.elasticity < SLIGHT and low == 0:
            return not may_be_needless
        else:
            high = self.mu
        mu = next_mu(self, radius)
    return True


cdef double next_mu(Damping self, double radius) noexcept nogil:
    cdef double ratio = self.length / radius
    if ratio > 1:  # where the power would overshoot, as the elasticity rises with mu
        return self.mu * sqrt(min(ratio ** (1 / self.elasticity), 1e6)
                              * (1 + (ratio - 1) / self.elasticity))
    return self.mu * max(ratio ** (1 / self.elasticity), 1e-3)


cdef int search_closely(Damping self, Workspace w, double radius) except -1 nogil:
    """Newton's method on 1 / length (More, 1978), from the undamped step and its factor."""
    cdef double low = 0, high = upper_bound(self, w, radius), mu = 0, excess
    for attempt in range(MOST_FACTORS):
        excess = self.length / radius - 1
        if attempt > 0 and fabs(excess) <= QF_RADIUS_SLACK - 1:
            break
        if excess < 0:
            high = mu
        else:
            low = mu
        if attempt > 0 or not w.system.ill_conditioned:
            mu += excess / shortening(self, w)
        else:
            mu = self.mu  # the step from 0 would only cost another SVD
        mu = safeguarded(mu, low, high)
        step_with(self, w, mu)
    if self.length > 0.9 * radius:
        for j in range(w.n):
            if w.free[j]:
                w.d[j] = self.D[j] * w.d[j] / self.length * radius / self.D[j]
        self.length = radius
    return 0


@cython.final
cdef class Damping:
    def __init__(self, Workspace w):
        self.u, self.a = w.problem.arena.doubles(w.n), w.problem.arena.doubles(w.n)

    cdef void reset(self) noexcept nogil:
        self.mu, self.elasticity, self.shrinkage = 0, 0, 1

    cdef double norm(self, Py_ssize_t n, const double* v) noexcept nogil:
        """||D v||"""
        cdef double squares = 0
        for j in range(n):
            squares += (self.D[j] * v[j]) ** 2
        return sqrt(squares)

    cdef int resume(self, Workspace w, double radius) except -1 nogil:
        """After a sparse step that was damped, the next mostly is too, and the undamped one is not
        worth its factor. Return whether w.d is now such a step."""
        if not self.elasticity > (SLIGHT if radius > self.length else 0):
            return False
        # A step uses up some of what was to be gained, so the same mu then gives a shorter one.
        cdef double aim = radius / (self.shrinkage if w.nit != self.nit else 1)
        cdef bint is_damped = search_roughly(self, w, radius, next_mu(self, aim), True)
        if w.nit != self.nit:
            self.shrinkage = min(max(self.first_length / aim, MOST_SHRINKAGE), 1.0)
        self.nit = w.nit
        return is_damped

    cdef int confine(self, Workspace w, double radius) except -1 nogil:
        """Damp w.d, the minimum of w.model, if it is longer than the radius."""
        cdef double guess
        self.length, self.elasticity, self.nit = self.norm(w.n, w.d), 0, w.nit
        if self.length <= (QF_RADIUS_SLACK if w.problem.dense else SPARSE_SLACK) * radius:
            return 0
        if w.problem.dense:
            return search_closely(self, w, radius)
        if w.system.exact:
            guess = (self.length / radius - 1) / shortening(self, w)
        else:  # the mu at which the model is least along d at the radius
            guess = -dot(w.n, w.problem.g, w.d) / self.length * (1 / radius - 1 / self.length)
        return search_roughly(self, w, radius, guess, False)
