"""Sparse Cholesky factorization of J'J: left-looking, by supernodes (Ng and Peyton, 1993)."""

cimport cython
from libc.math cimport sqrt

from ..linalg.dense cimport add_multiple, clear, copy, dot
from ..linalg.lapack cimport gemm_transposed, potrf_lower, syrk_lower, trsm_right


cdef enum:
    NONE = -1
    FEW_PRODUCTS = 128  # for which loops are quicker than a call of BLAS
    NARROW = 8          # columns, likewise
    WIDE = 32           # columns, from which an update is worth forming as a triangle


cdef void assemble(SparseFactor self) noexcept nogil:
    """G := J'J. Its column j is the sum of J's rows, each times its entry in column j."""
    cdef const Py_ssize_t* starts = self.problem.starts
    cdef const Py_ssize_t* places = self.places
    cdef const Py_ssize_t* local = self.local
    cdef const double* entries = self.entries
    cdef const Panel* panel
    cdef double* column
    cdef double entry
    cdef Py_ssize_t j
    for s in range(self.structure.count):
        panel = self.structure.panels + s
        self.enter(panel)
        for c in range(panel.width):
            column = self.G + panel.offset + c * panel.height
            clear(panel.height, column)
            j = self.structure.column_at[panel.first + c]
            for k in range(starts[j], starts[j + 1]):
                entry = entries[self.entry_of[k]]
                for t in range(self.entry_of[k], self.row_starts[self.problem.row_of[k] + 1]):
                    column[local[places[t]]] += entry * entries[t]


cdef void start_panel(SparseFactor self, const Panel* panel, const double* shift) noexcept nogil:
    """Its part of J'J + diag(shift), with the identity for variables that are not free."""
    cdef double* A = self.L + panel.offset
    copy(panel.height * panel.width, self.G + panel.offset, A)
    for i in range(panel.height):
        if self.free[panel.rows[i]]:
            if i < panel.width:
                A[i * panel.height + i] += shift[self.structure.column_at[panel.first + i]]
            continue
        for c in range(panel.width):
            A[c * panel.height + i] = 0
        if i < panel.width:
            clear(panel.height, A + i * panel.height)
            A[i * panel.height + i] = 1


cdef Py_ssize_t subtract_update(SparseFactor self, const Panel* source, Py_ssize_t top,
                                const Panel* panel) noexcept nogil:
    """panel -= B C', where B is the source from row `top` down, and C is those rows of B that are
    the panel's columns. Return the row after them."""
    cdef const double* B = self.L + source.offset + top
    cdef const Py_ssize_t* rows = source.rows + top
    cdef Py_ssize_t* targets = self.targets
    cdef Py_ssize_t ld = source.height, height = ld - top, width = 0, square = 0
    cdef const double* update
    cdef double* column
    cdef double total
    for i in range(height):
        targets[i] = self.local[rows[i]]
        width += targets[i] < panel.width
    if height * width * source.width <= FEW_PRODUCTS:
        for c in range(width):
            column = self.L + panel.offset + targets[c] * panel.height
            for i in range(c, height):
                total = 0
                for k in range(source.width):
                    total += B[k * ld + i] * B[k * ld + c]
                column[targets[i]] -= total
        return top + width
    if min(width, source.width) >= WIDE:
        square = width
        syrk_lower(width, source.width, B, ld, self.update, height)
    if height > square:
        gemm_transposed(height - square, width, source.width, B + square, B, ld,
                        self.update + square, height)
    for c in range(width):
        column, update = self.L + panel.offset + targets[c] * panel.height, self.update + c * height
        for i in range(c, height):
            column[targets[i]] -= update[i]
    return top + width


cdef bint factor_panel(Py_ssize_t height, Py_ssize_t width, double* A) noexcept nogil:
    cdef double* column
    cdef double inverse
    if width > NARROW:
        if potrf_lower(width, A, height) != 0:
            return False
        if height > width:
            trsm_right(height - width, width, A, A + width, height)
        return True
    for c in range(width):
        column = A + c * height
        for k in range(c):
            add_multiple(height - c, -A[k * height + c], A + k * height + c, column + c)
        if not column[c] > 0:
            return False
        inverse = 1 / sqrt(column[c])
        for i in range(c, height):
            column[i] *= inverse
    return True


cdef inline void queue(SparseFactor self, Py_ssize_t s, Py_ssize_t top) noexcept nogil:
    """Panel s, whose rows above `top` have been used, waits for the next panel that it updates."""
    cdef Py_ssize_t target
    if top < self.structure.panels[s].height:
        target = self.structure.panel_of[self.structure.panels[s].rows[top]]
        self.done_rows[s], self.next_waiting[s] = top, self.waiting[target]
        self.waiting[target] = s


