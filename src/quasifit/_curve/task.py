"""The question that a fit answers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._intake.arguments import Vector
from .._intake.constraints import Constraint
from .._intake.data import Data
from .._intake.noise import NoiseModel
from .._intake.priors import means_and_weights
from .._link.ties import Tied, Ties
from .._models.asking import has_good_guess
from .._solve.problems import Observer
from .._solve.settings import Settings
from .record import record

ENGINES = ("auto", "native", "python")
ModelFunction = Callable[..., np.ndarray]


@record
class Task:
    """One curve and all that is asked about it, with the arguments already checked."""

    f: object  # the model as it was given, which may have a `guess` or a known symmetry
    model: ModelFunction  # the same as a function of plain numbers
    data: Data
    start: Vector
    lower: Vector | None  # both are None if there are no bounds; a fixed parameter's are equal
    upper: Vector | None
    settings: Settings
    engine: str = "auto"
    search: bool | None = False
    missing: np.ndarray | None = None  # the parameters for which no start was given, if any
    absolute_sigma: bool = False
    jac: str | ModelFunction | None = None
    observer: Observer | None = None
    ties: Ties | None = None
    x_errors: np.ndarray | None = None  # a row for each predictor
    orders_mirrors: bool = False  # whether to look for mirror solutions
    trusts_equations: bool = False  # as when an earlier fit has checked their trace
    noise: NoiseModel | None = None  # then the data's own weights only mark their gaps
    priors: Vector | None = None  # see _intake/priors.py
    prior_variance: float | None = None  # of the residuals, if priors are to keep that weight
    constraints: tuple[Constraint, ...] = ()

    @property
    def expects_search(self) -> bool:
        """Whether a search was asked for, or neither the user nor a guess has chosen the start."""
        if self.search is not None:
            return self.search
        return self.missing is not None and not has_good_guess(self.f)

    def limits(self) -> tuple[Vector, Vector]:
        """The bounds as arrays, also if there are none."""
        if self.lower is None or self.upper is None:
            return np.full(self.start.size, -np.inf), np.full(self.start.size, np.inf)
        return self.lower, self.upper

    def free_count(self) -> int:
        return int(np.count_nonzero(np.not_equal(*self.limits())))

    def prior_weights(self) -> Vector:
        """1 / sd for each free parameter that has a prior, and 0 for the others."""
        if self.priors is None:
            return np.zeros(self.start.size)
        return means_and_weights(self.priors)[1] * np.less(*self.limits())

    def known_parameters(self) -> np.ndarray | None:
        """A mask of those that priors or constraints speak of; None if there are none of either."""
        if self.priors is None and not self.constraints:
            return None
        mask = self.prior_weights() != 0
        for constraint in self.constraints:
            mask[constraint.columns] = True
        return mask

    def holding(self, held: np.ndarray | int, values: Vector) -> "Task":
        """The task that starts from these values, with some parameters fixed at theirs."""
        lower, upper = (side.copy() for side in self.limits())
        lower[held] = upper[held] = values[held]
        return replace(self, start=values, lower=lower, upper=upper)

    def without_ties(self) -> "Task":
        """The task whose model computes the tied parameters, while the solver holds them at 1."""
        if self.ties is None:
            return self
        held = self.holding(self.ties.is_tied, np.where(self.ties.is_tied, 1.0, self.start))
        return replace(held, model=Tied(self.model, self.ties), ties=None)


def read_search(search: object) -> bool | None:
    if search is not None and not isinstance(search, bool | np.bool_):
        raise ValueError(f"`search` must be None, True or False, not {search!r}.")
    return search if search is None else bool(search)
