from collections.abc import Callable
from typing import Any

GATHER: int
JOIN: int
SUM: int
MATRIX: int
SPARSE: int
ARGMAX: int
SCAN: int
CONVOLVE: int
HARTLEY: int
LOCATE: int
TAKE: int
CALL: int
NEAREST: int
ODE: int

def ode_room(d: int, N: int, margins: int, entries: int) -> int: ...

class Routine:
    kind: int
    rows: int
    size: int
    work: float
    integers: Any
    numbers: Any
    shapes: tuple[tuple[int, ...] | None, ...]
    shape: tuple[int, ...] | None
    origin: Any
    def __init__(
        self,
        kind: int,
        shapes: tuple[tuple[int, ...] | None, ...],
        shape: tuple[int, ...] | None,
        linear: int = 0,
        integers: Any = None,
        numbers: Any = None,
        rows: int = 1,
        count: int | None = None,
        work: float = 1,
        slope: Callable[..., Any] | None = None,
        loop: tuple[Any, int] | None = None,
    ) -> None: ...
    def nest(
        self, inner: Any, numbers: int, room: int, work: float, integers: Any = ()
    ) -> None: ...
