import numpy as np

from .tape import Tape

ROUNDS: int
FAILURES: int

class Weights:
    rounds: int
    are_valid: bool
    values: np.ndarray
    def __init__(self, m: int) -> None: ...
    def update(
        self, sigma: np.ndarray, mean: np.ndarray, y: np.ndarray, given: np.ndarray | None
    ) -> bool: ...

class Noise:
    def __init__(self, tape: Tape) -> None: ...
