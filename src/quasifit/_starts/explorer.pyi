import numpy as np

from .._core.driver import Solver
from .._core.problems.functions import Function
from .sampling import Sampler
from .scorer import Scorer

class Explorer:
    cost: float
    nfev: int
    has_rival: bool
    def __init__(
        self, sampler: Sampler, scorer: Scorer, solver: Solver, function: Function
    ) -> None: ...
    def run(
        self, starts: np.ndarray, misfit: np.ndarray, size: float, budget: int, effort: int
    ) -> np.ndarray | None: ...
