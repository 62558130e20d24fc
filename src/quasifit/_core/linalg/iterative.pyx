"""Steps by conjugate gradients on (J'J + mu D^2) x = b."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..problems.problem cimport Point, Problem
from ..problems.sparse cimport SparseProblem
from .dense cimport add_multiple, clear, copy, dot
from .lapack cimport pbtrf_lower
from .system cimport Model, System

# A trust region's step only has to be good. The full tolerance is for judging convergence.
cdef double STEP_TOLERANCE = 1e-3


@cython.final
cdef class IterativeSystem(System):
    """From x = 0, so that a singular system gets its minimum-norm solution.

    A scaled system is preconditioned by its diagonal or, if J'J is a band that takes little more
    memory than J, by its own Cholesky factor. An unscaled one is not preconditioned, which would
    change the meaning of minimum norm.
    """

    cdef double tolerance
    cdef Py_ssize_t most_iterations, room
    cdef int width              # of the band: -1 if there is none, -2 until that is known
    cdef bint banded
    cdef double* gram_band
    cdef double* band
    cdef double* inverse_diagonal
    cdef double* residual
    cdef double* z
    cdef double* direction
    cdef double* image
    cdef char* free

    def __init__(self, double tolerance, Py_ssize_t most_iterations):
        self.tolerance, self.most_iterations = tolerance, most_iterations

    cdef int bind(self, Problem problem, bint scaled) except -1:
        System.bind(self, problem, scaled)
        cdef Py_ssize_t n = problem.n
        arena = problem.arena
        self.most_iterations = self.most_iterations or min(4 * n + 100, 20_000)
        self.inverse_diagonal, self.residual = arena.doubles(n), arena.doubles(n)
        self.z, self.direction, self.image = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.free = <char*>arena.take(n)
        if scaled and isinstance(problem, SparseProblem):
            self.room = min(max(8 * (<SparseProblem>problem).starts[n], 100_000), n * n, 2**31 - 1)
            self.gram_band, self.band = arena.doubles(self.room), arena.doubles(self.room)
        return 0

    cdef void forget(self) noexcept nogil:
        self.width = -2 if self.room else -1

    cdef int factor(self, Point* p, Model model, const char* free) except -1 nogil:
        cdef double diagonal
        self.model = model
        memcpy(self.free, free, self.n)
        for j in range(self.n):
            diagonal = 1
            if self.scaled:
                diagonal = self.problem.norms[j] ** 2
                if model.mu > 0:
                    diagonal += model.mu * model.D[j] ** 2
            self.inverse_diagonal[j] = 1 / diagonal if free[j] else 0
        self.banded = self.factor_band()
        self.ill_conditioned = not self.banded  # a derivative of the step costs a whole solve
        return 1

    cdef bint factor_band(self) noexcept nogil:
        cdef int n = self.n, ld
        cdef Py_ssize_t width
        if self.width == -2:
            width = (<SparseProblem>self.problem).bandwidth()
            self.width = width if (width + 1) * n <= self.room else -1
            if self.width >= 0:
                (<SparseProblem>self.problem).gram_band(width, self.gram_band)
        if self.width < 0:
            return False
        ld = self.width + 1
        for j in range(n):
            # The small shift keeps a singular matrix positive definite.
            self.band[j * ld] = (1 + 1e-15 * ld) / self.inverse_diagonal[j] if self.free[j] else 1
            for t in range(1, min(ld, n - j)):
                self.band[j * ld + t] = (self.gram_band[j * ld + t]
                                         if self.free[j] and self.free[j + t] else 0)
        if pbtrf_lower(n, self.width, self.band, ld) != 0:
            return False
        for j in range(n):
            if self.band[j * ld] ** 2 * self.inverse_diagonal[j] < 1e-12 and self.free[j]:
                return False  # it would magnify rounding along a null vector
            self.band[j * ld] = 1 / self.band[j * ld]
        return True

    cdef void precondition(self, const double* r, double* z) noexcept nogil:
        cdef Py_ssize_t n = self.n, ld = self.width + 1, j
        cdef const double* L = self.band
        cdef double entry
        if not self.banded:
            for j in range(n):
                z[j] = self.inverse_diagonal[j] * r[j]
            return
        copy(n, r, z)
        for j in range(n):
            entry = z[j] = z[j] * L[j * ld] if self.free[j] else 0
            for t in range(1, min(ld, n - j)):
                z[j + t] -= L[j * ld + t] * entry
        for j in range(n - 1, -1, -1):
            entry = z[j]
            for t in range(1, min(ld, n - j)):
                entry -= L[j * ld + t] * z[j + t]
            z[j] = entry * L[j * ld]

    cdef int iterate(self, double* x, double limit, const double* D) except -1 nogil:
        """Solve for the right side in `residual`."""
        cdef Py_ssize_t n = self.n
        cdef double* p = self.direction
        cdef double tolerance = self.tolerance, rz, earlier, bend, squares
        if self.scaled and (self.model.mu > 0 or limit < INFINITY):
            tolerance = max(tolerance, STEP_TOLERANCE)
        clear(n, x)
        self.precondition(self.residual, p)
        rz = dot(n, self.residual, p)
        cdef double enough = tolerance * tolerance * rz
        for _ in range(self.most_iterations):
            if rz <= enough:
                break
            self.product(&self.model, p, self.image)
            bend = dot(n, p, self.image)
            if not bend > 0:
                break
            add_multiple(n, rz / bend, p, x)
            add_multiple(n, -rz / bend, self.image, self.residual)
            self.precondition(self.residual, self.z)
            earlier, rz = rz, dot(n, self.residual, self.z)
            for j in range(n):
                p[j] = self.z[j] + rz / earlier * p[j]
            if limit < INFINITY:
                squares = 0
                for j in range(n):
                    squares += (D[j] * x[j]) ** 2
                if squares > limit * limit:
                    break
        self.exact = rz <= enough
        return 0

    cdef int solve(self, const double* b, double* x) except -1 nogil:
        copy(self.n, b, self.residual)
        return self.iterate(x, INFINITY, NULL)

    cdef int step(self, double* d, double limit, const double* D) except -1 nogil:
        for j in range(self.n):
            self.residual[j] = -self.problem.g[j]
        return self.iterate(d, limit, D)
