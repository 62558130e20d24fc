"""The search for a start in a batch.

What it finds for a fixed sample of the curves gives the first candidates for all. A curve is
searched by itself only if the fit from its best candidate leaves more than noise.
"""

import copy
import threading
from collections.abc import Callable

import numpy as np

from .._core.problems.tape import Tape
from .._solve.status import Status
from .._starts import EFFORT, TAPE_BUDGET, Limits, TapeSearch
from .._starts.points import Points, is_robust, ordering, predictors_of, without_spikes
from .chunks import Chunk, Fitter, Outputs, Reader, row

_SAMPLE = 16
# A curve's residuals are noise under this structure, or under so many times what is usual in the
# sample, since a model seldom fits measured data to their noise.
_NOISE, _BESIDE_USUAL = 3.3, 1.3
# Structure can hide in a few points, so a cost may also be at most so many times the sample's, and
# so many of its standard deviations more.
_BESIDE_USUAL_COST, _COST_DEVIATIONS = 1.2, 2.5
# A fit that leaves these shares of what a constant leaves is poor, or has a signal worth a search.
_WORSE_THAN_FLAT, _CLEAR_SIGNAL = 2, 0.03
# A fit has lost its signal if it leaves structure, this share of what a constant leaves, and so
# many times the cost of those in the sample that leave less. Other poor fits seldom gain by a
# search, so theirs is brief.
_LOST_SHARE, _BESIDE_FOUND_COST = 0.3, 3
_BRIEF_EFFORT = 6
# Curves searched between looks at whether the batch was cancelled.
_AT_ONCE = 32


def _keep_better(
    fit: Fitter, chunk: Chunk, fits: np.ndarray, starts: np.ndarray, outputs: Outputs
) -> None:
    """Fit these curves again, from other starts."""
    cost, status, nfev = outputs[3:]
    again = [np.empty_like(field[fits]) for field in outputs]
    fit(chunk.some(fits, starts), again)
    nfev[fits] = again[5] = again[5] + nfev[fits]
    better = (again[4] > 0) & ((status[fits] <= 0) | (again[3] < cost[fits] * (1 - 1e-5)))
    for field, second in zip(outputs, again, strict=True):
        field[fits[better]] = second[better]


