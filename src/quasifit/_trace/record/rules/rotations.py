"""SciPy's `Rotation`, as a unit quaternion of stand-ins."""

import sys
from collections.abc import Iterable, Iterator
from functools import partial, reduce
from typing import NoReturn

import numpy as np

from ...tape.graph import Graph
from ..dispatch import FINDERS, Rule, Traced, rule
from ..indexing import Disguise, plain
from ..library import Library
from ..tracer import lift
from .basics import as_array, required, roughly_less, where

_MODULE = "scipy.spatial.transform"
# The parts x, y, z and w, each a stand-in of the shape of the rotations.
Quaternion = list[Traced]
# Under this square of an angle, series take the place of quotients whose slopes would cancel.
_SMALL_SQUARE = 1e-4
# SciPy takes two Euler axes for one if the angle between them is under this.
_GIMBAL_LOCK = 1e-7


def _scipys_class() -> type | None:
    return getattr(sys.modules.get(_MODULE), "Rotation", None)


def is_rotation(value: object) -> bool:
    return type(value) is _scipys_class()


def _coordinates(graph: Graph, values: object, *lengths: int) -> list[Traced]:
    """The entries along the last axes, which must have these lengths."""
    array = as_array(graph, values)
    if array.shape[-len(lengths) :] != lengths:
        raise ValueError(f"expected shape (..., {str(lengths)[1:]}, not {array.shape}")
    is_single = array.ndim == len(lengths)
    return [lift(graph, array[k if is_single else (..., *k)]) for k in np.ndindex(*lengths)]


def _stacked(graph: Graph, parts: list[Traced]) -> Traced:
    if not any(part.shape for part in parts):
        return as_array(graph, parts)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _square(parts: Iterable[Traced]) -> Traced:
    return reduce(lambda total, square: total + square, (part * part for part in parts))


def _product(p: Quaternion, q: Quaternion) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = p, q
    return [
        d * x + a * w + (b * z - c * y),
        d * y + b * w + (c * x - a * z),
        d * z + c * w + (a * y - b * x),
        d * w - (a * x + b * y + c * z),
    ]


def _normalized(q: Quaternion) -> Quaternion:
    length = np.sqrt(_square(q))
    return [part / length for part in q]


def _axes(seq: str) -> list[int]:
    return ["xyz".index(letter) for letter in seq.lower()]


def _wrapped(angle: Traced) -> Traced:
    """From within a turn of it, into the range from -pi to pi."""
    return angle + 2 * np.pi * (1.0 * roughly_less(angle, -np.pi) - roughly_less(np.pi, angle))


