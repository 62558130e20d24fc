cimport cython

from ..memory cimport Arena
from .functions cimport Function


cdef struct Column:
    double typical      # the largest size of the parameter so far, or a longer scale that was found
    double reach        # the distance over which the column changes, if that is short; else 0
    double length       # the norm of the latest estimate
    double change       # the norm of the residuals' change over the latest step
    double bend         # the relative difference between the slopes over two steps
    double earlier_bend
    double steeper_side  # the one of the latest two steps over which the slope is greater
    double broken_side   # that for the column that is kept, if its slopes disagree; else 0
    double floor        # the norm of the residuals that the parameter touches
    int stage, tries
    bint vetted, rough
    bint was_still      # whether most residuals have ever failed to move over a step
    bint was_seen       # whether it has ever had a length
    bint is_flat        # whether it has since shown none, even over a long step


@cython.final
cdef class Differences:
    cdef Function function
    cdef Py_ssize_t m, n, group_count
    cdef object pattern
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* rows
    cdef const Py_ssize_t* group_starts
    cdef const Py_ssize_t* members
    cdef const double* lower
    cdef const double* upper
    cdef double* given_steps
    cdef int scheme, sharpenings
    cdef bint central, sharp, listening
    cdef bint is_exact      # whether the residuals are no more than rounding
    cdef bint far           # whether `point` takes a lengthened step
    cdef bint doubtful      # whether a column is 0, or needed an unusual step
    cdef double unit
    cdef double signal      # the norm of the largest term in the residuals, roughly
    cdef double noise       # the norm of their errors, once that has been measured
    cdef double eps         # noise over signal, or the function's rounding error
    cdef Column* columns
    cdef double* h1
    cdef double* h2
    cdef double* change1
    cdef double* change2
    cdef double* point
    cdef double* shift
    cdef double* values
    cdef double* spare

    cdef int bind(self, Function function, Arena arena, const double* lower,
                  const double* upper) except -1
    cdef void reset(self) noexcept nogil
    cdef bint sharpen(self) noexcept nogil
    cdef double accuracy(self) noexcept nogil
    cdef int estimate(self, const double* x, const double* r, const double* weighted,
                      double unit, double* J) except -1 nogil

    cdef double hear(self, const double* x, const double* r, double stretch) except? -1 nogil
    cdef double hear_stairs(self, const double* x, const double* r) except? -1 nogil
    cdef int listen(self, const double* x, const double* r) except -1 nogil
    cdef double rounding(self, const Column* c) noexcept nogil
    cdef int differentiate(self, const double* x, const double* r, const double* weighted,
                           double* J) except -1 nogil
    cdef Py_ssize_t start(self, Py_ssize_t j) noexcept nogil
    cdef double relative_step(self) noexcept nogil
    cdef double size(self, Py_ssize_t j, double x) noexcept nogil
    cdef double best_step(self, Py_ssize_t j, double x) noexcept nogil
    cdef void place(self, Py_ssize_t j, double x, double h, int sides) noexcept nogil
    cdef void begin(self, Py_ssize_t j, double x, const double* r, double* J) noexcept nogil
    cdef bint displace(self, Py_ssize_t group, const double* x, const double* h) noexcept nogil
    cdef int sample(self, const double* x, const double* r, const double* h,
                    double* out) except -1 nogil
    cdef void measure(self, Py_ssize_t j) noexcept nogil
    cdef void keep(self, Py_ssize_t j, double* J) noexcept nogil
    cdef bint retry(self, Py_ssize_t j, double x, double* J) noexcept nogil
    cdef bint try_sides(self, Py_ssize_t j, double x, double* J) noexcept nogil
    cdef bint lengthen(self, Py_ssize_t j, double x) noexcept nogil
    cdef bint inflated(self, Py_ssize_t j, double x) noexcept nogil
    cdef bint shorten(self, Py_ssize_t j, double x) noexcept nogil
