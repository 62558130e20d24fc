"""Traced models: the tape, a curve that runs it, and the problem of fitting that curve."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcmp

import math

import numpy as np

from ..kernels cimport QF_LINEAR, QF_OP_absolute, QF_OP_where, QF_ROUTINE, qf_curve, simd
from ..linalg.dense cimport add_multiple, clear, copy, dot, norm
from ..memory cimport address, matrix, vector
from ..rules cimport QF_LEAST_COST, QF_MOST_COST, qf_influence
from .heavy_rows cimport HEAVY, lightening, ordinary_size
from .losses cimport Loss

cnp.import_array()

cdef enum:
    BLOCK_ROWS = 512

# The share of a model's largest value by which its tape may differ from it: far above rounding,
# and far below any noise in data.
cdef double AGREEMENT = 1e-10
# Or this share of the terms that cancel in it.
cdef double CANCELLATION = 1e-14
# Or this share of the scatter of the data, since a fit may end where the model loses digits.
cdef double BESIDE_NOISE = 1e-4


cdef list operands_at(const qf_tape* code, int k):
    """The slots that instruction k reads."""
    cdef int a = code.code[k].a
    if code.code[k].op != QF_ROUTINE:
        return [a, code.code[k].b, code.code[k].c]
    return [code.routines[a].operands[j] for j in range(code.routines[a].operand_count)]


@cython.final
cdef class Tape:
    """Code for csrc/interpreter.c, made by the compiler and never changed afterwards.

    Each of `inputs` is an array over the points, or the number of a predictor that differs from
    fit to fit.
    """

    def __len__(self):
        return self.code.code_end

    @property
    def address(self):
        """Of its qf_tape, for tests of kernels that were built for another system."""
        return <size_t>&self.code

    @property
    def whole_inputs(self):
        """How many of the inputs, at their end, are read by the prelude."""
        return self.code.whole_input_count

    cpdef bint is_smooth(self):
        """Whether its values come by smooth operations alone, whose slopes hold everywhere."""
        cdef int op
        for k in range(self.code.value_end):
            op = self.code.code[k].op
            if (op == QF_ROUTINE or QF_OP_absolute <= op <= QF_OP_where) and not (
                    self.code.prelude_value_end <= k < self.code.prelude_end):
                return False
        return True

    def unread(self):
        """The numbers of the parameters that it makes no use of at all."""
        cdef qf_tape* code = &self.code
        slots = {code.outputs[code.n]}
        for k in range(code.code_end):
            slots.update(operands_at(code, k))
        return set(range(code.n)) - slots

    def is_linear(self, fixed):
        """Whether its derivatives depend on none but the parameters that are `fixed`, a mask."""
        cdef qf_tape* code = &self.code
        free = [j for j in range(code.n) if not fixed[j]]
        moving = set(free)
        for k in range(code.code_end):
            if moving.isdisjoint(operands_at(code, k)):
                moving.discard(code.code[k].out)
            else:
                moving.add(code.code[k].out)
        columns = [code.outputs[first + j] for j in free for first in (0, code.n + 1)]
        return moving.isdisjoint(columns)

    def is_like(self, Tape other not None):
        """Whether they do the same at each point, whatever their numbers of points."""
        cdef qf_tape* a = &self.code
        cdef qf_tape* b = &other.code
        return (not self.mixes_points and a.code_end == b.code_end and a.n == b.n
                and a.constant_count == b.constant_count
                and all([type(source) is int for source in self.inputs + other.inputs])
                and self.inputs == other.inputs
                and not memcmp(a.code, b.code, a.code_end * sizeof(a.code[0]))
                and not memcmp(a.constants, b.constants, a.constant_count * sizeof(double))
                and not memcmp(a.outputs, b.outputs, (2 * a.n + 1) * sizeof(int)))

    def work(self, Py_ssize_t m):
        """Roughly, in operations for each evaluation."""
        return work_of(&self.code, m)

    def value_work(self, Py_ssize_t m):
        """For the values alone: the operations on numbers, those on arrays, and their work."""
        cdef qf_tape* code = &self.code
        cdef Py_ssize_t arrays = code.value_end - code.prelude_end, scalars = code.prelude_value_end
        for k in range(code.prelude_value_end if code.routine_count else 0):
            arrays, scalars = arrays + (code.lengths[k] > 1), scalars - (code.lengths[k] > 1)
        return scalars, arrays, m * (code.value_end - code.prelude_end) + self.prelude_value_work


cdef inline double work_of(const qf_tape* code, Py_ssize_t m) noexcept nogil:
    return <double>m * (code.code_end - code.prelude_end + code.n * code.n) + code.prelude_work


@cython.final
cdef class TapeCurve(Function):
    """w (model - y) on m points. It owns scratch memory, so each thread needs its own. A tape
    that `has_residuals` has already taken the data from its model."""

    def __init__(self, Tape tape, Py_ssize_t m, bint has_residuals=False):
        self.tape, self.arena, self.has_residuals = tape, Arena(), has_residuals
        self.m = self.curve.m = m
        self.n, self.eps = tape.code.n, DBL_EPSILON
        self.curve.inputs = <const double**>self.arena.take(len(tape.inputs) * sizeof(double*))
        self.machine = simd.machine_start(&tape.code,
                                          self.arena.take(simd.machine_size(&tape.code)))

    def load(self, y=None, w=None, predictors=(), inputs=None, cnp.ndarray places=None):
        """Point the curve at one fit's data. For some of the points, give their `places` and the
        `inputs` there; those of the prelude stay whole."""
        cdef Py_ssize_t whole = self.m, first_whole = (self.tape.code.input_count
                                                       - self.tape.code.whole_input_count)
        self.curve.places = NULL
        if places is not None and self.tape.code.routine_count:
            places, whole = np.array(places, np.intp), math.prod(self.tape.shape)
            if not (len(places) == self.m <= whole and 0 <= places.min() <= places.max() < whole):
                raise ValueError("`places` must be among the tape's points.")
            self.curve.places = <const ptrdiff_t*>cnp.PyArray_DATA(places)
        self.data = y, w, predictors, inputs, places
        self.curve.y, self.curve.w = address(y, self.m), address(w, self.m)
        for k, source in enumerate(self.tape.inputs if inputs is None else inputs):
            self.curve.inputs[<int>k] = address(
                predictors[source] if isinstance(source, int) else source,
                self.m if <int>k < first_whole else whole)
        return self

    cdef int values(self, const double* x, double* r) except -1 nogil:
        cdef qf_curve plain = self.curve
        plain.y, plain.loss.kind = self.subtracted(), QF_LINEAR
        self.calls += 1
        simd.curve_rows(self.machine, &plain, x, 0, self.m, r, NULL, 0)
        return 0

    @property
    def solves_equation(self):
        return self.tape.graph.solutions is not None

    def residuals(self, x):
        r = vector(NULL, self.m)
        self.values(address(x, self.n), address(r, self.m))
        return r

    def at_each(self, params):
        """The values of a curve of one point, for each row of parameters."""
        cdef Py_ssize_t count = len(params), k
        found = vector(NULL, count)
        cdef const double* x = address(params, count * self.n)
        cdef double* out = address(found, count)
        if self.m != 1:
            raise ValueError("The curve must have one point.")
        with nogil:
            for k in range(count):
                self.values(x + k * self.n, out + k)
        return found

    def jacobian(self, x, bint weighted=True):
        J = matrix(NULL, self.m, self.n)
        self.slopes(address(x, self.n), weighted, <double*>cnp.PyArray_DATA(J))
        return J

    cdef void slopes(self, const double* x, bint weighted, double* J) noexcept nogil:
        cdef qf_curve plain = self.curve
        plain.w, plain.loss.kind = plain.w if weighted else NULL, QF_LINEAR
        simd.curve_rows(self.machine, &plain, x, 0, self.m, NULL, J, self.m)

    cdef int differentiate(self, const double* x, bint is_dense, double* J) except -1 nogil:
        self.slopes(x, True, J)
        return 0

    def reproduces(self, x, cnp.ndarray real_values not None, bint where_finite=False,
                   bint is_solution=False):
        """Whether the tape gives, at x, the values that the real model gave, up to rounding. At a
        solution it may also differ by far less than the data do."""
        if cnp.PyArray_TYPE(real_values) != cnp.NPY_DOUBLE:
            return False
        cdef qf_curve model = self.curve
        cdef const double* real = address(real_values, self.m)
        cdef const double* parameters = address(x, self.n)
        cdef double traced[BLOCK_ROWS]
        cdef double gap[BLOCK_ROWS]
        cdef double largest = 0, worst = 0, typical, a, b
        cdef Py_ssize_t first, count
        model.y = model.w = NULL
        model.loss.kind, model.flushes = QF_LINEAR, True
        for first in range(0, self.m, BLOCK_ROWS):
            count = min(<Py_ssize_t>BLOCK_ROWS, self.m - first)
            simd.curve_rows(self.machine, &model, parameters, first, count, traced, NULL, 0)
            copy(count, traced, gap)
            add_multiple(count, -1, real + first, gap)
            typical = norm(count, traced) / sqrt(count)
            if 1e-100 < typical < INFINITY and norm(count, gap) <= AGREEMENT * typical:
                largest = max(largest, typical)
                continue
            for i in range(count):
                a, b = real[first + i], traced[i]
                if isfinite(a - b):
                    largest, worst = max(largest, fabs(a)), max(worst, fabs(a - b))
                elif a != b and (a == a or b == b) and not where_finite:
                    return False
        return (worst <= max(AGREEMENT, self.tape.tolerance) * largest
                or (is_solution and worst <= BESIDE_NOISE * self.scatter(real))
                or worst <= CANCELLATION * self.largest_term(x)
                or worst <= self.allowed_gap(x, largest))

    def distance(self, x, real_values):
        """How far the tape is from these values, in norm: (as a share of the scatter of the data,
        as a share of the model's size). The first bounds the shift of a fit, in standard errors."""
        cdef qf_curve data = self.curve
        y = vector(data.y, self.m) if data.y != NULL else 0
        w = vector(data.w, self.m) if data.w != NULL else np.ones(self.m)
        self.curve.y = self.curve.w = NULL
        own = self.residuals(x)
        self.curve = data
        counts = (w != 0) & np.isfinite(own - y)
        with np.errstate(all="ignore"):
            gap, misfit, size = (np.linalg.norm((w * part)[counts])
                                 for part in (np.ravel(real_values) - own, own - y, own))
            size = max(size, np.linalg.norm(np.nan_to_num(self.jacobian(x) * x, False, 0, 0, 0)))
            return gap / misfit * sqrt(counts.sum()), gap / size

    def allowed_gap(self, x, double largest):
        """For a solver in the real model, whose largest value is given. Its errors grow as those of
        the parameters do."""
        graph = self.tape.graph
        if graph.solutions is None:
            return 0
        term = self.largest_term(x)
        largest = max(largest, term) if self.has_residuals else largest
        growth = max(term / largest, 1) if largest else 1
        return largest * graph.solutions.leeway(graph, self.tape.root, x,
                                                self.data[2] if self.data else (), growth)

    cdef double scatter(self, const double* values) noexcept:
        """The mean distance of the data from these values."""
        cdef double total = 0, count = 0
        for i in range(self.m if self.curve.y != NULL else 0):
            if self.curve.w == NULL or self.curve.w[i] != 0:
                total, count = total + fabs(values[i] - self.curve.y[i]), count + 1
        return total / count

    def largest_term(self, x):
        """The values may be small differences of larger terms, whose size the Jacobian shows."""
        with np.errstate(all="ignore"):
            terms = abs(self.jacobian(x, False) * x)
        return terms[terms < INFINITY].max(initial=0)


@cython.final
cdef class TapeProblem(Problem):
    """One pass over the points gives f, g and J'J, which are a point's payload. Nothing of size m
    is stored: the few steps that need rows of r or J compute them again."""

    def __init__(self, TapeCurve function, Loss loss=None):
        self.setup(function.m, function.n, True, loss)
        self.function, self.scales = function, self.arena.doubles(self.n)
        function.curve.flushes = True
        self.payload_size = self.n * (self.n + 1) + 1  # the last says whether they are there
        self.block_rows = min(<Py_ssize_t>BLOCK_ROWS, self.m)
        if function.tape.code.routine_count:  # which would run anew for each block
            self.block_rows = self.m
        self.block = self.arena.doubles(self.block_rows * (self.n + 1))

    cdef void use_loss(self) noexcept nogil:
        if self.loss is not None:
            self.function.curve.loss = self.loss.form
            self.function.curve.loss.information = self.information
            if not self.weighs_by_loss():
                self.function.curve.loss.kind = QF_LINEAR

    cdef int add_influence(self, Point* p, qf_influence* sums) except -1 nogil:
        cdef Py_ssize_t first = 0, count
        self.function.curve.loss.kind = QF_LINEAR
        while first < self.m:
            count = min(self.block_rows, self.m - first)
            self.rows(p, first, count, self.block, NULL, 0)
            self.loss.add_influence(count, self.block, sums)
            first += count
        self.use_loss()
        return 0

    cdef int evaluate(self, Point* p) except -1 nogil:
        self.breathe(work_of(&self.function.tape.code, self.m) / 8)
        self.nfev += 1
        self.use_loss()
        p.f = simd.curve_sums(self.function.machine, &self.function.curve, p.x, p.payload,
                              p.payload + self.n)
        p.payload[self.n * (self.n + 1)] = True
        if self.nfev == 1 and not QF_LEAST_COST < p.f < QF_MOST_COST:
            p.f = NAN  # for a stored problem, which can change the unit of r
        return 0

    cdef int speculate(self, Point* p) except -1 nogil:
        """Most guesses are dropped, so their derivatives wait. An equation is solved with them,
        since they choose its steps."""
        if self.function.tape.code.routine_count:
            return self.evaluate(p)
        self.breathe(work_of(&self.function.tape.code, self.m) / 8)
        self.nfev += 1
        self.use_loss()
        p.f = simd.curve_sums(self.function.machine, &self.function.curve, p.x, NULL, NULL)
        p.payload[self.n * (self.n + 1)] = False
        return 0

    cdef int linearize(self, Point* p) except -1 nogil:
        cdef Py_ssize_t n = self.n
        self.njev += not self.information
        if self.information or not p.payload[n * (n + 1)]:
            self.use_loss()
            simd.curve_sums(self.function.machine, &self.function.curve, p.x, self.g, self.G)
        else:
            copy(n, p.payload, self.g)
            copy(n * n, p.payload + n, self.G)
        for j in range(n):
            if self.lower[j] == self.upper[j]:  # whose derivative need not even be finite
                self.g[j] = 0
                for i in range(n):
                    self.G[i * n + j] = self.G[j * n + i] = 0
        cdef bint finite = self.read_norms()
        self.find_scales(p)
        return finite

    cdef void forget(self) noexcept nogil:
        cdef const double* w = self.function.curve.w
        self.ordinary_weight = 0 if w == NULL else ordinary_size(self.m, self.n, w, HEAVY)
        self.has_heavy_rows = self.ordinary_weight > 0

    cdef int find_scales(self, Point* p) except -1 nogil:
        """The rows of a curve are heavy by their weights."""
        cdef const double* w = self.function.curve.w
        cdef double* r = self.block + self.n * self.block_rows
        cdef Py_ssize_t first = 0, count
        cdef double share
        if not self.has_heavy_rows:
            copy(self.n, self.norms, self.scales)
            return 0
        clear(self.n, self.scales)
        self.heavy_cost = 0
        while first < self.m:
            count = min(self.block_rows, self.m - first)
            self.rows(p, first, count, r, self.block, count)
            for i in range(count):
                share = lightening(w[first + i], self.ordinary_weight)
                self.heavy_cost += r[i] * r[i] / 2 if share < 1 else 0
                for j in range(self.n):
                    self.scales[j] += (share * self.block[j * count + i]) ** 2
            first += count
        for j in range(self.n):
            self.scales[j] = sqrt(self.scales[j])
        return 0

    cdef int cross(self, Point* p, Point* other, double* out) except -1 nogil:
        cdef double* r = self.block + self.n * self.block_rows
        cdef Py_ssize_t first = 0, count
        clear(self.n, out)
        while first < self.m:
            count = min(self.block_rows, self.m - first)
            self.rows(p, first, count, NULL, self.block, count)
            self.rows(other, first, count, r, NULL, 0)
            for j in range(self.n):
                out[j] += dot(count, self.block + j * count, r)
            first += count
        return 0

    cdef int rows(self, Point* p, Py_ssize_t first, Py_ssize_t count, double* r, double* J,
                  Py_ssize_t ld) except -1 nogil:
        simd.curve_rows(self.function.machine, &self.function.curve, p.x, first, count, r, J, ld)
        for j in range(self.n):
            if J != NULL and self.lower[j] == self.upper[j]:
                clear(count, J + j * ld)
        return 0
