"""Eliminating each curve's own parameters from a fit with shared ones, and putting them back."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int8_t
from libc.string cimport memcmp, memcpy, memset

from .._core.batch cimport row, rows_of
from .._core.kernels cimport qf_rows
from .._core.memory cimport Arena, address, indices, statuses
from .._core.workspace cimport BOTH_TOLS, EXHAUSTED


cdef bint sweep(Py_ssize_t n, double* A, double* g, const char* chosen, const double* diagonal,
                double* gain) noexcept nogil:
    """Eliminate the chosen variables by Gauss and Jordan. The others' rows of A and g become the
    Schur complement, and the chosen rows inv(A_cc) A and inv(A_cc) g. Return whether none
    was lost to rounding."""
    cdef bint is_whole = True
    cdef double pivot, factor
    cdef Py_ssize_t i, j, k
    for k in range(n):
        if not chosen[k]:
            continue
        pivot = A[k * n + k]
        if not is_pivot(pivot, diagonal[k]):
            memset(A + k * n, 0, n * sizeof(double))
            is_whole = False
            continue
        gain[0] += g[k] * g[k] / pivot / 2
        factor = 1 / pivot
        for j in range(n):
            A[k * n + j] *= factor
        g[k] *= factor
        for i in range(n):
            factor = A[i * n + k]
            if i != k and factor != 0:
                for j in range(n):
                    A[i * n + j] -= factor * A[k * n + j]
                g[i] -= factor * g[k]
    return is_whole


cdef void take_shared(Py_ssize_t n, const double* A, const double* diagonal, const char* chosen,
                      Py_ssize_t s, const Py_ssize_t* shared, double* out) noexcept nogil:
    """A shared parameter has no effect if a curve's own can take it over, up to the rounding of
    the terms that cancel when they do."""
    cdef double terms
    for a in range(s):
        for b in range(s):
            out[a * s + b] = A[shared[a] * n + shared[b]]
    for a in range(s):
        terms = diagonal[shared[a]]
        for j in range(n):
            terms += A[j * n + shared[a]] ** 2 * diagonal[j] if chosen[j] else 0
        if not is_pivot(out[a * s + a], terms):
            for b in range(s):
                out[a * s + b] = out[b * s + a] = 0


def reduce_curves(sums, params, ends, lower, upper, places, reduced, couplings):
    """Each row of `sums` is a curve's points, f, g, J'J, J'J as it is weighed for a covariance,
    and three numbers that are not read.

    reduced := its points less its own parameters, and then those others in the shared parameters.
    couplings := the change of each parameter with each shared one, for a step and for errors.
    """
    cdef Py_ssize_t count = len(params), n = params.shape[1], s = len(places), fit, j, a, k
    cdef const int8_t* status = statuses(ends, count)
    cdef const Py_ssize_t* shared = indices(places)
    cdef Py_ssize_t width = 5 + n + 2 * n * n, size = 2 + s + 2 * s * s
    cdef const double* own = address(sums, count * width)
    cdef const double* x = address(params, count * n)
    cdef qf_rows lows = rows_of(lower, count, n), highs = rows_of(upper, count, n)
    cdef double* out = address(reduced, count * size)
    cdef double* T = address(couplings, 2 * count * n * s)
    cdef Arena arena = Arena()
    cdef double* A = arena.doubles(n * n)
    cdef double* g = arena.doubles(n)
    cdef double* diagonal = arena.doubles(n)
    cdef char* chosen = <char*>arena.take(n)
    cdef const double* G
    cdef double gain, room
    cdef bint is_held, is_whole = True
    with nogil:
        for fit in range(count):
            is_held = False
            for k in range(2):
                G = own + 2 + n + k * n * n
                if k == 0 or is_held or memcmp(G, G - n * n, n * n * sizeof(double)):
                    memcpy(A, G, n * n * sizeof(double))
                    out[0], gain = own[0], 0
                    for j in range(n):
                        g[j], diagonal[j] = own[2 + j], G[j * n + j]
                        chosen[j] = row(lows, fit)[j] < row(highs, fit)[j]
                        out[0] -= chosen[j]
                        room = x[j] - row(lows, fit)[j] if g[j] > 0 else row(highs, fit)[j] - x[j]
                        # A bound holds it, if its own step would go far beyond.
                        if k == 0 and chosen[j] and room * diagonal[j] < 0.1 * fabs(g[j]):
                            chosen[j], is_held = False, True
                    is_whole = sweep(n, A, g, chosen, diagonal, &gain)
                take_shared(n, A, diagonal, chosen, s, shared, out + 2 + s + k * s * s)
                # Its own fit saw more than J'J can show, so what is left for the others is unknown.
                if not is_whole and EXHAUSTED < status[fit] <= BOTH_TOLS:
                    memset(out + 2 + s + k * s * s, 0, s * s * sizeof(double))
                if k == 0:
                    # A curve that has converged has next to nothing to gain; one that has not
                    # may be promised anything.
                    out[1] = own[1] - (gain if gain < 1e-6 * own[1] else 0)
                    for a in range(s):
                        out[2 + a] = g[shared[a]] if out[2 + s + a * (s + 1)] != 0 else 0
                for j in range(n):
                    for a in range(s):
                        T[j * s + a] = -A[j * n + shared[a]] if chosen[j] else j == shared[a]
                T += n * s
            own, x, out = own + width, x + n, out + size


def restore_curves(groups, reduced, couplings, steps, covariances, variances, params, costs, out):
    """Take each group's last step, and turn each curve's inv(J'J) in its own parameters into its
    block of the joint covariance, by adding T C T'. C is that of the shared ones."""
    cdef Py_ssize_t count = len(groups), n = params.shape[1], s = steps.shape[1], i, j, a, b
    cdef Py_ssize_t size = reduced.shape[1], fit
    cdef const Py_ssize_t* group = indices(groups)
    cdef const double* sums = address(reduced, count * size)
    cdef const double* T = address(couplings, 2 * count * n * s)
    cdef const double* all_steps = address(steps, len(steps) * s)
    cdef const double* all_C = address(covariances, len(steps) * s * s)
    cdef const double* variance = address(variances, len(steps))
    cdef double* x = address(params, count * n)
    cdef double* cost = address(costs, count)
    cdef double* covariance = address(out, count * n * n)
    cdef Arena arena = Arena()
    cdef double* TC = arena.doubles(s)
    cdef const double* step
    cdef const double* C
    cdef double total
    with nogil:
        for fit in range(count):
            step, C = all_steps + group[fit] * s, all_C + group[fit] * s * s
            for a in range(s):
                if step[a] != 0 and isfinite(cost[fit]):
                    total = sums[2 + a]
                    for b in range(s):
                        total += sums[2 + s + a * s + b] * step[b] / 2
                    cost[fit] += total * step[a]
                    for j in range(n):
                        x[j] += T[j * s + a] * step[a]
            cost[fit] = 0 if cost[fit] < 0 else cost[fit]
            T += n * s  # to the couplings for errors
            for i in range(n):
                for b in range(s):
                    TC[b] = 0
                    for a in range(s):
                        TC[b] += product(T[i * s + a], C[a * s + b])
                for j in range(i + 1):
                    total = covariance[i * n + j]
                    for b in range(s):
                        total += product(T[j * s + b], TC[b])
                    total = product(total, variance[group[fit]])
                    total = total if isfinite(total) else INFINITY
                    covariance[i * n + j] = covariance[j * n + i] = total
            sums, T, x, covariance = sums + size, T + n * s, x + n, covariance + n * n


cdef inline double product(double a, double b) noexcept nogil:
    """What is fixed stays so beside what is undetermined."""
    return 0 if a == 0 or b == 0 else a * b
