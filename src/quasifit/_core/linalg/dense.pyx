"""Dense linear algebra on column-major matrices: BLAS and LAPACK, or csrc/ for small sizes."""

from .lapack cimport gemv, geqrf, ger, gesdd, potrf, potri, potrs, syrk

# BLAS takes over from this many columns; benchmarks/crossover.py measures it.
cdef int crossover = 64
# Jacobi's rotations lose to LAPACK's SVD from about this many columns.
cdef int MOST_ROTATED = 12


def set_crossover(int columns):
    """Move the crossover, for tests and for measuring it. Return the old one."""
    global crossover
    columns, crossover = crossover, columns
    return columns


cdef void product(int m, int n, const double* A, const double* x, double* y) noexcept nogil:
    """y := A x"""
    cdef Py_ssize_t j
    if n >= crossover:
        gemv("N", m, n, A, x, y)
        return
    clear(m, y)
    for j in range(n):
        add_multiple(m, x[j], A + j * m, y)


cdef void transposed_product(int m, int n, const double* A, const double* x,
                             double* y) noexcept nogil:
    """y := A'x"""
    cdef Py_ssize_t j
    if n >= crossover:
        gemv("T", m, n, A, x, y)
        return
    for j in range(n):
        y[j] = dot(m, A + j * m, x)


cdef void add_outer(int m, int n, double a, const double* x, const double* y,
                    double* A) noexcept nogil:
    """A += a x y'"""
    cdef Py_ssize_t j
    if n >= crossover:
        ger(m, n, a, x, y, A)
        return
    for j in range(n):
        add_multiple(m, a * y[j], x, A + j * m)


cdef void mirror_upper(int n, double* A) noexcept nogil:
    for j in range(n):
        for i in range(j):
            A[i * n + j] = A[j * n + i]


cdef void gram(int m, int n, const double* A, double* G) noexcept nogil:
    """G := A'A, both triangles."""
    if n < crossover:
        simd.gram(m, n, A, G)
        return
    syrk(m, n, A, G)
    mirror_upper(n, G)


cdef bint cholesky(int n, double* A) noexcept nogil:
    """Overwrite the upper triangle with R, R'R = A. False unless A is positive definite."""
    if n < crossover or n == 0:
        return simd.cholesky(n, A)
    return potrf(n, A) == 0 and isfinite(A[n * n - 1])


cdef void cholesky_solve(int n, const double* R, double* b) noexcept nogil:
    """b := inv(R'R) b"""
    if n < crossover or n == 0:
        simd.cholesky_solve(n, R, b)
    else:
        potrs(n, R, b)


cdef void cholesky_inverse(int n, const double* R, double* inverse) noexcept nogil:
    """inverse := inv(R'R), exactly symmetric."""
    if n < crossover or n == 0:
        clear(n * n, inverse)
        for j in range(n):
            inverse[j * n + j] = 1
            simd.cholesky_solve(n, R, inverse + j * n)
    else:
        copy(n * n, R, inverse)
        potri(n, inverse)
    mirror_upper(n, inverse)


cdef double work_size(double m, double n) noexcept nogil:
    """The doubles of `work` that `triangularize` and `svd` need for an m-by-n matrix."""
    return 4 * min(m, n) * min(m, n) + 80 * n + m


cdef double triangularize_work(double n) noexcept nogil:
    """The doubles of `work` that `triangularize` alone needs for n columns."""
    return 65 * n


cdef void triangularize(int m, int n, double* A, int ld, double* work) noexcept nogil:
    """Overwrite A with the R of its QR factorization, and zeros under that up to row n."""
    cdef Py_ssize_t j
    if n < crossover:
        simd.triangularize(m, n, A, ld)
    else:
        geqrf(m, n, A, ld, work, work + n, 64 * n)
    for j in range(n):
        for i in range(j + 1, min(m, n)):
            A[j * ld + i] = 0


cdef void transpose(int m, int n, const double* A, double* out) noexcept nogil:
    for j in range(n):
        for i in range(m):
            out[i * n + j] = A[j * m + i]


cdef bint wide_svd(int m, int n, double* A, double* s, double* U, double* Vt,
                   double* work) noexcept nogil:
    """From that of A'."""
    cdef double* Ut = work + m * n
    transpose(m, n, A, work)
    if not simd.svd(n, m, work, s, A, Ut, Ut + m * m):
        return False
    transpose(m, m, Ut, U)
    transpose(n, m, A, Vt)
    return True


cdef bint svd(int m, int n, double* A, double* s, double* U, double* Vt,
              double* work) noexcept nogil:
    """The thin A = U diag(s) Vt, destroying A. With U = NULL, s alone. False if it fails."""
    if not all_finite(<Py_ssize_t>m * n, A):
        return False
    if U != NULL and n < min(crossover, MOST_ROTATED + 1):
        if m >= n:
            return simd.svd(m, n, A, s, U, Vt, work)
        return wide_svd(m, n, A, s, U, Vt, work)
    return gesdd(m, n, A, s, U, Vt, work, <int>work_size(m, n)) == 0
