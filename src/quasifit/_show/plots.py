"""Pictures of results, drawn with matplotlib."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._batch.chunks import Reader
from .._fit.result import FitResult
from .._fit.setup import Setup
from .._intake import arguments as check
from .._intake.compiled import as_python
from .._intake.data import Data
from .._intake.parameters import is_lazy
from .._optional import require

if TYPE_CHECKING:
    from .._batch.job import Job
    from .._batch.result import BatchResult

_MOST_ERROR_BARS = 200
_FAILED_COLOUR = "0.8"


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def _abscissa(data: Data) -> tuple[np.ndarray, bool]:
    """x for each point, and whether it is the real one rather than the point's number."""
    x = np.asarray(data.x) if hasattr(data.x, "__array__") else np.zeros(0)
    if x.ndim == 1 and x.shape == data.y.shape and x.dtype.kind in "fiu":
        return x.astype(float), True
    return np.arange(data.y.size, dtype=float), False


def _is_logarithmic(x: np.ndarray) -> bool:
    """Whether the points span decades and are spread more evenly on a log scale."""
    positive = x[x > 0]
    if (x < 0).any() or positive.size < 4 or positive.max() < 100 * positive.min():
        return False
    return bool(np.median(positive) < 0.2 * np.quantile(positive, 0.95))


def _smooth_x(result: FitResult, x: np.ndarray, logarithmic: bool) -> np.ndarray | None:
    """A fine grid, if the model is a function of each x alone and so means the same there."""
    known = x[np.isfinite(x)]
    low, high = known[known > 0].min() if logarithmic else known.min(), known.max()
    grid = np.union1d((np.geomspace if logarithmic else np.linspace)(low, high, 500), known)
    try:
        same = np.allclose(
            result.predict(grid)[np.searchsorted(grid, known)],
            result.predict()[np.isfinite(x)],
            rtol=1e-6,
            atol=0,
        )
    except Exception:
        return None
    return grid if same else None


def _draw_curve(result: FitResult, ax: Any, x: np.ndarray, grid: Any, level: float) -> None:
    order = np.argsort(x) if grid is None else slice(None)
    along = x[order] if grid is None else grid

    def line(values: Any) -> np.ndarray:
        shape = result._setup.data.y.shape if grid is None else grid.shape
        return np.broadcast_to(values, shape).ravel()[order]

    curve = line(result.predict(grid))
    ax.plot(
        along, curve.real, color="C1", label="fit" if result.success else "last iterate", zorder=3
    )
    if np.iscomplexobj(curve):
        ax.plot(along, curve.imag, "--", color="C1", label="fit, imaginary part", zorder=3)
    elif result.success and not result.undetermined:
        band = result.predict(grid, "confidence", level)
        label = f"{100 * level:g}% confidence band"
        ax.fill_between(along, *map(line, band[1:]), color="C1", alpha=0.3, lw=0, label=label)


def _caution(result: FitResult) -> str:
    if not result.success:
        return f"FAILED ({result.status.name})"
    notes = [f"{name} is on its {side} bound" for name, side in result.at_bound.items()]
    return "; ".join(notes + [f"{name} is undetermined" for name in result.undetermined])


def plot_fit(result: FitResult, ax: Any, level: float, title: str | None = None) -> Any:
    setup = result._setup
    data = setup.data
    if ax is None:
        _, ax = _pyplot().subplots(2, sharex=True, height_ratios=[3, 1], layout="constrained")
    top, bottom = ax if np.ndim(ax) else (ax, None)
    x, is_real = _abscissa(data)
    keep = slice(None) if data.keep is None else data.keep
    y, weighted = data.y.ravel()[keep], data.w is not None or data.whitener is not None
    errors = data.errors().ravel()[keep]
    weighted = weighted and not (errors == 1).all()
    dots = {"marker": "o", "ls": "", "ms": 4 if y.size <= _MOST_ERROR_BARS else 1.5}
    bars = errors if weighted and y.size <= _MOST_ERROR_BARS else None
    top.errorbar(x[keep], y.real, bars, color="C0", elinewidth=0.7, label="data", **dots)
    if np.iscomplexobj(y):
        top.plot(x[keep], y.imag, color="C2", label="data, imaginary part", **dots)

    logarithmic = is_real and _is_logarithmic(x)
    if logarithmic and (x == 0).any():
        top.set_xscale("symlog", linthresh=x[x > 0].min(), linscale=0.5)
    elif logarithmic:
        top.set_xscale("log")
    has_curve = np.isfinite(result._values).all()
    if has_curve:
        _draw_curve(result, top, x, _smooth_x(result, x, logarithmic) if is_real else None, level)
    title = title or f"Fit of {result.model_name}"
    top.set(ylabel="y", title="\n".join(filter(None, [title, _caution(result)])))
    top.legend()
    (bottom or top).set_xlabel("x" if is_real else "point number")
    if bottom is not None:
        residuals, label = result.residuals, "residual / sigma" if weighted else "residual"
        if setup.counts and has_curve:
            with np.errstate(all="ignore"):
                residuals, label = residuals / np.sqrt(y - residuals), "residual / √fit"
        bottom.axhline(0, color="C1", lw=1)
        for part, colour in zip(residuals.reshape(-1, max(y.size, 1)), ("C0", "C2"), strict=False):
            bottom.plot(x[keep], part, color=colour, **dots)
        bottom.set_ylabel(label)
    return top.figure


