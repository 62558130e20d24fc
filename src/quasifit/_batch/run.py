"""Running a job: choosing its engine, and sharing its chunks among threads."""

import os
import threading
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._core.problem import Cancelled
from .._curve.engine import cannot_trace
from .._optional import require
from .._trace import Untraceable
from .chunks import Reader
from .engines import CompiledEngine, Engine, Outputs, PythonEngine, TapeEngine, sample_starts
from .job import Job

# A chunk of this many values stays in the L2 cache between its conversion and its fits.
_CHUNK_VALUES = 1 << 17


class Outcome(NamedTuple):
    outputs: Outputs
    engine: str
    warning: str | None


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        with open("/sys/fs/cgroup/cpu.max") as file:  # a container's quota, if it has one
            quota, period = map(int, file.read().split())
        return min(cores or 1, -(-quota // period))
    except (OSError, ValueError):
        return cores or 1


def thread_count(workers: Any) -> int:
    if workers is None or (isinstance(workers, Integral) and workers == -1):
        return _usable_cores()
    if not isinstance(workers, Integral) or int(workers) < 1:
        raise ValueError(f"`workers` must be None, -1 or a positive integer, not {workers!r}.")
    return int(workers)


def allocate(count: int, n: int) -> Outputs:
    shapes = [(count, n), (count, n), (count, n, n), (count,)]
    return [*map(np.empty, shapes), np.empty(count, np.int8), np.empty(count, np.int32)]


def _fit_chunks(engine: Engine, outputs: Outputs, threads: int, done: Callable[[int], Any]) -> None:
    """The calling thread works too, and is the one that sees Ctrl-C."""
    job = engine.job
    # The size does not depend on the threads, so that the results cannot.
    size = max(1, min(engine.most_fits, _CHUNK_VALUES // max(job.m, 1), max(8, job.count // 16)))
    firsts = iter(range(0, job.count, size))
    lock, cancelled = threading.Lock(), bytearray(1)
    errors: list[BaseException] = []

    def work(flag: bytearray | None) -> None:
        fit = engine.fitter(flag)
        while not cancelled[0]:
            with lock:
                first = next(firsts, None)
            if first is None:
                return
            fits = slice(first, min(first + size, job.count))
            fit(engine.reader.read(fits), [field[fits] for field in outputs])
            done(fits.stop - first)

    def help_out() -> None:
        try:
            work(cancelled)
        except Cancelled:
            pass
        except BaseException as error:
            errors.append(error)
            cancelled[0] = 1

    helpers = []
    try:
        for _ in range(min(threads, -(-job.count // size)) - 1):
            helper = threading.Thread(target=help_out, name="quasifit")
            helper.start()
            helpers.append(helper)
        work(None)
        for helper in helpers:
            helper.join()
    finally:
        cancelled[0] = 1
        for helper in helpers:
            helper.join()
    if errors:
        raise errors[0]


def _run_engine(engine: Engine, threads: int, progress: bool) -> Outputs:
    job = engine.job
    outputs = allocate(job.count, job.n)
    if not progress:
        _fit_chunks(engine, outputs, threads, lambda count: None)
    else:
        tqdm = require("tqdm.auto", "progress", "progress=True").tqdm
        with tqdm(total=job.count, unit="fit", unit_scale=job.count > 9999) as bar:

            def advance(count: int) -> None:
                with bar.get_lock():
                    bar.update(count)

            _fit_chunks(engine, outputs, threads, advance)
    engine.verify(outputs)
    return outputs


def choose_engine(reader: Reader) -> Engine:
    """Refuses a model of the wrong shape, and raises Untraceable if a tape is wanted in vain."""
    job = reader.job
    if not callable(job.f):
        native = job.engine != "python" and not callable(job.settings.loss)
        return CompiledEngine(reader) if native else PythonEngine(reader)
    samples = sample_starts(reader)
    if all(values is None for *_, values in samples) and not reader.x_has_points():
        raise ValueError(f"`f` raised an exception at every start tried. {reader.expected_x()}")
    if job.engine == "python":
        return PythonEngine(reader)
    engine = TapeEngine(reader)
    engine.check(samples)
    return engine


def fallback_warning(job: Job, cause: Untraceable) -> str:
    if job.engine == "native":
        raise cannot_trace(cause) from cause
    return (
        f"curve_fit_batch is calling `f` from Python, which is about 100 times slower than tracing "
        f"it, because it uses {cause}. Give engine='python' to silence this warning."
    )


def run(job: Job, threads: int, progress: bool) -> Outcome:
    if job.count == 0:
        return Outcome(allocate(0, job.n), "python" if job.engine == "python" else "native", None)
    reader, warning = Reader(job), None
    try:
        engine = choose_engine(reader)
        if not isinstance(engine, PythonEngine):
            return Outcome(_run_engine(engine, threads, progress), engine.name, None)
    except Untraceable as cause:
        warning = fallback_warning(job, cause)
    # One thread: the GIL allows no more, and the model need not be safe for them.
    python = PythonEngine(reader)
    outputs = _run_engine(python, 1, progress)
    if python.first_error is not None and not (outputs[4] > 0).any():
        warning = f"No fit succeeded. `f` raised {python.first_error!r}."
    return Outcome(outputs, python.name, warning)
