"""What happens when a library's function meets stand-ins: NumPy's own result if their numbers are
known, else a rule, else a copy of the function's own code."""

import sys
from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType
from typing import Any, TypeVar

import numpy as np

from ..failure import LIBRARIES, is_the_models
from ..sandbox.effects import home_of, is_numerical_effect, may_change_something
from ..tape.graph import Graph
from .indexing import plain, result_of
from .tracer import HOOKS, OPCODES, TracedArray, Tracer, apply, assign, follow, known

# NumPy's stubs do not know that its functions take stand-ins.
Traced = Any
Rule = Callable[..., Any]
R = TypeVar("R", bound=Rule)

RULES: dict[Any, Rule] = {}
# Those that also apply to known numbers: they are given code or an iterator, or they write.
EAGER_RULES: set[Rule] = set()
# For modules that are slow to import: by the name of a function, its module and its rule.
_LATE_RULES: dict[str, list[tuple[str, Rule]]] = {}
# Each gives the rule for some kinds of function, or None.
FINDERS: list[Callable[[Any], Rule | None]] = []
PROPERTIES: dict[str, Callable[[Tracer], Any]] = {}
_CONTAINERS = (tuple, list)
# Typical microseconds, for economy.py: to trace a call, and to make a real one.
_EFFORT = 6
_REAL_TIMES = {"numpy": 1.5, "scipy": 10}


def rule(*functions: Any, eager: bool = False) -> Callable[[R], R]:
    """Trace these functions, or those with these dotted names, by `rule(graph, *arguments)`."""

    def register(own: R) -> R:
        for function in functions:
            if isinstance(function, str):
                module, _, name = function.rpartition(".")
                _LATE_RULES.setdefault(name, []).append((module, own))
            elif function is not None:
                RULES[function] = own
        if eager:
            EAGER_RULES.add(own)
        return own

    return register


def rule_for(function: Any) -> Rule | None:
    if type(function).__hash__ is not None and (found := RULES.get(function)) is not None:
        return found
    name = getattr(function, "__name__", "")
    for module, found in _LATE_RULES.get(name, ()):
        if getattr(sys.modules.get(module), name, None) is function:
            return RULES.setdefault(function, found)
    return next((found for finder in FINDERS if (found := finder(function)) is not None), None)


def name_of(function: Any) -> str:
    """As users know it, without private modules."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", None)
    if name is None or type(function) is np.vectorize:
        return name_of(type(function))
    if isinstance(owner, np.ufunc):
        return f"{name_of(owner)}.{name}"
    if isinstance(function, MethodType):
        return f"{name_of(type(owner)).removesuffix('_gen')}.{name}"
    module = str(getattr(function, "__module__", None) or "builtins").split("._")[0]
    return name if module == "builtins" else f"{module}.{name}"


def _seen(graph: Graph, result: Any, arguments: tuple[Any, ...]) -> Any:
    if type(result) is np.ndarray:
        return result_of(graph, result, arguments)
    if type(result) in _CONTAINERS and result and type(result[0]) is np.ndarray:
        return type(result)(_seen(graph, item, arguments) for item in result)
    is_object = not isinstance(result, float | int | np.generic | tuple | list | dict)
    return graph.overlay.seen(result) if is_object and graph.overlay else result


def _within(graph: Graph, function: Any, run: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """A failure in a library's code, or in a part of the model that it calls, has its name."""
    outer, name = graph.calling, name_of(function)
    graph.calling = outer or (name if name.partition(".")[0] in LIBRARIES else None)
    try:
        return run(*args, **kwargs)
    finally:
        graph.calling = outer


def _as_tuple(out: Any) -> tuple[Any, ...]:
    return out if type(out) is tuple else (out,)


