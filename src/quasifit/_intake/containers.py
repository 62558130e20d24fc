"""The one reader: any container becomes numbers, with their gaps, unit and errors.

Containers are known by what they offer, so no optional package is imported. Nothing that is stored
elsewhere is read, and nothing that is already numbers is copied.
"""

import datetime
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from . import units
from .deferred import Deferred, Stack, in_memory, is_lazy, is_mapped, mapped, stack

_NUMERIC = "fiubc"
CONTAINS_NAN = "The input contains nan values, and nan_policy is 'raise'."


class MissingValuesError(ValueError):
    """An argument has missing values, and nan_policy is "raise"."""


@dataclass(frozen=True)
class Values:
    """The arrays are numeric, of any precision, and masked where they have gaps."""

    array: Any
    unit: units.Unit = None
    errors: Any = None  # standard deviations in that unit, if the values carry them
    dims: tuple[Hashable, ...] | None = None  # the axes' names
    indexes: Any = None  # their coordinates, by name

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)


class _Argument(NamedTuple):
    name: str
    refuses_missing: bool  # NaT, NA and None; a mask is deliberate, and always a gap


def read(container: Any, name: str, nan_policy: str | None = None) -> Values:
    """Raises ValueError, naming the argument, for anything but numbers and times."""
    if type(container) is np.ndarray and container.dtype.kind in _NUMERIC:
        return Values(container)
    if container is None:
        raise ValueError(f"`{name}` must be real numbers, not None.")
    return _read(container, _Argument(name, nan_policy == "raise"))


def loaded(values: Values) -> tuple[np.ndarray, np.ndarray | None]:
    """(contiguous doubles, which may be the caller's; where the gaps are, if there are any)"""
    array = in_memory(values.array)
    gaps = np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
    return np.require(array, complex if array.dtype.kind == "c" else float, ["C", "A", "E"]), gaps


def with_nans(array: np.ndarray) -> np.ndarray:
    """NaN in place of the gaps."""
    if not np.ma.isMaskedArray(array):
        return array
    return np.where(np.ma.getmask(array), np.nan, np.asarray(array))


def _read(container: Any, argument: _Argument) -> Values:
    return _reader_of(container)(container, argument)


def _masked(array: Any, mask: Any) -> Any:
    if is_lazy(array):
        return array.map_blocks(_masked, np.broadcast_to(mask, array.shape), meta=array)
    if not np.any(mask):
        return array
    array = in_memory(array)
    return np.ma.array(array, mask=np.broadcast_to(mask, array.shape), keep_mask=True)


def _with_missing(values: Values, missing: Any, argument: _Argument) -> Values:
    if argument.refuses_missing and np.any(missing):
        raise MissingValuesError(f"`{argument.name}` has missing values. {CONTAINS_NAN}")
    return replace(values, array=_masked(values.array, missing))


# Arrays


def _is_extension_float(dtype: np.dtype) -> bool:
    """Such as bfloat16, to which NumPy gives the kind of raw bytes."""
    return dtype.kind == "V" and dtype.names is None and np.can_cast(dtype, float)


