"""A Jacobian by differences: n calls for a smooth function, and what it takes for any other.

One more call checks the first Jacobian of a fit and the last. Only if that fails, or a column shows
nothing, is a step searched for and the noise measured.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from ..memory cimport address
from ..problems.layout cimport count_of, rows_of, start_of
from ..rules cimport qf_is_at_zero
from .column cimport (
    Column,
    best_step,
    blur_of,
    error_at,
    has_leapt,
    is_smooth,
    is_visible,
    measured_scale,
    scale_of,
    set_scale,
    size_of,
)
from .steps cimport BOTH_SIDES, DONE, LOOK_FAR, ONE_STEP, OTHER_SIDE, SAME_SIDE


cdef enum:
    FORWARD, CENTRAL, COMPLEX

SCHEMES = {"2-point": FORWARD, "3-point": CENTRAL, "cs": COMPLEX}

# The relative error of a column that is good enough for a step, and for a result.
cdef double ROUGH = 1e-2, FINE = 1e-5
# The noise counts as at most this share of the residuals' terms.
cdef double MOST_NOISE = 1e-3
# A column with more blur than this takes two steps.
cdef double MOST_BLUR = 1e-8
# The check fails where J misses the change by this share, or over the user's steps by that.
cdef double MISMATCH = 1e-5, GIVEN_MISMATCH = 0.1
# A bend that makes a scale this share of what it was may be noise.
cdef double SURPRISING = 1e-2
# A first step is as for a size of 1, but at most so many times as long as x itself suggests.
cdef double FIRST_STRETCH = 100
# A step of more than this share of x, or of 1, may leave the function's domain.
cdef double LONG = 1e-4
cdef int MOST_REVIEWS = 5, MOST_TABLES = 8


cdef void drop_given_steps(Differences self) noexcept nogil:
    """For steps of the user's that have proved too short for the function."""
    if self.given_steps != NULL:
        self.given_steps, self.is_plain = NULL, False


cdef bint plan(Differences self, Py_ssize_t j) noexcept nogil:
    """Ask for the column's ordinary steps. Return whether they are longer than the user expects."""
    cdef Column* c = self.search.columns + j
    cdef double eps = self.sampler.function.eps, x = self.sampler.x[j], blur = max(self.eps, eps), h
    cdef bint is_double = self.central
    c.x, c.stage, c.earlier_length = x, DONE, INFINITY if self.is_first else c.length
    c.largest = max(c.largest, 1.0 if self.is_first and qf_is_at_zero(x) else fabs(x))
    if not self.is_plain and 0 < c.length < INFINITY:
        blur = max(blur_of(c, eps), eps)
        is_double |= blur > MOST_BLUR * eps / DBL_EPSILON
    h = best_step(scale_of(c, eps), blur, is_double)
    if self.scheme == COMPLEX:
        self.search.wanted1[j] = c.trial.h1 = 1e-20 * size_of(c, eps)
        return False
    if self.given_steps != NULL and self.given_steps[j] > DBL_EPSILON:
        h = self.given_steps[j] * size_of(c, eps)
    elif self.is_first:
        h = max(h, sqrt(DBL_EPSILON) * min(FIRST_STRETCH * fabs(x), 1.0))
    else:
        h = min(h, self.search.farthest(j))
    if not self.search.place(j, -h if x < 0 else h, BOTH_SIDES if is_double else ONE_STEP):
        self.search.discard(j)
        c.kept.h1 = 0
    return not (self.is_first or self.is_plain) and h > LONG * max(fabs(x), 1.0)


cdef double relative_noise(Differences self) noexcept nogil:
    """The noise over the residuals' largest term, as the verdict takes that from J and x."""
    cdef double eps = self.sampler.function.eps, signal = self.noise.total_rounding / eps
    cdef const Column* c
    if self.noise.total_measured == 0 and eps == DBL_EPSILON or signal == 0:
        return eps
    for j in range(self.sampler.layout.n):
        c = self.search.columns + j
        signal = max(signal, c.length * fabs(c.x) if c.length < INFINITY else 0)
    return max(DBL_EPSILON, self.noise.total_rounding / signal,
               min(self.noise.total_measured / signal, MOST_NOISE))


cdef int measure_noise(Differences self) except -1 nogil:
    """Along the steps that were kept, over which the function is known to be smooth."""
    cdef Column* c
    self.search.is_rough = False
    if self.tables == MOST_TABLES:
        return 0
    self.tables += 1
    for j in range(self.sampler.layout.n):
        c = self.search.columns + j
        self.sizes[j] = c.kept.h1 if 0 < c.length < INFINITY else 0
    self.noise.measure(self.sizes)
    self.search.assess_noise()
    return 0


