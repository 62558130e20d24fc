"""The errors of a fit that has ended, and the status that goes with them."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, sqrt

from .linalg.dense cimport copy
from .memory cimport address, vector
from .problems.priors cimport PriorProblem
from .rules cimport QF_LEAST_COST, QF_SETTLED_VARIANCE
from .workspace cimport EXHAUSTED

cnp.import_array()

cdef int MOST_ROUNDS = 100
VARIANCE_ROUNDS, SETTLED_VARIANCE = MOST_ROUNDS, QF_SETTLED_VARIANCE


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


cdef int settle_priors(Solver solver, int status, const double* lower, const double* upper,
                       Py_ssize_t points, double* room) except? -1 nogil:
    """Repeat a fit of a PriorProblem until it gives the variance that it was weighed by. Return its
    status. `room` is for n * n numbers."""
    cdef Py_ssize_t nfev, njev
    cdef double* variance = &(<PriorProblem>solver.problem).variance
    cdef double found
    for _ in range(MOST_ROUNDS):
        if status <= EXHAUSTED or not (<PriorProblem>solver.problem).is_relative:
            return status
        solver.estimate_covariance(points, False, room)
        found = max(solver.variance / solver.problem.unit / solver.problem.unit, QF_LEAST_COST)
        if not QF_SETTLED_VARIANCE * variance[0] < fabs(found - variance[0]) < INFINITY:
            return status
        if solver.w.exhausted():
            break
        variance[0], nfev, njev = found, solver.problem.nfev, solver.problem.njev
        copy(solver.w.n, solver.w.here.x, room)
        solver.w.max_nfev -= nfev
        status = solver.solve(room, lower, upper)
        solver.w.max_nfev += nfev
        solver.problem.nfev += nfev
        solver.problem.njev += njev
    return EXHAUSTED


def settled(Solver solver, int status, lower, upper, Py_ssize_t points):
    """`settle_priors`, for Python."""
    cdef Py_ssize_t n = (<PriorProblem?>solver.problem).n
    room = vector(NULL, n * n)
    return settle_priors(solver, status, address(lower, n), address(upper, n), points,
                         address(room, n * n))


def errors_of(Solver solver, int status, Py_ssize_t points, bint absolute):
    """(standard errors, covariance, final status)"""
    cdef Py_ssize_t n = solver.w.n
    cdef cnp.npy_intp[2] shape = [n, n]
    errors, covariance = vector(NULL, n), cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    status = estimate_errors(solver, status, points, absolute, address(errors, n),
                             address(covariance, n * n))
    return errors, covariance, status
