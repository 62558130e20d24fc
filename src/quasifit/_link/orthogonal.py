"""Orthogonal distance regression, as an ordinary fit of another model.

The true x of a point concerns that point alone, so it is solved for at each evaluation. What is
left is a residual for each point, its distance from the curve, whose J'J is the Schur complement
of the full problem's.
"""

import copy
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.problems.functions import finite
from .._intake.data import Data
from .._intake.wrapper import Wrapper
from .._intake.x_errors import split
from .._trace import calls_solver
from .._trace.record.dispatch import operation
from .._trace.record.rules.basics import run
from .._trace.record.tracer import OPCODES, Tracer, lift, tracer
from .._trace.tape.graph import Graph
from .._trace.tape.nesting import Nest, changes, depending_on, simplified, substituted
from .._trace.tape.routine import NEAREST, Routine
from .distances import Curve, nearest_distances
from .nearest import MOST_PREDICTORS, work_rows

# Of the largest distance. At a kink or an edge the searches with and without a trace end apart.
_LEEWAY = 3e-3
_TURNS = 5  # that a search for the nearest points takes
_REAL_TIME = 150  # microseconds of such a search from Python, for economy.py


class Orthogonal(Wrapper):
    """The distance of each point from the curve, in units of y. Its xdata are rows over the points:
    the predictors, y, sigma, and the errors of the predictors that are `uncertain`.

    `form` is that in which the model takes the predictors, each of which has this `shape`.
    """

    looks_far = False

    def __init__(
        self,
        func: Any,
        form: str,
        count: int,
        uncertain: Sequence[int],
        shape: tuple[int, ...] = (-1,),
    ) -> None:
        if len(uncertain) > MOST_PREDICTORS:
            raise ValueError(f"`sigma_x` allows at most {MOST_PREDICTORS} predictors with errors.")
        self.func, self.form, self.count = func, form, count
        self.uncertain, self.shape = tuple(uncertain), shape

    def on_every_branch(self) -> "Orthogonal":
        """The same model, but it also looks for each point's nearest place beyond the turns of the
        curve. Only calls from Python do that."""
        other = copy.copy(self)
        other.looks_far = True
        return other

    def curve(self, x: list[Any], *params: Any) -> Any:
        x = [(+own).reshape(self.shape if own.size > 1 else -1) for own in x]
        whole = x[0] if self.form == "vector" else tuple(x) if self.form == "tuple" else np.stack(x)
        return np.ravel(self.func(whole, *params))

    def __call__(self, rows: Any, *params: Any) -> Any:
        count, uncertain = self.count, self.uncertain
        x, y, sigma = [rows[j] for j in range(count)], rows[count], rows[count + 1]
        errors = [rows[count + 2 + j] for j in range(len(uncertain))]

        def curve(trials: list[Any], some: slice | None = None) -> Any:
            moved = dict(zip(uncertain, trials, strict=True))
            exact = x if some is None else [own[some] for own in x]
            return self.curve([moved.get(j, own) for j, own in enumerate(exact)], *params)

        moving = [x[j] for j in uncertain]
        with np.errstate(all="ignore"):
            ratios = [(error / sigma) ** 2 for error in errors]
            if isinstance(params[0], Tracer):
                return _traced(params[0].graph, curve, moving, y, ratios)
            return nearest_distances(curve, moving, y, errors, ratios, self.looks_far)

    def check_is_pointwise(self, rows: Any, params: np.ndarray) -> None:
        """Moving some points' x must leave the model alone at the others."""
        x = list(rows[: self.count])
        noise = 0.1 if calls_solver(self.func) else 1e-9  # a solver's steps depend on its times
        with np.errstate(all="ignore"):
            try:
                before = self.curve(x, *params)
                # A small move keeps the order of the points, and a large one shows a sort.
                trials = itertools.product((False, True), (0, 1))
                for is_far, half in trials if before.size in (1, x[0].size) else ():
                    moves = np.arange(x[0].size) % 2 == half
                    moved = [
                        own + moves * _move(own, is_far) if j in self.uncertain else own
                        for j, own in enumerate(x)
                    ]
                    change = np.broadcast_to(self.curve(moved, *params) - before, moves.shape)
                    if (abs(change[~moves]) > noise * np.nanmax(abs(change), initial=0)).any():
                        break
                else:
                    if before.size in (1, x[0].size):
                        return
            except Exception:  # for the fit to report
                return
        raise ValueError(
            "`sigma_x` needs a model whose value at a point depends on that point's x alone, but "
            "`f` looks across its points, as `x - x[0]` or a convolution does, or gives several "
            "values for each."
        )


def _move(x: np.ndarray, is_far: bool) -> np.ndarray:
    return 0.37 * (np.nanmax(x) - x) if is_far else 1e-3 * np.nanstd(x)


def by_distances(model: Any, data: Data, x_errors: np.ndarray) -> tuple[Orthogonal, Data]:
    """The model and the data of the ordinary fit that stands for one curve's."""
    form, x = split(data.x, data.y.shape)
    uncertain = [j for j, errors in enumerate(x_errors) if np.count_nonzero(errors)]
    y, sigma = data.y.ravel(), data.errors().ravel()
    sigma = sigma if finite(sigma) else np.nan_to_num(sigma, nan=1.0)
    rows = [*(own.ravel() for own in x), y, sigma, *(x_errors[j] for j in uncertain)]
    posed = Data(np.array(rows), np.zeros(y.size))
    posed.w, posed.keep = data.w, data.keep
    return Orthogonal(model, form, len(x), uncertain, data.y.shape), posed


def _traced(graph: Graph, curve: Curve, x: list[Any], y: Any, ratios: list[Any]) -> Any:
    measured, y = [lift(graph, own) for own in x], lift(graph, y)
    trials = [operation("vary", own, j) for j, own in enumerate(measured)]
    variables, shape, k = [trial.node for trial in trials], y.shape, len(trials)
    first = len(graph)
    root = lift(graph, curve(trials)).node
    inside = depending_on(graph, [root], variables)
    others = [i for i in range(first, len(graph)) if graph.describe(i)[0] == OPCODES["vary"]]
    routines = [routine for i in inside if (routine := graph.routine_of(i)) is not None]
    if any(r.shape is not None for r in routines) or (
        others and depending_on(graph, [root], others)
    ):
        graph.fail("`sigma_x` with a model that rearranges its points")

    graph.tolerance = max(graph.tolerance, _LEEWAY)
    graph.real_time += _REAL_TIME
    nest = Nest(graph, [root], variables, inside, shape)
    value = simplified(nest.inner, nest.roots)
    slopes = [changes(nest.inner, value, {variable: 1})[0] for variable in nest.variables]
    inner = nest.tape([*value, *slopes], shape, y.size)
    operands = [y, *(lift(graph, a) for both in zip(measured, ratios, strict=True) for a in both)]
    shapes = [shape] * len(operands) + [()] * len(nest.numbers) + [own for _, own in nest.arrays]
    operands += [tracer(graph, i, ()) for i in (*nest.numbers, *(i for i, _ in nest.arrays))]
    routine = Routine(NEAREST, tuple(shapes), (k + 2, *shape), rows=k)
    routine.nest(
        inner,
        len(nest.numbers),
        work_rows(k) * (y.size + 8),
        _TURNS * (inner.work(0) / y.size + 60) / (k + 2),
    )
    *nearest, weight, offset = (lift(graph, row) for row in run(routine, *operands))
    at_nearest = substituted(
        graph, root, {v: t.node for v, t in zip(variables, nearest, strict=True)}
    )
    return offset + weight * tracer(graph, at_nearest, shape)
