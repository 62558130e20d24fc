"""Running a job: choosing its engine, and sharing its chunks among threads."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.driver import interior
from .._curve.evaluators import cannot_trace
from .._curve.finish import Estimates, arrange
from .._intake.deferred import Deferred
from .._solve.status import Status
from .._trace import Untraceable
from .chunks import FIRST_FITS, Chunk, Reader
from .engines import CompiledEngine, Engine, PythonEngine
from .job import Job
from .mirrors import put_in_order
from .progress import Progress
from .samples import Samples, call_model
from .threads import share
from .traced import TapeEngine

# A few milliseconds of work: enough to hide the Python between chunks.
_CHUNK_VALUES = 1 << 19


Follower = Callable[[slice, Chunk, Estimates], None]
# Makes, for one thread, what is to be done with each chunk once it is fitted.
After = Callable[[Engine, bytearray | None], Follower]


class Outcome(NamedTuple):
    estimates: Estimates
    engine: str
    warning: str | None


def _chunks(engine: Engine, threads: int) -> list[slice]:
    """They shrink toward the end, so that the threads finish together."""
    job = engine.job
    most = max(1, min(engine.most_fits, _CHUNK_VALUES // max(job.m, 1)))
    # A guess sees a whole chunk, so then the chunks must not depend on the threads.
    shares = 16 if hasattr(job.f, "guess") and job.parameters.guessed.any() else 2 * threads - 1
    if isinstance(job.y, Deferred):  # whose pieces are copies
        shares = max(shares, 3)
    chunks, first = [], 0
    while first < engine.reader.count:
        left = engine.reader.count - first
        size = min(most, max(most // 32, left // shares // 8 * 8, 1), left)
        chunks.append(slice(first, first + size))
        first += size
    return chunks


def _run_engine(engine: Engine, threads: int, progress: Progress, after: After | None) -> Estimates:
    job, reader = engine.job, engine.reader
    engine.prepare(threads)
    estimates = Estimates.empty(reader.count, job.n)

    def make_worker(cancelled: bytearray | None) -> Callable[[slice], None]:
        fit, follow = engine.fitter(cancelled), after and after(engine, cancelled)

        def work(fits: slice) -> None:
            is_all = fits.stop - fits.start == reader.count
            is_read = is_all and reader.count <= FIRST_FITS
            chunk = reader.first_chunk() if is_read else reader.read(fits)
            rows = estimates if is_all else estimates.rows(fits)
            fit(chunk, rows)
            p = job.parameters
            arrange(rows, job.f, (chunk.lower, chunk.upper), p.guessed, known=p.has_prior)
            if follow:
                follow(fits, chunk, rows)
            progress.advance(fits.stop - fits.start)

        return work

    share(_chunks(engine, threads), threads, make_worker)
    return estimates


def choose_engine(reader: Reader) -> Engine:
    """Refuses a model of the wrong shape, and raises Untraceable if a tape is wanted in vain."""
    job = reader.job
    if not callable(job.f):
        native = job.engine != "python" and not (callable(job.settings.loss) or job.following_noise)
        return CompiledEngine(reader) if native else PythonEngine(reader)
    samples = Samples(reader)
    if job.engine == "python":
        samples.refuse_wrong_model()
        return PythonEngine(reader)
    try:
        return TapeEngine(reader, samples)
    except Untraceable:
        samples.refuse_wrong_model()
        raise


def fallback_warning(job: Job, cause: Untraceable) -> str:
    if job.engine == "native":
        raise cannot_trace(cause, job.f_name) from None
    caller = "least_squares_batch" if job.has_residuals else "curve_fit_batch"
    return (
        f"{caller} is calling {job.f_name} from Python, which is about 100 times slower than "
        f"tracing it, because it uses {cause}. Give engine='python' to silence this warning."
    )


def _why_none_started(reader: Reader, status: np.ndarray) -> str | None:
    """A model that is not finite at one shared x fails every fit, with nothing to show where."""
    job = reader.job
    if status[0] > 0 or status.max() > 0 or not callable(job.f) or Status.BAD_START not in status:
        return None
    chunk = reader.read(np.array([np.argmax(status == Status.BAD_START)]))
    start = interior(chunk.start[0], chunk.lower[0], chunk.upper[0])
    data = reader.data_of(chunk, 0)
    if not np.isfinite(start).all() or data.y.size != job.m:
        return None
    values = call_model(reader, chunk.predictors, 0, start)[2]
    if values is None or np.isfinite(data.counted(values)).all():
        return None
    places = np.arange(values.size) % job.m  # complex data have two values for each point
    point = int(data.counted(places)[np.isfinite(data.counted(values)).argmin()])
    place = f"index {point}" if job.has_residuals else data.place(point)
    return f"No fit succeeded. At the start {job.f_name} is not finite at {place}."


def with_skipped(reader: Reader, estimates: Estimates) -> Estimates:
    """The estimates of all a job's fits, from those of the ones that were wanted."""
    if reader.chosen is None:
        return estimates
    whole = Estimates.failed(reader.job.count, reader.job.n, Status.SKIPPED)
    whole.put(reader.chosen, estimates)
    return whole


