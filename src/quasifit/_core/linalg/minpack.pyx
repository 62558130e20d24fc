"""The factors of a Jacobian, as MINPACK returns them."""

cimport numpy as cnp

from ..memory cimport Arena
from .dense cimport copy
from .lapack cimport geqp3, ormqr

cnp.import_array()


def minpack_factors(J, r):
    """fjac, ipvt and qtf of J[:, ipvt] = Q R, with R in the upper triangle of fjac.T."""
    cdef cnp.ndarray A = cnp.PyArray_FROMANY(
        J, cnp.NPY_DOUBLE, 2, 2, cnp.NPY_ARRAY_FARRAY | cnp.NPY_ARRAY_ENSURECOPY)
    cdef cnp.ndarray b = cnp.PyArray_FROMANY(
        r, cnp.NPY_DOUBLE, 1, 1, cnp.NPY_ARRAY_CARRAY | cnp.NPY_ARRAY_ENSURECOPY)
    cdef int m = cnp.PyArray_DIM(A, 0), n = cnp.PyArray_DIM(A, 1), k = min(m, n)
    cdef int size = 66 * (n + 1)
    cdef cnp.npy_intp[2] shape = [n, m]
    cdef cnp.ndarray fjac = cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, 0)
    cdef cnp.ndarray ipvt = cnp.PyArray_ZEROS(1, shape, cnp.NPY_INT, 0)
    cdef double* a = <double*>cnp.PyArray_DATA(A)
    cdef int* pivots = <int*>cnp.PyArray_DATA(ipvt)
    cdef Arena arena = Arena()
    cdef double* tau = arena.doubles(2 * n + size)
    cdef Py_ssize_t j
    if cnp.PyArray_DIM(b, 0) != m:
        raise ValueError("J and r differ in length.")
    if k > 0:
        geqp3(m, n, a, pivots, tau + n + size, tau, tau + n, size)
        ormqr(m, k, a, tau, <double*>cnp.PyArray_DATA(b), tau + n)
    for j in range(n):
        copy(min(j + 1, <Py_ssize_t>m), a + j * m, <double*>cnp.PyArray_DATA(fjac) + j * m)
    return {"fjac": fjac, "ipvt": ipvt, "qtf": b[:k].copy()}
