"""The search for a step over which a column is both visible and smooth.

A column whose ordinary step is in doubt tries these in turn, until two steps agree on a slope:

SAME_SIDE    The ordinary step and twice that.
OTHER_SIDE   The same the other way, which avoids a jump, a kink or a wall.
SHORTEST     The shortest step that x allows, for a narrow feature far from 0.
LOOK_FAR     One long step. If that changes nothing either, the parameter is idle.
FAR          Ever shorter steps both ways, for a tiny start or for noisy or rounded values.

REFINE then moves to the step that is best for the noise and the bend that were found.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from ..linalg.dense cimport clear, copy
from ..memory cimport Arena
from ..problems.layout cimport count_of, rows_of, start_of
from .column cimport (
    best_step,
    blur_of,
    error_at,
    has_leapt,
    is_smooth,
    is_visible,
    measured_scale,
    scale_of,
    set_scale,
    size_of,
)

# No difference goes farther than this share of a parameter's size,
cdef double FARTHEST = 0.1
# or this one, where the noise is a share LOUD of the residuals' terms,
cdef double FARTHEST_IF_LOUD = 0.3, LOUD = 2e-4
# unless that is less than this: a start of 1e-13 says nothing about the size.
cdef double LEAST_FAR = 1e-4
cdef double FAR_RATIO = 30, SHORT_RATIO = 1e6
cdef int MOST_SHORT_TRIES = 3, MOST_REFINEMENTS = 6


cdef void divide(Py_ssize_t count, double divisor, double* values) noexcept nogil:
    for k in range(count):
        values[k] /= divisor


cdef inline double second_share(const Sample* sample) noexcept nogil:
    """The weight of the slope over h2 in the formula of second order."""
    return 0 if sample.h2 == 0 else sample.h1 / (sample.h1 - sample.h2)


cdef double gap_to_kept(StepSearch self, Py_ssize_t j, const double* change1) noexcept nogil:
    """The norm of the trial's slope less that in J, times the trial's step."""
    cdef const Sample* trial = &self.columns[j].trial
    cdef const Py_ssize_t* rows = rows_of(self.sampler.layout, j)
    cdef Py_ssize_t first = start_of(self.sampler.layout, j)
    cdef double share = second_share(trial), squares = 0, change
    for k in range(count_of(self.sampler.layout, j)):
        change = change1[first + k]
        if share != 0:
            change += share * (self.change2[first + k] * (trial.h1 / trial.h2) - change)
        squares += (self.sampler.weights[rows[k]] * (change - trial.h1 * self.J[first + k])) ** 2
    return sqrt(squares)


cdef void accept(StepSearch self, Py_ssize_t j) noexcept nogil:
    cdef Column* c = self.columns + j
    self.has_changed |= not gap_to_kept(self, j, self.change1) <= 1e-5 * c.trial.change
    self.keep(j, self.change1)
    c.stage, c.is_idle = DONE, False


cdef void give_up(StepSearch self, Py_ssize_t j) noexcept nogil:
    """No step shows a slope. If every one has changed something, as for a root at 0, the slope over
    the ordinary step stays. One that is only a jump would give a tiny error, and so goes."""
    cdef Column* c = self.columns + j
    c.stage = DONE
    if c.was_flat:
        self.has_changed |= c.length > 0
        self.discard(j)
        c.is_idle = True


cdef void judge_ordinary(StepSearch self, Py_ssize_t j) noexcept nogil:
    """Where a column passes through 0 its two slopes never agree, but two parabolas do."""
    cdef Column* c = self.columns + j
    cdef Stage following = OTHER_SIDE if c.stage == SAME_SIDE else SHORTEST
    if is_smooth(&c.trial):
        accept(self, j)
    elif not (is_visible(&c.trial) and isfinite(c.trial.change)):
        self.begin(j, following)
    elif c.kept.h2 != 0 and gap_to_kept(self, j, self.change1) < 0.01 * c.trial.change:
        c.stage = DONE
    else:
        self.keep(j, self.change1)
        self.begin(j, following)


cdef void judge_shortest(StepSearch self, Py_ssize_t j) noexcept nogil:
    cdef Column* c = self.columns + j
    cdef double h = c.trial.h1 / SHORT_RATIO
    if is_smooth(&c.trial):
        set_scale(c, self.sampler.function.eps, 100 * fabs(c.trial.h1))
        accept(self, j)
    elif (not is_visible(&c.trial) or c.tries == MOST_SHORT_TRIES
          or fabs(h) < 100 * DBL_EPSILON * fabs(c.x) or not self.place(j, h, ONE_SIDE)):
        self.begin(j, LOOK_FAR)


cdef void judge_far(StepSearch self, Py_ssize_t j) noexcept nogil:
    cdef Column* c = self.columns + j
    cdef double h = c.trial.h1 / FAR_RATIO
    if not is_visible(&c.trial):
        give_up(self, j)
    elif c.stage == LOOK_FAR and isfinite(c.trial.change):
        c.stage = FAR
        h = c.trial.h1
        self.place(j, h, BOTH_SIDES)
        self.wanted1[j] = 0 if c.trial.h1 == h else c.trial.h1
    elif is_smooth(&c.trial):
        # The ordinary step should have shown this slope, unless the function is rough.
        self.is_rough |= c.trial.change * fabs(c.kept.h1 / c.trial.h1) > 30 * c.trial.noise
        accept(self, j)
    elif (1.5 < c.trial.growth < INFINITY or c.trial.growth == 0  # a saddle, or a plateau's edge
          or fabs(h) < fabs(c.kept.h1)):
        give_up(self, j)
    else:
        c.stage = FAR
        if not self.place(j, h, BOTH_SIDES):
            give_up(self, j)


cdef void judge_refined(StepSearch self, Py_ssize_t j, double tolerance) noexcept nogil:
    cdef Column* c = self.columns + j
    cdef double eps = self.sampler.function.eps
    c.stage = DONE
    if is_smooth(&c.trial):
        accept(self, j)
        set_scale(c, eps, measured_scale(c, eps))
    elif is_visible(&c.trial):
        set_scale(c, eps, fabs(c.trial.h1) / 3)  # which steps to one side need not show
    else:
        return
    if c.tries < MOST_REFINEMENTS:
        self.begin_refining(j, tolerance)


@cython.final
cdef class StepSearch:
    def __init__(self, Sampler sampler, Noise noise, Arena arena):
        cdef Py_ssize_t n = sampler.layout.n
        self.sampler, self.noise = sampler, noise
        self.columns = <Column*>arena.take(n * sizeof(Column))
        self.wanted1, self.wanted2 = arena.filled(n, 0), arena.filled(n, 0)
        self.change1 = arena.doubles(start_of(sampler.layout, n))
        self.change2 = arena.doubles(start_of(sampler.layout, n))

    cdef void assess_noise(self) noexcept nogil:
        """Bring each column's noise up to date with J. A slope that may be a jump says nothing of
        the residuals' terms, and a narrow feature far from 0 comes of an exact subtraction."""
        cdef double* sizes = self.sampler.spare
        cdef double most_scales = 1e3 if self.sampler.function.eps == DBL_EPSILON else 3
        cdef Column* c
        for j in range(self.sampler.layout.n):
            c, sizes[j] = self.columns + j, 0
            if c.kept.bend < 0.2 * c.kept.change < INFINITY and not has_leapt(c):
                sizes[j] = min(fabs(c.x), most_scales * c.scale if c.is_narrow else INFINITY)
        self.noise.estimate_rounding(self.J, sizes)
        for j in range(self.sampler.layout.n):
            c = self.columns + j
            c.kept.rounding, c.kept.noise = self.noise.in_column(
                j, self.J + start_of(self.sampler.layout, j))

    cdef double farthest(self, Py_ssize_t j) noexcept nogil:
        """The longest step, which is taken twice. It is also long enough to show a slope of 1."""
        cdef Column* c = self.columns + j
        cdef double rounding = self.noise.typical_rounding, eps = self.sampler.function.eps
        cdef double excess = self.noise.total_measured / self.noise.total_rounding
        cdef double noise = rounding * (excess if excess > 1 else 1)
        cdef double share = FARTHEST if noise <= LOUD / eps * rounding else FARTHEST_IF_LOUD
        return max(share * size_of(c, eps), LEAST_FAR, min(FARTHEST, 1e3 * noise),
                   1e4 * rounding * DBL_EPSILON / eps) / 2

    cdef bint place(self, Py_ssize_t j, double h, Stencil stencil) noexcept nogil:
        """Ask for a trial with these steps, or the nearest that the bounds allow. False if there
        is no room for any."""
        cdef Sample* trial = &self.columns[j].trial
        cdef double x = self.columns[j].x, span = 1 if stencil == ONE_STEP else 2
        h = copysign(max(fabs(h), 4 * DBL_EPSILON * fabs(x)), h)
        cdef double second = -h
        cdef double below = x - self.sampler.lower[j], above = self.sampler.upper[j] - x
        # Many models are not defined across 0.
        if stencil != BOTH_SIDES or fabs(h) >= fabs(x) or fabs(h) > min(below, above):
            if not -below <= span * h <= above:
                h = min(fabs(h), above / span) if above >= below else -min(fabs(h), below / span)
            second = 0 if stencil == ONE_STEP else 2 * h
        trial.h1, trial.h2 = self.sampler.fit_step(j, h), self.sampler.fit_step(j, second)
        if trial.h1 == 0 or trial.h1 == trial.h2:
            trial.h1, trial.h2 = trial.h2, 0
        self.wanted1[j], self.wanted2[j] = trial.h1, trial.h2
        return trial.h1 != 0

    cdef void measure(self, Py_ssize_t j, const double* change1) noexcept nogil:
        """Fill in the trial from its changes, except for their noise."""
        cdef Sample* trial = &self.columns[j].trial
        cdef const Py_ssize_t* rows = rows_of(self.sampler.layout, j)
        cdef const double* weights = self.sampler.weights
        cdef const double* first = change1 + start_of(self.sampler.layout, j)
        cdef const double* second = self.change2 + start_of(self.sampler.layout, j)
        cdef double ratio = trial.h1 / trial.h2, squares1, squares2 = 0, gaps = 0, weight
        squares1 = self.sampler.weighted_norm(j, first) ** 2
        for k in range(count_of(self.sampler.layout, j) if trial.h2 != 0 else 0):
            weight = weights[rows[k]]
            squares2 += (weight * ratio * second[k]) ** 2
            gaps += (weight * (ratio * second[k] - first[k])) ** 2
        trial.change = sqrt(max(squares1, squares2)) if isfinite(squares1 + squares2) else INFINITY
        trial.bend, trial.growth = sqrt(gaps), sqrt(squares2 / squares1)
        self.wanted1[j] = self.wanted2[j] = 0

    cdef void keep(self, Py_ssize_t j, const double* change1) noexcept nogil:
        """J gets the trial's slope, which is of second order if it has two steps."""
        cdef Column* c = self.columns + j
        cdef Py_ssize_t first = start_of(self.sampler.layout, j)
        cdef Py_ssize_t end = first + count_of(self.sampler.layout, j)
        cdef double share = second_share(&c.trial), h1 = c.trial.h1, h2 = c.trial.h2
        if share == 0:
            if change1 != self.J:
                copy(end - first, change1 + first, self.J + first)
            divide(end - first, h1, self.J + first)
        else:
            for k in range(first, end):
                self.J[k] = (1 - share) * (change1[k] / h1) + share * (self.change2[k] / h2)
        c.kept, c.length = c.trial, c.trial.change / fabs(h1)

    cdef void discard(self, Py_ssize_t j) noexcept nogil:
        cdef Column* c = self.columns + j
        clear(count_of(self.sampler.layout, j), self.J + start_of(self.sampler.layout, j))
        c.length = c.scale = c.kept.change = c.kept.bend = c.kept.h2 = 0
        c.is_narrow = False

    cdef void begin(self, Py_ssize_t j, Stage stage) noexcept nogil:
        """Enter a stage, or the next for which the bounds leave room."""
        cdef Column* c = self.columns + j
        cdef Py_ssize_t first = start_of(self.sampler.layout, j)
        cdef double h = c.kept.h1, eps = self.sampler.function.eps
        if c.stage == DONE:
            c.was_flat = not is_visible(&c.kept)
        c.stage, c.tries = stage, 0
        if stage == SAME_SIDE:
            # At a kink both sides are smooth, and the steeper one gives the parameter its error.
            self.place(j, copysign(h, c.kept.h2) if c.kept.growth > 1 else h, ONE_SIDE)
            if c.kept.h2 == 0 and c.trial.h1 == h:
                self.wanted1[j] = 0
                for k in range(first, first + count_of(self.sampler.layout, j)):
                    self.change1[k] = self.J[k] * h
        elif stage == OTHER_SIDE:
            h = -c.trial.h1
            if not (self.place(j, h, ONE_SIDE) and c.trial.h1 * h > 0):
                self.begin(j, SHORTEST)
        elif stage == SHORTEST:
            h = copysign(100 * DBL_EPSILON * max(fabs(c.x), min(scale_of(c, eps), 1.0)), h)
            if not self.place(j, h, ONE_SIDE):
                self.begin(j, LOOK_FAR)
        elif not self.place(j, copysign(self.farthest(j), c.x), ONE_SIDE):
            give_up(self, j)
        else:
            c.trial.h2 = self.wanted2[j] = 0

    cdef void begin_refining(self, Py_ssize_t j, double tolerance) noexcept nogil:
        """If the slope's error is over `tolerance`, and another step would do much better."""
        cdef Column* c = self.columns + j
        cdef double eps = self.sampler.function.eps
        cdef double error = error_at(c, eps, c.kept.h1, c.kept.h2 != 0)
        cdef double h = min(best_step(scale_of(c, eps), blur_of(c, eps), True), self.farthest(j))
        if not (error > tolerance and 3 * error_at(c, eps, h, True) < error):
            return
        if self.place(j, copysign(h, c.kept.h1), BOTH_SIDES):
            c.stage = REFINE

    cdef int run(self, double tolerance) except -1 nogil:
        """Until every column is done. They go together, so that a group needs one call."""
        cdef Py_ssize_t n = self.sampler.layout.n, j = 0
        cdef Column* c
        while True:
            while j < n and self.columns[j].stage == DONE:
                j += 1
            if j == n:
                return 0
            self.sampler.sample(self.wanted1, True, self.change1)
            self.sampler.sample(self.wanted2, True, self.change2)
            for k in range(j, n):
                c = self.columns + k
                if c.stage == DONE:
                    continue
                self.measure(k, self.change1)
                c.trial.rounding, c.trial.noise = self.noise.in_column(
                    k, self.change1 + start_of(self.sampler.layout, k))
                c.was_flat |= not is_visible(&c.trial)
                self.has_responded |= is_visible(&c.trial) and c.trial.change < INFINITY
                c.tries += 1
                if c.stage <= OTHER_SIDE:
                    judge_ordinary(self, k)
                elif c.stage == SHORTEST:
                    judge_shortest(self, k)
                elif c.stage <= FAR:
                    judge_far(self, k)
                else:
                    judge_refined(self, k, tolerance)
            self.assess_noise()
