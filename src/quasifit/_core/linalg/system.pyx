"""The linear systems (B + mu D^2) x = b of a step, and their direct solution."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, hypot, sqrt

from ..rules cimport QF_MOST_INFLATION
from .dense cimport (
    add_multiple,
    cholesky,
    cholesky_inverse,
    cholesky_solve,
    clear,
    copy,
    dot,
    norm,
    scale,
    svd,
    transposed_product,
    triangularize,
    work_size,
)

# Pivots relative to their diagonal entries. Under the first, errors in a Jacobian by forward
# differences begin to move the answer; under the second, normal equations lose the step.
cdef double DOUBTFUL_PIVOT = 1e-6, LEAST_PIVOT = 1e-10
# A direction is needed if it takes so many times its due share of r.
cdef double SIGNIFICANT = 40


cdef inline double with_margin(double error, double margin) noexcept nogil:
    """What is taken for 0 beside this relative error of a column. A large error gets little margin,
    or the noise of a function would hide real directions."""
    return max(margin * min(error, 2e-5), min(margin, 2.0) * error)


cdef void add_damping(const Model* model, Py_ssize_t n, const double* v,
                      double* out) noexcept nogil:
    for j in range(n if model.mu != 0 else 0):
        out[j] += model.mu * v[j] * (1 if model.D == NULL else model.D[j] * model.D[j])


cdef class System:
    cdef int bind(self, Problem problem, bint scaled) except -1:
        self.problem, self.n, self.scaled, self.exact = problem, problem.n, scaled, True
        return 0

    cdef void forget(self) noexcept nogil:
        """The problem has been linearized anew."""

    cdef int factor(self, Point* p, Model model, const char* free) except -1 nogil:
        """Prepare to solve with `model` at p. Return 0 if it is not positive definite and is not
        known to be a product N'N; a singular product gets minimum-norm solutions."""
        return 0

    cdef int solve(self, const double* b, double* x) except -1 nogil:
        """x := inv(B + mu D^2) b on the free variables, and 0 on the others."""
        return 0

    cdef double inverse_form(self, const double* b, double* x) except? -1 nogil:
        """b' inv(B + mu D^2) b, which may be rough. x is room for the solution."""
        self.solve(b, x)
        return dot(self.n, b, x)

    cdef int step(self, double* d, double limit, const double* D) except -1 nogil:
        """d := the solution for b = -g. It may give up, inexact, once ||D d|| exceeds `limit`."""
        return 0

    cdef double dropped_step(self, double* d) except? -1 nogil:
        """After an undamped step: d := the Gauss-Newton step along the directions that it left out
        as mere error in J. Return the decrease that this promises."""
        return 0

    cdef int product(self, const Model* model, const double* v, double* out) except -1 nogil:
        """out := (B + mu D^2) v, on all variables."""
        if model.B == NULL:
            self.problem.gram_product(v, out)
        else:
            transposed_product(self.n, self.n, model.B, v, out)
        add_damping(model, self.n, v, out)
        return 0


