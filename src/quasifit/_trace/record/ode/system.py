"""A system of equations as it was recorded, and the routine that solves it."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...tape.graph import Graph
from ...tape.nesting import (
    Nest,
    changes,
    depending_on,
    jacobian_entries,
    operands_of,
    reaching,
    simplified,
    substituted,
)
from ...tape.routine import LOCATE, ODE, TAKE, Routine, ode_room
from ..dispatch import operation
from ..tracer import lift, tracer
from .switches import Switches, variable

MOST_STEPS = 10_000
# A fit needs a cost that is smooth, however little the model asks for.
_LOOSEST, _TIGHTEST = 1e-7, 1e-13
# If f depends on the time, no step may leap a pulse or a feature of a table.
_FEWEST_STEPS, _FEWEST_IN_TABLES = 32, 128
_TYPICAL_EVALUATIONS = 500
# With up to so many in a row of J, products with it are quicker than the sensitivities' formulas.
_FEW_ENTRIES = 5


@dataclass(kw_only=True)
class Options:
    rtol: float
    atol: np.ndarray  # for each state
    longest_step: float
    most_steps: int


@dataclass(kw_only=True)
class System:
    """All are nodes that are uniforms. A solution's operands are its times, the first time, the
    last, the states at the first, and all else that the slopes need."""

    time: int
    states: list[int]
    slopes: list[int]
    options: Options
    is_rough: bool = False  # whether it has switches or tables; known once it is compiled

    @property
    def variables(self) -> list[int]:
        return [self.time, *self.states]

    def solution(self, graph: Graph, times: Any, start: list[int]) -> Any:
        """A row for each state."""
        inside = depending_on(graph, self.slopes, self.variables)
        if any((r := graph.routine_of(i)) is not None and r.kind == ODE for i in inside):
            graph.fail("a differential equation that reads another's `sol`; interpolate its `y`")
        needed = {*self.slopes, *(k for i in inside for k in operands_of(graph, i))}
        operands = [lift(graph, times).node, *start]
        operands += sorted(k for k in needed - {*inside, *self.variables} if graph.moves(k))
        shapes, shape = ((times.size,), *[()] * (len(operands) - 1)), (len(self.states), times.size)
        routine = Routine(ODE, shapes, shape, integers=[id(self)])
        routine.origin = self
        return tracer(graph, graph.routine(routine, operands), shape)


class _Equations:
    """Those of the states and of their sensitivities to the `directions`, as an inner tape."""

    def __init__(
        self, graph: Graph, system: System, slopes: list[int], directions: list[int]
    ) -> None:
        states, d = system.states, len(slopes)
        switches = Switches(graph, slopes, system.variables)
        smooth = simplified(graph, [*switches.slopes, *switches.margins])
        f, is_timed = smooth[:d], {k: system.time in reaching(graph, [k]) for k in smooth[d:]}
        margins = sorted(smooth[d:], key=lambda k: not is_timed[k])
        smooth = [*f, *margins]
        sensitivities = [variable(graph) for _ in range(d * len(directions))]
        F, delays = list(f), []
        speeds = changes(graph, margins, {system.time: 1, **dict(zip(states, f, strict=True))})
        for j, parameter in enumerate(directions):
            seeds = {parameter: 1, **dict(zip(states, sensitivities[j * d :], strict=False))}
            found = changes(graph, smooth, seeds)
            F += found[:d]
            delays += [
                own and (-tracer(graph, own, ()) / tracer(graph, speed, ())).node
                for own, speed in zip(found[d:], speeds, strict=True)
            ]
        by_time = changes(graph, F, {system.time: 1})
        entries = jacobian_entries(graph, F, states)
        in_J = sum(row < d for row, *_ in entries)
        applied = in_J if directions and in_J <= _FEW_ENTRIES * d else 0
        if applied:
            F[d:] = [k for parameter in directions for k in changes(graph, f, {parameter: 1})]

        roots = [
            *F,
            *margins,
            *speeds,
            *(entry for *_, entry in entries),
            *switches.values,
            *delays,
            *by_time,
        ]
        variables = [system.time, *switches.modes, *states, *sensitivities]
        inside = depending_on(graph, roots, variables)
        self.nest = Nest(graph, roots, variables, inside, ())
        self.tape = self.nest.uniforms(len(F) + 2 * len(margins) + applied)
        self.places = [place for row, column, _ in entries for place in (row, column)]
        self.room = ode_room(d, len(F), len(margins), len(entries))
        self.counts = (
            d,
            len(directions),
            len(switches.modes),
            len(margins),
            sum(is_timed[k] for k in margins),
            len(entries),
            in_J,
            applied,
        )
        has_table = any(
            (r := graph.routine_of(i)) is not None and r.kind in (LOCATE, TAKE) for i in inside
        )
        system.is_rough = has_table or bool(margins)
        self.fewest_steps = _FEWEST_IN_TABLES if has_table else _FEWEST_STEPS if any(by_time) else 1


def integrated(graph: Graph, node: int, new: dict[int, int], fixed: Collection[int]) -> int:
    """In place of a solution, given what replaces those before it."""
    recorded = graph.routine_of(node)
    assert recorded is not None and recorded.shape is not None
    system, (d, m) = recorded.origin, recorded.shape
    operands = [substituted(graph, k, new) for k in operands_of(graph, node)[: 3 + d]]
    slopes = [substituted(graph, k, new) for k in system.slopes]
    free = {graph.parameter(j) for j in range(graph.n) if j not in fixed}
    directions = sorted(free & reaching(graph, [*slopes, operands[1], *operands[3:]]))
    movers = [tracer(graph, parameter, ()) for parameter in directions]
    if times_move := bool(free & reaching(graph, operands[:1])):
        movers.append(tracer(graph, operands[0], (m,)))

    equations, options = _Equations(graph, system, slopes, directions), system.options
    rtol, nest = min(max(options.rtol, _TIGHTEST), _LOOSEST), equations.nest
    # As in qf_ode_settings.
    settings = [*equations.counts, times_move, rtol, options.longest_step]
    settings += [1 / equations.fewest_steps, options.most_steps, *options.atol]
    first = _first_sensitivities(graph, system, slopes, operands, directions)
    numbers = [*operands[1:], *first, *directions, *nest.numbers]
    shapes = ((m,), *[()] * len(numbers), *(shape for _, shape in nest.arrays))
    shape = (1 + len(movers), d, m)
    routine = Routine(ODE, shapes, shape, numbers=settings)
    work = (
        _TYPICAL_EVALUATIONS * 8 * (len(equations.tape) + 4 * (d + len(first))) / math.prod(shape)
    )
    routine.nest(equations.tape, len(nest.numbers), equations.room, work, equations.places)
    arrays = (i for i, _ in nest.arrays)
    rows: Any = tracer(graph, graph.routine(routine, [operands[0], *numbers, *arrays]), shape)
    y = rows[0]
    for j, mover in enumerate(movers):
        y = y + operation("times", rows[j + 1], operation("nudge", mover))
    return lift(graph, y).node


def _first_sensitivities(
    graph: Graph, system: System, slopes: list[int], operands: list[int], directions: list[int]
) -> list[int]:
    start, values = operands[1], operands[3 : 3 + len(slopes)]
    at_start, found = dict(zip(system.variables, [start, *values], strict=True)), []
    for parameter in directions:
        delay, *own = changes(graph, [start, *values], {parameter: 1})
        for i, slope in enumerate(slopes if delay else ()):  # a later start lags by that much
            nodes = own[i], substituted(graph, slope, at_start), delay
            change, speed, lag = (tracer(graph, k, ()) for k in nodes)
            own[i] = (change - speed * lag).node
        found += own
    return found
