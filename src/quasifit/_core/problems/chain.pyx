"""The chain rule on sparse matrices, with patterns that are worked out once.

A computation stores a list of numbers, of which the first n are x. Row i of L has the partial
derivatives of number i by the earlier ones that it is computed from. Its total derivatives by x are
then row i of D, where D_i = sum over j of L_ij D_j (Griewank and Walther, 2008, chapter 7).
"""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t

import numpy as np

from ..linalg.dense cimport clear
from ..memory cimport address, indices

cnp.import_array()


class TooDense(Exception):
    """D has more entries, or takes more work, than was allowed."""


cdef inline int32_t* short_indices(cnp.ndarray array) noexcept:
    return <int32_t*>cnp.PyArray_DATA(array)


cdef bint reads_x_alone(ChainRule self, Py_ssize_t i, int32_t* seen_in) noexcept:
    """Whether row i of L has only columns of x, each once, and so is that of D."""
    for k in range(self.starts[i], self.starts[i + 1]):
        if self.columns[k] >= self.n or seen_in[self.columns[k]] == ~i:
            return False
        seen_in[self.columns[k]] = ~i
    return True


cdef find_rows(ChainRule self, columns, double most_entries, double most_work):
    """Set the pattern of D, and return `columns` with those of its rows added."""
    cdef int32_t* seen_in = <int32_t*>self.arena.take(self.n * sizeof(int32_t))
    cdef Py_ssize_t end = len(columns), room = end, i, k, t, source
    cdef int32_t j
    for j in range(self.n):
        seen_in[j] = self.size
    for i in range(self.size):
        if reads_x_alone(self, i, seen_in):
            self.first[i], self.count[i] = self.starts[i], self.starts[i + 1] - self.starts[i]
            continue
        if end + self.n > room:
            PyErr_CheckSignals()
            room = 2 * (end + self.n)
            old, columns = columns, np.empty(room, np.int32)
            columns[:end] = old[:end]
            self.columns = short_indices(columns)
        self.first[i] = end
        for k in range(self.starts[i], self.starts[i + 1]):
            source = self.columns[k]
            self.work += 1 + self.count[source]
            for t in range(self.first[source], self.first[source] + self.count[source]):
                j = self.columns[t]
                if seen_in[j] != i:
                    seen_in[j], self.columns[end] = i, j
                    end += 1
        self.count[i] = end - self.first[i]
        if end > most_entries or self.work > most_work:
            raise TooDense
    return columns[:end]


cdef int find_columns(ChainRule self, const Py_ssize_t* outputs, double most_entries) except -1:
    """J is the rows `outputs` of D. Set its pattern, column after column."""
    cdef Py_ssize_t i, t, place
    cdef double total = 0
    for i in range(self.m):
        total += self.count[outputs[i]]
    if total > most_entries:
        raise TooDense
    self.pattern = np.empty(<Py_ssize_t>total, np.int32), np.zeros(self.n + 1, np.int32)
    cdef int32_t* rows = short_indices(self.pattern[0])
    cdef int32_t* starts = short_indices(self.pattern[1])
    self.rows, self.column_starts = rows, starts
    self.entry_of = <int32_t*>self.arena.take(total * sizeof(int32_t))
    for i in range(self.m):
        for t in range(self.first[outputs[i]], self.first[outputs[i]] + self.count[outputs[i]]):
            starts[self.columns[t]] += 1
    for j in range(self.n):
        starts[j + 1] += starts[j]
    for i in range(self.m - 1, -1, -1):  # each column fills from its end
        for t in range(self.first[outputs[i]], self.first[outputs[i]] + self.count[outputs[i]]):
            place = starts[self.columns[t]] = starts[self.columns[t]] - 1
            rows[place], self.entry_of[place] = i, t
    return 0


@cython.final
cdef class ChainRule:
    """L is given in compressed rows, by `starts` and 32-bit `columns`; its first n rows are those
    of the identity. The numbers at `outputs` are the residuals. Raises TooDense; the limit on
    entries must leave their places within 32 bits."""

    def __init__(self, Py_ssize_t n, starts, cnp.ndarray columns not None, outputs,
                 double most_entries, double most_work):
        self.arena, self.n, self.m, self.size = Arena(), n, len(outputs), len(starts) - 1
        if columns.dtype != np.int32 or not cnp.PyArray_ISCARRAY(columns):
            raise ValueError("Expected a contiguous int32 array.")
        self.starts, self.columns = indices(starts), short_indices(columns)
        self.first = <int32_t*>self.arena.take(self.size * sizeof(int32_t))
        self.count = <int32_t*>self.arena.take(self.size * sizeof(int32_t))
        self.sums = self.arena.filled(n, 0)
        columns = find_rows(self, columns, most_entries, most_work)
        find_columns(self, indices(outputs), most_entries)
        self.arrays = starts, columns, np.empty(len(columns))
        self.entries = address(self.arrays[2], len(columns))

    @property
    def partials(self):
        """The entries of L, for the caller to fill in."""
        return self.arrays[2][:self.starts[self.size]]

    cdef void accumulate(self) noexcept nogil:
        """D := the total derivatives for the present L."""
        cdef const int32_t* columns = self.columns
        cdef double* entries = self.entries
        cdef double* sums = self.sums
        cdef double partial
        cdef Py_ssize_t first
        for i in range(self.n, self.size):
            if self.first[i] < self.starts[self.size]:
                continue
            for k in range(self.starts[i], self.starts[i + 1]):
                partial, first = entries[k], self.first[columns[k]]
                if partial != 0:  # the side of a choice that is not taken may be NaN
                    for t in range(first, first + self.count[columns[k]]):
                        sums[columns[t]] += partial * entries[t]
            for t in range(self.first[i], self.first[i] + self.count[i]):
                entries[t], sums[columns[t]] = sums[columns[t]], 0

    cdef void write(self, bint is_dense, double* J) noexcept nogil:
        """J := the rows of D that are residuals, as a whole matrix or in its pattern."""
        if not is_dense:
            for k in range(self.column_starts[self.n]):
                J[k] = self.entries[self.entry_of[k]]
            return
        clear(self.m * self.n, J)
        for j in range(self.n):
            for k in range(self.column_starts[j], self.column_starts[j + 1]):
                J[j * self.m + self.rows[k]] = self.entries[self.entry_of[k]]
