"""Batches on Dask arrays: one task for each chunk, whose output holds every field."""

import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._curve.finish import Estimates
from .._intake.deferred import Deferred, is_lazy, is_mapped, is_planned
from .._optional import require
from .._trace import Untraceable
from .chunks import Reader
from .job import Job
from .linked import posed, run_linked
from .run import Outcome, choose_engine, fallback_warning


class Lazy(NamedTuple):
    """An Outcome in the shape of the fits. Its engine and warning are those to expect."""

    estimates: Estimates
    engine: str
    warning: str | None
    in_python: np.ndarray  # a flag for each fit
    solved_params: np.ndarray


def _job_of(template: Job, slots: list[int], blocks: Sequence[np.ndarray]) -> Job:
    arrays = template.arrays()
    for slot, block in zip(slots, blocks, strict=True):
        arrays[slot] = block
    return template.with_arrays(arrays)


def packed(job: Job, outcome: Outcome, field_count: int = 8) -> np.ndarray:
    """The fields of each fit side by side, and last whether Python had to be called."""
    estimates = outcome.estimates
    fields = [estimates.solved_params(), *estimates[1:-1], estimates.params, estimates.dof][
        :field_count
    ]
    columns = [field.reshape(job.count, math.prod(field.shape[1:])) for field in fields]
    rows = np.hstack([*columns, np.full((job.count, 1), outcome.engine == "python")])
    return rows.reshape(*job.fits, rows.shape[1])


def _fit_block(
    *blocks: np.ndarray, template: Job, slots: list[int], threads: int, field_count: int = 6
) -> np.ndarray:
    """A task that was stored in an earlier format has no place for the last fields."""
    job = _job_of(template, slots, blocks)
    return packed(job, run_linked(job, threads, False), field_count)


class _Task:
    """A function of blocks with so many axes for their fits. Dask need not hash what it holds."""

    def __init__(self, function: Callable[..., np.ndarray], axes: int) -> None:
        self.function, self.axes, self.token = function, axes, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, *blocks: np.ndarray) -> np.ndarray:
        found = self.function(*(block.reshape(block.shape[: self.axes + 1]) for block in blocks))
        return found if found.ndim > self.axes else found[..., None]


def _as_matrices(block: np.ndarray, n: int) -> np.ndarray:
    return block.reshape(*block.shape[:-1], n, n)


def _rehearse(job: Job) -> tuple[str, str | None]:
    """The engine and warning to expect, from a stand-in for one curve, so that faults in the model
    show now and no data are computed."""
    fills = [1.0, 1.0, 1.0, -np.inf, np.inf]
    arrays = [
        array
        if array is None or (isinstance(array, np.ndarray) and array.ndim == 1 and slot)
        else np.full((2, array.shape[-1]), fills[slot], np.result_type(array.dtype, float))
        if slot < len(fills)
        else np.linspace(
            1, 2, 2 * array.shape[-1], dtype=np.result_type(array.dtype, float)
        ).reshape(2, -1)
        for slot, array in enumerate(job.arrays()[:-1])
    ]
    try:
        return choose_engine(Reader(posed(job.with_arrays([*arrays, None])))).name, None
    except Untraceable as cause:
        return "python", fallback_warning(job, cause)


def _chunks_of_fits(da: Any, job: Job, leader: Any) -> tuple[tuple[int, ...], ...]:
    """The leader's, where it has the axis. Joining its chunks along the points must not multiply
    their size without limit."""
    is_whole = leader.numblocks[-1] == 1
    wanted = [
        chunks if is_whole and sum(chunks) == length else "auto"
        for chunks, length in zip(leader.chunks, job.fits, strict=False)
    ]
    if leader.shape == job.y.shape:
        return leader.rechunk((*wanted, -1)).chunks[:-1]
    return da.core.normalize_chunks((*wanted, -1), job.y.shape, dtype=float)[:-1]


