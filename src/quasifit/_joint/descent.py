"""A local joint fit: the sets as the blocks of one problem, reweighed until their noise settles."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.driver import Solver, interior
from .._core.errors import SETTLED_VARIANCE, VARIANCE_ROUNDS
from .._core.problems.problem import Problem
from .._core.problems.stack import Block, Stack
from .._curve.evaluators import Evaluator, TapeEvaluator, choose_evaluator, fall_back, mismatch
from .._curve.noise import Reweighing
from .._curve.record import record
from .._curve.task import Task
from .._intake.arguments import Vector
from .._solve.constraints import linear_problem
from .._solve.lagrangian import ConstrainedSolver
from .._solve.status import Status
from .._trace import is_plainly_pure
from .._trace.checks import has_wrong_slopes
from .errors import Covariance, Layout
from .reading import naming
from .task import JointTask, Member

# With more parameters than this, a sparse factor is quicker.
_MOST_DENSE = 60
# A set's variance is at least this share of the square of its data, which is rounding.
_LEAST_VARIANCE = 1e-28
# Degrees of freedom: the fewest that give an estimate of the noise, and those of a stated one.
_LEAST_FREEDOM, _KNOWN = 0.5, 1e9
# Few points to a set make the reweighting converge slowly.
_QUICK_ROUNDS, _MOST_ROUNDS = 6, 5 * VARIANCE_ROUNDS


class _Ending(NamedTuple):
    """One set's view of where a joint fit ended, with what its evaluator asks of a solver."""

    x: Vector
    at_wall: bool
    norms: Vector  # of the columns of its J

    def unproven(self, x0: Vector) -> list[bool] | None:
        effects = self.norms * self.x
        flags = (self.norms * abs(self.x - x0) <= 1e-6 * (effects @ effects) ** 0.5).tolist()
        return flags if any(flags) else None


def _has_wrong_slopes(evaluator: TapeEvaluator, p: Vector) -> bool:
    limits = evaluator.task.limits()
    return not evaluator.tape.is_smooth() and has_wrong_slopes(evaluator.curve, p, *limits)


def _has_settled(variances: Vector, found: Vector) -> bool:
    """A set with too little freedom, whose variance is found infinite, keeps its weight."""
    return not ((abs(found - variances) > SETTLED_VARIANCE * variances) & (found < np.inf)).any()


class Part:
    """One set as a block."""

    def __init__(self, joint: JointTask, member: Member, start: Vector) -> None:
        task, self.columns = joint.untied(member, start)
        self.name, self.noise, self.takes_differences = member.name, None, False
        if task.noise is not None:
            self.noise = Reweighing(task)
            self.noise.has_settled(task.data.y)
            task = self.noise.weighed()
        y = task.data.real_rows(task.data.y.ravel())
        self.points = task.data.points
        self.least_variance = _LEAST_VARIANCE * float(y @ y) / y.size or 1e-300
        self._use(choose_evaluator(task, is_plainly_pure(task.model)), task.start)

    def _use(self, evaluator: Evaluator, start: Vector) -> None:
        self.evaluator = evaluator
        problem: Problem
        if not isinstance(evaluator, TapeEvaluator):
            problem = evaluator.problem(start)
        elif self.takes_differences:
            problem = evaluator.differenced_problem(start)
        else:
            problem = evaluator.exact_problem(start)
        self.block = Block(problem, self.columns)

    @property
    def task(self) -> Task:
        return self.evaluator.task

    def reweigh(self, x: Vector) -> bool:
        """Take the weights of a noise model at x. Return whether they have changed."""
        if self.noise is None:
            return False
        with np.errstate(all="ignore"):
            if self.noise.has_settled(self.evaluator.values(x[self.columns])):
                return False
        self._use(self.evaluator.for_task(self.noise.weighed()), x[self.columns])
        return True

    def mend(self, x: Vector, start: Vector, at_wall: bool, needs_differences: bool) -> bool:
        """Give up a tape, or its slopes, if they do not hold at x. Return whether it has."""
        evaluator, p = self.evaluator, x[self.columns]
        if not isinstance(evaluator, TapeEvaluator):
            return False
        if not self.takes_differences and (needs_differences or _has_wrong_slopes(evaluator, p)):
            self.takes_differences = True
        else:
            J = self.block.jacobian(x)
            ending = _Ending(p, at_wall, (J.T @ J).diagonal() ** 0.5)
            if evaluator.verify(ending):  # type: ignore[arg-type]
                return False
            with naming(self.name):
                evaluator = fall_back(self.task, evaluator.model, mismatch(evaluator.tape))
        self._use(evaluator, start[self.columns])
        return True


