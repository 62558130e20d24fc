"""The evaluator of a plain model's distances from points that have errors in x.

The search for the nearest places is our own code, so only the model needs checking, which takes one
call. The data are predictors of the tape, which so serves a loop over curves.
"""

import numpy as np

from .._core.driver import Solver
from .._core.problems.model import Model
from .._core.problems.tape import Tape, TapeCurve
from .._intake.arguments import Vector
from .._link.distances import SCAN
from .._link.nearest import nearer_shares
from .._link.orthogonal import Orthogonal
from .._trace import Subject, Untraceable, is_plainly_pure, per_fit_predictor, trace
from .._trace.record.tracer import Tracer
from .._trace.reuse import TapeKey
from .._trace.tape.graph import Graph
from .evaluators import TapeEvaluator
from .task import Task

_NO_X = np.zeros(0)


class DistanceEvaluator(TapeEvaluator):
    """After `verify`, `is_nearest` says that no point seems nearer to another branch."""

    __slots__ = ("is_nearest", "orthogonal")

    def __init__(self, task: Task, orthogonal: Orthogonal, tape: Tape) -> None:
        data = task.data
        self.task, self.model, self.first = task, Model(orthogonal, data.x, data.y), None
        self.orthogonal, self.tape, self.traced_at = orthogonal, tape, task.start
        self.is_misled, self.is_nearest, self.shares_tape = False, False, True
        self.curve = TapeCurve(tape, data.y.size).load(data.y, data.point_weights(), data.x)

    def verify(self, solver: Solver) -> bool:
        self.is_nearest = False
        if not solver.at_wall and solver.unproven(self.traced_at) is None:
            try:
                with np.errstate(all="ignore"):
                    if self._holds_along_scans(solver.x):
                        return True
            except Exception:  # as when a scan leaves the model's domain
                pass
        return super().verify(solver)

    def _holds_along_scans(self, p: Vector) -> bool:
        """Call the model on every place of the scan for other branches at once. Where x has no
        error and y is 0, the tape gives the model's value."""
        own, rows = self.orthogonal, self.task.data.x
        count, m = own.count, rows.shape[1]
        flat = Orthogonal(own.func, own.form, count, own.uncertain)
        checker = TapeCurve(self.tape, m)
        sizes, least = abs(checker.load(None, None, rows).residuals(p)), np.ones(m)
        is_nearest, exact = True, np.zeros(rows.shape)
        exact[count + 1] = 1
        for k, j in enumerate(own.uncertain):
            places = rows[:count, None].repeat(len(SCAN), axis=1)
            places[j] += SCAN[:, None] * (sizes * rows[count + 2 + k] / rows[count + 1])
            values = flat.curve(list(places), *p).reshape(len(SCAN), m)
            exact[:count] = places[:, -1]
            if not checker.load(None, None, list(exact)).reproduces(p, values[-1]):
                return False
            is_nearest &= nearer_shares((values - rows[count]) / sizes, least) is None
        self.is_nearest = is_nearest
        return True


def distance_evaluator(task: Task, orthogonal: Orthogonal) -> DistanceEvaluator | None:
    """For the ordinary task that stands for one with errors in x; None unless the model is plainly
    pure and traces as it is, which also shows that it takes each point by itself."""
    f, rows, n = orthogonal.func, task.data.x, task.start.size
    is_wanted = task.engine != "python" and task.jac is None and task.observer is None
    if not (is_wanted and is_plainly_pure(f)):
        return None
    key = TapeKey(f, _NO_X, n, rows.shape, orthogonal.form, orthogonal.uncertain, orthogonal.shape)
    if (tape := key.kept()) is None:

        def call(graph: Graph, parameters: list[Tracer]) -> object:
            own = tuple(per_fit_predictor(graph, k, rows.shape[1]) for k in range(len(rows)))
            return graph.invoke(orthogonal, own, *parameters)

        subject = Subject(orthogonal, task.start, predictors=rows, is_plain=True)
        try:
            tape = trace(call, n, rows.shape[1:], (), subject)
        except Untraceable:
            return None
        if subject.ran_as_copy:
            return None
        key.keep(f, tape)
    return DistanceEvaluator(task, orthogonal, tape)
