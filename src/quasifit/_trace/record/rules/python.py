"""Python's own functions of numbers, and the ways to apply such a function to an array."""

import cmath
import dataclasses
import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from ...sandbox.disguises import Owner
from ...sandbox.flow.loops import Together, length_of
from ...tape.graph import CONSTANT, PARAMETER, Graph
from ..dispatch import EAGER_RULES, FINDERS, Rule, Traced, rule
from ..indexing import LONG_LOOP, plain
from ..tracer import COMPLEX, INTEGER, REAL, TracedArray, Tracer, lift
from .basics import as_array, as_kind, pair, real, retagged, truncated, where
from .selecting import is_selection

_OVERFLOWING = ("exp", "exp2", "expm1", "sinh", "cosh", "pow", "gamma")
_WITH_DOMAINS = ("log", "log2", "log10", "log1p", "sqrt", "asin", "acos", "acosh", "atanh")


def _pythons(value: Any) -> Any:
    """Python's truth values add up as numbers, and NumPy's do not."""
    if not isinstance(value, Tracer):
        return value.item() if isinstance(value, np.generic) else value
    t = retagged(value, value.kind)
    t.is_python = True
    return t


def _number(graph: Graph, value: Any, kind: int = REAL) -> Traced:
    t = lift(graph, value)
    if t.size != 1:
        raise TypeError("only an array of one entry can be converted to a number")
    return _pythons(as_kind(np.ravel(t)[0] if t.shape else t, kind))


def _math(
    name: str, formula: Callable[..., Any], kind: int, graph: Graph, *args: Any, **kwargs: Any
) -> Traced:
    numbers = [lift(graph, _number(graph, a, kind)) for a in args]
    result = formula(*numbers, **kwargs)
    # Elsewhere the exception would end the fit, and a value that is not finite does better.
    is_caught = graph.flow.plan.catches and kind == REAL and name in _OVERFLOWING + _WITH_DOMAINS
    if is_caught and np.isfinite(numbers[0]) & ~np.isfinite(result):
        overflows = name in _OVERFLOWING and (name != "pow" or np.isinf(result))
        graph.flow.raise_as_python_does((OverflowError if overflows else ValueError)(name))
    return _pythons(result)


def _isclose(a: Traced, b: Traced, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Traced:
    allowed = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return (a == b) | (abs(a - b) <= allowed) & np.isfinite(a - b)


_SAME_NAMES = """exp exp2 expm1 log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh fabs copysign
    fmod isnan isinf isfinite degrees radians"""
_FORMULAS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAMES.split()},
    **{
        f"a{name}": getattr(np, f"arc{name}")
        for name in ["sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"]
    },
    "log": lambda a, base=None: np.log(a) if base is None else np.log(a) / np.log(base),
    "pow": operator.pow,
    "hypot": lambda *sides: reduce(np.hypot, sides[1:], abs(sides[0])),
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "floor": lambda a: retagged(np.floor(a), INTEGER),
    "ceil": lambda a: retagged(np.ceil(a), INTEGER),
    "trunc": lambda a: retagged(truncated(a), INTEGER),
    "isclose": _isclose,
    "phase": np.angle,
    "polar": lambda z: (abs(z), np.angle(z)),
    "rect": lambda r, angle: real(r) * np.exp(1j * real(angle)),
}
for _module, _kind in ((math, REAL), (cmath, COMPLEX)):
    for _name, _formula in _FORMULAS.items():
        rule(getattr(_module, _name, None))(partial(_math, _name, _formula, _kind))

rule(float)(_number)
rule(int)(partial(_number, kind=INTEGER))
rule(len)(lambda graph, a: a.size if isinstance(a, Tracer) and is_selection(a) else len(a))


@rule(complex)
def _complex(graph: Graph, real: Any = 0, imag: Any = 0) -> Traced:
    a, b = lift(graph, real), lift(graph, imag)
    return a + 1j * b if COMPLEX in (a.kind, b.kind) else pair(graph, a, b)


def _are_numbers(items: list[Any]) -> bool:
    return all(isinstance(item, float | int | np.number | np.bool_) for item in items)


def _as_vector(graph: Graph, items: Any) -> tuple[Any, Traced | None]:
    """The items, which can be gone through again; and their array, if that is long and traced."""
    if type(items) is TracedArray:
        is_long = is_selection(items) or len(items) >= LONG_LOOP
        return items, items if is_long and items.ndim == 1 else None
    items = list(items)
    is_long = len(items) >= LONG_LOOP and _are_numbers(items) and plain(items) is NotImplemented
    return items, as_array(graph, items) if is_long and not graph.each else None


def _extreme(
    builtin: Any, ufunc: Any, of_array: Any, graph: Graph, *args: Any, **options: Any
) -> Any:
    """Python keeps the earlier of two unless the later beats it, so only a first NaN counts."""
    if (
        len(args) == 1
        and (values := plain(args[0])) is not NotImplemented
        and type(values) is np.ndarray
    ):
        return builtin(values, **options)
    items, vector = _as_vector(graph, args[0]) if len(args) == 1 else (list(args), None)
    if vector is not None and not options:
        return where(np.isnan(vector[0]), np.nan, of_array(vector))
    items = list(items)
    if not items and "default" not in options:
        graph.flow.raise_as_python_does(ValueError(f"{builtin.__name__}() of an empty sequence"))
    if options or plain(items) is not NotImplemented or not _are_numbers(items):
        return builtin(items, **options)
    best = lift(graph, items[0])
    for item in (lift(graph, item) for item in items[1:]):
        op, _, value, _ = graph.describe(item.node)
        is_number = op == PARAMETER or (op == CONSTANT and value == value)
        best = ufunc(best, item if is_number else where(np.isnan(item), best, item))
    return best


