"""`curve_fit_batch`: one model fitted to many curves."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._foreign import adopted
from .._intake.arguments import NO_BOUNDS
from .._intake.deferred import is_lazy
from .._intake.signature import warn_if_x_is_not_first
from .._solve.status import Status
from .job import Job
from .lazy import Lazy, run_lazily
from .linked import run_linked
from .request import Request, make_job
from .result import BatchResult, _Source
from .shared import run_shared
from .threads import thread_count

_PLAIN = frozenset(range(1, Status.UNDETERMINED))
_UNTRIED = frozenset([Status.SKIPPED, Status.NO_SIGNAL])


def curve_fit_batch(
    f: Any,
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = NO_BOUNDS,
    *,
    method: str = "auto",
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    estimator: str = "squares",
    nan_policy: str | None = None,
    axis: int | str | tuple[int | str, ...] = -1,
    workers: int | None = None,
    progress: bool = False,
    engine: str = "auto",
    fixed: Any = None,
    names: Sequence[str] | None = None,
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    max_nfev: int | None = None,
    method_options: Mapping[str, Any] | None = None,
    where: Any = None,
    search: bool | None = None,
    tied: Mapping[str, Callable[..., Any]] | None = None,
    sigma_x: Any = None,
    shared: Any = None,
    groups: Any = None,
    significance: float | None = 0.05,
    priors: Mapping[str, object] | None = None,
) -> BatchResult:
    """Fit ``f(xdata, *params)`` to every curve in `ydata`.

    Below, m is the number of points in a curve, n the number of parameters, and ``...`` the shape
    of `ydata` without `axis`. A curve that cannot be fitted gets a `Status` and NaN results.

    Parameters
    ----------
    f : callable, or a model of lmfit or astropy
        The model, a NumPy function ``f(x, a, b, ...)``. One of lmfit or astropy brings its own
        names, starts, bounds and ties. A `scipy.LowLevelCallable` is taken too.
    xdata : array_like or tuple
        If it is the same for all curves: shape (m,), (k, m) for k predictors, or any object that
        `f` takes. If it differs: the shape of `ydata`, or a tuple of k such arrays.
    ydata : array_like
        Real or complex, in any container. One in a file is read a chunk at a time, and a Dask
        array gives lazy results.
    p0 : array_like, dict or lmfit's Parameters, optional
        Starting values, of shape (n,) or (..., n). A dict maps names to numbers or to arrays of
        shape (...). Those left out are guessed or searched for. A start of all ones counts as none.
    sigma : array_like or callable, optional
        The errors of the points: a number, shape (m,), or the shape of `ydata`. A function gives
        them from one curve's model values: ``lambda mean: mean`` is proportional noise.
    absolute_sigma : bool
        Whether `sigma` holds true standard deviations. If not, it gives only relative weights, and
        the size of the noise is estimated from the residuals.
    bounds : (lower, upper) or dict
        Each side is a number or shaped as `p0`. A dict maps names to (lower, upper).
    method : str
        "auto" is a trust-region method that suits nearly all problems. Other names, such as
        "r-sfbfgs", choose a published method from the manual.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        All but "linear" lessen the pull of outliers. A callable takes the squared residuals, and
        returns the loss and its first two derivatives in an array of shape (3, m).
    f_scale : float
        The size of residual beyond which that loss takes effect; about that of the noise. With
        `sigma` it counts in sigmas.
    estimator : {"squares", "poisson"}
        "poisson" maximizes the likelihood of counts. It needs a positive model, and no `sigma`.
    nan_policy : {None, "omit", "raise"}
        None gives a curve with NaN the status INVALID_DATA; "omit" leaves those points out.
        Masked and missing points (NaT, NA) are left out in either case.
    axis : int or tuple
        The axis of `ydata` along which the points lie. Several, such as an image's, are flattened,
        and so are `xdata` and `sigma`. A DataArray's may be given by name.
    workers : int, optional
        Threads: by default the cores that this process may use, or one in each Dask task.
        The results do not depend on it.
    progress : bool
        Show a tqdm bar.
    engine : {"auto", "native", "python"}
        "auto" traces `f`: it records what `f` computes, and runs that as native code with exact
        derivatives. If it cannot, it calls `f` from Python, with a warning. "native" raises a
        ValueError that says why instead. "python" always calls `f`.
    fixed : names, positions, a mask, or a dict of values
        Parameters to hold at their values in `p0`, or in this dict.
    names : sequence of str, optional
        The parameters' names, if not those in the signature of `f`.
    ftol, xtol, gtol : float or None
        A fit has converged when the next step would lower the cost by well under `ftol` of it, or
        move each parameter by under `xtol` of its size, or when the cosine between the residuals
        and the Jacobian's columns is under `gtol`. None turns a test off.
    max_nfev : int, optional
        The most evaluations of the model in one fit, not counting those for derivatives.
    method_options : dict, optional
        Parameters of a published method.
    where : array_like of bool, optional
        Which curves to fit, broadcast to shape (...). The others get the status SKIPPED and NaN.
    search : bool, optional
        Whether to search for each curve's best minimum; by default, if `p0` leaves any start out.
    tied : dict, optional
        Maps a parameter's name to a function that computes it from the parameters that its
        arguments name, as in ``{"second": lambda first: first + 1.2}``.
    sigma_x : array_like, optional
        The errors of `xdata`, shaped as `sigma`, which it needs; 0 means exact. For several
        predictors it has an entry for each.
    shared : names, positions or a mask, optional
        Parameters that take one value for all curves, or for each group. The variance is then
        pooled over a group, and every error includes the uncertainty of the shared values.
    groups : array_like of int or str, optional
        A label for each curve, broadcast to shape (...).
    significance : float or None
        A curve that the model fits no better than a constant ends early, as NO_SIGNAL. This is
        about the share of empty curves that pass for a signal. None fits every curve to the end.
    priors : dict, optional
        Maps a parameter's name to (mean, sd), each a number or of shape (...). An infinite sd is no
        prior. The mean is also the start, unless `p0` gives one.

    Returns
    -------
    BatchResult
        It has arrays of ``params``, ``stderr`` and ``status``, with an entry for each curve.

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> def decay(t, height, lifetime):
    ...     return height * np.exp(-t / lifetime)
    >>> t = np.linspace(0, 10, 50)
    >>> curves = decay(t, 5, np.array([[1], [2], [3]]))
    >>> result = quasifit.curve_fit_batch(decay, t, curves, p0=[4, 1.5])
    >>> result.params[:, 1].round(6)
    array([1., 2., 3.])
    """
    f, p0 = adopted(f, p0)
    request = Request(
        f=f,
        xdata=xdata,
        ydata=ydata,
        p0=p0,
        sigma=sigma,
        absolute_sigma=absolute_sigma,
        bounds=bounds,
        fixed=fixed,
        names=names,
        nan_policy=nan_policy,
        axis=axis,
        where=where,
        search=search,
        tied=tied,
        sigma_x=sigma_x,
        shared=shared,
        groups=groups,
        engine=engine,
        method=method,
        method_options=method_options,
        loss=loss,
        f_scale=f_scale,
        estimator=estimator,
        ftol=ftol,
        xtol=xtol,
        gtol=gtol,
        max_nfev=max_nfev,
        significance=significance,
        priors=priors,
    )
    job = make_job(request)
    result = run_job(job, workers, progress)
    # A few fits show whether all went badly.
    some = () if is_lazy(result.status) else result.status.ravel()[:: 1 + job.count // 50].tolist()
    warn_if_x_is_not_first(f, _PLAIN.isdisjoint(some) and not _UNTRIED.issuperset(some))
    return result


def run_job(job: Job, workers: int | None, progress: bool) -> BatchResult:
    """The part of a public function that follows the reading of its arguments."""
    is_on_dask = any(map(is_lazy, job.arrays()))
    # Dask already runs a task on each core.
    threads = (
        1
        if is_on_dask and workers is None
        else thread_count(workers, 2 if is_on_dask else job.count)
    )
    if job.shared is not None:
        outcome = run_shared(job, is_on_dask, threads, progress)
    else:
        outcome = run_lazily(job, threads) if is_on_dask else run_linked(job, threads, progress)
    estimates = outcome.estimates
    if isinstance(outcome, Lazy):
        params, in_python = outcome.solved_params, outcome.in_python
    else:
        estimates = estimates if len(job.fits) == 1 else estimates.reshaped(job.fits)
        params, in_python = estimates.solved_params(), None
    if outcome.warning:
        warnings.warn(outcome.warning, UserWarning, stacklevel=3)
    return BatchResult(
        params, *estimates[1:-1], job.parameters.names, outcome.engine, _Source(job), in_python,
        estimates.params, estimates.dof, job.axes,
    )  # fmt: skip
