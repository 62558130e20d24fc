"""Values that go by their labels: starts and bounds by parameter, and curves by group."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .containers import Values, columns_of, is_data_array, is_table, read
from .deferred import in_memory


def is_series(values: Any) -> bool:
    return not is_table(values) and all(hasattr(type(values), a) for a in ("index", "to_dict"))


def _entries(values: Any) -> dict[Any, Any] | None:
    if is_table(values):
        return dict(columns_of(values))
    if is_series(values):
        return dict(values.items())
    if hasattr(type(values), "_asdict"):
        return values._asdict()
    if isinstance(values, np.ndarray | np.void) and values.dtype.names:
        return {name: values[name] for name in values.dtype.names}
    return None


def _candidates(values: Any) -> list[dict[Any, Any]]:
    if is_data_array(values) and hasattr(values, "indexes"):
        return [
            {label: values.isel({dim: k}, drop=True) for k, label in enumerate(index)}
            for dim in reversed(values.dims)
            if (index := values.indexes.get(dim)) is not None and index.dtype.kind in "OU"
        ]
    entries = _entries(values)
    return [] if entries is None else [entries]


def count_values(values: Any) -> int:
    is_record = isinstance(values, np.ndarray | np.void) and values.dtype.names
    return len(values.dtype.names) if is_record else math.prod(read(values, "p0").shape)


def by_label(values: Any, names: Sequence[str], argument: str, insist: bool = False) -> Any:
    """A dict for a Series, a table, a record or a DataArray whose labels are parameters' names.

    Labels that mean nothing here leave the values to go by position, unless they are the
    strings of a Series and we `insist`.
    """
    if isinstance(values, Mapping | list | float | int) or type(values) is tuple:
        return values
    for entries in _candidates(values):
        labels = list(entries)
        known = [label for label in labels if label in names]
        if known and (len(known) == len(labels) or set(known) == set(names)):
            return {label: entries[label] for label in known}
        if (
            insist
            and is_series(values)
            and labels
            and all(isinstance(label, str) for label in labels)
        ):
            return entries
        if any(labels.index(label) != names.index(label) for label in known):
            unknown = next(label for label in labels if label not in names)
            raise ValueError(
                f"`{argument}` names {unknown!r}, but the parameters are {', '.join(names)}."
            )
    return values


def check_aligned(values: Values, indexes: Any, name: str) -> None:
    """The same labels in another order would pair the wrong values."""
    for dim in values.dims or () if indexes and values.indexes else ():
        own, other = values.indexes.get(dim), indexes.get(dim)
        if (
            own is not None
            and other is not None
            and not own.equals(other)
            and set(own) == set(other)
        ):
            raise ValueError(
                f"`{name}` has its coordinate {dim!r} in another order than `ydata`. Align them "
                "first, with reindex_like."
            )


def _as_objects(labels: Any) -> np.ndarray:
    """With NaN for what is masked. Arrow's conversion to NumPy can turn a null into a label."""
    labels = in_memory(labels.data if is_data_array(labels) else labels)
    if hasattr(labels, "to_pylist"):
        labels = labels.to_pylist()
    return np.ma.array(labels, object).filled(np.nan)


def coded(groups: Any) -> Any:
    """Numbers in place of labels that are text, and NaN for those that are missing."""
    if getattr(getattr(groups, "dtype", None), "kind", "O") not in "OUST":
        return groups
    try:
        labels = _as_objects(groups)
    except (TypeError, ValueError):  # for the reader to report
        return groups
    known = np.reshape([isinstance(label, str | bytes) for label in labels.flat], labels.shape)
    if not known.any():
        return groups
    if np.ma.masked_invalid(read(labels[~known], "groups").array).count():
        raise ValueError("`groups` must be integers or text, not a mixture.")
    numbers: dict[Any, int] = {}
    codes = np.full(labels.shape, np.nan)
    codes[known] = [numbers.setdefault(label, len(numbers)) for label in labels[known]]
    return groups.copy(data=codes) if is_data_array(groups) else codes
