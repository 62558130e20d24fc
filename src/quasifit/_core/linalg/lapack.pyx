"""The routines of SciPy's BLAS and LAPACK.

Their integers have 64 bits in an ILP64 build of SciPy. They are bound at import, by the signatures
that SciPy exports, so that one build of quasifit serves either kind.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from scipy.linalg import cython_blas, cython_lapack

ctypedef const void* P
ctypedef void (*Of5)(P, P, P, P, P) noexcept nogil
ctypedef void (*Of8)(P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Of9)(P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Of10)(P, P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Of11)(P, P, P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Of13)(P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Of14)(P, P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil

NAMES = ("dgemv", "dger", "dgemm", "dsyrk", "dtrsm", "dpotrf", "dpotrs", "dpotri", "dgeqrf",
         "dgeqp3", "dormqr", "dgesdd")


cdef enum:
    GEMV, GER, GEMM, SYRK, TRSM, POTRF, POTRS, POTRI, GEQRF, GEQP3, ORMQR, GESDD, COUNT


cdef union Integer:
    int32_t narrow
    int64_t wide


cdef void* routines[<int>COUNT]
cdef bint is_wide
cdef double one = 1, zero = 0


def scipys():
    return cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__


def bind(capsules):
    """Not safe while a fit runs: this is for import and for tests."""
    global is_wide
    signature = PyCapsule_GetName(capsules["dger"]).decode()
    integer = signature.partition("(")[2].partition("*")[0].strip()
    if integer != "int" and "int64" not in integer:
        raise ImportError(f"SciPy's BLAS has integers of an unknown type, {integer}.")
    is_wide = integer != "int"
    for k, name in enumerate(NAMES):
        routines[<int>k] = PyCapsule_GetPointer(capsules[name], PyCapsule_GetName(capsules[name]))


bind(scipys())


cdef inline Integer integer(int value) noexcept nogil:
    cdef Integer held
    held.wide = value
    if not is_wide:
        held.narrow = value
    return held


cdef inline int value_of(Integer held) noexcept nogil:
    return <int>held.wide if is_wide else held.narrow


cdef void gemv(const char* transpose, int m, int n, const double* A, const double* x,
               double* y) noexcept nogil:
    cdef Integer M = integer(m), N = integer(n), step = integer(1)
    (<Of11>routines[<int>GEMV])(transpose, &M, &N, &one, A, &M, x, &step, &zero, y, &step)


cdef void ger(int m, int n, double a, const double* x, const double* y, double* A) noexcept nogil:
    cdef Integer M = integer(m), N = integer(n), step = integer(1)
    (<Of9>routines[<int>GER])(&M, &N, &a, x, &step, y, &step, A, &M)


cdef void syrk(int m, int n, const double* A, double* G) noexcept nogil:
    cdef Integer M = integer(m), N = integer(n)
    (<Of10>routines[<int>SYRK])(<char*>"U", <char*>"T", &N, &M, &one, A, &M, &zero, G, &N)


cdef int potrf(int n, double* A) noexcept nogil:
    cdef Integer N = integer(n), info = integer(0)
    (<Of5>routines[<int>POTRF])(<char*>"U", &N, A, &N, &info)
    return value_of(info)


cdef void potrs(int n, const double* R, double* b) noexcept nogil:
    cdef Integer N = integer(n), columns = integer(1), info = integer(0)
    (<Of8>routines[<int>POTRS])(<char*>"U", &N, &columns, R, &N, b, &N, &info)


cdef void potri(int n, double* R) noexcept nogil:
    cdef Integer N = integer(n), info = integer(0)
    (<Of5>routines[<int>POTRI])(<char*>"U", &N, R, &N, &info)


cdef int potrf_lower(int n, double* A, int ld) noexcept nogil:
    cdef Integer N = integer(n), LD = integer(ld), info = integer(0)
    (<Of5>routines[<int>POTRF])(<char*>"L", &N, A, &LD, &info)
    return value_of(info)


cdef void trsm_right(int m, int n, const double* L, double* B, int ld) noexcept nogil:
    """B := B inv(L')"""
    cdef Integer M = integer(m), N = integer(n), LD = integer(ld)
    (<Of11>routines[<int>TRSM])(<char*>"R", <char*>"L", <char*>"T", <char*>"N", &M, &N, &one, L,
                                &LD, B, &LD)


cdef void syrk_lower(int n, int k, const double* A, int ld, double* C, int ldc) noexcept nogil:
    """C := A A'"""
    cdef Integer N = integer(n), K = integer(k), LD = integer(ld), LDC = integer(ldc)
    (<Of10>routines[<int>SYRK])(<char*>"L", <char*>"N", &N, &K, &one, A, &LD, &zero, C, &LDC)


cdef void gemm_transposed(int m, int n, int k, const double* A, const double* B, int ld, double* C,
                          int ldc) noexcept nogil:
    """C := A B'"""
    cdef Integer M = integer(m), N = integer(n), K = integer(k), LD = integer(ld)
    cdef Integer LDC = integer(ldc)
    (<Of13>routines[<int>GEMM])(<char*>"N", <char*>"T", &M, &N, &K, &one, A, &LD, B, &LD, &zero, C,
                                &LDC)


cdef void geqrf(int m, int n, double* A, int ld, double* tau, double* work,
                int size) noexcept nogil:
    cdef Integer M = integer(m), N = integer(n), LD = integer(ld), LWORK = integer(size)
    cdef Integer info = integer(0)
    (<Of8>routines[<int>GEQRF])(&M, &N, A, &LD, tau, work, &LWORK, &info)


cdef void geqp3(int m, int n, double* A, int* pivots, double* room, double* tau, double* work,
                int size) noexcept nogil:
    """`room` is n doubles, for LAPACK's pivots. Ours count from 0."""
    cdef Integer M = integer(m), N = integer(n), LWORK = integer(size), info = integer(0)
    memset(room, 0, n * sizeof(double))
    (<Of9>routines[<int>GEQP3])(&M, &N, A, &M, room, tau, work, &LWORK, &info)
    for j in range(n):
        pivots[j] = (<int>(<int64_t*>room)[j] if is_wide else (<int32_t*>room)[j]) - 1


cdef void ormqr(int m, int k, double* A, double* tau, double* b, double* work) noexcept nogil:
    """b := Q'b, with no room for blocks, which would cost more than they save on one vector."""
    cdef Integer M = integer(m), K = integer(k), single = integer(1), info = integer(0)
    (<Of13>routines[<int>ORMQR])(<char*>"L", <char*>"T", &M, &single, &K, A, &M, tau, b, &M, work,
                                 &single, &info)


cdef int gesdd(int m, int n, double* A, double* s, double* U, double* Vt, double* work,
               int size) noexcept nogil:
    """The end of `work` holds LAPACK's integers."""
    cdef int k = min(m, n), doubles = size - 8 * k
    cdef Integer M = integer(m), N = integer(n), K = integer(k), LWORK = integer(doubles)
    cdef Integer info = integer(0)
    cdef char job = b"N" if U == NULL else b"S"
    (<Of14>routines[<int>GESDD])(&job, &M, &N, A, &M, s, U, &M, Vt, &K, work, &LWORK,
                                 work + doubles, &info)
    return value_of(info)
