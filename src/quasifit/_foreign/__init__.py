"""Models of lmfit and astropy, as functions that bring their own starts, bounds and ties.

Neither package is imported, and the caller's objects are only read.
"""

from types import FunctionType
from typing import TypeVar

from .._intake.described import is_astropy_model, is_lmfit_model, is_lmfit_parameters
from .astropy import from_astropy
from .lmfit import from_function, from_lmfit
from .program import Curve

Model = TypeVar("Model")
Start = TypeVar("Start")


def adopted(f: Model, p0: Start) -> tuple[Model | Curve, Start | None]:
    """(the model to fit, what is left of `p0`). lmfit's Parameters become part of the model."""
    has_parameters = is_lmfit_parameters(p0)
    if type(f) is FunctionType and not has_parameters:
        return f, p0
    if isinstance(f, type) and (hasattr(f, "make_params") or hasattr(f, "fit_deriv")):
        raise TypeError(f"`f` must be a model, such as {f.__name__}(), and not its class.")
    if is_lmfit_model(f):
        return (from_lmfit(f, p0), None) if has_parameters else (from_lmfit(f, None), p0)
    if is_astropy_model(f):
        if has_parameters:
            raise TypeError("With an astropy model, `p0` cannot be lmfit's Parameters.")
        return from_astropy(f), p0
    return (from_function(f, p0), None) if is_lmfit_parameters(p0) and callable(f) else (f, p0)
