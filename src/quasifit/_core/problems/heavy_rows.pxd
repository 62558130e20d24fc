from .layout cimport Layout


# A row is heavy beyond this many times the size of the others.
cdef enum:
    HEAVY = 100


cdef inline double lightening(double size, double ordinary) noexcept nogil:
    return ordinary / size if size > HEAVY * ordinary else 1


cdef double ordinary_size(Py_ssize_t m, Py_ssize_t n, const double* sizes,
                          double least_ratio) noexcept nogil
cdef void update_sizes(Py_ssize_t n, const double* x, const double* norms,
                       double* sizes) noexcept nogil
# `room` is for m numbers.
cdef double scale_down_heavy_rows(const Layout* layout, const double* J, const double* weights,
                                  const double* x, const double* r, double* room,
                                  double* scales) noexcept nogil
