"""A batch with its arguments read and checked."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._curve.policy import may_search
from .._intake.data import union
from .._intake.noise import NoiseModel
from .._intake.parameters import Parameters
from .._intake.units import Unit
from .._intake.x_errors import split
from .._link.ties import Ties
from .._models.asking import has_good_guess
from .._solve.settings import Settings
from .axes import Axis

if TYPE_CHECKING:
    from .engines import Engine


@dataclass(kw_only=True)
class Job:
    """Arrays have shape (k,) if shared, else (*fits, k), where an axis of length 1 serves all.
    They may be masked, and need not be in memory."""

    f: Any
    y: Any
    x: Any  # what the model gets, if that is the same for all fits
    x_gaps: np.ndarray | None  # the points at which that has none
    # Whether f gives residuals. Its predictors are then any data, in which NaN is f's to handle,
    # and its points may be fewer than its parameters.
    has_residuals: bool = False
    per_fit_x: list[Any]  # otherwise its predictors
    x_is_vector: bool  # whether the model takes the one predictor by itself
    sigma: Any
    parameters: Parameters
    absolute_sigma: bool
    nan_policy: str | None
    engine: str
    settings: Settings
    where: Any = None  # (*fits, 1): which fits are wanted
    search: bool | None = False
    keeps_starts: bool = False  # whether a search is for the missing ones alone
    ties: Ties | None = None
    x_errors: Sequence[Any] = ()  # of the predictors that are `uncertain`
    uncertain: tuple[int, ...] = ()
    shared: np.ndarray | None = None  # a mask of the parameters
    noise: NoiseModel | None = None  # a function as sigma
    weighs_by_data: bool = False  # whether that is applied once, to y, as for a search
    axes: tuple[Axis, ...] = ()  # of the fits, if they have labels
    points: tuple[int, ...] = ()  # the shape of one curve, as it was given
    x_unit: Unit = None
    titles: tuple[tuple[str, ...], str] = ((), "")  # of the predictors and of y
    groups: Any = None  # (*fits, 1), numbered from 0; -1 for a curve that has none
    form: Hashable = None  # what its trace depends on that another `ydata` or `p0` may change
    # For a Fitter, the engines that its earlier jobs have made and checked.
    engines: "dict[Hashable, Engine] | None" = None

    def __post_init__(self) -> None:
        """What follows from the fields, and is read too often to be worked out each time."""
        if self.y is None:  # a template for Dask's tasks
            return
        self.fits: tuple[int, ...] = self.y.shape[:-1]
        self.count, self.m, self.n = (
            math.prod(self.fits),
            self.y.shape[-1],
            len(self.parameters.names),
        )
        self.is_complex = "c" in [array.dtype.kind for array in (self.y, *self.per_fit_x)]
        # Whether any curve may be searched. Unlike one fit, not by default from a given start.
        is_wanted = bool(self.search) or self.parameters.missing is not None
        self.searches = is_wanted and may_search(self.search, self.settings)

    @property
    def expects_search(self) -> bool:
        """Whether every curve is searched, and not only those whose guesses fail."""
        return self.searches and (bool(self.search) or not has_good_guess(self.f))

    @property
    def has_priors(self) -> bool:
        return self.parameters.has_prior is not None

    @property
    def f_name(self) -> str:
        return "`fun`" if self.has_residuals else "`f`"

    @property
    def engine_key(self) -> Hashable:
        """Two jobs of a Fitter with the same key can use one engine."""
        x_form = len(self.per_fit_x), self.x_is_vector
        return (
            self.form,
            self.is_complex,
            x_form,
            self.parameters.fixed.tobytes(),
            self.following_noise,
        )

    @property
    def following_noise(self) -> NoiseModel | None:
        """The noise model, if the weights are to follow the fit."""
        return None if self.weighs_by_data else self.noise

    def predictors(self) -> tuple[str, list[Any]]:
        """(the form in which the model takes x, arrays of it), for errors in x."""
        if self.per_fit_x:
            return "vector" if self.x_is_vector else "rows", self.per_fit_x
        return split(self.x, (self.m,))

    def arrays(self) -> list[Any]:
        p = self.parameters
        x = [*self.per_fit_x, *self.x_errors]
        return [
            self.y,
            self.sigma,
            p.start,
            p.lower,
            p.upper,
            *x,
            *[p.priors] * self.has_priors,
            self.where,
        ]

    def with_arrays(self, arrays: list[Any]) -> "Job":
        y, sigma, start, lower, upper, *x, where = arrays
        k = len(self.per_fit_x)
        priors = x.pop() if self.has_priors else None
        parameters = replace(self.parameters, start=start, lower=lower, upper=upper, priors=priors)
        return replace(
            self,
            y=y,
            sigma=sigma,
            parameters=parameters,
            per_fit_x=x[:k],
            x_errors=x[k:],
            where=where,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()
        self.absolute_sigma = self.settings.knows_noise(self.absolute_sigma)  # before format 4
        if "x_gaps" not in state:  # a task of format 1, which kept its gaps in x
            self.x_gaps = None
            if isinstance(self.x, np.ndarray) and self.x.dtype == float:
                self.x = np.ma.filled(self.x, np.nan)
                self.x_gaps = union(np.isnan(np.atleast_2d(self.x)).any(axis=0))
