"""Python's own control flow on parameters: branches, and loops over the points.

A branch is decided in `__bool__`, the code is run again with the other choice, and the results are
merged. That is first tried for the whole model. A helper, a statement or the body of a loop in
which a decision turns up becomes a region with paths of its own, so that they do not multiply.
Each such change of plan begins the trace again.
"""

import dis
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from types import CodeType, FunctionType
from typing import Any, NoReturn

import numpy as np

from ...cache import cached
from ...failure import LIBRARIES, STATE, Place, Restart, is_the_models, place_of_call
from ...record.indexing import LONG_LOOP
from ...record.tracer import OPCODES, TRUTH, Tracer, lift, tracer
from ...tape.graph import Graph
from .loops import Once, Together, length_of
from .paths import Paths, implied, plainly
from .regions import Region, Scope
from .source import with_regions
from .state import Neutral

MOST_PATHS = 64
# With more paths than these, statements are worth making regions of.
_FEW_PATHS = 6
_RAISE = dis.opmap["RAISE_VARARGS"]


class Mode(Enum):
    PLAIN = auto()  # until a decision turns up
    MERGED = auto()
    UNMERGEABLE = auto()


@dataclass(slots=True)
class Plan:
    """What earlier attempts have shown. A loop that is not in `modes` is traced once."""

    modes: dict[Any, Mode] = field(default_factory=dict)
    uses_source: bool = False
    catches: bool = False  # whether any of the model's code has an `except`
    is_plain: bool = False  # nothing is merged but the whole model
    depends_on_start: bool = False  # whether what traces does, so that it cannot be remembered

    def copy(self) -> "Plan":
        return Plan(dict(self.modes), self.uses_source, self.catches, self.is_plain)


@cached
def _catches(code: CodeType) -> bool:
    if any(isinstance(inner, CodeType) and _catches(inner) for inner in code.co_consts):
        return True
    if "suppress" in code.co_names:
        return True
    names = [step.opname for step in dis.get_instructions(code)] if code.co_exceptiontable else []
    return names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START")


