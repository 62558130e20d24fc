cimport numpy as cnp

from .kernels cimport qf_rows


cdef qf_rows rows_of(cnp.ndarray array, Py_ssize_t count, Py_ssize_t length) except *


cdef inline const double* row(qf_rows rows, Py_ssize_t fit) noexcept nogil:
    if rows.data == NULL:
        return NULL
    return rows.data + fit * rows.stride
