"""A function's code, compiled again from its source with its loops and `if`s open to the trace.

    for T in ITEMS: BODY    ->  for path in flow.loop(site, ITEMS, ...):
                                    with path as T: BODY
    if ...                  ->  for path in flow.scope(site, ...):
                                    with path: if ...
    [E for T in ITEMS]      ->  flow.each(site, lambda T: E, ITEMS)
    sum(E for ... if C)     ->  sum([E if C else flow.neutral(0) for ...])

`lambda: (a, b, ...)` hands over the variables, as the cells of its closure.
"""

import __future__

import ast
import dis
import linecache
from collections.abc import Iterator
from types import CodeType
from typing import Any

from ...cache import remember, table

_FLOW = "__flow__"
_FUNCTIONS = (ast.FunctionDef, ast.Lambda)
_LEAVING = (ast.Return, ast.Yield, ast.YieldFrom, ast.Await)
_GREEDY = ("list", "tuple", "fromiter", "sum", "fsum", "prod", "max", "min")
_NEUTRAL = {"sum": 0, "fsum": 0, "prod": 1}
_MATH_ERRORS = ("ValueError", "ArithmeticError", "OverflowError", "ZeroDivisionError")


def _leaves(node: ast.AST, jumps: tuple[type, ...]) -> bool:
    """Whether it can be left by a `return` or by one of these jumps."""
    if isinstance(node, _LEAVING + jumps):
        return True
    if isinstance(node, ast.For | ast.While):
        inside = any(_leaves(child, ()) for child in node.body)
        return inside or any(_leaves(child, jumps) for child in node.orelse)
    children = () if isinstance(node, _FUNCTIONS) else ast.iter_child_nodes(node)
    return any(_leaves(child, jumps) for child in children)


def _is_bound_to_its_function(node: ast.expr) -> bool:
    return any(isinstance(child, (ast.NamedExpr, *_LEAVING)) for child in ast.walk(node))


def _catches_all(node: ast.AST) -> bool:
    """Whether it is a handler that could hide the read of a variable that is not yet set."""
    if not isinstance(node, ast.ExceptHandler):
        return False
    return node.type is None or any(name.id not in _MATH_ERRORS for name in _names([node.type]))


def _names(nodes: list[Any], context: Any = ast.expr_context) -> list[ast.Name]:
    found = (child for node in nodes for child in ast.walk(node))
    return [n for n in found if isinstance(n, ast.Name) and isinstance(n.ctx, context)]


def _only_appended_to(function: ast.AST, body: list[ast.stmt]) -> tuple[str, ...]:
    """The variables that the loop, and the functions that it may call, use for nothing else."""
    nodes: list[Any] = [*body, *(n for n in ast.walk(function) if isinstance(n, _FUNCTIONS))]
    nodes = [node for node in nodes if node is not function]
    receivers = [
        child.value
        for node in nodes
        for child in ast.walk(node)
        if (isinstance(child, ast.Attribute) and child.attr in ("append", "extend"))
    ]
    others = {name.id for name in _names(nodes) if name not in receivers}
    return tuple(sorted({name.id for name in _names(nodes)} - others))


def _unfilter(terms: ast.expr, neutral: int) -> None:
    """A list whose length depends on a parameter cannot be merged, but its total can."""
    if isinstance(terms, ast.ListComp):
        conditions, terms.generators[-1].ifs = terms.generators[-1].ifs, []
        for condition in reversed(conditions):
            template = f"TERM if CONDITION else {_FLOW}.neutral({neutral})"
            terms.elt = _filled(template, condition, TERM=terms.elt, CONDITION=condition).value


