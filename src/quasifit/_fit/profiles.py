"""Profile-likelihood intervals: the cost along one parameter, while the others follow."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.driver import interior
from .._curve.solve import solve
from .._curve.task import Task
from .._intake.arguments import Vector
from .._solve.status import Status

_MOST_REFITS = 80
# A linear interval misleads if a profile limit is outside these multiples of its half width.
_TOO_LONG, _TOO_SHORT = 0.6, 1.7
_RESOLVED = 1e-6  # as a share of the parameter


class Profile(NamedTuple):
    # (j, a start) -> the chi-square and the result of a fit that holds parameter j there
    refit: Callable[[int, Vector], tuple[float, Vector]]
    bounds: tuple[Vector, Vector]
    best: Vector
    chi_square: float
    rise: Vector  # of that, for a linear model, when each parameter moves by its error

    def _errors_away(self, j: int, point: Vector) -> tuple[float, Vector]:
        """(the root of the rise in units of `rise`, the refit's result). For a linear model that is
        how many errors parameter j has moved."""
        try:
            with np.errstate(all="ignore"):
                chi_square, found = self.refit(j, interior(point, *self.bounds))
                return np.sqrt(max(chi_square - self.chi_square, 0) / self.rise[j]), found
        except (ArithmeticError, ValueError):  # outside the model's domain
            return np.inf, point

    def limit(self, j: int, reach: float, factor: float) -> float:
        """Where parameter j is `factor` errors away by the rise, on the side of `reach`, which is
        the move for a linear model. It is the bound, or infinite, if the rise stays too small."""
        best, edge = self.best, self.bounds[1 if reach > 0 else 0][j]
        farthest = (edge - best[j]) / reach
        inner, inner_excess, start = 0.0, 0.0, best
        outer, outer_excess = np.inf, np.inf
        trial = min(1.0, farthest)
        for attempt in range(_MOST_REFITS):
            point = start.copy()
            point[j] = best[j] + trial * reach
            away, result = self._errors_away(j, point)
            if abs((found := away / factor) - 1) < 1e-6:
                return point[j]
            if found < 1:
                inner, inner_excess, start = trial, found, result
            else:
                outer, outer_excess = trial, found
            if outer == np.inf:
                if trial >= farthest or trial > 1e9:
                    return edge
                trial = min(trial * np.clip(1.05 / max(found, 1e-9), 1.3, 4), farthest)
            elif outer - inner < 1e-7 * outer:
                break
            elif attempt % 3 == 2 or outer_excess == np.inf:
                trial = (inner + outer) / 2
            else:
                trial = inner + (outer - inner) * (1 - inner_excess) / (outer_excess - inner_excess)
        return best[j] + min(outer, farthest) * reach

    def misleads(self, j: int, step: Vector, factor: float) -> bool:
        """Whether parameter j's profile interval is far from its linear one, to whose end `step`
        leads."""

        def is_beyond(share: float) -> bool:
            point = self.best + share * step
            is_inside = self.bounds[0][j] < point[j] < self.bounds[1][j]
            return not (is_inside and self._errors_away(j, point)[0] < factor)

        # A refit cannot resolve a rise that is lost in rounding.
        if not self.rise[j] > 0 or abs(step[j]) < _RESOLVED * abs(self.best[j]):
            return False
        return any(
            is_beyond(side * _TOO_LONG) or not is_beyond(side * _TOO_SHORT) for side in (-1, 1)
        )


def _refit(task: Task, j: int, start: Vector) -> tuple[float, Vector]:
    attempt, squares = solve(task.holding(j, start)), 0.0
    if task.priors is not None:  # a fit leaves out the prior of what it holds
        squares = (task.prior_variance or 1) * (
            task.prior_weights()[j] * (start[j] - task.priors[j])
        ) ** 2
    return np.inf if attempt.status == Status.INFEASIBLE else 2 * attempt.cost + squares, attempt.x


def profile_of(
    task: Task, is_traced: bool, best: Vector, chi_square: float, rise: float
) -> Profile:
    """For a fit of this task. A noise model's weights stay as they ended."""
    near = replace(task, search=False, missing=None, noise=None, trusts_equations=is_traced)
    return Profile(partial(_refit, near), task.limits(), best, chi_square, np.full(len(best), rise))
