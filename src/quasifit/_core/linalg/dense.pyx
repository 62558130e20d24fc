"""Dense linear algebra on column-major matrices: BLAS and LAPACK, or csrc/ for small sizes."""

from scipy.linalg.cython_blas cimport dgemv, dger, dsyrk
from scipy.linalg.cython_lapack cimport dgeqrf, dgesdd, dpotrf, dpotri, dpotrs

# BLAS takes over from this many columns; benchmarks/crossover.py measures it.
cdef int crossover = 64
# Jacobi's rotations lose to LAPACK's SVD from about this many columns.
cdef int MOST_ROTATED = 12
cdef int ONE = 1


def set_crossover(int columns):
    """Move the crossover, for tests and for measuring it. Return the old one."""
    global crossover
    columns, crossover = crossover, columns
    return columns


cdef void product(int m, int n, const double* A, const double* x, double* y) noexcept nogil:
    """y := A x"""
    cdef double one = 1, zero = 0
    cdef Py_ssize_t j
    if n >= crossover:
        dgemv("N", &m, &n, &one, <double*>A, &m, <double*>x, &ONE, &zero, y, &ONE)
        return
    clear(m, y)
    for j in range(n):
        add_multiple(m, x[j], A + j * m, y)


cdef void transposed_product(int m, int n, const double* A, const double* x,
                             double* y) noexcept nogil:
    """y := A'x"""
    cdef double one = 1, zero = 0
    cdef Py_ssize_t j
    if n >= crossover:
        dgemv("T", &m, &n, &one, <double*>A, &m, <double*>x, &ONE, &zero, y, &ONE)
        return
    for j in range(n):
        y[j] = dot(m, A + j * m, x)


cdef void add_outer(int m, int n, double a, const double* x, const double* y,
                    double* A) noexcept nogil:
    """A += a x y'"""
    cdef Py_ssize_t j
    if n >= crossover:
        dger(&m, &n, &a, <double*>x, &ONE, <double*>y, &ONE, A, &m)
        return
    for j in range(n):
        add_multiple(m, a * y[j], x, A + j * m)


cdef void mirror_upper(int n, double* A) noexcept nogil:
    for j in range(n):
        for i in range(j):
            A[i * n + j] = A[j * n + i]


cdef void gram(int m, int n, const double* A, double* G) noexcept nogil:
    """G := A'A, both triangles."""
    cdef double one = 1, zero = 0
    if n < crossover:
        simd.gram(m, n, A, G)
        return
    dsyrk("U", "T", &n, &m, &one, <double*>A, &m, &zero, G, &n)
    mirror_upper(n, G)


cdef bint cholesky(int n, double* A) noexcept nogil:
    """Overwrite the upper triangle with R, R'R = A. False unless A is positive definite."""
    cdef int info = 0
    if n < crossover or n == 0:
        return simd.cholesky(n, A)
    dpotrf("U", &n, A, &n, &info)
    return info == 0 and isfinite(A[n * n - 1])


cdef void cholesky_solve(int n, const double* R, double* b) noexcept nogil:
    """b := inv(R'R) b"""
    cdef int info = 0
    if n < crossover or n == 0:
        simd.cholesky_solve(n, R, b)
    else:
        dpotrs("U", &n, &ONE, <double*>R, &n, b, &n, &info)


cdef void cholesky_inverse(int n, const double* R, double* inverse) noexcept nogil:
    """inverse := inv(R'R), exactly symmetric."""
    cdef int info = 0
    if n < crossover or n == 0:
        clear(n * n, inverse)
        for j in range(n):
            inverse[j * n + j] = 1
            simd.cholesky_solve(n, R, inverse + j * n)
    else:
        copy(n * n, R, inverse)
        dpotri("U", &n, inverse, &n, &info)
    mirror_upper(n, inverse)


cdef double work_size(double m, double n) noexcept nogil:
    """The doubles of `work` that `triangularize` and `svd` need for an m-by-n matrix."""
    return 4 * min(m, n) * min(m, n) + 80 * n + m


cdef void triangularize(int m, int n, double* A, int ld, double* work) noexcept nogil:
    """Overwrite A with the R of its QR factorization, and zeros under that up to row n."""
    cdef int size = 64 * n, info = 0
    cdef Py_ssize_t j
    if n < crossover:
        simd.triangularize(m, n, A, ld)
    else:
        dgeqrf(&m, &n, A, &ld, work, work + n, &size, &info)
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
    cdef int k = min(m, n), info = 0
    cdef int size = <int>work_size(m, n) - 4 * k  # the rest holds LAPACK's 8 k integers
    cdef char job = b"N" if U == NULL else b"S"
    if not all_finite(<Py_ssize_t>m * n, A):
        return False
    if U != NULL and n < min(crossover, MOST_ROTATED + 1):
        if m >= n:
            return simd.svd(m, n, A, s, U, Vt, work)
        return wide_svd(m, n, A, s, U, Vt, work)
    dgesdd(&job, &m, &n, A, &m, s, U, &m, Vt, &k, work, &size, <int*>(work + size), &info)
    return info == 0
