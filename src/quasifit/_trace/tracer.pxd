cimport cython

from .graph cimport Graph


cpdef enum:
    # The kinds of value that NumPy would hold. A tape holds doubles for all of them.
    REAL, INTEGER, TRUTH


@cython.no_gc_clear
cdef class Tracer:
    cdef readonly Graph graph
    cdef readonly int node
    cdef readonly tuple shape
    cdef readonly int kind
    # An array and its views share one list of the writes to any of them. Each is up to date only
    # if it has seen them all.
    cdef public list writes
    cdef public Py_ssize_t seen
    cdef public object key      # the index that made this view


cpdef Tracer tracer(Graph graph, int node, tuple shape, int kind=*)
cpdef Tracer lift(Graph graph, value)
