from collections.abc import Callable
from typing import Any

import numpy as np

MOST_PREDICTORS: int

def work_rows(predictors: int) -> int: ...
def distances(
    values_and_slopes: Callable[[np.ndarray], Any], x: Any, y: np.ndarray, ratios: Any
) -> np.ndarray: ...
