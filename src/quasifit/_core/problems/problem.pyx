"""What the driver asks of a problem."""

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt

from ..linalg.dense cimport all_finite, transposed_product
from ..memory cimport address
from ..rules cimport QF_LEAST_FREEDOM, qf_sandwich

# LAPACK counts in 32 bits, and the SVD's workspace is 4 n^2.
MOST_DENSE_PARAMETERS = 20_000
MOST_DENSE_RESIDUALS = 2**31 - 1


class Cancelled(Exception):
    """Unwinds a worker thread once its batch has been interrupted."""


cdef class Problem:
    cdef int setup(self, Py_ssize_t m, Py_ssize_t n, bint dense, Loss loss) except -1:
        if dense and (n > MOST_DENSE_PARAMETERS or m > MOST_DENSE_RESIDUALS):
            raise ValueError(
                f"A dense Jacobian of {m} x {n} is too large for LAPACK's 32-bit indices (at most "
                f"{MOST_DENSE_RESIDUALS} x {MOST_DENSE_PARAMETERS}). Give `jac_sparsity` or a "
                "sparse `jac`."
            )
        self.arena = Arena()
        self.m, self.n, self.dense, self.loss, self.unit = m, n, dense, loss, 1
        self.points = m
        self.lower, self.upper = self.arena.filled(n, -INFINITY), self.arena.filled(n, INFINITY)
        self.g, self.norms = self.arena.doubles(n), self.arena.doubles(n)
        self.scales = self.norms
        if dense:
            self.G = self.arena.doubles(n * n)
        return 0

    cdef void reset(self) noexcept nogil:
        """Prepare for a new fit."""
        self.nfev = self.njev = 0
        self.information = False
        self.forget()

    cdef void forget(self) noexcept nogil:
        """Drop what has been learned about the function where it was last called."""

    cdef int evaluate(self, Point* p) except -1 nogil:
        """Fill in p from its x, and count the evaluation."""
        return 0

    cdef int speculate(self, Point* p) except -1 nogil:
        """As `evaluate`, at a mere guess, which may lie outside the function's domain."""
        return self.evaluate(p)

    cdef int linearize(self, Point* p) except -1 nogil:
        """Set g, G and the norms at the evaluated point p. Return whether they are finite."""
        return 0

    cdef int cross(self, Point* p, Point* other, double* out) except -1 nogil:
        """out := J(p)' r(other), for the point p last linearized."""
        return 0

    cdef int gram_product(self, const double* v, double* out) except -1 nogil:
        """out := J'J v"""
        transposed_product(self.n, self.n, self.G, v, out)
        return 0

    cdef int rows(self, Point* p, Py_ssize_t first, Py_ssize_t count, double* r, double* J,
                  Py_ssize_t ld) except -1 nogil:
        """Copy rows of r and of J, either of which may be NULL, at the point p last linearized."""
        return 0

    cdef bint weighs_by_loss(self) noexcept nogil:
        """Whether the rows of J carry a loss's weights now. For a sandwich they have none."""
        return self.loss is not None and not (self.information and self.loss.has_sandwich)

    cdef int add_influence(self, Point* p, qf_influence* sums) except -1 nogil:
        """That of the loss at p, where the problem has been linearized for a sandwich."""
        return 0

    cdef bint has_sandwich(self) noexcept nogil:
        return self.loss is not None and self.loss.has_sandwich

    cdef int sum_influence(self, Point* p, Py_ssize_t points, qf_influence* sums) except -1 nogil:
        """Over so many points; the other residuals are the 0 of a gap."""
        cdef double gaps = self.points - points, slope = self.loss.slope_at_zero
        sums[0] = qf_influence(0, -gaps * slope, -gaps * slope * slope)
        return self.add_influence(p, sums)

    cdef double noise_variance(self, Point* p, const double* inverse, Py_ssize_t points,
                               double freedom) except? -1 nogil:
        """That of r, or its sandwich, after a fit to so many points whose inv(J'J) is `inverse`."""
        cdef qf_influence sums
        if not freedom >= QF_LEAST_FREEDOM:
            return INFINITY
        if not self.has_sandwich():
            return 2 * p.f / freedom
        self.sum_influence(p, points, &sums)
        return qf_sandwich(sums, points, freedom) * self.unit * self.unit

    cdef double eps(self) noexcept nogil:
        """The relative rounding error of the residuals."""
        return DBL_EPSILON

    cdef int use_differences(self, bint instead) except -1 nogil:
        """Set the user's Jacobian aside, or take it up again. Return whether that is a change."""
        return False

    cdef bint use_central(self) noexcept nogil:
        """Ask for central differences from now on. Return whether that is a change."""
        return False

    cdef int review(self, bint is_stuck) except -1 nogil:
        """Check the Jacobian on which a fit would end. Return whether linearizing again at the same
        point will give a better one."""
        return False

    cdef bint read_norms(self) noexcept nogil:
        for j in range(self.n):
            self.norms[j] = sqrt(self.G[j * self.n + j])
        return all_finite(self.n, self.norms) and all_finite(self.n, self.g)

    cdef int breathe(self, double work) except -1 nogil:
        """Account for roughly so many operations, and let Ctrl-C through every so often."""
        self.work_done += work + 100
        if self.work_done > 2e6:
            self.work_done = 0
            if self.cancelled == NULL:
                with gil:
                    PyErr_CheckSignals()
            elif self.cancelled[0]:
                with gil:
                    raise Cancelled
        return 0

    @property
    def of_data(self):
        """The problem without any priors."""
        return self

    def order_by(self, abscissa):
        """Say which residuals are neighbours."""
        self.abscissa_owner, self.abscissa = abscissa, address(abscissa, self.of_data.m)
