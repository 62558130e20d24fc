"""Telling from its code whether a model keeps state or tests types, and so needs real numbers."""

import dis
import logging
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._intake.wrapper import Wrapper
from .failure import Place

SPEECH = ("debug", "info", "warning", "error", "critical", "exception", "log", "warn")
_CHANGING_METHODS = frozenset(
    [
        "append",
        "appendleft",
        "extend",
        "insert",
        "update",
        "setdefault",
        "pop",
        "add",
        "put",
        "write",
        "send",
        *SPEECH,
    ]
)
_NOISY_FUNCTIONS = frozenset(["input", "open", "next", "setattr", "breakpoint"])
_LIBRARIES = frozenset(["numpy", "scipy", "quasifit", "math"])
_HAVE_NO_CODE = (np.ufunc, BuiltinFunctionType, type(np.where))
_IMMUTABLE = frozenset([int, float, bool, str, type(None), np.float64])
_INERT = _IMMUTABLE | {ModuleType, np.ndarray, np.ufunc, type(np.where)}
_DEEPEST_HELPER = 4
STATE = "state that it keeps between calls (it {})"
# What the guard finds in a model that may print or warn, which only its copy can show, or that
# would hand stand-ins to a solver.
NEEDS_COPY = "a copy", None
_SOLVERS = frozenset(["odeint", "solve_ivp", "ode"])
_MOST_REMEMBERED = 512
# Code without state, by its id, with the `names` and `changed` of its habits.
_harmless: dict[int, tuple[CodeType, tuple[str, ...], tuple[str, ...]]] = {}
Finding = tuple[str, Place | None]


class _Habits(NamedTuple):
    """What a code object does, whatever its closure and globals hold."""

    state: Finding | None
    names: tuple[str, ...]  # the globals that it reads
    attributes: tuple[str, ...]
    changed: tuple[str, ...]  # the lasting variables on which it calls a method such as `append`


def _loaded(step: dis.Instruction) -> tuple[str, ...]:
    """The variables that an instruction pushes."""
    if "LOAD_FAST" in step.opname or step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME"):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        return names[1:] if step.opname.startswith("STORE") else names
    return ()


def _stored(step: dis.Instruction) -> tuple[str, ...]:
    """The local variables that an instruction assigns to."""
    if not step.opname.startswith(("STORE_FAST", "STORE_DEREF")):
        return ()
    names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
    return names[:1] if "LOAD" in step.opname else names


def _stored_into(steps: list[dis.Instruction]) -> Iterator[tuple[str | None, dis.Instruction]]:
    """The variable at the root of each `variable...[key] = value`.

    It follows the stack by net effects, so a result keeps the name of its deepest operand.
    """
    stack: list[str | None] = []
    at_targets: dict[int, list[str | None]] = {}

    def after(step: dis.Instruction, jumps: bool) -> list[str | None]:
        change = dis.stack_effect(step.opcode, step.arg, jump=jumps)
        pushed = list(_loaded(step))
        kept = stack[: max(len(stack) + change - len(pushed), 0)]
        return [*kept, *[None] * (change - len(pushed)), *pushed]

    for step in steps:
        stack = at_targets.pop(step.offset, stack)
        depth = {"STORE_SUBSCR": 2, "STORE_SLICE": 3}.get(step.opname)
        if depth is not None and depth <= len(stack):
            yield stack[-depth], step
        if step.opcode in dis.hasjrel:
            at_targets[step.argval] = after(step, True)
        if step.opname in ("COPY", "SWAP") and step.arg and step.arg <= len(stack):
            if step.opname == "COPY":
                stack = [*stack, stack[-step.arg]]
            else:
                stack[-1], stack[-step.arg] = stack[-step.arg], stack[-1]
        else:
            stack = after(step, False)


@lru_cache(maxsize=_MOST_REMEMBERED)
def _scan(code: CodeType, outlives_call: frozenset[str]) -> _Habits:
    """`outlives_call` names the variables, other than globals, whose values were made elsewhere."""
    steps = list(dis.get_instructions(code))
    names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    attributes: list[str] = []
    changed: list[str] = []
    state: Finding | None = None

    def found(what: str, step: dis.Instruction) -> Finding:
        return STATE.format(what), (code, step.positions.lineno if step.positions else None)

    for target, step in _stored_into(steps):
        if target in outlives_call or target in names:
            state = found(f"stores into {target}", step)
    root = ""
    for step in steps:
        root = _loaded(step)[-1] if _loaded(step) else root
        is_part = step.opname == "STORE_ATTR" and step.argval in ("real", "imag")
        if (step.opname in ("STORE_GLOBAL", "STORE_ATTR") and not is_part) or (
            not outlives_call.isdisjoint(_stored(step))
        ):
            state = found(f"assigns to {(*_stored(step), step.argval)[0]}", step)
        elif step.opname == "LOAD_GLOBAL" and step.argval in _NOISY_FUNCTIONS:
            state = found(f"calls {step.argval}", step)
        elif step.opname in ("LOAD_METHOD", "LOAD_ATTR"):
            attributes.append(step.argval)
            if step.argval in _CHANGING_METHODS and (root in outlives_call or root in names):
                changed.append(root)
        if step.argval == "FloatingPointError" and step.opname == "LOAD_GLOBAL":
            state = f"{step.argval}, which a tape never raises", found("", step)[1]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            habits = _scan(inner, outlives_call & frozenset(inner.co_freevars))
            state = state or habits.state
            names += habits.names
            attributes += habits.attributes
            changed += habits.changed
    return _Habits(state, *(tuple(set(own)) for own in (names, attributes, changed)))


