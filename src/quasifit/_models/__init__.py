"""Starting values for the built-in models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Columns = Sequence[np.ndarray]


@dataclass(frozen=True)
class Guess:
    """Starting values of shape (..., n) for curves y of shape (..., m), which may hold NaN.

    Call it as ``guess(x, y)``. Each predictor in x has shape (m,) or that of y.
    """

    # Takes x of shape (predictors, 1 or N, m) and y of shape (N, m); for a peak, also its sign.
    columns: Callable[..., Columns]
    predictors: int = 1
    is_peak: bool = False
    floor: int | None = -1  # which parameter is the floor
    widths: tuple[int, ...] = ()  # those whose signs do not matter
    has_two_decays: bool = False  # as (amplitude, lifetime, amplitude, lifetime)
    angles: tuple[int, ...] = ()  # each after the widths along and across it

    def __call__(self, x: Any, y: Any, sign: Any = 0, counts: bool = False) -> np.ndarray:
        x, y = (np.ma.filled(np.ma.asarray(a, float), np.nan) for a in (x, y))
        fits, m, given = y.shape[:-1], y.shape[-1], x.shape
        x = x[None] if self.predictors == 1 else x
        if len(x) != self.predictors or x.shape[1:] not in ((m,), (1, m), y.shape) or m == 0:
            raise ValueError(
                f"To guess a start, `xdata` must hold {self.predictors} predictor(s) of shape "
                f"{(m,)}, or one such for each curve, but has shape {given}."
            )
        x, y = x.reshape(self.predictors, -1, m), y.reshape(-1, m)
        signs = (np.broadcast_to(np.ravel(sign), len(y)),) if self.is_peak else ()
        with np.errstate(all="ignore"):
            found = np.stack(np.broadcast_arrays(*self.columns(x, y, *signs)), axis=-1)
        if counts and self.floor is not None:
            found[:, self.floor] = np.fmax(found[:, self.floor], 0.01 * np.fmax.reduce(y, axis=1))
        return found.reshape(*fits, found.shape[1])