cdef int check(Differences self, double tolerance) except -1 nogil:
    """Move all parameters by unequal parts of their steps, and doubt the columns in whose rows J
    mispredicts the change. Columns from two steps have been checked by those. Return whether any is
    in doubt."""
    cdef const Layout* layout = self.sampler.layout
    cdef const Py_ssize_t* rows
    cdef const double* column
    cdef double* step = self.sizes
    cdef double* miss = self.sampler.values
    cdef double squares, share, missed = 0, changed = 0
    cdef bint any_step = False, has_failed = False
    cdef Column* c
    for j in range(layout.n):
        c, step[j] = self.search.columns + j, 0
        if c.stage == DONE and c.kept.h2 == 0 and c.length > 0:
            # A strong column must not drown the others.
            share = 1 if self.is_plain else min(1.0, 1e8 * c.kept.noise / c.kept.change)
            share *= 0.3 + 0.4 * (0.618 * j % 1)
            step[j] = self.sampler.fit_step(j, share * c.kept.h1)
            any_step |= step[j] != 0
    if not any_step:
        return 0
    self.sampler.sample_together(step, 1, miss)
    for j in range(layout.n):
        rows, column = rows_of(layout, j), self.search.J + start_of(layout, j)
        for k in range(count_of(layout, j) if step[j] != 0 else 0):
            miss[rows[k]] -= column[k] * step[j]
    for j in range(layout.n):
        c, squares = self.search.columns + j, 0
        rows, column = rows_of(layout, j), self.search.J + start_of(layout, j)
        for k in range(count_of(layout, j) if step[j] != 0 else 0):
            if column[k] != 0:
                squares += (self.sampler.weights[rows[k]] * miss[rows[k]]) ** 2
        if not sqrt(squares) <= tolerance * c.length * fabs(step[j]) + 10 * c.kept.noise:
            self.search.begin(j, SAME_SIDE)
            has_failed = True
        elif step[j] != 0:
            missed, changed = missed + squares, changed + (c.length * step[j]) ** 2
    self.mismatch = 2 * sqrt(missed / changed) if changed > 0 else 0
    return has_failed


cdef bint bends_unexpectedly(Differences self, const Column* c) noexcept nogil:
    """As a column does at a narrow feature, but also at a kink or through noise."""
    cdef double eps = self.sampler.function.eps
    return c.kept.h2 != 0 and measured_scale(c, eps) < SURPRISING * scale_of(c, eps)


cdef void find_doubts(Differences self, bint looks_again) noexcept nogil:
    """Begin the search for each column whose own steps do not show a slope."""
    cdef Column* c
    for j in range(self.sampler.layout.n):
        c = self.search.columns + j
        if c.kept.h1 == 0:
            continue
        if c.kept.change == INFINITY:
            self.search.begin(j, OTHER_SIDE if c.kept.h2 == 0 else SAME_SIDE)
        elif not is_visible(&c.kept):
            c.is_idle |= 0 < c.earlier_length < INFINITY  # its step was long enough before
            if looks_again or not c.is_idle:
                self.search.begin(j, LOOK_FAR)
            else:
                self.search.discard(j)
        else:
            c.is_idle = False
            if looks_again or self.is_plain:
                continue
            if has_leapt(c) or not is_smooth(&c.kept) or bends_unexpectedly(self, c):
                self.search.begin(j, SAME_SIDE)


cdef int settle(Differences self, double tolerance) except -1 nogil:
    """Finish the searches, tell noise from bends, and refine the columns that need it."""
    cdef Py_ssize_t n = self.sampler.layout.n
    cdef double eps = self.sampler.function.eps, error
    cdef Column* c
    self.search.run(tolerance)
    if self.search.is_rough:
        drop_given_steps(self)
    for j in range(0 if self.is_plain else n):
        c = self.search.columns + j
        self.search.is_rough |= is_smooth(&c.kept) and bends_unexpectedly(self, c)
    if self.search.is_rough or self.noise.is_stale():
        measure_noise(self)
    for j in range(0 if self.is_plain else n):
        c = self.search.columns + j
        if c.kept.h2 != 0 and is_smooth(&c.kept):
            set_scale(c, eps, measured_scale(c, eps))
        if c.length > 0 and not is_smooth(&c.kept) and self.noise.total_measured > 0:
            self.search.begin(j, LOOK_FAR)
        elif 0 < c.length < INFINITY:
            c.tries = 0
            self.search.begin_refining(j, tolerance)
    self.search.run(tolerance)
    self.eps = relative_noise(self)
    for j in range(n):
        c = self.search.columns + j
        error = error_at(c, eps, c.kept.h1, c.kept.h2 != 0) if c.length > 0 else 0
        self.errors[j] = max(error, self.mismatch if c.kept.h2 == 0 else 0)
    return 0


