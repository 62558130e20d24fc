"""The tape of the latest small fit, for a loop that fits one model to many curves with one x."""

from operator import is_
from types import CodeType, FunctionType

import numpy as np

from .._core.problems.tape import Tape
from .cache import remember, table

# Beyond this a fit hardly notices its trace, and the tape's arrays are too large to keep.
_MOST_BYTES = 1 << 15
# What a plainly pure model may read that can change while it stays the same object.
_CHANGEABLE = frozenset([FunctionType, np.ndarray])


class TapeKey:
    """All that the trace of a plainly pure model depends on."""

    __slots__ = ("form", "objects")

    def __init__(self, f: FunctionType, x: np.ndarray, *how: object) -> None:
        self.form = x.tobytes(), x.shape, x.dtype, how
        self.objects = [f.__code__, f.__defaults__, *map(f.__globals__.get, f.__code__.co_names)]
        for cell in f.__closure__ or ():
            self.objects.append(cell.cell_contents)

    def kept(self) -> Tape | None:
        """The tape that was stored under an equal key. Its graph is shared, and must not grow."""
        key, tape = table.get(TapeKey) or (None, None)
        is_same = key and key.form == self.form and all(map(is_, key.objects, self.objects))
        return tape if is_same else None

    def keep(self, f: FunctionType, tape: Tape) -> bool:
        """Store the tape and return True, unless the model may read more than the key holds."""
        reads_more = f.__kwdefaults__ or CodeType in map(type, f.__code__.co_consts)
        if reads_more or not _CHANGEABLE.isdisjoint(map(type, self.objects)):
            return False
        remember(TapeKey, (self, tape))
        return True


def may_reuse(x: object) -> bool:
    return type(x) is np.ndarray and x.nbytes <= _MOST_BYTES
