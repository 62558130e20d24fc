"""Steps by conjugate gradients on (J'J + mu D^2) x = b."""

from libc.math cimport INFINITY, log

from ..problems.problem cimport Point, Problem
from .dense cimport add_multiple, clear, copy, dot
from .system cimport Model

# A trust region's step only has to be good. The full tolerance is for judging convergence.
cdef double STEP_TOLERANCE = 1e-3
# The error of b'x is the square of that of x, and only guides a search.
cdef double FORM_TOLERANCE = 0.1


cdef class IterativeSystem(System):
    """From x = 0, so that a singular system gets the solution that is least in the norm of the
    preconditioner. That is the diagonal, unless another norm has been asked for."""

    def __init__(self, double tolerance, Py_ssize_t most_iterations):
        self.tolerance, self.most_iterations = tolerance, most_iterations
        self.budget = INFINITY

    cdef int bind(self, Problem problem, bint scaled) except -1:
        System.bind(self, problem, scaled)
        cdef Py_ssize_t n = problem.n
        arena = problem.arena
        self.most_iterations = self.most_iterations or min(4 * n + 100, 20_000)
        self.inverse_diagonal, self.residual = arena.doubles(n), arena.doubles(n)
        self.z, self.direction, self.image = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        return 0

    cdef int factor(self, Point* p, Model model, const char* free) except -1 nogil:
        cdef double diagonal
        self.model = model
        for j in range(self.n):
            diagonal = 1
            if self.x_scale != NULL:
                diagonal = (self.x_scale[0] / self.x_scale[j]) ** 2
            elif self.scaled:
                diagonal = self.problem.norms[j] ** 2
                if model.mu > 0:
                    diagonal += model.mu * model.D[j] ** 2
            self.inverse_diagonal[j] = 1 / diagonal if free[j] and diagonal > 0 else 0
        self.ill_conditioned, self.singular = True, False  # for all that is known
        return 1

    cdef int iterate(self, double* x, double limit, const double* D,
                     double tolerance) except -1 nogil:
        """Solve for the right side in `residual`. The budget is for the digits of a step, and
        grows with any further digits."""
        cdef Py_ssize_t n = self.n
        cdef double* p = self.direction
        cdef double rz, earlier, bend, squares
        tolerance = max(tolerance, self.tolerance) if self.scaled else self.tolerance
        cdef double most = min(<double>self.most_iterations,
                               self.budget * max(log(tolerance) / log(STEP_TOLERANCE), 1.0))
        clear(n, x)
        for j in range(n):
            p[j] = self.inverse_diagonal[j] * self.residual[j]
        rz = dot(n, self.residual, p)
        cdef double enough = tolerance * tolerance * rz
        self.iterations = 0
        while rz > enough and self.iterations < most:
            self.iterations += 1
            self.product(&self.model, p, self.image)
            bend = dot(n, p, self.image)
            if not bend > 0:
                break
            add_multiple(n, rz / bend, p, x)
            add_multiple(n, -rz / bend, self.image, self.residual)
            for j in range(n):
                self.z[j] = self.inverse_diagonal[j] * self.residual[j]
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
        self.has_run_out = not self.exact and self.iterations >= most
        return 0

    cdef int solve(self, const double* b, double* x) except -1 nogil:
        copy(self.n, b, self.residual)
        return self.iterate(x, INFINITY, NULL, STEP_TOLERANCE)

    cdef double inverse_form(self, const double* b, double* x) except? -1 nogil:
        copy(self.n, b, self.residual)
        self.iterate(x, INFINITY, NULL, FORM_TOLERANCE)
        return dot(self.n, b, x)

    cdef int step(self, double* d, double limit, const double* D) except -1 nogil:
        for j in range(self.n):
            self.residual[j] = -self.problem.g[j]
        cdef bint is_test = self.model.mu == 0 and limit == INFINITY
        return self.iterate(d, limit, D, 0 if is_test else STEP_TOLERANCE)
