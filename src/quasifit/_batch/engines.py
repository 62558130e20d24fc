"""The three ways to fit a chunk: on a tape, with a compiled model, or by calling Python."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.batch import ChunkFitter, extremes, screen
from .._core.driver import interior
from .._core.problems.differences import Differences
from .._core.problems.functions import CompiledCurve, real_array
from .._core.problems.stored import DenseProblem
from .._core.problems.tape import TapeCurve, TapeProblem
from .._intake.compiled import as_python
from .._solve.curve import MISMATCH, CurveFit
from .._solve.status import Status
from .._trace import Subject, Untraceable, per_fit_predictor, trace
from .._trace.checks import shows_effects
from .chunks import Chunk, Fitter, Outputs, Reader, row
from .search import BatchSearch

# A fit's own predictors, parameters, and the real model's values there (None if it raised).
Sample = tuple[list[np.ndarray], np.ndarray, np.ndarray | None]


class Engine:
    name = "native"
    most_fits = 8192  # in a chunk

    def __init__(self, reader: Reader) -> None:
        self.reader, self.job = reader, reader.job

    def prepare(self, allocate: Callable[[int, int], Outputs]) -> None:
        """Before any chunk is fitted."""

    def check_results(self, outputs: Outputs) -> None:
        """Raises Untraceable if they cannot be trusted."""

    def fitter(self, cancelled: bytearray | None) -> Fitter:
        """A means to fit chunks, for the use of one thread."""
        raise NotImplementedError


class _Predictors(tuple):
    """Several traced predictors, indexed as the rows of a matrix."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and all(k is ... or k == slice(None) for k in key[1:]):
            key = key[0]
        return super().__getitem__(key)


