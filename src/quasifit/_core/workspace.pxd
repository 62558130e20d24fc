cimport cython

from .linalg.system cimport Model, System
from .problems.problem cimport Point, Problem
from .rules cimport qf_history, qf_point


cdef enum Status:
    # Values of quasifit.Status.
    CALLBACK = -2
    EXHAUSTED = 0
    GTOL = 1
    FTOL = 2
    XTOL = 3
    BOTH_TOLS = 4
    STALLED = -3
    BAD_START = -4
    BAD_JACOBIAN = -5
    RUNAWAY = -9
    NO_SIGNAL = -11
    # Not endings.
    ADRIFT = -99
    RUNNING = 9
    # What the driver may be asked to do before the fit goes on:
    RELINEARIZE = 10    # since the problem now has a better Jacobian
    RESTART = 11        # with nothing learned
    MOVE = 12           # to w.trial, and restart


@cython.final
cdef class Workspace:
    # The state that the parts of a method share. After a step, "before" is the previous point.
    cdef Problem problem
    cdef System system
    cdef Py_ssize_t n, nit, max_nfev
    cdef Py_ssize_t first_step      # nit at the start of this attempt
    cdef bint trusts_given_steps    # whether slopes over the user's steps have predicted a gain
    cdef bint is_second_attempt
    cdef bint bounded
    cdef bint is_against_wall   # whether the last step ended where f stops being finite
    cdef bint is_clipped        # whether f has ignored a variable that J says it depends on
    cdef Point[3] points
    cdef Point* here
    cdef Point* trial
    cdef Point* spare
    cdef Model model        # what the curvature model offers the search
    cdef double* d          # the step proposed
    cdef double* s          # x - x_before
    cdef double* y          # g - g_before
    cdef double* q          # (J - J_before)' r, if the curvature model asked for it
    cdef double f_before
    cdef double ratio       # of the last gain to its prediction, in a trust region
    cdef double jump        # by which f has been seen to jump near here; else 0
    cdef double wall        # the f from which a point counts as beyond a wall, like one of NaN
    cdef double least_gain  # the share of f that is not worth another trial after one has failed
    cdef qf_point view
    cdef qf_history history
    cdef double alpha       # the share of d that a line search took
    cdef bint may_expand    # whether a line search may go beyond d
    cdef bint last_step     # whether convergence is certain, and the step only polishes
    cdef char* free         # the variables that this step moves
    cdef char* held         # those set aside after a stall
    cdef double* newton     # the Gauss-Newton step
    cdef double newton_decrease
    cdef bint newton_factored
    cdef Py_ssize_t least_nullity   # of J, at any point of this attempt
    cdef double* scratch

    cdef void choose_free(self) noexcept nogil
    cdef int factor(self, Model model, const char* free) except -1 nogil
    cdef double heaviness(self) noexcept nogil
    cdef int factor_heavy_rows(self) except -1 nogil
    cdef int solve_newton(self, double limit, const double* D) except -1 nogil
    cdef double decrease(self, Model model, const double* d) except? -1 nogil
    cdef double reach(self, Py_ssize_t j) noexcept nogil
    cdef bint move(self, Point* p, double a, const double* d) noexcept nogil
    cdef void take_spare(self) noexcept nogil
    cdef double cost_noise(self) noexcept nogil
    cdef void judge_given_steps(self) noexcept nogil
    cdef bint is_at_limit_of_steps(self) noexcept nogil
    cdef bint exhausted(self) noexcept nogil
    cdef bint release(self) noexcept nogil
    cdef const qf_point* point(self) noexcept nogil
