"""What the residuals say of a fit: how much it leaves unexplained, and whether that is noise.

Single fits, batches, the search for a start and the verdict all ask here.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, log, sqrt
from libc.stdlib cimport qsort

from .linalg.dense cimport copy, dot, scale
from .memory cimport address, vector

cnp.import_array()

# Residuals are plainly noise if there are enough to tell, neighbours are unrelated to within so
# many standard deviations, and the largest is at most so many beyond what is usual for it.
cdef double FEWEST_POINTS = 30, MOST_STRUCTURE = 2.7, MOST_EXCESS = 0.9
# They plainly have structure if neighbours have this correlation, and it is so many standard
# deviations of that of even noise, and of noise that is as uneven as they are.
cdef double LEAST_CORRELATION = 0.25, BEYOND_EVEN_NOISE = 3.2, BEYOND_UNEVEN_NOISE = 2.6
# They are a smooth curve, with little noise on it, from this correlation.
cdef double SMOOTH = 0.6
# They are mere rounding under these shares of the squares about a constant, and about 0.
cdef double NOTHING_LEFT = 1e-12, ROUNDING = 1e-26
# Under a robust loss, none counts as more than so many times their median.
cdef double OUTLYING = 3
cdef double[256] ONES = [1] * 256


cdef int compare(const void* first, const void* second) noexcept nogil:
    """By x, with NaN last, and then by number."""
    cdef const Place* a = <const Place*>first
    cdef const Place* b = <const Place*>second
    if a.x == b.x or (isnan(a.x) and isnan(b.x)):
        return -1 if a.point < b.point else 1
    return -1 if a.x < b.x or isnan(b.x) else 1


cdef double median(Py_ssize_t count, double* values) noexcept nogil:
    """By Hoare's selection, which reorders the values."""
    cdef Py_ssize_t low = 0, high = count - 1, middle = count // 2, i, j
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, values[middle]
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high
    return values[middle]


cdef double trim(Py_ssize_t count, double* values, double* room) noexcept nogil:
    """Clip the outliers, and return the sum of squares."""
    for k in range(count):
        room[k] = fabs(values[k])
    cdef double reach = OUTLYING * median(count, room)
    for k in range(count):
        values[k] = min(max(values[k], -reach), reach)
    return dot(count, values, values)


cdef struct Products:
    # The sums of the products of neighbours, and of next neighbours, which see a tone at half of
    # Nyquist's frequency. Then their variances for noise of variance 1, and that of the first for
    # noise as uneven as the residuals.
    double near, far, near_variance, far_variance, uneven_variance


cdef Products products(Py_ssize_t count, const double* r, double* room) noexcept nogil:
    for k in range(count - 1):
        room[k] = r[k] * r[k + 1]
    return Products(dot(count - 1, r, r + 1), dot(count - 2, r, r + 2), count - 1, count - 2,
                    dot(count - 1, room, room))


cdef Products products_among_ties(Py_ssize_t count, const double* x,
                                  const double* r) noexcept nogil:
    """Points with one x have no order, so their products are the mean over all orders."""
    cdef Products sums = Products(0, 0, 0, 0, 0)
    cdef double[3] means = [0, 0, 0]  # of the points at this x, and at the two before
    cdef double[3] shares = [0, 0, 0]  # one over their number
    cdef double total, squares, fourths
    cdef Py_ssize_t first = 0, end
    while first < count:
        end, total, squares, fourths = first, 0, 0, 0
        while end == first or (end < count and x[end] == x[first]):
            total, squares = total + r[end], squares + r[end] * r[end]
            fourths, end = fourths + (r[end] * r[end]) ** 2, end + 1
        means[2], means[1], shares[2], shares[1] = means[1], means[0], shares[1], shares[0]
        shares[0], first = 1.0 / (end - first), end
        means[0] = total * shares[0]
        sums.near += (total * total - squares) * shares[0] + means[0] * means[1]
        sums.far += means[0] * means[2]
        sums.near_variance += 2 * (1 - shares[0]) + shares[0] * shares[1]
        sums.far_variance += shares[0] * shares[2]
        sums.uneven_variance += (2 * (squares * squares - fourths) * shares[0] ** 2
                                 + (means[0] * means[1]) ** 2)
    return sums


