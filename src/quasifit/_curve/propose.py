"""The search for a better start for one curve."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._core.driver import interior
from .._core.problems.model import Model
from .._intake.arguments import Vector
from .._intake.priors import near_priors
from .._solve.constraints import ConstraintRows
from .._solve.status import Status
from .._starts import CALL_BUDGET, TAPE_BUDGET, Found, Limits, TapeSearch, search_by_calls
from .._starts.points import MOST_POINTS, Points, predictors_of
from .._trace import calls_solver
from .attempt import Attempt
from .evaluators import Evaluator, choose_evaluator
from .task import Task

# After so many draws in a row that could not be brought to meet the constraints, none is.
_MOST_MISSES = 50


def evaluator_for_search(task: Task, first: Attempt) -> Evaluator:
    """A search repays a trace that one fit did not. An equation's tape also gets another chance:
    it may have been given up only because SciPy's solver failed at a poor start."""
    if first.evaluator.shares_tape:  # a search adds to its tape's graph
        return choose_evaluator(task, may_skip_tracing=False)
    is_ode = first.evaluator.tape is None and calls_solver(task.model)
    if first.evaluator.tape is not None or (task.expects_search and not is_ode):
        return first.evaluator
    evaluator = choose_evaluator(task, may_skip_tracing=False)
    return evaluator if is_ode or evaluator.verify(first.solver) else first.evaluator


def _model_at(task: Task, evaluator: Evaluator, chosen: np.ndarray) -> Callable[[Vector], Vector]:
    """The model at the chosen points; called on those alone, if it takes each x by itself."""
    x, y, n = task.data.x, task.data.y, task.start.size
    is_long = y.size > MOST_POINTS and not task.data.is_complex
    if is_long and type(x) is np.ndarray and x.shape[-1:] == y.shape:
        brief = Model(task.model, x[..., chosen], y[chosen])
        # At the default start a model is often flat, which would prove nothing.
        for probe in (task.start, np.full(n, x.mean()), np.full(n, 1 / (np.ptp(x) or 1))):
            probe = np.clip(probe, *task.limits())
            with suppress(Exception):
                whole = evaluator.model(probe)[chosen]
                if np.ptp(whole) > 1e-6 * abs(whole).max():
                    if np.allclose(brief(probe), whole, rtol=1e-12, atol=0):
                        return brief
                    break
    return lambda p: evaluator.values(p).take(chosen)


def _with_constraints(
    task: Task, model: Callable[[Vector], Vector]
) -> tuple[Callable[[Vector], Vector], Callable[[Vector], Vector]]:
    """(the model at the nearest point that meets the constraints, that point)"""
    lower, upper = task.limits()
    rows = ConstraintRows(
        task.constraints, interior(task.start, lower, upper), (lower, upper), False
    )

    misses = 0  # in a row

    def nearest(p: Vector) -> Vector:
        nonlocal misses
        if (rows.nearest_allowed(values := rows.values(p)) == values).all():
            return p
        if misses < _MOST_MISSES:
            sizes = np.where(p == 0, 1, abs(p))
            found, is_unmet = rows.project(p, sizes * (lower < upper), sizes)
            if not (misses := misses + 1 if is_unmet.any() else 0):
                return found
        raise ValueError("No point nearby meets the constraints.")

    return lambda p: model(nearest(p)), nearest


def propose_start(
    task: Task, evaluator: Evaluator, first: Attempt, most: float, is_constrained: bool = False
) -> Found:
    """The best point that the search finds, in at most so many evaluations. It keeps near any
    priors. To keep to the constraints too it must call the model, which is far slower."""
    data, start, missing = task.data, task.start, task.missing
    bounds = near_priors(*task.limits(), task.priors)
    limits = Limits(*bounds, start if missing is None else np.where(missing, np.nan, start))
    predictors, real = predictors_of(data.x, data.y.shape, data.is_complex), data.as_real()
    w = real.point_weights()
    if real.whitener is not None:
        w = np.nan_to_num(1 / data.errors().ravel())
    points = Points(predictors, real.y.ravel(), w, task.settings.loss)
    # From the end of a runaway, the next fit could not see how far its parameters have come.
    starts = [] if first.status in (Status.BAD_START, Status.RUNAWAY) else [first.x]
    starts += [] if starts and missing is not None and missing.all() else [start]
    starts = starts if task.priors is None else [np.clip(own, *bounds) for own in starts]
    if evaluator.tape is not None and not is_constrained:
        finder = TapeSearch(evaluator.tape, limits.lower < limits.upper)
        return finder.run(
            points, limits, np.array(starts), int(min(most, TAPE_BUDGET * start.size))
        )
    model, budget = _model_at(task, evaluator, points.chosen), min(most, CALL_BUDGET * start.size)
    if not is_constrained:
        return search_by_calls(model, predictors, points, limits, np.array(starts), int(budget))
    model, nearest = _with_constraints(task, model)
    found = search_by_calls(model, predictors, points, limits, np.array(starts), int(budget))
    return found if found.start is None else found._replace(start=nearest(found.start))
