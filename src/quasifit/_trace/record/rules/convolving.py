"""Convolutions and filters. Any number of axes is laid out as one, with gaps between the rows."""

import math
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ...tape.graph import Graph
from ...tape.routine import CONVOLVE, Routine
from ..contents import numbering
from ..dispatch import Traced, rule
from ..tracer import COMPLEX, lift
from .arranging import copied_from, pad
from .basics import as_array, bilinear, numbers_of, raises_if, required, retagged, run, where
from .fourier import at, circular_convolution, resized
from .reducing import recurrence

# Products that take as long as a convolution by transforms does for each point and doubling.
_TRANSFORM_WORK = 30
# A Gaussian filter whose width is a parameter may reach over so many lengths of its axis.
LONGEST_REACH = 2
_PADDINGS = {
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "grid-wrap": "wrap",
    "constant": "constant",
    "grid-constant": "constant",
}


def _flat(
    a: Traced, b: Traced, delays: np.ndarray, first: int, length: int, may_transform: bool
) -> Traced:
    """Points `first` on of the sum over t of b[t] a[i - delays[t]]."""
    span = a.size + int(delays[-1])
    size = next_fast_len(max(span - first, first + length, a.size, int(delays[-1]) + 1), True)
    if may_transform and length * b.size > _TRANSFORM_WORK * size * math.log2(size):
        places = np.full(size, -1)
        places[delays] = numbering(b.size)
        return at(circular_convolution(resized(a, size), at(b, places)), first + numbering(length))
    shape, weights = (max(length, 2),), numbers_of(b)  # the kernel has no room to write a uniform
    if weights is None:
        routine = Routine(CONVOLVE, (a.shape, b.shape), shape, 3, delays - first, work=b.size / 4)
        return run(routine, a, b)[:length]
    counts = ~(abs(weights) < sys.float_info.min)  # subnormal ones are slow, and of no effect
    delays, weights = delays[counts] - first, weights[counts]
    return run(Routine(CONVOLVE, (a.shape,), shape, 1, delays, weights, work=len(delays) / 4), a)[
        :length
    ]


def convolved(
    a: Traced, b: Traced, first: Sequence[int], shape: Sequence[int], may_transform: bool = False
) -> Traced:
    """The part of the full convolution that begins at `first` and has this shape."""
    if COMPLEX in (a.kind, b.kind):
        return bilinear(lambda u, v: convolved(u, v, first, shape, may_transform), a, b)
    if numbers_of(b) is None and (numbers_of(a) is not None or a.size < b.size):
        a, b = b, a
    if a.ndim == 1:
        return _flat(a, b, numbering(b.size), first[0], shape[0], may_transform)
    full = tuple(np.add(a.shape, b.shape) - 1)
    grid = numbering(math.prod(full)).reshape(full)
    laid_out = np.full(grid.size, -1)
    laid_out[grid[tuple(map(slice, a.shape))]] = numbering(a.size).reshape(a.shape)
    wanted = grid[tuple(slice(i, i + n) for i, n in zip(first, shape, strict=True))]
    delays, low, high = grid[tuple(map(slice, b.shape))].ravel(), wanted.min(), wanted.max()
    a = copied_from(a, laid_out[: laid_out.argmax() + 1])
    line = _flat(a, b.ravel(), delays, int(low), int(high - low) + 1, may_transform)
    return copied_from(line, wanted - low)


