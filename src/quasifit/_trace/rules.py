"""NumPy's and SciPy's functions that are built from the tape's operations."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.special
from scipy.special import erfc, gammaln

from . import arrays
from .arrays import where
from .graph import Graph
from .tracer import (
    FUNCTIONS,
    INTEGER,
    METHODS,
    OPCODES,
    REAL,
    TRUTH,
    UFUNC_NAMES,
    UFUNCS,
    Tracer,
    apply,
    assign,
    lift,
    parameters,
    start_measuring_references,
    tracer,
)

# NumPy's stubs do not know that its functions take tracers.
Traced = Any

_GAMMA_AT_A_POLE = float(scipy.special.gamma(-1.0))  # infinite in old versions, NaN in new ones


def _not(a: Traced) -> Traced:
    return a == 0


def _truth(a: Traced) -> Traced:
    return a if a.boolean else _not(_not(a))


def _bitwise(logical: Callable[..., Traced]) -> Callable[..., Traced]:
    def rule(*operands: Tracer) -> Traced:
        if not all(operand.boolean for operand in operands):
            operands[0].graph.fail("a bitwise operation on numbers")
        return logical(*operands)

    return rule


def _roughly_less(a: Traced, b: float) -> Traced:
    return apply(a.graph, OPCODES["roughly_less"], a, b)


def _counted(a: Tracer) -> Tracer:
    """Truth values as the integers that a sum takes them for."""
    return tracer(a.graph, lift(a.graph, a).node, a.shape, min(a.kind, INTEGER))


def _real(rule: Callable[..., Traced]) -> Callable[..., Traced]:
    """For a rule that would be wrong for integers or truth values."""

    def checked(*operands: Tracer) -> Traced:
        if all(operand.kind != REAL for operand in operands):
            operands[0].graph.fail("a function of real numbers on integers or truth values")
        return rule(*operands)

    return checked


def _ignoring_nan(extreme: Callable[..., Traced]) -> Callable[..., Traced]:
    return lambda a, b: np.where(np.isnan(a), b, np.where(np.isnan(b), a, extreme(a, b)))


def _exprel(a: Traced) -> Traced:
    series = 1 + a * (1 / 2 + a * (1 / 6 + a / 24))
    quotient = np.where(_roughly_less(-a, -1e300), np.inf, np.expm1(a) / a)
    return np.where(_roughly_less(abs(a), 1e-4), series, quotient)


def _xlogy(a: Traced, b: Traced) -> Traced:
    """Where only a is 0 the product is 0 already, and has the right slope."""
    return np.where(~np.isfinite(np.log(b)) & ~np.isnan(b) & (a == 0), 0, a * np.log(b))


def _gamma(a: Traced) -> Traced:
    whole = np.floor(a)
    value = np.exp(gammaln(a)) * np.where((a < 0) & (whole % 2 == 1), -1, 1)
    return np.where(a == 0, 1 / a, np.where((a < 0) & (whole == a), _GAMMA_AT_A_POLE, value))


def _dot(graph: Graph, left: Any, right: Any) -> Traced:
    a, b = lift(graph, left), lift(graph, right)
    if (a.ndim, b.ndim) == (2, 1):
        return arrays.folded(a * b, operator.add, 1, "a matrix product")
    if (a.ndim, b.ndim) == (1, 2):
        return arrays.folded(a[:, None] * b, operator.add, 0, "a matrix product")
    return a * b if 0 in (a.ndim, b.ndim) else graph.fail("a matrix product")


UFUNCS.update(
    positive=operator.pos,
    conjugate=operator.pos,
    fabs=_real(abs),
    square=lambda a: _counted(a) * a,
    reciprocal=_real(lambda a: 1 / a),
    float_power=lambda a, b: _as_type(a) ** b,
    exp2=_real(lambda a: 2.0**a),
    exp10=lambda a: 10.0**a,
    deg2rad=lambda a: a * (np.pi / 180),
    radians=lambda a: a * (np.pi / 180),
    rad2deg=lambda a: a * (180 / np.pi),
    degrees=lambda a: a * (180 / np.pi),
    ceil=_real(lambda a: -np.floor(-a)),
    fmax=_ignoring_nan(np.maximum),
    fmin=_ignoring_nan(np.minimum),
    heaviside=lambda a, at_zero: _as_type(np.where(a == 0, at_zero, np.maximum(np.sign(a), 0))),
    greater=operator.gt,
    greater_equal=operator.ge,
    not_equal=lambda a, b: _not(a == b),
    isinf=lambda a: ~(np.isfinite(a) | np.isnan(a)),
    logical_not=_not,
    logical_and=lambda a, b: _truth(a) * _truth(b),
    logical_or=lambda a, b: _truth(a) + _truth(b),
    logical_xor=lambda a, b: _truth(a) != _truth(b),
    invert=_bitwise(_not),
    bitwise_and=_bitwise(operator.mul),
    bitwise_or=_bitwise(operator.add),
    bitwise_xor=_bitwise(operator.ne),
    matmul=lambda a, b: _dot(a.graph, a, b),
    ndtr=lambda a: 0.5 * erfc(a * -np.sqrt(0.5)),
    exprel=_exprel,
    logit=lambda a: np.log(a / (1 - a)),
    xlogy=_xlogy,
    gamma=_gamma,
)
UFUNC_NAMES.update(
    (function, name)
    for module in (np, scipy.special)
    for name in (*OPCODES, *UFUNCS)
    if isinstance(function := getattr(module, name, None), np.ufunc)
)


def _add_in_place(graph: Graph) -> None:
    start_measuring_references()
    y: Traced = np.zeros(2)
    y += parameters(graph)[0]


_add_in_place(Graph(1))


def _clip(graph: Graph, a: Traced, a_min: Any = None, a_max: Any = None, **named: Any) -> Traced:
    low, high, out = named.pop("min", a_min), named.pop("max", a_max), named.pop("out", None)
    if named:
        graph.fail(f"clip with {', '.join(named)}")
    a = +lift(graph, a)
    a = a if low is None else np.maximum(a, low)
    a = a if high is None else np.minimum(a, high)
    return a if out is None else assign(out, a)


def _sinc(graph: Graph, x: Traced) -> Traced:
    y = np.pi * x
    z = y * y
    # The series, where the quotient's derivative cancels.
    return np.where(
        _roughly_less(z, 1e-3), 1 + z * (-1 / 6 + z * (1 / 120 - z / 5040)), np.sin(y) / y
    )


def _polyval(graph: Graph, p: Any, x: Any) -> Traced:
    y = lift(graph, np.zeros(np.shape(x)))
    for coefficient in p:
        y = y * x + coefficient
    return y


def _select(
    graph: Graph, condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0
) -> Traced:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(graph, condition, choice, default)
    return default


def _piecewise(
    graph: Graph, x: Any, condlist: Any, funclist: Sequence[Any], *args: Any, **kwargs: Any
) -> Traced:
    if lift(graph, x).kind != REAL:
        graph.fail("piecewise on integers, which truncates")
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(x, *args, **kwargs) if callable(piece) else piece for piece in funclist]
    otherwise = pieces.pop() if len(pieces) > len(conditions) else 0
    return _select(graph, conditions[::-1], pieces[::-1], otherwise + np.zeros(np.shape(x)))


def _nan_to_num(
    graph: Graph,
    x: Traced,
    copy: bool = True,
    nan: float = 0.0,
    posinf: float | None = None,
    neginf: float | None = None,
) -> Traced:
    most = np.finfo(float).max
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf
    x = lift(graph, x)
    if x.kind != REAL:
        return +x if copy else x
    tests = [np.isfinite(x), np.isnan(x), _roughly_less(x, 0)]
    result = _select(graph, tests, [x, nan, low], high)
    return result if copy else assign(x, result)


def _kind(graph: Graph, dtype: Any) -> int:
    kinds = {np.dtype(float): REAL, np.dtype(int): INTEGER, np.dtype(bool): TRUTH}
    if np.dtype(dtype) not in kinds:
        graph.fail(f"a conversion to {np.dtype(dtype)}")
    return kinds[np.dtype(dtype)]


def _as_type(t: Traced, dtype: Any = float, *, copy: bool = True) -> Tracer:
    kind = _kind(t.graph, dtype)
    if kind == t.kind:
        return +t if copy else t
    if kind == INTEGER and t.kind == REAL:
        t.graph.fail("a conversion of a parameter to int")
    return _truth(t) if kind == TRUTH else tracer(t.graph, lift(t.graph, t).node, t.shape, kind)


def _full_like(graph: Graph, a: Tracer, fill_value: Any, dtype: Any = None) -> Tracer:
    fill = _as_type(lift(graph, fill_value), a.dtype if dtype is None else dtype)
    return tracer(graph, fill.node, a.shape, fill.kind)


def _copy_to(graph: Graph, dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    assign(dst, lift(graph, src) if where is True else arrays.where(graph, where, src, dst))


def _moving(function: Callable[..., Any], move: Callable[..., Tracer]) -> Callable[..., Tracer]:
    return lambda graph, a, *args, **kwargs: move(
        lift(graph, a), lambda values: function(values, *args, **kwargs)
    )


def _joining(function: Callable[..., Any]) -> Callable[..., Tracer]:
    return lambda graph, *args, **kwargs: arrays.joined(graph, function, *args, **kwargs)


FUNCTIONS.update(
    {
        np.where: where,
        np.clip: _clip,
        np.sinc: _sinc,
        np.polyval: _polyval,
        np.select: _select,
        np.piecewise: _piecewise,
        np.nan_to_num: _nan_to_num,
        np.dot: _dot,
        np.sum: lambda graph, a, axis=None: arrays.folded(_counted(a), operator.add, axis, "a sum"),
        np.prod: lambda graph, a, axis=None: arrays.folded(
            _counted(a), operator.mul, axis, "a product"
        ),
        np.mean: lambda graph, a, axis=None: np.sum(a, axis) / a.shape[axis],
        np.diff: lambda graph, a: (operator.ne if a.boolean else operator.sub)(
            a[..., 1:], a[..., :-1]
        ),
        np.append: lambda graph, a, values: np.concatenate([np.ravel(a), np.ravel(values)]),
        np.copyto: _copy_to,
        np.copy: lambda graph, a: +a,
        np.real: lambda graph, a: a,
        np.shape: lambda graph, a: a.shape,
        np.ndim: lambda graph, a: a.ndim,
        np.size: lambda graph, a: a.size,
        np.full_like: _full_like,
        np.empty_like: lambda graph, a, dtype=None: _full_like(graph, a, False, dtype),
        np.zeros_like: lambda graph, a, dtype=None: _full_like(graph, a, False, dtype),
        np.ones_like: lambda graph, a, dtype=None: _full_like(graph, a, True, dtype),
    }
)
_function: Callable[..., Any]
for _function in (np.ravel, np.reshape, np.squeeze, np.transpose, np.atleast_1d, np.broadcast_to):
    FUNCTIONS[_function] = _moving(_function, arrays.reshaped)
for _function in (np.flip, np.roll, np.expand_dims, np.tile, np.repeat, np.take):
    FUNCTIONS[_function] = _moving(_function, arrays.rearranged)
for _function in (np.concatenate, np.hstack, np.vstack, np.stack, np.column_stack):
    FUNCTIONS[_function] = _joining(_function)

METHODS.update(
    from_objects=arrays.from_objects,
    __getitem__=arrays.get_item,
    __setitem__=arrays.set_item,
    clip=lambda t, *args, **kwargs: _clip(t.graph, t, *args, **kwargs),
    astype=_as_type,
    flatten=lambda t: np.copy(np.ravel(t)),
    reshape=lambda t, *shape: np.reshape(t, shape[0] if len(shape) == 1 else shape),
    **{
        name: getattr(np, name)
        for name in ["ravel", "squeeze", "transpose", "copy", "sum", "prod", "mean", "dot"]
    },
)
