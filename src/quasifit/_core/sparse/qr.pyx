"""The same sparse factor by multifrontal QR of J, for a J whose condition J'J cannot hold.

It takes several times as long as Cholesky's method.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

import numpy as np

from .analysis import analyse

from ..linalg.dense cimport clear, copy, triangularize, triangularize_work
from ..memory cimport address
from ..problems.functions cimport Function
from ..problems.sparse cimport SparseProblem
from .supernodes cimport Panel, Supernodes

cdef double MOST_GRAM_WORK = 2e9


cdef inline Py_ssize_t front_rows(Py_ssize_t height) noexcept nogil:
    return 3 * height + 32


cdef inline Py_ssize_t left_size(const Panel* panel) noexcept nogil:
    return (panel.height - panel.width) * (panel.height - panel.width + 1)


cdef int compress(SparseQR self) except -1 nogil:
    """Replace the front by its triangle."""
    triangularize(self.filled, self.columns, self.front, self.ld, self.work)
    self.factor.problem.breathe(<double>self.filled * self.columns * self.columns)
    self.filled = min(self.filled, self.columns - 1)
    return 0


cdef double* new_row(SparseQR self) except NULL nogil:
    """A row of zeros in the front, whose entries are `ld` apart."""
    if self.filled == self.ld:
        compress(self)
    cdef double* row = self.front + self.filled
    self.filled += 1
    for c in range(self.columns):
        row[c * self.ld] = 0
    return row


cdef int add_own_rows(SparseQR self, const Panel* panel, const double* shift,
                      const double* r) except -1 nogil:
    """The rows of J that begin in the panel, and those of the shift."""
    cdef const Py_ssize_t* starts = self.factor.problem.starts
    cdef const Py_ssize_t* places = self.factor.places
    cdef Py_ssize_t i, j
    cdef double* row
    for c in range(panel.width):
        j = self.factor.structure.column_at[panel.first + c]
        for k in range(starts[j], starts[j + 1]):
            i = self.factor.problem.row_of[k]
            if self.factor.entry_of[k] != self.factor.row_starts[i]:
                continue
            row = new_row(self)
            row[panel.height * self.ld] = r[i]
            for t in range(self.factor.row_starts[i], self.factor.row_starts[i + 1]):
                if self.factor.free[places[t]]:
                    row[self.factor.local[places[t]] * self.ld] = self.factor.entries[t]
    for c in range(panel.width):
        j = self.factor.structure.column_at[panel.first + c]
        new_row(self)[c * self.ld] = sqrt(shift[j]) if self.factor.free[panel.first + c] else 1
    return 0


cdef int add_left_rows(SparseQR self, const Panel* child, const double* left,
                       Py_ssize_t count) except -1 nogil:
    cdef Py_ssize_t width = child.height - child.width
    cdef double* row
    for i in range(count):
        row = new_row(self)
        row[(self.columns - 1) * self.ld] = left[width * count + i]
        for c in range(i, width):
            row[self.factor.local[child.rows[child.width + c]] * self.ld] = left[c * count + i]
    return 0


@cython.final
cdef class SparseQR:
    """It writes R' into the L of `factor`, which then solves as usual."""

    def __init__(self, SparseFactor factor):
        cdef Supernodes structure = factor.structure
        cdef Py_ssize_t depth = 0, used = 0, most = 0
        self.factor, self.arena = factor, Arena(factor.arena.total)
        self.projected = self.arena.doubles(structure.n)
        self.front = self.arena.doubles(front_rows(structure.tallest) * (structure.tallest + 1.0))
        self.work = self.arena.doubles(triangularize_work(structure.tallest + 1))
        self.left_by = self.arena.integers(structure.count, 0)
        self.left_rows = self.arena.integers(structure.count, 0)
        for s in range(structure.count):
            while depth > 0 and structure.panels[self.left_by[depth - 1]].parent == s:
                depth -= 1
                used -= left_size(structure.panels + self.left_by[depth])
            self.left_by[depth], used = s, used + left_size(structure.panels + s)
            depth, most = depth + 1, max(most, used)
        self.stack = self.arena.doubles(most)

    cdef int decompose(self, const double* shift, const double* r) except -1 nogil:
        """Factor [J; sqrt(shift)], and take r along. No shift of a free variable may be 0."""
        cdef const Panel* panels = self.factor.structure.panels
        cdef const Panel* panel
        cdef double* top = self.stack
        cdef double* L
        cdef Py_ssize_t depth = 0, count
        for s in range(self.factor.structure.count):
            panel = panels + s
            self.ld, self.columns, self.filled = front_rows(panel.height), panel.height + 1, 0
            self.factor.enter(panel)
            while depth > 0 and panels[self.left_by[depth - 1]].parent == s:
                depth -= 1
                top -= left_size(panels + self.left_by[depth])
                add_left_rows(self, panels + self.left_by[depth], top, self.left_rows[depth])
            add_own_rows(self, panel, shift, r)
            compress(self)
            for c in range(panel.width):
                L = self.factor.L + panel.offset + c * panel.height
                clear(c, L)
                for i in range(c, panel.height):
                    L[i] = self.front[i * self.ld + c]
                self.projected[panel.first + c] = self.front[panel.height * self.ld + c]
            count = self.filled - panel.width
            for c in range(panel.width, self.columns):
                copy(count, self.front + c * self.ld + panel.width, top + (c - panel.width) * count)
            self.left_by[depth], self.left_rows[depth] = s, count
            depth, top = depth + 1, top + left_size(panel)
        return 0

    cdef void step(self, double* d) noexcept nogil:
        """d := -inv(R) Q'r. From J'r it would have the square of J's condition."""
        for place in range(self.factor.structure.n):
            self.factor.x[place] = -self.projected[place]
        self.factor.substitute_back(d)


@cython.final
cdef class DampedInverse:
    """inv(J'J + floor I) for a sparse J and a positive floor."""

    cdef SparseFactor factor

    def __init__(self, J, double floor):
        cdef Function function = Function.__new__(Function)
        function.m, function.n = J.shape
        cdef SparseProblem problem = SparseProblem(function, None, J)
        if problem.gram_work() > MOST_GRAM_WORK:
            raise MemoryError("The Jacobian has rows so long that J'J is too large to factor.")
        self.factor = SparseFactor(problem, analyse(problem.pattern(), INFINITY))
        self.factor.load()
        self.factor.choose(<char*>memset(problem.arena.take(problem.n), 1, problem.n))
        SparseQR(self.factor).decompose(problem.arena.filled(problem.n, floor),
                                        problem.arena.filled(problem.m, 0))

    def solve(self, rows):
        """Its product with each of the rows."""
        cdef Py_ssize_t n = self.factor.problem.n, k
        solved = np.array(rows, float, order="C")
        cdef double* x = address(solved, len(solved) * n)
        for k in range(len(solved)):
            PyErr_CheckSignals()
            self.factor.solve(x + k * n, x + k * n)
        return solved
