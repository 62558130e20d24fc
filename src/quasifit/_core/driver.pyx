"""The one loop that every method runs, for single fits and batches alike."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memset

from .kernels cimport QF_ADRIFT, QF_STALLED
from .linalg.dense cimport copy
from .linalg.system cimport System
from .memory cimport address, matrix, vector
from .problems.stored cimport StoredProblem
from .rules cimport (
    QF_FTOL_SHARE,
    qf_begin,
    qf_history,
    qf_influence,
    qf_is_at_zero,
    qf_is_exact,
    qf_just_inside,
    qf_record,
    qf_signal,
)
from .verdict.background cimport Background
from .verdict.verdict cimport MANY
from .workspace cimport (
    ADRIFT,
    BAD_JACOBIAN,
    BAD_START,
    CALLBACK,
    EXHAUSTED,
    MOVE,
    RELINEARIZE,
    RUNAWAY,
    RUNNING,
    STALLED,
)

cnp.import_array()

# The share of f that a parameter must promise, to count as caught.
cdef double CAUGHT = 1e-8


def is_at_zero(double x):
    """Whether x is 0, or as near to it as a bound there allows."""
    return qf_is_at_zero(x)


def interior(x, lower, upper):
    """x, moved off any bound that it is on, as a solver will move its start."""
    cdef Py_ssize_t n = len(x)
    cdef const double* low = address(lower, n)
    cdef const double* high = address(upper, n)
    moved = vector(address(x, n), n)
    cdef double* point = address(moved, n)
    for j in range(n):
        point[j] = min(max(point[j], qf_just_inside(low[j], high[j], point[j])),
                       qf_just_inside(high[j], low[j], point[j]))
    return moved


cdef bint is_caught_at_zero(Workspace w) noexcept nogil:
    """Whether a parameter has stayed beside 0 though its slope leads away. That of sqrt(x) is so
    steep there that its step is too short to gain anything."""
    cdef const double* g = w.problem.g
    cdef const double* norms = w.problem.norms
    cdef double x, size, step
    for j in range(w.n):
        x, step = w.here.x[j], -g[j] / norms[j] / norms[j]
        size = max(w.history.largest[j], <double>qf_is_at_zero(w.history.start[j]))
        if fabs(x) < fabs(step) < DBL_EPSILON * size and -g[j] * step > CAUGHT * w.here.f and (
                w.problem.lower[j] < x + step < w.problem.upper[j]):
            return not qf_is_exact(w.point(), &w.history)
    return False


@cython.final
cdef class Solver:
    """A problem joined to a curvature model, a search and a stopping rule.

    `observer(solver)` is called at the start and after each step, and may return true to stop.
    `patience` is the share of a residual's variance that is not worth following a runaway for.
    `for_errors` says that the verdict must also vouch for a covariance.
    A solver that `hurries` ends a fit whose parameters drift, and one with a `background` ends a
    fit that will not pass its test for a signal.
    """

    def __init__(self, Problem problem, Curvature curvature, Search search, Stop stop,
                 Py_ssize_t max_nfev, System system=None, observer=None, bint touches_bounds=False,
                 double patience=0, bint for_errors=False, bint hurries=False,
                 Background background=None):
        self.persistent = search.scaled
        if problem.dense:
            self.direct = DirectSystem()
            self.direct.bind(problem, self.persistent)
        if system is None:
            system = self.direct
        else:
            system.bind(problem, self.persistent)
        self.problem, self.curvature, self.search, self.stop = problem, curvature, search, stop
        self.observer, self.touches_bounds = observer, touches_bounds
        self.w = Workspace(problem, system)
        self.w.max_nfev, self.w.least_gain = max_nfev, QF_FTOL_SHARE * stop.least_share()
        self.verdict = Verdict(self.w, stop, self.persistent, patience, for_errors, hurries)
        self.verdict.background = background
        curvature.bind(self.w)
        search.bind(self.w)

    cdef int solve(self, const double* x0, const double* lower,
                   const double* upper) except? -1 nogil:
        """Return a Status. The result is w.here, where the problem is left linearized."""
        self.w.is_second_attempt = False
        self.w.nit = 0
        self.enter(x0, lower, upper)
        self.problem.reset()
        cdef int status = self.descend()
        if status == RUNAWAY and self.persistent and self.w.n < MANY and not self.w.exhausted():
            # A long early step is the usual cause, so the start gets a try with shorter ones.
            self.w.is_second_attempt = True
            self.problem.forget()
            self.enter(x0, lower, upper)
            status = self.descend()
        if self.problem.use_differences(False) and not self.linearize():
            return BAD_JACOBIAN
        return status

    cdef int resume(self, const qf_handover* lane, const double* lower,
                    const double* upper) except? -1 nogil:
        """Go on with a lane's attempt at a fit, and return a Status."""
        cdef Py_ssize_t n = self.w.n
        cdef qf_history* history = &self.w.history
        self.w.is_second_attempt = lane.is_second_attempt
        self.w.nit = 0
        self.enter(lane.start, lower, upper)
        self.problem.reset()
        self.problem.nfev, self.w.least_nullity = lane.nfev - 1, 0
        copy(n, lane.x, self.w.here.x)
        self.problem.evaluate(self.w.here)
        if not (isfinite(self.w.here.f) and self.linearize()):
            return BAD_JACOBIAN
        self.w.f_before = self.w.here.f
        qf_begin(history, self.w.point(), True)
        qf_record(history, self.w.point(), True)
        copy(n, lane.start, history.start)
        copy(n, lane.largest, history.largest)
        copy(n, lane.longest, history.longest)
        copy(n, lane.anchor, history.anchor)
        copy(n, lane.lead, history.lead)
        history.least_signal, history.f_start = lane.least_signal, lane.f_start
        history.f_anchor, history.steps, history.flight = lane.f_anchor, lane.steps, lane.flight
        self.restart()
        self.w.nit = 1
        self.search.reset(self.w)  # now as one that is past its first step
        if lane.stage == QF_STALLED or lane.stage == QF_ADRIFT:
            return self.iterate(self.conclude(STALLED if lane.stage == QF_STALLED else ADRIFT))
        return self.iterate(RUNNING)

    cdef int descend(self) except? -1 nogil:
        self.problem.evaluate(self.w.here)
        if not isfinite(self.w.here.f):
            return BAD_START
        if not self.linearize():
            return BAD_JACOBIAN
        self.w.f_before = self.w.here.f
        qf_begin(&self.w.history, self.w.point(), True)
        qf_record(&self.w.history, self.w.point(), True)
        self.restart()
        return self.iterate(RUNNING if self.w.is_second_attempt else self.report())

    cdef int iterate(self, int status) except? -1 nogil:
        while status == RUNNING:
            self.w.choose_free()
            status = self.stop.test(self.w)
            if status == RUNNING:
                status = self.verdict.watch(self.w)
            if status == RUNNING:
                status = self.search.advance(self.w, self.curvature)
                if status == RELINEARIZE:
                    status = RUNNING if self.linearize() else BAD_JACOBIAN
                else:
                    status = self.accept(True) if status == RUNNING else self.stop.earned(status)
            if status == STALLED or status == ADRIFT or EXHAUSTED < status < RUNNING:
                status = self.conclude(status)
        return status

    cdef int conclude(self, int claim) except? -1 nogil:
        """End with the verdict, or do as it says and go on."""
        cdef int order = self.verdict.judge(self.w, claim, self.search.is_stale(self.w))
        if order < RUNNING:
            self.verdict.at_wall &= order > EXHAUSTED
            return order
        self.verdict.at_wall = False
        if order == RELINEARIZE:
            if not self.linearize():
                return BAD_JACOBIAN
            if claim > EXHAUSTED:
                self.stop.reset(self.w)
                return RUNNING
        elif order == MOVE:
            order = self.accept(False)
            if order != RUNNING:
                return order
        return self.restart()

    cdef void enter(self, const double* x0, const double* lower,
                    const double* upper) noexcept nogil:
        cdef double low, high
        self.w.bounded = self.w.is_against_wall = self.w.is_clipped = False
        self.w.wall, self.w.jump, self.w.ratio = INFINITY, 0, 0
        self.met_bad_jacobian = self.problem.has_responded = self.w.trusts_given_steps = False
        self.w.first_step, self.w.least_nullity, self.w.system.boldness = self.w.nit, self.w.n, 0
        self.verdict.reset(self.w)
        memset(self.w.held, 0, self.w.n)
        for j in range(self.w.n):
            low = -INFINITY if lower == NULL else lower[j]
            high = INFINITY if upper == NULL else upper[j]
            if not self.touches_bounds:
                low, high = qf_just_inside(low, high, x0[j]), qf_just_inside(high, low, x0[j])
            self.problem.lower[j], self.problem.upper[j] = low, high
            self.w.bounded |= isfinite(low) or isfinite(high)
            self.w.here.x[j] = min(max(x0[j], low), high)

    cdef int linearize(self) except -1 nogil:
        self.w.system.forget()
        cdef bint finite = self.problem.linearize(self.w.here)
        self.met_bad_jacobian |= not finite
        return finite

    cdef bint wants_differences(self, int status) noexcept nogil:
        """Whether a fit that ended so may do better on differences and in another unit of r."""
        if status == BAD_START or (status <= EXHAUSTED and self.met_bad_jacobian):
            return True
        return (status > EXHAUSTED or status == STALLED) and is_caught_at_zero(self.w)

    cdef int accept(self, bint searched) except? -1 nogil:
        """Move to the trial point, and let the curvature model learn from the step. A point that
        the search found, it may still take back."""
        cdef Py_ssize_t n = self.w.n
        cdef bint needs_q = self.curvature.needs_q(self.w)
        if needs_q:
            self.problem.cross(self.w.here, self.w.trial, self.w.q)
        copy(n, self.problem.g, self.w.y)
        self.w.here, self.w.trial = self.w.trial, self.w.here
        cdef bint finite = self.linearize()
        if self.search.rejects_arrival(self.w, finite) if searched else not finite:
            self.w.here, self.w.trial = self.w.trial, self.w.here
            return RUNNING if self.linearize() else BAD_JACOBIAN
        for j in range(n):
            self.w.s[j] = self.w.here.x[j] - self.w.trial.x[j]
        if self.problem.has_given_steps:
            self.w.judge_given_steps()
        for j in range(n):
            self.w.y[j] = self.problem.g[j] - self.w.y[j]
            self.w.q[j] = self.problem.g[j] - self.w.q[j] if needs_q else 0
        self.w.f_before = self.w.trial.f
        qf_record(&self.w.history, self.w.point(), True)
        self.w.nit += 1
        self.curvature.update(self.w)
        return self.report()

    cdef int report(self) except? -1 nogil:
        if self.observer is not None:
            with gil:
                if self.observer(self):
                    return CALLBACK
        return RUNNING

    cdef int restart(self) except? -1 nogil:
        """Go on from here with nothing learned."""
        self.w.is_against_wall = False
        self.curvature.reset(self.w)
        self.search.reset(self.w)
        self.stop.reset(self.w)
        return RUNNING

    cdef int estimate_covariance(self, Py_ssize_t points, bint absolute,
                                 double* out) except -1 nogil:
        """out := the covariance after a fit to so many points: inv(J'J), times the residuals'
        variance or its sandwich unless `absolute`. Return how many parameters the data do
        not determine."""
        cdef Py_ssize_t n = self.w.n, freedom = points
        cdef char* varies = self.w.free
        cdef int lost = 0
        if self.problem.loss is not None:
            self.problem.information = True
            self.linearize()
        for j in range(n):
            varies[j] = self.problem.lower[j] < self.problem.upper[j]
            freedom -= varies[j]
        self.direct.invert(self.w.here, varies, out)
        for j in range(n):
            if self.verdict.undetermined[j] and self.verdict.for_errors:
                for i in range(n):
                    out[i * n + j] = out[j * n + i] = INFINITY if varies[i] else 0
            lost += out[j * n + j] == INFINITY
        self.variance = self.problem.unit * self.problem.unit
        if not absolute:
            self.variance = self.problem.noise_variance(self.w.here, out, points, freedom)
        for k in range(n * n):
            if self.variance == INFINITY:
                out[k] = INFINITY if varies[k // n] and varies[k % n] else 0
            elif isfinite(out[k]):
                out[k] *= self.variance
        return lost if self.variance < INFINITY else points - freedom

    cdef int measure(self, const double* x, const double* lower, const double* upper,
                     Py_ssize_t points, double* out) except -1 nogil:
        """out := f, g, J'J, J'J as it is weighed for a covariance, and the sums for a sandwich, all
        at x, for a fit to so many points. Return whether they are finite; if not, f is NaN."""
        cdef Py_ssize_t n = self.w.n
        cdef qf_influence* sums = <qf_influence*>(out + 1 + n + 2 * n * n)
        sums[0] = qf_influence(0, 0, 0)
        cdef double unit
        for j in range(n):
            self.w.here.x[j] = x[j]
            self.problem.lower[j], self.problem.upper[j] = lower[j], upper[j]
        self.problem.reset()
        self.problem.use_central()
        self.problem.evaluate(self.w.here)
        out[0], unit = NAN, self.problem.unit
        if not (isfinite(self.w.here.f) and self.linearize()):
            return False
        copy(n, self.problem.g, out + 1)
        copy(n * n, self.problem.G, out + 1 + n)
        self.problem.information = True
        if self.problem.loss is not None and not self.linearize():
            return False
        copy(n * n, self.problem.G, out + 1 + n + n * n)
        if self.problem.has_sandwich():
            self.problem.sum_influence(self.w.here, points, sums)
        out[0] = self.w.here.f
        for j in range(1 + n + 2 * n * n if unit != 1 else 0):
            out[j] = out[j] / unit / unit
        return True

    # What Python sees

    def measured(self, x, lower, upper, Py_ssize_t points):
        cdef Py_ssize_t n = self.w.n
        out = vector(NULL, 4 + n + 2 * n * n)
        self.measure(address(x, n), address(lower, n), address(upper, n), points,
                     address(out, len(out)))
        return out

    def run(self, x0, lower=None, upper=None):
        cdef Py_ssize_t n = self.w.n
        cdef const double* start = address(x0, n)
        cdef const double* low = address(lower, n)
        cdef const double* high = address(upper, n)
        cdef int status
        # Giving up the GIL costs more than a small fit takes.
        if <double>self.problem.m * n < (1e5 if self.problem.in_python else 1e4):
            return self.solve(start, low, high)
        with nogil:
            status = self.solve(start, low, high)
        return status

    def polish(self, bint with_jacobian):
        """Take the Gauss-Newton step from a solution, if that is better. As in MINPACK, a step
        that gains less than ftol f keeps the Jacobian."""
        with_jacobian &= self.w.newton_decrease > self.stop.ftol * self.w.here.f
        if self.w.newton_factored and not self.w.exhausted() and self.w.move(
                self.w.trial, 1, self.w.newton):
            self.problem.speculate(self.w.trial)
            if self.w.trial.f < self.w.here.f:
                self.w.here, self.w.trial = self.w.trial, self.w.here
                if with_jacobian and not self.linearize():
                    self.w.here, self.w.trial = self.w.trial, self.w.here
                    self.linearize()

    def unproven(self, x0):
        """Which parameters have not visibly changed r since x0; None if all have."""
        cdef const double* start = address(x0, self.w.n)
        cdef double least = 1e-6 * qf_signal(self.w.point())
        flags = [self.problem.lower[j] < self.problem.upper[j]
                 and not self.problem.norms[j] * fabs(self.w.here.x[j] - start[j]) > least
                 for j in range(self.w.n)]
        return flags if any(flags) else None

    def needs_differences(self, int status):
        return self.wants_differences(status)

    def covariance(self, Py_ssize_t points, bint absolute):
        """(the covariance, how many parameters are undetermined)"""
        if self.direct is None:
            raise ValueError("A covariance needs a dense Jacobian.")
        out = matrix(NULL, self.w.n, self.w.n).T
        return out, self.estimate_covariance(points, absolute, address(out, out.size))

    def has_idle_parameter(self, ignored=()):
        """Whether the verdict found one whose column of J is not real, other than those whose
        numbers are `ignored`, or J is singular."""
        for j in range(self.w.n):
            if (self.verdict.undetermined[j] or (
                    self.problem.norms[j] == 0 and self.problem.lower[j] < self.problem.upper[j]
            )) and j not in ignored:
                return True
        return self.w.system.singular

    @property
    def has_unused_parameter(self):
        """Whether a free one has had a zero column of J from the start."""
        for j in range(self.w.n):
            if self.w.history.longest[j] == 0 and self.problem.lower[j] < self.problem.upper[j]:
                return True
        return False

    @property
    def has_any_effect(self):
        """Whether any parameter has been seen to change r, unless none can or needs to."""
        is_free = False
        for j in range(self.w.n):
            if self.w.history.longest[j] > 0:
                return True
            is_free |= self.problem.lower[j] < self.problem.upper[j]
        return self.problem.has_responded or self.w.here.f == 0 or not is_free

    @property
    def strays(self):
        """How many parameters were running away, in a fit whose many others were not."""
        return self.verdict.strays if self.w.n >= MANY else 0

    @property
    def system(self):
        return self.w.system

    @property
    def at_wall(self):
        return self.verdict.at_wall

    @property
    def x(self):
        return vector(self.w.here.x, self.w.n)

    @property
    def cost(self):
        return self.w.here.f / self.problem.unit / self.problem.unit

    @property
    def nit(self):
        return self.w.nit

    @property
    def step(self):
        return vector(self.w.s, self.w.n)

    @property
    def residuals(self):
        """Before any loss; for a stored problem."""
        return vector(self.w.here.payload, (<StoredProblem?>self.problem.of_data).m)

    @property
    def gradient(self):
        g = vector(self.problem.g, self.w.n)
        return g if self.problem.unit == 1 else g / self.problem.unit / self.problem.unit

    @property
    def steepest(self):
        """The largest entry of |g|."""
        cdef double largest = 0
        for j in range(self.w.n):
            largest = max(largest, fabs(self.problem.g[j]))
        return largest / self.problem.unit / self.problem.unit

    def model_matrices(self):
        """(B + mu I, N or None) as the curvature model offers them here; for tests and study."""
        cdef Py_ssize_t n = self.w.n
        self.w.choose_free()
        self.curvature.offer(self.w)
        B = matrix(self.problem.G if self.w.model.B == NULL else self.w.model.B, n, n)
        B.flat[:: n + 1] += self.w.model.mu
        return B, None if self.w.model.N == NULL else matrix(self.w.model.N, self.problem.m, n)
