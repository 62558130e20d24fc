"""A fit as the plain values that its report and its plot show."""

from dataclasses import fields
from typing import Any

import numpy as np

from .._intake.data import Data
from .._models.combined import is_combined
from .._show.axes import is_logarithmic
from .._show.curve_plot import Line, Picture
from .._show.report import Summary

Result = Any  # a FitResult, whose module imports this one


def summary_of(result: Result) -> Summary:
    own = {
        "intervals": result.confidence_intervals(),
        "measure": result._measure,
        "known_scale": result._known_scale,
        "searched": result._searched,
        "mirror": result._mirror,
        "has_rival": result._has_rival,
        **result._judged()._asdict(),
    }
    same = {f.name: getattr(result, f.name) for f in fields(Summary) if f.name not in own}
    return Summary(**own, **same)


def _abscissa(data: Data) -> tuple[np.ndarray, bool]:
    """x for each point, and whether it is the real one rather than the point's number."""
    x = np.asarray(data.x) if hasattr(data.x, "__array__") else np.zeros(0)
    if x.ndim == 1 and x.shape == data.y.shape and x.dtype.kind in "fiu":
        return x.astype(float), True
    return np.arange(data.y.size, dtype=float), False


def _smooth_x(result: Result, x: np.ndarray, logarithmic: bool) -> np.ndarray | None:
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


def _on_background(terms: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each feature on the background, which comes last. That is the floor with the terms that never
    come near 0, since a slope and its intercept may each lie far from the data."""
    broad = [k for k, y in terms.items() if k == "floor" or abs(y).min() > 0.2 * abs(y).max()]
    background = np.sum([terms[k] for k in broad], axis=0)
    features = {label: y + background for label, y in terms.items() if label not in broad}
    return features | {" + ".join(broad): background}


def _line(result: Result, x: np.ndarray, grid: np.ndarray | None, level: float) -> Line:
    order = np.argsort(x) if grid is None else slice(None)

    def along(values: Any) -> np.ndarray:
        shape = result._setup.task.data.y.shape if grid is None else grid.shape
        return np.broadcast_to(values, shape).ravel()[order]

    label = "fit" if result.success else "last iterate"
    line = Line(x=x[order] if grid is None else grid, y=along(result.predict(grid)), label=label)
    if is_combined(result._setup.task.model):
        line.components = _on_background({k: along(y) for k, y in result.components(grid).items()})
    if result.success and not result.undetermined and not np.iscomplexobj(line.y):
        band = result.predict(grid, "confidence", level)
        line.band = along(band.lower), along(band.upper)
        line.band_label = f"{100 * level:g}% confidence band"
    return line


def _caution(result: Result) -> str:
    if not result.success:
        return f"FAILED ({result.status.name})"
    notes = [f"{name} is on its {side} bound" for name, side in result.at_bound.items()]
    return "; ".join(notes + [f"{name} is undetermined" for name in result.undetermined])


def picture_of(result: Result, level: float, title: str | None = None) -> Picture:
    task = result._setup.task
    data = task.data
    x, is_real = _abscissa(data)
    y, errors = data.counted(data.y.ravel()), data.counted(data.errors().ravel())
    is_weighted = task.x_errors is not None or not (errors == 1).all()
    residuals, label = result.residuals, "residual / sigma" if is_weighted else "residual"
    if task.x_errors is not None:
        label = "distance / sigma"
    line = None
    if np.isfinite(result._values).all():
        grid = _smooth_x(result, x, is_logarithmic(data.counted(x))) if is_real else None
        line = _line(result, x, grid, level)
        if task.settings.loss == "poisson":
            with np.errstate(all="ignore"):
                residuals, label = residuals / np.sqrt(y - residuals), "residual / √fit"
    return Picture(
        title="\n".join(filter(None, [title or f"Fit of {result.model_name}", _caution(result)])),
        x=data.counted(x),
        x_is_real=is_real,
        y=y,
        errors=errors if is_weighted else None,
        x_errors=data.counted(task.x_errors[0]) if is_real and task.x_errors is not None else None,
        residuals=residuals,
        residual_label=label,
        fit=line,
    )
