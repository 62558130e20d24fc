from collections.abc import Callable
from typing import Any

import numpy as np

class Loss:
    offset: float
    def __init__(self, name: str, scale: float) -> None: ...
    def weights(self, raw: np.ndarray) -> np.ndarray: ...

class PythonLoss(Loss):
    def __init__(self, rho: Callable[..., Any], scale: float, m: int) -> None: ...
