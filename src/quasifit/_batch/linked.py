"""Ties and errors in x as layers over an ordinary batch."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._link.orthogonal import Orthogonal
from .._link.ties import Tied
from .._models.forms import usual_form
from .chunks import Outputs
from .job import Job
from .run import Outcome, run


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


def before_x_errors(job: Job) -> Job | None:
    """Guesses and searches are for an ordinary fit, whose minimum lies nearby."""
    is_needed = job.uncertain and (job.search or job.parameters.guessed.any())
    return replace(job, x_errors=(), uncertain=()) if is_needed else None


def starting_from(job: Job, start: Any) -> Job:
    parameters = replace(job.parameters, start=start, guessed=np.zeros(job.n, bool))
    return replace(job, parameters=parameters, search=False)


def completed(job: Job, outcome: Outcome) -> Outcome:
    """With the tied parameters in their places, and in the usual form."""
    params, errors, covariance, *_, last = outputs = outcome.outputs
    if not job.count or (job.ties is None and job.shared is None and not job.uncertain):
        return outcome
    given, ties, warning = job.parameters, job.ties, outcome.warning
    lower, upper = (
        side if side.ndim == 1 else np.broadcast_to(side, (*job.fits, job.n)).reshape(-1, job.n)
        for side in (given.lower, given.upper)
    )
    if job.shared is not None and (np.isfinite(lower).any() or np.isfinite(upper).any()):
        # The last step was not tried.
        last[...] = np.where(given.fixed | job.shared, last, np.clip(last, lower, upper))
    limits = lower, upper
    if given.fixed.any():
        limits = np.where(given.fixed, last, lower), np.where(given.fixed, last, upper)
    if ties is not None:
        last[...], covariance[...] = ties.filled(last, covariance)
        errors[...] = np.sqrt(np.diagonal(covariance, 0, 1, 2))
        limits = ties.released(*limits)
    form = usual_form(
        job.f, last, *limits, given.guessed | (ties is not None and ties.is_tied), job.shared
    )
    if form is not None:
        (form if ties is None else ties.kept_by(form, last)).apply(last, errors, covariance)
    params[...] = last
    params[np.flatnonzero(outputs[4] <= 0)] = np.nan
    if ties is not None and warning is None:
        warning = ties.outside(params, lower, upper)
    return outcome._replace(warning=warning)


def run_linked(job: Job, threads: int, progress: bool) -> Outcome:
    """For curves that share no parameter."""
    spent: Any = 0
    if (first := before_x_errors(job)) is not None:
        outputs: Outputs = run_linked(first, threads, progress).outputs
        job, spent = starting_from(job, outputs[6].reshape(*job.fits, job.n)), outputs[5]
    outcome = run(posed(job) if job.ties or job.uncertain else job, threads, progress)
    if first is not None:
        outcome.outputs[5] += spent
    return completed(job, outcome)
