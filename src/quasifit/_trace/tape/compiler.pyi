from collections.abc import Collection
from typing import Any

from ..._core.problems.tape import Tape
from .graph import Graph

def compile_tape(
    value: Any,
    graph: Graph,
    shape: tuple[int, ...],
    fixed: Collection[int] = (),
    is_complex: bool = False,
) -> Tape: ...
def compile_outputs(graph: Graph, nodes: list[int], first: int, shape: tuple[int, ...]) -> Tape: ...
def without_derivatives(tape: Tape, fixed: Collection[int]) -> Tape: ...
def branches_of(tape: Tape) -> Tape | None: ...
