cimport cython

from ..._core.kernels cimport qf_instruction, qf_tape
from ..._core.memory cimport Arena
from .graph cimport Graph, Node


@cython.final
cdef class Schedule:
    cdef Graph graph
    cdef Arena arena
    cdef int count
    cdef Node* nodes
    cdef int* uses
    cdef int* slot
    cdef char* for_value
    cdef bint has_routines

    cdef int* integers(self, int count) except NULL
    cdef int gather(self, Graph graph, Arena arena, const int* outputs, int count, int first_value,
                    int end_of_values) except -1
    cdef bint absorb(self, Node* node, int outer, int inner, int fused) noexcept
    cdef bint swallow(self, Node* node, int outer, int inner, int fused) noexcept
    cdef bint absorb_twin(self, Node* node) noexcept
    cdef void fuse(self) noexcept
    cdef int place_uniforms(self, qf_tape* code) except -1
    cdef list place_inputs(self, qf_tape* code)
    cdef qf_instruction instruction(self, int i) noexcept
    cdef void emit_uniforms(self, qf_tape* code) noexcept
    cdef int emit_blocks(self, qf_tape* code) except -1
