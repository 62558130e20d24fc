"""The one loop that every method runs, for single fits and batches alike."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, nextafter
from libc.string cimport memset

from .linalg.dense cimport copy
from .linalg.system cimport System
from .memory cimport address, matrix, vector
from .probe cimport DESCENT, STATIONARY, UNKNOWN, explore, has_run_away, probe, vanished, worthwhile
from .problems.stored cimport StoredProblem
from .workspace cimport BAD_JACOBIAN, BAD_START, CALLBACK, EXHAUSTED, FTOL, RUNNING, STALLED, XTOL

cnp.import_array()


cdef enum:
    MOST_RESCUES = 12


cdef double just_inside(double bound, double other) noexcept nogil:
    """The nearest number to a bound that a function may be called at. Beside 0 that is not the
    smallest double, whose reciprocal overflows."""
    cdef double inside = nextafter(bound, other)
    if not isfinite(bound):
        return bound
    if fabs(inside) < 1e-200 and fabs(other) > 1e-190:
        return 1e-200 if other > 0 else -1e-200
    return bound if inside == other else inside


def interior(x, lower, upper):
    """x, moved off any bound that it is on, as a solver will move its start."""
    cdef Py_ssize_t n = len(x)
    cdef const double* low = address(lower, n)
    cdef const double* high = address(upper, n)
    moved = vector(address(x, n), n)
    cdef double* point = address(moved, n)
    for j in range(n):
        point[j] = min(max(point[j], just_inside(low[j], high[j])), just_inside(high[j], low[j]))
    return moved


@cython.final
cdef class Solver:
    """A problem joined to a curvature model, a search and a stopping rule.

    `observer(solver)` is called at the start and after each step, and may return true to stop.
    """

    def __init__(self, Problem problem, Curvature curvature, Search search, Stop stop,
                 Py_ssize_t max_nfev, System system=None, observer=None, bint touches_bounds=False):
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
        self.w.max_nfev = max_nfev
        curvature.bind(self.w)
        search.bind(self.w)

    cdef int solve(self, const double* x0, const double* lower,
                   const double* upper) except? -1 nogil:
        """Return a Status. The result is w.here, where the problem is left linearized."""
        self.w.wary = False
        self.w.nit = 0
        self.enter(x0, lower, upper)
        self.problem.reset()
        cdef int status = self.descend()
        if self.ran_away and self.persistent and not self.w.exhausted():
            # A long early step is the usual cause, so the start deserves a second, warier try.
            self.w.wary = True
            self.enter(x0, lower, upper)
            status = self.descend()
        return status

    cdef int descend(self) except? -1 nogil:
        cdef int status
        self.problem.evaluate(self.w.here)
        if not isfinite(self.w.here.f):
            return BAD_START
        if not self.linearize():
            return BAD_JACOBIAN
        self.w.f0 = self.w.f_before = self.w.here.f
        self.w.least_signal = self.w.signal()
        self.restart()
        status = RUNNING if self.w.wary else self.report()

        while status == RUNNING:
            self.w.choose_free()
            status = self.stop.test(self.w)
            if status == RUNNING:
                status = self.search.advance(self.w, self.curvature)
                status = self.accept(True) if status == RUNNING else self.stop.earned(status)
            if status == STALLED:
                status = self.rescue()
            elif EXHAUSTED < status < RUNNING:
                status = self.confirm(status)
        return status

    cdef void enter(self, const double* x0, const double* lower,
                    const double* upper) noexcept nogil:
        cdef double low, high
        self.w.bounded = self.met_bad_jacobian = self.ran_away = False
        self.w.first_step, self.rescues = self.w.nit, 0
        self.f_at_restart = INFINITY
        memset(self.w.held, 0, self.w.n)
        for j in range(self.w.n):
            low = -INFINITY if lower == NULL else lower[j]
            high = INFINITY if upper == NULL else upper[j]
            if low < high and not self.touches_bounds:
                low, high = just_inside(low, high), just_inside(high, low)
            self.problem.lower[j], self.problem.upper[j] = low, high
            self.w.bounded |= isfinite(low) or isfinite(high)
            self.w.here.x[j] = min(max(x0[j], low), high)
            self.w.largest[j] = fabs(x0[j])

    cdef int linearize(self) except -1 nogil:
        self.w.system.forget()
        cdef bint finite = self.problem.linearize(self.w.here)
        self.met_bad_jacobian |= not finite
        return finite

    cdef bint let_down(self, int status) noexcept nogil:
        """Whether a fit that ended so may do better on differences and in another unit of r."""
        return status == BAD_START or (status <= EXHAUSTED and self.met_bad_jacobian)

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
        if self.search.regrets(self.w, finite) if searched else not finite:
            self.w.here, self.w.trial = self.w.trial, self.w.here
            return RUNNING if self.linearize() else BAD_JACOBIAN
        for j in range(n):
            self.w.s[j] = self.w.here.x[j] - self.w.trial.x[j]
            self.w.y[j] = self.problem.g[j] - self.w.y[j]
            self.w.q[j] = self.problem.g[j] - self.w.q[j] if needs_q else 0
            self.w.largest[j] = max(self.w.largest[j], fabs(self.w.here.x[j]))
        self.w.f_before = self.w.trial.f
        self.w.least_signal = min(self.w.least_signal, self.w.signal())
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
        self.curvature.reset(self.w)
        self.search.reset(self.w)
        self.stop.reset(self.w)
        return RUNNING

    cdef bint release(self) noexcept nogil:
        cdef bint any_held = False
        for j in range(self.w.n):
            any_held |= self.w.held[j]
            self.w.held[j] = False
        return any_held

    cdef int confirm(self, int status) except? -1 nogil:
        """Convergence stands unless it rests on held variables, poor differences or a plateau."""
        if self.release():
            return self.restart()
        if self.w.here.f != 0 and self.problem.sharpen(not self.w.system.delicate):
            self.stop.reset(self.w)
            return RUNNING if self.linearize() else BAD_JACOBIAN
        return self.unless_on_plateau(status, self.w.system.singular)

    cdef int unless_on_plateau(self, int status, bint in_a_valley) except? -1 nogil:
        """`in_a_valley` says that there is a direction along which f has not been shown to rise."""
        self.ran_away = in_a_valley and has_run_away(self.w)
        if self.ran_away:
            return STALLED
        if not self.stop.literal and explore(self.w, self.stop.ftol):
            return self.escape()
        return status

    cdef int escape(self) except? -1 nogil:
        """Go on from a better point that the search itself could not find."""
        self.rescues += 1
        if not self.persistent or self.rescues > MOST_RESCUES:
            self.ran_away = has_run_away(self.w)
            return STALLED
        cdef int status = self.accept(False)
        return self.restart() if status == RUNNING else status

    cdef int rescue(self) except? -1 nogil:
        """The search is stuck. Find out whether this is a solution, and if not, try to go on."""
        cdef bint progressed = self.w.here.f < (1 - 1e-6) * self.f_at_restart
        cdef int found
        if self.problem.sharpen(False):
            return self.restart() if self.linearize() else BAD_JACOBIAN
        if self.problem.scalar:
            return STALLED
        self.release()
        self.w.choose_free()
        self.w.solve_newton(INFINITY, NULL)
        if self.w.newton_decrease <= worthwhile(self.w, self.stop.ftol):
            return self.unless_on_plateau(FTOL, self.w.system.singular)
        if vanished(self.w):
            return XTOL
        if progressed and self.search.is_stale(self.w):
            self.f_at_restart = self.w.here.f
            return self.restart()
        found = probe(self.w, self.stop.ftol)
        if found == STATIONARY:
            return self.unless_on_plateau(XTOL, self.w.system.delicate)
        if found == UNKNOWN:
            return EXHAUSTED
        return self.escape() if found == DESCENT else STALLED

    cdef int estimate_covariance(self, Py_ssize_t points, bint absolute,
                                 double* out) except -1 nogil:
        """out := the covariance after a fit to so many points: inv(J'J), times the residuals'
        variance unless `absolute`. Return how many parameters the data do not determine."""
        cdef Py_ssize_t n = self.w.n, freedom = points
        cdef char* varies = self.w.free
        cdef int lost
        if self.problem.loss is not None:
            self.problem.information = True
            self.linearize()
        for j in range(n):
            varies[j] = self.problem.lower[j] < self.problem.upper[j]
            freedom -= varies[j]
        lost = self.direct.invert(self.w.here, varies, out)
        for k in range(n * n):
            if not (absolute or freedom > 0):
                out[k] = INFINITY if varies[k // n] and varies[k % n] else 0
            elif isfinite(out[k]):
                out[k] = (out[k] * self.problem.unit * self.problem.unit if absolute
                          else out[k] * (2 * self.w.here.f / freedom))
        return lost if absolute or freedom > 0 else points - freedom

    # What Python sees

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

    def needs_differences(self, int status):
        return self.let_down(status)

    def covariance(self, Py_ssize_t points, bint absolute):
        """(the covariance, how many parameters are undetermined)"""
        if self.direct is None:
            raise ValueError("A covariance needs a dense Jacobian.")
        out = matrix(NULL, self.w.n, self.w.n).T
        return out, self.estimate_covariance(points, absolute, address(out, self.w.n * self.w.n))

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
        return vector(self.w.here.payload, (<StoredProblem?>self.problem).m)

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
