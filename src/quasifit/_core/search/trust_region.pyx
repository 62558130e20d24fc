"""The default method's search: a trust region that is free of units."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from ..curvature.curvature cimport Curvature
from ..curvature.limited cimport LimitedSecant
from ..linalg.dense cimport copy, dot
from ..linalg.system cimport Model
from ..memory cimport address
from ..rules cimport (
    QF_LEAST_RATIO,
    QF_POOR_RATIO,
    QF_SECOND_RADIUS,
    QF_SHY_STEPS,
    qf_first_radius,
    qf_is_dwarfed,
    qf_needs_secant,
    qf_next_radius,
)
from ..workspace cimport EXHAUSTED, RELINEARIZE, RUNNING, STALLED, Workspace
from .bending cimport Bending
from .damping cimport Damping
from .obstacles cimport MOST_TESTED, Obstacles, is_modest
from .opening cimport has_dominant_rows, tries_heavy_rows, tries_linear_part
from .scaling cimport Scaling
from .search cimport Search

# With a true Jacobian, halving a step halves the shortfall of its gain. So many poor trials in
# a row that each lose less than so many times their promise show that some column is not true.
cdef int MOST_POOR_TRIALS = 4
cdef double MILD_LOSS = 3
# Differences are checked once so many modest trials have failed.
cdef int MOST_FAILURES = 2
# A sparse step costs far more than an evaluation. So the first radius is this share of the usual,
cdef double SPARSE_RADIUS = 0.3
# and after a gain within this share of its prediction, a step may be so many times as long.
cdef double NEARLY_LINEAR = 0.01, FAST_GROWTH = 10
# A damped sparse step is slow enough for a secant model if it gains less than this share of f.
cdef double CREEPING = 0.01


@cython.final
cdef class TrustRegion(Search):
    """Steps solve (B + mu D^2) d = -g with ||D d|| within a radius. `x_scale` and `fades` are for
    the scaling D, and `first_radius` multiplies the first radius."""

    scaled = True

    cdef object x_scale
    cdef double first_radius
    cdef bint fades
    cdef Scaling scaling
    cdef Damping damping
    cdef Bending bending
    cdef Obstacles obstacles
    cdef LimitedSecant secant       # None for a dense problem, whose curvature model has its own
    cdef double radius, trusted_radius, length
    cdef bint untried, rescaled     # before the first step; just after one in the linear part
    cdef bint serves_heavy_rows     # while they hold most of f
    cdef bint was_mispredicted, was_taken_back
    cdef int poor_trials
    cdef int shy_steps              # -1 until a step is taken back for them
    cdef signed char* met

    def __init__(self, x_scale=None, double first_radius=1, bint fades=True):
        self.x_scale, self.first_radius, self.fades = x_scale, first_radius, fades

    cdef int bind(self, Workspace w) except -1:
        Search.bind(self, w)
        w.system.x_scale = address(self.x_scale, w.n)
        self.scaling, self.damping = Scaling(w, self.fades), Damping(w)
        self.damping.D = self.scaling.D
        self.bending, self.obstacles = Bending(w, self.box, self.damping), Obstacles(w)
        self.secant = None if w.problem.dense else LimitedSecant(w)
        self.met = <signed char*>w.problem.arena.take(w.n)
        return 0

    cdef void reset(self, Workspace w) noexcept nogil:
        self.serves_heavy_rows = False
        self.rescale(w)
        self.untried = w.nit == w.first_step and w.n <= MOST_TESTED and self.first_radius == 1
        self.rescaled, self.was_mispredicted, self.poor_trials = False, False, 0
        self.bending.share, self.was_taken_back = 0, False
        if w.nit == w.first_step:
            self.obstacles.reset()
            self.scaling.guard_returns, self.shy_steps = 0, -1
        memset(self.met, 0, w.n)

    cdef void rescale(self, Workspace w) noexcept nogil:
        self.scaling.reset(w, self.serves_heavy_rows)
        self.damping.reset()
        self.radius = self.first_radius * qf_first_radius(self.damping.norm(w.n, w.here.x),
                                                          w.here.f)
        if not w.problem.dense:
            self.radius *= SPARSE_RADIUS
        if w.is_second_attempt:
            self.radius *= QF_SECOND_RADIUS

    cdef bint is_stale(self, Workspace w) noexcept nogil:
        return self.scaling.is_stale(w)

    cdef bint rejects_arrival(self, Workspace w, bint finite) noexcept nogil:
        if not finite:
            self.obstacles.walled_steps, self.length = 0, self.length / 4
        elif w.bounded and self.scaling.silences(w):
            if self.shy_steps >= 0:
                return False
            memset(self.met, 0, w.n)
            self.shy_steps = QF_SHY_STEPS
        elif not self.scaling.restrains(w, self.length):
            return False
        w.is_against_wall = self.rescaled = False
        self.was_taken_back = True
        self.radius = min(self.radius, self.length)
        return True

    cdef int advance(self, Workspace w, Curvature curvature) except? -1 nogil:
        if w.is_against_wall:
            return STALLED
        if self.rescaled:
            self.reset(w)
        self.scaling.follow(w)
        if w.bounded:
            self.box.surround(w, self.met)
        if (self.mends_heavy_rows(w) or (self.untried and self.mends_linear_part(w))
                or (self.secant is not None and self.takes_secant_step(w))):
            return RUNNING
        return self.shrink_until_accepted(w, curvature)

    cdef int shrink_until_accepted(self, Workspace w, Curvature curvature) except? -1 nogil:
        cdef double predicted, actual, least = 0.25 * DBL_EPSILON * w.here.f
        cdef bint is_walled = False
        cdef int failures = 0
        if self.poor_trials == 0:
            self.trusted_radius = self.radius
        while True:
            self.propose(w, curvature)
            predicted = w.decrease(Model(w.model.B, NULL, 0, NULL), w.d)
            if not (predicted > least and w.move(w.trial, 1, w.d)):
                return STALLED
            least = max(least, w.least_gain * w.here.f, w.cost_noise() / 4)
            if w.exhausted():
                return EXHAUSTED
            w.problem.evaluate(w.trial)
            self.obstacles.look_for_jump(w, predicted, self.length)
            actual = w.here.f - w.trial.f if w.trial.f < w.wall else -INFINITY
            if w.last_step:  # which comes of slopes that know more than a noisy f can show
                return RUNNING if actual >= -4 * w.cost_noise() else STALLED
            if actual == -INFINITY and not is_walled:
                is_walled = True
                if self.obstacles.reaches_wall(w, predicted):
                    return RUNNING if w.trial.f < w.here.f else STALLED
            curvature.observe(w, actual)
            if -INFINITY < actual < QF_POOR_RATIO * predicted:
                self.bending.correct(w, predicted, self.length)
                actual = w.here.f - w.trial.f
            self.adjust_radius(w, predicted, actual)
            if actual > QF_LEAST_RATIO * predicted:
                return self.accept(w, predicted, actual)
            failures += is_modest(w, predicted) and actual > -INFINITY
            if w.is_at_limit_of_steps():
                if failures > MOST_FAILURES:
                    return STALLED
            elif failures == MOST_FAILURES and w.problem.review(True):
                self.radius, self.poor_trials = self.trusted_radius, 0
                return RELINEARIZE

    cdef int propose(self, Workspace w, Curvature curvature) except -1 nogil:
        """w.d := the model's minimum within the radius and the bounds."""
        curvature.offer(w)
        w.model.D = self.scaling.D
        if not self.damping.resume(w, self.radius):
            if w.model.B != NULL and w.factor(w.model, w.free):
                w.system.step(w.d, INFINITY, NULL)
            else:
                curvature.discard(w)
                w.model = Model(NULL, NULL, 0, self.scaling.D)
                w.solve_newton(2 * self.radius, self.scaling.D)
                copy(w.n, w.newton, w.d)
            self.damping.confine(w, self.radius)
        self.length = self.damping.length
        if w.bounded and self.box.confine(w):
            self.length = min(self.length, self.damping.norm(w.n, w.d))
        if self.scaling.keeps_near(w, self.length, self.radius):
            return self.propose(w, curvature)
        if self.poor_trials >= MOST_POOR_TRIALS:
            self.poor_trials = 0
            if self.obstacles.holds_misleading(w):
                self.radius = self.trusted_radius
                self.propose(w, curvature)
        return 0

    cdef void adjust_radius(self, Workspace w, double predicted, double actual) noexcept nogil:
        cdef double slope = dot(w.n, w.problem.g, w.d)
        w.ratio = actual / predicted
        self.radius = qf_next_radius(self.radius, self.length, slope, predicted, actual)
        if not w.problem.dense and fabs(w.ratio - 1) < NEARLY_LINEAR:
            self.radius = max(self.radius, FAST_GROWTH * self.length)
        self.poor_trials = self.poor_trials + 1 if -MILD_LOSS < w.ratio < QF_POOR_RATIO else 0

    cdef int accept(self, Workspace w, double predicted, double actual) except? -1 nogil:
        self.was_mispredicted = qf_needs_secant(predicted, actual, w.here.f) and (
            w.model.mu == 0 or actual < CREEPING * w.here.f)
        self.bending.lengthen(w)
        if self.shy_steps > 0:
            self.shy_steps -= 1
        elif w.bounded:
            for j in range(w.n):
                self.met[j] = -1 if w.d[j] <= self.box.low[j] else w.d[j] >= self.box.high[j]
        return RUNNING

    # Other steps. Each returns whether w.trial is now one of its kind, and a good one.

    cdef int mends_heavy_rows(self, Workspace w) except -1 nogil:
        """While they hold most of f they also set D, since their curvature then dwarfs all else."""
        cdef bint is_needed = w.problem.has_heavy_rows and w.problem.heavy_cost > w.here.f / 2
        if is_needed != self.serves_heavy_rows:
            self.serves_heavy_rows = is_needed
            self.rescale(w)
        if not is_needed:
            return False
        cdef bint is_good = not self.was_taken_back and tries_heavy_rows(w, self.box)
        self.length = self.damping.norm(w.n, w.d)
        return is_good

    cdef int mends_linear_part(self, Workspace w) except -1 nogil:
        """If the data dwarf the model, or a few rows dwarf the others."""
        self.untried = False
        w.solve_newton(INFINITY, self.scaling.D)
        if self.damping.norm(w.n, w.newton) > self.radius and (
                qf_is_dwarfed(w.newton_decrease, self.radius)
                or (w.system.ill_conditioned and has_dominant_rows(w))):
            self.rescaled = tries_linear_part(w, self.box, self.scaling.D, self.radius)
            self.length = self.damping.norm(w.n, w.d)
        return self.rescaled

    cdef int takes_secant_step(self, Workspace w) except -1 nogil:
        """Once a sparse step has been slow and mispredicted, and with that step's damping."""
        cdef double share, predicted
        if not self.was_mispredicted or w.exhausted():
            self.secant.reset()
            return False
        self.secant.learn(w)
        w.model = Model(NULL, NULL, self.damping.mu if self.damping.elasticity else 0,
                        self.scaling.D)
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
