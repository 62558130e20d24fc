"""Maps and histograms of the parameters of a batch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._intake import arguments as check
from .axes import is_logarithmic, pyplot

_FAILED_COLOUR = "0.8"


def _bulk(values: np.ndarray) -> tuple[float, float]:
    """The range of the values, less any wild ones that would flatten the rest."""
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [0.01, 0.99])
    return max(values.min(), low - (high - low) / 2), min(values.max(), high + (high - low) / 2)


def _histogram(ax: Any, name: str, values: np.ndarray) -> None:
    logarithmic = bool((values > 0).all()) and is_logarithmic(values)
    positions = np.log10(values) if logarithmic else values
    low, high = _bulk(positions)
    margin = 0.01 * (abs(low) or 1) if high - low <= 1e-12 * abs(low) else 1e-9 * (high - low)
    edges = np.linspace(low - margin, high + margin, int(np.clip(np.sqrt(values.size), 6, 60)))
    ax.hist(values, 10**edges if logarithmic else edges)
    outside = np.count_nonzero((positions < low) | (positions > high))
    ax.set_xlabel(name + f" ({outside:,} off the scale)" * bool(outside), parse_math=False)
    ax.set(ylabel="fits", xscale="log" if logarithmic else "linear")


def draw_parameters(
    names: Sequence[str], params: np.ndarray, solved: np.ndarray, kind: str | None
) -> Any:
    plt, shape = pyplot(), solved.shape
    check.one_of(kind, "kind", (None, "map", "histogram"))
    if kind == "map" and len(shape) != 2:
        raise ValueError(f"kind='map' needs fits that form an image, but their shape is {shape}.")
    as_map = len(shape) == 2 and kind != "histogram"
    n = len(names)
    columns = n if n <= 3 else math.ceil(math.sqrt(n))
    rows = math.ceil(n / columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(3.7 * columns, 3 * rows + 0.3), squeeze=False, layout="constrained"
    )
    for j, (ax, name) in enumerate(zip(axes.flat, names, strict=False)):
        values = params[..., j][solved]
        if as_map:
            low, high = _bulk(values)
            colours = plt.get_cmap("viridis").with_extremes(bad=_FAILED_COLOUR)
            aspect = "equal" if max(shape) < 5 * min(shape) else "auto"
            image = ax.imshow(
                params[..., j],
                colours,
                vmin=low,
                vmax=high,
                aspect=aspect,
                interpolation="none",
            )
            beyond = (values < low).any() + 2 * (values > high).any()
            figure.colorbar(image, extend=("neither", "min", "max", "both")[beyond], shrink=0.85)
            ax.set_title(name, parse_math=False)
        else:
            _histogram(ax, name, values)
    for ax in axes.flat[n:]:
        ax.remove()
    failed = solved.size - np.count_nonzero(solved)
    note = f"; {failed:,} failed, {'in grey' if as_map else 'left out'}" if failed else ""
    figure.suptitle(f"Parameters of {solved.size:,} fits{note}")
    return figure
