"""lmfit's `expr`, parsed into a program. Only formulas are taken, and no text is ever run."""

import ast
import builtins
import operator
from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from numbers import Number

import numpy as np

from .program import Formula, Function, Program

_OPERATORS: dict[type, Function] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
    ast.Pow: operator.pow, ast.BitAnd: operator.and_, ast.BitOr: operator.or_,
    ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: np.logical_not,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip


def _listed(*items: object) -> list[object]:
    return list(items)


def _chosen(condition: object, first: object, second: object) -> object:
    return np.where(condition, first, second)[()]  # type: ignore[call-overload]


# Python's functions, in forms that also take a column of values.
_PAIRWISE = {"max": np.maximum, "min": np.minimum}
_BUILT_INS: dict[str, Function] = {
    "abs": np.abs, "complex": complex, "float": operator.pos, "int": np.trunc, "len": len,
    "max": np.max, "min": np.min, "pow": operator.pow, "round": np.round, "sum": sum,
}  # fmt: skip


class _Parser:
    """`places` are those of the names that vary, and `symbols` has lmfit's other names."""

    def __init__(
        self, program: Program, places: Mapping[str, int], symbols: Mapping[str, object], what: str
    ) -> None:
        self.program, self.places, self.symbols, self.what = program, places, symbols, what

    def _refusal(self, node: ast.AST, reason: str = "is not part of a formula") -> ValueError:
        return ValueError(f"{self.what} cannot be carried over: `{ast.unparse(node)}` {reason}.")

    def _name(self, node: ast.Name) -> int:
        if node.id in self.places:
            return self.places[node.id]
        value = self.symbols.get(node.id)
        if not isinstance(value, Number | np.ndarray | list | tuple):
            raise self._refusal(node, "is neither a parameter nor a number")
        return self.program.constant(value if isinstance(value, Number) else np.array(value))

    def _call(self, node: ast.Call) -> int:
        name = node.func.id if isinstance(node.func, ast.Name) else ""
        function, arguments = self.symbols.get(name), node.args
        is_pythons = function is not None and function is getattr(builtins, name, None)
        if is_pythons and name in _PAIRWISE and len(arguments) > 1 and not node.keywords:
            pick = _PAIRWISE[name]
            return reduce(lambda a, b: self.program.call(pick, a, b), map(self.value, arguments))
        function = _BUILT_INS.get(name) if is_pythons else function
        is_asteval_own = str(getattr(function, "__module__", "")).startswith("asteval") and (
            type(function).__name__ != "Procedure"
        )
        if not callable(function) or is_asteval_own or any(not own.arg for own in node.keywords):
            raise self._refusal(node.func, "is not a mathematical function that lmfit knows")
        named = {str(own.arg): self.value(own.value) for own in node.keywords}
        return self.program.call(function, *map(self.value, arguments), **named)

    def _apply(self, node: ast.AST, op: ast.AST, *places: int) -> int:
        if type(op) not in _OPERATORS:
            raise self._refusal(node)
        return self.program.call(_OPERATORS[type(op)], *places)

    def value(self, node: ast.AST) -> int:
        call = self.program.call
        match node:
            case ast.Constant(value=constant):
                return self.program.constant(constant)
            case ast.Name():
                return self._name(node)
            case ast.Call():
                return self._call(node)
            case ast.UnaryOp(op=op, operand=operand):
                return self._apply(node, op, self.value(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return self._apply(node, op, self.value(left), self.value(right))
            case ast.Compare(left=left, ops=ops, comparators=others):
                pairs = zip(ops, pairwise(map(self.value, [left, *others])), strict=True)
                truths = [self._apply(node, op, *pair) for op, pair in pairs]
                return reduce(lambda a, b: call(np.logical_and, a, b), truths)
            case ast.BoolOp(op=ast.And(), values=values):
                return reduce(lambda a, b: call(_chosen, a, b, a), map(self.value, values))
            case ast.BoolOp(values=values):
                return reduce(lambda a, b: call(_chosen, a, a, b), map(self.value, values))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return call(_chosen, *map(self.value, (test, body, orelse)))
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return call(_listed, *map(self.value, items))
            case ast.Subscript(value=whole, slice=index):
                return call(operator.getitem, self.value(whole), self.value(index))
            case ast.Attribute(value=number, attr="real" | "imag" as part):
                return call(getattr(np, part), self.value(number))
        raise self._refusal(node)


def _parsed(text: str, what: str) -> ast.expr:
    try:
        return ast.parse(text.strip(), mode="eval").body
    except SyntaxError:
        raise ValueError(f"{what} cannot be carried over: {text!r} is not one formula.") from None


def add_expression(
    program: Program, text: str, places: Mapping[str, int], symbols: Mapping[str, object], what: str
) -> int:
    """Append its steps to the program, and return the place of its value."""
    return _Parser(program, places, symbols, what).value(_parsed(text, what))


def tie_of(
    name: str,
    text: str,
    limits: tuple[float, float],
    names: set[str],
    symbols: Mapping[str, object],
) -> Formula:
    """As in lmfit, the value is clipped to the parameter's limits."""
    what = f"The `expr` of {name}"
    tree = _parsed(text, what)
    taken = sorted({node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} & names)
    program = Program(len(taken))
    places = {own: k for k, own in enumerate(taken)}
    program.output = _Parser(program, places, symbols, what).value(tree)
    for clip, limit in zip((np.maximum, np.minimum), limits, strict=True):
        if np.isfinite(limit):
            program.output = program.call(clip, program.output, program.constant(limit))
    return Formula(text, taken, program)
