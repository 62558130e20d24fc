"""Several problems as the blocks of rows of one, each on some of its parameters.

A block keeps its own loss and its own way to differentiate. Its rows enter the stack as
weight (z - clip(z, low, high)), where z is the block's residual plus a shift. For data the limits
are 0; for a constraint this is the row of an augmented Lagrangian.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from libc.string cimport memcmp, memset

import numpy as np
from scipy.sparse import coo_array

from ..linalg.dense cimport clear, copy, dot, scale
from ..memory cimport Arena, address, indices, matrix, vector
from ..rules cimport qf_just_inside
from .functions cimport Function
from .problem cimport Point, Problem
from .sparse cimport SparseProblem
from .stored cimport DenseProblem, StoredProblem
from .tape cimport TapeProblem


cdef struct Sample:
    Point point
    double* r           # after the loss
    bint is_known


@cython.final
cdef class Entries:
    """Those of a sparse matrix, as they are listed."""

    cdef object arrays
    cdef double* values
    cdef Py_ssize_t* rows
    cdef Py_ssize_t* columns
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t most):
        self.arrays = np.empty(most), np.empty(most, np.intp), np.empty(most, np.intp)
        self.values = address(self.arrays[0], most)
        self.rows, self.columns = indices(self.arrays[1]), indices(self.arrays[2])

    cdef inline void add(self, double value, Py_ssize_t i, Py_ssize_t j) noexcept:
        self.values[self.count], self.rows[self.count], self.columns[self.count] = value, i, j
        self.count += 1

    cdef as_sparse(self, Py_ssize_t m, Py_ssize_t n):
        values, rows, columns = [array[: self.count] for array in self.arrays]
        return coo_array((values, (rows, columns)), (m, n))


@cython.final
cdef class Block:
    """A dense or sparse problem, whose parameters are the stack's `columns`. It remembers the
    point of its last Jacobian and one more, so a block that a step leaves alone costs nothing."""

    cdef readonly Problem problem
    cdef readonly object columns
    cdef readonly Py_ssize_t m, n
    cdef const Py_ssize_t* places
    cdef Arena arena
    cdef Sample[2] samples
    cdef Sample* linearized
    cdef Sample* other
    cdef bint is_tape, has_jacobian
    cdef double* x
    cdef double* J      # if the problem is dense
    cdef char* used     # the entries of a dense J that have not always been 0
    # For each row:
    cdef double* weight
    cdef double* shift
    cdef double* low
    cdef double* high
    cdef double* slope

    def __init__(self, Problem problem not None, columns=None):
        if not (problem.dense or isinstance(problem, SparseProblem)):
            raise TypeError("A block needs the entries of its Jacobian.")
        self.problem, self.m, self.n, self.arena = problem, problem.m, problem.n, Arena()
        self.columns = np.arange(self.n) if columns is None else np.array(columns, np.intp)
        self.places, self.is_tape = indices(self.columns), isinstance(problem, TapeProblem)
        for k in range(2):
            self.samples[k] = Sample(
                Point(self.arena.doubles(self.n), 0, self.arena.doubles(problem.payload_size)),
                self.arena.doubles(self.m), False)
        self.linearized, self.other = self.samples, self.samples + 1
        self.x, self.slope = self.arena.doubles(self.n), self.arena.doubles(self.m)
        if problem.dense:
            self.J = self.arena.doubles(<double>self.m * self.n)
            self.used = <char*>self.arena.take(<double>self.m * self.n)
            memset(self.used, 0, self.m * self.n)
        self.weight, self.shift = self.arena.filled(self.m, 1), self.arena.filled(self.m, 0)
        self.low, self.high = self.arena.filled(self.m, 0), self.arena.filled(self.m, 0)
        problem.reset()

    def limit(self, low, high):
        copy(self.m, address(low, self.m), self.low)
        copy(self.m, address(high, self.m), self.high)

    def weigh(self, weights, shifts=None):
        """`weights` is a number, or has one for each row."""
        cdef const double* given = NULL if isinstance(weights, float) else address(weights, self.m)
        cdef double common = weights if given == NULL else 0
        for i in range(self.m):
            self.weight[i] = common if given == NULL else given[i]
        if shifts is not None:
            copy(self.m, address(shifts, self.m), self.shift)

    def confine(self, x, lower, upper):
        """Keep its differences within these bounds, and start afresh. All three are the stack's."""
        cdef Py_ssize_t size = len(x)
        cdef const double* start = address(x, size)
        cdef const double* low = address(lower, size)
        cdef const double* high = address(upper, size)
        self.check_size(size)
        for j in range(self.n):
            k = self.places[j]
            self.problem.lower[j] = qf_just_inside(low[k], high[k], start[k])
            self.problem.upper[j] = qf_just_inside(high[k], low[k], start[k])
        self.forget()

    def forget(self):
        """Drop its values, as when its problem has changed."""
        self.samples[0].is_known = self.samples[1].is_known = self.has_jacobian = False

    cdef int check_size(self, Py_ssize_t size) except -1:
        for j in range(self.n):
            if not 0 <= self.places[j] < size:
                raise ValueError("A block's columns must be among the parameters.")
        return 0

    cdef const double* point(self, x) except NULL:
        self.check_size(len(x))
        return address(x, len(x))

    cdef Sample* sample(self, const double* x, bint is_test) except NULL nogil:
        """The residuals at the stack's x."""
        cdef Sample* found = self.other
        cdef size_t size = self.n * sizeof(double)
        for j in range(self.n):
            self.x[j] = x[self.places[j]]
        for k in range(2):
            if self.samples[k].is_known and memcmp(self.samples[k].point.x, self.x, size) == 0:
                return self.samples + k
        found.is_known = False
        copy(self.n, self.x, found.point.x)
        if self.is_tape:  # whose sums are of no use
            (<TapeProblem>self.problem).use_loss()
            self.problem.nfev += 1
        elif is_test:
            self.problem.speculate(&found.point)
        else:
            self.problem.evaluate(&found.point)
        if self.problem.dense:
            self.problem.rows(&found.point, 0, self.m, found.r, NULL, 0)
        else:
            copy(self.m, (<StoredProblem>self.problem).residuals(&found.point), found.r)
        found.point.f = dot(self.m, found.r, found.r) / 2
        if self.problem.unit != 1:
            scale(self.m, 1 / self.problem.unit, found.r)
        found.is_known = True
        return found

    cdef int differentiate(self, const double* x) except -1 nogil:
        if self.sample(x, False) != self.linearized:
            self.linearized, self.other, self.has_jacobian = self.other, self.linearized, False
        if not self.has_jacobian:
            self.read_jacobian(self.J)
            self.has_jacobian = True
        return 0

    cdef int read_jacobian(self, double* J) except -1 nogil:
        if self.is_tape:
            (<TapeProblem>self.problem).use_loss()
            self.problem.njev += not self.problem.information
        else:
            self.problem.linearize(&self.linearized.point)
        if self.problem.dense:
            self.problem.rows(&self.linearized.point, 0, self.m, NULL, J, self.m)
            if self.problem.unit != 1:
                scale(self.m * self.n, 1 / self.problem.unit, J)
        return 0

    cdef int penalize(self, const double* x, bint is_test, double* out) except -1 nogil:
        """out := its rows of the stack."""
        cdef const double* r = self.sample(x, is_test).r
        cdef double z
        for i in range(self.m):
            z = r[i] + self.shift[i]
            out[i] = self.weight[i] * (
                0 if self.low[i] <= z <= self.high[i]
                else z - self.low[i] if z < self.low[i] else z - self.high[i])
        return 0

    cdef void find_slopes(self) noexcept nogil:
        """The factors by which the rows of its Jacobian enter the stack's."""
        for i in range(self.m):
            self.slope[i] = self.weight[i] * (
                not self.low[i] < self.linearized.r[i] + self.shift[i] < self.high[i])

    cdef Py_ssize_t most_entries(self) noexcept:
        if self.problem.dense:
            return self.m * self.n
        return (<SparseProblem>self.problem).starts[self.n]

    cdef void list_entries(self, Entries out, Py_ssize_t first_row, bint is_stacked) noexcept:
        """Those of its last Jacobian, in a pattern that seldom changes; if `is_stacked`, as the
        stack has them."""
        cdef SparseProblem problem = None if self.problem.dense else <SparseProblem>self.problem
        cdef Py_ssize_t i, k, first, end
        cdef double value
        for j in range(self.n):
            first = j * self.m if problem is None else problem.starts[j]
            end = first + self.m if problem is None else problem.starts[j + 1]
            for k in range(first, end):
                if problem is None:
                    i, value = k - first, self.J[k]
                    self.used[k] |= value != 0
                    if not self.used[k]:
                        continue
                else:
                    i, value = problem.row_of[k], problem.values[k]
                    value *= 1 if problem.slope == NULL else problem.slope[i] / problem.unit
                if is_stacked:
                    value = value * self.slope[i] if self.slope[i] != 0 else 0
                out.add(value, first_row + i, self.places[j] if is_stacked else j)

    # These take the stack's x, and leave out the weights, shifts and limits.

    def residuals(self, x):
        return vector(self.sample(self.point(x), False).r, self.m)

    def raw_residuals(self, x):
        """Before any loss, for a stored problem."""
        return vector(self.sample(self.point(x), False).point.payload,
                      (<StoredProblem?>self.problem.of_data).m)

    def jacobian(self, x):
        """In the block's own columns: a matrix if its problem is dense, else a sparse array."""
        self.differentiate(self.point(x))
        if self.problem.dense:
            return matrix(self.J, self.m, self.n)
        cdef Entries entries = Entries(self.most_entries())
        self.list_entries(entries, 0, False)
        return entries.as_sparse(self.m, self.n).tocsr()

    def information(self, x):
        """A dense Jacobian, with its rows weighed for a covariance."""
        J = self.jacobian(x)
        if self.problem.loss is not None:
            J = matrix(NULL, self.m, self.n)
            self.problem.information = True
            try:
                self.read_jacobian(address(J.T, self.m * self.n))
            finally:
                self.problem.information = False
        return J

    def noise_variance(self, x, inverse, Py_ssize_t points, double freedom):
        """That of its residuals, after a fit. Only priors need `inverse`, its inv(J'J)."""
        cdef double unit = self.problem.unit, variance
        cdef Sample* found = self.sample(self.point(x), False)
        scaled = np.zeros((self.n, self.n)) if inverse is None else inverse / unit / unit
        variance = self.problem.noise_variance(&found.point, address(scaled, self.n * self.n),
                                               points, freedom)
        return variance / unit / unit

    @property
    def jacobian_error(self):
        """The root mean square of its columns' relative errors; 0 if they are exact."""
        cdef const double* errors = self.problem.errors
        return 0.0 if errors == NULL else sqrt(dot(self.n, errors, errors) / self.n)


