"""Models that describe their own parameters, and the protocols by which those are recognized."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np

from .units import Unit
from .wrapper import Built


class LmfitParameter(Protocol):
    value: float | None
    min: float
    max: float
    vary: bool
    expr: str | None


def is_lmfit_parameters(p0: object) -> TypeGuard[Mapping[str, LmfitParameter]]:
    return isinstance(p0, dict) and hasattr(p0, "valuesdict")


def is_lmfit_model(f: object) -> bool:
    return hasattr(type(f), "make_params") and hasattr(type(f), "make_funcargs")


def is_astropy_model(f: object) -> bool:
    return hasattr(type(f), "without_units_for_data") and hasattr(type(f), "evaluate")


def refuse_foreign(f: object, function: str) -> None:
    if is_lmfit_model(f) or is_astropy_model(f):
        raise TypeError(
            f"{function} takes a function f(x, ...), not a model of lmfit or astropy. Those work "
            "in fit, curve_fit_batch, Fitter and curvefit_xarray."
        )


class Parameter(NamedTuple):
    name: str
    value: float  # NaN if it has none
    is_start: bool = True  # or else the value is only a default
    lower: float = -np.inf
    upper: float = np.inf
    is_fixed: bool = False
    tie: Callable[..., object] | None = None
    unit: Unit = None
    is_read: bool = True  # by the curve; a FWHM is not


class Described(Built):
    """A model that brings starts, bounds, fixed values and ties, to which a call may add."""

    nan_policy: str | None = None

    def __init__(self, name: str, parameters: Sequence[Parameter]) -> None:
        if not parameters:
            raise ValueError(f"The model {name} has no parameters to fit.")
        super().__init__(name, [own.name for own in parameters])
        _, values, starts, lower, upper, fixed, _, units, _ = zip(*parameters, strict=True)
        self.lower, self.upper = np.array([lower, upper], float)
        self.is_fixed = np.array(fixed) | (self.lower == self.upper)
        self.defaults = np.where(fixed, values, np.clip(values, lower, upper)).tolist()
        self.has_start = (np.array(starts) | self.is_fixed) & np.isfinite(self.defaults)
        for j in np.flatnonzero(self.is_fixed & ~self.has_start):
            raise ValueError(f"The model holds {self.names[j]} fixed, but gives it no value.")
        self.lower[self.is_fixed], self.upper[self.is_fixed] = -np.inf, np.inf
        self.ties = {own.name: own.tie for own in parameters if own.tie is not None}
        self.unread = frozenset(own.name for own in parameters if not own.is_read)
        self.units: tuple[Unit, ...] = units

    def for_units(self, x_unit: Unit, y_unit: Unit) -> "Described":
        """The model for plain numbers that are in these units."""
        return self
