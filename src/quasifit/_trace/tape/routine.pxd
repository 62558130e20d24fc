cimport cython

from ..._core.kernels cimport qf_routine


@cython.final
cdef class Routine:
    cdef qf_routine code
    cdef readonly int kind
    cdef readonly tuple shapes, shape
    cdef readonly object integers, numbers, slope
    cdef readonly int linear
    cdef readonly double work
    cdef readonly Py_ssize_t size
    cdef public object origin   # for the use of `slope`
    cdef readonly object table, inner
    cdef object ufunc
    cdef tuple key
