"""Complex numbers, each a pair of real nodes."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ...tape.graph import CONSTANT, Graph
from ..contents import related
from ..dispatch import PROPERTIES, Traced, operation, rule
from ..tracer import COMPLEX, HOOKS, TracedArray, assign, joint_shape, lift, tracer
from .basics import as_array, imaginary, numbers_of, pair, real, where
from .ufuncs import COMPLEX_FORMULAS, FORMULAS

# NumPy multiplies out whole powers up to 100, but those beyond this differ only by rounding.
_HIGHEST_POWER = 16


def _parts(z: Traced) -> tuple[Traced, Traced]:
    return real(z), imaginary(z)


def _is_zero(a: Traced) -> bool:
    op, _, value, _ = a.graph.describe(a.node)
    return op == CONSTANT and value == 0


def _times(a: Traced, b: Traced) -> Traced:
    """The part that a real or an imaginary number lacks costs nothing."""
    return (
        tracer(a.graph, 0, joint_shape(a.shape, b.shape)) if _is_zero(a) or _is_zero(b) else a * b
    )


def _of(formula: Callable[..., tuple[Any, Any]]) -> Callable[..., Traced]:
    """For a formula from the parts of the operands to those of the result."""
    return lambda *zs: pair(zs[0].graph, *formula(*(part for z in zs for part in _parts(z))))


@_of
def _multiply(a: Traced, b: Traced, c: Traced, d: Traced) -> tuple[Traced, Traced]:
    return _times(a, c) - _times(b, d), _times(a, d) + _times(b, c)


@_of
def _reciprocal(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    return operation("inverse_part", a, b), -operation("inverse_part", b, a)


def _divide(z: Traced, w: Traced) -> Traced:
    if w.kind == COMPLEX:
        return z * _reciprocal(w)
    return pair(z.graph, *(_times(a, w) if _is_zero(a) else a / w for a in _parts(z)))


@_of
def _exp(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    size = 1 if _is_zero(a) else np.exp(a)
    return size * np.cos(b), size * np.sin(b)


@_of
def _log(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    return np.log(np.hypot(a, b)), np.arctan2(b, a)


@_of
def _sqrt(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    """The smaller part comes from the larger, since a difference would cancel."""
    larger = np.sqrt((np.hypot(a, b) + abs(a)) / 2)
    smaller = where(larger == 0, 0, b / larger / 2)
    sign = np.copysign(1, b)
    return where(a < 0, sign * smaller, larger), where(a < 0, sign * larger, smaller)


def _whole_power(z: Traced, n: int) -> Traced:
    if n <= 1:
        return z if n else 1 + 0j + tracer(z.graph, 0, z.shape)
    half = _whole_power(z, n // 2)
    return half * half * z if n % 2 else half * half


def _power(z: Traced, w: Traced) -> Traced:
    n = numbers_of(w)
    if n is not None and not n.ndim and n.imag == 0 and abs(n) <= _HIGHEST_POWER:
        if n == 0.5:
            return _sqrt(z)
        if n.real % 1 == 0:
            result = _whole_power(z, int(abs(n)))
            return _reciprocal(result) if n.real < 0 else result
    return where((z == 0) & (real(w) > 0), 0, np.exp(w * _log(z)))


@_of
def _tanh(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    """(sinh 2a + i sin 2b) / (cosh 2a + cos 2b), divided through so that nothing overflows."""
    t, sine, cosine = np.tanh(a), np.sin(b), np.cos(b)
    below = cosine * cosine + (t * sine) ** 2
    return t / below, sine * cosine / np.cosh(np.clip(a, -350, 350)) ** 2 / below


@_of
def _turned(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    """i z"""
    return -b, a


_sinh = _of(lambda a, b: (np.sinh(a) * np.cos(b), np.cosh(a) * np.sin(b)))
_cosh = _of(lambda a, b: (np.cosh(a) * np.cos(b), np.sinh(a) * np.sin(b)))
_wofz = _of(lambda a, b: (operation("faddeeva_real", a, b), operation("faddeeva_imag", a, b)))


def _where(condition: Traced, yes: Traced, no: Traced) -> Traced:
    condition = condition != 0 if condition.kind == COMPLEX else condition
    return pair(
        yes.graph,
        *(where(condition, *sides) for sides in zip(_parts(yes), _parts(no), strict=True)),
    )


COMPLEX_FORMULAS.update(
    add=_of(lambda a, b, c, d: (a + c, b + d)),
    subtract=_of(lambda a, b, c, d: (a - c, b - d)),
    negative=_of(lambda a, b: (-a, -b)),
    positive=operator.pos,
    conjugate=_of(lambda a, b: (a, -b)),
    multiply=_multiply,
    divide=_divide,
    reciprocal=_reciprocal,
    square=lambda z: z * z,
    power=_power,
    float_power=_power,
    sqrt=_sqrt,
    absolute=lambda z: np.hypot(*_parts(z)),
    exp=_exp,
    expm1=_of(
        lambda a, b: (np.expm1(a) * np.cos(b) - 2 * np.sin(b / 2) ** 2, np.exp(a) * np.sin(b))
    ),
    log=_log,
    log1p=lambda z: _log(1 + z),
    log2=lambda z: _log(z) / np.log(2),
    log10=lambda z: _log(z) / np.log(10),
    sinh=_sinh,
    cosh=_cosh,
    tanh=_tanh,
    sin=lambda z: -_turned(_sinh(_turned(z))),
    cos=lambda z: _cosh(_turned(z)),
    tan=lambda z: -_turned(_tanh(_turned(z))),
    arctanh=lambda z: (_log(1 + z) - _log(1 - z)) / 2,
    arctan=lambda z: -_turned(np.arctanh(_turned(z))),
    arcsin=lambda z: -_turned(_log(_turned(z) + _sqrt(1 - z) * _sqrt(1 + z))),
    arccos=lambda z: np.pi / 2 - np.arcsin(z),
    wofz=_wofz,
    erfcx=lambda z: _wofz(_turned(z)),
    where=_where,
    equal=lambda z, w: (real(z) == real(w)) & (imaginary(z) == imaginary(w)),
    not_equal=lambda z, w: ~(z == w),
    isnan=lambda z: np.isnan(real(z)) | np.isnan(imaginary(z)),
    isinf=lambda z: np.isinf(real(z)) | np.isinf(imaginary(z)),
    isfinite=lambda z: np.isfinite(real(z)) & np.isfinite(imaginary(z)),
)
FORMULAS["wofz"] = _wofz


def _view_of_part(part: Traced, z: Traced) -> Traced:
    return related(part, z) if type(z) is TracedArray and z.kind == COMPLEX else part


PROPERTIES.update(
    real=lambda z: _view_of_part(real(z), z) if z.kind == COMPLEX else z,
    imag=lambda z: _view_of_part(imaginary(z), z),
)
rule(np.real)(lambda graph, z: as_array(graph, z).real)
rule(np.imag)(lambda graph, z: as_array(graph, z).imag)
rule(np.ndarray.conj, np.ndarray.conjugate)(lambda graph, z: np.conjugate(z))
rule(np.iscomplexobj)(lambda graph, z: as_array(graph, z).kind == COMPLEX)
rule(np.isrealobj)(lambda graph, z: as_array(graph, z).kind != COMPLEX)


@rule(np.angle)
def _angle(graph: Graph, z: Any, deg: bool = False) -> Traced:
    z = lift(graph, z)
    return np.arctan2(imaginary(z), real(z)) * (180 / np.pi if deg else 1)


@rule(np.emath.sqrt)
def _sqrt_of_any_sign(graph: Graph, x: Any) -> Traced:
    return _sqrt(lift(graph, x))


def _set_part(z: Traced, name: str, value: Any) -> None:
    if name == "shape" and z.reshape(value).shape == z.shape:  # as in an older numpy.gradient
        return
    if name not in ("real", "imag"):
        z.graph.fail(f"an assignment to an array's {name}")
    assign(z, pair(z.graph, *((value, imaginary(z)) if name == "real" else (real(z), value))))


HOOKS["set_attribute"] = _set_part
