from ..._core.memory cimport Arena
from ..._core.problems.tape cimport Tape
from .graph cimport Graph


cdef int simplify(Graph graph, Arena arena, int root) except -1
cdef Tape compile_node(Graph graph, int root, tuple shape, fixed, int raises)
cpdef Tape compile_outputs(Graph graph, list nodes, int first, tuple shape)
