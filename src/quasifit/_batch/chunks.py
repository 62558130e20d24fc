"""Turning a slice of a job into the plain arrays that an engine fits."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.problems.model import copied
from .._core.problems.weights import Weights
from .._curve.finish import Estimates
from .._curve.task import Task
from .._intake.compiled import as_python
from .._intake.containers import CONTAINS_NAN
from .._intake.data import Data, union
from .._intake.deferred import in_memory
from .._intake.noise import NoiseModel, sigmas_at
from .._models import Guess
from .._models.asking import ask_guess
from .._starts.points import abscissa_of
from .job import Job
from .rows import Which, rows_of

FIRST_FITS = 16


class Chunk(NamedTuple):
    """Matrices of doubles. All but y may have one row that every fit shares."""

    y: np.ndarray
    w: np.ndarray | None  # 0 for a point that is left out
    predictors: list[np.ndarray]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    shared_abscissa: np.ndarray | None  # if x is the same for all fits
    first: int  # the reader's number for its first fit
    priors: np.ndarray | None = None

    @property
    def abscissa(self) -> np.ndarray:
        """A number for each point that puts neighbours together."""
        return self.predictors[0] if self.shared_abscissa is None else self.shared_abscissa

    def some(self, fits: np.ndarray, start: np.ndarray) -> "Chunk":
        """`start` has a row for each of these fits, or for each of all, or one."""

        def own(matrix: Any) -> Any:
            return matrix if matrix is None or len(matrix) == 1 else matrix[fits]

        start = start if len(start) == len(fits) else own(start)
        predictors = [own(x) for x in self.predictors]
        return Chunk(
            self.y[fits],
            own(self.w),
            predictors,
            start,
            own(self.lower),
            own(self.upper),
            self.shared_abscissa,
            0,
            own(self.priors),
        )

    def _real_points(self) -> np.ndarray | None:
        """Those that are not padding, if there is any. A curve with too few keeps all."""
        padding = None if self.w is None else union(*map(np.isnan, self.predictors))
        if padding is None:
            return None
        real = ~np.broadcast_to(padding & (self.w == 0), self.y.shape)
        real |= real.sum(axis=1, keepdims=True) < self.start.shape[1]
        return None if real.all() else real

    def lengths(self) -> np.ndarray:
        """Of the curves without their padding; one for all, if there is none."""
        real = self._real_points()
        return np.array(self.y.shape[1:]) if real is None else real.sum(axis=1)

    def unpadded(self) -> "Chunk":
        """For curves of one length."""
        if (real := self._real_points()) is None or self.w is None:
            return self
        y, w, *predictors = (
            np.broadcast_to(matrix, real.shape)[real].reshape(len(real), -1)
            for matrix in (self.y, self.w, *self.predictors)
        )
        return self._replace(y=y, w=w, predictors=predictors)

    def tape_inputs(self, sources: list[Any]) -> list[np.ndarray]:
        """A matrix for each of a tape's inputs."""
        return [self.predictors[x] if isinstance(x, int) else x[None] for x in sources]


FitChunk = Callable[[Chunk, Estimates], None]  # which fills in the estimates
Measurer = Callable[[Chunk], np.ndarray]  # see ChunkFitter.measure


def row(matrix: np.ndarray, fit: int) -> np.ndarray:
    return matrix[fit if len(matrix) > 1 else 0]


def _wanted(job: Job) -> np.ndarray:
    flags = np.ma.filled(in_memory(job.where), False)
    return np.flatnonzero(np.broadcast_to(flags[..., 0] == 1, job.fits))


def _by_data(noise: NoiseModel, y: np.ndarray, given: np.ndarray | None) -> np.ndarray:
    """A noise model's weights for curves whose model is not known yet."""
    found = np.empty(y.shape)
    for k, curve in enumerate(y):
        weights = Weights(curve.size)
        weights.update(
            sigmas_at(noise, curve), curve, curve, None if given is None else row(given, k)
        )
        found[k] = weights.values
    return found


