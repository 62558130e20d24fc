"""Scoring a trial: the least cost over the parameters in which the model is linear."""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport uint64_t

from .._core.assessment cimport Assessor, Findings
from .._core.batch cimport row, rows_of
from .._core.kernels cimport qf_curve, qf_rows, simd
from .._core.linalg.dense cimport (
    add_multiple,
    cholesky,
    cholesky_solve,
    clear,
    copy,
    dot,
    gram,
    norm,
    scale,
)
from .._core.memory cimport address, vector
from .._core.problems.tape cimport TapeCurve
from .sampling cimport has, only

# A floor is lowered by this share of the squares that it comes from, for their rounding.
cdef double SLACK = 1e-11


cdef inline void clip(Py_ssize_t n, const double* x, const double* lower, const double* upper,
                      double* out) noexcept nogil:
    for j in range(n):
        out[j] = min(max(x[j], lower[j]), upper[j])


cdef inline Py_ssize_t lowest(Py_ssize_t count, const double* values) noexcept nogil:
    cdef Py_ssize_t found = 0
    for c in range(1, count):
        found = c if values[c] < values[found] else found
    return found


@cython.final
cdef class Scorer:
    def __init__(self, Function function, uint64_t linear):
        cdef Py_ssize_t n = function.n
        self.function, self.n, self.arena = function, n, Arena()
        self.is_tape = isinstance(function, TapeCurve)
        self.index = <int*>self.arena.take(n * sizeof(int))
        for j in range(n):
            if has(linear, j):
                self.index[self.k] = j
                self.k += 1
        self.g, self.b = self.arena.doubles(n), self.arena.doubles(n)
        self.G, self.A = self.arena.doubles(n * n), self.arena.doubles((n + 1) * (n + 1))
        self.columns = self.arena.doubles(0 if self.is_tape else function.m * (self.k + 1.0))

    cdef double sums_by_calls(self, double* x) except? -1 nogil:
        cdef Py_ssize_t m = self.function.m, k = self.k
        cdef double* r = self.columns + k * m
        self.function.values(x, r)
        for a in range(k):
            x[self.index[a]] = 1
            self.function.values(x, self.columns + a * m)
            x[self.index[a]] = 0
            add_multiple(m, -1, r, self.columns + a * m)
        self.count += k
        gram(m, k + 1, self.columns, self.A)
        for a in range(k):
            self.g[self.index[a]] = self.A[k * (k + 1) + a]
            for b in range(k):
                self.G[self.index[a] * self.n + self.index[b]] = self.A[a * (k + 1) + b]
        return self.A[k * (k + 2)] / 2

    cdef double score(self, double* x) except? -1 nogil:
        """It is infinite where the model is not finite."""
        cdef Py_ssize_t n = self.n, k = self.k
        cdef uint64_t pinned = 0, before = 1
        cdef double f, diagonal, clipped
        cdef int* index = self.index
        for a in range(k):
            x[index[a]] = 0
        self.count += 1
        if self.is_tape:
            f = simd.curve_sums((<TapeCurve>self.function).machine, &self.function.curve, x,
                                self.g, self.G)
        else:
            f = self.sums_by_calls(x)
        self.rounding = 1e-14 * f
        while k and pinned != before:
            before = pinned
            for a in range(k):
                diagonal = self.G[index[a] * (n + 1)]
                if 0 < diagonal < 1e-270:  # some of whose squares have underflowed
                    return INFINITY
                self.b[a] = -self.g[index[a]]
                for b in range(k):
                    self.A[a * k + b] = self.G[index[a] * n + index[b]]
                    if has(pinned, b):
                        self.b[a] -= self.A[a * k + b] * x[index[b]]
                    if has(pinned, a) or has(pinned, b):
                        self.A[a * k + b] = 0
                # The ridge keeps two terms that are alike from cancelling at any size.
                self.A[a * k + a] = diagonal * (1 + 1e-13) if diagonal > 0 else 1
            if not cholesky(k, self.A):
                return INFINITY
            cholesky_solve(k, self.A, self.b)
            for a in range(k):
                if not has(pinned, a):
                    clipped = min(max(self.b[a], self.lower[index[a]]), self.upper[index[a]])
                    x[index[a]] = clipped
                    pinned |= only(a) if clipped != self.b[a] else 0
        for a in range(k):
            f += self.g[index[a]] * x[index[a]]
            # Terms that cancel must not pass their rounding off as a gain.
            f += 2e-15 * self.G[index[a] * (n + 1)] * x[index[a]] ** 2
            for b in range(k):
                f += self.G[index[a] * n + index[b]] * x[index[a]] * x[index[b]] / 2
        return max(f, 0.0) if isfinite(f) else INFINITY

    def choose(self, y, w, list inputs, candidates, lower, upper, start):
        """For each curve of a chunk, the best of its own start and the candidates."""
        cdef Py_ssize_t n = self.n, count = len(y), choices = len(candidates) + 1, fit, c, winner
        cdef Rows rows = Rows(self.function, y, w, inputs)
        cdef qf_rows low = rows_of(lower, count, n), high = rows_of(upper, count, n)
        cdef qf_rows own = rows_of(start, count, n)
        cdef const double* others = address(candidates, (choices - 1) * n)
        starts = vector(NULL, count * n)
        cdef double* chosen = address(starts, count * n)
        cdef double* floors = rows.arena.doubles(choices)
        cdef Spans spans = None
        cdef double[64] x
        cdef double best, f
        if rows.differ_in_y_alone() and not (low.stride or high.stride):
            rows.point_at(0)
            spans = Spans(self, choices)
            for c in range(own.stride != 0, choices):
                clip(n, own.data if c == 0 else others + (c - 1) * n, low.data, high.data, x)
                spans.set(c, x)
        with nogil:
            for fit in range(count):
                rows.point_at(fit)
                self.lower, self.upper, best, winner = row(low, fit), row(high, fit), INFINITY, 0
                copy(n, row(own, fit), chosen + fit * n)
                clear(choices, floors)
                if spans is not None:
                    spans.find_floors(floors)
                for _ in range(choices):
                    c = lowest(choices, floors)
                    if floors[c] > best:
                        break
                    clip(n, row(own, fit) if c == 0 else others + (c - 1) * n, self.lower,
                         self.upper, x)
                    f, floors[c] = self.score(x), INFINITY
                    if f < best or (f == best and c < winner):  # in whatever order they come
                        best, winner = f, c
                        copy(n, x, chosen + fit * n)
        return starts.reshape(count, n)

    def findings(self, Assessor assessor, y, w, list inputs, abscissa, params):
        """Those of the assessor at each curve's parameters, with a column for each curve."""
        cdef Py_ssize_t count = len(y), width = sizeof(Findings) // sizeof(double), fit
        cdef Rows rows = Rows(self.function, y, w, inputs)
        cdef qf_rows places = rows_of(abscissa, count, self.function.m)
        cdef const double* x = address(params, count * self.n)
        cdef double* r = rows.arena.doubles(self.function.m)
        table = vector(NULL, count * width)
        cdef Findings* found = <Findings*>address(table, count * width)
        with nogil:
            for fit in range(count):
                rows.point_at(fit)
                self.function.values(x + fit * self.n, r)
                assessor.assess(r, row(rows.y, fit), row(rows.w, fit), row(places, fit), NAN,
                                found + fit)
        return table.reshape(count, width).T


