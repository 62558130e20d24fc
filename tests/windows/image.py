"""Copying a tape and its data into one block of bytes for host.c. The structs are kernels.h's."""

import ctypes
from ctypes import Structure, c_char, c_double, c_int, c_int64, c_size_t, c_ssize_t

import numpy as np

Pointer = c_size_t


def struct(*groups):
    fields = [(name, kind) for kind, names in groups for name in names.split()]
    return type("Struct", (Structure,), {"_fields_": fields})


Routine = struct(
    (c_int, "kind operand_count"), (Pointer, "operands lengths"), (c_ssize_t, "length rows count"),
    (Pointer, "integers numbers function data inner"), (c_ssize_t, "room"),
    (c_int, "inner_parameters"),
)  # fmt: skip
Array = struct((c_ssize_t, "length"), (Pointer, "values"))
Tape = struct(
    (c_int, "n constant_count uniform_count input_count array_count register_count"),
    (c_int, "prelude_value_end prelude_end value_end code_end"),
    (Pointer, "code constants outputs"),
    (c_int, "routine_count export_count whole_input_count"),
    (Pointer, "routines arrays exports lengths"), (c_ssize_t, "longest"), (c_double, "work"),
)  # fmt: skip
Loss = struct((c_int, "kind"), (c_double, "scale"), (c_int, "information"))
Curve = struct((c_ssize_t, "m"), (Pointer, "inputs y w places"), (Loss, "loss"), (c_int, "flushes"))
Rows = struct((Pointer, "data"), (c_ssize_t, "stride"))
Batch = struct(
    (c_ssize_t, "count m"), (Pointer, "inputs"), (Rows, "y w start lower upper"), (Loss, "loss"),
    (c_double, "ftol xtol patience"), (c_int64, "max_nfev"),
    (c_int, "absolute touches_bounds seeks_roots hurries"),
    (Pointer, "params errors covariance cost nfev dof status driver take_over breathe"),
    (Pointer, "background noise"), (Rows, "priors"),
)  # fmt: skip
Request = struct((c_char * 16, "name"), (Pointer, "tape curve batch x r J sums"), (c_int, "m n"))


class Image:
    """Each method that adds something returns its offset."""

    def __init__(self):
        self.bytes, self.pointers = bytearray(ctypes.sizeof(Request)), []

    def add(self, data):
        self.bytes += bytes(-len(self.bytes) % 16)
        offset = len(self.bytes)
        self.bytes += data if isinstance(data, bytes) else np.asarray(data).tobytes()
        return offset

    def note_pointers(self, value, offset):
        for name, kind in value._fields_:
            place = offset + getattr(type(value), name).offset
            if kind is Pointer and getattr(value, name):
                self.pointers.append(place)
            elif issubclass(kind, Structure):
                self.note_pointers(getattr(value, name), place)

    def add_structs(self, *values):
        offset = self.add(b"".join(map(bytes, values)))
        for k, value in enumerate(values):
            self.note_pointers(value, offset + k * ctypes.sizeof(value))
        return offset

    def add_pointers(self, offsets):
        return self.add_structs(*map(struct((Pointer, "to")), offsets))

    def _copy(self, address, size):
        return self.add(ctypes.string_at(address, size)) if address else 0

    def _routine(self, own, source):
        own.operands = self._copy(own.operands, 4 * own.operand_count)
        own.lengths = self._copy(own.lengths, 8 * own.operand_count)
        own.integers = own.integers and self.add(
            source.integers if source.table is None else source.table
        )
        own.numbers = own.numbers and self.add(source.numbers)
        own.function = own.data = 0  # host.c has its own
        own.inner = own.inner and self.add_tape(source.inner)
        return own

    def add_tape(self, tape):
        def structs(kind, address, count):
            size = ctypes.sizeof(kind)
            return [
                kind.from_buffer_copy(ctypes.string_at(address + k * size, size))
                for k in range(count)
            ]

        (own,) = structs(Tape, tape.address, 1)
        own.code = self._copy(own.code, 20 * own.code_end)
        own.constants = self._copy(own.constants, 8 * own.constant_count)
        own.outputs = self._copy(own.outputs, 4 * tape.output_count)
        own.exports = self._copy(own.exports, 4 * own.export_count)
        own.lengths = self._copy(own.lengths, 8 * own.prelude_end)
        arrays = structs(Array, own.arrays, own.array_count)
        for array in arrays:
            array.values = self._copy(array.values, 8 * array.length)
        routines = map(
            self._routine, structs(Routine, own.routines, own.routine_count), routines_of(tape)
        )
        own.arrays, own.routines = self.add_structs(*arrays), self.add_structs(*routines)
        return self.add_structs(own)

    def sent(self, request):
        self.bytes[: ctypes.sizeof(Request)] = bytes(request)
        self.note_pointers(request, 0)
        head = np.array([len(self.bytes), len(self.pointers), *self.pointers], np.uint64)
        return head.tobytes() + self.bytes


def routines_of(tape):
    return [table for table in tape.tables or () if not isinstance(table, np.ndarray)]
