from .driver cimport Solver


cdef enum:
    # The statuses that the driver leaves to this module; see quasifit.Status.
    UNDETERMINED = 5
    AT_WALL = 6


cdef int estimate_errors(Solver solver, int status, Py_ssize_t points, bint absolute,
                         double* errors, double* covariance) except? -1 nogil
cdef int settle_priors(Solver solver, int status, const double* lower, const double* upper,
                       Py_ssize_t points, double* room) except? -1 nogil
