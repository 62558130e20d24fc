"""Following a wall or a kink that lies across the axes, and so blocks each variable by itself."""

from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from ..linalg.dense cimport add_multiple, clear, copy, dot
from .trials cimport DESCENT, NOTHING, change_at, try_direction

# The edge is measured at this share of the Gauss-Newton step: far beside the distance that is left
# to it, and near beside its curvature.
cdef double SCALE = 1e-3
# Over that distance a kink bends f by far more than J does.
cdef double SHARP = 30
# A variable takes part in an edge if it has this share of the largest part in its normal.
cdef double LEAST_SHARE = 1e-2


cdef enum:
    BISECTIONS = 14
    MOST_SHORTENINGS = 6


cdef double kink_along(Workspace w, double* slope) except? -1 nogil:
    """|n'd| for the jump n in the gradient at a kink. Also set the mean of the slopes along d."""
    cdef double ahead = change_at(w, 1), behind = change_at(w, -1)
    if not isfinite(ahead + behind):
        return 0
    slope[0] = (ahead - behind) / 2
    w.problem.gram_product(w.d, w.scratch)
    return max(ahead + behind - dot(w.n, w.d, w.scratch), 0.0)


cdef int measure_kink(Workspace w, double reach, double* normal, double* g) except -1 nogil:
    """Set its normal, and the mean gradient of its two sides. J cannot tell them, since differences
    may have taken each column from another side."""
    cdef const double* norms = w.problem.norms
    cdef double slope, h, most = 0
    cdef Py_ssize_t first = 0
    clear(w.n, w.d)
    for j in range(w.n):
        if w.free[j] and norms[j] > 0:
            w.d[j] = h = reach / norms[j]
            slope = g[j] * h
            normal[j] = kink_along(w, &slope) / h
            w.d[j], g[j] = 0, slope / h
            if normal[j] * h > most:
                first, most = j, normal[j] * h
    if not most > SHARP * reach * reach:
        clear(w.n, normal)
        return 0
    # Two variables that move together cross it sooner or later, as their signs agree or differ.
    w.d[first] = reach / norms[first]
    for j in range(w.n):
        if j != first and normal[j] * reach > LEAST_SHARE * most * norms[j]:
            w.d[j] = reach / norms[j]
            normal[j] = copysign(normal[j], kink_along(w, &slope) - most)
            w.d[j] = 0
    return 0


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
    factor of w.newton, and room for 3 n numbers."""
    cdef const double* norms = w.problem.norms
    cdef double* tangent = normal + w.n
    cdef double* g = tangent + w.n
    cdef double reach = SCALE * sqrt(2 * w.newton_decrease), first = 0, second = 0, share
    clear(w.n, normal)
    copy(w.n, w.problem.g, g)
    if not is_wall:
        measure_kink(w, reach, normal, g)
    for j in range(w.n):
        if w.free[j] and norms[j] > 0:
            if is_wall:
                normal[j] = wall_nearness(w, j, reach / norms[j])
            share = fabs(normal[j]) / norms[j]
            first, second = max(first, share), max(second, min(first, share))
    if not second > LEAST_SHARE * first:
        return NOTHING
    w.system.solve(g, w.d)
    w.system.solve(normal, tangent)
    share = dot(w.n, normal, w.d) / dot(w.n, normal, tangent)
    for j in range(w.n):
        tangent[j] = share * tangent[j] - w.d[j]
    cdef double promise = -dot(w.n, g, tangent) / 2, a = 1, change, best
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
