"""Reading `sigma_x`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import units
from .containers import Values, errors_in, loaded, read
from .data import Data, union
from .deferred import parts, spreads


def refuse_beside_x_errors(has_sigma: bool, **conflicts: Any) -> None:
    """The keywords say what else was asked for."""
    reasons = {
        "counts": "estimator='poisson'",
        "is_complex": "complex data",
        "is_matrix": "a `sigma` that is a covariance matrix",
        "jac": "a function for `jac`",
        "is_compiled": "a compiled model in a batch",
        "is_coarse": "several values at each x",
    }
    for key, is_present in conflicts.items():
        if is_present:
            raise ValueError(f"`sigma_x` cannot be combined with {reasons[key]}.")
    if not has_sigma:
        raise ValueError("`sigma_x` needs `sigma` too, to weigh an error in x against one in y.")


def split(x: Any, shape: tuple[int, ...]) -> tuple[str, list[np.ndarray]]:
    """(the form in which the model takes x, its predictors in the points' shape)"""
    is_tuple = type(x) in (tuple, list)
    try:
        if not (is_tuple or hasattr(x, "__array__")) or hasattr(x, "columns"):
            raise TypeError
        is_vector = not is_tuple and np.ndim(x) <= len(shape)
        rows = [np.asarray(own, float) for own in ([x] if is_vector else x)]
        rows = [own if own.shape == shape else np.broadcast_to(own, shape) for own in rows]
    except (TypeError, ValueError):
        raise ValueError(
            f"`sigma_x` needs `xdata` of shape {shape}, or a tuple or array of such numbers."
        ) from None
    return "vector" if is_vector else "tuple" if is_tuple else "rows", rows


def for_each_predictor(
    sigma_x: Any, count: int | None, x_unit: units.Unit, nan_policy: str | None
) -> list[Values]:
    """In their units. `count` is None if x is a single predictor, rather than a sequence."""
    if count is not None and type(sigma_x) in (tuple, list):
        given = [read(0.0 if own is None else own, "sigma_x", nan_policy) for own in sigma_x]
    elif (whole := read(sigma_x, "sigma_x", nan_policy)).ndim == 0 or count is None:
        given = [whole] * (count or 1)
    else:
        given = [Values(part, whole.unit) for part in parts(whole.array)]
    if len(given) != (count or 1):
        raise ValueError(
            f"`sigma_x` must have an entry for each of the {count} predictors, not {len(given)}."
        )
    own_units: Sequence[Any] = x_unit if isinstance(x_unit, tuple) else [x_unit] * len(given)
    return [
        Values(errors_in(own, unit, "`sigma_x`", of="`xdata`"), None, None, own.dims, own.indexes)
        for own, unit in zip(given, own_units, strict=True)
    ]


def check_sizes(errors: np.ndarray) -> None:
    if np.count_nonzero(np.ma.filled(~((errors >= 0) & (errors < np.inf)), False)):
        raise ValueError("`sigma_x` must be finite and not negative; 0 means that x is exact.")


def read_x_errors(sigma_x: Any, data: Data, nan_policy: str | None) -> np.ndarray | None:
    """A row over the points for each predictor of one curve, or None if all are exact. A point
    whose error is missing is left out of `data`."""
    form, rows = split(data.x, data.y.shape)
    shape = data.y.shape if data.kept is None else data.kept.shape
    given = for_each_predictor(
        sigma_x, None if form == "vector" else len(rows), data.x_unit, nan_policy
    )
    whole, missing = np.empty((len(given), *shape)), np.zeros(shape, bool)
    for j, values in enumerate(given):
        errors, gaps = loaded(values)
        if errors.ndim and not spreads(errors.shape, shape):
            raise ValueError(
                f"`sigma_x` must be a number or have shape {shape}, not {values.shape}."
            )
        whole[j] = errors
        if (gaps := union(gaps, np.isnan(errors) if nan_policy == "omit" else None)) is not None:
            missing |= gaps
    errors = whole.reshape(len(given), -1) if data.kept is None else whole[:, data.kept]
    if np.count_nonzero(absent := missing.ravel() if data.kept is None else missing[data.kept]):
        data.leave_out(absent)
    if data.keep is not None:
        errors = np.where(data.keep, errors, 0)
    check_sizes(errors)
    return errors if np.count_nonzero(errors) else None
