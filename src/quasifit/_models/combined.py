"""Sums of models on one floor."""

import keyword
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from .._intake.described import refuse_foreign
from .._intake.quantities import WithUnits
from .._intake.signature import Signature
from .._intake.wrapper import Built
from . import Guess
from .forms import Family, Symmetry, symmetry_of


class Term(NamedTuple):
    model: Any
    first: int  # among the parameters of the sum
    count: int  # type: ignore[assignment]
    floor: int | None  # where its own floor stood, among its arguments


def _floor_of(model: Any, names: list[str]) -> int | None:
    guess = getattr(model, "guess", None)
    if isinstance(guess, Guess):
        return None if guess.floor is None else guess.floor % len(names)
    return names.index("floor") if "floor" in names else None


def _symmetry(terms: list[Term], names: list[str]) -> Symmetry:
    """That of each term, and the order of those that have the same model."""
    widths, families, angles = [], [], []
    alike: dict[int, list[Term]] = {}
    for term in terms:
        places = term.first + np.arange(term.count)
        places = places if term.floor is None else np.insert(places, term.floor, -1)
        own = symmetry_of(term.model)
        widths += places[list(own.widths)].tolist()
        angles += places[list(own.angles)].tolist()
        families += [family._replace(terms=places[family.terms]) for family in own.families]
        alike.setdefault(id(term.model), []).append(term)
    for first, *others in alike.values():
        places = np.arange(first.count)
        # By the centre, or else by what follows the amplitude.
        key = next(
            (j for j in places if "cent" in names[first.first + j].rpartition("_")[2]),
            min(1, first.count - 1),
        )
        if others:
            rows = np.array([term.first + places for term in (first, *others)])
            families.append(Family(rows, int(key), True))
    return Symmetry(tuple(widths), tuple(families), tuple(angles))


class Combined(Built):
    """A model made by `quasifit.models.combine`."""

    def __init__(self, **models: Any) -> None:
        if not models:
            raise ValueError("combine() needs at least one model, as in combine(peak=gaussian).")
        self.terms: dict[str, Term] = {}
        listed: list[str] = []
        self.defaults: list[float] = []
        for label, model in models.items():
            if label == "floor" or not label.isidentifier() or keyword.iskeyword(label):
                raise ValueError(f"A component cannot be called {label!r}.")
            refuse_foreign(model, "combine")
            if not callable(model):
                raise TypeError(f"`{label}` must be a model f(x, ...), not {model!r:.40}.")
            signature = Signature(model)
            names = [p.name for p in signature.named[: signature.fitted()]]
            if signature.rest or not names:
                raise ValueError(f"The model `{label}` must name each of its parameters.")
            floor = _floor_of(model, names)
            kept = [j for j in range(len(names)) if j != floor]
            self.terms[label] = Term(model, len(listed), len(kept), floor)
            self.defaults += signature.defaults(len(names))[kept].tolist()
            listed += [f"{label}_{names[j]}" for j in kept]
        if twice := next((name for name in listed if listed.count(name) > 1), None):
            raise ValueError(f"Two components would each have a parameter called {twice}.")
        super().__init__(" + ".join(models), [*listed, "floor"])
        self.symmetry = _symmetry(list(self.terms.values()), listed)

    def parts(self) -> Iterable[Callable[..., Any]]:
        return [term.model for term in self.terms.values()]

    def components(self, x: Any, *params: Any) -> dict[str, Any]:
        found = {}
        for label, (model, first, count, floor) in self.terms.items():
            own = list(params[first : first + count])
            if floor is not None:
                own.insert(floor, 0.0)
            # One of the user's may change its x.
            found[label] = model(x.copy() if isinstance(x, np.ndarray) else x, *own)
        return found | {"floor": params[-1]}

    def __call__(self, x: Any, *params: Any, **named: Any) -> Any:
        *others, total = self.components(x, *self.in_order(params, named)).values()
        for values in others:
            total = total + values
        return total

    def __reduce__(self) -> Any:
        return partial(combine, **{label: term.model for label, term in self.terms.items()}), ()

    def __repr__(self) -> str:
        terms = (
            f"{label}={getattr(t.model, '__name__', t.model)}" for label, t in self.terms.items()
        )
        return f"combine({', '.join(terms)})"


def combine(**models: Callable[..., Any]) -> Callable[..., Any]:
    """Make a model that is the sum of these `models`, built in or your own, and one constant floor.

    Each parameter's name starts with its model's keyword. The models' own constant terms are left
    out: a parameter called ``floor``, a line's intercept, a polynomial's ``c0`` or a logistic's
    ``bottom``.

    Examples
    --------
    >>> from quasifit import models
    >>> models.combine(peak=models.gaussian, base=models.line).names
    ('peak_height', 'peak_centre', 'peak_width', 'base_slope', 'floor')
    """
    return Combined(**models)


combine.__module__ = "quasifit.models"


def is_combined(model: object) -> TypeGuard[Combined]:
    return isinstance(model.func if isinstance(model, WithUnits) else model, Combined)