class TracedRotation(Disguise):
    """One rotation or an array of them. Its target is SciPy's own if its numbers are known, and
    else NotImplemented, as `plain` gives for anything traced."""

    def __init__(self, graph: Graph, q: Quaternion | None, known: object = NotImplemented) -> None:
        super().__init__(known)
        self._graph, self._parts = graph, q

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return _scipys_class() or object

    @property
    def _q(self) -> Quaternion:
        if self._parts is None:
            self._parts = _coordinates(self._graph, self.__target__.as_quat(), 4)
        return self._parts

    def __getattribute__(self, name: str) -> object:
        """A known rotation leaves to SciPy whatever takes no traced argument."""
        known = object.__getattribute__(self, "__target__")
        if known is NotImplemented or name.startswith("_") or name == "apply":
            return object.__getattribute__(self, name)
        value = getattr(known, name)
        return Library(value) if callable(value) else value

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(_scipys_class(), name):
            self._graph.fail(f"Rotation.{name}")
        raise AttributeError(name)

    def _with(self, q: Iterable[Traced]) -> "TracedRotation":
        return TracedRotation(self._graph, list(q))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(part.shape for part in self._q))

    @property
    def single(self) -> bool:
        return not self.shape

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if self.__target__ is not NotImplemented:
            return len(self.__target__)
        if self.single:
            raise TypeError("Single rotation has no len().")
        return self.shape[0]

    def __iter__(self) -> Iterator["TracedRotation"]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Traced) -> "TracedRotation":
        if self.__target__ is not NotImplemented:
            return self._graph.seen(self.__target__[required(self._graph, "an index", key)])
        if not (shape := self.shape):
            raise TypeError("Single rotation is not subscriptable.")
        return self._with(lift(self._graph, np.broadcast_to(part, shape)[key]) for part in self._q)

    def __setitem__(self, key: object, value: object) -> None:
        self._graph.fail("a store into a Rotation")

    def __mul__(self, other: object) -> "TracedRotation":
        if (real := plain((self, other))) is not NotImplemented:
            return self._graph.seen(real[0] * real[1])
        return self._with(_product(self._q, _quaternion_of(self._graph, other)))

    def __rmul__(self, other: object) -> "TracedRotation":
        return self._with(_product(_quaternion_of(self._graph, other), self._q))

    def __pow__(self, n: Traced) -> "TracedRotation":
        if (real := plain((self, n))) is not NotImplemented:
            return self._graph.seen(real[0] ** real[1])
        if isinstance(plain(n), int | float) and abs(n) == 1:
            return self if n == 1 else self.inv()
        return _from_vector(self._graph, [n * part for part in self._vector()])

    def inv(self) -> "TracedRotation":
        x, y, z, w = self._q
        return self._with([-x, -y, -z, w])

    def _matrix(self) -> list[Traced]:
        """Its nine entries, row by row."""
        if self.__target__ is not NotImplemented:
            return _coordinates(self._graph, self.__target__.as_matrix(), 3, 3)
        x, y, z, w = self._q
        u, v, t = 2 * x, 2 * y, 2 * z
        xx, yy, zz, xy, xz, yz, xw, yw, zw = (
            u * x, v * y, t * z, u * y, u * z, v * z, u * w, v * w, t * w,
        )  # fmt: skip
        return [
            1 - (yy + zz), xy - zw, xz + yw,
            xy + zw, 1 - (xx + zz), yz - xw,
            xz - yw, yz + xw, 1 - (xx + yy),
        ]  # fmt: skip

    def as_matrix(self) -> Traced:
        return _stacked(self._graph, self._matrix()).reshape(*self.shape, 3, 3)

    def apply(self, vectors: object, inverse: bool = False) -> Traced:
        if (real := plain((self, vectors))) is not NotImplemented:
            return self._graph.seen(real[0].apply(np.array(real[1]), inverse=inverse))
        (x, y, z), M = _coordinates(self._graph, vectors, 3), self._matrix()
        rows = [M[k::3] if inverse else M[3 * k : 3 * k + 3] for k in range(3)]
        if not M[0].shape and x.shape:  # whole columns, so that nothing has to be stacked
            columns = [_stacked(self._graph, [row[k] for row in rows]) for k in range(3)]
            return x[..., None] * columns[0] + y[..., None] * columns[1] + z[..., None] * columns[2]
        return _stacked(self._graph, [a * x + b * y + c * z for a, b, c in rows])

    def _canonical(self) -> Quaternion:
        """With w, or failing that the first other part that is not 0, positive."""
        x, y, z, w = self._q
        leading = where(w == 0, where(x == 0, where(y == 0, z, y), x), w)
        sign = where(roughly_less(leading, 0), -1.0, 1.0)
        return [sign * part for part in self._q]

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> Traced:
        x, y, z, w = self._canonical() if canonical else self._q
        return _stacked(self._graph, [w, x, y, z] if scalar_first else [x, y, z, w])

    def _vector(self) -> list[Traced]:
        *axis, w = self._q
        square = _square(axis)
        is_small = roughly_less(square, _SMALL_SQUARE)
        sine, cosine = np.sqrt(where(is_small, 1.0, square)), where(is_small, w, 1.0)
        t = square / (cosine * cosine)
        series = (1 - t * (1 / 3 - t * (1 / 5 - t / 7))) / cosine
        half = where(roughly_less(w, 0), -1.0, 1.0) * np.arctan2(sine, abs(w))
        scale = 2 * where(is_small, series, half / sine)
        return [scale * part for part in axis]

    def as_rotvec(self, degrees: bool = False) -> Traced:
        return _stacked(self._graph, [np.degrees(p) if degrees else p for p in self._vector()])

    def as_mrp(self) -> Traced:
        *axis, w = self._canonical()
        return _stacked(self._graph, [part / (1 + w) for part in axis])

    def magnitude(self) -> Traced:
        *axis, w = self._q
        return 2 * np.arctan2(np.sqrt(_square(axis)), abs(w))

    def as_euler(
        self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False
    ) -> Traced:
        """By the direct method of Bernardes and Viollet (2022)."""
        is_extrinsic = seq.islower()
        i, j, k = _axes(seq if is_extrinsic else seq[::-1])
        is_symmetric, k = i == k, 3 - i - j
        sign, q = (i - j) * (j - k) * (k - i) // 2, self._q
        a, b, c, d = q[3], q[i], q[j], sign * q[k]
        if not is_symmetric:
            a, b, c, d = a - c, b + d, c + a, d - b
        second = 2 * np.arctan2(np.hypot(c, d), np.hypot(a, b))
        half_sum, half_gap = np.arctan2(b, a), np.arctan2(d, c)
        # In a gimbal lock only one of those two is known, and the last angle is taken as 0.
        turn = -1 if is_extrinsic else 1
        half_gap, half_sum = (
            where(roughly_less(second, _GIMBAL_LOCK), turn * half_sum, half_gap),
            where(roughly_less(np.pi - _GIMBAL_LOCK, second), turn * half_gap, half_sum),
        )
        first, third = half_sum - half_gap, half_sum + half_gap
        if not is_symmetric:
            second, third = second - np.pi / 2, sign * third
        angles = [_wrapped(first), second, _wrapped(third)][:: 1 if is_extrinsic else -1]
        return _stacked(self._graph, [np.degrees(a) if degrees else a for a in angles])


