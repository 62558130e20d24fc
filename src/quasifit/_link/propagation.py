"""Functions of the parameters, by their names, with errors to first order."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_STEP = 1e-4


class Derived(NamedTuple):
    """A `value` that is computed from a fit's parameters, and its standard error `stderr`."""

    value: Any
    stderr: Any


Derived.__module__ = "quasifit"


def arguments_of(function: Any, names: Sequence[str], what: str) -> dict[str, int]:
    """The parameters that a function takes, with their places."""
    if not callable(function):
        raise TypeError(
            f"{what} must be a function of the parameters that its arguments name, such as "
            f"`lambda {names[0]}: 2 * {names[0]}`, not {function!r:.40}."
        )
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        raise ValueError(f"{what} has no signature to name its parameters; use a lambda.") from None
    found = {}
    for argument in listed:
        if argument.kind in (argument.VAR_POSITIONAL, argument.POSITIONAL_ONLY):
            raise ValueError(f"{what} must take its parameters by name, unlike `{argument}`.")
        if argument.name in names:
            found[argument.name] = names.index(argument.name)
        elif argument.default is argument.empty and argument.kind is not argument.VAR_KEYWORD:
            raise ValueError(
                f"{what} takes {argument.name!r}, but the parameters are {', '.join(names)}."
            )
    return found


def _one_by_one(function: Callable[[np.ndarray], Any], rows: np.ndarray) -> np.ndarray:
    found: list[Any] = []
    for row in rows:
        try:
            found.append(function(row) if np.isfinite(row).all() else None)
        except (ArithmeticError, ValueError):
            if len(rows) == 1:
                raise
            found.append(None)
    blank = np.full(next((np.shape(v) for v in found if v is not None), ()), np.nan)
    return np.array([blank if value is None else value for value in found], float)


def _for_all(
    function: Callable[[np.ndarray], Any], rows: np.ndarray
) -> Callable[[np.ndarray], Any]:
    """A function of one row as one of all. It is given whole columns if that does the same."""
    some = np.flatnonzero(np.isfinite(rows).all(axis=1))
    some = some[:: max(len(some) // 3, 1)]
    with suppress(Exception):
        at_once = np.asarray(function(rows.T.copy()), float)
        expected = _one_by_one(function, rows[some])
        is_alike = np.allclose(at_once[some], expected, 1e-12, 0, equal_nan=True)
        if len(rows) > 3 and at_once.shape == (len(rows), *expected.shape[1:]) and is_alike:
            return lambda rows: np.asarray(function(rows.T.copy()), float)
    return lambda rows: _one_by_one(function, rows)


def _slope(
    evaluate: Callable[[np.ndarray], Any],
    params: np.ndarray,
    values: np.ndarray,
    j: int,
    step: np.ndarray,
) -> np.ndarray:
    """By central differences, or to one side at the edge of the domain."""
    places, sides, column = [], [], (-1, *[1] * (values.ndim - 1))
    for way in (1, -1):
        moved = params.copy()
        moved[:, j] += way * step
        try:
            side = evaluate(moved)
        except (ArithmeticError, ValueError):
            side = np.full(values.shape, np.nan)
        is_inside = np.isfinite(side)
        places.append(
            np.where(is_inside, moved[:, j].reshape(column), params[:, j].reshape(column))
        )
        sides.append(np.where(is_inside, side, values))
    return (sides[0] - sides[1]) / (places[0] - places[1])


def values_and_slopes(
    function: Callable[[np.ndarray], Any],
    taken: Sequence[int],
    params: np.ndarray,
    errors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Of `function(p)` for each row p of `params`. The slopes have a last axis over the parameters,
    and are 0 for one that is not `taken` or has no error."""
    with np.errstate(all="ignore"):
        evaluate = _for_all(function, params)
        values = evaluate(params)
        slopes = np.zeros((*values.shape, params.shape[1]))
        column = (-1, *[1] * (values.ndim - 1))
        for j in taken:
            size, error = abs(params[:, j]), errors[:, j]
            if not (error > 0).any():
                continue
            error = np.where(np.isfinite(error), error, size + 1e-300)
            step = np.maximum(
                _STEP * np.minimum(error, np.maximum(size, 1e-3 * error)), 16 * np.spacing(size)
            )
            slope = _slope(evaluate, params, values, j, step)
            # A value with a large offset hides a small change in its rounding.
            needed = 1e6 * np.spacing(abs(values)) / abs(slope)
            if (is_blurred := needed > step.reshape(column)).any():
                longest = np.where(is_blurred, needed, 0).reshape(len(step), -1).max(axis=1)
                other = _slope(
                    evaluate, params, values, j, np.clip(longest, step, np.maximum(error, step))
                )
                # If the first was right, as at a maximum, the second adds only its curvature.
                rounding = 2 * np.spacing(abs(values)) / step.reshape(column)
                slope = np.where(is_blurred & (abs(other - slope) <= rounding), other, slope)
            slopes[..., j] = np.where((errors[:, j] > 0).reshape(column), slope, 0)
    return values, slopes


def transformed(T: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """T C T' for each fit. Whatever takes in an undetermined parameter is undetermined too."""
    is_infinite = np.isinf(covariance)
    with np.errstate(invalid="ignore"):
        found = T @ np.where(is_infinite, 0, covariance) @ T.swapaxes(-1, -2)
    if is_infinite.any():
        is_lost = ((T != 0) & np.diagonal(is_infinite, 0, -1, -2)[..., None, :]).any(axis=-1)
        varies = is_lost | (np.diagonal(found, 0, -1, -2) != 0)
        both = is_lost[..., :, None] & varies[..., None, :]
        found[both | both.swapaxes(-1, -2)] = np.inf
    return found


def derive(
    function: Any, names: Sequence[str], params: np.ndarray, covariance: np.ndarray
) -> Derived:
    """For params of shape (..., n)."""
    taken, fits, n = arguments_of(function, names, "`function`"), params.shape[:-1], len(names)
    covariance = covariance.reshape(-1, n, n)

    def value_at(p: np.ndarray) -> Any:
        if np.iscomplexobj(value := function(**{name: p[j] for name, j in taken.items()})):
            raise TypeError("`function` must return real numbers; derive each part by itself.")
        return value

    values, slopes = values_and_slopes(
        value_at,
        list(taken.values()),
        params.reshape(-1, n),
        np.sqrt(np.diagonal(covariance, 0, 1, 2)),
    )
    spread = covariance.reshape(-1, *[1] * (values.ndim - 1), n, n)
    variance = transformed(slopes[..., None, :], spread)[..., 0, 0]
    is_unfitted = np.isnan(spread).all(axis=(-1, -2)) | np.isnan(values)
    error = np.where(is_unfitted, np.nan, np.sqrt(np.maximum(variance, 0)))
    shape = (*fits, *values.shape[1:])
    return Derived(values.reshape(shape)[()], error.reshape(shape)[()])
