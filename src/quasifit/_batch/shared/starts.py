"""Where the shared values start: at the best result for a sample of each group."""

import numpy as np

from . import surveys
from .groups import Groups
from .members import FLAT_COST, OUT_COST

# Curves of each group: to come near its minimum, and to try several starts.
_SAMPLE, _SMALL_SAMPLE = 512, 24
_CANDIDATES, _MOST_CANDIDATES = 4, 16


def _places_in_groups(groups: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(an order of the rows by group and key, with NaN last; each one's place in its group)"""
    order = np.lexsort((keys, groups))
    return order, np.arange(len(order)) - np.searchsorted(groups[order], groups[order])


def _rank(fits: Groups) -> None:
    """Half of any sample are its group's strongest curves, since most may be background. The rest
    are drawn at random, since the strongest may be outliers."""
    groups, costs = fits.blocks.ask(surveys.flat_costs, None, fits.sizes, "signals")
    costs, sizes = costs[:, 0], fits.sizes[groups]
    ranks = np.random.default_rng(0).random(len(groups)) * sizes * np.where(sizes > _SAMPLE, 2, 1)
    strengths, rivals = np.nan_to_num(costs, nan=-1.0), np.flatnonzero(sizes > _SMALL_SAMPLE)
    if len(fits.sizes) == 1 and len(rivals) > _SAMPLE:
        rivals = np.argpartition(-strengths, _SAMPLE)[:_SAMPLE]
    order, places = _places_in_groups(groups[rivals], -strengths[rivals])
    ranks[rivals[order]] = np.minimum(ranks[rivals[order]], 2 * places)
    fits.blocks.set_ranks(ranks, costs)


def _usual_start(fits: Groups) -> np.ndarray:
    """The median of the curves' own; if those are guesses, of the strongest curves'."""
    is_guessed = fits.job.parameters.guessed[fits.shared].any()
    sample = np.minimum(fits.sizes, _SMALL_SAMPLE if is_guessed else _SAMPLE)
    groups, starts = fits.blocks.ask(surveys.starts, sample, sample, "starts")
    found = np.full(fits.x.shape, np.nan)
    for j, column in enumerate(starts.T):
        order, places = _places_in_groups(groups, column)
        known = np.bincount(groups, np.isfinite(column), len(found)).astype(int)
        middle = order[places == known[groups[order]] // 2]
        found[groups[middle], j] = column[middle]
    return found


def _candidates(fits: Groups, sample: np.ndarray) -> np.ndarray:
    """The values of those curves in which the model explains most."""
    groups, rows = fits.blocks.ask(surveys.apart, sample, sample, "starts")
    count = min(max(_CANDIDATES, 2 * int(rows[:, -1].max())), _MOST_CANDIDATES)
    order, places = _places_in_groups(groups, rows[:, -2])
    order, places = order[places < count], places[places < count]
    found = np.full((count, *fits.x.shape), np.nan)
    found[places, groups[order]] = rows[order, :-2]
    return found


def best_start(fits: Groups) -> np.ndarray:
    _rank(fits)
    job, start = fits.job, _usual_start(fits)
    least = np.full(len(start), np.inf)

    def consider(wanted: np.ndarray, candidate: np.ndarray, sample: int) -> np.ndarray:
        """Return which groups' results are plainly good."""
        chosen = wanted & np.isfinite(candidate).all(axis=1)
        fits.descend(chosen, candidate, sample, "all")
        is_known = chosen & (fits.status > 0) & np.isfinite(fits.covariance).all(axis=(1, 2))
        cost = (fits.sums[:, 1] + fits.counts[:, OUT_COST]) * np.where(is_known, 1, 1 + 1e-4)
        is_better = chosen & (fits.status > 0) & (cost < least * (1 - 1e-6))
        least[is_better], start[is_better] = cost[is_better], (fits.x + fits.step)[is_better]
        return is_known & (fits.sums[:, 1] <= 1.1 * fits.counts[:, FLAT_COST])

    wanted = fits.is_possible
    may_search = job.search is None and job.settings.is_default and not job.uncertain
    if not (job.search or (may_search and job.parameters.guessed[fits.shared].any())):
        wanted = wanted & ~consider(wanted, start.copy(), _SAMPLE) & may_search
        least[wanted] = np.inf
    if wanted.any():
        for candidate in (start.copy(), *_candidates(fits, _SMALL_SAMPLE * wanted)):
            consider(wanted, candidate, _SMALL_SAMPLE)
    return start