@cython.final
cdef class Differences:
    """`steps` are relative steps that replace the chosen ones. `groups` are those of the columns
    of a sparse Jacobian."""

    def __init__(self, str scheme="2-point", steps=None, groups=None):
        self.scheme, self.given, self.groups = SCHEMES[scheme], steps, groups

    cdef int bind(self, Problem problem, Function function, const Layout* layout) except -1:
        arena = problem.arena
        self.sampler = Sampler(function, arena, self.groups)
        self.sampler.layout = layout
        self.sampler.lower, self.sampler.upper = problem.lower, problem.upper
        self.noise = Noise(self.sampler, arena)
        self.search = StepSearch(self.sampler, self.noise, arena)
        self.sizes = arena.doubles(layout.n)
        self.errors, self.is_scalar = arena.filled(layout.n, 0), problem.scalar
        self.steps_asked_for = address(self.given, layout.n)
        self.reset()
        return 0

    cdef void reset(self) noexcept nogil:
        memset(self.search.columns, 0, self.sampler.layout.n * sizeof(Column))
        self.noise.reset()
        self.eps, self.central = self.sampler.function.eps, self.scheme == CENTRAL
        self.is_first, self.is_current = True, False
        self.search.is_rough = self.search.has_responded = False
        self.reviews = self.tables = 0
        # The one column of a scalar function vanishes at its minimum, where it is all bend.
        self.given_steps = self.steps_asked_for
        self.is_plain = self.is_scalar or self.given_steps != NULL
        self.mismatch = 0

    cdef int estimate(self, const double* x, const double* r, const double* weights,
                      double unit, double* J) except -1 nogil:
        """J := the Jacobian at x, where the residuals are r. `weights` are those that the rows of J
        will get, or NULL. Up to `unit` they count in every norm, which keeps those in range, and an
        outlier from dwarfing the other rows."""
        cdef Py_ssize_t n = self.sampler.layout.n
        cdef bint is_long = False
        if self.is_current:
            self.is_current = False
            return 0
        self.sampler.x, self.sampler.r, self.search.J = x, r, J
        for i in range(self.sampler.layout.m):
            self.sampler.weights[i] = unit if weights == NULL else min(weights[i], unit)
        for j in range(n):
            is_long |= plan(self, j)
        if self.scheme == COMPLEX:
            self.sampler.sample_complex(self.search.wanted1, J)
        else:
            self.sampler.sample(self.search.wanted1, is_long, J)
            self.sampler.sample(self.search.wanted2, is_long or self.scheme != CENTRAL,
                                self.search.change2)
        for j in range(n):
            if self.search.wanted1[j] != 0:
                self.search.measure(j, J)
                self.search.keep(j, J)
        if self.scheme == COMPLEX:
            return 0
        self.search.assess_noise()
        find_doubts(self, False)
        cdef bint has_failed = self.is_first and not self.is_plain and check(self, MISMATCH)
        self.is_reviewed, self.is_first = self.is_first, False
        return settle(self, FINE if self.central or has_failed else ROUGH)

    cdef bint use_central(self) noexcept nogil:
        if self.central or self.scheme == COMPLEX or self.given_steps != NULL:
            return False
        self.central = True
        return True

    cdef int review(self, bint is_stuck) except -1 nogil:
        """Check the last estimate, on which a fit would end. Return whether it has been mended."""
        if self.scheme == COMPLEX or self.is_scalar or self.reviews == MOST_REVIEWS:
            return False
        if self.is_plain:
            find_doubts(self, not self.is_reviewed)
            if is_stuck and check(self, GIVEN_MISMATCH):
                drop_given_steps(self)
        elif not self.is_reviewed:
            self.search.is_rough = self.noise.total_measured > 0
            find_doubts(self, True)
            check(self, MISMATCH)
        self.search.has_changed = False
        settle(self, FINE)
        self.is_reviewed, self.is_current = True, self.search.has_changed
        self.reviews += self.is_current
        return self.is_current
