from collections.abc import Collection

from .._core.problems.tape import Tape
from .graph import Graph

def depending_on(graph: Graph, roots: list[int], variables: Collection[int]) -> list[int]: ...
def substituted(graph: Graph, root: int, new: dict[int, int]) -> int: ...

class Nest:
    inner: Graph
    roots: list[int]
    variables: list[int]
    numbers: list[int]
    arrays: list[tuple[int, tuple[int, ...]]]
    def __init__(
        self,
        graph: Graph,
        roots: list[int],
        variables: list[int],
        inside: list[int],
        shape: tuple[int, ...],
        spare: int = 0,
    ) -> None: ...
    def changes(self, roots: list[int], seeds: dict[int, int]) -> list[int]: ...
    def tape(self, nodes: list[int], shape: tuple[int, ...], size: int) -> Tape: ...
