"""Sums, extremes and running totals."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from ...tape.graph import Graph
from ...tape.routine import ARGMAX, GATHER, SCAN, SUM, Routine
from ..contents import numbering
from ..dispatch import Traced, rule
from ..tracer import COMPLEX, INTEGER, TRUTH, lift
from .arranging import along, copied_from, pad
from .basics import (
    as_array,
    as_kind,
    by_parts,
    from_last,
    kind_for,
    required,
    retagged,
    run,
    to_last,
    truth,
    where,
)
from .selecting import is_selection, take, unpicked
from .ufuncs import METHOD_RULES

# So many terms, such as a model's components, are written out and stay point by point.
_FEW_TERMS, _MOST_COMPONENTS = 8, 64


def _counted(a: Traced) -> Traced:
    """Truth values as the integers that a sum takes them for."""
    return retagged(a, INTEGER) if a.kind == TRUTH else a


def _sum_of_rows(t: Traced) -> Traced:
    routine = Routine(
        SUM, (t.shape,), t.shape[:-1], 1, rows=math.prod(t.shape[:-1]), work=t.shape[-1]
    )
    return by_parts(lambda part: run(routine, part, kind=part.kind), t)


def _place_of_greatest(t: Traced) -> Traced:
    rows = math.prod(t.shape[:-1])
    return run(
        Routine(ARGMAX, (t.shape,), t.shape[:-1], rows=rows, work=4 * t.shape[-1]), t, kind=INTEGER
    )


def _greatest_of_rows(t: Traced) -> Traced:
    return take(t, _place_of_greatest(t))


def _least_of_rows(t: Traced) -> Traced:
    return take(t, _place_of_greatest(-_counted(t)))


def _reduced(
    combine: Callable[[Any, Any], Any],
    of_rows: Callable[[Traced], Traced],
    neutral: Any,
    graph: Graph,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    keepdims: bool = False,
) -> Traced:
    """`of_rows` reduces the last axis."""
    is_components = type(a) in (list, tuple) and axis == 0 and not keepdims and dtype is None
    if is_components and 0 < len(a) <= _MOST_COMPONENTS:
        terms = [lift(graph, term) for term in a]
        return +reduce(combine, terms if np.isinf(neutral) else map(_counted, terms))
    t = as_array(graph, a)
    t = as_kind(t, kind_for(graph, dtype)) if dtype is not None else t
    t = t if np.isinf(neutral) else _counted(t)
    if is_selection(t):
        t, axis = unpicked(t, neutral), None
    axes = (
        range(t.ndim) if axis is None else np.atleast_1d(required(graph, "an axis", axis)) % t.ndim
    )
    kept = tuple(1 if k in axes else length for k, length in enumerate(t.shape))
    rest = tuple(length for k, length in enumerate(t.shape) if k not in axes)
    count = math.prod(t.shape[k] for k in axes)
    if len(axes) != 1:
        t, axes = (
            np.moveaxis(t, list(axes), range(len(rest), t.ndim)).reshape(*rest, count),
            [len(rest)],
        )
    most = min(max(_FEW_TERMS, graph.n), _MOST_COMPONENTS)
    # Of all routines that reduce, only the sum has a sparse Jacobian's pattern.
    few = _MOST_COMPONENTS if graph.is_sparse and neutral != 0 else _FEW_TERMS
    if count == 0:
        result = retagged(lift(graph, neutral), t.kind, rest)
    elif count <= few or (count <= most and count <= math.prod(rest)):
        result = +reduce(combine, (lift(graph, along(t, int(axes[0]), k)) for k in range(count)))
    else:
        result = of_rows(to_last(t, axes[0]))
    return np.reshape(result, kept) if keepdims else result


def _change_of_scan(routine: Routine, operands: Any, y: Traced, k: int, change: Traced) -> Traced:
    """The same recurrence, driven by the change of b, or by that of a times the value before."""
    if k:
        before = np.roll(numbering(y.size).reshape(y.shape), 1, -1)
        before[..., 0] = -1
        change = change * run(Routine(GATHER, (y.shape,), y.shape, 1, before), y)
    return run(routine, change, operands[1])


def recurrence(b: Traced, a: Traced | None = None) -> Traced:
    """y[k] = b[k] + a[k] y[k - 1] along the last axis."""
    shape, rows = b.shape, math.prod(b.shape[:-1])
    if a is None:
        routine = Routine(SCAN, (shape,), shape, 1, rows=rows, work=4)
        return by_parts(lambda part: run(routine, part, kind=part.kind), b)
    if COMPLEX in (a.kind, b.kind):
        b.graph.fail("a running product of complex numbers")
    return run(Routine(SCAN, (shape, shape), shape, rows=rows, work=4, slope=_change_of_scan), b, a)


def _running_product(t: Traced) -> Traced:
    return recurrence(where(np.arange(t.shape[-1]) == 0, t, 0), t)


def _running(
    of_rows: Any, graph: Graph, a: Any, axis: int | None = None, dtype: Any = None
) -> Traced:
    t = _counted(as_array(graph, a))
    t = as_kind(t, kind_for(graph, dtype)) if dtype is not None else t
    if is_selection(t) and of_rows is recurrence and len(t.shape[0].shape) == 1:
        return retagged(recurrence(unpicked(t, 0)), t.kind, t.shape)
    if axis is None or t.ndim == 1:
        return of_rows(np.ravel(t))
    return from_last(of_rows(to_last(t, axis)), axis)


_sum = partial(_reduced, operator.add, _sum_of_rows, 0)
_prod = partial(_reduced, operator.mul, lambda t: _running_product(t)[..., -1], 1)
_max = partial(_reduced, np.maximum, _greatest_of_rows, -np.inf)
_min = partial(_reduced, np.minimum, _least_of_rows, np.inf)
_cumsum, _cumprod = partial(_running, recurrence), partial(_running, _running_product)


def _count(graph: Graph, a: Traced, axis: Any) -> Any:
    if is_selection(a) or axis is None:
        return a.size
    return math.prod(a.shape[k] for k in np.atleast_1d(axis))


def _mean(
    graph: Graph, a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False
) -> Traced:
    a = as_array(graph, a)
    return _sum(graph, a, axis, dtype, keepdims) / _count(graph, a, axis)


def _var(
    graph: Graph, a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False
) -> Traced:
    a = as_array(graph, a)
    gaps = a - _mean(graph, a, axis, None, axis is not None)
    squares = abs(gaps) ** 2 if gaps.kind == COMPLEX else gaps * gaps
    return _sum(graph, squares, axis, None, keepdims) / (_count(graph, a, axis) - ddof)


def _count_nonzero(graph: Graph, a: Any, axis: Any = None, keepdims: bool = False) -> Traced:
    return _sum(graph, truth(as_array(graph, a)), axis, None, keepdims)


def _any(graph: Graph, a: Any, axis: Any = None, keepdims: bool = False) -> Traced:
    a = as_array(graph, a)
    return _count_nonzero(graph, a, axis, keepdims) > 0 if a.shape else truth(a)


def _all(graph: Graph, a: Any, axis: Any = None, keepdims: bool = False) -> Traced:
    return ~_any(graph, as_array(graph, a) == 0, axis, keepdims)


def _argmax(graph: Graph, a: Any, axis: int | None = None) -> Traced:
    a = as_array(graph, a)
    t = np.ravel(a) if axis is None else to_last(a, axis)
    return _place_of_greatest(t) - numbering(t.size).reshape(t.shape)[..., 0]


def _without_nan(
    function: Any, neutral: float, graph: Graph, a: Any, *args: Any, **kwargs: Any
) -> Traced:
    a = lift(graph, a)
    result = function(graph, where(np.isnan(a), neutral, a), *args, **kwargs)
    return where(_all(graph, np.isnan(a), *args, **kwargs), np.nan, result) if neutral else result


def _nanmean(graph: Graph, a: Any, axis: Any = None) -> Traced:
    return _without_nan(_sum, 0, graph, a, axis) / _sum(graph, ~np.isnan(lift(graph, a)), axis)


_RULES: dict[str, Callable[..., Traced]] = {
    "sum": _sum,
    "prod": _prod,
    "max": _max,
    "amax": _max,
    "min": _min,
    "amin": _min,
    "cumsum": _cumsum,
    "cumprod": _cumprod,
    "mean": _mean,
    "var": _var,
    "std": lambda *args, **kwargs: np.sqrt(_var(*args, **kwargs)),
    "ptp": lambda *args, **kwargs: _max(*args, **kwargs) - _min(*args, **kwargs),
    "any": _any,
    "all": _all,
    "count_nonzero": _count_nonzero,
    "argmax": _argmax,
    "argmin": lambda graph, a, axis=None: _argmax(graph, -_counted(as_array(graph, a)), axis),
    "nansum": partial(_without_nan, _sum, 0),
    "nanmax": partial(_without_nan, _max, -np.inf),
    "nanmin": partial(_without_nan, _min, np.inf),
    "nanmean": _nanmean,
}
for _name, _rule in _RULES.items():
    rule(getattr(np, _name), getattr(np.ndarray, _name, None))(_rule)
for _ufunc, _method, _name in (
    ("add", "reduce", "sum"),
    ("multiply", "reduce", "prod"),
    ("maximum", "reduce", "max"),
    ("minimum", "reduce", "min"),
    ("logical_or", "reduce", "any"),
    ("logical_and", "reduce", "all"),
    ("add", "accumulate", "cumsum"),
    ("multiply", "accumulate", "cumprod"),
):
    METHOD_RULES[_ufunc, _method] = lambda graph, a, axis=0, own=_RULES[_name]: own(graph, a, axis)


@rule(np.average)
def _average(graph: Graph, a: Any, axis: Any = None, weights: Any = None) -> Traced:
    if weights is None:
        return _mean(graph, a, axis)
    a, weights = as_array(graph, a), as_array(graph, weights)
    if weights.shape != a.shape:
        weights = np.broadcast_to(weights[(..., *[None] * (a.ndim - 1 - axis % a.ndim))], a.shape)
    return _sum(graph, a * weights, axis) / np.sum(weights, axis)


@rule(np.linalg.norm, "scipy.linalg.norm")
def _norm(
    graph: Graph, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False
) -> Traced:
    x = as_array(graph, x)
    ord = None if isinstance(ord, str) and ord == "fro" else ord
    if ord is not None and (x.ndim if axis is None else np.size(axis)) != 1:
        graph.fail("a norm of a matrix")
    if ord == np.inf:
        return _max(graph, abs(x), axis, None, keepdims)
    return _sum(graph, abs(x) ** (ord or 2), axis, None, keepdims) ** (
        1 / (2 if ord is None else ord)
    )


def _trapezoids(graph: Graph, y: Any, x: Any, dx: Any, axis: int) -> Traced:
    """With `axis` last."""
    y = to_last(as_array(graph, y), axis)
    if x is not None:
        x = as_array(graph, x)
        dx = np.diff(x if x.ndim == 1 else to_last(x, axis))
    places = numbering(y.size).reshape(y.shape)
    return dx * (copied_from(y, places[..., 1:]) + copied_from(y, places[..., :-1])) / 2.0


@rule(vars(np).get("trapezoid"), vars(np).get("trapz"), "scipy.integrate.trapezoid")
def _trapezoid(graph: Graph, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Traced:
    return _sum(graph, _trapezoids(graph, y, x, dx, axis), -1)


@rule("scipy.integrate.cumulative_trapezoid")
def _cumulative_trapezoid(
    graph: Graph, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Traced:
    areas = recurrence(lift(graph, _trapezoids(graph, y, x, dx, axis)))
    if initial is not None:
        areas = pad(graph, areas, [(0, 0)] * (areas.ndim - 1) + [(1, 0)], "constant", initial)
    return from_last(areas, axis)


@rule("scipy.integrate.fixed_quad", eager=True)
def _fixed_quad(
    graph: Graph, func: Any, a: Any, b: Any, args: Any = (), n: int = 5
) -> tuple[Traced, None]:
    if graph.each:  # each turn has an array of nodes
        graph.flow.unroll()
    nodes, weights = special.roots_legendre(required(graph, "a number of nodes", n))
    values = func((b - a) * (graph.seen(nodes) + 1) / 2 + a, *args)
    return (b - a) / 2 * np.sum(weights * values, axis=-1), None
