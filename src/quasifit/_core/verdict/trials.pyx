"""Experiments on values of f, for a point about which J may mislead.

Each looks for a decrease of more than `gain`, and leaves the point that has it in w.trial.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, hypot, isfinite, sqrt
from libc.stdint cimport uint64_t

from ..linalg.dense cimport add_multiple, clear, copy, dot, scale
from ..linalg.system cimport Model
from ..rules cimport (
    QF_MEASURABLE,
    QF_MOST_INFLATION,
    qf_has_faded,
    qf_is_at_zero,
    qf_resolution,
    qf_signal,
    qf_variance,
)


cdef enum:
    MOST_DECADES = 10           # by which a step is shortened
    MOST_SHRINKINGS = 5         # of a move of several parameters together
    MOST_FLIPS = 6              # of the sign of one of them

# An error is tested over this share of itself, where a sound model is still linear.
cdef double SHARE_OF_ERROR = 0.03
# By these factors the change of f there may miss its parabola. A kink needs the wider one.
cdef double LEEWAY = 100, LEEWAY_IF_FADED = 2
# A wall is at hand if a step that meets it changes r by less than this share.
cdef double AT_HAND = 1e-3
# Of one parameter's move to those of others that move with it.
cdef double[3] RATIOS = [-1, 0.1, 10]
# The share of a null direction over which its curvature is measured.
cdef double NEAR = 0.05
# This keeps the way back to the floor of a valley from following its nearly null directions.
cdef double FLOOR_DAMPING = 3e-3
# The share of all directions from which a null space is sampled.
cdef double WIDE_NULL_SPACE = 0.05


cdef double reach_of(Workspace w) noexcept nogil:
    """The largest multiple of w.d that a trial may take. A user's function is not called far from
    where the fit has been, since a simulator may fail or hang there."""
    cdef double most = INFINITY
    for j in range(w.n if w.problem.in_python else 0):
        most = min(most, w.reach(j) / fabs(w.d[j]))
    return most


cdef double change_at(Workspace w, double a) except? -1 nogil:
    """f(x + a d) - f, with that point as w.trial, or a nearer one if that is out of reach; NaN if
    it is x, or no evaluation is left."""
    if w.exhausted() or not w.move(w.trial, copysign(min(fabs(a), reach_of(w)), a), w.d):
        return NAN
    w.problem.speculate(w.trial)
    w.problem.has_responded |= w.trial.f != w.here.f and isfinite(w.trial.f)
    return w.trial.f - w.here.f if w.trial.f < w.wall else INFINITY


cdef int try_direction(Workspace w, double gain, bint both_ways) except -1 nogil:
    """Ever smaller multiples of w.d, until their slope promises too little."""
    cdef double slope = fabs(dot(w.n, w.problem.g, w.d)), behind = 0, length = 0, share = 0
    cdef double a = min(1.0, reach_of(w)), ahead
    cdef bint walled = False
    cdef int decades = 0
    for j in range(w.n):
        length = max(length, fabs(w.d[j]) * w.problem.norms[j])
        share = max(share, fabs(w.d[j]) / (w.history.largest[j] or 1))
    while decades < MOST_DECADES:
        ahead = change_at(w, a)
        if both_ways and not ahead < -gain:
            behind = change_at(w, -a)
        if ahead < -gain or behind < -gain:
            return DESCENT
        if ahead == INFINITY:  # which shows nothing until the step is short
            walled = a * length < AT_HAND * sqrt(2 * w.here.f) and a * share < 1
        else:
            walled, decades = walled and not ahead > 0, decades + 1
        a /= 10
        if not a * slope > gain or (both_ways and ahead == behind == 0):
            break
    return WALL if walled and slope >= gain else NOTHING


cdef int jacobian_misleads(Workspace w) except -1 nogil:
    """Whether a dense J of the user's fails to predict r over one short step of all parameters."""
    cdef const double* norms = w.problem.norms
    cdef double missed = 0, predicted = 0
    if not (w.problem.in_python and w.problem.dense and w.problem.errors == NULL):
        return False
    for j in range(w.n):
        w.d[j] = (1 + j % 3) * min(qf_signal(w.point()) / norms[j], w.history.largest[j] or 1)
    if not change_at(w, sqrt(w.problem.eps())) < INFINITY:
        return False
    for j in range(w.n):
        w.d[j] = w.trial.x[j] - w.here.x[j]
    w.problem.cross(w.here, w.trial, w.y)
    w.problem.gram_product(w.d, w.q)
    for j in range(w.n):
        if norms[j] > 0:
            missed += ((w.y[j] - w.problem.g[j] - w.q[j]) / norms[j]) ** 2
            predicted += (w.q[j] / norms[j]) ** 2
    return missed > 1e-3 * predicted


