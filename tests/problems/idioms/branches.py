"""Python's own branches and functions, on parameters."""

import cmath
import logging
import math
import math as m
import os
import sys
import warnings
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from math import exp, log, sqrt
from types import SimpleNamespace

import numpy as np

_LOG = logging.getLogger(__name__)
_SETTINGS = {"floor": 0.7, "shape": lambda a: math.tanh(a), "table": np.linspace(1, 2, 40)}
_NAMED = SimpleNamespace(guard=lambda a: max(a, 0.7))


def early_returns(x, a, b, c):
    if a < 0 or b < 0:
        return np.full_like(x, 1e3)
    if c > 3:
        return 7.0
    return a * np.exp(-b * x) + c


def guards_in_a_row(x, a, b, c):
    if a < 1:
        a = 1
    if b < 0.7:
        b = 0.7
    if c < 1:
        c = 2 - c
    if a > 2:
        a = 2.0
    if b > 2:
        b = math.sqrt(2 * b)
    if c > 3:
        c, a = a, c
    if a + b > 3:
        b += 0.1
    if b * c > 2:
        c *= 0.9
    return a * np.exp(-b * x) + c


def refusing(x, a, b, c):
    assert a > 0, f"a is {a:.3f}"
    if b > 2:
        raise ValueError("b is %g" % b)  # noqa: UP031
    return a * np.sin(b * x) + c


def chained(x, a, b, c):
    if not 0 < b <= 1.5:
        b = 1.0
    return a * x**b + (c if c > 1 else 1 / c)


def with_no_else(x, a, b, c):
    if b > 1:
        y = a * np.exp(-b * x)
    elif b <= 1:
        y = a / (1 + b * b * x)
    return y + c


def degenerate(x, a, b, c):
    if np.isclose(b, c) or math.isclose(a, b) or b == 0:
        return a * x * np.exp(-b * x)
    return a * (np.exp(-b * x) - np.exp(-c * x)) / (c - b)


def side_with_no_value(x, a, b, c):
    if b > 1:
        return a * math.sqrt(b - 1) * x + c / math.log(b)
    return a * np.sqrt(1 - b) * np.sqrt(x) + c


def speaking_rarely(x, a, b, c):
    if a > 100:
        print("large", a, f"{b:.2f}")
    if b > 100:
        warnings.warn(f"b = {b}", stacklevel=1)
    if c > 100:
        _LOG.warning("c = %s", c)
    return a * np.exp(-b * x) + c


def leaving(x, a, b, c):
    if a > 100:
        sys.stderr.flush()
        sys.exit("a is too large")
    if b > 100:
        import pdb

        pdb.set_trace()
    if c > 100:
        os._exit(1)
    return a * np.exp(-b * x) + c


def pythons_truth(x, a, b, c):
    a, b = float(a), float(b)
    return ((a > 1) + (b > 0.5) + (a != b)) * a * x + ((c > 1) + (c > 0)) * b + c


def without_axes(x, a, b, c):
    rate = same = np.asarray(b)
    if a > 2:
        same += 0.5
    return a * np.exp(-rate * x) + c * np.isscalar(rate) + c


@lru_cache
def _remembered(width):
    return math.sqrt(width * width + 1)


def verbose(x, a, b, c, talks=False):
    if talks:
        print(a, b, c)
    return a * np.exp(-b * x) + c


def _clamped(value, low):
    if value < low:
        return low
    return value


def many_helpers(x, a, b, c):
    y = np.zeros_like(x)
    for k in range(9):
        y += _clamped(a * k / 4, 0.9) * np.exp(-((x - k * c / 3) ** 2) / _clamped(b + k / 9, 1.0))
    return y


def _damp(y, x, rate):
    if rate > 1:
        y *= np.exp(-rate * x)
        y[3] = 0.5


def helper_writes(x, a, b, c):
    y = a * x
    _damp(y, x, b)
    _damp(y, x, c)
    return y + b + c


def _same_or_scaled(y, factor):
    return y * factor if factor > 1 else y


def helper_aliases(x, a, b, c):
    y = a * x
    z = _same_or_scaled(y, b)
    z += c
    return y + z


def _order(a):
    return 3 if a > 1 else 1


