"""Running a job: choosing its engine, and sharing its chunks among threads."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.driver import interior
from .._guess.forms import usual_form
from .._intake.deferred import Deferred
from .._intake.signature import Signature
from .._optional import require
from .._solve.curve import cannot_trace
from .._solve.status import Status
from .._trace import Untraceable
from .chunks import Outputs, Reader
from .engines import CompiledEngine, Engine, PythonEngine
from .job import Job
from .samples import call_model, sample_starts
from .threads import share
from .traced import TapeEngine

# A few milliseconds of work: enough to hide the Python between chunks.
_CHUNK_VALUES = 1 << 19


class Outcome(NamedTuple):
    outputs: Outputs
    engine: str
    warning: str | None


def allocate(count: int, n: int) -> Outputs:
    shapes = [(count, n), (count, n), (count, n, n), (count,)]
    return [*map(np.empty, shapes), np.empty(count, np.int8), np.empty(count, np.int32)]


def _chunks(engine: Engine, threads: int) -> list[slice]:
    """They shrink toward the end, so that the threads finish together."""
    job = engine.job
    most = max(1, min(engine.most_fits, _CHUNK_VALUES // max(job.m, 1)))
    # A guess sees a whole chunk, so then the chunks must not depend on the threads.
    shares = 16 if job.parameters.guessed.any() and hasattr(job.f, "guess") else 2 * threads - 1
    if isinstance(job.y, Deferred):  # whose pieces are copies
        shares = max(shares, 3)
    chunks, first = [], 0
    while first < engine.reader.count:
        left = engine.reader.count - first
        size = min(most, max(most // 16, left // shares // 8 * 8, 1), left)
        chunks.append(slice(first, first + size))
        first += size
    return chunks


def _fit_chunks(engine: Engine, outputs: Outputs, threads: int, done: Callable[[int], Any]) -> None:
    def make_worker(cancelled: bytearray | None) -> Callable[[slice], None]:
        fit = engine.fitter(cancelled)

        def work(fits: slice) -> None:
            chunk, own = engine.reader.read(fits), [field[fits] for field in outputs]
            fit(chunk, own)
            if (form := usual_form(engine.job.f, own[0], chunk.lower, chunk.upper)) is not None:
                own[0][...], own[1][...] = form.of_values(own[0]), abs(form.of_values(own[1]))
                own[2][...] = form.of_covariance(own[2])
            done(fits.stop - fits.start)

        return work

    share(_chunks(engine, threads), threads, make_worker)


def _run_engine(engine: Engine, threads: int, progress: bool) -> Outputs:
    count = engine.reader.count
    engine.prepare(allocate)
    outputs = allocate(count, engine.job.n)
    if not progress:
        _fit_chunks(engine, outputs, threads, lambda count: None)
    else:
        tqdm = require("tqdm.auto", "progress", "progress=True").tqdm
        with tqdm(total=count, unit="fit", unit_scale=count > 9999) as bar:

            def advance(done: int) -> None:
                with bar.get_lock():
                    bar.update(done)

            _fit_chunks(engine, outputs, threads, advance)
    return outputs


def choose_engine(reader: Reader) -> Engine:
    """Refuses a model of the wrong shape, and raises Untraceable if a tape is wanted in vain."""
    job = reader.job
    if not callable(job.f):
        native = job.engine != "python" and not callable(job.settings.loss)
        return CompiledEngine(reader) if native else PythonEngine(reader)
    samples = sample_starts(reader)
    failed = all(values is None for *_, values in samples)
    if failed and (fault := Signature(job.f).fault(job.n)):
        raise ValueError(fault)
    if failed and not reader.x_has_points():
        raise ValueError(f"`f` raised an exception at every start tried. {reader.expected_x()}")
    if job.engine == "python":
        return PythonEngine(reader)
    return TapeEngine(reader, samples)


def fallback_warning(job: Job, cause: Untraceable) -> str:
    if job.engine == "native":
        raise cannot_trace(cause) from None
    return (
        f"curve_fit_batch is calling `f` from Python, which is about 100 times slower than tracing "
        f"it, because it uses {cause}. Give engine='python' to silence this warning."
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
    return f"No fit succeeded. At the start `f` is not finite at {data.place(point)}."


def _with_skipped(outputs: Outputs, chosen: np.ndarray, count: int) -> Outputs:
    fills = [np.nan] * 4 + [Status.SKIPPED, 0]
    whole = [
        np.full((count, *field.shape[1:]), fill, field.dtype)
        for field, fill in zip(outputs, fills, strict=True)
    ]
    for field, part in zip(whole, outputs, strict=True):
        field[chosen] = part
    return whole


def run(job: Job, threads: int, progress: bool) -> Outcome:
    reader = Reader(job) if job.count else None
    if reader is None or reader.count == 0:
        outcome = Outcome(allocate(0, job.n), job.engine.replace("auto", "native"), None)
    else:
        outcome = _run_wanted(reader, min(threads, reader.count), progress)
    outputs = outcome.outputs
    if reader is not None and reader.chosen is not None:
        outputs = _with_skipped(outputs, reader.chosen, job.count)
    last_params = outputs[0].copy()
    outputs[0][np.flatnonzero(outputs[4] <= 0)] = np.nan
    return outcome._replace(outputs=[*outputs, last_params])


def _run_wanted(reader: Reader, threads: int, progress: bool) -> Outcome:
    job, warning = reader.job, None
    try:
        engine = choose_engine(reader)
        if not isinstance(engine, PythonEngine):
            outputs = _run_engine(engine, threads, progress)
            engine.check_results(outputs)
            return Outcome(outputs, engine.name, _why_none_started(reader, outputs[4]))
    except Untraceable as cause:
        warning = fallback_warning(job, cause)
    # One thread: the GIL allows no more, and the model need not be safe for them.
    python = PythonEngine(reader)
    outputs = _run_engine(python, 1, progress)
    if python.first_error is not None and not (outputs[4] > 0).any():
        warning = f"No fit succeeded. `f` raised {python.first_error!r}."
    return Outcome(outputs, python.name, _why_none_started(reader, outputs[4]) or warning)
