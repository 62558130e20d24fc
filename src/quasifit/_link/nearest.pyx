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


def distances(linearized, x, y, ratios, starts):
    """Each point's signed distance, in units of y, from the place on the curve that a local search
    finds. `starts` and `trials` have a row for each predictor. `linearized(trials)` gives the
    trials as far as the model allows them, its values there, and its slopes by each predictor."""
    cdef int k = len(x), turn = 0
    cdef Py_ssize_t m = len(y), stride = m + 8  # with room for a last vector
    whole = np.ones((work_rows(k), stride))
    work = whole[:, :m]
    own = work[QF_POINT_ROWS:]
    work[QF_MEASURED_Y], own[QF_RATIO::QF_PREDICTOR_ROWS] = y, ratios
    own[QF_MEASURED_X::QF_PREDICTOR_ROWS], own[QF_TRIAL::QF_PREDICTOR_ROWS] = x, starts
    while True:
        trials = own[QF_TRIAL::QF_PREDICTOR_ROWS]
        trials[...], work[QF_VALUE], own[QF_SLOPE::QF_PREDICTOR_ROWS] = linearized(trials.copy())
        if not simd.approach(address(whole, whole.size), stride, m, k, turn):
            return work[QF_DISTANCE].copy()
        turn += 1
