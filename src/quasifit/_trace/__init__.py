"""Tracing: a NumPy model, called with stand-ins for its parameters, becomes a tape."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakSet

import numpy as np

from .._core.problems.tape import Tape, TapeCurve
from . import economy, rules  # noqa: F401  (registers itself)
from .compiler import compile_tape
from .failure import NotWorthTracing, Restart, TooManyOperations, Untraceable, place_of_error
from .flow import Flow, Plan
from .graph import Graph
from .guard import NEEDS_COPY, STATE, calls_solver, is_plainly_pure, why_not_to_trace
from .indexing import from_items
from .leaks import take_back
from .recording import Call, record_copy
from .tracer import COMPLEX, TRUTH, Tracer, known, parameters, tracer

__all__ = [
    "Subject",
    "Untraceable",
    "calls_solver",
    "is_plainly_pure",
    "per_fit_predictor",
    "trace",
    "trace_residuals",
]

Shape = tuple[int, ...]

# A tape's scratch memory grows with the square of this.
MOST_PARAMETERS = 256
MOST_OPERATIONS = 100_000
# A model that records more than these as it is may well record far fewer as a copy.
_FEW_OPERATIONS = 1000
_MOST_RESTARTS = 100
_KEEPS_STAND_INS = STATE.format("stores values that depend on parameters")
# Models that were caught at that, which is slow to mend.
_known_keepers: WeakSet[Any] = WeakSet()


@dataclass(slots=True)
class Subject:
    """The model behind a call, and values for which it has already been called."""

    f: Any
    p: np.ndarray
    may_keep_state: bool = False
    predictors: Sequence[np.ndarray] = ()
    may_skip_tracing: bool = False  # whether one fit waits for the trace, and could do without
    is_pure: bool = False  # whether `is_plainly_pure` has already said so


def _value(stand_in: Tracer, subject: Subject) -> Any:
    graph = stand_in.graph
    graph.failure, raises, graph.raises = None, graph.raises, 0
    try:
        if (values := known(stand_in)) is not None:
            return values.copy()
        parts = [
            TapeCurve(compile_tape(part, graph, stand_in.shape), stand_in.size)
            .load(predictors=subject.predictors)
            .residuals(subject.p)
            for part in ((stand_in.real, stand_in.imag) if stand_in.kind == COMPLEX else [stand_in])
        ]
        values = parts[0] + 1j * parts[1] if len(parts) > 1 else parts[0]
        return values.reshape(stand_in.shape).astype(stand_in.dtype)[()]
    except Exception:
        return np.nan
    finally:
        graph.raises = raises


def _as_copy(call: Call, graph: Graph, shape: Shape, subject: Subject, plan: Plan) -> Tracer:
    flow = Flow(graph, plan)
    output = record_copy(call, graph, flow, shape)
    graph.paths = flow.paths.count - 1
    for condition, name, place in flow.speech:
        if _value(tracer(graph, condition, (), TRUTH), subject):
            graph.failure = STATE.format(f"calls {name}"), place
    return output


def _attempt(
    call: Call,
    n: int,
    shape: Shape,
    fixed: Collection[int],
    subject: Subject,
    is_complex: bool,
    plan: Plan | None,
    limit: int = MOST_OPERATIONS,
) -> Tape | Untraceable | None:
    """As a copy, or without a plan as it is. None means that the plan has changed."""
    graph = Graph(n, limit, subject.may_skip_tracing, subject.may_keep_state)
    outcome: Tape | Untraceable | None
    try:
        outcome = compile_tape(
            call(graph, parameters(graph))
            if plan is None
            else _as_copy(call, graph, shape, subject, plan),
            graph,
            shape,
            fixed,
            is_complex,
        )
        if (
            (plan or graph.routines)
            and graph.may_skip_tracing
            and not economy.repays(graph, outcome)
        ):
            outcome = NotWorthTracing()
    except Restart:
        outcome = None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}", place_of_error(error.__traceback__)
        outcome = (TooManyOperations if len(graph) >= limit else Untraceable)(
            *(graph.failure or cause)
        )
    if (
        graph.tracers
        and take_back(graph, partial(_value, subject=subject))
        and not subject.may_keep_state
    ):
        with suppress(TypeError):
            _known_keepers.add(subject.f)
        raise Untraceable(_KEEPS_STAND_INS)
    return outcome


def _by_plan(attempt: Callable[..., Any], plan: Plan) -> Tape | Untraceable:
    for _ in range(_MOST_RESTARTS):
        if (outcome := attempt(plan)) is not None:
            return outcome
    return Untraceable(f"branches on parameters in more than {_MOST_RESTARTS} places")


def _in_other_ways(attempt: Callable[..., Any], subject: Subject, key: Any, direct: Any) -> Tape:
    """`direct` is why the model did not trace as it is, if that was tried."""
    outcome, plan = direct, economy.plans.pop(key, None)
    if plan is not None:
        outcome = _by_plan(attempt, plan := plan.copy())
    if not isinstance(outcome, Tape | NotWorthTracing):
        outcome = _by_plan(attempt, plan := Plan())
        if isinstance(outcome, Untraceable) and not subject.may_skip_tracing:
            if plan.modes or plan.uses_source:
                # A number that was merged, or that varies from turn to turn, may have to be known.
                plain = _by_plan(attempt, plan := Plan(is_plain=True))
                outcome = plain if isinstance(plain, Tape) else outcome
            if (
                isinstance(outcome, Untraceable)
                and isinstance(direct, TooManyOperations)
                and isinstance(tape := attempt(None), Tape)
            ):
                return tape
    if isinstance(outcome, Untraceable):
        if subject.may_skip_tracing:
            economy.remember(economy.declined, key, None)
        raise outcome
    if subject.f is not None:
        economy.remember(economy.plans, key, plan)
        if outcome.graph.solutions is not None:
            economy.note_solver(subject.f)
    return outcome


def trace(
    call: Call,
    n: int,
    shape: tuple[int, ...],
    fixed: Collection[int] = (),
    subject: Subject | None = None,
    is_complex: bool = False,
) -> Tape:
    """The tape of `call(graph, parameters)`, which calls the model by `graph.invoke`, over points
    of this shape. For complex data it has the real parts and then the imaginary ones.

    Raises Untraceable. Any error is put down to the stand-ins: the caller has run the model on real
    numbers first.
    """
    if n > MOST_PARAMETERS:
        raise Untraceable(f"more than {MOST_PARAMETERS} parameters")
    subject = subject or Subject(None, np.ones(n), True)
    # Most programs never need a key, and a small fit would notice the time.
    key = economy.key_of(subject.f, n, shape) if economy.plans or economy.declined else None
    if key is not None and subject.may_skip_tracing and key in economy.declined:
        raise NotWorthTracing()
    finding = None if subject.is_pure else why_not_to_trace(subject.f)
    if not (subject.is_pure or subject.may_keep_state):
        if _known_keepers and any(subject.f is keeper for keeper in _known_keepers):
            raise Untraceable(_KEEPS_STAND_INS)
        if finding is not None and finding is not NEEDS_COPY:
            raise Untraceable(*finding)
    direct = None
    if finding is None and key not in economy.plans:  # a copy keeps its state and words to itself
        direct = _attempt(call, n, shape, fixed, subject, is_complex, None, _FEW_OPERATIONS)
        if type(direct) is Tape:
            return direct
    attempt = partial(_attempt, call, n, shape, fixed, subject, is_complex)
    return _in_other_ways(attempt, subject, economy.key_of(subject.f, n, shape), direct)


def trace_residuals(fun: Callable[[np.ndarray], Any], x0: np.ndarray, m: int) -> Tape:
    """The tape of a function of one vector."""

    def call(graph: Graph, x: list[Tracer]) -> Any:
        return np.ravel(graph.invoke(fun, from_items(graph, x)))

    return trace(call, x0.size, (m,), (), Subject(fun, x0, True))


def per_fit_predictor(graph: Graph, number: int, m: int) -> Tracer:
    return tracer(graph, graph.predictor(number, (m,)), (m,))
