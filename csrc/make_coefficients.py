"""Write coefficients.h, the polynomials of elementary.h. Needs mpmath.

Usage: python csrc/make_coefficients.py > csrc/coefficients.h
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 80


def table(name: str, formula: str, values: list[mp.mpf]) -> None:
    print(f"\n/* {formula} */\nstatic const double {name}[] = {{")
    for start in range(0, len(values), 3):
        print("    " + " ".join(f"{float(v).hex()}," for v in values[start : start + 3]))
    print("};")


def polynomial(name: str, formula: str, f: Callable, low: float, high: float, terms: int) -> None:
    """Interpolate at Chebyshev nodes; the highest power comes first."""
    nodes = [
        (low + high) / 2 + (high - low) / 2 * mp.cos(mp.pi * (k + 0.5) / terms)
        for k in range(terms)
    ]
    powers = mp.matrix([[t**k for k in reversed(range(terms))] for t in nodes])
    table(name, formula, list(mp.lu_solve(powers, mp.matrix([f(t) for t in nodes]))))


def pieces(name: str, formula: str, value: mp.mpf, bits: list[int]) -> None:
    """Split a constant into short parts whose products with a small integer are exact."""
    parts = []
    for count in bits:
        with mp.workprec(count):
            parts.append(+value)
        value -= parts[-1]
    table(name, formula, parts)


def of_root(f: Callable) -> Callable:
    return lambda z: f(mp.sqrt(z))


def erfcx(x: mp.mpf) -> mp.mpf:
    return mp.exp(x * x) * mp.erfc(x)


def mapped_erfcx(t: mp.mpf) -> mp.mpf:
    x = 4 * (1 + t) / (1 - t)
    return (1 + 2 * x) * erfcx(x) - 1


def steps() -> None:
    """The tables of 16. Each c has five bits, so that m c - 1 is exact, and each log c is split on
    the grid of the first part of log 2."""
    table("EXP_STEPS", "2^(k / 16)", [2 ** (mp.mpf(k) / 16) for k in range(16)])
    c = [mp.nint(32 / (1 + mp.mpf(k) / 16)) / 32 for k in range(16)]
    table("LOG_STEPS", "c, about 1 / (1 + k / 16)", c)
    high = [mp.nint(-mp.log(step) * 2**40) / 2**40 for step in c]
    low = [-mp.log(step) - part for step, part in zip(c, high, strict=True)]
    table("LOG_OF_STEPS", "-log c, then what that leaves", high + low)


def faddeeva(terms: int) -> None:
    """Weideman (1994): the Fourier coefficients of (L^2 + t^2) exp(-t^2), t = L tan(theta / 2)."""
    L, samples = mp.mpf(5.25), 8 * terms
    angles = [mp.pi * k / samples for k in range(1 - samples, samples)]
    values = [(L**2 + t**2) * mp.exp(-(t**2)) for t in (L * mp.tan(a / 2) for a in angles)]
    series = [
        mp.fdot(values, [mp.cos(k * a) for a in angles]) / (2 * samples)
        for k in range(terms, 0, -1)
    ]
    table("FADDEEVA", "Weideman's series for w(z), L = 5.25", series)


def main() -> None:
    print("/* Written by make_coefficients.py. */\n#pragma once")
    pieces("LN2", "log 2", mp.log(2), [40, 53])
    pieces("HALF_PI", "pi / 2", mp.pi / 2, [33, 33, 33, 53])
    pieces("FUSED_HALF_PI", "pi / 2", mp.pi / 2, [53, 53, 53])
    pieces("TWO_THIRDS", "2 / 3", mp.mpf(2) / 3, [53, 53])
    for row in [
        ("EXP", "(exp r - 1 - r) / r^2", lambda r: (mp.expm1(r) - r) / r**2, -0.347, 0.347, 10),
        ("LOG", "(2 atanh s - 2 s - 2/3 s^3) / s^5 in s^2",
         of_root(lambda s: (2 * mp.atanh(s) - 2 * s - 2 * s**3 / 3) / s**5), 0, 0.0295, 8),
        ("SIN", "(sin r - r) / r^3 in r^2", of_root(lambda r: (mp.sin(r) - r) / r**3), 0, 2.468, 9),
        ("COS", "(cos r - 1) / r^2 in r^2", of_root(lambda r: (mp.cos(r) - 1) / r**2), 0, 0.617, 7),
        ("ATAN", "(atan t - t) / t^3 in t^2",
         of_root(lambda t: (mp.atan(t) - t) / t**3), 0, 0.1716, 11),
        ("ERF", "erf x / x - 1 in x^2", of_root(lambda x: mp.erf(x) / x - 1), 0, 1, 13),
        ("SHORT_EXP", "(exp r - 1) / r", lambda r: mp.expm1(r) / r, -0.0217, 0.02171, 7),
        ("SHORT_LOG", "(log1p r - r + r^2 / 2) / r^3",
         lambda r: (mp.log1p(r) - r + r**2 / 2) / r**3, -0.043, 0.046, 10),
        ("ERF_TAIL", "erfcx x in 7 / (x + 5/2) - 13/8",
         lambda t: erfcx(7 / (t + 1.625) - 2.5), -0.65, 0.375, 13),
        ("ERFCX", "(1 + 2 x) erfcx x - 1 in (x - 4) / (x + 4)", mapped_erfcx, -1, 1, 24),
        ("DEVIANCE", "2 (u - log1p u) / u^2",
         lambda u: 2 * (u - mp.log1p(u)) / u**2, -0.125, 0.125, 14),
    ]:  # fmt: skip
        polynomial(*row)
    steps()
    faddeeva(40)


if __name__ == "__main__":
    main()
