"""Taking stand-ins out of the user's objects, where a model has stored them."""

import gc
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from types import CellType
from typing import Any

import numpy as np

from .graph import Graph
from .tracer import Entry, TracedArray, Tracer

_DEEPEST_TUPLE = 8


def _substitute(holder: Any, new: dict[int, Any]) -> Any:
    """Put new[id(item)] for each item of the holder. A tuple comes back as another."""

    def swapped(item: Any) -> Any:
        return new.get(id(item), item)

    if isinstance(holder, tuple):
        return getattr(holder, "_make", tuple)(map(swapped, holder))
    if isinstance(holder, dict):
        dict.update(holder, {k: new[id(v)] for k, v in dict.items(holder) if id(v) in new})
    elif isinstance(holder, list | deque | np.ndarray):
        items = holder.flat if isinstance(holder, np.ndarray) else holder
        for k in [k for k, item in enumerate(items) if id(item) in new]:
            items[k] = swapped(items[k])
    elif isinstance(holder, CellType):
        holder.cell_contents = swapped(holder.cell_contents)
    slots = [name for kind in type(holder).__mro__ for name in vars(kind).get("__slots__", ())]
    for name in [*getattr(holder, "__dict__", ()), *slots]:
        with suppress(AttributeError, TypeError):
            if id(value := object.__getattribute__(holder, name)) in new:
                object.__setattr__(holder, name, new[id(value)])
    return holder


def _arrays_of_objects() -> list[np.ndarray]:
    """The collector does not track arrays, nor a container that holds nothing else."""
    found, level = [], gc.get_objects()
    for _ in range(3):
        level = [item for item in gc.get_referents(*level) if not gc.is_tracked(item)]
        found += [item for item in level if type(item) is np.ndarray and item.dtype == object]
    return found


def take_back(graph: Graph, value_of: Callable[[Tracer], Any]) -> bool:
    """Replace each stand-in that has outlived its trace by its value, which leaves the model's
    state as one more real call would. Return whether there was any. It searches the whole heap."""
    for generation in (1, 2):
        if graph.tracers:
            gc.collect(generation)
    if not graph.tracers:
        return False
    old: list[Any] = [
        item
        for item in gc.get_objects()
        if type(item) in (Tracer, Entry, TracedArray) and item.graph is graph
    ]
    new = {id(item): value_of(item) for item in old}
    replaced = list(old)  # kept alive, so that their ids stay their own
    for _ in range(_DEEPEST_TUPLE):
        holders = [h for h in gc.get_referrers(*old) if h is not old and h is not replaced]
        old = [holder for holder in holders if isinstance(holder, tuple)]
        for holder in holders:
            new[id(holder)] = _substitute(holder, new)
        replaced += old
        holders.clear()
        if not old:
            break
    for array in _arrays_of_objects():
        with suppress(ValueError):  # one that is read-only
            _substitute(array, new)
    return True
