"""Units, by the protocols of astropy and pint.

A unit is held as a quantity of 1, as the dtype of dates or durations, or as a mere label.
"""

import sys
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

Unit = Any


def is_physical(unit: Unit) -> bool:
    return unit is not None and not isinstance(unit, str | np.dtype)


def split(values: Any) -> tuple[Any, Unit]:
    """A quantity's numbers and unit; anything else with None."""
    kind = type(values)
    if hasattr(kind, "magnitude") and hasattr(kind, "units"):
        make = kind if hasattr(kind, "from_tuple") and not hasattr(kind, "error") else None
        return values.magnitude, make(1.0, values.units) if make else 1.0 * values.units
    if isinstance(values, np.ndarray) and is_physical(unit := _own_unit(values)):
        plain = np.ma.MaskedArray if np.ma.isMaskedArray(values) else np.ndarray
        return values.view(plain), one_of(unit)
    return values, None


def one_of(unit: Any) -> Unit:
    """Ours for astropy's unit, or for None."""
    if is_physical(unit) and type(unit).__name__ != "UnrecognizedUnit":
        return 1.0 * unit
    return None if unit is None else str(unit)


def _own_unit(quantity: Any) -> Any:
    return getattr(quantity, "unit" if hasattr(quantity, "unit") else "units", None)


def attach(values: Any, unit: Unit) -> Any:
    if not is_physical(unit):
        return values
    if isinstance(unit, np.ndarray):
        return values * _own_unit(unit)
    return type(unit)(values, unit.units)  # pint does not multiply by a unit with an offset


def name_of(unit: Unit) -> str:
    return (str(_own_unit(unit)) or "dimensionless") if is_physical(unit) else str(unit)


def number_in(quantity: Any, unit: Unit) -> Any:
    """Raises TypeError or ValueError if the dimensions differ."""
    return split(quantity.to(_own_unit(unit)))[0]


def pure_number(quantity: Any) -> Any:
    """A ratio of like units with their factor multiplied in; another quantity's plain numbers."""
    numbers, unit = split(quantity)
    try:
        return numbers if unit is None else number_in(quantity, unit / unit)
    except (TypeError, ValueError):
        return numbers


def disagreement(name: str, unit: Unit, other: str, target: Unit) -> ValueError:
    return ValueError(
        f"The unit of {name}, {name_of(unit)}, cannot be converted to that of {other}, "
        f"{name_of(target)}."
    )


def tick_of(x_unit: Unit, y_unit: Unit) -> np.dtype | None:
    """The resolution in which a fit counts time."""
    found = (*x_unit, y_unit) if isinstance(x_unit, tuple) else (x_unit, y_unit)
    for unit in found:
        if unit is not None and isinstance(unit, np.dtype):
            return unit
    return None


def _tick(unit: np.dtype) -> np.timedelta64:
    resolution, count = np.datetime_data(unit)
    return np.timedelta64(count, resolution)  # type: ignore[call-overload]


def _in_ticks(values: np.ndarray, unit: np.dtype, target: np.dtype) -> np.ndarray:
    if unit.kind == "M" and np.datetime_data(unit)[0] in "YM":  # whose lengths vary
        finer = np.promote_types(unit, target)
        dates = np.nan_to_num(np.asarray(values)).astype(np.int64).astype(unit).astype(finer)
        values, unit = 0 * values + dates.astype(float), finer
    ratio = _tick(unit) / _tick(target)
    return values * ratio if ratio >= 1 else values / (_tick(target) / _tick(unit))


def _needs_converting(unit: Unit, target: Unit, name: str, other: str) -> bool:
    """A number without a unit is taken to be in that of whatever it meets."""
    if isinstance(unit, str) and isinstance(target, str) and unit != target:
        warnings.warn(
            f"The unit of {name} is labelled {unit!r}, and that of {other} {target!r}. Labels "
            "are not converted.",
            UserWarning,
            stacklevel=2,
        )
    if any(side is None or isinstance(side, str) for side in (unit, target)):
        return False
    if isinstance(unit, np.dtype) != isinstance(target, np.dtype):
        raise disagreement(name, unit, other, target)
    return True


def convert(values: Any, unit: Unit, target: Unit, name: str, other: str) -> Any:
    """Values of `name`, in the unit of `other`."""
    if not _needs_converting(unit, target, name, other):
        return values
    try:
        if isinstance(unit, np.dtype):
            return _in_ticks(values, unit, target)
        numbers = number_in(attach(np.asarray(values, np.result_type(values, float)), unit), target)
    except (TypeError, ValueError):
        raise disagreement(name, unit, other, target) from None
    return np.ma.array(numbers, mask=values.mask) if np.ma.isMaskedArray(values) else numbers


def _difference(unit: Unit) -> Any:
    """One step on a scale that may have an offset, or be logarithmic as magnitudes are."""
    if hasattr(_own_unit(unit), "function_unit"):
        return 1.0 * _own_unit(unit).function_unit
    if hasattr(unit, "to_value"):
        # astropy has no unit for a difference of degrees, and must be asked for the conversion.
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            astropy = sys.modules["astropy.units"]
            low, high = ((k * unit).to(astropy.K, astropy.temperature()) for k in (0, 1))
            return high - low
    return attach(1.0, unit) - attach(0.0, unit)


def error_factor(unit: Unit, target: Unit, name: str, other: str, power: int = 1) -> float:
    """What turns errors, or with a `power` of 2 variances, into the unit of `other`. They are
    differences, so an error of 1 degree Celsius is 1 kelvin."""
    if not _needs_converting(unit, target, name, other):
        return 1.0
    try:
        if isinstance(unit, np.dtype):
            return float(_tick(unit) / _tick(target))
        step, wanted = _difference(unit), _difference(target)
        # A pure number is as good as a plain one, and the error of a count is its root.
        if name_of(unit) == "dimensionless" or _own_unit(step**2) == _own_unit(wanted**power):
            return 1.0
        wanted = wanted**power if power != 1 else wanted
        return float(number_in(step, wanted) / split(wanted)[0])
    except (TypeError, ValueError):
        raise disagreement(name, unit, other + " squared" * (power == 2), target) from None