@cython.final
cdef class Stack(Function):
    """The rows of these blocks, one after another, as a function of n parameters."""

    cdef list blocks
    cdef PyObject** members
    cdef Py_ssize_t count
    cdef Arena arena
    cdef double* column_errors
    cdef double* squares

    def __init__(self, blocks, Py_ssize_t n):
        cdef Block block
        self.blocks, self.count, self.arena = list(blocks), len(blocks), Arena()
        self.members = <PyObject**>self.arena.take(self.count * sizeof(PyObject*))
        self.column_errors, self.squares = self.arena.filled(n, 0), self.arena.doubles(n)
        self.n, self.eps = n, DBL_EPSILON
        for k, block in enumerate(self.blocks):
            block.check_size(n)
            self.members[<Py_ssize_t>k] = <PyObject*>block
            self.m += block.m
            self.eps = max(self.eps, block.problem.eps())
            self.in_python |= block.problem.in_python
            if block.problem.errors != NULL:
                self.errors = self.column_errors

    cdef int values(self, const double* x, double* r) except -1 nogil:
        self.calls += 1
        for k in range(self.count):
            (<Block>self.members[k]).penalize(x, self.speculative, r)
            r += (<Block>self.members[k]).m
        return 0

    cdef int linearize(self, const double* x) except -1 nogil:
        clear(self.n, self.column_errors)
        clear(self.n, self.squares)
        for k in range(self.count):
            (<Block>self.members[k]).differentiate(x)
            (<Block>self.members[k]).find_slopes()
            if self.errors != NULL:
                self.add_errors(<Block>self.members[k])
        for j in range(self.n if self.errors != NULL else 0):
            self.column_errors[j] = sqrt(self.column_errors[j] / (self.squares[j] or 1))
        return 0

    cdef void add_errors(self, Block block) noexcept nogil:
        """Each block's errors count as its share of the column does. For a sparse one, that is
        judged by its mean weight."""
        cdef const double* errors = block.problem.errors
        cdef double squares, mean = dot(block.m, block.slope, block.slope) / block.m
        self.eps = max(self.eps, block.problem.eps())
        for j in range(block.n):
            squares = 0 if block.problem.dense else mean * block.problem.norms[j] ** 2
            for i in range(block.m if block.problem.dense else 0):
                squares += (block.slope[i] * block.J[j * block.m + i]) ** 2 if block.slope[i] else 0
            self.squares[block.places[j]] += squares
            self.column_errors[block.places[j]] += 0 if errors == NULL else errors[j] ** 2 * squares

    cdef void scatter(self, Block block, double* J) noexcept nogil:
        for j in range(block.n):
            for i in range(block.m):
                if block.slope[i] != 0:
                    J[block.places[j] * self.m + i] = block.slope[i] * block.J[j * block.m + i]

    cdef int differentiate(self, const double* x, bint is_dense, double* J) except -1 nogil:
        self.linearize(x)
        clear(self.m * self.n, J)
        for k in range(self.count):
            self.scatter(<Block>self.members[k], J)
            J += (<Block>self.members[k]).m
        return 0

    cdef bint use_central(self) noexcept nogil:
        cdef bint has_changed = False
        for k in range(self.count):
            if (<Block>self.members[k]).problem.use_central():
                has_changed, (<Block>self.members[k]).has_jacobian = True, False
        return has_changed

    cdef int review(self, bint is_stuck) except -1 nogil:
        cdef bint is_mended = False
        for k in range(self.count):
            if (<Block>self.members[k]).problem.review(is_stuck):
                is_mended, (<Block>self.members[k]).has_jacobian = True, False
        return is_mended

    def sparse_jacobian(self, x):
        cdef Block block
        cdef Py_ssize_t first = 0, most = 0
        self.linearize(address(x, self.n))
        for block in self.blocks:
            most += block.most_entries()
        cdef Entries entries = Entries(most)
        for block in self.blocks:
            block.list_entries(entries, first, True)
            first += block.m
        return entries.as_sparse(self.m, self.n).tocsc()

    def problem(self, x, bint is_sparse=False):
        """The stack as a problem that starts at x. It is sparse also if any block is."""
        if not is_sparse and all([block.problem.dense for block in self.blocks]):
            return DenseProblem(self, None)
        return SparseProblem(self, self.sparse_jacobian, self.sparse_jacobian(x))