def plot_batch_fit(batch: "BatchResult", job: "Job", index: Any, ax: Any) -> Any:
    where = index if isinstance(index, tuple) else (index,)
    if len(where) != len(job.fits) or not all(
        isinstance(i, int | np.integer) and -size <= i < size
        for i, size in zip(where, job.fits, strict=False)
    ):
        raise IndexError(f"`index` must pick one fit from shape {job.fits}, but is {index!r}.")
    arrays = [a if a is None or a.ndim == 1 else a[where] for a in job.arrays()]
    fields = [
        a[where] for a in (batch.params, batch.covariance, batch.cost, batch.status, batch.nfev)
    ]
    if is_lazy(batch.status):
        arrays, fields = require("dask", "dask", "A lazy result").compute(arrays, fields)
    reader = Reader(job.with_arrays(arrays))
    chunk = reader.read(slice(0, 1))
    data = reader.data_of(chunk, 0)
    options = {"estimator": "poisson"} if job.settings.loss == "poisson" else {}
    setup = Setup(
        as_python(job.f), data, chunk.lower[0], chunk.upper[0], job.settings.method,
        options, job.engine, None, job.absolute_sigma,
    )  # fmt: skip
    params, covariance, cost, status, nfev = fields
    result = FitResult._of(setup, batch.names, params, covariance, cost, status, nfev, batch.engine)
    return plot_fit(result, ax, 0.95, f"Fit {index} of {result.model_name}")


def _bulk(values: np.ndarray) -> tuple[float, float]:
    """The range of the values, less any wild ones that would flatten the rest."""
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [0.01, 0.99])
    return max(values.min(), low - (high - low) / 2), min(values.max(), high + (high - low) / 2)


def _histogram(ax: Any, name: str, values: np.ndarray) -> None:
    logarithmic = bool((values > 0).all()) and _is_logarithmic(values)
    positions = np.log10(values) if logarithmic else values
    low, high = _bulk(positions)
    margin = 0.01 * (abs(low) or 1) if high - low <= 1e-12 * abs(low) else 1e-9 * (high - low)
    edges = np.linspace(low - margin, high + margin, int(np.clip(np.sqrt(values.size), 6, 60)))
    ax.hist(values, 10**edges if logarithmic else edges)
    outside = np.count_nonzero((positions < low) | (positions > high))
    ax.set(
        xlabel=name + f" ({outside:,} off the scale)" * bool(outside),
        ylabel="fits",
        xscale="log" if logarithmic else "linear",
    )


def plot_batch_parameters(batch: "BatchResult", kind: str | None) -> Any:
    plt, shape = _pyplot(), np.shape(batch.status)
    check.one_of(kind, "kind", (None, "map", "histogram"))
    if kind == "map" and len(shape) != 2:
        raise ValueError(f"kind='map' needs fits that form an image, but their shape is {shape}.")
    as_map = len(shape) == 2 and kind != "histogram"
    n, solved = len(batch.names), np.asarray(batch.success)
    columns = n if n <= 3 else math.ceil(math.sqrt(n))
    rows = math.ceil(n / columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(3.7 * columns, 3 * rows + 0.3), squeeze=False, layout="constrained"
    )
    for j, (ax, name) in enumerate(zip(axes.flat, batch.names, strict=False)):
        values = batch.params[..., j][solved]
        if as_map:
            low, high = _bulk(values)
            colours = plt.get_cmap("viridis").with_extremes(bad=_FAILED_COLOUR)
            aspect = "equal" if max(shape) < 5 * min(shape) else "auto"
            image = ax.imshow(
                batch.params[..., j],
                colours,
                vmin=low,
                vmax=high,
                aspect=aspect,
                interpolation="none",
            )
            beyond = (values < low).any() + 2 * (values > high).any()
            figure.colorbar(image, extend=("neither", "min", "max", "both")[beyond], shrink=0.85)
            ax.set_title(name)
        else:
            _histogram(ax, name, values)
    for ax in axes.flat[n:]:
        ax.remove()
    failed = solved.size - np.count_nonzero(solved)
    note = f"; {failed:,} failed, {'in grey' if as_map else 'left out'}" if failed else ""
    figure.suptitle(f"Parameters of {solved.size:,} fits{note}")
    return figure
