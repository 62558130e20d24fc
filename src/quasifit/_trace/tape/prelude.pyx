"""The prelude of a tape with routines: the uniforms, and every array that a routine needs.

Each node is computed whole, in the shape that its operands broadcast to. The blocks then read some
of those arrays as they read inputs.
"""

cimport cython
cimport numpy as cnp

import math

import numpy as np

from ..._core.kernels cimport QF_GATHER, QF_JOIN, QF_NEAREST, qf_array, qf_routine
from .graph cimport CONSTANT, INPUT, MORE, ROUTINE, Node
from ..record.tracer cimport joint_shape

cnp.import_array()

cdef enum:
    MOST_POINTS = 100_000_000   # in all arrays at once
    SPEEDUP = 5                 # of an operation over NumPy's, which a routine does not have
    OVERHEAD = 20               # of an instruction, in operations


@cython.final
cdef class Prelude:
    cdef list operands(self, int i):
        cdef Node* node = self.schedule.nodes + i
        if node.op == ROUTINE:
            return self.graph.operands(i)
        return [node.args[0], node.args[1], node.args[2]]

    cdef tuple shape_of(self, int i):
        cdef Node* node = self.schedule.nodes + i
        if not node.varies:
            return ()
        return self.graph.shape_of_input(i) if node.op == INPUT else self.shapes[i]

    cdef int mark(self) except -1:
        """Leave in the schedule only the uses by the blocks. Return how many reads there are."""
        cdef Schedule schedule = self.schedule
        cdef Node* node
        cdef int reads = 0, operand
        self.is_early = <char*>schedule.integers(schedule.count // 4 + 1)
        self.readers = schedule.integers(schedule.count)
        for i in range(schedule.count - 1, 0, -1):
            node = schedule.nodes + i
            if node.op < 0 or not (schedule.uses[i] or self.is_early[i]):
                continue
            self.is_early[i] |= node.op == ROUTINE or node.op == MORE or not node.varies
            for k in range(3 if self.is_early[i] else 0):
                operand = node.args[k]
                self.is_early[operand] = True
                schedule.uses[operand] -= schedule.nodes[operand].varies
            if self.is_early[i] and node.op != MORE and (node.varies or node.op == ROUTINE):
                for operand in self.operands(i):
                    self.readers[operand], reads = self.readers[operand] + 1, reads + 1
        return reads

    cdef int new_array(self, Py_ssize_t size, values=None) except -1:
        cdef qf_tape* code = self.code
        if values is None and self.spare.get(size):
            return self.spare[size].pop()
        self.points += size
        if self.points > MOST_POINTS:
            self.graph.fail(f"arrays of more than {MOST_POINTS:,} values at once")
        code.arrays[code.array_count] = qf_array(size, NULL)
        if values is not None:
            self.tape.tables.append(values)
            code.arrays[code.array_count].values = <const double*>cnp.PyArray_DATA(values)
        code.array_count, code.longest = code.array_count + 1, max(code.longest, size)
        return code.uniform_count + code.input_count + code.array_count - 1

    cdef void write(self, qf_instruction instruction, Py_ssize_t size, double work) noexcept:
        cdef qf_tape* code = self.code
        code.code[code.prelude_end], code.lengths[code.prelude_end] = instruction, size
        code.prelude_end += 1
        code.prelude_work += OVERHEAD + size * work
        self.real_work += size * max(work / SPEEDUP, 1)

    cdef int write_routine(self, Routine routine, list slots, list sizes, int out,
                           Py_ssize_t size) except -1:
        cdef qf_routine* code = self.code.routines + self.code.routine_count
        code[0] = routine.code
        code.length, code.operands = size, self.schedule.integers(len(slots))
        code.lengths = <ptrdiff_t*>self.tape.arena.take(len(slots) * sizeof(ptrdiff_t))
        for k in range(len(slots)):
            code.operands[k], code.lengths[k] = slots[k], sizes[k]
        self.tape.tables.append(routine)
        self.write(qf_instruction(ROUTINE, out, self.code.routine_count, 0, 0), size, routine.work)
        self.code.routine_count += 1
        return out

    cdef int fitted(self, int i, tuple shape) except -1:
        """The slot that holds node i, broadcast to this shape."""
        cdef Node* node = self.schedule.nodes + i
        cdef tuple own = self.shape_of(i)
        cdef Py_ssize_t size = math.prod(shape), own_size = math.prod(own)
        cdef int slot = self.schedule.slot[i]
        if size == 1 and not node.varies:
            return slot
        cdef dict held = self.held.setdefault(i, {})
        key = None if size == own_size else shape
        if key in held:
            return held[key]
        values = (node.value if node.op == CONSTANT
                  else self.graph.inputs[<int>node.value] if node.op == INPUT else None)
        if values is not None and type(values) is not int:
            slot = self.new_array(size, values if key is None else np.full(shape, values))
        elif key is None:  # a predictor, which has no slack where it lies
            slot = self.write_routine(Routine(QF_JOIN, (own,), own), [self.whole_inputs[i]], [size],
                                      self.new_array(size), size)
        else:
            row = shape[len(shape) - len(own):]
            places = np.broadcast_to(np.arange(own_size).reshape(own), row)
            routine = Routine(QF_GATHER, (own,), shape, 1, places, rows=size // math.prod(row))
            slot = self.write_routine(routine, [self.fitted(i, own)], [own_size],
                                      self.new_array(size), size)
        held[key] = slot
        return slot

    cdef int release(self, int i) except -1:
        """After a reader of node i."""
        cdef qf_tape* code = self.code
        cdef qf_array* array
        if not self.schedule.nodes[i].varies:
            return 0
        self.readers[i] -= 1
        if self.readers[i] or self.schedule.uses[i]:
            return 0
        for slot in self.held.pop(i).values():
            array = code.arrays + <int>slot - code.uniform_count - code.input_count
            if array.values == NULL:
                self.spare.setdefault(array.length, []).append(slot)
        return 0

    cdef bint is_of_nearest(self, int i):
        cdef Routine routine = self.graph.routine_of(i)
        return routine is not None and routine.kind == QF_NEAREST

    cdef int compute(self, int i) except -1:
        cdef Schedule schedule = self.schedule
        cdef Node* node = schedule.nodes + i
        if node.op != ROUTINE and not node.varies:
            self.write(schedule.instruction(i), 1, 1)
            return 0
        cdef Routine routine = self.graph.routine_of(i)
        cdef list operands = self.operands(i)
        cdef tuple shapes = (None, None, None) if routine is None else routine.shapes
        cdef tuple shape = None if routine is None else routine.shape
        if shape is None:
            shape = ()
            for operand, own in zip(operands, shapes):
                shape = joint_shape(shape, self.shape_of(operand)) if own is None else shape
        cdef Py_ssize_t size = math.prod(shape)
        cdef int out = schedule.slot[i]
        if routine is None:
            slots = [self.fitted(operand, shape if schedule.nodes[<int>operand].varies else ())
                     for operand in operands]
            for operand in operands:
                self.release(operand)
            out = self.new_array(size)
            self.write(qf_instruction(node.op, out, slots[0], slots[1], slots[2]), size, 1)
        else:
            self.tape.mixes_points |= routine.kind != QF_NEAREST and any(
                [own is not None for own in shapes]) and not self.is_of_nearest(operands[0])
            wanted = [shape if own is None else own for own in shapes]
            slots = [self.fitted(operand, own) for operand, own in zip(operands, wanted)]
            out = self.new_array(size) if node.varies else out
            self.write_routine(routine, slots, [math.prod(own) for own in wanted], out, size)
            for operand in operands:
                self.release(operand)
        if node.varies:
            self.shapes[i], self.held[i] = shape, {None: out}
        return 0

    cdef list emit(self, Schedule schedule, Tape tape):
        """Return the tape's inputs. What is left in the schedule is for the blocks."""
        cdef qf_tape* code = &tape.code
        cdef Node* node
        self.schedule, self.graph, self.tape, self.code = schedule, schedule.graph, tape, code
        self.shapes, self.held, self.spare, self.whole_inputs, tape.tables = {}, {}, {}, {}, []
        # Each node may be computed or loaded, and broadcast for each reader and for the blocks.
        cdef double most = 2.0 * schedule.count + self.mark()
        code.code = <qf_instruction*>tape.arena.take(most * sizeof(qf_instruction))
        code.lengths = <ptrdiff_t*>tape.arena.take(most * sizeof(ptrdiff_t))
        code.routines = <qf_routine*>tape.arena.take(most * sizeof(qf_routine))
        code.arrays = <qf_array*>tape.arena.take(most * sizeof(qf_array))
        code.exports = schedule.integers(schedule.count)
        inputs = schedule.place_inputs(code)
        for i in range(schedule.count):
            node = schedule.nodes + i
            if node.op == INPUT and node.moves and self.is_early[i]:
                self.whole_inputs[i] = code.uniform_count + len(inputs)
                inputs.append(self.graph.inputs[<int>node.value])
        code.input_count, code.whole_input_count = len(inputs), len(self.whole_inputs)

        for for_value in range(1, -1, -1):
            code.prelude_value_end, tape.prelude_value_work = code.prelude_end, self.real_work
            for i in range(schedule.count):
                node = schedule.nodes + i
                if not (self.is_early[i] and 0 <= node.op != MORE
                        and schedule.for_value[i] == for_value):
                    continue
                self.compute(i)
                if node.varies and schedule.uses[i]:
                    schedule.slot[i] = self.fitted(i, tape.shape)
                    code.exports[code.export_count] = (schedule.slot[i] - code.uniform_count
                                                       - code.input_count)
                    code.export_count += 1
        for i in range(schedule.count):
            if self.is_early[i]:
                schedule.nodes[i].op = INPUT
        return inputs
