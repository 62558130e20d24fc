cimport cython
from libc.stdint cimport int8_t


@cython.final
cdef class Arena:
    cdef void* blocks
    cdef char* spare
    cdef size_t spare_size
    cdef double total

    cdef void* take(self, double size) except NULL
    cdef double* doubles(self, double count) except NULL
    cdef double* filled(self, Py_ssize_t count, double value) except NULL
    cdef Py_ssize_t* integers(self, Py_ssize_t count, Py_ssize_t value) except NULL


# These stand in for Cython's memoryviews, which add 20,000 lines of C to each module that has one.
cdef double* address(array, Py_ssize_t size) except? NULL
cdef Py_ssize_t* indices(array) except NULL
cdef int8_t* statuses(array, Py_ssize_t size) except NULL
cdef object vector(const double* values, Py_ssize_t size)
cdef object matrix(const double* values, Py_ssize_t rows, Py_ssize_t columns)
