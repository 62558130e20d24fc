"""Keeping a batch to one of a model's mirror solutions, so that a column means one thing."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._curve.finish import Estimates
from .._curve.mirrors import Mirror, find_mirrors, is_as_good, may_have_mirrors
from .._curve.solve import solve
from .._solve.status import Status
from .chunks import Reader, Subset

_SAMPLE = 256


def _mirrors(reader: Reader, estimates: Estimates, engine: str) -> tuple[list[Mirror], float]:
    """Those of the best determined fit in a sample, and the cost of a constant for its curve."""
    fits = np.flatnonzero((estimates.status > 0) & (estimates.status < Status.UNDETERMINED))
    fits = fits[:: 1 + len(fits) // _SAMPLE]
    with suppress(Exception), np.errstate(all="ignore"):  # as when no fit has succeeded
        shares = np.nan_to_num(estimates.stderr[fits] / abs(estimates.params[fits]))
        best = fits[shares.clip(0, 1).sum(axis=1).argmin()]
        task = replace(reader.task_of(reader.read(np.array([best])), 0), engine=engine)
        if may_have_mirrors(task):
            attempt = solve(replace(task, start=estimates.params[best], search=False))
            return find_mirrors(attempt, task), attempt.flat_cost()
    return [], 0.0


def put_in_order(
    reader: Reader, estimates: Estimates, engine: str, fit: Callable[[Reader], Estimates]
) -> None:
    """Fit again each curve whose terms are not in the usual order: first with those held in their
    new places, so that the amplitudes follow, and then freely."""
    mirrors, flat_cost = _mirrors(reader, estimates, engine)
    for mirror in mirrors:
        fits = np.flatnonzero(mirror.is_out_of_order(estimates.params) & (estimates.status > 0))
        if not fits.size:
            continue
        is_held = np.isin(np.arange(reader.job.n), mirror.terms)
        held = fit(Subset(reader, fits, mirror.in_order(estimates.params[fits]), is_held))
        free = fit(Subset(reader, fits, held.params))
        estimates.nfev[fits] = free.nfev[...] = estimates.nfev[fits] + held.nfev + free.nfev
        wins = is_as_good(free.cost, estimates.cost[fits], flat_cost)
        estimates.put(fits[wins], free.rows(wins))
