cimport cython
from libc.stdint cimport int32_t

from ..memory cimport Arena


@cython.final
cdef class ChainRule:
    cdef Arena arena
    cdef object arrays
    cdef Py_ssize_t n, m, size
    cdef readonly double work       # the multiplications in `accumulate`
    cdef readonly object pattern    # (rows, starts) of J's compressed columns

    # The rows of L come first, from `starts`, and then those of D that are not rows of L.
    cdef const Py_ssize_t* starts
    cdef int32_t* columns
    cdef double* entries
    cdef int32_t* first             # of each row of D
    cdef int32_t* count
    cdef double* sums               # n zeros between rows

    cdef const int32_t* column_starts
    cdef const int32_t* rows
    cdef int32_t* entry_of          # where each entry of J's columns is among `entries`

    cdef void accumulate(self) noexcept nogil
    cdef void write(self, bint is_dense, double* J) noexcept nogil
