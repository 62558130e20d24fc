"""Keeping a step inside the bounds."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..linalg.dense cimport add_multiple, clear, copy
from ..rules cimport QF_MOST_PINNINGS, qf_step_limit

# With more variables than this beyond their limits, taking them one by one would never end. The
# path between is then searched, and a pinned variable that pulls inward is set free again.
cdef Py_ssize_t FEW = 4
cdef double SHORTEST = 1e-4
# A sparse step is not solved for again after a round that added this share to its gain.
cdef double LITTLE = 0.05


@cython.final
cdef class Box:
    def __init__(self, Workspace w):
        arena = w.problem.arena
        self.low, self.high = arena.doubles(w.n), arena.doubles(w.n)
        self.base, self.clipped = arena.doubles(w.n), arena.doubles(w.n)
        self.share, self.slope = arena.doubles(w.n), arena.doubles(w.n)
        self.free = <char*>arena.take(w.n)

    cdef void surround(self, Workspace w, const signed char* met) noexcept nogil:
        """Set the limits of a step. With `met`, it stops short of a bound other than the one that
        the last step met (-1 or 1)."""
        for j in range(w.n):
            self.low[j] = qf_step_limit(w.problem.lower[j] - w.here.x[j], met == NULL or met[j] < 0)
            self.high[j] = qf_step_limit(w.problem.upper[j] - w.here.x[j],
                                         met == NULL or met[j] > 0)

    cdef void clip(self, Workspace w, double t) noexcept nogil:
        """clipped := base + t (d - base), with each variable stopping exactly on its limit."""
        for j in range(w.n):
            self.clipped[j] = (min(max(w.d[j], self.low[j]), self.high[j]) if self.share[j] <= t
                               else self.base[j] + t * (w.d[j] - self.base[j]))

    cdef double search_path(self, Workspace w, double first, double* gain) except? -1 nogil:
        """The best t on that path: the whole way, a half, a quarter and so on, or only as far as
        the `first` limit. Also set the model's decrease there."""
        cdef double t = 1, best = first, decrease, last = -INFINITY
        self.clip(w, first)
        gain[0] = w.decrease(w.model, self.clipped)
        while t > max(first, SHORTEST):
            self.clip(w, t)
            decrease = w.decrease(w.model, self.clipped)
            if decrease > gain[0]:
                best, gain[0] = t, decrease
            elif decrease < last:
                break
            if self.leaving <= FEW:
                break
            t, last = t / 2, decrease
        return best

    cdef int confine(self, Workspace w) except -1 nogil:
        """Replace w.d, which minimizes w.model, by a step within the limits: pin the variables
        that leave them and solve again for the rest. The model falls in every round.
        Return whether d changed."""
        cdef Py_ssize_t n = w.n
        cdef double* d = w.d
        cdef double* base = self.base
        cdef double t, limit, gain = 0, earlier
        clear(n, base)
        memcpy(self.free, w.free, n)
        for round_ in range(QF_MOST_PINNINGS):
            t, earlier, self.leaving = 2, gain, 0
            for j in range(n):
                limit, self.share[j] = min(max(d[j], self.low[j]), self.high[j]), 2
                if limit != d[j]:
                    self.share[j] = (limit - base[j]) / (d[j] - base[j])
                    t = min(t, self.share[j])
                    self.leaving += 1
            if t == 2:
                return round_ > 0
            t = self.search_path(w, t, &gain)
            self.clip(w, t)
            copy(n, self.clipped, base)
            if t > 0.2 and gain - earlier < LITTLE * gain and not w.problem.dense:
                break
            w.system.product(&w.model, base, self.slope)
            add_multiple(n, 1, w.problem.g, self.slope)
            for j in range(n):
                if self.share[j] <= t:
                    self.free[j] = False
                elif w.free[j] and not self.free[j] and self.leaving > FEW:
                    self.free[j] = (self.slope[j] < 0) == (base[j] == self.low[j])
            if not w.factor(w.model, self.free):
                break
            w.system.solve(self.slope, d)
            for j in range(n):
                d[j] = base[j] - d[j]
        copy(n, base, d)
        return True
