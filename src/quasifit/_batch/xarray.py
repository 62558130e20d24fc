"""`curvefit_xarray`: xarray's `curvefit` on `curve_fit_batch`."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._foreign import adopted
from .._intake import arguments as check
from .._intake.containers import is_data_array, read
from .._intake.deferred import in_memory, is_lazy, spreads
from .._intake.labels import coded
from .._intake.noise import is_noise_model
from .._intake.parameters import feasible_start
from .._intake.priors import mean_and_sd
from .._intake.signature import Signature
from .._optional import require
from .._solve.status import Status
from . import curve_fit_batch
from .request import LocalStarts

# Keywords of SciPy's curve_fit that only guide its search for the same answer.
_NOT_NEEDED = (
    "check_finite",
    "jac",
    "x_scale",
    "diff_step",
    "epsfcn",
    "factor",
    "diag",
    "full_output",
    "col_deriv",
    "verbose",
    "tr_solver",
    "tr_options",
)


def _raise_on_failure(values: np.ndarray, status: np.ndarray) -> np.ndarray:
    """As in xarray, a curve that is all gaps is no failure."""
    failed = status[(status <= 0) & ~np.isin(status, [Status.TOO_FEW_POINTS, Status.SKIPPED])]
    if failed.size:
        raise RuntimeError(
            f"Optimal parameters not found: {Status(failed[0]).message} Give errors='ignore' to "
            "get NaN for such curves."
        )
    return values


class _Curves:
    """One variable, and the arrays that go with it by the names of their dimensions."""

    def __init__(self, variable: Any, reduced: Sequence[Hashable], others: Iterable[Any]) -> None:
        if missing := set(reduced) - set(variable.dims):
            raise ValueError(
                f"`data` lacks the dimensions {sorted(map(str, missing))} to fit along."
            )
        for other in others:
            for dim in other.dims:
                if dim not in variable.dims:
                    labels = other[dim].data if dim in other.coords else other.sizes[dim]
                    variable = variable.expand_dims({dim: labels}, axis=-1)
        self.variable, self.reduced = variable, list(reduced)
        self.kept = [dim for dim in variable.dims if dim not in reduced]

    def named(self, array: Any, name: str, nan_policy: str | None = None) -> Any:
        """Even xarray's default names for dimensions count here."""
        if not is_data_array(array):
            return array
        if array is not self.variable and hasattr(array, "coords"):
            require("xarray", "xarray", "").align(self.variable, array, join="exact", copy=False)
        return replace(read(array, name, nan_policy), dims=array.dims)

    def coordinate(self, array: Any, nan_policy: str | None) -> Any:
        if array.dtype.kind in "OUST" and array.dims == tuple(self.reduced):
            return array.values  # labels, or numbers as objects
        return self.named(array, "coords", nan_policy)

    def sigma(self, sigma: Any, nan_policy: str | None, name: str = "sigma") -> Any:
        """An array without names lies along the points, as xarray has it, or else has the kept
        dimensions before them."""
        if is_data_array(sigma):
            return self.named(sigma, name, nan_policy)
        values, sizes = read(sigma, name, nan_policy), self.variable.sizes
        points = tuple(sizes[dim] for dim in self.reduced)
        fits, m = tuple(sizes[dim] for dim in self.kept), math.prod(points)
        if values.shape == (m, m) and (fits != (m,) or _is_covariance(in_memory(values.array))):
            raise ValueError(
                f"`{name}` cannot be a covariance matrix here. For an error at each point of each "
                "curve, give a DataArray."
            )
        if values.shape in ((), (1,)):
            return values
        if not (values.ndim in (1, len(fits) + 1) and spreads(values.shape, (*fits, m))):
            raise ValueError(
                f"`{name}` must be a number, a DataArray or have shape {(m,)}, not {values.shape}."
            )
        if len(points) == 1:
            return replace(values, dims=(*self.kept, *self.reduced)[-values.ndim :])
        axes = [(d, k) for d, k in zip(self.kept, values.shape[:-1], strict=False) if k > 1]
        axes += zip(self.reduced, points, strict=True) if values.shape[-1] > 1 else ()
        array = values.array if is_lazy(values.array) else in_memory(values.array)
        array = array.reshape([length for _, length in axes])
        return replace(values, array=array, dims=tuple(dim for dim, _ in axes))


