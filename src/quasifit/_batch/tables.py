"""A batch's results as a pandas DataFrame."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._optional import require
from .axes import Axis

if TYPE_CHECKING:
    import pandas


def _levels(shape: tuple[int, ...], axes: Sequence[Axis]) -> dict[Hashable, np.ndarray]:
    """The labels of each fit, or without any its position."""
    if len(shape) < 2 and not axes:
        return {"fit": np.arange(int(np.prod(shape)))}
    axes = axes or [Axis({f"axis_{k}": np.arange(length)}, {}) for k, length in enumerate(shape)]
    places = np.indices(shape).reshape(len(shape), -1)
    return {
        name: labels[own]
        for axis, own in zip(axes, places, strict=True)
        for name, labels in axis.levels.items()
    }


def row_labels(shape: tuple[int, ...], axes: Sequence[Axis]) -> list[str]:
    return [", ".join(map(str, row)) for row in zip(*_levels(shape, axes).values(), strict=True)]


def as_dataframe(
    params: Mapping[str, np.ndarray],
    others: Sequence[tuple[str, np.ndarray]],
    shape: tuple[int, ...],
    axes: Sequence[Axis],
) -> "pandas.DataFrame":
    """The parameters keep their names. Any other column gets ``fit_`` in front while its name is
    taken."""
    pd = require("pandas", "pandas", "to_dataframe()")
    columns: dict[Hashable, np.ndarray] = {name: np.ravel(own) for name, own in params.items()}
    coordinates = [item for axis in axes for item in axis.coordinates.items()]
    for name, values in [*others, *coordinates]:
        while name in columns:
            name = f"fit_{name}"
        columns[name] = np.broadcast_to(values, shape).ravel()
    levels = _levels(shape, axes)
    if len(levels) > 1:
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays([*levels.values()], names=[*levels]))
    ((name, labels),) = levels.items()
    return pd.DataFrame(columns, pd.Index(labels, name=name) if axes else None).rename_axis(name)
