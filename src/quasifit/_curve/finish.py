"""From the end of a fit to its estimates: errors, the final status, ties and the usual form."""

from typing import NamedTuple

import numpy as np

from .._core.batch import empty_outputs
from .._core.errors import errors_of
from .._intake.arguments import NO_BOUNDS
from .._link.ties import Ties
from .._models.forms import usual_form
from .._solve.lagrangian import ConstrainedSolver
from .._solve.status import Status
from .attempt import Attempt
from .knowledge import constrained_errors
from .task import Task

Rows = slice | np.ndarray


class Estimates(NamedTuple):
    """The results of one fit, or of many with a row for each. A fit that failed has its last point
    in `params`, and NaN for its errors."""

    params: np.ndarray
    stderr: np.ndarray
    covariance: np.ndarray
    cost: np.ndarray
    status: np.ndarray
    nfev: np.ndarray
    dof: np.ndarray  # 0 for a fit that failed

    @classmethod
    def empty(cls, count: int | tuple[int, ...], n: int) -> "Estimates":
        """`count` may be the shape of the fits."""
        return tuple.__new__(cls, empty_outputs(count if isinstance(count, tuple) else (count,), n))

    @classmethod
    def failed(cls, count: int, n: int, status: Status) -> "Estimates":
        """Those of fits that never began."""
        estimates = cls.empty(count, n)
        estimates.put(slice(None), cls._make([np.nan] * 4 + [status, 0, 0]))
        return estimates

    def rows(self, which: Rows) -> "Estimates":
        return Estimates(*[field[which] for field in self])

    def reshaped(self, fits: tuple[int, ...]) -> "Estimates":
        """The same arrays, for fits of this shape."""
        lead = self.status.ndim
        return Estimates(*[field.reshape(fits + field.shape[lead:]) for field in self])

    def put(self, which: Rows | int, others: "Estimates") -> None:
        for field, values in zip(self, others, strict=True):
            field[which] = values

    def solved_params(self) -> np.ndarray:
        """`params` with NaN for the fits that failed."""
        params = self.params.copy()
        if np.count_nonzero(failed := self.status <= 0):
            params[failed] = np.nan
        return params


def finish(task: Task, attempt: Attempt) -> Estimates:
    """The estimates of one fit. The lanes of a batch get their errors from the same routine."""
    solver, points, absolute = attempt.solver, attempt.points, task.absolute_sigma
    if isinstance(solver, ConstrainedSolver):
        stderr, covariance, status, free = constrained_errors(
            solver, attempt.status, points, absolute
        )
    else:
        stderr, covariance, status = errors_of(solver, attempt.status, points, absolute)
        free = attempt.x.size if task.lower is None else task.without_ties().free_count()
    if task.priors is not None:
        points += int(np.count_nonzero(task.prior_weights()))
    dof = max(points - free, 0) if status > 0 else 0
    estimates = Estimates._make(
        (attempt.x, stderr, covariance, attempt.cost, status, attempt.nfev, dof)
    )
    if task.ties is not None or getattr(task.f, "__dict__", None):  # a plain function has no form
        estimates = Estimates(attempt.x.copy(), *estimates[1:])
        bounds, known = (task.lower, task.upper), task.known_parameters()
        arrange(estimates, task.f, bounds, task.missing, task.ties, known=known)
    return estimates


def arrange(
    estimates: Estimates,
    f: object,
    bounds: tuple[np.ndarray | None, np.ndarray | None],
    missing: np.ndarray | None,
    ties: Ties | None = None,
    shared: np.ndarray | None = None,
    known: np.ndarray | None = None,
) -> None:
    """Fill in the tied parameters in place, and put a built-in model's signs and
    terms in their usual form, as far as the bounds, the ties and what is shared allow. Those that
    are `known`, by priors or constraints, keep their values."""
    params, stderr, covariance = estimates.params, estimates.stderr, estimates.covariance
    if shared is not None:  # whose errors the passes have only now spread to each curve
        estimates.status[(estimates.status > 0) & np.isinf(stderr).any(axis=1)] = (
            Status.UNDETERMINED
        )
    if ties is not None:
        if params.ndim == 1:
            params, stderr, covariance = params[None], stderr[None], covariance[None]
        params[...], covariance[...] = ties.filled(params, covariance)
        stderr[...] = np.sqrt(np.diagonal(covariance, 0, 1, 2))
        missing = ties.is_tied if missing is None else missing | ties.is_tied
    if known is not None:
        sides = (
            widest if own is None else own for own, widest in zip(bounds, NO_BOUNDS, strict=True)
        )
        bounds = tuple(np.where(known, params, side) for side in sides)  # type: ignore[assignment]
    if (form := usual_form(f, params, *bounds, missing, shared)) is not None:
        (form if ties is None else ties.kept_by(form, params)).apply(params, stderr, covariance)
