"""The vectors into which the arrays of a computation are split.

An array of shape (k, 3) has three components, each with a number for each of k items. A number's
id is its component's serial number in the upper 32 bits, and its item in the lower. Any
rearrangement of an array is then the same rearrangement of its ids.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..tape.routine import Routine

ITEM_BITS = 32
ITEM_MASK = (1 << ITEM_BITS) - 1


@dataclass(slots=True, eq=False)
class Component:
    """One of length 1 stands for every item. It can be computed once all of lower `level` are."""

    length: int
    level: int
    serial: int = field(init=False)

    @property
    def first_id(self) -> int:
        return self.serial << ITEM_BITS

    def ids(self) -> np.ndarray:
        return np.arange(self.first_id, self.first_id + self.length, dtype=np.int64)


@dataclass(slots=True, eq=False)
class Table(Component):
    """Constants."""

    values: np.ndarray


@dataclass(slots=True, eq=False)
class Gather(Component):
    """Numbers of other components, which must therefore be stored."""

    picked: np.ndarray
    sources: list[Component]

    def ids(self) -> np.ndarray:
        return self.picked


@dataclass(slots=True, eq=False)
class Operation(Component):
    """An opcode or a routine, applied item by item."""

    function: int | Routine
    operands: tuple[Component, ...]


@dataclass(slots=True, eq=False)
class Linear(Component):
    """Item i is the sum of weights[k] times the number picked[k], for k from starts[i] to
    starts[i + 1]. Those may include its own earlier items."""

    starts: np.ndarray
    picked: np.ndarray
    weights: np.ndarray
    sources: list[Component]


def is_run(ids: np.ndarray) -> bool:
    """Whether they rise by 1 from each to the next."""
    return int(ids[-1] - ids[0]) == len(ids) - 1 and bool((ids[1:] > ids[:-1]).all())


def level_after(sources: Iterable[Component]) -> int:
    return 1 + max((source.level for source in sources), default=-1)


class Components:
    """All those of one computation, in an order in which they can be computed."""

    def __init__(self, n: int) -> None:
        self.items: list[Component] = []
        self._gathers: dict[int | bytes, Component] = {}
        self.x = self.add(Component(n, -1))

    def add(self, component: Component) -> Component:
        component.serial = len(self.items)
        self.items.append(component)
        return component

    def table(self, values: np.ndarray) -> Component:
        is_uniform = len(values) == 1 or (values[0] == values[-1] and (values == values[0]).all())
        return self.add(Table(1, -1, values[:1]) if is_uniform else Table(len(values), -1, values))

    def operation(self, function: int | Routine, operands: tuple[Component, ...]) -> Component:
        length = level = 0
        for operand in operands:
            length, level = max(length, operand.length), max(level, operand.level)
        return self.add(Operation(length, level, function, operands))

    def sources(self, ids: np.ndarray) -> list[Component]:
        """The components to which these numbers belong."""
        if not ids.size:
            return []
        low, high = int(ids.min()) >> ITEM_BITS, int(ids.max()) >> ITEM_BITS
        if low == high:
            return [self.items[low]]
        serials = low + np.flatnonzero(np.bincount((ids >> ITEM_BITS) - low))
        return [self.items[serial] for serial in serials.tolist()]

    def single(self, number: int) -> Component:
        """The component that is the number with this id."""
        source = self.items[number >> ITEM_BITS]
        if source.length == 1 and isinstance(source, Operation | Table):
            return source
        if number not in self._gathers:
            self._gathers[number] = self._gather(np.array([number], np.int64), [source])
        return self._gathers[number]

    def of(self, ids: np.ndarray) -> Component:
        """The component that has the numbers with these ids."""
        first = int(ids[0])
        if first == ids[-1] and (ids == first).all():
            return self.single(first)
        if (whole := self.whole(ids)) is not None:
            return whole
        if (key := ids.tobytes()) not in self._gathers:
            self._gathers[key] = self._gather(np.frombuffer(key, np.int64), self.sources(ids))
        return self._gathers[key]

    def whole(self, ids: np.ndarray) -> Component | None:
        """The operation or table whose numbers these are, all and in order."""
        source = self.items[int(ids[0]) >> ITEM_BITS]
        is_whole = isinstance(source, Operation | Table) and source.length == len(ids)
        return source if is_whole and is_run(ids) else None

    def _gather(self, ids: np.ndarray, sources: list[Component]) -> Component:
        if len(sources) == 1 and isinstance(sources[0], Table):
            return self.table(sources[0].values.take(ids & ITEM_MASK))
        return self.add(Gather(len(ids), level_after(sources), ids, sources))
