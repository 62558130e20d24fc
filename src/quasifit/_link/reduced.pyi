import numpy as np

from .._core.driver import Solver
from .._core.problems.problem import Problem

RUNNING: int

class ReducedProblem(Problem):
    def __init__(self, n: int) -> None: ...
    def begin(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None: ...
    def learn(self, groups: np.ndarray, points: np.ndarray, sums: np.ndarray) -> None: ...
    def advance(
        self,
        solver: Solver,
        groups: np.ndarray,
        ftols: np.ndarray,
        ends: np.ndarray,
        points: np.ndarray,
        steps: np.ndarray,
        covariances: np.ndarray,
    ) -> None: ...
