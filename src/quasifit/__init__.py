"""Nonlinear least squares: SciPy's interface on a compiled core, and batches of millions of fits."""

from ._batch import BatchResult, curve_fit_batch
from ._curve_fit import curve_fit
from ._least_squares import least_squares
from ._leastsq import leastsq
from ._minimize import minimize
from ._status import Status
