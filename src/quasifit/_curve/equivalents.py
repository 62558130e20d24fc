"""Solutions that give the same curve, and the one of them that best suits some constraints."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, permutations, product

import numpy as np

from .._core.driver import interior
from .._intake.arguments import Vector
from .._intake.constraints import Constraint
from .._solve.constraints import Bounds, ConstraintRows
from .attempt import Attempt, descend
from .mirrors import find_mirrors, is_as_good

_MOST_ORDERS, _MOST_SIGNS = 24, 4


def _orders(attempt: Attempt) -> Iterator[Vector]:
    """With like terms in each order, and their amplitudes fitted again."""
    task, x = attempt.evaluator.task, attempt.x
    yield x
    for mirror in find_mirrors(attempt, task):
        for order in islice(permutations(mirror.terms), 1, _MOST_ORDERS):
            moved = x.copy()
            moved[mirror.terms] = x[np.array(order)]
            with suppress(ArithmeticError, ValueError):
                other = descend(task.holding(mirror.terms, moved), attempt.evaluator, moved)
                if is_as_good(other.cost, attempt.cost, attempt.flat_cost()):
                    yield other.x


def _has_no_sign(attempt: Attempt, j: int) -> bool:
    evaluator, flipped = attempt.evaluator, attempt.x.copy()
    flipped[j] *= -1
    lower, upper = evaluator.task.limits()
    with suppress(ArithmeticError, ValueError):
        return lower[j] < flipped[j] < upper[j] and np.allclose(
            evaluator.values(flipped), evaluator.values(attempt.x), 1e-12, 0, equal_nan=True
        )
    return False


def equivalents(attempt: Attempt, named: np.ndarray) -> list[Vector]:
    """The solution first; then with its terms exchanged, and with other signs for those of the
    `named` parameters whose signs have no effect."""
    with np.errstate(all="ignore"):
        signless = [j for j in np.flatnonzero(named).tolist() if _has_no_sign(attempt, j)][
            :_MOST_SIGNS
        ]
        found = []
        for x, signs in product(_orders(attempt), product((1, -1), repeat=len(signless))):
            found.append(other := x.copy())
            other[signless] *= signs
        return found


def nearest_to(constraints: Sequence[Constraint], bounds: Bounds, points: list[Vector]) -> Vector:
    """The first of the points that needs the least relative change to meet the constraints."""

    def distance(x: Vector) -> float:
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            x, sizes = interior(x, *bounds), np.where(x == 0, 1, abs(x))
            rows = ConstraintRows(constraints, x, bounds, False)
            near, is_unmet = rows.project(x, sizes * np.less(*bounds), sizes)
            return np.inf if is_unmet.any() else float(np.linalg.norm((near - x) / sizes))
        return np.inf

    return min(points, key=distance) if len(points) > 1 else points[0]