def _array(container: Any, argument: _Argument) -> Values:
    try:
        array = np.asarray(container)
        if array.dtype.kind in "UST" or _is_extension_float(array.dtype):
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{argument.name}` must be an array of numbers: {error}") from None
    if array.dtype.kind in _NUMERIC:
        return Values(array)
    if array.dtype.kind in "mM":
        return _with_missing(Values(array.astype(float), array.dtype), np.isnat(array), argument)
    if array.dtype.kind == "O" and array.ndim:
        return _reshaped(_sequence(array.ravel().tolist(), argument), array.shape)
    try:
        if array.dtype.kind == "O":
            inner = array.item()
            if inner is not container:
                return _read(inner, argument)
            return Values(np.array(float(inner)))
    except (TypeError, ValueError):
        pass
    raise ValueError(f"`{argument.name}` must be real numbers, not {container!r:.60}.")


def _reshaped(values: Values, shape: tuple[int, ...]) -> Values:
    """An array of objects may hold whole curves."""
    shape = (*shape, *values.shape[1:])
    errors = None if values.errors is None else values.errors.reshape(shape)
    return replace(values, array=values.array.reshape(shape), errors=errors)


def _subclass(container: Any, argument: _Argument) -> Values:
    """A NumPy array, a quantity, or a masked one of either."""
    if hasattr(container, "unmasked"):
        values = _read(container.unmasked, argument)
        return replace(values, array=_masked(values.array, container.mask))
    if units.split(container)[1] is not None:
        return _quantity(container, argument)
    mask, data = np.ma.getmask(container), np.asarray(container)
    if mask is np.ma.nomask or data.dtype.names:
        return _array(data, argument)
    if data.dtype.kind in _NUMERIC:
        return Values(np.ma.array(data, mask=mask))
    if mask.any() and not mask.all():  # what lies under a mask need not be a number
        data = np.where(mask, data[~mask].flat[0], data)
    values = _array(data, argument)
    return replace(values, array=_masked(values.array, mask))


def _block(block: Any, argument: _Argument) -> np.ndarray:
    values = _read(block.data if is_data_array(block) else block, argument)
    if values.errors is not None:
        raise ValueError(
            f"The chunks of `{argument.name}` carry errors. Give plain values, and `sigma`."
        )
    return values.array


def _stored(container: Any, argument: _Argument) -> Values:
    """An array in a file or in Dask, known by its shape and dtype until a block of it is needed."""
    dtype, shape = getattr(container, "dtype", None), getattr(container, "shape", None)
    if not (isinstance(dtype, np.dtype) and isinstance(shape, tuple) and shape):
        return (
            _read(container.compute(), argument)
            if is_lazy(container)
            else _array(container, argument)
        )
    if np.isnan(shape).any():
        raise ValueError(
            f"`{argument.name}` has chunks of unknown size: call compute_chunk_sizes() first."
        )
    like = _array(np.empty(0, dtype), argument)
    unit = units.split(container._meta)[1] if is_lazy(container) else None
    array = mapped(container, partial(_block, argument=argument), like.array.dtype)
    return Values(array, like.unit if unit is None else unit)


# Sequences and their items


def _is_missing(kind: type) -> bool:
    return kind.__name__ in ("NoneType", "NAType", "NaTType")


def _is_plain(items: Sequence[Any]) -> bool:
    """Whether NumPy would lose nothing in making one array of these."""
    kinds = set(map(type, items))  # cheap on a long list of numbers
    if kinds == {np.ndarray} and all(map(is_mapped, items)):
        return False
    if list in kinds or tuple in kinds:
        return kinds <= {list, tuple} and all(map(_is_plain, items))
    return kinds <= {np.ndarray} or all(
        issubclass(kind, int | float | complex | str | np.generic) for kind in kinds
    )


def _sequence(items: Sequence[Any], argument: _Argument) -> Values:
    if _is_plain(items):
        try:
            array = np.asarray(items)
        except (TypeError, ValueError):
            raise _ragged(argument) from None
        if array.dtype.kind != "O":
            return _array(array, argument)
    if all(issubclass(kind, int | float) or _is_missing(kind) for kind in set(map(type, items))):
        missing = [_is_missing(type(item)) for item in items]
        numbers = [np.nan if gap else item for item, gap in zip(items, missing, strict=True)]
        return _with_missing(Values(np.array(numbers, float)), missing, argument)
    return _stacked([_read(item, argument) for item in items], argument)


def _ragged(argument: _Argument) -> ValueError:
    return ValueError(
        f"`{argument.name}` must be a rectangular array. Pad curves of unequal length with NaN and "
        "give nan_policy='omit'."
    )


def _stacked(items: Sequence[Values], argument: _Argument) -> Values:
    """In the first item's unit, or the finest of their resolutions of time."""
    if len({item.shape for item in items}) > 1:
        raise _ragged(argument)
    found = [item.unit for item in items if item.unit is not None]
    unit = found[0] if found else None
    if found and all(isinstance(u, np.dtype) and u.kind == found[0].kind for u in found):
        unit = reduce(np.promote_types, found)
    arrays = [item.array for item in items]
    is_bare = not found and all(item.errors is None for item in items)
    if is_bare and all(isinstance(a, Deferred) or is_mapped(a) for a in arrays) and arrays[0].ndim:
        return Values(Stack(arrays))
    whose = f"an item of `{argument.name}`", "the first"
    arrays = [units.convert(in_memory(item.array), item.unit, unit, *whose) for item in items]
    if all(item.errors is None for item in items):
        return Values(stack(arrays), unit)
    errors = [
        np.full(item.shape, np.nan)
        if item.errors is None
        else in_memory(item.errors) * units.error_factor(item.unit, unit, *whose)
        for item in items
    ]
    return Values(stack(arrays), unit, stack(errors))


def _missing_item(item: Any, argument: _Argument) -> Values:
    return _with_missing(Values(np.array(np.nan)), True, argument)


def _time(item: Any, argument: _Argument) -> Values:
    if hasattr(item, "to_numpy"):
        return _array(item.to_numpy(), argument)
    if isinstance(item, datetime.timedelta):
        return _array(np.timedelta64(item), argument)
    if getattr(item, "tzinfo", None) is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    return _array(np.datetime64(item), argument)


# Containers of other packages


def _labelled(container: Any, argument: _Argument) -> Values:
    """xarray's. Asking for the data of a variable that is still in its file would read them all."""
    variable = getattr(container, "variable", container)
    if getattr(variable, "_in_memory", True) or variable.chunks:
        values = _read(variable.data, argument)
    else:
        values = _stored(variable, argument)
    label = container.attrs.get("units")
    unit = label if values.unit is None and isinstance(label, str) else values.unit
    unnamed = all(str(dim).startswith("dim_") for dim in container.dims)
    dims = None if unnamed else tuple(container.dims)
    return replace(values, unit=unit, dims=dims, indexes=getattr(container, "indexes", None))


def _quantity(container: Any, argument: _Argument) -> Values:
    numbers, unit = units.split(container)
    return replace(_read(numbers, argument), unit=unit)


def _uncertain_number(item: Any, argument: _Argument) -> Values:
    return Values(np.array(item.nominal_value), None, np.array(item.std_dev))


def _deviation(block: np.ndarray, power: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(block == 0, 0.0 if power > 0 else np.inf, np.asarray(block, float) ** power)


def _uncertainty(container: Any, argument: _Argument) -> Values:
    """astropy's, as standard deviations."""
    power = {"var": 0.5, "ivar": -0.5}.get(container.uncertainty_type, 1)
    values = _read(container.array, argument)
    unit = None if container.unit is None else units.one_of(container.unit**power)
    if power == 1:
        return Values(values.array, unit)
    return Values(mapped(values.array, partial(_deviation, power=power)), unit)


def _nddata(container: Any, argument: _Argument) -> Values:
    values = _read(container.data, argument)
    array = values.array if container.mask is None else _masked(values.array, container.mask)
    unit = values.unit if container.unit is None else units.one_of(container.unit)
    kind = getattr(container.uncertainty, "uncertainty_type", "unknown")
    if kind == "unknown":  # and so of no use as weights
        return Values(array, unit)
    errors = _uncertainty(container.uncertainty, argument)
    return Values(array, unit, errors_in(errors, unit, f"the uncertainty of `{argument.name}`"))


def errors_in(
    errors: Values, unit: units.Unit, name: str = "`sigma`", power: int = 1, of: str = "`ydata`"
) -> Any:
    """The array of errors, or with a `power` of 2 of variances, in the unit of the data."""
    if errors.array.dtype.kind == "c":
        raise ValueError(f"{name} must be real numbers.")
    factor = units.error_factor(errors.unit, unit, name, of, power)
    return (
        errors.array
        if factor == 1
        else mapped(errors.array, partial(np.multiply, np.float64(factor)))
    )


def _column(container: Any, argument: _Argument) -> Values:
    """A column of pandas, polars or Arrow, which tell a missing value from NaN."""
    dtype = getattr(container, "dtype", None)
    if isinstance(dtype, np.dtype):
        return _array(container, argument)
    if hasattr(inner := getattr(container, "array", container), "quantity"):  # pint's extension
        return _read(inner.quantity, argument)
    zoned = getattr(dtype, "tz", None) is not None
    values = _array(np.asarray(container, dtype.base) if zoned else container, argument)  # type: ignore[union-attr]
    missing = np.asarray(container.isna() if hasattr(container, "isna") else container.is_null())
    return _with_missing(values, missing.reshape(-1, *[1] * (values.ndim - 1)), argument)


def columns_of(table: Any) -> Iterable[tuple[Any, Any]]:
    """(label, column) of a table of pandas, polars, Arrow or astropy."""
    if hasattr(type(table), "items"):
        return table.items()
    return ((name, table[name]) for name in getattr(table, "column_names", table.columns))


def is_table(container: Any) -> bool:
    return _reader_of(container) is _table


def is_data_array(container: Any) -> bool:
    """A DataArray or a Variable of xarray."""
    return _reader_of(container) is _labelled


def has_own_reader(container: Any) -> bool:
    return all(_reader_of(container) is not other for other in (_array, _stored, _missing_item))


def _table(container: Any, argument: _Argument) -> Values:
    dtypes = set(getattr(container, "dtypes", [None]))
    if all(isinstance(dtype, np.dtype) and dtype.kind in _NUMERIC for dtype in dtypes):
        return _array(container, argument)
    values = _stacked([_read(column, argument) for _, column in columns_of(container)], argument)
    errors = None if values.errors is None else values.errors.swapaxes(0, 1)
    return Values(values.array.swapaxes(0, 1), values.unit, errors)


def _offers(*names: str) -> Callable[[type], bool]:
    return lambda kind: all(hasattr(kind, name) for name in names)


def _is(*kinds: type) -> Callable[[type], bool]:
    return lambda kind: issubclass(kind, kinds)


# The first entry that accepts a container's type reads it. A new container is one more entry.
_READERS: list[tuple[Callable[[type], bool], Callable[[Any, _Argument], Values]]] = [
    (_is(Values), lambda values, _: values),
    (_is_missing, _missing_item),
    (_is(Number, str, bytes, np.generic, range), _array),
    (_is(np.ndarray), _subclass),
    (_is(list, tuple), _sequence),
    (_is(datetime.date, datetime.timedelta), _time),
    (_offers("dims", "attrs", "data"), _labelled),
    (_offers("magnitude", "units"), _quantity),
    (_offers("nominal_value", "std_dev"), _uncertain_number),
    (_offers("uncertainty_type", "array"), _uncertainty),
    (_offers("data", "mask", "uncertainty"), _nddata),
    (_offers("columns", "to_numpy"), _table),
    (_offers("columns", "to_pandas"), _table),
    (_offers("colnames", "to_pandas"), _table),
    (_offers("isna", "to_numpy"), _column),
    (_offers("is_null", "to_numpy"), _column),
    (_offers("map_blocks", "compute"), _stored),
    (lambda kind: hasattr(kind, "__getitem__") and not hasattr(kind, "__mul__"), _stored),
]


@lru_cache(maxsize=256)
def _reader_for(kind: type) -> Callable[[Any, _Argument], Values]:
    return next((reader for accepts, reader in _READERS if accepts(kind)), _array)


def _reader_of(container: Any) -> Callable[[Any, _Argument], Values]:
    return _reader_for(type(container))  # type: ignore[arg-type]
