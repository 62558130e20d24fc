"""A copy of a model, over globals in which libraries understand stand-ins.

The copy's arrays are stand-ins from birth, so it can store parameters in them and index them by
masks that depend on parameters. Nothing global is patched, so other threads see no change.
"""

import builtins
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import lru_cache, partial
from io import IOBase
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

from .._intake.wrapper import Wrapper
from .contents import stand_in
from .disguises import Helper, Module, Outsider, Owner
from .dispatch import rule_for
from .flow import Flow
from .graph import Graph
from .indexing import plain
from .library import Library, Package
from .tracer import Entry, TracedArray, Tracer

_AS_THEY_ARE = {int, float, complex, bool, str, bytes, type(None), range, slice, np.float64}
_AS_THEY_ARE |= {Tracer, Entry, TracedArray, Library, Package, Module, Helper, Owner, Outsider}
_NUMERICAL = frozenset(["numpy", "scipy", "math", "cmath"])
# The parts of the standard library that change nothing in the world.
_PURE = {"abc", "bisect", "collections", "contextlib", "copy", "dataclasses", "decimal", "enum"}
_PURE |= {"fractions", "functools", "inspect", "itertools", "numbers", "operator", "re", "string"}
_PURE |= {"statistics", "time", "types", "typing"}
_SHOWY = frozenset(["matplotlib", "pylab", "IPython", "ipdb", "tqdm", "rich", "loguru"])
_LONGEST_CONTAINER = 256
_COPY_EFFORT = 12  # for economy.py
# As `Overlay.disguises`, for the libraries' modules, functions and classes, which last.
_lasting: dict[int, tuple[Any, Any]] = {}


def _package(thing: Any) -> str:
    return str(getattr(thing, "__module__", None)).partition(".")[0]


@lru_cache(maxsize=1024)
def _is_installed(module: str) -> bool:
    path = str(getattr(sys.modules.get(module), "__file__", ""))
    return "site-packages" in path or "dist-packages" in path


@lru_cache(maxsize=1024)
def _is_the_users(module: str | None) -> bool:
    package = str(module).partition(".")[0]
    return package not in _NUMERICAL | sys.stdlib_module_names | _SHOWY | {"quasifit"}


def _has_side_effects(package: str) -> bool:
    is_standard = package in sys.stdlib_module_names and package.lstrip("_") not in _PURE
    return package in _SHOWY or (is_standard and package not in ("builtins", *_NUMERICAL))


