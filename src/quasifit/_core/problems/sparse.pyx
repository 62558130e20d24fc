"""Problems whose Jacobian is used through products alone, in memory that follows its nonzeros."""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport uint64_t

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import aslinearoperator

from .functions import real_array

from ..linalg.dense cimport all_finite, clear, copy, dot
from ..memory cimport address, indices, vector
from .functions cimport Function
from .losses cimport Loss

cnp.import_array()


cdef class ProductProblem(StoredProblem):
    def __init__(self, Function function, jac, first_jacobian, Loss loss=None):
        self.attach(function, jac, first_jacobian, loss, False)

    cdef int differentiate(self, Point* p) except -1 nogil:
        return 0

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        """out := J v for the raw Jacobian"""
        return 0

    cdef int multiply_transposed(self, const double* u, double* out) except -1 nogil:
        return 0

    cdef int measure_columns(self) except -1 nogil:
        return 0

    cdef void weigh_image(self) noexcept nogil:
        if self.slope != NULL:
            for i in range(self.m):
                self.image[i] *= self.slope[i]

    cdef int linearize(self, Point* p) except -1 nogil:
        self.njev += 1
        self.weigh(p)
        self.differentiate(p)
        self.cross(p, p, self.g)
        self.measure_columns()
        self.find_scales(p, self.values)
        return all_finite(self.n, self.g) and all_finite(self.n, self.norms)

    cdef int cross(self, Point* p, Point* other, double* out) except -1 nogil:
        copy(self.m, self.residuals(other), self.image)
        self.weigh_image()
        return self.multiply_transposed(self.image, out)

    cdef int gram_product(self, const double* v, double* out) except -1 nogil:
        self.breathe(10.0 * (self.m + self.n))
        self.multiply(v, self.image)
        self.weigh_image()
        self.weigh_image()
        return self.multiply_transposed(self.image, out)

    def jacobian(self):
        return self.J

    def check_shape(self, J):
        if np.shape(J) != (self.m, self.n):
            raise ValueError(
                f"The return value of `jac` has wrong shape: expected {(self.m, self.n)}, "
                f"actual {np.shape(J)}."
            )
        return J


cdef class SparseProblem(ProductProblem):
    """J in compressed columns. With differences, `first_jacobian` is the pattern to fill."""

    def __init__(self, Function function, jac, first_jacobian, Loss loss=None):
        self.m, self.n = function.m, function.n
        self.adopt(first_jacobian)
        super().__init__(function, jac, first_jacobian, loss)

    cdef int adopt(self, J) except -1:
        real_array(np.zeros(0, getattr(self.check_shape(J), "dtype", float)), "jac")
        self.J = J = csc_array(J, dtype=float, copy=True)
        J.check_format()
        J.sum_duplicates()
        if self.arrays is None or not all(map(np.array_equal, self.arrays, (J.indptr, J.indices))):
            self.arrays = J.indptr.astype(np.intp), J.indices.astype(np.intp)
            self.starts, self.row_of = indices(self.arrays[0]), indices(self.arrays[1])
            self.layout.starts, self.layout.rows = self.starts, self.row_of
            self.version += 1
        self.values = address(J.data, J.nnz)
        return 0

    cdef int differentiate(self, Point* p) except -1 nogil:
        if self.differences is not None:
            return self.estimate(p, self.values)
        if self.jac is None and self.first_jacobian is None:
            return self.function.differentiate(p.x, False, self.values)
        with gil:
            if self.first_jacobian is None:
                return self.adopt(self.given_jacobian(p))
            self.first_jacobian = None  # which has been adopted
        return 0

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        cdef const Py_ssize_t* row_of = self.row_of
        cdef const double* values = self.values
        cdef double entry
        clear(self.m, out)
        for j in range(self.n):
            entry = v[j]
            for k in range(self.starts[j], self.starts[j + 1]):
                out[row_of[k]] += values[k] * entry
        return 0

    cdef int multiply_transposed(self, const double* u, double* out) except -1 nogil:
        cdef double total
        for j in range(self.n):
            total = 0
            for k in range(self.starts[j], self.starts[j + 1]):
                total += self.values[k] * u[self.row_of[k]]
            out[j] = total
        return 0

    cdef int measure_columns(self) except -1 nogil:
        cdef double squares
        for j in range(self.n):
            squares = 0
            for k in range(self.starts[j], self.starts[j + 1]):
                squares += (self.values[k]
                            * (1 if self.slope == NULL else self.slope[self.row_of[k]])) ** 2
            self.norms[j] = sqrt(squares)
        return 0

    def pattern(self):
        """True where J has an entry, even one of 0."""
        return csc_array((np.ones(self.J.nnz, bool), self.J.indices, self.J.indptr), self.J.shape)

    def gram_work(self):
        """The multiplications in one triangle of J'J."""
        lengths = np.bincount(self.arrays[1]).astype(float)
        return lengths @ lengths / 2


cdef enum:
    NORM_SAMPLES = 8


@cython.final
cdef class OperatorProblem(ProductProblem):
    """J as a LinearOperator."""

    cdef double* sample

    def __init__(self, Function function, jac, first_jacobian, Loss loss=None):
        super().__init__(function, jac, first_jacobian, loss)
        self.sample = self.arena.doubles(self.n)

    cdef int differentiate(self, Point* p) except -1 nogil:
        with gil:
            self.J = aslinearoperator(self.check_shape(self.given_jacobian(p)))
        return 0

    cdef int read(self, output, Py_ssize_t size, double* out) except -1:
        values = np.array(real_array(output, "jac"), float)
        copy(size, address(values, size), out)
        return 0

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        with gil:
            return self.read(self.J.matvec(vector(v, self.n)), self.m, out)

    cdef int multiply_transposed(self, const double* u, double* out) except -1 nogil:
        with gil:
            return self.read(self.J.rmatvec(vector(u, self.m)), self.n, out)

    cdef int measure_columns(self) except -1 nogil:
        """Estimate the norms from E (J'u)_j^2 = ||J_j||^2, with the same random u each time."""
        cdef uint64_t state = 1
        cdef double squares = 0, level
        clear(self.n, self.norms)
        for _ in range(NORM_SAMPLES):
            for i in range(self.m):
                state = state * 6364136223846793005ULL + 1442695040888963407ULL
                self.image[i] = sqrt(12) * ((state >> 11) / 9007199254740992.0 - 0.5)
            self.weigh_image()
            self.multiply_transposed(self.image, self.sample)
            for j in range(self.n):
                self.norms[j] += self.sample[j] ** 2
            squares += dot(self.n, self.sample, self.sample)
        # The scatter of the estimates would spoil the spectrum that conjugate gradients see.
        level = sqrt(squares / self.n / NORM_SAMPLES)
        for j in range(self.n):
            self.norms[j] = sqrt(self.norms[j] / NORM_SAMPLES)
            if level / 6 < self.norms[j] < 2.5 * level:
                self.norms[j] = level
        return 0
