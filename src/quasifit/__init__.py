"""Nonlinear least squares: SciPy's interface on a compiled core, and huge batches of fits."""

from pathlib import Path as _Path

from . import models
from ._batch import curve_fit_batch
from ._batch.fitter import Fitter
from ._batch.problems import least_squares_batch
from ._batch.result import BatchResult
from ._batch.xarray import curvefit_xarray
from ._fit import fit
from ._fit.comparison import Comparison, compare
from ._fit.result import Band, FitResult
from ._joint import fit_jointly
from ._joint.result import DataSet, JointResult
from ._link.propagation import Derived
from ._patch import patch_scipy
from ._scipy.covariance import covariance
from ._scipy.curve_fit import curve_fit
from ._scipy.least_squares import least_squares
from ._scipy.leastsq import leastsq
from ._scipy.minimize import minimize
from ._signatures import hide_annotations as _hide_annotations
from ._solve.status import Status

__version__ = _Path(__file__).with_name("VERSION").read_text().strip()

__all__ = [
    "Band",
    "BatchResult",
    "Comparison",
    "DataSet",
    "Derived",
    "FitResult",
    "Fitter",
    "JointResult",
    "Status",
    "compare",
    "covariance",
    "curve_fit",
    "curve_fit_batch",
    "curvefit_xarray",
    "fit",
    "fit_jointly",
    "least_squares",
    "least_squares_batch",
    "leastsq",
    "minimize",
    "models",
    "patch_scipy",
]

_hide_annotations(*map(globals().get, __all__), *map(vars(models).get, models.__all__))
