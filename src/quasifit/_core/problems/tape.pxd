cimport cython

from ..kernels cimport qf_machine, qf_tape
from ..memory cimport Arena
from .functions cimport Function
from .problem cimport Point, Problem


@cython.final
cdef class Tape:
    cdef qf_tape code
    cdef Arena arena
    cdef readonly list inputs
    cdef readonly bint mixes_points
    cdef readonly double tolerance  # of an iteration in the real model, as a share of its values
    cdef double prelude_value_work
    cdef readonly int output_count
    cdef readonly list tables    # which the code points into
    # What it was compiled from.
    cdef readonly object graph
    cdef readonly int root
    cdef int recorded   # nodes, before the compiler added its own
    cdef readonly tuple shape

    cpdef bint is_smooth(self)


@cython.final
cdef class TapeCurve(Function):
    cdef readonly Tape tape
    cdef Arena arena
    cdef qf_machine* machine
    cdef object data
    cdef bint has_residuals

    cdef void slopes(self, const double* x, bint weighted, double* J) noexcept nogil
    cdef double scatter(self, const double* values) noexcept


@cython.final
cdef class TapeProblem(Problem):
    cdef TapeCurve function
    cdef double* block
    cdef Py_ssize_t block_rows
    cdef double ordinary_weight     # if some points have far more; else 0

    cdef void use_loss(self) noexcept nogil
    cdef int find_scales(self, Point* p) except -1 nogil
