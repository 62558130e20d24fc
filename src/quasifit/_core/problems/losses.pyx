"""Losses as changes of the residuals; csrc/loss.c gives the idea."""

cimport cython
from libc.float cimport DBL_EPSILON

import numpy as np

from ..kernels cimport QF_ARCTAN, QF_CAUCHY, QF_HUBER, QF_LINEAR, QF_POISSON, QF_SOFT_L1, simd
from ..linalg.dense cimport copy
from ..memory cimport address, vector

KINDS = {
    "linear": QF_LINEAR,
    "soft_l1": QF_SOFT_L1,
    "huber": QF_HUBER,
    "cauchy": QF_CAUCHY,
    "arctan": QF_ARCTAN,
    "poisson": QF_POISSON,
}


cdef class Loss:
    """A built-in loss. `offset` is what the cost holds beyond the squares."""

    offset = 0.0

    def __init__(self, str name, double scale):
        self.form.kind, self.form.scale = KINDS[name], scale

    cdef int apply(self, Py_ssize_t m, const double* raw, const double* y, bint information,
                   double* r, double* slope) except -1 nogil:
        """r := residuals whose squares sum to the loss; slope := the weights of the rows of J."""
        cdef qf_loss form = self.form
        form.information = information
        simd.apply_loss(&form, m, raw, y, r, slope)
        return 0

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

    def __init__(self, rho, double scale, Py_ssize_t m):
        self.rho, self.form.scale = rho, scale
        with np.errstate(all="ignore"):
            self.at_zero = np.nan_to_num(self.rows(np.zeros(m))[0], posinf=0, neginf=0)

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
