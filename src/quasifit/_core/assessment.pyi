from collections.abc import Callable

import numpy as np

def ranks_of(predictors: np.ndarray, order: np.ndarray) -> np.ndarray: ...
def unexplained_share(cost: float, y: np.ndarray, w: np.ndarray | None) -> float: ...

class Assessor:
    def __init__(self, m: int, loss: str | Callable[..., object] = "linear") -> None: ...
    def findings(
        self,
        r: np.ndarray,
        y: np.ndarray,
        w: np.ndarray | None,
        x: np.ndarray | None = None,
        flat: float = ...,
    ) -> list[float]: ...
