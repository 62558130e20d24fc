from ..memory cimport Arena
from ..rules cimport qf_influence
from .losses cimport Loss


cdef struct Point:
    double* x
    double f            # r'r / 2; not finite if any residual is not
    double* payload     # whatever the problem keeps for a point


cdef class Problem:
    # f(x) = r'r / 2 over a box, after any loss. It hides where r and J come from and how J is held.
    cdef Arena arena
    cdef readonly Py_ssize_t m, n, nfev, njev
    cdef double points              # that r stands for: m, unless it sums them up or has priors
    cdef readonly bint dense        # whether G and `rows` exist
    cdef readonly double unit       # r is scaled by this, to keep f in range
    cdef bint scalar                # whether f is any function, with no r or J behind it
    cdef bint in_python
    cdef bint information           # weigh J for a covariance
    cdef readonly Loss loss
    cdef double payload_size
    cdef const double* abscissa     # the x of each residual, if they are a curve and not in order
    cdef object abscissa_owner
    cdef double* lower
    cdef double* upper
    cdef double work_done
    cdef const unsigned char* cancelled

    # At the point last linearized:
    cdef double* g
    cdef double* G                  # J'J
    cdef double* norms              # of the columns of J
    cdef double* scales             # the same with heavy rows scaled down, if there are any
    cdef bint has_heavy_rows
    cdef double heavy_cost          # their part of f
    cdef bint has_responded         # whether r has changed at any point that was only a test
    cdef bint has_given_steps       # whether J comes of differences over steps that the user chose
    cdef const double* errors       # of the columns, relative to their norms; NULL if J is exact

    cdef int setup(self, Py_ssize_t m, Py_ssize_t n, bint dense, Loss loss) except -1
    cdef void reset(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef int evaluate(self, Point* p) except -1 nogil
    cdef int speculate(self, Point* p) except -1 nogil
    cdef int linearize(self, Point* p) except -1 nogil
    cdef int cross(self, Point* p, Point* other, double* out) except -1 nogil
    cdef int gram_product(self, const double* v, double* out) except -1 nogil
    cdef int rows(self, Point* p, Py_ssize_t first, Py_ssize_t count, double* r, double* J,
                  Py_ssize_t ld) except -1 nogil
    cdef bint weighs_by_loss(self) noexcept nogil
    cdef int add_influence(self, Point* p, qf_influence* sums) except -1 nogil
    cdef bint has_sandwich(self) noexcept nogil
    cdef int sum_influence(self, Point* p, Py_ssize_t points, qf_influence* sums) except -1 nogil
    cdef double noise_variance(self, Point* p, const double* inverse, Py_ssize_t points,
                               double freedom) except? -1 nogil
    cdef double eps(self) noexcept nogil
    cdef int use_differences(self, bint instead) except -1 nogil
    cdef bint use_central(self) noexcept nogil
    cdef int review(self, bint is_stuck) except -1 nogil
    cdef bint read_norms(self) noexcept nogil
    cdef int breathe(self, double work) except -1 nogil
