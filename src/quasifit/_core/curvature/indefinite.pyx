"""Steps along negative curvature: our completion of Liu and Sun's method."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport atan2, copysign, cos, fabs, sin, sqrt

from ..linalg.dense cimport add_multiple, all_finite, clear, copy, dot
from ..memory cimport Arena, address, matrix, vector
from ..workspace cimport Workspace
from .curvature cimport Curvature, gauss_newton_direction
from .structured cimport DennisGayWelsch


@cython.final
cdef class BunchParlett:
    """A symmetric matrix as G diag(w) G', with complete pivoting.

    Column t of G belongs to pivot t, on row order[t]. It is 0 on the rows of earlier pivots, and
    a 2-by-2 pivot is diagonalized by a rotation, which is G's block there.
    """

    cdef int n
    cdef double* A
    cdef double* G
    cdef double* w
    cdef int* order
    cdef char* opens_pair

    def __init__(self, Arena arena, Py_ssize_t n):
        self.A, self.G, self.w = arena.doubles(n * n), arena.doubles(n * n), arena.doubles(n)
        self.order, self.opens_pair = <int*>arena.take(n * sizeof(int)), <char*>arena.take(n)

    cdef void factor(self, int n) noexcept nogil:
        """Factor the n-by-n matrix in A, destroying it."""
        cdef double* A = self.A
        cdef int* order = self.order
        cdef int t = 0, best, p, q, i, j
        cdef double diagonal, off, angle
        self.n = n
        for i in range(n):
            order[i] = i
        while t < n:
            diagonal = off = 0
            best = p = q = t
            for i in range(t, n):
                if fabs(A[order[i] * (n + 1)]) > diagonal:
                    diagonal, best = fabs(A[order[i] * (n + 1)]), i
                for j in range(t, i):
                    if fabs(A[order[i] * n + order[j]]) > off:
                        off, p, q = fabs(A[order[i] * n + order[j]]), j, i
            self.opens_pair[t] = diagonal < (1 + sqrt(17)) / 8 * off
            if not self.opens_pair[t]:
                order[t], order[best] = order[best], order[t]
                self.eliminate(t, order[t], order[t], 1, 0, t + 1)
                t += 1
                continue
            order[t], order[p] = order[p], order[t]
            order[t + 1], order[q] = order[q], order[t + 1]
            p, q = order[t], order[t + 1]
            angle = atan2(2 * A[p * n + q], A[p * n + p] - A[q * n + q]) / 2
            self.eliminate(t, p, q, cos(angle), sin(angle), t + 2)
            self.eliminate(t + 1, p, q, -sin(angle), cos(angle), t + 2)
            self.opens_pair[t + 1] = False
            t += 2

    cdef void eliminate(self, int t, int p, int q, double c, double s, int rest) noexcept nogil:
        """Pivot on the direction c e_p + s e_q, and update the rows from order[rest] on."""
        cdef int n = self.n, i, j
        cdef double* A = self.A
        cdef double* column = self.G + t * n
        cdef double w = c * c * A[p * n + p] + 2 * c * s * A[p * n + q] + s * s * A[q * n + q]
        self.w[t] = w
        clear(n, column)
        column[q] = s
        column[p] = c
        if w == 0:
            return
        for a in range(rest, n):
            i = self.order[a]
            column[i] = (c * A[p * n + i] + s * A[q * n + i]) / w
        for a in range(rest, n):
            for b in range(rest, n):
                i, j = self.order[a], self.order[b]
                A[i * n + j] -= w * (column[i] * column[j])

    cdef void solve(self, double* b, double* h) noexcept nogil:
        """h := inv(G) b, destroying b."""
        cdef int n = self.n, t = 0, end
        while t < n:
            end = t + 1 + self.opens_pair[t]
            for k in range(t, end):
                h[k] = 0
                for i in range(t, end):
                    h[k] += self.G[k * n + self.order[i]] * b[self.order[i]]
            for k in range(t, end):
                add_multiple(n, -h[k], self.G + k * n, b)
            t = end

    cdef void solve_transposed(self, double* v, double* x) noexcept nogil:
        """x := inv(G') v, destroying v."""
        cdef int n = self.n, end = n, t
        clear(n, x)
        while end > 0:
            t = end - 2 if end > 1 and self.opens_pair[end - 2] else end - 1
            for k in range(t, end):
                v[k] -= dot(n, self.G + k * n, x)
            for k in range(t, end):
                for i in range(t, end):
                    x[self.order[i]] += self.G[k * n + self.order[i]] * v[k]
            end = t


def bunch_parlett(A):
    """(G, w) with A = G diag(w) G'."""
    cdef int n = len(A)
    arena = Arena()
    cdef BunchParlett factors = BunchParlett(arena, n)
    copy(n * n, address(A, n * n), factors.A)
    factors.factor(n)
    return matrix(factors.G, n, n), vector(factors.w, n)


@cython.final
cdef class NegativeCurvature(DennisGayWelsch):
    """Gauss-Newton while f falls by a share eps or more. Otherwise a step on J'J + W with its
    negative pivots reflected, plus theta times a step along the most negative."""

    cdef double eps, theta
    cdef bint slow
    cdef BunchParlett factors
    cdef int* index
    cdef double* c
    cdef double* h
    cdef double* v

    def __init__(self, eps, theta):
        self.eps, self.theta = eps, theta

    cdef int bind(self, Workspace w) except -1:
        arena = w.problem.arena
        self.factors, self.index = BunchParlett(arena, w.n), <int*>arena.take(w.n * sizeof(int))
        self.c, self.h, self.v = arena.doubles(w.n), arena.doubles(w.n), arena.doubles(w.n)
        return DennisGayWelsch.bind(self, w)

    cdef int offer(self, Workspace w) except -1 nogil:
        self.slow = w.nit > 0 and (w.f_before - w.here.f) / w.f_before < self.eps
        return DennisGayWelsch.offer(self, w) if self.slow else Curvature.offer(self, w)

    cdef int direction(self, Workspace w) except -1 nogil:
        cdef Py_ssize_t n = self.n
        cdef double* pivots = self.factors.w
        cdef double* c = self.c
        cdef double* h = self.h
        cdef double* v = self.v
        cdef double floor = 0
        cdef int k = 0, lowest = 0, j
        if not self.slow:
            return gauss_newton_direction(w)
        self.add_gram(w, 1)
        for j in range(n):
            if w.free[j]:
                self.index[k] = j
                c[k] = sqrt(w.problem.G[j * n + j] + fabs(self.A[j * n + j])) or 1
                self.work[k] = w.problem.g[j] / c[k]
                k += 1
        for j in range(k):
            for i in range(k):
                self.factors.A[j * k + i] = (self.B[self.index[j] * n + self.index[i]]
                                             / (c[i] * c[j]))
        self.factors.factor(k)
        self.factors.solve(self.work, h)
        for j in range(k):
            floor = max(floor, k * DBL_EPSILON * fabs(pivots[j]))
            lowest = j if pivots[j] < pivots[lowest] else lowest
        for j in range(k):
            v[j] = -h[j] / max(fabs(pivots[j]), floor)
        if k > 0 and pivots[lowest] < -floor:
            v[lowest] -= copysign(self.theta * sqrt(dot(k, h, v) / pivots[lowest]), h[lowest])
        self.factors.solve_transposed(v, h)
        clear(n, w.d)
        for j in range(k):
            w.d[self.index[j]] = h[j] / c[j]
        return 0 if all_finite(n, w.d) else gauss_newton_direction(w)
