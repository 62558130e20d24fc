cimport cython

from ..memory cimport Arena


cdef struct Panel:
    # Consecutive columns of the factor that have the same rows, held as a dense matrix.
    Py_ssize_t first, width
    Py_ssize_t height           # its own columns are its first rows
    Py_ssize_t* rows
    Py_ssize_t offset           # of its entries among all of the factor's
    Py_ssize_t parent           # the panel that has its next row as a column, or -1


@cython.final
cdef class Supernodes:
    # Rows and columns are numbered in the order of elimination. Children precede their parents, and
    # each subtree is consecutive.
    cdef Arena arena
    cdef Py_ssize_t n, count, tallest
    cdef readonly Py_ssize_t size       # the entries of all panels
    cdef readonly double work           # the multiplications in a factorization
    cdef readonly object order          # the column of J at each place
    cdef const Py_ssize_t* column_at
    cdef Py_ssize_t* panel_of           # each place
    cdef Panel* panels
