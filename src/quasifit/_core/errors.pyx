"""The errors of a fit that has ended, and the status that goes with them."""

cimport numpy as cnp
from libc.math cimport NAN, sqrt

from .memory cimport address, vector
from .workspace cimport EXHAUSTED

cnp.import_array()


cdef int estimate_errors(Solver solver, int status, Py_ssize_t points, bint absolute,
                         double* errors, double* covariance) except? -1 nogil:
    """Fill in both, with NaN after a failure, and return the final status."""
    cdef Py_ssize_t n = solver.w.n
    if status <= EXHAUSTED:
        for k in range(n * n):
            covariance[k] = NAN
    elif solver.estimate_covariance(points, absolute, covariance):
        status = UNDETERMINED
    elif solver.verdict.at_wall:
        status = AT_WALL
    for j in range(n):
        errors[j] = sqrt(covariance[j * n + j])
    return status


def errors_of(Solver solver, int status, Py_ssize_t points, bint absolute):
    """(standard errors, covariance, final status)"""
    cdef Py_ssize_t n = solver.w.n
    cdef cnp.npy_intp[2] shape = [n, n]
    errors, covariance = vector(NULL, n), cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    status = estimate_errors(solver, status, points, absolute, address(errors, n),
                             address(covariance, n * n))
    return errors, covariance, status
