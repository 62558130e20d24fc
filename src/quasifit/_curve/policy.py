"""When a fit is searched, and whether what the search finds replaces it."""

import numpy as np

from .._solve.settings import Settings
from .._solve.status import Status
from .._starts import MOST_PARAMETERS
from .assess import CLEAR_CHI_SQUARE, Assessment, Number, is_worse_than_flat
from .attempt import Attempt
from .task import Task

# Shares of what a constant leaves. A fit that leaves more than the first has found little, and one
# that leaves under the second is close.
MOST_LEFT, _CLOSE = 0.3, 0.01
# A wrong minimum may leave what passes for noise, so one fit in ten or twenty is searched in vain.
_MOST_TREND = 1.3
# Costs within this share of each other are those of one minimum.
SAME_COST = 1e-5
# A fit has nothing to gain if it leaves this share.
_ROUNDING = 1e-24

_COSTLESS = Status.BAD_JACOBIAN, Status.INFEASIBLE

# A batch differs in these. It has so many curves that some noise passes for structure, and many may
# be empty, so a failure is searched only if its curve has a clear signal.
BATCH_NOISE, _CLEAR_SIGNAL = 3.3, 0.03


def may_search(search: bool | None, settings: Settings) -> bool:
    """By default only under the default method, since a published one is chosen to be studied."""
    return bool(search or (search is None and settings.is_default)) and (
        settings.n <= MOST_PARAMETERS
    )


def is_searchable(task: Task) -> bool:
    """By default not under a callback either, which would see more than one fit."""
    is_watched = task.observer is not None and not task.search
    return may_search(task.search, task.settings) and not is_watched and task.data.points > 1


def _is_plainly_good(attempt: Attempt) -> bool:
    found = attempt.assessment()
    is_good = found.is_noise and found.unexplained <= MOST_LEFT and found.trend < _MOST_TREND
    return bool(found.is_exact or is_good)


def needs_search(task: Task, first: Attempt) -> bool:
    """Whether one fit is searched, after its first attempt."""
    if first.status < 0 and first.status == Status.BAD_START:
        # A start of the user's at which the model is not finite is an error, as in SciPy.
        return (bool(task.search) or task.missing is not None) and is_searchable(task)
    if task.search or first.status <= 0 or first.misses_the_data:
        return is_searchable(task)
    if first.has_idle_parameter:
        # A clipped parameter has a zero column even at the optimum, and a search by calls is slow.
        is_close = first.evaluator.tape is None and first.unexplained < _CLOSE
        return is_searchable(task) and (
            task.expects_search or not (is_close or _is_plainly_good(first))
        )
    return task.expects_search and is_searchable(task) and not _is_plainly_good(first)


def batch_needs_search(
    found: Assessment[np.ndarray], status: np.ndarray, is_unusual: np.ndarray
) -> np.ndarray:
    """The same for the curves of a batch. A model seldom fits measured data to their noise, so in
    place of those that are not plainly good, it searches those that are unusual in their batch."""
    is_worse = is_worse_than_flat(found.unexplained, found.points) & (found.unexplained < np.inf)
    return is_unusual | is_worse | ((status <= 0) & (found.unexplained < _CLEAR_SIGNAL))


def is_better(
    status: Number,
    cost: Number,
    first_status: Number,
    first_cost: Number,
    points: Number,
    is_start_chosen: bool,
) -> np.ndarray:
    """Whether a second attempt replaces the first, for one fit or for arrays of them. The cost of
    an attempt that could not begin is not finite."""
    # The gains that are needed, as shares of the second cost. A minimum from the user's own start
    # gives way only to a clearly better one, and to a failure only if that halves the cost.
    clear = CLEAR_CHI_SQUARE / points
    over_minimum = np.where(
        status > 0, clear if is_start_chosen else SAME_COST, np.maximum(clear, 1)
    )
    # What is no better than a runaway is mostly the same runaway, seen from too near to tell.
    over_failure = np.where(
        first_status == Status.RUNAWAY, 1 / points, -SAME_COST / 10 * (status > 0)
    )
    least = np.where(first_status > 0, over_minimum, over_failure)
    with np.errstate(invalid="ignore"):
        return np.isfinite(cost) & ~np.less_equal(first_cost - cost, least * cost)


def better(task: Task, first: Attempt, second: Attempt) -> Attempt:
    """The attempt that stands, with the evaluations of both."""
    costs = [np.inf if a.status in _COSTLESS else a.cost for a in (first, second)]
    if first.status > 0 and second.status <= 0 and task.constraints:  # which it need not meet
        return first.after(second)
    is_exact = first.status > 0 and first.unexplained <= _ROUNDING
    is_replaced = not is_exact and is_better(
        second.status, costs[1], first.status, costs[0], first.points, not task.expects_search
    )
    return second.after(first) if is_replaced else first.after(second)
