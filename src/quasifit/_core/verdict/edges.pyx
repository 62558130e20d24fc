"""Following a wall or a kink that lies across the axes, and so blocks each variable by itself."""

from libc.math cimport INFINITY, fabs, sqrt

from ..linalg.dense cimport add_multiple, clear, copy, dot
from .trials cimport DESCENT, NOTHING, change_at, try_direction

# The edge is measured at this share of the Gauss-Newton step: far beside the distance that is left
# to it, and near beside its curvature.
cdef double SCALE = 1e-3


cdef enum:
    BISECTIONS = 14
    MOST_SHORTENINGS = 6


cdef double slope_jump(Workspace w, Py_ssize_t j, double h) except? -1 nogil:
    """By how much the slope of f in variable j changes across a kink."""
    cdef double jump = 0, sign, excess
    clear(w.n, w.d)
    w.d[j] = h
    for side in range(2):
        sign = 1 - 2 * side
        excess = change_at(w, sign) - sign * w.problem.g[j] * h - (w.problem.norms[j] * h) ** 2 / 2
        if 0 < excess < INFINITY:
            jump += sign * excess / h
    return jump


cdef bint is_walled(Workspace w, Py_ssize_t j, double t) except -1 nogil:
    """From a little way back."""
    clear(w.n, w.d)
    add_multiple(w.n, -SCALE, w.newton, w.d)
    w.d[j] += t
    return change_at(w, 1) == INFINITY


cdef double wall_nearness(Workspace w, Py_ssize_t j, double h) except? -1 nogil:
    """1 over the signed distance to the wall along variable j, or 0 if that is far."""
    cdef double near, far, middle
    for side in range(2):
        near, far = h / 1e3, h * 1e3
        if is_walled(w, j, -far if side else far):
            for _ in range(BISECTIONS):
                middle = sqrt(near) * sqrt(far)
                if is_walled(w, j, -middle if side else middle):
                    far = middle
                else:
                    near = middle
            return (-1 if side else 1) / far
    return 0


cdef double change_beside(Workspace w, double a, const double* tangent,
                          double retreat) except? -1 nogil:
    for j in range(w.n):
        w.d[j] = a * tangent[j] - retreat * w.newton[j]
    return change_at(w, 1)


cdef double change_at_wall(Workspace w, double a, const double* tangent) except? -1 nogil:
    """A wall may curve, and its normal is not exact, so step back from it as little as will do."""
    cdef double near = 1e-7 * a, far = a, middle
    for _ in range(BISECTIONS - 4):
        middle = sqrt(near * far)
        if change_beside(w, a, tangent, middle) == INFINITY:
            near = middle
        else:
            far = middle
    return change_beside(w, a, tangent, far)


cdef int try_along_edge(Workspace w, double gain, bint is_wall, double* normal) except -1 nogil:
    """Measure the edge's normal, and try the Gauss-Newton step that keeps to the edge. It needs the
    factor of w.newton, and room for 2 n numbers."""
    cdef const double* norms = w.problem.norms
    cdef double* tangent = normal + w.n
    cdef double reach = SCALE * sqrt(2 * w.newton_decrease), first = 0, second = 0, share
    for j in range(w.n):
        normal[j] = 0
        if w.free[j] and norms[j] > 0:
            normal[j] = (wall_nearness(w, j, reach / norms[j]) if is_wall
                         else slope_jump(w, j, reach / norms[j]))
            share = fabs(normal[j]) / norms[j]
            first, second = max(first, share), max(second, min(first, share))
    if not second > 1e-2 * first:
        return NOTHING
    w.system.solve(normal, tangent)
    share = dot(w.n, normal, w.newton) / dot(w.n, normal, tangent)
    for j in range(w.n):
        tangent[j] = w.newton[j] - share * tangent[j]
    cdef double promise = -dot(w.n, w.problem.g, tangent) / 2, a = 1, change, best
    if not promise > gain:
        return NOTHING
    if not is_wall:
        copy(w.n, tangent, w.d)
        return DESCENT if try_direction(w, gain, False) == DESCENT else NOTHING
    for _ in range(MOST_SHORTENINGS):
        change = change_at_wall(w, a, tangent)
        # The minimum of the parabola through f, its slope along the wall, and that trial.
        best = a * a * promise / (change + 2 * a * promise)
        best = a if best < 0 else max(best, 0.05 * a)
        if change < -gain and best > 0.7 * a:
            return DESCENT
        a = min(best, 0.7 * a) if change < INFINITY else 0.1 * a
        if a * promise < gain:
            break
    return NOTHING
