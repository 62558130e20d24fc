"""Tracing: a NumPy model, called with stand-ins for its parameters, becomes a tape."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core.problems.tape import Tape, TapeCurve
from . import economy
from .cache import remember, table
from .failure import STATE, NotWorthTracing, Restart, TooManyOperations, Untraceable, place_of_error
from .record import rules  # noqa: F401  (registers itself)
from .record.indexing import from_items
from .record.library import RUNNING
from .record.tracer import COMPLEX, TRUTH, Tracer, known, parameters, tracer
from .sandbox.flow import Flow, Plan
from .sandbox.guard import Survey, are_numbers, calls_solver, is_plainly_pure
from .sandbox.recording import Call, record_copy
from .tape.compiler import compile_tape
from .tape.graph import Graph

__all__ = [
    "Subject",
    "Survey",
    "Untraceable",
    "are_numbers",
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


@dataclass(slots=True)
class Subject:
    """The model behind a call, and values for which it has already been called."""

    f: Any
    p: np.ndarray
    may_keep_state: bool = False
    predictors: Sequence[np.ndarray] = ()
    may_skip_tracing: bool = False  # whether one fit waits for the trace, and could do without
    x: object = None  # what it is given beside its parameters
    survey: Survey | None = None  # of f and x
    is_plain: bool = False  # whether it is plainly pure and x is numbers, which needs no survey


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
    def holds_at_start(condition: int) -> bool:
        plan.depends_on_start = True
        return bool(_value(tracer(graph, condition, (), TRUTH), subject))

    flow = Flow(graph, plan, holds_at_start)
    output = record_copy(call, graph, flow, shape)
    graph.paths = flow.paths.count - 1
    for condition, name, place in flow.speech:
        if holds_at_start(condition):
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
    return outcome


def _by_plan(attempt: Callable[..., Any], plan: Plan) -> Tape | Untraceable:
    for _ in range(_MOST_RESTARTS):
        if (outcome := attempt(plan)) is not None:
            return outcome
    return Untraceable(f"branches on parameters in more than {_MOST_RESTARTS} places")


def _as_copies(
    attempt: Callable[..., Any], subject: Subject, direct: object
) -> tuple[Tape | Untraceable, Plan | None]:
    """The outcome, and the plan that gave it. `direct` is why the model did not trace as it is."""
    outcome = _by_plan(attempt, plan := Plan())
    if not isinstance(outcome, Untraceable) or subject.may_skip_tracing:
        return outcome, plan
    if plan.modes or plan.uses_source:
        # A number that was merged, or that varies from turn to turn, may have to be known.
        plain = _by_plan(attempt, plan := Plan(is_plain=True))
        if isinstance(plain, Tape):
            return plain, plan
    if isinstance(direct, TooManyOperations) and isinstance(tape := attempt(None), Tape):
        return tape, None
    return outcome, None


def _key(subject: Subject, *how: Hashable) -> Hashable:
    subject.survey = subject.survey or Survey(subject.f, subject.x)
    return subject.survey.fingerprint, subject.may_keep_state, subject.may_skip_tracing, *how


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

    Raises Untraceable. Any error is put down to the stand-ins: if it is the model's own, real calls
    will raise it again.
    """
    if n > MOST_PARAMETERS:
        raise Untraceable(f"more than {MOST_PARAMETERS} parameters")
    if RUNNING.get() is not None:
        raise Untraceable("a fit within a model that is being traced")
    subject = subject or Subject(None, np.ones(n), True)
    is_pure = subject.is_plain
    if not is_pure:
        survey = subject.survey = subject.survey or Survey(subject.f, subject.x)
        if finding := survey.output or (not subject.may_keep_state and survey.state):
            raise Untraceable(*finding)
        is_pure = survey.is_pure and not survey.calls_solver
    # Most models never need a key, and a small fit would notice the time.
    copied, key, direct = (Plan, id(getattr(subject.f, "__code__", None))), None, None
    if copied in table:
        key = _key(subject, n, shape, is_complex, *fixed)
    known = table.get(key)
    if is_pure and known is None:
        direct = _attempt(call, n, shape, fixed, subject, is_complex, None, _FEW_OPERATIONS)
        if type(direct) is Tape:
            return direct
    if known is NotWorthTracing:
        raise NotWorthTracing()
    attempt = partial(_attempt, call, n, shape, fixed, subject, is_complex)
    outcome = None if known is None else attempt(known.copy())
    if not isinstance(outcome, Tape):
        outcome, plan = _as_copies(attempt, subject, direct)
        lesson = plan if type(outcome) is Tape else subject.may_skip_tracing and NotWorthTracing
        if lesson and plan is not None and not plan.depends_on_start and subject.f is not None:
            remember(copied, None)
            remember(key or _key(subject, n, shape, is_complex, *fixed), lesson)
    if isinstance(outcome, Untraceable):
        raise outcome
    return outcome


def trace_residuals(fun: Callable[[np.ndarray], Any], x0: np.ndarray, m: int) -> Tape:
    """The tape of a function of one vector."""

    def call(graph: Graph, x: list[Tracer]) -> Any:
        return np.ravel(graph.invoke(fun, from_items(graph, x)))

    return trace(call, x0.size, (m,), (), Subject(fun, x0, True))


def per_fit_predictor(graph: Graph, number: int, m: int) -> Tracer:
    return tracer(graph, graph.predictor(number, (m,)), (m,))
