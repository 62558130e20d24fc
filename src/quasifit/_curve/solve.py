"""The course of one fit: a first attempt, a search if that needs one, and a second attempt."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._intake.arguments import Vector
from .._intake.wrapper import Wrapper
from .._solve.problems import start_fault
from .._solve.status import Status
from .assess import CLEAR_CHI_SQUARE
from .attempt import Attempt, descend
from .equivalents import equivalents, nearest_to
from .evaluators import Evaluator, bad_start, choose_evaluator, is_bad_start
from .mirrors import in_usual_order
from .noise import with_noise
from .policy import better, is_searchable, needs_search
from .propose import evaluator_for_search, propose_start
from .task import ModelFunction, Task
from .x_errors import with_errors_in_x

# Evaluations, and so many more for each parameter: for an attempt from a start that nobody chose,
_FIRST_TRY, _FIRST_TRY_EACH = 30, 8
# and the fewest that must be left of a user's limit for a search.
_LEAST_FOR_SEARCH = 20


def solve(task: Task) -> Attempt:
    """The best attempt at a task. Raises ValueError if none could begin."""
    if task.ties is not None:
        task = task.without_ties()
    if task.noise is not None:
        return with_noise(task, solve)
    if task.x_errors is not None:
        return with_errors_in_x(task, solve)
    if task.missing is not None and is_searchable(task):
        best = _from_any_start(task)
    else:
        best = _best_attempt(task)
    if best.status < 0 and (fault := start_fault(best.solver, best.status, task.data.place)):
        raise bad_start(fault)
    return in_usual_order(best) if task.orders_mirrors and best.status > 0 else best


def _best_attempt(task: Task) -> Attempt:
    expects_search = task.expects_search and is_searchable(task)
    brief = task
    if expects_search and not task.settings.has_limit:
        brief = _limited(task, _FIRST_TRY + _FIRST_TRY_EACH * task.start.size)
    best = first = descend(brief, choose_evaluator(task, not expects_search), task.start)
    if needs_search(task, first):
        best = _searched(task, first)
    if brief is task or first.status != Status.MAX_NFEV:
        return best
    is_minimum = best.status > 0 and not best.has_idle_parameter
    if not (is_minimum and best.cost < first.cost * (1 - 1 / first.points)):
        # It may have been on its way to the same end, and only it can tell a runaway.
        whole = descend(task, first.evaluator, task.start)
        best = better(task, replace(whole, searched="kept", has_rival=best.has_rival), best)
    return best


def _limited(task: Task, evaluations: int) -> Task:
    return replace(task, settings=task.settings.changed(max_nfev=evaluations))


def _under_constraints(task: Task, first: Attempt, evaluator: Evaluator, start: Vector) -> Attempt:
    """From the start of a search that ignored them, and so may have the wrong order or signs."""
    unbound, named = replace(task, constraints=()), task.known_parameters()
    free = descend(unbound, evaluator.for_task(unbound), start)
    if free.status > 0 and named is not None:
        start = nearest_to(task.constraints, task.limits(), equivalents(free, named))
    best = better(task, first, descend(task, evaluator, start))
    is_free = best.status > 0 and best.cost <= free.cost * (1 + CLEAR_CHI_SQUARE / free.points)
    # If they rule out the best minimum, the best of the rest may lie elsewhere.
    return best if is_free or not needs_search(task, best) else _searched(task, best, True)


def _searched(task: Task, first: Attempt, is_constrained: bool = False) -> Attempt:
    """The better of an attempt and one from the start that a search proposes."""
    left = task.settings.max_nfev - first.nfev if task.settings.has_limit else np.inf
    if left < _LEAST_FOR_SEARCH * (task.start.size + 1):
        return first
    with np.errstate(all="ignore"):
        evaluator = evaluator_for_search(task, first)
        try:
            found = propose_start(task, evaluator, first, 0.75 * left, is_constrained)
        except (ArithmeticError, ValueError):
            if not is_constrained:
                raise
            return first  # no point that it found meets the constraints
        best = replace(first, nfev=first.nfev + found.nfev)
        rest = _limited(task, max(int(left) - found.nfev, 1)) if left < np.inf else task
        with suppress(ValueError, ArithmeticError):  # the model may refuse such a start
            if task.constraints and not is_constrained:
                start = first.x if found.start is None else found.start
                best = _under_constraints(rest, best, evaluator, start)
            elif found.start is not None:
                best = better(task, best, descend(rest, evaluator, found.start))
    searched = "kept" if best.solver is first.solver else "found"
    return replace(best, searched=searched, has_rival=found.has_rival)


class _Lenient(Wrapper):
    """A model that is NaN outside its domain."""

    def __init__(self, func: ModelFunction, shape: tuple[int, ...]) -> None:
        self.func, self.shape = func, shape

    def __call__(self, *arguments: object) -> np.ndarray:
        try:
            return np.broadcast_to(self.func(*arguments), self.shape)
        except (ArithmeticError, ValueError):
            return np.full(self.shape, np.nan)


def _from_any_start(task: Task) -> Attempt:
    """The best attempt from a start that the user did not choose, and so should not be told about.
    If the model refuses it, its error is raised only if the search finds no minimum either."""
    with np.errstate(all="ignore"):
        try:
            return _best_attempt(task)
        except (ArithmeticError, ValueError) as error:
            if task.engine == "native" or is_bad_start(error):
                raise
            best = _best_attempt(replace(task, model=_Lenient(task.model, task.data.y.shape)))
            if best.status <= 0:
                raise
            return best
