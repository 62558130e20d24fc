"""The base of our own models that are made of the user's."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any


class Wrapper:
    """The trace looks inside these, as it does inside the user's own objects."""

    func: Any
    # Its private copy of a library's object. That is not surveyed, and what it stores is no record.
    private: object = None

    def parts(self) -> Iterable[Callable[..., Any]]:
        """The user's functions that it calls."""
        return (self.func,)


class Adapter(Wrapper):
    """One with the arguments of the function that it wraps."""

    @property
    def __wrapped__(self) -> Any:
        return self.func


class WithExtras(Wrapper):
    """One with further arguments for its function."""

    def __init__(
        self, func: Callable[..., object], args: tuple[object, ...], kwargs: Mapping[str, object]
    ) -> None:
        self.func, self.args, self.kwargs = func, args, kwargs

    @property
    def __code__(self) -> object:
        """By which earlier traces of it are found."""
        return getattr(self.func, "__code__", None)

    def parts(self) -> tuple[Callable[..., object]]:
        """The arguments are in a list, since they too may be written to."""
        return (partial(self.func, [*self.args], **self.kwargs),)


class Built(Wrapper):
    """A model whose parameters are named when it is made."""

    first_argument: str | None = "x"

    def __init__(self, name: str, names: Iterable[str]) -> None:
        kind, first = inspect.Parameter.POSITIONAL_OR_KEYWORD, self.first_argument
        self.__name__, self.names = name, tuple(names)
        while first in self.names:
            first = f"{first}data"
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(k, kind) for k in (first, *self.names) if k is not None]
        )

    def in_order(self, params: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        if named or len(params) != len(self.names):
            return self.__signature__.bind(None, *params, **named).args[1:]
        return params