def branch_sets_a_count(x, a, b, c):
    return sum(np.sin(k * b * x) for k in range(1, 1 + _order(a))) * a + c


def _root(value):
    if value < 1:
        raise ValueError
    return math.sqrt(value)


def catching(x, a, b, c):
    try:
        rate = _root(b)
    except ValueError:
        rate = b
    try:
        level = math.log(c - 1)
    except ValueError:
        level = c
    return a * np.exp(-rate * x) + level


def local_imports(x, a, b, c):
    import math
    from math import cos

    import numpy

    return numpy.asarray(x) * math.exp(a) + cos(b) * numpy.sin(c * x)


def on_whole_arrays(x, a, b, c):
    y = a * np.exp(-b * x) - c / 4
    if np.any(y < 0):
        y = y - y.min()
    if (y > 1).all() or not np.all(np.isfinite(y)):
        return y / 2
    return y


def bounded_iteration(x, a, b, c):
    root = 1.0
    for _ in range(12):
        step = (root * root - (c + b * b)) / (2 * root)
        root -= step
        if abs(step) < 1e-9:
            break
    return a * np.exp(-x / root)


@dataclass
class _Line:
    width: float
    grid = np.linspace(0, 1, 40)

    @property
    def area(self):
        return math.sqrt(2 * math.pi) * self.width

    @staticmethod
    def safe(value):
        return max(abs(value), 0.5)

    def shape(self, x, centre):
        return np.exp(-(((x - centre) / self.width) ** 2)) / self.area

    def __call__(self, x, a, b, c):
        y = np.zeros(len(x))
        y[self.grid < b] = a
        return y + self.shape(x, float(c)) * self.safe(b)


class _Wider(_Line):
    def __call__(self, x, a, b, c):
        return super().__call__(x, a, b, c) * math.cosh(b)


def makes_an_object(x, a, b, c):
    return a * _Line(_Line.safe(b)).shape(x, c)


def _scaled(x, a, b, c, *, bound):
    return bound(a, 1.0) * np.exp(-b * x) + c


MORE = [
    _Line(0.8),
    _Wider(0.8).__call__,
    lambda x, a, b, c: a * np.exp(-x / _remembered(b)) + c,
    partial(_scaled, bound=min),
    lambda x, a, b, c: max(a, 1) * np.exp(-min(b, c, 2.0) * x) + max([b, c]) + min((a, b)),
    lambda x, a, b, c: max(0.5, np.sqrt(b - 1)) * x + max(a, c, key=abs),
    lambda x, a, b, c: (a > 1 and b) * x + (c - 1 or a) + (not b > 1),
    lambda x, a, b, c: sorted([a, b, c])[1] * x + np.sort([a, b, c])[0],
    lambda x, a, b, c: float(a) * exp(-abs(b)) * x + log(c) + sqrt(c) + m.log(c, 3) + pow(c, a),
    lambda x, a, b, c: math.atan2(a, b) * x + math.hypot(a, b, c) + math.erf(b) + math.gamma(c),
    lambda x, a, b, c: math.copysign(a, b) * x + math.fsum([a, b]) + math.prod((b, c)),
    lambda x, a, b, c: math.floor(c) * a * x + int(b) + round(c) + round(a, 1) + math.ceil(b) * b,
    lambda x, a, b, c: math.fmod(c, 0.7) * x + divmod(a, 0.9)[1] + math.radians(b) + math.lgamma(c),
    lambda x, a, b, c: abs(cmath.exp(1j * a) + cmath.sqrt(b - 1)) * x + cmath.phase(complex(c, a)),
    lambda x, a, b, c: cmath.rect(a, b).imag * x + cmath.polar(complex(b, c))[0],
    lambda x, a, b, c: np.float64(a) * x.astype(float) + np.zeros(x.size, dtype=float) + b * c,
    lambda x, *p: np.polyval(list(map(float, p)), x) * isinstance(p[0], int | float),
    lambda x, *p: reduce(max, p) * x + sum(p) + any(v > 2 for v in p) + all(np.array(p) > 0),
    lambda x, a, b, c: _SETTINGS["shape"](a) * _SETTINGS["table"] + _NAMED.guard(b) * x + c,
]
