"""A model's parameters: their names, and starts and bounds given by name or by position."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._guess import Guess
from .arguments import NO_BOUNDS, Vector, bound_pair, floats

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Signature:
    """The parameters that a model names after xdata, and the name of its `*params`, if any."""

    def __init__(self, f: Any) -> None:
        try:
            listed = list(inspect.signature(f).parameters.values())
        except (TypeError, ValueError):
            listed = [inspect.Parameter("p", inspect.Parameter.VAR_POSITIONAL)]
        self.named = [p for p in listed if p.kind in _POSITIONAL][1:]
        self.rest = next((p.name for p in listed if p.kind is p.VAR_POSITIONAL), None)

    def count(self) -> int:
        if not self.named:
            raise ValueError("Unable to determine number of fit parameters. Give `p0`.")
        return len(self.named)

    def names(self, n: int) -> tuple[str, ...]:
        """Those of `*params` are params0, params1, ..."""
        names = [p.name for p in self.named[:n]]
        return (*names, *(f"{self.rest or 'p'}{j}" for j in range(n - len(names))))

    def defaults(self, n: int) -> Vector:
        """NaN where there is none."""
        given = [p.default if isinstance(p.default, int | float) else np.nan for p in self.named]
        return np.array([*given, *[np.nan] * n][:n], float)


def feasible_start(lower: Any, upper: Any, wish: Any = np.nan) -> Vector:
    """`wish` where it is inside the bounds, and a little inside them where it is not. Where it is
    NaN, SciPy's start: 1, the middle of the bounds, or 1 inside the only one."""
    with np.errstate(invalid="ignore", over="ignore"):
        plain = np.where(
            np.isfinite(lower),
            np.where(np.isfinite(upper), lower / 2 + upper / 2, lower + 1),
            np.where(np.isfinite(upper), upper - 1, 1.0),
        )
        nearest = np.clip(wish, lower, upper)
        inward = np.sign(nearest - wish) * 0.1 * np.minimum(abs(nearest - wish), upper - lower)
        return np.where(np.isfinite(wish), nearest + inward, plain)


def ask_guess(f: Any, x: Any, y: np.ndarray, lower: Any, upper: Any, counts: bool) -> Vector:
    """`f.guess(x, y)`. A built-in guess is also told the sign that the bounds give its height, and
    whether y are counts, for which the model must start positive."""
    if not isinstance(f.guess, Guess):
        return np.asarray(f.guess(x, y), float)
    sign = (np.atleast_1d(lower)[..., 0] >= 0) * 1 - (np.atleast_1d(upper)[..., 0] <= 0)
    return f.guess(x, y, sign, counts)


def is_lazy(values: Any) -> bool:
    return getattr(type(values), "__module__", "").startswith("dask.array")


def unwrapped(values: Any) -> Any:
    """The NumPy or Dask array inside a DataArray; anything else as it is."""
    return values.data if hasattr(values, "dims") and hasattr(values, "coords") else values


def _real(values: Any, name: str) -> Any:
    """Real numbers, without copying or computing an array that may be large."""
    values = unwrapped(values)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if (isinstance(values, np.ndarray) or is_lazy(values)) and values.dtype.kind in "fiu":
        return values
    return floats(values, name)


@dataclass
class Parameters:
    """Each array has shape (n,), or (..., n) with a row for each fit of a batch."""

    names: tuple[str, ...]
    start: Any
    lower: Any
    upper: Any
    guessed: np.ndarray  # those whose start was not given; `start` holds a default for them, or NaN
    fixed: np.ndarray

    def complete(
        self, start: Vector, lower: Vector, upper: Vector, guess: Callable[[], Vector] | None
    ) -> tuple[Vector, Vector, Vector]:
        """Some rows of the start and bounds, with guesses filled in and `fixed` as equal bounds."""
        if self.guessed.any():
            wish = start if guess is None else guess()
            start = np.where(self.guessed, feasible_start(lower, upper, wish), start)
        if self.fixed.any():
            lower, upper = np.where(self.fixed, start, lower), np.where(self.fixed, start, upper)
        return start, lower, upper


def _position(key: Any, names: Sequence[str], argument: str) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise ValueError(f"`{argument}` names {key!r}, but the parameters are {', '.join(names)}.")


def _table(columns: Sequence[Any], fits: tuple[int, ...], argument: str) -> Any:
    """One value, or one for each fit, of every parameter, as rows."""
    columns = [_real(column, argument) for column in columns]
    if not any(column.ndim for column in columns):
        return np.array(columns, float)
    try:
        return np.stack([np.broadcast_to(column, fits) for column in columns], axis=-1)
    except ValueError:
        raise ValueError(
            f"Each entry of `{argument}` must be a number{f' or have shape {fits}' if fits else ''}"
            f", but the shapes are {[column.shape for column in columns]}."
        ) from None


