"""The scaling D of a trust region: what it costs to move each parameter."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from ..linalg.dense cimport copy
from ..rules cimport (
    QF_GOOD_RATIO,
    QF_MOST_GUARD_RETURNS,
    QF_SCALE_MEMORY,
    qf_has_crossed_guard,
    qf_has_evaporated,
    qf_lands,
    qf_restraint,
    qf_side,
    qf_was_flung,
    qf_was_lost,
)

# D is stale if an entry is so many times its column's norm.
cdef double STALE = 1e3
# A parameter has proved linear if a long step changes the norm of its column by under this share.
cdef double STEADY = 1e-3


cdef inline qf_side before_step(Scaling self, Workspace w, Py_ssize_t j) noexcept nogil:
    return qf_side(w.trial.x[j], self.before[j], w.trial.f)


cdef inline qf_side after_step(Scaling self, Workspace w, Py_ssize_t j) noexcept nogil:
    return qf_side(w.here.x[j], self.columns[j], w.here.f)


@cython.final
cdef class Scaling:
    """D holds the largest recent norms of the columns of J, or is 1 / x_scale.

    It `fades` only beside a secant model: without one, the norms of old columns are all that
    stands in for the curvature of large residuals.
    """

    def __init__(self, Workspace w, bint fades):
        self.D, self.before = w.problem.arena.doubles(w.n), w.problem.arena.doubles(w.n)
        self.unlimited = w.problem.arena.doubles(w.n)
        self.is_linear = <char*>w.problem.arena.take(w.n)
        self.given, self.memory = w.system.x_scale, QF_SCALE_MEMORY if fades else 1

    cdef void reset(self, Workspace w, bint with_heavy_rows) noexcept nogil:
        cdef double unit = 0
        self.is_limited = False
        memset(self.is_linear, 0, w.n)
        self.columns = w.problem.norms if with_heavy_rows else w.problem.scales
        copy(w.n, self.columns, self.before)
        copy(w.n, self.columns, self.D)
        if self.given != NULL:
            for j in range(w.n):
                unit = max(unit, self.D[j] * self.given[j])
            for j in range(w.n):
                self.D[j] = (unit or 1) / self.given[j]

    cdef void follow(self, Workspace w) noexcept nogil:
        """Before each step."""
        cdef bint was_limited
        for j in range(w.n if w.problem.in_python else 0):
            was_limited = self.is_limited and self.D[j] != self.unlimited[j]
            self.is_linear[j] = (self.is_linear[j] or was_limited) and (
                w.ratio > QF_GOOD_RATIO
                and fabs(self.columns[j] - self.before[j]) < STEADY * self.columns[j])
        if self.is_limited:
            copy(w.n, self.unlimited, self.D)
            self.is_limited = False
        copy(w.n, self.columns, self.before)
        for j in range(w.n if self.given == NULL else 0):
            self.D[j] = max(self.memory * self.D[j], self.columns[j])

    cdef bint is_stale(self, Workspace w) noexcept nogil:
        for j in range(w.n if self.given == NULL else 0):
            if w.free[j] and self.D[j] > STALE * self.columns[j]:
                return True
        return False

    cdef bint keeps_near(self, Workspace w, double length, double radius) noexcept nogil:
        """A parameter with a faint column is nearly free to move, but a user's function may hang or
        fail far away. Make those dearer, for this step, that w.d takes out of reach. Return whether
        there were any."""
        cdef bint any_far = False
        cdef double share = 0.5 if w.ratio > QF_GOOD_RATIO else 0.1, wanted
        for j in range(w.n if w.problem.in_python else 0):
            if fabs(w.d[j]) > w.reach(j) and not self.is_linear[j]:
                if not self.is_limited:
                    copy(w.n, self.D, self.unlimited)
                # With this D_j its present part of the step's length is that share of its reach.
                wanted = self.D[j] * fabs(w.d[j]) / length * radius / (share * w.reach(j))
                self.D[j] = max(2 * self.D[j], wanted)
                self.is_limited = any_far = True
        return any_far

    cdef bint silences(self, Workspace w) noexcept nogil:
        """Whether the step has landed on a bound, and has left some parameter without effect."""
        cdef bint lands = False, evaporates = False
        for j in range(w.n):
            lands |= qf_lands(w.point(), j, w.trial.x[j], w.here.x[j])
            evaporates |= qf_has_evaporated(before_step(self, w, j), after_step(self, w, j))
        return lands and evaporates

    cdef bint restrains(self, Workspace w, double length) noexcept nogil:
        """Make any parameter dearer that a step of this length has thrown too far. Return whether
        there was one."""
        cdef qf_side before, after
        cdef bint any_thrown = False, is_guarded, has_crossed = False
        for j in range(w.n):
            before, after = before_step(self, w, j), after_step(self, w, j)
            is_guarded = (self.guard_returns < QF_MOST_GUARD_RETURNS
                          and qf_has_crossed_guard(before, after))
            if is_guarded or qf_was_lost(before, after, w.history.largest[j]):
                self.D[j] = max(self.D[j], qf_restraint(before, after, length))
            elif qf_was_flung(before, after, self.D[j], length):
                self.D[j] = after.norm
            else:
                continue
            any_thrown, has_crossed = True, has_crossed or is_guarded
        self.guard_returns += has_crossed
        self.is_limited &= not any_thrown
        return any_thrown
