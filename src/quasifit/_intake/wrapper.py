"""The base of our own models that are made of the user's."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any


class Wrapper:
    """The trace looks inside these, as it does inside the user's own objects."""

    func: Any

    def parts(self) -> Iterable[Callable[..., Any]]:
        """The user's functions that it calls."""
        return (self.func,)


class Adapter(Wrapper):
    """One with the arguments of the function that it wraps."""

    @property
    def __wrapped__(self) -> Any:
        return self.func


class Built(Wrapper):
    """A model whose parameters are named when it is made."""

    def __init__(self, name: str, names: Iterable[str]) -> None:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__name__, self.names = name, tuple(names)
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(k, kind) for k in ("x", *self.names)]
        )

    def in_order(self, params: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        if named or len(params) != len(self.names):
            return self.__signature__.bind(None, *params, **named).args[1:]
        return params
