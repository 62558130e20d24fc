"""The check of a Jacobian, from a tape or from the user, against differences of the values.

At a kink or a jump the two one-sided differences differ, and a slope is right if it lies between
them. A column is wrong only on evidence: as the step shrinks, they settle on something else.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, sin

from ..linalg.dense cimport add_multiple, all_finite, clear, copy, norm
from ..memory cimport address

cnp.import_array()


cdef enum:
    MOST_STEPS = 5  # for one column

# The share of a column by which it may be wrong.
cdef double TOLERANCE = 0.01
# A step changes r by this share, far less than the scatter of the data, and its parameter by at
# most the second.
cdef double OF_RESIDUALS = 0.01, OF_PARAMETER = 1e-3
cdef double SHRINKING = 8
# Differences have settled if those of two steps agree to this share of what J misses.
cdef double SETTLED = 0.3


@cython.final
cdef class SlopeCheck:
    def __init__(self, Function function):
        self.function, self.m, self.n = function, function.m, function.n
        arena = self.arena = Arena()
        self.r, self.predicted = arena.doubles(self.m), arena.doubles(self.m)
        self.changes, self.point = arena.doubles(4 * self.m), arena.doubles(self.n)
        self.steps, self.step = arena.doubles(self.n), arena.doubles(self.n)

    cdef int wrong_column(self, const double* x, const double* r, const double* J,
                          const double* lower, const double* upper) except -2 nogil:
        """The first of J, which is stored by columns; or -1. r may be NULL. If all is well it
        takes two calls, and two more for each column of zeros."""
        self.x, self.J, self.lower, self.upper = x, J, lower, upper
        if r == NULL:
            self.function.try_values(x, self.r, True)
        else:
            copy(self.m, r, self.r)
        if not all_finite(self.m, self.r):
            return -1
        cdef double least = self.choose_steps()
        for j in range(self.n):  # in shares that cannot cancel
            self.step[j] = self.steps[j] * (0.75 + 0.25 * sin(1.0 + j))
        cdef bint is_doubtful = not self.excess() <= TOLERANCE * least + self.noise
        for j in range(self.n):
            if self.steps[j] != 0 and (is_doubtful or norm(self.m, J + j * self.m) == 0):
                if self.is_wrong(j):
                    return j
        return -1

    cdef double choose_steps(self) noexcept nogil:
        """Each leads to the side with more room. Return the least change that one predicts."""
        cdef double misfit = norm(self.m, self.r), signal = misfit, least = INFINITY
        cdef double length, size, above, below
        for j in range(self.n):
            length = norm(self.m, self.J + j * self.m) * fabs(self.x[j])
            signal = max(signal, length) if isfinite(length) else signal
        self.noise = 16 * self.function.eps * signal
        cdef double change = max(OF_RESIDUALS * misfit, 3000 * self.noise)
        for j in range(self.n):
            length, size = norm(self.m, self.J + j * self.m), fabs(self.x[j])
            if size == 0 or 0 < OF_PARAMETER * size * length < 100 * self.noise:
                size = max(size, 1)
            above, below = self.upper[j] - self.x[j], self.x[j] - self.lower[j]
            size = min(OF_PARAMETER * size, max(above, below) / 2)
            if length != 0:
                size = min(size, change / length) if isfinite(length) else 0
            self.steps[j] = size if above >= below else -size
            least = min(least, size * length) if size * length > 0 else least
        return least

    cdef bint has_room(self, double sign) noexcept nogil:
        """Set the point a step ahead or behind, and return whether it is within the bounds."""
        for j in range(self.n):
            self.point[j] = self.x[j] + sign * self.step[j]
            if not self.lower[j] <= self.point[j] <= self.upper[j]:
                return False
        return True

    cdef double excess(self) except? -1 nogil:
        """How far the change that J predicts for the step lies outside those ahead and behind. A
        side with no values is taken to be like the other."""
        cdef Py_ssize_t m = self.m
        cdef double* ahead = self.changes
        cdef double* behind = ahead + m
        cdef double* gap = self.predicted
        clear(m, self.predicted)
        for j in range(self.n):
            self.step[j] = (self.x[j] + self.step[j]) - self.x[j]
            if self.step[j] != 0:
                add_multiple(m, self.step[j], self.J + j * m, self.predicted)
        self.has_room(1)
        self.function.try_values(self.point, ahead, True)
        cdef bint has_both = self.has_room(-1)
        if has_both:
            self.function.try_values(self.point, behind, True)
        for i in range(m):
            ahead[i] -= self.r[i]
            behind[i] = self.r[i] - behind[i] if has_both and isfinite(behind[i]) else ahead[i]
            if not isfinite(ahead[i]):
                ahead[i] = behind[i] = behind[i] if isfinite(behind[i]) else self.predicted[i]
            gap[i] = max(min(ahead[i], behind[i]) - self.predicted[i],
                         self.predicted[i] - max(ahead[i], behind[i]), 0)
        return norm(m, gap)

    cdef int is_wrong(self, Py_ssize_t j) except -1 nogil:
        cdef Py_ssize_t count = 2 * self.m
        cdef double* before = self.changes + count
        cdef double length = norm(self.m, self.J + j * self.m), missed, last_step = 0
        clear(self.n, self.step)
        self.step[j] = self.steps[j]
        for _ in range(MOST_STEPS):
            missed = self.excess()
            if missed <= TOLERANCE * length * fabs(self.step[j]) + self.noise:
                return False
            if norm(count, self.changes) == 0:  # as beyond a clip, or below the values' last digit
                return False
            if last_step != 0:
                add_multiple(count, -last_step / self.step[j], self.changes, before)
                if norm(count, before) * self.step[j] / last_step < SETTLED * min(
                        missed, norm(count, self.changes)):
                    return True
            copy(count, self.changes, before)
            last_step = self.step[j]
            self.step[j] /= SHRINKING
        return False


def wrong_column(Function function, x, J, lower=None, upper=None, r=None):
    """The number of a column of J that is not the slope of the function at x, or None."""
    cdef SlopeCheck check = SlopeCheck(function)
    cdef Py_ssize_t n = function.n
    columns = cnp.PyArray_FROMANY(J.T, cnp.NPY_DOUBLE, 2, 2, cnp.NPY_ARRAY_CARRAY_RO)
    cdef const double* low = (
        check.arena.filled(n, -INFINITY) if lower is None else address(lower, n))
    cdef const double* high = (
        check.arena.filled(n, INFINITY) if upper is None else address(upper, n))
    cdef int found = check.wrong_column(
        address(x, n), address(r, function.m), address(columns, function.m * n), low, high)
    return None if found < 0 else found
