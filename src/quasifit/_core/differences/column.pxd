# What is known about one column of J, and the arithmetic of its step.
#
# With noise e in the residuals, a column of norm L that changes over a distance s has the relative
# error e / (h L) + h / s by one step h, and e / (h L) + (h / s)^2 by two. The best steps are
# s b^(1/2) and s b^(1/3), where b = e / (s L) is the blur (Gill et al., 1983).

from libc.float cimport DBL_EPSILON
from libc.math cimport cbrt, fabs, isfinite, sqrt

from ..rules cimport qf_is_at_zero


cdef struct Sample:
    double h1, h2       # the steps; h2 is 0 if there is only one
    double change       # the norm of the residuals' change over h1, at the steeper of the slopes
    double bend         # the same for the difference between the two slopes
    double growth       # the norm of the slope over h2, divided by that over h1
    double rounding     # the norm of the rounding errors in that change
    double noise        # and of all its errors


cdef struct Column:
    Sample kept         # the one from which J has its slope
    Sample trial
    double x
    double largest      # size of the parameter so far
    double length       # the norm of the column
    double earlier_length
    double scale        # s, if two steps have measured it; else 0
    bint is_narrow      # whether that was under the size of the parameter
    int stage, tries    # of the search for a step
    bint is_idle        # whether a long step has found no slope either
    bint was_flat       # whether any step of this search has changed nothing


cdef inline bint is_visible(const Sample* sample) noexcept nogil:
    """Whether the change stands out from the noise, as one that is not finite does."""
    return not sample.change <= 10 * sample.noise


cdef inline bint has_leapt(const Column* c) noexcept nogil:
    """Whether a slope from one step has grown so much at once that it may be a jump."""
    return c.kept.h2 == 0 and c.length > 100 * c.earlier_length > 0


cdef inline bint is_smooth(const Sample* sample) noexcept nogil:
    """Whether two steps agree on a slope. Across a jump they differ by a half or more."""
    return (is_visible(sample) and isfinite(sample.change)
            and sample.bend < 0.2 * sample.change + 3 * sample.noise)


cdef inline double size_of(const Column* c, double eps) noexcept nogil:
    """|x|, unless x has come so near 0 that it is under a hundredth of its residuals' terms."""
    cdef double size = c.largest
    if c.length > 0 and c.kept.bend < 0.2 * c.kept.change:
        size = min(size, 0.01 * c.kept.rounding / eps / c.length)
    size = max(fabs(c.x), size)
    return 1 if qf_is_at_zero(size) else size


cdef inline double scale_of(const Column* c, double eps) noexcept nogil:
    return c.scale if c.is_narrow else max(c.scale, size_of(c, eps))


cdef inline double measured_scale(const Column* c, double eps) noexcept nogil:
    """s from the two steps that were kept. A bend within the noise only bounds it."""
    cdef const Sample* sample = &c.kept
    cdef double most = max(size_of(c, eps), 1e4 * fabs(sample.h1))
    cdef double bend = sample.bend if sample.bend > 5 * sample.noise else sample.noise
    cdef double scale = fabs(sample.h2 - sample.h1) / 2 * sample.change / bend
    if bend == sample.noise:
        scale = max(scale, scale_of(c, eps))
    return max(min(scale, most), 1e3 * DBL_EPSILON * fabs(c.x))


cdef inline void set_scale(Column* c, double eps, double scale) noexcept nogil:
    """A scale that is only the parameter's size is not kept, so that it follows that size."""
    c.is_narrow = scale < size_of(c, eps)
    c.scale = 0 if scale == size_of(c, eps) else scale


cdef inline double blur_of(const Column* c, double eps) noexcept nogil:
    return c.kept.noise / c.length / scale_of(c, eps)


cdef inline double best_step(double scale, double blur, bint is_double) noexcept nogil:
    return scale * (cbrt(blur) if is_double else sqrt(blur))


cdef inline double error_at(const Column* c, double eps, double h, bint is_double) noexcept nogil:
    """The likely error, relative to the column. The noise is nearer to a bound than that."""
    cdef double share = fabs(h) / scale_of(c, eps)
    return c.kept.noise / (4 * fabs(h) * c.length) + (share * share if is_double else share) / 2
