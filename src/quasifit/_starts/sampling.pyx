"""Drawing parameters at random, in the units of the data."""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, exp, fabs, isfinite, log, pow

from .._core.memory cimport address, vector


# How often a parameter that was given keeps its value, and how often it keeps just its size.
cdef double KEEPS_HINT = 0.15, KEEPS_SIZE = 0.1


cdef class Sampler:
    def aim(self, Py_ssize_t m, lower, upper, hint, cycles, double finest, double level):
        """Prepare for one curve of m points. The draws are the same every time."""
        self.kept = lower, upper, hint, cycles
        self.lower, self.upper = address(lower, self.n), address(upper, self.n)
        self.hint, self.cycles = address(hint, self.n), address(cycles, len(cycles))
        self.m, self.cycle_count, self.finest, self.level = m, len(cycles), finest, level
        self.state = 0

    cdef double uniform(self) noexcept nogil:
        """In [0, 1), by SplitMix64."""
        self.state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = self.state
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return ((z ^ (z >> 31)) >> 11) / 9007199254740992.0

    cdef double between(self, double low, double high) noexcept nogil:
        """Evenly in the logarithm."""
        return low * exp(self.uniform() * log(high / low))

    cdef double scatter(self, double decades) noexcept nogil:
        """A factor near 1, and within so many decades of it."""
        return exp(log(10) * decades * (self.uniform() - self.uniform()))

    cdef double sign(self, double share_negative) noexcept nogil:
        return -1 if self.uniform() < share_negative else 1

    cdef Py_ssize_t point(self) noexcept nogil:
        """Any point, or as often one that is badly fitted."""
        cdef Py_ssize_t best = <Py_ssize_t>(self.uniform() * self.m), other
        for _ in range(<int>self.between(3, 3 + self.m / 4.0) if self.uniform() < 0.5 else 0):
            other = <Py_ssize_t>(self.uniform() * self.m)
            best = other if fabs(self.misfit[other]) > fabs(self.misfit[best]) else best
        return best

    cdef double sharpness(self) noexcept nogil:
        """The span over the width of a feature."""
        cdef double chance = self.uniform()
        if chance < 0.1:
            return self.between(0.05, 2)
        return self.between(1, max(min(self.finest, 60) if chance < 0.7 else self.finest, 6))

    cdef double turns(self) noexcept nogil:
        """The angle through which an oscillation turns over the span."""
        cdef double chance = self.uniform(), rank = self.uniform() ** 2 * self.cycle_count
        if chance < 0.25 or self.cycle_count == 0:
            return 2 * M_PI * self.between(0.2, max(self.m / 2.0, 1))
        # The square of a sine has twice its frequency.
        return (M_PI if chance < 0.4 else 2 * M_PI) * self.cycles[<Py_ssize_t>rank]

    cdef double spacing(self) noexcept nogil:
        """The same for the gap from one oscillation to the next, as between sidebands."""
        cdef Py_ssize_t own = <Py_ssize_t>(self.uniform() * self.cycle_count)
        cdef double least = INFINITY, gap
        for k in range(self.cycle_count if self.uniform() < 0.8 else 0):
            gap = fabs(self.cycles[k] - self.cycles[own])
            least = min(least, gap) if gap > 0.5 else least
        if least == INFINITY:
            return self.turns()
        return (M_PI if self.uniform() < 0.25 else 2 * M_PI) * least  # one may have vanished

    cdef double admitted(self, Py_ssize_t j, double value) noexcept nogil:
        """The value, or something else if that is NaN or out of bounds."""
        cdef double low = self.lower[j], high = self.upper[j], chance = self.uniform()
        cdef double size = fabs(self.hint[j]) if fabs(self.hint[j]) > 0 else 1
        if isfinite(self.hint[j]) and chance < KEEPS_HINT + KEEPS_SIZE:
            value = self.hint[j] * (1 if chance < KEEPS_HINT else self.scatter(1.5))
        if not isfinite(value):
            value = self.sign(0.2) * size * self.scatter(2)
        if low < value < high:
            return value
        if low < -value < high:
            return -value
        if isfinite(high - low):
            if low > 0 and self.uniform() < 0.5:
                return self.between(low, high)
            return low + (high - low) * self.uniform()
        if isfinite(low):
            return low + (fabs(low) or size) * self.scatter(2)
        return high - (fabs(high) or size) * self.scatter(2)

    cdef void draw(self, double* x, uint64_t which) noexcept nogil:
        """Give these parameters new values, which may depend on those of the others."""


@cython.final
cdef class BlindSampler(Sampler):
    """For a model that is only a function: each parameter takes a role at random.
    `predictors` has a row for each."""

    cdef const double* predictors
    cdef Py_ssize_t predictor_count
    cdef object rows

    def __init__(self, Py_ssize_t n, uint64_t linear, uint64_t drawn, predictors):
        self.n, self.linear, self.drawn, self.oscillates = n, linear, drawn, True
        self.rows, self.predictor_count = predictors, len(predictors)
        self.predictors = address(predictors, predictors.size)
        # The parameters of one term mostly stand between two amplitudes.
        self.groups = [0]
        for j in range(n):
            if has(drawn, j):
                self.groups[-1] |= only(j)
            elif self.groups[-1]:
                self.groups.append(0)
        self.groups = [group for group in self.groups if group]

    def sample(self, p):
        """p with all that is drawn drawn anew."""
        x = vector(address(p, self.n), self.n)
        self.misfit = self.predictors
        self.draw(address(x, self.n), self.drawn)
        return x

    cdef double any_role(self) noexcept nogil:
        cdef const double* x = self.predictors + self.m * <Py_ssize_t>(
            self.uniform() * self.predictor_count)
        cdef double span = fabs(x[self.m - 1] - x[0]), chance = self.uniform()
        if chance < 0.25:
            return x[self.point()] + 1e-3 * span / self.m
        if chance < 0.47:
            return self.sign(0.1) * span / self.sharpness()
        if chance < 0.65:
            return self.sign(0.3) * self.sharpness() / span
        if chance < 0.77:
            return pow(self.turns() / span / (1 if self.uniform() < 0.5 else 2 * M_PI),
                       self.sign(0.3))
        if chance < 0.93:
            return self.sign(0.3) * self.between(0.2, 5)
        return self.level * self.scatter(1) if chance < 0.97 else NAN

    cdef void draw(self, double* x, uint64_t which) noexcept nogil:
        for j in range(self.n):
            if has(which, j):
                x[j] = self.admitted(j, self.any_role())