def _filled(template: str, place: ast.AST, **parts: Any) -> Any:
    """The statement of a template, with parts in place of its names in capitals."""

    class Filler(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> Any:
            return parts.get(node.id, node)

    tree = ast.parse(template).body[0]
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return Filler().visit(tree)


class _Rewriter(ast.NodeTransformer):
    def __init__(self, function: Any, filename: str) -> None:
        self.function, self.filename, self.loops = function, filename, 0
        names = {name.id for name in _names([function])} - {"super"}
        names |= {node.name for node in ast.walk(function) if isinstance(node, ast.FunctionDef)}
        self.variables = f"lambda: ({''.join(name + ', ' for name in sorted(names))})"
        self.appended = {
            node: _only_appended_to(function, node.body)
            for node in ast.walk(function)
            if isinstance(node, ast.For)
        }

    def site(self, node: Any) -> str:
        return repr((self.filename, node.lineno, node.col_offset))

    def items(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("zip", "enumerate"):
            node.args = [node.func, *map(self.items, node.args)]
            node.func = _filled(f"{_FLOW}.together", node).value
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> Any:
        return node

    def visit_For(self, node: ast.For) -> Any:
        if any(_leaves(statement, (ast.Break,)) for statement in node.body):
            return self.generic_visit(node)
        inside = [child for statement in node.body for child in ast.walk(statement)]
        is_unusual = any(
            isinstance(n, ast.FunctionDef | ast.Delete) or _catches_all(n) for n in inside
        )
        stored = _names([node.target, *node.body], ast.Store)
        assigned = None if is_unusual else tuple(sorted({name.id for name in stored}))
        self.visit_within_region(node)
        arguments = f"{self.site(node)}, ITEMS, {self.variables}, {assigned}, {self.appended[node]}"
        template = f"for __path__ in {_FLOW}.loop({arguments}):\n with __path__: pass"
        loop = _filled(template, node, ITEMS=self.items(node.iter))
        loop.body[0].items[0].optional_vars, loop.body[0].body = node.target, node.body
        loop.orelse = node.orelse
        return loop

    def visit_If(self, node: ast.If) -> Any:
        is_region = not (self.loops or _leaves(node, (ast.Break, ast.Continue)))
        self.generic_visit(node)
        if not is_region:
            return node
        call = f"{_FLOW}.scope({self.site(node)}, {self.variables})"
        region = _filled(f"for __path__ in {call}:\n with __path__: pass", node)
        region.body[0].body = [node]
        return region

    def visit_within_region(self, node: ast.AST) -> None:
        self.loops += 1
        self.generic_visit(node)
        self.loops -= 1

    def as_region(self, node: ast.expr) -> ast.expr:
        call = f"{_FLOW}.call({self.site(node)}, lambda: VALUE, (), {{}})"
        return _filled(call, node, VALUE=node).value

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        is_region = not (self.loops or _is_bound_to_its_function(node))
        self.visit_within_region(node)
        return self.as_region(node) if is_region else node

    def visit_ListComp(self, node: ast.ListComp) -> Any:
        is_unusual = _is_bound_to_its_function(node)
        self.visit_within_region(node)
        first = node.generators[0]
        if is_unusual or first.is_async:
            return node
        if len(node.generators) > 1 or first.ifs:
            node.elt = self.as_region(node.elt)
            return node
        function = "lambda __item__: [VALUE for _ in [__item__]][0]"
        call = f"{_FLOW}.each({self.site(node)}, {function}, ITEMS)"
        each = _filled(call, node, VALUE=node.elt, ITEMS=self.items(first.iter)).value
        each.args[1].body.value.generators[0].target = first.target
        return each

    def visit_Call(self, node: ast.Call) -> Any:
        """A generator that is used up at once may as well be a list."""
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        if name in _GREEDY and node.args and isinstance(old := node.args[0], ast.GeneratorExp):
            node.args[0] = ast.copy_location(ast.ListComp(old.elt, old.generators), old)
        if name in _NEUTRAL and len(node.args) == 1 and not node.keywords:
            _unfilter(node.args[0], _NEUTRAL[name])
        return self.generic_visit(node)


def _codes(code: CodeType) -> Iterator[CodeType]:
    """Outer ones first."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


def _compiled(statements: list[ast.stmt], like: CodeType) -> Iterator[CodeType]:
    flags = like.co_flags & __future__.annotations.compiler_flag
    return _codes(compile(ast.Module(statements, []), like.co_filename, "exec", flags, True))


def _holds(node: Any, code: CodeType) -> bool:
    """Whether a function's node could be the source of this code."""
    first = min([node.lineno, *(d.lineno for d in getattr(node, "decorator_list", ()))])
    if first != code.co_firstlineno or getattr(node, "name", "<lambda>") != code.co_name:
        return False
    if not isinstance(node, ast.Lambda):
        return True
    body = node.body
    span = body.lineno, body.end_lineno, body.col_offset, body.end_col_offset
    return span in code.co_positions()


def _may_have_regions(code: CodeType) -> bool:
    return any(op in dis.hasjrel for inner in _codes(code) for op in inner.co_code[::2])


def _rewritten(code: CodeType, source: str) -> CodeType:
    module = ast.parse(source)
    statement = next(s for s in module.body if code.co_firstlineno <= (s.end_lineno or 0))
    (function,) = [n for n in ast.walk(statement) if isinstance(n, _FUNCTIONS) and _holds(n, code)]
    # The file may have changed since. A notebook compiles each statement by itself.
    imports = [s for s in module.body if isinstance(s, ast.Import | ast.ImportFrom)]
    if not any(
        code in _compiled(s, code) for s in ([*imports, statement], [statement], module.body)
    ):
        return code
    rewriter = _Rewriter(function, code.co_filename)
    if isinstance(function, ast.Lambda):
        function.body = _filled(
            f"({_FLOW}, BODY)[1]", function, BODY=rewriter.visit(function.body)
        ).value
    else:
        function.body = [_filled(_FLOW, function), *map(rewriter.visit, function.body)]
    return next(new for new in _compiled([statement], code) if _FLOW in new.co_names)


def with_regions(code: CodeType, names: dict[str, Any]) -> CodeType:
    """The same code, if its source cannot be had. `names` are the function's globals."""
    key = with_regions, code, code.co_filename
    if (found := table.get(key)) is None:
        try:
            lines = linecache.getlines(code.co_filename, names) if _may_have_regions(code) else []
            found = _rewritten(code, "".join(lines)) if lines else code
        except (SyntaxError, ValueError, StopIteration, RecursionError):
            found = code
        remember(key, found)
    return found
