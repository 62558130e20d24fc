"""Maps and histograms of the parameters of a batch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._intake import arguments as check
from .._solve.status import Status
from .axes import pyplot, spans_decades
from .determined import well_determined

_BACKGROUND = "0.8"
_FADED = 0.15  # the opacity of a fit that is poorly determined


def _bulk(values: np.ndarray) -> tuple[float, float]:
    """The range of the values, less any wild ones that would flatten the rest."""
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [0.01, 0.99])
    return max(values.min(), low - (high - low) / 2), min(values.max(), high + (high - low) / 2)


def _histogram(ax: Any, name: str, values: np.ndarray, others: np.ndarray) -> None:
    """`others` are those of the fits that are poorly determined."""
    logarithmic = bool((values > 0).all()) and spans_decades(values)
    low, high = _bulk(np.log10(values) if logarithmic else values)
    margin = 0.01 * (abs(low) or 1) if high - low <= 1e-12 * abs(low) else 1e-9 * (high - low)
    edges = np.linspace(low - margin, high + margin, int(np.clip(np.sqrt(values.size), 6, 60)))
    edges = 10**edges if logarithmic else edges
    counts = ax.hist(values, edges, color="C0")[0]
    if others.size:
        ax.hist(others, edges, bottom=counts, color="C0", alpha=_FADED)
    both = np.concatenate([values, others])
    outside = np.count_nonzero((both < edges[0]) | (both > edges[-1]))
    ax.set_xlabel(name + f" ({outside:,} off the scale)" * bool(outside), parse_math=False)
    ax.set(ylabel="fits", xscale="log" if logarithmic else "linear")


def _map(ax: Any, name: str, values: np.ndarray, good: np.ndarray, poor: np.ndarray) -> None:
    low, high = _bulk(values[good])
    ax.set_facecolor(_BACKGROUND)
    image = ax.imshow(
        values,
        pyplot().get_cmap("viridis").with_extremes(bad="none"),
        vmin=low,
        vmax=high,
        alpha=np.where(poor, _FADED, 1.0) if poor.any() else None,
        aspect="equal" if max(good.shape) < 5 * min(good.shape) else "auto",
        interpolation="none",
    )
    shown = values[good | poor]
    beyond = (shown < low).any() + 2 * (shown > high).any()
    ax.figure.colorbar(image, extend=("neither", "min", "max", "both")[beyond], shrink=0.85)
    ax.set_title(name, parse_math=False)


def _title(status: np.ndarray, poor: np.ndarray, as_map: bool) -> str:
    skipped = np.count_nonzero(status == Status.SKIPPED)
    failed = np.count_nonzero(status <= 0) - skipped
    absent = " and ".join(
        f"{count:,} {what}" for count, what in [(failed, "failed"), (skipped, "skipped")] if count
    )
    parts = [f"Parameters of {status.size:,} fits"]
    parts += [f"{np.count_nonzero(poor):,} poorly determined, faded"] * bool(poor.any())
    parts += [f"{absent}, {'in grey' if as_map else 'left out'}"] * bool(absent)
    return "; ".join(parts)


def _common_values(names: Sequence[str], params: np.ndarray) -> dict[str, float]:
    """Those that are the same in every row, as fixed and shared ones are; unless all are."""
    is_same = (params == params[:1]).all(axis=0)
    if is_same.all():
        return {}
    return {name: params[0, j] for j, name in enumerate(names) if is_same[j]}


def draw_parameters(
    names: Sequence[str],
    params: np.ndarray,
    stderr: np.ndarray,
    status: np.ndarray,
    kind: str | None,
    sides: Sequence[str] = (),
) -> Any:
    """`sides` name the axes of the fits."""
    plt, status, n = pyplot(), np.asarray(status), len(names)
    shape = status.shape
    check.one_of(kind, "kind", (None, "map", "histogram"))
    if kind == "map" and len(shape) != 2:
        raise ValueError(f"kind='map' needs fits that form an image, but their shape is {shape}.")
    as_map = len(shape) == 2 and kind != "histogram"
    good = well_determined(params.reshape(-1, n), stderr.reshape(-1, n), status.ravel())
    good = good.reshape(shape)
    poor = (status > 0) & ~good
    common = _common_values(names, params[status > 0])
    drawn = [j for j, name in enumerate(names) if name not in common]
    n = len(drawn)
    columns = n if n <= 3 else math.ceil(math.sqrt(n))
    rows = math.ceil(n / columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(3.7 * columns, 3 * rows + 0.3), squeeze=False, layout="constrained"
    )
    for ax, j in zip(axes.flat, drawn, strict=False):
        if as_map:
            _map(ax, names[j], params[..., j], good, poor)
            for label, side in zip((ax.set_ylabel, ax.set_xlabel), sides, strict=False):
                label(side, parse_math=False)
        else:
            _histogram(ax, names[j], params[..., j][good], params[..., j][poor])
    for ax in axes.flat[n:]:
        ax.remove()
    values = ", ".join(f"{name} = {value:.5g}" for name, value in common.items())
    title = _title(status, poor, as_map) + f"\nIn all: {values}" * bool(common)
    figure.suptitle(title.replace("$", r"\$"), wrap=True)
    return figure
