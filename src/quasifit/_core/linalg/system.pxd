cimport cython

from ..problems.problem cimport Point, Problem


cdef struct Model:
    # The matrix B + mu D^2, on the free variables.
    double* B           # NULL for J'J
    const double* N     # an m-by-n matrix with B = N'N, if there is one
    double mu
    const double* D     # NULL for the identity


cdef class System:
    cdef Problem problem
    cdef Py_ssize_t n
    cdef Model model
    cdef bint scaled        # whether "minimum norm" and "rank" are meant in units of J's columns
    cdef bint ill_conditioned      # whether the matrix was badly conditioned
    cdef bint singular      # whether part of it was dropped
    cdef int nullity        # the least number of directions that were
    cdef int boldness       # how far to keep what may be mere error in J
    cdef const double* x_scale      # if the user has given the units of "minimum norm"
    cdef bint exact         # whether the last solve was accurate

    cdef int bind(self, Problem problem, bint scaled) except -1
    cdef void forget(self) noexcept nogil
    cdef int factor(self, Point* p, Model model, const char* free) except -1 nogil
    cdef int solve(self, const double* b, double* x) except -1 nogil
    cdef double inverse_form(self, const double* b, double* x) except? -1 nogil
    cdef int step(self, double* d, double limit, const double* D) except -1 nogil
    cdef double dropped_step(self, double* d) except? -1 nogil
    cdef int product(self, const Model* model, const double* v, double* out) except -1 nogil


@cython.final
cdef class DirectSystem(System):
    cdef int k              # the number of free variables
    cdef int* index         # which they are
    cdef int rank           # -1 while the factor is Cholesky's
    cdef int doubted        # the singular values after those that may be mere error in J
    cdef bint projects      # whether `stack` has a basis of the rows of J in units of x_scale
    cdef double* factors    # R, or V'
    cdef double* singular_values
    cdef double* c          # the columns' scales
    cdef double* u
    cdef double* v
    cdef double* projected  # U'r
    cdef double* triangle   # the R of [J r] or [N r], then room for more rows
    cdef const double* triangle_of
    cdef bint has_triangle
    cdef int ld, height
    cdef double* stack
    cdef double* U
    cdef double* work

    cdef double least_pivot(self, Model model, const char* free) except? -1 nogil
    cdef int reduce_rows(self, Point* p) except -1 nogil
    cdef int decompose(self, Point* p, bint scaled, double margin) except -1 nogil
    cdef void choose_rank(self, int rows, double margin, bint scaled, double f) noexcept nogil
    cdef void span_rows(self) noexcept nogil
    cdef void expand(self, int first, int end, double* x) noexcept nogil
    cdef int invert(self, Point* p, const char* free, double* out) except -1 nogil
