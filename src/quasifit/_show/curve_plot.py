"""The picture of one curve with its fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .axes import is_logarithmic, pyplot

_MOST_ERROR_BARS = 200


@dataclass(kw_only=True)
class Line:
    x: np.ndarray
    y: np.ndarray
    label: str
    band: tuple[np.ndarray, np.ndarray] | None = None
    band_label: str = ""
    components: dict[str, np.ndarray] = field(default_factory=dict)  # the background last


@dataclass(kw_only=True)
class Picture:
    """The arrays are over the points that count; complex data have two sets of residuals."""

    title: str
    x: np.ndarray
    x_is_real: bool  # rather than the number of each point
    x_title: str
    y: np.ndarray
    y_title: str
    errors: np.ndarray | None
    x_errors: np.ndarray | None
    residuals: np.ndarray
    residual_label: str
    fit: Line | None


def _draw_line(line: Line, ax: Any) -> None:
    ax.plot(line.x, line.y.real, color="C1", label=line.label, zorder=3)
    if np.iscomplexobj(line.y):
        ax.plot(line.x, line.y.imag, "--", color="C1", label="fit, imaginary part", zorder=3)
    for k, (label, y) in enumerate(line.components.items()):
        colour, dashes = ("0.3", ":") if k == len(line.components) - 1 else (f"C{2 + k % 8}", "--")
        ax.plot(line.x, y.real, label=label, color=colour, ls=dashes, lw=1.2, zorder=2.5)
    if line.band is not None:
        ax.fill_between(line.x, *line.band, color="C1", alpha=0.3, lw=0, label=line.band_label)


def draw_curve(picture: Picture, ax: Any) -> Any:
    if ax is None:
        _, ax = pyplot().subplots(2, sharex=True, height_ratios=[3, 1], layout="constrained")
    top, bottom = ax if np.ndim(ax) else (ax, None)
    x, y = picture.x, picture.y
    dots = {"marker": "o", "ls": "", "ms": 4 if y.size <= _MOST_ERROR_BARS else 1.5}
    bars = (picture.errors, picture.x_errors) if y.size <= _MOST_ERROR_BARS else ()
    top.errorbar(x, y.real, *bars, color="C0", elinewidth=0.7, label="data", **dots)
    if np.iscomplexobj(y):
        top.plot(x, y.imag, color="C2", label="data, imaginary part", **dots)

    logarithmic = picture.x_is_real and is_logarithmic(x)
    if logarithmic and (x == 0).any():
        top.set_xscale("symlog", linthresh=x[x > 0].min(), linscale=0.5)
    elif logarithmic:
        top.set_xscale("log")
    if picture.fit is not None:
        _draw_line(picture.fit, top)
    top.set_title(picture.title, parse_math=False)
    top.set_ylabel(picture.y_title, parse_math=False)
    top.legend()
    (bottom or top).set_xlabel(picture.x_title, parse_math=False)
    if bottom is not None:
        bottom.axhline(0, color="C1", lw=1)
        parts = picture.residuals.reshape(-1, max(y.size, 1))
        for part, colour in zip(parts, ("C0", "C2"), strict=False):
            bottom.plot(x, part, color=colour, **dots)
        bottom.set_ylabel(picture.residual_label)
    return top.figure


def draw_curves(pictures: list[Picture], title: str) -> Any:
    """Side by side, in rows of up to three. Only the first has a legend."""
    columns = 2 if len(pictures) == 4 else min(len(pictures), 3)
    rows = -(-len(pictures) // columns)
    figure = pyplot().figure(figsize=(4.4 * columns, 3.8 * rows), layout="constrained")
    panels = figure.subfigures(rows, columns, squeeze=False).ravel()
    for k, (picture, panel) in enumerate(zip(pictures, panels, strict=False)):
        draw_curve(picture, axes := panel.subplots(2, sharex=True, height_ratios=[3, 1]))
        if k and not (picture.fit and picture.fit.components):
            axes[0].get_legend().remove()
    if title:
        figure.suptitle(title)
    return figure
