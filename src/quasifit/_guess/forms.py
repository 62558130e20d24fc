"""The usual form of a built-in model's solution: widths positive, lifetimes in order."""

from typing import Any, NamedTuple

import numpy as np

from . import Guess

_SWAPPED = np.array([2, 3, 0, 1, 4])


class Form(NamedTuple):
    """Parameter j becomes signs[..., j] times the former parameter order[..., j]."""

    signs: np.ndarray
    order: np.ndarray

    def of_values(self, values: np.ndarray) -> np.ndarray:
        order = np.broadcast_to(self.order, values.shape)
        return self.signs * np.take_along_axis(values, order, -1)

    def of_covariance(self, covariance: np.ndarray) -> np.ndarray:
        rows = np.take_along_axis(covariance, self.order[..., :, None], -2)
        moved = np.take_along_axis(rows, self.order[..., None, :], -1)
        signs = self.signs[..., :, None] * self.signs[..., None, :]
        return np.where(np.isfinite(moved), signs * moved, moved)


def usual_form(f: Any, params: np.ndarray, lower: Any, upper: Any) -> Form | None:
    """For params of shape (..., n); None if nothing changes. Bounds and fixed values are kept."""
    guess = getattr(f, "guess", None)
    if not isinstance(guess, Guess) or not (guess.widths or guess.has_two_decays):
        return None
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    order = np.broadcast_to(np.arange(params.shape[-1]), params.shape)
    if guess.has_two_decays:
        moved = params[..., _SWAPPED]
        is_allowed = (lower <= moved) & (moved <= upper)
        swaps = (params[..., 1] > params[..., 3]) & is_allowed.all(axis=-1)
        if not swaps.any():
            return None
        return Form(np.ones(params.shape), np.where(swaps[..., None], _SWAPPED, order))
    flips = (params < 0) & (-params <= upper) & np.isin(np.arange(params.shape[-1]), guess.widths)
    return Form(np.where(flips, -1.0, 1.0), order) if flips.any() else None
