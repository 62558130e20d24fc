from .graph cimport Graph
from .routine cimport Routine


cdef struct Factors:
    # A node as a product, so that work on parameters alone stays out of the loop over points.
    int uniform
    int varying     # ONE if the node is a uniform


cdef Factors split(Graph graph, int i) noexcept
cdef int multiply(Graph graph, int a, int b) except -1
cdef int make(Graph graph, int op, int a, int b, int c) except -1
cdef int make_routine(Graph graph, Routine routine, list operands) except -1
cdef int make_exactly(Graph graph, int op, int a, int b, int c) except -1
