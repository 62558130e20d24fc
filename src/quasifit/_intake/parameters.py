"""A model's parameters: their names, and starts and bounds given by name or by position."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from . import units
from .arguments import NO_BOUNDS, Vector, bound_pair, floats, is_plain
from .containers import columns_of, is_table, read, with_nans
from .deferred import Deferred, arranged, in_memory, is_lazy, is_planned, mapped, spreads
from .described import Described
from .labels import by_label, check_aligned, is_series
from .priors import mean_and_sd, packed
from .signature import Signature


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


class Fits(NamedTuple):
    """The shape of a batch without its points, and the names of those axes, if they have any."""

    shape: tuple[int, ...] = ()
    dims: tuple[Hashable, ...] = ()
    indexes: Any = None  # their coordinates


@dataclass
class Parameters:
    """Each array has shape (n,), or (..., n) with a row for each fit of a batch; there, an axis of
    length 1 serves all."""

    names: tuple[str, ...]
    start: Any
    lower: Any
    upper: Any
    guessed: np.ndarray  # those whose start was not given; `start` holds a default for them, or NaN
    fixed: np.ndarray
    units: tuple[Any, ...] = ()  # those of the starts, if any has one
    priors: Any = None  # with 2 n in place of n; see priors.py
    has_prior: np.ndarray | None = None  # which parameters have one, in any fit

    @property
    def missing(self) -> np.ndarray | None:
        """`guessed`, or None if every start was given."""
        return self.guessed if True in self.guessed.tolist() else None

    def with_ones_as_none(self) -> "Parameters":
        """With no start, if that is 1 for every free parameter: it then only counts them."""
        is_shared = self.start.ndim == self.lower.ndim == self.upper.ndim == 1
        if not is_shared or self.units or 1 not in (values := self.start.tolist()):
            return self
        if any(v != 1 and not held for v, held in zip(values, self.fixed.tolist(), strict=True)):
            return self
        start, free = self.start, ~self.fixed
        is_one = (self.lower <= start) & (self.upper >= start) & ~self.guessed
        return replace(self, guessed=free) if is_one[free].all() else self

    def complete(
        self, start: Vector, lower: Vector, upper: Vector, guess: Callable[[], Vector] | None
    ) -> tuple[Vector, Vector, Vector]:
        """Some rows of the start and bounds, with guesses filled in and `fixed` as equal bounds."""
        if self.missing is not None:
            wish = start if guess is None else guess()
            start = np.where(self.guessed, feasible_start(lower, upper, wish), start)
        if True in self.fixed.tolist():
            lower, upper = np.where(self.fixed, start, lower), np.where(self.fixed, start, upper)
        return start, lower, upper


def _position(key: Any, names: Sequence[str], argument: str, signature: Signature) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise ValueError(
        f"`{argument}` names {key!r}, but the parameters are {', '.join(names)}."
        + signature.about(key)
    )


def _shape(values: Any, argument: str) -> tuple[int, ...]:
    if isinstance(values, list | tuple):  # whose items may differ in unit
        return (len(values), *(_shape(values[0], argument) if values else ()))
    return () if values is None else read(values, argument).shape


class _Table:
    """Reads the starts, then the bounds, into arrays with a last axis over the parameters.

    A parameter takes the first unit that it is given in, and later values are converted to that.
    A date or a duration is counted in the `tick` of the data.
    """

    def __init__(self, n: int, batch: Fits, tick: units.Unit) -> None:
        self.n, self.fits, self.dims = n, batch.shape, batch.dims
        self.units: list[units.Unit] = [None] * n
        self.tick, self.indexes = tick, batch.indexes

    def _real(self, given: Any, argument: str) -> tuple[Any, units.Unit]:
        """Without copying or computing an array that may be large."""
        values = read(np.nan if given is None else given, argument)
        array = (
            in_memory(values.array)
            if isinstance(values.array, Deferred) or is_planned(values.array)
            else values.array
        )
        if array.dtype.kind == "c":
            raise ValueError(f"`{argument}` must be real numbers, not {given!r:.60}.")
        if is_lazy(array) or np.ma.isMaskedArray(array):
            array = mapped(array, with_nans) if is_lazy(array) else with_nans(array)
        check_aligned(values, self.indexes, argument)
        dims = values.dims or ()
        others = [k for k, dim in enumerate(dims) if dim not in self.dims]
        if len(others) < min(len(dims), 2):
            kept = [dims.index(dim) if dim in dims else None for dim in self.dims]
            array = arranged(array, kept, others or [None], (self.n,))
            array = array if others else array[..., 0]
        return array, None if isinstance(values.unit, str) else values.unit

    def _in_unit(self, array: Any, unit: units.Unit, j: int, argument: str) -> Any:
        if isinstance(unit, np.dtype):
            return units.convert(array, unit, self.tick, f"`{argument}`", "`xdata`")
        if unit is not None and self.units[j] is None:
            self.units[j] = unit
        elif unit is not None:
            return units.convert(array, unit, self.units[j], f"`{argument}`", "its parameter")
        return array

    def columns(self, given: Sequence[Any], argument: str) -> Any:
        """From one value, or one for each fit, of every parameter."""
        if is_plain(given):
            return np.array(given, float)
        columns = [
            self._in_unit(*self._real(column, argument), j, argument)
            for j, column in enumerate(given)
        ]
        if not any(np.ndim(column) for column in columns):
            return np.array(columns, float)
        try:
            return np.stack([np.broadcast_to(column, self.fits) for column in columns], axis=-1)
        except ValueError:
            shape = f" or have shape {self.fits}" if self.fits else ""
            raise ValueError(
                f"Each entry of `{argument}` must be a number{shape}, but the shapes are "
                f"{[np.shape(column) for column in columns]}."
            ) from None

    def rows(self, given: Any, argument: str) -> Any:
        n, fits = self.n, self.fits
        if is_plain(given) and (type(given) is not np.ndarray or given.ndim < 2):
            array, unit = np.array(given, float), None
            if array.shape == (n,):
                return array
        elif _is_columns(given, fits, n, argument) and len(given) == n:
            return self.columns(given, argument)
        else:
            array, unit = self._real(given, argument)
        if array.shape in ((), (n,)):
            array = np.full(n, in_memory(array), float)
        elif array.shape[-1] == n and spreads(array.shape, (*fits, n)):
            array = array[(None,) * (len(fits) + 1 - array.ndim)]
        else:
            expected = f"{(n,)} or {(*fits, n)}" if fits else f"{(n,)}"
            raise ValueError(f"`{argument}` must have shape {expected}, not {array.shape}.")
        if unit is None:
            return array
        return np.stack([self._in_unit(array[..., j], unit, j, argument) for j in range(n)], -1)


def _is_columns(values: Any, fits: tuple[int, ...], n: int, argument: str) -> bool:
    """Whether a list has an entry for each parameter, rather than a row for each fit."""
    if not isinstance(values, list | tuple) or len(values) > 1000:
        return False
    if is_plain(values):
        return len(values) > 0
    shapes = {_shape(item, argument) for item in values}
    return (
        len(shapes) > 1
        or shapes == {()}
        or (shapes == {fits} and (len(values), *fits) != (*fits, n))
    )


def _names(signature: Signature, p0: Any, batch: Fits) -> tuple[str, ...]:
    named, open_ended, fits = signature.named, signature.rest is not None, batch.shape
    if type(p0) is np.ndarray and p0.ndim and not p0.dtype.names:
        names = signature.names(p0.shape[-1])
    elif isinstance(p0, Mapping) and open_ended:
        names = tuple(dict.fromkeys([*(p.name for p in named), *map(str, p0)]))
    elif p0 is None or isinstance(p0, Mapping):
        names = signature.names(signature.fitted() or signature.count())
    elif _is_columns(p0, fits, fits[-1] if open_ended and fits else len(named), "p0"):
        names = signature.names(len(p0))
    else:
        shape, dims = _shape(p0, "p0"), getattr(p0, "dims", ())
        others = [length for length, dim in zip(shape, dims) if dim not in batch.dims]  # noqa: B905
        names = signature.names((others or shape or (1,))[-1])
    if fault := signature.fault(len(names)):
        raise ValueError(fault)
    return names


def _sides(bounds: Any, names: Sequence[str]) -> tuple[Any, Any]:
    """(lower, upper), each of them by position or a dict."""
    if is_table(bounds) and len(columns := [column for _, column in columns_of(bounds)]) == 2:
        by_rows = [by_label(column, names, "bounds") for column in columns]
        if all(isinstance(side, Mapping) for side in by_rows):
            return by_rows[0], by_rows[1]
    if not isinstance(bounds, tuple):
        bounds = by_label(NO_BOUNDS if bounds is None else bounds, names, "bounds")
    if isinstance(bounds, Mapping):
        pairs = {key: bound_pair(pair) for key, pair in bounds.items()}
        return {k: low for k, (low, _) in pairs.items()}, {k: up for k, (_, up) in pairs.items()}
    lower, upper = bound_pair(bounds)
    return by_label(lower, names, "bounds"), by_label(upper, names, "bounds")


def _bounds(bounds: Any, names: Sequence[str], table: _Table, signature: Signature) -> list[Any]:
    if bounds is NO_BOUNDS:
        return [np.array([widest] * table.n) for widest in NO_BOUNDS]
    limits = []
    for side, widest in zip(_sides(bounds, names), NO_BOUNDS, strict=True):
        if isinstance(side, Mapping):
            columns = [widest] * table.n
            for key, value in side.items():
                columns[_position(key, names, "bounds", signature)] = (
                    widest if value is None else value
                )
            limits.append(table.columns(columns, "bounds"))
        else:
            limits.append(table.rows(side, "bounds"))
    return limits


def _fixed_by_label(fixed: Any, names: Sequence[str]) -> Any:
    labelled = by_label(fixed, names, "fixed")
    if labelled is not fixed and all(isinstance(v, bool | np.bool_) for v in labelled.values()):
        return [name for name, is_held in labelled.items() if is_held]
    return labelled


def chosen_parameters(
    given: Any, names: Sequence[str], signature: Signature, argument: str
) -> np.ndarray:
    """A mask, from names, positions or a mask."""
    if given is None:
        return np.zeros(len(names), bool)
    if not isinstance(given, Iterable | Integral):
        raise TypeError(f"`{argument}` must be names of parameters, not {given!r:.40}.")
    keys = [given] if isinstance(given, str | Integral) else list(given)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(names):
            raise ValueError(
                f"As a mask, `{argument}` must have {len(names)} entries, not {len(keys)}."
            )
        return np.array(keys)
    positions = [_position(key, names, argument, signature) for key in keys]
    if len(set(positions)) < len(positions):
        raise ValueError(
            f"`{argument}` names a parameter twice in {keys}. A mask needs True and False."
        )
    return np.isin(np.arange(len(names)), positions)


def _start_by_label(p0: Any, signature: Signature, names: Any, batch: Fits) -> tuple[Any, Any]:
    """(p0, names). Only a dict or a Series leaves the parameters after its own to be fitted."""
    known = [p.name for p in signature.named] if names is None else list(names)
    labelled = by_label(p0, known, "p0", insist=True)
    if labelled is p0 or is_series(p0):
        return labelled, names
    if is_table(p0) and len(p0) == math.prod(batch.shape):  # a row for each fit
        labelled = {k: np.reshape(floats(v, "p0"), batch.shape) for k, v in labelled.items()}
    first = known[: len(labelled)]
    is_whole = set(first) == set(labelled) and signature.fault(len(first)) is None
    return labelled, first if names is None and is_whole else names


def _prior_places(
    priors: object, names: Sequence[str], signature: Signature
) -> dict[int, tuple[object, object]]:
    if not isinstance(priors, Mapping):
        raise TypeError(f"`priors` must be a dict of names and (mean, sd), not {priors!r:.40}.")
    return {
        _position(key, names, "priors", signature): mean_and_sd(prior, key)
        for key, prior in priors.items()
    }


def read_parameters(
    f: Any,
    p0: Any,
    bounds: Any,
    fixed: Any = None,
    *,
    batch: Fits = Fits(),  # noqa: B008
    names: Any = None,
    tick: units.Unit = None,
    priors: object = None,
) -> Parameters:
    """`fixed` holds names, positions or a mask, or maps names to the values to fix them at."""
    signature = Signature(f)
    if not (p0 is None or is_plain(p0)):
        p0, names = _start_by_label(p0, signature, names, batch)
    names = _names(signature, p0, batch) if names is None else tuple(names)
    if len(set(names)) < max(len(names), 1) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"`names` must be different strings, one for each parameter, not {names}.")
    n = len(names)
    table = _Table(n, batch, tick)
    is_partial = p0 is None or isinstance(p0, Mapping)
    guessed = np.array([is_partial] * n)
    if is_described := isinstance(f, Described):
        if names != f.names:
            raise ValueError(f"The model's parameters are {', '.join(f.names)}, not {names}.")
        guessed, table.units = guessed & ~f.has_start, list(f.units)
    fixed = None if fixed is None else _fixed_by_label(fixed, names)
    by_name: dict[int, Any] = {}
    fixes_values = fixed is not None and isinstance(fixed, Mapping)
    if is_partial and p0 is not None:
        by_name = {_position(k, names, "p0", signature): v for k, v in p0.items()}
    if fixes_values:
        by_name |= {_position(k, names, "fixed", signature): v for k, v in fixed.items()}
    start = signature.defaults(n) if is_partial else table.rows(p0, "p0")
    if by_name:
        others = start.tolist() if start.ndim == 1 else [start[..., j] for j in range(n)]
        start = table.columns([by_name.get(j, own) for j, own in enumerate(others)], "p0")
        guessed[list(by_name)] = False
    held = chosen_parameters(fixed, names, signature, "fixed")
    if fixes_values and any(isinstance(v, bool | np.bool_) for v in fixed.values()):
        raise ValueError("As a dict, `fixed` maps names to their values, not to True or False.")
    if fixed is not None and (unknown := held & guessed).any():
        if np.isnan(signature.defaults(n)[unknown]).any():
            missing = ", ".join(np.array(names)[unknown])
            raise ValueError(f"`fixed` holds {missing}, for which `p0` gives no value.")
        guessed &= ~held
    lower, upper = _bounds(bounds, names, table, signature)
    if is_described:
        lower, upper = np.maximum(lower, f.lower), np.minimum(upper, f.upper)
        if is_partial and bounds is not NO_BOUNDS:  # which the model's own start may not keep to
            is_models = ~(held | f.is_fixed | np.isin(np.arange(n), list(by_name)))
            start = np.where(is_models & f.has_start, np.clip(start, lower, upper), start)
        held = held | f.is_fixed
    known: tuple[np.ndarray | None, np.ndarray | None] = None, None
    if priors is not None and (places := _prior_places(priors, names, signature)):
        pairs = [places.get(j, (0.0, np.inf)) for j in range(n)]
        means, sds = (table.columns(side, "priors") for side in zip(*pairs, strict=True))
        known = packed(means, sds, names), np.isin(np.arange(n), list(places))
        if (from_prior := guessed & known[1]).any():
            wish = np.where(sds < np.inf, means, start)
            start = np.where(from_prior, feasible_start(lower, upper, wish), start)
            guessed = guessed & ~from_prior
    found = tuple(table.units) if any(unit is not None for unit in table.units) else ()
    return Parameters(names, start, lower, upper, guessed, held, found, *known)
