"""What rules are built from."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...tape.graph import CONSTANT, Graph
from ...tape.routine import Routine
from ..contents import stand_in
from ..dispatch import Traced, operation
from ..indexing import from_items, plain
from ..tracer import (
    COMPLEX,
    HOOKS,
    INTEGER,
    REAL,
    TRUTH,
    Tracer,
    joint_shape,
    kind_of_type,
    lift,
    tracer,
)

_EXACT_TYPES = frozenset(map(np.dtype, (float, int, np.int64, bool, complex)))


def as_array(graph: Graph, value: Any) -> Traced:
    """A stand-in, whose numbers are still known if they were."""
    if isinstance(value, Tracer):
        return value
    if type(value) in (list, tuple):
        return from_items(graph, value)
    is_numbers = type(value) is np.ndarray and value.ndim and value.dtype.kind in "fiubc"
    return stand_in(graph, value) if is_numbers else lift(graph, value)


def numbers_of(value: Any) -> np.ndarray | None:
    """If they are known."""
    if isinstance(value, Tracer) and not value.shape and value.kind != COMPLEX:
        op, _, number, _ = value.graph.describe(lift(value.graph, value).node)
        return np.array(number, value.dtype) if op == CONSTANT else None
    values = plain(value)
    return None if values is NotImplemented else np.asarray(values)


def required(graph: Graph, what: str, *values: Any) -> Any:
    """The values, which must be known."""
    found = plain(values)
    if found is NotImplemented:
        graph.fail(f"{what} that depends on a parameter")
    return found[0] if len(found) == 1 else found


def retagged(t: Tracer, kind: int, shape: Sequence[Any] | None = None) -> Traced:
    t = lift(t.graph, t)
    imaginary = t.imaginary if kind == COMPLEX else 0
    return tracer(t.graph, t.node, t.shape if shape is None else tuple(shape), kind, imaginary)


def truth(a: Traced) -> Traced:
    return a if a.boolean and not a.is_python else retagged(a != 0, TRUTH)


def truncated(a: Traced) -> Traced:
    return np.copysign(np.floor(abs(a)), a)


def as_kind(t: Traced, kind: int) -> Traced:
    if kind == TRUTH:
        return truth(t)
    return retagged(truncated(retagged(t, REAL)) if t.kind < kind == INTEGER else t, kind)


def kind_for(graph: Graph, dtype: Any) -> int:
    dtype = np.dtype(plain(dtype))
    if dtype not in _EXACT_TYPES:
        graph.fail(f"a conversion to {dtype}")
    return kind_of_type(dtype)


def where(condition: Any, yes: Any, no: Any) -> Traced:
    return operation("where", condition, yes, no)


def roughly_less(a: Any, b: Any) -> Traced:
    """For a choice between two formulas of one function."""
    return operation("roughly_less", a, b)


def real(t: Tracer) -> Traced:
    return retagged(t, REAL)


def imaginary(t: Tracer) -> Traced:
    return tracer(t.graph, lift(t.graph, t).imaginary, t.shape)


def pair(graph: Graph, re: Any, im: Any) -> Traced:
    re, im = lift(graph, re), lift(graph, im)
    return tracer(graph, re.node, joint_shape(re.shape, im.shape), COMPLEX, im.node)


def by_parts(linear: Callable[[Traced], Traced], t: Traced) -> Traced:
    """A real linear map, of a value that may be complex."""
    if t.kind != COMPLEX:
        return linear(t)
    return pair(t.graph, linear(real(t)), linear(imaginary(t)))


def bilinear(product: Callable[[Traced, Traced], Traced], a: Traced, b: Traced) -> Traced:
    if b.kind != COMPLEX:
        return by_parts(lambda part: product(part, b), a)
    return bilinear(product, a, b.real) + 1j * bilinear(product, a, b.imag)


def to_last(t: Traced, axis: int) -> Traced:
    return t if axis in (-1, t.ndim - 1) else np.moveaxis(t, axis, -1)


def from_last(t: Traced, axis: int) -> Traced:
    return t if axis in (-1, t.ndim - 1) else np.moveaxis(t, -1, axis)


def run(routine: Routine, *operands: Tracer, kind: int = REAL) -> Traced:
    graph, shape = operands[0].graph, routine.shape
    if any(own is not None and not math.prod(own) for own in (*routine.shapes, shape)):
        graph.fail("an operation across an empty array")
    nodes = [lift(graph, operand).node for operand in operands]
    if shape is None:
        shape = ()
        for operand, own in zip(operands, routine.shapes, strict=True):
            shape = joint_shape(shape, operand.shape) if own is None else shape
    return tracer(graph, graph.routine(routine, nodes), shape, kind)


def raises_if(graph: Graph, condition: Any) -> None:
    """The real function raises an exception where this holds for any point."""
    if not isinstance(condition, Tracer) and not np.any(condition):
        return
    node = lift(graph, np.any(condition) if np.ndim(condition) else condition).node
    if graph.flow is None or graph.flow.plan.catches:
        if tracer(graph, node, (), TRUTH):
            graph.flow.raise_as_python_does(ValueError("A value is out of range."))
    else:
        graph.flow.note_raise([(node, True)])


def refuse_in_a_hurry(graph: Graph, cause: str) -> None:
    if graph.may_skip_tracing:
        graph.fail(f"{cause}, which would take one fit longer to trace than to call")


HOOKS["as_kind"] = as_kind
