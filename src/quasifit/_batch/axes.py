"""The labels of a batch's fits: the rows of a DataFrame, or the coordinates of a DataArray."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._intake.containers import is_data_array


class Axis(NamedTuple):
    """One axis of the fits, as plain values that pickle without pandas or xarray."""

    levels: dict[Hashable, np.ndarray]  # what indexes it, by name; several for a MultiIndex
    # Other coordinates whose first axis this is, each with a length of 1 on those that it lacks.
    coordinates: dict[Hashable, np.ndarray]


def _levels(index: object, default: Hashable) -> dict[Hashable, np.ndarray]:
    names = [*getattr(index, "names", [None])]
    if len(names) == 1:
        return {default if names[0] is None else names[0]: np.array(index)}
    return {
        f"{default}_{k}" if name is None else name: np.array(index.get_level_values(k))  # type: ignore[attr-defined]
        for k, name in enumerate(names)
    }


def _of_data_array(array: object, kept: Sequence[int]) -> tuple[Axis, ...]:
    dims = [array.dims[k] for k in kept]  # type: ignore[attr-defined]
    sizes, indexes = array.sizes, getattr(array, "indexes", {})  # type: ignore[attr-defined]
    axes = [Axis(_levels(indexes.get(dim, range(sizes[dim])), dim), {}) for dim in dims]
    taken = {name for axis in axes for name in axis.levels} | {*dims}
    for name, values in getattr(array, "coords", {}).items():
        own = [dim for dim in dims if dim in values.dims]
        if name not in taken and own and len(own) == values.ndim and values.chunks is None:
            shape = [sizes[dim] if dim in own else 1 for dim in dims]
            axes[dims.index(own[0])].coordinates[name] = np.array(values.transpose(*own)).reshape(
                shape
            )
    is_bare = all(str(dim).startswith("dim_") and dim not in indexes for dim in dims)
    return () if is_bare else tuple(axes)


def axes_of(ydata: object, kept: Sequence[int]) -> tuple[Axis, ...]:
    """For the axes `kept` of the data; empty if they have no labels."""
    if is_data_array(ydata):
        return _of_data_array(ydata, kept)
    if len(kept) == 1 and hasattr(type(ydata), "reindex") and hasattr(type(ydata), "axes"):
        return (Axis(_levels(ydata.axes[kept[0]], "fit"), {}),)  # type: ignore[attr-defined]
    return ()
