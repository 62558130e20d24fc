"""A rough fit by variable projection (Kaufman, 1975): damped steps in the parameters that shape the
model, with the linear ones solved for after each. It follows valleys that hold a full fit up."""

cimport cython
from libc.math cimport INFINITY, fabs

from .._core.linalg.dense cimport cholesky, cholesky_solve, clear, copy
from .._core.problems.problem cimport Point
from .sampling cimport has


# It has converged when a step promises less than this share of f.
cdef double FLAT = 1e-6
# It is given up if so many steps like the last would not reach the cost to beat.
cdef double HOPE = 40
# It goes back to its last gain of this share of the residuals' variance if a parameter has since
# grown by one of these factors. The fit that follows must see such a runaway for itself, and not
# begin far out, where rounding makes false minima.
cdef double IDLE_GAIN = 0.1, GROWTH = 3, FAINT_GROWTH = 30


@cython.final
cdef class Descent:
    def __init__(self, Sampler sampler, Scorer scorer, Solver holder):
        cdef Py_ssize_t n = sampler.n
        self.sampler, self.scorer, self.holder, self.n = sampler, scorer, holder, n
        arena = self.arena = Arena()
        self.S, self.A, self.g = arena.doubles(n * n), arena.doubles(n * n), arena.doubles(n)
        self.D, self.step, self.trial = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.anchor, self.moves = arena.doubles(n), <char*>arena.take(n)

    cdef int reduce(self, const double* x) except -1 nogil:
        """S, g := J'J and J'r with the linear parameters eliminated. Return if they are finite."""
        cdef Py_ssize_t n = self.n
        cdef Point* point = self.holder.w.here
        cdef const double* lower = self.sampler.lower
        cdef const double* upper = self.sampler.upper
        cdef const double* G = self.holder.problem.G
        cdef double* S = self.S
        cdef double share
        copy(n, x, point.x)
        self.holder.problem.nfev = 1  # the first evaluation would choose a unit
        self.holder.problem.evaluate(point)
        self.count += 1
        if not (point.f < INFINITY and self.holder.problem.linearize(point)):
            return False
        copy(n * n, G, S)
        copy(n, self.holder.problem.g, self.g)
        for k in range(n):
            if has(self.sampler.linear, k) and lower[k] < x[k] < upper[k] and (
                    S[k * (n + 1)] > 1e-13 * G[k * (n + 1)]):
                for i in range(n):
                    share = S[i * n + k] / S[k * (n + 1)]
                    for j in range(n if i != k else 0):
                        S[i * n + j] -= share * S[k * n + j]
                    self.g[i] -= share * self.g[k] if i != k else 0
        for j in range(n):
            self.D[j] = max(0.3 * self.D[j], S[j * (n + 1)], 1e-14 * G[j * (n + 1)])
            self.moves[j] = has(self.sampler.drawn, j) and G[j * (n + 1)] > 0 and not (
                x[j] <= lower[j] if self.g[j] > 0 else x[j] >= upper[j])
        return True

    cdef double propose(self, const double* x, double mu) noexcept nogil:
        """Set the trial, and return about what it promises; infinity if there is none."""
        cdef Py_ssize_t n = self.n
        cdef double promise = 0, low, high
        for i in range(n):
            for j in range(n):
                self.A[i * n + j] = self.S[i * n + j] if self.moves[i] and self.moves[j] else 0
            self.A[i * (n + 1)] += mu * self.D[i] if self.moves[i] else 1
            self.step[i] = -self.g[i] if self.moves[i] else 0
        if not cholesky(n, self.A):
            return INFINITY
        cholesky_solve(n, self.A, self.step)
        for j in range(n):
            promise -= self.g[j] * self.step[j] / 2 if self.moves[j] else 0
            low, high = self.holder.problem.lower[j], self.holder.problem.upper[j]
            self.trial[j] = min(max(x[j] + self.step[j], low), high) if self.moves[j] else x[j]
        return promise

    cdef bint has_run_away(self, const double* x, double f) noexcept nogil:
        """Whether a parameter has grown since the anchor: one whose term exceeds the residuals, or
        by far more one that shapes the model faintly, as the width of a sharp step does."""
        cdef const double* G = self.holder.problem.G
        for j in range(self.n):
            growth = (GROWTH if G[j * (self.n + 1)] * x[j] ** 2 > f
                      else FAINT_GROWTH if has(self.sampler.drawn, j) else INFINITY)
            if fabs(x[j]) > growth * fabs(self.anchor[j]) > 0:
                return True
        return False

    cdef int run(self, double* x, double f, int most, double to_beat) except -1 nogil:
        """From x, whose score is f, with at most so many trials. The result is x and self.f."""
        cdef double mu = 0.03, promise, gain = INFINITY, tried, anchor_f = f
        cdef bint is_reduced = False
        self.holder.enter(x, self.sampler.lower, self.sampler.upper)
        self.holder.problem.reset()
        clear(self.n, self.D)
        copy(self.n, x, self.anchor)
        self.has_converged = self.is_runaway = False
        for trials in range(most):
            if not is_reduced and not self.reduce(x):
                break
            is_reduced, promise = True, self.propose(x, mu)
            if not promise > FLAT * f + self.scorer.rounding:
                self.has_converged = True
                break
            tried = self.scorer.score(self.trial) if promise < INFINITY else INFINITY
            if not tried < f:
                mu = max(6 * mu, 1e-7)
                continue
            gain = f - tried
            mu *= 0.1 if gain > 0.7 * promise else 0.5 if gain > 0.25 * promise else 2
            f, is_reduced = tried, False
            copy(self.n, self.trial, x)
            if f < anchor_f * (1 - 2 * IDLE_GAIN / self.sampler.m):
                anchor_f = f
                copy(self.n, x, self.anchor)
            elif self.has_run_away(x, f):
                f, self.is_runaway = anchor_f, True
                copy(self.n, self.anchor, x)
                break
            if trials >= 5 and f - HOPE * gain > 1.1 * to_beat:
                break
        self.f = f
        return 0
