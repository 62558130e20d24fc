"""The two ways to evaluate a task's model: by calling it, or on its tape."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from .._core.differences.jacobian import Differences
from .._core.driver import Solver, interior
from .._core.problems.functions import PythonFunction, rounding_error
from .._core.problems.model import Model, copied
from .._core.problems.problem import Problem
from .._core.problems.stored import DenseProblem
from .._core.problems.tape import Tape, TapeCurve, TapeProblem
from .._intake.arguments import Vector
from .._intake.data import Data, both_parts
from .._intake.signature import Signature
from .._solve.problems import is_refuted
from .._solve.status import Status
from .._starts.points import abscissa_of
from .._trace import Subject, Survey, Untraceable, are_numbers, is_plainly_pure, trace
from .._trace.checks import MISMATCH, has_wrong_slopes, holds_after_fit
from .._trace.record.ode.system import MOST_STEPS
from .._trace.reuse import TapeKey, may_reuse
from .._trace.sandbox.tightening import tightened
from .knowledge import run_constrained, settle, with_priors
from .task import Task

Jacobian = Differences | Callable[[Vector], np.ndarray]


def bad_start(fault: str) -> ValueError:
    """The error for a fit that cannot begin: a plain one, as SciPy's is, that a batch can tell."""
    error = ValueError(fault)
    vars(error)["is_bad_start"] = True
    return error


def is_bad_start(error: Exception) -> bool:
    return hasattr(error, "is_bad_start")


def mismatch(tape: Tape | None) -> Untraceable:
    """The cause to give when a tape and its model disagree."""
    if tape is None or tape.graph.solutions is None:
        return Untraceable(MISMATCH)
    return Untraceable(
        f"{MISMATCH}, such as a pulse that SciPy's solver misses, or an equation that takes over "
        f"{MOST_STEPS:,} steps"
    )


def cannot_trace(cause: Untraceable, name: str = "`f`") -> ValueError:
    return ValueError(f"engine='native' cannot trace {name}, because it uses {cause}.")


class Residuals:
    """The weighted misfit as a function of the parameters; complex data count twice."""

    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data = model, data

    def __call__(self, p: Vector) -> Vector:
        return self.data.real_rows((self.model(p) - self.data.y).ravel())


class CallEvaluator:
    """A model that is called from Python. `first` may hold its values at the task's start."""

    __slots__ = ("first", "model", "task")
    engine = "python"
    tape: Tape | None = None
    shares_tape = False  # with other fits

    def __init__(self, task: Task, model: Model, first: np.ndarray | None = None) -> None:
        self.task, self.model, self.first = task, model, first

    def values(self, p: Vector) -> np.ndarray:
        """The model's values, with the imaginary parts after the real ones for complex data."""
        values = self.model(p)
        return both_parts(values.ravel()) if self.task.data.is_complex else values

    def for_task(self, task: Task) -> Self:
        """The evaluator for a task that differs only in its weights."""
        other = copy.copy(self)
        other.task, other.first = replace(task, jac=self.task.jac), None
        return other

    def residuals(self, p: Vector) -> Vector:
        return Residuals(self.model, self.task.data)(p)

    def jacobian(self, p: Vector) -> np.ndarray:
        problem = self.problem(p)
        self.task.settings.solver(problem).measured(p, *self.task.limits(), self.task.data.points)
        return problem.jacobian()

    def verify(self, solver: Solver) -> bool:
        """Whether the solver's result holds for the real model."""
        return True

    def problem(self, start: Vector, jacobian: Jacobian | None = None) -> DenseProblem:
        task = self.task
        function = self._function(start)
        if jacobian is None and not callable(task.jac):
            jacobian = Differences(task.jac or "2-point", task.settings.diff_step)
        loss = task.settings.make_loss(function.m)
        return DenseProblem(function, jacobian or self._given_jacobian, None, loss)

    def _function(self, start: Vector) -> PythonFunction:
        task = self.task
        data, settings, values = task.data, task.settings, self.first
        if values is None or start is not task.start:
            values = first_values(task, self.model, start)
        noise = max(settings.noise, rounding_error(values.real))
        if data.is_complex or data.whitener is not None:
            fun, first = Residuals(self.model, data), data.real_rows((values - data.y).ravel())
            function = PythonFunction(fun, start.size, first, "f", settings.workers, noise)
        else:
            function = PythonFunction(self.model, start.size, values, "f", settings.workers, noise)
            function.subtract(data.y, data.point_weights())
        return function

    def run(self, task: Task, start: Vector) -> tuple[Solver, int]:
        """A local fit, with the bounds and settings of `task`: (its solver, its status)."""
        problem = self.problem(start)
        solver, status = _run(task, problem, start)
        if callable(self.task.jac) and status != Status.BAD_START:
            is_raw = task.settings.loss == "linear"  # another loss scales the stored rows
            J = problem.jacobian() if is_raw else self._given_jacobian(solver.x)
            if is_refuted("jac", J, problem.function, solver, task.lower, task.upper):
                self.task = replace(self.task, jac="2-point")
                return _run(task, self.problem(start), start)
        return solver, status

    def _given_jacobian(self, p: Vector) -> np.ndarray:
        data, jac = self.task.data, self.task.jac
        assert callable(jac)
        J, expected = jac(copied(data.x), *p), (data.y.size, p.size)
        J = np.asarray(J.toarray() if hasattr(J, "toarray") else J)
        if J.shape not in (expected, (*data.y.shape, p.size)) and not (
            min(expected) == 1 and J.size == max(expected)
        ):
            raise ValueError(
                f"The return value of `jac` has wrong shape: expected {expected}, actual {J.shape}."
            )
        return data.real_rows(J.reshape(expected))


