"""Ties and errors in x as layers over an ordinary batch."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._curve.finish import arrange
from .._link.orthogonal import Orthogonal
from .._link.ties import Tied
from .._solve.status import Status
from .job import Job
from .run import Outcome, run

_FAR_NEARER = 10


def posed(job: Job) -> Job:
    """The ordinary batch that stands for this one."""
    f: Any = job.f if job.ties is None else Tied(job.f, job.ties)
    plain = replace(job, f=f, ties=None, x_errors=(), uncertain=())
    if not job.uncertain:
        return plain
    form, x = job.predictors()
    rows = [*x, job.y, job.sigma, *job.x_errors]
    f = Orthogonal(f, form, len(x), job.uncertain)
    zeros = np.broadcast_to(0.0, job.y.shape)
    return replace(plain, f=f, y=zeros, x=None, per_fit_x=rows, x_is_vector=False, search=False)


def for_starts(job: Job) -> Job | None:
    """Guesses and searches are for an ordinary fit, whose minimum lies nearby: one without errors
    in x, or whose noise is that of its data."""
    is_needed = (job.uncertain or job.following_noise) and (
        job.search or job.parameters.guessed.any()
    )
    if not is_needed:
        return None
    # Only the final weights can tell whether a curve has a signal.
    settings = job.settings.changed(significance=None) if job.noise else job.settings
    return replace(job, x_errors=(), uncertain=(), weighs_by_data=True, settings=settings)


def starting_from(job: Job, start: Any) -> Job:
    parameters = replace(job.parameters, start=start, guessed=np.zeros(job.n, bool))
    return replace(job, parameters=parameters, search=False)


def completed(job: Job, outcome: Outcome) -> Outcome:
    """The outcome with the tied parameters in their places, and in the usual form."""
    if not job.count or (job.ties is None and job.shared is None and not job.uncertain):
        return outcome
    given, ties, params = job.parameters, job.ties, outcome.estimates.params
    lower, upper = bounds = tuple(
        side if side.ndim == 1 else np.broadcast_to(side, (*job.fits, job.n)).reshape(-1, job.n)
        for side in (given.lower, given.upper)
    )
    if job.shared is not None and (np.isfinite(lower).any() or np.isfinite(upper).any()):
        # The last step was not tried.
        params[...] = np.where(given.fixed | job.shared, params, np.clip(params, lower, upper))
    if given.fixed.any():
        lower, upper = np.where(given.fixed, params, lower), np.where(given.fixed, params, upper)
    limits = (lower, upper) if ties is None else ties.released(lower, upper)
    arrange(outcome.estimates, job.f, limits, given.guessed, ties, job.shared, given.has_prior)
    if ties is None or outcome.warning is not None:
        return outcome
    return outcome._replace(warning=ties.outside(outcome.estimates.solved_params(), *bounds))


def _is_poor(status: np.ndarray) -> np.ndarray:
    return (status <= 0) | (status == Status.UNDETERMINED)


def _near_given_starts(job: Job, threads: int, progress: bool) -> Outcome:
    """Search for the other starts with the given ones held, so that a centre picks its peak. The
    fit from the default start stands if it stays far nearer. Failures are searched in full."""
    job, given = replace(job, keeps_starts=False), job.parameters
    held = replace(given, fixed=~given.guessed)
    rough = replace(job, parameters=held, settings=job.settings.changed(significance=None))
    start = (first := run_linked(rough, threads, False).estimates).params
    outcome = run_linked(starting_from(job, start.reshape(*job.fits, job.n)), threads, progress)
    estimates, plain = (
        outcome.estimates,
        run_linked(replace(job, search=False), threads, False).estimates,
    )
    nfev = estimates.nfev + first.nfev + plain.nfev
    nearby = np.maximum(_FAR_NEARER * abs(plain.params - start), 3 * estimates.stderr)
    has_left = (abs(estimates.params - start) > nearby)[:, ~(given.guessed | given.fixed)].any(
        axis=1
    )
    stands = (has_left | _is_poor(estimates.status)) & ~_is_poor(plain.status)
    estimates.put(stands, plain.rows(stands))
    estimates.nfev[...] = nfev
    if (is_poor := _is_poor(estimates.status) & (estimates.status != Status.SKIPPED)).any():
        again = run_linked(replace(job, where=is_poor.reshape(*job.fits, 1)), threads, False)
        estimates.put(is_poor, again.estimates.rows(is_poor))
    return outcome


def run_linked(job: Job, threads: int, progress: bool) -> Outcome:
    """Run a batch whose curves share no parameter."""
    if job.keeps_starts:
        return _near_given_starts(job, threads, progress)
    if (ordinary := for_starts(job)) is None:
        return completed(
            job, run(posed(job) if job.ties or job.uncertain else job, threads, progress)
        )
    first = run_linked(ordinary, threads, progress).estimates
    job = starting_from(job, first.params.reshape(*job.fits, job.n))
    outcome = run_linked(job, threads, progress)
    outcome.estimates.nfev[...] += first.nfev
    return outcome
