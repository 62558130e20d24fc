"""xdata: its numbers and gaps, and the forms in which a model may want it."""

import datetime
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import units
from .containers import CONTAINS_NAN, Values, columns_of, is_table, loaded, read, stack, with_nans
from .deferred import Deferred, is_lazy


@dataclass
class Predictors:
    """xdata is one array of numbers if `values` is set. Otherwise it is the user's own structure,
    such as a table or a dict, in which `columns` were found, by their keys."""

    given: Any
    values: np.ndarray | None = None  # doubles, with NaN in the gaps
    gaps: np.ndarray | None = None
    unit: units.Unit = None  # or a tuple, with one for each predictor
    is_plain: bool = False  # whether the model gets `values` without question, as in SciPy
    columns: dict[Any, Values] = field(default_factory=dict)

    def forms(self) -> Iterator[Any]:
        """What to offer the model, best first."""
        if self.is_plain:
            yield self.values
        elif self.values is None:
            yield from self._structures()
        elif isinstance(self.unit, np.dtype) and _has_arithmetic(self.given):
            yield from (self.given, self.values)
        else:
            if _has_arithmetic(self.given):
                with suppress(Exception):
                    yield _in_floats(self.given, self.values)
            yield from (self.values, self.given)

    def _structures(self) -> Iterator[Any]:
        """With floats in every column, then in all but one that may serve as indices."""
        keys = [key for key, column in self.columns.items() if _wants_floats(column)]
        for spared in [[], *([key] for key in keys if len(keys) > 1)] if keys else []:
            changed = {k: with_nans(_doubles(self.columns[k])) for k in keys if k not in spared}
            with suppress(Exception):
                yield _with_columns(self.given, changed)
        yield self.given

    def suspects(self, shape: tuple[int, ...], with_nan: bool) -> np.ndarray:
        """The points at which some column has a gap. The model may not use that column."""
        flags = np.zeros(shape, bool)
        for column in self.columns.values():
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
                        return Predictors(given, values, None, self.unit)
        return Predictors(values, values, None, self.unit, True)


def _has_arithmetic(container: Any) -> bool:
    """Whether a model can have been written for it."""
    return hasattr(container, "__mul__") and not is_lazy(container)


def _doubles(values: Values) -> np.ndarray:
    numbers, gaps = loaded(values)
    return numbers if gaps is None else np.ma.array(numbers, mask=gaps)


def _wants_floats(column: Values) -> bool:
    """Integers wrap around, single precision spoils a fit, and a stored array has no arithmetic."""
    array = column.array
    inexact = array.dtype.kind in "iuf" and array.dtype != float
    elsewhere = isinstance(array, Deferred) or is_lazy(array)
    has_unit = column.unit is not None and not isinstance(column.unit, str)
    return (inexact or elsewhere or np.ma.is_masked(array)) and not has_unit


def _in_floats(container: Any, values: np.ndarray) -> Any:
    """The same kind of container, with its labels."""
    dtype = getattr(container, "dtype", None)
    if getattr(dtype, "name", None) == "category" or np.asarray(container).dtype.kind in "bc":
        return container
    if hasattr(container, "cast"):
        return container.cast(float)
    if hasattr(type(container), "index") and hasattr(container, "iloc"):
        return type(container)(values, container.index, name=container.name)
    return container if dtype == np.dtype(float) else container.astype(float)


def _with_columns(structure: Any, changed: dict[Any, np.ndarray]) -> Any:
    def like(key: Any) -> Any:
        with suppress(Exception):
            if not isinstance(structure[key], np.ndarray) and not is_lazy(structure[key]):
                return _in_floats(structure[key], changed[key])
        return changed[key]

    if isinstance(structure, list | tuple):
        items = [like(k) if k in changed else item for k, item in enumerate(structure)]
        return getattr(structure, "_make", type(structure))(items)
    if isinstance(structure, np.ndarray):
        fields = [(k, float if k in changed else structure.dtype[k]) for k in structure.dtype.names]
        return structure.astype(fields)
    if hasattr(type(structure), "with_columns"):
        return structure.with_columns(**{key: like(key) for key in changed})
    copy = structure.copy()
    for key in changed:
        copy[key] = like(key)
    return copy


