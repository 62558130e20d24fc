"""Whether the data disagree with a prior."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, stdtr

from .._intake.arguments import Vector
from .._intake.priors import means_and_weights

_UNLIKELY = 0.002
# The data say too little of a parameter whose prior supplies more than this share of its precision.
_MOST_SHARE = 0.999


def conflicting(
    names: Sequence[str], values: Vector, errors: Vector, priors: Vector, freedom: float | None
) -> tuple[str, ...]:
    """The parameters whose prior is an outlier, by its studentized residual. `freedom` is that of
    the noise, if it was estimated. Such an estimate can take a conflict for noise, and hide it."""
    means, weights = means_and_weights(priors)
    with np.errstate(all="ignore"):
        shares = (weights * errors) ** 2
        squares = (weights * (values - means)) ** 2 / (1 - shares)
        is_tested = (shares > 0) & (shares < _MOST_SHARE)
        if freedom is None:
            chances = 2 * ndtr(-np.sqrt(squares))
        else:  # the noise is estimated again, without the conflict
            rest = freedom - shares
            t = np.sqrt(squares * rest / np.maximum(rest + 1 - squares, 0))
            chances = 2 * stdtr(rest, -t)
    is_far = is_tested & (chances * is_tested.sum() < _UNLIKELY)
    return tuple(name for name, is_outlier in zip(names, is_far, strict=True) if is_outlier)
