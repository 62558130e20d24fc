"""The question that a joint fit answers: several ordinary tasks over one list of parameters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._curve.record import record
from .._curve.task import ModelFunction, Task
from .._intake.arguments import Vector
from .._intake.constraints import Constraint
from .._intake.wrapper import Wrapper
from .._link.ties import Lookup, Ties
from .._solve.settings import Settings

_FEW_SPARE = 5  # points, beyond a set's parameters


class _Untied(Wrapper):
    """A model of the untied parameters that its own depend on."""

    def __init__(self, func: ModelFunction, lookup: Lookup) -> None:
        self.func, self.lookup = func, lookup

    def parts(self) -> Iterable[Callable[..., object]]:
        return self.func, *self.lookup.parts()

    def __call__(self, x: object, *params: object) -> np.ndarray:
        return self.func(x, *self.lookup(params))


@record
class Member:
    """One data set."""

    name: str
    task: Task  # of the set by itself
    names: tuple[str, ...]  # its model's own
    places: np.ndarray  # of those among all the parameters


@record
class JointTask:
    """A tied parameter is held at 1, as in a Task."""

    members: Sequence[Member]
    names: tuple[str, ...]
    start: Vector
    lower: Vector
    upper: Vector
    missing: np.ndarray
    settings: Settings
    ties: Ties | None
    priors: Vector  # with weights of 0 where there are none
    constraints: tuple[Constraint, ...]

    @property
    def knows_noise(self) -> bool:
        return self.members[0].task.absolute_sigma

    @property
    def prior_weights(self) -> Vector:
        return self.priors[len(self.names) :]

    def noise_groups(self) -> np.ndarray:
        """A number for each set. Those that are too short to estimate their own noise have the same
        one if they have the same model, which suggests the same kind of measurement."""
        numbers: dict[object, int] = {}
        tasks = [member.task for member in self.members]
        keys = [
            (id(own.f), own.data.w is None)
            if own.data.points - own.free_count() < _FEW_SPARE
            else k
            for k, own in enumerate(tasks)
        ]
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    def untied(self, member: Member, start: Vector) -> tuple[Task, np.ndarray]:
        """(a member's task in the untied parameters that it depends on, their places)"""
        task, columns = member.task, member.places
        if self.ties is not None and (lookup := Lookup(columns.tolist(), self.ties)).steps:
            columns, model = np.array(lookup.columns), _Untied(task.model, lookup)
            task = replace(
                task, f=model, model=model, settings=task.settings.changed(n=len(columns))
            )
        limits = {"lower": self.lower[columns], "upper": self.upper[columns]}
        return replace(task, start=start[columns], missing=None, priors=None, **limits), columns
