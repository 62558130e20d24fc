"""Checks of the arguments that several functions share."""

import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from .._core.problems.functions import finite
from .containers import read, with_nans
from .deferred import in_memory
from .units import convert

Vector = NDArray[np.float64]
# None stands for no bounds at all, which spares small fits the cost of the arrays.
Limits = tuple[Vector, Vector] | tuple[None, None]

EPS = float(np.finfo(float).eps)
NO_BOUNDS = (-np.inf, np.inf)
# The types of real numbers that have no unit, mask or label.
_CHOICES = (str, type(None), int, np.integer)
NUMBERS = frozenset([float, int, *(np.dtype(code).type for code in "bhilqBHILQefd")])


def level_of_user() -> int:
    """The `stacklevel` at which a warning from the caller names the user's line."""
    level = 1
    while str(sys._getframe(level).f_globals.get("__name__")).startswith("quasifit."):
        level += 1
    return level


def is_plain(values: object) -> bool:
    """Whether these are bare real numbers: one, an array, or a flat list or tuple."""
    if type(values) is np.ndarray:
        return values.dtype.kind in "fiu"
    if type(values) is list or type(values) is tuple:
        return NUMBERS.issuperset(map(type, values))
    return type(values) in NUMBERS


def floats(values: Any, name: str) -> Vector:
    """A new contiguous array of real numbers, with NaN for gaps."""
    if is_plain(values):
        return np.array(values, float, order="C")
    array = in_memory(read(values, name).array)
    if array.dtype.kind == "c":
        raise ValueError(f"`{name}` must be real numbers, not {values!r:.60}.")
    return np.array(with_nans(array), float, order="C")


def index_text(flat: int, shape: tuple[int, ...]) -> str:
    index = tuple(map(int, np.unravel_index(flat, shape))) if len(shape) > 1 else int(flat)
    return f"index {index}"


def starting_point(values: ArrayLike, name: str, flatten: bool = False) -> Vector:
    x = floats(values, name)
    if x.ndim != 1:
        if x.ndim > 1 and not flatten:
            raise ValueError(f"`{name}` must have at most 1 dimension, but has shape {x.shape}.")
        x = x.reshape(-1)
    if not x.size:
        raise ValueError(f"`{name}` must not be empty.")
    if not finite(x):
        raise ValueError(f"`{name}` must be finite, but is {x}.")
    return x


def function(f: Any, name: str) -> Callable[..., Any]:
    if not callable(f):
        raise TypeError(f"`{name}` must be callable, not {type(f).__name__}.")
    return f


def bound_pair(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, Bounds):
        lower, upper = (np.squeeze(b) if np.size(b) == 1 else b for b in (bounds.lb, bounds.ub))
        return lower, upper
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("`bounds` must contain 2 elements: the lower and the upper bounds.")
    lower, upper = bounds
    return lower, upper


def check_order(lower: Vector, upper: Vector) -> None:
    if not (lower <= upper).all():
        raise ValueError(
            "`bounds`: each lower bound must be less than its upper bound, or equal to it to fix "
            "the parameter, and neither may be NaN."
        )


def limits(bounds: Any, n: int, start_name: str) -> Limits:
    if bounds is NO_BOUNDS:
        return None, None
    lower, upper = (floats(side, "bounds") for side in bound_pair(bounds))
    lower, upper = (np.full(n, side) if side.ndim == 0 else side for side in (lower, upper))
    if lower.shape != (n,) or upper.shape != (n,):
        raise ValueError(
            f"Inconsistent shapes between bounds and `{start_name}`: expected numbers or arrays of "
            f"shape {(n,)}, got {lower.shape} and {upper.shape}."
        )
    check_order(lower, upper)
    return (None, None) if lower.max() == -np.inf and upper.min() == np.inf else (lower, upper)


def in_unit_of_start(bounds: Any, start: Any) -> Any:
    if bounds is NO_BOUNDS or type(start) is np.ndarray or (unit := read(start, "x0").unit) is None:
        return bounds
    sides = (read(side, "bounds") for side in bound_pair(bounds))
    return tuple(convert(side.array, side.unit, unit, "`bounds`", "`x0`") for side in sides)


def check_unbounded(lower: Vector | None, upper: Vector | None) -> None:
    if lower is not None and upper is not None and np.isfinite([lower.max(), upper.min()]).any():
        raise ValueError(
            "Method 'lm' doesn't support bounds: it only works for unconstrained problems. "
            "Use 'auto' instead."
        )


def check_inside(x: Vector, lower: Vector | None, upper: Vector | None) -> None:
    if lower is not None and upper is not None and ((x < lower) | (x > upper)).any():
        j = int(np.argmax((x < lower) | (x > upper)))
        raise ValueError(
            f"Initial guess is outside of provided bounds: entry {j} is {x[j]}, "
            f"outside [{lower[j]}, {upper[j]}]."
        )


def tolerance(value: Any, name: str) -> float:
    if type(value) is float and 0 <= value < math.inf:
        return value
    if value is None:
        return 0.0
    if np.ndim(value) or np.isnan(floats(value, name)):
        raise ValueError(f"`{name}` must be None or a number, not {value!r}.")
    return min(max(float(value), 0.0), 1e100)


def check_some_tolerance(method: str, **given: Any) -> None:
    """SciPy's warnings and errors for tolerances that cannot be met."""
    off = [name for name, value in given.items() if tolerance(value, name) < EPS]
    for name in off:
        if given[name] is not None:
            warnings.warn(
                f"Setting `{name}` below the machine epsilon ({EPS:.2e}) effectively disables the "
                "corresponding termination condition.",
                stacklevel=3,
            )
    if method == "lm" and off:
        raise ValueError(
            f"All tolerances must be higher than machine epsilon ({EPS:.2e}) for method 'lm'."
        )
    if len(off) == len(given):
        raise ValueError(
            f"At least one of the tolerances must be higher than machine epsilon ({EPS:.2e})."
        )


def evaluation_limit(value: Any, name: str) -> int | None:
    if value is None:
        return None
    if np.ndim(value) or not floats(value, name) > 0:
        raise ValueError(f"`{name}` must be None or positive integer, not {value!r}.")
    return math.ceil(min(float(value), 2.0**62))


def positive_vector(values: Any, n: int, name: str, alternative: str = "") -> Vector:
    """n positive numbers, or one for all."""
    try:
        array = floats(values, name)
    except ValueError:
        array = np.array(np.nan)
    if not ((array > 0) & (array < np.inf)).all():
        raise ValueError(f"`{name}` must be {alternative}array_like with positive numbers.")
    if array.shape not in ((), (n,)):
        raise ValueError(
            f"Inconsistent shapes between `{name}` and `x0`: {array.shape} and {(n,)}."
        )
    return np.full(n, array)


def one_of(value: Any, name: str, choices: tuple[Any, ...]) -> Any:
    if not (isinstance(value, _CHOICES) and value in choices):
        raise ValueError(f"`{name}` must be one of {list(choices)}, not {value!r}.")
    return value
