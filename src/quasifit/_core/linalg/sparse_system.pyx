"""The steps of a sparse problem: by a sparse factor or by conjugate gradients, as is cheaper."""

cimport cython
from libc.math cimport INFINITY, exp, log

from ..sparse.analysis import analyse

from ..problems.problem cimport Point, Problem
from ..problems.sparse cimport SparseProblem
from ..sparse.cholesky cimport SparseFactor
from ..sparse.qr cimport SparseQR
from ..sparse.supernodes cimport Supernodes
from .dense cimport add_multiple, dot
from .iterative cimport IterativeSystem
from .system cimport Model, System

# A factorization does this many multiplications in the time that a sparse product does one,
cdef double DENSE_SPEED = 6
# and spends as long on moving each entry of the factor as on so many of them.
cdef double ENTRY_WORK = 100
# A factor that costs no more than so many iterations is used from the start. A dearer one is used
# once a solve has taken as many iterations as it costs.
cdef double FEW_ITERATIONS = 30
cdef double MOST_ITERATIONS = 50_000
# Analysing a pattern takes about so many times as long as assembling J'J. It is done at once if the
# latter costs under the first number of iterations, and never if it costs over the second.
cdef double ANALYSIS = 30, LEAST_ASSEMBLY = 5, MOST_ASSEMBLY = 200
# Singular values within this many times the error of J count as 0, up to this size,
cdef double MARGIN = 30, MOST_ERROR = 1e-2
# but the floor on the damping, which is their square, is at least what J'J can resolve.
cdef double LOWEST_FLOOR = 1e-13
# Each degree of boldness lowers the floor by this factor.
cdef double BOLDER = 1e-4
cdef int MOST_BOLDNESS = 5
# Pivots relative to their columns: as for a dense J, and where Cholesky's method loses the step.
cdef double DOUBTFUL_PIVOT = 1e-6, LEAST_PIVOT = 1e-12
# The floor follows a given norm only as far as this factor from the columns' own.
cdef double MOST_SKEW = 30


