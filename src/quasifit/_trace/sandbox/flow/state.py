"""What a region of the model may change, so that it can be put back, compared and merged."""

from numbers import Number
from types import CellType, FunctionType
from typing import Any

import numpy as np

from ...record.contents import read_cell, related, root_of, snapshot, write, write_cell
from ...record.indexing import first_difference
from ...record.moves import chosen
from ...record.tracer import INTEGER, TracedArray, Tracer, lift, tracer
from ...tape.graph import Graph

_LONGEST_SEARCHED = 64
UNBOUND: Any = object()
# By the id of what has changed: that thing, and what it now holds. For a stand-in that is its value
# if it was written as a whole, else a dict of cells.
Changes = dict[int, tuple[Any, Any]]


class Unmergeable(Exception):
    pass


class Spoilt:
    """A variable that only some paths have set. The model's use of it fails."""

    def __bool__(self) -> bool:
        raise TypeError("a variable that is set on some paths only")


class Neutral(int):
    """In place of a term that is left out of a total. It may take any shape."""


def _contents(holder: Any) -> Any:
    if type(holder) is not CellType:
        return holder.copy()
    try:
        return holder.cell_contents
    except ValueError:
        return UNBOUND


def put(holder: Any, contents: Any) -> None:
    if type(holder) is CellType:
        holder.cell_contents = contents
        if contents is UNBOUND:
            del holder.cell_contents
    elif type(holder) is list:
        holder[:] = contents
    elif type(holder) is dict:
        holder.clear()
        holder.update(contents)
    elif type(contents) is not dict:
        write(holder, contents)
    else:
        for key, value in contents.items():
            write_cell(holder, key, value)


def _differ(holder: Any, old: Any) -> bool:
    if type(holder) is CellType:
        return _contents(holder) is not old
    if type(holder) is list:
        return len(holder) != len(old) or first_difference(holder, old, 0) < len(old)
    if type(holder) is dict:
        return len(holder) != len(old) or any(holder.get(k, UNBOUND) is not old[k] for k in old)
    return holder.tobytes() != old.tobytes() if type(holder) is np.ndarray else holder != old


class State:
    """The variables and containers that `roots` lead to. Stand-ins keep a journal instead."""

    def __init__(self, graph: Graph, roots: Any, since: int) -> None:
        self.graph, self.since = graph, since
        self.before: Changes = {}
        self.written: set[int] = set()
        self.has_iterator = False
        self._note(roots)

    def _note(self, value: Any) -> None:
        kind = type(value)
        inside: Any
        if kind is tuple or kind is FunctionType:
            inside = value if kind is tuple else value.__closure__ or ()
        elif kind in (CellType, list, dict, set, np.ndarray) and id(value) not in self.before:
            self.before[id(value)] = value, (old := _contents(value))
            inside = old if kind is list else [old] if kind is CellType else []
            inside = list(old.values()) if kind is dict else inside
        else:
            self.has_iterator |= hasattr(kind, "__next__")
            return
        is_long = len(inside) > _LONGEST_SEARCHED and type(inside[0]) not in (list, dict, tuple)
        for item in () if is_long else inside:
            self._note(item)

    def changes(self, journal: list[Any]) -> Changes:
        found = {
            key: (holder, _contents(holder))
            for key, (holder, old) in self.before.items()
            if _differ(holder, old)
        }
        if self.has_iterator or any(type(h) in (set, np.ndarray) for h, _ in found.values()):
            raise Unmergeable
        for root, key, _ in journal:
            if key is None and type(found.get(id(root), (0, {}))[1]) is dict:
                found[id(root)] = root, snapshot(root)
        for root, key, _ in journal:
            self.written.add(id(root))
            if type(cells := found.setdefault(id(root), (root, {}))[1]) is dict:
                cells[key] = read_cell(root, key)
        return found

    def put_back(self) -> None:
        for holder, old in self.before.values():
            if type(holder) in (CellType, list, dict) and _differ(holder, old):
                put(holder, old)


class Merger:
    """Joins what two paths have left, once everything has been put back."""

    def __init__(self, state: State, condition: int) -> None:
        self.state, self.graph, self.condition = state, state.graph, condition
        self.made: dict[tuple[int, int], tuple[Any, ...]] = {}

    def changes(self, yes: Changes, no: Changes) -> Changes:
        merged = {}
        for key, (holder, _) in (yes | no).items():
            old = (holder, {}) if type(holder) is TracedArray else self.state.before[key]
            a, b = yes.get(key, old)[1], no.get(key, old)[1]
            if type(holder) is TracedArray:
                merged[key] = holder, self._writes(holder, a, b)
            else:
                merged[key] = holder, (self.values if type(holder) is CellType else self._new)(a, b)
        return merged

    def _writes(self, root: TracedArray, a: Any, b: Any) -> Any:
        if type(a) is type(b) is dict:
            return {
                key: self.values(*(c[key] if key in c else read_cell(root, key) for c in (a, b)))
                for key in a | b
            }
        wholes = [snapshot(root) if type(side) is dict else side for side in (a, b)]
        for whole, side in zip(wholes, (a, b), strict=True):
            if type(side) is dict:
                put(whole, side)
        return self._numbers(*wholes)

    def values(self, a: Any, b: Any) -> Any:
        if a is b:
            return a
        if a is UNBOUND or b is UNBOUND or isinstance(a, Spoilt) or isinstance(b, Spoilt):
            return Spoilt()
        if id(a) in self.state.before or id(b) in self.state.before:
            raise Unmergeable
        if (id(a), id(b)) not in self.made:
            self.made[id(a), id(b)] = self._new(a, b), a, b
        return self.made[id(a), id(b)][0]

    def _new(self, a: Any, b: Any) -> Any:
        kind = type(a)
        if kind is type(b) and kind in (list, tuple) and len(a) == len(b):
            merged, b, k = list(a), list(b), -1
            while (k := first_difference(merged, b, k + 1)) < len(b):
                merged[k] = self.values(merged[k], b[k])
            return kind(merged)
        if kind is type(b) is dict and a.keys() == b.keys():
            return {key: self.values(a[key], b[key]) for key in a}
        if kind is type(b) and isinstance(a, str | Number) and not isinstance(a, Tracer) and a == b:
            return a
        if not all(isinstance(side, Tracer | Number | np.bool_) for side in (a, b)):
            raise Unmergeable
        roots = [root_of(side) for side in (a, b) if type(side) is TracedArray]
        if roots and not (np.shape(a) or type(a) is Neutral):
            raise Unmergeable
        a, b = (
            tracer(self.graph, lift(self.graph, int(own)).node, np.shape(other), INTEGER)
            if type(own) is Neutral
            else own
            for own, other in ((a, b), (b, a))
        )
        if np.shape(a) != np.shape(b) or any(id(root) in self.state.written for root in roots):
            raise Unmergeable
        merged = self._numbers(a, b)
        for root in roots:
            if root.born < self.state.since:  # so the model may have another name for it
                related(merged, root)
        return merged

    def _numbers(self, a: Any, b: Any) -> Any:
        return either(self.graph, self.condition, lift(self.graph, a), lift(self.graph, b))


def either(graph: Graph, condition: int, a: Tracer, b: Tracer) -> Tracer:
    real = chosen(graph, condition, a.node, b.node)
    imaginary = chosen(graph, condition, a.imaginary, b.imaginary)
    merged = tracer(graph, real, a.shape, min(a.kind, b.kind), imaginary)
    if a.is_python and b.is_python:
        merged.is_python = True
    return merged
