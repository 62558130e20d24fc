"""Mirror solutions: those that give the same curve with two rates or two lines exchanged.

An exchange is a mirror if the other parameters can make up for it. They do so as amplitudes, or as
something that only changes amplitudes, so one linear fit shows whether they can.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.errors import errors_of
from .._intake.arguments import Vector
from .._models.forms import symmetry_of
from .._starts.points import abscissa_of
from .assess import Number
from .attempt import Attempt, descend
from .policy import SAME_COST
from .task import Task

# Every two parameters are tried if there are at most so many, and terms of at most so many
# parameters beside their amplitudes.
_MOST_FOR_PAIRS, _LONGEST_TERM = 10, 4
_MOST_TRIALS = 150
# What the other parameters leave of an exchange's change must be under this share of it.
_MADE_UP = 1e-4


class Mirror(NamedTuple):
    """Parameters that can change places: a row of them for each term. In the usual order the values
    of the first column ascend."""

    terms: np.ndarray

    def is_out_of_order(self, params: np.ndarray) -> np.ndarray:
        return np.asarray((np.diff(params[..., self.terms[:, 0]]) < 0).any(axis=-1))

    def in_order(self, params: np.ndarray) -> np.ndarray:
        """Parameters of shape (..., n) with the terms sorted. Their amplitudes have not moved."""
        moved, order = params.copy(), np.argsort(params[..., self.terms[:, 0]])
        for column in self.terms.T:
            moved[..., column] = np.take_along_axis(params[..., column], order, -1)
        return moved

    def exchanged(self, p: Vector) -> Vector:
        moved = p.copy()
        moved[self.terms] = p[np.roll(self.terms, 1, axis=0)]
        return moved


class _Probe:
    """A fit's curve at other parameters; NaN outside the model's domain."""

    def __init__(self, attempt: Attempt) -> None:
        self.evaluator, self.p = attempt.evaluator, attempt.x
        self.lower, self.upper = attempt.evaluator.task.limits()
        self.free = np.flatnonzero(self.lower < self.upper)
        self.fitted = self.evaluator.residuals(self.p)
        data = attempt.evaluator.task.data
        self.rounding = 1e-14 * np.linalg.norm(data.real_rows(data.y.ravel()))

    def __call__(self, p: Vector) -> Vector:
        try:
            return self.evaluator.residuals(p)
        except Exception:
            return np.full(self.fitted.size, np.nan)

    def changes(self, p: Vector, values: Vector, which: np.ndarray) -> np.ndarray:
        """A row for each of these parameters: the curve's change as it moves by a tenth."""
        step, points = 0.1 * (p + (p == 0)), p + np.zeros((len(which), 1))
        ahead = p + step
        moved = np.where((self.lower < ahead) & (ahead < self.upper), ahead, p - step)
        points[range(len(which)), which] = moved.clip(self.lower, self.upper)[which]
        return np.array([self(point) for point in points]).reshape(-1, values.size) - values

    def beyond_others(
        self, change: np.ndarray, p: Vector, values: Vector, mirror: Mirror
    ) -> np.ndarray:
        """The part of a change, or of each column of them, that no other parameter can make."""
        others = self.changes(p, values, self.free[~np.isin(self.free, mirror.terms)])
        lengths = np.linalg.norm(others, axis=1, keepdims=True)
        others = (others / lengths)[((lengths > 0) & (lengths < np.inf))[:, 0]].T
        return change - others @ np.linalg.lstsq(others, change, rcond=None)[0]

    def is_mirror(self, mirror: Mirror) -> bool:
        q = mirror.exchanged(self.p)
        if ((q < self.lower) | (q > self.upper)).any():
            return False
        values = self(q)
        change = values - self.fitted
        if not np.isfinite(change).all() or np.allclose(q, self.p, 1e-6, 0):
            return False
        left = self.beyond_others(change, q, values, mirror)
        return bool(np.linalg.norm(left) < _MADE_UP * np.linalg.norm(change) + 1e4 * self.rounding)

    def kinds(self) -> list[np.ndarray] | None:
        """Sets of parameters that play one part in like terms, such as the centres of lines. Where
        all parameters are equal, so are those terms, and the columns of such a set are parallel.
        None if the columns there are independent, which rules out any mirror."""
        alike, seen = np.ones((self.free.size,) * 2, bool), np.zeros(self.free.size, bool)
        for value in self.p[self.free]:
            q = np.minimum(np.maximum(value, self.lower), self.upper)
            rows = self.changes(q, values := self(q), self.free)
            lengths = np.sqrt((products := rows @ rows.T).diagonal())
            blurs = (self.rounding + 1e-14 * np.sqrt(values @ values)) / lengths
            is_clear, cosines = (
                (blurs < 1e-4) & (lengths < np.inf),
                products / lengths / lengths[:, None],
            )
            if (
                is_clear.all()
                and np.linalg.eigvalsh(cosines)[0] > 1e-6
                and np.ptp(q[self.free]) == 0
            ):
                return None
            is_parallel = abs(cosines) > 1 - 1e-14 - (blurs + blurs[:, None]) ** 2
            alike &= is_parallel | ~(is_clear & is_clear[:, None])
            seen |= is_clear
        sets = {tuple(self.free[row & seen]) for row in alike[seen]}
        return [np.array(members) for members in sorted(sets) if len(members) > 1]

    def candidates(self) -> Iterator[Mirror]:
        """The shortest terms come first. Pairs are for models that fail where they are equal."""
        if (kinds := self.kinds()) is None:
            return
        for length in range(1, _LONGEST_TERM + 1):
            for columns in itertools.combinations(kinds, length):
                if len({len(column) for column in columns}) == 1:
                    yield Mirror(np.transpose(columns))
        if self.free.size <= _MOST_FOR_PAIRS:
            yield from (Mirror(np.c_[[i, j]]) for i, j in itertools.combinations(self.free, 2))

    def oriented(self, mirror: Mirror, task: Task) -> Mirror:
        """With the parameter that tells the terms apart best as the key. The usual order is that of
        the user's start; else the term that acts at lower x comes first, as a faster phase does."""
        p = self.p
        rows = [self.changes(p, self.fitted, column) for column in mirror.terms.T]
        gaps = [
            np.diff(np.sort(p[column])).min() * np.min(np.linalg.norm(own, axis=1) / abs(p[column]))
            for column, own in zip(mirror.terms.T, rows, strict=True)
        ]
        key = int(np.argmax(np.nan_to_num(gaps)))
        terms = np.roll(mirror.terms, -key, axis=1)
        weights = self.beyond_others(rows[key].T, p, self.fitted, mirror).T ** 2
        starts = task.start[terms[:, 0]]
        is_given = task.missing is None or not task.missing[terms[:, 0]].any()
        if is_given and np.unique(starts).size == starts.size:
            return Mirror(terms[np.argsort(starts)])
        x = abscissa_of(task.data.x, task.data.y.shape, task.data.is_complex)
        places = (weights @ np.searchsorted(np.sort(x), x) / weights.sum(axis=1))[
            np.argsort(p[terms[:, 0]])
        ]
        return Mirror(terms[::-1] if places[0] - places[-1] > 0.05 * x.size else terms)


