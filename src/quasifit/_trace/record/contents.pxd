from ..tape.graph cimport Graph
from .tracer cimport TracedArray


cpdef TracedArray stand_in(Graph graph, values)
cpdef TracedArray root_of(TracedArray t)
cdef TracedArray view_of(TracedArray root, part, whole)
cpdef numbering(Py_ssize_t size)
cpdef places_of(TracedArray t)
cpdef contents_at(TracedArray root, places, tuple shape)
cpdef read_cell(TracedArray root, key)
cpdef write_cell(TracedArray root, key, value)
cpdef store(TracedArray root, places, value)
cpdef TracedArray write(TracedArray t, value)
