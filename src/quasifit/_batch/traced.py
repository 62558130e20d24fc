"""Fitting a batch on the tape of its model."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._core.batch import ChunkFitter
from .._core.differences.jacobian import Differences
from .._core.driver import Solver
from .._core.problems.stored import DenseProblem
from .._core.problems.tape import Tape, TapeCurve, TapeProblem
from .._core.problems.weights import Noise
from .._curve.finish import Estimates
from .._intake.arguments import EPS
from .._trace.checks import column_norms
from . import checks
from .chunks import Chunk, FitChunk, Measurer, Reader
from .engines import Engine
from .samples import Samples
from .search import BatchSearch, Usual, learn, sample_of
from .tapes import TracedEngine

# Each thread keeps the means to fit curves of so many lengths, since each takes much memory.
_MOST_FITTERS = 8


class TapeEngine(TracedEngine):
    """Fits on the tapes, and checks them against the real model."""

    usual: Usual
    dead: np.ndarray | None = None  # the parameters with no slope at the first start

    def __init__(self, reader: Reader, samples: Samples) -> None:
        super().__init__(reader, samples)
        self.variety = checks.Variety()
        if self.job.has_residuals:
            dead = column_norms(self.checker(self.predictors).jacobian(self.p)) == 0
            self.dead = dead if dead.any() else None
        if not checks.needs_few_checks(self):
            samples.refuse_wrong_model()
            checks.check_starts(self, samples.all)

    def finds_wrong_slopes(self, estimates: Estimates) -> bool:
        if self.takes_differences:
            return False
        self.takes_differences = checks.finds_wrong_slopes(self, self.variety, estimates)
        return self.takes_differences

    def check_results(self, estimates: Estimates) -> None:
        checks.check_results(self, self.variety, estimates)

    def _off_special_points(self, chunk: Chunk) -> Chunk:
        """A start that has no slope in some parameter, as a rotation by 0 may not, is moved by the
        step that differences would take."""
        if self.dead is None:
            return chunk
        step = np.sqrt(EPS) * np.maximum(abs(self.p), 1) * (self.dead & (chunk.start == self.p))
        step = np.where(chunk.start + step <= chunk.upper, step, -step)
        return chunk._replace(start=chunk.start + step * (chunk.start + step >= chunk.lower))

    def prepare(self, threads: int) -> None:
        if self.job.searches:
            self.usual = Usual(np.zeros((0, self.job.n)))
        if self.job.expects_search:
            sample = self.as_real(self.reader.read(sample_of(self.reader.count)))
            self.usual = learn(sample, partial(self._searcher, self.tape), threads)

    def over(self, reader: Reader) -> Engine:
        other: Any = super().over(reader)
        other.variety = checks.Variety()
        return other

    def _core(self, tape: Tape, cancelled: bytearray | None) -> tuple[FitChunk, Measurer]:
        job, settings, sources, (m,) = self.job, self.job.settings, tape.inputs, tape.shape
        curve, loss = TapeCurve(tape, m), settings.make_loss(m)
        background = settings.make_background(m, job.absolute_sigma, tape, job.parameters.fixed)

        def by_differences() -> Solver:
            return self._solver(DenseProblem(curve, Differences(), None, loss), background)

        reserve = lanes = None
        if self.takes_differences:
            solver = by_differences()
        else:
            # A curve's heavy rows show in its weights, but those of residuals only in a stored J.
            exact = (
                DenseProblem(curve, None, None, loss)
                if job.has_residuals
                else TapeProblem(curve, loss)
            )
            solver, reserve = self._solver(exact, background), by_differences
            if settings.is_default:
                lanes = settings.ftol, settings.xtol, settings.max_nfev
        core = ChunkFitter(
            curve, len(sources), solver, reserve, loss, job.absolute_sigma, lanes, cancelled,
            job.has_residuals, None if self.noise_tape is None else Noise(self.noise_tape),
        )  # fmt: skip
        return (
            lambda chunk, estimates: core.fit(chunk.tape_inputs(sources), chunk, estimates),
            lambda chunk: core.measure(chunk.tape_inputs(sources), chunk),
        )

    def plain_fitter(self) -> FitChunk:
        return self._core(self.tape, None)[0]

    def _searcher(self, tape: Tape, cancelled: bytearray | None) -> BatchSearch:
        fit, measure = self._core(tape, cancelled)
        with self.lock:
            return BatchSearch(self.reader, tape, fit, measure, self.usual, cancelled)

    def measurer(self, cancelled: bytearray | None) -> Measurer:
        @lru_cache(_MOST_FITTERS)
        def measurer_for(m: int) -> Measurer:
            return self._core(self.tape_for(m // self.parts), cancelled)[1]

        def measure(chunk: Chunk) -> np.ndarray:
            sums = np.empty((len(chunk.y), 5 + self.job.n * (1 + 2 * self.job.n)))
            for fits, part in self.by_length(chunk):
                sums[fits] = measurer_for(part.y.shape[1])(part)
            return sums

        return measure

    def _fitter_for(self, cancelled: bytearray | None, m: int) -> FitChunk:
        """For real curves of m numbers."""
        tape = self.tape_for(m // self.parts)
        return (
            self._searcher(tape, cancelled) if self.job.searches else self._core(tape, cancelled)[0]
        )

    def _fitter_by_length(self, cancelled: bytearray | None) -> FitChunk:
        fitter_for = lru_cache(_MOST_FITTERS)(partial(self._fitter_for, cancelled))

        def fit(chunk: Chunk, estimates: Estimates) -> None:
            for fits, part in self.by_length(chunk):
                rows = estimates if isinstance(fits, slice) else estimates.rows(fits)
                fitter_for(part.y.shape[1])(part, rows)
                if not isinstance(fits, slice):
                    estimates.put(fits, rows)

        return fit

    def fitter(self, cancelled: bytearray | None) -> FitChunk:
        if self.predictors or self.job.is_complex:
            fit_all = self._fitter_by_length(cancelled)
        else:
            fit_all = self._fitter_for(cancelled, self.job.m)
        if checks.needs_few_checks(self) and self.dead is None:
            return fit_all
        gather = self.variety.gatherer(self.branches)

        def fit(chunk: Chunk, estimates: Estimates) -> None:
            fit_all(self._off_special_points(chunk), estimates)
            gather(chunk.first, estimates)

        return fit
