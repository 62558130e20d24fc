"""What a copy of the model gets in place of the user's own modules, functions and objects."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from types import FunctionType
from typing import TYPE_CHECKING, Any

from .guard import SPEECH
from .indexing import Disguise

if TYPE_CHECKING:
    from .overlay import Overlay


class Module(Disguise):
    """It answers as its target does, with whatever it hands out seen through the overlay."""

    __slots__ = ("__overlay__",)

    def __init__(self, overlay: "Overlay", target: Any) -> None:
        _set_overlay(self, overlay)
        Disguise.__init__(self, target)

    def __getattr__(self, name: str) -> Any:
        return self.__overlay__.seen(getattr(self.__target__, name))


_set_overlay = vars(Module)["__overlay__"].__set__


class Outsider(Module):
    """A module, function or stream through which a model may speak, plot, save or exit."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__target__, name)
        if name in SPEECH:
            return partial(self.__overlay__.flow.speak, name)
        is_class = isinstance(value, type)
        return (
            Outsider(self.__overlay__, value)
            if callable(value) and not is_class
            else self.__overlay__.seen(value)
        )

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        overlay, target = self.__overlay__, self.__target__
        if target is logging.getLogger:
            return Outsider(overlay, target(*args))
        return overlay.flow.act(target, *args, **kwargs)


class Helper(Module):
    """The copy of one of the model's functions."""

    __slots__ = ("__copied__",)

    def __init__(self, overlay: "Overlay", target: FunctionType, copy: Callable[..., Any]) -> None:
        super().__init__(overlay, target)
        self.__copied__ = copy

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.__overlay__.flow.call(self.__target__.__code__, self.__copied__, args, kwargs)


class Owner(Module):
    """One of the model's own objects or classes. What the copy stores in it stays here."""

    __slots__ = ("__stored__",)

    def __init__(self, overlay: "Overlay", target: Any) -> None:
        super().__init__(overlay, target)
        vars(Owner)["__stored__"].__set__(self, {})

    def __getattr__(self, name: str) -> Any:
        if name in self.__stored__:
            return self.__stored__[name]
        member = getattr(type(self.__target__), name, None)
        if type(member) is property and isinstance(member.fget, FunctionType):
            return self.__overlay__.copy(member.fget)(self)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self.__overlay__.flow.note_lasting_change()
        member = getattr(type(self.__target__), name, None)
        if type(member) is property and isinstance(member.fset, FunctionType):
            self.__overlay__.copy(member.fset)(self, value)
        else:
            self.__stored__[name] = value

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        if isinstance(self.__target__, type):
            return self.__overlay__.seen(self.__target__(*args, **kwargs))
        return self.__getattr__("__call__")(*args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        return self.__overlay__.seen(self.__target__[key])

    def __len__(self) -> int:
        return len(self.__target__)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__overlay__.seen, self.__target__)

    def __bool__(self) -> bool:
        return bool(self.__target__)
