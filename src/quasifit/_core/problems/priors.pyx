"""A dense problem with normal priors on its parameters, as one more row for each.

Those rows are (x - mean) / sd, times the noise of the data's residuals, so that the data need no
new weights. Unless that noise is known, a fit is repeated until its estimate settles.
"""

cimport cython
from libc.math cimport hypot, sqrt

from ..linalg.dense cimport clear, copy
from ..memory cimport address
from ..rules cimport QF_LEAST_COST, qf_influence


@cython.final
cdef class PriorProblem(Problem):
    """`priors` holds n means and then n weights 1 / sd."""

    def __init__(self, Problem data not None, bint absolute_sigma, priors=None):
        self.setup(data.m + data.n, data.n, True, data.loss)
        self.data, self.owner, self.is_relative = data, priors, not absolute_sigma
        self.points, self.payload_size, self.in_python = data.m, data.payload_size, data.in_python
        self.lower, self.upper = data.lower, data.upper
        self.scales, self.column_errors = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.point_at(self.arena.filled(2 * self.n, 0) if priors is None
                      else address(priors, 2 * self.n))
        self.pass_up()

    @property
    def of_data(self):
        return self.data

    cdef void point_at(self, const double* priors) noexcept nogil:
        self.means, self.weights, self.variance = priors, priors + self.n, not self.is_relative

    cdef double weight(self, Py_ssize_t j) noexcept nogil:
        if self.lower[j] == self.upper[j]:
            return 0
        return self.weights[j] * sqrt(self.variance) * self.unit

    cdef double prior_cost(self, const double* x) noexcept nogil:
        cdef double squares = 0
        for j in range(self.n):
            squares += (self.weight(j) * (x[j] - self.means[j])) ** 2
        return squares / 2

    cdef void pass_down(self) noexcept nogil:
        """Tell the data's problem what the solver has set."""
        self.data.nfev, self.data.njev = self.nfev, self.njev
        self.data.information, self.data.cancelled = self.information, self.cancelled
        self.data.has_responded = self.has_responded

    cdef void pass_up(self) noexcept nogil:
        self.nfev, self.njev, self.unit = self.data.nfev, self.data.njev, self.data.unit
        self.has_heavy_rows, self.heavy_cost = self.data.has_heavy_rows, self.data.heavy_cost
        self.has_responded = self.data.has_responded
        self.has_given_steps = self.data.has_given_steps
        self.errors = NULL if self.data.errors == NULL else self.column_errors

    cdef void reset(self) noexcept nogil:
        self.data.reset()
        self.information = False
        self.pass_up()

    cdef void forget(self) noexcept nogil:
        self.data.forget()
        self.has_heavy_rows = self.data.has_heavy_rows

    cdef int evaluate(self, Point* p) except -1 nogil:
        self.pass_down()
        self.data.evaluate(p)
        self.pass_up()
        if self.variance == 0 and p.f == p.f:
            self.variance = max(2 * p.f / self.points / self.unit / self.unit, QF_LEAST_COST)
        p.f += self.prior_cost(p.x)
        return 0

    cdef int speculate(self, Point* p) except -1 nogil:
        self.pass_down()
        self.data.speculate(p)
        self.pass_up()
        p.f += self.prior_cost(p.x)
        return 0

    cdef int linearize(self, Point* p) except -1 nogil:
        cdef Py_ssize_t n = self.n
        cdef double weight
        self.pass_down()
        cdef bint finite = self.data.linearize(p)
        self.pass_up()
        copy(n, self.data.g, self.g)
        copy(n * n, self.data.G, self.G)
        for j in range(n):
            weight = self.weight(j)
            self.g[j] += weight * weight * (p.x[j] - self.means[j])
            self.G[j * n + j] += weight * weight
            self.scales[j] = hypot(self.data.scales[j], weight)
        finite &= self.read_norms()
        for j in range(n if self.errors != NULL else 0):
            self.column_errors[j] = self.data.errors[j] * (
                self.data.norms[j] / self.norms[j] if self.norms[j] > 0 else 1)
        return finite

    cdef int cross(self, Point* p, Point* other, double* out) except -1 nogil:
        self.data.cross(p, other, out)
        for j in range(self.n):
            out[j] += self.weight(j) ** 2 * (other.x[j] - self.means[j])
        return 0

    cdef int rows(self, Point* p, Py_ssize_t first, Py_ssize_t count, double* r, double* J,
                  Py_ssize_t ld) except -1 nogil:
        cdef Py_ssize_t own = min(max(self.data.m - first, 0), count), j
        if own:
            self.data.rows(p, first, own, r, J, ld)
        for j in range(self.n if J != NULL else 0):
            clear(count - own, J + j * ld + own)
        for i in range(own, count):
            j = first + i - self.data.m
            if r != NULL:
                r[i] = self.weight(j) * (p.x[j] - self.means[j])
            if J != NULL:
                J[j * ld + i] = self.weight(j)
        return 0

    cdef int add_influence(self, Point* p, qf_influence* sums) except -1 nogil:
        return self.data.add_influence(p, sums)

    cdef double noise_variance(self, Point* p, const double* inverse, Py_ssize_t points,
                               double freedom) except? -1 nogil:
        """Of the data alone. A parameter costs them only the share that its prior does not set."""
        cdef Point alone = Point(p.x, max(p.f - self.prior_cost(p.x), 0.0), p.payload)
        for j in range(self.n):
            if self.weight(j) > 0:
                freedom += min(self.weight(j) ** 2 * inverse[j * self.n + j], 1.0)
        return self.data.noise_variance(&alone, inverse, points, freedom)

    cdef double eps(self) noexcept nogil:
        return self.data.eps()

    cdef int use_differences(self, bint instead) except -1 nogil:
        return self.data.use_differences(instead)

    cdef bint use_central(self) noexcept nogil:
        return self.data.use_central()

    cdef int review(self, bint is_stuck) except -1 nogil:
        self.pass_down()
        cdef bint is_mended = self.data.review(is_stuck)
        self.pass_up()
        return is_mended
