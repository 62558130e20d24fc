"""Fitting a batch on the tape of its model, and checking that tape against the real model."""

import threading
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._core.batch import ChunkFitter, extremes
from .._core.differences.jacobian import Differences
from .._core.problems.stored import DenseProblem
from .._core.problems.tape import Tape, TapeCurve, TapeProblem
from .._curve.evaluators import mismatch
from .._curve.finish import Estimates, Rows
from .._intake.arguments import EPS
from .._intake.data import both_parts
from .._solve.status import Status
from .._trace import Subject, Untraceable, are_numbers, is_plainly_pure, per_fit_predictor, trace
from .._trace.checks import column_norms, has_wrong_slopes, shares_wall, shows_effects, solves_alike
from .._trace.residual_checks import CheckedResiduals
from .._trace.tape.compiler import branches_of
from .chunks import Chunk, FitChunk, Measurer, Reader
from .engines import Engine
from .samples import Sample, Samples, call_model
from .search import BatchSearch, Usual, learn, sample_of

_MOST_WAYS, _MOST_WALLS = 64, 4
# From so many fits on, every check of even a smooth tape takes no time to speak of.
_MANY_FITS = 200_000
_VISIBLE = 1e-3  # a move of a parameter, as a share of it
# Each thread keeps the means to fit curves of so many lengths, since each takes much memory.
_MOST_FITTERS = 8
_RAISES = "something that raises an exception or is complex for some parameters"


