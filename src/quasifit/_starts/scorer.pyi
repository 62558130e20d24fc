import numpy as np

from .._core.assessment import Assessor
from .._core.problems.functions import Function

class Scorer:
    def __init__(self, function: Function, linear: int) -> None: ...
    def choose(
        self,
        y: np.ndarray,
        w: np.ndarray | None,
        inputs: list[np.ndarray],
        candidates: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        start: np.ndarray,
    ) -> np.ndarray: ...
    def findings(
        self,
        assessor: Assessor,
        y: np.ndarray,
        w: np.ndarray | None,
        inputs: list[np.ndarray],
        abscissa: np.ndarray | None,
        params: np.ndarray,
    ) -> np.ndarray: ...
