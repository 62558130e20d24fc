"""Quasi-Newton models that keep an n-by-n matrix, mostly as A in B = J'J + A."""

cimport cython
from libc.math cimport fabs, isfinite, sqrt

from ..linalg.dense cimport (
    add_multiple,
    add_outer,
    cholesky,
    clear,
    copy,
    dot,
    norm,
    scale,
    transposed_product,
)
from ..linalg.system cimport Model
from .curvature cimport broyden, least_curvature, residual_norm, structured_secant


cdef class Structured(Curvature):
    """B = J'J + A from A = 0. Where that is not positive definite, the step is Gauss-Newton's."""

    matrix_free = False

    cdef int bind(self, Workspace w) except -1:
        arena = w.problem.arena
        self.n = w.n
        self.A, self.B = arena.doubles(w.n * w.n), arena.doubles(w.n * w.n)
        self.z, self.work = arena.doubles(w.n), arena.doubles(w.n)
        return 0

    cdef void set_A(self, double diagonal) noexcept nogil:
        clear(self.n * self.n, self.A)
        for j in range(self.n):
            self.A[j * self.n + j] = diagonal
        self.A_is_zero = diagonal == 0

    cdef int reset(self, Workspace w) except -1 nogil:
        self.set_A(0)
        return 0

    cdef bint needs_q(self, Workspace w) noexcept nogil:
        return True

    cdef void add_gram(self, Workspace w, double k) noexcept nogil:
        """B := J'J + k A"""
        copy(self.n * self.n, w.problem.G, self.B)
        add_multiple(self.n * self.n, k, self.A, self.B)

    cdef int offer(self, Workspace w) except -1 nogil:
        if self.A_is_zero:
            return Curvature.offer(self, w)
        self.add_gram(w, 1)
        w.model = Model(self.B, NULL, 0, NULL)
        return 0

    cdef double dgw_sizing(self, Workspace w) noexcept nogil:
        """min(1, |s'q / s'As|), leaving A s in `work`."""
        transposed_product(self.n, self.n, self.A, w.s, self.work)
        cdef double sAs = dot(self.n, w.s, self.work)
        return 1 if sAs == 0 else min(1.0, fabs(dot(self.n, w.s, w.q) / sAs))


@cython.final
cdef class StructuredBroyden(Structured):
    """Yabe's structured family: A+ = broyden(J+'J+ + k A, s, z, phi) - J+'J+."""

    cdef double phi
    cdef bint biggs, dgw
    cdef double* r_before
    cdef double* r

    def __init__(self, phi, sizing):
        self.phi, self.biggs, self.dgw = phi, sizing == "biggs", sizing == "dgw"

    cdef int bind(self, Workspace w) except -1:
        if self.biggs:
            self.r = w.problem.arena.doubles(w.problem.m)
            self.r_before = w.problem.arena.doubles(w.problem.m)
        return Structured.bind(self, w)

    cdef int reset(self, Workspace w) except -1 nogil:
        if self.biggs:
            w.problem.rows(w.here, 0, w.problem.m, self.r, NULL, 0)
        return Structured.reset(self, w)

    cdef double fill_null_space(self, Workspace w) noexcept nogil:
        """An update cannot make a singular J'J definite. So the default method then starts A as the
        diagonal that has the curvature just measured. Return the k that goes with it."""
        cdef const double* scales = w.history.longest
        cdef double squares = 0
        for j in range(self.n):
            squares += (scales[j] * w.s[j]) ** 2
        cdef double size = max(dot(self.n, w.s, w.q) / squares, 0.0)
        self.set_A(0)
        for j in range(self.n):
            self.A[j * self.n + j] = size * (scales[j] * scales[j] or 1)
        return size > 0

    cdef int update(self, Workspace w) except -1 nogil:
        cdef Py_ssize_t n = self.n
        cdef double k = self.dgw_sizing(w) if self.dgw else 1
        cdef bint is_singular = w.system.scaled and w.least_nullity > 0
        if self.biggs:
            self.r, self.r_before = self.r_before, self.r
            w.problem.rows(w.here, 0, w.problem.m, self.r, NULL, 0)
            k = dot(w.problem.m, self.r, self.r_before) / (2 * w.f_before)
        if is_singular and self.A_is_zero:
            k = self.fill_null_space(w)
        # An indefinite matrix would pass its negative eigenvalue on, so update J+'J+ instead.
        self.add_gram(w, k)
        if not cholesky(n, self.B):
            k = self.fill_null_space(w) if is_singular else 0
        self.add_gram(w, k)
        structured_secant(w, 1, self.z)
        if (dot(n, w.s, self.z) >= least_curvature(w)
                and broyden(n, self.B, w.s, self.z, self.phi, self.work)):
            copy(n * n, self.B, self.A)
            add_multiple(n * n, -1, w.problem.G, self.A)
            self.A_is_zero = False
        else:
            self.set_A(0)
        return 0


