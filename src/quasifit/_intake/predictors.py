"""xdata: its numbers and gaps, as far as it has any."""

import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.problems.functions import is_usual_data
from . import units
from .arguments import level_of_user
from .containers import (
    MissingValuesError,
    Values,
    columns_of,
    has_own_reader,
    is_table,
    loaded,
    read,
)
from .deferred import in_memory, stack


@dataclass
class Predictors:
    """xdata is one array of numbers if `values` is set. Otherwise it is the user's own structure,
    such as a table or a dict. `columns` are the arrays in it by key; None is the whole."""

    given: Any
    values: np.ndarray | None = None  # doubles, with NaN in the gaps
    gaps: np.ndarray | None = None
    unit: units.Unit = None  # or a tuple, with one for each predictor
    is_plain: bool = False  # whether the model gets `values` without question, as in SciPy
    columns: dict[Any, Values] = field(default_factory=dict)

    def suspects(self, shape: tuple[int, ...], with_nan: bool) -> np.ndarray:
        """The points at which some column has a gap. The model may not use that column."""
        flags = np.zeros(shape, bool)
        for column in self.columns.values() if self.values is None else ():
            if not isinstance(column.array, np.ndarray):
                continue
            numbers, gaps = loaded(column)
            with suppress(ValueError):  # a column that is not over the points
                flags |= (False if gaps is None else gaps) | (np.isnan(numbers) & with_nan)
        return flags

    def select(self, kept: np.ndarray) -> "Predictors":
        """Some points of an array."""
        assert self.values is not None
        values = np.ascontiguousarray(self.values[..., kept])
        if not self.is_plain:
            for pick in (lambda x: x[kept], lambda x: x.filter(kept)):
                with suppress(Exception):
                    if np.shape(given := pick(self.given)) == values.shape:
                        return read_predictors(given)
        return Predictors(values, values, None, self.unit, True)


def as_doubles(values: Values) -> np.ndarray:
    """With NaN in the gaps."""
    numbers, gaps = loaded(values)
    return numbers if gaps is None else np.where(gaps, np.nan, numbers)


def _is_text(column: Any) -> bool:
    """Strings in a column are labels, even if they spell numbers."""
    with suppress(Exception):
        if not isinstance(getattr(column, "dtype", None), np.dtype) or column.dtype.kind in "OUST":
            return any(isinstance(item, str | bytes) for item in np.asarray(column[:100]).flat)
    return False


def _columns(structure: Any, name: str) -> dict[Any, Values]:
    items: Any = ()
    if isinstance(structure, list | tuple):
        items = enumerate(structure)
    elif isinstance(structure, dict):
        items = structure.items()
    elif hasattr(type(structure), "data_vars"):
        items = ((key, structure[key]) for key in structure.variables)
    elif is_table(structure):
        items = columns_of(structure)
    elif isinstance(structure, np.ndarray) and structure.dtype.names:
        items = ((key, structure[key]) for key in structure.dtype.names)
    items = list(items)
    uses = Counter(key for key, _ in items)
    found = {}
    for key, item in items:
        is_column = getattr(item, "shape", hasattr(item, "is_null")) and not is_table(item)
        if is_column and key is not None and uses[key] == 1 and not _is_text(item):
            with suppress(ValueError):
                found[key] = read(item, name)
    return found


def is_several(xdata: Any) -> bool:
    """Whether a sequence holds predictors, each with a unit of its own, rather than points."""
    first = xdata[0] if isinstance(xdata, list | tuple) and xdata else None
    return isinstance(first, Values) or bool(
        getattr(first, "shape", isinstance(first, list | tuple))
    )


def warn_of_errors(values: Values, name: str) -> None:
    if values.errors is not None:
        message = f"The errors that `{name}` carries are not used. Give them as `sigma_x`."
        warnings.warn(message, UserWarning, stacklevel=level_of_user())


def try_reading(xdata: Any, name: str, nan_policy: str | None) -> Values | None:
    """None for an object that is no array of numbers, and is the model's own business."""
    is_array = (
        has_own_reader(xdata)
        or isinstance(xdata, range)
        or hasattr(type(xdata), "__array__")
        or (hasattr(xdata, "shape") and hasattr(xdata, "dtype"))
    )
    try:
        return read(xdata, name, nan_policy) if is_array else None
    except MissingValuesError:
        raise
    except Exception:
        return None


def _numbers(xdata: Any, name: str, nan_policy: str | None) -> Values | None:
    """All of xdata as one array, if it is one. Each of several predictors keeps its own unit."""
    is_scalar = isinstance(xdata, np.generic) and xdata.dtype.kind not in "mM"
    is_sequence = isinstance(xdata, list | tuple | range | np.ndarray | Values)
    if is_table(xdata) or is_scalar or (not is_sequence and _is_text(xdata)):
        return None
    if not is_several(xdata):
        return try_reading(xdata, name, nan_policy)
    parts: list[Any] = [try_reading(part, name, nan_policy) for part in xdata]
    if any(part is None for part in parts) or len({part.shape for part in parts}) > 1:
        return None
    found = tuple(part.unit for part in parts)
    return Values(
        stack([in_memory(part.array) for part in parts]),
        found if any(unit is not None for unit in found) else None,
        next((part.errors for part in parts if part.errors is not None), None),
    )


def read_predictors(xdata: Any, nan_policy: str | None = None, name: str = "xdata") -> Predictors:
    """As in SciPy, sequences become arrays of floats, and any other object may be xdata."""
    if is_usual_data(xdata):
        return Predictors(xdata, xdata, None, None, True, {})
    values = _numbers(xdata, name, nan_policy)
    if values is None:
        return Predictors(xdata, columns=_columns(xdata, name))
    warn_of_errors(values, name)
    numbers, gaps = loaded(values)
    numbers = numbers if gaps is None else np.where(gaps, np.nan, numbers)
    is_plain = isinstance(xdata, list | tuple | range | np.ndarray | np.generic)
    if is_plain and isinstance(values.unit, np.dtype):
        is_plain = np.asarray(xdata).dtype.kind != "O"  # a model may be written for Python's dates
    is_plain |= isinstance(xdata, Values) or values.errors is not None
    is_plain |= _has_quantities(values.unit)
    return Predictors(
        xdata, numbers, gaps, values.unit, is_plain, {} if is_plain else {None: values}
    )


def _has_quantities(unit: units.Unit) -> bool:
    return any(map(units.is_physical, unit if isinstance(unit, tuple) else [unit]))


def in_unit(x: Predictors, unit: units.Unit) -> Predictors:
    """New points, in the unit of those that were fitted."""
    if x.values is None or x.unit is None or unit is None:
        return x
    whose = "`x`", "`xdata`"
    if not isinstance(unit, tuple) and not isinstance(x.unit, tuple):
        x.values = np.asarray(units.convert(x.values, x.unit, unit, *whose))
        return x
    own, wanted = (u if isinstance(u, tuple) else [u] * len(x.values) for u in (x.unit, unit))
    rows = zip(x.values, own, wanted, strict=True)
    x.values = np.array([units.convert(*row, *whose) for row in rows])
    return x