class Flow:
    together, neutral = Together, Neutral

    def __init__(self, graph: Graph, plan: Plan, holds_at_start: Callable[[int], bool]) -> None:
        self.graph, self.plan, self.holds_at_start = graph, plan, holds_at_start
        self.paths = Paths()  # through the whole model
        self.scopes = [Scope(self, None, self.paths)]
        self.has_entered = self.has_merged = self.must_restart = False
        self.traced_once: Any = None  # the site of the last such loop
        self.speech: list[tuple[int, str, Place | None]] = []  # when, what and where

    # Changes of plan

    def restart(self, site: Any = None, mode: Mode | None = None) -> NoReturn:
        if mode is not None and not self.must_restart:
            self.plan.modes[site] = mode
        self.must_restart = True
        raise Restart

    def unroll(self) -> NoReturn:
        """The loop that is being traced once must be traced turn by turn."""
        self.restart(self.traced_once, Mode.PLAIN)

    def give_up_merging(self, site: Any) -> NoReturn:
        self.restart(site, Mode.UNMERGEABLE)

    def notice_loop(self) -> None:
        if not (self.plan.uses_source or self.plan.is_plain):
            self.plan.uses_source = True
            self.restart()

    def note_lasting_change(self) -> None:
        """To something that a region cannot put back."""
        for scope in self.scopes:
            if isinstance(scope, Region):
                scope.give_up()

    def code_for(self, f: FunctionType) -> CodeType:
        code = f.__code__
        if str(f.__module__).partition(".")[0] in LIBRARIES:
            return code
        if not self.plan.catches and _catches(code):
            self.plan.catches = True
            if self.has_merged:
                self.restart()
        return with_regions(code, f.__globals__) if self.plan.uses_source else code

    # Decisions

    def choices(self) -> list[tuple[int, bool]]:
        return [choice for scope in self.scopes if scope.paths for choice in scope.paths.taken]

    def has_branched(self) -> bool:
        return bool(self.choices())

    def decide(self, value: Tracer) -> bool:
        graph = self.graph
        if value.shape:
            if value.size != 1:
                raise ValueError("The truth value of an array is ambiguous.")
            value = np.ravel(value)[0]
        node, is_negated = plainly(graph, lift(graph, value if value.boolean else value != 0).node)
        if (answer := implied(graph, node, self.choices())) is not None:
            return answer != is_negated
        for scope in reversed(self.scopes):
            if scope.paths is not None:
                break
            if not self.plan.is_plain and self.plan.modes.get(scope.site) is not Mode.UNMERGEABLE:
                self.restart(scope.site, Mode.MERGED)
        assert scope.paths is not None
        if (extent := max(scope.paths.count, len(scope.paths.taken) + 1)) > _FEW_PATHS:
            self.notice_loop()
        if extent > MOST_PATHS:
            graph.fail(f"more than {MOST_PATHS} paths through its branches on parameters")
        return scope.paths.choose(node) != is_negated

    def condition(self, choices: Sequence[tuple[int, bool]]) -> int:
        """The node that is true if all these choices are made, in any turn of a loop."""
        graph = self.graph
        each, graph.each = graph.each, 0
        joint: Any = lift(graph, True)
        for node, choice in choices:
            own: Any = tracer(graph, node, (each,) if each else (), TRUTH)
            joint = joint & (own if choice else ~own)
        found = lift(graph, np.any(joint) if each else joint).node
        graph.each = each
        return found

    def note_raise(self, choices: Sequence[tuple[int, bool]]) -> None:
        """The model has no value where these choices are made, within those that stand."""
        graph, node = self.graph, self.condition([*self.choices(), *choices])
        graph.raises = graph.operation(OPCODES["maximum"], graph.raises, node)

    def is_the_models(self, error: BaseException) -> bool:
        """Whether real numbers would raise it too, on this path."""
        traceback = error.__traceback__
        while traceback is not None and traceback.tb_next is not None:
            traceback = traceback.tb_next
        if traceback is None or self.graph.failure or isinstance(error, Restart):
            return False
        if isinstance(error, SystemExit):
            return True
        frame = traceback.tb_frame
        if frame.f_code is Flow.raise_as_python_does.__code__:
            return True
        return is_the_models(frame) and (
            frame.f_code.co_code[traceback.tb_lasti] == _RAISE
            or isinstance(error, ArithmeticError)
            or (isinstance(error, UnboundLocalError) and not self.graph.each)
        )

    def raise_as_python_does(self, error: Exception) -> NoReturn:
        """For a rule to raise what the real function would."""
        raise error

    def speak(self, name: str, /, *args: Any, **kwargs: Any) -> None:
        """In place of a print, a warning or a log."""
        if not self.graph.may_keep_state:
            self.speech.append(
                (self.condition(self.choices()), name, place_of_call(sys._getframe()))
            )

    def keep_to_real_path(self) -> None:
        """Before code that may do anything. A path other than the start's is left unexplored."""
        if self.has_branched() and not self.holds_at_start(self.condition(self.choices())):
            raise SystemExit

    def act(self, function: Any, /, *args: Any, **kwargs: Any) -> None:
        """In place of a call that may change the world. The path that makes it has no values, so
        a fit that needs them calls the real model."""
        name = getattr(function, "__name__", "exit")
        if name in ("exit", "_exit", "abort"):
            raise SystemExit
        if self.graph.may_keep_state:
            return
        if not self.has_branched():
            self.graph.fail(STATE.format(f"calls {name}"))
        self.speak(name)
        raise SystemExit

    # What a copy of the model calls

    def scope(self, site: Any, roots: Any) -> Scope:
        is_merged = self.plan.modes.get(site) is Mode.MERGED and not self.plan.is_plain
        return Region(self, site, roots) if is_merged else Scope(self, site)

    def call(self, site: Any, f: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        is_the_model, self.has_entered = not self.has_entered and len(self.scopes) == 1, True
        if is_the_model:
            return f(*args, **kwargs)
        scope = self.scope(site, (f, args, kwargs))
        for _ in scope:
            with scope:
                scope.value = f(*args, **kwargs)
        return scope.value

    def is_traced_once(self, site: Any, items: Any) -> bool:
        is_open = not (site in self.plan.modes or self.plan.is_plain or self.graph.each)
        return is_open and length_of(items) >= LONG_LOOP

    def loop(
        self, site: Any, items: Any, names: Any, assigned: Any, appended: Any
    ) -> Iterator[Scope]:
        """A context for each turn and path, which gives the item. `names` is a function whose
        closure holds the variables. Without `assigned`, the loop cannot be traced once."""
        if assigned is not None and self.is_traced_once(site, items):
            yield from Once(self, site, names, items, assigned, appended)
            return
        for item in items:
            scope = self.scope(site, names)
            scope.item = item
            yield from scope

    def each(self, site: Any, f: Callable[[Any], Any], items: Any) -> list[Any]:
        """[f(item) for item in items]"""
        if not self.is_traced_once(site, items):
            return [self.call(site, f, (item,), {}) for item in items]
        once = Once(self, site, f, items, (), ())
        for _ in once:
            with once as item:
                once.value = f(item)
        return once.value
