"""The names that a function's bytecode reads, without `dis`, which takes as long as four fits."""

import dis
import sys
from collections.abc import Iterator
from types import CodeType

_ATTRIBUTE_SHIFT = int(sys.version_info >= (3, 12))  # for a flag in the lowest bit
_KINDS = {dis.opmap["LOAD_GLOBAL"]: "global", dis.opmap["BINARY_OP"]: "operator"}
for _name, _opcode in dis.opmap.items():
    if _name in ("LOAD_ATTR", "LOAD_METHOD"):
        _KINDS[_opcode] = "attribute"
    elif "LOAD_FAST" in _name or _name == "LOAD_DEREF":
        _KINDS[_opcode] = "pair" if _name.count("FAST") == 2 else "variable"
# Those that may change a container in place.
_OPERATORS = {
    step.arg: step.argrepr
    for step in dis.get_instructions(compile("a += b; a *= b; a |= b", "", "exec"))
    if step.opname == "BINARY_OP"
}


def opnames(code: CodeType) -> set[str]:
    return {dis.opname[opcode] for opcode in set(code.co_code[::2])}


def readings(code: CodeType) -> Iterator[tuple[str, str]]:
    """(kind, name) for each "global", "variable" or "attribute" that it loads, and for each
    "operator" of +=, *= and |=. Of two variables that one step loads, it gives the second."""
    cells = tuple(name for name in code.co_cellvars if name not in code.co_varnames)
    variables, raw, high = code.co_varnames + cells + code.co_freevars, code.co_code, 0
    for opcode, low in zip(raw[::2], raw[1::2], strict=True):
        arg = high | low
        high = arg << 8 if opcode == dis.EXTENDED_ARG else 0
        if (kind := _KINDS.get(opcode)) is None:
            continue
        if kind == "global":
            yield kind, code.co_names[arg >> 1]
        elif kind == "attribute":
            yield kind, code.co_names[arg >> _ATTRIBUTE_SHIFT]
        elif kind != "operator":
            yield "variable", variables[arg & 15 if kind == "pair" else arg]
        elif arg in _OPERATORS:
            yield kind, _OPERATORS[arg]
