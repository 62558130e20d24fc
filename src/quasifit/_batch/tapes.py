"""Tracing the model of a batch."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.problems.tape import Tape, TapeCurve
from .._curve.finish import Rows
from .._intake.data import both_parts
from .._intake.noise import NoiseModel
from .._trace import Subject, Untraceable, are_numbers, is_plainly_pure, per_fit_predictor, trace
from .._trace.reuse import TapeKey, may_reuse
from .._trace.tape.compiler import branches_of
from .._trace.tape.graph import Graph
from .chunks import Chunk, Reader
from .engines import Engine
from .samples import Samples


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


class TracedEngine(Engine):
    """An engine with its model's tapes. A model that looks across its points, or at their number,
    must not see the NaN with which short curves are padded, so it has a tape for each length."""

    def __init__(self, reader: Reader, samples: Samples) -> None:
        super().__init__(reader)
        if callable(self.job.settings.loss):
            raise Untraceable("a `loss` that is a Python function")
        if "c" in [x.dtype.kind for x in self.job.per_fit_x]:
            raise Untraceable("complex xdata that differ from fit to fit")
        self.parts = 1 + self.job.is_complex
        self.differs: dict[int, bool] = {}
        self.lock = threading.Lock()
        self.predictors, self.p = samples.predictors, samples.start
        self.is_plain = is_plainly_pure(self.job.f) and (
            bool(self.predictors) or are_numbers(reader.x)
        )
        if not self.is_plain:  # whose own faults come first, since a trace may take long
            samples.refuse_wrong_model()
        self.tape = self._trace(self.job.m)
        self.tapes, self.branches = {self.job.m: self.tape}, branches_of(self.tape)
        self.noise_tape = (
            None if (noise := self.job.following_noise) is None else self._traced(noise)
        )

    def tape_for(self, m: int) -> Tape:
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
        key = None
        # A search adds to a tape's graph.
        if self.is_plain and not (self.predictors or job.searches) and may_reuse(reader.x):
            key = TapeKey(job.f, reader.x, job.n, m, job.is_complex, fixed)
        if key and (tape := key.kept()):
            return tape
        tape = trace(call, job.n, (m,), fixed, subject, job.is_complex)
        if key and not subject.ran_as_copy and branches_of(tape) is None:
            key.keep(job.f, tape)
        return tape

    def _traced(self, noise: NoiseModel) -> Tape:
        """A tape whose one predictor is the mean."""
        m, is_forced = self.job.m, self.job.engine == "native"
        subject = Subject(
            noise, np.ones(1), is_forced, [self.checker(self.predictors).residuals(self.p)]
        )

        def call(graph: Graph, _: object) -> object:
            return graph.invoke(noise, per_fit_predictor(graph, 0, m))

        try:
            tape = trace(call, 1, (m,), {0}, subject)
        except Untraceable as cause:
            raise Untraceable(f"a function as `sigma` with {cause.cause}", cause.place) from None
        if self.predictors and tape.mixes_points:
            raise Untraceable("a function as `sigma` that looks across curves with their own x")
        return tape

    def has_own_tape(self, m: int) -> bool:
        if m not in self.differs:
            try:
                self.differs[m] = m != self.job.m and not self.tape.is_like(self.tape_for(m))
            except Untraceable:
                if self.tape.mixes_points:
                    raise
                self.differs[m] = False  # it has arrays of its own, over all the points
        if self.differs[m] and self.noise_tape is not None:
            raise Untraceable("a function as `sigma` beside a model that counts its points")
        return self.differs[m]

    def checker(self, predictors: list[np.ndarray], y: Any = None, w: Any = None) -> TapeCurve:
        m = len(predictors[0]) if predictors else self.job.m
        curve = TapeCurve(self.tape_for(m), self.parts * m, self.job.has_residuals)
        return curve.load(y, w, [np.tile(x, self.parts) for x in predictors])

    def as_real(self, chunk: Chunk) -> Chunk:
        if not self.job.is_complex:
            return chunk
        return chunk._replace(
            y=both_parts(chunk.y),
            w=None if chunk.w is None else np.tile(chunk.w, 2),
            predictors=[np.tile(x, 2) for x in chunk.predictors],
        )

    def by_length(self, chunk: Chunk) -> Iterator[tuple[Rows, Chunk]]:
        """(which curves, their chunk as real numbers), for each tape that is needed."""
        lengths = chunk.lengths()
        short = [m for m in sorted({*lengths.tolist()}) if self.has_own_tape(m)]
        if not short:
            yield slice(None), self.as_real(chunk)
        for m in (*short, None) if short else ():
            fits = np.flatnonzero(lengths == m if m else ~np.isin(lengths, short))
            if fits.size:
                part = chunk.some(fits, chunk.start)
                yield fits, self.as_real(part.unpadded() if m else part)
