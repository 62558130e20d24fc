cimport cython

from .graph cimport Graph


@cython.final
cdef class Tracer:
    cdef readonly Graph graph
    cdef readonly int node
    cdef readonly tuple shape
    cdef readonly bint boolean


cpdef Tracer tracer(Graph graph, int node, tuple shape, bint boolean=*)
cpdef Tracer lift(Graph graph, value)