def _is_covariance(matrix: np.ndarray) -> bool:
    if not np.allclose(matrix, matrix.T, rtol=1e-8, atol=0):
        return False
    eigenvalues = np.linalg.eigvalsh(matrix)
    return bool(eigenvalues[0] > 1e-14 * eigenvalues[-1])


def _check_dims(array: Any, allowed: Sequence[Hashable], name: str) -> None:
    if unexpected := set(array.dims) - set(allowed):
        raise ValueError(
            f"{name} has unexpected dimensions {tuple(unexpected)}. It should only have "
            f"dimensions among {list(allowed)}."
        )


@dataclass
class _Arguments:
    """Those of `curvefit_xarray` that are the same for each variable."""

    coords: list[Any]
    func: Callable[..., Any]
    names: list[str]
    p0: Mapping[str, Any]
    bounds: Mapping[str, Any]
    options: dict[str, Any]
    must_converge: bool

    def per_fit(self) -> Iterator[tuple[str, Any]]:
        """The DataArrays among the values of parameters, each with what it is."""
        fixed = self.options.get("fixed")
        values = [(f"Initial guess for {name!r}", value) for name, value in self.p0.items()]
        values += [(f"A bound for {k!r}", side) for k, pair in self.bounds.items() for side in pair]
        if isinstance(fixed, Mapping):
            values += [(f"Fixed {name!r}", value) for name, value in fixed.items()]
        if isinstance(priors := self.options.get("priors"), Mapping):
            pairs = [(name, mean_and_sd(prior, name)) for name, prior in priors.items()]
            values += [(f"The prior of {name!r}", part) for name, pair in pairs for part in pair]
        values += [(f"`{name}`", self.options.get(name)) for name in ("where", "groups")]
        return ((what, value) for what, value in values if is_data_array(value))


def _default_start(default: float, lower: Any, upper: Any) -> Any:
    """xarray's: the signature's default, or 1, unless the bounds rule that out."""
    wish = 1.0 if math.isnan(default) else default
    outside = (wish < lower) | (wish > upper)
    if not (is_data_array(lower) or is_data_array(upper)):
        return np.where(outside, feasible_start(lower, upper), wish)
    xr = require("xarray", "xarray", "")
    return xr.where(outside, xr.apply_ufunc(feasible_start, lower, upper, dask="allowed"), wish)


def _batch_options(kwargs: Mapping[str, Any] | None, skipna: bool) -> dict[str, Any]:
    """From the keywords of SciPy's curve_fit, whose defaults may be spelled out."""
    options = {key: value for key, value in (kwargs or {}).items() if key not in _NOT_NEEDED}
    options["nan_policy"] = options.get("nan_policy") or ("omit" if skipna else "raise")
    options["method"] = options.get("method") or "auto"
    if limit := options.pop("maxfev", None):
        options["max_nfev"] = limit
    return options


def _attributes(variable: Any, others: Iterable[Any]) -> dict[Any, Any]:
    """Whichever this version of xarray, with its present options, would pass on."""
    xr = require("xarray", "xarray", "")
    blanks = [xr.DataArray(0, attrs=array.attrs) for array in (variable, *others)]
    return xr.apply_ufunc(lambda first, *_: first, *blanks).attrs


