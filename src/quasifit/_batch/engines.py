"""The ways to fit a chunk without a tape: with a compiled model, or by calling Python."""

import copy
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._core.batch import ChunkFitter, screen
from .._core.differences.jacobian import Differences
from .._core.problems.functions import CompiledCurve
from .._core.problems.stored import DenseProblem
from .._curve.solve import CurveFit
from .._intake.compiled import as_python
from .._intake.data import both_parts
from .._solve.status import Status
from .chunks import Chunk, Fitter, Outputs, Reader, row

Action = Callable[..., None]  # a method of a ChunkFitter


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

    def measurer(self, cancelled: bytearray | None) -> Fitter:
        """The same for one output, with a row from `Solver.measure` at each curve's start."""
        raise NotImplementedError

    def over(self, reader: Reader) -> "Engine":
        """For other curves of the same job."""
        other = copy.copy(self)
        other.reader, other.job = reader, reader.job
        return other


class CompiledEngine(Engine):
    def measurer(self, cancelled: bytearray | None) -> Fitter:
        return self.fitter(cancelled, ChunkFitter.measure)

    def fitter(self, cancelled: bytearray | None, action: Action = ChunkFitter.fit) -> Fitter:
        job, settings = self.job, self.job.settings
        curve, loss = CompiledCurve(job.f, job.m, job.n), settings.make_loss(job.m)
        solver = settings.solver(DenseProblem(curve, Differences(), None, loss))
        core = ChunkFitter(curve, 1, solver, None, loss, job.absolute_sigma, None, cancelled)

        def fit(chunk: Chunk, outputs: Outputs) -> None:
            if chunk.predictors:
                x = np.concatenate(np.broadcast_arrays(*chunk.predictors), axis=1)
            else:
                x = np.array(self.reader.x, float).reshape(1, -1)
            action(core, [x], chunk.y, chunk.w, chunk.start, chunk.lower, chunk.upper, outputs)

        return fit


class PythonEngine(Engine):
    name = "python"
    most_fits = 64
    first_error: Exception | None = None

    def fitter(self, cancelled: bytearray | None) -> Fitter:
        return self.fit

    def measurer(self, cancelled: bytearray | None) -> Fitter:
        return self.measure

    def measure(self, chunk: Chunk, outputs: Outputs) -> None:
        job, (sums,) = self.job, outputs
        sums[...] = np.nan
        for k, p in enumerate(chunk.start):
            limits = row(chunk.lower, k), row(chunk.upper, k)
            fit = CurveFit(as_python(job.f), self.reader.data_of(chunk, k), *limits, job.settings)
            with suppress(Exception), np.errstate(all="ignore"):  # as its fit has reported
                if np.isfinite(p).all():
                    problem = fit.called_problem(p, None, Differences("3-point"))
                    sums[k, 0], sums[k, 1:] = (
                        fit.points,
                        job.settings.solver(problem).measured(p, *limits),
                    )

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
            y, w = both_parts(y), None if w is None else np.tile(w, 2)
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