class Reader:
    """Reads a job a chunk at a time. It numbers the fits that are wanted, and sees no others."""

    first: Chunk | None = None

    def __init__(self, job: Job) -> None:
        self.job, self.x = job, job.x
        p, lock = job.parameters, threading.Lock()
        curves, parameters = (*job.fits, job.m), (*job.fits, job.n)
        self.y = rows_of(job.y, curves, lock)
        self.sigma = None if job.sigma is None else rows_of(job.sigma, curves, lock)
        self.predictors = [rows_of(x, curves, lock) for x in job.per_fit_x]
        self.abscissa = None
        if not self.predictors:
            self.abscissa = abscissa_of(self.x, (job.m,), job.is_complex)[None]
        self.limits = [rows_of(array, parameters, lock) for array in (p.start, p.lower, p.upper)]
        self.priors = rows_of(p.priors, (*job.fits, 2 * job.n), lock) if job.has_priors else None
        self.chosen = None if job.where is None else _wanted(job)
        self.count = job.count if self.chosen is None else len(self.chosen)

    def expected_x(self) -> str:
        m, shape = self.job.m, getattr(self.x, "shape", None)
        return (
            f"The curves have {m} points, so `xdata` should have shape ({m},), or (k, {m}) for k "
            f"predictors, or that of `ydata`{'' if shape is None else f'; it has shape {shape}'}. "
            "To fit images, or several values at each x, keep both of their axes in `ydata` and "
            "give them as `axis`."
        )

    def x_has_points(self) -> bool:
        return self.job.m in getattr(self.x, "shape", (self.job.m,))

    def x_of(self, predictors: list[np.ndarray], fit: int) -> Any:
        """A fresh copy of what the model gets for one fit of a chunk."""
        if not self.predictors:
            return copied(self.x)
        x = np.array([row(values, fit) for values in predictors])
        return x[0] if self.job.x_is_vector else x

    def data_of(self, chunk: Chunk, fit: int) -> Data:
        data = Data(self.x_of(chunk.predictors, fit), chunk.y[fit])
        if chunk.w is None:
            return data
        w = row(chunk.w, fit)
        data.w, data.keep = w, None if w.all() else w != 0
        if data.keep is not None and self.predictors and np.isnan(data.x).any():
            # Padding, which a model that looks at all of its x must not see.
            real = ~np.isnan(np.atleast_2d(data.x)).any(axis=0) | data.keep
            data.x, data.y = data.x[..., real], data.y[real]
            data.w, data.keep, data.kept = w[real], data.keep[real], real
        return data

    def task_of(self, chunk: Chunk, fit: int) -> Task:
        """One curve of a chunk as a single fit."""
        job, limits = self.job, (row(side, fit) for side in (chunk.start, chunk.lower, chunk.upper))
        start, lower, upper = limits
        search = job.search if job.searches else False
        return Task(
            job.f, as_python(job.f), self.data_of(chunk, fit), start, lower, upper, job.settings,
            job.engine, search, job.parameters.missing, job.absolute_sigma,
            noise=job.following_noise,
            priors=None if chunk.priors is None else row(chunk.priors, fit),
        )  # fmt: skip

    def first_chunk(self) -> Chunk:
        """The first few fits, which are read once for a small batch's trace, fits and check."""
        if self.first is None:
            self.first = self.read(slice(0, min(self.count, FIRST_FITS)))
        return self.first

    def read(self, fits: Which, with_starts: bool = True) -> Chunk:
        """Without starts, no guess is asked for."""
        count = fits.stop - fits.start if isinstance(fits, slice) else len(fits)
        first = getattr(fits, "start", 0)
        fits = fits if self.chosen is None else self.chosen[fits]
        y, gaps = self.y.take(fits)
        y = y if len(y) == count else y.repeat(count, axis=0)
        predictors = []
        for rows in self.predictors:
            x, x_gaps = rows.take(fits)
            predictors.append(x if x_gaps is None else np.where(x_gaps, np.nan, x))
            gaps = union(gaps, x_gaps)
        y, w = self._weigh(fits, y, predictors, gaps)

        start, lower, upper = [rows.take(fits)[0] for rows in self.limits]

        def guess() -> np.ndarray:
            known = y if w is None else np.where(w == 0, np.nan, y)
            return self._guess(predictors, known, lower, upper)

        limits = self.job.parameters.complete(
            start, lower, upper, guess if with_starts and hasattr(self.job.f, "guess") else None
        )
        start, lower, upper = map(np.ascontiguousarray, limits)
        priors = None if self.priors is None else np.ascontiguousarray(self.priors.take(fits)[0])
        return Chunk(y, w, predictors, start, lower, upper, self.abscissa, first, priors)

    def _guess(self, predictors: list[np.ndarray], y: np.ndarray, *bounds: np.ndarray) -> Any:
        job = self.job
        x = np.stack(np.broadcast_arrays(*predictors)) if predictors else self.x
        try:
            lower, upper = bounds
            counts = job.settings.loss == "poisson"
            return ask_guess(job.f, x[0] if job.x_is_vector else x, y, lower, upper, counts)
        except Exception:
            if isinstance(job.f.guess, Guess):
                raise
        # The user's guess has met a curve that it cannot do. That one gets the default start.
        if len(y) == 1:
            return np.full((1, job.n), np.nan)
        return np.vstack([
            self._guess([row(a, k)[None] for a in predictors], y[k, None], *bounds)
            for k in range(len(y))
        ])  # fmt: skip

    def _weigh(
        self, fits: Which, y: np.ndarray, predictors: list[np.ndarray], gaps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        policy = self.job.nan_policy
        sigma, sigma_gaps = (None, None) if self.sigma is None else self.sigma.take(fits)
        absent = union(gaps, sigma_gaps, None if self.job.x_gaps is None else self.job.x_gaps[None])
        # Without a policy, the engines find a NaN in y or sigma as they fit.
        checked = predictors if policy is None else [y, *predictors, sigma]
        checked = [] if self.job.has_residuals else checked
        nans = union(*(np.isnan(values) for values in checked if values is not None))
        if nans is not None and policy == "omit":
            absent = union(absent, nans)
        elif nans is not None:
            if policy == "raise" and (nans if absent is None else nans & ~absent).any():
                raise ValueError(CONTAINS_NAN)
            y = np.where(nans, np.nan, y)

        w = None
        if sigma is not None:
            with np.errstate(divide="ignore", over="ignore"):
                w = 1 / sigma
        if absent is not None:
            y, w = np.where(absent, 0.0, y), np.where(absent, 0.0, 1.0 if w is None else w)
        if self.job.noise is not None and self.job.weighs_by_data:
            w = _by_data(self.job.noise, y, w)
        return y, w


class Subset(Reader):
    """Some of a reader's curves. With `values`, which has a row for each, the parameters `held` are
    fixed at those. The others start from them too, unless the job's own starts are kept."""

    def __init__(
        self,
        whole: Reader,
        numbers: np.ndarray,
        values: np.ndarray | None = None,
        held: np.ndarray | None = None,
        keeps_starts: bool = False,
    ) -> None:
        vars(self).update(vars(whole), count=len(numbers), first=None)
        self.values, self.keeps_starts, job = values, keeps_starts, whole.job
        self.held = np.zeros(job.n, bool) if held is None else held
        if len(numbers) < whole.count:
            self.chosen = numbers if whole.chosen is None else whole.chosen[numbers]
        if values is not None:
            guessed = job.parameters.guessed & ~self.held & keeps_starts
            search = job.search if keeps_starts else False
            self.job = replace(
                job, parameters=replace(job.parameters, guessed=guessed), search=search
            )

    def read(self, fits: Which, with_starts: bool = True) -> Chunk:
        chunk = super().read(fits, with_starts)
        if self.values is None:
            return chunk
        values, limits = self.values[fits], np.empty((3, len(chunk.y), self.job.n))
        limits[0] = chunk.start if self.keeps_starts else values
        limits[1], limits[2] = chunk.lower, chunk.upper
        limits[:, :, self.held] = values[:, self.held]
        return chunk._replace(start=limits[0], lower=limits[1], upper=limits[2])
