"""Curvature models: their interface, the formulas they share, and those that use J'J alone.

Throughout, s = x+ - x, y = g+ - g, q = (J+ - J)' r+ and z = q + J+'J+ s.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt

from ..linalg.dense cimport add_multiple, add_outer, all_finite, dot, norm, transposed_product
from ..linalg.system cimport Model


cdef class Curvature:
    """By itself, Gauss-Newton: B = J'J."""

    # Whether it works from products with J, and so on sparse problems.
    matrix_free = True

    cdef int bind(self, Workspace w) except -1:
        return 0

    cdef int reset(self, Workspace w) except -1 nogil:
        return 0

    cdef int offer(self, Workspace w) except -1 nogil:
        w.model = Model(NULL, NULL, 0, NULL)
        return 0

    cdef int direction(self, Workspace w) except -1 nogil:
        if w.factor(w.model, w.free):
            w.system.step(w.d, INFINITY, NULL)
            if all_finite(w.n, w.d):
                return 0
        return gauss_newton_direction(w)

    cdef bint discard(self, Workspace w) noexcept nogil:
        return False

    cdef int observe(self, Workspace w, double actual) except -1 nogil:
        """A trust region's trial of w.d decreased f by `actual`."""
        return 0

    cdef bint needs_q(self, Workspace w) noexcept nogil:
        return False

    cdef int update(self, Workspace w) except -1 nogil:
        return 0


cdef int gauss_newton_direction(Workspace w) except -1 nogil:
    """d := -pinv(J) r, the resort when a model gives no descent; -g where there is no J."""
    if w.problem.scalar:
        for j in range(w.n):
            w.d[j] = -w.problem.g[j]
        return 0
    w.model = Model(NULL, NULL, 0, NULL)
    w.factor(w.model, w.free)
    return w.system.step(w.d, INFINITY, NULL)


cdef double gradient_norm(Workspace w) noexcept nogil:
    """||g|| over the free variables."""
    cdef double squares = 0
    for j in range(w.n):
        if w.free[j]:
            squares += w.problem.g[j] * w.problem.g[j]
    return sqrt(squares)


cdef double residual_norm(Workspace w) noexcept nogil:
    return sqrt(2 * w.here.f)


cdef double least_curvature(Workspace w) noexcept nogil:
    """Zhou and Zhang's reset for s'z under 1e-20; times f, for a method free of units."""
    return 1e-20 * (w.here.f if w.system.scaled else 1)


cdef void structured_secant(Workspace w, double c, double* z) noexcept nogil:
    """z := c q + J+'J+ s"""
    transposed_product(w.n, w.n, w.problem.G, w.s, z)
    add_multiple(w.n, c, w.q, z)


cdef bint broyden(Py_ssize_t n, double* B, const double* s, const double* z, double phi,
                  double* work) noexcept nogil:
    """B := B - u u'/s'u + z z'/s'z + phi (s'u) v v', with u = B s and v = u/s'u - z/s'z.
    phi = 0 is BFGS and 1 is DFP. Unless s'u and s'z are positive, leave B and return False."""
    cdef double* u = work
    transposed_product(n, n, B, s, u)
    cdef double su = dot(n, s, u), sz = dot(n, s, z)
    if not (su > 0 and sz > 0 and isfinite(dot(n, u, u) / su + dot(n, z, z) / sz)):
        return False
    add_outer(n, n, -1 / su, u, u, B)
    add_outer(n, n, 1 / sz, z, z, B)
    if phi > 0:
        for j in range(n):
            u[j] = u[j] / su - z[j] / sz
        add_outer(n, n, phi * su, u, u, B)
    return True


@cython.final
cdef class GradientDamped(Curvature):
    """B = J'J + ||g|| I: the Levenberg-Marquardt method that Zhou and Zhang compare with."""

    cdef int offer(self, Workspace w) except -1 nogil:
        w.model = Model(NULL, NULL, gradient_norm(w), NULL)
        return 0


@cython.final
cdef class ResidualDamped(Curvature):
    """B = J'J + ||r|| I, with 1e-4 ||r|| at the start: Zhou and Chen's Gauss-Newton method."""

    cdef int offer(self, Workspace w) except -1 nogil:
        w.model = Model(NULL, NULL, (1e-4 if w.nit == 0 else 1) * residual_norm(w), NULL)
        return 0


@cython.final
cdef class Alternating(Curvature):
    """Lampariello and Sciandrone: minimum-norm steps, with a damped one at least every p-th."""

    cdef Py_ssize_t p, i
    cdef bint criterion, pure
    cdef double beta

    def __init__(self, p, criterion, beta):
        self.p, self.criterion, self.beta = p, criterion, beta

    cdef int reset(self, Workspace w) except -1 nogil:
        self.i = 1
        return 0

    cdef int offer(self, Workspace w) except -1 nogil:
        self.pure = self.p > 1 and (
            self.i == 1 or (self.i < self.p and (not self.criterion or w.alpha == 1)))
        w.model = Model(NULL, NULL, 0 if self.pure else min(self.beta, gradient_norm(w)), NULL)
        return 0

    cdef int update(self, Workspace w) except -1 nogil:
        self.i = self.i + 1 if self.pure else 1
        return 0


@cython.final
cdef class Regularized(Curvature):
    """Zhou and Zhang's (2.1): another model's B, plus mu I with mu from ||B|| or ||g||."""

    matrix_free = False

    cdef Curvature inner
    cdef double M, eps1, eps2, power

    def __init__(self, Curvature inner, M, eps1, eps2, power):
        self.inner, self.M, self.eps1, self.eps2, self.power = inner, M, eps1, eps2, power

    cdef int bind(self, Workspace w) except -1:
        return self.inner.bind(w)

    cdef int reset(self, Workspace w) except -1 nogil:
        return self.inner.reset(w)

    cdef int offer(self, Workspace w) except -1 nogil:
        self.inner.offer(w)
        cdef double size = norm(w.n * w.n, w.problem.G if w.model.B == NULL else w.model.B)
        cdef double slope = gradient_norm(w)
        w.may_expand = size > max(self.M, 1 / slope)
        w.model.mu = self.eps1 * size if w.may_expand else self.eps2 * slope**self.power
        return 0

    cdef bint needs_q(self, Workspace w) noexcept nogil:
        return self.inner.needs_q(w)

    cdef int update(self, Workspace w) except -1 nogil:
        return self.inner.update(w)
