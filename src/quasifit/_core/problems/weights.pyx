"""Weights that follow the model's values, for a function as `sigma`.

This is quasi-likelihood (Wedderburn, 1974): the weights are not differentiated, and the result is
the fit that its own weights reproduce. The first come from the data, so no start can spoil them.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ..kernels cimport qf_curve
from ..linalg.dense cimport copy
from ..memory cimport address, vector
from .tape cimport Tape

ROUNDS, FAILURES = MOST_ROUNDS, MOST_FAILURES
# Weights have settled when none changes by this share.
cdef double SETTLED = 1e-7
# After so many rounds they may be swinging to and fro, and so go only half of the way.
cdef int BOLD_ROUNDS = 8


@cython.final
cdef class Weights:
    """Those of one curve's m points, over the rounds of a fit."""

    def __init__(self, Py_ssize_t m):
        self.m, self.arena = m, Arena()
        self.w, self.next = self.arena.doubles(m), self.arena.doubles(m)

    cdef bint learn(self, const double* sigma, const double* mean, const double* y,
                    const double* given) noexcept nogil:
        """Return whether they have settled, and so stay. `given` is NULL, or 0 at the gaps.

        A point with no noise and no misfit, as where a model starts from 0, tells nothing, but some
        point must have noise. Any other sigma that is not positive is invalid, and the most weight
        pulls its point back.
        """
        cdef double most = 0
        cdef bint has_settled = self.rounds > 0
        self.are_valid = True
        for i in range(self.m):
            if (given != NULL and given[i] == 0) or (sigma[i] == 0 and mean[i] == y[i]):
                self.next[i] = 0
            elif 0 < sigma[i] < INFINITY and 1 / sigma[i] < INFINITY:
                self.next[i] = 1 / sigma[i]
                most = max(most, self.next[i])
            else:
                self.next[i], self.are_valid = -1, False
        self.are_valid &= most > 0
        for i in range(self.m):
            if self.next[i] < 0 or (most == 0 and (given == NULL or given[i] != 0)):
                self.next[i] = most or 1
            has_settled = has_settled and fabs(self.next[i] - self.w[i]) <= SETTLED * self.w[i]
        for i in range(0 if has_settled else self.m):
            if self.rounds > BOLD_ROUNDS and self.w[i] > 0:
                self.next[i] = sqrt(self.w[i]) * sqrt(self.next[i])
            self.w[i] = self.next[i]
        self.rounds += 1
        return has_settled

    cdef Py_ssize_t points(self) noexcept nogil:
        cdef Py_ssize_t count = 0
        for i in range(self.m):
            count += self.w[i] != 0
        return count

    def update(self, sigma, mean, y, given):
        """`learn` from arrays."""
        cdef Py_ssize_t m = self.m
        return self.learn(address(sigma, m), address(mean, m), address(y, m), address(given, m))

    @property
    def values(self):
        return vector(self.w, self.m)


@cython.final
cdef class Noise:
    """A traced function as `sigma`, whose one predictor is the mean. Each thread needs its own."""

    def __init__(self, Tape tape):
        cdef Py_ssize_t m = tape.shape[0]
        self.owner, self.weights = vector(NULL, m), Weights(m)
        self.mean, self.sigma = address(self.owner, m), self.weights.arena.doubles(m)
        self.function = TapeCurve(tape, m).load(predictors=[self.owner])

    cdef bint suits_lanes(self) noexcept:
        """Whether it takes each mean by itself, and needs no array of its own."""
        cdef Tape tape = self.function.tape
        return not tape.code.routine_count and all([type(source) is int for source in tape.inputs])

    cdef int weigh(self, const double* y, const double* given) except -1 nogil:
        """By the mean. Return whether the weights have settled."""
        cdef double unused = 0
        self.function.values(&unused, self.sigma)
        return self.weights.learn(self.sigma, self.mean, y, given)

    cdef int weigh_data(self, const double* y, const double* given) except -1 nogil:
        """The first weights of a fit."""
        self.weights.rounds = 0
        copy(self.weights.m, y, self.mean)
        return self.weigh(y, given)

    cdef int weigh_constant(self, const double* y, const double* given) except -1 nogil:
        """Those for the mean of the data."""
        cdef double total = 0, count = 0
        for i in range(self.weights.m):
            if given == NULL or given[i] != 0:
                total, count = total + y[i], count + 1
        for i in range(self.weights.m):
            self.mean[i] = total / count
        self.weights.rounds = 0
        return self.weigh(y, given)

    cdef int weigh_model(self, Function model, const double* x,
                         const double* given) except -1 nogil:
        """The next weights, from the model at x. Return whether they have settled."""
        cdef qf_curve curve = model.curve
        model.curve.y = model.curve.w = NULL
        model.values(x, self.mean)
        model.curve = curve
        return self.weigh(curve.y, given)