def curvefit_xarray(
    data: Any,
    coords: Any,
    func: Callable[..., Any],
    reduce_dims: Any = None,
    skipna: bool = True,
    p0: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    param_names: Sequence[str] | None = None,
    errors: str = "raise",
    kwargs: Mapping[str, Any] | None = None,
    *,
    where: Any = None,
    search: bool | None = None,
    tied: Mapping[str, Callable[..., Any]] | None = None,
    sigma_x: Any = None,
    shared: Any = None,
    groups: Any = None,
    priors: Mapping[str, object] | None = None,
) -> Any:
    """Fit a model along some dimensions of labelled data, in place of xarray's `curvefit`.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Each variable of a Dataset is fitted by itself. Chunked data give lazy results.
    coords : str, DataArray, or a sequence of them
        The predictors. The fit runs along those that are dimensions of `data`.
    func : callable, or a model of lmfit or astropy
        The model, a NumPy function ``f(x, a, b, ...)``. One of lmfit or astropy brings its own
        names, starts, bounds and ties. A `scipy.LowLevelCallable` is taken too.
    reduce_dims : str or a sequence of them, optional
        Further dimensions whose points belong to one curve.
    skipna : bool
        Whether to leave out points with NaN.
    p0 : dict or lmfit's Parameters, optional
        Maps names to starting values, which may be DataArrays. Those left out are searched for.
    bounds : dict, optional
        Maps names to (lower, upper), which may be DataArrays.
    param_names : sequence of str, optional
        The parameters' names, if not those in the signature of `func`.
    errors : {"raise", "ignore"}
        Whether a fit that fails raises RuntimeError, or gives NaN.
    kwargs : dict, optional
        Keywords for `curve_fit_batch`, such as ``sigma``, ``fixed`` or ``loss``.
    where : DataArray of bool, optional
        Which curves to fit. The others get NaN.
    search : bool, optional
        True searches for the best minimum even from `p0`. False never searches, and starts as
        xarray does. By default it searches for the starts that `p0` leaves out.
    tied : dict, optional
        Maps a parameter's name to a function that computes it from the parameters that its
        arguments name, as in ``{"second": lambda first: first + 1.2}``.
    sigma_x : array_like or DataArray, optional
        The errors of the predictors. It needs ``sigma`` among the `kwargs`.
    shared : names, optional
        Parameters that take one value for all curves, or for each group.
    groups : DataArray or str, optional
        A label for each curve, or the name of a coordinate that holds them.
    priors : dict, optional
        Maps a parameter's name to (mean, sd), which may be DataArrays.

    Returns
    -------
    xarray.Dataset
        xarray's ``curvefit_coefficients`` and ``curvefit_covariance``, and also
        ``curvefit_stderr``, ``curvefit_status`` and ``curvefit_last_params``. For a Dataset, each
        name starts with that of its variable.

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> import xarray as xr
    >>> def decay(t, height, lifetime):
    ...     return height * np.exp(-t / lifetime)
    >>> t = np.linspace(0, 10, 50)
    >>> data = xr.DataArray([decay(t, 5, 1), decay(t, 5, 3)], {"t": t}, ("well", "t"))
    >>> fitted = quasifit.curvefit_xarray(data, "t", decay)
    >>> fitted.curvefit_coefficients.sel(param="lifetime").values.round(6)
    array([1., 3.])
    """
    xr = require("xarray", "xarray", "curvefit_xarray")
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(f"`data` must be a DataArray or a Dataset, not {type(data).__name__}.")
    check.one_of(errors, "errors", ("raise", "ignore"))
    if isinstance(coords, str | xr.DataArray) or not isinstance(coords, Iterable):
        coords = [coords]
    coords = [coord if isinstance(coord, xr.DataArray) else data[coord] for coord in coords]
    if isinstance(reduce_dims, str) or not isinstance(reduce_dims, Iterable):
        reduce_dims = [] if reduce_dims is None else [reduce_dims]
    along = [dim for coord in coords for dim in data.dims if coord.equals(data[dim])]
    reduced = list(dict.fromkeys([*along, *reduce_dims]))
    if not reduced:
        raise ValueError(
            "None of `coords` is a dimension of `data`, and `reduce_dims` names none, so there is "
            "nothing to fit along."
        )
    func, p0 = adopted(func, p0)
    signature = Signature(func)
    if not param_names and signature.rest:
        raise ValueError("`param_names` must be provided because `func` takes variable arguments.")
    names = list(param_names or signature.names(signature.count()))
    own = {
        "where": where,
        "search": search,
        "tied": tied,
        "sigma_x": sigma_x,
        "shared": shared,
        "groups": groups,
        "priors": priors,
    }
    options = _batch_options(kwargs, skipna) | {k: v for k, v in own.items() if v is not None}
    if errors == "raise":  # or one curve of noise would end the call
        options.setdefault("significance", None)
    if isinstance(options.get("groups"), str):
        options["groups"] = data[options["groups"]]
    if "groups" in options:
        options["groups"] = coded(options["groups"])
    arguments = _Arguments(coords, func, names, p0 or {}, bounds or {}, options, errors == "raise")
    for what, value in arguments.per_fit():
        _check_dims(value, [dim for dim in data.dims if dim not in reduced], what)
    for name in ("sigma", "sigma_x"):
        if is_data_array(options.get(name)):
            _check_dims(options[name], list(data.dims), f"`{name}`")
    others = [*coords, *(value for _, value in arguments.per_fit())]

    result = xr.Dataset()
    is_array = isinstance(data, xr.DataArray)
    for label, variable in ({"": data} if is_array else data.data_vars).items():
        curves = _Curves(variable, reduced, others)
        kept = {k: v for k, v in curves.variable.coords.items() if set(v.dims).isdisjoint(reduced)}
        attrs = _attributes(variable, others)
        for suffix, (dims, values) in _fit_variable(curves, arguments).items():
            name = f"curvefit_{suffix}" if is_array else f"{label}_curvefit_{suffix}"
            result[name] = xr.DataArray(
                values, kept, [*curves.kept, *dims], attrs={} if suffix == "status" else attrs
            )
    result.attrs = {} if is_array else dict(data.attrs)
    return result.assign_coords(param=names, cov_i=names, cov_j=names)


