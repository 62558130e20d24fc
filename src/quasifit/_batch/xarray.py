"""`curvefit_xarray`: xarray's `curvefit` on `curve_fit_batch`."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._intake import arguments as check
from .._intake.parameters import Signature, feasible_start, is_lazy
from .._optional import require
from .._solve.status import Status
from . import curve_fit_batch

# Keywords of SciPy's curve_fit that only guide its search for the same answer.
_NOT_NEEDED = ("check_finite", "jac", "x_scale", "diff_step", "epsfcn", "factor", "diag")


def _raise_on_failure(values: np.ndarray, status: np.ndarray) -> np.ndarray:
    """As in xarray, a curve that is all gaps is no failure."""
    failed = status[(status <= 0) & (status != Status.TOO_FEW_POINTS)]
    if failed.size:
        raise RuntimeError(
            f"Optimal parameters not found: {Status(failed[0]).message} Give errors='ignore' to "
            "get NaN for such curves."
        )
    return values


class _Layout:
    """Puts arrays in the order of a batch: the dimensions that are kept, then the points."""

    def __init__(self, variable: Any, reduced: Sequence[Hashable]) -> None:
        self.variable, self.reduced = variable, list(reduced)
        if missing := set(reduced) - set(variable.dims):
            raise ValueError(
                f"`data` lacks the dimensions {sorted(map(str, missing))} to fit along."
            )
        self.kept = [dim for dim in variable.dims if dim not in reduced]

    def _spread(self, array: Any, dims: Sequence[Hashable], name: str) -> Any:
        if unexpected := set(array.dims) - set(dims):
            raise ValueError(
                f"{name} has unexpected dimensions {tuple(unexpected)}. It should only have "
                f"dimensions among {list(dims)}."
            )
        if array is not self.variable:
            require("xarray", "xarray", "").align(self.variable, array, join="exact", copy=False)
        return array.variable.set_dims({dim: self.variable.sizes[dim] for dim in dims}).data

    def points(self, array: Any, name: str) -> Any:
        own = self.kept if array is self.variable or set(array.dims) & set(self.kept) else []
        values = self._spread(array, [*own, *self.reduced], name)
        if len(self.reduced) == 1:
            return values
        if is_lazy(values):
            values = values.rechunk(dict.fromkeys(range(len(own), values.ndim), -1))
        return values.reshape(*values.shape[: len(own)], math.prod(values.shape[len(own) :]))

    def per_fit(self, value: Any, name: str) -> Any:
        if not hasattr(value, "dims"):
            return value
        return self._spread(value, self.kept, name) if value.ndim else float(value)


def _default_start(default: float, lower: Any, upper: Any) -> Any:
    """xarray's: the signature's default, or 1, unless the bounds rule that out."""
    wish = 1.0 if math.isnan(default) else default
    return np.where((wish < lower) | (wish > upper), feasible_start(lower, upper), wish)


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
) -> Any:
    """Fit `func` along some dimensions of a DataArray, or of each variable of a Dataset.

    The arguments after `data` are those of `xarray.DataArray.curvefit`. `kwargs` go to
    `curve_fit_batch`; ``sigma`` among them may be a DataArray. Chunked data give lazy results.

    Returns
    -------
    xarray.Dataset
        xarray's ``curvefit_coefficients`` and ``curvefit_covariance``, and also
        ``curvefit_stderr`` and ``curvefit_status``. For a Dataset each starts with its
        variable's name.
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
    signature = Signature(func)
    if not param_names and signature.rest:
        raise ValueError("`param_names` must be provided because `func` takes variable arguments.")
    names = list(param_names or signature.names(signature.count()))
    options = dict(kwargs or {})
    for name in _NOT_NEEDED:
        options.pop(name, None)
    options.setdefault("nan_policy", "omit" if skipna else "raise")
    if "maxfev" in options:
        options["max_nfev"] = options.pop("maxfev")

    result = xr.Dataset()
    is_array = isinstance(data, xr.DataArray)
    for label, variable in ({"": data} if is_array else data.data_vars).items():
        layout = _Layout(variable, reduced)
        fields = _fit_variable(
            layout, coords, func, names, p0 or {}, bounds or {}, errors == "raise", dict(options)
        )
        kept = {k: v for k, v in variable.coords.items() if not set(v.dims) & set(reduced)}
        for suffix, (dims, values) in fields.items():
            name = f"curvefit_{suffix}" if is_array else f"{label}_curvefit_{suffix}"
            result[name] = xr.DataArray(values, coords=kept, dims=[*layout.kept, *dims])
    result.attrs = {} if is_array else dict(data.attrs)
    return result.assign_coords(param=names, cov_i=names, cov_j=names)


def _fit_variable(
    layout: _Layout,
    coords: list[Any],
    func: Callable[..., Any],
    names: list[str],
    p0: Mapping[str, Any],
    bounds: Mapping[str, Any],
    must_converge: bool,
    options: dict[str, Any],
) -> dict[str, tuple[list[str], Any]]:
    fixed = options.get("fixed", ())
    if isinstance(fixed, Mapping):
        options["fixed"] = {k: layout.per_fit(v, f"Fixed {k!r}") for k, v in fixed.items()}
    start, limits = {}, {}
    for name, default in zip(names, Signature(func).defaults(len(names)), strict=True):
        sides = zip(bounds.get(name, check.NO_BOUNDS), check.NO_BOUNDS, strict=True)
        limits[name] = [
            widest if side is None else layout.per_fit(side, f"A bound for {name!r}")
            for side, widest in sides
        ]
        if name in p0:
            start[name] = layout.per_fit(p0[name], f"Initial guess for {name!r}")
        elif not hasattr(func, "guess") and name not in (
            [fixed] if isinstance(fixed, str) else fixed or ()
        ):
            start[name] = _default_start(default, *limits[name])
    if hasattr(options.get("sigma"), "dims"):
        options["sigma"] = layout.points(options["sigma"], "`sigma`")
    x = tuple(layout.points(coord, "A coordinate") for coord in coords)
    y = layout.points(layout.variable, "`data`")
    batch = curve_fit_batch(
        func, x[0] if len(x) == 1 else x, y, start, bounds=limits, names=names, **options
    )
    params = batch.params
    if must_converge and is_lazy(params):
        params = params.map_blocks(_raise_on_failure, batch.status[..., None], meta=params)
    elif must_converge:
        _raise_on_failure(params, batch.status)
    return {
        "coefficients": (["param"], params),
        "covariance": (["cov_i", "cov_j"], batch.covariance),
        "stderr": (["param"], batch.stderr),
        "status": ([], batch.status),
    }
