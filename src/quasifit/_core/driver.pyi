from collections.abc import Callable, Container

import numpy as np

from .curvature.curvature import Curvature
from .linalg.system import System
from .problems.problem import Problem
from .search.search import Search
from .verdict.background import Background
from .verdict.stopping import Stop

def is_at_zero(x: float) -> bool: ...
def interior(x: np.ndarray, lower: np.ndarray | None, upper: np.ndarray | None) -> np.ndarray: ...

class Solver:
    problem: Problem
    x: np.ndarray
    cost: float
    nit: int
    step: np.ndarray
    residuals: np.ndarray
    gradient: np.ndarray
    steepest: float
    system: System
    at_wall: bool
    has_any_effect: bool
    strays: int
    has_unused_parameter: bool
    def __init__(
        self,
        problem: Problem,
        curvature: Curvature,
        search: Search,
        stop: Stop,
        max_nfev: int,
        system: System | None = None,
        observer: Callable[[Solver], bool] | None = None,
        touches_bounds: bool = False,
        patience: float = 0,
        for_errors: bool = False,
        hurries: bool = False,
        background: Background | None = None,
    ) -> None: ...
    def has_idle_parameter(self, ignored: Container[int] = ()) -> bool: ...
    def run(
        self, x0: np.ndarray, lower: np.ndarray | None = None, upper: np.ndarray | None = None
    ) -> int: ...
    def measured(
        self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, points: int
    ) -> np.ndarray: ...
    def polish(self, with_jacobian: bool) -> None: ...
    def unproven(self, x0: np.ndarray) -> list[bool] | None: ...
    def needs_differences(self, status: int) -> bool: ...
    def covariance(self, points: int, absolute: bool) -> tuple[np.ndarray, int]: ...
    def model_matrices(self) -> tuple[np.ndarray, np.ndarray | None]: ...