class _Predictors(tuple):
    """Several predictors of which some are traced, and that stand for the rows of a matrix."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and isinstance(key[0], int):
            return self[key[0]][key[1:]]
        return super().__getitem__(key) if isinstance(key, int) else np.stack(self)[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.stack(self), name)


class TapeEngine(Engine):
    """The engine of a traced model. One that looks across its points, or at their number, must
    not see the NaN with which short curves are padded, so it has a tape for each length."""

    usual: Usual
    dead: np.ndarray | None = None  # the parameters with no slope at the first start

    def __init__(self, reader: Reader, samples: Samples) -> None:
        super().__init__(reader)
        if callable(self.job.settings.loss):
            raise Untraceable("a `loss` that is a Python function")
        if any(x.dtype.kind == "c" for x in self.job.per_fit_x):
            raise Untraceable("complex xdata that differ from fit to fit")
        self.parts = 1 + self.job.is_complex
        self.tapes: dict[int, Tape] = {}
        self.differs: dict[int, bool] = {}
        self.lock = threading.Lock()
        self.extremes: list[int] = []  # the fits with a chunk's least or greatest of a parameter
        self.predictors, self.p, _ = samples.first
        self.is_plain = is_plainly_pure(self.job.f) and (
            bool(self.predictors) or are_numbers(reader.x)
        )
        self.tape = self._tape_for(self.job.m)
        self.branches = branches_of(self.tape)
        self.ways: list[tuple[float, int]] = []  # through those, each with a fit that ends on it
        if self.job.has_residuals:
            dead = column_norms(self._checker(self.predictors).jacobian(self.p)) == 0
            self.dead = dead if dead.any() else None
        # Two analytic functions that agree at some points in general position agree everywhere.
        self.needs_few_checks = (
            self.is_plain
            and not self.predictors
            and reader.count < _MANY_FITS
            and self.branches is None
            and self.tape.graph.solutions is None
            and self.tape.is_smooth()
        )
        if self.needs_few_checks and samples.first[2] is not None:
            self._check(samples.first)
        else:
            self._check_starts(samples.all)

    def _check_starts(self, samples: list[Sample]) -> None:
        can_start = any(values is not None for *_, values in samples)
        for predictors, p, values in self._comparable(samples):
            if values is None and can_start:  # the tape must have no values there either
                values = np.full(self.tape.shape, np.nan)
            real = ~np.isnan(predictors).any(axis=0) | self.job.has_residuals
            if predictors and real.sum() >= self.job.n and self._has_own_tape(int(real.sum())):
                self._check(call_model(self.reader, [x[None, real] for x in predictors], 0, p))
            elif real.any() or not predictors:
                self._check((predictors, p, values))

    def _off_special_points(self, chunk: Chunk) -> Chunk:
        """A start that has no slope in some parameter, as a rotation by 0 may not, is moved by the
        step that differences would take."""
        if self.dead is None:
            return chunk
        step = np.sqrt(EPS) * np.maximum(abs(self.p), 1) * (self.dead & (chunk.start == self.p))
        step = np.where(chunk.start + step <= chunk.upper, step, -step)
        return chunk._replace(start=chunk.start + step * (chunk.start + step >= chunk.lower))

    def _comparable(self, samples: list[Sample]) -> list[Sample]:
        """Where an equation has no solution SciPy returns anything, so that start is merely bad."""
        if self.tape.graph.solutions is None:
            return samples
        solved = [
            own
            for own in samples
            if np.isfinite(
                self._checker(own[0]).residuals(own[1])[~np.isnan(own[0]).any(axis=0)]
            ).all()
        ]
        return solved if solved or self.job.expects_search else samples

    def _tape_for(self, m: int) -> Tape:
        with self.lock:  # the model need not be safe for threads
            if m not in self.tapes:
                self.tapes[m] = self._trace(m)
            return self.tapes[m]

    def _trace(self, m: int) -> Tape:
        job, reader = self.job, self.reader

        def predictor(graph: Any, k: int) -> Any:
            if reader.predictors[k].shared and m == job.m and job.engines is None:
                return graph.seen(reader.predictors[k].array[0].copy())
            x = per_fit_predictor(graph, k, self.parts * m)
            return +x[:m] if job.is_complex else x

        def call(graph: Any, parameters: list[Any]) -> Any:
            x = _Predictors(predictor(graph, k) for k in range(len(reader.predictors)))
            whole = x[0] if job.x_is_vector else x or reader.x_of([], 0)
            return graph.invoke(job.f, whole, *parameters)

        fixed = set(job.parameters.fixed.nonzero()[0].tolist())
        own = [np.tile(x[:m], self.parts) for x in self.predictors]
        subject = Subject(job.f, self.p, job.engine == "native", own, is_plain=self.is_plain)
        x = tuple(x.array if x.shared else None for x in reader.predictors)
        subject.x = x or reader.x_of([], 0)
        return trace(call, job.n, (m,), fixed, subject, job.is_complex)

    def _has_own_tape(self, m: int) -> bool:
        if m not in self.differs:
            try:
                self.differs[m] = m != self.job.m and not self.tape.is_like(self._tape_for(m))
            except Untraceable:
                if self.tape.mixes_points:
                    raise
                self.differs[m] = False  # it has arrays of its own, over all the points
        return self.differs[m]

    def _checker(self, predictors: list[np.ndarray], y: Any = None, w: Any = None) -> TapeCurve:
        m = len(predictors[0]) if predictors else self.job.m
        curve = TapeCurve(self._tape_for(m), self.parts * m, self.job.has_residuals)
        return curve.load(y, w, [np.tile(x, self.parts) for x in predictors])

    def _check(self, sample: Sample, y: Any = None, w: Any = None) -> None:
        predictors, p, values = sample
        curve = self._checker(predictors, y, w)
        is_plain = curve.solves_equation or not self.job.has_residuals
        checker = curve if is_plain else CheckedResiduals(curve, self.p)
        if values is None or not checker.reproduces(p, values, False, y is not None):
            has_raised = values is None or np.isnan(values).all()
            raise Untraceable(_RAISES) if has_raised else mismatch(self.tape)

    def _fits_to_check(self, params: np.ndarray, status: np.ndarray) -> np.ndarray:
        """Evenly spaced ones, those with the least and the greatest value of each parameter,
        one for each way through the model's branches, and some at walls."""
        chosen: list[Any] = []
        spacing = min(-(-len(status) // 6), 50_000)
        for first in range(0, len(status), spacing):
            nearby = status[first : first + min(spacing, 200)]
            chosen.append(
                first
                + np.argmax(1 * (nearby > 0) + ((nearby > 0) & (nearby < Status.UNDETERMINED)))
            )
        if len(extremes := np.unique(self.extremes)):
            chosen += [*extremes[params[extremes].argmin(0)], *extremes[params[extremes].argmax(0)]]
        chosen += list(dict(sorted(self.ways)).values())[:_MOST_WAYS]
        chosen += list(np.flatnonzero(status == Status.AT_WALL)[:_MOST_WALLS])
        fits = np.unique(chosen)
        return fits[status[fits] > 0]

    def _alone(self, chunk: Chunk, k: int) -> Chunk:
        own = chunk.some(np.array([k]), chunk.start)
        short = own.unpadded()
        return short if self._has_own_tape(short.y.shape[1]) else own

    def finds_wrong_slopes(self, estimates: Estimates) -> bool:
        if self.takes_differences or (self.tape.is_smooth() and len(estimates.status) < _MANY_FITS):
            return False
        if not (fits := self._fits_to_check(estimates.params, estimates.status)).size:
            return False
        chunk = self.reader.read(fits, with_starts=False)
        for k, p in enumerate(estimates.params[fits]):
            own = self._alone(chunk, k)
            real = self._as_real(own)
            w = None if real.w is None else real.w[0]
            curve = self._checker([x[0] for x in own.predictors], real.y[0], w)
            if has_wrong_slopes(curve, p, own.lower[0], own.upper[0]):
                self.takes_differences = True
        return self.takes_differences

    def _telling_fit(self, estimates: Estimates) -> int | None:
        """One of the first fits whose solution shows the effect of every free parameter, since
        each is determined there and has moved from the start that was checked."""
        status = estimates.status.tolist()
        if Status.AT_WALL in status:
            return None
        fixed, start = self.job.parameters.fixed.tolist(), self.p.tolist()
        for fit, code in enumerate(status[:8]):
            values = zip(estimates.params[fit].tolist(), start, fixed, strict=True)
            if 0 < code < Status.UNDETERMINED and all(
                is_fixed or abs(p - p0) > _VISIBLE * abs(p0) for p, p0, is_fixed in values
            ):
                return fit
        return None

    def check_results(self, estimates: Estimates) -> None:
        """Compare the tape with the real model at some solutions, and each parameter's effect."""
        params, reader = estimates.params, self.reader
        if self.needs_few_checks and (fit := self._telling_fit(estimates)) is not None:
            own = self._as_real(reader.read(slice(fit, fit + 1), with_starts=False))
            w = None if own.w is None else own.w[0]
            return self._check(call_model(reader, [], 0, params[fit]), own.y[0], w)
        fits = self._fits_to_check(params, estimates.status)
        chunk = reader.read(fits if fits.size else np.zeros(1, int), with_starts=not fits.size)
        for k, p in enumerate(params[fits]):
            own = self._alone(chunk, k)
            real = self._as_real(own)
            w = None if real.w is None else real.w[0]
            sample = predictors, _, values = call_model(reader, own.predictors, 0, p)
            self._check(sample, real.y[0], w)
            tighter = partial(self._tighter, own)
            if (
                self.tape.graph.solutions is not None
                and values is not None
                and not solves_alike(self._checker(predictors, real.y[0], w), p, values, tighter)
            ):
                raise mismatch(self.tape)
            if estimates.status[fits[k]] == Status.AT_WALL:
                checker, model, bounds = self._tape_and_model(own)
                if not shares_wall(checker, model, tighter, p, bounds):
                    raise mismatch(self.tape)

        p = params[fits[0]] if fits.size else chunk.start[0]
        checker, model, bounds = self._tape_and_model(self._alone(chunk, 0))
        if not shows_effects(checker, model, p, bounds[0] < bounds[1], bounds):
            raise mismatch(self.tape)

    def _tighter(self, own: Chunk, p: np.ndarray, factor: float) -> np.ndarray | None:
        return call_model(self.reader, own.predictors, 0, p, factor)[2]

    def _tape_and_model(
        self, own: Chunk
    ) -> tuple[TapeCurve, Callable[[np.ndarray], np.ndarray | None], tuple[Any, Any]]:
        """For a chunk of one curve, with its bounds."""
        return (
            self._checker([x[0] for x in own.predictors]),
            lambda p: call_model(self.reader, own.predictors, 0, p)[2],
            (own.lower[0], own.upper[0]),
        )

    def _as_real(self, chunk: Chunk) -> Chunk:
        if not self.job.is_complex:
            return chunk
        return chunk._replace(
            y=both_parts(chunk.y),
            w=None if chunk.w is None else np.tile(chunk.w, 2),
            predictors=[np.tile(x, 2) for x in chunk.predictors],
        )

    def prepare(self, threads: int) -> None:
        self.usual = Usual(np.zeros((0, self.job.n)))
        if self.job.expects_search:
            sample = self._as_real(self.reader.read(sample_of(self.reader.count)))
            self.usual = learn(sample, partial(self._searcher, self.tape), threads)

    def over(self, reader: Reader) -> Engine:
        other: Any = super().over(reader)
        other.extremes, other.ways = [], []
        return other

    def _by_length(self, chunk: Chunk) -> Iterator[tuple[Rows, Chunk]]:
        """(which curves, their chunk as real numbers), for each tape that is needed."""
        lengths = chunk.lengths()
        short = [m for m in sorted({*lengths.tolist()}) if self._has_own_tape(m)]
        if not short:
            yield slice(None), self._as_real(chunk)
        for m in (*short, None) if short else ():
            fits = np.flatnonzero(lengths == m if m else ~np.isin(lengths, short))
            if fits.size:
                part = chunk.some(fits, chunk.start)
                yield fits, self._as_real(part.unpadded() if m else part)

    def _core(self, tape: Tape, cancelled: bytearray | None) -> tuple[FitChunk, Measurer]:
        job, settings, sources, (m,) = self.job, self.job.settings, tape.inputs, tape.shape
        curve, loss = TapeCurve(tape, m), settings.make_loss(m)
        differences = settings.solver(DenseProblem(curve, Differences(), None, loss))
        solver, reserve, lanes = differences, None, None
        if not self.takes_differences:
            # A curve's heavy rows show in its weights, but those of residuals only in a stored J.
            exact = (
                DenseProblem(curve, None, None, loss)
                if job.has_residuals
                else TapeProblem(curve, loss)
            )
            solver, reserve = settings.solver(exact), differences
            if settings.is_default:
                lanes = settings.ftol, settings.xtol, settings.max_nfev
        background = settings.make_background(m, job.absolute_sigma, tape, job.parameters.fixed)
        for each in (solver, differences):
            each.end_without_signal(background)
        core = ChunkFitter(
            curve, len(sources), solver, reserve, loss, job.absolute_sigma, lanes, cancelled,
            job.has_residuals,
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
            return self._core(self._tape_for(m // self.parts), cancelled)[1]

        def measure(chunk: Chunk) -> np.ndarray:
            sums = np.empty((len(chunk.y), 2 + self.job.n * (1 + 2 * self.job.n)))
            for fits, part in self._by_length(chunk):
                sums[fits] = measurer_for(part.y.shape[1])(part)
            return sums

        return measure

    def fitter(self, cancelled: bytearray | None) -> FitChunk:
        branches = None if self.branches is None else TapeCurve(self.branches, 1).load()

        @lru_cache(_MOST_FITTERS)
        def fitter_for(m: int) -> FitChunk:
            tape, searches = self._tape_for(m // self.parts), self.job.searches
            return self._searcher(tape, cancelled) if searches else self._core(tape, cancelled)[0]

        def fit(chunk: Chunk, estimates: Estimates) -> None:
            for fits, part in self._by_length(self._off_special_points(chunk)):
                rows = estimates if isinstance(fits, slice) else estimates.rows(fits)
                fitter_for(part.y.shape[1])(part, rows)
                if not isinstance(fits, slice):
                    estimates.put(fits, rows)
            params, status = estimates.params, estimates.status
            self.extremes.extend([chunk.first + k for k in extremes(params, status)])
            if branches is not None:
                solved = np.flatnonzero(status > 0)
                ways, first = np.unique(branches.at_each(params[solved]), return_index=True)
                self.ways.extend(
                    zip(ways.tolist(), (chunk.first + solved[first]).tolist(), strict=True)
                )

        return fit
