"""How far under the cost of a constant a fit must get, to have found a signal.

It is the likelihood-ratio test of the model against a constant. csrc/verdict.h applies it.
"""

cimport cython
from libc.math cimport INFINITY, copysign, exp, log, sqrt

from ..assessment cimport deviance
from ..linalg.dense cimport dot
from ..memory cimport address

# A fit that leaves under this share of a constant's cost has a signal, however few its points.
cdef double ALWAYS_CLEAR = 0.15
# A signal that the fit has not reached yet swells the variance, and so looks insignificant. Only
# the data can show it. Those that depart from noise by so many standard deviations are in doubt, or
# are more than noise.
cdef double DOUBTFUL = 2.1, NO_NOISE = 3
# A fit may yet gain so many times what Gauss-Newton promises; more on few points, whose departure
# says little; and in doubt, it must have all but converged.
cdef double HOPE = 2, FEW = 20, ALMOST_THERE = 1000


cdef double normal_quantile(double chance) noexcept:
    """That which is exceeded with this chance, to 0.003: Abramowitz and Stegun's 26.2.22."""
    cdef double t = sqrt(-2 * log(min(chance, 1 - chance)))
    return copysign(t - (2.30753 + 0.27061 * t) / (1 + (0.99229 + 0.04481 * t) * t), 0.5 - chance)


cdef inline double chi_square(double freedom, double z) noexcept nogil:
    """The quantile that matches a normal z, by Wilson and Hilferty (1931)."""
    cdef double variance = 2 / (9 * freedom), root = max(1 - variance + z * sqrt(variance), 0.0)
    return freedom * root * root * root


@cython.final
cdef class Background:
    """The test for curves of m points, at which noise passes with the chance `significance`."""

    def __init__(self, Py_ssize_t m, double significance, bint counts, bint is_variance_known):
        self.assessor, self.z = Assessor(m), normal_quantile(significance)
        self.ones = self.assessor.arena.filled(m, 1)
        self.counts, self.is_variance_known = counts, is_variance_known

    def load(self, y, w, x):
        """Point it at one curve: its data, their weights or None, and their order."""
        cdef Py_ssize_t m = self.assessor.m
        self.data, self.y, self.w, self.x = (y, w, x), address(y, m), address(w, m), address(x, m)
        return self

    cdef double constant(self, double* points, double* value) noexcept nogil:
        """The best constant's cost. Its residuals are left in the assessor's y."""
        cdef Py_ssize_t m = self.assessor.m, i
        cdef const double* y = self.y
        cdef const double* w = self.ones if self.w == NULL else self.w
        cdef double* r = self.assessor.y
        cdef double cost = 0
        cdef Py_ssize_t absent = 0
        for i in range(m):
            r[i] = w[i] * y[i]
        cdef double level = dot(m, r, w) / dot(m, w, w)
        for i in range(m):
            r[i] = level * w[i] - r[i]
        for i in range(m if self.w != NULL else 0):
            absent += w[i] == 0
        for i in range(m if self.counts else 0):
            cost += deviance(y[i], level) if w[i] != 0 else 0
        points[0], value[0] = m - absent, level
        return (cost if self.counts else dot(m, r, r)) / 2

    cdef double skewness(self, double level) noexcept nogil:
        """That of noise about this level. Data whose least value is 0 are taken for sparse counts,
        in units of their next value."""
        cdef double least = INFINITY, unit = INFINITY
        if self.counts:
            return 1 / sqrt(level)
        for i in range(self.assessor.m if self.w == NULL else 0):
            least, unit = min(least, self.y[i]), min(unit, self.y[i] or INFINITY)
        return sqrt(unit / level) if least == 0 else 0

    cdef qf_background levels(self, double f, double unknowns) noexcept nogil:
        """For a fit that has come to the cost f. No cost is asked of one whose data are plainly
        more than noise, or do not vary at all."""
        cdef double points, level, flat = self.constant(&points, &level)
        cdef double extra = max(unknowns - 1, 1.0)
        cdef double gain = chi_square(extra, self.z)
        # Bartlett's form of the F test. With a known variance, either test may find the signal.
        cdef double signal = flat * max(exp(-gain / (points - extra / 2 - 2)), ALWAYS_CLEAR)
        if self.is_variance_known:
            signal = max(signal, flat - gain / 2)
        if not (points > unknowns + 1 and 0 < signal < f):
            return qf_background(flat, INFINITY, 0)
        cdef double departure = self.assessor.departure(
            self.assessor.y, self.w, self.x, -self.skewness(level))
        return qf_background(flat, signal if departure < NO_NOISE else INFINITY,
                             max(HOPE, FEW / points) if departure < DOUBTFUL else ALMOST_THERE)
