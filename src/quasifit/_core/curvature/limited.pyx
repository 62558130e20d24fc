"""The secant model of a sparse problem: limited-memory BFGS (Nocedal, 1980) that starts from J'J.

Gauss-Newton converges only linearly where the residuals stay large, as outliers under a robust loss
do. The last few steps supply the curvature that J'J lacks, without filling it in.
"""

cimport cython
from libc.math cimport INFINITY

from ..linalg.dense cimport add_multiple, copy, dot


cdef enum:
    PAIRS = 8


@cython.final
cdef class LimitedSecant:
    def __init__(self, Workspace w):
        arena = w.problem.arena
        self.s, self.y = arena.doubles(PAIRS * w.n), arena.doubles(PAIRS * w.n)
        self.work = arena.doubles(w.n)

    cdef void reset(self) noexcept nogil:
        self.count = 0

    cdef void learn(self, Workspace w) noexcept nogil:
        """From the step just taken, if f curved upward along it."""
        if 0 < dot(w.n, w.s, w.y) < INFINITY:
            self.newest, self.count = (self.newest + 1) % PAIRS, min(self.count + 1, <int>PAIRS)
            copy(w.n, w.s, self.s + self.newest * w.n)
            copy(w.n, w.y, self.y + self.newest * w.n)

    cdef int direction(self, Workspace w, double* d) except -1 nogil:
        """d := -H g on the free variables, where H updates the inverse that w.system has."""
        cdef Py_ssize_t n = w.n, at
        cdef double[PAIRS] alpha
        cdef double[PAIRS] sy
        cdef double* q = self.work
        for j in range(n):
            q[j] = -w.problem.g[j] if w.free[j] else 0
        for k in range(self.count):
            at = (self.newest + PAIRS - k) % PAIRS * n
            sy[k] = dot(n, self.s + at, self.y + at)
            alpha[k] = dot(n, self.s + at, q) / sy[k]
            add_multiple(n, -alpha[k], self.y + at, q)
        w.system.solve(q, d)
        for k in range(self.count - 1, -1, -1):
            at = (self.newest + PAIRS - k) % PAIRS * n
            add_multiple(n, alpha[k] - dot(n, self.y + at, d) / sy[k], self.s + at, d)
        for j in range(n):
            d[j] = d[j] if w.free[j] else 0
        return 0
