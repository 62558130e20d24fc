"""Whether a copy of a function has changed something that outlives its call."""

from collections.abc import Collection

import numpy as np

from ..record.tracer import TracedArray, known
from .disguises import Owner
from .overlay import COLLECTIONS, Overlay


def _differs(overlay: Overlay, real: Collection[object], own: Collection[object]) -> bool:
    if len(real) != len(own):
        return True
    if isinstance(real, set | bytearray) or not isinstance(real, dict | list):
        return real != own and all(type(item) in (int, float, str) for item in real)
    pairs = (real.values(), own.values()) if isinstance(real, dict) else (real, own)  # type: ignore[attr-defined]
    return any(a is not b and overlay.seen(a) is not b and type(a) is not tuple
               for a, b in zip(*pairs, strict=True))  # fmt: skip


def has_changed(overlay: Overlay) -> bool:
    """As one does that counts its calls in a list among its arguments, which its code cannot show."""
    for key, (real, own) in list(overlay.disguises.items()):
        if key in overlay.made:
            continue
        if type(own) is TracedArray:
            values = known(own)
            if values is None or not (
                np.may_share_memory(values, real) or np.array_equal(values, real, equal_nan=True)
            ):
                return True
        elif type(own) is Owner and own.__stored__:
            return True
        elif isinstance(real, COLLECTIONS) and _differs(overlay, real, own):
            return True
    return False