class TapeEvaluator(CallEvaluator):
    """A traced model. The real one is called to check the tape."""

    __slots__ = ("curve", "is_misled", "shares_tape", "tape", "traced_at")
    engine = "native"
    tape: Tape

    def __init__(self, task: Task, model: Model, subject: Subject) -> None:
        """Raises Untraceable."""
        self.task, self.model, self.first, self.is_misled = task, model, None, False
        data = task.data
        self.traced_at = p = subject.p
        key = None
        if subject.is_plain and subject.may_skip_tracing and may_reuse(data.x):
            key = TapeKey(subject.f, data.x, p.size, data.y.shape, data.is_complex)
        if key and (tape := key.kept()):
            self.tape, self.shares_tape = tape, True
        else:
            self.tape = trace(model.traced, p.size, data.y.shape, (), subject, data.is_complex)
            may_keep = not subject.ran_as_copy  # whose path may depend on the start
            self.shares_tape = key is not None and may_keep and key.keep(subject.f, self.tape)
        real = data.as_real() if data.is_complex else data
        self.curve = TapeCurve(self.tape, real.y.size).load(real.y, real.point_weights())

    def for_task(self, task: Task) -> Self:
        other, data = super().for_task(task), task.data
        other.curve = TapeCurve(self.tape, data.y.size).load(data.y, data.point_weights())
        return other

    def residuals(self, p: Vector) -> Vector:
        data = self.task.data
        if data.whitener is not None:
            return super().residuals(p)
        return as_misfit(self.task, self.curve.residuals(p))

    def jacobian(self, p: Vector) -> np.ndarray:
        data = self.task.data
        if self.is_misled:
            return super().jacobian(p)
        if data.whitener is None:
            return self.curve.jacobian(p)
        J, m = self.curve.jacobian(p, False), data.y.size
        return data.real_rows(J[:m] + 1j * J[m:] if data.is_complex else J)

    def agrees_at_start(self, values: np.ndarray) -> bool:
        """Where SciPy's solver fails it returns anything, so an equation is only checked later."""
        real = both_parts(values.ravel()) if self.task.data.is_complex else values
        return self.tape.graph.solutions is not None or self.curve.reproduces(self.traced_at, real)

    def verify(self, solver: Solver) -> bool:
        task = self.task
        if task.trusts_equations and self.tape.graph.solutions is not None:
            return True
        model = self.values if task.data.is_complex else self.model
        try:
            return holds_after_fit(
                self.curve, model, self._tighter, solver, self.traced_at, (task.lower, task.upper)
            )
        except Exception:  # which a fit by calls will raise again, if it comes there
            return False

    def _tighter(self, p: Vector, factor: float) -> np.ndarray:
        task = self.task
        model = Model(tightened(task.model, factor), task.data.x, task.data.y)
        return CallEvaluator(task, model).values(p)

    def _needs_calls(self) -> bool:
        """An observer, a covariance matrix or a loss in Python needs the real model's residuals,
        and takes only J from the tape."""
        task = self.task
        return (
            task.observer is not None
            or task.data.whitener is not None
            or callable(task.settings.loss)
        )

    def exact_problem(self, start: Vector) -> Problem:
        if self._needs_calls():
            return self.problem(start, self.jacobian)
        return TapeProblem(self.curve, self.task.settings.make_loss(self.curve.m))

    def differenced_problem(self, start: Vector) -> Problem:
        if self._needs_calls():
            return self.problem(start, Differences())
        return DenseProblem(
            self.curve, Differences(), None, self.task.settings.make_loss(self.curve.m)
        )

    def run(self, task: Task, start: Vector) -> tuple[Solver, int]:
        """Where the tape's slopes fail or are wrong, differences help."""
        solver, status = _run(task, self.exact_problem(start), start)
        if not solver.needs_differences(status):
            self.is_misled = not self.tape.is_smooth() and has_wrong_slopes(
                self.curve, solver.x, task.lower, task.upper
            )
            if not self.is_misled:
                return solver, status
        return _run(task, self.differenced_problem(start), start)


