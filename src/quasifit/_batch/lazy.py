"""Batches on Dask arrays: one task for each chunk, whose output holds every field."""

import math
import uuid
from typing import Any

import numpy as np

from .._intake.deferred import Deferred, is_lazy, is_mapped
from .._optional import require
from .._trace import Untraceable
from .chunks import Outputs, Reader
from .job import Job
from .run import choose_engine, fallback_warning, run


def _fit_block(
    *blocks: np.ndarray, template: Job, slots: list[int], threads: int, field_count: int = 6
) -> np.ndarray:
    """The fields of each fit side by side, and last whether Python had to be called.
    A task stored in format 1 has no place for the seventh field."""
    arrays = template.arrays()
    for slot, block in zip(slots, blocks, strict=True):
        arrays[slot] = block
    job = template.with_arrays(arrays)
    outputs, engine, _ = run(job, threads, False)
    outputs = outputs[:field_count]
    columns = [field.reshape(job.count, math.prod(field.shape[1:])) for field in outputs]
    packed = np.hstack([*columns, np.full((job.count, 1), engine == "python")])
    return packed.reshape(*job.fits, packed.shape[1])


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
        else np.linspace(1, 2, 2 * job.m, dtype=np.result_type(array.dtype, float)).reshape(2, -1)
        for slot, array in enumerate(job.arrays()[:-1])
    ]
    try:
        return choose_engine(Reader(job.with_arrays([*arrays, None]))).name, None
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


def run_lazily(job: Job, threads: int) -> tuple[Outputs, Any, str, str | None]:
    """(lazy fields, a lazy flag for each fit that ran in Python, the expected engine, a warning)"""
    da = require("dask.array", "dask", "A batch on Dask arrays")
    engine, warning = _rehearse(job)
    arrays = job.arrays()
    slots = [k for k, array in enumerate(arrays) if array is not None and (array.ndim > 1 or not k)]
    chunks = _chunks_of_fits(da, job, next(arrays[k] for k in slots if is_lazy(arrays[k])))

    def blocked(array: Any) -> Any:
        own = (*(c if k > 1 else -1 for c, k in zip(chunks, array.shape, strict=False)), -1)
        if is_lazy(array):
            return array.rechunk(own)
        # Dask copies a NumPy array, so that the caller may change it; but not a file's worth.
        if isinstance(array, np.ndarray) and (is_mapped(array) or not all(array.strides)):
            array = Deferred(
                array if is_mapped(array) else _own_copy(array), np.asanyarray, array.dtype
            )
        meta = np.empty((0,) * array.ndim, array.dtype)
        return da.from_array(array, own, name=False, asarray=False, fancy=False, meta=meta)

    n, axes = job.n, tuple(range(len(job.fits)))
    template = job.with_arrays([None if k in slots else a for k, a in enumerate(arrays)])
    packed = da.blockwise(
        _fit_block,
        (*axes, len(axes)),
        *(part for k in slots for part in (blocked(arrays[k]), (*axes, len(axes) + 1 + k))),
        new_axes={len(axes): n * n + 3 * n + 4},
        concatenate=True,
        meta=np.empty((0,) * (len(axes) + 1)),
        name=f"curve_fit_batch-{uuid.uuid4().hex}",  # a closure's contents cannot be hashed
        template=template,
        slots=slots,
        threads=threads,
        field_count=7,
    )
    end = n * n + 2 * n
    covariance = packed[..., 2 * n : end].map_blocks(
        _as_matrices,
        n,
        new_axis=len(axes) + 1,
        chunks=(*chunks, n, n),
        dtype=float,
    )
    cost, status, nfev = (packed[..., end + k] for k in range(3))
    fields = [packed[..., :n], packed[..., n : 2 * n], covariance, cost]
    fields += [status.astype(np.int8), nfev.astype(np.int32), packed[..., end + 3 : -1]]
    return fields, packed[..., -1], engine, warning
