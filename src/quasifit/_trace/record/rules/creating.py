"""Making arrays, and converting to them."""

from functools import partial
from typing import Any

import numpy as np

from ...tape.graph import Graph
from ..contents import stand_in, without_axes
from ..dispatch import Traced, rule
from ..indexing import plain
from ..tracer import TracedArray, Tracer, assign, known, lift
from .basics import as_array, as_kind, kind_for, required, retagged, where


def _copied(t: Traced) -> Traced:
    if type(t) is TracedArray and not t.shape:
        return without_axes(lift(t.graph, t))
    return +t if (values := known(t)) is None else stand_in(t.graph, values.copy())


@rule(np.ndarray.astype, getattr(np, "astype", None))
def as_type(graph: Graph, a: Any, dtype: Any, *, copy: bool | None = True) -> Traced:
    t = as_array(graph, a)
    is_as_it_is = dtype is None or plain(dtype) is object or kind_for(graph, dtype) == t.kind
    if not is_as_it_is:
        return as_kind(t, kind_for(graph, dtype))
    return _copied(t) if copy and t is a else t


@rule(np.array)
def _array(
    graph: Graph,
    object: Any,
    dtype: Any = None,
    *,
    copy: bool | None = True,
    order: Any = None,
    subok: bool = False,
    ndmin: int = 0,
) -> Traced:
    t = _asarray(graph, object, dtype, copy=copy)
    return t[(None,) * (ndmin - t.ndim)] if ndmin > t.ndim else t


@rule(np.asarray, np.asanyarray, np.ascontiguousarray)
def _asarray(
    graph: Graph, a: Any, dtype: Any = None, order: Any = None, copy: Any = None
) -> Traced:
    t = as_type(graph, a, dtype, copy=copy)
    return t if type(t) is TracedArray else without_axes(lift(graph, t))


rule(np.copy, np.ndarray.copy)(lambda graph, a, order=None: _copied(as_array(graph, a)))
rule(getattr(np, "asfarray", None))(lambda graph, a: _asarray(graph, a, float))
for _type in (np.float64, np.complex128, np.int_, np.bool_):
    rule(_type)(lambda graph, a, own=_type: +as_type(graph, a, own))


@rule(np.full)
def _full(graph: Graph, shape: Any, fill_value: Any, dtype: Any = None) -> Traced:
    shape = tuple(shape) if np.iterable(shape) else (shape,)
    if shape and plain(fill_value) is not NotImplemented and all(type(n) is int for n in shape):
        return stand_in(graph, np.full(shape, plain(fill_value), plain(dtype)))
    fill = as_type(graph, fill_value, dtype)
    shape = tuple(int(n) if isinstance(n, np.integer) else n for n in shape)
    return retagged(fill, fill.kind, required(graph, "a shape", shape))


@rule(np.full_like)
def _full_like(
    graph: Graph,
    a: Any,
    fill_value: Any,
    dtype: Any = None,
    order: str = "K",
    subok: bool = True,
    shape: Any = None,
) -> Traced:
    a = as_array(graph, a)
    return _full(graph, a.shape if shape is None else shape, fill_value, dtype or a.dtype)


for _functions, _fill in (((np.zeros_like, np.empty_like), 0), ((np.ones_like,), 1)):
    rule(*_functions)(
        lambda graph, a, *args, fill=_fill, **kwargs: _full_like(graph, a, fill, *args, **kwargs)
    )


def _filled(fill: int, graph: Graph, shape: Any, dtype: Any = float, order: Any = None) -> Traced:
    """Even an empty array has zeros, so that every run of the model records the same."""
    shape = tuple(shape) if np.iterable(shape) else (shape,)
    shape = tuple(int(n) if isinstance(n, np.integer) else n for n in shape)
    if np.dtype(plain(dtype)).kind not in "fiubc" or not shape:
        return (np.ones if fill else np.zeros)(shape, plain(dtype))
    return _full(graph, shape, fill, dtype or float)


rule(np.zeros, np.empty, eager=True)(partial(_filled, 0))
rule(np.ones, eager=True)(partial(_filled, 1))


@rule(np.fromiter, eager=True)
def _fromiter(graph: Graph, iter: Any, dtype: Any, count: int = -1) -> Traced:
    items = list(iter) if count < 0 else [item for _, item in zip(range(count), iter, strict=False)]
    return as_type(graph, items, dtype)


@rule(np.linspace)
def _linspace(
    graph: Graph, start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False
) -> Traced:
    num, start, stop = required(graph, "a count", num), lift(graph, start), lift(graph, stop)
    turns = np.arange(num, dtype=float).reshape(-1, *[1] * max(start.ndim, stop.ndim))
    step = (stop - start) / max(num - endpoint, 1)
    values = turns * step + start
    values = where(turns == num - 1, stop, values) if endpoint and num > 1 else values
    return (values, step) if retstep else values


@rule(np.logspace)
def _logspace(
    graph: Graph, start: Any, stop: Any, *args: Any, base: Any = 10.0, **kwargs: Any
) -> Traced:
    return lift(graph, base) ** _linspace(graph, start, stop, *args, **kwargs)


@rule(np.geomspace)
def _geomspace(graph: Graph, start: Any, stop: Any, *args: Any, **kwargs: Any) -> Traced:
    return start * _logspace(graph, 0, 1, *args, base=stop / start, **kwargs)


@rule(np.arange)
def _arange(graph: Graph, *args: Any, **kwargs: Any) -> None:
    graph.fail("numpy.arange with a length that may depend on a parameter")


@rule(np.copyto, eager=True)
def _copy_to(graph: Graph, dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    if type(dst) is not TracedArray and plain((src, where)) is not NotImplemented:
        return np.copyto(dst, plain(src), "unsafe", plain(where))
    assign(
        dst, as_array(graph, src) if where is True else np.where(where, as_array(graph, src), dst)
    )
    return None


rule(np.ndarray.fill, eager=True)(lambda graph, a, value: _copy_to(graph, a, value))
rule(np.putmask, eager=True)(lambda graph, a, mask, values: _copy_to(graph, a, values, None, mask))
rule(np.shape)(lambda graph, a: as_array(graph, a).shape)
rule(np.ndim)(lambda graph, a: as_array(graph, a).ndim)
rule(np.size)(
    lambda graph, a, axis=None: as_array(graph, a).size if axis is None else a.shape[axis]
)
rule(np.isscalar)(lambda graph, a: np.isscalar(a))
rule(np.iterable)(lambda graph, a: not isinstance(a, Tracer) or bool(a.shape))
rule(np.result_type)(lambda graph, *items: np.result_type(*(getattr(a, "dtype", a) for a in items)))
rule(np.ndarray.item)(
    lambda graph, a, *index: (
        np.ravel(a)[index[0] if len(index) == 1 else 0] if len(index) < 2 else a[index]
    )
)


@rule(np.ndarray.tolist)
def _as_lists(graph: Graph, a: Traced) -> Any:
    return [_as_lists(graph, row) for row in a] if a.shape else a