@cython.final
cdef class SparseFactor:
    def __init__(self, SparseProblem problem, Supernodes structure):
        cdef Py_ssize_t n = problem.n, size = problem.starts[n], largest = 0, j, i
        self.problem, self.structure = problem, structure
        self.arena = arena = Arena(problem.arena.total + structure.arena.total)
        self.L, self.G = arena.doubles(structure.size), arena.doubles(structure.size)
        self.free, self.x = <char*>arena.take(n), arena.doubles(n)
        self.local, self.targets = arena.integers(n, 0), arena.integers(structure.tallest, 0)
        self.waiting = arena.integers(structure.count, NONE)
        self.next_waiting = arena.integers(structure.count, NONE)
        self.done_rows = arena.integers(structure.count, 0)
        for s in range(structure.count):
            largest = max(largest, structure.panels[s].height * structure.panels[s].width)
        self.update, self.gathered = arena.doubles(largest), arena.doubles(structure.tallest)

        self.row_starts = arena.integers(problem.m + 1, 0)
        self.places, self.entry_of = arena.integers(size, 0), arena.integers(size, 0)
        self.entries = arena.doubles(size)
        for k in range(size):
            self.row_starts[problem.row_of[k]] += 1
        for i in range(problem.m):
            self.row_starts[i + 1] += self.row_starts[i]
        for place in range(n - 1, -1, -1):  # each row fills from its end
            j = structure.column_at[place]
            for k in range(problem.starts[j], problem.starts[j + 1]):
                i = problem.row_of[k]
                self.row_starts[i] -= 1
                self.entry_of[k], self.places[self.row_starts[i]] = self.row_starts[i], place

    cdef void load(self) noexcept nogil:
        """Take the problem's present J."""
        cdef const double* values = self.problem.values
        cdef const double* slope = self.problem.slope
        for k in range(self.problem.starts[self.problem.n]):
            self.entries[self.entry_of[k]] = (
                values[k] if slope == NULL else values[k] * slope[self.problem.row_of[k]])
        self.has_gram = False

    cdef void choose(self, const char* free) noexcept nogil:
        for place in range(self.structure.n):
            self.free[place] = free[self.structure.column_at[place]]

    cdef void enter(self, const Panel* panel) noexcept nogil:
        for i in range(panel.height):
            self.local[panel.rows[i]] = i

    cdef int factor(self, const double* shift) except -1 nogil:
        """Return whether the matrix was positive definite."""
        cdef const Panel* panels = self.structure.panels
        cdef Py_ssize_t source
        if not self.has_gram:
            assemble(self)
            self.has_gram = True
        for s in range(self.structure.count):
            self.waiting[s] = NONE
        for s in range(self.structure.count):
            start_panel(self, panels + s, shift)
            self.enter(panels + s)
            while self.waiting[s] != NONE:
                source = self.waiting[s]
                self.waiting[s] = self.next_waiting[source]
                queue(self, source,
                      subtract_update(self, panels + source, self.done_rows[source], panels + s))
            if not factor_panel(panels[s].height, panels[s].width, self.L + panels[s].offset):
                return False
            queue(self, s, panels[s].width)
            self.problem.breathe(<double>panels[s].height * panels[s].height * panels[s].width / 8)
        return True

    cdef double least_pivot(self, const double* sizes) noexcept nogil:
        """The least square of a diagonal entry of L over the size of its column."""
        cdef const Panel* panel
        cdef double least = 1, entry
        for s in range(self.structure.count):
            panel = self.structure.panels + s
            for c in range(panel.width):
                if self.free[panel.first + c]:
                    entry = self.L[panel.offset + c * panel.height + c] / sizes[
                        self.structure.column_at[panel.first + c]]
                    least = min(least, entry * entry)
        return least

    cdef void solve(self, const double* b, double* x) noexcept nogil:
        """x := inv(L L') b on the free variables, and 0 on the others."""
        cdef const Panel* panel
        cdef const double* column
        cdef double* part = self.gathered
        for place in range(self.structure.n):
            self.x[place] = b[self.structure.column_at[place]] if self.free[place] else 0
        for s in range(self.structure.count):
            panel = self.structure.panels + s
            for i in range(panel.height):
                part[i] = self.x[panel.rows[i]]
            for c in range(panel.width):
                column = self.L + panel.offset + c * panel.height
                part[c] /= column[c]
                add_multiple(panel.height - c - 1, -part[c], column + c + 1, part + c + 1)
            for i in range(panel.height):
                self.x[panel.rows[i]] = part[i]
        self.substitute_back(x)

    cdef void substitute_back(self, double* x) noexcept nogil:
        """x := inv(L') self.x, in the order of J's columns."""
        cdef const Panel* panel
        cdef const double* column
        cdef double* part = self.gathered
        for s in range(self.structure.count - 1, -1, -1):
            panel = self.structure.panels + s
            for i in range(panel.height):
                part[i] = self.x[panel.rows[i]]
            for c in range(panel.width - 1, -1, -1):
                column = self.L + panel.offset + c * panel.height
                part[c] -= dot(panel.height - c - 1, column + c + 1, part + c + 1)
                part[c] /= column[c]
                self.x[panel.first + c] = part[c]
        for place in range(self.structure.n):
            x[self.structure.column_at[place]] = self.x[place] if self.free[place] else 0
