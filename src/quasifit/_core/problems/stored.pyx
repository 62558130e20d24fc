"""Problems that keep the residuals of a Function in memory, and the dense ones among them."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, frexp, isfinite, ldexp, sqrt

import numpy as np

from .functions import real_array

from ..linalg.dense cimport all_finite, clear, copy, dot, gram, norm, scale, transposed_product
from ..memory cimport matrix, vector
from ..rules cimport QF_LEAST_COST, QF_MOST_COST, qf_influence
from .heavy_rows cimport scale_down_heavy_rows, update_sizes

cnp.import_array()


cdef double safe_unit(Py_ssize_t m, const double* r) noexcept nogil:
    """A power of two that keeps r'r in range, with room for r to shrink and for J to be large."""
    cdef double largest = 0
    cdef int exponent
    for i in range(m):
        largest = max(largest, fabs(r[i]))
    if largest == 0 or not isfinite(largest):
        return 1
    frexp(largest, &exponent)
    return ldexp(1, -exponent // 2 if exponent < 0 else max(300 - exponent, -400))


cdef class StoredProblem(Problem):
    """`jac` is a Differences, a callable, or None for the function's own derivatives. The value of
    the last two at the start may be given as `first_jacobian`.

    A point's payload is its raw residuals, followed by r if a loss or a unit makes that differ.
    """

    cdef int attach(self, Function function, jac, first_jacobian, Loss loss, bint dense) except -1:
        self.setup(function.m, function.n, dense, loss)
        self.function = function
        self.in_python = function.in_python
        if loss is not None:
            function.curve.loss = loss.form
        self.payload_size = 2.0 * self.m
        self.slope_room = self.arena.doubles(2.0 * self.m)
        self.image, self.scales = self.arena.doubles(self.m), self.arena.doubles(self.n)
        self.sizes = self.arena.filled(self.n, 0)
        self.layout.m, self.layout.n = self.m, self.n
        if isinstance(jac, Differences):
            return self.take_differences(jac)
        self.jac, self.first_jacobian, self.errors = jac, first_jacobian, function.errors
        return 0

    cdef int take_differences(self, Differences differences) except -1:
        self.differences, self.errors = differences, NULL
        if differences is not None:
            differences.bind(self, self.function, &self.layout)
            self.errors = differences.errors
        return 0

    cdef void reset(self) noexcept nogil:
        Problem.reset(self)
        self.unit = 1

    cdef void forget(self) noexcept nogil:
        clear(self.n, self.sizes)
        self.has_heavy_rows = False
        if self.differences is not None:
            self.differences.reset()

    cdef double* residuals(self, Point* p) noexcept nogil:
        return p.payload if self.loss is None and self.unit == 1 else p.payload + self.m

    cdef int evaluate(self, Point* p) except -1 nogil:
        cdef double* r = self.residuals(p)
        self.breathe(10 * self.m)
        self.nfev += 1
        self.function.values(p.x, p.payload)
        if self.loss is not None:
            self.loss.apply(self.m, p.payload, self.function.curve.y, False, r,
                            self.slope_room + self.m)
        elif self.unit != 1:
            copy(self.m, p.payload, r)
        if self.unit != 1:
            scale(self.m, self.unit, r)
        p.f = dot(self.m, r, r) / 2
        if self.nfev == 1 and not QF_LEAST_COST < p.f < QF_MOST_COST:
            self.unit = safe_unit(self.m, r)
            for i in range(self.m):
                p.payload[self.m + i] = self.unit * r[i]
            p.f = dot(self.m, self.residuals(p), self.residuals(p)) / 2
        return 0

    cdef int speculate(self, Point* p) except -1 nogil:
        self.function.speculative = True
        self.evaluate(p)
        self.function.speculative = False
        return 0

    cdef int weigh(self, Point* p) except -1 nogil:
        """Set `slope` for the point p."""
        self.slope = NULL if self.loss is None and self.unit == 1 else self.slope_room
        if self.weighs_by_loss():
            self.loss.apply(self.m, p.payload, self.function.curve.y, self.information,
                            self.slope + self.m, self.slope)
            scale(self.m, self.unit, self.slope)
        elif self.slope != NULL:
            for i in range(self.m):
                self.slope[i] = self.unit
        return 0

    cdef int add_influence(self, Point* p, qf_influence* sums) except -1 nogil:
        return self.loss.add_influence(self.m, p.payload, sums)

    cdef int estimate(self, Point* p, double* J) except -1 nogil:
        cdef Py_ssize_t calls = self.function.calls
        self.differences.estimate(p.x, p.payload, self.slope, self.unit, J)
        self.has_responded |= self.differences.search.has_responded
        self.has_given_steps = self.differences.given_steps != NULL
        if self.count_differences:
            self.nfev += self.function.calls - calls
        return 0

    cdef void find_scales(self, Point* p, const double* J) noexcept nogil:
        """After the norms. J is NULL if its entries are not known."""
        update_sizes(self.n, p.x, self.norms, self.sizes)
        self.heavy_cost = -1 if J == NULL else scale_down_heavy_rows(
            &self.layout, J, self.slope, self.sizes, self.residuals(p), self.image, self.scales)
        self.has_heavy_rows = self.heavy_cost >= 0
        if not self.has_heavy_rows:
            copy(self.n, self.norms, self.scales)

    cdef given_jacobian(self, Point* p):
        output, self.first_jacobian = self.first_jacobian, None
        return self.jac(vector(p.x, self.n)) if output is None else output

    @property
    def takes_differences(self):
        return self.differences is not None

    @property
    def jacobian_error(self):
        """The root mean square of the columns' relative errors; 0 if J is exact."""
        return 0.0 if self.errors == NULL else norm(self.n, self.errors) / sqrt(self.n)

    cdef double eps(self) noexcept nogil:
        return self.function.eps if self.differences is None else self.differences.eps

    cdef bint use_central(self) noexcept nogil:
        if self.differences is None:
            return self.function.use_central()
        return self.differences.use_central()

    cdef int review(self, bint is_stuck) except -1 nogil:
        cdef Py_ssize_t calls = self.function.calls
        if self.differences is None:
            return self.function.review(is_stuck)
        cdef bint is_mended = self.differences.review(is_stuck)
        if self.count_differences:
            self.nfev += self.function.calls - calls
        return is_mended


cdef class DenseProblem(StoredProblem):
    def __init__(self, Function function, jac, first_jacobian=None, Loss loss=None):
        self.attach(function, jac, first_jacobian, loss, True)
        cdef Py_ssize_t* rows = self.arena.integers(self.m, 0)
        for i in range(self.m):
            rows[i] = i
        self.layout.rows = rows
        self.raw_J = self.arena.doubles(<double>self.m * self.n)
        self.weighted_J = self.arena.doubles(<double>self.m * self.n)

    cdef int use_differences(self, bint instead) except -1 nogil:
        if self.jac is None or instead == (self.differences is not None):
            return False
        with gil:
            self.take_differences(Differences() if instead else None)
        return True

    cdef int differentiate(self, Point* p) except -1 nogil:
        self.njev += 1
        if self.differences is not None:
            return self.estimate(p, self.raw_J)
        if self.jac is None and self.first_jacobian is None:
            return self.function.differentiate(p.x, True, self.raw_J)
        with gil:
            return self.read_jacobian(self.given_jacobian(p))

    cdef int read_jacobian(self, output) except -1:
        cdef Py_ssize_t m = self.m, n = self.n, top, i, j
        cdef cnp.ndarray J = real_array(
            output if cnp.PyArray_Check(output) or not hasattr(output, "toarray")
            else output.toarray(), "jac")
        if cnp.PyArray_NDIM(J) < 2 and min(m, n) == 1 and J.size == m * n:
            J = np.reshape(J, (m, n))
        if cnp.PyArray_NDIM(J) != 2 or cnp.PyArray_DIM(J, 0) != m or cnp.PyArray_DIM(J, 1) != n:
            raise ValueError(
                f"The return value of `jac` has wrong shape: expected {(m, n)}, "
                f"actual {np.shape(J)}."
            )
        if cnp.PyArray_TYPE(J) != cnp.NPY_DOUBLE or not cnp.PyArray_ISBEHAVED_RO(J):
            J = np.array(J, float)
        cdef const char* data = <const char*>cnp.PyArray_DATA(J)
        cdef Py_ssize_t down = cnp.PyArray_STRIDE(J, 0), across = cnp.PyArray_STRIDE(J, 1)
        for top in range(0, m, 64):  # in bands, since this usually transposes
            for j in range(n):
                for i in range(top, min(top + 64, m)):
                    self.raw_J[j * m + i] = (<const double*>(data + i * down + j * across))[0]
        return 0

    cdef int linearize(self, Point* p) except -1 nogil:
        self.weigh(p)
        if not self.information:
            self.differentiate(p)
        self.J = self.raw_J
        if self.slope != NULL:
            self.J = self.weighted_J
            for j in range(self.n):
                for i in range(self.m):
                    self.J[j * self.m + i] = self.slope[i] * self.raw_J[j * self.m + i]
        self.cross(p, p, self.g)
        gram(self.m, self.n, self.J, self.G)
        self.breathe(<double>self.m * self.n * self.n)
        cdef bint finite = self.read_norms()
        self.find_scales(p, self.raw_J)
        return finite

    cdef int cross(self, Point* p, Point* other, double* out) except -1 nogil:
        transposed_product(self.m, self.n, self.J, self.residuals(other), out)
        return 0

    cdef int rows(self, Point* p, Py_ssize_t first, Py_ssize_t count, double* r, double* J,
                  Py_ssize_t ld) except -1 nogil:
        if r != NULL:
            copy(count, self.residuals(p) + first, r)
        if J != NULL:
            for j in range(self.n):
                copy(count, self.J + j * self.m + first, J + j * ld)
        return 0

    def jacobian(self):
        """The Jacobian of the raw residuals, at the point last linearized."""
        return matrix(self.raw_J, self.m, self.n)


@cython.final
cdef class ScalarProblem(DenseProblem):
    """Any smooth f: the function's one value is f itself, and its Jacobian is g."""

    def __cinit__(self):
        self.scalar = True

    cdef int evaluate(self, Point* p) except -1 nogil:
        self.nfev += 1
        self.function.values(p.x, p.payload)
        p.f = p.payload[0]
        return 0

    cdef int linearize(self, Point* p) except -1 nogil:
        self.differentiate(p)
        copy(self.n, self.raw_J, self.g)
        for j in range(self.n):
            self.norms[j] = self.scales[j] = 1
        return all_finite(self.n, self.g)
