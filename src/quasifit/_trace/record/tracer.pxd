cimport cython

from ..tape.graph cimport Graph


cpdef enum:
    # The kinds of value that NumPy would hold. A tape holds doubles for all of them.
    COMPLEX = -1
    REAL = 0
    INTEGER = 1
    TRUTH = 2


@cython.no_gc_clear
cdef class Tracer:
    cdef readonly Graph graph
    cdef readonly int node          # -1 until it is needed, which `lift` sees to
    cdef readonly int imaginary     # the node of that part
    cdef readonly tuple shape
    cdef readonly int kind
    cdef public bint is_python      # whether it would be a number of Python's own, not NumPy's

    cdef int settle(self) except -1


@cython.final
cdef class Entry(Tracer):
    cdef readonly Tracer source
    cdef readonly Py_ssize_t place


@cython.final
cdef class TracedArray(Tracer):
    # Its contents are `cells`, by flat index, and elsewhere `under`: a tracer, or a read-only array
    # if they are known. Without either they are its node.
    cdef readonly object under
    cdef readonly dict cells
    cdef object memory              # under, where it may be written in place
    cdef object folded              # under with cells that are all numbers, as last `seen`
    # A view lies at `offset` with `steps`, in entries of its base, and has `seen` that version.
    cdef readonly TracedArray base
    cdef Py_ssize_t offset, version, seen
    cdef tuple steps
    cdef readonly Py_ssize_t born   # by the graph's clock
    cdef dict pending               # what a loop traced once has written, by the places' bytes
    # Arrays that may be one in a real call count writes together, and each must have seen all.
    cdef list kin
    cdef Py_ssize_t kin_seen


cpdef Tracer tracer(Graph graph, int node, tuple shape, int kind=*, int imaginary=*)
cpdef Tracer lift(Graph graph, value)
cpdef Tracer fixed(Tracer t)
cpdef int kind_of_type(dtype) except -2
cpdef tuple joint_shape(tuple a, tuple b)
cpdef known(value)
cpdef Tracer assign(target, value)
