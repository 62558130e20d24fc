"""Factorized quasi-Newton models: B = N'N with N = J + L, and rank-one updates of L."""

cimport cython
from libc.math cimport isfinite, sqrt

from ..linalg.dense cimport (
    add_multiple,
    add_outer,
    all_finite,
    cholesky,
    cholesky_solve,
    clear,
    copy,
    dot,
    gram,
    norm,
    product,
    scale,
    svd,
    transposed_product,
    work_size,
)
from ..linalg.system cimport Model
from ..workspace cimport Workspace
from .curvature cimport Curvature, least_curvature, structured_secant


cdef class Factorized(Curvature):
    """Yabe's factorized Broyden family. With phi = 0 it is Zhou and Zhang's `fbfgs`, and `sized`
    makes that their `sfbfgs`, (4.3), with an L that is ||r|| times theirs."""

    matrix_free = False

    cdef double phi
    cdef bint sized, L_is_zero
    cdef Py_ssize_t m, n
    cdef double* L
    cdef double* N
    cdef double* B
    cdef double* z
    cdef double* u
    cdef double* Ks
    cdef double* Ns
    cdef double* Nu

    def __init__(self, phi=0.0, sized=False):
        self.phi, self.sized = phi, sized

    cdef int bind(self, Workspace w) except -1:
        arena = w.problem.arena
        self.m, self.n = w.problem.m, w.n
        self.L, self.N = arena.doubles(self.m * self.n), arena.doubles(self.m * self.n)
        self.B = arena.doubles(self.n * self.n)
        self.z, self.u, self.Ks = arena.doubles(w.n), arena.doubles(w.n), arena.doubles(w.n)
        self.Ns, self.Nu = arena.doubles(self.m), arena.doubles(self.m)
        return 0

    cdef int reset(self, Workspace w) except -1 nogil:
        clear(self.m * self.n, self.L)
        self.L_is_zero = True
        return 0

    cdef bint needs_q(self, Workspace w) noexcept nogil:
        return True

    cdef int form_N(self, Workspace w) except -1 nogil:
        w.problem.rows(w.here, 0, self.m, NULL, self.N, self.m)
        add_multiple(self.m * self.n, 1, self.L, self.N)
        return 0

    cdef int offer(self, Workspace w) except -1 nogil:
        if self.L_is_zero:
            return Curvature.offer(self, w)
        self.form_N(w)
        gram(self.m, self.n, self.N, self.B)
        w.model = Model(self.B, self.N, 0, NULL)
        return 0

    cdef int update(self, Workspace w) except -1 nogil:
        cdef double c = sqrt(w.here.f / w.f_before) if self.sized else 1
        if self.sized:
            scale(self.m * self.n, c * c, self.L)
        structured_secant(w, c, self.z)
        self.form_N(w)
        return self.correct(w, self.phi)

    cdef int correct(self, Workspace w, double phi) except -1 nogil:
        """Add to L what makes N'N the Broyden update of itself for s and z; or reset L."""
        cdef Py_ssize_t m = self.m, n = self.n
        cdef double* z = self.z
        cdef double* u = self.u
        product(m, n, self.N, w.s, self.Ns)
        transposed_product(m, n, self.N, self.Ns, self.Ks)
        cdef double sz = dot(n, w.s, z), sKs = dot(m, self.Ns, self.Ns), zu = 0
        if not (sz >= least_curvature(w) and sKs > 0):
            return self.reset(w)
        if phi > 0:  # u = inv(K) z with K = N'N
            gram(m, n, self.N, self.B)
            copy(n, z, u)
            if cholesky(n, self.B):
                cholesky_solve(n, self.B, u)
                zu = dot(n, z, u)
            else:
                phi = 0
        cdef double t = 1 / sqrt((1 - phi) * sz / sKs + phi * zu / sz)
        for j in range(n):
            self.Ks[j] = t * z[j] - self.Ks[j]
        add_outer(m, n, (1 - sqrt(phi)) / sKs, self.Ns, self.Ks, self.L)
        if phi > 0:
            for j in range(n):
                u[j] = t * u[j] - w.s[j]
            product(m, n, self.N, u, self.Nu)
            add_outer(m, n, sqrt(phi) / sz, self.Nu, z, self.L)
        self.L_is_zero = False
        if not (all_finite(n, self.Ks) and isfinite(norm(m * n, self.L))):
            self.reset(w)
        return 0


@cython.final
cdef class Projected(Factorized):
    """Yabe's Sheng-Zou family, which keeps L'r = 0 by projecting with P = I - e e', e = r/||r||."""

    cdef double* e
    cdef double* b
    cdef double* destroyed
    cdef double* work

    cdef int bind(self, Workspace w) except -1:
        Factorized.bind(self, w)
        arena = w.problem.arena
        self.e, self.b = arena.doubles(self.m), arena.doubles(self.n)
        if self.phi > 0:
            self.destroyed = arena.doubles(self.m * self.n)
            self.work = arena.doubles(work_size(self.m, self.n))
        return 0

    cdef void project(self, double* A) noexcept nogil:
        transposed_product(self.m, self.n, A, self.e, self.u)
        add_outer(self.m, self.n, -1, self.e, self.u, A)

    cdef bint has_full_rank(self) noexcept nogil:
        cdef double* s = self.u
        if self.m <= self.n:
            return False
        copy(self.m * self.n, self.N, self.destroyed)
        return (svd(self.m, self.n, self.destroyed, s, NULL, NULL, self.work)
                and s[self.n - 1] > 1e-7 * s[0])

    cdef int update(self, Workspace w) except -1 nogil:
        cdef double size = sqrt(2 * w.here.f)
        if size == 0:
            return self.reset(w)
        w.problem.rows(w.here, 0, self.m, self.e, NULL, 0)
        scale(self.m, 1 / size, self.e)
        copy(self.n, w.problem.g, self.b)
        scale(self.n, 1 / size, self.b)  # b = J+'e
        structured_secant(w, 1, self.z)
        add_multiple(self.n, -dot(self.n, self.b, w.s), self.b, self.z)
        self.form_N(w)
        self.project(self.N)
        self.project(self.L)
        return self.correct(w, self.phi if self.phi > 0 and self.has_full_rank() else 0)
