"""Going through every way in which some code's decisions can fall."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ...record.tracer import OPCODES
from ...tape.graph import CONSTANT, Graph

Choice = tuple[int, bool]  # a condition's node, and whether it is taken to hold
T = TypeVar("T")

_BELOW, _LEVEL, _ABOVE = 1, 2, 4
# For each comparison of a with b, where a must lie for it to hold.
_COMPARISONS = {
    OPCODES["less"]: _BELOW,
    OPCODES["less_equal"]: _BELOW | _LEVEL,
    OPCODES["equal"]: _LEVEL,
}
_TESTS = (*_COMPARISONS, OPCODES["isnan"], OPCODES["isfinite"])


class Paths:
    """Depth first: each run repeats the last up to its last False, and takes True there."""

    def __init__(self) -> None:
        self.script: list[bool] = []
        self.taken: list[Choice] = []
        self.count = 1

    def choose(self, node: int) -> bool:
        depth = len(self.taken)
        self.taken.append((node, depth < len(self.script) and self.script[depth]))
        return self.taken[-1][1]

    def advance(self) -> bool:
        """Return whether any path is left."""
        script = [choice for _, choice in self.taken]
        while script and script[-1]:
            script.pop()
        self.script, self.taken, self.count = [*script[:-1], True], [], self.count + 1
        return bool(script)


def plainly(graph: Graph, node: int) -> tuple[int, bool]:
    """A condition without its negations, and whether their number was odd."""
    is_negated = False
    while True:
        op, (a, b, _), *_ = graph.describe(node)
        if op != OPCODES["equal"] or b != 0 or graph.describe(a)[0] not in _TESTS:
            return node, is_negated
        node, is_negated = a, not is_negated


def implied(graph: Graph, node: int, choices: Sequence[Choice]) -> bool | None:
    """What the choices so far say of a condition. If a < b is false then a >= b is true, since
    code that asks both has no plan for NaN."""
    op, (a, b, _), value, _ = graph.describe(node)
    if op == CONSTANT:
        return value != 0
    possible = _BELOW | _LEVEL | _ABOVE
    for other, choice in choices:
        if other == node:
            return choice
        other_op, (c, d, _), *_ = graph.describe(other)
        if other_op in _COMPARISONS and (c, d) in ((a, b), (b, a)):
            holds = _COMPARISONS[other_op]
            holds = holds if c == a else holds & _LEVEL | _ABOVE * (holds & _BELOW)
            possible &= holds if choice else ~holds
    if op not in _COMPARISONS or (possible & _COMPARISONS[op] and possible & ~_COMPARISONS[op]):
        return None
    return bool(possible & _COMPARISONS[op])


def joined_paths(
    ends: Sequence[tuple[Sequence[Choice], T]], merge: Callable[[int, T, T], T], depth: int = 0
) -> T:
    """One result for all paths, by `merge(condition, where it holds, where it does not)`."""
    if len(ends) == 1:
        return ends[0][1]
    if len({taken[depth][0] if depth < len(taken) else None for taken, _ in ends}) > 1:
        raise RuntimeError("the model does not make the same decisions in each run")
    yes, no = ([end for end in ends if end[0][depth][1] == way] for way in (True, False))
    if not (yes and no):  # the other way raises an exception
        return joined_paths(ends, merge, depth + 1)
    sides = (joined_paths(side, merge, depth + 1) for side in (yes, no))
    return merge(ends[0][0][depth][0], *sides)
