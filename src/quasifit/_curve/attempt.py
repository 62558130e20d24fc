"""One local fit, from one start."""

from dataclasses import replace
from math import inf, nan

import numpy as np

from .._core.assessment import unexplained_share
from .._core.driver import Solver
from .._core.problems.stored import DenseProblem
from .._intake.arguments import Vector
from .._solve.readings import cost
from .assess import Assessment, assess, is_worse_than_flat
from .evaluators import Evaluator, as_misfit, fall_back, mismatch
from .record import record
from .task import Task


@record
class Attempt:
    """Where a local fit ended, and how. The counts include any attempts that it has replaced."""

    x: Vector
    cost: float
    status: int  # the driver's
    nfev: int
    njev: int
    points: int
    unexplained: float  # as in an Assessment
    misses_the_data: bool  # whether a constant would fit clearly better
    solver: Solver
    evaluator: Evaluator
    searched: str | None = None  # "found" if a search gave this result, "kept" if it did not
    has_rival: bool = False  # whether that met another minimum that is about as good
    mirror: Vector | None = None  # an equally good solution that differs in more than its order
    distances: Vector | None = None  # with errors in x, the residuals by the real model

    @property
    def has_idle_parameter(self) -> bool:
        """Whether one has no effect here, though it might elsewhere."""
        solver, tape = self.solver, self.evaluator.tape
        return solver.has_idle_parameter() and (
            tape is None or solver.has_idle_parameter(tape.unread())
        )

    def flat_cost(self) -> float:
        """The cost of the best constant; 0 if that is not known."""
        return self.cost / self.unexplained if self.unexplained > 0 else 0.0

    def residuals(self) -> Vector:
        """Model less data, weighted, at the points that count."""
        return self.evaluator.task.data.counted(_residuals(self.solver, self.evaluator))

    def jacobian(self, p: Vector) -> np.ndarray:
        """That of those residuals at p, which is x or an equivalent of it."""
        problem = self.solver.problem
        is_stored = isinstance(problem, DenseProblem) and np.array_equal(p, self.x)
        J = problem.jacobian() if is_stored else self.evaluator.jacobian(p)  # type: ignore[attr-defined]
        return self.evaluator.task.data.counted(J)

    def assessment(self) -> Assessment[float]:
        task = self.evaluator.task
        return assess(task.data, task.settings.loss, self.residuals())

    def after(self, *others: "Attempt") -> "Attempt":
        """This attempt, with the others' evaluations added to its own."""
        attempts = self, *others
        return replace(self, nfev=sum(a.nfev for a in attempts), njev=sum(a.njev for a in attempts))


def _residuals(solver: Solver, evaluator: Evaluator) -> Vector:
    if isinstance(solver.problem.of_data, DenseProblem):
        return as_misfit(evaluator.task, solver.residuals)
    return evaluator.residuals(solver.x)


def descend(task: Task, evaluator: Evaluator, start: Vector) -> Attempt:
    """A local fit. If the real model does not confirm a tape's result, it is repeated by calls."""
    solver, status = evaluator.run(task, start)
    if not evaluator.verify(solver):
        evaluator = fall_back(evaluator.task, evaluator.model, mismatch(evaluator.tape))
        solver, status = evaluator.run(task, start)
    data, problem, loss, f = task.data, solver.problem, task.settings.loss, cost(solver)
    unexplained = nan
    if loss == "linear" and data.whitener is None and not data.is_complex and task.priors is None:
        unexplained = unexplained_share(f, data.y, data.point_weights())
    if not 0 < unexplained < inf:
        r = data.counted(_residuals(solver, evaluator))
        unexplained = assess(data, loss, r, in_order=False).unexplained
    nfev, njev, points = problem.nfev, problem.njev, data.points
    misses = unexplained > 1 and bool(is_worse_than_flat(unexplained, points))
    return Attempt(solver.x, f, status, nfev, njev, points, unexplained, misses, solver, evaluator)
