"""Curves with several values at each x, such as the measured states of an equation."""

from typing import Any

import numpy as np

from .._core.problems.model import copied
from .._intake.wrapper import Adapter


def own_x(x: Any, points: tuple[int, ...], along: int | None) -> Any:
    """Per-fit x has been repeated to give each value its own, and runs along the axis `along`."""
    if along is None:
        return x
    count = points[1 - along]
    return x.reshape(count, -1)[0] if along else x.reshape(-1, count)[:, 0]


class Flattened(Adapter):
    """A model whose values have the shape `points`, though its x does not."""

    def __init__(self, func: Any, points: tuple[int, ...], along: int | None = None) -> None:
        self.func, self.points, self.along = func, points, along

    def __call__(self, x: Any, *params: Any) -> Any:
        return np.ravel(self.func(own_x(x, self.points, self.along), *params))

    def check_shape(self, x: Any, p: np.ndarray) -> None:
        """Of the values for one curve's own x."""
        if self.along is not None and np.isnan(x).any():  # a short curve's padding
            x = np.linspace(1, 2, len(x))
        try:
            with np.errstate(all="ignore"):
                shape = np.shape(self.func(copied(x), *p))
            if shape in (self.points, (np.prod(self.points),)):
                return
            outcome = f"returns shape {shape}"
        except Exception as error:
            outcome = f"raises {error!r}"
        raise ValueError(
            f"The shape of `xdata` must end with {self.points}, or else `f` must return that "
            f"shape. For x of shape {np.shape(x)} it {outcome}."
        )
