"""What a batch returns."""

import copy
import dataclasses
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._curve.finish import Estimates
from .._fit.views import picture_of
from .._intake.deferred import is_lazy
from .._link.propagation import Derived, arguments_of, derive
from .._optional import require
from .._show.batch_plot import draw_parameters
from .._show.batch_report import parameter_table, status_table
from .._show.curve_plot import draw_curve
from .._storage import check_format, stamped
from .one_fit import one_fit

_ARRAYS = ("params", "stderr", "covariance", "cost", "status", "nfev", "last_params")


class _Source:
    """The job behind a result, for plots. Opaque, so that Dask does not compute its data."""

    def __init__(self, job: Any) -> None:
        self.job = job


def _derive_block(
    covariance: np.ndarray, params: np.ndarray, function: Any, names: Any
) -> np.ndarray:
    both = np.stack(derive(function, names, params[..., 0], covariance), axis=-1)
    if both.ndim != covariance.ndim - 1:
        raise ValueError("For a lazy result, `function` must return one number.")
    return both[..., None, :]


@dataclass(eq=False, repr=False)
class BatchResult:
    """The results of `curve_fit_batch` or `least_squares_batch`. ``...`` is the shape of ``ydata``
    without ``axis``, or the number of problems.

    A fit that failed has NaN in every array of floats but `last_params`. For Dask input the
    arrays are lazy.

    Attributes
    ----------
    params, stderr : array, shape (..., n)
    covariance : array, shape (..., n, n)
        0 for a fixed parameter, and infinite for one that the data do not determine.
    cost : array, shape (...)
        Half the sum of squared weighted residuals, half the loss, or half the Poisson deviance.
    status : array of int8, shape (...)
        Values of `Status`.
    nfev : array of int32, shape (...)
        Evaluations of the model, other than for differences.
    last_params : array, shape (..., n)
        Where each fit stopped, also if it failed; NaN if it never started.
    names : tuple of str
    engine : {"native", "python"}
    """

    params: Any
    stderr: Any
    covariance: Any
    cost: Any
    status: Any
    nfev: Any
    names: tuple[str, ...]
    engine: str
    _source: _Source | None = field(default=None)
    _in_python: Any = field(default=None)  # for each lazy fit
    last_params: Any = None

    def __post_init__(self) -> None:
        if self.last_params is None:
            self.last_params = copy.copy(self.params)
        if isinstance(self._in_python, np.ndarray | np.generic):
            self.engine, self._in_python = "python" if self._in_python.any() else "native", None

    @property
    def success(self) -> Any:
        """Whether each fit converged."""
        return self.status > 0

    def compute(self, **options: Any) -> "BatchResult":
        """The result with every lazy array computed, in one pass over the data."""
        return self._through("compute", options)

    def persist(self, **options: Any) -> "BatchResult":
        """A lazy result whose fits are kept, so that its arrays can be computed one at a time."""
        return self._through("persist", options)

    def _through(self, action: str, options: dict[str, Any]) -> "BatchResult":
        lazy = [name for name in (*_ARRAYS, "_in_python") if is_lazy(getattr(self, name))]
        if not lazy:
            return self
        dask = require("dask", "dask", "A lazy result")
        values = getattr(dask, action)(*(getattr(self, name) for name in lazy), **options)
        return dataclasses.replace(self, **dict(zip(lazy, values, strict=True)))

    def derive(self, function: Callable[..., Any]) -> Derived:
        """(value, stderr), each of shape (...), of a function of the parameters that its arguments
        name, such as ``lambda height, width: 2.5066 * height * width``. Errors are to first
        order."""
        if not is_lazy(self.params):
            return derive(function, self.names, self.params, self.covariance)
        arguments_of(function, self.names, "`function`")
        both = self.covariance.map_blocks(
            _derive_block, self.params[..., None], function, self.names, dtype=float,
            chunks=(*self.params.chunks[:-1], 1, 2), name=f"derive-{uuid.uuid4().hex}",
        )  # fmt: skip
        return Derived(both[..., 0, 0], both[..., 0, 1])

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for each fit, indexed by its position in the batch.

        Its columns are the parameters, their errors as ``<name>_stderr``, and ``cost``,
        ``status``, ``success`` and ``nfev``, with ``fit_`` in front while the name is taken.
        """
        pd = require("pandas", "pandas", "to_dataframe()")
        result = self.compute()
        columns = {name: result.params[..., j].ravel() for j, name in enumerate(self.names)}
        others = [(f"{name}_stderr", result.stderr[..., j]) for j, name in enumerate(self.names)]
        others += [(name, getattr(result, name)) for name in ("cost", "status", "success", "nfev")]
        for name, values in others:
            while name in columns:
                name = f"fit_{name}"
            columns[name] = np.ravel(values)
        shape = np.shape(result.status)
        if len(shape) < 2:
            return pd.DataFrame(columns).rename_axis("fit")
        levels = [f"axis_{k}" for k in range(len(shape))]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(map(range, shape), names=levels))

    def plot_fit(self, index: int | tuple[int, ...], ax: Any = None) -> Any:
        """Draw one curve with its fit, band and residuals, and return the matplotlib Figure."""
        if self._source is None:
            raise ValueError("This result was loaded from a pickle, which holds no data to plot.")
        if self._source.job.has_residuals:
            raise ValueError("A result of least_squares_batch has no curves to plot.")
        estimates = Estimates._make(getattr(self, name) for name in Estimates._fields)
        fit = one_fit(self._source.job, estimates, index, self.engine)
        return draw_curve(picture_of(fit, 0.95, f"Fit {index} of {fit.model_name}"), ax)

    def plot(self, kind: str | None = None) -> Any:
        """Draw each parameter over the batch, and return the matplotlib Figure.

        `kind` is "map", the default if the fits form an image, or "histogram". The scales
        are set by the fits that are well determined, and the others are faded.
        """
        result = self.compute()
        return draw_parameters(self.names, result.params, result.stderr, result.status, kind)

    def __repr__(self) -> str:
        shape = np.shape(self.status)
        count = math.prod(shape)
        layout = f" in shape {shape}" if len(shape) > 1 else ""
        title = f"BatchResult: {count:,} fit{'s' * (count != 1)}{layout}, {self.engine} engine"
        if is_lazy(self.status):
            return f"{title}\nParameters: {', '.join(self.names)}\nNot computed: call compute()."
        parameters = parameter_table(self.names, self.params, self.stderr, self.status)
        return "\n\n".join(filter(None, [title, status_table(self.status), parameters]))

    def __getstate__(self) -> dict[str, Any]:
        """The results alone: the data may be huge, and the model may not pickle."""
        return stamped({name: getattr(self, name) for name in (*_ARRAYS, "names", "engine")})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(check_format(state), _source=None, _in_python=None)
        if "last_params" not in state:  # format 1 did not keep where a fit had failed
            self.last_params = copy.copy(self.params)

    def __copy__(self) -> "BatchResult":
        return dataclasses.replace(self)


BatchResult.__module__ = "quasifit"
