"""The errors in a function's values: rounding, or whatever more a table of differences shows."""

cimport cython
from libc.math cimport fabs, hypot, isfinite, sqrt

from ..linalg.dense cimport clear, norm
from ..memory cimport Arena
from ..problems.layout cimport Layout, add_terms, at_rows, count_of


cdef enum:
    POINTS = 9      # of a table, with x itself
    ORDER = 3       # of its differences
    ENTRIES = POINTS - ORDER

# They are unevenly spaced, or rounded values could fall on a line. They are whole multiples of one
# step, so that the points themselves are not rounded.
cdef double[POINTS] PLACES = [0, 3, 7, 12, 14, 19, 23, 26, 31]
# The third smallest of six entries is about this many standard deviations. One jump spoils only
# three entries, and so is not taken for noise.
cdef double THIRD_SMALLEST = 0.6
# A table must show this many times the rounding to count.
cdef double LOUDER = 3
# What was measured holds until the residuals' terms have changed by this factor.
cdef double STALE = 100

# Divided differences, scaled so that independent errors keep their variance.
cdef double[ENTRIES][ORDER + 1] WEIGHTS


cdef void set_weights() noexcept:
    cdef double squares
    for entry in range(ENTRIES):
        squares = 0
        for k in range(ORDER + 1):
            WEIGHTS[entry][k] = 1
            for other in range(ORDER + 1):
                if other != k:
                    WEIGHTS[entry][k] /= PLACES[entry + k] - PLACES[entry + other]
            squares += WEIGHTS[entry][k] ** 2
        for k in range(ORDER + 1):
            WEIGHTS[entry][k] /= sqrt(squares)


set_weights()


cdef double deviation(const double* values, Py_ssize_t stride) noexcept nogil:
    """The standard deviation of the errors in one residual's values. It is 0 if any is missing, or
    if their differences all have one sign, as those of a smooth function do."""
    cdef double[ENTRIES] sizes
    cdef double total
    cdef int place, positive = 0
    for entry in range(ENTRIES):
        total = 0
        for k in range(ORDER + 1):
            total += WEIGHTS[entry][k] * values[(entry + k) * stride]
        if not isfinite(total):
            return 0
        place, positive = entry, positive + (total > 0)
        while place > 0 and sizes[place - 1] > fabs(total):
            sizes[place], place = sizes[place - 1], place - 1
        sizes[place] = fabs(total)
    return sizes[2] / THIRD_SMALLEST if 0 < positive < ENTRIES else 0


cdef double norm_where_moved(Sampler sampler, Py_ssize_t j, const double* column,
                             const double* errors) noexcept nogil:
    cdef Py_ssize_t count = count_of(sampler.layout, j)
    cdef double* room = sampler.values
    cdef double error
    errors = at_rows(sampler.layout, j, errors, room)
    for k in range(count):
        error = errors[k]
        room[k] = error if column[k] != 0 else 0
    return norm(count, room)


@cython.final
cdef class Noise:
    def __init__(self, Sampler sampler, Arena arena):
        cdef Py_ssize_t m = sampler.function.m
        self.sampler = sampler
        self.rounding, self.measured = arena.doubles(m), arena.filled(m, 0)
        self.table = arena.doubles(<double>POINTS * m)

    cdef void reset(self) noexcept nogil:
        if self.total_measured > 0:
            clear(self.sampler.layout.m, self.measured)
        self.total_measured = 0

    cdef void estimate_rounding(self, const double* J, const double* sizes) noexcept nogil:
        """A residual is taken for a sum of terms, of which J shows one for each parameter."""
        cdef const Layout* layout = self.sampler.layout
        cdef const double* weights = self.sampler.weights
        cdef const double* r = self.sampler.r
        cdef double* rounding = self.rounding
        cdef double eps = self.sampler.function.eps, total = 0, weight = 0
        for i in range(layout.m):
            rounding[i] = fabs(r[i])
        add_terms(layout, J, sizes, rounding)
        for i in range(layout.m):
            rounding[i] = eps * rounding[i] * weights[i]
            total, weight = total + rounding[i], weight + weights[i]
        self.typical_rounding = total / weight if weight > 0 else 0
        self.total_rounding = norm(layout.m, rounding)

    cdef int measure(self, const double* span) except -1 nogil:
        """From a table of differences between x and x + span (More and Wild, 2011). Apart from its
        noise, the function must be nearly linear there."""
        cdef Py_ssize_t m = self.sampler.layout.m
        cdef double* step = self.sampler.spare
        for j in range(self.sampler.layout.n):
            step[j] = self.sampler.fit_step(j, span[j] / PLACES[POINTS - 1])
        clear(m, self.table)
        for k in range(1, POINTS):
            self.sampler.sample_together(step, PLACES[k], self.table + k * m)
        for i in range(m):
            self.measured[i] = self.sampler.weights[i] * deviation(self.table + i, m)
        self.total_measured = norm(m, self.measured)
        self.rounding_when_measured = self.total_rounding
        if not self.total_measured > LOUDER * self.total_rounding:
            self.reset()
        return 0

    cdef bint is_stale(self) noexcept nogil:
        cdef double ratio = self.total_rounding / self.rounding_when_measured
        return self.total_measured > 0 and not 1 / STALE < ratio < STALE

    cdef (double, double) in_column(self, Py_ssize_t j, const double* column) noexcept nogil:
        """The norms of the rounding and of all the noise in the residuals that a parameter moves.
        A residual that it leaves exactly as it was adds no error to its column."""
        cdef double rounding = norm_where_moved(self.sampler, j, column, self.rounding)
        if self.total_measured == 0:
            return rounding, rounding
        return rounding, hypot(rounding, norm_where_moved(self.sampler, j, column, self.measured))
