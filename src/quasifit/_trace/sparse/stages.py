"""Putting the kernels and linear stages of a function in order, and giving them their memory."""

from collections import defaultdict

import numpy as np

from ..._core.problems.chain import ChainRule, TooDense
from ..._core.problems.staged import StagedFunction
from ..economy import products_in_a_call
from ..failure import Untraceable
from ..record.tracer import OPCODES, Tracer, tracer
from ..tape.graph import Graph
from .components import (
    ITEM_BITS,
    ITEM_MASK,
    Component,
    Components,
    Gather,
    Linear,
    Operation,
    Table,
    is_run,
)
from .kernels import Kernel, kernels_for
from .splitting import Splitter

# The entries of all Jacobians in the chain: so many, and more for each residual and unknown.
MOST_ENTRIES, ENTRIES_EACH = 30_000_000, 300
_MOST_INDEX = 2**31 - 1
_WORK_FOR_ENTRY = 5
_MOST_INSTRUCTIONS = 1_000_000
Stage = Kernel | Linear


def most_entries(m: int, n: int) -> int:
    return min(MOST_ENTRIES + ENTRIES_EACH * (m + n), _MOST_INDEX // 2)


def _stored(components: Components, outputs: np.ndarray) -> set[Component]:
    """The residuals' components, and those that they need gathers or linear maps of."""
    stored = set(components.sources(outputs))
    needed = set(stored)
    for own in reversed(components.items):
        if own in needed and isinstance(own, Operation):
            needed.update(own.operands)
        elif own in needed and isinstance(own, Gather | Linear):
            needed.update(own.sources)
            stored.update(own.sources)
    return stored


def _stages(components: Components, stored: set[Component]) -> list[Stage]:
    levels: dict[tuple[int, int], list[Operation]] = defaultdict(list)
    stages: list[tuple[int, Stage]] = []
    for own in components.items:
        if own in stored and isinstance(own, Operation):
            levels[own.level, own.length].append(own)
        elif own in stored and isinstance(own, Linear):
            stages.append((own.level, own))
    instructions = 0
    for (level, _), results in levels.items():
        for kernel in kernels_for(results, stored):
            stages.append((level, kernel))
            instructions += len(kernel.tape)
            if instructions > _MOST_INSTRUCTIONS:
                raise Untraceable(f"derivatives of more than {_MOST_INSTRUCTIONS:,} operations")
    return [stage for _, stage in sorted(stages, key=lambda pair: pair[0])]


class _Storage:
    """One list of all numbers that are stored: x, the constants, and each stage's results."""

    def __init__(self, components: Components, stored: set[Component], stages: list[Stage]) -> None:
        kernels = [stage for stage in stages if isinstance(stage, Kernel)]
        wanted = stored.union(*(kernel.vectors for kernel in kernels))
        tables = [own for own in components.items if own in wanted and isinstance(own, Table)]
        self.order: list[Component] = [components.x, *tables]
        for stage in stages:
            self.order += stage.results if isinstance(stage, Kernel) else [stage]
        ends = np.cumsum([0, *(own.length for own in self.order)])
        self.offsets = np.zeros(len(components.items), np.intp)
        self.offsets[[own.serial for own in self.order]] = ends[:-1]
        self.numbers = np.zeros(ends[-1])
        for table in tables:
            self.numbers[self.span(table)] = table.values

    def span(self, own: Component) -> slice:
        first = int(self.offsets[own.serial])
        return slice(first, first + own.length)

    def addresses(self, ids: np.ndarray) -> np.ndarray:
        return (self.offsets.take(ids >> ITEM_BITS) + (ids & ITEM_MASK)).astype(np.intp, copy=False)

    def places(self, own: Component) -> np.ndarray:
        if isinstance(own, Gather):
            return self.addresses(own.picked)
        span = self.span(own)
        return np.arange(span.start, span.stop)


def _partial_rows(
    storage: _Storage, stages: list[Stage], limit: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pattern of the chain rule's L. Meanwhile it tells each kernel where to read."""
    n = storage.order[0].length
    counts = np.zeros(len(storage.numbers) + 1, np.intp)
    counts[1 : n + 1] = 1
    for stage in stages:
        if isinstance(stage, Linear):
            counts[1:][storage.span(stage)] = np.diff(stage.starts)
            continue
        for result, variables in zip(stage.results, stage.variables, strict=True):
            counts[1:][storage.span(result)] = len(variables)
    starts = np.cumsum(counts)
    if max(starts[-1], len(starts)) > limit:
        raise TooDense
    columns = np.empty(starts[-1], np.int32)
    columns[:n] = np.arange(n)
    for stage in stages:
        if isinstance(stage, Linear):
            _rows(columns, starts, storage.span(stage))[:] = storage.addresses(stage.picked)
            continue
        places = {own: storage.places(own) for own in (*stage.uniforms, *stage.vectors)}
        stage.parameters = np.array([places[own][0] for own in stage.uniforms], np.intp)
        stage.inputs = [
            int(places[own][0]) if is_run(places[own]) else places[own] for own in stage.vectors
        ]
        for result, variables in zip(stage.results, stage.variables, strict=True):
            rows = _rows(columns, starts, storage.span(result))
            for k, variable in enumerate(variables):
                rows[k :: len(variables)] = places[variable]
    return starts, columns


def _rows(entries: np.ndarray, starts: np.ndarray, span: slice) -> np.ndarray:
    return entries[starts[span.start] : starts[span.stop]]


def _bound(
    stage: Stage, storage: _Storage, starts: np.ndarray, partials: np.ndarray
) -> Kernel | range:
    """The stage with the places that it writes to, as a StagedFunction takes it."""
    if isinstance(stage, Linear):
        span = storage.span(stage)
        _rows(partials, starts, span)[:] = stage.weights
        return range(span.start, span.stop)
    for result, variables in zip(stage.results, stage.variables, strict=True):
        rows = _rows(partials, starts, storage.span(result))
        stage.values.append(storage.numbers[storage.span(result)])
        stage.partials += [rows[k :: len(variables)] for k in range(len(variables))]
    return stage


def unknowns(graph: Graph, n: int, m: int) -> Tracer:
    """Make a new graph that of m residuals of one array x, and return that."""
    if not graph.is_sparse:
        graph.is_sparse, graph.spare_places = True, most_entries(m, n)
    return tracer(graph, graph.predictor(0, (n,)), (n,))


def compile_stages(
    graph: Graph,
    root: int,
    shape: tuple[int, ...],
    n: int,
    raises: int = 0,
    calls: int | None = None,
) -> StagedFunction:
    """The function of `unknowns` whose values are a node, broadcast to `shape` and flattened. They
    are NaN where the node `raises` is true. With `calls`, its Jacobian must take less time than so
    many of the real function. Raises Untraceable."""
    if raises:
        spoilt = graph.operation(OPCODES["where"], raises, graph.constant(np.nan), 0)
        root = graph.operation(OPCODES["add"], root, spoilt)
    limit = most_entries(int(np.prod(shape)), n)
    splitter = Splitter(graph, n, limit)
    ids = splitter.ids_of(root, shape)
    stored = _stored(splitter.components, ids)
    stages = _stages(splitter.components, stored)
    storage = _Storage(splitter.components, stored, stages)
    outputs = storage.addresses(ids)
    try:
        starts, columns = _partial_rows(storage, stages, limit)
        most_work = _WORK_FOR_ENTRY * limit
        if calls is not None:
            most_work = min(most_work, calls * products_in_a_call(graph, len(columns)))
        chain = ChainRule(n, starts, columns, outputs, limit, most_work)
    except TooDense:
        raise Untraceable(
            f"so many unknowns in each residual that its Jacobian takes over {limit:,} entries, or "
            f"{_WORK_FOR_ENTRY} times as many products"
        ) from None
    partials = chain.partials
    partials[:n] = 1
    bound = [_bound(stage, storage, starts, partials) for stage in stages]
    return StagedFunction(storage.numbers, bound, outputs, chain)
