"""Batches on Dask arrays: one task for each chunk, whose output holds every field."""

import math
import uuid
from typing import Any

import numpy as np

from .._optional import require
from .._trace import Untraceable
from .chunks import Reader
from .engines import Outputs
from .job import Job
from .run import choose_engine, fallback_warning, run


def _fit_block(*blocks: np.ndarray, template: Job, slots: list[int], threads: int) -> np.ndarray:
    """The fields of each fit side by side, and last whether Python had to be called."""
    arrays = template.arrays()
    for slot, block in zip(slots, blocks, strict=True):
        arrays[slot] = block
    job = template.with_arrays(arrays)
    outputs, engine, _ = run(job, threads, False)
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
        else np.full((2, array.shape[-1]), fills[slot])
        if slot < len(fills)
        else np.linspace(1, 2, 2 * job.m).reshape(2, job.m)
        for slot, array in enumerate(job.arrays())
    ]
    try:
        return choose_engine(Reader(job.with_arrays(arrays))).name, None
    except Untraceable as cause:
        return "python", fallback_warning(job, cause)


def run_lazily(job: Job, threads: int) -> tuple[Outputs, Any, str, str | None]:
    """(lazy fields, a lazy flag for each fit that ran in Python, the expected engine, a warning)"""
    da = require("dask.array", "dask", "A batch on Dask arrays")
    engine, warning = _rehearse(job)
    arrays = job.arrays()
    slots = [k for k, array in enumerate(arrays) if array is not None and (array.ndim > 1 or not k)]
    leader = next(arrays[k] for k in slots if isinstance(arrays[k], da.Array))
    # Joining the chunks along the points must not multiply their size without limit.
    split = leader.numblocks[-1] > 1
    chunks = leader.rechunk({-1: -1} | dict.fromkeys(range(split * len(job.fits)), "auto")).chunks

    def blocked(array: Any) -> Any:
        if isinstance(array, da.Array):
            return array.rechunk((*chunks[:-1], -1))
        return da.from_array(array, (*chunks[:-1], -1), name=False, asarray=False)

    n, axes = job.n, tuple(range(len(job.fits)))
    template = job.with_arrays([None if k in slots else a for k, a in enumerate(arrays)])
    packed = da.blockwise(
        _fit_block,
        (*axes, len(axes)),
        *(part for k in slots for part in (blocked(arrays[k]), (*axes, len(axes) + 1 + k))),
        new_axes={len(axes): n * n + 2 * n + 4},
        concatenate=True,
        meta=np.empty((0,) * (len(axes) + 1)),
        name=f"curve_fit_batch-{uuid.uuid4().hex}",  # a closure's contents cannot be hashed
        template=template,
        slots=slots,
        threads=threads,
    )
    covariance = packed[..., 2 * n : -4].map_blocks(
        _as_matrices,
        n,
        new_axis=len(axes) + 1,
        chunks=(*chunks[:-1], n, n),
        dtype=float,
    )
    cost, status, nfev, in_python = (packed[..., k] for k in range(-4, 0))
    fields = [packed[..., :n], packed[..., n : 2 * n], covariance, cost]
    return [*fields, status.astype(np.int8), nfev.astype(np.int32)], in_python, engine, warning
