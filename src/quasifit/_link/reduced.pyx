"""The cost of a group of curves as a function of their shared parameters alone.

With each curve's own parameters at their best, its gradient and J'J are the sums of the curves'
Schur complements. A pass over the data gives them for every group at once, so the driver cannot
wait for one: it is run again from the start on the passes so far, until it asks for a new point.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int8_t
from libc.string cimport memcmp

import numpy as np

from .._solve.status import Status

from .._core.driver cimport Solver
from .._core.linalg.dense cimport clear, copy, dot
from .._core.memory cimport address, indices, statuses
from .._core.problems.problem cimport Point, Problem
from .._core.rules cimport QF_FTOL_SHARE
from .._core.workspace cimport Workspace
from .schur cimport is_pivot

RUNNING = 99  # in place of a Status
# A last step under this share of each value needs no pass.
cdef double SHORT = 3e-4
# So many times ftol may be promised to a fit that has converged.
cdef double MOST_LEFT = 100


class Unknown(Exception):
    """The driver has asked for a point at which no pass has been made."""


@cython.final
cdef class ReducedProblem(Problem):
    """A row of `passes` is the number of its group's row before it, a point, and the sums there.
    A payload is g and both J'J."""

    cdef object passes, last, limits
    cdef Py_ssize_t count, width, newest
    cdef const double* known
    cdef double* asked
    cdef double* R
    cdef double* z

    def __init__(self, Py_ssize_t n):
        self.setup(n + 1, n, True, None)
        self.payload_size, self.width = n + 2 * n * n, 3 + 2 * n + 2 * n * n
        self.asked, self.z = self.arena.doubles(n), self.arena.doubles(n + 1)
        self.R = self.arena.doubles(n * n)

    def begin(self, start, lower, upper):
        """These have a row for each group."""
        self.limits, self.last = np.hstack([start, lower, upper]), np.full(len(start), -1.0)
        self.passes, self.count = np.empty((0, self.width)), 0

    def learn(self, groups, points, sums):
        cdef Py_ssize_t end = self.count + len(groups)
        if end > len(self.passes):
            self.passes = np.vstack([self.passes, np.empty((end, self.width))])
        self.passes[self.count : end] = np.column_stack([self.last[groups], points, sums])
        self.last[groups], self.count = np.arange(self.count, end), end
        self.known = address(self.passes, self.passes.size)

    def advance(self, Solver solver not None, groups, ftols, ends, points, steps, covariances):
        """Set these groups' rows of the others. One that is RUNNING wants a pass at its x. One
        that has ended has had a pass at x, and its result is a short step from there."""
        cdef Py_ssize_t n = self.n, count = len(ends), k, group
        cdef const double* limits = address(self.limits, count * 3 * n)
        cdef const double* last = address(self.last, count)
        cdef const double* ftol = address(ftols, len(groups))
        cdef int8_t* status = statuses(ends, count)
        cdef double* x = address(points, count * n)
        cdef double* step = address(steps, count * n)
        cdef double* covariance = address(covariances, count * n * n)
        cdef const double* start
        for k in range(len(groups)):
            group = indices(groups)[k]
            start, self.newest = limits + group * 3 * n, <Py_ssize_t>last[group]
            self.points = max(self.known[self.newest * self.width + 1 + n], 1.0)
            solver.stop.ftol, solver.w.least_gain = ftol[k], QF_FTOL_SHARE * ftol[k]
            clear(n, step + group * n)
            try:
                status[group] = solver.solve(start, start + n, start + 2 * n)
                if status[group] > 0 and not self.has_short_step(solver, step + group * n):
                    solver.polish(True)
            except Unknown:
                status[group] = RUNNING
                copy(n, self.asked, x + group * n)
                continue
            copy(n, solver.w.here.x, x + group * n)
            if status[group] > 0:
                self.information = True
                solver.linearize()
                solver.estimate_covariance(n + 1, True, covariance + group * n * n)
                status[group] = Status.AT_WALL if solver.verdict.at_wall else status[group]

    cdef bint has_short_step(self, Solver solver, double* step) noexcept:
        cdef Workspace w = solver.w
        if solver.verdict.at_wall or not (w.newton_factored and w.move(w.trial, 1, w.newton)):
            return False
        for j in range(self.n):
            if not (fabs(w.newton[j]) <= SHORT * fabs(w.here.x[j])
                    and w.trial.x[j] == w.here.x[j] + w.newton[j]):
                return False
        if not w.newton_decrease <= MOST_LEFT * solver.stop.ftol * w.here.f:  # as at a kink
            return False
        copy(self.n, w.newton, step)
        return True

    cdef int evaluate(self, Point* p) except -1 nogil:
        cdef Py_ssize_t n = self.n, k = self.newest
        cdef const double* entry
        self.nfev += 1
        while k >= 0:
            entry = self.known + k * self.width
            if memcmp(entry + 1, p.x, n * sizeof(double)) == 0:
                p.f = entry[n + 2]
                copy(<Py_ssize_t>self.payload_size, entry + n + 3, p.payload)
                return 0
            k = <Py_ssize_t>entry[0]
        copy(n, p.x, self.asked)
        with gil:
            raise Unknown

    cdef int linearize(self, Point* p) except -1 nogil:
        cdef Py_ssize_t n = self.n
        cdef double rest
        cdef double* R = self.R
        copy(n, p.payload, self.g)
        copy(n * n, p.payload + n + self.information * n * n, self.G)
        # Rows R and residuals z with R'R = G, R'z = g and z'z = 2 f stand for all the points.
        clear(n * n, R)
        for j in range(n):
            for i in range(j + 1):
                rest = self.G[j * n + i] - dot(i, R + i * n, R + j * n)
                if i < j:
                    R[j * n + i] = rest / R[i * n + i] if R[i * n + i] != 0 else 0
                elif is_pivot(rest, self.G[j * n + j]):
                    R[j * n + j] = sqrt(rest)
            rest = self.g[j] - dot(j, R + j * n, self.z)
            self.z[j] = rest / R[j * n + j] if R[j * n + j] != 0 else 0
        self.z[n] = sqrt(max(2 * p.f - dot(n, self.z, self.z), 0.0))
        return self.read_norms()

    cdef int cross(self, Point* p, Point* other, double* out) except -1 nogil:
        """To first order."""
        cdef Py_ssize_t n = self.n
        for j in range(n):
            out[j] = self.g[j]
            for i in range(n):
                out[j] += self.G[j * n + i] * (other.x[i] - p.x[i])
        return 0

    cdef int rows(self, Point* p, Py_ssize_t first, Py_ssize_t count, double* r, double* J,
                  Py_ssize_t ld) except -1 nogil:
        for i in range(count):
            if r != NULL:
                r[i] = self.z[first + i]
            for j in range(self.n if J != NULL else 0):
                J[j * ld + i] = self.R[j * self.n + first + i] if first + i < self.n else 0
        return 0
