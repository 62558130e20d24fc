"""`fit_jointly`: several data sets, with any models, that have parameters in common."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from scipy.optimize import OptimizeWarning

from .._curve.task import read_search
from .._solve.lagrangian import undefined_message
from .._solve.status import Status
from .reading import Request, read_joint_task
from .result import JointResult
from .solve import solve_jointly
from .task import JointTask


def _refuse_start(result: JointResult) -> None:
    for name, own in result.datasets.items():
        if not np.isfinite(own.chi_square):
            raise ValueError(f"In the set {name!r}: Residuals are not finite in the initial point.")
    if result._unmet:
        raise ValueError(undefined_message(result._unmet))


def _warn_of_ties(task: JointTask, result: JointResult) -> None:
    assert task.ties is not None
    lower, upper = np.full(len(task.names), -np.inf), np.full(len(task.names), np.inf)
    for member in task.members:
        lower[member.places], upper[member.places] = member.task.limits()
    if warning := task.ties.outside(result._values, lower, upper):
        warnings.warn(warning, UserWarning, stacklevel=3)


def fit_jointly(
    sets: Mapping[str, Sequence[object]],
    p0: Mapping[str, object] | None = None,
    *,
    shared: Iterable[str] = (),
    absolute_sigma: bool = False,
    bounds: Mapping[str, object] | None = None,
    fixed: Iterable[str] | Mapping[str, object] | None = None,
    tied: Mapping[str, Callable[..., object]] | None = None,
    priors: Mapping[str, object] | None = None,
    constraints: object = (),
    method: str = "auto",
    nan_policy: str | None = None,
    engine: str = "auto",
    search: bool | None = None,
    **options: object,
) -> JointResult:
    """Fit several data sets at once, each with its own model, x and length.

    The parameter `height` of the set "source" is called ``source_height``, or just ``height`` if
    it is shared. Wherever a name is asked for, a bare one applies to every set that has it.

    Parameters
    ----------
    sets : dict
        Maps each set's name to ``(f, xdata, ydata)`` or ``(f, xdata, ydata, sigma)``. The model `f`
        is a NumPy function ``f(x, a, b, ...)``, and `sigma` holds the errors of the points.
    p0 : dict, optional
        Starts by name. If any is left out, the sets are first fitted one by one, with a search.
    shared : names
        Parameters that have one value in all the sets whose models name them.
    absolute_sigma : bool
        Whether each `sigma` holds true standard deviations. If not, the size of each set's noise
        is estimated from its own residuals, so that precise sets count for more.
    bounds : dict, optional
        Maps names to (lower, upper), where None is no bound.
    fixed : names, or a dict of values, optional
        Parameters to hold at `p0`, or at the dict's values.
    tied : dict, optional
        Maps a name to a function of other parameters, which its arguments name, as in
        ``{"b_rate": lambda a_rate: 2 * a_rate}``.
    priors : dict, optional
        Maps a name to (mean, sd): what is known of that parameter from elsewhere.
    constraints : LinearConstraint, NonlinearConstraint, or a sequence of them
        SciPy's classes. A function takes the parameters that its arguments name. A matrix has a
        column for each parameter, in the order in which the sets first name them.
    method : str
        "auto" is a trust-region method that suits nearly all problems. Other names, such as
        "r-sfbfgs", choose a published method from the manual.
    nan_policy : {None, "omit", "raise"}
        "omit" leaves out points with NaN, which are otherwise an error. Masked points are always
        left out, and so are missing ones (None, NaT, NA) unless it is "raise".
    engine : {"auto", "native", "python"}
        "auto" traces a model: it records what a model computes, and runs that as native code with
        exact derivatives. If it cannot, it calls a model from Python. "native" raises a ValueError
        that says why instead. "python" always calls a model.
    search : bool, optional
        Whether to fit the sets one by one first, to find a start. By default it does if a start is
        left out, or if the fit from `p0` is poor.
    **options
        ``loss`` ("soft_l1", "huber", "cauchy" or "arctan") lessens the pull of residuals beyond
        ``f_scale``. ``estimator="poisson"`` maximizes the likelihood of counts. ``ftol``, ``xtol``
        and ``gtol`` are the tolerances on the cost, the step and the gradient, and ``max_nfev``
        limits the evaluations. ``method_options`` holds a published method's parameters. They apply
        to all sets, but ``f_scale`` may be a dict by the sets' names.

    Returns
    -------
    JointResult
        A `FitResult` that also has `datasets`.

    Examples
    --------
    >>> import numpy as np
    >>> from quasifit import fit_jointly
    >>> t = np.linspace(0, 8, 40)
    >>> def fall(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> def rise(t, height, rate):
    ...     return height * (1 - np.exp(-rate * t))
    >>> rng = np.random.default_rng(0)
    >>> a, b = rng.normal(fall(t, 5, 0.6), 0.3), rng.normal(rise(t, 3, 0.6), 0.02)
    >>> result = fit_jointly({"source": (fall, t, a), "product": (rise, t, b)}, shared=["rate"])
    >>> {name: round(value, 1) for name, value in result.params.items()}
    {'source_height': 5.0, 'rate': 0.6, 'product_height': 3.0}
    """
    search = read_search(search)
    request = Request(
        sets=sets, p0=p0, shared=shared, bounds=bounds, fixed=fixed, tied=tied, priors=priors,
        constraints=constraints, absolute_sigma=absolute_sigma, method=method,
        nan_policy=nan_policy, engine=engine, search=search, options=options,
    )  # fmt: skip
    task = read_joint_task(request)
    attempt, searched = solve_jointly(task, search)
    result = JointResult._from(task, attempt, options)
    result._searched = searched
    if result.status == Status.BAD_START:
        _refuse_start(result)
    if result.status == Status.AT_WALL:
        warnings.warn(Status.AT_WALL.message, OptimizeWarning, stacklevel=2)
    if task.ties is not None:
        _warn_of_ties(task, result)
    return result
