from collections.abc import Callable
from typing import Any

import numpy as np

class Function:
    m: int
    n: int
    calls: int
    eps: float

class WithArguments:
    def __init__(self, f: Callable[..., Any], args: Any, kwargs: Any) -> None: ...
    def __call__(self, x: Any) -> Any: ...

class PythonFunction(Function):
    def __init__(
        self,
        fun: Callable[..., Any],
        n: int,
        first: np.ndarray,
        name: str,
        workers: Callable[..., Any] | None = None,
        eps: float = 0,
    ) -> None: ...
    def subtract(self, y: np.ndarray, w: np.ndarray | None) -> None: ...

class CompiledCurve(Function):
    def __init__(self, callback: Any, m: int, n: int) -> None: ...
    def predict(self, xdata: np.ndarray, params: np.ndarray) -> np.ndarray: ...

def real_array(output: Any, name: str) -> np.ndarray: ...
def first_values(output: Any, name: str) -> np.ndarray: ...
def finite(array: np.ndarray) -> bool: ...
def rounding_error(array: np.ndarray) -> float: ...
