"""`least_squares_batch`: many small problems with one residual function."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.driver import interior
from .._core.problems.functions import real_array
from .._curve.task import ENGINES
from .._intake import arguments as check
from .._intake.containers import read, with_nans
from .._intake.deferred import Deferred, in_memory, is_lazy, mapped
from .._intake.parameters import Parameters
from .._solve.settings import ProblemSettings
from . import run_job
from .job import Job
from .residuals import Packing, ResidualModel
from .result import BatchResult

# So many problems are tried, until one has residuals that show how many there are.
_MOST_TRIED = 20
_LARGEST_INTEGER = 2**53


def least_squares_batch(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    *,
    each: Mapping[str, ArrayLike] | None = None,
    args: Sequence[object] = (),
    kwargs: Mapping[str, object] | None = None,
    bounds: object = check.NO_BOUNDS,
    method: str = "auto",
    loss: str | Callable[..., ArrayLike] = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool = False,
    names: Sequence[str] | None = None,
    workers: int | None = None,
    progress: bool = False,
    engine: str = "auto",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    max_nfev: int | None = None,
    method_options: Mapping[str, object] | None = None,
) -> BatchResult:
    """Solve many small least-squares problems that have one residual function.

    Problem i minimizes ``0.5 * sum(loss(r**2))`` for ``r = fun(x, *args, **kwargs, **own)``, where
    ``own`` has entry i of each array in `each`. A problem that cannot be solved gets a `Status`
    and NaN results, and the others are not affected.

    Parameters
    ----------
    fun : callable
        Returns the residuals of one problem as a vector, of the same length for all.
    x0 : array_like, shape (n,) or (count, n)
        One start for all problems, or one for each.
    each : dict, optional
        Maps names of `fun`'s arguments to arrays of numbers, whose first axis runs over the
        problems. A Dask array gives lazy results. Numbers arrive in 64 bits, masked ones as NaN.
    args, kwargs : tuple and dict, optional
        Further arguments, the same for all problems.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is a number or shaped as `x0` may be. Equal bounds fix an unknown.
    method : str
        "auto", or the name of a published method.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        All but the first lessen the pull of outliers. A callable is called from Python.
    f_scale : float
        The size of residual from which a robust loss takes effect.
    absolute_sigma : bool
        Whether the residuals are already divided by their standard errors. If not, each covariance
        is scaled by the variance of its problem's residuals.
    names : sequence of str, optional
        Of the unknowns; by default "x0", "x1" and so on.
    workers : int, optional
        Threads: by default the cores that this process may use, or one in each Dask task.
        The results do not depend on it.
    progress : bool
        Show a tqdm bar.
    engine : {"auto", "native", "python"}
        "auto" traces `fun` to native code if it can, and warns if it cannot; "native" raises a
        ValueError instead. "python" calls it.
    ftol, xtol, gtol : float or None
        A fit has converged when the next step would lower the cost by well under `ftol` of it, or
        move each parameter by under `xtol` of its size, or when the cosine between the residuals
        and the Jacobian's columns is under `gtol`. None turns a test off.
    max_nfev : int, optional
        The most evaluations for one problem.
    method_options : dict, optional
        Parameters of a published method.

    Returns
    -------
    BatchResult
        ``params`` has each problem's x. Where the residuals leave some unknown open, as for an arm
        with a joint to spare, the status is UNDETERMINED, which counts as success.

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> beacons = np.array([[0, 0], [4, 0], [0, 3]])
    >>> def misses(place, ranges):
    ...     return np.linalg.norm(beacons - place, axis=1) - ranges
    >>> ranges = [[5, 3, 4], [2.5, 2.5, 2.5]]
    >>> quasifit.least_squares_batch(misses, [1, 1], each={"ranges": ranges}).params.round(3)
    array([[4. , 3. ],
           [2. , 1.5]])
    """
    check.function(fun, "fun")
    check.one_of(engine, "engine", ENGINES)
    args, kwargs = tuple(args), dict(kwargs or {})
    arrays = _read_each(each, kwargs)
    parameters = _read_parameters(x0, bounds, names)
    count = _count(arrays, parameters)
    settings = ProblemSettings(
        len(parameters.names), method, method_options, ftol, xtol, gtol, max_nfev
    )
    settings.set_loss(loss, f_scale)
    if method == "lm" and bounds is not check.NO_BOUNDS and count:
        check.check_unbounded(in_memory(parameters.lower), in_memory(parameters.upper))

    m = _residual_count(lambda x, own: fun(x, *args, **kwargs, **own), arrays, parameters, count)
    packings: dict[str, Packing] = {}
    predictors: list[np.ndarray] = []
    for name, array in arrays.items():
        packings[name] = Packing.of(array, m, len(predictors))
        predictors += packings[name].packed(array, m)
    job = Job(
        f=ResidualModel(fun, args, kwargs, packings),
        y=np.broadcast_to(0.0, (count, m)),
        x=None if predictors else np.arange(m, dtype=float),
        x_gaps=None,
        per_fit_x=predictors,
        x_is_vector=False,
        sigma=None,
        parameters=parameters,
        absolute_sigma=settings.knows_noise(absolute_sigma),
        nan_policy=None,
        engine=engine,
        settings=settings,
        has_residuals=True,
    )
    return run_job(job, workers, progress)


def _numbers(given: object, name: str) -> np.ndarray:
    """An array in memory, or a Dask array, with NaN for its gaps."""
    values = read(given, name)
    if values.unit is not None and not isinstance(values.unit, str):
        raise ValueError(f"`{name}` must be plain numbers, without a unit.")
    array = in_memory(values.array) if isinstance(values.array, Deferred) else values.array
    if is_lazy(array):
        if np.isnan(array.shape).any():
            raise ValueError(f"`{name}` has chunks of unknown size; call compute_chunk_sizes().")
        return mapped(array, with_nans, array.dtype) if array.dtype.kind in "fc" else array
    if array.dtype.kind in "iu" and max(-int(array.min(initial=0)), array.max(initial=0)) > (
        _LARGEST_INTEGER
    ):
        raise ValueError(f"`{name}` has integers beyond 2**53, which a double cannot hold.")
    return with_nans(array) if np.ma.is_masked(array) else np.asarray(array)


def _read_each(each: object, kwargs: Mapping[str, object]) -> dict[str, np.ndarray]:
    if each is None:
        return {}
    if not (isinstance(each, Mapping) and all(isinstance(name, str) for name in each)):
        raise TypeError(f"`each` must map names of `fun`'s arguments to arrays, not {each!r:.60}.")
    arrays = {name: _numbers(given, f"each[{name!r}]") for name, given in each.items()}
    for name, array in arrays.items():
        if name in kwargs:
            raise ValueError(f"{name!r} cannot be in both `each` and `kwargs`.")
        if not array.ndim:
            raise ValueError(f"`each[{name!r}]` must have a first axis over the problems.")
    return arrays


def _read_parameters(x0: object, bounds: object, names: Sequence[str] | None) -> Parameters:
    start = _numbers(x0, "x0")
    start = start if start.ndim else start.reshape(1)
    if start.ndim > 2 or not (n := start.shape[-1]):
        raise ValueError(f"`x0` must have shape (n,) or (count, n), not {start.shape}.")
    limits = []
    for name, array in (
        ("x0", start),
        *(("bounds", _numbers(side, "bounds")) for side in check.bound_pair(bounds)),
    ):
        if array.dtype.kind == "c":
            raise ValueError(f"`{name}` must be real numbers.")
        if array.ndim > 2 or array.shape[-1:] not in ((), (n,)):
            raise ValueError(
                f"Each side of `bounds` must be a number or have shape ({n},) or (count, {n}), not "
                f"{array.shape}."
            )
        limits.append(array if array.ndim == 2 else np.full(n, in_memory(array), float))
    start, lower, upper = limits
    # A fault in what all problems share is the caller's; in one's own values, it is that one's.
    if start.ndim == 1:
        check.starting_point(start, "x0")
    if lower.ndim == upper.ndim == 1:
        check.check_order(lower, upper)
        if start.ndim == 1:
            check.check_inside(start, lower, upper)
    names = tuple(f"x{j}" for j in range(n)) if names is None else tuple(names)
    if not (len(names) == len(set(names)) == n and all(isinstance(name, str) for name in names)):
        raise ValueError(f"`names` must be {n} different strings, not {names}.")
    return Parameters(names, start, lower, upper, np.zeros(n, bool), np.zeros(n, bool))


def _count(arrays: Mapping[str, np.ndarray], p: Parameters) -> int:
    lengths = {f"each[{name!r}]": len(array) for name, array in arrays.items()}
    limits = {"x0": p.start, "bounds[0]": p.lower, "bounds[1]": p.upper}
    lengths |= {name: len(array) for name, array in limits.items() if array.ndim == 2}
    if not lengths:
        raise ValueError(
            "Nothing differs between the problems: give `each`, or `x0` of shape (count, n). For "
            "one problem, use least_squares."
        )
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"`{name}` has {length}" for name, length in lengths.items())
        raise ValueError(f"Every array must have a row for each problem, but {listed}.")
    return lengths.popitem()[1]


def _samples(
    arrays: Mapping[str, np.ndarray], p: Parameters, count: int
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Starts with their own arguments. Ones first stand in for what Dask would have to compute."""

    def row(array: np.ndarray, k: int | None, fill: float = 1) -> np.ndarray:
        if k is None and is_lazy(array):
            return np.full(array.shape[1:], fill, array.dtype)[()]
        return np.array(in_memory(array[k or 0]))[()]

    some: list[int | None] = np.unique(np.linspace(0, count - 1, _MOST_TRIED).astype(int)).tolist()
    for k in [None, *some]:
        start, lower, upper = (
            np.array(side if side.ndim == 1 else row(side, k, fill), float)
            for side, fill in ((p.start, 1), (p.lower, -np.inf), (p.upper, np.inf))
        )
        yield interior(start, lower, upper), {name: row(a, k) for name, a in arrays.items()}


def _residual_count(
    call: Callable[[np.ndarray, dict[str, Any]], object],
    arrays: Mapping[str, np.ndarray],
    p: Parameters,
    count: int,
) -> int:
    """If `fun` raises an exception for every problem tried, the first comes out."""
    errors = []
    for start, own in _samples(arrays, p, count) if count else ():
        try:
            with np.errstate(all="ignore"):
                output = call(start, own)
        except Exception as error:
            errors.append(error)
            continue
        values = real_array(output, "fun")
        if values.ndim > 1 or not values.size:
            raise ValueError(
                f"`fun` must return a vector of residuals, but returned shape {values.shape}."
            )
        return values.size
    if errors:
        raise errors[0]
    return 1
