"""The verdict on a point at which a fit would end: converged, undetermined, runaway, stalled or
without a signal.

csrc/verdict.h has its tests, which the lanes apply too. What they leave in doubt is settled here by
trials, for the lanes as well.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.string cimport memset

from ..assessment cimport Assessor
from ..kernels cimport QF_POISSON
from ..linalg.dense cimport copy
from ..rules cimport (
    QF_CANCELLING,
    QF_GONE,
    qf_drifts,
    qf_growth,
    qf_has_faint_counts,
    qf_has_gone_far,
    qf_heads_out,
    qf_is_blurred,
    qf_is_exact,
    qf_is_slow,
    qf_is_suspect,
    qf_lacks_signal,
    qf_may_lack_signal,
    qf_resolution,
    qf_signal,
    qf_terms_cancel,
    qf_unknowns,
    qf_variance,
    qf_watch,
    qf_window_is_full,
)
from ..workspace cimport (
    ADRIFT,
    EXHAUSTED,
    FTOL,
    MOVE,
    NO_SIGNAL,
    RELINEARIZE,
    RESTART,
    RUNAWAY,
    RUNNING,
    STALLED,
    XTOL,
)
from .edges cimport try_along_edge
from .stopping cimport cost_has_vanished, has_vanished
from .trials cimport (
    DESCENT,
    MISLEADING,
    MOST_NULL_DIRECTIONS,
    MOST_VARIABLES,
    NOTHING,
    WALL,
    jacobian_misleads,
    try_direction,
    try_dropped_directions,
    try_each_variable,
    try_faint_counts,
    try_null_space,
    try_suspect,
    try_together,
)


cdef enum:
    MOST_MOVES = 12             # to points that the search could not find
    MOST_FOR_NULL_SPACE = 300   # parameters, since it takes n^3 operations
    MOST_VAIN_TRIALS = 2        # of what is under the floor, before the end

# So large a share of many parameters may run away.
cdef double STRAY_SHARE = 0.03
# A direction that is mere error in J promises about half the variance, never so many times that.
cdef double SIGNIFICANT = 20
# Where no errors are wanted, only a parameter with less than this share of r in it is doubted.
cdef double INVISIBLE = 1e-8
# A parameter that was seen running away has not turned back if it has since grown by this factor.
cdef double FURTHER = 30
# A parameter so many times its start may be where rounding hides a valley, and its step's sign.
# It has not settled if a step of this share of it is still promised.
cdef double FAR = 1e4, LONG_STEP = 0.1
# A restart must have gained this share of f to earn another.
cdef double PROGRESS = 1e-6
# A gain of this share of f always matters, unless ftol says otherwise.
cdef double MOST_GAIN = 1e-7
# This share of the variance is a shift of a thirtieth of a standard error.
cdef double INSIGNIFICANT = 5e-4


cdef bint is_nothing_left(Workspace w) noexcept nogil:
    """As when the data are all 0, where f can always be lowered by some share of itself."""
    return cost_has_vanished(w) and w.here.f < DBL_EPSILON**4 * w.history.f_start and (
        w.here.f > 0 or qf_signal(w.point()) ** 2 <= DBL_EPSILON * w.history.f_start)


cdef bint nears_root(Workspace w) noexcept nogil:
    """Whether the Gauss-Newton step would take nearly all that is left of f."""
    return w.newton_factored and 0.9 * w.here.f < w.newton_decrease < INFINITY


cdef bint has_counts(Workspace w) noexcept nogil:
    return w.problem.loss is not None and w.problem.loss.form.kind == QF_POISSON


cdef bint terms_cancel(Workspace w) noexcept nogil:
    """With counts the columns also grow where a mean nears 0, so a parameter must grow too."""
    return qf_terms_cancel(w.point(), &w.history) and not (
        has_counts(w) and qf_growth(w.point(), &w.history) < QF_CANCELLING)


cdef int leaves_smooth_misfit(Verdict self, Workspace w) except -1 nogil:
    cdef double* r = self.assessor.y
    cdef Py_ssize_t first = 0, count
    while first < self.assessor.m:
        count = min(64, self.assessor.m - first)
        w.problem.rows(w.here, first, count, r + first, NULL, 0)
        first += count
    return self.assessor.is_smooth(r, w.problem.abscissa)


@cython.final
cdef class Verdict:
    def __init__(self, Workspace w, Stop stop, bint persistent, double patience,
                 bint for_errors, bint hurries):
        cdef Py_ssize_t n = w.n
        self.stop, self.persistent, self.patience = stop, persistent, patience
        self.for_errors, self.hurries = for_errors, hurries
        self.undetermined = <char*>w.problem.arena.take(n)
        self.assessor = Assessor(<Py_ssize_t>w.problem.points) if hurries else None
        self.null_directions = w.problem.arena.doubles(n * MOST_NULL_DIRECTIONS)
        if w.problem.dense and n <= MOST_FOR_NULL_SPACE:
            self.room = w.problem.arena.doubles(n * (n + MOST_NULL_DIRECTIONS))

    cdef void reset(self, Workspace w) noexcept nogil:
        memset(self.undetermined, 0, w.n)
        self.at_wall = self.follows_edge = False
        self.may_drift = self.hurries
        self.moves, self.f_at_restart = 0, INFINITY
        self.strays = self.vain_trials = 0
        self.levels.flat = NAN

    cdef int watch(self, Workspace w) except? -1 nogil:
        """After each step: NO_SIGNAL, RUNAWAY, ADRIFT or RUNNING."""
        if self.lacks_signal(w):
            return NO_SIGNAL
        if not w.problem.dense and w.system.singular and w.model.mu == 0 and (
                self.vain_trials < MOST_VAIN_TRIALS):
            self.lower_floor(w)
        if not (self.persistent and qf_window_is_full(&w.history)):
            return RUNNING
        if qf_is_slow(w.point(), &w.history, 1):
            w.solve_newton(INFINITY, NULL)
        cdef bint drifts = self.may_drift and qf_drifts(w.point(), &w.history, self.patience)
        if qf_watch(&w.history, w.point(), True, self.patience) and self.is_widespread(w):
            return RUNAWAY
        return ADRIFT if drifts else RUNNING

    cdef int lacks_signal(self, Workspace w) except -1 nogil:
        if self.background is None or not w.history.is_loose:
            return False
        w.solve_newton(INFINITY, NULL)
        if not qf_may_lack_signal(w.point(), &w.history):
            return False
        cdef double unit = w.problem.unit
        if isnan(self.levels.flat):
            self.levels = self.background.levels(w.here.f / unit / unit, qf_unknowns(w.point()))
        return qf_lacks_signal(w.point(), self.levels.flat * unit * unit,
                               self.levels.signal * unit * unit, self.levels.hope)

    cdef int lower_floor(self, Workspace w) except -1 nogil:
        """A sparse step only creeps along what is near its floor. So do not wait for the end to try
        that, if it promises more than the errors of J could."""
        w.solve_newton(INFINITY, NULL)
        if w.system.dropped_step(w.d) > min(SIGNIFICANT * qf_variance(w.point()), w.here.f / 2):
            w.newton_factored = try_dropped_directions(w, self.gain(w)) != DESCENT
            self.vain_trials += w.newton_factored
        return 0

    cdef bint is_widespread(self, Workspace w) noexcept nogil:
        """Of a runaway that has been seen. A few parameters among very many, such as the most
        distant points of a bundle, do not spoil the fit of the others."""
        self.strays = 0
        for j in range(w.n):
            self.strays += qf_has_gone_far(w.point(), &w.history, j) != 0
        return w.n < MANY or self.strays > STRAY_SHARE * w.n

    cdef int judge(self, Workspace w, int claim, bint is_stale) except? -1 nogil:
        """The Status to end with, or what to do first. `claim` is a tolerance's status, STALLED
        or ADRIFT.
        `is_stale` says that the search is held back by what it learned far from here."""
        if self.lacks_signal(w):
            return NO_SIGNAL
        cdef bint is_stuck = w.release() or claim == STALLED
        self.is_adrift = claim == ADRIFT
        cdef bint is_exact = not w.problem.scalar and qf_is_exact(w.point(), &w.history)
        if not (is_exact or w.is_against_wall) and self.improves_jacobian(w, is_stuck):
            return RELINEARIZE
        if w.problem.scalar:
            return claim
        # A Jacobian that knows nothing of the clipping may be wrong in every column.
        if claim == STALLED and w.is_clipped and w.problem.use_differences(True):
            return RELINEARIZE
        self.at_wall = False
        memset(self.undetermined, 0, w.n)
        if self.is_adrift and leaves_smooth_misfit(self, w):
            self.is_adrift = self.may_drift = False  # it may be crossing a plateau
            return RESTART
        if self.is_adrift:
            w.choose_free()
            return self.examine(w, XTOL, False)
        if claim != STALLED and is_nothing_left(w):
            for j in range(w.n):
                self.undetermined[j] = w.problem.norms[j] < QF_GONE * w.history.longest[j]
            return claim
        if is_stuck:
            w.choose_free()
            return self.explain_stall(w, is_stale)
        return claim if self.stop.literal else self.examine(w, claim, False)

    cdef int improves_jacobian(self, Workspace w, bint is_stuck) except -1 nogil:
        """The errors of forward differences matter after a stall, and where J is ill conditioned
        and either errors or the last digits are wanted."""
        if is_stuck and w.problem.has_given_steps:
            w.choose_free()
            w.solve_newton(INFINITY, NULL)
        if is_stuck and not w.is_at_limit_of_steps():
            is_mended = w.problem.review(True)
            return w.problem.use_central() or is_mended
        if nears_root(w) and not self.for_errors and w.cost_noise() == 0:
            return False
        if w.system.ill_conditioned and (self.for_errors or not self.stop.is_lenient(w)) and (
                w.problem.use_central()):
            return True
        return w.problem.review(False)

    cdef double gain(self, Workspace w) noexcept nogil:
        """The least decrease of f that matters, given the tolerance and rounding. It grows with
        each move, since a kink is only ever approached."""
        cdef double rounding = 4 * DBL_EPSILON * qf_signal(w.point()), heavy = 0
        cdef double share = max(self.stop.ftol, min(self.stop.ftol * 10.0**self.moves, MOST_GAIN))
        if self.is_adrift:
            share = max(share, 2 * self.patience / w.problem.points)
        for j in range(w.n if w.problem.has_heavy_rows else 0):
            heavy = max(heavy, w.problem.eps() * w.problem.norms[j] * fabs(w.here.x[j]))
        return max(share * w.here.f, rounding * (sqrt(2 * w.here.f) + rounding), heavy * heavy,
                   4 * w.cost_noise())

    cdef bint has_progressed(self, Workspace w) noexcept nogil:
        if not w.here.f < (1 - PROGRESS) * self.f_at_restart:
            return False
        self.f_at_restart = w.here.f
        return True

    cdef int explain_stall(self, Workspace w, bint is_stale) except? -1 nogil:
        """A stall has many causes: rounding at the solution, a singular J at a large residual, a
        kink, a wall of NaN, a wrong Jacobian. It is a solution if no trial finds a way down."""
        cdef double gain = self.gain(w), promise
        cdef int found
        w.solve_newton(INFINITY, NULL)
        promise = w.newton_decrease
        if promise <= gain or w.is_at_limit_of_steps():
            return self.examine(w, FTOL, False)
        if has_vanished(w):
            return XTOL
        if is_stale and self.has_progressed(w):
            return RESTART

        self.at_wall = w.is_against_wall
        cdef bint tried_edge = self.follows_edge
        if tried_edge and self.has_progressed(w) and self.try_edge(w, self.at_wall) == DESCENT:
            return self.move(w, XTOL)

        # First, or one factor of a product would have to make up for the others by itself.
        if try_together(w, gain, False) == DESCENT:
            return self.move(w, STALLED)
        copy(w.n, w.newton, w.d)
        found = WALL if w.is_against_wall else try_direction(w, gain, False)
        self.at_wall = found == WALL
        if found != DESCENT:
            found = try_each_variable(w, gain)
            self.at_wall |= found == WALL
        if found == DESCENT:
            return self.move(w, STALLED)

        w.choose_free()
        w.solve_newton(INFINITY, NULL)
        if gain < w.newton_decrease < promise and self.persistent and self.has_progressed(w):
            return RESTART  # without the variables that are held
        w.release()
        w.choose_free()
        w.solve_newton(INFINITY, NULL)
        self.follows_edge = False
        if not tried_edge and self.try_edge(w, self.at_wall) == DESCENT:
            return self.move(w, XTOL)
        if w.exhausted():
            return EXHAUSTED
        # The trials have gone by J, and a user's J that has promised in vain may be wrong.
        if not self.at_wall and jacobian_misleads(w) and w.problem.use_differences(True):
            return RELINEARIZE
        return self.examine(w, XTOL, True)

    cdef int try_edge(self, Workspace w, bint is_wall) except -1 nogil:
        self.follows_edge = (
            self.room != NULL and w.n <= MOST_VARIABLES and not w.system.ill_conditioned
            and w.newton_decrease > INSIGNIFICANT * qf_variance(w.point())
            and try_along_edge(w, self.gain(w), is_wall, self.room) == DESCENT)
        return DESCENT if self.follows_edge else NOTHING

    cdef int examine(self, Workspace w, int status, bint is_stuck) except? -1 nogil:
        """The point is stationary. If `is_stuck`, that is in spite of what J promises."""
        if w.problem.dense:
            w.solve_newton(INFINITY, NULL)
        cdef bint has_lost_rank = w.system.nullity > w.least_nullity
        cdef bint in_a_valley = has_lost_rank or (is_stuck and w.system.ill_conditioned)
        cdef double resolution = qf_resolution(w.point()), x
        cdef bint is_far, is_loose
        if in_a_valley and terms_cancel(w) and self.is_widespread(w):
            return RUNAWAY
        if qf_is_blurred(w.point(), &w.history, qf_signal(w.point())) and self.is_widespread(w):
            return RUNAWAY
        # Far enough out, rounding spoils the very columns that showed the flight.
        cdef double further = qf_growth(w.point(), &w.history) / w.history.flight
        if further > (1 if has_lost_rank else FURTHER if is_stuck else INFINITY) and (
                not self.at_wall and self.is_widespread(w) and self.strays):
            return RUNAWAY
        if not self.stop.literal and self.try_doubts(w, is_stuck) == DESCENT:
            return self.move(w, STALLED)
        for j in range(w.n if self.is_adrift else 0):
            self.undetermined[j] |= fabs(w.newton[j]) > w.history.largest[j]
        # A valley that bends escapes every straight trial. J still shows where it leads.
        for j in range(w.n if is_stuck and not self.at_wall else 0):
            x = fabs(w.here.x[j])
            is_far = x > FAR * fabs(w.history.start[j]) > 0
            if not (w.system.ill_conditioned or is_far):
                continue
            is_loose = fabs(w.newton[j]) > LONG_STEP * x
            if (is_loose if is_far else qf_heads_out(w.point(), &w.history, j, resolution)) and (
                    qf_has_gone_far(w.point(), &w.history, j) and self.is_widespread(w)):
                return RUNAWAY
            self.undetermined[j] |= is_loose
        return status

    cdef int try_doubts(self, Workspace w, bint is_stuck) except -1 nogil:
        cdef double gain = self.gain(w), signal = qf_signal(w.point())
        cdef double resolution = (qf_resolution(w.point()) if self.for_errors
                                  else INVISIBLE * sqrt(2 * w.here.f))
        cdef bint counts = has_counts(w)
        cdef int found, tried = 0
        if not self.for_errors and (w.here.f <= gain or (nears_root(w) and not is_stuck)):
            return NOTHING
        if w.here.f > gain and try_together(w, gain, is_stuck) == DESCENT:
            return DESCENT
        for j in range(w.n):
            found = NOTHING
            if tried == MOST_VARIABLES:
                break
            if counts and qf_has_faint_counts(w.point(), &w.history, j):
                found = try_faint_counts(w, j, gain)
            if found == NOTHING and qf_is_suspect(w.point(), &w.history, j, signal, resolution):
                found = try_suspect(w, j, gain)
                tried += 1
            if found == DESCENT:
                return DESCENT
            self.undetermined[j] = found == MISLEADING
        if w.here.f <= gain:
            return NOTHING
        if w.newton_factored and (w.problem.errors != NULL or not w.problem.dense) and (
                try_dropped_directions(w, gain) == DESCENT):
            return DESCENT
        if w.system.singular if w.problem.has_heavy_rows else w.system.ill_conditioned:
            return try_null_space(w, gain, self.null_directions, self.room)
        return NOTHING

    cdef int move(self, Workspace w, int status) noexcept nogil:
        """Go on from the better point in w.trial. If that has been tried too often, end with
        `status` where the gain is insignificant, and else as a failure."""
        self.moves += 1
        if self.persistent and self.moves <= MOST_MOVES:
            return MOVE
        if terms_cancel(w) and self.is_widespread(w):
            return RUNAWAY
        return status if w.here.f - w.trial.f < INSIGNIFICANT * qf_variance(w.point()) else STALLED
