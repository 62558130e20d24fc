"""The course of one fit whose `sigma` is a function of the model's values."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.problems.weights import FAILURES, ROUNDS, Weights
from .._intake.noise import sigmas_at
from .._solve.status import Status
from .attempt import Attempt, descend
from .task import Task


class Reweighing:
    """The ordinary tasks that stand for one with a noise model, round by round."""

    def __init__(self, task: Task) -> None:
        assert task.noise is not None
        self.task, self.noise, self.weights = task, task.noise, Weights(task.data.y.size)

    def has_settled(self, mean: np.ndarray) -> bool:
        """Take the weights for these values of the model, unless they hardly differ."""
        data = self.task.data
        mean = np.array(np.broadcast_to(mean, data.y.shape), float)
        return self.weights.update(sigmas_at(self.noise, mean), mean, data.y, data.point_weights())

    def weighed(self) -> Task:
        data = copy.copy(self.task.data)
        data.w = self.weights.values
        data.keep = None if data.w.all() else data.w != 0
        return replace(self.task, data=data, noise=None)


def with_noise(task: Task, solve: Callable[[Task], Attempt]) -> Attempt:
    """The attempt that its own weights reproduce. Any search is made with the first weights, which
    come from the data, since costs under different weights do not compare."""
    rounds = Reweighing(task)
    rounds.has_settled(task.data.y)
    first = best = solve(rounds.weighed())
    status, failures = Status.MAX_NFEV, 0
    for _ in range(ROUNDS):
        failures += best.status <= 0
        if failures > FAILURES:
            return best
        with np.errstate(all="ignore"):
            mean = best.evaluator.values(best.x)
        if rounds.has_settled(mean):
            status = Status(best.status) if rounds.weights.are_valid else Status.INVALID_DATA
            break
        weighed, start = rounds.weighed(), best.x if best.status > 0 else task.start
        best = descend(weighed, best.evaluator.for_task(weighed), start).after(best)
    found = {name: getattr(first, name) for name in ("searched", "has_rival")}
    return replace(best, status=int(status), **found)
