"""The course of one fit with errors in x."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._intake.arguments import Vector
from .._intake.data import probe_point
from .._link.orthogonal import by_distances
from .attempt import Attempt, descend
from .distances import distance_evaluator
from .evaluators import choose_evaluator
from .policy import SAME_COST, better, is_searchable
from .task import Task

Solve = Callable[[Task], Attempt]

# Multiples of a parameter's ordinary estimate, at which its other sign is tried.
_OTHER_SIGN = -np.geomspace(0.3, 300, 7)


def with_errors_in_x(task: Task, solve: Solve) -> Attempt:
    """The best attempt at the points' distances from the curve. `solve` takes ordinary tasks."""
    assert task.x_errors is not None
    model, data = by_distances(task.model, task.data, task.x_errors)
    posed = replace(task, model=model, data=data, x_errors=None, search=False, orders_mirrors=False)
    traced = distance_evaluator(posed, model)
    if traced is None:
        model.check_is_pointwise(data.x, probe_point(task.start, task.lower, task.upper))

    def from_start(start: Vector) -> Attempt:
        if traced is not None and (attempt := descend(posed, traced, start)).status >= 0:
            return attempt
        return solve(replace(posed, start=start))  # which also says what is wrong with a start

    best = from_start(task.start) if task.missing is None else None
    is_clear = best is not None and best.status > 0 and not best.has_idle_parameter
    if best is None or task.search or (task.search is None and not is_clear):
        ordinary = replace(task, x_errors=None)
        best = _from_ordinary_fit(ordinary, solve(ordinary), best, from_start)
    elif best.status > 0 and traced is not None and best.evaluator is traced and traced.is_nearest:
        return replace(best, distances=best.residuals())
    if best.status <= 0:
        return best
    # Near a turn of the curve, a point may be nearer to another branch than a local search finds.
    thorough = replace(posed, model=model.on_every_branch(), start=best.x, engine="python")
    local, r = best.residuals(), data.counted(choose_evaluator(thorough).residuals(best.x))
    if not local @ local > (1 + max(SAME_COST, 0.01 / best.points)) * (r @ r):
        return replace(best, distances=r)
    return replace(solve(thorough).after(best), searched=best.searched, mirror=best.mirror)


def _from_ordinary_fit(
    ordinary: Task, plain: Attempt, first: Attempt | None, from_start: Callable[[Vector], Attempt]
) -> Attempt:
    """Guesses and searches are for the ordinary fit, `plain`, whose minimum mostly lies nearby."""
    best = second = from_start(plain.x).after(plain)
    if first is not None:
        best = better(ordinary, first, second)
    starts = [ordinary.start] if first is None and best.status <= 0 else []
    if is_searchable(ordinary):
        # A slope that has moved far may be on its way through infinity, to the other sign.
        moved = np.flatnonzero(abs(second.x - plain.x) > abs(plain.x) / 2)
        starts += [_with_other_sign(second, plain.x, j) for j in moved.tolist()]
    for start in starts:
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            other = from_start(start)
            # A lower minimum of the other sign is not the same runaway, however little it gains.
            is_beyond = other.status > 0 and other.cost < best.cost and min(other.x * best.x) < 0
            best = other.after(best) if is_beyond else better(ordinary, best, other)
    return replace(best, searched=plain.searched, mirror=plain.mirror)


def _with_other_sign(attempt: Attempt, p: Vector, j: int) -> Vector:
    """p with the value for parameter j that suits the attempt's task best, among some of the other
    sign."""
    trials = np.tile(p, (len(_OTHER_SIGN), 1))
    trials[:, j] *= _OTHER_SIGN
    trials, costs = np.clip(trials, *attempt.evaluator.task.limits()), np.full(len(trials), np.inf)
    for k, trial in enumerate(trials):
        with suppress(Exception), np.errstate(all="ignore"):
            costs[k] = np.sum(attempt.evaluator.residuals(trial) ** 2)
    return trials[np.nan_to_num(costs, nan=np.inf).argmin()]
