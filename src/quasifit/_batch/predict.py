"""The fitted curves of a batch."""

from contextlib import suppress

import numpy as np

from .._core.problems.model import copied
from .._intake.compiled import as_python
from .._intake.deferred import is_lazy
from .._intake.predictors import in_unit, read_predictors
from .chunks import Reader
from .job import Job
from .lazy import Blocked

_AT_ONCE = 4096


def _curves(f: object, x: object, params: np.ndarray, own_x: np.ndarray | None) -> np.ndarray:
    """A row for each row of parameters, all finite. `own_x` has an x for each, in place of `x`.
    The model is given whole columns of parameters, if that does the same."""
    model = as_python(f)

    def one(k: int) -> np.ndarray:
        return np.asarray(model(copied(x if own_x is None else own_x[k]), *params[k]))

    some = range(0, len(params), max(len(params) // 3, 1))
    expected = [one(k) for k in some]
    with suppress(Exception):
        if len(params) > len(some):
            whole = x if own_x is None else np.moveaxis(own_x, 0, -2)
            columns = params.T.reshape(
                *params.T.shape, *[1] * max(expected[0].ndim, own_x is not None)
            )
            found = np.asarray(model(copied(whole), *columns.copy()))
            if len(found) == len(params) and np.array_equal(found[some], expected, equal_nan=True):
                return found
    return np.array([one(k) for k in range(len(params))])


def _in_memory(job: Job, params: np.ndarray, x: object, like: np.ndarray) -> np.ndarray:
    """`like` is a curve of the right shape and type."""
    rows = params.reshape(-1, params.shape[-1])
    found = np.full((len(rows), *like.shape), np.nan, like.dtype)
    reader = (
        Reader(job.with_arrays([*job.arrays()[:-1], None])) if x is None and len(rows) else None
    )
    solved = np.flatnonzero(np.isfinite(rows).all(axis=1))
    for first in range(0, len(solved), _AT_ONCE):
        fits, own = solved[first : first + _AT_ONCE], None
        if reader is not None:
            taken = [predictor.take(fits) for predictor in reader.predictors]
            parts = [np.where(False if gaps is None else gaps, np.nan, a) for a, gaps in taken]
            own = np.stack([np.broadcast_to(a, (len(fits), job.m)) for a in parts], axis=1)
            own = own[:, 0] if job.x_is_vector else own
        with np.errstate(all="ignore"):
            curves = _curves(job.f, x, rows[fits], own)
        found[fits] = curves.reshape(
            len(fits), *(like.shape if curves[0].size > 1 else [1] * like.ndim)
        )
    return found.reshape(params.shape[:-1] + like.shape)


def predict(job: Job, params: np.ndarray, x: object) -> np.ndarray:
    """At `x`, or if that is None at the data's points. Lazy parameters give a lazy array."""
    like = np.zeros(job.points or job.m, complex if job.is_complex else float)
    if x is not None:
        new = in_unit(read_predictors(x, name="x"), job.x_unit)
        if isinstance(x, str) or (new.values is not None and not new.values.size):
            raise ValueError(f"`x` must hold some points, not {x!r:.40}.")
        x = x if new.values is None or new.columns else new.values
        with np.errstate(all="ignore"):
            like = np.zeros(np.shape(as_python(job.f)(copied(x), *np.ones(job.n))), like.dtype)
    elif not job.per_fit_x:
        x = job.x
    if not is_lazy(params):
        return _in_memory(job, params, x, like)

    blocked = Blocked(job)
    used = blocked.arrays if x is None else []

    def block(own: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        return _in_memory(blocked.job_of(arrays) if arrays else blocked.template, own, x, like)

    inputs = [params.rechunk((*blocked.chunks, -1)), *used]  # type: ignore[attr-defined]
    return blocked.mapped(block, inputs, like, "predict")