Evaluator = CallEvaluator | TapeEvaluator


def _inside(task: Task, p: Vector) -> Vector:
    """p moved off any bound, as the solver will move its start."""
    if task.lower is None or task.settings.method == "dogbox":
        return p
    return interior(p, task.lower, task.upper)


def _run(task: Task, problem: Problem, start: Vector) -> tuple[Solver, int]:
    settings = task.settings
    if task.priors is not None:
        problem = with_priors(task, problem)
    if task.constraints:
        return run_constrained(task, problem, start)
    background = None
    if settings.hurries:
        problem.order_by(x := abscissa_of(task.data.x, task.data.y.shape, task.data.is_complex))
        real, fixed = task.data.as_real(), np.equal(*task.limits())
        if background := settings.make_background(real.y.size, task.absolute_sigma, None, fixed):
            background.load(real.y, real.point_weights(), x)
    solver = settings.solver(problem, task.observer, background)
    status = solver.run(start, task.lower, task.upper)
    return solver, status if task.priors is None else settle(task, solver, status)


def as_misfit(task: Task, raw: Vector) -> Vector:
    """Model less data, weighted. For counts the core's raw residuals are the model alone."""
    return raw - task.data.y.ravel() if task.settings.loss == "poisson" else raw


def first_values(task: Task, model: Model, start: Vector) -> np.ndarray:
    """The model's values at a start, with advice on the usual mistakes."""
    try:
        values = model(_inside(task, start))
    except TypeError as error:
        if (fault := Signature(task.model).fault(start.size)) is None:
            raise
        raise TypeError(f"{error}. {fault}") from None
    if values.dtype.kind == "c" and not task.data.is_complex:
        raise bad_start("`f` is complex in the initial point, but `ydata` is real.")
    return values


def with_plain_data(task: Task) -> Task:
    """The task with a lone y repeated for each value of the model, as in SciPy, and with a diagonal
    covariance matrix turned into weights."""
    data = copy.copy(task.data)
    if data.whitener is not None and np.count_nonzero(data.whitener) == len(data.whitener):
        data.w, data.whitener = np.nan_to_num(1 / data.errors().ravel(), nan=1.0), None
    if data.y.size == 1:
        posed = task.without_ties()
        shape = first_values(posed, Model(posed.model, data.x, data.y), posed.start).shape
        data.y = np.full(shape, data.y.item())
        data.w = None if data.w is None else np.full(data.y.size, data.w.item())
    return replace(task, data=data)


def fall_back(
    task: Task, model: Model, cause: Untraceable, first: np.ndarray | None = None
) -> CallEvaluator:
    """Calls in place of a tape. The model's own faults come before the refusal of "native"."""
    if task.engine == "native":
        first_values(task, model, task.start)
        raise cannot_trace(cause) from None
    return CallEvaluator(task, model, first)


def choose_evaluator(task: Task, may_skip_tracing: bool = True) -> Evaluator:
    """The tape if the model traces, unless it may be skipped and one fit would not repay it.

    A plainly pure model, or one that solves an equation, is compared with its tape only after the
    fit. That saves a call, which is a quarter of a small fit.
    """
    f, data, is_forced = task.model, task.data, task.engine == "native"
    model = Model(f, data.x, data.y)
    if not is_forced and (task.engine == "python" or task.jac is not None):
        return CallEvaluator(task, model)
    survey = None if is_plainly_pure(f) and are_numbers(data.x) else Survey(f, data.x)
    is_known = task.observer is None and (
        survey is None or (survey.calls_solver and not survey.state)
    )
    p = task.start if task.lower is None else _inside(task, task.start)
    first = None if is_known else first_values(task, model, task.start)
    try:
        may_skip = may_skip_tracing and not is_forced
        subject = Subject(f, p, is_forced, (), may_skip, data.x, survey, survey is None)
        traced = TapeEvaluator(task, model, subject)
    except Untraceable as cause:
        return fall_back(task, model, cause, first)
    if first is None or traced.agrees_at_start(first):
        return traced
    return fall_back(task, model, mismatch(traced.tape), first)
