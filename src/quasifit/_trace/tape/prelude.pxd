cimport cython

from ..._core.kernels cimport qf_instruction, qf_tape
from ..._core.problems.tape cimport Tape
from .graph cimport Graph
from .routine cimport Routine
from .schedule cimport Schedule


@cython.final
cdef class Prelude:
    cdef Schedule schedule
    cdef Graph graph
    cdef Tape tape
    cdef qf_tape* code
    cdef char* is_early     # whether the prelude computes a node
    cdef int* readers       # of a node, among the instructions still to come
    cdef dict shapes        # of the nodes that vary
    cdef dict held          # for each node, the slot that holds it at each size
    cdef dict spare         # for each size, the slots that are free
    cdef dict whole_inputs  # the slot of each
    cdef Py_ssize_t points
    cdef double real_work   # in NumPy's operations on a point

    cdef list operands(self, int i)
    cdef tuple shape_of(self, int i)
    cdef int mark(self) except -1
    cdef int new_array(self, Py_ssize_t size, values=*) except -1
    cdef void write(self, qf_instruction instruction, Py_ssize_t size, double work) noexcept
    cdef int write_routine(self, Routine routine, list slots, list sizes, int out,
                           Py_ssize_t size) except -1
    cdef int fitted(self, int i, tuple shape) except -1
    cdef int release(self, int i) except -1
    cdef bint is_of_nearest(self, int i)
    cdef int compute(self, int i) except -1
    cdef list emit(self, Schedule schedule, Tape tape)