cdef int try_dropped_directions(Workspace w, double gain) except -1 nogil:
    """Differences are often better than they can be known to be, as for a polynomial in calendar
    years. So try the directions that the Gauss-Newton step left out as noise: the whole way, and
    just far enough to tell. If f falls, later steps keep them."""
    cdef double promise = w.system.dropped_step(w.d), a = min(1.0, reach_of(w))
    if not 2 * a * promise > gain:
        return NOTHING
    cdef double least = min(0.1 * a, 10 * gain / promise)
    if not (change_at(w, a) < -gain or change_at(w, least) < -gain):
        return NOTHING
    w.system.boldness += 1
    return DESCENT


cdef int try_each_variable(Workspace w, double gain) except -1 nogil:
    """Those whose slope promises a gain, best first. One that does not keep its promise is marked
    as held, so that the others can go on without it."""
    cdef const double* g = w.problem.g
    cdef const double* norms = w.problem.norms
    cdef const double* largest = w.history.largest
    cdef double promise, best, rounding = DBL_EPSILON * qf_signal(w.point())
    cdef int found, worst = NOTHING
    cdef Py_ssize_t j
    clear(w.n, w.d)
    for _ in range(MOST_VARIABLES):
        j, best = -1, gain
        for k in range(w.n):
            promise = 0.5 * (g[k] / norms[k]) ** 2
            if w.free[k] and not w.held[k] and best < promise:
                j, best = k, promise
        if j < 0:
            break
        w.d[j] = -g[j] / norms[j] / norms[j]
        if fabs(w.d[j]) > largest[j] > 0 and largest[j] * norms[j] > rounding:
            w.d[j] *= largest[j] / fabs(w.d[j])
        found = try_direction(w, gain, True)
        w.d[j] = 0
        if found == DESCENT:
            return DESCENT
        w.held[j] = True
        worst = WALL if found == WALL else worst
    return worst


cdef double size_of(Workspace w, Py_ssize_t j) noexcept nogil:
    if not qf_is_at_zero(w.here.x[j]):
        return w.here.x[j]
    return 1 if qf_is_at_zero(w.history.largest[j]) else w.history.largest[j]


cdef int leave_plateau(Workspace w, Py_ssize_t j, double gain) except -1 nogil:
    """Move a parameter by as much as its own size, and back to where it has been."""
    cdef double x = w.here.x[j], size = size_of(w, j), start = w.history.start[j]
    cdef double back = copysign(w.history.largest[j], x)
    cdef double[9] moves
    cdef int count = 2
    moves[0], moves[1] = size, -size / 2
    if qf_is_at_zero(x):
        moves[2], count = 1e-3 * size, 3
    elif fabs(back) > 4 * fabs(x):
        moves[2], moves[3], count = copysign(sqrt(x * back), x) - x, back - x, 4
        if fabs(x) < DBL_EPSILON * fabs(back):  # as good as 0
            moves[4], count = 1e-3 * back, 5
    if start * x < 0:  # perhaps beyond a guard at 0
        for k in range(4):
            moves[count + k] = start * 0.25**k - x
        count += 4
    elif start != x and start != back:
        moves[count], moves[count + 1] = (start - x) / 2, start - x
        count += 2
    w.d[j] = 1
    for k in range(count):
        if change_at(w, moves[k]) < -gain:
            return DESCENT
    return NOTHING


