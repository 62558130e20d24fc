from collections.abc import Callable, Sequence

import numpy as np

MOST_PREDICTORS: int
_Rows = Sequence[np.ndarray]

def work_rows(predictors: int) -> int: ...
def distances(
    linearized: Callable[[np.ndarray], tuple[_Rows, np.ndarray, _Rows]],
    x: _Rows,
    y: np.ndarray,
    ratios: _Rows,
    starts: _Rows,
) -> np.ndarray: ...
def nearer_shares(misfits: np.ndarray, least: np.ndarray) -> np.ndarray | None: ...
