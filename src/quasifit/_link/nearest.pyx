"""The nearest points of a curve, for a model that is called from Python; see nearest.c."""

import numpy as np

from .._core.kernels cimport (
    QF_DISTANCE,
    QF_MEASURED_X,
    QF_MEASURED_Y,
    QF_MOST_PREDICTORS,
    QF_POINT_ROWS,
    QF_PREDICTOR_ROWS,
    QF_RATIO,
    QF_SLOPE,
    QF_TRIAL,
    QF_VALUE,
    simd,
)
from .._core.memory cimport address

MOST_PREDICTORS = QF_MOST_PREDICTORS


def work_rows(int predictors):
    return QF_POINT_ROWS + predictors * QF_PREDICTOR_ROWS


def distances(values_and_slopes, x, y, ratios):
    """Signed, and in units of y. `values_and_slopes(trials)` gives the model and its slopes by each
    predictor, for a row of trials for each."""
    cdef int k = len(x), turn = 0
    cdef Py_ssize_t m = len(y), stride = m + 8  # with room for a last vector
    whole = np.ones((work_rows(k), stride))
    work = whole[:, :m]
    own = work[QF_POINT_ROWS:]
    work[QF_MEASURED_Y], own[QF_RATIO::QF_PREDICTOR_ROWS] = y, ratios
    own[QF_MEASURED_X::QF_PREDICTOR_ROWS] = own[QF_TRIAL::QF_PREDICTOR_ROWS] = x
    while True:
        work[QF_VALUE], own[QF_SLOPE::QF_PREDICTOR_ROWS] = values_and_slopes(
            own[QF_TRIAL::QF_PREDICTOR_ROWS].copy())
        if not simd.approach(address(whole, whole.size), stride, m, k, turn):
            return work[QF_DISTANCE].copy()
        turn += 1
