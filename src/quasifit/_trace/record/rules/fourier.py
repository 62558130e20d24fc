"""Fourier transforms, by way of Hartley's, which is real.

F(k) = (H(k) + H(-k)) / 2 - i (H(k) - H(-k)) / 2
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ...tape.graph import Graph
from ...tape.routine import HARTLEY, Routine
from ..contents import numbering
from ..dispatch import Traced, rule
from ..tracer import COMPLEX
from .arranging import copied_from
from .basics import as_array, from_last, imaginary, numbers_of, pair, real, required, run, to_last

# A pass costs as much for each point as its prime, so beyond this a chirp is quicker.
_LARGEST_PRIME = 200


def _factors(n: int) -> list[int]:
    found, p = [], 4
    while n > 1:
        if n % p == 0:
            found.append(p)
            n //= p
        else:
            p = 2 if p == 4 else 3 if p == 2 else p + 2 if p * p < n else n
    return found[::-1]  # the last passes have the shortest runs, so they get the best radix


@lru_cache(maxsize=16)
def _routine(shape: tuple[int, ...]) -> Routine:
    n, factors = shape[-1], _factors(shape[-1])
    angles = 2 * np.pi * np.arange(n) / n
    table, rows = np.concatenate([np.cos(angles), np.sin(angles)]), math.prod(shape[:-1])
    return Routine(
        HARTLEY, (shape,), shape, 1, factors, table, rows, len(factors), 3 * sum(factors)
    )


def at(t: Traced, places: np.ndarray) -> Traced:
    """Along the last axis, with 0 for -1."""
    if (values := numbers_of(t)) is not None:
        return as_array(t.graph, np.where(places < 0, 0, values[..., places]))
    return copied_from(t, np.where(places < 0, -1, numbering(t.size).reshape(t.shape)[..., places]))


def resized(t: Traced, n: int) -> Traced:
    return t if n == t.shape[-1] else at(t, np.where(np.arange(n) < t.shape[-1], np.arange(n), -1))


def _hartley(t: Traced) -> Traced:
    n = t.shape[-1]
    if (values := numbers_of(t)) is not None:
        spectrum = np.fft.fft(values)
        return as_array(t.graph, spectrum.real - spectrum.imag)
    if n == 1 or max(_factors(n)) <= _LARGEST_PRIME:
        return run(_routine(t.shape), t) if n > 1 else +t
    # Bluestein (1970): j k = (j^2 + k^2 - (k - j)^2) / 2 makes it a convolution.
    size, k = next_fast_len(2 * n - 1, True), np.arange(n)
    chirp = np.exp(-1j * np.pi * (k * k % (2 * n)) / n)
    kernel = np.concatenate([chirp, np.zeros(size - 2 * n + 1), chirp[:0:-1]]).conj()
    product = _transform(resized(t * chirp, size), size, -1) * np.fft.fft(kernel)
    spectrum = _transform(product, n, 1) * (chirp / size)
    return real(spectrum) - imaginary(spectrum)


def _even_and_odd(t: Traced, count: int) -> tuple[Traced, Traced]:
    """The first sums of a real array with cosines, and with sines."""
    H, k = _hartley(t), np.arange(count)
    ahead, behind = resized(H, count), at(H, -k % t.shape[-1])
    return (ahead + behind) * 0.5, (ahead - behind) * 0.5


def _transform(t: Traced, count: int, sign: int) -> Traced:
    """The first sums with exp(sign 2 pi i j k / n)."""
    even, odd = _even_and_odd(real(t), count)
    if t.kind != COMPLEX:
        return pair(t.graph, even, sign * odd)
    even_of_imaginary, odd_of_imaginary = _even_and_odd(imaginary(t), count)
    return pair(t.graph, even - sign * odd_of_imaginary, even_of_imaginary + sign * odd)


def circular_convolution(a: Traced, b: Traced) -> Traced:
    n = a.shape[-1]
    H, (even, odd) = _hartley(a), _even_and_odd(b, n)
    return _hartley(H * even + at(H, -np.arange(n) % n) * odd) / n


def _real_from_half(t: Traced, n: int) -> Traced:
    k = np.arange(n)
    places = np.where(np.minimum(k, n - k) < t.shape[-1], np.minimum(k, n - k), -1)
    return _hartley(at(real(t), places) - np.sign(n - 2 * k) * (k > 0) * at(imaginary(t), places))


def _along_one(
    name: str, graph: Graph, a: Any, n: Any = None, axis: int = -1, norm: Any = None
) -> Traced:
    t = to_last(as_array(graph, a), axis)
    n = required(graph, "a length", n) or (2 * t.shape[-1] - 2 if name == "irfft" else t.shape[-1])
    is_inverse, n = name[0] == "i", int(n)
    if name == "irfft":
        result = _real_from_half(t, n)
    else:
        result = _transform(resized(t, n), n // 2 + 1 if name == "rfft" else n, 2 * is_inverse - 1)
    scale = n**-0.5 if norm == "ortho" else 1 / n if is_inverse != (norm == "forward") else 1
    return from_last(result * scale, axis)


def _along_several(
    name: str, usual: Any, graph: Graph, a: Any, s: Any = None, axes: Any = None, norm: Any = None
) -> Traced:
    t = as_array(graph, a)
    axes = list(axes or usual or range(-(t.ndim if s is None else len(s)), 0))
    *others, last = zip([None] * len(axes) if s is None else s, axes, strict=True)
    passes = [(name.replace("r", ""), own) for own in others]
    for own, (n, axis) in [*passes, (name, last)] if name == "irfft" else [(name, last), *passes]:
        t = _along_one(own, graph, t, n, axis, norm)
    return t


def _without_hints(
    own: Any, *args: Any, workers: Any = None, overwrite_x: Any = None, **kwargs: Any
) -> Traced:
    return own(*args, **kwargs)


for _name in ("fft", "ifft", "rfft", "irfft"):
    for _suffix, _rule in (
        ("", partial(_along_one, _name)),
        ("2", partial(_along_several, _name, (-2, -1))),
        ("n", partial(_along_several, _name, None)),
    ):
        _packed = [] if "r" in _name else [f"scipy.fftpack.{_name}{_suffix}"]
        _own = getattr(np.fft, _name + _suffix)
        rule(_own, f"scipy.fft.{_name}{_suffix}", *_packed)(partial(_without_hints, _rule))
