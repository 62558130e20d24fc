from ..differences.jacobian cimport Differences
from .functions cimport Function
from .layout cimport Layout
from .losses cimport Loss
from .problem cimport Point, Problem


cdef class StoredProblem(Problem):
    cdef readonly Function function
    cdef Differences differences    # None if the Jacobian is exact
    cdef object jac, first_jacobian
    cdef public bint count_differences
    cdef double* slope              # the weights of the rows of J; NULL if all are 1
    cdef double* slope_room
    cdef double* image              # room for m numbers
    cdef double* sizes              # of the parameters, lately
    cdef Layout layout

    cdef int attach(self, Function function, jac, first_jacobian, Loss loss, bint dense) except -1
    cdef int take_differences(self, Differences differences) except -1
    cdef double* residuals(self, Point* p) noexcept nogil
    cdef int weigh(self, Point* p) except -1 nogil
    cdef int estimate(self, Point* p, double* J) except -1 nogil
    cdef void find_scales(self, Point* p, const double* J) noexcept nogil
    cdef given_jacobian(self, Point* p)


cdef class DenseProblem(StoredProblem):
    cdef double* raw_J
    cdef double* weighted_J
    cdef double* J                  # whichever of the two goes with r

    cdef int differentiate(self, Point* p) except -1 nogil
    cdef int read_jacobian(self, output) except -1