def may_have_mirrors(task: Task) -> bool:
    """Whether a search may have chosen among them. A built-in model has its own usual form."""
    return task.expects_search and not symmetry_of(task.f).families


def find_mirrors(attempt: Attempt, task: Task) -> list[Mirror]:
    """Those of a solution, with no parameter in two of them."""
    found: list[Mirror] = []
    with np.errstate(all="ignore"):
        probe = _Probe(attempt)
        if attempt.points <= probe.free.size:
            return []
        for mirror in itertools.islice(probe.candidates(), _MOST_TRIALS):
            known = [k for k, other in enumerate(found) if np.isin(mirror.terms, other.terms).any()]
            if not known and probe.is_mirror(mirror):
                found.append(mirror)
            elif len(known) == 1 and mirror.terms.size == 2 and found[known[0]].terms.shape[1] == 1:
                joined = np.union1d(found[known[0]].terms, mirror.terms)[:, None]  # a third rate
                if len(joined) > len(found[known[0]].terms) and probe.is_mirror(mirror):
                    found[known[0]] = Mirror(joined)
        return [probe.oriented(mirror, task) for mirror in found]


def is_as_good(cost: Number, first_cost: Number, flat_cost: float) -> np.ndarray:
    """Whether a cost is that of the first solution, or both are mere rounding."""
    return np.less_equal(cost, first_cost * (1 + SAME_COST) + 1e-18 * flat_cost)


def _differs(attempt: Attempt, other: Vector) -> bool:
    """Whether another solution has a value that is not among this one's."""
    errors = np.nan_to_num(errors_of(attempt.solver, attempt.status, attempt.points, False)[0])
    is_same = abs(other[:, None] - attempt.x) <= 0.05 * errors + 1e-6 * abs(attempt.x)
    return not (is_same.any(axis=0).all() and is_same.any(axis=1).all())


def in_usual_order(attempt: Attempt) -> Attempt:
    """The solution whose terms are in the usual order, with a `mirror` if that matters."""
    task, evaluator = attempt.evaluator.task, attempt.evaluator
    for mirror in find_mirrors(attempt, task) if may_have_mirrors(task) else ():
        is_moved = mirror.is_out_of_order(attempt.x)
        start = mirror.in_order(attempt.x) if is_moved else mirror.exchanged(attempt.x)
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            held = descend(task.holding(mirror.terms, start), evaluator, start)
            other = descend(task, held.evaluator, held.x).after(held)
            if other.status > 0 and is_as_good(other.cost, attempt.cost, attempt.flat_cost()):
                kept, left = (other, attempt) if is_moved else (attempt, other)
                attempt = replace(
                    kept.after(left),
                    searched=attempt.searched,
                    has_rival=attempt.has_rival,
                    mirror=left.x if _differs(attempt, other.x) else attempt.mirror,
                )
    return attempt