@cython.final
cdef class DirectSystem(System):
    """Cholesky's factorization where it can be trusted; else QR, then an SVD of the triangle."""

    cdef int bind(self, Problem problem, bint scaled) except -1:
        System.bind(self, problem, scaled)
        cdef Py_ssize_t n = problem.n
        arena = problem.arena
        self.index = <int*>arena.take(n * sizeof(int))
        self.factors = arena.doubles(n * n)
        self.singular_values, self.projected = arena.doubles(n), arena.doubles(n)
        self.c, self.u, self.v = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.ld = min(problem.m, max(512, 4 * n))
        self.triangle = arena.doubles(self.ld * (n + 1))
        self.stack = arena.doubles((min(problem.m, n) + n) * n)
        self.U = arena.doubles((min(problem.m, n) + n) * n)
        self.work = arena.doubles(work_size(2 * n, n + 1))
        return 0

    cdef void forget(self) noexcept nogil:
        self.has_triangle = False

    cdef int factor(self, Point* p, Model model, const char* free) except -1 nogil:
        cdef double least = self.least_pivot(model, free)
        self.ill_conditioned, self.singular, self.nullity = least < DOUBTFUL_PIVOT, False, 0
        if model.B != NULL and model.N == NULL:
            return least > 0
        return least > LEAST_PIVOT or self.decompose(p, self.scaled, 4 if model.mu == 0 else 0)

    cdef int product(self, const Model* model, const double* v, double* out) except -1 nogil:
        """Where J'J has lost the light rows beside the heavy ones, R'R still has them."""
        if model.B != NULL or not (self.has_triangle and self.triangle_of == NULL):
            return System.product(self, model, v, out)
        clear(self.height, self.u)
        for j in range(self.n):
            add_multiple(min(j + 1, self.height), v[j], self.triangle + j * self.ld, self.u)
        for j in range(self.n):
            out[j] = dot(min(j + 1, self.height), self.triangle + j * self.ld, self.u)
        add_damping(model, self.n, v, out)
        return 0

    cdef double least_pivot(self, Model model, const char* free) except? -1 nogil:
        """Factor by Cholesky. Return the least pivot over its diagonal entry, or 0 on failure."""
        cdef const double* B = self.problem.G if model.B == NULL else model.B
        cdef double* A = self.factors
        cdef double least = 1, D
        cdef int k = 0, j
        for j in range(self.n):
            if free[j]:
                self.index[k] = j
                k += 1
        self.model, self.k, self.rank = model, k, -1
        for j in range(k):
            for i in range(j + 1):
                A[j * k + i] = B[self.index[j] * self.n + self.index[i]]
            D = 1 if model.D == NULL else model.D[self.index[j]]
            A[j * k + j] += model.mu * D * D
            self.c[j] = A[j * k + j]
        self.problem.breathe(<double>k * k * k / 8)
        if not cholesky(k, A):
            return 0
        for j in range(k):
            least = min(least, A[j * k + j] * A[j * k + j] / self.c[j])
        return least

    cdef int reduce_rows(self, Point* p) except -1 nogil:
        """triangle := the R of [J r], or of [N r], taking in a block of rows at a time."""
        cdef Py_ssize_t m = self.problem.m, n = self.n, first = 0, count
        cdef const double* N = self.model.N
        cdef double* block
        if self.has_triangle and self.triangle_of == N:
            return 0
        self.height = 0
        while first < m:
            count = min(self.ld - self.height, m - first)
            block = self.triangle + self.height
            self.problem.rows(p, first, count, block + n * self.ld, block if N == NULL else NULL,
                              self.ld)
            if N != NULL:
                for j in range(n):
                    copy(count, N + j * m + first, block + j * self.ld)
            triangularize(self.height + count, n + 1, self.triangle, self.ld, self.work)
            self.problem.breathe(<double>count * n * n)
            self.height = min(self.height + count, n)
            first += count
        self.has_triangle, self.triangle_of = True, N
        return 0

    cdef int decompose(self, Point* p, bint scaled, double margin) except -1 nogil:
        """The SVD of [R; sqrt(mu) D] / c on the free columns, and its numerical rank. If `scaled`,
        singular values within `margin` times the error of the Jacobian count as 0."""
        cdef Model* model = &self.model
        cdef double* column
        cdef double damping
        cdef int k = self.k, rows, j
        self.reduce_rows(p)
        rows = self.height + (k if model.mu > 0 else 0)
        clear(rows * k, self.stack)
        for j in range(k):
            damping = sqrt(model.mu) * (1 if model.D == NULL else model.D[self.index[j]])
            self.c[j] = sqrt(self.c[j]) if scaled and self.c[j] > 0 else 1
            if scaled and self.problem.has_heavy_rows:
                self.c[j] = hypot(self.problem.scales[self.index[j]], damping) or 1
            column = self.stack + j * rows
            add_multiple(self.height, 1 / self.c[j],
                         self.triangle + <Py_ssize_t>self.index[j] * self.ld, column)
            if model.mu > 0:
                column[self.height + j] = damping / self.c[j]
        self.rank = self.doubted = 0
        self.projects = False
        if not svd(rows, k, self.stack, self.singular_values, self.U, self.factors, self.work):
            return 0
        # Transpose V', so that each singular vector is contiguous.
        copy(min(rows, k) * k, self.factors, self.stack)
        for j in range(min(rows, k)):
            for i in range(k):
                self.factors[j * k + i] = self.stack[i * min(rows, k) + j]
        self.choose_rank(rows, margin, scaled, p.f)
        self.nullity, self.singular = k - self.rank, self.rank < k
        if self.singular and self.x_scale != NULL and model.mu == 0:
            self.span_rows()
        return 1

    cdef void choose_rank(self, int rows, double margin, bint scaled, double f) noexcept nogil:
        cdef double left = 2 * f, slack, error
        cdef bint is_needed
        cdef const double* errors = self.problem.errors
        cdef double m = self.problem.m, rounding = DBL_EPSILON * max(m, <double>self.n), squares
        cdef int k = self.k
        if scaled:
            rounding = DBL_EPSILON * max(2 * (self.n + sqrt(m)), margin)
        if self.boldness or self.problem.has_heavy_rows:
            rounding = DBL_EPSILON
        for j in range(min(rows, k)):
            self.projected[j] = dot(self.height, self.U + j * rows,
                                    self.triangle + self.n * self.ld)
            left -= self.projected[j] ** 2
        for j in range(min(rows, k)):
            if not self.singular_values[j] > DBL_EPSILON * self.singular_values[0]:
                break
            # A direction that is mere error in J takes no more of r than any other would.
            is_needed = (m - k - 4) * self.projected[j] ** 2 > SIGNIFICANT * max(left, 0.0)
            squares, slack = 0, min(margin, 0.1) if is_needed else margin
            for i in range(k if scaled and errors != NULL and not self.boldness else 0):
                error = with_margin(errors[self.index[i]], slack)
                squares += (error * self.factors[j * k + i]) ** 2
            if not self.doubted and self.singular_values[j] > max(
                    rounding * self.singular_values[0], sqrt(squares)):
                self.rank += 1
            else:
                self.doubted += 1

    cdef void span_rows(self) noexcept nogil:
        """stack := an orthonormal basis of the rows of J diag(x_scale), by Gram-Schmidt twice."""
        cdef int k = self.k
        cdef double* q
        self.projects = True
        for j in range(self.rank):
            q = self.stack + j * k
            for i in range(k):
                q[i] = self.factors[j * k + i] * self.c[i] * self.x_scale[self.index[i]]
            for t in range(2 * j):
                add_multiple(k, -dot(k, self.stack + t % j * k, q), self.stack + t % j * k, q)
            scale(k, 1 / norm(k, q), q)

    cdef void expand(self, int first, int end, double* x) noexcept nogil:
        """x := V v / c on these singular vectors after an SVD, or u after Cholesky, spread over all
        variables. Of the x that have the same J x, it is the least in units of any x_scale."""
        cdef int k = self.k
        if self.rank >= 0:
            clear(k, self.u)
            for j in range(first, end):
                add_multiple(k, self.v[j], self.factors + j * k, self.u)
            for i in range(k):
                self.u[i] /= self.c[i]
        if self.rank >= 0 and self.projects and first == 0:
            for i in range(k):
                self.u[i] /= self.x_scale[self.index[i]]
            transposed_product(k, self.rank, self.stack, self.u, self.v)
            clear(k, self.u)
            for j in range(self.rank):
                add_multiple(k, self.v[j], self.stack + j * k, self.u)
            for i in range(k):
                self.u[i] *= self.x_scale[self.index[i]]
        clear(self.n, x)
        for i in range(k):
            x[self.index[i]] = self.u[i]

    cdef double dropped_step(self, double* d) except? -1 nogil:
        if self.rank < 0 or self.doubted == 0:
            return 0
        for j in range(self.rank, self.rank + self.doubted):
            self.v[j] = -self.projected[j] / self.singular_values[j]
        self.expand(self.rank, self.rank + self.doubted, d)
        return dot(self.doubted, self.projected + self.rank, self.projected + self.rank) / 2

    cdef int solve(self, const double* b, double* x) except -1 nogil:
        cdef double s
        for i in range(self.k):
            self.u[i] = b[self.index[i]] if self.rank < 0 else b[self.index[i]] / self.c[i]
        if self.rank < 0:
            cholesky_solve(self.k, self.factors, self.u)
        for j in range(self.rank):
            s = self.singular_values[j]
            self.v[j] = dot(self.k, self.factors + j * self.k, self.u) / s / s
        self.expand(0, self.rank, x)
        return 0

    cdef int step(self, double* d, double limit, const double* D) except -1 nogil:
        if self.rank >= 0 and self.model.N == NULL:
            # From r rather than g, which would square the condition number.
            for j in range(self.rank):
                self.v[j] = -self.projected[j] / self.singular_values[j]
            self.expand(0, self.rank, d)
            return 0
        for i in range(self.n):
            d[i] = -self.problem.g[i]
        return self.solve(d, d)

    cdef int invert(self, Point* p, const char* free, double* out) except -1 nogil:
        """out := inv(J'J) on the free variables and 0 elsewhere. Variables that a null vector of
        J involves get infinite rows and columns; return how many they are."""
        cdef double* inverse = self.U
        cdef double* V = self.factors
        cdef double weight, determined
        cdef int k, lost = 0
        cdef bint accurate = self.least_pivot(Model(NULL, NULL, 0, NULL), free) > LEAST_PIVOT
        k = self.k
        if accurate:
            cholesky_inverse(k, self.factors, inverse)
            for j in range(k):
                accurate &= inverse[j * k + j] * self.c[j] < QF_MOST_INFLATION
        if not accurate:
            self.forget()
            self.boldness = 0
            self.decompose(p, True, 30)
            clear(k * k, inverse)
            for j in range(k):
                for t in range(self.rank):
                    weight = V[t * k + j] / self.singular_values[t] / self.singular_values[t]
                    add_multiple(j + 1, weight, V + t * k, inverse + j * k)
                for i in range(j + 1):
                    inverse[j * k + i] = inverse[j * k + i] / self.c[i] / self.c[j]
                    inverse[i * k + j] = inverse[j * k + i]
            for j in range(k):
                determined = 0
                for t in range(self.rank):
                    determined += V[t * k + j] * V[t * k + j]
                if determined < 1 - 1e-10:
                    lost += 1
                    for i in range(k):
                        inverse[i * k + j] = inverse[j * k + i] = INFINITY
        clear(self.n * self.n, out)
        for j in range(k):
            for i in range(k):
                out[self.index[j] * self.n + self.index[i]] = inverse[j * k + i]
        return lost
