"""What residuals say of a fit. It is compiled because every small fit asks."""

from libc.math cimport fabs, log, sqrt

from .._core.linalg.dense cimport dot
from .._core.memory cimport address


cdef Py_ssize_t FEWEST_POINTS = 30
# In standard deviations; the second is that of the largest residual beyond what is usual for it.
cdef double MOST_LIKENESS = 2.7, MOST_EXCESS = 0.9
cdef double[256] ONES = [1] * 256


cdef double likeness(Py_ssize_t m, const double* r) noexcept nogil:
    """The correlation of near neighbours, in standard deviations of that of noise. Two lags are
    needed to see a tone at half of Nyquist's frequency."""
    cdef double squares = dot(m, r, r)
    if m < 3 or not squares > 0:
        return 0
    return max(fabs(dot(m - 1, r, r + 1)), fabs(dot(m - 2, r, r + 2))) / squares * sqrt(m)


cdef bint is_noise(Py_ssize_t m, const double* r) noexcept nogil:
    """Whether they are plainly that: enough to tell, unrelated, and with none that stands out."""
    cdef double largest = 0
    if m < FEWEST_POINTS or not likeness(m, r) < MOST_LIKENESS:
        return False
    for i in range(m):
        largest = max(largest, fabs(r[i]))
    return largest <= (sqrt(2 * log(m)) + MOST_EXCESS) * sqrt(dot(m, r, r) / m)


def look_like_noise(r):
    return is_noise(len(r), address(r, len(r)))


cdef double flat_squares(Py_ssize_t m, const double* y, const double* w) noexcept nogil:
    """The sum of squares about the best constant."""
    cdef double total = 0, count = 0, squares = 0, weight, first = 0, gap
    cdef double[256] gaps
    cdef Py_ssize_t start = 0, length
    if w == NULL:
        while start < m:
            length = min(256, m - start)
            for i in range(length):
                gaps[i] = y[start + i] - y[0]
            total, squares = total + dot(length, gaps, ONES), squares + dot(length, gaps, gaps)
            start += length
        return max(squares - total / m * total, 0.0)
    for i in range(m):
        weight = w[i] * w[i]
        if weight != 0:
            first = first if count else y[i]
            gap = y[i] - first
            total, count = total + weight * gap, count + weight
            squares += weight * gap * gap
    return max(squares - total / count * total, 0.0)


def flat_cost(y, w):
    cdef Py_ssize_t m = y.size
    return flat_squares(m, address(y, m), address(w, m)) / 2
