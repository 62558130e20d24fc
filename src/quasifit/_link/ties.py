"""Tied parameters. The solver holds them fixed, and the model computes them from the others."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from .._intake.described import Described
from .._intake.parameters import Parameters
from .._intake.wrapper import Wrapper
from .._models import Guess
from .._models.forms import Form
from .propagation import arguments_of, transformed, values_and_slopes


def _shape_of_value(tie: Callable[..., Any], taken: Iterable[str]) -> tuple[int, ...]:
    try:
        with np.errstate(all="ignore"):
            return np.shape(tie(**dict.fromkeys(taken, np.float64(1))))
    except Exception:  # 1 may lie outside its domain
        return ()


class Ties(Wrapper):
    """`taken` has the places of each tie's arguments, if their names do not say."""

    unread: frozenset[str] = frozenset()  # the parameters of which the model takes no notice

    def __init__(
        self, tied: Any, names: Sequence[str], taken: dict[str, dict[str, int]] | None = None
    ) -> None:
        if not isinstance(tied, Mapping):
            raise TypeError("`tied` must be a dict of names and functions of other parameters.")
        places = {name: j for j, name in enumerate(names)}
        for name in tied:
            if name not in places:
                raise ValueError(
                    f"`tied` names {name!r}, but the parameters are {', '.join(names)}."
                )
        taken = taken or {k: arguments_of(tie, names, f"The tie of {k}") for k, tie in tied.items()}
        needs = {name: [names[j] for j in own.values()] for name, own in taken.items()}
        try:
            order = [name for name in TopologicalSorter(needs).static_order() if name in tied]
        except CycleError as error:
            circle = " needs ".join(reversed(error.args[1]))
            raise ValueError(f"`tied` goes in a circle: {circle}.") from None
        # In an order in which each needs only those before it.
        self.steps = [(places[name], tied[name], taken[name]) for name in order]
        self.names = tuple(name for name in names if name in tied)
        self.is_tied = np.isin(names, self.names)
        self.arguments = dict(tied), tuple(names), taken

    def parts(self) -> Iterable[Callable[..., Any]]:
        return [tie for _, tie, _ in self.steps]

    def for_curve(self) -> "Ties":
        """Without the ties that only derive a value, such as a FWHM."""
        if not self.unread:
            return self
        other, names = copy.copy(self), self.arguments[1]
        read = [j for j, name in enumerate(names) if name not in self.unread]
        other.steps = list(Lookup(read, self).steps)
        return other

    def completed(self, params: Iterable[Any]) -> list[Any]:
        values = list(params)
        for j, tie, taken in self.steps:
            values[j] = tie(**{name: values[k] for name, k in taken.items()})
        return values

    def _value_of(self, j: int, params: Iterable[Any]) -> Any:
        return self.completed(params)[j]

    def check_shapes(self) -> None:
        for j, tie, taken in self.steps:
            if (shape := _shape_of_value(tie, taken)) != ():
                name = self.arguments[1][j]
                raise ValueError(f"The tie of {name} must return a number, not shape {shape}.")

    def holding(self, given: Parameters) -> Parameters:
        """The parameters as the solver sees them."""
        if (both := given.fixed & self.is_tied).any():
            raise ValueError(f"{given.names[both.argmax()]} cannot be both `fixed` and `tied`.")
        if given.has_prior is not None and (both := given.has_prior & self.is_tied).any():
            raise ValueError(
                f"{given.names[both.argmax()]} is `tied`, so it cannot be in `priors`. Give one "
                "for a parameter that it is tied to."
            )
        self.check_shapes()
        start = np.where(self.is_tied, 1.0, given.start)
        guessed, fixed = given.guessed & ~self.is_tied, given.fixed | self.is_tied
        return replace(given, start=start, guessed=guessed, fixed=fixed)

    def released(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.where(self.is_tied, -np.inf, lower), np.where(self.is_tied, np.inf, upper)

    def filled(self, params: np.ndarray, covariance: np.ndarray | None = None) -> tuple[Any, Any]:
        """Rows of parameters with the tied ones in their places, and their covariances."""
        params, n = params.copy(), params.shape[1]
        errors = 0 * params if covariance is None else np.sqrt(np.diagonal(covariance, 0, 1, 2))
        T = (
            None
            if covariance is None
            else np.tile(np.diag(~self.is_tied * 1.0), (len(params), 1, 1))
        )
        needed: dict[int, set[int]] = {}
        found = params.copy()
        for j, _, taken in self.steps:
            needed[j] = {k for place in taken.values() for k in needed.get(place, {place})}
            found[:, j], slopes = values_and_slopes(
                partial(self._value_of, j), sorted(needed[j]), params, errors
            )
            if T is not None:
                T[:, j] = slopes.reshape(-1, n)
        return found, None if T is None or covariance is None else transformed(T, covariance)

    def kept_by(self, form: Form, params: np.ndarray) -> Form:
        """The form for those rows alone in which it breaks no tie."""
        moved = form.of_values(params)
        return form.only(np.isclose(self.filled(moved)[0], moved, 1e-12, 0).all(axis=1))

    def outside(self, params: np.ndarray, lower: Any, upper: Any) -> str | None:
        """A warning, if a tied parameter has ended outside its bounds."""
        is_outside = (((params < lower) | (params > upper)) & self.is_tied).reshape(
            -1, len(self.is_tied)
        )
        if not is_outside.any():
            return None
        name = self.arguments[1][is_outside.any(axis=0).argmax()]
        return (
            f"{name} is tied, so its bounds do not hold it, and it has ended outside them. Bound "
            "the parameters that it is tied to."
        )


def read_ties(tied: Any, given: Parameters, f: object) -> Ties | None:
    """With those that the model brings, except for a parameter that the call fixes."""
    names = given.names
    if isinstance(f, Described) and (tied is None or isinstance(tied, Mapping)):
        own = {name: tie for name, tie in f.ties.items() if not given.fixed[names.index(name)]}
        tied = own | dict(tied or {})
    if tied is None or (isinstance(tied, Mapping) and not tied):
        return None
    ties = Ties(tied, names)
    ties.unread = f.unread if isinstance(f, Described) else frozenset()
    return ties


class Lookup(Wrapper):
    """The values of some parameters, from those of the untied `columns` that they depend on."""

    def __init__(self, wanted: Sequence[int], ties: Ties | None) -> None:
        needed, steps = set(wanted), []
        if ties is not None and ties.is_tied[list(wanted)].any():
            for step in reversed(ties.steps):
                if step[0] in needed:
                    needed = (needed - {step[0]}) | set(step[2].values())
                    steps.append(step)
        self.wanted, self.steps = tuple(wanted), tuple(reversed(steps))
        self.columns = tuple(sorted(needed) if steps else wanted)

    def parts(self) -> Iterable[Callable[..., object]]:
        return [tie for _, tie, _ in self.steps]

    def __call__(self, given: Iterable[object]) -> list[object]:
        values = dict(zip(self.columns, given, strict=True))
        for j, tie, taken in self.steps:
            values[j] = tie(**{name: values[k] for name, k in taken.items()})
        return [values[j] for j in self.wanted]


class Tied(Wrapper):
    """A model that takes no notice of the values that it is given for its tied parameters."""

    def __init__(self, func: Any, ties: Ties) -> None:
        self.func, self.ties = func, ties.for_curve()
        if (guess := getattr(func, "guess", None)) is not None:
            # The usual form could break a tie, so it waits until those are filled in.
            is_built_in = isinstance(guess, Guess)
            self.guess = (
                replace(guess, widths=(), has_two_decays=False, angles=()) if is_built_in else guess
            )

    def parts(self) -> Iterable[Callable[..., Any]]:
        return self.func, *self.ties.parts()

    def __call__(self, x: Any, *params: Any) -> Any:
        return self.func(x, *self.ties.completed(params))