def _is_columns(values: Any, fits: tuple[int, ...], n: int) -> bool:
    """Whether a list has an entry for each parameter, rather than a row for each fit."""
    if not isinstance(values, list | tuple) or len(values) > 1000:
        return False
    shapes = set(map(np.shape, values))
    return len(shapes) > 1 or (shapes == {fits} and (len(values), *fits) != (*fits, n))


def _rows(values: Any, n: int, fits: tuple[int, ...], argument: str) -> Any:
    if _is_columns(values, fits, n) and len(values) == n:
        return _table(values, fits, argument)
    array = _real(values, argument)
    if array.shape in ((), (n,)):
        return np.full(n, array, float)
    try:
        if array.shape[-1] == n:
            return np.broadcast_to(array, (*fits, n))
    except ValueError:
        pass
    expected = f"{(n,)} or {(*fits, n)}" if fits else f"{(n,)}"
    raise ValueError(f"`{argument}` must have shape {expected}, not {array.shape}.")


def _names(signature: Signature, p0: Any, fits: tuple[int, ...]) -> tuple[str, ...]:
    named, open_ended = signature.named, signature.rest is not None
    if isinstance(p0, Mapping) and open_ended:
        return tuple(dict.fromkeys([*(p.name for p in named), *map(str, p0)]))
    if p0 is None or isinstance(p0, Mapping):
        switches = [isinstance(p.default, bool | str | None) for p in named]  # not to be fitted
        return signature.names([*switches, True].index(True) or signature.count())
    if _is_columns(p0, fits, fits[-1] if open_ended and fits else len(named)):
        n = len(p0)
    else:
        n = (np.shape(_real(p0, "p0")) or (1,))[-1]
    needed = sum(p.default is p.empty for p in named)
    if n < max(needed, 1) or (n > len(named) and not open_ended):
        raise ValueError(
            f"`p0` must have shape ({len(named)},) or (..., {len(named)}) for the parameters "
            f"{', '.join(p.name for p in named)}, but its last axis has length {n}."
        )
    return signature.names(n)


def _bounds(bounds: Any, names: Sequence[str], fits: tuple[int, ...]) -> tuple[Any, Any]:
    n = len(names)
    if not isinstance(bounds, Mapping):
        lower, upper = bound_pair(NO_BOUNDS if bounds is None else bounds)
        return _rows(lower, n, fits, "bounds"), _rows(upper, n, fits, "bounds")
    lows, highs = [-np.inf] * n, [np.inf] * n
    for key, pair in bounds.items():
        j = _position(key, names, "bounds")
        low, high = bound_pair(pair)
        lows[j], highs[j] = lows[j] if low is None else low, highs[j] if high is None else high
    return _table(lows, fits, "bounds"), _table(highs, fits, "bounds")


def _fixed(fixed: Any, names: Sequence[str]) -> np.ndarray:
    keys = [] if fixed is None else [fixed] if isinstance(fixed, str | Integral) else list(fixed)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(names):
            raise ValueError(f"As a mask, `fixed` must have {len(names)} entries, not {len(keys)}.")
        return np.array(keys)
    positions = [_position(key, names, "fixed") for key in keys]
    if len(set(positions)) < len(positions):
        raise ValueError(f"`fixed` names a parameter twice in {keys}. A mask needs True and False.")
    if isinstance(fixed, Mapping) and any(isinstance(v, bool | np.bool_) for v in fixed.values()):
        raise ValueError("As a dict, `fixed` maps names to their values, not to True or False.")
    return np.isin(np.arange(len(names)), positions)


def read_parameters(
    f: Any, p0: Any, bounds: Any, fixed: Any, fits: tuple[int, ...] = (), names: Any = None
) -> Parameters:
    """`fixed` holds names, positions or a mask, or maps names to the values to fix them at."""
    signature = Signature(f)
    if hasattr(p0, "to_dict") and all(isinstance(key, str) for key in getattr(p0, "index", [0])):
        p0 = p0.to_dict()  # a Series with names
    names = _names(signature, p0, fits) if names is None else tuple(names)
    if len(set(names)) < max(len(names), 1) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"`names` must be different strings, one for each parameter, not {names}.")
    n = len(names)
    guessed = np.full(n, p0 is None or isinstance(p0, Mapping))
    by_name: dict[int, Any] = {}
    for argument, given in (("p0", p0), ("fixed", fixed)):
        if isinstance(given, Mapping):
            by_name |= {_position(key, names, argument): value for key, value in given.items()}
    start = signature.defaults(n) if guessed.any() else _rows(p0, n, fits, "p0")
    if by_name:
        start = _table([by_name.get(j, start[..., j]) for j in range(n)], fits, "p0")
        guessed[list(by_name)] = False
    held = _fixed(fixed, names)
    if (unknown := held & guessed).any():
        if np.isnan(signature.defaults(n)[unknown]).any():
            missing = ", ".join(np.array(names)[unknown])
            raise ValueError(f"`fixed` holds {missing}, for which `p0` gives no value.")
        guessed &= ~held
    return Parameters(names, start, *_bounds(bounds, names, fits), guessed, held)
