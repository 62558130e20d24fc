from collections.abc import Sequence
from typing import Any

import numpy as np

from .functions import Function
from .losses import Loss
from .problem import Problem

class Tape:
    inputs: list[np.ndarray | int]
    graph: Any
    root: int
    shape: tuple[int, ...]
    mixes_points: bool
    whole_inputs: int
    def __len__(self) -> int: ...
    def is_smooth(self) -> bool: ...
    def unread(self) -> set[int]: ...
    def is_linear(self, fixed: np.ndarray) -> bool: ...
    def is_like(self, other: Tape) -> bool: ...
    def work(self, m: int) -> float: ...
    def value_work(self, m: int) -> tuple[int, int, float]: ...

class TapeCurve(Function):
    tape: Tape
    solves_equation: bool
    def __init__(self, tape: Tape, m: int, has_residuals: bool = False) -> None: ...
    def load(
        self,
        y: np.ndarray | None = None,
        w: np.ndarray | None = None,
        predictors: Sequence[np.ndarray] = (),
        inputs: list[np.ndarray] | None = None,
        places: np.ndarray | None = None,
    ) -> TapeCurve: ...
    def residuals(self, x: np.ndarray) -> np.ndarray: ...
    def at_each(self, params: np.ndarray) -> np.ndarray: ...
    def jacobian(self, x: np.ndarray, weighted: bool = True) -> np.ndarray: ...
    def distance(self, x: np.ndarray, real_values: np.ndarray) -> tuple[float, float]: ...
    def reproduces(
        self,
        x: np.ndarray,
        real_values: np.ndarray,
        where_finite: bool = False,
        is_solution: bool = False,
    ) -> bool: ...

class TapeProblem(Problem):
    def __init__(self, function: TapeCurve, loss: Loss | None = None) -> None: ...
