from collections.abc import Callable
from typing import Any

from .graph import Graph

OPCODES: dict[str, int]
UFUNCS: dict[str, Callable[..., Any]]
FUNCTIONS: dict[Any, Callable[..., Any]]
METHODS: dict[str, Callable[..., Any]]
UFUNC_NAMES: dict[Any, str]
REAL: int
INTEGER: int
TRUTH: int

class Tracer:
    graph: Graph
    node: int
    shape: tuple[int, ...]
    kind: int
    boolean: bool
    dtype: Any
    writes: list[int] | None
    seen: int
    key: Any
    ndim: int
    size: int
    def __pos__(self) -> Tracer: ...
    def __add__(self, other: Any) -> Tracer: ...
    def __mul__(self, other: Any) -> Tracer: ...
    def __getitem__(self, key: Any) -> Tracer: ...

class TracedArray(Tracer): ...

def start_measuring_references() -> None: ...
def tracer(graph: Graph, node: int, shape: tuple[int, ...], kind: int = ...) -> Tracer: ...
def parameters(graph: Graph) -> list[Tracer]: ...
def lift(graph: Graph, value: Any) -> Tracer: ...
def apply(graph: Graph, op: int, *operands: Any) -> Tracer: ...
def assign(target: Any, result: Tracer, vanishes: bool = False) -> Tracer: ...
