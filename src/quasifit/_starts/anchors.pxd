from libc.stdint cimport uint64_t

from .._trace.tape.graph cimport Node
from .sampling cimport Sampler


cdef enum Kind:
    EXPONENT    # a pure number
    BASE        # of a power whose exponent varies
    CROSSING    # a uniform that equals the other node at some point
    BALANCE     # about as large as the other node at some point
    WIDTH       # a uniform that the other node reaches a short way from its zero
    ARGUMENT    # changes by the other node, or by 1, over a short way
    RATE        # the same, for a term of a differential equation, which is seldom negative
    COUPLING    # a rate at which states drive each other round, and so may oscillate
    FREQUENCY   # turns as the data do
    MODULATION  # a frequency within a phase, which sets the sidebands apart
    CARRIER     # the frequency of such a phase
    SWING       # bends a phase, as in a chirp or a modulation
    LEVEL       # the whole model, as large as the data


cdef struct Anchor:
    int parameter, node, other
    Kind kind
    bint opposes    # whether the two nodes are added
    bint is_late    # whether the other node had to be settled first
    int partner     # an earlier crossing whose node this parameter also moves, or -1
    double size     # of the parameter, once that is known
    # What was drawn for it.
    Py_ssize_t point
    double target
    double beyond   # the spans by which a crossing lies before the points, or after them if < 0


cdef class AnchoredSampler(Sampler):
    cdef Node* nodes
    cdef char* used
    cdef uint64_t* depends
    cdef uint64_t* stretches    # the parameters that change how a node varies, not just its offset
    cdef uint64_t* bends        # those of its terms that are no straight lines in x
    cdef uint64_t* enclosed     # those in the argument of a function of x
    cdef int* line              # the input in which it is a straight line, UNIFORM or CURVED
    cdef char* is_phase         # whether it is the argument of a sine, or a term of one
    cdef double* degree         # as a power of the predictor
    cdef const double** inputs
    cdef Anchor* anchors
    cdef int root, count
    cdef uint64_t loose, places, waiting  # not anchored; crossings; left for the last stage
    cdef uint64_t factors       # those in a uniform that multiplies or divides other parameters
    cdef bint has_equation
    cdef int* kinds             # of the routines
    cdef int* linear_operands

    cdef int read_routines(self, list routines) except -1
    cdef int kind_of(self, const Node* node) noexcept nogil
    cdef void follow_parameters(self) noexcept
    cdef bint find_phases(self) noexcept
    cdef int follow_bends(self, list inputs) except -1
    cdef bint is_linear_map(self, const Node* node) noexcept nogil
    cdef bint is_linear_in(self, uint64_t members) noexcept
    cdef int find_groups(self, int i, int depth) except -1
    cdef void anchor(self, Kind kind, uint64_t candidates, int node, int other=*) noexcept
    cdef void anchor_pair(self, int i, bint is_late) noexcept
    cdef uint64_t factors_of(self, int i) noexcept
    cdef void anchor_phase(self, int i) noexcept
    cdef void anchor_rate(self, Node node, int most_loose) noexcept
    cdef void anchor_function(self, Node node) noexcept
    cdef void anchor_all(self) noexcept
