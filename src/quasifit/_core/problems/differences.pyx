"""Jacobians by differences, with steps that adapt to each parameter.

A step starts as sqrt(eps) times the parameter's size. It is lengthened when the residuals' change
drowns in rounding (a tiny start), and shortened when the slope changes within it (a narrow feature
far from 0). Beside a jump it goes the other way. Columns that share no row are stepped together.
No point lies outside the bounds.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport cbrt, copysign, fabs, isfinite, sqrt
from libc.string cimport memset

from ..linalg.dense cimport add_multiple, clear, copy, norm, scale
from ..memory cimport address, vector
from ..rules cimport QF_EXACT, qf_is_at_zero
from .functions cimport PythonFunction

cnp.import_array()

cdef enum:
    FORWARD, CENTRAL, COMPLEX           # schemes

cdef enum:
    FIRST, LONGER, SHORTER, TOWARD, AWAY  # what a column's current steps are trying

cdef enum:
    ONE_STEP, BOTH_SIDES, SAME_SIDE     # where its points lie

cdef enum:
    MOST_TRIES = 12

SCHEMES = {"2-point": FORWARD, "3-point": CENTRAL, "cs": COMPLEX}

# A feature is narrow when the slope changes within this share of the parameter's size.
cdef double NARROW = 1e-3
# Slopes over two steps that differ by this share lie across a kink or a jump.
cdef double BROKEN = 0.5
# A column that grows by this factor at once may have met a jump.
cdef double LEAP = 100
# The share of the parameters' sizes beyond which noise is not listened for any further.
cdef double FARTHEST_HEARD = 1e-4


cdef const Py_ssize_t* indices(cnp.ndarray array):
    return <const Py_ssize_t*>cnp.PyArray_DATA(array)


cdef Py_ssize_t zeros_in(Py_ssize_t count, const double* values) noexcept nogil:
    cdef Py_ssize_t found = 0
    for i in range(count):
        found += values[i] == 0
    return found


@cython.final
cdef class Differences:
    """`steps` are relative steps that replace the adaptive ones. `pattern` is None for a dense
    Jacobian, else intp arrays: column starts, rows, group starts and the groups' members."""

    def __init__(self, str scheme="2-point", steps=None, pattern=None):
        self.scheme = SCHEMES[scheme]
        self.pattern = steps, pattern

    cdef int bind(self, Function function, Arena arena, const double* lower,
                  const double* upper) except -1:
        steps, pattern = self.pattern
        self.function, self.m, self.n = function, function.m, function.n
        self.lower, self.upper = lower, upper
        self.given_steps = address(steps, self.n)
        self.group_count = self.n
        if pattern is not None:
            self.starts, self.rows = indices(pattern[0]), indices(pattern[1])
            self.group_starts, self.members = indices(pattern[2]), indices(pattern[3])
            self.group_count = len(pattern[2]) - 1
        self.columns = <Column*>arena.take(self.n * sizeof(Column))
        self.h1, self.h2 = arena.doubles(self.n), arena.doubles(self.n)
        self.point, self.shift = arena.doubles(self.n), arena.doubles(self.n)
        self.values, self.spare = arena.doubles(self.m), arena.doubles(self.m)
        self.change1 = arena.doubles(self.start(self.n))
        self.change2 = arena.doubles(self.start(self.n))
        return 0

    cdef void reset(self) noexcept nogil:
        memset(self.columns, 0, self.n * sizeof(Column))
        self.central, self.sharp, self.signal = self.scheme == CENTRAL, False, 0
        self.eps, self.noise, self.listening = self.function.eps, 0, False
        self.sharpenings = 0

    cdef bint sharpen(self) noexcept nogil:
        """From now on use central differences, allow for noise in the function, and look far for
        a column that seems to be 0."""
        # Noise that was heard elsewhere may be far louder than it is here.
        cdef bint noisy = self.eps > 100 * self.function.eps and self.sharpenings < 3
        if (self.sharp and not noisy) or self.scheme == COMPLEX:
            return False
        self.sharpenings += 1
        self.central = self.sharp = self.listening = True
        return True

    cdef double accuracy(self) noexcept nogil:
        """The relative error of a column, roughly."""
        if self.scheme == COMPLEX:
            return self.eps
        return self.eps / self.relative_step()

    cdef int estimate(self, const double* x, const double* r, const double* weighted,
                      double unit, double* J) except -1 nogil:
        """J := the Jacobian at x, where the residuals are r; column after column.
        Norms are taken of `unit` times the residuals, which keeps them in range. Their size is
        judged from `weighted`, after the loss, in which an outlier no longer dwarfs the rest."""
        self.unit = unit
        if self.listening and self.listen(x, r):
            self.differentiate(x, r, weighted, J)  # to learn the signal, and so the right steps
        self.listening = False
        return self.differentiate(x, r, weighted, J)

    cdef double hear(self, const double* x, const double* r, double stretch) except? -1 nogil:
        """The function's noise by a third difference, which a smooth function has none of over so
        short a step. With a `stretch`, only the columns that look like stairs move, so many times
        as far. The residuals' change is left in `values`."""
        cdef double[3] weights = [3, -3, 1]
        cdef double* third = self.spare
        cdef double h
        cdef Column* c
        for j in range(self.n):
            c = self.columns + j
            h = 1e-6 * c.reach if c.reach > 0 and stretch <= 1 else sqrt(self.function.eps) * (
                1 if qf_is_at_zero(x[j]) else fabs(x[j]))
            h = max((stretch or 1) * h, DBL_EPSILON * fabs(x[j]))
            self.place(j, x[j], copysign(4 * h, x[j]), ONE_STEP)
            self.shift[j] = (x[j] + self.h1[j] / 4) - x[j] if stretch == 0 or c.was_still else 0
        for i in range(self.m):
            third[i] = -self.unit * r[i]
        for k in range(3):
            for j in range(self.n):
                h = (k + 1) * self.shift[j]
                self.point[j] = min(max(x[j] + h, self.lower[j]), self.upper[j])
            self.function.speculative = stretch > 1
            self.function.values(self.point, self.values)
            self.function.speculative = False
            add_multiple(self.m, weights[k] * self.unit, self.values, third)
        add_multiple(self.m, -1, r, self.values)
        return norm(self.m, third) / sqrt(20)

    cdef double hear_stairs(self, const double* x, const double* r) except? -1 nogil:
        """Values that are rounded or looked up do not move over a short step, and so seem quiet.
        Jumps that are few, or that stand out from the misfit, are not noise."""
        cdef double stretch = 1, noise, farthest
        cdef double loudest = max(self.unit * norm(self.m, r), 0.01 * self.signal) / sqrt(self.m)
        cdef Py_ssize_t moved, patches
        while True:
            noise = self.hear(x, r, stretch)
            moved = self.m - zeros_in(self.m, self.values)
            if not 10 * noise >= self.unit * norm(self.m, self.values) and 2 * moved < self.m:
                return 0
            if noise > loudest * sqrt(moved):
                return 0
            if 2 * moved >= self.m:
                return noise
            patches = 0
            for i in range(self.m):
                patches += self.values[i] != 0 and (i == 0 or self.values[i - 1] == 0)
            farthest = FARTHEST_HEARD * (30 if moved else 1)
            if stretch * sqrt(self.function.eps) > farthest:
                return noise if patches > 2 else 0
            stretch *= 30

    cdef int listen(self, const double* x, const double* r) except -1 nogil:
        """Forget the columns that noise may have spoiled; say if there are any."""
        cdef Column* c
        cdef bint spoiled = False, any_was_still = False
        for j in range(self.n):
            any_was_still |= self.columns[j].was_still
        self.noise = max(self.hear(x, r, 0), self.hear_stairs(x, r) if any_was_still else 0)
        if not isfinite(self.noise):
            self.noise = 0
        self.signal = 0
        for j in range(self.n):
            c = self.columns + j
            if 0 < c.change < 100 * self.noise:
                c.reach, c.length, c.rough, spoiled = 0, 0, False, True
            self.signal = max(self.signal, c.length * (c.reach / NARROW or fabs(x[j])))
        return spoiled

    cdef double rounding(self, const Column* c) noexcept nogil:
        """The norm of the errors in the residuals that a column touches, at the least."""
        return max(self.function.eps * c.floor, self.noise if self.rows == NULL else 0)

    cdef int differentiate(self, const double* x, const double* r, const double* weighted,
                           double* J) except -1 nogil:
        cdef bint pending = True
        cdef double largest = 0
        cdef Column* c
        self.doubtful = False
        self.eps = self.function.eps
        if self.noise > 0:
            self.eps = max(self.eps, min(1e-3, self.noise / max(self.signal,
                                                                norm(self.m, weighted))))
        for j in range(self.n):
            self.begin(j, x[j], weighted, J)
        self.signal = 0
        while pending:
            self.sample(x, r, self.h1, self.change1)
            self.sample(x, r, self.h2, self.change2)
            for j in range(self.n):
                if self.h1[j] != 0:
                    self.measure(j)
            if self.signal == 0:
                for j in range(self.n):
                    if self.h1[j] != 0 and isfinite(self.columns[j].change):
                        largest = max(largest, self.columns[j].change)
                self.signal = largest / self.relative_step()
                self.is_exact = self.rows == NULL and (
                    self.columns[0].floor < QF_EXACT * DBL_EPSILON * self.signal)
            pending = False
            for j in range(self.n):
                if self.h1[j] == 0:
                    continue
                if self.retry(j, x[j], J) or self.try_sides(j, x[j], J):
                    pending = True
                else:
                    c = self.columns + j
                    c.is_flat = c.was_seen and c.length == 0 and c.change == 0
                    c.was_seen |= c.length > 0
                    self.doubtful |= not c.is_flat and (
                        c.length == 0 or c.reach > 0 or c.stage >= SHORTER
                        or self.inflated(j, x[j]))
                    self.h1[j] = self.h2[j] = 0
        return 0

    cdef Py_ssize_t start(self, Py_ssize_t j) noexcept nogil:
        return j * self.m if self.starts == NULL else self.starts[j]

    # Choosing steps

    cdef double relative_step(self) noexcept nogil:
        if self.scheme == COMPLEX:
            return 1e-20
        return cbrt(self.eps) if self.central else sqrt(self.eps)

    cdef double size(self, Py_ssize_t j, double x) noexcept nogil:
        """|x|, unless x has come so near 0 that it moves the residuals far less than others do."""
        cdef Column* c = self.columns + j
        cdef double visible = c.typical
        if c.length > 0:
            visible = min(visible, 0.01 * max(self.signal, c.floor) / c.length)
        visible = max(fabs(x), visible)
        return 1 if qf_is_at_zero(visible) else visible

    cdef double best_step(self, Py_ssize_t j, double x) noexcept nogil:
        """The central step that balances truncation over the column's reach against rounding."""
        cdef Column* c = self.columns + j
        cdef double blur = max(DBL_EPSILON * fabs(x), self.rounding(c) / c.length)
        return c.reach * cbrt(max(blur / c.reach, self.eps))

    cdef void place(self, Py_ssize_t j, double x, double h, int sides) noexcept nogil:
        """Set the column's steps to h and, as `sides` says, -h or 2 h, as the bounds allow."""
        cdef double low = self.lower[j], high = self.upper[j], far = -h
        cdef double span = 1 if sides == ONE_STEP else 2
        if sides != BOTH_SIDES or x - fabs(h) < low or x + fabs(h) > high:
            if not low <= x + span * h <= high:
                h = (min(fabs(h), (high - x) / span) if high - x >= x - low
                     else -min(fabs(h), (x - low) / span))
            far = 0 if sides == ONE_STEP else 2 * h
        # The steps that rounding lets us take.
        self.h1[j] = min(max(x + h, low), high) - x
        self.h2[j] = min(max(x + far, low), high) - x
        if self.h1[j] == 0 or self.h1[j] == self.h2[j]:
            self.h1[j], self.h2[j] = self.h2[j], 0

    cdef void begin(self, Py_ssize_t j, double x, const double* r, double* J) noexcept nogil:
        cdef Column* c = self.columns + j
        cdef int sides = BOTH_SIDES if self.central else ONE_STEP
        cdef double h, squares = 0
        if self.rows != NULL:
            for k in range(self.starts[j], self.starts[j + 1]):
                squares += r[self.rows[k]] * r[self.rows[k]]
            c.floor = sqrt(squares)
        else:
            c.floor = norm(self.m, r) if j == 0 else self.columns[0].floor
        c.typical = max(c.typical, fabs(x))
        c.stage, c.tries, c.broken_side = FIRST, 0, 0
        h = self.relative_step() * self.size(j, x)
        if self.scheme == COMPLEX:
            self.h1[j], self.h2[j] = h, 0
            return
        if self.given_steps != NULL and not (qf_is_at_zero(x) or x + self.given_steps[j] * x == x):
            h = fabs(self.given_steps[j] * x)
        elif c.reach > 0 and c.length > 0:
            h, sides = self.best_step(j, x), BOTH_SIDES
        if sides == BOTH_SIDES and h >= fabs(x):
            sides = SAME_SIDE  # many models are not defined across 0
        self.place(j, x, -h if x < 0 else h, sides)
        if self.h1[j] == 0:
            clear(self.start(j + 1) - self.start(j), J + self.start(j))
            c.length = 0

    # Evaluating

    cdef bint displace(self, Py_ssize_t group, const double* x, const double* h) noexcept nogil:
        """point := x + shift, with the group's steps as the shift. False if it has none."""
        cdef Py_ssize_t j, first = group, last = group + 1
        cdef bint moved = False
        if self.members != NULL:
            first, last = self.group_starts[group], self.group_starts[group + 1]
        for k in range(first, last):
            j = k if self.members == NULL else self.members[k]
            if h[j] != 0:
                if not moved:
                    copy(self.n, x, self.point)
                    clear(self.n, self.shift)
                    self.far = False
                self.far |= self.columns[j].stage == LONGER
                moved = True
                self.shift[j] = h[j]
                self.point[j] = min(max(x[j] + h[j], self.lower[j]), self.upper[j])
        return moved

    cdef int sample(self, const double* x, const double* r, const double* h,
                    double* out) except -1 nogil:
        """Column j of out := the residuals' change over h[j], wherever that is not 0."""
        cdef bint mapped = False
        cdef double base = 0 if self.scheme == COMPLEX else 1, unit = self.unit
        cdef Py_ssize_t j
        if self.function.in_python and self.scheme != COMPLEX:
            mapped = (<PythonFunction>self.function).workers is not None
        if mapped:
            with gil:
                outputs = map_points(self, x, h)
        for group in range(self.group_count):
            if not self.displace(group, x, h):
                continue
            if self.scheme == COMPLEX:
                with gil:
                    (<PythonFunction?>self.function).imaginary_part(x, self.shift, self.values)
            elif mapped:
                with gil:
                    (<PythonFunction>self.function).residuals(outputs.pop(), self.values)
            else:
                self.function.speculative = self.far
                self.function.values(self.point, self.values)
                self.function.speculative = False
            if self.rows == NULL:
                for i in range(self.m):
                    out[group * self.m + i] = unit * (self.values[i] - base * r[i])
                continue
            for member in range(self.group_starts[group], self.group_starts[group + 1]):
                j = self.members[member]
                if h[j] != 0:
                    for k in range(self.starts[j], self.starts[j + 1]):
                        out[k] = unit * (self.values[self.rows[k]] - base * r[self.rows[k]])
        return 0

    cdef void measure(self, Py_ssize_t j) noexcept nogil:
        """Turn the column of change1 into a slope, of second order if there were two steps."""
        cdef Column* c = self.columns + j
        cdef Py_ssize_t count = self.start(j + 1) - self.start(j)
        cdef double* slope = self.change1 + self.start(j)
        cdef double* gap = self.change2 + self.start(j)
        cdef double h1 = self.h1[j], h2 = self.h2[j]
        c.change, c.earlier_bend, c.bend = norm(count, slope), c.bend, 0
        if not (c.was_still or self.sharp):
            c.was_still = 2 * zeros_in(count, slope) > count
        if h2 != 0:
            scale(count, h1 / h2, gap)
            c.steeper_side = h2 if norm(count, gap) > c.change else h1
            add_multiple(count, -1, slope, gap)
            c.change = max(c.change, 0.5 * norm(count, gap)) + 0 * norm(count, gap)  # keeps a NaN
            c.bend = norm(count, gap) / c.change if c.change > 0 else 0
            add_multiple(count, h1 / (h1 - h2), gap, slope)
        scale(count, 1 / h1, slope)

    cdef void keep(self, Py_ssize_t j, double* J) noexcept nogil:
        cdef Column* c = self.columns + j
        cdef Py_ssize_t first = self.start(j), count = self.start(j + 1) - first
        cdef double before = c.length
        copy(count, self.change1 + first, J + first)
        c.length = norm(count, J + first)
        c.vetted &= not c.length > LEAP * before
        c.broken_side = c.steeper_side if c.bend > BROKEN else 0
        if self.unit != 1:
            scale(count, 1 / self.unit, J + first)
        if self.scheme != COMPLEX and c.length * fabs(self.h1[j]) <= self.rounding(c):
            clear(count, J + first)  # nothing but rounding
            c.length = 0

    # Judging a column

    cdef bint retry(self, Py_ssize_t j, double x, double* J) noexcept nogil:
        """Keep the new slope if it is the best so far. True if other steps should be tried."""
        cdef Column* c = self.columns + j
        cdef double h = self.h1[j], eps = self.eps
        cdef bint failed = not isfinite(c.change)
        if c.stage >= TOWARD:
            return False
        c.tries += 1
        if c.stage == LONGER and self.h2[j] == 0 and c.change > 0 and not self.is_exact:
            self.place(j, x, h, SAME_SIDE)  # one long step cannot tell a slope from a bend
            if self.h2[j] != 0:
                return True
        if c.stage == LONGER and (failed or c.bend > 0.1 + 8 * self.rounding(c) / c.change):
            return False
        if c.stage == SHORTER and (failed or c.change == 0
                                   or c.earlier_bend < min(0.3, c.bend)):
            c.rough, c.reach = True, 0  # what looked like curvature was noise
            return False
        self.keep(j, J)
        if self.scheme == COMPLEX or c.tries == MOST_TRIES:
            return False
        if failed:
            # Try the other side, then nearer.
            self.place(j, x, -h if c.tries % 2 else -1e-3 * h, ONE_STEP)
            return self.h1[j] != 0
        if c.stage == LONGER and c.length > 0:
            c.typical = max(c.typical, fabs(h) / self.relative_step())
        if c.stage != SHORTER and c.reach == 0 and c.change <= sqrt(eps * sqrt(eps)) * max(
                c.floor, self.signal):
            return self.lengthen(j, x)
        return c.stage != LONGER and self.given_steps == NULL and self.shorten(j, x)

    cdef bint try_sides(self, Py_ssize_t j, double x, double* J) noexcept nogil:
        """A slope across a jump is only as large as its step is short, and would give a tiny
        error. Unlike at a kink, the steeper side is not smooth by itself: take the other."""
        cdef Column* c = self.columns + j
        cdef double h = cbrt(self.function.eps) * fabs(x)
        cdef bint is_smooth = isfinite(c.change) and c.bend < 0.1 * BROKEN
        if c.stage == AWAY and is_smooth:
            self.keep(j, J)
            c.reach = 0
        if c.broken_side == 0 or c.stage == AWAY or (c.stage == TOWARD and is_smooth):
            return False
        c.stage = AWAY if c.stage == TOWARD else TOWARD
        h = copysign(h, c.broken_side)
        self.place(j, x, h if c.stage == TOWARD else -h, SAME_SIDE)
        return self.h2[j] != 0

    cdef bint lengthen(self, Py_ssize_t j, double x) noexcept nogil:
        cdef Column* c = self.columns + j
        cdef double h = fabs(self.h1[j]), factor = 1e4
        cdef int sides = SAME_SIDE
        cdef double wanted = 0.01 * sqrt(self.eps) * max(c.floor, self.signal)
        cdef double longest = 1e12 * max(fabs(x), 1.0) if self.sharp else max(0.01 * fabs(x), 1e-4)
        if c.change == 0 and c.was_seen and not self.sharp:
            # Its step was long enough before, so it has reached a plateau. One look will do.
            if c.is_flat or c.stage == LONGER:
                return False
            factor, sides = longest / h, ONE_STEP
        elif self.is_exact and c.stage != LONGER and h < sqrt(self.eps) * 1e-8:
            factor, sides = sqrt(self.eps) / h, ONE_STEP  # it is 0 but for rounding
        elif c.length > 0:
            factor = min(factor, max(10.0, wanted / c.change))
        elif c.tries >= 2 and h < 1e-12:
            factor = 1e-12 / h
        c.stage = LONGER
        self.place(j, x, copysign(min(factor * h, longest), x), sides)
        return fabs(self.h1[j]) > 2 * h

    cdef bint inflated(self, Py_ssize_t j, double x) noexcept nogil:
        """Whether the step rests on a size that the parameter once had, far above its size now."""
        return fabs(self.h1[j]) > 100 * self.relative_step() * fabs(x) > 0

    cdef bint shorten(self, Py_ssize_t j, double x) noexcept nogil:
        cdef Column* c = self.columns + j
        cdef double h = self.h1[j], best
        cdef bint vetted = c.vetted
        if c.rough or c.length == 0:
            return False
        c.vetted = True
        if self.h2[j] == 0:
            # A first change that is large beside the residuals may have jumped over a feature.
            if vetted or self.is_exact or c.change < self.relative_step() / NARROW * c.floor:
                return False
            self.place(j, x, h, SAME_SIDE)
            return self.h2[j] != 0
        if c.bend * c.change <= 8 * self.noise:
            return False
        if c.bend > 0.01 and self.inflated(j, x):
            c.stage, c.typical = SHORTER, max(fabs(x), 1e-3 * fabs(h) / self.relative_step())
            self.place(j, x, copysign(self.relative_step() * c.typical, x), SAME_SIDE)
            return self.h1[j] != 0
        c.reach = fabs(h - self.h2[j]) / (2 * c.bend)
        c.reach = max(c.reach, 1e3 * DBL_EPSILON * fabs(x))
        if c.reach > NARROW * (fabs(x) if fabs(x) > fabs(h) else fabs(h) / self.relative_step()):
            c.reach = 0
            return False
        best = self.best_step(j, x)
        if best > 0.3 * fabs(h):
            return False
        c.stage = SHORTER
        self.place(j, x, copysign(best, h), BOTH_SIDES if best < fabs(x) else SAME_SIDE)
        return self.h1[j] != 0


cdef list map_points(Differences self, const double* x, const double* h):
    """The outputs at each group's point, last first, computed by the user's `workers`."""
    cdef PythonFunction function = <PythonFunction>self.function
    points = []
    for group in range(self.group_count):
        if self.displace(group, x, h):
            points.append(vector(self.point, self.n))
    outputs = list(function.workers(function.fun, points)) if points else []
    if len(outputs) != len(points):
        raise ValueError("`workers` must return one result for each point, as `map` does.")
    return outputs[::-1]
