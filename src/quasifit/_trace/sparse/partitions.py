"""Ways to divide an array into parts that are each one component.

Any partition gives the right result. A good one keeps each part in step with components that
exist, so that their operations join in one kernel and nothing between them is stored.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .components import ITEM_BITS, Component, Components, Operation

Shape = tuple[int, ...]

# An array up to this size, such as a pose's matrix, is taken as separate numbers.
_SMALL = 16
# An axis up to this length is taken for coordinates, unless that makes more parts than these.
_SHORT_AXIS, _MOST_PARTS = 12, 144


@dataclass(slots=True, eq=False)
class Partition:
    """Part k has the flat places order[ends[k]:ends[k + 1]]. No order means the array's own."""

    order: np.ndarray | None
    ends: list[int]

    def __len__(self) -> int:
        return len(self.ends) - 1

    def split(self, components: Components, ids: np.ndarray) -> list[Component]:
        ids = ids if self.order is None else ids.take(self.order)
        if len(self) == len(ids):
            return [components.single(number) for number in ids.tolist()]
        return [components.of(ids[first:end]) for first, end in pairwise(self.ends)]

    def ids(self, parts: list[Component]) -> np.ndarray:
        if len(self) == self.ends[-1]:
            ids = np.array([part.first_id for part in parts], np.int64)
        else:
            ids = np.empty(self.ends[-1], np.int64)
            for part, (first, end) in zip(parts, pairwise(self.ends), strict=True):
                ids[first:end] = part.ids()
        if self.order is None:
            return ids
        in_place = np.empty_like(ids)
        in_place[self.order] = ids
        return in_place


def by_axes(shape: Shape) -> Partition:
    """A part for each index of the short axes."""
    size = math.prod(shape)
    if size <= _SMALL:
        return Partition(None, list(range(size + 1)))
    short, count = [], 1
    for axis in sorted(range(len(shape)), key=shape.__getitem__)[:-1]:
        if shape[axis] <= _SHORT_AXIS and count * shape[axis] <= _MOST_PARTS:
            short.append(axis)
            count *= shape[axis]
    axes = sorted(short) + [axis for axis in range(len(shape)) if axis not in short]
    order = None if count == 1 else np.arange(size).reshape(shape).transpose(axes).ravel()
    return Partition(order, list(range(0, size + 1, size // count)))


def by_sources(components: Components, ids: np.ndarray) -> Partition | None:
    """A part for each operation that the numbers hold whole, as after `ravel` or `concatenate`, and
    one for the rest. None if that leaves one part."""
    serials = ids >> ITEM_BITS
    low, high = serials.min(), serials.max()
    if low == high:
        return None
    serials -= low
    order = np.argsort(serials.astype(np.min_scalar_type(high - low)), kind="stable")
    counts = np.bincount(serials)
    ends = np.cumsum(counts)
    parts, is_rest = [], np.ones(len(ids), bool)
    for k in np.flatnonzero(counts > 1).tolist():
        places = order[ends[k] - counts[k] : ends[k]]
        if isinstance(components.whole(ids.take(places)), Operation):
            parts.append(places)
            is_rest[places] = False
    if not parts:
        return None
    parts += [np.flatnonzero(is_rest)] if is_rest.any() else []
    return Partition(np.concatenate(parts), np.cumsum([0, *map(len, parts)]).tolist())
