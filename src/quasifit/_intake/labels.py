"""Starts and bounds that say which parameter each value is for."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .containers import columns_of, is_table, read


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
    if hasattr(type(values), "coords") and hasattr(type(values), "isel"):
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
