"""Fitting a chunk of curves without the GIL."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport int8_t, int32_t

from .differences.slopes cimport SlopeCheck
from .driver cimport Solver
from .errors cimport UNDETERMINED, estimate_errors, settle_priors
from .kernels cimport (
    QF_FROM_START,
    QF_POISSON,
    qf_background,
    qf_batch,
    qf_handover,
    qf_rows,
    simd,
)
from .linalg.dense cimport all_finite, copy
from .memory cimport Arena, address, statuses, vector
from .problems.functions cimport Function
from .problems.losses cimport Loss
from .problems.priors cimport PriorProblem
from .problems.tape cimport TapeCurve
from .problems.weights cimport MOST_FAILURES, MOST_ROUNDS, Noise
from .verdict.background cimport Background
from .workspace cimport BAD_JACOBIAN, BAD_START, EXHAUSTED, NO_SIGNAL, RUNAWAY

cnp.import_array()


cdef enum:
    # The statuses that only a batch has; see quasifit.Status.
    INVALID_DATA = -6
    TOO_FEW_POINTS = -7
    # Lanes hold 8 curves at once, which must stay in the cache to gain anything.
    MOST_LANE_POINTS = 2048
    MOST_LANE_BYTES = 1 << 26


cdef qf_rows rows_of(cnp.ndarray array, Py_ssize_t count, Py_ssize_t length) except *:
    """A matrix with a row for each fit or one for all, or None."""
    if array is None:
        return qf_rows(NULL, 0)
    if cnp.PyArray_SIZE(array) == length:
        return qf_rows(address(array, length), 0)
    return qf_rows(address(array, count * length), length)


cdef void* output(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if not (cnp.PyArray_TYPE(array) == kind and cnp.PyArray_ISCARRAY(array)
            and cnp.PyArray_SIZE(array) == size):
        raise ValueError("An output array has the wrong type or size.")
    return cnp.PyArray_DATA(array)


def as_rows(numbers, tuple shapes, Py_ssize_t length):
    """A contiguous matrix of doubles with rows of this length, or None if the numbers have none of
    these shapes."""
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(
        numbers, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_CARRAY | cnp.NPY_ARRAY_FORCECAST)
    cdef cnp.npy_intp[2] shape = [-1, length]
    cdef cnp.PyArray_Dims dims
    dims.ptr, dims.len = &shape[0], 2
    if (<object>array).shape not in shapes:
        return None
    return cnp.PyArray_Newshape(array, &dims, cnp.NPY_CORDER)


def empty_outputs(tuple fits, Py_ssize_t n):
    """The arrays of Estimates. Seven calls of `numpy.empty` would slow a fit of one curve."""
    cdef cnp.npy_intp[66] shape
    cdef int rank = len(fits)
    if rank > 64:
        raise ValueError("The fits have too many dimensions.")
    for k in range(rank):
        shape[k] = fits[k]
    shape[rank] = shape[rank + 1] = n
    return (
        cnp.PyArray_EMPTY(rank + 1, shape, cnp.NPY_DOUBLE, 0),
        cnp.PyArray_EMPTY(rank + 1, shape, cnp.NPY_DOUBLE, 0),
        cnp.PyArray_EMPTY(rank + 2, shape, cnp.NPY_DOUBLE, 0),
        cnp.PyArray_EMPTY(rank, shape, cnp.NPY_DOUBLE, 0),
        cnp.PyArray_EMPTY(rank, shape, cnp.NPY_INT8, 0),
        cnp.PyArray_EMPTY(rank, shape, cnp.NPY_INT32, 0),
        cnp.PyArray_EMPTY(rank, shape, cnp.NPY_INT32, 0),
    )


cdef int fault(Py_ssize_t m, const double* y, const double* w, Py_ssize_t n, const double* start,
               const double* lower, const double* upper, const double* priors, bint counts,
               bint allows_few, Py_ssize_t* points) noexcept nogil:
    """Count a fit's points. Return the status that rules the fit out, or 0. With `allows_few`,
    fewer points than unknowns do not."""
    cdef Py_ssize_t unknowns = 0
    points[0] = 0
    for i in range(m):
        if w == NULL or w[i] != 0:
            points[0] += 1
            if not (isfinite(y[i]) and (w == NULL or isfinite(w[i]))) or (counts and y[i] < 0):
                return INVALID_DATA
    for j in range(2 * n if priors != NULL else 0):
        if not isfinite(priors[j]):
            return INVALID_DATA
    for j in range(0 if allows_few else n):
        unknowns += lower[j] != upper[j] and (priors == NULL or priors[n + j] == 0)
    if points[0] < max(unknowns, 1):
        return TOO_FEW_POINTS
    for j in range(n):
        if not (lower[j] <= start[j] <= upper[j] and isfinite(start[j])):
            return BAD_START
    return 0


def screen(y, w, start, lower, upper, priors, bint counts, bint allows_few):
    """The status that rules out a fit to these data, or 0."""
    cdef Py_ssize_t m = len(y), n = len(start), points
    return fault(m, address(y, m), address(w, m), n, address(start, n), address(lower, n),
                 address(upper, n), address(priors, 2 * n), counts, allows_few, &points)


def extremes(rows, ends):
    """The plainly converged fits that have the least or the greatest value of some parameter."""
    cdef Py_ssize_t count = len(rows), n = rows.shape[1], j, k
    cdef const double* params = address(rows, count * n)
    cdef const int8_t* status = statuses(ends, count)
    cdef Arena arena = Arena()
    cdef double* least = arena.filled(n, INFINITY)
    cdef double* most = arena.filled(n, -INFINITY)
    cdef double* where = arena.filled(2 * n, -1)
    with nogil:
        for k in range(count):
            for j in range(n if EXHAUSTED < status[k] < UNDETERMINED else 0):
                if params[k * n + j] < least[j]:
                    least[j], where[j] = params[k * n + j], k
                if params[k * n + j] > most[j]:
                    most[j], where[n + j] = params[k * n + j], k
    return [<Py_ssize_t>where[j] for j in range(2 * n) if where[j] >= 0]


@cython.final
cdef class ChunkFitter:
    """One thread's means to fit curves of `function`.

    With `lanes` = (ftol, xtol, max_nfev), fits run several at a time, and `solver` ends those that
    the lanes cannot. `make_reserve()` gives a solver that takes differences, which steps in if
    exact derivatives fail or are wrong.
    With `noise`, the weights follow the model, and a chunk's own only mark its gaps.
    A fitter that `seeks_roots` takes fewer points than unknowns.
    Setting `cancelled[0]` ends a running chunk.
    """

    cdef Function function
    cdef Solver solver, reserve
    cdef object make_reserve
    cdef Background background  # the solver's
    cdef Noise noise
    cdef SlopeCheck slope_check
    cdef double* J
    cdef double* x
    cdef double* room           # for priors
    cdef Arena arena
    cdef qf_batch batch
    cdef qf_rows abscissa
    cdef Py_ssize_t input_count
    cdef void* lane_memory
    cdef bytearray cancelled

    def __init__(self, Function function, Py_ssize_t input_count, Solver solver, make_reserve,
                 Loss loss, bint absolute_sigma, lanes, bytearray cancelled,
                 bint seeks_roots=False, Noise noise=None):
        self.function, self.solver, self.make_reserve = function, solver, make_reserve
        self.arena, self.input_count, self.cancelled = Arena(), input_count, cancelled
        self.batch.seeks_roots, self.background = seeks_roots, solver.verdict.background
        self.noise, self.x = noise, self.arena.doubles(function.n)
        if isinstance(solver.problem, PriorProblem):
            self.room = self.arena.doubles(function.n * function.n)
        if noise is not None:
            self.batch.noise = noise.function.machine
            lanes = lanes if noise.suits_lanes() and loss is None else None
        self.batch.m, self.batch.absolute_sigma = function.m, absolute_sigma
        self.batch.inputs = <qf_rows*>self.arena.take(input_count * sizeof(qf_rows))
        function.curve.inputs = <const double**>self.arena.take(input_count * sizeof(double*))
        if loss is not None:
            self.batch.loss = loss.form
        if cancelled is not None:
            solver.problem.cancelled = <unsigned char*>cancelled
        if make_reserve is not None and not (<TapeCurve?>function).tape.is_smooth():
            self.slope_check = SlopeCheck(function)
            self.J = self.arena.doubles(function.m * function.n)
        cdef size_t size = 0
        if lanes is not None and 0 < function.m <= MOST_LANE_POINTS:
            size = simd.lanes_size(&(<TapeCurve?>function).tape.code, function.m)
        if 0 < size <= MOST_LANE_BYTES:
            self.batch.ftol, self.batch.xtol, self.batch.max_nfev = lanes
            self.batch.patience = solver.verdict.patience
            self.batch.hurries = solver.verdict.hurries
            self.batch.touches_bounds, self.batch.driver = solver.touches_bounds, <void*>self
            self.batch.take_over, self.batch.breathe = take_over, breathe
            if self.background is not None:
                self.batch.background = background_levels
            self.lane_memory = self.arena.take(size)

    cdef int load(self, list inputs, chunk) except -1:
        cdef qf_batch* b = &self.batch
        cdef Py_ssize_t count = len(chunk.y), n = self.function.n, k
        b.count = count
        for k in range(self.input_count):
            values = inputs[k]
            b.inputs[k] = rows_of(values, count, values.size // len(values))
        b.y, b.w = rows_of(chunk.y, count, b.m), rows_of(chunk.w, count, b.m)
        b.start = rows_of(chunk.start, count, n)
        b.lower, b.upper = rows_of(chunk.lower, count, n), rows_of(chunk.upper, count, n)
        b.priors = rows_of(None if self.room == NULL else chunk.priors, count, 2 * n)
        self.abscissa = rows_of(chunk.abscissa, count, b.m)
        return 0

    cdef void point_at(self, Py_ssize_t fit) noexcept nogil:
        cdef qf_batch* b = &self.batch
        self.function.curve.y, self.function.curve.w = row(b.y, fit), row(b.w, fit)
        self.solver.problem.abscissa = row(self.abscissa, fit)
        if b.priors.data != NULL:
            (<PriorProblem>self.solver.problem).point_at(row(b.priors, fit))
        if self.background is not None:
            self.background.y, self.background.w = row(b.y, fit), row(b.w, fit)
            self.background.x = row(self.abscissa, fit)
        for k in range(self.input_count):
            self.function.curve.inputs[k] = row(b.inputs[k], fit)

    cdef qf_background levels(self, Py_ssize_t fit, double f, double unknowns) noexcept nogil:
        """For a fit in the lanes."""
        self.point_at(fit)
        if self.noise is not None:
            self.noise.weigh_constant(self.background.y, self.background.w)
            self.background.w = self.noise.weights.w
        return self.background.levels(f, unknowns)

    cdef int ready_reserve(self) except -1 nogil:
        """For the fit that the solver points at. Few batches ever need it."""
        if self.reserve is None:
            with gil:
                self.reserve = self.make_reserve()
        self.reserve.problem.cancelled = self.solver.problem.cancelled
        self.reserve.problem.abscissa = self.solver.problem.abscissa
        if self.batch.priors.data != NULL:
            (<PriorProblem>self.reserve.problem).point_at((<PriorProblem>self.solver.problem).means)
        return 0

    def measure(self, list inputs, chunk):
        """A row for each curve: its number of points, and `Solver.measure` at its start."""
        cdef qf_batch* b = &self.batch
        cdef Py_ssize_t count = len(chunk.y), n = self.function.n, width = 5 + n + 2 * n * n, k, i
        sums = vector(NULL, count * width)
        cdef double* out = address(sums, count * width)
        self.load(inputs, chunk)
        with nogil:
            for k in range(count):
                self.point_at(k)
                out[0], out[1] = b.m, NAN
                for i in range(b.m if b.w.data != NULL else 0):
                    out[0] -= self.function.curve.w[i] == 0
                if all_finite(n, row(b.start, k)) and not self.solver.measure(
                        row(b.start, k), row(b.lower, k), row(b.upper, k), <Py_ssize_t>out[0],
                        out + 1):
                    if self.make_reserve is not None:
                        self.ready_reserve()
                        self.reserve.measure(row(b.start, k), row(b.lower, k), row(b.upper, k),
                                             <Py_ssize_t>out[0], out + 1)
                out += width
        return sums.reshape(count, width)

    def fit(self, list inputs, chunk, estimates):
        """Fit each curve of a Chunk, and fill in the arrays of its Estimates."""
        cdef qf_batch* b = &self.batch
        cdef Py_ssize_t count = len(chunk.y), n = self.function.n, k
        self.load(inputs, chunk)
        b.params = <double*>output(estimates.params, cnp.NPY_DOUBLE, count * n)
        b.errors = <double*>output(estimates.stderr, cnp.NPY_DOUBLE, count * n)
        b.covariance = <double*>output(estimates.covariance, cnp.NPY_DOUBLE, count * n * n)
        b.cost = <double*>output(estimates.cost, cnp.NPY_DOUBLE, count)
        b.status = <int8_t*>output(estimates.status, cnp.NPY_INT8, count)
        b.nfev = <int32_t*>output(estimates.nfev, cnp.NPY_INT32, count)
        b.dof = <int32_t*>output(estimates.dof, cnp.NPY_INT32, count)
        with nogil:
            if self.lane_memory != NULL:
                simd.fit_lanes((<TapeCurve>self.function).machine, b, self.lane_memory)
            else:
                for k in range(count):
                    self.fit_one(k, NULL)

    cdef int fit_one(self, Py_ssize_t fit, qf_handover* lane) except -1 nogil:
        """From the start, or from where a lane stands. Return whether that should try again."""
        cdef qf_batch* b = &self.batch
        cdef Py_ssize_t n = self.function.n, points
        cdef const double* start = row(b.start, fit)
        cdef const double* lower = row(b.lower, fit)
        cdef const double* upper = row(b.upper, fit)
        cdef int status = fault(b.m, row(b.y, fit), row(b.w, fit), n, start, lower, upper,
                                row(b.priors, fit), b.loss.kind == QF_POISSON, b.seeks_roots,
                                &points)
        b.nfev[fit] = 0
        if status != 0:
            self.store(self.solver, fit, status, points, False)
            return False
        self.point_at(fit)
        self.solver.problem.forget()
        # Beside heavy rows the lanes' normal equations have lost the others, and led nowhere.
        if lane == NULL or self.noise is not None or self.solver.problem.has_heavy_rows:
            status = self.solve(self.solver, fit, &points)
        else:
            if b.priors.data != NULL:
                (<PriorProblem>self.solver.problem).variance = lane.variance
            status = self.settle(self.solver, self.solver.resume(lane, lower, upper), fit, points)
            if status == RUNAWAY and not (lane.is_second_attempt or self.solver.w.exhausted()):
                lane.nfev = self.solver.problem.nfev
                return True
        if self.make_reserve is not None and (
                self.solver.wants_differences(status) or self.is_misled(status, lower, upper)):
            b.nfev[fit] += self.solver.problem.nfev
            self.ready_reserve()
            status = self.solve(self.reserve, fit, &points)
            self.store(self.reserve, fit, status, points, True)
        else:
            self.store(self.solver, fit, status, points, True)
        return False

    cdef int settle(self, Solver solver, int status, Py_ssize_t fit,
                    Py_ssize_t points) except? -1 nogil:
        cdef qf_batch* b = &self.batch
        if b.priors.data == NULL:
            return status
        return settle_priors(
            solver, status, row(b.lower, fit), row(b.upper, fit), points, self.room)

    cdef int solve(self, Solver solver, Py_ssize_t fit, Py_ssize_t* points) except? -1 nogil:
        """From the start. With a noise model, again and again until the weights settle; those then
        say how many points count."""
        cdef qf_batch* b = &self.batch
        cdef const double* start = row(b.start, fit)
        cdef const double* given = row(b.w, fit)
        cdef int failures = 0
        if self.noise is None:
            status = solver.solve(start, row(b.lower, fit), row(b.upper, fit))
            return self.settle(solver, status, fit, points[0])
        self.noise.weigh_data(row(b.y, fit), given)
        self.function.curve.w = self.noise.weights.w
        if self.background is not None:
            self.background.w = self.noise.weights.w
        for turn in range(MOST_ROUNDS):
            b.nfev[fit] += solver.problem.nfev if turn else 0
            points[0] = self.noise.weights.points()
            solver.problem.forget()
            status = solver.solve(start, row(b.lower, fit), row(b.upper, fit))
            status = self.settle(solver, status, fit, points[0])
            failures += status <= EXHAUSTED
            if status in (BAD_START, BAD_JACOBIAN) or failures > MOST_FAILURES:
                return status
            copy(self.function.n, solver.w.here.x, self.x)
            start = row(b.start, fit)
            if status > EXHAUSTED:
                start = self.x
            if self.noise.weigh_model(self.function, self.x, given):
                return status if self.noise.weights.are_valid else INVALID_DATA
        return EXHAUSTED

    cdef int is_misled(self, int status, const double* lower, const double* upper) except -1 nogil:
        """Whether a fit has failed, or left a parameter idle, where the tape's slopes are wrong."""
        cdef const double* x = self.solver.w.here.x
        cdef bint is_doubtful = status <= EXHAUSTED and status not in (RUNAWAY, NO_SIGNAL)
        for j in range(self.function.n):
            is_doubtful |= self.solver.problem.norms[j] == 0 and lower[j] < upper[j]
        if self.slope_check is None or not is_doubtful:
            return False
        (<TapeCurve>self.function).slopes(x, True, self.J)
        return self.slope_check.wrong_column(x, NULL, self.J, lower, upper) >= 0

    cdef int store(self, Solver solver, Py_ssize_t fit, int status, Py_ssize_t points,
                   bint has_run) except -1 nogil:
        cdef qf_batch* b = &self.batch
        cdef Py_ssize_t n = self.function.n
        b.nfev[fit] += solver.problem.nfev if has_run else 0
        b.status[fit] = estimate_errors(solver, status, points, b.absolute_sigma,
                                        b.errors + fit * n, b.covariance + fit * n * n)
        b.cost[fit], b.dof[fit] = NAN, 0
        if status > EXHAUSTED:
            for j in range(n):
                points -= row(b.lower, fit)[j] != row(b.upper, fit)[j] and (
                    b.priors.data == NULL or row(b.priors, fit)[n + j] == 0)
            b.dof[fit] = max(points, 0)
            b.cost[fit] = solver.w.here.f / solver.problem.unit / solver.problem.unit
        for j in range(n):
            b.params[fit * n + j] = solver.w.here.x[j] if has_run and status != BAD_START else NAN
        return 0


cdef int take_over(void* fitter, qf_handover* lane) except -1 nogil:
    return (<ChunkFitter>fitter).fit_one(lane.fit, NULL if lane.stage == QF_FROM_START else lane)


cdef qf_background background_levels(void* fitter, Py_ssize_t fit, double f,
                                     double unknowns) noexcept nogil:
    return (<ChunkFitter>fitter).levels(fit, f, unknowns)


cdef int breathe(void* fitter, double work) except -1 nogil:
    return (<ChunkFitter>fitter).solver.problem.breathe(work)
