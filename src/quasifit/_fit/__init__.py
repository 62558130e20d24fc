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
    """Fit a model to one curve, and return its parameters by name, with their errors.

    A fit that does not converge is returned too, with ``success`` false and a report that says why.

    Parameters
    ----------
    f : callable, or a model of lmfit or astropy
        The model, a NumPy function ``f(x, a, b, ...)``. One of lmfit or astropy brings its own
        names, starts, bounds and ties. A `scipy.LowLevelCallable` is taken too.
    xdata : array_like or object
        What `f` gets as x. For several predictors, give a tuple.
    ydata : array_like
        The measurements, real or complex, in any shape.
    p0 : dict, sequence or lmfit's Parameters, optional
        Starting values, by name or by position. Those left out are guessed or searched for. A start
        of all ones counts as none.
    sigma : array_like or callable, optional
        The errors of the points, or their covariance matrix. A function gives them from the model's
        values: ``lambda mean: mean`` is noise in proportion to the signal.
    absolute_sigma : bool
        Whether `sigma` holds true standard deviations. If not, it gives only relative weights, and
        the size of the noise is estimated from the residuals.
    bounds : dict or (lower, upper)
        A dict maps names to (lower, upper), where None is no bound. Otherwise each side is a
        number, or has one for each parameter.
    fixed : names, positions, a mask, or a dict of values
        Parameters to hold at their values in `p0`, or in this dict.
    method : str
        "auto" is a trust-region method that suits nearly all problems. Other names, such as
        "r-sfbfgs", choose a published method from the manual.
    nan_policy : {None, "omit", "raise"}
        "omit" leaves out points with NaN, which are otherwise an error. Masked points are always
        left out, and so are missing ones (None, NaT, NA) unless it is "raise".
    engine : {"auto", "native", "python"}
        "auto" traces `f`: it records what `f` computes, and runs that as native code with exact
        derivatives. If it cannot, it calls `f` from Python. "native" raises a ValueError
        that says why instead. "python" always calls `f`.
    jac : callable or {"2-point", "3-point", "cs"}, optional
        ``jac(xdata, *params)`` returns the derivatives, with a column for each parameter. It is
        seldom needed. A name chooses a kind of finite differences.
    search : bool, optional
        Whether to search for the best minimum, rather than the nearest. By default it searches if
        a start is left out and the fit is poor, or if the fit from `p0` fails.
    tied : dict, optional
        Maps a parameter's name to a function that computes it from the parameters that its
        arguments name, as in ``{"second": lambda first: first + 1.2}``.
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
        ``loss`` ("soft_l1", "huber", "cauchy" or "arctan") lessens the pull of residuals beyond
        ``f_scale``. ``estimator="poisson"`` maximizes the likelihood of counts. ``ftol``, ``xtol``
        and ``gtol`` are the tolerances on the cost, the step and the gradient, and ``max_nfev``
        limits the evaluations. ``method_options`` holds a published method's parameters.
        ``x_scale`` gives the parameters' typical sizes, and ``diff_step`` the relative steps for
        differences.

    Returns
    -------
    FitResult
        It has ``params`` and ``stderr``, and prints as a report.

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> def decay(t, height, lifetime):
    ...     return height * np.exp(-t / lifetime)
    >>> t = np.linspace(0, 10, 50)
    >>> y = np.random.default_rng(0).normal(decay(t, 5, 2), 0.05)
    >>> result = quasifit.fit(decay, t, y, bounds={"lifetime": (0, None)})
    >>> print(f"{result.params['lifetime']:.2f} ± {result.stderr['lifetime']:.2f}")
    1.99 ± 0.02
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
