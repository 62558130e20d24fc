from .layout cimport Layout


# `room` is for m numbers.
cdef bint scale_down_heavy_rows(const Layout* layout, const double* J, const double* weights,
                                const double* x, double* room, double* scales) noexcept nogil
