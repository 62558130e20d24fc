"""The names of a joint fit's parameters, and what a name in an argument stands for."""

import inspect
from collections.abc import Iterable, Mapping

from .._link.propagation import arguments_of


def _listing(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:12]) + ", ..." * (len(listed) > 12)


class Names:
    """A set's parameter is called <set>_<name>, or just <name> if it is shared. A bare name stands
    for that parameter of every set that has it."""

    def __init__(self, of_sets: Mapping[str, tuple[str, ...]], shared: Iterable[str]) -> None:
        self.of_sets = of_sets
        self.bare = {name: None for own in of_sets.values() for name in own}
        shared = [shared] if isinstance(shared, str) else list(shared)
        for name in shared:
            if name not in self.bare:
                raise ValueError(
                    f"`shared` names {name!r}, but the models have {_listing(self.bare)}."
                )
        self.index: dict[str, int] = {}
        self.places: dict[str, dict[str, int]] = {}
        for label, own in of_sets.items():
            self.places[label] = {}
            for name in own:
                full = name if name in shared else f"{label}_{name}"
                if name not in shared and (full in self.index or full in self.bare):
                    raise ValueError(
                        f"Two parameters would be called {full}; rename the set {label}."
                    )
                self.places[label][name] = self.index.setdefault(full, len(self.index))
        self.all = tuple(self.index)

    def _check(self, keys: Iterable[object], argument: str) -> None:
        for key in keys:
            if key not in self.index and key not in self.bare:
                raise ValueError(
                    f"`{argument}` names {key!r}, but the parameters are {_listing(self.all)}."
                )

    def for_each_set(self, given: object, argument: str) -> list[dict[str, object]]:
        """A dict by name, as one for each set by its model's names. A full name goes first."""
        if given is None:
            return [{} for _ in self.places]
        if not hasattr(given, "items"):
            raise TypeError(
                f"In a joint fit `{argument}` must be a dict by name, not {given!r:.40}."
            )
        values = dict(given.items())
        self._check(values, argument)
        return [
            {
                name: values[self.all[j] if self.all[j] in values else name]
                for name, j in own.items()
                if name in values or self.all[j] in values
            }
            for own in self.places.values()
        ]

    def arguments(self, function: object, what: str, label: str | None = None) -> dict[str, int]:
        """The places of those that a function names. Bare names are those of the set `label`."""
        places = self.index if label is None else self.places[label]
        named = inspect.signature(function).parameters if callable(function) else ()
        known = {k: places.get(k, self.index.get(k)) for k in named}
        known = {k: j for k, j in known.items() if j is not None}
        try:
            arguments_of(function, list(known) or self.all[:1], what)
        except ValueError:
            arguments_of(function, [*known, *self.all[:12]], what)  # which lists what there is
        return known  # type: ignore[return-value]

    def sets_named_by(self, function: object) -> list[str | None]:
        """Those that have all the bare names that a function takes; just None if it takes none."""
        named = inspect.signature(function).parameters if callable(function) else ()
        bare = {name for name in named if name in self.bare and name not in self.index}
        found = [label for label, own in self.places.items() if bare and bare <= own.keys()]
        return [*found] or [None]