class TapeEngine(Engine):
    search: BatchSearch | None = None

    def __init__(self, reader: Reader, samples: list[Sample]) -> None:
        super().__init__(reader)
        job = self.job
        if callable(job.settings.loss):
            raise Untraceable("a `loss` that is a Python function")
        if job.is_complex:
            raise Untraceable("complex numbers")

        def call(graph: Any, parameters: list[Any]) -> Any:
            x = _Predictors(
                rows.array[0].copy() if rows.shared else per_fit_predictor(graph, k, job.m)
                for k, rows in enumerate(reader.predictors)
            )
            return job.f(x[0] if job.x_is_vector else x or reader.x_of([], 0), *parameters)

        predictors, p, _ = samples[0]
        fixed = set(np.flatnonzero(job.parameters.fixed).tolist())
        subject = Subject(job.f, p, job.engine == "native", predictors)
        self.tape = trace(call, job.n, (job.m,), fixed, subject)
        self.checker = TapeCurve(self.tape, job.m)
        self.extremes: list[int] = []  # the fits with a chunk's least or greatest of a parameter
        for sample in samples:
            self._check(sample)

    def _check(self, sample: Sample, y: Any = None, w: Any = None) -> None:
        predictors, p, values = sample
        if values is None:
            raise Untraceable(
                "something that raises an exception or is complex for some parameters"
            )
        if not self.checker.load(y, w, predictors).reproduces(p, values, False, y is not None):
            raise Untraceable(MISMATCH)

    def _fits_to_check(self, params: np.ndarray, status: np.ndarray) -> np.ndarray:
        """Evenly spaced ones, and those with the least and the greatest value of each parameter."""
        chosen, spacing = [], min(-(-len(status) // 6), 50_000)
        for first in range(0, len(status), spacing):
            nearby = status[first : first + min(spacing, 200)]
            chosen.append(
                first
                + np.argmax(1 * (nearby > 0) + ((nearby > 0) & (nearby < Status.UNDETERMINED)))
            )
        if len(extremes := np.unique(self.extremes)):
            chosen += [*extremes[params[extremes].argmin(0)], *extremes[params[extremes].argmax(0)]]
        fits = np.unique(chosen)
        return fits[status[fits] > 0]

    def check_results(self, outputs: Outputs) -> None:
        """Compare the tape with the real model at some solutions, and each parameter's effect."""
        params, reader = outputs[0], self.reader
        fits = self._fits_to_check(params, outputs[4])
        chunk = reader.read(fits if fits.size else np.zeros(1, int), with_starts=not fits.size)
        for k, p in enumerate(params[fits]):
            w = None if chunk.w is None else row(chunk.w, k)
            self._check(call_model(reader, chunk.predictors, k, p), chunk.y[k], w)

        def model(p: np.ndarray) -> np.ndarray | None:
            return call_model(reader, chunk.predictors, 0, p)[2]

        self.checker.load(predictors=[x[0] for x in chunk.predictors])
        p, bounds = (
            params[fits[0]] if fits.size else chunk.start[0],
            (chunk.lower[0], chunk.upper[0]),
        )
        if not shows_effects(self.checker, model, p, bounds[0] < bounds[1], bounds):
            raise Untraceable(MISMATCH)

    def prepare(self, allocate: Callable[[int, int], Outputs]) -> None:
        wish = self.job.wish
        if wish.search is not False:
            self.search = BatchSearch(self.reader, self.tape, not wish.is_eager)
            if wish.is_eager:
                self.search.learn(self._from_starts(None), allocate)

    def fitter(self, cancelled: bytearray | None) -> Fitter:
        fit = self._from_starts(cancelled)
        fit = fit if self.search is None else self.search.around(fit, cancelled)

        def fit_and_note(chunk: Chunk, outputs: Outputs) -> None:
            fit(chunk, outputs)
            self.extremes.extend([chunk.first + k for k in extremes(outputs[0], outputs[4])])

        return fit_and_note

    def _from_starts(self, cancelled: bytearray | None) -> Fitter:
        job, settings, sources = self.job, self.job.settings, self.tape.inputs
        curve, loss = TapeCurve(self.tape, job.m), settings.make_loss(job.m)
        core = ChunkFitter(
            curve,
            len(sources),
            settings.solver(TapeProblem(curve, loss)),
            settings.solver(DenseProblem(curve, Differences(), None, loss)),
            loss,
            job.absolute_sigma,
            (settings.ftol, settings.xtol, settings.max_nfev) if settings.is_default else None,
            cancelled,
        )

        def fit(chunk: Chunk, outputs: Outputs) -> None:
            inputs = chunk.tape_inputs(sources)
            core.fit(inputs, chunk.y, chunk.w, chunk.start, chunk.lower, chunk.upper, outputs)

        return fit


class CompiledEngine(Engine):
    def fitter(self, cancelled: bytearray | None) -> Fitter:
        job, settings = self.job, self.job.settings
        curve, loss = CompiledCurve(job.f, job.m, job.n), settings.make_loss(job.m)
        solver = settings.solver(DenseProblem(curve, Differences(), None, loss))
        core = ChunkFitter(curve, 1, solver, None, loss, job.absolute_sigma, None, cancelled)

        def fit(chunk: Chunk, outputs: Outputs) -> None:
            if chunk.predictors:
                x = np.concatenate(np.broadcast_arrays(*chunk.predictors), axis=1)
            else:
                x = np.array(self.reader.x, float).reshape(1, -1)
            core.fit([x], chunk.y, chunk.w, chunk.start, chunk.lower, chunk.upper, outputs)

        return fit


class PythonEngine(Engine):
    name = "python"
    most_fits = 64
    first_error: Exception | None = None

    def fitter(self, cancelled: bytearray | None) -> Fitter:
        return self.fit

    def fit(self, chunk: Chunk, outputs: Outputs) -> None:
        *numbers, status, nfev = outputs
        for field in numbers:
            field[...] = np.nan
        nfev[...] = 0
        for k in range(len(chunk.y)):
            try:
                status[k] = self._fit_one(chunk, k, outputs)
            except Exception as error:
                status[k] = Status.MODEL_ERROR
                self.first_error = self.first_error or error

    def _fit_one(self, chunk: Chunk, k: int, outputs: Outputs) -> int:
        job = self.job
        data = self.reader.data_of(chunk, k)
        start, lower, upper = (row(values, k) for values in (chunk.start, chunk.lower, chunk.upper))
        y, w = data.y, data.w
        if y.dtype.kind == "c":  # whose parts count as two points
            y, w = np.concatenate([y.real, y.imag]), None if w is None else np.tile(w, 2)
        if fault := screen(y, w, start, lower, upper, job.settings.loss == "poisson"):
            return fault
        fit = CurveFit(as_python(job.f), data, lower, upper, job.settings)
        try:
            solver = fit.run(start, "python", wish=job.wish).solver
        except ValueError:
            if fit.has_bad_start:
                return Status.BAD_START
            raise
        outputs[5][k] = fit.nfev
        if fit.status <= 0:
            outputs[0][k] = solver.x
            return fit.status
        covariance, undetermined = solver.covariance(fit.points, job.absolute_sigma)
        found = solver.x, np.sqrt(covariance.diagonal()), covariance, fit.cost
        for field, value in zip(outputs, found, strict=False):
            field[k] = value
        return (
            Status.UNDETERMINED
            if undetermined
            else Status.AT_WALL
            if solver.at_wall
            else fit.status
        )


def call_model(reader: Reader, predictors: list[np.ndarray], fit: int, p: np.ndarray) -> Sample:
    """Call the real model for one fit of a chunk. A wrong shape is an error."""
    m, own = reader.job.m, [row(x, fit) for x in predictors]
    try:
        with np.errstate(all="ignore"):
            output = np.asarray(reader.job.f(reader.x_of(predictors, fit), *p))
    except Exception:
        return own, p, None
    if output.dtype.kind == "c":
        return own, p, None
    if output.shape not in ((m,), (), (1,)):
        raise ValueError(
            f"`f` must return shape {(m,)}, but returned {output.shape}. {reader.expected_x()}"
        )
    return own, p, np.full(m, real_array(output, "f"))


def sample_starts(reader: Reader) -> list[Sample]:
    """The real model at the starts of the first, middle and last fits."""
    last = reader.count - 1
    chunk = reader.read(np.array(sorted({0, last // 2, last})))
    samples = []
    for k in range(len(chunk.y)):
        start = interior(row(chunk.start, k), row(chunk.lower, k), row(chunk.upper, k))
        start[~np.isfinite(start)] = 1
        samples.append(call_model(reader, chunk.predictors, k, start))
    return samples
