"""The search for a start: many cheap trials, and short fits from the best of them.

A trial draws the parameters that shape the model, and solves for those in which it is linear.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, fabs, isfinite, rint
from libc.stdint cimport uint64_t

from .._core.assessment cimport Assessor, Findings
from .._core.driver cimport Solver
from .._core.linalg.dense cimport copy, dot
from .._core.memory cimport Arena, address, vector
from .._core.problems.functions cimport Function
from .descent cimport Descent
from .sampling cimport Sampler, has, only
from .scorer cimport Scorer


cdef enum:
    SHORT_FIT = 20          # trials, from each start
    LONG_FIT = 200          # more, for one that may be the best
    MOST_GROUPS = 64
    HOPS = 60               # in vain, before an origin is left where it is

# Costs that differ by less than this share are one minimum, or its mirror images.
cdef double SAME = 1e-5
# A minimum is a rival if its chi-square is within this of the best.
cdef double RIVAL = 4
# A start is near the best fit if it loses this share of the data's variation.
cdef double NEAR = 0.15
# A point is farther along a runaway than another if a parameter is so many times as large.
cdef double BEYOND = 100


@cython.final
cdef class Explorer:
    """`solver` holds the problem of `function`, on the same points as `scorer`."""

    cdef Sampler sampler
    cdef Scorer scorer
    cdef Solver solver
    cdef Descent descent
    cdef Assessor assessor
    cdef Function function
    cdef Arena arena
    cdef Py_ssize_t n, m, group_count, budget
    cdef uint64_t[MOST_GROUPS] groups
    cdef double* x
    cdef double* trial
    cdef double* best
    cdef double* r
    cdef double exact, runner_up, nudges
    cdef int repeats
    cdef bint is_noise, has_converged, is_runaway  # of the best fit
    cdef readonly double cost

    def __init__(self, Sampler sampler, Scorer scorer, Solver solver, Function function):
        self.sampler, self.scorer, self.solver, self.function = sampler, scorer, solver, function
        self.n, self.m, self.arena = function.n, function.m, Arena()
        self.x, self.trial = self.arena.doubles(self.n), self.arena.doubles(self.n)
        self.best, self.r = self.arena.doubles(self.n), self.arena.doubles(self.m)
        self.group_count = min(len(sampler.groups), MOST_GROUPS)
        for k in range(self.group_count):
            self.groups[k] = sampler.groups[k]
        self.nudges = 0.7 if sampler.has_kinks else 0.1 if scorer.is_tape else 0.3
        self.descent, self.assessor = Descent(sampler, scorer, solver), Assessor(self.m)

    def run(self, starts, misfit, double size, Py_ssize_t budget, int effort):
        """Return the best parameters, or None. `misfit` is that of a constant, `size` the squares
        of the data, and `effort` the most rounds for each term of the model."""
        cdef Py_ssize_t count = len(starts)
        cdef const double* given = address(starts, count * self.n)
        self.sampler.misfit = self.r
        self.scorer.lower, self.scorer.upper = self.sampler.lower, self.sampler.upper
        copy(self.m, address(misfit, self.m), self.r)
        cdef double flat = dot(self.m, self.r, self.r) / 2
        self.cost = self.runner_up = INFINITY
        self.exact, self.budget = 1e-13 * size, budget
        self.scorer.count = self.descent.count = self.function.calls = self.repeats = 0
        self.is_noise = self.is_runaway = False
        with nogil:
            for k in range(count):
                copy(self.n, given + k * self.n, self.x)
                self.descend(self.scorer.score(self.x))
            if not isfinite(self.cost):
                copy(self.n, given, self.best)
            self.explore(effort)
            if isfinite(self.cost):
                while self.reflect(flat) or self.exchange(flat):
                    pass
                self.hop()
                self.tidy()
        return vector(self.best, self.n) if isfinite(self.cost) else None

    @property
    def nfev(self):
        return self.spent()

    @property
    def has_rival(self):
        return self.runner_up - self.cost < RIVAL * self.cost / self.m

    cdef Py_ssize_t spent(self) noexcept nogil:
        return (self.scorer.count + self.descent.count if self.scorer.is_tape
                else self.function.calls)

    cdef int explore(self, int effort) except -1 nogil:
        """Rounds from nothing alternate with rounds that redraw part of the best fit."""
        cdef int cycle = self.group_count + 1, pool = 0, confirmed = 0, before
        cdef double f, cost
        cdef uint64_t part
        for j in range(self.n):
            pool += has(self.sampler.drawn, j)
        pool = 10 + 10 * pool // max(self.group_count, 1)
        if self.sampler.swings:  # several narrow basins must be hit at once
            pool *= 4
        for turn in range(effort * cycle if self.sampler.drawn else 0):
            if self.spent() >= self.budget or self.cost <= self.exact:
                break
            if self.is_noise and turn >= cycle and (self.repeats or turn >= 2 * cycle) and (
                    not self.sampler.has_kinks or turn >= 4 * cycle):
                break
            if confirmed >= 3 + effort // 8 and turn >= 4 * cycle:
                break
            copy(self.n, self.best, self.x)
            before, cost = self.repeats, self.cost
            if turn % cycle == 0 or not isfinite(self.cost):
                # The best of many trials leads to one basin each time; the best of few, anywhere.
                f = self.redraw(self.sampler.drawn, 3 if turn // cycle % 3 == 2 else pool, INFINITY)
                for k in range(self.group_count if self.group_count > 1 and turn // cycle % 3 != 2
                               else 0):
                    f = self.redraw(self.groups[k], pool, f)
                # Without a graph few trials give every parameter its right role at once.
                for j in range(0 if self.scorer.is_tape else 2 * self.n):
                    if has(self.sampler.drawn, j % self.n):
                        f = self.redraw(only(j % self.n), 6, f)
            elif self.sampler.uniform() < self.nudges:
                f = self.nudge()
            else:
                part = self.groups[turn % cycle - 1]
                if self.group_count == 1 or self.sampler.uniform() < 0.3:
                    part = self.some_of(part)
                f = self.redraw(part, pool if self.sampler.uniform() < 0.7 else 3, INFINITY)
            self.descend(f)
            if self.cost < cost * (1 - SAME):
                confirmed = 0
            elif turn % cycle == 0:
                confirmed += self.repeats > before
        return 0

    cdef int reflect(self, double flat) except -1 nogil:
        """A lopsided curve may fit nearly as well the other way round, as a Weibull curve does.
        Try each parameter with its sign turned. Return whether that was a gain."""
        cdef double before = self.cost
        for j in range(self.n):
            if has(self.sampler.drawn, j):
                copy(self.n, self.best, self.x)
                self.x[j] = -self.x[j]
                self.descend_if_near(flat)
        return self.cost < before * (1 - SAME)

    cdef int descend_if_near(self, double flat) except -1 nogil:
        """Fit from x, a variation of the best fit, unless it is just as good or far worse."""
        if self.spent() >= self.budget or self.cost <= self.exact:
            return 0
        for j in range(self.n):
            self.x[j] = min(max(self.x[j], self.sampler.lower[j]), self.sampler.upper[j])
        cdef double f = self.scorer.score(self.x)
        return self.descend(f) if SAME * f < fabs(f - self.cost) < NEAR * flat else 0

    cdef int exchange(self, double flat) except -1 nogil:
        """Terms of unlike shapes may each sit on the other's feature, and leave what passes for
        noise. Let each pair trade parameters, in their order. Return whether that was a gain."""
        cdef double before = self.cost
        cdef int j
        for a in range(self.group_count):
            for b in range(a):
                copy(self.n, self.best, self.x)
                j = 0
                for i in range(self.n):
                    while j < self.n and not has(self.groups[b] & ~self.groups[a], j):
                        j += 1
                    if j < self.n and has(self.groups[a] & ~self.groups[b], i):
                        self.x[i], self.x[j], j = self.x[j], self.x[i], j + 1
                self.descend_if_near(flat)
        return self.cost < before * (1 - SAME)

    cdef int hop(self) except -1 nogil:
        """The origin of a phase has a minimum in each turn. These are all alike for a lone tone,
        but only nearly so under an envelope or beside another tone."""
        cdef int in_vain = 0, before = self.repeats
        cdef double cost
        while self.sampler.origins and self.spent() < self.budget and self.cost > self.exact:
            if in_vain == HOPS or self.repeats - before == in_vain == 4:
                break
            copy(self.n, self.best, self.x)
            cost = self.cost
            self.descend(self.redraw(self.some_of(self.sampler.origins), 12, INFINITY))
            in_vain += 1
            if self.cost < cost:
                in_vain = before = 0
        return 0

    cdef uint64_t some_of(self, uint64_t members) noexcept nogil:
        cdef uint64_t some = 0
        while not some:
            for j in range(self.n):
                some |= only(j) if has(members, j) and self.sampler.uniform() < 0.5 else 0
        return some

    cdef double nudge(self) except? -1 nogil:
        """A kink makes a minimum between each two points. Move x aside, and return its score."""
        cdef double f, least = INFINITY, size = self.sampler.between(0.02, 0.2)
        for _ in range(8):
            copy(self.n, self.best, self.trial)
            self.sampler.draw(self.trial, self.sampler.drawn)
            for j in range(self.n):
                step = size * min(fabs(self.trial[j] - self.best[j]), fabs(self.best[j]))
                self.trial[j] = min(max(self.best[j] + self.sampler.sign(0.5) * step,
                                        self.sampler.lower[j]), self.sampler.upper[j])
            f = self.scorer.score(self.trial)
            if f < least:
                least = f
                copy(self.n, self.trial, self.x)
        return least

    cdef double redraw(self, uint64_t which, int count, double least) except? -1 nogil:
        """x := the best of so many draws of these parameters, if that scores under `least`."""
        cdef double f
        cdef int usable = 0
        # A model may be finite for few of the draws, and only those count.
        for _ in range(count * (8 if self.scorer.is_tape else 2)):
            if usable == count or self.spent() >= self.budget:
                break
            copy(self.n, self.x, self.trial)
            self.sampler.draw(self.trial, which)
            f = self.scorer.score(self.trial)
            usable += f < INFINITY
            if f < least:
                least = f
                copy(self.n, self.trial, self.x)
        self.solver.problem.breathe(50.0 * count * self.m * self.n)
        return least

    cdef double fit(self, double f, Py_ssize_t most) except? -1 nogil:
        cdef Py_ssize_t left = (self.budget - self.spent()) // (
            2 if self.scorer.is_tape else 3 * self.n + 2)
        self.descent.run(self.x, f, min(most, left), self.cost)
        return self.descent.f

    cdef int descend(self, double f) except -1 nogil:
        """Fit from x, whose score is f, and keep the result if it is the best."""
        cdef Findings found
        if not f < INFINITY:
            return 0
        f = self.fit(f, SHORT_FIT)
        cdef double slid = self.slide_steps(f)
        if slid < f:
            f = self.fit(slid, SHORT_FIT)
        if not (self.descent.has_converged or self.descent.is_runaway) and f < 1.5 * self.cost:
            f = self.fit(f, LONG_FIT if f < self.cost and self.scorer.is_tape else SHORT_FIT)
        # Of two points on one runaway the nearer is kept, unless the data can tell them apart.
        cdef bint is_alike = fabs(f - self.cost) < f / self.m
        cdef bint is_nearer = is_alike and self.descent.is_runaway and (
            self.is_beyond(self.best, self.x))
        if not is_nearer and (fabs(f - self.cost) <= SAME * f or (
                is_alike and self.is_runaway and self.is_beyond(self.x, self.best))):
            self.repeats += 1
        elif f < self.cost or is_nearer:
            self.is_runaway = self.descent.is_runaway
            self.runner_up = self.cost if self.has_converged and self.is_apart(f) else INFINITY
            self.repeats = 0
            self.cost, self.has_converged = f, self.descent.has_converged
            copy(self.n, self.x, self.best)
            self.function.values(self.x, self.r)
            self.assessor.assess(self.r, self.function.curve.y, self.function.curve.w, NULL, NAN,
                                 &found)
            self.is_noise = self.has_converged and found.is_noise
        elif self.descent.has_converged and f < self.runner_up and self.is_apart(f):
            self.runner_up = f
        return 0

    cdef int is_apart(self, double f) except -1 nogil:
        """Whether x, whose score is f, is another minimum than the best: a ridge lies between."""
        if not fabs(f - self.cost) < RIVAL * f / self.m:
            return True
        for j in range(self.n):
            self.trial[j] = (self.x[j] + self.best[j]) / 2
        return self.scorer.score(self.trial) > max(f, self.cost) * (1 + 0.1 / self.m)

    cdef bint is_beyond(self, const double* far, const double* near) noexcept nogil:
        """Whether some parameter is many times as large at the first point, and none is smaller."""
        cdef bint has_grown = False
        for j in range(self.n):
            if has(self.sampler.drawn, j) and fabs(far[j]) < fabs(near[j]) / 2:
                return False
            has_grown |= far[j] / near[j] > BEYOND
        return has_grown

    cdef double slide_steps(self, double least) except? -1 nogil:
        """The place of a step has no slope, so it is moved by ever shorter strides. Return the
        score after that."""
        cdef double stride, f
        for j in range(self.n):
            if not has(self.sampler.drawn, j) or self.solver.problem.norms[j] != 0 or (
                    least > 3 * self.cost):
                continue
            copy(self.n, self.x, self.trial)
            self.sampler.draw(self.trial, only(j))
            stride = self.trial[j] - self.x[j]
            for _ in range(24):
                if self.spent() >= self.budget:
                    break
                copy(self.n, self.x, self.trial)
                self.trial[j] = min(max(self.x[j] + stride, self.sampler.lower[j]),
                                    self.sampler.upper[j])
                f = self.scorer.score(self.trial)
                if f < least * (1 - SAME):
                    least = f
                    copy(self.n, self.trial, self.x)
                else:
                    stride *= -0.7
        return least

    cdef int tidy(self) except -1 nogil:
        """Among equals, prefer the sign of the hint or else +, and a phase near the hint or 0."""
        cdef double hint, tolerance = SAME * self.cost + self.exact
        for j in range(self.n):
            hint = self.sampler.hint[j] if isfinite(self.sampler.hint[j]) else 0
            for attempt in range(2 if has(self.sampler.drawn, j) else 0):
                copy(self.n, self.best, self.x)
                if attempt == 0 and (self.x[j] < 0) != (hint < 0):
                    self.x[j] = -self.x[j]
                elif attempt == 1 and self.sampler.oscillates and self.solver.problem.norms[j] > 0:
                    self.x[j] -= 2 * M_PI * rint((self.x[j] - hint) / (2 * M_PI))
                if (self.x[j] != self.best[j]
                        and self.sampler.lower[j] <= self.x[j] <= self.sampler.upper[j]
                        and self.scorer.score(self.x) <= self.cost + tolerance):
                    copy(self.n, self.x, self.best)
        return 0
