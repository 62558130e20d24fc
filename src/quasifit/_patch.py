"""`patch_scipy`: our three functions in the places of SciPy's."""

import sys
from collections.abc import Mapping
from functools import update_wrapper
from types import FunctionType, ModuleType

import scipy.optimize

from ._scipy.curve_fit import curve_fit as _curve_fit
from ._scipy.least_squares import least_squares as _least_squares
from ._scipy.leastsq import leastsq as _leastsq


def _copy_of(function: object) -> FunctionType:
    """Undoing a patch must tell its functions from those that a module took from quasifit."""
    assert isinstance(function, FunctionType)
    own = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    own.__kwdefaults__ = function.__kwdefaults__
    update_wrapper(own, function)
    own.__module__ = __name__  # where a pickle finds it
    return own


curve_fit, least_squares, leastsq = _OURS = [*map(_copy_of, (_curve_fit, _least_squares, _leastsq))]


def _replace(replacements: Mapping[int, object]) -> None:
    """In each module's globals, by the id of what they hold. SciPy's own code is left alone."""
    for name, module in list(sys.modules.items()):
        is_scipys = name.partition(".")[0] == "scipy" and name != "scipy.optimize"
        if issubclass(type(module), ModuleType) and not is_scipys and name != __name__:
            names = object.__getattribute__(module, "__dict__")  # which wakes no lazy module
            for key, value in list(names.items()):
                if id(value) in replacements:
                    names[key] = replacements[id(value)]


class Patch:
    """What `patch_scipy` returns. `undo()`, or the end of a ``with`` block, restores SciPy."""

    def __init__(self) -> None:
        found = [(getattr(scipy.optimize, ours.__name__), ours) for ours in _OURS]
        self._pairs = [(theirs, ours) for theirs, ours in found if theirs is not ours]
        _replace({id(theirs): ours for theirs, ours in self._pairs})

    def undo(self) -> None:
        pairs, self._pairs = self._pairs, []
        _replace({id(ours): theirs for theirs, ours in pairs})

    def __enter__(self) -> "Patch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.undo()


def patch_scipy() -> Patch:
    """Put our `curve_fit`, `least_squares` and `leastsq` in the places of SciPy's.

    Code that you cannot change, such as lmfit or astropy, then runs on them. That includes modules
    which have already imported them by name. ``python -m quasifit script.py`` does this and then
    runs the script. The patch holds for all threads, but not for a newly started Python process.

    Returns
    -------
    Patch
        Its ``undo()`` restores SciPy's functions, as does the end of a ``with`` block. If they were
        already patched, it leaves them so.

    Examples
    --------
    >>> import quasifit, scipy.optimize
    >>> with quasifit.patch_scipy():
    ...     result = scipy.optimize.least_squares(lambda x: x - 2, [0.0])
    >>> result.method
    'auto'
    """
    return Patch()