@record
class JointAttempt:
    x: Vector
    status: int
    nfev: int
    tasks: list[Task]  # of the sets, with their final weights
    costs: Vector  # twice those of the sets, before their scales
    prior_cost: float  # likewise twice
    variances: Vector  # of each set's weighted residuals; 1 if the noise is known
    freedoms: Vector
    groups: np.ndarray  # of the sets that pool their noise
    group_freedoms: Vector
    covariance: Covariance | None
    unmet: tuple[str, ...]
    active: tuple[str, ...]
    engine: str


class Descent:
    """The means to fit one joint task, from any start."""

    def __init__(self, task: JointTask, start: Vector) -> None:
        self.task, self.parts = task, []
        for member in task.members:
            with naming(member.name):
                self.parts.append(Part(task, member, start))
        self.points = np.array([part.points for part in self.parts], float)
        self.groups = np.arange(len(self.parts)) if task.knows_noise else task.noise_groups()
        self.floors = np.array([part.least_variance for part in self.parts])
        # A single reading with an error, such as a reference value, has no scatter to go by.
        sizes = np.bincount(self.groups, self.points)[self.groups]
        self.is_stated = (sizes == 1) & [part.task.data.w is not None for part in self.parts]
        self.is_sparse = len(start) > _MOST_DENSE and task.settings.is_default
        linked = np.zeros(len(start), bool)
        for constraint in task.constraints:
            linked[constraint.columns] |= (constraint.low == constraint.high).any()
        self.layout = Layout.of([p.columns for p in self.parts], task.lower < task.upper, linked)
        self.priors: list[Block] = []
        if (places := np.flatnonzero(task.prior_weights)).size:
            identity = sparse.eye_array(len(places), format="csr")
            x = interior(start, task.lower, task.upper)[places]
            block = Block(linear_problem(identity, x, self.is_sparse), places)
            block.limit(task.priors[places], task.priors[places])
            block.weigh(task.prior_weights[places])
            self.priors.append(block)
        self.solver: Solver | None = None
        self.nfev = 0

    def _costs(self, x: Vector) -> Vector:
        return np.array([(r := part.block.residuals(x)) @ r for part in self.parts])

    def prior_cost(self, x: Vector) -> float:
        task = self.task
        return float(np.sum((task.prior_weights * (x - task.priors[: len(x)])) ** 2))

    def _prepare(self, x: Vector, bounds: tuple[Vector, Vector]) -> Vector:
        """Return x inside the bounds, where each block has been evaluated first."""
        x = x if self.task.settings.method == "dogbox" else interior(x, *bounds)
        for block in (*(part.block for part in self.parts), *self.priors):
            block.confine(x, *bounds)
        return x

    def _run(self, x: Vector, bounds: tuple[Vector, Vector], variances: Vector) -> int:
        """One fit, with the sets weighed by these variances."""
        task, settings = self.task, self.task.settings
        for part, weight in zip(self.parts, (variances**-0.5).tolist(), strict=True):
            part.block.weigh(weight)
        if settings.has_limit:
            settings, self.solver = (
                settings.changed(max_nfev=max(settings.max_nfev - self.nfev, 1)),
                None,
            )
        if self.solver is None:
            stack = Stack([*(part.block for part in self.parts), *self.priors], len(x))
            problem = stack.problem(x, self.is_sparse)
            if task.constraints:
                self.solver = ConstrainedSolver(problem, task.constraints, settings).as_solver()
            else:
                self.solver = settings.solver(problem)
        before = self.solver.problem.nfev if task.constraints else 0
        status = self.solver.run(x, *bounds)
        self.nfev += self.solver.problem.nfev - before
        return status

    def refit(self, variances: Vector, j: int, start: Vector) -> tuple[float, Vector]:
        """For a profile: (the chi-square, the result) with parameter j held at its start."""
        lower, upper = self.task.lower.copy(), self.task.upper.copy()
        lower[j] = upper[j] = start[j]
        self.solver, self.nfev = None, 0
        status = self._run(self._prepare(start, (lower, upper)), (lower, upper), variances)
        assert self.solver is not None
        return np.inf if status == Status.INFEASIBLE else 2 * self.solver.cost, self.solver.x

    def _covariance(self, x: Vector, variances: Vector) -> Covariance:
        G, error = np.zeros((*self.layout.places.shape, self.layout.places.shape[1])), 0.0
        for gram, part in zip(G, self.parts, strict=True):
            J = part.block.information(x)
            gram[: part.block.n, : part.block.n] = J.T @ J
            error = max(error, part.block.jacobian_error)
        is_free = np.append(self.task.lower < self.task.upper, False)[self.layout.places]
        G = np.where(is_free[:, :, None] & is_free[:, None, :], G / variances[:, None, None], 0)
        A = None
        if isinstance(self.solver, ConstrainedSolver):
            A = self.solver.equalities()[:, self.layout.common]
            A = None if not min(A.shape) else A if isinstance(A, np.ndarray) else A.toarray()
        return Covariance.of(self.layout, G, self.task.prior_weights**2, A, error)

    def _pooled(self, squares: Vector, freedoms: Vector) -> Vector:
        """For each set, the variance of its group; infinite if that has too little freedom."""
        total = np.bincount(self.groups, freedoms)
        found = np.where(total < _LEAST_FREEDOM, np.inf, np.bincount(self.groups, squares) / total)
        return np.maximum(found[self.groups], self.floors)

    def _estimate_noise(self, x: Vector, freedoms: Vector) -> Vector:
        pairs = zip(self.parts, np.maximum(freedoms, 1).tolist(), strict=True)
        squares = [nu * part.block.noise_variance(x, None, part.points, nu) for part, nu in pairs]
        return np.where(self.is_stated, 1, self._pooled(np.array(squares), freedoms))

    def _settle(self, start: Vector) -> JointAttempt:
        task, bounds = self.task, (self.task.lower, self.task.upper)
        x, self.solver = self._prepare(start, bounds), None
        variances = found = np.ones(len(self.parts))
        if not task.knows_noise:
            first = self._pooled(self._costs(x), self.points)
            variances = np.where(np.isfinite(first) & ~self.is_stated, first, 1)
        covariance, freedoms = None, self.points
        for count in range(_MOST_ROUNDS):
            status = self._run(x, bounds, variances)
            assert self.solver is not None
            x = self.solver.x
            if status <= 0:
                break
            if sum(part.reweigh(x) for part in self.parts):
                self._prepare(x, bounds)
                self.solver = None
                continue
            # The freedoms seldom depend much on the weights, so at first they wait for those.
            if covariance is not None:
                found = self._estimate_noise(x, freedoms)
            if covariance is None or count >= _QUICK_ROUNDS or _has_settled(variances, found):
                covariance = self._covariance(x, variances)
                freedoms = self.points - covariance.leverages()
                found = variances if task.knows_noise else self._estimate_noise(x, freedoms)
                if _has_settled(variances, found):
                    break
            variances = np.where(found < np.inf, found, variances)
        else:
            status = Status.MAX_NFEV
        if status > 0 and any(p.noise and not p.noise.weights.are_valid for p in self.parts):
            status = Status.INVALID_DATA
        return self._attempt(x, status, variances, found < np.inf, freedoms, covariance)

    def _attempt(
        self,
        x: Vector,
        status: int,
        variances: Vector,
        has_noise: np.ndarray,
        freedoms: Vector,
        covariance: Covariance | None,
    ) -> JointAttempt:
        solver = self.solver
        assert solver is not None
        group_freedoms = np.bincount(
            self.groups, np.where(self.is_stated, _KNOWN, freedoms)
        ).astype(float)
        if status <= 0:
            covariance = None
        elif covariance is not None:
            if not self.task.knows_noise:
                covariance = covariance.inflated(self.groups, group_freedoms)
            if not has_noise.all():  # nothing shows the size of the errors that such sets cause
                is_open = (
                    covariance.shares(np.arange(len(has_noise)), np.array([~has_noise] * 2))[0]
                    > 0.01
                )
                covariance = covariance._replace(
                    is_open=covariance.is_open | np.append(is_open, False)
                )
            status = Status.AT_WALL if solver.at_wall else status
            status = Status.UNDETERMINED if covariance.is_open.any() else status
        unmet: tuple[str, ...] = ()
        active: tuple[str, ...] = ()
        if isinstance(solver, ConstrainedSolver):
            unmet, active = solver.unmet, solver.rows.labels(solver.is_active() & (status > 0))
        is_native = all(part.evaluator.tape is not None for part in self.parts)
        return JointAttempt(
            x, status, self.nfev, [part.task for part in self.parts], self._costs(x),
            self.prior_cost(x), variances, freedoms, self.groups, group_freedoms, covariance, unmet,
            active, "native" if is_native else "python",
        )  # fmt: skip

    def descend(self, start: Vector) -> JointAttempt:
        """It is repeated for as long as some set's tape proves untrue."""
        while True:
            with np.errstate(all="ignore"):
                attempt = self._settle(start)
            assert self.solver is not None
            doubts = self.solver.at_wall, self.solver.needs_differences(attempt.status)
            if not sum(part.mend(attempt.x, start, *doubts) for part in self.parts):
                return attempt
