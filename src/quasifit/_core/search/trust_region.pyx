"""The default method's search: a trust region that is free of units."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memset

from ..curvature.curvature cimport Curvature, gauss_newton_direction
from ..kernels cimport (
    QF_GOOD_RATIO,
    QF_LEAST_RADIUS,
    QF_POOR_RATIO,
    QF_RADIUS_SLACK,
    QF_SCALE_MEMORY,
)
from ..linalg.dense cimport add_multiple, clear, copy, dot
from ..linalg.system cimport Model
from ..memory cimport address
from ..workspace cimport EXHAUSTED, RUNNING, STALLED, Workspace
from .search cimport Search


# Testing a parameter for linearity costs an evaluation.
cdef Py_ssize_t MOST_TESTED = 30
# A column that shrinks by this factor in one step, beside the residuals, has lost its parameter.
cdef double EVAPORATED = 1e-4


cdef int has_dominant_rows(Workspace w) except -1 nogil:
    """Whether fewer residuals than parameters hold nearly all of f, though there are many more."""
    cdef double[64] r
    cdef Py_ssize_t m = w.problem.m, first, count, large = 0
    if not w.problem.dense or m <= 2 * w.n:
        return False
    for first in range(0, m, 64):
        count = min(64, m - first)
        w.problem.rows(w.here, first, count, r, NULL, 0)
        for i in range(count):
            large += r[i] * r[i] > 1e-7 * w.here.f
    return large < w.n


@cython.final
cdef class TrustRegion(Search):
    """Steps solve (B + mu D^2) d = -g with ||D d|| within a radius. D holds the largest recent
    norms of the columns of J, or is 1 / x_scale. `first_radius` multiplies the first radius.

    D `fades` only beside a secant model: without one, the norms of old columns are all that stands
    in for the curvature of large residuals.
    """

    scaled = True

    cdef object x_scale
    cdef const double* given_scale
    cdef double first_radius, radius, mu, length, share, memory
    cdef bint untried, rescaled     # before `open`; just after `solve_linear_part`
    cdef double* D
    cdef double* norms_before
    cdef double* a
    cdef double* u
    cdef double* crossed
    cdef signed char* met

    def __init__(self, x_scale=None, double first_radius=1, bint fades=True):
        self.x_scale, self.first_radius = x_scale, first_radius
        self.memory = QF_SCALE_MEMORY if fades else 1

    cdef int bind(self, Workspace w) except -1:
        arena = w.problem.arena
        self.given_scale = address(self.x_scale, w.n)
        self.D, self.a, self.u = arena.doubles(w.n), arena.doubles(w.n), arena.doubles(w.n)
        self.crossed, self.met = arena.doubles(w.n), <signed char*>arena.take(w.n)
        self.norms_before = arena.doubles(w.n)
        return Search.bind(self, w)

    cdef double scaled_norm(self, Py_ssize_t n, const double* v) noexcept nogil:
        cdef double squares = 0
        for j in range(n):
            squares += (self.D[j] * v[j]) ** 2
        return sqrt(squares)

    cdef void reset(self, Workspace w) noexcept nogil:
        cdef double unit = 0
        copy(w.n, w.problem.norms, self.norms_before)
        copy(w.n, w.problem.norms, self.D)
        if self.given_scale != NULL:
            for j in range(w.n):
                unit = max(unit, self.D[j] * self.given_scale[j])
            for j in range(w.n):
                self.D[j] = (unit or 1) / self.given_scale[j]
        cdef double size = sqrt(2 * w.here.f), radius = self.scaled_norm(w.n, w.here.x)
        self.radius = self.first_radius * max(radius or size, QF_LEAST_RADIUS * size)
        if w.wary:
            self.radius /= 10
        self.mu = self.share = 0
        self.untried = w.nit == w.first_step and w.n <= MOST_TESTED and self.first_radius == 1
        self.rescaled = False
        memset(self.met, 0, w.n)

    cdef bint is_stale(self, Workspace w) noexcept nogil:
        for j in range(w.n):
            if w.free[j] and self.D[j] > 1e3 * w.problem.norms[j]:
                return self.given_scale == NULL
        return False

    cdef bint regrets(self, Workspace w, bint finite) noexcept nogil:
        """A parameter with a faint column is cheap to move, and may be flung to where it has no
        effect at all and cannot come back from. Make it dearer, and step again."""
        cdef double faded = EVAPORATED * sqrt(w.here.f / w.trial.f), before, moved
        cdef bint lost = False
        if not finite:
            self.radius, self.rescaled = min(self.radius, self.length / 4), False
            return True
        for j in range(w.n):
            before, moved = fabs(w.trial.x[j]), fabs(w.here.x[j] - w.trial.x[j])
            if (w.problem.norms[j] < faded * self.norms_before[j]
                    and fabs(w.here.x[j]) > 1.1 * before):
                self.D[j] = max(self.D[j], self.length / min(moved / 4, before or INFINITY))
                self.radius, self.rescaled, lost = min(self.radius, self.length), False, True
        return lost

    cdef int advance(self, Workspace w, Curvature curvature) except? -1 nogil:
        cdef double predicted, actual, slope
        if self.rescaled:
            self.reset(w)
        copy(w.n, w.problem.norms, self.norms_before)
        if self.given_scale == NULL:
            for j in range(w.n):
                self.D[j] = max(self.memory * self.D[j], w.problem.norms[j])
        if w.bounded:
            self.box.surround(w, self.met)
        if self.untried and self.open(w):
            return RUNNING
        while True:
            self.propose(w, curvature)
            predicted = w.decrease(Model(w.model.B, NULL, 0, NULL), w.d)
            if not (predicted > 0.25 * w.problem.eps() * w.here.f and w.move(w.trial, 1, w.d)):
                return STALLED
            if w.exhausted():
                return EXHAUSTED
            w.problem.evaluate(w.trial)
            actual = w.here.f - w.trial.f if isfinite(w.trial.f) else -INFINITY
            if w.last_step:
                return RUNNING if actual >= 0 else STALLED
            curvature.observe(w, actual)
            slope = dot(w.n, w.problem.g, w.d)
            if -INFINITY < actual < QF_POOR_RATIO * predicted and self.correct(w, predicted):
                actual = w.here.f - w.trial.f
            if actual < QF_POOR_RATIO * predicted:
                # The minimum of the parabola through f, g'd and the trial.
                self.radius = self.length * min(max(0.5 * slope / (slope + actual), 0.1), 0.5)
            elif actual > QF_GOOD_RATIO * predicted:
                self.radius = max(self.radius / 2, 2 * self.length)
            if actual > 1e-4 * predicted:
                break
        self.expand(w)
        if w.bounded:
            for j in range(w.n):
                self.met[j] = -1 if w.d[j] <= self.box.low[j] else w.d[j] >= self.box.high[j]
        return RUNNING

    cdef int open(self, Workspace w) except -1 nogil:
        """Before the first step, look at what Gauss-Newton promises. Return whether that has
        already given a trial."""
        self.untried = False
        w.solve_newton(INFINITY, self.D)
        if not self.scaled_norm(w.n, w.newton) > self.radius:
            return False
        # The data dwarf the model; or one row dwarfs the others, and would be served at their cost.
        if sqrt(2 * w.newton_decrease) > 5 * self.radius or (
                w.system.delicate and has_dominant_rows(w)):
            return self.solve_linear_part(w)
        return False

    cdef int solve_linear_part(self, Workspace w) except -1 nogil:
        """Data far larger than the model at the start, as with a start of all ones, would bend its
        shape parameters out of all sense while its amplitudes caught up. So find the parameters in
        which f is a parabola, and solve for those alone. Return whether that gave a trial."""
        cdef const double* g = w.problem.g
        cdef const double* norms = w.problem.norms
        cdef double t, predicted
        cdef bint any_linear = False
        clear(w.n, w.d)
        for j in range(w.n):
            w.d[j] = w.here.x[j] / 2 or self.radius / 4 / self.D[j]
            if w.free[j] and not w.exhausted() and w.move(w.trial, 1, w.d):
                w.problem.speculate(w.trial)
                t = w.trial.x[j] - w.here.x[j]
                predicted = g[j] * t + 0.5 * (norms[j] * t) ** 2
                w.free[j] = fabs(w.trial.f - w.here.f - predicted) < 1e-3 * fabs(predicted)
                any_linear |= w.free[j]
            w.d[j] = 0
        if any_linear and not w.exhausted():
            gauss_newton_direction(w)
            if w.bounded:
                self.box.confine(w)
            self.length = self.scaled_norm(w.n, w.d)
            if w.move(w.trial, 1, w.d):
                w.problem.speculate(w.trial)
                self.rescaled = w.here.f - w.trial.f > QF_GOOD_RATIO * w.decrease(w.model, w.d)
        w.choose_free()
        return self.rescaled

    cdef int propose(self, Workspace w, Curvature curvature) except -1 nogil:
        """w.d := the model's minimum within the radius and the bounds."""
        curvature.offer(w)
        if w.model.B != NULL and w.factor(w.model, w.free):
            w.system.step(w.d, INFINITY, NULL)
        else:
            curvature.discard(w)
            w.model = Model(NULL, NULL, 0, NULL)
            w.solve_newton(2 * self.radius, self.D)
            copy(w.n, w.newton, w.d)
        w.model.D = self.D
        self.length = self.scaled_norm(w.n, w.d)
        if not self.length <= QF_RADIUS_SLACK * self.radius:
            self.damp(w)
        if w.bounded and self.box.confine(w):
            self.length = min(self.length, self.scaled_norm(w.n, w.d))
        return 0

    cdef int damp(self, Workspace w) except -1 nogil:
        """Find the mu at which ||D d|| is the radius, by Newton's method on 1 / ||D d||
        (More, 1978). It starts from the undamped step and its factor."""
        cdef double low = 0, high = 0, mu = 0, excess
        for j in range(w.n):
            if w.free[j]:
                high += (w.problem.g[j] / self.D[j]) ** 2
        high = sqrt(high) / self.radius
        for attempt in range(12):
            excess = self.length / self.radius - 1
            if attempt > 0 and fabs(excess) <= QF_RADIUS_SLACK - 1:
                break
            if excess < 0:
                high = mu
            else:
                low = mu
            if attempt > 0 or not w.system.delicate:
                for j in range(w.n):
                    self.u[j] = self.D[j] * (self.D[j] * w.d[j] / self.length)
                w.system.solve(self.u, self.a)
                mu += excess / dot(w.n, self.u, self.a)
            else:
                mu = self.mu  # the step from 0 would only cost another SVD
            if not low < mu < high:
                mu = max(1e-3 * high, sqrt(low) * sqrt(high))
            w.model.mu = mu
            w.factor(w.model, w.free)
            w.system.step(w.d, INFINITY, NULL)
            self.length = self.scaled_norm(w.n, w.d)
        self.mu = mu
        if self.length > 0.9 * self.radius:
            for j in range(w.n):
                if w.free[j]:
                    w.d[j] = self.D[j] * w.d[j] / self.length * self.radius / self.D[j]
            self.length = self.radius
        return 0

    cdef int correct(self, Workspace w, double predicted) except -1 nogil:
        """A poor trial has measured the curvature e = r(x + d) - r - J d. Try x + d + a, where a
        undoes e as far as the same factor can. Return whether that is now the trial."""
        cdef Py_ssize_t n = w.n
        cdef double* a = self.a
        w.problem.cross(w.here, w.trial, self.crossed)
        w.problem.gram_product(w.d, self.u)
        for j in range(n):
            self.u[j] += w.problem.g[j] - self.crossed[j]  # -J'e
        w.system.solve(self.u, a)
        if not self.scaled_norm(n, a) < self.length:
            return False
        if w.bounded:
            for j in range(n):
                a[j] = min(max(a[j], self.box.low[j] - w.d[j]), self.box.high[j] - w.d[j])
        w.problem.gram_product(a, self.u)
        cdef double promised = w.trial.f + dot(n, self.crossed, a) + dot(n, a, self.u) / 2
        add_multiple(n, 1, w.d, a)
        if not (w.here.f - max(promised, 0.0) > QF_POOR_RATIO * predicted
                and promised < w.trial.f - 0.1 * predicted):
            return False
        return self.improves(w, 1, a)

    cdef int expand(self, Workspace w) except -1 nogil:
        """Zhou and Zhang's longer step, where it is sure to pay. If r grows like x^k, a
        Gauss-Newton step covers 1/k of the way and leaves (1 - 1/k)^2k of f, again and again.
        After two such steps, go on to where f should be 1e-4 of itself, and not beyond."""
        cdef double share = w.trial.f / w.here.f, k = 2
        cdef bint steady = 0.05 < share < 0.2 and fabs(share - self.share) < 0.3 * share
        self.share = share
        if steady and w.model.mu == 0 and not w.bounded:
            while k < 16 and (1 - 1 / (k + 0.5)) ** (2 * k + 1) < share:
                k += 1
            self.improves(w, k * (1 - 0.01 ** (1 / k)), w.d)
        return 0

    cdef int improves(self, Workspace w, double a, const double* d) except -1 nogil:
        """Make x + a d the trial point if it is better."""
        if w.exhausted() or not w.move(w.spare, a, d):
            return False
        w.problem.evaluate(w.spare)
        if not w.spare.f < w.trial.f:
            return False
        w.take_spare()
        return True
