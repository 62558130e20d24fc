import numpy as np

from .problem import Problem

class PriorProblem(Problem):
    variance: float
    def __init__(
        self, data: Problem, absolute_sigma: bool, priors: np.ndarray | None = None
    ) -> None: ...