def _own_copy(array: np.ndarray) -> np.ndarray:
    """Of a broadcast array, without filling it."""
    if np.ma.isMaskedArray(array):
        return np.ma.array(_own_copy(np.asarray(array)), mask=_own_copy(np.ma.getmaskarray(array)))
    once = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return np.broadcast_to(once.copy(), array.shape)


def with_graph(array: Any) -> Any:
    """As Dask's classic array, since a planned one cannot be taken apart into its blocks."""
    if not is_planned(array):
        return array
    array, core = array.optimize(), require("dask.array.core", "dask", "")
    return core.Array(dict(array.__dask_graph__()), array.name, array.chunks, array.dtype)


class Blocked:
    """A job's arrays that differ from fit to fit, as Dask arrays with the same `chunks` of fits."""

    def __init__(self, job: Job) -> None:
        self.da = require("dask.array", "dask", "A batch on Dask arrays")
        self.expected, self.n, self.width = _rehearse(job), job.n, job.n * (job.n + 3) + 5
        arrays = job.arrays()
        self.slots = [k for k, a in enumerate(arrays) if a is not None and (a.ndim > 1 or not k)]
        leader = next(arrays[k] for k in self.slots if is_lazy(arrays[k]))
        self.chunks = _chunks_of_fits(self.da, job, leader)
        self.arrays = [self._blocked(arrays[k]) for k in self.slots]
        self.template = job.with_arrays(
            [None if k in self.slots else a for k, a in enumerate(arrays)]
        )
        self.job_of = partial(_job_of, self.template, self.slots)

    def _blocked(self, array: Any) -> Any:
        own = (*(c if k > 1 else -1 for c, k in zip(self.chunks, array.shape, strict=False)), -1)
        if is_lazy(array):
            return array.rechunk(own)
        # Dask copies a NumPy array, so that the caller may change it; but not a file's worth.
        if isinstance(array, np.ndarray) and (is_mapped(array) or not all(array.strides)):
            array = Deferred(
                array if is_mapped(array) else _own_copy(array), np.asanyarray, array.dtype
            )
        meta = np.empty((0,) * array.ndim, array.dtype)
        return self.da.from_array(array, own, name=False, asarray=False, fancy=False, meta=meta)

    def mapped(
        self, function: Callable[..., np.ndarray], arrays: list[Any], like: np.ndarray, name: str
    ) -> Any:
        """`function` of their blocks, which gives an array such as `like` for each fit."""
        arrays, last = [own[..., *[None] * (like.ndim - 1)] for own in arrays], len(self.chunks)
        arrays = arrays if all(map(is_planned, arrays)) else [*map(with_graph, arrays)]
        whole = arrays[0].map_blocks(
            _Task(function, last),
            *arrays[1:],
            chunks=(*self.chunks, *(like.shape or [1])),
            meta=np.empty((0,) * arrays[0].ndim, like.dtype),
            name=f"{name}-{uuid.uuid4().hex}",
        )
        return whole if like.ndim else whole[..., 0]

    def unpacked(self, whole: Any) -> Lazy:
        n = self.n
        end = n * n + 2 * n
        covariance = whole[..., 2 * n : end].map_blocks(
            _as_matrices,
            n,
            new_axis=whole.ndim,
            chunks=(*self.chunks, n, n),
            meta=np.empty((0,) * (whole.ndim + 1)),
        )
        cost, status, nfev, dof = (whole[..., k] for k in (end, end + 1, end + 2, -2))
        last_params, stderr = whole[..., end + 3 : -2], whole[..., n : 2 * n]
        counts = status.astype(np.int8), nfev.astype(np.int32), dof.astype(np.int32)
        estimates = Estimates(last_params, stderr, covariance, cost, *counts)
        return Lazy(estimates, *self.expected, whole[..., -1], whole[..., :n])


def run_lazily(job: Job, threads: int) -> Lazy:
    blocked = Blocked(job)
    fit = partial(
        _fit_block, template=blocked.template, slots=blocked.slots, threads=threads, field_count=8
    )
    return blocked.unpacked(
        blocked.mapped(fit, blocked.arrays, np.empty(blocked.width), "curve_fit_batch")
    )
