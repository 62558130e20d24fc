"""Constraints whose functions take parameters by name, as `fit` has them."""

from collections.abc import Callable, Sequence

import numpy as np

from .._intake.arguments import Vector
from .._intake.constraints import Constraint, Matrix, read_constraints
from .propagation import arguments_of
from .ties import Lookup, Ties


class _OfNamed:
    def __init__(self, function: Callable[..., object], names: Sequence[str], lookup: Lookup):
        self.function, self.names, self.lookup = function, tuple(names), lookup

    def __call__(self, x: Vector) -> object:
        return self.function(**dict(zip(self.names, self.lookup(x), strict=True)))


class _Product:
    def __init__(self, A: Matrix, lookup: Lookup) -> None:
        self.A, self.lookup = A, lookup

    def __call__(self, x: Vector) -> Vector:
        return self.A @ np.array(self.lookup(x), float)


def by_name(
    constraint: Constraint,
    names: Sequence[str],
    ties: Ties | None,
    taken: dict[str, int] | None = None,
) -> Constraint:
    """The constraint over just the untied parameters that it depends on. `taken` has the places of
    its function's arguments, if their names do not say."""
    fun, label = constraint.fun, constraint.label
    if callable(fun):
        taken = taken or arguments_of(fun, names, f"The function of {label}")
        places = list(taken.values())
    else:
        places = np.flatnonzero(abs(fun).sum(axis=0)).tolist()
    if not (lookup := Lookup(places, ties)).columns:
        raise ValueError(f"In `constraints`, {label} depends on no parameter.")
    if callable(fun):
        fun = _OfNamed(fun, list(taken or ()), lookup)
    else:
        fun = _Product(fun[:, places], lookup) if lookup.steps else fun[:, places]
    listed = ", ".join(names[j] for j in places[:6]) + ", ..." * (len(places) > 6)
    # A function of a few numbers gains little by its own `jac`.
    return Constraint(
        f"{label} ({listed})", fun, constraint.low, constraint.high, np.array(lookup.columns)
    )


def named_constraints(
    given: object, names: Sequence[str], ties: Ties | None
) -> tuple[Constraint, ...]:
    return tuple(by_name(own, names, ties) for own in read_constraints(given, len(names)))