def _has_lasting_defaults(f: FunctionType) -> bool:
    values = (*(f.__defaults__ or ()), *(f.__kwdefaults__ or {}).values())
    return not _IMMUTABLE.issuperset(map(type, values))


def _habits(f: FunctionType, is_bound: bool) -> _Habits:
    code = f.__code__
    lasting = code.co_varnames[: min(is_bound, code.co_argcount)] + code.co_freevars
    if _has_lasting_defaults(f):
        names = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(names, reversed(f.__defaults__ or ()), strict=False))
        for name, value in (defaults | (f.__kwdefaults__ or {})).items():
            lasting += () if type(value) in _IMMUTABLE else (name,)
    return _scan(code, frozenset(lasting))


def is_plainly_pure(f: Any) -> bool:
    """The usual model, whose harmless code reads no helpers. It saves most of the time."""
    known = _harmless.get(id(f.__code__)) if type(f) is FunctionType else None
    if known is None or ((f.__defaults__ or f.__kwdefaults__) and _has_lasting_defaults(f)):
        return False
    _, names, changed = known
    for name in names:
        if type(f.__globals__.get(name)) not in _INERT:
            return False
    for name in changed:  # as by np.log
        if f.__globals__.get(name) is not np:
            return False
    try:
        for cell in f.__closure__ or ():
            if type(cell.cell_contents) not in _INERT:
                return False
    except ValueError:  # an empty cell
        return False
    return True


def _worst(findings: list[Finding | None]) -> Finding | None:
    found = [finding for finding in findings if finding is not None]
    return next(
        (finding for finding in found if finding is not NEEDS_COPY), NEEDS_COPY if found else None
    )


def why_not_to_trace(f: Any, owner: Any = None, depth: int = 0) -> Finding | None:
    """What `f` or a helper that it calls does that a stand-in must not meet, if anything."""
    if not isinstance(f, FunctionType):
        if type(f) in _HAVE_NO_CODE:
            return None
        if isinstance(f, Wrapper):
            return _worst([why_not_to_trace(part, None, depth) for part in f.parts()])
        if isinstance(f, partial):
            return why_not_to_trace(f.func, None, depth)
        if isinstance(f, np.vectorize):
            return why_not_to_trace(f.pyfunc, None, depth)
        if isinstance(f, MethodType):
            return why_not_to_trace(f.__func__, f.__self__, depth)
        call = type(f).__call__ if callable(f) else None
        return why_not_to_trace(call, f, depth) if isinstance(call, FunctionType) else None
    if owner is None and is_plainly_pure(f):
        return None
    if depth > _DEEPEST_HELPER or (depth and (f.__module__ or "").split(".")[0] in _LIBRARIES):
        return None
    habits = _habits(f, owner is not None)
    if habits.state:
        return habits.state
    if "type" in habits.names and "type" not in f.__globals__:
        return "type(), which can tell a stand-in from a number", _first_use(f.__code__, "type")
    values = {name: f.__globals__.get(name) for name in habits.names}
    if f.__closure__:
        for name, cell in zip(f.__code__.co_freevars, f.__closure__, strict=True):
            with suppress(ValueError):  # an empty cell
                values[name] = cell.cell_contents
    needs_copy = "print" in values or any(value is warnings.warn for value in values.values())
    needs_copy |= not _SOLVERS.isdisjoint((*habits.names, *habits.attributes))
    if (
        not needs_copy
        and {*habits.changed} <= {*habits.names}
        and len(_harmless) < _MOST_REMEMBERED
    ):
        _harmless[id(f.__code__)] = f.__code__, habits.names, habits.changed
    for name in habits.changed:
        value = values.get(name)
        if value is warnings or value is logging or isinstance(value, logging.Logger):
            needs_copy = True
        # numpy.log and numpy.add are not a logger's and a set's methods.
        elif str(getattr(value, "__name__", "")).split(".")[0] not in _LIBRARIES:
            return STATE.format(f"changes {name}"), _first_use(f.__code__, name)
    helpers = [(helper, None) for helper in values.values() if callable(helper)]
    for name in habits.attributes if owner is not None else ():
        if isinstance(method := getattr(type(owner), name, None), FunctionType):
            helpers.append((method, owner))
    findings = [why_not_to_trace(helper, its_owner, depth + 1) for helper, its_owner in helpers]
    return _worst([*findings, NEEDS_COPY if needs_copy else None])


def calls_solver(f: Any) -> bool:
    """It may also be true of a model that prints."""
    return why_not_to_trace(f) is NEEDS_COPY


@lru_cache(maxsize=_MOST_REMEMBERED)
def _first_use(code: CodeType, name: str) -> Place:
    steps = (step for step in dis.get_instructions(code) if name in _loaded(step))
    return code, next((step.positions.lineno for step in steps if step.positions), None)
