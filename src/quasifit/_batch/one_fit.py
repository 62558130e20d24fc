"""One fit of a batch as a FitResult, with its data read again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._fit.result import Estimate, FitResult
from .._fit.setup import Setup
from .._intake.compiled import as_python
from .._intake.deferred import in_memory, is_lazy
from .._optional import require
from .chunks import Reader
from .job import Job
from .several import Flattened, own_x


def one_fit(job: Job, fields: Sequence[Any], index: Any, engine: str) -> FitResult:
    """`fields` are the batch's arrays, in the order of an Estimate."""
    where = index if isinstance(index, tuple) else (index,)
    if len(where) != len(job.fits) or not all(
        isinstance(i, int | np.integer) and -size <= i < size
        for i, size in zip(where, job.fits, strict=False)
    ):
        raise IndexError(f"`index` must pick one fit from shape {job.fits}, but is {index!r}.")

    def own(array: Any) -> Any:
        places = (int(i) % length for i, length in zip(where, array.shape[:-1], strict=False))
        return array[*(slice(i, i + 1) for i in places), slice(None)]

    arrays = [None if array is None else own(array) for array in job.arrays()]
    estimate = [field[where] for field in fields]
    if is_lazy(fields[0]) or any(map(is_lazy, arrays)):
        arrays, estimate = require("dask", "dask", "A lazy result").compute(arrays, estimate)
    reader = Reader(job.with_arrays([*arrays[:-1], None]))
    chunk = reader.read(slice(0, 1))
    data, limits, x_errors = reader.data_of(chunk, 0), (chunk.lower[0], chunk.upper[0]), None
    if job.uncertain:
        errors = np.zeros((len(job.predictors()[1]), job.m))
        errors[list(job.uncertain)] = [
            np.ma.filled(in_memory(own) * 1.0, np.nan).ravel() for own in reader.job.x_errors
        ]
        x_errors = errors if data.kept is None else errors[:, data.kept]
        if np.isnan(x_errors).any():
            data.leave_out(np.isnan(x_errors).any(axis=0))
    lower, upper = limits if job.ties is None else job.ties.released(*limits)
    model = as_python(job.f)
    if isinstance(model, Flattened):
        data.x = own_x(data.x, model.points, model.along)
        model = Flattened(model.func, model.points)
    setup = Setup(
        model=model,
        data=data,
        lower=lower,
        upper=upper,
        ties=job.ties,
        x_errors=x_errors if x_errors is None else np.nan_to_num(x_errors),
        method=job.settings.method,
        options={"estimator": "poisson"} if job.settings.loss == "poisson" else {},
        engine=job.engine,
        jac=None,
        absolute_sigma=job.absolute_sigma,
    )
    return FitResult._of(setup, job.parameters.names, Estimate(*estimate), engine)
