"""The correlations among numbers of the `uncertainties` package, known by what they offer."""

from collections.abc import Hashable

import numpy as np

from . import units


def _components(container: object) -> list[dict[Hashable, float]] | None:
    """For each number, what each independent variable adds to its error; None if none is shared."""
    plain = container if isinstance(container, list | tuple) else units.split(container)[0]
    if not (isinstance(plain, list | tuple) or getattr(plain, "dtype", None) == np.dtype(object)):
        return None
    items = [units.split(item)[0] for item in np.asarray(plain, object).ravel().tolist()]
    found: list[dict[Hashable, float]] = [
        {id(source): slope * source.std_dev for source, slope in slopes.items() if source.std_dev}
        for slopes in (getattr(item, "derivatives", {}) for item in items)
    ]
    return found if len({key for own in found for key in own}) < sum(map(len, found)) else None


def are_correlated(container: object, curves: np.ndarray) -> bool:
    """Whether two numbers of one curve share an error. `curves` has each number's curve."""
    found = _components(container) or []
    pairs = [
        (curve, key)
        for curve, own in zip(curves.ravel().tolist(), found, strict=False)
        for key, part in own.items()
        if part
    ]
    return len(set(pairs)) < len(pairs)


def correlation_of(container: object) -> np.ndarray | None:
    """The matrix over its flattened numbers, or None if they are independent."""
    if (found := _components(container)) is None:
        return None
    columns = {key: j for j, key in enumerate({key: None for own in found for key in own})}
    parts = np.zeros((len(found), len(columns)))
    for row, own in zip(parts, found, strict=True):
        row[[columns[key] for key in own]] = list(own.values())
    sizes = np.linalg.norm(parts, axis=1, keepdims=True)
    parts /= np.where(sizes > 0, sizes, 1)
    matrix = np.nan_to_num(parts @ parts.T)
    np.fill_diagonal(matrix, 0)
    return matrix + np.eye(len(found)) if abs(matrix).max() > 1e-12 else None