class BatchSearch:
    """With `only_failures`, the starts are good guesses, and stand unless their fits fail."""

    def __init__(self, reader: Reader, tape: Tape, only_failures: bool) -> None:
        self.reader, self.job, self.tape = reader, reader.job, tape
        self.only_failures, self.lock = only_failures, threading.Lock()
        self.free = ~self.job.parameters.fixed
        self.candidates = np.zeros((0, self.job.n))
        self.most_structure, self.most_cost, self.lost_cost = _NOISE, np.inf, np.inf
        limit = self.job.settings.max_nfev if self.job.settings.has_limit else None
        self.budget = TAPE_BUDGET * self.job.n if limit is None else limit // 2

    def for_tape(self, tape: Tape) -> "BatchSearch":
        """With what has been learnt, for curves of another length."""
        other = copy.copy(self)
        other.tape = tape
        return other

    def learn(
        self,
        fit: Fitter,
        allocate: Callable[[int, int], Outputs],
        as_real: Callable[[Chunk], Chunk],
    ) -> None:
        fits = np.unique(np.linspace(0, self.reader.count - 1, _SAMPLE).astype(int))
        # Evenly spaced ones may all lie in one column of an image.
        if self.reader.count > 4 * _SAMPLE:
            fits = np.unique(np.random.default_rng(0).integers(0, self.reader.count, _SAMPLE))
        chunk, finder = as_real(self.reader.read(fits)), TapeSearch(self.tape, self.free)
        starts = np.array(np.broadcast_to(chunk.start, (len(fits), self.job.n)), order="C")
        for k in range(len(fits)):
            starts[k] = self._search(finder, chunk, k, starts[k, None], EFFORT)[0]
        outputs = allocate(len(fits), self.job.n)
        fit(chunk._replace(start=starts), outputs)
        good = outputs[4] > 0
        if good.any():
            self.candidates = np.unique(outputs[0][good], axis=0)
            structure, left = self._judge(finder, chunk, outputs[0])[:, good]
            self.most_structure = max(_NOISE, _BESIDE_USUAL * np.median(structure))
            factor = _BESIDE_USUAL_COST + _COST_DEVIATIONS * np.sqrt(2 / chunk.y.shape[1])
            self.most_cost = factor * np.quantile(outputs[3][good], 0.7)
            if (found := outputs[3][good][left < _LOST_SHARE]).size:
                self.lost_cost = _BESIDE_FOUND_COST * np.median(found)

    def _predictors(self, chunk: Chunk, k: int) -> np.ndarray:
        m = chunk.y.shape[1] // (1 + self.job.is_complex)
        x = self.reader.x_of([own[:, :m] for own in chunk.predictors], k)
        return predictors_of(x, (m,), self.job.is_complex)

    def _search(
        self, finder: TapeSearch, chunk: Chunk, k: int, starts: np.ndarray, effort: int
    ) -> tuple[np.ndarray, int]:
        y, w = chunk.y[k], None if chunk.w is None else row(chunk.w, k)
        lower, upper, start = row(chunk.lower, k), row(chunk.upper, k), row(chunk.start, k)
        is_usable = np.isfinite(y).all() and (lower <= upper).all()
        if w is not None:
            is_usable = is_usable and np.isfinite(w).all() and np.count_nonzero(w) > 1
        if not (is_usable and y.size > 1):
            return starts[0], 0
        limits = Limits(lower, upper, np.where(self.job.parameters.guessed, np.nan, start))
        with np.errstate(all="ignore"):
            points = Points(self._predictors(chunk, k), y, w, self.job.settings.loss)
            own = [row(x, k) for x in chunk.predictors]
            found = finder.run(points, limits, starts, self.budget, own, effort)
        return starts[0] if found.start is None else found.start, found.nfev

    def _orders(self, chunk: Chunk) -> np.ndarray:
        """Of the points, with neighbours together: one row for all curves, or one for each."""
        if len(chunk.predictors) == 1 and len(chunk.predictors[0]) > 1 and not self.job.is_complex:
            return np.argsort(chunk.predictors[0], axis=1, kind="stable")
        return ordering(self._predictors(chunk, 0), None)[None]

    def _cleaned(self, chunk: Chunk) -> np.ndarray:
        """y as least squares should see it."""
        if not is_robust(self.job.settings.loss):
            return chunk.y
        orders, y = np.broadcast_to(self._orders(chunk), chunk.y.shape), np.empty_like(chunk.y)
        with np.errstate(all="ignore"):
            np.put_along_axis(y, orders, without_spikes(np.take_along_axis(chunk.y, orders, 1)), 1)
        return y

    def _judge(self, finder: TapeSearch, chunk: Chunk, params: np.ndarray) -> np.ndarray:
        y, inputs = self._cleaned(chunk), chunk.tape_inputs(finder.linear_tape.inputs)
        return finder.scorer().judge(y, chunk.w, inputs, params, self._orders(chunk))

    def _first_starts(self, finder: TapeSearch, chunk: Chunk) -> np.ndarray:
        starts = np.array(np.broadcast_to(chunk.start, (len(chunk.y), self.job.n)), order="C")
        y = chunk.y + 1 if self.job.settings.loss == "poisson" else self._cleaned(chunk)
        w = chunk.w
        if self.job.settings.loss == "poisson":
            with np.errstate(all="ignore"):
                w = abs(y) ** -0.5 * (1 if w is None else w)
        inputs = chunk.tape_inputs(finder.linear_tape.inputs)
        finder.scorer().choose(y, w, inputs, self.candidates, chunk.lower, chunk.upper, starts)
        return starts

    def around(self, fit: Fitter, cancelled: bytearray | None) -> Fitter:
        """A fitter that searches, for the use of one thread."""
        with self.lock:
            finder = TapeSearch(self.tape, self.free)

        def searching(chunk: Chunk, outputs: Outputs) -> None:
            params, _, _, cost, status, _ = outputs
            is_doubtful = np.ones(len(status), bool)
            if self.only_failures:
                fit(chunk, outputs)
                is_doubtful = (status <= 0) | (status >= Status.UNDETERMINED)
            elif self.job.parameters.guessed.all():
                fit(chunk._replace(start=self._first_starts(finder, chunk)), outputs)
            else:  # the fit from the user's own start is one candidate
                fit(chunk, outputs)
                starts = self._first_starts(finder, chunk)
                _keep_better(fit, chunk, np.arange(len(status)), starts, outputs)
            has_data = (status != Status.INVALID_DATA) & (status != Status.TOO_FEW_POINTS)
            doubtful = np.flatnonzero(is_doubtful & has_data)
            if not doubtful.size:
                return
            part = chunk if len(doubtful) == len(status) else chunk.some(doubtful, chunk.start)
            structure, left = self._judge(finder, part, params[doubtful])
            is_lost = (
                (structure > _NOISE) & (left > _LOST_SHARE) & (cost[doubtful] > self.lost_cost)
            )
            is_poor = is_lost | (structure > self.most_structure)
            is_poor |= (cost[doubtful] > self.most_cost) & (structure > 0)
            is_poor |= (left > _WORSE_THAN_FLAT) & (left < np.inf)
            is_poor |= (status[doubtful] <= 0) & (left < _CLEAR_SIGNAL)
            poor, efforts = doubtful[is_poor], np.where(is_lost, EFFORT, _BRIEF_EFFORT)[is_poor]
            for first in range(0, len(poor), _AT_ONCE):
                if not (cancelled and cancelled[0]):
                    some = slice(first, first + _AT_ONCE)
                    self._try_again(finder, fit, chunk, poor[some], efforts[some], outputs)

        return searching

    def _try_again(
        self,
        finder: TapeSearch,
        fit: Fitter,
        chunk: Chunk,
        poor: np.ndarray,
        efforts: np.ndarray,
        outputs: Outputs,
    ) -> None:
        params, nfev = outputs[0], outputs[5]
        starts = np.where(np.isnan(params), chunk.start, params)[poor]
        for i, k in enumerate(poor):
            starts[i], spent = self._search(finder, chunk, k, starts[i, None], efforts[i])
            nfev[k] += spent
        _keep_better(fit, chunk, poor, starts, outputs)
