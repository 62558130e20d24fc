from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array

from .chain import ChainRule
from .functions import Function

BLOCK: int

class StagedFunction(Function):
    chain: ChainRule
    is_smooth: bool
    def __init__(
        self, storage: np.ndarray, stages: Sequence[object], outputs: np.ndarray, chain: ChainRule
    ) -> None: ...
    def jacobian(self, x: np.ndarray) -> csc_array: ...
