"""Asking a model for its guess."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._intake.arguments import Vector
from .._intake.data import Data
from . import Guess


def has_good_guess(f: object) -> bool:
    """Whether a search can wait until the fit from the model's guess has failed."""
    return hasattr(f, "guess") and not getattr(f.guess, "is_rough", False)


def ask_guess(f: Any, x: Any, y: np.ndarray, lower: Any, upper: Any, counts: bool) -> Vector:
    """`f.guess(x, y)`. A built-in guess is also told the sign that the bounds give its height, and
    whether y are counts, for which the model must start positive."""
    if not isinstance(f.guess, Guess):
        return np.asarray(f.guess(x, y), float)
    sign = (np.atleast_1d(lower)[..., 0] >= 0) * 1 - (np.atleast_1d(upper)[..., 0] <= 0)
    return f.guess(x, y, sign, counts)


def guess_for(
    f: Any, data: Data, lower: Any, upper: Any, counts: bool
) -> Callable[[], Vector] | None:
    """The model's own guess for these data, if it has one."""
    if not hasattr(f, "guess"):
        return None
    y = data.y.ravel() if data.keep is None else np.where(data.keep, data.y.ravel(), np.nan)

    def guess() -> Vector:
        is_parts = type(data.x) in (tuple, list)
        x = np.asarray(np.broadcast_arrays(*data.x, data.y)[:-1] if is_parts else data.x, float)
        return ask_guess(
            f, x.reshape(*x.shape[: x.ndim - data.y.ndim], -1), y, lower, upper, counts
        )

    return guess
