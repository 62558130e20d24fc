"""A copy of a model, over globals in which libraries understand stand-ins.

The copy's arrays are stand-ins from birth, so it can store parameters in them and index them by
masks that depend on parameters. Nothing global is patched, so other threads see no change.
"""

import builtins
import sys
import threading
from array import array
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from copy import copy, deepcopy
from enum import Enum
from functools import partial
from types import (
    BuiltinFunctionType,
    CellType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from ..._intake.wrapper import Wrapper
from ..cache import remember, table
from ..record.contents import stand_in
from ..record.dispatch import rule_for
from ..record.indexing import plain
from ..record.library import Library, Package
from ..record.rules.rotations import TracedRotation, is_rotation
from ..record.tracer import Entry, TracedArray, Tracer
from ..tape.graph import Graph
from .disguises import Helper, Module, OpenLock, Outsider, Owner, Parent
from .effects import (
    HARMLESS,
    NUMERICAL,
    has_side_effects,
    is_generator,
    is_installed,
    is_numerical_effect,
    is_the_users,
    package_of,
    without_errstate,
)
from .flow import Flow

_AS_THEY_ARE = {int, float, complex, bool, str, bytes, type(None), range, slice, np.float64}
_AS_THEY_ARE |= {Tracer, Entry, TracedArray, Library, Package, Module, Helper, Owner, Outsider}
_AS_THEY_ARE |= {Parent, TracedRotation}
COLLECTIONS = (list, dict, set, deque, bytearray, array)
_LOCKS = (type(threading.Lock()), type(threading.RLock()), threading.Semaphore)
# These look globals up in ways that `_Globals.__missing__` does not hear of.
_BY_TEXT = frozenset(["eval", "exec", "globals"])
_COPY_EFFORT = 12  # for economy.py


def _holds_traced(value: Any, depth: int = 3) -> bool:
    if type(value) in (Tracer, Entry, TracedArray, TracedRotation):
        return plain(value) is NotImplemented
    if not (depth and isinstance(value, tuple | list | dict | set | deque)) or type(value) is Owner:
        return False
    items = value.values() if isinstance(value, dict) else value
    return any(type(item) is not float and _holds_traced(item, depth - 1) for item in items)


def _is_lasting(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in NUMERICAL
    name = getattr(value, "__name__", None) if callable(value) and value is not super else None
    home = getattr(value, "__module__", "scipy.special") or ""
    if not isinstance(name, str) or home.partition(".")[0] not in (*NUMERICAL, "builtins"):
        return False
    return getattr(sys.modules.get(home), name, None) is value


def _import(name: str, scope: Any = None, _: Any = None, names: Any = (), level: int = 0) -> Any:
    if not isinstance(scope, _Globals):
        return __import__(name, scope, None, names, level)
    if not level and name not in sys.modules and name.partition(".")[0] not in NUMERICAL:
        scope.overlay.flow.keep_to_real_path()
    return scope.overlay.seen(__import__(name, scope.real, None, names, level))


_BUILTINS = vars(builtins) | {"__import__": _import}


class _Globals(dict[str, Any]):
    """Each is disguised when it is first read."""

    __slots__ = ("overlay", "real")
    overlay: "Overlay"
    real: dict[str, Any]

    def __missing__(self, name: str) -> Any:
        value = self.real[name] if name in self.real else vars(builtins)[name]
        return self.setdefault(name, self.overlay.seen(value))


class Overlay:
    """It serves one run of the model."""

    def __init__(self, graph: Graph, flow: Flow) -> None:
        self.graph, self.flow = graph, flow
        # By the id of a real thing: itself, which keeps that id its own, and what takes its place.
        self.disguises: dict[int, tuple[Any, Any]] = {}
        self.copies: dict[int, tuple[Any, Any]] = {}
        # The ids of the objects that the copy has made, and of those that it is still making.
        self.made: set[int] = set()
        self.unborn: set[int] = set()

    def has_kept_parameters(self) -> bool:
        """Whether the real model would have left some in an object that outlives its call."""
        for key, (real, own) in self.disguises.items():
            held = own.__stored__ if type(own) is Owner else own
            is_collection = isinstance(real, COLLECTIONS) or type(own) is Owner
            if is_collection and key not in self.made and _holds_traced(held):
                return type(own) is Owner or not _holds_traced(real)
        return False

    def close(self) -> None:
        """Break the cycles, so that the copy's memory is freed at once."""
        for _, own in self.copies.values():
            if isinstance(own, _Globals):
                own.clear()
            elif isinstance(own, CellType):
                own.cell_contents = None
        self.disguises.clear()
        self.copies.clear()

    def seen(self, value: Any) -> Any:
        """What the copy gets in place of this."""
        if type(value) in _AS_THEY_ARE:
            return value
        if (found := self.disguises.get(id(value)) or table.get((Overlay, id(value)))) is None:
            if type(value) is FunctionType and is_the_users(package_of(value)):
                return self._function(value)
            found = self.disguises[id(value)] = value, self._disguise(value)
            if _is_lasting(value):
                remember((Overlay, id(value)), found)
        return found[1]

    def _function(self, f: FunctionType) -> Any:
        if type(f.__globals__) is _Globals:  # which the copy has made
            return f
        return Library(f) if self._is_foreign(f) else self.copy(f)

    def _disguise(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray:
            is_numbers = value.ndim and value.dtype.kind in "fiubc"
            return stand_in(self.graph, value) if is_numbers else value.copy()
        if isinstance(value, np.generic):
            return value
        if kind is np.ufunc:
            return Library(value)
        if isinstance(value, ModuleType):
            package = package_of(value)
            if package in NUMERICAL:
                return Package(value)
            if has_side_effects(package):
                return Outsider(self, value)
            has_rules = package in ("dataclasses", "time")
            return value if package in HARMLESS and not has_rules else Module(self, value)
        if kind is tuple or isinstance(value, COLLECTIONS):
            return self._container(value)
        if kind is partial:
            args, named = self.seen(value.args), self.seen(value.keywords)
            return partial(self.seen(value.func), *args, **named)
        if isinstance(value, _LOCKS):
            return OpenLock()
        if is_rotation(value):
            return TracedRotation(self.graph, None, value)
        if is_generator(value):
            return deepcopy(value)
        if kind is MethodType or kind is BuiltinFunctionType:
            return self._method(value)
        return self._code_or_object(value)

    def _container(self, value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(self.seen, value))
        own = copy(value)
        self.disguises[id(value)] = value, own  # it may hold itself
        items = value.values() if isinstance(value, dict) else value
        if isinstance(value, dict | list | deque) and not _AS_THEY_ARE.issuperset(map(type, items)):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                own[key] = self.seen(item)
        return own

    def _method(self, method: Any) -> Any:
        target, function = method.__self__, getattr(method, "__func__", None)
        if isinstance(function, FunctionType) and self._is_entered(method):
            if self._is_foreign(function):
                return Library(method)
            return MethodType(self.copy(function), self.owner(target))
        if is_numerical_effect(method) and not rule_for(method):
            return Library(method)
        is_changeable = isinstance(target, (*COLLECTIONS, *_LOCKS, np.ndarray))
        if is_changeable or (
            has_side_effects(package_of(type(target))) and not isinstance(target, type)
        ):
            return getattr(self.seen(target), method.__name__)
        if function is not None and package_of(function) == "quasifit":
            return method
        return self._code_or_object(method)

    def _is_entered(self, thing: Any) -> bool:
        owner = thing if isinstance(thing, type) else type(getattr(thing, "__self__", None))
        return issubclass(owner, Wrapper) or is_the_users(package_of(thing))

    def _is_foreign(self, code: Any) -> bool:
        """Whether it is from another package than the model's. That runs as it is, unless it is
        given something traced or is off the start's path."""
        is_entered = id(getattr(code, "__globals__", None)) in self.copies
        is_others = package_of(code) != "quasifit" and is_installed(str(code.__module__))
        return self.flow.has_entered and is_others and not is_entered

    def _code_or_object(self, value: Any) -> Any:
        is_code = isinstance(value, FunctionType | BuiltinFunctionType | MethodType | type)
        maker = value if is_code else type(value)
        package = package_of(maker)
        if isinstance(value, Enum) or (
            isinstance(value, type) and issubclass(value, BaseException | Enum)
        ):
            return value
        if package == "numba" and hasattr(value, "py_func"):
            return self.seen(value.py_func)
        if package in NUMERICAL or isinstance(getattr(maker, "__self__", 0), np.ufunc):
            is_numpys_class = isinstance(value, type) and package == "numpy"
            is_called = callable(value) and (not is_numpys_class or is_numerical_effect(value))
            return Library(value) if rule_for(value) or is_called or _has_methods(value) else value
        if value is super:
            return self._super
        if ((is_code or package == "uarray") and rule_for(value)) or hasattr(maker, "cache_clear"):
            return Library(value)
        if has_side_effects(package) or (not is_code and hasattr(maker, "__next__")):
            return Outsider(self, value)
        if hasattr(maker, "_fields") and package == "quasifit":
            return maker(*map(self.seen, value))
        if isinstance(value, SimpleNamespace):
            return self.owner(value)
        return self._users(value, maker) if self._is_entered(maker) else value

    def _users(self, value: Any, maker: Any) -> Any:
        """For a class, an object or a compiled function, of the user's or of another package."""
        if value is maker:
            is_copied = isinstance(value, type) and not self._is_foreign(value)
            return self.owner(value) if is_copied else Library(value)
        if isinstance(value, tuple):
            return value
        if isinstance(value, Wrapper) and value.private is not None:
            self.made.add(id(value.private))
        if hasattr(maker, "__array__"):  # data, as of pandas
            return value.copy() if hasattr(maker, "copy") else value
        is_quantity = self._is_foreign(maker) and hasattr(maker, "__mul__")
        return value if is_quantity else self.owner(value)

    def _super(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return Parent(self, super(*plain(args)))

    def owner(self, value: Any) -> Any:
        """An object whose attributes are seen, and whose methods are copied."""
        found = self.disguises.get(id(value))
        if found is not None and isinstance(found[1], Owner):
            return found[1]
        own = Owner(self, value)
        if package_of(type(value)) not in NUMERICAL:
            self.disguises[id(value)] = value, own
        return own

    def _globals(self, real: dict[str, Any]) -> _Globals:
        if id(real) not in self.copies:
            own = _Globals(
                __builtins__=_BUILTINS, __name__=real.get("__name__"), __flow__=self.flow
            )
            own.overlay, own.real = self, real
            self.copies[id(real)] = real, own
        return self.copies[id(real)][1]

    def copy(self, f: FunctionType) -> Callable[..., Any]:
        if id(f := without_errstate(f)) in self.copies:
            return self.copies[id(f)][1]
        code = self.flow.code_for(f)
        self.graph.effort += _COPY_EFFORT
        cells, fresh = {}, []
        for name, cell in zip(f.__code__.co_freevars, f.__closure__ or (), strict=True):
            if name != "__class__" and id(cell) not in self.copies:
                self.copies[id(cell)] = cell, CellType()
                fresh.append(cell)
            cells[name] = cell if name == "__class__" else self.copies[id(cell)][1]
        closure = tuple(cells[name] if name in cells else CellType() for name in code.co_freevars)
        own = FunctionType(code, self._globals(f.__globals__), f.__name__, None, closure)
        helper = Helper(self, f, own)
        self.copies[id(f)] = f, helper
        if not _BY_TEXT.isdisjoint(code.co_names):
            for name in [name for name in f.__globals__ if not name.startswith("__")]:
                own.__globals__.setdefault(name, self.seen(f.__globals__[name]))
        if f.__defaults__ or f.__kwdefaults__:
            own.__defaults__ = tuple(map(self.seen, f.__defaults__ or ()))
            own.__kwdefaults__ = self.seen(f.__kwdefaults__)
        for cell in fresh:
            with suppress(ValueError):  # an empty one
                self.copies[id(cell)][1].cell_contents = self.seen(cell.cell_contents)
        return helper


def _has_methods(value: Any) -> bool:
    """Whether it is one of SciPy's distributions or sparse matrices, or NumPy's r_."""
    return value is np.r_ or type(value).__module__.startswith(("scipy.stats", "scipy.sparse"))
