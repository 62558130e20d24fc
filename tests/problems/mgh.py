"""The 35 problems of More, Garbow and Hillstrom, ACM TOMS 7 (1981), in their order.

Each function takes the sizes n and m, where the problem allows a choice, and returns a Problem.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, sin, sqrt


class Problem(NamedTuple):
    """`fun` accepts complex x, which gives the exact Jacobian by a complex step."""

    fun: Callable
    x0: np.ndarray

    def jac(self, x):
        return np.column_stack([self.fun(x + 1e-60j * e).imag for e in np.eye(len(x))]) * 1e60


def problem(x0, terms):
    """`terms(x)` lists the residuals, as numbers or arrays."""
    return Problem(lambda x: np.hstack(terms(x)), np.array(x0, float))


def upto(count):
    return np.arange(1.0, count + 1)


def numbers(text, unit=1.0):
    return unit * np.array(text.split(), float)


def rosenbrock(n=2, m=None, steepness=10):
    return problem(
        np.tile([-1.2, 1], n // 2), lambda x: [steepness * (x[1::2] - x[0::2] ** 2), 1 - x[0::2]]
    )


def freudenstein_roth(n=2, m=2):
    return problem(
        [0.5, -2],
        lambda x: [x[0] + np.polyval(c, x[1]) for c in ([-1, 5, -2, -13], [1, 1, -14, -29])],
    )


def powell_badly_scaled(n=2, m=2):
    return problem([0, 1], lambda x: [1e4 * x.prod() - 1, exp(-x).sum() - 1.0001])


def brown_badly_scaled(n=2, m=3):
    return problem([1, 1], lambda x: [x - [1e6, 2e-6], x.prod() - 2])


def beale(n=2, m=3):
    y = {1: 1.5, 2: 2.25, 3: 2.625}
    return problem([1, 1], lambda x: [y[i] - x[0] * (1 - x[1] ** i) for i in y])


def jennrich_sampson(n=2, m=10):
    return problem([0.3, 0.4], lambda x: [2 + 2 * upto(m) - exp(np.outer(upto(m), x)).sum(1)])


def helical_valley(n=3, m=3):
    def terms(x):
        theta = np.arctan(x[1] / x[0]) / (2 * np.pi) + (0.5 if x[0].real < 0 else 0)
        return [10 * x[2] - 100 * theta, 10 * sqrt(x[:2] @ x[:2]) - 10, x[2]]

    return problem([-1, 0, 0], terms)


def bard(n=3, m=15):
    y = numbers("14 18 22 25 29 32 35 39 37 58 73 96 134 210 439", 0.01)
    u, v = upto(15), upto(15)[::-1]
    return problem([1, 1, 1], lambda x: [y - x[0] - u / (v * x[1] + np.minimum(u, v) * x[2])])


def gaussian(n=3, m=15):
    half = numbers("9 44 175 540 1295 2420 3521", 1e-4)
    y, t = np.r_[half, 0.3989, half[::-1]], np.linspace(3.5, -3.5, 15)
    return problem([0.4, 1, 0], lambda x: [x[0] * exp(-0.5 * x[1] * (t - x[2]) ** 2) - y])


def meyer(n=3, m=16):
    y = numbers(
        "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"
    )
    t = np.linspace(50, 125, 16)
    return problem([0.02, 4000, 250], lambda x: [x[0] * exp(x[1] / (t + x[2])) - y])


def gulf(n=3, m=10):
    t = upto(m) / 100
    y = 25 + np.cbrt(50 * np.log(t)) ** 2
    return problem([5, 2.5, 0.15], lambda x: [exp(-(((y - x[1]) ** 2) ** (x[2] / 2)) / x[0]) - t])


def box_3d(n=3, m=10):
    t = 0.1 * upto(m)
    scale = exp(-t) - exp(-10 * t)
    return problem([0, 10, 20], lambda x: [exp(-x[0] * t) - exp(-x[1] * t) - x[2] * scale])


def powell_singular(n=4, m=None):
    def terms(x):
        x1, x2, x3, x4 = x.reshape(-1, 4).T
        return [x1 + 10 * x2, 5**0.5 * (x3 - x4), (x2 - 2 * x3) ** 2, 10**0.5 * (x1 - x4) ** 2]

    return problem(np.tile([3, -1, 0, 1], n // 4), terms)


def wood(n=4, m=6):
    def terms(x):
        valleys = sqrt([100, 90]) * (x[1::2] - x[::2] ** 2)
        return [valleys, 1 - x[::2], 10**0.5 * (x[1] + x[3] - 2), 10**-0.5 * (x[1] - x[3])]

    return problem([-3, -1, -3, -1], terms)


def kowalik_osborne(n=4, m=11):
    y = numbers("1957 1947 1735 1600 844 627 456 342 323 235 246", 1e-4)
    u = numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
    return problem(
        [0.25, 0.39, 0.415, 0.39], lambda x: [y - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])]
    )


def brown_dennis(n=4, m=20):
    t = 0.2 * upto(m)
    return problem(
        [25, 5, -5, -1],
        lambda x: [(x[0] + x[1] * t - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2],
    )


def osborne_1(n=5, m=33):
    y = numbers(
        """844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558 538 522 506 490
        478 467 457 448 438 431 424 420 414 411 406""",
        1e-3,
    )
    t = np.linspace(0, 320, 33)
    return problem(
        [0.5, 1.5, -1, 0.01, 0.02], lambda x: [y - x[0] - x[1:3] @ exp(-np.outer(x[3:], t))]
    )


def biggs_exp6(n=6, m=13):
    def curve(x, t=0.1 * upto(m)):  # noqa: B008
        return x[2] * exp(-x[0] * t) - x[3] * exp(-x[1] * t) + x[5] * exp(-x[4] * t)

    return problem([1, 2, 1, 1, 1, 1], lambda x: [curve(x) - curve([1, 10, 1, 5, 4, 3])])


def osborne_2(n=11, m=65):
    y = numbers(
        """1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602 626 651 724 649
        649 694 644 624 661 612 558 533 495 500 423 395 375 372 391 396 405 428 429 523 562 607 653
        672 708 633 668 645 632 591 559 597 625 739 710 729 720 636 581 428 292 162 98 54""",
        1e-3,
    )
    t = np.linspace(0, 6.4, 65)
    return problem(
        [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5],
        lambda x: [y - x[0] * exp(-x[4] * t) - exp(-x[5:8] * (t[:, None] - x[8:]) ** 2) @ x[1:4]],
    )


def watson(n=9, m=31):
    def terms(x):
        t, p = upto(29) / 29, x[::-1]
        return [
            np.polyval(np.polyder(p), t) - np.polyval(p, t) ** 2 - 1,
            x[0],
            x[1] - x[0] ** 2 - 1,
        ]

    return problem(np.zeros(n), terms)


def extended_rosenbrock(n=10, m=None):
    return rosenbrock(n)


def extended_powell(n=20, m=None):
    return powell_singular(n)


def penalty_1(n=10, m=None):
    return problem(upto(n), lambda x: [1e-5**0.5 * (x - 1), (x * x).sum() - 0.25])


def penalty_2(n=10, m=None):
    def terms(x):
        e, root = exp(0.1 * x), 1e-5**0.5
        gap = e - exp(0.1 * upto(n))
        last = (upto(n)[::-1] * x * x).sum() - 1
        return [x[0] - 0.2, root * (gap[1:] + gap[:-1]), root * (e[1:] - exp(-0.1)), last]

    return problem(np.full(n, 0.5), terms)


def variably_dimensioned(n=10, m=None):
    return problem(1 - upto(n) / n, lambda x: [x - 1, *((upto(n) @ (x - 1)) ** k for k in (1, 2))])


def trigonometric(n=10, m=None):
    return problem(
        np.full(n, 1 / n), lambda x: [n - cos(x).sum() + upto(n) * (1 - cos(x)) - sin(x)]
    )


def brown_almost_linear(n=10, m=None):
    return problem(np.full(n, 0.5), lambda x: [(x + x.sum() - (n + 1))[:-1], x.prod() - 1])


def boundary_value(n=10, m=None):
    t = upto(n) / (n + 1)
    return problem(
        t * t - t, lambda x: [0.5 * t[0] ** 2 * (x + t + 1) ** 3 - np.diff(np.pad(x, 1), 2)]
    )


def integral_equation(n=10, m=None):
    t = upto(n) / (n + 1)
    kernel = np.where(t <= t[:, None], np.outer(1 - t, t), np.outer(t, 1 - t))
    return problem(t * t - t, lambda x: [x + 0.5 * t[0] * (kernel @ (x + t + 1) ** 3)])


def broyden_tridiagonal(n=10, m=None):
    return problem(
        np.full(n, -1), lambda x: [3 * x - 2 * x * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]]
    )


def broyden_banded(n=10, m=None):
    band = sum(np.eye(n, k=k) for k in (-5, -4, -3, -2, -1, 1))
    return problem(np.full(n, -1), lambda x: [2 * x + 5 * x**3 + 1 - band @ (x + x * x)])


def linear_full_rank(n=10, m=20):
    return problem(np.ones(n), lambda x: [np.pad(x, (0, m - n)) - 2 / m * x.sum() - 1])


def linear_rank_1(n=10, m=10):
    return problem(np.ones(n), lambda x: [np.outer(upto(m), upto(n)) @ x - 1])


def linear_rank_1_padded(n=10, m=10):
    matrix = np.pad(np.outer(upto(m - 2), upto(n)[1:-1]), 1)
    return problem(np.ones(n), lambda x: [matrix @ x - 1])


def chebyquad(n=8, m=None):
    def terms(x):
        u = 2 * x - 1
        before, now, out = np.ones(n), u, []
        for i in range(1, (m or n) + 1):
            out.append(now.mean() + (0 if i % 2 else 1 / (i * i - 1)))
            before, now = now, 2 * u * now - before
        return out

    return problem(upto(n) / (n + 1), terms)


# Each problem at its default size, with the published least sum of squares nearest its start.
MINIMA = {
    rosenbrock: 0, freudenstein_roth: 48.9842, powell_badly_scaled: 0, brown_badly_scaled: 0,
    beale: 0, jennrich_sampson: 124.362, helical_valley: 0, bard: 8.21487e-3, gaussian: 1.12793e-8,
    meyer: 87.9458, gulf: 0, box_3d: 0, powell_singular: 0, wood: 0, kowalik_osborne: 3.07505e-4,
    brown_dennis: 85822.2, osborne_1: 5.46489e-5, biggs_exp6: 0, osborne_2: 4.01377e-2,
    watson: 1.39976e-6, extended_rosenbrock: 0, extended_powell: 0, penalty_1: 7.08765e-5,
    penalty_2: 2.93660e-4, variably_dimensioned: 0, trigonometric: 2.79506e-5,
    brown_almost_linear: 0, boundary_value: 0, integral_equation: 0, broyden_tridiagonal: 0,
    broyden_banded: 0, linear_full_rank: 10, linear_rank_1: 15 / 7, linear_rank_1_padded: 62 / 17,
    chebyquad: 3.51687e-3,
}  # fmt: skip
