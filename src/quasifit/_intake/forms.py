"""The form in which a model gets xdata, found by trial calls.

Integers wrap around and single precision spoils a fit, so columns become doubles. But the model was
written for xdata as given, and may use a column as indices or labels.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .containers import Values, is_data_array, read
from .deferred import Deferred, is_lazy
from .predictors import Predictors, as_doubles

# More than single precision explains.
_SAME = 1e-4
_LARGEST_EXACT = 2**53


def agree(a: Any, b: Any, tolerance: float = 1e-12) -> bool:
    if a is None or b is None or np.shape(a) != np.shape(b):
        return False
    size = np.max(abs(np.asarray(a)), where=np.isfinite(a), initial=0)
    return np.allclose(a, b, 0, tolerance * size, equal_nan=True)


def _is_elsewhere(column: Values) -> bool:
    return isinstance(column.array, Deferred) or is_lazy(column.array)


def _is_inexact(column: Values) -> bool:
    array = column.array
    if _is_elsewhere(column) or isinstance(column.unit, np.dtype):
        return False
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8 and array.size:
        return max(int(array.max()), -int(array.min())) <= _LARGEST_EXACT
    return (array.dtype.kind in "iuf" and array.dtype != float) or np.ma.is_masked(array)


def _like(column: Any, values: np.ndarray) -> Any:
    """Other values in the same kind of container, with its labels."""
    if hasattr(column, "iloc"):
        return type(column)(values, column.index, name=column.name)
    if hasattr(column, "cast") and hasattr(column, "name"):
        return type(column)(column.name, values)
    if is_data_array(column):
        return column.copy(data=values)
    if hasattr(column, "get_loc"):
        return type(column)(values, name=column.name)
    if getattr(column, "unit", None) is not None and hasattr(column, "view"):
        return type(column)(values, unit=column.unit)
    return values


def _replaced(structure: Any, changed: dict[Any, np.ndarray]) -> Any:
    """The key None stands for the whole."""
    if None in changed:
        return _like(structure, changed[None])
    new = {key: _like(structure[key], values) for key, values in changed.items()}
    if isinstance(structure, list | tuple):
        items = [new.get(k, item) for k, item in enumerate(structure)]
        return getattr(structure, "_make", type(structure))(items)
    if isinstance(structure, np.ndarray):
        names = structure.dtype.names or ()
        copy = structure.astype(
            [(k, new[k].dtype if k in new else structure.dtype[k]) for k in names]
        )
    elif hasattr(type(structure), "with_columns"):
        return structure.with_columns(**new)
    elif hasattr(type(structure), "set_column"):
        for key, values in changed.items():
            structure = structure.set_column(structure.column_names.index(key), key, [values])
        return structure
    else:
        copy = structure.copy()
    for key, column in new.items():
        copy[key] = column
    return copy


class _Trials:
    def __init__(self, x: Predictors, call: Callable[[Any], Any]) -> None:
        self.given, self.columns, self.call = x.given, x.columns, call

    def output(self, form: Any) -> np.ndarray | None:
        """None unless the model gives numbers."""
        with suppress(Exception), np.errstate(all="ignore"):
            values = read(self.call(form), "f")
            return None if isinstance(values.unit, np.dtype) else as_doubles(values)
        return None

    def attempt(self, changed: dict[Any, np.ndarray]) -> tuple[Any, np.ndarray | None]:
        try:
            form = _replaced(self.given, changed)
        except Exception:
            return self.given, None
        return form, self.output(form)

    def doubles(self, keys: Iterable[Any]) -> dict[Any, np.ndarray]:
        return {key: as_doubles(self.columns[key]) for key in keys}

    def only_overflowed(self, keys: Iterable[Any]) -> bool:
        """Whether integers and doubles give the same once the integers are small."""
        integers = {
            key: np.where(abs(values) <= 9, values, np.nan_to_num(values) % 7 + 2).astype(np.int64)
            for key, values in self.doubles(keys).items()
            if not (values % 1 > 0).any()  # integers with gaps were read as doubles
        }
        doubles = {key: values.astype(float) for key, values in integers.items()}
        return bool(integers) and agree(self.attempt(integers)[1], self.attempt(doubles)[1])

    def widened(self, output: np.ndarray) -> tuple[Any, np.ndarray]:
        """With doubles in each column where that changes nothing but overflow and rounding."""
        form, done = self.given, []  # type: ignore[var-annotated]
        wanted = [key for key, column in self.columns.items() if _is_inexact(column)]
        for keys in [wanted, *([key] for key in wanted if len(wanted) > 1)]:
            if len(done) == len(wanted):
                break
            trial, found = self.attempt(self.doubles(done + keys))
            if found is None:
                continue
            is_measurement = keys == [None] and self.columns[None].array.dtype.kind == "f"
            if is_measurement or agree(found, output, _SAME) or self.only_overflowed(keys):
                form, output, done = trial, found, done + keys
        return form, output


def choose_form(x: Predictors, call: Callable[[Any], Any]) -> tuple[Any, np.ndarray | None]:
    """(what the model gets, its values there), where `call(form)` calls the model."""
    trials = _Trials(x, call)
    # A column in a file has no arithmetic, and polars lets exp(-duration / 2.5) truncate.
    is_foreign = not hasattr(x.given, "__mul__") or is_lazy(x.given)
    is_plain_first = is_foreign or (hasattr(x.given, "cast") and isinstance(x.unit, np.dtype))
    if x.values is not None and is_plain_first and (output := trials.output(x.values)) is not None:
        return x.values, output
    if (output := trials.output(x.given)) is not None:
        form, output = trials.widened(output)
        # Stand-ins do not get through the arithmetic of a column of polars.
        is_polars = x.values is not None and hasattr(form, "cast") and np.ptp(output) > 0
        return x.values if is_polars and agree(trials.output(x.values), output) else form, output

    unusable = [
        key for key, c in x.columns.items() if _is_elsewhere(c) or isinstance(c.unit, np.dtype)
    ]
    inexact = [key for key, column in x.columns.items() if _is_inexact(column)]
    for keys in (unusable + inexact, unusable) if x.values is None else (inexact,):
        form, output = trials.attempt(trials.doubles(keys)) if keys else (x.given, None)
        if output is not None:
            return form, output
    return (x.given, None) if x.values is None else (x.values, trials.output(x.values))
