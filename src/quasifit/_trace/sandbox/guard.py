"""A survey of all that a model can reach, before any of it runs on stand-ins.

The real model meets them only if all that is known to do nothing but compute. Any other model runs
as a copy. One that plainly records its calls is not traced, since its user expects to see them.
"""

import logging
import warnings
from collections.abc import Hashable, Iterable
from contextlib import suppress
from enum import Enum
from functools import partial
from types import (
    BuiltinFunctionType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from ..._intake.wrapper import Wrapper
from ..cache import remember, table
from ..failure import LIBRARIES, STATE
from .effects import (
    NUMERICAL,
    OUTPUT_METHODS,
    is_built_in,
    is_generator,
    is_harmless,
    is_installed,
    is_numerical_effect,
    is_the_users,
    package_of,
    without_errstate,
)
from .habits import IMMUTABLE, Finding, Habits, defaults_of, first_use, habits_of

_SOLVERS = frozenset(["odeint", "solve_ivp", "ode"])
_DISPATCHER = type(np.where)
_CONTAINERS = (tuple, frozenset, list, set, dict)
# What a helper deeper than this stores is not taken for a record of the model's calls.
_DEEPEST_HELPER = 4
_MOST_FUNCTIONS, _DEEPEST = 200, 40
_UNCALLED = frozenset(["__init__", "__post_init__", "__repr__", "__setattr__", "__delattr__"])


def _is_plain(value: Any, depth: int) -> bool:
    kind = type(value)
    if kind is FunctionType:
        return depth < _DEEPEST_HELPER and is_plainly_pure(value, depth + 1)
    if kind is ModuleType:
        return value is np or value.__name__ in ("math", "scipy.special")
    if kind is np.ndarray:
        return not value.dtype.hasobject
    return kind in IMMUTABLE or kind is np.ufunc


def are_numbers(x: Any) -> bool:
    if type(x) is np.ndarray:
        return not x.dtype.hasobject
    return type(x) is tuple and all(map(are_numbers, x))


def is_plainly_pure(f: Any, depth: int = 0) -> bool:
    """The usual model: a function that only computes, as do its helpers. It needs no survey."""
    if type(f) is not FunctionType:
        return False
    code, scope = f.__code__, f.__globals__
    if (f.__defaults__ or f.__kwdefaults__) and not IMMUTABLE.issuperset(
        map(type, defaults_of(f).values())
    ):
        return False
    if (known := table.get(id(code))) is None:
        own = habits_of(f)
        is_harmful = own.state or own.is_opaque or not {*own.changed} <= {*own.names}
        # The entry holds the code, which keeps that id its own.
        remember(id(code), known := (code, None if is_harmful else own.names, own.changed))
    _, names, changed = known
    if names is None:
        return False
    for name in names:
        if (value := scope.get(name)) is not np and not _is_plain(value, depth):
            return False
    for name in changed:  # as by np.log
        if scope.get(name) is not np:
            return False
    try:
        for cell in f.__closure__ or ():
            if not _is_plain(cell.cell_contents, depth):
                return False
    except ValueError:  # an empty cell
        return False
    return True


class Survey:
    """Of a model, and of the data that it is given."""

    def __init__(self, f: object, x: object = None) -> None:
        self.state: Finding | None = None  # how it keeps some between calls
        self.output: Finding | None = None  # a way to write that not even its copy is kept from
        self.calls_solver = False
        self._is_known, self._writes, self._has_containers = True, False, False
        self._marks: list[object] = []
        self._arrays: list[np.ndarray] = []
        self._visited: dict[int, object] = {}
        self._functions = 0
        self._attributes: dict[str, None] = {}
        # Modules and objects, each with the depth of its methods and the names tried so far.
        self._holders: list[tuple[object, int, set[str]]] = []
        self._visit(f, 0)
        if type(x) is np.ndarray and not x.dtype.hasobject:
            self._arrays.append(x)
        else:
            self._visit(x, _DEEPEST_HELPER + 1)
        named = -1
        while self._holders and named < len(self._attributes):  # a method may name more
            named = len(self._attributes)
            for holder, depth, tried in self._holders:
                names = [name for name in self._attributes if name not in tried]
                tried.update(names)
                self._visit_attributes(holder, names, depth)

    @property
    def is_pure(self) -> bool:
        return self._is_known and not (self._writes and self._has_containers)

    @property
    def fingerprint(self) -> Hashable:
        """It is equal for models with the same code, numbers and arrays."""
        arrays = ((a.shape, a.dtype, hash(a.tobytes())) for a in self._arrays)
        return *self._marks, *arrays

    def _visit(self, value: Any, depth: int) -> None:
        kind = type(value)
        self._marks.append(kind)
        if kind in IMMUTABLE or kind is np.ufunc or kind is _DISPATCHER:
            self._marks.append(value)
            self._is_known &= kind is not _DISPATCHER or not is_numerical_effect(value)
        elif value is np or id(value) in self._visited:
            return
        elif depth > _DEEPEST:
            self._is_known = False
        else:
            self._visited[id(value)] = value
            self._visit_new(value, depth)

    def _visit_new(self, value: Any, depth: int) -> None:
        kind = type(value)
        if kind is FunctionType:
            self._visit_function(value, depth)
        elif kind is np.ndarray or isinstance(value, np.generic):
            self._arrays.append(np.asarray(value))
            self._is_known &= not value.dtype.hasobject
        elif kind is ModuleType:
            self._marks.append(value.__name__)
            if is_the_users(package_of(value)):
                self._holders.append((value, _DEEPEST_HELPER + 1, set()))
            else:
                self._is_known &= is_harmless(package_of(value)) or package_of(value) == "quasifit"
                self._is_known &= value.__name__ != "numpy.random"
                self._writes |= package_of(value) not in NUMERICAL  # as by heapq.heappush
        elif kind in _CONTAINERS:
            self._has_containers |= kind not in (tuple, frozenset)
            self._visit_all([*value, *value.values()] if kind is dict else value, depth)
        elif kind is partial:
            self._visit(value.func, depth)
            self._visit_all([*value.args, *value.keywords.values()], depth)
        elif kind is np.vectorize:
            self._visit(value.pyfunc, depth)
        elif kind is MethodType and is_the_users(package_of(value)):
            self._visit_function(value.__func__, depth, value.__self__)
        elif isinstance(value, Wrapper):
            self._mark_fields(value)
            self._is_known &= value.private is None
            for part in value.parts():
                self._visit(part, depth)
        else:
            self._visit_object(value, depth)

    def _visit_all(self, items: Iterable[object], depth: int) -> None:
        if IMMUTABLE.issuperset(map(type, items)):
            self._marks.append(hash(tuple(items)))
            return
        for item in items:
            self._visit(item, max(depth, _DEEPEST_HELPER) + 1)

    def _mark_fields(self, value: object) -> None:
        """Of an object whose code is known."""
        for field in getattr(value, "__dict__", {}).values():
            if type(field) in IMMUTABLE:
                self._marks.append(field)
            elif type(field) is np.ndarray:
                self._arrays.append(field)

    def _visit_object(self, value: Any, depth: int) -> None:
        is_code = isinstance(value, type | BuiltinFunctionType | MethodType)
        package = package_of(value if is_code else type(value))
        if isinstance(value, Enum) or (
            isinstance(value, type) and issubclass(value, Enum | Exception)
        ):
            self._marks.append(value)
        elif package in LIBRARIES and (is_code or package != "builtins"):
            self._marks.append(getattr(value, "__qualname__", None))
            self._writes |= package == "_operator"
            self._mark_fields(
                getattr(value, "__self__", None) if type(value) is MethodType else value
            )
            self._is_known &= not (is_numerical_effect(value) or is_generator(value))
        elif hasattr(type(value), "__array__") and is_installed(type(value).__module__):
            self._marks.append(str(getattr(value, "shape", None)))
            self._has_containers = True
        elif not is_code and (is_the_users(package) or type(value) is SimpleNamespace):
            self._visit_instance(value, depth if callable(value) else _DEEPEST_HELPER + 1)
        else:
            self._is_known = False
            self._marks.append(value if isinstance(value, type) else None)
            if isinstance(wrapped := getattr(value, "__wrapped__", None), FunctionType):
                self._visit(wrapped, _DEEPEST_HELPER + 1)

    def _visit_instance(self, value: object, depth: int) -> None:
        """Python calls its special methods unasked. The others count once some code names them."""
        self._visited[id(value)] = value
        self._holders.append((value, depth, set()))
        for kind in type(value).__mro__[:-1]:
            self._is_known &= kind is SimpleNamespace or (
                not is_built_in(kind) and package_of(kind) != "ctypes"
            )
            for name, member in vars(kind).items():
                if type(member) is FunctionType and name.startswith("__") and name not in _UNCALLED:
                    own_depth = depth if name == "__call__" else _DEEPEST_HELPER + 1
                    self._visit_function(member, own_depth, value)

    def _visit_attributes(self, holder: object, names: list[str], depth: int) -> None:
        """Without running any of its code."""
        try:
            fields = object.__getattribute__(holder, "__dict__")
        except AttributeError:
            fields = {}
        deep = _DEEPEST_HELPER + 1
        for name in names:
            if name in fields:
                self._visit(fields[name], deep)
            for kind in type(holder).__mro__[:-1]:
                if (member := vars(kind).get(name)) is None:
                    continue
                if type(member) is FunctionType:
                    self._visit_function(member, depth + 1, holder)
                elif type(member) is property and type(member.fget) is FunctionType:
                    self._visit_function(member.fget, deep, holder)
                elif type(member) is MemberDescriptorType:  # a slot
                    with suppress(AttributeError):
                        self._visit(member.__get__(holder), deep)
                else:
                    self._visit(member.__func__ if type(member) is staticmethod else member, deep)

    def _visit_function(self, f: Any, depth: int, owner: object = None) -> None:
        f = without_errstate(f)
        if type(f) is not FunctionType or self._functions >= _MOST_FUNCTIONS:
            self._is_known = False
            return
        self._marks.append(f.__code__)
        values = defaults_of(f) if f.__defaults__ or f.__kwdefaults__ else {}
        if f.__closure__:
            for name, cell in zip(f.__code__.co_freevars, f.__closure__, strict=True):
                with suppress(ValueError):  # an empty cell
                    values[name] = cell.cell_contents
        if (package := package_of(f)) in NUMERICAL:
            self._is_known &= not is_numerical_effect(f)
            self.calls_solver |= f.__name__ in _SOLVERS
            return
        if package != "quasifit":
            self._functions += 1
            habits, scope = habits_of(f, owner is not None), f.__globals__
            values |= {name: scope[name] for name in habits.names if name in scope}
            self._note(f, habits, values, depth)
        if owner is not None and id(owner) not in self._visited:
            if isinstance(owner, type):
                self._is_known = False
            else:
                self._visit_instance(owner, depth)
        for value in values.values():
            self._visit(value, depth + 1)

    def _note(self, f: FunctionType, habits: Habits, values: dict[str, object], depth: int) -> None:
        self._attributes |= dict.fromkeys(habits.attributes)
        self._writes |= habits.writes
        self.calls_solver |= not _SOLVERS.isdisjoint((*habits.names, *habits.attributes))
        for name in OUTPUT_METHODS.intersection(habits.attributes) if habits.is_opaque else ():
            self.output = f"{name}, which writes a file", (f.__code__, f.__code__.co_firstlineno)
        state = habits.state
        if "type" in habits.names and "type" not in values:
            cause = "type(), which can tell a stand-in from a number"
            state = state or (cause, first_use(f.__code__, "type"))
        for name in habits.changed:
            value = values.get(name)
            is_speech = value is warnings or value is logging or isinstance(value, logging.Logger)
            # numpy.log and numpy.add are not a logger's and a set's methods.
            if not (is_speech or str(getattr(value, "__name__", "")).split(".")[0] in LIBRARIES):
                state = state or (STATE.format(f"changes {name}"), first_use(f.__code__, name))
        self._is_known &= not (state or habits.is_opaque)
        if depth <= _DEEPEST_HELPER:
            self.state = self.state or state


def calls_solver(f: object) -> bool:
    """Whether a model may solve a differential equation."""
    return Survey(f).calls_solver
