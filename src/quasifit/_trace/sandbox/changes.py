"""Whether a copy of a function has changed something that outlives its call."""

from collections.abc import Collection

import numpy as np

from ..record.tracer import TracedArray, known
from .disguises import Owner
from .overlay import COLLECTIONS, Overlay

_SIMPLE = (int, float, bool, str, type(None))


def _items(collection: Collection[object]) -> Collection[object]:
    return collection.values() if isinstance(collection, dict) else collection


def _differs(real: object, own: object) -> bool:
    """For a thing and what the copy has in its place. What it holds is compared by itself."""
    if type(own) is TracedArray and isinstance(real, np.ndarray):
        values = known(own)
        return values is None or not (
            np.may_share_memory(values, real) or np.array_equal(values, real, equal_nan=True)
        )
    if type(own) is Owner:
        return bool(own.__stored__)
    if not (isinstance(real, COLLECTIONS) and isinstance(own, COLLECTIONS)):
        return False
    if len(real) != len(own) or isinstance(real, set):
        return len(real) != len(own)
    pairs = zip(_items(real), _items(own), strict=True)
    return any(
        type(old) in _SIMPLE and old is not new and (type(old) is not type(new) or old != new)
        for old, new in pairs
    )


def has_changed(overlay: Overlay) -> bool:
    """As one does that counts its calls in a list among its arguments. No survey shows that."""
    return any(
        _differs(*pair) for key, pair in overlay.disguises.items() if key not in overlay.made
    )
