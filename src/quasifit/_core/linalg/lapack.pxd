# Matrices are column-major, and the upper triangle is the one that counts unless a name says
# otherwise. The factorizations return LAPACK's `info`.

cdef void gemv(const char* transpose, int m, int n, const double* A, const double* x,
               double* y) noexcept nogil
cdef void ger(int m, int n, double a, const double* x, const double* y, double* A) noexcept nogil
cdef void syrk(int m, int n, const double* A, double* G) noexcept nogil
cdef int potrf(int n, double* A) noexcept nogil
cdef void potrs(int n, const double* R, double* b) noexcept nogil
cdef void potri(int n, double* R) noexcept nogil
cdef int potrf_lower(int n, double* A, int ld) noexcept nogil
cdef void trsm_right(int m, int n, const double* L, double* B, int ld) noexcept nogil
cdef void syrk_lower(int n, int k, const double* A, int ld, double* C, int ldc) noexcept nogil
cdef void gemm_transposed(int m, int n, int k, const double* A, const double* B, int ld, double* C,
                          int ldc) noexcept nogil
cdef void geqrf(int m, int n, double* A, int ld, double* tau, double* work,
                int size) noexcept nogil
cdef void geqp3(int m, int n, double* A, int* pivots, double* room, double* tau, double* work,
                int size) noexcept nogil
cdef void ormqr(int m, int k, double* A, double* tau, double* b, double* work) noexcept nogil
cdef int gesdd(int m, int n, double* A, double* s, double* U, double* Vt, double* work,
               int size) noexcept nogil