def _columns(structure: Any, name: str) -> dict[Any, Values]:
    items: Any = ()
    if isinstance(structure, list | tuple):
        items = enumerate(structure)
    elif type(structure) is dict or hasattr(type(structure), "data_vars"):
        items = structure.items()
    elif is_table(structure):
        items = columns_of(structure)
    elif isinstance(structure, np.ndarray) and structure.dtype.names:
        items = ((key, structure[key]) for key in structure.dtype.names)
    found = {}
    for key, item in items:
        is_text = getattr(getattr(item, "dtype", None), "kind", "f") in "OUS"
        if getattr(item, "shape", ()) and not is_text and not is_table(item):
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
        message = f"The errors that `{name}` carries are not used: it is taken as exact."
        warnings.warn(message, UserWarning, stacklevel=2)


def try_reading(xdata: Any, name: str, nan_policy: str | None) -> Values | None:
    """None for an object that is no array of numbers, and is the model's own business."""
    is_array = (
        isinstance(xdata, list | tuple | range | Values | datetime.date | datetime.timedelta)
        or any(hasattr(type(xdata), a) for a in ("__array__", "magnitude", "uncertainty"))
        or (hasattr(xdata, "shape") and hasattr(xdata, "dtype"))
    )
    try:
        return read(xdata, name, nan_policy) if is_array else None
    except Exception as error:
        if CONTAINS_NAN in str(error):
            raise
        return None


def _numbers(xdata: Any, name: str, nan_policy: str | None) -> Values | None:
    """All of xdata as one array, if it is one. Each of several predictors keeps its own unit."""
    is_scalar = isinstance(xdata, np.generic) and xdata.dtype.kind not in "mM"
    if is_table(xdata) or is_scalar:
        return None
    if not is_several(xdata):
        return try_reading(xdata, name, nan_policy)
    parts: list[Any] = [try_reading(part, name, nan_policy) for part in xdata]
    if any(part is None for part in parts) or len({part.shape for part in parts}) > 1:
        return None
    found = tuple(part.unit for part in parts)
    return Values(
        stack([_doubles(part) for part in parts]),
        found if any(unit is not None for unit in found) else None,
        next((part.errors for part in parts if part.errors is not None), None),
    )


def read_predictors(xdata: Any, nan_policy: str | None = None, name: str = "xdata") -> Predictors:
    """As in SciPy, sequences become arrays of floats, and any other object may be xdata."""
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
    return Predictors(xdata, numbers, gaps, values.unit, is_plain or _has_quantities(values.unit))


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


def _is_numbers(output: Any) -> bool:
    try:
        values = read(output, "f")
    except ValueError:
        return False
    return not isinstance(values.unit, np.dtype)


def agree(a: Any, b: Any) -> bool:
    return np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-12, 0, equal_nan=True)


def choose_form(x: Predictors, call: Callable[[Any], Any]) -> tuple[Any, Any]:
    """(the first form for which `call` gives numbers, those numbers), or the best form and None.

    Where plain values give the same, they are chosen, since they are the quickest and trace.
    """

    def attempt(form: Any) -> np.ndarray | None:
        with suppress(Exception), np.errstate(all="ignore"):
            if _is_numbers(output := call(form)):
                return with_nans(_doubles(read(output, "f")))
        return None

    for form in x.forms():
        if (output := attempt(form)) is not None:
            if x.values is not None and form is not x.values and _varies(output):
                plain = attempt(x.values)
                form = x.values if plain is not None and agree(plain, output) else form
            return form, output
    return (next(x.forms()) if x.values is None else x.values), None


def _varies(output: np.ndarray) -> bool:
    """A model that is flat, as a peak is far from the data, shows nothing of how it reads x."""
    known = output[np.isfinite(output)]
    return bool(known.size) and not np.allclose(known, known[0], 1e-6, 0)
