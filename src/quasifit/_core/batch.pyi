from collections.abc import Callable

import numpy as np

from .driver import Solver
from .problems.functions import Function
from .problems.losses import Loss
from .problems.weights import Noise

_Chunk = tuple[object, ...]
_Estimates = tuple[object, ...]

def extremes(rows: np.ndarray, ends: np.ndarray) -> list[int]: ...
def as_rows(
    numbers: object, shapes: tuple[tuple[int, ...], ...], length: int
) -> np.ndarray | None: ...
def empty_outputs(fits: tuple[int, ...], n: int) -> tuple[np.ndarray, ...]: ...
def screen(
    y: np.ndarray,
    w: np.ndarray | None,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    priors: np.ndarray | None,
    counts: bool,
    allows_few: bool,
) -> int: ...

class ChunkFitter:
    def __init__(
        self,
        function: Function,
        input_count: int,
        solver: Solver,
        make_reserve: Callable[[], Solver] | None,
        loss: Loss | None,
        absolute_sigma: bool,
        lanes: tuple[float, float, int] | None,
        cancelled: bytearray | None,
        seeks_roots: bool = False,
        noise: Noise | None = None,
    ) -> None: ...
    def fit(self, inputs: list[np.ndarray], chunk: _Chunk, estimates: _Estimates) -> None: ...
    def measure(self, inputs: list[np.ndarray], chunk: _Chunk) -> np.ndarray: ...
