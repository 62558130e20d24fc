"""The state of a fit."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from .linalg.dense cimport dot
from .rules cimport qf_is_pressed, qf_signal, qf_variance

# A reach is so many times the largest size of the parameter so far, or of 1.
cdef double FARTHEST = 10
# This share of the variance is a shift of 0.7 standard errors.
cdef double UNTOLD = 0.25
# No jump counts as more noise than this share of it.
cdef double SMALL_JUMP = 1e-3


@cython.final
cdef class Workspace:
    def __init__(self, Problem problem, System system):
        cdef Py_ssize_t n = problem.n
        arena = problem.arena
        self.problem, self.system, self.n = problem, system, n
        for k in range(3):
            self.points[k].x = arena.doubles(n)
            self.points[k].payload = arena.doubles(problem.payload_size)
        self.here, self.trial, self.spare = self.points, self.points + 1, self.points + 2
        self.d, self.s, self.y = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.q = arena.doubles(n)
        self.newton, self.scratch = arena.filled(n, 0), arena.doubles(n)
        self.free, self.held = <char*>arena.take(n), <char*>arena.take(n)
        self.history.start, self.history.largest = arena.filled(n, 0), arena.filled(n, 0)
        self.history.anchor, self.history.lead = arena.filled(n, 0), arena.filled(n, 0)
        self.history.longest = arena.filled(n, 0)
        self.history.last_norms, self.history.last_effects = arena.filled(n, 0), arena.filled(n, 0)
        self.view.n = n
        self.view.lower, self.view.upper = problem.lower, problem.upper
        self.view.g, self.view.norms, self.view.newton = problem.g, problem.scales, self.newton

    cdef void choose_free(self) noexcept nogil:
        """Free every variable but those that are fixed, held, or pressed against a bound."""
        cdef const qf_point* point = self.point()
        self.newton_factored = False
        for j in range(self.n):
            self.free[j] = not self.held[j] and (
                self.problem.norms[j] > 0 or not self.system.scaled)
            if self.bounded and qf_is_pressed(point, j, self.history.largest[j]):
                self.free[j] = False

    cdef bint release(self) noexcept nogil:
        """Hold no variable any longer. Return whether any was held."""
        cdef bint any_held = False
        for j in range(self.n):
            any_held |= self.held[j]
            self.held[j] = False
        return any_held

    cdef int factor(self, Model model, const char* free) except -1 nogil:
        self.newton_factored = False
        return self.system.factor(self.here, model, free)

    cdef double heaviness(self) noexcept nogil:
        """How many times the ordinary rows the heavy ones weigh; 0 if there are none."""
        cdef double ratio = 0
        for j in range(self.n if self.problem.has_heavy_rows else 0):
            if self.free[j]:
                ratio = max(ratio, self.problem.norms[j] / self.problem.scales[j])
        return ratio

    cdef int factor_heavy_rows(self) except -1 nogil:
        """With a damping that stops the ordinary rows, and that the heavy ones hardly feel."""
        return self.factor(Model(NULL, NULL, self.heaviness(), self.problem.scales), self.free)

    cdef int solve_newton(self, double limit, const double* D) except -1 nogil:
        """Set `newton` and the decrease that it predicts, and leave its factor in the system.
        It judges convergence, so it is free of units whether or not the method is."""
        cdef bint scaled = self.system.scaled
        if self.newton_factored:
            return 0
        self.system.scaled = True
        self.newton_factored = self.factor(Model(NULL, NULL, 0, NULL), self.free)
        self.system.step(self.newton, limit, D)
        self.system.scaled = scaled
        self.least_nullity = min(self.least_nullity, self.system.nullity)
        self.newton_decrease = INFINITY
        if self.newton_factored and self.system.exact:
            self.newton_decrease = fabs(dot(self.n, self.problem.g, self.newton)) / 2
        return 0

    cdef double decrease(self, Model model, const double* d) except? -1 nogil:
        """-g'd - d'(B + mu D^2) d / 2"""
        self.system.product(&model, d, self.scratch)
        return -dot(self.n, self.problem.g, d) - dot(self.n, d, self.scratch) / 2

    cdef double reach(self, Py_ssize_t j) noexcept nogil:
        """How far a step or a trial may move parameter j, if the function is called in Python."""
        return FARTHEST * max(self.history.largest[j], 1.0)

    cdef bint move(self, Point* p, double a, const double* d) noexcept nogil:
        """p.x := x + a d, landing exactly on any bound that it reaches. False if that is x."""
        cdef const double* x = self.here.x
        cdef const double* lower = self.problem.lower
        cdef const double* upper = self.problem.upper
        cdef bint moved = False
        for j in range(self.n):
            p.x[j] = x[j] + a * d[j]
            if self.bounded and d[j] != 0:
                if a * d[j] <= lower[j] - x[j] or p.x[j] < lower[j]:
                    p.x[j] = lower[j]
                elif a * d[j] >= upper[j] - x[j] or p.x[j] > upper[j]:
                    p.x[j] = upper[j]
            if not fabs(p.x[j]) < INFINITY:
                return False
            moved |= p.x[j] != x[j]
        return moved

    cdef void take_spare(self) noexcept nogil:
        self.trial, self.spare = self.spare, self.trial

    cdef double cost_noise(self) noexcept nogil:
        """The error of f, for a function with more noise than a double's rounding; else 0. Small
        jumps, as an adaptive integrator makes, are noise too."""
        if self.problem.eps() == DBL_EPSILON and self.jump == 0:
            return 0
        cdef double noise = self.problem.eps() * qf_signal(self.point())
        cdef double variance = qf_variance(&self.view)
        return max(noise * (sqrt(variance) + noise / self.problem.points),
                   min(self.jump, SMALL_JUMP * variance))

    cdef void judge_given_steps(self) noexcept nogil:
        """After a step s, while y is still the gradient before it. Slopes that are mere noise
        promise far more than any step gains."""
        cdef double gain = self.trial.f - self.here.f
        self.trusts_given_steps |= gain > max(-dot(self.n, self.y, self.s) / 4,
                                              UNTOLD * qf_variance(self.point()))

    cdef bint is_at_limit_of_steps(self) noexcept nogil:
        """For a fit whose trials fail: whether the user's own steps of differences explain that.
        They say that the function is rough, and the data could not tell what is still promised."""
        return self.trusts_given_steps and self.problem.has_given_steps and (
            self.newton_decrease <= UNTOLD * qf_variance(self.point()))

    cdef bint exhausted(self) noexcept nogil:
        return self.problem.nfev >= self.max_nfev

    cdef const qf_point* point(self) noexcept nogil:
        """The present point as the shared rules see it."""
        self.view.x, self.view.f, self.view.eps = self.here.x, self.here.f, self.problem.eps()
        self.view.promise, self.view.points = self.newton_decrease, self.problem.points
        return &self.view
