"""Telling from its code whether a model keeps state, and so must only see real numbers."""

import dis
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType, MethodType
from typing import Any, NamedTuple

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


class _Habits(NamedTuple):
    """What a code object does, whatever its closure and globals hold."""

    state: str | None
    names: tuple[str, ...]  # the globals that it reads
    attributes: tuple[str, ...]
    changed: tuple[str, ...]  # the lasting variables on which it calls a method such as `append`


def _loaded(step: dis.Instruction) -> tuple[str, ...]:
    """The variables that an instruction pushes."""
    if "LOAD_FAST" in step.opname or step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME"):
        return step.argval if isinstance(step.argval, tuple) else (step.argval,)
    return ()


def _subscripted(steps: list[dis.Instruction], store: int) -> str | None:
    """The variable at the root of `variable...[key] = value`, found by its place in the source."""
    target = steps[store].positions
    for step in reversed(steps[:store]):
        place = step.positions
        if _loaded(step) and place and target and place[::2] == target[::2]:
            return _loaded(step)[0]
    return None


@lru_cache(maxsize=512)
def _scan(code: CodeType, outlives_call: frozenset[str]) -> _Habits:
    """`outlives_call` names the variables, other than globals, whose values were made elsewhere."""
    steps = list(dis.get_instructions(code))
    names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    attributes: list[str] = []
    changed: list[str] = []
    state = next((f"calls {name}" for name in names if name in _NOISY_FUNCTIONS), None)
    root = ""
    for k, step in enumerate(steps):
        root = _loaded(step)[-1] if _loaded(step) else root
        if step.opname in ("STORE_GLOBAL", "STORE_ATTR") or (
            step.opname in ("STORE_DEREF", "STORE_FAST") and step.argval in outlives_call
        ):
            state = f"assigns to {step.argval}"
        elif step.opname in ("STORE_SUBSCR", "STORE_SLICE"):
            target = _subscripted(steps, k)
            if target in outlives_call or target in names:
                state = f"stores into {target}"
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


def kept_state(f: Any, owner: Any = None, depth: int = 0) -> str | None:
    """How `f`, or a helper that it calls, records, counts or prints its calls, if it does."""
    if not isinstance(f, FunctionType):
        if isinstance(f, partial):
            return kept_state(f.func, None, depth)
        if isinstance(f, MethodType):
            return kept_state(f.__func__, f.__self__, depth)
        call = type(f).__call__ if callable(f) else None
        return kept_state(call, f, depth) if isinstance(call, FunctionType) else None
    if depth > _DEEPEST_HELPER or (depth and (f.__module__ or "").split(".")[0] in _LIBRARIES):
        return None
    habits = _habits(f, owner is not None)
    if habits.state:
        return habits.state
    values = {name: f.__globals__.get(name) for name in habits.names}
    if f.__closure__:
        for name, cell in zip(f.__code__.co_freevars, f.__closure__, strict=True):
            with suppress(ValueError):  # an empty cell
                values[name] = cell.cell_contents
    for name in habits.changed:
        # numpy.log and numpy.add are not a logger's and a set's methods.
        if str(getattr(values.get(name), "__name__", "")).split(".")[0] not in _LIBRARIES:
            return f"changes {name}"
    for helper in values.values():
        if callable(helper) and (state := kept_state(helper, None, depth + 1)):
            return state
    for name in habits.attributes if owner is not None else ():
        method = getattr(type(owner), name, None)
        if isinstance(method, FunctionType) and (state := kept_state(method, owner, depth + 1)):
            return state
    return None
