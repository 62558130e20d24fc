from ..tape.graph cimport Graph


cpdef int moved(Graph graph, int node, tuple shape, places, tuple new_shape) except -1
cpdef int gathered(Graph graph, int node, tuple shape, places, tuple new_shape) except -1
cpdef int joined(Graph graph, list nodes, tuple shapes, tuple shape) except -1
cpdef int rolled(Graph graph, list nodes, tuple shape) except -1
