"""The one predictor that varies over a curve's points, against which it is drawn and inverted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._intake.containers import columns_of, is_table
from .._intake.data import Data


class Varying(NamedTuple):
    number: int  # among the predictors
    values: np.ndarray
    title: str
    xdata: Callable[[np.ndarray], object]  # what the model takes for other values of it


def _as_rows(x: object, m: int) -> np.ndarray | None:
    """A row for each predictor, if they are all numbers over m points or single ones."""
    parts = x if isinstance(x, tuple | list) else [x] if np.ndim(x) < 2 else x  # type: ignore[arg-type]
    try:
        arrays = [np.asarray(part) for part in parts]  # type: ignore[attr-defined]
        if all(array.dtype.kind in "fiu" for array in arrays):
            return np.array([np.broadcast_to(array, m) for array in arrays], float)
    except (TypeError, ValueError):
        pass
    return None


def varying_predictor(data: Data) -> Varying | None:
    """None unless the curve has one axis, and just one of its predictors varies along that."""
    x, titles = data.x, list(data.x_titles)
    columns = dict(x) if isinstance(x, dict) else dict(columns_of(x)) if is_table(x) else None
    if columns is not None:
        titles = list(map(str, columns))
    rows = _as_rows(x if columns is None else [*columns.values()], data.y.size)
    if rows is None or data.y.ndim != 1:
        return None
    known = [np.unique(own[np.isfinite(own)]) for own in rows]
    is_lone = columns is None and not isinstance(x, tuple | list) and np.ndim(x) == 1
    varying = [0] if is_lone else [j for j, own in enumerate(known) if own.size > 1]
    if len(varying) != 1 or not all(own.size for own in known):
        return None
    number = varying[0]

    def xdata(values: np.ndarray) -> object:
        new = [
            values if j == number else np.full(values.shape, own[0]) for j, own in enumerate(known)
        ]
        if columns is not None:
            return type(x)(dict(zip(columns, new, strict=True)))
        return values if is_lone else tuple(new) if isinstance(x, tuple | list) else np.array(new)

    return Varying(number, rows[number], titles[number] if len(titles) == len(rows) else "", xdata)
