"""The nearest points of a curve, for a model that is called from Python; see nearest.c."""

from libc.math cimport NAN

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
from .._core.memory cimport address, vector

MOST_PREDICTORS = QF_MOST_PREDICTORS
# Another place counts if its squared distance is under this share of that of the one found.
cdef double NEARER = 0.95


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


def nearer_shares(misfits, least):
    """For each point, where on a scan the curve is nearer than `least`, which is lowered; NaN if
    nowhere, and None if that holds for all. `misfits` has a row for each of the scan's places,
    which go evenly from -1 to 1, and is taken for straight between them. The unit of both is the
    distance that has been found, and that of `least` its square."""
    cdef Py_ssize_t places = len(misfits), m = len(least), k, i
    cdef const double* e = address(misfits, places * m)
    cdef double* nearest = address(least, m)
    shares = vector(NULL, m)
    cdef double* out = address(shares, m)
    cdef double du = 2.0 / (places - 1), u, de, t, squares
    cdef bint has_any = False
    for i in range(m):
        out[i] = NAN
        for k in range(places - 1):
            u, de = k * du - 1, e[(k + 1) * m + i] - e[k * m + i]
            t = min(max(-(u * du + e[k * m + i] * de) / (du * du + de * de), 0.0), 1.0)
            squares = (u + t * du) ** 2 + (e[k * m + i] + t * de) ** 2
            if squares < min(nearest[i], NEARER):
                nearest[i], out[i], has_any = squares, u + t * du, True
    return shares if has_any else None
