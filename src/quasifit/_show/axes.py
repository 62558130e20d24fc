"""What the plots share."""

from typing import Any

import numpy as np

from .._optional import require


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def spans_decades(x: np.ndarray) -> bool:
    """Whether the points span decades and are spread more evenly on a log scale."""
    positive = x[x > 0]
    if (x < 0).any() or positive.size < 4 or positive.max() < 100 * positive.min():
        return False
    return bool(np.median(positive) < 0.2 * np.quantile(positive, 0.95))


def is_logarithmic(x: np.ndarray) -> bool:
    """The same for a predictor, or whether it is a dilution series: its steps grow with it, by a
    factor of 1.4 or more, though it may have a blank at 0."""
    levels = np.unique(x[x > 0])
    if (x < 0).any() or levels.size < 4:
        return False
    steps = np.diff(np.log(levels))
    return spans_decades(x) or bool(steps.min() > np.log(1.4) and steps.max() < 1.6 * steps.min())
