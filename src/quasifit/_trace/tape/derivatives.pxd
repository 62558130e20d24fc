from ..._core.memory cimport Arena
from .graph cimport Graph


cdef char* reachable(Graph graph, Arena arena, int root) except NULL
cdef list tangent(Graph graph, list roots, dict seeds)
cdef int differentiate(Graph graph, Arena arena, int root, fixed, int* out) except -1
cdef list nonzero_slopes(Graph graph, list roots, list leaves)
