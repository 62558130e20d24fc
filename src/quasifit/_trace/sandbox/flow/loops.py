"""A loop whose turns do not depend on one another is traced once, for all of them.

Its item is then a stand-in that looks like a number and varies from turn to turn. Whatever shows
that the turns are not independent sends the loop back to be unrolled.
"""

from collections.abc import Iterator
from types import CellType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ...record.contents import entry, places_of, root_of, store
from ...record.indexing import entries_of
from ...record.tracer import TracedArray, Tracer, lift, tracer
from .regions import Region, Scope
from .state import UNBOUND, Spoilt, Unmergeable, put

if TYPE_CHECKING:
    from . import Flow

# Typical microseconds, for economy.py.
_TURN_TIME, _OPERATION_TIME, _EFFORT, _TURN_EFFORT = 0.1, 0.03, 40, 0.3


class Together:
    """A call of `zip` or `enumerate` that is not yet made."""

    def __init__(self, function: Any, /, *sources: Any, **options: Any) -> None:
        self.function, self.sources, self.options = function, sources, options
        self.columns: tuple[Any, ...] = sources if function is zip else ()
        if function is enumerate:
            first = (*sources[1:], *options.values(), 0)[0]
            self.columns = range(first, first + length_of(sources[0])), sources[0]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.function(*self.sources, **self.options))


def length_of(items: Any) -> int:
    """0 unless they are numbers that can be taken together."""
    kind = type(items)
    if kind is Together:
        return min(map(length_of, items.columns), default=0)
    if kind in (list, tuple):
        are_numbers = all(isinstance(item, float | int | complex | np.number) for item in items)
        return len(items) * are_numbers
    is_vector = kind is TracedArray or (kind is np.ndarray and items.dtype.kind in "fiuc")
    return len(items) if kind is range or (is_vector and items.ndim == 1) else 0


class Once(Region):
    always_ends = True

    def __init__(
        self, flow: "Flow", site: Any, names: Any, items: Any, assigned: Any, appended: Any
    ) -> None:
        closure = zip(names.__code__.co_freevars, names.__closure__ or (), strict=True)
        self.variables = dict(closure)
        self.assigned = {id(c): c for name, c in self.variables.items() if name in assigned}
        self.appended, self.length = appended, length_of(items)
        self.were_set = {key for key, cell in self.assigned.items() if cell != CellType()}
        self.touches: list[tuple[TracedArray, Any]] = []
        self.has_traced = False
        self.graph, flow.traced_once = flow.graph, site
        self.item, self.first_node = self._item(items), len(self.graph)
        # A variable that is read before it is set comes from the turn before.
        for cell in self.assigned.values():
            put(cell, UNBOUND)
        super().__init__(flow, site, names)

    def give_up(self) -> NoReturn:
        self.flow.unroll()

    def refuse(self, error: BaseException) -> bool | None:
        return self.give_up() if isinstance(error, Exception) else None

    def _item(self, items: Any) -> Any:
        if type(items) is Together:
            return tuple(map(self._item, items.columns))
        if type(items) is TracedArray:
            self.touches.append((root_of(items), places_of(items)[: self.length].tobytes()))
        whole = lift(self.graph, items[: self.length])
        item = tracer(self.graph, whole.node, (), whole.kind, whole.imaginary)
        item.is_python = type(items[0]) in (float, int)
        return item

    def __iter__(self) -> Iterator[Scope]:
        graph = self.graph
        graph.each, graph.each_since, graph.touches = self.length, self.state.since, self.touches
        return super().__iter__()

    def _array(self, value: Any) -> Any:
        """A number's value in each turn."""
        if not isinstance(value, Tracer | float | int | complex | np.generic) or np.shape(value):
            raise Unmergeable
        if not isinstance(value, Tracer):
            return np.full(self.length, value)
        t = lift(self.graph, value)
        self.has_traced |= self.graph.moves(t.node) or self.graph.moves(t.imaginary)
        return tracer(self.graph, t.node, (self.length,), t.kind, t.imaginary)

    def _list(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple) and value:
            return [type(value)(row) for row in zip(*map(self._list, value), strict=True)]
        is_plain = value is None or isinstance(value, float | int | complex | np.generic)
        if is_plain and not isinstance(value, Tracer):
            return [value] * self.length
        return entries_of(self._array(value))

    def _last(self, value: Any) -> Any:
        if isinstance(value, Tracer) and not value.shape:
            return entry(self._array(value), self.length - 1)
        is_plain = value is None or isinstance(value, float | int | complex | str | np.generic)
        return value if is_plain else Spoilt()

    def _drop_uneven_paths(self) -> None:
        """Where conditions that should exclude each other all fail, or two hold, a list gets a
        wrong length and the model no value."""
        for key, (holder, old) in self.state.before.items():
            if type(holder) is list:
                counts = [len(end[0].get(key, (0, old))[1]) - len(old) for _, end in self.ends]
                if counts.count(1) > 1:
                    for (taken, _), count in zip(self.ends, counts, strict=True):
                        if count != 1:
                            self.flow.note_raise(taken)
                    self.ends = [
                        e for e, count in zip(self.ends, counts, strict=True) if count == 1
                    ]

    def _check_touches(self, root: TracedArray, written: Any) -> None:
        """Each place that is written must belong to one turn alone."""
        is_written = np.zeros(root.size, bool)
        for key in written:
            is_written[np.frombuffer(key, np.intp)] = True
        if np.count_nonzero(is_written) != len(written) * self.length:
            raise Unmergeable
        for key in {key for other, key in self.touches if other is root and key not in written}:
            places = np.frombuffer(key, np.intp) if type(key) is bytes else key
            if key is None or is_written[places].any():
                raise Unmergeable

    def _extend(self, holder: list[Any], contents: list[Any]) -> None:
        names = [n for n, c in self.variables.items() if self.state.before[id(c)][1] is holder]
        is_kept = all(a is b for a, b in zip(holder, contents, strict=False))
        if not (names and is_kept and len(contents) > len(holder) and {*names} <= {*self.appended}):
            raise Unmergeable
        holder += [item for row in self._list(contents[len(holder) :]) for item in row]

    def finish(self) -> None:
        self._drop_uneven_paths()
        changes, value = self.merged()
        self.graph.each, self.graph.touches = 0, None
        operations = (len(self.graph) - self.first_node) / self.paths.count
        self.graph.real_time += self.length * (_TURN_TIME + _OPERATION_TIME * operations)
        self.graph.effort += _EFFORT + self.length * _TURN_EFFORT
        for key, (holder, contents) in changes.items():
            if type(holder) is list:
                self._extend(holder, contents)
            elif type(holder) is TracedArray:
                self._check_touches(holder, contents)
                for places, cell in contents.items():
                    store(holder, np.frombuffer(places, np.intp), self._array(cell))
            elif key not in self.assigned:
                raise Unmergeable
        self.value = None if self.assigned else self._list(value)
        if not self.has_traced:  # the results are better known as numbers
            raise Unmergeable
        for key, cell in self.assigned.items():
            contents = changes.get(key, (cell, Spoilt()))[1]
            if isinstance(contents, Spoilt) and key in self.were_set:
                raise Unmergeable
            put(cell, self._last(contents))
