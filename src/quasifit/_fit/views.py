"""A fit as the plain values that its report and its plot show."""

from dataclasses import fields
from typing import Any

import numpy as np

from .._models.combined import is_combined
from .._show.axes import is_logarithmic
from .._show.curve_plot import Line, Picture
from .._show.report import Summary
from .varying import Varying, varying_predictor

Result = Any  # a FitResult, whose module imports this one
_MOST_CORRELATED = 300


def summary_of(result: Result, intervals: str = "linear") -> Summary:
    by_profile = intervals == "profile" and result.success
    own = {
        "intervals": result.confidence_intervals(method="profile" if by_profile else "linear"),
        "by_profile": by_profile,
        "misleading": result._misleading_intervals(),
        "beyond_f_scale": result._beyond_f_scale,
        "conflicts": result._conflicts,
        "sets": result._set_summaries(),
        "correlation": result.correlation if len(result.names) <= _MOST_CORRELATED else None,
        "measure": result._measure,
        "known_scale": result._known_scale,
        "searched": result._searched,
        "mirror": result._mirror,
        "has_rival": result._has_rival,
        **result._judged()._asdict(),
    }
    same = {f.name: getattr(result, f.name) for f in fields(Summary) if f.name not in own}
    return Summary(**own, **same)


def _smooth_x(result: Result, along: Varying, logarithmic: bool) -> np.ndarray | None:
    """A fine grid, if the model is a function of each x alone and so means the same there."""
    x = along.values
    known = x[np.isfinite(x)]
    low, high = known[known > 0].min() if logarithmic else known.min(), known.max()
    grid = np.union1d((np.geomspace if logarithmic else np.linspace)(low, high, 500), known)
    grid = np.union1d(grid, np.linspace(0, low, 30)) if known.min() < low else grid
    try:
        same = np.allclose(
            result.predict(along.xdata(grid))[np.searchsorted(grid, known)],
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


def _line(
    result: Result, x: np.ndarray, grid: np.ndarray | None, xdata: object, level: float
) -> Line:
    """Over a `grid`, for which the model takes `xdata`, or if both are None over the data's x."""
    order = np.argsort(x) if grid is None else slice(None)

    def along(values: Any) -> np.ndarray:
        shape = result._setup.task.data.y.shape if grid is None else grid.shape
        return np.broadcast_to(values, shape).ravel()[order]

    label = "fit" if result.success else "last iterate"
    line = Line(x=x[order] if grid is None else grid, y=along(result.predict(xdata)), label=label)
    if is_combined(result._setup.task.model):
        line.components = _on_background({k: along(y) for k, y in result.components(xdata).items()})
    if result.success and not result.undetermined and not np.iscomplexobj(line.y):
        band = result.predict(xdata, "confidence", level)
        line.band = along(band.lower), along(band.upper)
        line.band_label = f"{100 * level:g}% confidence band"
    return line


def _caution(result: Result) -> str:
    if not result.success:
        return f"FAILED ({result.status.name})"
    notes = [f"{name} is on its {side} bound" for name, side in result.at_bound.items()]
    return "; ".join(notes + [f"{name} is undetermined" for name in result.undetermined])


def _title(given: str, letter: str) -> str:
    return f"{letter} {given}".strip() if given[:1] in ("", "(") else given


def picture_of(result: Result, level: float, title: str | None = None) -> Picture:
    task = result._setup.task
    data = task.data
    along = varying_predictor(data)
    x = np.arange(data.y.size, dtype=float) if along is None else along.values
    y, errors = data.counted(data.y.ravel()), data.counted(data.errors().ravel())
    is_weighted = task.x_errors is not None or not (errors == 1).all()
    residuals, label = result.residuals, "residual / sigma" if is_weighted else "residual"
    if task.x_errors is not None:
        label = "distance / sigma"
    # Relative errors are shown at the size that the scatter gives them.
    size = np.sqrt(result._scatter(0.68)) if is_weighted and result.success else 1.0
    size = size if 0 < size < np.inf else 1.0
    line = None
    if np.isfinite(result._values).all():
        grid = along and _smooth_x(result, along, is_logarithmic(data.counted(x)))
        xdata = None if along is None or grid is None else along.xdata(grid)
        line = _line(result, x, grid, xdata, level)
        if task.settings.loss == "poisson":
            with np.errstate(all="ignore"):
                residuals, label = residuals / np.sqrt(y - residuals), "residual / √fit"
    x_errors = None if along is None or task.x_errors is None else task.x_errors[along.number]
    return Picture(
        title="\n".join(filter(None, [title or f"Fit of {result.model_name}", _caution(result)])),
        x=data.counted(x),
        x_is_real=along is not None,
        x_title="point number" if along is None else _title(along.title, "x"),
        y=y,
        y_title=_title(data.y_title, "y"),
        errors=size * errors if is_weighted else None,
        x_errors=None if x_errors is None else size * data.counted(x_errors),
        residuals=residuals / size,
        residual_label=label,
        fit=line,
    )
