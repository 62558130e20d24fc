"""A traced residual function with a sparse Jacobian: stages that fill one list of numbers."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON

from scipy.sparse import csc_array

from ..kernels cimport QF_BLOCK, qf_input, qf_items, qf_machine, qf_output, simd
from ..linalg.dense cimport copy
from ..memory cimport Arena, address, indices, vector
from .chain cimport ChainRule
from .functions cimport Function
from .tape cimport Tape

cnp.import_array()

BLOCK = QF_BLOCK


cdef struct Stage:
    qf_machine* machine     # NULL for a linear stage, which is rows `first` to `end` of L
    qf_items items
    Py_ssize_t first, end


cdef qf_output output_of(cnp.ndarray target, Py_ssize_t count) except *:
    if not (cnp.PyArray_TYPE(target) == cnp.NPY_DOUBLE and cnp.PyArray_NDIM(target) == 1
            and len(target) == count):
        raise ValueError(f"Expected a float64 vector of {count} values.")
    return qf_output(<double*>cnp.PyArray_DATA(target),
                     cnp.PyArray_STRIDE(target, 0) // <Py_ssize_t>sizeof(double))


cdef int bind(Stage* stage, kernel, Arena arena) except -1:
    cdef Tape tape = kernel.tape
    cdef qf_items* items = &stage.items
    stage.machine = simd.machine_start(&tape.code, arena.take(simd.machine_size(&tape.code)))
    items.count, items.value_count = kernel.length, len(kernel.values)
    items.parameters, items.parameter_count = indices(kernel.parameters), len(kernel.parameters)
    items.inputs = <qf_input*>arena.take(len(tape.inputs) * sizeof(qf_input))
    for k, number in enumerate(tape.inputs):
        places = kernel.inputs[number]
        items.inputs[<int>k] = (qf_input(places, NULL) if type(places) is int
                                else qf_input(0, indices(places)))
    targets = kernel.values + kernel.partials
    items.output_count = len(targets)
    items.outputs = <qf_output*>arena.take(len(targets) * sizeof(qf_output))
    for k, target in enumerate(targets):
        items.outputs[<int>k] = output_of(target, items.count)
    return 0


@cython.final
cdef class StagedFunction(Function):
    """`storage` begins with x, and the residuals are at `outputs` in it. Each of `stages` computes
    some of it from what is there: a Kernel by its tape, and a range of places as the products with
    those rows of the chain rule's L."""

    cdef Arena arena
    cdef object owned
    cdef readonly ChainRule chain
    cdef readonly bint is_smooth
    cdef Stage* stages
    cdef Py_ssize_t stage_count
    cdef double* storage
    cdef const Py_ssize_t* outputs

    def __init__(self, storage, list stages, outputs, ChainRule chain not None):
        self.arena, self.owned, self.chain = Arena(), (storage, stages, outputs), chain
        self.m, self.n, self.eps = chain.m, chain.n, DBL_EPSILON
        self.storage, self.outputs = address(storage, chain.size), indices(outputs)
        self.stage_count, self.is_smooth = len(stages), True
        self.stages = <Stage*>self.arena.take(len(stages) * sizeof(Stage))
        for k in range(self.stage_count):
            stage = stages[k]
            if isinstance(stage, range):
                self.stages[k].machine = NULL
                self.stages[k].first, self.stages[k].end = stage.start, stage.stop
            else:
                bind(self.stages + k, stage, self.arena)
                self.is_smooth &= stage.tape.is_smooth()

    cdef void run(self, const double* x, bint with_derivatives) noexcept nogil:
        cdef const Stage* stage
        cdef double total
        copy(self.n, x, self.storage)
        for s in range(self.stage_count):
            stage = self.stages + s
            if stage.machine != NULL:
                simd.run_items(stage.machine, &stage.items, self.storage, with_derivatives)
                continue
            for i in range(stage.first, stage.end):
                total = 0
                for k in range(self.chain.starts[i], self.chain.starts[i + 1]):
                    total += self.chain.entries[k] * self.storage[self.chain.columns[k]]
                self.storage[i] = total

    cdef int values(self, const double* x, double* r) except -1 nogil:
        self.calls += 1
        self.run(x, False)
        for i in range(self.m):
            r[i] = self.storage[self.outputs[i]]
        return 0

    cdef int differentiate(self, const double* x, bint is_dense, double* J) except -1 nogil:
        self.run(x, True)
        self.chain.accumulate()
        self.chain.write(is_dense, J)
        return 0

    def jacobian(self, x):
        """In compressed columns, with an entry wherever one could be other than 0."""
        rows, starts = self.chain.pattern
        entries = vector(NULL, len(rows))
        self.differentiate(address(x, self.n), False, address(entries, len(rows)))
        J = csc_array((entries, rows, starts), (self.m, self.n))
        J.has_canonical_format = True
        return J
