"""Checking a batch's tape against its real model, at some starts and at some solutions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.batch import extremes
from .._core.problems.tape import Tape, TapeCurve
from .._curve.evaluators import mismatch
from .._curve.finish import Estimates
from .._intake.noise import sigmas_at
from .._solve.status import Status
from .._trace import Untraceable, is_plainly_pure
from .._trace.checks import has_wrong_slopes, shares_wall, shows_effects, solves_alike
from .._trace.residual_checks import CheckedResiduals
from .chunks import FIRST_FITS, Chunk, row
from .samples import Sample, call_model
from .tapes import TracedEngine

_MOST_WAYS, _MOST_WALLS = 64, 4
# From so many fits on, every check of even a smooth tape takes no time to speak of.
_MANY_FITS = 200_000
_VISIBLE = 1e-3  # a move of a parameter, as a share of it
_RAISES = "something that raises an exception or is complex for some parameters"
_UNDETERMINED, _AT_WALL = Status.UNDETERMINED.value, Status.AT_WALL.value


class Variety:
    """Fits that differ the most from one another, gathered by each thread as it goes."""

    def __init__(self) -> None:
        self.extremes: list[int] = []  # those with a chunk's least or greatest of a parameter
        self.ways: list[tuple[float, int]] = []  # through the branches, each with a fit on it

    def gatherer(self, branches: Tape | None) -> Callable[[int, Estimates], None]:
        """For one thread. It takes the number of a chunk's first fit, and its estimates."""
        curve = None if branches is None else TapeCurve(branches, 1).load()

        def gather(first: int, estimates: Estimates) -> None:
            params, status = estimates.params, estimates.status
            self.extremes.extend([first + k for k in extremes(params, status)])
            if curve is not None:
                solved = np.flatnonzero(status > 0)
                ways, places = np.unique(curve.at_each(params[solved]), return_index=True)
                self.ways.extend(zip(ways.tolist(), (first + solved[places]).tolist(), strict=True))

        return gather


def needs_few_checks(engine: TracedEngine) -> bool:
    """Two analytic functions that agree at a point in general position agree everywhere."""
    return (
        engine.is_plain
        and not engine.predictors
        and (engine.noise_tape is None or is_plainly_pure(engine.job.noise))
        and engine.reader.count < _MANY_FITS
        and engine.branches is None
        and engine.tape.graph.solutions is None
        and engine.tape.is_smooth()
    )


def check_starts(engine: TracedEngine, samples: list[Sample]) -> None:
    can_start = any(values is not None for *_, values in samples)
    for predictors, p, values in _comparable(engine, samples):
        if values is None and can_start:  # the tape must have no values there either
            values = np.full(engine.tape.shape, np.nan)
        real = ~np.isnan(predictors).any(axis=0) | engine.job.has_residuals
        if predictors and real.sum() >= engine.job.n and engine.has_own_tape(int(real.sum())):
            _check(engine, call_model(engine.reader, [x[None, real] for x in predictors], 0, p))
        elif real.any() or not predictors:
            _check(engine, (predictors, p, values))


def _comparable(engine: TracedEngine, samples: list[Sample]) -> list[Sample]:
    """Where an equation has no solution SciPy returns anything, so that start is merely bad."""
    if engine.tape.graph.solutions is None:
        return samples
    solved = [
        own
        for own in samples
        if np.isfinite(
            engine.checker(own[0]).residuals(own[1])[~np.isnan(own[0]).any(axis=0)]
        ).all()
    ]
    return solved if solved or engine.job.expects_search else samples


def _check(engine: TracedEngine, sample: Sample, y: Any = None, w: Any = None) -> None:
    predictors, p, values = sample
    curve = engine.checker(predictors, y, w)
    is_plain = curve.solves_equation or not engine.job.has_residuals
    checker = curve if is_plain else CheckedResiduals(curve, engine.p)
    if values is None or not checker.reproduces(p, values, False, y is not None):
        has_raised = values is None or np.isnan(values).all()
        raise Untraceable(_RAISES) if has_raised else mismatch(engine.tape)
    if engine.noise_tape is not None and engine.job.noise is not None:
        noise = TapeCurve(engine.noise_tape, values.size).load(predictors=[values])
        try:
            is_same = noise.reproduces(np.ones(1), sigmas_at(engine.job.noise, values))
        except Exception:  # which a fit by calls will meet again
            is_same = False
        if not is_same:
            raise Untraceable("a function as `sigma` that gives other values when traced")