def _quaternion_of(graph: Graph, rotation: object) -> Quaternion:
    rotation = TracedRotation(graph, None, rotation) if is_rotation(rotation) else rotation
    if type(rotation) is not TracedRotation:
        graph.fail(f"a {type(rotation).__name__} in place of a Rotation")
    return rotation._q


def _from_vector(graph: Graph, vector: list[Traced]) -> TracedRotation:
    t = _square(vector)
    is_small = roughly_less(t, _SMALL_SQUARE)
    angle = np.sqrt(where(is_small, 1.0, t))
    scale = where(is_small, 1 / 2 - t * (1 / 48 - t / 3840), np.sin(0.5 * angle) / angle)
    w = where(is_small, 1 - t * (1 / 8 - t * (1 / 384 - t / 46080)), np.cos(0.5 * angle))
    return TracedRotation(graph, [*(scale * part for part in vector), w])


def _from_rotvec(graph: Graph, rotvec: object, degrees: bool = False) -> TracedRotation:
    vector = _coordinates(graph, rotvec, 3)
    return _from_vector(graph, [np.radians(part) if degrees else part for part in vector])


@rule(f"{_MODULE}.Rotation")
def _new(
    graph: Graph,
    quat: object,
    normalize: bool = True,
    copy: bool = True,
    scalar_first: bool = False,
) -> TracedRotation:
    if not normalize:
        graph.fail("a Rotation that is not normalized")
    q = _normalized(_coordinates(graph, quat, 4))
    return TracedRotation(graph, [*q[1:], q[0]] if scalar_first else q)


def _from_matrix(graph: Graph, matrix: object, *, assume_valid: bool = False) -> TracedRotation:
    """From the largest part of the quaternion (Shepperd, 1978). The matrix must be a rotation."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = _coordinates(graph, matrix, 3, 3)
    trace = xx + yy + zz
    best, q = xx, [1 - trace + 2 * xx, xy + yx, xz + zx, zy - yz]
    for size, other in (
        (yy, [xy + yx, 1 - trace + 2 * yy, yz + zy, xz - zx]),
        (zz, [xz + zx, yz + zy, 1 - trace + 2 * zz, yx - xy]),
        (trace, [zy - yz, xz - zx, yx - xy, 1 + trace]),
    ):
        is_larger = roughly_less(best, size)
        best = where(is_larger, size, best)
        q = [where(is_larger, new, old) for new, old in zip(other, q, strict=True)]
    return TracedRotation(graph, _normalized(q))


def _from_euler(graph: Graph, seq: str, angles: object, degrees: bool = False) -> TracedRotation:
    array = as_array(graph, angles)
    # Whether a vector for one axis is many rotations or one depends on SciPy's version.
    real = sys.modules[_MODULE].Rotation.from_euler(seq, np.zeros(array.shape))
    shape = real.as_quat().shape[:-1]
    q: Quaternion | None = None
    parts = _coordinates(graph, np.reshape(array, (*shape, len(seq))), len(seq))
    for axis, angle in zip(_axes(seq), parts, strict=True):
        half = 0.5 * (np.radians(angle) if degrees else angle)
        if q is None:
            q = [np.sin(half) if k == axis else lift(graph, 0.0) for k in range(3)] + [np.cos(half)]
        else:
            q = _turned(q, axis, np.sin(half), np.cos(half), seq.islower())
    return TracedRotation(graph, q)


def _turned(q: Quaternion, i: int, sine: Traced, cosine: Traced, is_after: bool) -> Quaternion:
    """The product of q and a turn about axis i, which comes after it or before."""
    j, k = ((i + 1) % 3, (i + 2) % 3)[:: 1 if is_after else -1]
    parts = {
        i: cosine * q[i] + sine * q[3],
        j: cosine * q[j] - sine * q[k],
        k: cosine * q[k] + sine * q[j],
        3: cosine * q[3] - sine * q[i],
    }
    return [parts[axis] for axis in range(4)]


def _from_mrp(graph: Graph, mrp: object) -> TracedRotation:
    vector = _coordinates(graph, mrp, 3)
    scale = 2 / (1 + _square(vector))
    return TracedRotation(graph, [*(scale * part for part in vector), scale - 1])


def _concatenate(graph: Graph, rotations: Traced) -> TracedRotation:
    rows = []
    for rotation in [rotations] if type(rotations) is TracedRotation else rotations:
        rows.append(np.broadcast_arrays(*map(np.atleast_1d, _quaternion_of(graph, rotation))))
    return TracedRotation(graph, [np.concatenate(column) for column in zip(*rows, strict=True)])


_MAKERS: dict[str, Rule] = {
    "from_rotvec": _from_rotvec,
    "from_quat": partial(_new, normalize=True),
    "from_matrix": _from_matrix,
    "from_euler": _from_euler,
    "from_mrp": _from_mrp,
    "concatenate": _concatenate,
}


def _find(function: object) -> Rule | None:
    name = getattr(function, "__name__", "")
    is_maker = name in _MAKERS and getattr(_scipys_class(), name, None) == function
    return _MAKERS[name] if is_maker else None


FINDERS.append(_find)
