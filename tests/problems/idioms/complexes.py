"""Complex numbers inside a model. `OUTPUTS` are complex themselves."""

import numpy as np
from scipy import special


def _z(x, a, b, c):
    return (x - c + 1j * b) / (2 + 1j * a)


def filled(x, a, b, c):
    z = np.zeros(len(x), complex)
    z += a
    z[x > c] = 1 / (1j * b * x[x > c])
    z[0] = complex(b, c)
    return np.hstack([z.real[:20], z.imag[20:]])


def parts_stored(x, a, b, c):
    z, y = _z(x[::2], a, b, c), np.empty(len(x))
    y[0::2], y[1::2] = np.real(z), np.imag(z)
    return y


def parts_assigned(x, a, b, c):
    z = np.zeros(len(x), complex)
    z.real, z.imag = a * x, b + c * x
    return abs(z)


def part_changed(x, a, b, c):
    y = np.exp(_z(x, a, b, c)).real
    y += c
    return y


_FUNCTIONS = [
    np.exp, np.expm1, np.log, np.log10, np.log1p, np.sqrt, np.square, np.reciprocal, np.sin, np.cos,
    np.tan, np.sinh, np.cosh, np.tanh, np.arctan, np.arctanh, np.arcsin, np.arccos, np.conj,
    np.negative, np.sinc, np.cumsum, special.wofz, special.erf, special.erfc, special.erfcx,
    special.loggamma, special.psi, special.dawsn, special.exp1, special.gamma,
    lambda z: special.wofz(9 * z.real + 5j * abs(z.imag)), lambda z: special.iv(1, z),
    lambda z: special.hankel1(0, z), lambda z: z**3 + z**-2 + z**0.5 + z**0, lambda z: 2**z + z**z,
    lambda z: z / z.sum() + z.conjugate() * z[0], lambda z: np.where(z.real > 0, z, 1),
    lambda z: np.convolve(z, z[:3], "same") + np.polyval([1, 2j, 3], z),
    lambda z: np.tanh(400 * z), lambda z: 1 / (1e147 * z) * 1e147, special.lambertw,
]  # fmt: skip
OUTPUTS = [
    lambda x, a, b, c: a + c / (1 + (1j * x * c) ** b),
    lambda x, a, b, c: a * np.exp(1j * (b * x + c)),
    lambda x, a, b, c: 1 / (1 / a + 1j * x * b) + c * np.tanh(np.sqrt(1j * x)) / np.sqrt(1j * x),
    lambda x, a, b, c: np.array([a / complex(v - c, b) for v in x]),
    lambda x, a, b, c: a * np.exp(-b * x) + c,
]
MORE = [
    *(lambda x, *p, f=f: f(_z(x, *p)).real + 2 * f(_z(x, *p)).imag for f in _FUNCTIONS),
    lambda x, *p: abs(_z(x, *p)) ** 2 + np.angle(_z(x, *p), deg=True),
    lambda x, a, b, c: a * np.sqrt(x - c + 0j).imag + np.emath.sqrt(b - x).real,
    lambda x, a, b, c: np.real(special.wofz((x - c + 1j * abs(b)) / abs(a) * 40)),
]
