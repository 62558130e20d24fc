"""The search for a start, on a tape or by calling the model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.differences.jacobian import Differences
from .._core.problems.functions import PythonFunction
from .._core.problems.stored import DenseProblem
from .._core.problems.tape import Tape, TapeCurve, TapeProblem
from .._intake.arguments import Vector
from .._solve.settings import BatchSettings
from .._trace.tape.compiler import without_derivatives
from .drawing import GraphSampler
from .explorer import Explorer
from .points import Points
from .sampling import BlindSampler, Sampler
from .scorer import Scorer

MOST_PARAMETERS = 64
# For each parameter: evaluations of a tape, and calls of a model that does not trace.
TAPE_BUDGET, CALL_BUDGET = 6000, 600
EFFORT = 24


class Limits(NamedTuple):
    lower: Vector
    upper: Vector
    hint: Vector  # the start as far as it was given, else NaN


class Found(NamedTuple):
    start: Vector | None
    nfev: int
    has_rival: bool


def _bits(flags: Any) -> int:
    return sum(1 << j for j, flag in enumerate(flags.tolist()) if flag)


def _explore(
    parts: tuple[Sampler, Scorer, Any, Any],
    points: Points,
    limits: Limits,
    starts: np.ndarray,
    budget: int,
    effort: int,
) -> Found:
    sampler, scorer, problem, function = parts
    y, w = points.y, 1.0 if points.w is None else points.w
    cycles = points.cycles(sampler.swings) if sampler.oscillates else np.zeros(0)
    sampler.aim(len(y), *limits, cycles, points.finest, points.level)
    solver = BatchSettings(function.n, "auto", None, 1e-5).solver(problem)
    explorer = Explorer(sampler, scorer, solver, function)
    misfit = (y - np.partition(y, len(y) // 2)[len(y) // 2]) * w
    start = explorer.run(starts, misfit, float((y * w) @ (y * w)), budget, effort)
    return Found(start, explorer.nfev, explorer.has_rival)


class TapeSearch:
    """For the curves of one model, on one thread. Making one adds to the tape's graph."""

    def __init__(self, tape: Tape, free: np.ndarray) -> None:
        self.tape = tape
        graph, solutions = tape.graph, tape.graph.solutions
        root = tape.root if solutions is None else solutions.sketched(graph, tape.root)
        self.sampler = GraphSampler(graph, root, _bits(free))
        others = [j for j in range(len(free)) if not self.sampler.linear >> j & 1]
        self.linear_tape = without_derivatives(tape, others)

    def scorer(self) -> Scorer:
        return Scorer(TapeCurve(self.linear_tape, math.prod(self.tape.shape)), self.sampler.linear)

    def run(
        self,
        points: Points,
        limits: Limits,
        starts: np.ndarray,
        budget: int,
        predictors: Sequence[np.ndarray] = (),
        effort: int = EFFORT,
    ) -> Found:
        shape, m = self.tape.shape, len(points.y)

        def at_points(a: np.ndarray) -> np.ndarray:
            if a.shape == shape:
                return a.take(points.chosen)
            if len(a.shape) <= len(shape) and all(
                own in (1, n) for own, n in zip(a.shape[::-1], shape[::-1], strict=False)
            ):
                return np.broadcast_to(a, shape).flat[points.chosen]
            # It feeds a routine, and only shows the sampler its scale.
            size = math.prod(shape)
            return a.take(
                points.chosen * a.size // size if size % a.size else points.chosen % a.size
            )

        def inputs(sources: list[Any], wholes: int = 0) -> list[np.ndarray]:
            arrays = [predictors[a] if isinstance(a, int) else a for a in sources]
            return [
                *map(at_points, arrays[: len(arrays) - wholes]),
                *arrays[len(arrays) - wholes :],
            ]

        curve, linear = (
            TapeCurve(tape, m).load(
                points.y, points.w, (), inputs(tape.inputs, tape.whole_inputs), points.chosen
            )
            for tape in (self.tape, self.linear_tape)
        )
        self.sampler.load(inputs(self.tape.graph.inputs), m)
        parts = self.sampler, Scorer(linear, self.sampler.linear), TapeProblem(curve), curve
        return _explore(parts, points, limits, starts, budget, effort)


def _linear_parameters(
    model: Callable[[Vector], Vector], trials: list[Vector], free: np.ndarray
) -> np.ndarray:
    """Those in which the model is jointly linear, each judged at a trial where it has an effect."""
    n = len(free)
    linear, undecided = np.zeros(n, bool), free.copy()
    for p in trials:
        first = model(p) if undecided.any() else np.full(1, np.nan)
        steps = np.where(p == 0, 1, p) * (0.4 + 0.2 * np.sin(1.0 + np.arange(n)))
        for j in np.flatnonzero(undecided & np.isfinite(first).all()):
            own = np.arange(n) == j
            effect = abs(model(p + steps * own) - first).max()
            if effect > 1e-5 * abs(first).max():
                above, below = (model(p + way * steps * (linear | own)) for way in (1, -1))
                bend = abs(above + below - 2 * first).max()
                linear[j], undecided[j] = bend <= 1e-8 * effect, False
    return linear


def search_by_calls(
    model: Callable[[Vector], Vector],
    predictors: np.ndarray,
    points: Points,
    limits: Limits,
    starts: np.ndarray,
    budget: int,
) -> Found:
    """`model(p)` gives the values at the chosen points."""
    m, n, calls = len(points.y), len(limits.lower), 0

    def guarded(p: Vector) -> Vector:
        nonlocal calls
        calls += 1
        try:
            return np.asarray(model(p), float)
        except Exception:  # a mere guess may lie outside the model's domain
            return np.full(m, np.nan)

    def within_bounds(p: Vector) -> Vector:
        is_inside = (limits.lower <= p).all() and (p <= limits.upper).all()
        return guarded(p) if is_inside else np.full(m, np.nan)

    free, rows = limits.lower < limits.upper, np.ascontiguousarray(predictors[:, points.chosen])
    blind = BlindSampler(n, 0, _bits(free), rows)
    blind.aim(m, *limits, np.zeros(0), points.finest, points.level)
    with np.errstate(all="ignore"):
        trials = [blind.sample(starts[0]) for _ in range(12)]
        linear = _linear_parameters(within_bounds, trials, free)
        # Solving for one means calling the model with it at 0 and 1.
        linear &= (limits.lower <= 0) & (limits.upper >= 1)
        function = PythonFunction(guarded, n, guarded(starts[0]), "f")
        function.subtract(points.y, points.w)
        sampler = BlindSampler(n, _bits(linear), _bits(free & ~linear), rows)
        problem = DenseProblem(function, Differences())
        parts = sampler, Scorer(function, sampler.linear), problem, function
        found = _explore(parts, points, limits, starts, budget - calls - 4 * n, EFFORT)
    return found._replace(nfev=calls)