cdef double flat_squares(Py_ssize_t m, const double* y, const double* w) noexcept nogil:
    """The weighted sum of squares about the best constant."""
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


def ranks_of(predictors, cnp.ndarray order):
    """For each point, how many different ones come before it in this order."""
    cdef Py_ssize_t count = len(predictors), m = len(order), k, j
    cdef const double* x = address(predictors, count * m)
    cdef const Py_ssize_t* points = <Py_ssize_t*>cnp.PyArray_DATA(order)
    ranks = vector(NULL, m)
    cdef double* out = address(ranks, m)
    cdef double rank = 0
    for k in range(m):
        for j in range(count if k else 0):
            if x[j * m + points[k]] != x[j * m + points[k - 1]]:
                rank += 1
                break
        out[points[k]] = rank
    return ranks


def unexplained_share(double cost, y, w):
    """That of an Assessment, from the cost of a plain least-squares fit and without residuals."""
    cdef Py_ssize_t m = y.size
    cdef double flat = flat_squares(m, address(y, m), address(w, m))
    return 2 * cost / flat if flat > 0 else NAN


@cython.final
cdef class Assessor:
    """For curves of m points that were fitted under this loss."""

    def __init__(self, Py_ssize_t m, loss="linear"):
        self.m, self.arena = m, Arena()
        self.misfit = SQUARES if loss == "linear" else COUNTS if loss == "poisson" else ROBUST
        self.order = <Place*>self.arena.take(<double>m * sizeof(Place))
        self.x, self.r = self.arena.doubles(m), self.arena.doubles(m)
        self.y, self.room = self.arena.doubles(m), self.arena.doubles(m)

    cdef void arrange(self, const double* x) noexcept nogil:
        """The last order is tried next, since the curves of a batch mostly share it."""
        cdef bint is_sorted = True, ascends = True
        for k in range(1, self.m if x != NULL else 0):
            ascends &= x[k - 1] < x[k]
        self.ascends = ascends
        if ascends:
            return
        for k in range(self.m):
            if not self.has_order:
                self.order[k].point = k
            self.order[k].x = x[self.order[k].point]
            is_sorted &= k == 0 or compare(self.order + k - 1, self.order + k) < 0
        self.has_order = True
        if not is_sorted:
            qsort(self.order, self.m, sizeof(Place), compare)

    cdef void gather(self, const double* values, const double* w, double* out) noexcept nogil:
        """out := the values at the points whose weight is not 0, in the order of x."""
        cdef Py_ssize_t count = 0, point
        self.has_ties = False
        if self.ascends and w == NULL:
            copy(self.m, values, out)
            self.count = self.m
            return
        for k in range(self.m):
            point = k if self.ascends else self.order[k].point
            if w == NULL or w[point] != 0:
                out[count], self.x[count] = values[point], k if self.ascends else self.order[k].x
                self.has_ties |= count > 0 and self.x[count] == self.x[count - 1]
                count += 1
        self.count = count

    cdef void judge_order(self, Findings* found) noexcept nogil:
        """From the products of neighbours in r."""
        cdef Py_ssize_t count = self.count
        cdef double squares = dot(count, self.r, self.r), variance = squares / count
        cdef double outlier = (sqrt(2 * log(count)) + MOST_EXCESS) * sqrt(variance)
        cdef int outliers = 0
        for k in range(count):
            outliers += fabs(self.r[k]) > outlier
        if count <= 2 or not squares > 0:
            return
        cdef Products sums = (products_among_ties(count, self.x, self.r) if self.has_ties
                              else products(count, self.r, self.room))
        found.structure = max(fabs(sums.near) / sqrt(sums.near_variance),
                              fabs(sums.far) / sqrt(sums.far_variance or 1)) / variance
        found.trend = (sums.near + sums.far) / variance / sqrt(
            sums.near_variance + sums.far_variance)
        found.is_smooth = sums.near > SMOOTH * squares
        found.is_noise = (count >= FEWEST_POINTS and found.structure < MOST_STRUCTURE
                          and outliers == 0)
        found.has_structure = (
            sums.near > LEAST_CORRELATION * squares and found.structure > BEYOND_EVEN_NOISE
            and sums.near > BEYOND_UNEVEN_NOISE * sqrt(sums.uneven_variance))

    cdef bint is_smooth(self, const double* r, const double* x) noexcept nogil:
        """That finding alone, for residuals that are 0 at the gaps."""
        cdef Findings found = Findings(0, 0, 0, 0, 0, 0, 0, 0)
        self.arrange(x)
        self.gather(r, r, self.r)
        self.judge_order(&found)
        return found.is_smooth != 0

    cdef double departure(self, const double* r, const double* w, const double* x,
                          double skewness) noexcept nogil:
        """How unlike noise with this skewness the residuals are, in standard deviations: by the
        likeness of neighbours, or by their own skewness, which a narrow peak gives them."""
        cdef Findings found = Findings(0, 0, 0, 0, 0, 0, 0, 0)
        self.arrange(x)
        self.gather(r, w, self.r)
        cdef double n = self.count
        scale(self.count, 1 / sqrt(dot(self.count, self.r, self.r) / n), self.r)
        self.judge_order(&found)
        for k in range(self.count):
            self.room[k] = self.r[k] * self.r[k]
        cdef double excess = dot(self.count, self.room, self.r) / n - skewness
        cdef double variance = 6 * (n - 2) / ((n + 1) * (n + 3)) * (1 + 3 * skewness * skewness)
        return max(found.structure, fabs(excess) / sqrt(variance))

    cdef void assess(self, const double* r, const double* y, const double* w, const double* x,
                     double flat, Findings* found) noexcept nogil:
        """r is w (model - y). w may be NULL, and so may x for points that are in order.
        `flat` is the sum of squares about the best constant, or NaN to compute it."""
        self.arrange(x)
        self.gather(r, w, self.r)
        self.gather(y, w, self.y)
        cdef Py_ssize_t count = self.count
        cdef double squares = dot(count, self.r, self.r), size, level = 0, misfit = 0
        if isnan(flat):
            flat = flat_squares(self.m, y, w)
        size = dot(count, self.y, self.y) if w == NULL else 0
        for i in range(self.m if w != NULL else 0):
            size += (y[i] * w[i]) ** 2 if w[i] != 0 else 0
        found[0] = Findings(count, NAN, 0, 0, 0, 0, 0, 0)
        if flat > ROUNDING * size:
            found.unexplained = squares / flat
        if not (isfinite(squares) and isfinite(size)):
            found.unexplained = found.structure = INFINITY
            found.is_smooth = True
            return
        if squares <= NOTHING_LEFT * flat + ROUNDING * size:
            found.is_exact = found.is_noise = True
            return
        if self.misfit == COUNTS:
            # Deviance measures the misfit, but only Pearson's residuals have a mean of 0.
            flat = 0
            for k in range(count):
                level += self.y[k] / count
            for k in range(count):
                misfit += deviance(self.y[k], max(self.y[k] + self.r[k], 0.0))
                flat += deviance(self.y[k], level)
                self.r[k] /= sqrt(max(self.y[k] + self.r[k], 1e-6 * level) or 1)
            found.unexplained = NAN if isnan(found.unexplained) else misfit / flat
        elif self.misfit == ROBUST:
            # Outliers swell both sums. Trimming them also trims a narrow peak, so either may tell.
            copy(count, self.y, self.room)
            level = median(count, self.room)
            if w != NULL:
                self.gather(w, w, self.room)
            for k in range(count):
                self.y[k] = (self.y[k] - level) * (1 if w == NULL else self.room[k])
            misfit = trim(count, self.r, self.room) / trim(count, self.y, self.room)
            found.unexplained = misfit if misfit < found.unexplained else found.unexplained
        # The fourth powers must stay in range.
        scale(count, 1 / sqrt(dot(count, self.r, self.r) or 1), self.r)
        self.judge_order(found)

    def findings(self, r, y, w, x=None, double flat=NAN):
        """The same as a list."""
        cdef Findings found
        cdef Py_ssize_t m = self.m
        self.assess(address(r, m), address(y, m), address(w, m), address(x, m), flat, &found)
        return [(<double*>&found)[k] for k in range(sizeof(Findings) // sizeof(double))]
