"""Calls of the real model for single fits of a batch, to check its shape and its trace."""

from functools import cached_property

import numpy as np

from .._core.driver import interior
from .._core.problems.functions import finite, real_array
from .._intake.data import both_parts
from .._intake.signature import Signature
from .._trace import calls_solver
from .._trace.sandbox.tightening import tightened
from .chunks import Reader, row

# A fit's own predictors, parameters, and the real model's values there (None if it raised).
Sample = tuple[list[np.ndarray], np.ndarray, np.ndarray | None]


def call_model(
    reader: Reader,
    predictors: list[np.ndarray],
    fit: int,
    p: np.ndarray,
    factor: float | None = None,
) -> Sample:
    """Call the real model for one fit of a chunk, or with a factor its tightened copy. A wrong
    shape is an error."""
    f = reader.job.f if factor is None else tightened(reader.job.f, factor)
    own = [row(x, fit) for x in predictors]
    m, is_complex = len(own[0]) if own else reader.job.m, reader.job.is_complex
    try:
        with np.errstate(all="ignore"):
            output = np.asarray(f(reader.x_of(predictors, fit), *p))
    except Exception:
        return own, p, None
    if output.dtype.kind == "c" and not is_complex:
        return own, p, None
    if output.ndim == 1 and output.size < m and calls_solver(reader.job.f):
        return own, p, None  # as from a solve_ivp that has failed
    if reader.job.has_residuals and output.shape != (m,):
        return own, p, None  # which is that problem's fault
    if output.shape not in ((m,), (), (1,)):
        raise ValueError(
            f"`f` must return shape {(m,)}, but returned {output.shape}. {reader.expected_x()}"
        )
    if output.dtype.kind != "c":
        output = real_array(output, "f")
    values = output.copy() if output.shape == (m,) else np.full(m, output)
    return own, p, both_parts(values) if is_complex else values


class Samples:
    """The real model at the starts of a few fits."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.predictors, self.start = self._point(0)

    def _point(self, fit: int) -> tuple[list[np.ndarray], np.ndarray]:
        chunk = self.reader.read(slice(fit, fit + 1)) if fit else self.reader.first_chunk()
        start = interior(chunk.start[0], chunk.lower[0], chunk.upper[0])
        if not finite(start):
            start[~np.isfinite(start)] = 1
        return [x[0] for x in chunk.predictors], start

    def _at(self, predictors: list[np.ndarray], start: np.ndarray) -> Sample:
        return call_model(self.reader, [x[None] for x in predictors], 0, start)

    def refuse_wrong_model(self) -> None:
        """Raises ValueError for one of the wrong shape or signature."""
        job, reader = self.reader.job, self.reader
        if any(values is not None for *_, values in self.all):
            return
        if fault := Signature(job.f).fault(job.n):
            raise ValueError(fault)
        if not reader.x_has_points():
            raise ValueError(f"`f` raised an exception at every start tried. {reader.expected_x()}")

    @cached_property
    def all(self) -> list[Sample]:
        """For the first, middle and last fits."""
        last = self.reader.count - 1
        others = map(self._point, sorted({last // 2, last} - {0}))
        return [self._at(*point) for point in ((self.predictors, self.start), *others)]
