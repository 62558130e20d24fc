"""Where the shared values start: at the best result for a sample of each group."""

import numpy as np

from .groups import Groups
from .members import IN, Members

# Curves of each group: to come near its minimum, and to try several starts.
_SAMPLE, _SMALL_SAMPLE = 512, 24
_CANDIDATES = 4


def _places_in_groups(groups: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(an order of the rows by group and key, with NaN last; each one's place in its group)"""
    order = np.lexsort((keys, groups))
    return order, np.arange(len(order)) - np.searchsorted(groups[order], groups[order])


def _usual_start(fits: Groups) -> np.ndarray:
    """The median of the curves' own."""
    sample = np.minimum(fits.sizes, _SAMPLE)
    groups, starts = fits.blocks.ask(Members.starts, sample, sample, "starts")
    found = np.full(fits.x.shape, np.nan)
    for j, column in enumerate(starts.T):
        order, places = _places_in_groups(groups, column)
        known = np.bincount(groups, np.isfinite(column), len(found)).astype(int)
        middle = order[places == known[groups[order]] // 2]
        found[groups[middle], j] = column[middle]
    return found


def _candidates(fits: Groups, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(the values of those curves that determine them best by themselves, the sample's size)"""
    found = np.full((_CANDIDATES, *fits.x.shape), np.nan)
    sample, wanted = np.full(len(fits.sizes), _SMALL_SAMPLE), wanted.copy()
    while wanted.any():
        groups, rows = fits.blocks.ask(Members.apart, sample * wanted, sample * wanted, "starts")
        order, places = _places_in_groups(groups, rows[:, -1])
        order, places = order[places < _CANDIDATES], places[places < _CANDIDATES]
        found[places, groups[order]] = rows[order, :-1]
        # Most of an image may have no data.
        started = np.bincount(groups, np.isfinite(rows[:, 0]), len(sample))
        wanted &= (started < 2 * _CANDIDATES) & (sample < fits.sizes)
        sample[wanted] *= 4
    return found, sample


def best_start(fits: Groups) -> np.ndarray:
    job, start = fits.job, _usual_start(fits)
    merits = np.zeros((len(start), 3))

    def consider(wanted: np.ndarray, candidate: np.ndarray, sample: np.ndarray) -> None:
        """A result is the better for being determined, for its curves, and last for its cost."""
        chosen = wanted & np.isfinite(candidate).all(axis=1)
        fits.descend(chosen, candidate, sample, "all")
        is_known = np.isfinite(fits.covariance).all(axis=(1, 2))
        own = np.c_[1 + is_known, fits.counts[:, IN], -fits.sums[:, 1] * (1 + 1e-6)]
        first = (own != merits).argmax(axis=1)[:, None]
        is_better = chosen & (fits.status > 0) & np.take_along_axis(own > merits, first, 1)[:, 0]
        merits[is_better], start[is_better] = own[is_better], (fits.x + fits.step)[is_better]
        merits[is_better, 2] = -fits.sums[is_better, 1]

    given, wanted = start.copy(), fits.is_possible
    may_search = job.search is None and job.settings.is_default and not job.uncertain
    if not (job.search or (may_search and job.parameters.guessed[fits.shared].any())):
        consider(wanted, given, np.full(len(start), _SAMPLE))
        wanted = wanted & (merits[:, 0] < 2) & may_search
        given, merits[wanted] = start.copy(), 0
    if wanted.any():
        others, sample = _candidates(fits, wanted)
        for candidate in (given, *others):
            consider(wanted, candidate, sample)
    return start
