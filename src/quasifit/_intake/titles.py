"""What a container calls its numbers, for the axes of plots."""

import numpy as np

from . import units


def _name_of(container: object) -> str:
    attributes = getattr(container, "attrs", None)
    long_name = attributes.get("long_name") if isinstance(attributes, dict) else None
    name = long_name or getattr(container, "name", None)
    return name if isinstance(name, str) else ""


def title_of(container: object, unit: units.Unit) -> str:
    """Such as "time (s)", "(s)" or "time"; empty if it says neither."""
    if type(container) is np.ndarray and unit is None:
        return ""
    name = container if isinstance(container, str) else _name_of(container)
    if isinstance(unit, np.dtype):
        resolution, count = np.datetime_data(unit)
        tick = f"{count} {resolution}" if count > 1 else resolution
        symbol = f"{tick} since 1970" if unit.kind == "M" else tick
    else:
        symbol = "" if unit is None or isinstance(unit, tuple) else units.name_of(unit)
    return name if symbol in ("", "dimensionless") else f"{name} ({symbol})".strip()


def titles_of(xdata: object, unit: units.Unit) -> tuple[str, ...]:
    """One for each predictor, as far as they have any."""
    if not isinstance(xdata, tuple):
        return (title_of(xdata, unit),)
    own = unit if isinstance(unit, tuple) else [unit] * len(xdata)
    return tuple(map(title_of, xdata, own))
