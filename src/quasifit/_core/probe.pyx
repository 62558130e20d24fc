"""Judging a point where the search has stalled, by values of f rather than by its model.

A stall has many causes: rounding at the solution, a singular J at a large residual, a kink, a wrong
Jacobian, a region of NaN. Only some are success.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from .kernels cimport QF_FAINT_COUNTS, QF_POISSON
from .linalg.dense cimport clear, copy, dot


cdef enum:
    MOST_VARIABLES = 30


cdef double worthwhile(Workspace w, double ftol) noexcept nogil:
    """The least decrease of f that matters, given the tolerance and rounding."""
    cdef double rounding = 4 * w.problem.eps() * w.signal()
    return max(ftol * w.here.f, rounding * (sqrt(2 * w.here.f) + rounding))


cdef bint vanished(Workspace w) noexcept nogil:
    """Whether r and the step have both shrunk to nothing beside what they were. That is how a fit
    ends when J is singular at a root x = 0, where no relative test can pass."""
    for j in range(w.n):
        if not fabs(w.newton[j]) <= 1e-8 * (w.largest[j] or INFINITY):
            return False
    return w.here.f <= w.problem.eps() ** 2 * min(w.f0, w.problem.unit**2)


cdef bint has_run_away(Workspace w) noexcept nogil:
    """Whether r has become a small difference of terms far larger than the data, as
    when a exp(-k t) + c turns into a straight line by way of infinite a and c."""
    return w.signal() > 30 * w.least_signal and w.here.f > worthwhile(w, 0)


cdef int along(Workspace w, double gain, bint both_ways) except -1 nogil:
    """Look for a decrease of `gain` at ever smaller multiples of w.d."""
    cdef double slope = fabs(dot(w.n, w.problem.g, w.d)), a = 1
    cdef bint walled = False
    for _ in range(10):
        for way in range(1 + both_ways):
            if not w.move(w.trial, -a if way else a, w.d):
                continue
            if w.exhausted():
                return UNKNOWN
            w.problem.evaluate(w.trial)
            if w.trial.f < w.here.f - gain:
                return DESCENT
            if way == 0:
                walled = not isfinite(w.trial.f)
        a /= 10
        if a * slope < gain:
            break
    return WALL if walled and slope >= gain else STATIONARY


cdef int explore(Workspace w, double ftol) except -1 nogil:
    """Try the variables about which J'J misleads. Return whether that found a better w.trial.

    One with no visible effect may be on a plateau: move it by as much as its own size, and back
    toward the largest size it has had. One that brings a Poisson mean near 0 has a huge column
    though f is nearly linear in it: move it by what its slope alone suggests.
    """
    cdef double gain = worthwhile(w, ftol), x, size, back, effect
    cdef double[4] moves
    cdef int tried = 0, count
    cdef bint counts = w.problem.loss is not None and w.problem.loss.form.kind == QF_POISSON
    clear(w.n, w.d)
    for j in range(w.n):
        if w.here.f <= gain or tried == MOST_VARIABLES:
            break
        x, effect = w.here.x[j], w.problem.norms[j] * fabs(w.here.x[j])
        if counts and w.free[j] and effect < QF_FAINT_COUNTS:
            moves[0], moves[1], count = -1e-2 / w.problem.g[j], -1e-5 / w.problem.g[j], 2
        elif w.problem.norms[j] == 0 or (w.free[j] and effect <= 1e-8 * sqrt(2 * w.here.f)):
            size, back = x or w.largest[j] or 1, copysign(w.largest[j], x)
            moves = [size, -size / 2, copysign(sqrt(x * back), x) - x, back - x]
            count = 4 if fabs(back) > 4 * fabs(x) > 0 else 2
        else:
            continue
        for k in range(count):
            w.d[j] = moves[k]
            if not w.exhausted() and w.move(w.trial, 1, w.d):
                w.problem.speculate(w.trial)
                if w.trial.f < w.here.f - gain:
                    return True
        w.d[j] = 0
        tried += w.problem.lower[j] < w.problem.upper[j]
    return False


cdef int probe(Workspace w, double ftol) except -1 nogil:
    """Try the Gauss-Newton direction, then each variable whose slope promises a gain. Those that
    do not keep the promise are marked as held, so that the others can go on without them."""
    cdef const double* g = w.problem.g
    cdef const double* norms = w.problem.norms
    cdef double gain = worthwhile(w, ftol), promise, best, last = INFINITY
    cdef int found, verdict = STATIONARY
    cdef Py_ssize_t j
    copy(w.n, w.newton, w.d)
    found = along(w, gain, False)
    if found == DESCENT or found == UNKNOWN:
        return found
    clear(w.n, w.d)
    for _ in range(MOST_VARIABLES):
        j, best = -1, gain
        for k in range(w.n):
            promise = 0.5 * (g[k] / norms[k]) ** 2
            if w.free[k] and not w.held[k] and best < promise <= last:
                j, best = k, promise
        if j < 0:
            break
        last = best
        w.d[j] = -g[j] / norms[j] / norms[j]
        if fabs(w.d[j]) > w.largest[j] > 0 and w.largest[j] * norms[j] > DBL_EPSILON * w.signal():
            w.d[j] *= w.largest[j] / fabs(w.d[j])
        found = along(w, gain, True)
        w.d[j] = 0
        if found == DESCENT or found == UNKNOWN:
            return found
        w.held[j] = True
        verdict = WALL if found == WALL else verdict
    return verdict
