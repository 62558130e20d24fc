"""The ways to fit a chunk without a tape: with a compiled model, or by calling Python."""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.batch import ChunkFitter, screen
from .._core.differences.jacobian import Differences
from .._core.driver import Solver
from .._core.problems.functions import CompiledCurve
from .._core.problems.priors import PriorProblem
from .._core.problems.problem import Problem
from .._core.problems.stored import DenseProblem
from .._core.verdict.background import Background
from .._curve.evaluators import choose_evaluator, is_bad_start
from .._curve.finish import Estimates, finish
from .._curve.solve import solve
from .._curve.task import Task
from .._solve.status import Status
from .chunks import Chunk, FitChunk, Measurer, Reader


class Engine:
    """A way to fit the curves of a reader."""

    name = "native"
    most_fits = 8192  # in a chunk
    takes_differences = False  # once the slopes of a tape have been found wrong

    def __init__(self, reader: Reader) -> None:
        self.reader, self.job = reader, reader.job

    def prepare(self, threads: int) -> None:
        """Called before any chunk is fitted."""

    def finds_wrong_slopes(self, estimates: Estimates) -> bool:
        """Whether they rest on wrong derivatives. From then on it takes differences."""
        return False

    def check_results(self, estimates: Estimates) -> None:
        """Raises Untraceable if they cannot be trusted."""

    def fitter(self, cancelled: bytearray | None) -> FitChunk:
        """A function that fits chunks, for the use of one thread."""
        raise NotImplementedError

    def measurer(self, cancelled: bytearray | None) -> Measurer:
        """The same for a function that gives the sums at each curve's start."""
        raise NotImplementedError

    def _solver(self, problem: Problem, background: Background | None) -> Solver:
        job = self.job
        problem = PriorProblem(problem, job.absolute_sigma) if job.has_priors else problem
        return job.settings.solver(problem, None, background)

    def over(self, reader: Reader) -> "Engine":
        """The engine for other curves of the same job."""
        other = copy.copy(self)
        other.reader, other.job = reader, reader.job
        return other

    def without_data(self) -> "Engine":
        """A copy that keeps no curves alive, and serves only for `over`."""
        other = self.over(self.reader)
        del other.reader, other.job
        return other

    def plain_fitter(self) -> FitChunk:
        """`fitter` for real curves with one x and given starts, whose results need no check."""
        return self.fitter(None)


class CompiledEngine(Engine):
    def _core(self, cancelled: bytearray | None) -> ChunkFitter:
        job, settings = self.job, self.job.settings
        curve, loss = CompiledCurve(job.f, job.m, job.n), settings.make_loss(job.m)
        background = settings.make_background(job.m, job.absolute_sigma, None, job.parameters.fixed)
        solver = self._solver(DenseProblem(curve, Differences(), None, loss), background)
        return ChunkFitter(curve, 1, solver, None, loss, job.absolute_sigma, None, cancelled)

    def _inputs(self, chunk: Chunk) -> list[np.ndarray]:
        if chunk.predictors:
            return [np.concatenate(np.broadcast_arrays(*chunk.predictors), axis=1)]
        return [np.array(self.reader.x, float).reshape(1, -1)]

    def fitter(self, cancelled: bytearray | None) -> FitChunk:
        core = self._core(cancelled)
        return lambda chunk, estimates: core.fit(self._inputs(chunk), chunk, estimates)

    def measurer(self, cancelled: bytearray | None) -> Measurer:
        core = self._core(cancelled)
        return lambda chunk: core.measure(self._inputs(chunk), chunk)


class PythonEngine(Engine):
    """Each curve is a single fit."""

    name = "python"
    most_fits = 64
    first_error: Exception | None = None

    def fitter(self, cancelled: bytearray | None) -> FitChunk:
        return self._fit

    def measurer(self, cancelled: bytearray | None) -> Measurer:
        return self._measure

    def _task(self, chunk: Chunk, k: int) -> Task:
        return replace(self.reader.task_of(chunk, k), engine="python")

    def _measure(self, chunk: Chunk) -> np.ndarray:
        n = self.job.n
        sums = np.full((len(chunk.y), 5 + n + 2 * n * n), np.nan)
        for k in np.flatnonzero(np.isfinite(chunk.start).all(axis=1)).tolist():
            task = self._task(chunk, k)
            with suppress(Exception), np.errstate(all="ignore"):  # as its fit has reported
                problem = choose_evaluator(task).problem(task.start, Differences("3-point"))
                measured = task.settings.solver(problem).measured(
                    task.start, *task.limits(), task.data.points
                )
                sums[k, 0], sums[k, 1:] = task.data.points, measured
        return sums

    def _fit(self, chunk: Chunk, estimates: Estimates) -> None:
        estimates.put(slice(None), Estimates.failed(1, self.job.n, Status.MODEL_ERROR))
        allows_few = self.job.has_residuals
        for k in range(len(chunk.y)):
            task = self._task(chunk, k)
            real, counts = task.data.as_real(), task.settings.loss == "poisson"
            try:
                if fault := screen(
                    real.y, real.w, task.start, *task.limits(), task.priors, counts, allows_few
                ):
                    estimates.status[k] = fault
                else:
                    estimates.put(k, finish(task, solve(task)))
            except Exception as error:
                if is_bad_start(error):
                    estimates.status[k] = Status.BAD_START
                else:
                    self.first_error = self.first_error or error
        estimates.cost[estimates.status <= 0] = np.nan