class Runner:
    """Fits some of a reader's curves, natively for as long as the trace holds. An engine that the
    job brings is checked again only at a wall, which may be a path that its trace lacks."""

    warning: str | None = None

    def __init__(self, reader: Reader) -> None:
        self.reader, job = reader, reader.job
        kept = job.engines.get(job.engine_key) if job.engines else None
        self.engine, self.is_checked = kept and kept.over(reader), kept is not None

    @property
    def in_python(self) -> bool:
        return isinstance(self.engine, PythonEngine)

    def fit(
        self,
        some: Reader,
        threads: int,
        progress: Progress,
        after: After | None = None,
        is_final: bool = True,
    ) -> Estimates:
        """Results that are not final only give starts, and need no check."""
        estimates, job = self._fit(some, threads, progress, after, is_final), self.reader.job
        if job.engines is not None and self.engine is not None and is_final:
            job.engines.setdefault(job.engine_key, self.engine.without_data())
        return estimates

    def _fit(
        self, some: Reader, threads: int, progress: Progress, after: After | None, is_final: bool
    ) -> Estimates:
        try:
            self.engine = self.engine or choose_engine(self.reader)
            if not self.in_python:
                engine = self.engine if some is self.reader else self.engine.over(some)
                estimates = _run_engine(engine, min(threads, some.count), progress, after)
                if self.is_checked and Status.AT_WALL.value not in estimates.status:
                    return estimates
                if engine.finds_wrong_slopes(estimates):
                    self.engine.takes_differences = True
                    progress.restart(some.count)
                    estimates = _run_engine(engine, min(threads, some.count), progress, after)
                if is_final:
                    engine.check_results(estimates)
                return estimates
        except Untraceable as cause:
            self.warning = fallback_warning(some.job, cause)
            progress.restart(some.count)
        # One thread: the GIL allows no more, and the model need not be safe for them.
        self.engine = python = PythonEngine(some)
        estimates = _run_engine(python, 1, progress, after)
        if (
            python.first_error is not None
            and some is self.reader
            and not (estimates.status > 0).any()
        ):
            self.warning = f"No fit succeeded. {some.job.f_name} raised {python.first_error!r}."
        return estimates


def run(job: Job, threads: int, progress: bool) -> Outcome:
    reader = Reader(job) if job.count else None
    if reader is None or reader.count == 0:
        skipped = Estimates.failed(job.count, job.n, Status.SKIPPED)
        return Outcome(skipped, job.engine.replace("auto", "native"), None)
    runner = Runner(reader)
    with Progress(progress, reader.count) as bar:
        estimates = runner.fit(reader, threads, bar)
    if job.expects_search and callable(job.f) and not job.has_priors:
        refit = partial(runner.fit, threads=threads, progress=Progress(False, 0))
        put_in_order(reader, estimates, "python" if runner.in_python else "native", refit)
    warning = _why_none_started(reader, estimates.status) or runner.warning
    engine = "python" if runner.in_python else "native"
    return Outcome(with_skipped(reader, estimates), engine, warning)