cdef int try_suspect(Workspace w, Py_ssize_t j, double gain) except -1 nogil:
    """Whether f follows the parabola that column j gives it, over a little of its error."""
    cdef double norm = w.problem.norms[j], signal = qf_signal(w.point())
    cdef double measurable = max(QF_MEASURABLE * DBL_EPSILON, 100 * w.problem.eps()) * signal
    cdef double reach = max(SHARE_OF_ERROR * sqrt(qf_variance(w.point())), 30 * sqrt(gain),
                            measurable)
    cdef double leeway = LEEWAY_IF_FADED if qf_has_faded(w.point(), &w.history, j) else LEEWAY
    cdef double change, step, bend
    cdef bint is_true = False  # also if the error is too large for its bounds to let it be tried
    clear(w.n, w.d)
    w.d[j] = reach / norm
    if reach_of(w) < 1:
        w.d[j] *= reach_of(w)
        if not (norm * w.d[j]) ** 2 > 0.01 * measurable * sqrt(2 * w.here.f):
            w.d[j] = 0
    for side in range(2 if 0 < w.d[j] < INFINITY else 0):
        change = change_at(w, 1 - 2 * side)
        if change < -gain:
            return DESCENT
        step = w.trial.x[j] - w.here.x[j]
        if not change < INFINITY or fabs(step) < 0.1 * w.d[j]:  # a bound or a wall is in the way
            continue
        bend = (change - w.problem.g[j] * step) / (0.5 * (norm * step) ** 2)
        # At a kink or a jump f rises faster, and the error is merely on the safe side.
        is_true = 1 / leeway < bend and (
            bend < leeway or (leeway == LEEWAY and fabs(step) < w.history.largest[j]))
        if not is_true:
            break
    if is_true:
        return NOTHING
    return DESCENT if w.here.f > gain and leave_plateau(w, j, gain) == DESCENT else MISLEADING


cdef int try_faint_counts(Workspace w, Py_ssize_t j, double gain) except -1 nogil:
    """Move a parameter by what its slope alone suggests."""
    clear(w.n, w.d)
    w.d[j] = -1 / w.problem.g[j]
    return DESCENT if change_at(w, 1e-2) < -gain or change_at(w, 1e-5) < -gain else NOTHING


cdef int try_shrinking(Workspace w, double gain) except -1 nogil:
    """w.d and shorter multiples of it, for as long as f rises there."""
    cdef double change
    for k in range(MOST_SHRINKINGS):
        change = change_at(w, 0.03**k)
        if change < -gain:
            return DESCENT
        if change <= gain and k > 0:
            break
    return NOTHING


cdef int try_together(Workspace w, double gain, bint is_stuck) except -1 nogil:
    """Parameters that multiply one another, all at 0, have an effect only if all move, and lower f
    only if their product has the right sign. Those that have lost their effect on the way here go
    back toward the start. Parameters that meet in a kink at 0, which is one way to be stuck, must
    move together too."""
    cdef const double* norms = w.problem.norms
    cdef int count = 0, flipped = 0
    cdef double size, x, resolution = qf_resolution(w.point())
    clear(w.n, w.d)
    for j in range(w.n):
        x = w.here.x[j]
        if w.problem.lower[j] == w.problem.upper[j]:
            continue
        size = w.history.start[j] - x
        if qf_has_faded(w.point(), &w.history, j) and norms[j] * fabs(size) < resolution:
            w.d[j] = size
        if w.d[j] == 0 and (norms[j] == 0 or (is_stuck and qf_is_at_zero(x))):
            size = min(fabs(size_of(w, j)), sqrt(2 * w.here.f) / norms[j])
            w.d[j] = -size if x == w.problem.upper[j] else size
        count += w.d[j] != 0
    if count < 2:
        return NOTHING
    if try_shrinking(w, gain) == DESCENT:
        return DESCENT
    for j in range(w.n - 1, -1, -1):
        size = w.d[j]
        if size == 0 or flipped == MOST_FLIPS:
            continue
        for ratio in range(3 if is_stuck and flipped == 0 else 1):
            w.d[j] = size * RATIOS[ratio]
            if try_shrinking(w, gain) == DESCENT:
                return DESCENT
        w.d[j] = size
        flipped += 1
    return NOTHING


