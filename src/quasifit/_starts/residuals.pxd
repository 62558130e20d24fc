cdef double likeness(Py_ssize_t m, const double* r) noexcept nogil
cdef bint is_noise(Py_ssize_t m, const double* r) noexcept nogil
cdef double flat_squares(Py_ssize_t m, const double* y, const double* w) noexcept nogil
