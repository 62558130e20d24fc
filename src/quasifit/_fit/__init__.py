"""`fit`: one curve, with named parameters and a result to publish."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from .._core.problems.priors import PriorProblem
from .._curve.attempt import Attempt
from .._curve.finish import finish
from .._curve.solve import solve
from .._curve.task import Task
from .._foreign import adopted
from .._intake.arguments import NO_BOUNDS, Vector
from .._intake.signature import warn_if_x_is_not_first
from .._solve.lagrangian import ConstrainedSolver
from .._solve.status import Status
from .reading import read_task
from .result import FitResult
from .setup import Setup


def _known_misfit(attempt: Attempt) -> Vector | None:
    """The solver's residuals, unless the real model's may differ, as for an equation."""
    tape = attempt.evaluator.tape
    is_checked = attempt.status > 0 and (tape is None or tape.graph.solutions is None)
    return attempt.residuals() if is_checked else None


def _check_enough_points(task: Task) -> None:
    free, points = task.without_ties().free_count(), task.data.points
    if points + np.count_nonzero(task.prior_weights()) < free:
        raise ValueError(f"`ydata` has {points} points, too few for {free} free parameters.")


def fit(
    f: Any,
    xdata: Any,
    ydata: ArrayLike,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = NO_BOUNDS,
    *,
    fixed: Any = None,
    method: str = "auto",
    nan_policy: str | None = None,
    engine: str = "auto",
    jac: Any = None,
    search: bool | None = None,
    tied: Mapping[str, Callable[..., Any]] | None = None,
    sigma_x: Any = None,
    priors: Mapping[str, object] | None = None,
    constraints: object = (),
    **options: Any,
) -> FitResult:
    """Fit ``f(xdata, *params)`` to `ydata`.

    A fit that does not converge is returned, with ``success`` false and a report that says so.

    Parameters
    ----------
    f, xdata, ydata, absolute_sigma, method, nan_policy, engine, jac, search
        As for `curve_fit`.
    sigma : array_like or callable, optional
        The errors of the points, or their covariance matrix. A function gives them from the model's
        values: ``lambda mean: mean`` is noise in proportion to the signal.
    p0 : dict or sequence, optional
        The start, by name or by position. What is left out comes from the model's ``guess``, then
        its signature's defaults, then SciPy's start of 1; if that fits poorly, from a search.
        A start of all ones counts as none.
    bounds : dict or (lower, upper)
        A dict maps names to (lower, upper), where None is no bound.
    fixed : names, positions, a mask, or a dict of values
        Parameters to hold at `p0`, or at the dict's values.
    tied : dict, optional
        Maps a parameter's name to a function of others, which its arguments name, as in
        ``{"other": lambda centre: centre + 1.2}``.
    sigma_x : array_like, optional
        The errors of `xdata`, for orthogonal distance regression; 0 means exact. For several
        predictors it has an entry for each. It needs `sigma`.
    priors : dict, optional
        Maps a parameter's name to (mean, sd): what is known of it from elsewhere. The mean is also
        its start, unless `p0` gives one.
    constraints : LinearConstraint, NonlinearConstraint, or a sequence of them
        SciPy's classes. A function takes the parameters that its arguments name, as in
        ``NonlinearConstraint(lambda a, b: a + b, 1, 1)``. A matrix has a column for each parameter.
    **options
        ``loss``, ``f_scale``, ``estimator``, ``ftol``, ``xtol``, ``gtol``, ``max_nfev``,
        ``x_scale``, ``diff_step`` and ``method_options``.

    Returns
    -------
    FitResult
    """
    f, p0 = adopted(f, p0)
    task, parameters = read_task(
        f, xdata, ydata, p0, sigma, bounds, options, absolute_sigma=absolute_sigma, method=method,
        nan_policy=nan_policy, engine=engine, search=search, fixed=fixed, priors=priors, jac=jac,
        tied=tied, sigma_x=sigma_x, constraints=constraints,
    )  # fmt: skip
    if task.data.points < task.start.size and not task.constraints:
        _check_enough_points(task)
    ties, attempt = task.ties, solve(task)
    if task.noise is not None:  # whose weights the result keeps
        task = replace(task, data=attempt.evaluator.task.data)
    estimates = finish(task, attempt)
    if isinstance(problem := attempt.solver.problem, PriorProblem):  # likewise
        task = replace(task, prior_variance=problem.variance)
    if attempt.status > 0 and attempt.solver.at_wall:
        warnings.warn(Status.AT_WALL.message, OptimizeWarning, stacklevel=2)
    warn_if_x_is_not_first(f, not 0 < estimates.status < Status.UNDETERMINED)
    if ties and (warning := ties.outside(estimates.params, parameters.lower, parameters.upper)):
        warnings.warn(warning, UserWarning, stacklevel=2)
    result = FitResult._of(
        Setup(task, options),
        parameters.names,
        estimates,
        attempt.evaluator.engine,
        attempt.distances if task.x_errors is not None else _known_misfit(attempt),
    )
    if isinstance(attempt.solver, ConstrainedSolver):
        result._note_constraints(attempt.solver)
    result._searched, result._has_rival = attempt.searched, attempt.has_rival
    if attempt.mirror is not None:
        result._mirror = tuple(
            np.where(attempt.mirror == attempt.x, estimates.params, attempt.mirror).tolist()
        )
    return result
