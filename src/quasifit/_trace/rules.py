"""NumPy's and SciPy's functions that are built from the tape's operations."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import erfc, gammaln

from . import arrays
from .arrays import where
from .graph import Graph
from .tracer import FUNCTIONS, METHODS, UFUNCS, Tracer, assign, lift, tracer

# NumPy's stubs do not know that its functions take tracers.
Traced = Any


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


def _is_nan(a: Traced) -> Traced:
    return _not(np.equal(a, a))


def _logaddexp(a: Traced, b: Traced) -> Traced:
    return np.maximum(a, b) + np.log1p(np.exp(np.minimum(a, b) - np.maximum(a, b)))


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
    fabs=abs,
    square=lambda a: a * a,
    reciprocal=lambda a: 1 / a,
    float_power=operator.pow,
    exp2=lambda a: 2.0**a,
    exp10=lambda a: 10.0**a,
    logaddexp=_logaddexp,
    deg2rad=lambda a: a * (np.pi / 180),
    radians=lambda a: a * (np.pi / 180),
    rad2deg=lambda a: a * (180 / np.pi),
    degrees=lambda a: a * (180 / np.pi),
    ceil=lambda a: -np.floor(-a),
    floor_divide=lambda a, b: np.floor((a - a % b) / b + 0.5),
    fmax=lambda a, b: np.where(_is_nan(b) | (a >= b), a, b),
    fmin=lambda a, b: np.where(_is_nan(b) | (a <= b), a, b),
    clip=lambda a, low, high: np.minimum(np.maximum(a, low), high),
    heaviside=lambda a, at_zero: np.where(a == 0, at_zero, np.maximum(np.sign(a), 0)),
    greater=operator.gt,
    greater_equal=operator.ge,
    not_equal=lambda a, b: _not(a == b),
    isnan=_is_nan,
    isfinite=lambda a: abs(a) < np.inf,
    logical_not=_not,
    logical_and=lambda a, b: _truth(a) * _truth(b),
    logical_or=lambda a, b: _truth(a) + _truth(b),
    logical_xor=lambda a, b: _truth(a) != _truth(b),
    invert=_bitwise(_not),
    bitwise_and=_bitwise(operator.mul),
    bitwise_or=_bitwise(operator.add),
    matmul=lambda a, b: _dot(a.graph, a, b),
    ndtr=lambda a: 0.5 * erfc(a * -np.sqrt(0.5)),
    exprel=lambda a: np.where(
        abs(a) < 1e-4, 1 + a * (1 / 2 + a * (1 / 6 + a / 24)), np.expm1(a) / a
    ),
    logit=lambda a: np.log(a / (1 - a)),
    xlogy=lambda a, b: np.where(a == 0, 0, a * np.log(b)),
    gamma=lambda a: np.exp(gammaln(a)) * np.where((a < 0) & (np.floor(a) % 2 == 1), -1, 1),
)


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
    return np.where(z < 1e-3, 1 + z * (-1 / 6 + z * (1 / 120 - z / 5040)), np.sin(y) / y)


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
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(x, *args, **kwargs) if callable(piece) else piece for piece in funclist]
    otherwise = pieces.pop() if len(pieces) > len(conditions) else 0
    return _select(graph, conditions[::-1], pieces[::-1], otherwise)


def _nan_to_num(
    graph: Graph,
    x: Traced,
    nan: float = 0.0,
    posinf: float | None = None,
    neginf: float | None = None,
) -> Traced:
    most = np.finfo(float).max
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf
    return _select(graph, [_is_nan(x), x == np.inf, x == -np.inf], [nan, high, low], x)


def _as_float(t: Tracer, dtype: Any = float, copy: bool = True) -> Tracer:
    if dtype is not None and np.dtype(dtype) != float and not (t.boolean and dtype is int):
        t.graph.fail(f"a conversion to {np.dtype(dtype)}")
    return +t


def _full_like(graph: Graph, a: Tracer, fill_value: Any, dtype: Any = None) -> Tracer:
    return _as_float(tracer(graph, lift(graph, fill_value).node, a.shape), dtype)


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
        np.sum: lambda graph, a, axis=None: arrays.folded(a, operator.add, axis, "a sum"),
        np.prod: lambda graph, a, axis=None: arrays.folded(a, operator.mul, axis, "a product"),
        np.mean: lambda graph, a, axis=None: np.sum(a, axis) / a.shape[axis],
        np.diff: lambda graph, a: a[..., 1:] - a[..., :-1],
        np.append: lambda graph, a, values: np.concatenate([np.ravel(a), np.ravel(values)]),
        np.copyto: lambda graph, dst, src, casting=None: assign(dst, lift(graph, src)),
        np.copy: lambda graph, a: tracer(graph, lift(graph, a).node, a.shape, a.boolean),
        np.real: lambda graph, a: a,
        np.shape: lambda graph, a: a.shape,
        np.ndim: lambda graph, a: a.ndim,
        np.size: lambda graph, a: a.size,
        np.full_like: _full_like,
        np.empty_like: partial(_full_like, fill_value=0.0),
        np.zeros_like: partial(_full_like, fill_value=0.0),
        np.ones_like: partial(_full_like, fill_value=1.0),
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
    astype=_as_float,
    flatten=lambda t: np.copy(np.ravel(t)),
    reshape=lambda t, *shape: np.reshape(t, shape[0] if len(shape) == 1 else shape),
    **{
        name: getattr(np, name)
        for name in ["ravel", "squeeze", "transpose", "copy", "sum", "prod", "mean", "dot"]
    },
)
