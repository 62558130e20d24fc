from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from ..kernels cimport simd


cdef inline void copy(Py_ssize_t n, const double* x, double* y) noexcept nogil:
    """y := x"""
    memcpy(y, x, n * sizeof(double))


cdef inline void clear(Py_ssize_t n, double* x) noexcept nogil:
    memset(x, 0, n * sizeof(double))


cdef inline void scale(Py_ssize_t n, double a, double* x) noexcept nogil:
    for i in range(n):
        x[i] *= a


cdef inline double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef double total = 0
    if n >= 16:
        return simd.dot(n, x, y)
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline double norm(Py_ssize_t n, const double* x) noexcept nogil:
    return sqrt(dot(n, x, x))


cdef inline void add_multiple(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    simd.add_multiple(n, a, x, y)


cdef inline bint all_finite(Py_ssize_t n, const double* x) noexcept nogil:
    for i in range(n):
        if not isfinite(x[i]):
            return False
    return True


cdef void product(int m, int n, const double* A, const double* x, double* y) noexcept nogil
cdef void transposed_product(int m, int n, const double* A, const double* x,
                             double* y) noexcept nogil
cdef void add_outer(int m, int n, double a, const double* x, const double* y,
                    double* A) noexcept nogil
cdef void gram(int m, int n, const double* A, double* G) noexcept nogil
cdef bint cholesky(int n, double* A) noexcept nogil
cdef void cholesky_solve(int n, const double* R, double* b) noexcept nogil
cdef void cholesky_inverse(int n, const double* R, double* inverse) noexcept nogil
cdef double work_size(double m, double n) noexcept nogil
cdef double triangularize_work(double n) noexcept nogil
cdef void triangularize(int m, int n, double* A, int ld, double* work) noexcept nogil
cdef bint svd(int m, int n, double* A, double* s, double* U, double* Vt,
              double* work) noexcept nogil
