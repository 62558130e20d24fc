"""What a function does, as far as its bytecode shows."""

import dis
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import NamedTuple

import numpy as np

from ..cache import cached
from ..failure import STATE, Place
from .bytecode import opnames, readings
from .effects import NUMERICAL_EFFECTS, OUTPUT_METHODS, SPEECH

_CHANGING_METHODS = frozenset(
    {"append", "appendleft", "extend", "insert", "update", "setdefault", "pop", "add", "put"}
    | {"write", "send", *SPEECH}
)
_WRITING_METHODS = _CHANGING_METHODS - {*SPEECH} | {"clear", "remove", "sort", "reverse", "popitem"}
_NOISY_FUNCTIONS = frozenset(["input", "open", "next", "setattr", "breakpoint"])
_TELLING_NAMES = _NOISY_FUNCTIONS | {"FloatingPointError"}
# With these, code reaches things that its names do not show.
_OPAQUE_NAMES = frozenset(
    {"print", "exit", "quit", "eval", "exec", "globals", "vars", "getattr", "delattr", "super"}
    | {"__import__", "type"}
)
_OPAQUE_ATTRIBUTES = NUMERICAL_EFFECTS | OUTPUT_METHODS | {"random", "sleep", "setitem"}
_OPAQUE_STEPS = frozenset(["IMPORT_NAME", "DELETE_ATTR", "DELETE_GLOBAL"])
_WRITING_STEPS = frozenset(["STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR"])
IMMUTABLE = frozenset([int, float, complex, bool, str, bytes, type(None), range, np.float64])
Finding = tuple[str, Place | None]


class Habits(NamedTuple):
    """Those of a code object, whatever its closure and globals hold."""

    state: Finding | None
    names: tuple[str, ...]  # the globals that it reads
    attributes: tuple[str, ...]
    changed: tuple[str, ...]  # the lasting variables on which it calls a method such as `append`
    writes: bool  # whether it may change any container at all
    is_opaque: bool  # whether it may do something else than compute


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


def _state(code: CodeType, lasting: frozenset[str], names: list[str]) -> Finding | None:
    steps = list(dis.get_instructions(code))

    def at(step: dis.Instruction) -> Place:
        return code, step.positions.lineno if step.positions else None

    for step in reversed(steps):
        name, is_global = step.argval, step.opname == "LOAD_GLOBAL"
        is_part = step.opname == "STORE_ATTR" and name in ("real", "imag")
        if (step.opname in ("STORE_GLOBAL", "STORE_ATTR") and not is_part) or (
            not lasting.isdisjoint(_stored(step))
        ):
            return STATE.format(f"assigns to {(*_stored(step), name)[0]}"), at(step)
        if is_global and name in _NOISY_FUNCTIONS:
            return STATE.format(f"calls {name}"), at(step)
        if is_global and name == "FloatingPointError":
            return f"{name}, which a tape never raises", at(step)
    for target, step in _stored_into(steps):
        if target in lasting or target in names:
            return STATE.format(f"stores into {target}"), at(step)
    return None


@cached
def _scan(code: CodeType, file: str, lasting: frozenset[str]) -> Habits:
    """`lasting` names the variables, other than globals, whose values were made elsewhere. The
    `file` tells equal code in two files apart."""
    read, steps = list(readings(code)), opnames(code)
    names = [name for kind, name in read if kind == "global"]
    attributes: list[str] = []
    changed: list[str] = []
    writes, root = not _WRITING_STEPS.isdisjoint(steps), ""
    is_opaque = not (_OPAQUE_STEPS.isdisjoint(steps) and _OPAQUE_NAMES.isdisjoint(names))
    for kind, name in read:
        if kind == "attribute":
            attributes.append(name)
            writes |= name in _WRITING_METHODS
            is_opaque |= name in _OPAQUE_ATTRIBUTES or name.startswith("__")
            if name in _CHANGING_METHODS and (root in lasting or root in names):
                changed.append(root)
        elif kind == "operator":
            writes = True
        else:
            root = name
    stores = (step for step in steps if "STORE" in step and (lasting or "FAST" not in step))
    may_keep_state = any(stores) or not _TELLING_NAMES.isdisjoint(names)
    state = _state(code, lasting, names) if may_keep_state else None
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            own = _scan(inner, file, lasting & frozenset(inner.co_freevars))
            state, writes, is_opaque = (
                state or own.state,
                writes | own.writes,
                is_opaque | own.is_opaque,
            )
            names += own.names
            attributes += own.attributes
            changed += own.changed
    lists = (tuple(dict.fromkeys(own)) for own in (names, attributes, changed))
    return Habits(state, next(lists), next(lists), next(lists), writes, is_opaque)


def defaults_of(f: FunctionType) -> dict[str, object]:
    names = reversed(f.__code__.co_varnames[: f.__code__.co_argcount])
    return dict(zip(names, reversed(f.__defaults__ or ()), strict=False)) | (f.__kwdefaults__ or {})


def habits_of(f: FunctionType, is_bound: bool = False) -> Habits:
    code = f.__code__
    lasting = code.co_varnames[: min(is_bound, code.co_argcount)] + code.co_freevars
    if f.__defaults__ or f.__kwdefaults__:
        lasting += tuple(k for k, value in defaults_of(f).items() if type(value) not in IMMUTABLE)
    return _scan(code, code.co_filename, frozenset(lasting))


def first_use(code: CodeType, name: str) -> Place:
    return code, _first_line(code, name)


@cached
def _first_line(code: CodeType, name: str) -> int | None:
    steps = (step for step in dis.get_instructions(code) if name in _loaded(step))
    return next((step.positions.lineno for step in steps if step.positions), None)
