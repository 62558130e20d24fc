"""The search for a start in a batch.

What it finds for a fixed sample of the curves gives the first candidates for all. A curve is
searched by itself only if the fit from its best candidate is unusual beside the sample's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.assessment import Assessor
from .._core.problems.tape import Tape
from .._curve.assess import Assessment
from .._curve.finish import Estimates
from .._curve.policy import BATCH_NOISE, MOST_LEFT, batch_needs_search, is_better
from .._intake.priors import near_priors
from .._solve.status import Status
from .._starts import EFFORT, TAPE_BUDGET, Limits, TapeSearch
from .._starts.points import Points, is_robust, predictors_of, without_spikes
from .chunks import Chunk, FitChunk, Measurer, Reader, row
from .threads import share

_SAMPLE, _MOST_LEARNING_THREADS = 16, 4
# A fit is unusual if it leaves so many times the sample's structure. Structure can hide in a few
# points, so also at so many times the sample's cost, and so many of its standard deviations more.
_BESIDE_USUAL, _BESIDE_USUAL_COST, _COST_DEVIATIONS = 1.3, 1.2, 2.5
# A fit has lost its signal if it leaves structure, explains little, and has so many times the cost
# of the sample's good fits. Other poor fits seldom gain by a search, so theirs is brief.
_BESIDE_FOUND_COST = 3
_BRIEF_EFFORT = 6
# Curves searched between looks at whether the batch was cancelled.
_AT_ONCE = 32


class Usual(NamedTuple):
    """What the sample has shown: its solutions, and the limits of a usual fit."""

    candidates: np.ndarray
    most_structure: float = BATCH_NOISE
    most_cost: float = np.inf
    lost_cost: float = np.inf


class BatchSearch:
    """Fits chunks with a search, for the use of one thread. Making one adds to the tape's graph."""

    def __init__(
        self,
        reader: Reader,
        tape: Tape,
        fit: FitChunk,
        measure: Measurer,
        usual: Usual,
        cancelled: bytearray | None,
    ) -> None:
        self.reader, self.job, self.usual = reader, reader.job, usual
        self.fit_from_starts, self.measure, self.cancelled = fit, measure, cancelled
        self.finder, settings = TapeSearch(tape, ~self.job.parameters.fixed), self.job.settings
        self.budget = settings.max_nfev // 2 if settings.has_limit else TAPE_BUDGET * self.job.n

    def usual_in(self, chunk: Chunk) -> Usual:
        """From the sample, with the starts that were found for it."""
        estimates = Estimates.empty(len(chunk.y), self.job.n)
        self.fit_from_starts(chunk, estimates)
        if not (good := estimates.status > 0).any():
            return self.usual
        found, costs = self._assess(chunk, estimates.params), estimates.cost
        factor = _BESIDE_USUAL_COST + _COST_DEVIATIONS * np.sqrt(2 / chunk.y.shape[1])
        clear_costs = costs[good & (found.unexplained < MOST_LEFT)]
        return Usual(
            np.unique(estimates.params[good], axis=0),
            max(BATCH_NOISE, _BESIDE_USUAL * np.median(found.structure[good])),
            factor * np.quantile(costs[good], 0.7),
            _BESIDE_FOUND_COST * np.median(clear_costs) if clear_costs.size else np.inf,
        )

    def __call__(self, chunk: Chunk, estimates: Estimates) -> None:
        status, usual = estimates.status, self.usual
        is_doubtful = np.ones(len(status), bool)
        if not self.job.expects_search:  # guesses stand, unless their fits fail
            self.fit_from_starts(chunk, estimates)
            is_doubtful = (status <= 0) | (status >= Status.UNDETERMINED)
        elif self.job.parameters.guessed.all():
            self.fit_from_starts(chunk._replace(start=self._best_candidates(chunk)), estimates)
        else:  # the fit from the user's own start is one candidate
            self.fit_from_starts(chunk, estimates)
            self._try(chunk, np.arange(len(status)), self._best_candidates(chunk), estimates)
        has_data = (status != Status.INVALID_DATA) & (status != Status.TOO_FEW_POINTS)
        fits = np.flatnonzero(is_doubtful & has_data)
        if not fits.size:
            return
        part = chunk if len(fits) == len(status) else chunk.some(fits, chunk.start)
        found, cost = self._assess(part, estimates.params[fits]), estimates.cost[fits]
        # A curve that seems empty from a borrowed start has a high cost if it is not.
        if (empty := np.flatnonzero(status[fits] == Status.NO_SIGNAL)).size:
            cost[empty] = self._costs(part.some(empty, part.start), estimates.rows(fits[empty]))
        is_lost = (found.structure > BATCH_NOISE) & (found.unexplained > MOST_LEFT)
        is_lost &= cost > usual.lost_cost
        is_unusual = is_lost | (found.structure > usual.most_structure)
        is_unusual |= (cost > usual.most_cost) & (found.is_exact == 0)
        is_poor = batch_needs_search(found, status[fits], is_unusual)
        poor, efforts = fits[is_poor], np.where(is_lost, EFFORT, _BRIEF_EFFORT)[is_poor]
        for first in range(0, len(poor), _AT_ONCE):
            if not (self.cancelled and self.cancelled[0]):
                some = slice(first, first + _AT_ONCE)
                self._search_each(chunk, poor[some], efforts[some], estimates)

    def search(
        self, chunk: Chunk, k: int, start: np.ndarray, effort: int
    ) -> tuple[np.ndarray, int]:
        """(the best start that is found for a curve, the evaluations spent)"""
        y, w = chunk.y[k], None if chunk.w is None else row(chunk.w, k)
        priors = None if chunk.priors is None else row(chunk.priors, k)
        lower, upper = near_priors(row(chunk.lower, k), row(chunk.upper, k), priors)
        start = start if priors is None else np.clip(start, lower, upper)
        is_usable = np.isfinite(y).all() and (lower <= upper).all()
        if w is not None:
            is_usable = is_usable and np.isfinite(w).all() and np.count_nonzero(w) > 1
        if not (is_usable and y.size > 1):
            return start, 0
        hint = np.where(self.job.parameters.guessed, np.nan, row(chunk.start, k))
        m, own_x = y.size // (1 + self.job.is_complex), [row(x, k) for x in chunk.predictors]
        x = self.reader.x_of([values[None, :m] for values in own_x], 0)
        with np.errstate(all="ignore"):
            points = Points(
                predictors_of(x, (m,), self.job.is_complex), y, w, self.job.settings.loss
            )
            limits = Limits(lower, upper, hint)
            found = self.finder.run(points, limits, start[None], self.budget, own_x, effort)
        return start if found.start is None else found.start, found.nfev

    def _search_each(
        self, chunk: Chunk, fits: np.ndarray, efforts: np.ndarray, estimates: Estimates
    ) -> None:
        starts = estimates.params[fits]
        for start, k, effort in zip(starts, fits, efforts, strict=True):
            is_usable = np.isfinite(start).all() and estimates.status[k] != Status.RUNAWAY
            start[...], spent = self.search(
                chunk, k, start if is_usable else row(chunk.start, k), effort
            )
            estimates.nfev[k] += spent
        self._try(chunk, fits, starts, estimates)

    def _try(
        self, chunk: Chunk, fits: np.ndarray, starts: np.ndarray, estimates: Estimates
    ) -> None:
        """Fit these curves again from other starts, and keep the better attempt of each."""
        first, second = estimates.rows(fits), Estimates.empty(len(fits), self.job.n)
        part = chunk.some(fits, starts)
        self.fit_from_starts(part, second)
        estimates.nfev[fits] = second.nfev[...] = first.nfev + second.nfev
        points = part.y.shape[1] if part.w is None else np.count_nonzero(part.w, axis=1).clip(1)
        costs = self._costs(part, second), self._costs(part, first)
        is_start_chosen = not self.job.expects_search
        wins = is_better(second.status, costs[0], first.status, costs[1], points, is_start_chosen)
        estimates.put(fits[wins], second.rows(wins))

    def _costs(self, chunk: Chunk, estimates: Estimates) -> np.ndarray:
        """The cost of each fit, also where it has failed."""
        costs, failed = estimates.cost.copy(), np.flatnonzero(estimates.status <= 0)
        if failed.size:
            costs[failed] = self.measure(chunk.some(failed, estimates.params[failed]))[:, 1]
        return costs

    def _assess(self, chunk: Chunk, params: np.ndarray) -> Assessment[np.ndarray]:
        x = chunk.abscissa
        is_in_order = len(x) == 1 and (np.diff(x) > 0).all()
        assessor = Assessor(chunk.y.shape[1], self.job.settings.loss)
        inputs = chunk.tape_inputs(self.finder.linear_tape.inputs)
        return Assessment(
            *self.finder.scorer().findings(
                assessor, chunk.y, chunk.w, inputs, None if is_in_order else x, params
            )
        )

    def _best_candidates(self, chunk: Chunk) -> np.ndarray:
        """For each curve, the sample's solution that suits it best by least squares. For that,
        counts are weighted, and under a robust loss outliers are smoothed away."""
        y, w, loss = chunk.y, chunk.w, self.job.settings.loss
        with np.errstate(all="ignore"):
            if loss == "poisson":
                y, w = y + 1, abs(y + 1) ** -0.5 * (1 if w is None else w)
            elif is_robust(loss):
                order, y = np.argsort(chunk.abscissa, axis=1, kind="stable"), np.empty_like(y)
                np.put_along_axis(
                    y, order, without_spikes(np.take_along_axis(chunk.y, order, 1)), 1
                )
        inputs = chunk.tape_inputs(self.finder.linear_tape.inputs)
        limits = *near_priors(chunk.lower, chunk.upper, chunk.priors), chunk.start
        return self.finder.scorer().choose(y, w, inputs, self.usual.candidates, *limits)


def sample_of(count: int) -> np.ndarray:
    """The numbers of the curves that are searched in full."""
    if count > 4 * _SAMPLE:  # evenly spaced ones may all lie in one column of an image
        return np.unique(np.random.default_rng(0).integers(0, count, _SAMPLE))
    return np.unique(np.linspace(0, count - 1, _SAMPLE).astype(int))


def learn(
    sample: Chunk, make_search: Callable[[bytearray | None], BatchSearch], threads: int
) -> Usual:
    """Search each curve of the sample, and see what is usual among their fits."""
    own, starts = make_search(None), np.empty((len(sample.y), sample.start.shape[1]))

    def make_worker(cancelled: bytearray | None) -> Callable[[int], None]:
        searcher = own if cancelled is None else make_search(cancelled)

        def work(k: int) -> None:
            starts[k] = searcher.search(sample, k, row(sample.start, k), EFFORT)[0]

        return work

    # Much of a search holds the GIL.
    share(range(len(starts)), min(threads, _MOST_LEARNING_THREADS), make_worker)
    return own.usual_in(sample._replace(start=starts))
