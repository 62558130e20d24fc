from collections.abc import Callable
from typing import Any

import numpy as np

def sandwiches(sums: np.ndarray) -> np.ndarray: ...

class Loss:
    offset: float
    def __init__(self, name: str, scale: float, has_sandwich: bool = False) -> None: ...
    def sandwich(self, raw: np.ndarray, freedom: float) -> tuple[float, float]: ...
    def weights(self, raw: np.ndarray) -> np.ndarray: ...

class PythonLoss(Loss):
    def __init__(
        self, rho: Callable[..., Any], scale: float, m: int, has_sandwich: bool = False
    ) -> None: ...