def _starts_and_bounds(
    curves: _Curves, arguments: _Arguments
) -> tuple[dict[str, Any], dict[str, Any]]:
    func, names, fixed = arguments.func, arguments.names, arguments.options.get("fixed")
    held = [fixed] if isinstance(fixed, str) else fixed or ()
    start, limits = {}, {}
    is_searched = arguments.options.get("search") is not False
    for name, default in zip(names, Signature(func).defaults(len(names)), strict=True):
        pair = zip(arguments.bounds.get(name, check.NO_BOUNDS), check.NO_BOUNDS, strict=True)
        sides = [widest if side is None else side for side, widest in pair]
        limits[name] = [curves.named(side, "bounds") for side in sides]
        if name in arguments.p0:
            start[name] = curves.named(arguments.p0[name], "p0")
        elif not (hasattr(func, "guess") or name in held or is_searched):
            is_plain = all(read(side, "bounds").unit is None for side in sides)
            start |= {name: curves.named(_default_start(default, *sides), "p0")} if is_plain else {}
    return start, limits


def _fit_variable(curves: _Curves, arguments: _Arguments) -> dict[str, tuple[list[str], Any]]:
    options = dict(arguments.options)
    policy = options["nan_policy"]
    if isinstance(options.get("fixed"), Mapping):
        options["fixed"] = {k: curves.named(v, "fixed") for k, v in options["fixed"].items()}
    if isinstance(options.get("priors"), Mapping):
        options["priors"] = {
            name: tuple(curves.named(part, "priors") for part in mean_and_sd(prior, name))
            for name, prior in options["priors"].items()
        }
    if options.get("sigma") is not None and not is_noise_model(options["sigma"]):
        options["sigma"] = curves.sigma(options["sigma"], policy)
    if (errors := options.get("sigma_x")) is not None:
        is_several = len(arguments.coords) > 1 and isinstance(errors, tuple | list)
        each = [
            own if own is None else curves.sigma(own, policy, "sigma_x")
            for own in (errors if is_several else [errors] * len(arguments.coords))
        ]
        options["sigma_x"] = each if len(arguments.coords) > 1 else each[0]
    for name in ("where", "groups"):
        options[name] = curves.named(options.get(name), name)
    start, limits = _starts_and_bounds(curves, arguments)
    x = tuple(curves.coordinate(coord, policy) for coord in arguments.coords)
    batch = curve_fit_batch(
        arguments.func,
        x[0] if len(x) == 1 else x,
        curves.named(curves.variable, "data", policy),
        LocalStarts(start),
        bounds=limits,
        names=arguments.names,
        axis=tuple(map(curves.variable.get_axis_num, curves.reduced)),
        **options,
    )
    params = batch.params
    if arguments.must_converge and is_lazy(params):
        params = params.map_blocks(_raise_on_failure, batch.status[..., None], meta=params)
    elif arguments.must_converge:
        _raise_on_failure(params, batch.status)
    return {
        "coefficients": (["param"], params),
        "covariance": (["cov_i", "cov_j"], batch.covariance),
        "stderr": (["param"], batch.stderr),
        "status": ([], batch.status),
        "last_params": (["param"], batch.last_params),
    }