@cython.final
cdef class Spans:
    """For each of some trials, the curves that its linear parameters can make: an orthonormal basis
    and an offset. A curve's distance from those is a floor under its score, at a few products."""

    cdef Scorer scorer
    cdef Py_ssize_t count, m, k
    cdef double* bases      # k + 1 columns for each trial, of which the last is the offset
    cdef double* offsets    # the squares of each; NaN for a trial that has no basis
    cdef double* room

    def __init__(self, Scorer scorer, Py_ssize_t count):
        cdef Arena arena = scorer.arena
        self.scorer, self.count, self.m, self.k = scorer, count, scorer.function.m, scorer.k
        self.bases = arena.doubles(count * (self.k + 1.0) * self.m)
        self.offsets, self.room = arena.filled(count, NAN), arena.doubles(self.m * scorer.n)

    cdef void set(self, Py_ssize_t trial, double* x) noexcept:
        """By Gram and Schmidt's process, done twice."""
        cdef TapeCurve tape = <TapeCurve>self.scorer.function
        cdef Py_ssize_t m = self.m, k = self.k
        cdef double* Q = self.bases + trial * (k + 1) * m
        cdef qf_curve model = tape.curve
        for a in range(k):
            x[self.scorer.index[a]] = 0
        model.y = NULL
        simd.curve_rows(tape.machine, &model, x, 0, m, Q + k * m, self.room, m)
        for a in range(k + 1):
            if a < k:
                copy(m, self.room + self.scorer.index[a] * m, Q + a * m)
            for _ in range(2):
                for b in range(a):
                    add_multiple(m, -dot(m, Q + b * m, Q + a * m), Q + b * m, Q + a * m)
                if a < k:
                    scale(m, 1 / norm(m, Q + a * m), Q + a * m)
        self.offsets[trial] = dot(m, Q + k * m, Q + k * m)

    cdef void find_floors(self, double* floors) noexcept nogil:
        """For the curve that the scorer points at. Those of trials without a basis stay."""
        cdef const qf_curve* curve = &self.scorer.function.curve
        cdef Py_ssize_t m = self.m, k = self.k
        cdef const double* u = curve.y if curve.w == NULL else self.room
        cdef const double* Q = self.bases
        for i in range(m if curve.w != NULL else 0):
            self.room[i] = curve.y[i] * curve.w[i]
        cdef double squares = dot(m, u, u), left
        for trial in range(self.count):
            if isfinite(self.offsets[trial] + squares):
                left = (1 - SLACK) * (squares + self.offsets[trial])
                if self.offsets[trial]:
                    left -= 2 * dot(m, Q + k * m, u)
                for a in range(k):
                    left -= dot(m, Q + a * m, u) ** 2
                floors[trial] = left / 2
            Q += (k + 1) * m


@cython.final
cdef class Rows:
    """Points a curve at each fit of a chunk in turn. A matrix with one row serves all."""

    cdef Function function
    cdef Arena arena
    cdef Py_ssize_t input_count
    cdef qf_rows y, w
    cdef qf_rows* inputs

    def __init__(self, Function function, y, w, list inputs):
        cdef Py_ssize_t count = len(y), m = function.m
        self.function, self.arena, self.input_count = function, Arena(), len(inputs)
        self.y, self.w = rows_of(y, count, m), rows_of(w, count, m)
        self.inputs = <qf_rows*>self.arena.take(len(inputs) * sizeof(qf_rows))
        for k in range(self.input_count):
            self.inputs[k] = rows_of(inputs[k], count, m)

    cdef bint differ_in_y_alone(self) noexcept:
        for k in range(self.input_count):
            if self.inputs[k].stride:
                return False
        return not self.w.stride

    cdef void point_at(self, Py_ssize_t fit) noexcept nogil:
        for k in range(self.input_count):
            self.function.curve.inputs[k] = row(self.inputs[k], fit)
        self.function.curve.y, self.function.curve.w = row(self.y, fit), row(self.w, fit)
