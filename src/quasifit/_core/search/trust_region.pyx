"""The default method's search: a trust region that is free of units."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from ..curvature.curvature cimport Curvature, gauss_newton_direction
from ..curvature.limited cimport LimitedSecant
from ..linalg.dense cimport add_multiple, clear, copy, dot
from ..linalg.system cimport Model
from ..memory cimport address
from ..rules cimport (
    QF_GOOD_RATIO,
    QF_LEAST_RATIO,
    QF_MOST_GUARD_RETURNS,
    QF_POOR_RATIO,
    QF_RADIUS_SLACK,
    QF_SCALE_MEMORY,
    QF_SECOND_RADIUS,
    QF_SHY_STEPS,
    qf_first_radius,
    qf_has_crossed_guard,
    qf_has_evaporated,
    qf_is_dwarfed,
    qf_lands,
    qf_needs_secant,
    qf_next_radius,
    qf_restraint,
    qf_side,
    qf_was_flung,
    qf_was_lost,
)
from ..workspace cimport EXHAUSTED, RELINEARIZE, RUNNING, STALLED, Workspace
from .damping cimport Damping
from .search cimport Search


# Testing a parameter for linearity costs an evaluation.
cdef Py_ssize_t MOST_TESTED = 30
# With a true Jacobian, halving a step halves the shortfall of its gain. So many poor trials in
# a row that each lose less than so many times their promise show that some column is not true.
cdef int MOST_POOR_TRIALS = 4
cdef double MILD_LOSS = 3
# Differences are checked once so many trials have failed that promised under this share of f.
cdef int MOST_FAILURES = 2
cdef double MODEST = 1e-3
# A variable keeps its promise if it gains this share of it.
cdef double KEPT_PROMISE = 0.1
# Shrinking steps creep up to a wall, at the price of a Jacobian each. After so many, it is found by
# bisection, to this share of f.
cdef int MOST_WALLED_STEPS = 4
cdef double WALL_PRECISION = 1e-10
# A sparse step costs far more than an evaluation. So the first is more cautious,
cdef double SPARSE_RADIUS = 0.3
# a poor one is corrected up to so many times, by up to this share of its length,
cdef int SPARSE_CORRECTIONS = 5
cdef double SPARSE_BEND = 0.25
# and if its gain is within this share of the prediction, the next may be so many times as long.
cdef double NEARLY_LINEAR = 0.01, FAST_GROWTH = 10
# A damped step is slow enough for a secant model if it gains less than this share of f.
cdef double CREEPING = 0.01
# Beside rows so many times as heavy, J'r loses the others to rounding.
cdef double LOST = 1e6
# A jump of f by this factor is a wall too: a penalty that the function returns in place of NaN.
cdef double PENALTY = 100
# The search is stale if a scale is so many times its column's norm.
cdef double STALE = 1e3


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

    cdef Damping damping
    cdef LimitedSecant secant       # None for a dense problem, whose curvature model has its own
    cdef double rise, rise_length   # of f at a trial that failed badly, and its length
    cdef bint was_mispredicted
    cdef bint is_opening            # while every step has served heavy rows alone
    cdef object x_scale
    cdef const double* given_scale
    cdef double first_radius, radius, trusted_radius, length, share, memory
    cdef bint untried, rescaled     # before `open`; just after `solve_linear_part`
    cdef int poor_trials, guard_returns, walled_steps
    cdef int shy_steps              # -1 until a step is taken back for them
    cdef double* D
    cdef double* norms_before
    cdef double* a
    cdef double* u
    cdef double* crossed
    cdef double* taken              # the step to the trial, with its corrections
    cdef signed char* met

    def __init__(self, x_scale=None, double first_radius=1, bint fades=True):
        self.x_scale, self.first_radius = x_scale, first_radius
        self.memory = QF_SCALE_MEMORY if fades else 1

    cdef int bind(self, Workspace w) except -1:
        arena = w.problem.arena
        self.given_scale = w.system.x_scale = address(self.x_scale, w.n)
        self.D, self.a, self.u = arena.doubles(w.n), arena.doubles(w.n), arena.doubles(w.n)
        self.crossed, self.met = arena.doubles(w.n), <signed char*>arena.take(w.n)
        self.norms_before, self.taken = arena.doubles(w.n), arena.doubles(w.n)
        self.damping = Damping(w)
        self.damping.D = self.D
        self.secant = None if w.problem.dense else LimitedSecant(w)
        return Search.bind(self, w)

    cdef void reset(self, Workspace w) noexcept nogil:
        cdef double unit = 0
        copy(w.n, w.problem.scales, self.norms_before)
        copy(w.n, w.problem.scales, self.D)
        if self.given_scale != NULL:
            for j in range(w.n):
                unit = max(unit, self.D[j] * self.given_scale[j])
            for j in range(w.n):
                self.D[j] = (unit or 1) / self.given_scale[j]
        self.radius = self.damping.norm(w.n, w.here.x)
        if not (w.problem.has_heavy_rows and self.radius > 0):  # they would fill f
            self.radius = qf_first_radius(self.radius, w.here.f)
        self.radius *= self.first_radius
        if not w.problem.dense:
            self.radius *= SPARSE_RADIUS
        if w.is_second_attempt:
            self.radius *= QF_SECOND_RADIUS
        self.damping.reset()
        self.share, self.was_mispredicted = 0, False
        self.untried = w.nit == w.first_step and w.n <= MOST_TESTED and self.first_radius == 1
        self.rescaled, self.poor_trials, self.is_opening = False, 0, True
        if w.nit == w.first_step:
            self.guard_returns = self.walled_steps = 0
            self.shy_steps, self.rise = -1, 0
        memset(self.met, 0, w.n)

    cdef bint is_stale(self, Workspace w) noexcept nogil:
        for j in range(w.n):
            if w.free[j] and self.D[j] > STALE * w.problem.scales[j]:
                return self.given_scale == NULL
        return False

    cdef bint silences(self, Workspace w) noexcept nogil:
        """Whether the step has landed on a bound, and has left some parameter without effect."""
        cdef bint lands = False, evaporates = False
        for j in range(w.n):
            lands |= qf_lands(w.point(), j, w.trial.x[j], w.here.x[j])
            evaporates |= qf_has_evaporated(qf_side(w.trial.x[j], self.norms_before[j], w.trial.f),
                                            qf_side(w.here.x[j], w.problem.scales[j], w.here.f))
        return lands and evaporates

    cdef bint rejects_arrival(self, Workspace w, bint finite) noexcept nogil:
        """Make a parameter dearer that the step has thrown too far, and step again."""
        cdef qf_side before, after
        cdef bint is_rejected = False, is_guarded, has_crossed = False
        self.is_opening &= finite
        if not finite:
            w.is_against_wall, self.walled_steps = False, 0
            self.radius, self.rescaled = min(self.radius, self.length / 4), False
            return True
        if w.bounded and self.silences(w):
            if self.shy_steps >= 0:
                return False
            memset(self.met, 0, w.n)
            self.shy_steps, self.rescaled = QF_SHY_STEPS, False
            self.radius = min(self.radius, self.length)
            return True
        for j in range(w.n):
            before = qf_side(w.trial.x[j], self.norms_before[j], w.trial.f)
            after = qf_side(w.here.x[j], w.problem.scales[j], w.here.f)
            is_guarded = (self.guard_returns < QF_MOST_GUARD_RETURNS
                          and qf_has_crossed_guard(before, after))
            if is_guarded or qf_was_lost(before, after, w.history.largest[j]):
                self.D[j] = max(self.D[j], qf_restraint(before, after, self.length))
            elif qf_was_flung(before, after, self.D[j], self.length):
                self.D[j] = after.norm
            else:
                continue
            is_rejected, has_crossed = True, has_crossed or is_guarded
        self.guard_returns += has_crossed
        if is_rejected:
            w.is_against_wall = False
            self.radius, self.rescaled = min(self.radius, self.length), False
            self.is_opening = False
        return is_rejected

    cdef int advance(self, Workspace w, Curvature curvature) except? -1 nogil:
        cdef double predicted, actual, slope, least = 0.25 * DBL_EPSILON
        cdef bint is_mildly_poor, is_walled = False
        cdef int failures = 0
        if w.is_against_wall:
            return STALLED
        if self.rescaled:
            self.reset(w)
        copy(w.n, w.problem.scales, self.norms_before)
        if self.given_scale == NULL:
            for j in range(w.n):
                self.D[j] = max(self.memory * self.D[j], w.problem.scales[j])
        if w.bounded:
            self.box.surround(w, self.met)
        self.is_opening = self.is_opening and self.serves_heavy_rows(w)
        if self.is_opening:
            return RUNNING
        if self.untried and self.open(w):
            return RUNNING
        if self.secant is not None and self.takes_secant_step(w):
            return RUNNING
        if self.poor_trials == 0:
            self.trusted_radius = self.radius
        while True:
            self.propose(w, curvature)
            if self.poor_trials >= MOST_POOR_TRIALS and self.hold_misleading(w):
                self.radius = self.trusted_radius
                self.propose(w, curvature)
            predicted = w.decrease(Model(w.model.B, NULL, 0, NULL), w.d)
            if not (predicted > least * w.here.f and w.move(w.trial, 1, w.d)):
                return STALLED
            least = max(least, w.least_gain, w.cost_noise() / 4 / w.here.f)
            if w.exhausted():
                return EXHAUSTED
            w.problem.evaluate(w.trial)
            self.look_for_jump(w, predicted)
            actual = w.here.f - w.trial.f if w.trial.f < w.wall else -INFINITY
            if w.last_step:
                # It comes of slopes that know more than a noisy f can show.
                return RUNNING if actual >= -4 * w.cost_noise() else STALLED
            if actual == -INFINITY and not is_walled:
                is_walled, self.walled_steps = True, self.walled_steps + 1
                if self.walled_steps >= MOST_WALLED_STEPS and self.reach_wall(w, predicted):
                    return RUNNING if w.trial.f < w.here.f else STALLED
            curvature.observe(w, actual)
            slope = dot(w.n, w.problem.g, w.d)
            copy(w.n, w.d, self.taken)
            for _ in range(1 if w.problem.dense and not w.problem.has_heavy_rows
                           else SPARSE_CORRECTIONS):
                if not (-INFINITY < actual < QF_POOR_RATIO * predicted
                        and self.correct(w, predicted)):
                    break
                actual = w.here.f - w.trial.f
            self.radius = qf_next_radius(self.radius, self.length, slope, predicted, actual)
            w.ratio = actual / predicted
            if not w.problem.dense and fabs(w.ratio - 1) < NEARLY_LINEAR:
                self.radius = max(self.radius, FAST_GROWTH * self.length)
            is_mildly_poor = -MILD_LOSS * predicted < actual < QF_POOR_RATIO * predicted
            self.poor_trials = self.poor_trials + 1 if is_mildly_poor else 0
            if actual > QF_LEAST_RATIO * predicted:
                break
            failures += predicted < MODEST * w.here.f and actual > -INFINITY
            if w.is_at_limit_of_steps():
                if failures > MOST_FAILURES:
                    return STALLED
            elif failures == MOST_FAILURES and w.problem.review(True):
                self.radius, self.poor_trials = self.trusted_radius, 0
                return RELINEARIZE
        self.was_mispredicted = qf_needs_secant(predicted, actual, w.here.f) and (
            w.model.mu == 0 or actual < CREEPING * w.here.f)
        if self.length > self.rise_length:
            w.jump = 0
        self.expand(w)
        if self.shy_steps > 0:
            self.shy_steps -= 1
        elif w.bounded:
            for j in range(w.n):
                self.met[j] = -1 if w.d[j] <= self.box.low[j] else w.d[j] >= self.box.high[j]
        return RUNNING

    cdef void look_for_jump(self, Workspace w, double predicted) noexcept nogil:
        """f jumps if a trial raises it as much as an earlier one did that was far longer."""
        cdef double rise = w.trial.f - w.here.f
        if not 3 * predicted < rise < INFINITY:
            return
        if not 0.5 * self.rise < rise < 2 * self.rise:
            self.rise, self.rise_length = rise, self.length
        elif self.length < 0.1 * self.rise_length and predicted < MODEST * w.here.f:
            for j in range(w.n):
                if fabs(w.d[j]) > MODEST * (w.history.largest[j] or 1):
                    return
            if rise > PENALTY * w.here.f:
                w.wall = rise / 2
            else:
                w.jump = rise

    cdef int takes_secant_step(self, Workspace w) except -1 nogil:
        """Once a step has been slow and mispredicted, try such steps, with its damping, for as long
        as they do well. Return whether w.trial is one."""
        cdef double share, predicted
        if not self.was_mispredicted or w.exhausted():
            self.secant.reset()
            return False
        self.secant.learn(w)
        w.model = Model(NULL, NULL, self.damping.mu if self.damping.elasticity else 0, self.D)
        if w.model.mu > 0 or not w.newton_factored:
            w.factor(w.model, w.free)
        self.secant.direction(w, w.d)
        self.length = self.damping.norm(w.n, w.d)
        share = min(1.0, FAST_GROWTH * self.radius / self.length)
        predicted = -dot(w.n, w.problem.g, w.d) * share * (1 - share / 2)
        if not (predicted > 0 and w.move(w.trial, share, w.d)):
            return False
        w.problem.speculate(w.trial)
        w.ratio = (w.here.f - w.trial.f) / predicted
        if not w.ratio > QF_POOR_RATIO:
            self.secant.reset()
            return False
        self.length *= share
        self.radius = max(self.radius, self.length)
        return True

    cdef int reach_wall(self, Workspace w, double predicted) except -1 nogil:
        """Bisect a step that ends where f is not finite. Return whether f falls all the way to
        there, with w.trial the last point before it; and else leave w.trial as it was."""
        cdef double near = 0, far = 1, middle, best = w.here.f
        while (far - near) * predicted > WALL_PRECISION * w.here.f:
            middle = (near + far) / 2
            if w.exhausted() or not w.move(w.spare, middle, w.d):
                break
            w.problem.speculate(w.spare)
            if not w.spare.f < w.wall:
                far = middle
            elif w.spare.f <= best:
                near, best = middle, w.spare.f
            else:
                self.walled_steps = 0
                return False
        if near > 0:
            w.move(w.trial, near, w.d)
            w.problem.evaluate(w.trial)
        w.is_against_wall = True
        return True

    cdef int hold_misleading(self, Workspace w) except -1 nogil:
        """Try each variable's part of the step alone, and set aside those that gain far less than
        their columns say, as one does that the function clips. Return whether there were any."""
        cdef double t, promise
        cdef int held = 0
        self.poor_trials = 0
        if w.n > MOST_TESTED:
            return False
        clear(w.n, self.a)
        for j in range(w.n):
            self.a[j] = t = w.d[j]
            promise = -w.problem.g[j] * t - 0.5 * (w.problem.norms[j] * t) ** 2
            if (promise > KEPT_PROMISE * w.decrease(w.model, w.d) and not w.exhausted()
                    and w.move(w.trial, 1, self.a)):
                w.problem.speculate(w.trial)
                w.held[j] = not w.here.f - w.trial.f > KEPT_PROMISE * promise
                w.is_clipped |= w.trial.f == w.here.f
                held += w.held[j]
            self.a[j] = 0
        if held:
            w.choose_free()
        return held > 0

    cdef int open(self, Workspace w) except -1 nogil:
        """Before the first step, look at what Gauss-Newton promises. Return whether that has
        already given a trial."""
        self.untried = False
        w.solve_newton(INFINITY, self.D)
        if not self.damping.norm(w.n, w.newton) > self.radius:
            return False
        # The data dwarf the model; or one row dwarfs the others, and would be served at their cost.
        if qf_is_dwarfed(w.newton_decrease, self.radius) or (
                w.system.ill_conditioned and has_dominant_rows(w)):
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
            self.length = self.damping.norm(w.n, w.d)
            if w.move(w.trial, 1, w.d):
                w.problem.speculate(w.trial)
                self.rescaled = w.here.f - w.trial.f > QF_GOOD_RATIO * w.decrease(w.model, w.d)
        w.choose_free()
        return self.rescaled

    cdef int propose(self, Workspace w, Curvature curvature) except -1 nogil:
        """w.d := the model's minimum within the radius and the bounds."""
        curvature.offer(w)
        w.model.D = self.D
        if not self.damping.resume(w, self.radius):
            if w.model.B != NULL and w.factor(w.model, w.free):
                w.system.step(w.d, INFINITY, NULL)
            else:
                curvature.discard(w)
                w.model = Model(NULL, NULL, 0, self.D)
                w.solve_newton(2 * self.radius, self.D)
                copy(w.n, w.newton, w.d)
            self.damping.confine(w, self.radius)
        self.length = self.damping.length
        if w.bounded and self.box.confine(w):
            self.length = min(self.length, self.damping.norm(w.n, w.d))
        return 0

    cdef int correct(self, Workspace w, double predicted) except -1 nogil:
        """A poor trial x + t has measured the curvature e = r(x + t) - r - J d. Try x + d + a, where
        a undoes e as far as the same factor can. Return whether that is now the trial."""
        cdef Py_ssize_t n = w.n
        cdef double* a = self.a
        cdef double* t = self.taken
        cdef Model plain = Model(NULL, NULL, 0, NULL)
        w.problem.cross(w.here, w.trial, self.crossed)
        w.system.product(&plain, t, self.u)
        for j in range(n):
            self.u[j] += w.problem.g[j] - self.crossed[j]  # -J'e
        if self.heaviness(w) > LOST:
            w.factor(Model(NULL, NULL, max(w.model.mu, self.heaviness(w)), self.D), w.free)
        w.system.solve(self.u, a)
        if not self.damping.norm(n, a) < self.length * (1 if w.problem.dense else SPARSE_BEND):
            return False
        for j in range(n):
            if w.bounded:
                a[j] = min(max(a[j], self.box.low[j] - w.d[j]), self.box.high[j] - w.d[j])
            a[j] += w.d[j] - t[j]
        w.system.product(&plain, a, self.u)
        cdef double promised = w.trial.f + dot(n, self.crossed, a) + dot(n, a, self.u) / 2
        add_multiple(n, 1, a, t)
        if not (w.here.f - max(promised, 0.0) > QF_POOR_RATIO * predicted
                and promised < w.trial.f - 0.1 * predicted):
            return False
        return self.improves(w, 1, t)

    cdef double heaviness(self, Workspace w) noexcept nogil:
        """How many times the ordinary rows the heavy ones weigh. As a damping, it leaves only them."""
        cdef double ratio = 0
        for j in range(w.n if w.problem.has_heavy_rows else 0):
            ratio = max(ratio, w.problem.norms[j] / self.D[j] if w.free[j] else 0)
        return ratio

    cdef int serves_heavy_rows(self, Workspace w) except -1 nogil:
        """While they hold nearly all of f, any step that mends them is a gain, whatever it does to
        the others. So take the least that does. Return whether w.trial is such a step."""
        w.model = Model(NULL, NULL, self.heaviness(w), self.D)
        if w.model.mu == 0 or w.exhausted() or not w.factor(w.model, w.free):
            return False
        w.system.step(w.d, INFINITY, NULL)
        if w.bounded:
            self.box.confine(w)
        if not (w.decrease(w.model, w.d) > 0.9 * w.here.f and w.move(w.trial, 1, w.d)):
            return False
        self.length = self.damping.norm(w.n, w.d)
        w.problem.speculate(w.trial)
        return w.trial.f < 0.5 * w.here.f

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
        w.problem.speculate(w.spare)
        if not w.spare.f < w.trial.f:
            return False
        w.take_spare()
        return True
