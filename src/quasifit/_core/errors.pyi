import numpy as np

from .driver import Solver

def errors_of(
    solver: Solver, status: int, points: int, absolute: bool
) -> tuple[np.ndarray, np.ndarray, int]: ...
