"""A Fitter's calls with plain arrays, which differ from an earlier job only in their numbers.

Reading a job takes many times as long as fitting a curve, so these go straight to the engine.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .._core.batch import as_rows
from .._curve.finish import Estimates, arrange
from .._intake import arguments as check
from .._intake.containers import with_nans
from .._intake.labels import is_series
from .._models.forms import symmetry_of
from .._solve.status import Status
from .chunks import Chunk, FitChunk, Reader
from .engines import Engine
from .job import Job
from .request import Request, make_job
from .result import BatchResult, _Source

# More values than these repay the reading of a job, which shares them among threads.
_MOST_VALUES = 1 << 16
# For these a job raises an error, applies its `nan_policy`, or checks the trace.
_DOUBTFUL = frozenset([Status.BAD_START.value, Status.INVALID_DATA.value, Status.AT_WALL.value])


def is_plain(request: Request, job: Job, engine: Engine, has_own_sigma: bool) -> bool:
    """Whether a job hands its rows to a native engine as they are."""
    p, ndim, sigma = job.parameters, request.ydata.ndim, None if has_own_sigma else job.sigma
    axes = [k % ndim for k in np.atleast_1d(request.axis).tolist()]
    return (
        engine.name == "native"
        and job.f is request.f
        and not (job.noise and has_own_sigma)
        and job.count > 0
        and axes == list(range(ndim - len(axes), ndim))
        and not (job.per_fit_x or job.is_complex or job.uncertain or job.searches)
        and not (p.guessed.any() or p.units or is_series(request.fixed))
        and all(part is None for part in (job.x_gaps, job.ties, job.shared))
        and p.lower.ndim == p.upper.ndim == 1
        and (p.priors is None or p.priors.ndim == 1)
        and (sigma is None or (sigma.ndim == 1 and np.isfinite(with_nans(sigma)).all()))
    )


def _rows(given: object, shapes: tuple[tuple[int, ...], ...], length: int) -> np.ndarray | None:
    """A matrix of doubles from plain real numbers in one of these shapes, or None."""
    return as_rows(given, shapes, length) if check.is_plain(given) else None


class _CallSource(_Source):
    """Its job is read only if a plot needs it."""

    def __init__(self, request: Request, *data: object) -> None:
        self.request, self.data = request, data

    @cached_property
    def job(self) -> Job:
        return make_job(self.request.with_data(*self.data))


class PlainFits:
    """Fits curves as `job` did, which `request` gave with other data."""

    def __init__(self, request: Request, job: Job, engine: Engine) -> None:
        p = job.parameters
        start = np.array(p.start[(0,) * (p.start.ndim - 1)])
        sigma = job.sigma if job.sigma is not None and job.sigma.ndim == 1 else None
        job = job.with_arrays([np.zeros(job.m), sigma, start, *job.arrays()[3:]])
        self.request, self.job, self.engine = request, job, engine.over(Reader(job))
        self.chunk = self.engine.reader.read(slice(0, 1))
        self.point_axes = np.size(request.axis)
        self.m, self.n, self.names = job.m, job.n, job.parameters.names
        self.fixed = job.parameters.fixed if job.parameters.fixed.any() else None
        self.has_form = any(symmetry_of(job.f))
        self.idle: list[FitChunk] = []  # each serves one thread at a time

    def _limits(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = self.chunk
        if self.fixed is None:
            return start, own.lower, own.upper
        if isinstance(self.request.fixed, Mapping):
            start = np.where(self.fixed, own.start, start)
        return self.job.parameters.complete(start, own.lower, own.upper, None)

    def _chunk(
        self, ydata: np.ndarray, fits: tuple[int, ...], p0: object, sigma: object
    ) -> Chunk | None:
        _, w, _, start, lower, upper, abscissa, _, priors = self.chunk
        if not 0 < ydata.size <= _MOST_VALUES:
            return None
        if (y := _rows(ydata, (ydata.shape,), self.m)) is None:
            return None
        if p0 is not None:
            if (given := _rows(p0, ((self.n,), (*fits, self.n)), self.n)) is None:
                return None
            if len(given) == 1 and 1 in given[0].tolist():
                free = given[0] if self.fixed is None else given[0, ~self.fixed]
                if (free == 1).all():  # which asks for a search
                    return None
            start, lower, upper = self._limits(given)
        if sigma is not None:
            if self.job.noise is not None:
                return None
            sigma = np.full(ydata.shape, sigma) if type(sigma) in check.NUMBERS else sigma
            if (errors := _rows(sigma, (ydata.shape, ydata.shape[len(fits) :]), self.m)) is None:
                return None
            with np.errstate(divide="ignore", over="ignore"):
                w = 1 / errors
        return tuple.__new__(Chunk, (y, w, [], start, lower, upper, abscissa, 0, priors))

    def fit(self, ydata: np.ndarray, p0: object, sigma: object) -> BatchResult | None:
        """None if the arguments need a job of their own."""
        fits = ydata.shape[: -self.point_axes]
        if (chunk := self._chunk(ydata, fits, p0, sigma)) is None:
            return None
        estimates = Estimates.empty(fits, self.n)
        try:
            fit = self.idle.pop()
        except IndexError:
            fit = self.engine.plain_fitter()
        fit(chunk, estimates)
        self.idle.append(fit)
        statuses = estimates.status.ravel().tolist()
        if not _DOUBTFUL.isdisjoint(statuses):
            return None
        if self.has_form:
            rows = estimates.reshaped((len(statuses),))
            p = self.job.parameters
            arrange(rows, self.job.f, (chunk.lower, chunk.upper), p.guessed, known=p.has_prior)
        last = estimates.params
        params = last.copy() if min(statuses) > 0 else estimates.solved_params()
        source = _CallSource(self.request, ydata, p0, sigma)
        return BatchResult(
            params, *estimates[1:-1], self.names, "native", source, None, last, estimates.dof
        )
