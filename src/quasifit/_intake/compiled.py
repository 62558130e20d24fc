"""Models given as a scipy.LowLevelCallable."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from .._core.problems.functions import CompiledCurve
from .arguments import floats, function

SIGNATURE = "void (double *, intptr_t, double *, double *, void *)"
_COUNT = r"(long( long)?|longlong|s?size_t|Py_ssize_t|intptr_t|ptrdiff_t|npy_intp|int64_t)"


def check_signature(f: LowLevelCallable) -> None:
    plain = re.sub(r"\s*\bconst\b", "", f.signature).replace("( ", "(")
    if not re.fullmatch(re.escape(SIGNATURE).replace("intptr_t", _COUNT), plain):
        raise ValueError(
            f"A compiled model `f` must have the signature {SIGNATURE!r}, for x, m, params, out "
            f"and user_data, but has {f.signature!r}."
        )


def compiled_x(xdata: Any, m: int) -> np.ndarray:
    x = floats(xdata, "xdata")
    if x.shape[-1:] != (m,):
        raise ValueError(
            f"For a compiled model `xdata` must have shape ({m},) or (k, {m}), not {x.shape}."
        )
    return x


def as_python(f: Any, axes: int = 1) -> Callable[..., Any]:
    """The model as a Python callable, whichever kind it is. A compiled one takes the last so many
    axes of xdata as its points, and the others as its predictors."""
    if not isinstance(f, LowLevelCallable):
        return function(f, "f")
    check_signature(f)

    def model(xdata: Any, *params: float) -> np.ndarray:
        x = np.atleast_1d(floats(xdata, "xdata"))
        points = x.shape[-axes:]
        curve = CompiledCurve(f, math.prod(points), len(params))
        return curve.predict(x, np.array(params, float)).reshape(points)

    return model


def point_axes(x: Any, y: np.ndarray) -> int:
    return y.ndim if y.ndim > 1 and getattr(x, "shape", ())[-y.ndim :] == y.shape else 1
