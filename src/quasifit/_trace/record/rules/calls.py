"""Any of SciPy's special functions, by calls to its inner loop; see csrc/prelude/calls.c."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ...cache import cached
from ...tape.routine import CALL, Routine
from ..dispatch import Traced, name_of
from ..tracer import COMPLEX, INTEGER, OPERATION_NAMES, Tracer, apply
from .basics import imaginary, pair, real, run

# By a real function's name: for each argument, its slope given the value and the arguments. Where
# there is none, differences are taken.
SLOPES: dict[str, tuple[Callable[..., Any] | None, ...]] = {}

_MODULES: tuple[str, ...] = (
    "scipy.special",
    "scipy.special._ufuncs",
    "scipy.special._special_ufuncs",
)
_MODULES += ("scipy.stats._boost",)  # until SciPy 1.13
_TYPES = {np.dtype(np.intp).char: "p", "l": "l", "d": "d", "D": "D"}
_LEAST_KINDS = {"p": INTEGER, "l": INTEGER, "d": 0, "D": COMPLEX}
# On some arguments, which a trial may well meet, these crash or take minutes.
_FRAGILE: tuple[str, ...] = (
    "mathieu",
    "obl_",
    "pro_",
    "pb",
    "nct",
    "_nct",
    "lpmv",
    "smirnov",
    "_smirnov",
    "_stirling",
)
_FRAGILE += (
    "_normalized_gen_harmonic",
    "_gen_harmonic",
    "_hypergeom",
    "_nbinom_isf",
    "_nbinom_ppf",
)
_MOST_ARGUMENTS = 12
_WORK = 500  # of a call, in operations of the tape
_TIMES = OPERATION_NAMES.index("times")


def is_scipys(ufunc: Any) -> bool:
    if not isinstance(ufunc, np.ufunc) or ufunc.signature:
        return False
    return any(getattr(sys.modules.get(m), ufunc.__name__, None) is ufunc for m in _MODULES)


def _slope(routine: Routine, operands: list[Traced], y: Traced, k: int, change: Traced) -> Traced:
    ufunc, number, types, part = routine.origin
    formulas = () if "D" in types else SLOPES.get(ufunc.__name__, ())
    arguments = "".join("dd" if kind == "D" else kind for kind in types[: ufunc.nin])
    if arguments[k] != "d":
        return 0
    if formulas and (formula := formulas[k]) is not None:
        slope = formula(y, *operands)
    else:
        slope = run(_routine(ufunc, number, types, part, k), *operands)
    return apply(y.graph, _TIMES, slope, change)


@cached
def _routine(ufunc: Any, number: int, types: str, part: int, by: int = -1) -> Routine:
    shapes = (None,) * (ufunc.nin + types[: ufunc.nin].count("D"))
    may_raise = ufunc.__name__ not in SLOPES or ufunc.__name__ == "hyp1f1"
    integers = [ufunc.nin, ufunc.nout, part, by, may_raise, *map(ord, types)]
    routine = Routine(
        CALL,
        shapes,
        None,
        0,
        integers,
        work=_WORK * (1 + (by >= 0)),
        slope=_slope,
        loop=(ufunc, number),
    )
    routine.origin = ufunc, number, types, part
    return routine


@cached
def _loop_for(ufunc: Any, kinds: tuple[int, ...]) -> tuple[int, str] | None:
    for number, signature in enumerate(ufunc.types if ufunc.nargs <= _MOST_ARGUMENTS else ()):
        types = "".join(_TYPES.get(char, "?") for char in signature.replace("->", ""))
        suits = all(
            kind >= _LEAST_KINDS.get(char, 9) for kind, char in zip(kinds, types, strict=False)
        )
        if suits and set(types[ufunc.nin :]) <= {"d", "D"}:
            return number, types
    return None


def call_loop(ufunc: Any, *operands: Tracer) -> Traced:
    graph = operands[0].graph
    if ufunc.__name__.startswith(_FRAGILE):
        graph.fail(name_of(ufunc))
    if (loop := _loop_for(ufunc, tuple(operand.kind for operand in operands))) is None:
        graph.fail(f"{name_of(ufunc)} on numbers of this kind")
    number, types = loop
    parts = []
    for operand, char in zip(operands, types, strict=False):
        parts += [real(operand), imaginary(operand)] if char == "D" else [operand]

    def result(part: int) -> Traced:
        return run(_routine(ufunc, number, types, part), *parts)

    results = tuple(
        pair(graph, result(2 * k), result(2 * k + 1)) if char == "D" else result(2 * k)
        for k, char in enumerate(types[ufunc.nin :])
    )
    return results if len(results) > 1 else results[0]
