# Where the entries of a stored Jacobian are: column after column, whether it is dense or sparse.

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
