"""Losses as changes of the residuals; csrc/loss.c gives the idea."""

cimport cython
from libc.float cimport DBL_EPSILON

import numpy as np

from ..kernels cimport (
    QF_ARCTAN,
    QF_CAUCHY,
    QF_HUBER,
    QF_INFLUENCE,
    QF_LINEAR,
    QF_POISSON,
    QF_SOFT_L1,
    simd,
)
from ..linalg.dense cimport copy
from ..memory cimport address, vector
from ..rules cimport qf_sandwich

KINDS = {
    "linear": QF_LINEAR,
    "soft_l1": QF_SOFT_L1,
    "huber": QF_HUBER,
    "cauchy": QF_CAUCHY,
    "arctan": QF_ARCTAN,
    "poisson": QF_POISSON,
}


def sandwiches(sums):
    """One for each row of the three sums of a qf_influence, the points and the freedom."""
    return np.array([qf_sandwich(qf_influence(a, b, c), points, freedom)
                     for a, b, c, points, freedom in sums.tolist()])


cdef class Loss:
    """A built-in loss. `offset` is what the cost holds beyond the squares."""

    offset = 0.0

    def __init__(self, str name, double scale, bint has_sandwich=False):
        self.form.kind, self.form.scale, self.slope_at_zero = KINDS[name], scale, 1
        self.has_sandwich = has_sandwich and self.form.kind != QF_POISSON

    cdef int apply(self, Py_ssize_t m, const double* raw, const double* y, bint information,
                   double* r, double* slope) except -1 nogil:
        """r := residuals whose squares sum to the loss; slope := the weights of the rows of J."""
        cdef qf_loss form = self.form
        form.information = information
        simd.apply_loss(&form, m, raw, y, r, slope)
        return 0

    cdef int add_influence(self, Py_ssize_t m, const double* raw,
                           qf_influence* sums) except -1 nogil:
        cdef qf_loss form = self.form
        cdef double psi, slope
        form.information = QF_INFLUENCE
        for i in range(m):
            simd.apply_loss(&form, 1, raw + i, NULL, &psi, &slope)
            sums.squares += psi * psi
            sums.slopes += slope
            sums.slope_squares += slope * slope
        return 0

    def sandwich(self, raw, double freedom):
        """(the sandwich of these residuals, the mean curvature of the loss at them)"""
        cdef qf_influence sums = qf_influence(0, 0, 0)
        cdef Py_ssize_t m = len(raw)
        self.add_influence(m, address(raw, m), &sums)
        return qf_sandwich(sums, m, freedom), sums.slopes / m

    def weights(self, raw):
        """SciPy's weights for the rows of the Jacobian that it reports."""
        cdef Py_ssize_t m = len(raw)
        r, slope = vector(NULL, m), vector(NULL, m)
        self.apply(m, address(raw, m), NULL, True, address(r, m), address(slope, m))
        return slope


@cython.final
cdef class PythonLoss(Loss):
    """A callable with SciPy's contract: z -> rho, rho' and rho'' as three rows."""

    cdef object rho, at_zero

    def __init__(self, rho, double scale, Py_ssize_t m, bint has_sandwich=False):
        self.rho, self.form.scale, self.has_sandwich = rho, scale, has_sandwich
        with np.errstate(all="ignore"):
            self.at_zero, first, _ = np.nan_to_num(self.rows(np.zeros(m)), posinf=0, neginf=0)
        self.slope_at_zero = first[0] if m else 1

    @property
    def offset(self):
        return self.at_zero.sum() * self.form.scale**2 / 2

    cdef rows(self, z):
        rho = np.asarray(self.rho(z.copy()), float)
        if rho.shape != (3, z.size):
            raise ValueError(
                "The return value of `loss` callable has wrong shape: "
                f"expected {(3, z.size)}, actual {rho.shape}."
            )
        return rho

    cdef int apply(self, Py_ssize_t m, const double* raw, const double* y, bint information,
                   double* r, double* slope) except -1 nogil:
        with gil:
            residuals = vector(raw, m)
            with np.errstate(all="ignore"):
                z = (residuals / self.form.scale) ** 2
                rho, first, second = self.rows(z)
                # A formula for rho cancels near 0, where its Taylor series is accurate.
                near_zero = (z < 1e-5) & (np.abs(z * second) <= 1e-5 * first)
                ratio = np.where(near_zero, first - z * second / 2, (rho - self.at_zero) / z)
                if (ratio < 0).any():
                    raise ValueError("`loss` must be smallest at z = 0.")
                root = np.sqrt(np.where(z == 0, first, ratio))
                weights = np.where(root == 0, 0, first / root)
                if information:
                    weights = np.sqrt(np.maximum(first + 2 * z * second, DBL_EPSILON))
                residuals *= root
            copy(m, address(residuals, m), r)
            copy(m, address(weights, m), slope)
        return 0

    cdef int add_influence(self, Py_ssize_t m, const double* raw,
                           qf_influence* sums) except -1 nogil:
        with gil:
            residuals = vector(raw, m)
            with np.errstate(all="ignore"):
                z = (residuals / self.form.scale) ** 2
                _, first, second = self.rows(z)
                psi = np.where(z == 0, 0, first * residuals)
                slopes = np.where(z == 0, self.slope_at_zero, first + 2 * z * second)
            sums.squares += psi @ psi
            sums.slopes += slopes.sum()
            sums.slope_squares += slopes @ slopes
        return 0
