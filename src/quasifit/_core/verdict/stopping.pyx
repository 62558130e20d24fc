"""Stopping rules."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from ..curvature.curvature cimport gradient_norm
from ..rules cimport QF_FTOL_SHARE, QF_POOR_RATIO, qf_is_exact, qf_is_short, qf_signal, qf_variance
from ..workspace cimport BOTH_TOLS, EXHAUSTED, FTOL, GTOL, RUNNING, STALLED, XTOL


cdef enum:
    MOST_IDLE_STEPS = 10  # that together gain less than ftol f

# After one, two or three steps that each gain under ftol f, Gauss-Newton may still promise 100,
# 1,000 or 10,000 times that, but never this share of f.
cdef double MOST_LEFT = 0.1
# A gain is too small to look for under the noise of f, up to this share of the variance.
cdef double MOST_NOISE = 0.01
cdef double USUAL = 1.5e-8, LOOSE = 1e-6
cdef double VANISHED = 1e-80
cdef double LEAST_SHARE_LEFT = 0.02


cdef bint cost_has_vanished(Workspace w) noexcept nogil:
    """A root at 0 passes no relative test. But a parameter may also be on its way down from a start
    at which r was enormous, so only an r that is tiny in any units ends the descent."""
    return w.here.f < VANISHED * min(w.problem.unit**2, 1.0)


cdef bint has_vanished(Workspace w) noexcept nogil:
    """Whether r and the step have both shrunk to nothing beside what they were. That is how a fit
    ends when J is singular at a root x = 0, where no relative test can pass."""
    for j in range(w.n):
        if not fabs(w.newton[j]) <= 1e-8 * (w.history.largest[j] or INFINITY):
            return False
    return w.here.f <= w.problem.eps() ** 2 * min(w.history.f_start, w.problem.unit**2)


cdef class Stop:
    cdef void reset(self, Workspace w) noexcept nogil:
        pass

    cdef bint is_lenient(self, Workspace w) noexcept nogil:
        return self.ftol >= LOOSE or w.problem.has_given_steps or not w.problem.dense

    cdef double least_share(self) noexcept nogil:
        return self.ftol if self.literal else min(self.ftol, USUAL)

    cdef int test(self, Workspace w) except? -1 nogil:
        return RUNNING

    cdef int earned(self, int otherwise) noexcept nogil:
        return otherwise


@cython.final
cdef class Tolerances(Stop):
    """SciPy's three tolerances, as tests on the Gauss-Newton step that are free of units.

    ftol: it predicts a decrease under ftol f / 100.
    xtol: it moves no parameter by more than xtol of its size.
    gtol: the cosine between r and the range of J is under gtol.

    After the first two, that step is still taken unless it is far smaller still. If the caller
    `polishes` the result by that step, ftol is met sooner: once what would be left is under ftol f.
    """

    cdef readonly double xtol, gtol
    cdef bint polishes
    cdef int status, idle_steps, slow_steps
    cdef double f_when_busy, last_gain

    def __init__(self, double ftol, double xtol, double gtol, bint polishes=False):
        self.ftol, self.xtol, self.gtol, self.polishes = ftol, xtol, gtol, polishes

    cdef void reset(self, Workspace w) noexcept nogil:
        self.status, self.idle_steps, w.last_step = RUNNING, 0, False
        self.f_when_busy, self.slow_steps = INFINITY, 0

    cdef int earned(self, int otherwise) noexcept nogil:
        return otherwise if self.status == RUNNING else self.status

    cdef inline double negligible(self, Workspace w, Py_ssize_t j, double tol,
                                  double rounding) noexcept nogil:
        """A change of parameter j that is too small to matter, times its column's norm."""
        cdef double size = fabs(w.here.x[j])
        if cost_has_vanished(w):
            size += self.xtol * w.history.largest[j]
        return max(rounding, tol * size * w.problem.norms[j])

    cdef int test(self, Workspace w) except? -1 nogil:
        cdef const double* norms = w.problem.norms
        cdef double f = w.here.f, eps = w.problem.eps(), rounding = eps * qf_signal(w.point())
        cdef double flat = QF_FTOL_SHARE * self.ftol * f
        cdef double along = 0, reach = 0, slow_flat = 0, change
        cdef bint short_step, at_root = self.xtol > 0, tiny_step = True, rounded = True
        if f == 0 or ((w.nit == 0 or w.last_step or f > 0.01 * w.f_before)
                      and qf_is_exact(w.point(), &w.history)):
            return GTOL
        # The step taken after a test has passed must lead to a point that nearly passes too.
        if w.last_step:
            flat /= QF_FTOL_SHARE
        elif self.polishes:
            # Each step leaves about the share of its promise that the last one did.
            flat = max(flat, self.ftol * f, min(sqrt(self.ftol * f * max(w.f_before - f, 0.0)),
                                                self.ftol * f / LEAST_SHARE_LEFT))
        flat = max(flat, min(w.cost_noise(), MOST_NOISE * qf_variance(w.point())))
        self.status = RUNNING
        self.idle_steps += 1
        if not fabs(self.f_when_busy - f) <= max(self.least_share(), 8 * eps) * f:
            self.idle_steps, self.f_when_busy = 0, f

        # ||J d|| is at least r's part along any one column, which rules most points out cheaply.
        for j in range(w.n):
            if w.free[j] and norms[j] > 0:
                along = max(along, fabs(w.problem.g[j]) / norms[j])
                reach += self.negligible(w, j, self.xtol, rounding)
        if along == 0:
            w.system.ill_conditioned = w.system.singular = False
            return GTOL
        if f > 0.25 * w.f_before and w.nit > 0 and f <= eps * eps * w.history.f_start:
            w.solve_newton(INFINITY, NULL)
            if has_vanished(w):
                return XTOL
        # SciPy's own test of ftol, where steps are dear or the tolerance is loose.
        cdef double gain = w.f_before - f
        cdef bint was_slow = 0 < gain < self.ftol * f
        self.slow_steps = self.slow_steps + 1 if was_slow else 0
        if self.slow_steps > 3 and self.ftol >= LOOSE and gain < self.last_gain:
            return FTOL
        self.last_gain = gain
        if was_slow and w.ratio > QF_POOR_RATIO and self.is_lenient(w):
            slow_flat = min(10.0 ** min(self.slow_steps + 1, 4) * self.ftol, MOST_LEFT) * f
        elif w.model.mu > 0 and w.ratio > 0 and not (was_slow or w.problem.dense):
            along = INFINITY  # the radius has held the fit back, and a test would cost a factor
        if along <= reach or along * along <= 2 * max(flat, slow_flat, self.gtol * self.gtol * f):
            w.solve_newton(INFINITY, NULL)
            if w.newton_decrease <= self.gtol * self.gtol * f:
                return GTOL
            if w.newton_decrease <= slow_flat:
                return FTOL
            for j in range(w.n):
                change = fabs(w.newton[j]) * norms[j]
                at_root &= change <= self.negligible(w, j, self.xtol, rounding)
                tiny_step &= change <= self.negligible(w, j, 1e-5 * self.xtol, 0)
                rounded &= change <= self.negligible(w, j, 2 * DBL_EPSILON, 0)
            short_step = self.xtol > 0 and qf_is_short(w.point(), &w.history, self.xtol)
            short_step |= at_root and cost_has_vanished(w)
            if w.newton_decrease <= flat:
                self.status = BOTH_TOLS if short_step else FTOL
            elif short_step or (rounded and w.newton_decrease < INFINITY):
                self.status = XTOL
            if self.status != RUNNING and (
                    w.last_step or w.newton_decrease <= (flat if self.polishes else flat / 100)
                    or (tiny_step and w.newton_decrease <= DBL_EPSILON * w.history.f_start)):
                return self.status
        w.last_step = self.status != RUNNING
        return STALLED if self.idle_steps >= MOST_IDLE_STEPS and not w.last_step else RUNNING


@cython.final
cdef class Thresholds(Stop):
    """A paper's own rule: limits on ||g||, on f, on the decrease of f and on the iterations."""

    cdef double gradient, value, decrease
    cdef Py_ssize_t iterations

    def __init__(self, gradient, value=-INFINITY, decrease=-1.0, iterations=10_000):
        self.gradient, self.value = gradient, value
        self.decrease, self.iterations = decrease, iterations
        self.ftol, self.literal = 1e-6, True

    cdef int test(self, Workspace w) except? -1 nogil:
        cdef double f = w.here.f
        if gradient_norm(w) <= self.gradient:
            return GTOL
        if f <= self.value:
            return FTOL
        if w.nit > 0 and fabs(w.f_before - f) <= self.decrease * max(1.0, fabs(f)):
            return STALLED  # a small decrease alone does not show convergence
        return EXHAUSTED if w.nit >= self.iterations else RUNNING
