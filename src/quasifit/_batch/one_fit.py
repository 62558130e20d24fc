"""One fit of a batch as a FitResult, with its data read again."""

from dataclasses import replace

import numpy as np

from .._core.problems.model import copied
from .._curve.finish import Estimates
from .._curve.noise import Reweighing
from .._fit.result import FitResult
from .._fit.setup import Setup
from .._intake.deferred import in_memory, is_lazy
from .._optional import require
from .chunks import Reader
from .job import Job
from .several import Flattened, own_x


def one_fit(job: Job, estimates: Estimates, index: object, engine: str) -> FitResult:
    """`estimates` have the shape of the fits, and may be lazy."""
    where = index if isinstance(index, tuple) else (index,)
    if len(where) != len(job.fits) or not all(
        isinstance(i, int | np.integer) and -size <= i < size
        for i, size in zip(where, job.fits, strict=False)
    ):
        raise IndexError(f"`index` must pick one fit from shape {job.fits}, but is {index!r}.")

    def row_of(array: np.ndarray) -> np.ndarray:
        places = (int(i) % length for i, length in zip(where, array.shape[:-1], strict=False))
        return array[*(slice(i, i + 1) for i in places), slice(None)]

    arrays = [None if array is None else row_of(array) for array in job.arrays()]
    fields = [field[where] for field in estimates]
    if is_lazy(estimates.params) or any(map(is_lazy, arrays)):
        arrays, fields = require("dask", "dask", "A lazy result").compute(arrays, fields)
    reader = Reader(job.with_arrays([*arrays[:-1], None]))
    task = reader.task_of(reader.read(slice(0, 1)), 0)
    data = task.data
    data.x_titles, data.y_title = job.titles
    found = Estimates._make(fields)
    if job.noise is not None and np.isfinite(found.params).all():
        rounds = Reweighing(task)
        rounds.has_settled(task.model(copied(data.x), *found.params))
        task = replace(rounds.weighed(), noise=job.noise)
    if job.uncertain:
        errors = np.zeros((len(job.predictors()[1]), job.m))
        errors[list(job.uncertain)] = [
            np.ma.filled(in_memory(given) * 1.0, np.nan).ravel() for given in reader.job.x_errors
        ]
        errors = errors if data.kept is None else errors[:, data.kept]
        if np.isnan(errors).any():
            data.leave_out(np.isnan(errors).any(axis=0))
        task = replace(task, x_errors=np.nan_to_num(errors))
    if job.ties is not None:
        lower, upper = job.ties.released(*task.limits())
        task = replace(task, lower=lower, upper=upper, ties=job.ties)
    if isinstance(model := task.model, Flattened):
        data.x = own_x(data.x, model.points, model.along)
        task = replace(task, model=Flattened(model.func, model.points))
    return FitResult._of(Setup(task, {}), job.parameters.names, found, engine)
