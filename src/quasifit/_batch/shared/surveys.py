"""What is asked of a block's curves before the first pass. Each row belongs to a group."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..chunks import Reader, Subset
from ..samples import call_model
from .members import Members, Survey, Workshop

_VALUES_AT_ONCE = 1 << 17
# Parameters in one term of a model, and in a model, for finding terms that are alike.
_LONGEST_TERM, _MOST_PARAMETERS = 7, 32


def _pieces(reader: Reader) -> Iterator[slice]:
    size = max(_VALUES_AT_ONCE // max(reader.job.m, 1), 1)
    return (slice(k, min(k + size, reader.count)) for k in range(0, reader.count, size))


def flat_costs(members: Members, shop: Workshop, sample: np.ndarray) -> Survey:
    """Of the best constant for each curve, which shows its signal; NaN if its data are invalid."""
    reader, found = Reader(shop.job), np.empty((len(members.groups), 1))
    for fits in _pieces(reader):
        y, w = reader.read(fits, with_starts=False)[:2]
        with np.errstate(all="ignore"):
            w = None if w is None else np.broadcast_to(w, y.shape)
            mean = (
                np.einsum("ij->i", y) / y.shape[1]
                if w is None
                else np.einsum("ij,ij,ij->i", y, w, w) / np.einsum("ij,ij->i", w, w)
            )
            r = (y - mean[:, None] if w is None else (y - mean[:, None]) * w).view(float)
            variance = np.maximum(mean, 1e-300) if shop.job.settings.loss == "poisson" else 1
            found[fits, 0] = np.einsum("ij,ij->i", r, r) / 2 / variance
    return Survey(members.groups, np.where(found < np.inf, found, np.nan))


def limits(members: Members, shop: Workshop, sample: np.ndarray) -> Survey:
    """The lower bounds of the shared parameters, and minus the upper ones."""
    reader, fixed = shop.reader, shop.job.parameters.fixed
    fits = slice(0, reader.count) if reader.chosen is None else reader.chosen
    start, lower, upper = (rows.take(fits)[0] for rows in reader.limits)
    sides = np.broadcast_arrays(np.where(fixed, start, lower), -np.where(fixed, start, upper))
    both = np.hstack([side[:, members.shared] for side in sides])
    groups = members.groups if len(both) > 1 else np.flatnonzero(np.bincount(members.groups))
    return Survey(groups, np.broadcast_to(both, (len(groups), both.shape[1])))


def starts(members: Members, shop: Workshop, sample: np.ndarray) -> Survey:
    numbers = members.taking_part(sample)
    reader, found = Subset(shop.reader, numbers), np.empty((len(numbers), len(members.shared)))
    for fits in _pieces(reader):
        found[fits] = reader.read(fits).start[:, members.shared]
    return Survey(members.groups[numbers], found)


def _exchanges(
    model: Callable[[np.ndarray], np.ndarray | None], p: np.ndarray, is_shared: np.ndarray
) -> list[np.ndarray]:
    """Orders of the parameters in which two terms have changed places, that leave the model as it
    is but not what is shared. A curve by itself cannot tell which term is which."""
    n, values, found = len(p), model(p), []
    for length in range(
        1, _LONGEST_TERM + 1 if n <= _MOST_PARAMETERS and values is not None else 0
    ):
        for a, b in itertools.combinations(range(n - length + 1), 2):
            order, own = np.arange(n), np.arange(length)
            order[a + own], order[b + own] = b + own, a + own
            if b >= a + length and (is_shared[order] != is_shared).any():
                with suppress(TypeError):  # a model that has raised
                    if abs(model(p[order]) - values).max() < 1e-10 * abs(values).max():  # type: ignore[operator, arg-type]
                        found.append(order)
    return found


def apart(members: Members, shop: Workshop, sample: np.ndarray) -> Survey:
    """The shared values that curves give by themselves; then minus the cost that those explain, and
    how many such rows each curve has."""
    numbers, job = members.taking_part(sample), shop.job
    reader = Subset(shop.reader, numbers)
    if not job.parameters.guessed.any():  # the start has failed, or is in doubt
        reader.job = replace(reader.job, search=True)
    estimates = shop.fit(reader)
    params = estimates.params
    loss, orders = estimates.cost - members.flat_costs[numbers], [np.arange(job.n)]
    if callable(job.f) and np.isfinite(loss).any():
        best = int(np.nanargmin(loss))
        predictors = reader.read(slice(best, best + 1), with_starts=False).predictors
        orders += _exchanges(
            lambda p: call_model(reader, predictors, 0, p)[2], params[best], np.asarray(job.shared)
        )
    rows = [
        np.c_[params[:, order[members.shared]], loss, np.full(len(loss), len(orders))]
        for order in orders
    ]
    return Survey(np.tile(members.groups[numbers], len(orders)), np.vstack(rows))
