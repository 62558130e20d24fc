from collections.abc import Callable
from typing import Any

import numpy as np

def sandwiches(sums: np.ndarray) -> np.ndarray: ...

class Loss:
    offset: float
    def __init__(self, name: str, scale: float, has_sandwich: bool = False) -> None: ...
    def rise_for_one_error(self, raw: np.ndarray, freedom: int) -> float: ...
    def weights(self, raw: np.ndarray) -> np.ndarray: ...

class PythonLoss(Loss):
    def __init__(
        self, rho: Callable[..., Any], scale: float, m: int, has_sandwich: bool = False
    ) -> None: ...