cdef void solve_in_units(Workspace w, const double* L, const double* b, double* x) noexcept nogil:
    """x := inv(L L') b, for the L of `factor_in_units`."""
    cdef Py_ssize_t n = w.n, j
    for j in range(n):
        x[j] = 0
        if L[j * n + j] > 0:
            x[j] = (b[j] / w.problem.norms[j] - dot(j, L + j * n, x)) / L[j * n + j]
    for j in range(n - 1, -1, -1):
        if L[j * n + j] > 0:
            x[j] /= L[j * n + j]
            add_multiple(j, -x[j], L + j * n, x)
            x[j] /= w.problem.norms[j]


cdef double change_on_floor(Workspace w, const double* L) except? -1 nogil:
    """Take out of w.trial what J can, which leads back to the floor of a valley that bends. L is a
    damped factor, or NULL for the system's own."""
    cdef double* slope = w.y
    cdef double* back = w.q
    w.problem.cross(w.here, w.trial, slope)
    if L == NULL:
        w.system.solve(slope, back)
    else:
        solve_in_units(w, L, slope, back)
    for j in range(w.n):
        back[j] = w.trial.x[j] - w.here.x[j] - back[j]
    if w.exhausted() or not w.move(w.trial, 1, back):
        return NAN
    w.problem.speculate(w.trial)
    return w.trial.f - w.here.f


cdef int try_curvature(Workspace w, double gain, const double* L) except -1 nogil:
    """Along w.d, which would change r by about ||r|| but for the cancellation of its columns.
    Go on while f falls, since a short step leaves the fit beside its saddle."""
    cdef double a = 1, change, best
    for _ in range(4):
        best = change_at(w, a)
        if best < -gain:
            for _ in range(MOST_DECADES):
                change = change_at(w, 2 * a)
                if not change < best:
                    break
                a, best = 2 * a, change
            return DESCENT if change_at(w, a) < -gain else NOTHING
        if best <= gain:
            break
        # Two peaks that part look like one that widens, and gain only once it is narrowed again.
        if best < INFINITY and fabs(a) > 0.05 and change_on_floor(w, L) < -gain:
            return DESCENT
        a /= -4  # f is even here, but a bound may be on one side
    return NOTHING


cdef inline double random_sign(uint64_t* state) noexcept nogil:
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return 2.0 * (state[0] >> 63) - 1


cdef int factor_in_units(Workspace w, double mu, double* L) noexcept nogil:
    """Factor J'J + mu I = L L' in units of its columns. One that depends on earlier ones gets -1 on
    the diagonal, and one that cannot move gets 0. Return how many are dependent."""
    cdef const double* norms = w.problem.norms
    cdef Py_ssize_t n = w.n, i, j
    cdef double* row
    cdef int dependent = 0
    for i in range(n):
        row = L + i * n
        clear(n, row)
        if not w.free[i] or norms[i] == 0:
            continue
        for j in range(i):
            if L[j * n + j] > 0:
                row[j] = w.problem.G[i * n + j] / norms[i] / norms[j] - dot(j, row, L + j * n)
                row[j] /= L[j * n + j]
        row[i] = 1 + mu - dot(i, row, row)
        row[i] = sqrt(row[i]) if row[i] > 1 / QF_MOST_INFLATION else -1
        dependent += row[i] < 0
    return dependent


