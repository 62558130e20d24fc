"""The course of a joint fit: from the user's start, or from the fits of the sets one by one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.assessment import unexplained_share
from .._curve.assess import CLEAR_CHI_SQUARE, is_worse_than_flat
from .._curve.attempt import Attempt
from .._curve.equivalents import equivalents, nearest_to
from .._curve.finish import Estimates, finish
from .._curve.solve import solve
from .._intake.arguments import Vector
from .._intake.constraints import Constraint
from .._solve.status import Status
from .descent import Descent, JointAttempt
from .task import JointTask, Member

# Beside the median of the sets' values for what they share, those of so many sets are tried.
_MOST_LEADERS = 4
_MOST_MATCHED = 20  # sets, since each choice among equal solutions meets all constraints


def _misfit(task: JointTask, costs: Vector) -> float:
    """-2 log likelihood, up to a constant, for twice the sets' costs."""
    if task.knows_noise:
        return float(costs.sum())
    points = np.array([member.task.data.points for member in task.members])
    return float(points @ np.log(np.maximum(costs, 1e-300)))


def _alone(member: Member) -> Attempt | None:
    """A set's fit by itself, which need not succeed to be of use."""
    with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
        return solve(member.task)
    return None


def _fits_alone(task: JointTask) -> list[Estimates | None]:
    """Where a set has several equal solutions, constraints choose among them."""
    attempts = [_alone(member) for member in task.members]
    fits = [
        None if own is None else finish(m.task, own)
        for m, own in zip(task.members, attempts, strict=True)
    ]
    if not task.constraints or len(fits) > _MOST_MATCHED:
        return fits
    x, named = next(_candidates(task, fits)), np.zeros(len(task.names), bool)
    for constraint in task.constraints:
        named[constraint.columns] = True
    for member, attempt, fit in zip(task.members, attempts, fits, strict=True):
        if attempt and fit and attempt.status > 0 and named[member.places].any():
            points = np.tile(x, (len(own := equivalents(attempt, named[member.places])), 1))
            points[:, member.places] = own
            x = nearest_to(task.constraints, (task.lower, task.upper), list(points))
            fit.params[:] = x[member.places]
    return fits


