"""What the plots share."""

from typing import Any

import numpy as np

from .._optional import require


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def is_logarithmic(x: np.ndarray) -> bool:
    """Whether the points span decades and are spread more evenly on a log scale."""
    positive = x[x > 0]
    if (x < 0).any() or positive.size < 4 or positive.max() < 100 * positive.min():
        return False
    return bool(np.median(positive) < 0.2 * np.quantile(positive, 0.95))
