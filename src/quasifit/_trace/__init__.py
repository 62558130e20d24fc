"""Tracing: a NumPy model, called with stand-ins for its parameters, becomes a tape."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeGuard, TypeVar

import numpy as np

from .._core.problems.tape import Tape, TapeCurve
from . import economy
from .cache import remember, table
from .failure import STATE, NotWorthTracing, Restart, TooManyOperations, Untraceable, place_of_error
from .record import rules  # noqa: F401  (registers itself)
from .record.indexing import from_items
from .record.library import RUNNING
from .record.tracer import COMPLEX, TRUTH, Tracer, known, lift, parameters, tracer
from .sandbox.flow import Flow, Plan
from .sandbox.guard import Survey, are_numbers, calls_solver, is_plainly_pure
from .sandbox.recording import Call, record_copy
from .sparse.stages import compile_stages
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
    "vector_of",
]

Shape = tuple[int, ...]
Product = TypeVar("Product")
Attempt = Callable[[Plan | None], Product | Untraceable | None]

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
    ran_as_copy: bool = False  # set by a trace


def _value_of(part: Tracer, subject: Subject) -> np.ndarray:
    graph, shape = part.graph, part.shape
    if graph.is_sparse:
        function = compile_stages(graph, lift(graph, part).node, shape, subject.p.size)
        return function.test_values(subject.p)
    curve = TapeCurve(compile_tape(part, graph, shape), part.size)
    return curve.load(predictors=subject.predictors).residuals(subject.p)


def _value(stand_in: Tracer, subject: Subject) -> Any:
    graph = stand_in.graph
    graph.failure, raises, graph.raises = None, graph.raises, 0
    try:
        if (values := known(stand_in)) is not None:
            return values.copy()
        parts = [
            _value_of(part, subject)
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

    flow, subject.ran_as_copy = Flow(graph, plan, holds_at_start), True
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
    subject: Subject,
    finish: Callable[[Graph, Tracer], Product],
    plan: Plan | None,
    limit: int = MOST_OPERATIONS,
) -> Product | Untraceable | None:
    """As a copy, or without a plan as it is. None means that the plan has changed."""
    graph = Graph(n, limit, subject.may_skip_tracing, subject.may_keep_state)
    try:
        product = finish(
            graph,
            call(graph, parameters(graph))
            if plan is None
            else _as_copy(call, graph, shape, subject, plan),
        )
    except Restart:
        return None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}", place_of_error(error.__traceback__)
        return (TooManyOperations if len(graph) >= limit else Untraceable)(
            *(graph.failure or cause)
        )
    if (plan or graph.routines) and graph.may_skip_tracing and isinstance(product, Tape):
        return product if economy.repays(graph, product) else NotWorthTracing()
    return product


def _has_traced(outcome: Product | Untraceable | None) -> TypeGuard[Product]:
    return outcome is not None and not isinstance(outcome, Untraceable)


def _by_plan(attempt: Attempt[Product], plan: Plan) -> Product | Untraceable:
    for _ in range(_MOST_RESTARTS):
        if (outcome := attempt(plan)) is not None:
            return outcome
    return Untraceable(f"branches on parameters in more than {_MOST_RESTARTS} places")


def _as_copies(
    attempt: Attempt[Product], subject: Subject, direct: object
) -> tuple[Product | Untraceable, Plan | None]:
    """The outcome, and the plan that gave it. `direct` is why the model did not trace as it is."""
    outcome = _by_plan(attempt, plan := Plan())
    is_final = subject.may_skip_tracing or isinstance(outcome, TooManyOperations)
    if is_final or not isinstance(outcome, Untraceable):
        return outcome, plan
    if plan.modes or plan.uses_source:
        # A number that was merged, or that varies from turn to turn, may have to be known.
        plain = _by_plan(attempt, plan := Plan(is_plain=True))
        if _has_traced(plain):
            return plain, plan
    if isinstance(direct, TooManyOperations) and _has_traced(product := attempt(None)):
        return product, None
    return outcome, None


def _key(subject: Subject, *how: Hashable) -> Hashable:
    subject.survey = subject.survey or Survey(subject.f, subject.x)
    return subject.survey.fingerprint, subject.may_keep_state, subject.may_skip_tracing, *how


def _may_run_as_it_is(subject: Subject) -> bool:
    """Raises Untraceable for a model that not even a copy may stand for."""
    survey = subject.survey = subject.survey or Survey(subject.f, subject.x)
    if finding := survey.output or (not subject.may_keep_state and survey.state):
        raise Untraceable(*finding)
    return survey.is_pure and not survey.calls_solver


def trace_to(
    call: Call,
    n: int,
    shape: Shape,
    subject: Subject,
    finish: Callable[[Graph, Tracer], Product],
    how: tuple[Hashable, ...],
) -> Product:
    """`finish(graph, output)` for the output of `call(graph, parameters)`, which calls the model by
    `graph.invoke`. `how` is all else that the outcome depends on.

    Raises Untraceable. Any error is put down to the stand-ins: if it is the model's own, real calls
    will raise it again.
    """
    if RUNNING.get() is not None:
        raise Untraceable("a fit within a model that is being traced")
    is_pure = subject.is_plain or _may_run_as_it_is(subject)
    # Most models never need a key, and a small fit would notice the time.
    copied, key, direct = (Plan, id(getattr(subject.f, "__code__", None))), None, None
    lesson = None  # the plan by which it traced before, or that it was not worth it
    if copied in table:
        lesson = table.get(key := _key(subject, n, shape, *how))
    if is_pure and lesson is None:
        direct = _attempt(call, n, shape, subject, finish, None, _FEW_OPERATIONS)
        if direct is not None and not isinstance(direct, Untraceable):
            return direct
    if lesson is NotWorthTracing:
        raise NotWorthTracing()
    attempt = partial(_attempt, call, n, shape, subject, finish)
    if lesson is not None and _has_traced(product := attempt(lesson.copy())):
        return product
    outcome, plan = _as_copies(attempt, subject, direct)
    lesson = plan if _has_traced(outcome) else subject.may_skip_tracing and NotWorthTracing
    if lesson and plan is not None and not plan.depends_on_start and subject.f is not None:
        remember(copied, None)
        remember(key or _key(subject, n, shape, *how), lesson)
    if isinstance(outcome, Untraceable):
        raise outcome
    return outcome


def trace(
    call: Call,
    n: int,
    shape: Shape,
    fixed: Collection[int] = (),
    subject: Subject | None = None,
    is_complex: bool = False,
) -> Tape:
    """The tape of `call`, over points of this shape; see `trace_to`. For complex data it has the
    real parts and then the imaginary ones."""
    if n > MOST_PARAMETERS:
        raise Untraceable(f"more than {MOST_PARAMETERS} parameters")

    def finish(graph: Graph, output: Tracer) -> Tape:
        return compile_tape(output, graph, shape, fixed, is_complex)

    subject = subject or Subject(None, np.ones(n), True)
    return trace_to(call, n, shape, subject, finish, (is_complex, *fixed))


def vector_of(numbers: Sequence[Any]) -> Any:
    """An array of the parameters that a model is given, whether they are numbers or stand-ins."""
    is_traced = isinstance(numbers[0], Tracer)
    return from_items(numbers[0].graph, numbers) if is_traced else np.array(numbers)


def per_fit_predictor(graph: Graph, number: int, m: int) -> Tracer:
    return tracer(graph, graph.predictor(number, (m,)), (m,))
