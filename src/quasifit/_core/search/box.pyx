"""Keeping a step inside the bounds."""

cimport cython
from libc.string cimport memcpy

from ..linalg.dense cimport add_multiple, clear, copy
from ..rules cimport QF_MOST_PINNINGS, qf_step_limit


@cython.final
cdef class Box:
    def __init__(self, Workspace w):
        arena = w.problem.arena
        self.low, self.high = arena.doubles(w.n), arena.doubles(w.n)
        self.base, self.clipped = arena.doubles(w.n), arena.doubles(w.n)
        self.slope, self.free = arena.doubles(w.n), <char*>arena.take(w.n)

    cdef void surround(self, Workspace w, const signed char* met) noexcept nogil:
        """Set the limits of a step. With `met`, it stops short of a bound other than the one that
        the last step met (-1 or 1)."""
        for j in range(w.n):
            self.low[j] = qf_step_limit(w.problem.lower[j] - w.here.x[j], met == NULL or met[j] < 0)
            self.high[j] = qf_step_limit(w.problem.upper[j] - w.here.x[j],
                                         met == NULL or met[j] > 0)

    cdef int confine(self, Workspace w) except -1 nogil:
        """Replace w.d, which minimizes w.model, by a step within the limits: pin the variables
        that leave them and solve again for the rest. The model falls in every round.
        Return whether d changed."""
        cdef Py_ssize_t n = w.n
        cdef double* d = w.d
        cdef double* base = self.base
        cdef double t, share
        cdef bint pin_all
        clear(n, base)
        memcpy(self.free, w.free, n)
        for round_ in range(QF_MOST_PINNINGS):
            t = 2
            for j in range(n):
                self.clipped[j] = min(max(d[j], self.low[j]), self.high[j])
                self.slope[j] = 2
                if self.clipped[j] != d[j]:
                    self.slope[j] = (self.clipped[j] - base[j]) / (d[j] - base[j])
                    t = min(t, self.slope[j])
            if t == 2:
                return round_ > 0
            # Go as far as the first limit, or clip every variable if the model prefers that.
            for j in range(n):
                share = self.slope[j]
                base[j] = self.clipped[j] if share <= t else base[j] + t * (d[j] - base[j])
            pin_all = w.decrease(w.model, self.clipped) > w.decrease(w.model, base)
            if pin_all:
                copy(n, self.clipped, base)
            for j in range(n):
                if self.slope[j] <= (1 if pin_all else t):
                    self.free[j] = False
            if not w.factor(w.model, self.free):
                break
            w.system.product(&w.model, base, self.slope)
            add_multiple(n, 1, w.problem.g, self.slope)
            w.system.solve(self.slope, d)
            for j in range(n):
                d[j] = base[j] - d[j]
        copy(n, base, d)
        return True
