import numpy as np

from .driver import Solver

VARIANCE_ROUNDS: int
SETTLED_VARIANCE: float

def settled(
    solver: Solver, status: int, lower: np.ndarray | None, upper: np.ndarray | None, points: int
) -> int: ...
def errors_of(
    solver: Solver, status: int, points: int, absolute: bool
) -> tuple[np.ndarray, np.ndarray, int]: ...