rule(max, eager=True)(partial(_extreme, max, np.maximum, np.nanmax))
rule(min, eager=True)(partial(_extreme, min, np.minimum, np.nanmin))


def _total(
    builtin: Any, combine: Any, of_array: Any, graph: Graph, items: Any, *args: Any, **start: Any
) -> Any:
    if type(values := plain(items)) is np.ndarray and values.ndim == 1 and not (args or start):
        return builtin(values)
    items, vector = _as_vector(graph, items)
    if vector is not None:
        return reduce(combine, (*args, *start.values(), of_array(vector)))
    is_exact = builtin is math.fsum and plain(items) is NotImplemented
    return (sum if is_exact else builtin)(items, *args, **start)


rule(sum, eager=True)(partial(_total, sum, operator.add, np.sum))
rule(math.fsum, eager=True)(partial(_total, math.fsum, operator.add, np.sum))
rule(math.prod, eager=True)(partial(_total, math.prod, operator.mul, np.prod))
rule(any)(lambda graph, items: bool(np.any(as_array(graph, items))))
rule(all)(lambda graph, items: bool(np.all(as_array(graph, items))))


def _of_record(function: Any, graph: Graph, record: Any, /, **options: Any) -> Any:
    """The functions of `dataclasses` look at an object's type, and so need the real one."""
    if isinstance(record, Owner):
        record = dataclasses.replace(plain(record), **record.__stored__)
    return graph.seen(function(record, **options))


for _function in (dataclasses.replace, dataclasses.asdict, dataclasses.astuple):
    rule(_function, eager=True)(partial(_of_record, _function))


def _site_of(function: Any) -> Any:
    return "each", getattr(function, "__code__", None)


@rule(map, eager=True)
def _map(graph: Graph, function: Any, *iterables: Any) -> Iterable[Any]:
    items = Together(zip, *iterables)
    if length_of(items) < LONG_LOOP:
        return map(function, *iterables)
    return iter(graph.flow.each(_site_of(function), lambda item: function(*item), items))


def _vectorized(vectorize: Any, graph: Graph, *args: Any, **kwargs: Any) -> Traced:
    if graph.overlay is None or vectorize.signature is not None:
        graph.fail("numpy.vectorize with a signature")
    function, given = graph.overlay.seen(vectorize.pyfunc), dict(enumerate(args)) | kwargs
    arrays = {
        key: as_array(graph, value)
        for key, value in given.items()
        if key not in vectorize.excluded and (type(value) in (list, tuple) or np.ndim(value))
    }
    if not arrays:
        return function(*args, **kwargs)
    if selection := next((a.shape for a in arrays.values() if is_selection(a)), None):
        arrays = {key: retagged(a, a.kind, a.shape[0].shape) for key, a in arrays.items()}
    shape = np.broadcast_shapes(*(a.shape for a in arrays.values()))
    columns = [np.broadcast_to(a, shape).ravel() for a in arrays.values()]

    def at_one_point(item: tuple[Any, ...]) -> Any:
        own = given | dict(zip(arrays, item, strict=True))
        own = {key: v if key in vectorize.excluded else _pythons(v) for key, v in own.items()}
        return function(*(own[k] for k in range(len(args))), **{key: own[key] for key in kwargs})

    def as_result(values: Any, k: int) -> Traced:
        # Without `otypes`, the first value sets the type of all.
        dtype = vectorize.otypes[k] if vectorize.otypes else as_array(graph, values[0]).dtype
        whole = as_array(graph, list(values)).astype(dtype, copy=False).reshape(shape)
        return retagged(whole, whole.kind, selection) if selection else whole

    values = graph.flow.each(_site_of(function), at_one_point, Together(zip, *columns))
    if type(values[0]) is tuple:
        return tuple(as_result(column, k) for k, column in enumerate(zip(*values, strict=True)))
    return as_result(values, 0)


def _find(function: Any) -> Rule | None:
    return partial(_vectorized, function) if type(function) is np.vectorize else None


FINDERS.append(_find)
EAGER_RULES.add(_vectorized)


@rule(np.vectorize, eager=True)
def _vectorize(graph: Graph, *args: Any, **kwargs: Any) -> Any:
    if not args and "pyfunc" not in kwargs:  # as a decorator with options
        return lambda function: _vectorize(graph, function, **kwargs)
    return partial(
        _vectorized, np.vectorize(*args, **kwargs | {"otypes": plain(kwargs.get("otypes"))}), graph
    )


@rule(np.piecewise, eager=True)
def _piecewise(
    graph: Graph, x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any
) -> Traced:
    x = as_array(graph, x)
    is_one = type(condlist) not in (list, tuple) and np.ndim(condlist) <= x.ndim
    conditions = [as_array(graph, c).astype(bool) for c in ([condlist] if is_one else condlist)]
    if len(funclist) > len(conditions):
        conditions.append(~reduce(operator.or_, conditions))
    y = np.zeros_like(x) if x.shape else lift(graph, 0.0)
    y = as_array(graph, y)
    for condition, piece in zip(conditions, funclist, strict=True):
        if not x.shape:
            y = where(condition, piece(x, *args, **kwargs) if callable(piece) else piece, y)
        elif (known := plain(condition)) is NotImplemented or known.any():
            y[condition] = piece(x[condition], *args, **kwargs) if callable(piece) else piece
    return y