def _window(a: Traced, b: Traced, mode: str, like: Traced) -> tuple[list[int], list[int]]:
    """Where a mode's part of the full convolution begins, and its shape."""
    full = [m + n - 1 for m, n in zip(a.shape, b.shape, strict=True)]
    valid = [abs(m - n) + 1 for m, n in zip(a.shape, b.shape, strict=True)]
    shape = {"full": full, "same": list(like.shape), "valid": valid}[mode]
    return [(whole - part) // 2 for whole, part in zip(full, shape, strict=True)], shape


@rule(np.convolve)
def _convolve(graph: Graph, a: Any, v: Any, mode: str = "full") -> Traced:
    a, v = (np.atleast_1d(as_array(graph, operand)) for operand in (a, v))
    return convolved(a, v, *_window(a, v, mode, a if a.size >= v.size else v))


@rule(np.correlate)
def _correlate(graph: Graph, a: Any, v: Any, mode: str = "valid") -> Traced:
    a, v = as_array(graph, a), as_array(graph, v)
    if a.size < v.size:
        return np.conjugate(_correlate(graph, v, a, mode))[::-1]
    return _convolve(graph, a, np.conjugate(v)[::-1], mode)


@rule("scipy.signal.convolve", "scipy.signal.fftconvolve", "scipy.signal.oaconvolve")
def _convolve_signals(
    graph: Graph, in1: Any, in2: Any, mode: str = "full", method: str = "auto"
) -> Traced:
    a, b = as_array(graph, in1), as_array(graph, in2)
    return convolved(a, b, *_window(a, b, mode, a), may_transform=method != "direct")


@rule("scipy.signal.correlate")
def _correlate_signals(graph: Graph, in1: Any, in2: Any, *args: Any, **kwargs: Any) -> Traced:
    return _convolve_signals(
        graph, in1, np.conjugate(np.flip(as_array(graph, in2))), *args, **kwargs
    )


@rule("scipy.signal.convolve2d")
def _convolve_images(
    graph: Graph, in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0
) -> Traced:
    a, b = as_array(graph, in1), as_array(graph, in2)
    first, shape = _window(a, b, mode, a)
    if mode == "valid" or (boundary == "fill" and required(graph, "a fill", fillvalue) == 0):
        return convolved(a, b, first, shape)
    padding = {"fill": "constant", "wrap": "wrap", "symm": "symmetric"}[boundary]
    a = pad(graph, a, [(n - 1, n - 1) for n in b.shape], padding, fillvalue)
    return convolved(a, b, [i + n - 1 for i, n in zip(first, b.shape, strict=True)], shape)


@rule("scipy.signal.lfilter")
def _lfilter(graph: Graph, b: Any, a: Any, x: Any) -> Traced:
    b, a, x = (np.atleast_1d(as_array(graph, operand)) for operand in (b, a, x))
    if x.ndim != 1:
        graph.fail("scipy.signal.lfilter on several axes")
    if a.size > 2:
        known = required(graph, "a filter of higher order", a)
        response = sys.modules["scipy.signal"].lfilter([1.0], known, numbering(x.size) == 0)
        x = convolved(x, as_array(graph, response * known[0]), [0], x.shape, True)
    y = convolved(x, b, [0], x.shape) / a[0] if b.size > 1 else x * (b[0] / a[0])
    return (
        recurrence(lift(graph, y), retagged(lift(graph, -a[1] / a[0]), a.kind, x.shape))
        if a.size == 2
        else y
    )


def _filtered(
    is_correlation: bool,
    graph: Graph,
    input: Any,
    weights: Any,
    output: None = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> Traced:
    a, weights = as_array(graph, input), as_array(graph, weights)
    if output is not None or a.kind > 0:
        graph.fail("a filter with `output`, or on integers")
    sizes = np.array(weights.shape)
    if is_correlation:
        weights, before = np.conjugate(np.flip(weights)), sizes // 2 + origin
    else:
        before = (sizes - 1) // 2 - np.asarray(origin)
    padded = pad(graph, a, np.column_stack([before, sizes - 1 - before]), _PADDINGS[mode], cval)
    return convolved(padded, weights, (sizes - 1).tolist(), a.shape)


def _filtered_along(
    is_correlation: bool,
    graph: Graph,
    input: Any,
    weights: Any,
    axis: int = -1,
    output: None = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: int = 0,
) -> Traced:
    a = as_array(graph, input)
    is_axis = np.arange(a.ndim) == axis % a.ndim
    weights = np.reshape(as_array(graph, weights), np.where(is_axis, -1, 1))
    return _filtered(is_correlation, graph, a, weights, output, mode, cval, origin * is_axis)


for _name, _is_correlation in (("convolve", False), ("correlate", True)):
    rule(f"scipy.ndimage.{_name}")(partial(_filtered, _is_correlation))
    rule(f"scipy.ndimage.{_name}1d")(partial(_filtered_along, _is_correlation))


@rule("scipy.ndimage.uniform_filter1d")
def _uniform_filter1d(graph: Graph, input: Any, size: int, *args: Any, **kwargs: Any) -> Traced:
    size = required(graph, "a filter's size", size)
    return _filtered_along(True, graph, input, np.full(size, 1 / size), *args, **kwargs)


@rule("scipy.ndimage.gaussian_filter1d")
def _gaussian_filter1d(
    graph: Graph,
    input: Any,
    sigma: Any,
    axis: int = -1,
    order: int = 0,
    output: None = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    truncate: float = 4.0,
    radius: int | None = None,
) -> Traced:
    a = as_array(graph, input)
    reach: Any = radius
    if radius is None:
        reach = np.floor(truncate * sigma + 0.5)
        radius = LONGEST_REACH * a.shape[axis] if numbers_of(sigma) is None else int(reach)
        raises_if(graph, (reach < 0) | (reach > radius))
    k = np.arange(-radius, radius + 1.0)
    weights = np.where(abs(k) <= reach, np.exp(-0.5 / (sigma * sigma) * k**2), 0)
    weights = weights / np.sum(weights)
    if order:
        weights = weights * [-k / sigma**2, (k / sigma**2) ** 2 - 1 / sigma**2][order - 1]
    return _filtered_along(False, graph, a, weights, axis, output, mode, cval)


def _each_axis(along_one: Any, graph: Graph, input: Any, *widths: Any, **options: Any) -> Traced:
    a, (width,) = as_array(graph, input), widths or [options.pop("sigma", options.pop("size", 3))]
    for axis in range(a.ndim):
        own = {name: v[axis] if type(v) in (list, tuple) else v for name, v in options.items()}
        size = width[axis] if type(width) in (list, tuple) or np.ndim(width) else width
        if (known := numbers_of(size)) is None:
            a = where(size > 1e-15, along_one(graph, a, np.maximum(size, 1e-15), axis, **own), a)
        elif known > 1e-15:
            a = along_one(graph, a, known[()], axis, **own)
    return +a


rule("scipy.ndimage.gaussian_filter")(partial(_each_axis, _gaussian_filter1d))
rule("scipy.ndimage.uniform_filter")(partial(_each_axis, _uniform_filter1d))


@rule("scipy.ndimage.laplace")
def _laplace(graph: Graph, input: Any, output: None = None, *args: Any, **kwargs: Any) -> Traced:
    a, weights = as_array(graph, input), [1.0, -2.0, 1.0]
    return sum(
        _filtered_along(True, graph, a, weights, axis, output, *args, **kwargs)
        for axis in range(a.ndim)
    )


def _edges(
    smoothing: list[float], graph: Graph, input: Any, axis: int = -1, *args: Any, **kwargs: Any
) -> Traced:
    """A central difference along one axis, smoothed along the others."""
    a = as_array(graph, input)
    for other in sorted(range(a.ndim), key=lambda own: own != axis % a.ndim):
        weights = [-1.0, 0.0, 1.0] if other == axis % a.ndim else smoothing
        a = _filtered_along(True, graph, a, weights, other, *args, **kwargs)
    return a


rule("scipy.ndimage.sobel")(partial(_edges, [1.0, 2.0, 1.0]))
rule("scipy.ndimage.prewitt")(partial(_edges, [1.0, 1.0, 1.0]))
