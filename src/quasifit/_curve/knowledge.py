"""One local fit with priors or constraints, and its errors under the constraints."""

import numpy as np

from .._core.driver import Solver
from .._core.errors import SETTLED_VARIANCE, VARIANCE_ROUNDS, settled
from .._core.problems.priors import PriorProblem
from .._core.problems.problem import Problem
from .._intake.arguments import Vector
from .._solve.constraints import row_norms
from .._solve.inverse import inverse_gram, rank_of
from .._solve.lagrangian import ConstrainedSolver
from .._solve.status import Status
from .task import Task


def with_priors(task: Task, problem: Problem) -> Problem:
    is_known = task.absolute_sigma or task.prior_variance is not None
    problem = PriorProblem(problem, is_known, task.priors)
    if task.prior_variance is not None:
        problem.variance = task.prior_variance
    return problem


def settle(task: Task, solver: Solver, status: int) -> int:
    """Repeat a fit until its priors are weighed by its own noise, if that is not known."""
    return settled(solver, status, task.lower, task.upper, task.data.points)


def _inverse(solver: ConstrainedSolver) -> tuple[np.ndarray, int]:
    """(inv(J'J) in the null space of the equalities, how many unknowns that space has)"""
    x, free = solver.x, np.flatnonzero(np.less(*solver.bounds))
    inverse = np.zeros((len(x), len(x)))
    if not free.size:
        return inverse, 0
    J, A = solver.data.information(x)[:, free], solver.equalities()[:, free]
    error = max(block.jacobian_error for block in (solver.data, *solver.rows.blocks))
    inverse[np.ix_(free, free)] = inverse_gram(
        J, x[free], np.arange(free.size), error, A if A.size else None
    )
    return inverse, free.size - rank_of(A, row_norms(J.T, np.ones(len(J))))


def run_constrained(task: Task, problem: Problem, start: Vector) -> tuple[Solver, int]:
    """As `settle` does, it repeats a fit whose priors need the noise."""
    solver = ConstrainedSolver(problem, task.constraints, task.settings, task.observer)
    status, points = solver.run(start, task.lower, task.upper), task.data.points
    if isinstance(problem, PriorProblem) and not task.absolute_sigma and not task.prior_variance:
        for _ in range(VARIANCE_ROUNDS):
            if status <= 0:
                break
            inverse, unknowns = _inverse(solver)
            found = solver.data.noise_variance(solver.x, inverse, points, points - unknowns)
            change = abs(found - problem.variance)
            if not (found > 0 and SETTLED_VARIANCE * problem.variance < change < np.inf):
                break
            problem.variance = found
            status = solver.run(solver.x, task.lower, task.upper)
        else:
            status = Status.MAX_NFEV
    return solver.as_solver(), status


def constrained_errors(
    solver: ConstrainedSolver, status: int, points: int, absolute: bool
) -> tuple[np.ndarray, np.ndarray, int, int]:
    """(standard errors, covariance, final status, the unknowns that the equalities leave)"""
    n = len(solver.x)
    if status <= 0:
        return np.full(n, np.nan), np.full((n, n), np.nan), status, n
    covariance, unknowns = _inverse(solver)
    if not absolute:
        variance = solver.data.noise_variance(solver.x, covariance, points, points - unknowns)
        if variance == np.inf:
            covariance[np.ix_(*[covariance.diagonal() != 0] * 2)] = np.inf
        else:
            covariance[np.isfinite(covariance)] *= variance
    errors = np.sqrt(covariance.diagonal().clip(0))
    if np.isinf(errors).any():
        status = Status.UNDETERMINED
    elif solver.at_wall:
        status = Status.AT_WALL
    return errors, covariance, status, unknowns
