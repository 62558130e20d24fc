"""Curves with several values at each x, such as the measured states of an equation."""

from typing import Any

import numpy as np

from .._core.problems.model import copied
from .._intake.wrapper import Wrapper


class Flattened(Wrapper):
    """A model whose values have the shape `points`, though its x does not.

    Per-fit x has been repeated to give each value its own, and runs along the axis `along`.
    """

    def __init__(self, func: Any, points: tuple[int, ...], along: int | None = None) -> None:
        self.func, self.points, self.along = func, points, along

    @property
    def __wrapped__(self) -> Any:
        return self.func

    def own_x(self, x: Any) -> Any:
        if self.along is None:
            return x
        count = self.points[1 - self.along]
        return x.reshape(count, -1)[0] if self.along else x.reshape(-1, count)[:, 0]

    def __call__(self, x: Any, *params: Any) -> Any:
        return np.ravel(self.func(self.own_x(x), *params))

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
