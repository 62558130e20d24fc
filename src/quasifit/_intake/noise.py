"""Reading a function as `sigma`, which gives the noise from the model's values."""

from collections.abc import Callable
from typing import TypeGuard

import numpy as np

from . import units

NoiseModel = Callable[[np.ndarray], object]


def is_noise_model(sigma: object) -> TypeGuard[NoiseModel]:
    return sigma is not None and callable(sigma) and not hasattr(sigma, "shape")


def refuse_beside_noise(**conflicts: object) -> None:
    """The keywords say what else was asked for."""
    reasons = {
        "counts": "estimator='poisson', since counts give their own errors",
        "is_complex": "complex data",
        "sigma_x": "`sigma_x`",
        "shared": "`shared`",
    }
    for key, is_present in conflicts.items():
        if is_present:
            raise ValueError(f"A function as `sigma` cannot be combined with {reasons[key]}.")


def sigmas_at(noise: NoiseModel, mean: np.ndarray) -> np.ndarray:
    """Doubles in the shape of `mean`."""
    try:
        with np.errstate(all="ignore"):
            output = noise(mean.copy())
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"As a function, `sigma` is called with one plain array, the model's values: {error}"
        ) from error
    if units.split(output)[1] is not None:
        raise ValueError(
            "As a function, `sigma` must return plain numbers, in the unit of `ydata`, but it "
            f"returned {output!r:.60}."
        )
    try:
        sigma = np.asarray(output)
        if sigma.dtype.kind not in "fiub":
            raise TypeError
        return np.array(np.broadcast_to(sigma, mean.shape), float, order="C")
    except (TypeError, ValueError):
        raise ValueError(
            f"As a function, `sigma` must return a real number or an array of shape {mean.shape}, "
            f"for model values of that shape, but it returned {output!r:.60}."
        ) from None
