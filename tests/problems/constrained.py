"""The sums of squares among Hock and Schittkowski's problems (1981), with their minima."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

INF, ROOT2 = np.inf, np.sqrt(2)


class Constrained(NamedTuple):
    fun: Callable
    x0: list
    constraints: list
    least: float  # the sum of squares
    bounds: tuple = (-INF, INF)


def zero(function):
    return NonlinearConstraint(function, 0, 0)


def above(function):
    return NonlinearConstraint(function, 0, INF)


def linear(A, b):
    return LinearConstraint(A, b, b)


def violation(constraints, x):
    worst = 0
    for own in constraints:
        values = np.atleast_1d(own.A @ x if hasattr(own, "A") else own.fun(x))
        worst = max(worst, abs(values - np.clip(values, own.lb, own.ub)).max())
    return worst


def rosenbrock(x):
    return [10 * (x[1] - x[0] ** 2), 1 - x[0]]


def _chain(x):
    return [x[0] - x[1], x[1] + x[2] - 2, x[3] - 1, x[4] - 1]


def _powers(x):
    return [x[0] - x[1], x[2] - 1, (x[3] - 1) ** 2, (x[4] - 1) ** 3]


def _two_curved(first, second):
    return zero(
        lambda x: [
            x[0] ** 2 * x[3] + np.sin(x[3] - x[4]) - first,
            x[1] + x[2] ** 4 * x[3] ** 2 - second,
        ]
    )


_CHAINED = [[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]]
# fmt: off
PROBLEMS = {
    6: Constrained(lambda x: [1 - x[0]], [-1.2, 1], [zero(lambda x: 10 * (x[1] - x[0] ** 2))], 0),
    14: Constrained(
        lambda x: x - [2, 1], [2, 2],
        [above(lambda x: 1 - x[0] ** 2 / 4 - x[1] ** 2), linear([1, -2], -1)], 9 - 2.875 * 7**0.5),
    15: Constrained(
        rosenbrock, [-2, 1], [above(lambda x: [x[0] * x[1] - 1, x[0] + x[1] ** 2])], 306.5,
        (-INF, [0.5, INF])),
    16: Constrained(
        rosenbrock, [-0.5, 1], [above(lambda x: [x[0] + x[1] ** 2, x[0] ** 2 + x[1]])], 0.25,
        ([-0.5, -INF], [0.5, 1])),
    17: Constrained(
        rosenbrock, [-0.5, 1], [above(lambda x: [x[1] ** 2 - x[0], x[0] ** 2 - x[1]])], 1,
        ([-0.5, -INF], [0.5, 1])),
    18: Constrained(
        lambda x: x * [0.1, 1], [2, 2], [above(lambda x: [x[0] * x[1] - 25, x @ x - 25])], 5,
        ([2, 0], 50)),
    21: Constrained(
        lambda x: x * [0.1, 1], [2, -1], [LinearConstraint([10, -1], 10)], 0.04, ([2, -50], 50)),
    22: Constrained(
        lambda x: x - [2, 1], [2, 2],
        [LinearConstraint([1, 1], ub=2), above(lambda x: x[1] - x[0] ** 2)], 1),
    23: Constrained(
        lambda x: x, [3, 1],
        [LinearConstraint([1, 1], 1),
         above(lambda x: [x @ x - 1, 9 * x[0] ** 2 + x[1] ** 2 - 9, *(x**2 - x[::-1])])],
        2, (-50, 50)),
    26: Constrained(
        lambda x: [x[0] - x[1], (x[1] - x[2]) ** 2], [-2.6, 2, 2],
        [zero(lambda x: (1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3)], 0),
    27: Constrained(
        lambda x: [0.1 * (x[0] - 1), x[1] - x[0] ** 2], [2, 2, 2],
        [zero(lambda x: x[0] + x[2] ** 2 + 1)], 0.04),
    28: Constrained(lambda x: x[:2] + x[1:], [-4, 1, 1], [linear([1, 2, 3], 1)], 0),
    30: Constrained(
        lambda x: x, [1, 1, 1], [above(lambda x: x[:2] @ x[:2] - 1)], 1, ([1, -10, -10], 10)),
    31: Constrained(
        lambda x: x * [3, 1, 3], [1, 1, 1], [above(lambda x: x[0] * x[1] - 1)], 6,
        ([-10, 1, -10], [10, 10, 1])),
    32: Constrained(
        lambda x: [x @ [1, 3, 1], 2 * (x[0] - x[1])], [0.1, 0.7, 0.2],
        [above(lambda x: 6 * x[1] + 4 * x[2] - x[0] ** 3 - 3), linear([1, 1, 1], 1)], 1, (0, INF)),
    42: Constrained(
        lambda x: x - [1, 2, 3, 4], [1] * 4, [zero(lambda x: [x[0] - 2, x[2:] @ x[2:] - 2])],
        28 - 10 * ROOT2),
    46: Constrained(_powers, [ROOT2 / 2, 1.75, 0.5, 2, 2], [_two_curved(1, 2)], 0),
    48: Constrained(
        lambda x: [x[0] - 1, x[1] - x[2], x[3] - x[4]], [3, 5, -3, 2, -2],
        [linear([[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]], [5, -3])], 0),
    49: Constrained(
        _powers, [10, 7, 2, -3, 0.8], [linear([[1, 1, 1, 4, 0], [0, 0, 1, 0, 5]], [7, 6])], 0),
    50: Constrained(
        lambda x: [x[0] - x[1], x[1] - x[2], (x[2] - x[3]) ** 2, x[3] - x[4]], [35, -31, 11, 5, -5],
        [linear([[1, 2, 3, 0, 0], [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]], 6)], 0),
    51: Constrained(_chain, [2.5, 0.5, 2, -1, 0.5], [linear(_CHAINED, [4, 0, 0])], 0),
    52: Constrained(
        lambda x: [4 * x[0] - x[1], *_chain(x)[1:]], [2] * 5, [linear(_CHAINED, 0)], 1859 / 349),
    53: Constrained(_chain, [2] * 5, [linear(_CHAINED, 0)], 176 / 43, (-10, 10)),
    60: Constrained(
        lambda x: [x[0] - 1, x[0] - x[1], (x[1] - x[2]) ** 2], [2] * 3,
        [zero(lambda x: x[0] * (1 + x[1] ** 2) + x[2] ** 4 - 4 - 3 * ROOT2)], 0.03256820025,
        (-10, 10)),
    65: Constrained(
        lambda x: [x[0] - x[1], (x[0] + x[1] - 10) / 3, x[2] - 5], [-4.5, 4.5, 0],
        [above(lambda x: 48 - x @ x)], 0.9535288567, ([-4.5, -4.5, -5], [4.5, 4.5, 5])),
    77: Constrained(
        lambda x: [x[0] - 1, *_powers(x)], [2] * 5, [_two_curved(2 * ROOT2, 8 + ROOT2)],
        0.24150513),
    79: Constrained(
        lambda x: [x[0] - 1, x[0] - x[1], x[1] - x[2], *(x[2:4] - x[3:]) ** 2], [2] * 5,
        [zero(lambda x: [x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * ROOT2,
                         x[1] - x[2] ** 2 + x[3] + 2 - 2 * ROOT2, x[0] * x[4] - 2])], 0.0787768209),
}
# fmt: on
