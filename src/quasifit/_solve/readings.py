"""What is read off a solver that has run."""

import numpy as np

from .._core.driver import Solver, is_at_zero
from .._intake.arguments import Vector


def cost(solver: Solver) -> float:
    problem = solver.problem
    return solver.cost if problem.loss is None else solver.cost + problem.loss.offset


def active_mask(x: Vector, g: Vector, lower: Vector, upper: Vector) -> np.ndarray:
    """-1 or 1 where x is on a bound, up to the sliver by which the solver stays inside."""
    with np.errstate(invalid="ignore", over="ignore"):
        sliver = np.where([*map(is_at_zero, x)], abs(x), 1e-12 * abs(x))
        sliver = np.minimum(sliver, (upper - lower) / 4)
        low, high = x - lower <= sliver, upper - x <= sliver
    return np.where(low & high, np.where(g < 0, 1, -1), high.astype(int) - low)
