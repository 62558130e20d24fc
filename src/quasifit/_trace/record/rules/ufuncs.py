"""Finding the rule for a ufunc: an operation of the tape, a formula, or SciPy's own loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.special

from ...tape.graph import Graph
from ..dispatch import FINDERS, RULES, Rule, name_of
from ..tracer import COMPLEX, HOOKS, OPCODES, OPERATION_NAMES, UFUNC_OPCODES, Tracer, apply, lift
from .basics import as_kind, kind_for, retagged
from .calls import call_loop, is_scipys
from .selecting import is_selection

# By the ufunc's name, functions of tracers: for real operands, and for where any is complex.
FORMULAS: dict[str, Callable[..., Any]] = {}
COMPLEX_FORMULAS: dict[str, Callable[..., Any]] = {}
# For `reduce` and `accumulate`, by the name of the ufunc and of the method.
METHOD_RULES: dict[tuple[str, str], Rule] = {}
# Typical microseconds, for economy.py: to trace a complex operation; a special function at a point.
_COMPLEX_EFFORT, _SPECIAL_TIME = 9, 0.06

UFUNC_OPCODES.update(
    (function, op)
    for module in (np, scipy.special)
    for name, op in OPCODES.items()
    if isinstance(function := getattr(module, name, None), np.ufunc)
)


def _is_known(ufunc: Any) -> bool:
    """Since a ufunc of the user's may have any name."""
    is_ufunc = isinstance(ufunc, np.ufunc)
    return is_ufunc and (getattr(np, ufunc.__name__, None) is ufunc or is_scipys(ufunc))


def _of_complex(name: str, ufunc: Any, operands: Any) -> Any:
    operands[0].graph.effort += _COMPLEX_EFFORT
    if name in COMPLEX_FORMULAS:
        return COMPLEX_FORMULAS[name](*operands)
    if not is_scipys(ufunc):
        operands[0].graph.fail(f"{name} of complex numbers")
    return call_loop(ufunc, *operands)


def _complex_operation(op: int, *operands: Tracer) -> Any:
    name = OPERATION_NAMES[op]
    return _of_complex(name, getattr(scipy.special, name, None), operands)


def _apply(ufunc: Any, graph: Graph, *given: Any, dtype: Any = None, casting: Any = None) -> Any:
    name, operands = ufunc.__name__, [lift(graph, operand) for operand in given]
    operands = [retagged(t, t.kind) if t.is_python else t for t in operands]
    if dtype is not None:
        operands = [as_kind(operand, kind_for(graph, dtype)) for operand in operands]
    if is_scipys(ufunc):
        sizes = [operand.size for operand in operands if not is_selection(operand)]
        graph.real_time += _SPECIAL_TIME * max(sizes, default=0)
    if any(operand.kind == COMPLEX for operand in operands):
        return _of_complex(name, ufunc, operands)
    if ufunc in UFUNC_OPCODES:
        return apply(graph, UFUNC_OPCODES[ufunc], *operands)
    if name in FORMULAS:
        return FORMULAS[name](*operands)
    return call_loop(ufunc, *operands) if is_scipys(ufunc) else graph.fail(name_of(ufunc))


def _outer(ufunc: Any, graph: Graph, a: Any, b: Any) -> Any:
    a, b = lift(graph, a), lift(graph, b)
    return ufunc(a[(..., *[None] * b.ndim)], b)


def _find(function: Any) -> Rule | None:
    if _is_known(function):
        return RULES.setdefault(function, partial(_apply, function))
    ufunc: Any = getattr(function, "__self__", None)
    if not _is_known(ufunc):
        return None
    method = function.__name__
    return (
        partial(_outer, ufunc) if method == "outer" else METHOD_RULES.get((ufunc.__name__, method))
    )


FINDERS.append(_find)
HOOKS["complex"] = _complex_operation
