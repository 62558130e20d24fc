"""First steps for a start at which one part of the problem dwarfs the rest.

Any step that mends that part lowers f, whatever it does to the rest. These steps mend it alone.
"""

from libc.math cimport INFINITY, fabs

from ..curvature.curvature cimport gauss_newton_direction
from ..linalg.dense cimport clear
from ..rules cimport QF_GOOD_RATIO


cdef int has_dominant_rows(Workspace w) except -1 nogil:
    """Whether fewer residuals than parameters hold nearly all of f, though there are many more."""
    cdef double[64] r
    cdef Py_ssize_t m = w.problem.m, first, count, large = 0
    if not w.problem.dense or m <= 2 * w.n:
        return False
    for first in range(0, m, 64):
        count = min(64, m - first)
        w.problem.rows(w.here, first, count, r, NULL, 0)
        for i in range(count):
            large += r[i] * r[i] > 1e-7 * w.here.f
    return large < w.n


cdef int tries_linear_part(Workspace w, Box box, const double* D, double radius) except -1 nogil:
    """Data far larger than the model at the start, as with a start of all ones, would bend its
    shape parameters out of all sense while its amplitudes caught up. So find the parameters in
    which f is a parabola, and solve for those alone. Return whether that gave a good trial."""
    cdef const double* g = w.problem.g
    cdef const double* norms = w.problem.norms
    cdef double t, predicted
    cdef bint any_linear = False, is_good = False
    clear(w.n, w.d)
    for j in range(w.n):
        w.d[j] = w.here.x[j] / 2 or radius / 4 / D[j]
        if w.free[j] and not w.exhausted() and w.move(w.trial, 1, w.d):
            w.problem.speculate(w.trial)
            t = w.trial.x[j] - w.here.x[j]
            predicted = g[j] * t + 0.5 * (norms[j] * t) ** 2
            w.free[j] = fabs(w.trial.f - w.here.f - predicted) < 1e-3 * fabs(predicted)
            any_linear |= w.free[j]
        w.d[j] = 0
    if any_linear and not w.exhausted():
        gauss_newton_direction(w)
        if w.bounded:
            box.confine(w)
        if w.move(w.trial, 1, w.d):
            w.problem.speculate(w.trial)
            is_good = w.here.f - w.trial.f > QF_GOOD_RATIO * w.decrease(w.model, w.d)
    w.choose_free()
    return is_good


cdef int tries_heavy_rows(Workspace w, Box box) except -1 nogil:
    """Take the least step that mends them. Return whether that gave a good trial."""
    w.factor_heavy_rows()
    w.system.step(w.d, INFINITY, NULL)
    w.model = w.system.model
    if w.bounded:
        box.confine(w)
    if w.exhausted() or w.decrease(w.model, w.d) < w.here.f / 2 or not w.move(w.trial, 1, w.d):
        return False
    w.problem.speculate(w.trial)
    return w.trial.f < w.here.f - QF_GOOD_RATIO * w.problem.heavy_cost