def _candidates(task: JointTask, fits: list[Estimates | None]) -> Iterator[Vector]:
    """Starts with each set's own values. A shared one is their median, and then in turn that of
    each of the sets that determine them best."""
    found: dict[int, list[tuple[float, float]]] = {}
    pairs = [(m.places, fit) for m, fit in zip(task.members, fits, strict=True) if fit is not None]
    pairs = [(places, fit) for places, fit in pairs if fit.status != Status.RUNAWAY]
    for places, fit in pairs:
        for j, value, error in zip(places.tolist(), fit.params, fit.stderr, strict=True):
            found.setdefault(j, []).append(
                (value, error / abs(value) if error < abs(value) else 1.0)
            )
    x = task.start.copy()
    for j, own in found.items():
        values = sorted([value for value, share in own if share < 1] or [value for value, _ in own])
        x[j] = values[len(values) // 2]
    yield (x := np.clip(x, task.lower, task.upper))

    is_shared = np.array([len(found.get(j, ())) > 1 for j in range(len(x))]) & (
        task.lower < task.upper
    )

    def doubt(pair: tuple[np.ndarray, Estimates]) -> float:
        with np.errstate(all="ignore"):
            return float(
                np.fmin(pair[1].stderr / abs(pair[1].params), 1)[is_shared[pair[0]]].mean()
            )

    for places, fit in sorted([p for p in pairs if is_shared[p[0]].any()], key=doubt)[
        :_MOST_LEADERS
    ]:
        other = x.copy()
        other[places] = fit.params
        if (other != x).any():
            yield np.clip(other, task.lower, task.upper)


def _within(constraints: tuple[Constraint, ...], columns: np.ndarray) -> tuple[Constraint, ...]:
    """Those that speak of these parameters alone, as constraints on them."""
    order = {j: k for k, j in enumerate(columns.tolist())}
    return tuple(
        own._replace(columns=np.array([order[j] for j in own.columns.tolist()]))
        for own in constraints
        if own.columns is not None and order.keys() >= set(own.columns.tolist())
    )


def _with_own_refitted(task: JointTask, x: Vector) -> tuple[Vector, int]:
    """(x with each set's own parameters at their best for the common ones, the evaluations)"""
    posed = [task.untied(member, x) for member in task.members]
    uses = np.bincount(np.concatenate([columns for _, columns in posed]), minlength=len(x))
    x, nfev = x.copy(), 0
    for own, columns in posed:
        is_held = uses[columns] > 1
        if is_held.all():
            continue
        missing = task.missing[columns] & ~is_held
        own = replace(
            own.holding(is_held, own.start),
            missing=missing if missing.any() else None,
            constraints=_within(task.constraints, columns),
            orders_mirrors=False,
        )
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            attempt = solve(own)
            nfev += attempt.nfev
            x[columns] = attempt.x if attempt.status > 0 else own.start
    return x, nfev


def _misses_a_set(attempt: JointAttempt) -> bool:
    return any(
        task.settings.loss == "linear"
        and task.data.whitener is None
        and not task.data.is_complex
        and is_worse_than_flat(
            unexplained_share(cost / 2, task.data.y, task.data.point_weights()), task.data.points
        )
        for task, cost in zip(attempt.tasks, attempt.costs.tolist(), strict=True)
    )


def _is_better(task: JointTask, second: JointAttempt, first: JointAttempt, margin: float) -> bool:
    if (second.status > 0) != (first.status > 0):
        return second.status > 0
    misfits = [_misfit(task, own.costs) + own.prior_cost for own in (second, first)]
    return not misfits[1] - misfits[0] <= margin and np.isfinite(misfits[0])


def _searched(task: JointTask, first: JointAttempt | None) -> JointAttempt:
    fits = _fits_alone(task)
    nfev = sum(int(fit.nfev) for fit in fits if fit is not None) + (first.nfev if first else 0)
    least = _misfit(task, np.array([np.nan if fit is None else 2 * fit.cost for fit in fits]))
    # Each value that the sets must agree on costs about 1 in chi-square.
    links = sum(len(member.places) for member in task.members) - np.count_nonzero(
        task.lower < task.upper
    )
    enough, best = least + links + 5 * np.sqrt(2 * links) + CLEAR_CHI_SQUARE, first
    fault: ValueError | None = None
    for candidate in _candidates(task, fits):
        start, spent = _with_own_refitted(task, candidate)
        try:
            attempt = Descent(task, start).descend(start)
        except ValueError as error:  # a model may refuse such a start
            fault = error
            continue
        nfev += spent + attempt.nfev
        margin = CLEAR_CHI_SQUARE if best is first and first and first.status > 0 else 1e-3
        best = attempt if best is None or _is_better(task, attempt, best, margin) else best
        if best.status > 0 and _misfit(task, best.costs) <= enough:
            break
    if best is None:
        assert fault is not None
        raise fault
    return replace(best, nfev=nfev)


def solve_jointly(task: JointTask, search: bool | None) -> tuple[JointAttempt, str | None]:
    """(the best attempt, what a search did as in an Attempt)"""
    may_search = search or (
        search is None and task.settings.is_default and not task.settings.has_limit
    )
    first = None
    if not (may_search and task.missing.any()):
        first = Descent(task, task.start).descend(task.start)
        is_poor = first.status <= 0 or first.status == Status.UNDETERMINED or _misses_a_set(first)
        is_refused = first.status == Status.BAD_START  # which is the user's to mend, as in `fit`
        if not (search or (may_search and is_poor and not is_refused)):
            return first, None
    best = _searched(task, first)
    return best, "kept" if first is not None and best.x is first.x else "found"
