"""Models that work with units, or that meet data which have them."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.problems.model import copied
from . import units
from .arguments import level_of_user
from .described import Described
from .forms import agree
from .wrapper import Adapter

Unit = units.Unit


class WithUnits(Adapter):
    """A model as a function from plain numbers to plain numbers in the unit of the data."""

    def __init__(self, f: Any, x_unit: Unit, parameter_units: Sequence[Unit], y_unit: Unit) -> None:
        self.func, self.x_unit, self.y_unit = f, x_unit, y_unit
        self.parameter_units = tuple(parameter_units)

    @property
    def guess(self) -> Any:
        return self.func.guess

    @property
    def symmetry(self) -> Any:
        return self.func.symmetry

    def components(self, x: Any, *params: Any) -> dict[str, Any]:
        terms = self.func.components(*self._attached(x, *params))
        return {label: self.in_unit_of_data(term) for label, term in terms.items()}

    def output(self, x: Any, *params: Any) -> Any:
        return self.func(*self._attached(x, *params))

    def _attached(self, x: Any, *params: Any) -> tuple[Any, ...]:
        if isinstance(self.x_unit, tuple):
            x = tuple(map(units.attach, x, self.x_unit))
        else:
            x = units.attach(x, self.x_unit)
        if self.parameter_units:
            params = tuple(map(units.attach, params, self.parameter_units))
        return x, *params

    def in_unit_of_data(self, output: Any) -> Any:
        if isinstance(output, list | tuple):
            return [self.in_unit_of_data(item) for item in output]
        numbers, unit = units.split(output)
        if unit is None:
            return output
        try:
            if units.is_physical(self.y_unit):
                return units.number_in(output, self.y_unit)
        except (TypeError, ValueError):
            if not self._is_pure(unit):
                raise units.disagreement("what `f` returns", unit, "`ydata`", self.y_unit) from None
        # Such as s / ms; but plain data may well be in degrees or percent.
        is_ratio = "/" in units.name_of(unit)
        return units.pure_number(output) if is_ratio or units.is_physical(self.y_unit) else numbers

    @staticmethod
    def _is_pure(unit: Unit) -> bool:
        """A pure number is what a model with a plain amplitude gives."""
        try:
            return bool(np.isfinite(units.number_in(unit, unit / unit)))
        except (TypeError, ValueError):
            return False

    def __call__(self, x: Any, *params: Any) -> Any:
        return self.in_unit_of_data(self.output(x, *params))


def _listing(found: Sequence[Unit]) -> str:
    return ", ".join(dict.fromkeys(units.name_of(u) for u in found if units.is_physical(u)))


class Found(NamedTuple):
    """The units of a fit's arguments."""

    x: Unit  # or a tuple, with one for each predictor
    parameters: Sequence[Unit]
    y: Unit
    x_is_meant: bool  # whether SciPy would leave it on

    def any(self) -> bool:
        x_units = self.x if isinstance(self.x, tuple) else (self.x,)
        return any(map(units.is_physical, (*x_units, *self.parameters, self.y)))


def scipy_keeps_unit(xdata: Any) -> bool:
    """It takes the unit off a sequence or a NumPy array, such as astropy's."""
    while isinstance(xdata, list | tuple) and xdata:
        xdata = xdata[0]
    return not isinstance(xdata, np.ndarray)


def _trial(model: WithUnits, x: Any, p: np.ndarray) -> tuple[Any, Exception | None]:
    """(the model's numbers, or None; what it raised, or why they do not suit the data)"""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            output = model.output(copied(x), *p)
        except Exception as error:
            return None, error
        try:
            return model.in_unit_of_data(output), None
        except ValueError as error:
            return units.pure_number(output), error


def with_units(f: Callable[..., Any], x: Any, p: np.ndarray, found: Found) -> Callable[..., Any]:
    """The model to fit to plain numbers. It gets its arguments' units only if it needs them.

    A call at x and p, with them and without, shows whether it does.
    """
    if not found.any():
        return f
    if isinstance(f, Described):
        return f.for_units(found.x, found.y)
    x_unit, p_units, y_unit, _ = found
    x_units = x_unit if isinstance(x_unit, tuple) else (x_unit,)
    x_unit = x_unit if any(map(units.is_physical, x_units)) else None
    of_x, of_p = _listing(x_units), _listing(p_units)
    bare, dressed = WithUnits(f, None, (), y_unit), WithUnits(f, x_unit, p_units, y_unit)
    plain, plain_fault = _trial(bare, x, p)
    full, full_fault = _trial(dressed, x, p) if of_x or of_p else (plain, plain_fault)
    meant = bool(of_p) or found.x_is_meant
    if plain is None and full is None:
        return dressed if meant else f  # for the fit to raise the model's own error
    if plain_fault is not None:
        if full_fault is not None:
            raise plain_fault if full is None else full_fault
        return dressed
    if full is None and of_p:
        _warn(
            f"`f` fails on the units of its parameters ({of_p}), so all units are left off and "
            f"none is converted: {full_fault}"
        )
    elif full is not None and not agree(plain, full):
        if meant and full_fault is None:
            return dressed
        _warn(
            f"`f` gives other values with the units of its arguments ({of_x or of_p}) than "
            "without, and is fitted without. Convert `xdata` to the unit that `f` means, or "
            "give plain numbers."
        )
    with np.errstate(all="ignore"):
        returns_unit = units.split(bare.output(copied(x), *p))[1] is not None
    return bare if returns_unit or isinstance(plain, list) else f


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=level_of_user())
