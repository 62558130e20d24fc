"""NumPy's functions of single points that are built from the tape's operations."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...tape.graph import Graph
from ..dispatch import Traced, rule
from ..indexing import plain
from ..tracer import COMPLEX, INTEGER, REAL, Tracer, assign, lift
from .basics import (
    as_array,
    by_parts,
    real,
    required,
    retagged,
    roughly_less,
    truncated,
    truth,
    where,
)
from .ufuncs import FORMULAS


def _not(a: Traced) -> Traced:
    return a == 0


def _bitwise(logical: Callable[..., Traced]) -> Callable[..., Traced]:
    def rule(*operands: Tracer) -> Traced:
        if not all(operand.boolean for operand in operands):
            operands[0].graph.fail("a bitwise operation on numbers")
        return logical(*operands)

    return rule


def _real(rule: Callable[..., Traced]) -> Callable[..., Traced]:
    """For a rule that would be wrong for integers or truth values."""

    def checked(*operands: Tracer) -> Traced:
        if all(operand.kind != REAL for operand in operands):
            operands[0].graph.fail("a function of real numbers on integers or truth values")
        return rule(*operands)

    return checked


def _ignoring_nan(extreme: Callable[..., Traced]) -> Callable[..., Traced]:
    return lambda a, b: np.where(np.isnan(a), b, np.where(np.isnan(b), a, extreme(a, b)))


FORMULAS.update(
    positive=operator.pos,
    conjugate=operator.pos,
    fabs=_real(abs),
    square=lambda a: retagged(a, min(a.kind, INTEGER)) * a,
    reciprocal=_real(lambda a: 1 / a),
    float_power=lambda a, b: real(a) ** b,
    exp2=_real(lambda a: 2.0**a),
    deg2rad=lambda a: a * (np.pi / 180),
    radians=lambda a: a * (np.pi / 180),
    rad2deg=lambda a: a * (180 / np.pi),
    degrees=lambda a: a * (180 / np.pi),
    ceil=_real(lambda a: -np.floor(-a)),
    fmax=_ignoring_nan(np.maximum),
    fmin=_ignoring_nan(np.minimum),
    heaviside=lambda a, at_zero: real(where(a == 0, at_zero, np.maximum(np.sign(a), 0))),
    greater=operator.gt,
    greater_equal=operator.ge,
    not_equal=lambda a, b: _not(a == b),
    isinf=lambda a: ~(np.isfinite(a) | np.isnan(a)),
    logical_not=_not,
    logical_and=lambda a, b: truth(a) * truth(b),
    logical_or=lambda a, b: truth(a) + truth(b),
    logical_xor=lambda a, b: truth(a) != truth(b),
    invert=_bitwise(_not),
    bitwise_and=_bitwise(operator.mul),
    bitwise_or=_bitwise(operator.add),
    bitwise_xor=_bitwise(operator.ne),
    trunc=_real(truncated),
    round=np.rint,
    fmod=_real(lambda a, b: np.copysign(abs(a) % abs(b), a)),
    divmod=divmod,
    signbit=lambda a: np.copysign(1, a) < 0,
    logaddexp2=lambda a, b: np.logaddexp(a * np.log(2), b * np.log(2)) / np.log(2),
)


@rule(np.clip, np.ndarray.clip)
def _clip(graph: Graph, a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Traced:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        graph.fail(f"clip with {', '.join(named)}")
    a = +lift(graph, a)
    a = a if low is None else np.maximum(a, lift(graph, low))
    return a if high is None else np.minimum(a, lift(graph, high))


@rule(np.sinc)
def _sinc(graph: Graph, x: Any) -> Traced:
    y = np.pi * lift(graph, x)
    z = y * y
    # The series, where the quotient's derivative cancels.
    series = 1 + z * (-1 / 6 + z * (1 / 120 - z / 5040))
    return where(roughly_less(abs(z), 1e-3), series, np.sin(y) / y)


@rule(np.polyval)
def _polyval(graph: Graph, p: Any, x: Any) -> Traced:
    x = lift(graph, x)
    y = retagged(lift(graph, 0), x.kind, x.shape)
    for coefficient in p:
        y = y * x + coefficient
    return y


class _Polynomial:
    """In place of a poly1d, which drops a leading 0 and its slope with it."""

    def __init__(self, graph: Graph, coefficients: Traced) -> None:
        self._graph = graph
        self.c = self.coef = self.coeffs = self.coefficients = coefficients

    def __call__(self, x: Any) -> Traced:
        return _polyval(self._graph, self.c, x)

    def deriv(self, m: int = 1) -> "_Polynomial":
        c = self.c
        for _ in range(m):
            c = c[:-1] * np.arange(len(c) - 1, 0, -1) if len(c) > 1 else 0 * c
        return _Polynomial(self._graph, c)

    def integ(self) -> "_Polynomial":
        return _Polynomial(self._graph, np.append(self.c / np.arange(len(self.c), 0, -1), 0))


@rule(np.poly1d, eager=True)
def _poly1d(graph: Graph, c_or_r: Any, r: bool = False) -> Any:
    if (real := plain(c_or_r)) is not NotImplemented:
        return np.poly1d(real, r)
    if not r:
        return _Polynomial(graph, np.ravel(as_array(graph, c_or_r)))
    c = as_array(graph, [1.0])
    for root in c_or_r:
        c = np.append(c, 0) - root * np.append(0, c)
    return _Polynomial(graph, c)


@rule(np.select)
def _select(
    graph: Graph, condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0
) -> Traced:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(lift(graph, condition), choice, default)
    return default


@rule(np.nan_to_num)
def _nan_to_num(
    graph: Graph,
    x: Any,
    copy: bool = True,
    nan: float = 0.0,
    posinf: float | None = None,
    neginf: float | None = None,
) -> Traced:
    most = np.finfo(float).max
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf

    def finite(a: Traced) -> Traced:
        tests = [np.isfinite(a), np.isnan(a), roughly_less(a, 0)]
        return _select(graph, tests, [a, nan, low], high)

    x = lift(graph, x)
    result = by_parts(finite, x) if x.kind in (REAL, COMPLEX) else +x
    return result if copy or not x.shape else assign(x, result)


@rule(np.round, np.around, np.ndarray.round)
def _round(graph: Graph, a: Any, decimals: int = 0) -> Traced:
    a, scale = lift(graph, a), 10.0 ** abs(required(graph, "a count of digits", decimals))
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@rule(np.isclose)
def _isclose(graph: Graph, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Traced:
    a, b = lift(graph, a), lift(graph, b)
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


rule(np.allclose)(lambda graph, *args, **kwargs: np.all(_isclose(graph, *args, **kwargs)))
rule(np.isposinf)(lambda graph, a: as_array(graph, a) == np.inf)
rule(np.isneginf)(lambda graph, a: as_array(graph, a) == -np.inf)
