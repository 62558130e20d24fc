from collections.abc import Callable
from typing import Any

from .graph import Graph

OPCODES: dict[str, int]
UFUNCS: dict[str, Callable[..., Any]]
FUNCTIONS: dict[Any, Callable[..., Any]]
METHODS: dict[str, Callable[..., Any]]

class Tracer:
    graph: Graph
    node: int
    shape: tuple[int, ...]
    boolean: bool
    writes: list[int] | None
    seen: int
    key: Any
    ndim: int
    size: int
    def __pos__(self) -> Tracer: ...
    def __add__(self, other: Any) -> Tracer: ...
    def __mul__(self, other: Any) -> Tracer: ...
    def __getitem__(self, key: Any) -> Tracer: ...

def tracer(graph: Graph, node: int, shape: tuple[int, ...], boolean: bool = False) -> Tracer: ...
def parameters(graph: Graph) -> list[Tracer]: ...
def lift(graph: Graph, value: Any) -> Tracer: ...
def apply(graph: Graph, op: int, *operands: Any) -> Tracer: ...
def assign(target: Any, result: Tracer) -> Tracer: ...