@cython.final
cdef class SparseSystem(IterativeSystem):
    """A factor always has a floor on its damping, a diagonal F, so it exists where J is
    singular. An undamped solution is then filtered, which drops the directions under the floor and
    restores the others: the result is close to that of a truncated SVD.

    The budget of conjugate gradients is what a factorization costs, in iterations.
    """

    cdef SparseProblem sparse
    cdef SparseFactor cholesky      # None if there will be no factor
    cdef SparseQR qr
    cdef Py_ssize_t version         # of the pattern that was analysed
    cdef bint is_direct, is_loaded, by_qr
    cdef Point* point
    cdef char* free
    cdef double* floor              # the diagonal of F
    cdef double* dropped            # the part of the last undamped step that is under the floor
    cdef double* shift

    cdef int bind(self, Problem problem, bint scaled) except -1:
        IterativeSystem.bind(self, problem, scaled)
        self.sparse = problem
        self.floor, self.shift = problem.arena.doubles(self.n), problem.arena.doubles(self.n)
        self.dropped = problem.arena.doubles(self.n)
        self.free = <char*>problem.arena.take(self.n)
        return self.prepare()

    cdef int prepare(self) except -1:
        """For a new pattern. Long rows make even its analysis dear, so that then waits its turn."""
        cdef double assembly = self.sparse.gram_work() / self.iteration_work()
        self.version, self.cholesky, self.qr = self.sparse.version, None, None
        self.budget = ANALYSIS * assembly if assembly < MOST_ASSEMBLY else INFINITY
        if self.budget <= ANALYSIS * LEAST_ASSEMBLY or (self.is_direct and self.budget < INFINITY):
            self.reserve_factor()
        self.is_direct = self.cholesky is not None and (
            self.is_direct or self.budget <= FEW_ITERATIONS)
        return 0

    cdef double iteration_work(self) noexcept:
        return 2.0 * self.sparse.starts[self.n] + 4 * (self.n + self.problem.m)

    cdef int reserve_factor(self) except -1:
        """Unless it would take too long, or more memory than there is."""
        cdef double unit = DENSE_SPEED * self.iteration_work()
        cdef Supernodes structure
        self.budget, self.is_loaded = INFINITY, False
        try:
            structure = analyse(self.sparse.pattern(), MOST_ITERATIONS * unit)
            if structure is not None:
                self.cholesky = SparseFactor(self.sparse, structure)
                self.qr = SparseQR(self.cholesky)
                self.budget = (structure.work + ENTRY_WORK * structure.size) / unit
        except MemoryError:
            self.cholesky = None
        return 0

    @property
    def uses_factor(self):
        return self.is_direct

    cdef void forget(self) noexcept nogil:
        self.is_loaded = False

    cdef double choose_floor(self) noexcept nogil:
        """F has the shape of the norm in which a step is least. Return its size beside J'J."""
        cdef const double* scales = self.problem.scales
        cdef const double* errors = self.problem.errors
        cdef double total = 0, count = 0, squares = 0, unit, size
        for j in range(self.n):
            self.floor[j] = (1 / self.x_scale[j] if self.x_scale != NULL
                             else scales[j] if self.scaled else 1)
            if self.free[j]:
                count += 1
                total += 0 if self.floor[j] == scales[j] else log(scales[j] / self.floor[j])
                squares += 0 if errors == NULL else min(MARGIN * errors[j], MOST_ERROR) ** 2
        unit = exp(total / max(count, 1.0))
        size = max(squares / max(count, 1.0), LOWEST_FLOOR)
        size *= BOLDER ** min(self.boldness, MOST_BOLDNESS)
        for j in range(self.n):
            self.floor[j] = size * min(max(unit * self.floor[j], scales[j] / MOST_SKEW),
                                       scales[j] * MOST_SKEW) ** 2
        return size

    cdef int factor(self, Point* p, Model model, const char* free) except -1 nogil:
        cdef double least = 0, floor
        if self.version != self.sparse.version:
            with gil:
                self.prepare()
        self.point, self.model = p, model
        for j in range(self.n):
            self.free[j] = free[j] and self.problem.norms[j] > 0
        if not self.is_direct:
            return IterativeSystem.factor(self, p, model, free)
        if not self.is_loaded:
            self.cholesky.load()
            self.is_loaded = True
        floor = self.choose_floor()
        for j in range(self.n):
            self.shift[j] = self.floor[j] + model.mu * (1 if model.D == NULL else model.D[j] ** 2)
        self.cholesky.choose(self.free)
        if max(floor, model.mu) > LOWEST_FLOOR / 10 and self.cholesky.factor(self.shift):
            least = self.cholesky.least_pivot(self.problem.norms)
        self.by_qr = least < (LEAST_PIVOT if self.problem.has_heavy_rows else floor / 1e4)
        if self.by_qr:
            self.qr.decompose(self.shift, self.sparse.residuals(p))
        self.ill_conditioned, self.singular, self.exact = least < DOUBTFUL_PIVOT, False, True
        return 1

    cdef double apply_floor(self, const double* v, double* out) noexcept nogil:
        """out := T v with T = inv(J'J + F) F. Return its squared norm over that of v."""
        cdef double before = 0, after = 0
        for j in range(self.n):
            before += self.floor[j] * v[j] * v[j]
            out[j] = self.floor[j] * v[j]
        self.cholesky.solve(out, out)
        for j in range(self.n):
            after += self.floor[j] * out[j] * out[j]
        return after / before

    cdef bint filter(self, double* x, double* dropped) noexcept nogil:
        """x := (1 - T)^2 (1 + 3 T) x. An eigenvalue of T is near 0 above the floor, where this
        undoes the floor to first order, and near 1 under it. Return whether x had a part under the
        floor, which is then in `dropped`."""
        cdef double share = self.apply_floor(x, dropped)
        add_multiple(self.n, 1, dropped, x)
        if not share > 1e-10:
            return False
        self.apply_floor(dropped, dropped)
        add_multiple(self.n, -5, dropped, x)
        share = self.apply_floor(dropped, dropped)
        add_multiple(self.n, 3, dropped, x)
        return share > 0.01

    cdef int accepts_iterations(self) except -1 nogil:
        """Whether the result of conjugate gradients stands. If they have used up their budget, a
        factor takes over; or they try again, if its analysis shows that it is far dearer."""
        if not self.has_run_out or self.budget == INFINITY:
            return True
        if self.cholesky is None:
            with gil:
                self.reserve_factor()
            if self.budget > 2 * self.iterations:
                return False
        self.is_direct = True
        self.factor(self.point, self.model, self.free)
        return False

    cdef double inverse_form(self, const double* b, double* x) except? -1 nogil:
        if self.is_direct:
            return System.inverse_form(self, b, x)
        return IterativeSystem.inverse_form(self, b, x)

    cdef int solve(self, const double* b, double* x) except -1 nogil:
        while not self.is_direct:
            IterativeSystem.solve(self, b, x)
            if self.accepts_iterations():
                return 0
        self.cholesky.solve(b, x)
        if self.model.mu == 0:
            self.filter(x, self.z)
        return 0

    cdef int step(self, double* d, double limit, const double* D) except -1 nogil:
        while not self.is_direct:
            IterativeSystem.step(self, d, limit, D)
            if self.accepts_iterations():
                return 0
        if self.by_qr:
            self.qr.step(d)
        else:
            for j in range(self.n):
                d[j] = -self.problem.g[j]
            self.cholesky.solve(d, d)
        if self.model.mu == 0:
            self.singular = self.nullity = self.filter(d, self.dropped)
        return 0

    cdef double dropped_step(self, double* d) except? -1 nogil:
        if not self.singular:
            return 0
        self.sparse.multiply(self.dropped, self.sparse.image)
        self.sparse.weigh_image()
        cdef const double* image = self.sparse.image
        cdef double slope = dot(self.problem.m, image, self.sparse.residuals(self.point))
        cdef double bend = dot(self.problem.m, image, image)
        for j in range(self.n):
            d[j] = -slope / bend * self.dropped[j]
        return slope * slope / bend / 2 if bend > 0 else 0
