import numpy as np

from ..problems.functions import Function

def wrong_column(
    function: Function,
    x: np.ndarray,
    J: np.ndarray,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    r: np.ndarray | None = None,
) -> int | None: ...