def _fits_to_check(variety: Variety, params: np.ndarray, status: np.ndarray) -> np.ndarray:
    """Evenly spaced ones, those with the least and the greatest value of each parameter,
    one for each way through the model's branches, and some at walls."""
    chosen: list[Any] = []
    spacing = min(-(-len(status) // 6), 50_000)
    for first in range(0, len(status), spacing):
        nearby = status[first : first + min(spacing, 200)]
        chosen.append(
            first + np.argmax(1 * (nearby > 0) + ((nearby > 0) & (nearby < _UNDETERMINED)))
        )
    if len(far := np.unique(variety.extremes)):
        chosen += [*far[params[far].argmin(0)], *far[params[far].argmax(0)]]
    chosen += list(dict(sorted(variety.ways)).values())[:_MOST_WAYS]
    chosen += list(np.flatnonzero(status == _AT_WALL)[:_MOST_WALLS])
    fits = np.unique(chosen)
    return fits[status[fits] > 0]


def _alone(engine: TracedEngine, chunk: Chunk, k: int) -> Chunk:
    own = chunk.some(np.array([k]), chunk.start)
    short = own.unpadded()
    return short if engine.has_own_tape(short.y.shape[1]) else own


def finds_wrong_slopes(engine: TracedEngine, variety: Variety, estimates: Estimates) -> bool:
    if engine.tape.is_smooth() and len(estimates.status) < _MANY_FITS:
        return False
    if not (fits := _fits_to_check(variety, estimates.params, estimates.status)).size:
        return False
    chunk = engine.reader.read(fits, with_starts=False)
    for k, p in enumerate(estimates.params[fits]):
        own = _alone(engine, chunk, k)
        real = engine.as_real(own)
        w = None if real.w is None else real.w[0]
        curve = engine.checker([x[0] for x in own.predictors], real.y[0], w)
        if has_wrong_slopes(curve, p, own.lower[0], own.upper[0]):
            return True
    return False


def _telling_fit(engine: TracedEngine, estimates: Estimates) -> int | None:
    """One of the first fits whose solution shows the effect of every free parameter, since
    each is determined there and has moved from its start."""
    if _AT_WALL in estimates.status.tobytes():
        return None
    fixed, start = engine.job.parameters.fixed.tolist(), engine.p.tolist()
    for fit, code in enumerate(estimates.status[:FIRST_FITS].tolist()):
        values = zip(estimates.params[fit].tolist(), start, fixed, strict=True)
        if 0 < code < _UNDETERMINED and all(
            is_fixed or abs(p - p0) > _VISIBLE * abs(p0) for p, p0, is_fixed in values
        ):
            return fit
    return None


def check_results(engine: TracedEngine, variety: Variety, estimates: Estimates) -> None:
    """Compare the tape with the real model at some solutions, and each parameter's effect."""
    params, reader, are_few = estimates.params, engine.reader, needs_few_checks(engine)
    if are_few and (fit := _telling_fit(engine, estimates)) is not None:
        own = engine.as_real(reader.first_chunk())
        w = None if own.w is None else row(own.w, fit)
        return _check(engine, call_model(reader, [], 0, params[fit]), own.y[fit], w)
    if are_few:  # so that none were gathered
        variety.gatherer(None)(0, estimates)
    fits = _fits_to_check(variety, params, estimates.status)
    chunk = reader.read(fits if fits.size else np.zeros(1, int), with_starts=not fits.size)
    for k, p in enumerate(params[fits]):
        own = _alone(engine, chunk, k)
        real = engine.as_real(own)
        w = None if real.w is None else real.w[0]
        sample = predictors, _, values = call_model(reader, own.predictors, 0, p)
        _check(engine, sample, real.y[0], w)
        tighter = partial(_tighter, engine, own)
        if (
            engine.tape.graph.solutions is not None
            and values is not None
            and not solves_alike(engine.checker(predictors, real.y[0], w), p, values, tighter)
        ):
            raise mismatch(engine.tape)
        if estimates.status[fits[k]] == _AT_WALL:
            checker, model, bounds = _tape_and_model(engine, own)
            if not shares_wall(checker, model, tighter, p, bounds):
                raise mismatch(engine.tape)

    p = params[fits[0]] if fits.size else chunk.start[0]
    checker, model, bounds = _tape_and_model(engine, _alone(engine, chunk, 0))
    if not shows_effects(checker, model, p, bounds[0] < bounds[1], bounds):
        raise mismatch(engine.tape)


def _tighter(engine: TracedEngine, own: Chunk, p: np.ndarray, factor: float) -> np.ndarray | None:
    return call_model(engine.reader, own.predictors, 0, p, factor)[2]


def _tape_and_model(
    engine: TracedEngine, own: Chunk
) -> tuple[TapeCurve, Callable[[np.ndarray], np.ndarray | None], tuple[Any, Any]]:
    """For a chunk of one curve, with its bounds."""
    return (
        engine.checker([x[0] for x in own.predictors]),
        lambda p: call_model(engine.reader, own.predictors, 0, p)[2],
        (own.lower[0], own.upper[0]),
    )