cdef class DennisGayWelsch(Structured):
    """Liu and Sun's update of W, our A: W+ = k W + (e y' + y e')/s'y - (e's) y y'/(s'y)^2."""

    cdef int update(self, Workspace w) except -1 nogil:
        cdef Py_ssize_t n = self.n
        cdef double k = self.dgw_sizing(w), sy = dot(n, w.s, w.y), ss = 0, yy = 0, c
        cdef double* e = self.z
        scale(n * n, k, self.A)
        for j in range(n):
            c = w.problem.norms[j] if w.system.scaled else 1
            if c > 0:
                ss += (w.s[j] * c) ** 2
                yy += (w.y[j] / c) ** 2
        if not sy > 1e-8 * sqrt(ss) * sqrt(yy):
            return 0
        for j in range(n):
            e[j] = w.q[j] - k * self.work[j]
        # Folding the last term into e leaves two outer products.
        add_multiple(n, -dot(n, e, w.s) / (2 * sy), w.y, e)
        add_outer(n, n, 1 / sy, e, w.y, self.A)
        add_outer(n, n, 1 / sy, w.y, e, self.A)
        c = norm(n * n, self.A)
        self.A_is_zero = c == 0
        if not isfinite(c):
            self.set_A(0)
        return 0


@cython.final
cdef class ZhouChen(Structured):
    """Algorithm 2.1: BFGS on A when p's >= eps s's, p = (||r+|| / ||r||) q; else damp by ||r+||."""

    cdef double eps
    cdef bint damped

    def __init__(self, eps):
        self.eps = eps

    cdef int reset(self, Workspace w) except -1 nogil:
        self.set_A(1e-4 * residual_norm(w))
        self.damped = False
        return 0

    cdef int offer(self, Workspace w) except -1 nogil:
        if not self.damped:
            return Structured.offer(self, w)
        w.model = Model(NULL, NULL, residual_norm(w), NULL)
        return 0

    cdef int update(self, Workspace w) except -1 nogil:
        cdef double* p = self.z
        copy(self.n, w.q, p)
        scale(self.n, sqrt(w.here.f / w.f_before), p)
        self.damped = not (dot(self.n, p, w.s) >= self.eps * dot(self.n, w.s, w.s)
                           and broyden(self.n, self.A, w.s, p, 0, self.work))
        return 0


@cython.final
cdef class FletcherXu(Structured):
    """J+'J+ + ||r+|| I while f falls by a share eps or more; else BFGS on the whole matrix."""

    cdef double eps, mu

    def __init__(self, eps):
        self.eps = eps

    cdef void damp(self, Workspace w, double mu) noexcept nogil:
        self.mu = mu
        self.set_A(mu)
        self.add_gram(w, 1)

    cdef int reset(self, Workspace w) except -1 nogil:
        self.damp(w, 1e-4 * residual_norm(w))
        return 0

    cdef int offer(self, Workspace w) except -1 nogil:
        w.model = Model(NULL, NULL, self.mu, NULL) if self.mu > 0 else Model(self.B, NULL, 0, NULL)
        return 0

    cdef int update(self, Workspace w) except -1 nogil:
        structured_secant(w, 1, self.z)
        self.mu = 0
        if ((w.f_before - w.here.f) / w.f_before >= self.eps
                or not broyden(self.n, self.B, w.s, self.z, 0, self.work)):
            self.damp(w, residual_norm(w))
        return 0


@cython.final
cdef class PlainBroyden(Structured):
    """BFGS (phi = 0) or DFP (phi = 1) on the whole Hessian of any smooth f, from the identity."""

    cdef double phi

    def __init__(self, phi):
        self.phi = phi

    cdef int reset(self, Workspace w) except -1 nogil:
        self.set_A(1)
        return 0

    cdef bint needs_q(self, Workspace w) noexcept nogil:
        return False

    cdef int offer(self, Workspace w) except -1 nogil:
        w.model = Model(self.A, NULL, 0, NULL)
        return 0

    cdef int update(self, Workspace w) except -1 nogil:
        if dot(self.n, w.s, w.y) > 1e-8 * norm(self.n, w.s) * norm(self.n, w.y):
            broyden(self.n, self.A, w.s, w.y, self.phi, self.work)
        return 0
