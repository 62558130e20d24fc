# Where the entries of a stored Jacobian are: column after column, whether it is dense or sparse.

from libc.math cimport fabs


cdef struct Layout:
    Py_ssize_t m, n
    const Py_ssize_t* starts    # of the columns among the entries; NULL if J is dense
    const Py_ssize_t* rows      # of the entries; for a dense J, those of one column


cdef inline Py_ssize_t start_of(const Layout* layout, Py_ssize_t j) noexcept nogil:
    return j * layout.m if layout.starts == NULL else layout.starts[j]


cdef inline Py_ssize_t count_of(const Layout* layout, Py_ssize_t j) noexcept nogil:
    return layout.m if layout.starts == NULL else layout.starts[j + 1] - layout.starts[j]


cdef inline const Py_ssize_t* rows_of(const Layout* layout, Py_ssize_t j) noexcept nogil:
    return layout.rows if layout.starts == NULL else layout.rows + layout.starts[j]


cdef inline void add_terms(const Layout* layout, const double* J, const double* sizes,
                           double* out) noexcept nogil:
    """out += |J| sizes. A column whose size is 0 need not be finite."""
    cdef const Py_ssize_t* rows
    cdef const double* column
    cdef double size
    for j in range(layout.n):
        rows, column, size = rows_of(layout, j), J + start_of(layout, j), sizes[j]
        if size > 0 and layout.starts == NULL:
            for i in range(layout.m):
                out[i] += size * fabs(column[i])
        elif size > 0:
            for k in range(count_of(layout, j)):
                out[rows[k]] += size * fabs(column[k])


cdef inline const double* at_rows(const Layout* layout, Py_ssize_t j, const double* values,
                                  double* room) noexcept nogil:
    """The values at the rows of column j, one after another, so that loops over them vectorize."""
    if layout.starts == NULL:
        return values
    cdef const Py_ssize_t* rows = rows_of(layout, j)
    for k in range(count_of(layout, j)):
        room[k] = values[rows[k]]
    return room