def _is_lasting(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _NUMERICAL
    name = getattr(value, "__name__", None) if callable(value) and value is not super else None
    home = getattr(value, "__module__", "scipy.special") or ""
    if not isinstance(name, str) or home.partition(".")[0] not in (*_NUMERICAL, "builtins"):
        return False
    return getattr(sys.modules.get(home), name, None) is value


def _import(name: str, scope: Any = None, _: Any = None, names: Any = (), level: int = 0) -> Any:
    if not isinstance(scope, _Globals):
        return __import__(name, scope, None, names, level)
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

    def close(self) -> None:
        """Break the cycles, so that a stand-in which lives on is one that the model has kept."""
        for _, copy in self.copies.values():
            if isinstance(copy, _Globals):
                copy.clear()
            elif isinstance(copy, CellType):
                copy.cell_contents = None
        self.disguises.clear()
        self.copies.clear()

    def seen(self, value: Any) -> Any:
        """What the copy gets in place of this."""
        if type(value) in _AS_THEY_ARE:
            return value
        if (found := _lasting.get(id(value)) or self.disguises.get(id(value))) is None:
            if type(value) is FunctionType and _is_the_users(value.__module__):
                return self._function(value)
            if type(value) in (list, dict):  # which may hold itself
                self.disguises[id(value)] = value, value
            found = self.disguises[id(value)] = value, self._disguise(value)
            if _is_lasting(value):
                _lasting[id(value)] = found
        return found[1]

    def _function(self, f: FunctionType) -> Any:
        """One from another package runs as it is, unless it is given something traced."""
        if type(f.__globals__) is _Globals:  # which the copy has made
            return f
        is_foreign = _is_installed(f.__module__) and id(f.__globals__) not in self.copies
        return Library(f) if is_foreign and self.flow.has_entered else self.copy(f)

    def _disguise(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray:
            is_numbers = value.ndim and value.dtype.kind in "fiubc"
            return stand_in(self.graph, value) if is_numbers else value
        if isinstance(value, np.generic):
            return value
        if kind is np.ufunc:
            return Library(value)
        if isinstance(value, ModuleType):
            package = value.__name__.partition(".")[0]
            if package in _NUMERICAL:
                return Package(value)
            if _has_side_effects(package):
                return Outsider(self, value)
            return value if package in _PURE and package != "dataclasses" else Module(self, value)
        if kind in (tuple, list, dict):
            return self._container(value) if len(value) <= _LONGEST_CONTAINER else kind(value)
        if kind is partial:
            args, named = self.seen(value.args), self.seen(value.keywords)
            return partial(self.seen(value.func), *args, **named)
        if isinstance(value, logging.Logger | logging.LoggerAdapter | IOBase):
            return Outsider(self, value)
        if kind is MethodType and _package(value.__func__) not in _NUMERICAL:
            is_copied = isinstance(value.__func__, FunctionType) and self._is_entered(value)
            return (
                MethodType(self.copy(value.__func__), self.owner(value.__self__))
                if is_copied
                else value
            )
        return self._code_or_object(value)

    def _container(self, value: Any) -> Any:
        old = list(value.values() if type(value) is dict else value)
        new = [self.seen(item) for item in old]
        return dict(zip(value, new, strict=True)) if type(value) is dict else type(value)(new)

    def _is_entered(self, thing: Any) -> bool:
        owner = thing if isinstance(thing, type) else type(getattr(thing, "__self__", None))
        is_wrapper = issubclass(owner, Wrapper)
        return is_wrapper or _is_the_users(getattr(thing, "__module__", None))

    def _code_or_object(self, value: Any) -> Any:
        is_code = isinstance(value, FunctionType | BuiltinFunctionType | MethodType | type)
        maker = value if is_code else type(value)
        if isinstance(value, type) and issubclass(value, BaseException | Enum):
            return value
        if _package(maker) == "numba":
            return self.seen(value.py_func) if hasattr(value, "py_func") else value
        if _package(maker) in _NUMERICAL or isinstance(getattr(maker, "__self__", 0), np.ufunc):
            is_numpys_class = isinstance(value, type) and _package(value) == "numpy"
            is_wrapped = rule_for(value) or (callable(value) and not is_numpys_class)
            return Library(value) if is_wrapped or _has_methods(value) else value
        if value is super:
            return self._super
        if (is_code or _package(maker) == "uarray") and rule_for(value):
            return Library(value)
        if type(value) is type(_is_installed):  # an lru_cache
            return Library(value)
        if callable(value) and not isinstance(value, type) and _has_side_effects(_package(maker)):
            return Outsider(self, value)
        if hasattr(maker, "_fields") and _package(maker) == "quasifit":
            return maker(*map(self.seen, value))
        if isinstance(value, SimpleNamespace):
            return self.owner(value)
        if not self._is_entered(maker) or isinstance(value, Enum):
            return value
        is_foreign = _is_installed(maker.__module__) and self.flow.has_entered
        is_foreign = is_foreign and not isinstance(value, Wrapper)
        is_data = isinstance(value, dict | list | tuple | np.ndarray) or hasattr(value, "__array__")
        return value if is_foreign or is_data else self.owner(value)

    def _super(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return Module(self, super(*plain(args)))

    def owner(self, value: Any) -> Any:
        """An object whose attributes are seen, and whose methods are copied."""
        found = self.disguises.get(id(value))
        if found is not None and isinstance(found[1], Owner):
            return found[1]
        own = Owner(self, value)
        if _package(type(value)) not in _NUMERICAL:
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
        if id(f) in self.copies:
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
