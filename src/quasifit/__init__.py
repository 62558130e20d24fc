"""Nonlinear least squares: SciPy's interface on a compiled core, and huge batches of fits."""

from . import models
from ._batch import curve_fit_batch
from ._batch.result import BatchResult
from ._curve_fit import curve_fit
from ._fit import fit
from ._fit.result import Band, FitResult
from ._least_squares import least_squares
from ._leastsq import leastsq
from ._minimize import minimize
from ._status import Status
from ._xarray import curvefit_xarray

__version__ = "0.1.0"

__all__ = [
    "Band",
    "BatchResult",
    "FitResult",
    "Status",
    "curve_fit",
    "curve_fit_batch",
    "curvefit_xarray",
    "fit",
    "least_squares",
    "leastsq",
    "minimize",
    "models",
]
