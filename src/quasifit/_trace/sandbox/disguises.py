"""What a copy of the model gets in place of the user's own modules, functions and objects."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from types import FunctionType
from typing import TYPE_CHECKING, Any

from ..record.dispatch import rule_for
from ..record.indexing import Disguise, plain
from ..record.library import Library
from .effects import READS, SPEECH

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


class Parent(Module):
    """What `super()` gives. Its `__init__` must be the base class's, not the disguise's own."""

    __slots__ = ()

    def __getattribute__(self, name: str) -> object:
        found = Module.__getattr__ if name == "__init__" else object.__getattribute__
        return found(self, name)


class Outsider(Module):
    """A module, function or object through which a model may speak, plot, save or exit."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        overlay, target = self.__overlay__, self.__target__
        if name in SPEECH:
            return partial(overlay.flow.speak, name)
        value = getattr(target, name)
        is_call = callable(value) and not isinstance(value, type) and rule_for(value) is None
        return Outsider(overlay, value) if is_call else overlay.seen(value)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        overlay, target = self.__overlay__, self.__target__
        if getattr(target, "__name__", None) in READS:
            return overlay.seen(target(*plain(args), **plain(kwargs)))
        return overlay.flow.act(target)

    def __truediv__(self, other: Any) -> Any:
        return self.__overlay__.seen(self.__target__ / plain(other))

    def __fspath__(self) -> str:
        return self.__target__.__fspath__()


class OpenLock:
    """In place of a lock, which a copy that stops halfway would leave locked."""

    def acquire(self, *args: object, **kwargs: object) -> bool:
        return True

    def release(self, *args: object) -> None:
        pass

    __enter__, __exit__ = acquire, release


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
        if type(member) is cached_property and name not in vars(self.__target__):
            return self.__overlay__.seen(member.func)(self)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__stored__ or id(self.__target__) not in self.__overlay__.unborn:
            self.__overlay__.flow.note_lasting_change()
        member = getattr(type(self.__target__), name, None)
        if type(member) is property and isinstance(member.fset, FunctionType):
            self.__overlay__.copy(member.fset)(self, value)
        else:
            self.__stored__[name] = value

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        target = self.__target__
        if isinstance(target, type):
            return _new(self.__overlay__, target, args, kwargs)
        if isinstance(type(target).__call__, FunctionType):
            return self.__getattr__("__call__")(*args, **kwargs)
        return Library(target)(*args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(getattr(type(self.__target__), "__getitem__", None), FunctionType):
            return self.__getattr__("__getitem__")(key)
        return self.__overlay__.seen(self.__target__[key])

    def __len__(self) -> int:
        return len(self.__target__)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__overlay__.seen, self.__target__)

    def __bool__(self) -> bool:
        return bool(self.__target__)


def _new(overlay: "Overlay", kind: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """An instance. A constructor that does more than store its arguments runs as a copy."""
    options = getattr(kind, "__dataclass_params__", None)
    is_record = options is not None and (options.frozen or not hasattr(kind, "__post_init__"))
    if is_record or kind.__new__ is not object.__new__ or type(kind.__init__) is not FunctionType:
        own = overlay.seen(instance := kind(*args, **kwargs))
    else:
        own = overlay.owner(instance := object.__new__(kind))
        overlay.unborn.add(id(instance))
        overlay.copy(kind.__init__)(own, *args, **kwargs)
        overlay.unborn.discard(id(instance))
    overlay.made.add(id(instance))
    return own
