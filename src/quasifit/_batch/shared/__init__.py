"""Curves that share parameters.

A pass fits every curve with the shared values held, as an ordinary batch, and sums the curves'
Schur complements. The driver then steps in the shared values alone. A sample of each group comes
first, so that few passes see all of it.
"""

from dataclasses import replace

import numpy as np

from ..._intake.deferred import in_memory
from ..job import Job
from ..lazy import Lazy, run_lazily
from ..linked import for_starts, run_linked, starting_from
from ..progress import Progress
from ..run import Outcome
from .blocks import Here, OnWorkers
from .groups import Groups
from .starts import best_start


def run_shared(job: Job, is_lazy: bool, threads: int, progress: bool) -> Outcome | Lazy:
    if (first := for_starts(job)) is not None:
        found = run_shared(first, is_lazy, threads, progress)
        job = starting_from(job, found.estimates.params.reshape(*job.fits, job.n))
    groups = np.zeros((*job.fits, 1), int) + (0 if job.groups is None else job.groups)
    if job.where is not None:
        groups = np.where(np.ma.filled(in_memory(job.where), False) == 1, groups, -1)
    is_wanted = groups >= 0
    job = replace(job, groups=None, where=None if is_wanted.all() else is_wanted)
    if not is_wanted.any():
        job = replace(job, shared=None)
        return run_lazily(job, threads) if is_lazy else run_linked(job, threads, progress)
    sizes = np.bincount(groups[is_wanted])
    with Progress(progress, job.count) as bar:
        blocks = (OnWorkers if is_lazy else Here)(job, groups[..., 0], threads, bar)
        fits = Groups(job, blocks, sizes)
        return blocks.finish(fits.fit(best_start(fits)))
