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
from .._intake.deferred import is_lazy, mapped
from .._link.propagation import Derived, arguments_of, derive
from .._optional import require
from .._show.batch_plot import draw_parameters
from .._show.batch_report import FEW_FITS, Section, as_html, as_text, sections
from .._show.curve_plot import draw_curve
from .._storage import check_format, stamped
from .axes import Axis
from .job import Job
from .one_fit import one_fit
from .predict import predict
from .tables import as_dataframe, row_labels

_ARRAYS = ("params", "stderr", "covariance", "cost", "status", "nfev", "last_params", "dof")
_COLUMNS = ("cost", "status", "success", "nfev", "dof", "reduced_chi_square")


class _Source:
    """The job behind a result, for plots. Opaque, so that Dask does not compute its data."""

    def __init__(self, job: Any) -> None:
        self.job = job


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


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
    dof : array of int32, shape (...)
        The points that count, less the fit's own free parameters; 0 if it failed.
    reduced_chi_square : array, shape (...)
        Twice the cost over `dof`.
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
    dof: Any = None
    _axes: tuple[Axis, ...] = ()

    def __post_init__(self) -> None:
        if self.last_params is None:
            self.last_params = copy.copy(self.params)
        if self.dof is None:
            self.dof = self.cost * np.nan
        if isinstance(self._in_python, (np.ndarray, np.generic)):
            self.engine, self._in_python = "python" if self._in_python.any() else "native", None

    @property
    def success(self) -> Any:
        """Whether each fit converged."""
        return self.status > 0

    @property
    def reduced_chi_square(self) -> Any:
        """NaN where a fit failed or has no degree of freedom."""
        return (
            2
            * self.cost
            / (mapped(self.dof, _positive) if is_lazy(self.dof) else _positive(self.dof))
        )

    def predict(self, x: Any = None) -> Any:
        """Each fitted curve at `x`, which is the same for all; by default at its own data's points.

        The result has shape ``...`` and then that of one curve, and is NaN for a fit that failed.
        """
        return predict(self._job("predict"), self.params, x)

    def _job(self, action: str) -> Job:
        if self._source is None:
            raise ValueError(
                f"This result was loaded from a pickle, which holds no model or data to {action}."
            )
        if self._source.job.has_residuals:
            raise ValueError(f"A result of least_squares_batch has no curves to {action}.")
        return self._source.job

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
            _derive_block, self.params[..., None], function, self.names,
            chunks=(*self.params.chunks[:-1], 1, 2), meta=np.empty((0,) * self.covariance.ndim),
            name=f"derive-{uuid.uuid4().hex}",
        )  # fmt: skip
        return Derived(both[..., 0, 0], both[..., 0, 1])

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for each fit.

        It is indexed by the labels or coordinates that `ydata` had, or else by position. Its
        columns are the parameters, their errors as ``<name>_stderr``, ``cost``, ``status``,
        ``success``, ``nfev``, ``dof``, ``reduced_chi_square`` and any further coordinates, with
        ``fit_`` in front while a name is taken.
        """
        result = self.compute()
        params = {name: result.params[..., j] for j, name in enumerate(self.names)}
        others = [(f"{name}_stderr", result.stderr[..., j]) for j, name in enumerate(self.names)]
        others += [(name, getattr(result, name)) for name in _COLUMNS]
        return as_dataframe(params, others, np.shape(result.status), self._axes)

    def plot_fit(self, index: int | tuple[int, ...], ax: Any = None) -> Any:
        """Draw one curve with its fit, band and residuals, and return the matplotlib Figure."""
        estimates = Estimates._make(getattr(self, name) for name in Estimates._fields)
        fit = one_fit(self._job("plot"), estimates, index, self.engine)
        return draw_curve(picture_of(fit, 0.95, f"Fit {index} of {fit.model_name}"), ax)

    def plot(self, kind: str | None = None) -> Any:
        """Draw each parameter that differs over the batch, and return the matplotlib Figure.

        `kind` is "map", the default if the fits form an image, or "histogram". The scales
        are set by the fits that are well determined, and the others are faded.
        """
        result, sides = self.compute(), [str(next(iter(axis.levels))) for axis in self._axes]
        return draw_parameters(self.names, result.params, result.stderr, result.status, kind, sides)

    def _summary(self) -> tuple[str, list[Section]]:
        shape = self.status.shape if is_lazy(self.status) else np.shape(self.status)
        count = math.prod(shape)
        layout = f" in shape {shape}" if len(shape) > 1 else ""
        title = f"BatchResult: {count:,} fit{'s' * (count != 1)}{layout}, {self.engine} engine"
        if is_lazy(self.status):
            return (
                f"{title}\nParameters: {', '.join(self.names)}\nNot computed: call compute().",
                [],
            )
        labels = row_labels(shape, self._axes) if count <= FEW_FITS else []
        return title, sections(self.names, self.params, self.stderr, self.status, labels)

    def __repr__(self) -> str:
        return as_text(*self._summary())

    def _repr_html_(self) -> str:
        return as_html(*self._summary())

    def __getstate__(self) -> dict[str, Any]:
        """The results alone: the data may be huge, and the model may not pickle."""
        state = {name: getattr(self, name) for name in (*_ARRAYS, "names", "engine")}
        return stamped(state | {"axes": [tuple(axis) for axis in self._axes]})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = check_format(state)
        self._axes = tuple(map(Axis._make, state.pop("axes", ())))
        vars(self).update(state, _source=None, _in_python=None)
        self.__post_init__()  # which supplies what earlier formats lack

    def __copy__(self) -> "BatchResult":
        return dataclasses.replace(self)


BatchResult.__module__ = "quasifit"