def _with_out(graph: Graph, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    out, where = kwargs.pop("out"), kwargs.pop("where", True)
    (out,) = _as_tuple(out)
    with np.errstate(all="ignore"):
        result = call(graph, function, args, kwargs)
    return assign(out, result if where is True else np.where(where, result, out))


def call(graph: Graph, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if type(function) is np.ufunc and len(args) > function.nin:
        args, kwargs = args[: function.nin], kwargs | {"out": args[function.nin :]}
    if "out" in kwargs and all(out is None for out in _as_tuple(kwargs["out"])):
        kwargs = {key: value for key, value in kwargs.items() if key != "out"}
    real, found = plain((args, kwargs)), rule_for(function)
    if (out := kwargs.get("out")) is not None and (real is NotImplemented or plain(out) is not out):
        return _with_out(graph, function, args, dict(kwargs))
    graph.effort += _EFFORT
    if type(function) is not np.ufunc and is_the_models(sys._getframe(1)):
        graph.real_time += _REAL_TIMES.get(home_of(function), 0)
    is_eager = found in EAGER_RULES or getattr(found, "func", None) in EAGER_RULES
    if found is None and is_numerical_effect(function) and "random_state" not in kwargs:
        return graph.fail(name_of(function)) if graph.flow is None else graph.flow.act(function)
    if real is not NotImplemented and not is_eager:
        if found is None and graph.flow is not None and may_change_something(function):
            graph.flow.keep_to_real_path()
        if args and callable(args[0]):
            return _seen(graph, _within(graph, function, function, *real), args)
        return _seen(graph, function(*real[0], **real[1]), args)
    if found is not None:
        return follow(graph, function, found, args, kwargs)
    return call_copy(graph, function, *args, **kwargs)


def call_copy(graph: Graph, function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Trace a function that has no rule through its own code, if that is Python."""
    code = getattr(function, "_implementation", function)  # NumPy's, behind its dispatcher
    code = code.__wrapped__ if hasattr(code, "cache_clear") else code
    if isinstance(code, MethodType) and graph.overlay is not None:
        owner = graph.overlay.owner(code.__self__)
        code, args = code.__func__, (owner, *args)
    if not isinstance(code, FunctionType) or graph.overlay is None:
        graph.fail(name_of(function))
    copy = graph.overlay.copy(code)
    if name_of(function).partition(".")[0] not in LIBRARIES:
        return copy(*args, **kwargs)
    return _within(
        graph, function, follow, (graph, function, lambda _: copy(*args, **kwargs), (), {}), {}
    )


def _operate(graph: Graph, function: Any, left: Any, right: Any, op: int, flips: bool) -> Any:
    real = plain((left, right))
    if real is NotImplemented:
        return apply(graph, op, right, left) if flips else apply(graph, op, left, right)
    return _seen(graph, function(*real), ())


def _call_method(t: Tracer, function: Any, /, *args: Any, **kwargs: Any) -> Any:
    return call(t.graph, function, (t, *args), kwargs)


def _attribute(t: Tracer, name: str) -> Any:
    member = getattr(np.ndarray, name, None)
    if not callable(member) and (values := known(t)) is not None:
        return t.ravel() if name == "flat" else _seen(t.graph, getattr(values, name), (t,))
    if name in PROPERTIES:
        return PROPERTIES[name](t)
    if callable(member):
        return partial(_call_method, t, member)
    if type(t) is not TracedArray and isinstance(getattr(np, name, None), np.ufunc):
        # NumPy applies a ufunc to an array of objects by calling the method of that name.
        return partial(getattr(np, name), t)
    if name in ("values", "to_numpy") and t.shape and known(t) is None:  # as of a pandas Series
        return t if name == "values" else lambda: t
    if member is not None or (type(t) is not TracedArray and hasattr(np.float64, name)):
        t.graph.fail(f"the array attribute {name}")
    raise AttributeError(f"a traced value has no attribute {name!r}")


def operation(name: str, *operands: Any) -> Traced:
    """One of csrc/operations.h, on operands of which at least one is a stand-in."""
    graph = next(operand.graph for operand in operands if isinstance(operand, Tracer))
    return apply(graph, OPCODES[name], *operands)


HOOKS.update(call=call, operate=_operate, attribute=_attribute, name=name_of)