cdef int find_null_space(Workspace w, double* L, double* V) noexcept nogil:
    """V := a direction of scaled length ||r|| for each dependent column of J. If those are too
    many, the first few would show too little, so each direction mixes them all. Return how many."""
    cdef Py_ssize_t n = w.n, j
    cdef int dependent = factor_in_units(w, 0, L), seen
    cdef int count = min(dependent, <int>MOST_NULL_DIRECTIONS)
    cdef uint64_t state = 1
    cdef double* v
    for i in range(count):
        v, seen = V + i * n, dependent
        clear(n, v)
        for j in range(n - 1, -1, -1):
            if L[j * n + j] < 0:
                seen -= 1
                v[j] = random_sign(&state) if dependent > count else seen == i
            elif L[j * n + j] > 0:
                for k in range(j + 1, n):
                    v[j] -= L[k * n + j] * v[k]
                v[j] /= L[j * n + j]
        length = sqrt(2 * w.here.f / dot(n, v, v))
        for j in range(n):
            v[j] = v[j] * length / w.problem.norms[j] if v[j] != 0 else 0
    return count


cdef int sample_null_space(Workspace w, double* V) except -1 nogil:
    """V := the parts of some arbitrary directions that J cannot see, of scaled length ||r||. Return
    how many; none if that is only the small part that a free frame makes it."""
    cdef const double* norms = w.problem.norms
    cdef Model plain = Model(NULL, NULL, 0, NULL)
    cdef uint64_t state = 1
    cdef double before, after
    cdef double* v
    for i in range(MOST_NULL_DIRECTIONS):
        v, before, after = V + i * w.n, 0, 0
        for j in range(w.n):
            v[j] = random_sign(&state) / norms[j] if w.free[j] and norms[j] > 0 else 0
            before += (v[j] * norms[j]) ** 2
        w.system.product(&plain, v, w.y)
        w.system.solve(w.y, w.q)
        for j in range(w.n):
            v[j] -= w.q[j]
            after += (v[j] * norms[j]) ** 2
        if not after > WIDE_NULL_SPACE * before:
            return i
        scale(w.n, sqrt(2 * w.here.f / after), v)
    return MOST_NULL_DIRECTIONS


cdef void mix(Workspace w, double a, const double* u, double b, const double* v) noexcept nogil:
    for j in range(w.n):
        w.d[j] = a * u[j] + b * v[j]


cdef double curvature_along(Workspace w) except? -1 nogil:
    return change_at(w, NEAR) + change_at(w, -NEAR)


cdef int try_null_space(Workspace w, double gain, double* V, double* room) except -1 nogil:
    """Exact derivatives keep two equal components equal for ever, though f may fall as they part.
    Try each direction that J cannot see, then the lowest curvature in the plane of each two."""
    cdef double[MOST_NULL_DIRECTIONS] H
    cdef double cross, lowest, a, b
    cdef int count = 0
    if room != NULL:
        count = find_null_space(w, room, V)
        factor_in_units(w, FLOOR_DAMPING, room)
    elif w.newton_factored:
        count = sample_null_space(w, V)
    if count > 1:
        clear(w.n, w.d)
        for i in range(count):
            add_multiple(w.n, 1 / sqrt(i + 2.0), V + i * w.n, w.d)
        if fabs(change_at(w, 1)) <= gain:  # as for a model that is linear
            return NOTHING
    for i in range(count):
        copy(w.n, V + i * w.n, w.d)
        if try_curvature(w, gain, room) == DESCENT:
            return DESCENT
        H[i] = curvature_along(w) if count > 1 else 0
        for j in range(i):
            mix(w, 1, V + i * w.n, 1, V + j * w.n)
            cross = (curvature_along(w) - H[i] - H[j]) / 2
            lowest = (H[i] + H[j]) / 2 - hypot((H[i] - H[j]) / 2, cross)
            a, b = (cross, lowest - H[i]) if H[i] > H[j] else (lowest - H[j], cross)
            if -INFINITY < lowest < -2 * gain * NEAR * NEAR:
                mix(w, a / hypot(a, b), V + i * w.n, b / hypot(a, b), V + j * w.n)
                if try_curvature(w, gain, room) == DESCENT:
                    return DESCENT
    return NOTHING
