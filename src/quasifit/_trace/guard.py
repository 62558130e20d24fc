"""Telling from its code whether a model keeps state or tests types, and so needs real numbers."""

import dis
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from .._intake.quantities import WithUnits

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
        "debug",
        "info",
        "warning",
        "error",
        "log",
        "warn",
    ]
)
_NOISY_FUNCTIONS = frozenset(["print", "input", "open", "next", "setattr", "breakpoint"])
_LIBRARIES = frozenset(["numpy", "scipy", "quasifit", "math"])
_DEEPEST_HELPER = 4
_STATE = "state that it keeps between calls (it {})"
_MOST_REMEMBERED = 512
# Code without closure or state, by its id, with the globals that it reads.
_harmless: dict[int, tuple[CodeType | None, tuple[str, ...]]] = {}


class _Habits(NamedTuple):
    """What a code object does, whatever its closure and globals hold."""

    state: str | None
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


def _stored_into(steps: list[dis.Instruction]) -> Iterator[str | None]:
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
            yield stack[-depth]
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
    state = next((f"calls {name}" for name in names if name in _NOISY_FUNCTIONS), None)
    for target in _stored_into(steps):
        if target in outlives_call or target in names:
            state = f"stores into {target}"
    root = ""
    for step in steps:
        root = _loaded(step)[-1] if _loaded(step) else root
        if step.opname in ("STORE_GLOBAL", "STORE_ATTR") or (
            not outlives_call.isdisjoint(_stored(step))
        ):
            state = f"assigns to {(*_stored(step), step.argval)[0]}"
        elif step.opname in ("LOAD_METHOD", "LOAD_ATTR"):
            attributes.append(step.argval)
            if step.argval in _CHANGING_METHODS and (root in outlives_call or root in names):
                changed.append(root)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            habits = _scan(inner, outlives_call & frozenset(inner.co_freevars))
            state = state or habits.state
            names += habits.names
            attributes += habits.attributes
            changed += habits.changed
    return _Habits(state, *(tuple(set(found)) for found in (names, attributes, changed)))


def _habits(f: FunctionType, is_bound: bool) -> _Habits:
    code = f.__code__
    lasting = code.co_varnames[: min(is_bound, code.co_argcount)] + code.co_freevars
    if f.__defaults__ or f.__kwdefaults__:
        names = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(names, reversed(f.__defaults__ or ()), strict=False))
        for name, value in (defaults | (f.__kwdefaults__ or {})).items():
            lasting += () if isinstance(value, int | float | str | None) else (name,)
    return _scan(code, frozenset(lasting))


def _is_plainly_pure(f: FunctionType) -> bool:
    """The usual model, whose harmless code reads nothing but modules. It saves most of the time."""
    code, names = _harmless.get(id(f.__code__), (None, ()))
    if code is None or f.__defaults__ or f.__kwdefaults__:
        return False
    for name in names:  # noqa: SIM110
        if type(f.__globals__.get(name)) is not ModuleType:
            return False
    return True


def why_not_to_trace(f: Any, owner: Any = None, depth: int = 0) -> str | None:
    """What `f` or a helper that it calls does that a stand-in must not meet, if anything."""
    if not isinstance(f, FunctionType):
        if isinstance(f, partial | WithUnits):
            return why_not_to_trace(f.func, None, depth)
        if isinstance(f, MethodType):
            return why_not_to_trace(f.__func__, f.__self__, depth)
        call = type(f).__call__ if callable(f) else None
        return why_not_to_trace(call, f, depth) if isinstance(call, FunctionType) else None
    if owner is None and _is_plainly_pure(f):
        return None
    if depth > _DEEPEST_HELPER or (depth and (f.__module__ or "").split(".")[0] in _LIBRARIES):
        return None
    habits = _habits(f, owner is not None)
    if habits.state:
        return _STATE.format(habits.state)
    if "type" in habits.names and "type" not in f.__globals__:
        return "type(), which can tell a stand-in from a number"
    if not (habits.changed or f.__closure__) and len(_harmless) < _MOST_REMEMBERED:
        _harmless[id(f.__code__)] = f.__code__, habits.names
    values = {name: f.__globals__.get(name) for name in habits.names}
    if f.__closure__:
        for name, cell in zip(f.__code__.co_freevars, f.__closure__, strict=True):
            with suppress(ValueError):  # an empty cell
                values[name] = cell.cell_contents
    for name in habits.changed:
        # numpy.log and numpy.add are not a logger's and a set's methods.
        if str(getattr(values.get(name), "__name__", "")).split(".")[0] not in _LIBRARIES:
            return _STATE.format(f"changes {name}")
    for helper in values.values():
        if callable(helper) and (state := why_not_to_trace(helper, None, depth + 1)):
            return state
    for name in habits.attributes if owner is not None else ():
        method = getattr(type(owner), name, None)
        if isinstance(method, FunctionType) and (
            state := why_not_to_trace(method, owner, depth + 1)
        ):
            return state
    return None
