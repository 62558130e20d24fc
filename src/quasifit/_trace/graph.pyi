from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .failure import Place
from .routine import Routine

CONSTANT: int
PARAMETER: int
INPUT: int

class Graph:
    tolerance: float
    n: int
    inputs: list[Any]
    routines: list[Routine] | None
    tracers: int
    failure: tuple[str, Place | None] | None
    calling: str | None
    raises: int
    is_hurried: bool
    may_keep_state: bool
    paths: int
    effort: float
    real_time: float
    overlay: Any
    flow: Any
    journal: list[Any] | None
    touches: Any
    clock: int
    journal_since: int
    each: int
    each_since: int
    def __init__(
        self, n: int, limit: int = ..., is_hurried: bool = ..., may_keep_state: bool = ...
    ) -> None: ...
    def __len__(self) -> int: ...
    def fail(self, cause: str) -> NoReturn: ...
    def seen(self, value: Any) -> Any: ...
    def invoke(self, f: Callable[..., Any], *arguments: Any) -> Any: ...
    def operation(self, op: int, a: int, b: int = ..., c: int = ...) -> int: ...
    def constant(self, value: float) -> int: ...
    def array(self, values: np.ndarray) -> int: ...
    def routine(self, routine: Routine, operands: list[int]) -> int: ...
    def predictor(self, number: int, shape: tuple[int, ...]) -> int: ...
    def routine_of(self, i: int) -> Routine | None: ...
    def moves(self, i: int) -> bool: ...
    def describe(self, i: int) -> tuple[int, tuple[int, int, int], float, bool]: ...
