"""Parts of a model that are run once for each of their own paths, and then merged."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

from ...record.contents import undo
from .paths import Choice, Paths, joined_paths
from .state import Changes, Merger, State, Unmergeable, put

if TYPE_CHECKING:
    from . import Flow

_SCOPE_EFFORT, _PATH_EFFORT = 2.5, 25  # for economy.py
End = tuple[Changes, Any]  # what a path has changed, and its value


class Scope:
    """A part that could be a region. Iterate over it, and run the part within it each time."""

    item: Any = None
    value: Any = None

    def __init__(self, flow: "Flow", site: Any, paths: Paths | None = None) -> None:
        self.flow, self.site, self.paths = flow, site, paths
        flow.graph.effort += _SCOPE_EFFORT

    def __iter__(self) -> Iterator["Scope"]:
        return iter((self,))

    def __enter__(self) -> Any:
        self.flow.scopes.append(self)
        return self.item

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool | None:
        self.flow.scopes.pop()
        return None


class Region(Scope):
    paths: Paths
    always_ends = False  # whether even a lone path is taken back and then applied

    def __init__(self, flow: "Flow", site: Any, roots: Any) -> None:
        super().__init__(flow, site, Paths())
        self.graph = graph = flow.graph
        graph.clock += 1
        self.state = State(graph, roots, graph.clock)
        self.outer = graph.journal, graph.journal_since
        self.ends: list[tuple[list[Choice], End]] = []
        flow.has_merged = True

    def give_up(self) -> NoReturn:
        self.flow.give_up_merging(self.site)

    def __iter__(self) -> Iterator[Scope]:
        yield self
        if not (self.paths.taken or self.always_ends):
            return
        while self.paths.advance():
            yield self
        try:
            self.finish()
        except Unmergeable:
            self.give_up()

    def finish(self) -> None:
        changes, self.value = self.merged()
        for holder, contents in changes.values():
            put(holder, contents)

    def merged(self) -> End:
        def merge(condition: int, yes: End, no: End) -> End:
            merger = Merger(self.state, condition)
            return merger.changes(yes[0], no[0]), merger.values(yes[1], no[1])

        if not self.ends:
            raise Unmergeable
        return joined_paths(self.ends, merge)

    def __enter__(self) -> Any:
        self.graph.journal, self.graph.journal_since = [], self.state.since
        self.graph.effort += _PATH_EFFORT
        return super().__enter__()

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool | None:
        graph, flow, taken = self.graph, self.flow, self.paths.taken
        journal, (graph.journal, graph.journal_since) = graph.journal or [], self.outer
        try:
            if not (taken or self.always_ends):
                if graph.journal is not None:
                    graph.journal += [e for e in journal if e[0].born < graph.journal_since]
                return None
            if error is None:
                self.ends.append((taken, (self.state.changes(journal), self.value)))
            elif not (taken and flow.is_the_models(error)):
                return self.refuse(error)
            elif flow.plan.catches:  # the exception must reach its handler
                raise Unmergeable
            else:
                flow.note_raise([])
        except Unmergeable:
            self.give_up()
        finally:
            flow.scopes.pop()
        undo(journal)
        self.state.put_back()
        return True

    def refuse(self, error: BaseException) -> bool | None:
        """After an exception that is not the model's own."""
        return None
