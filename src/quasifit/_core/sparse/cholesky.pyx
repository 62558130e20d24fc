"""Sparse Cholesky factorization of J'J: left-looking, by supernodes (Ng and Peyton, 1993)."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcmp, memset

from ..kernels cimport qf_scatter, simd
from ..linalg.dense cimport add_multiple, clear, copy, dot
from ..linalg.lapack cimport gemm_transposed, potrf_lower, syrk_lower, trsm_right


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void*) nogil


cdef enum:
    AHEAD = 12          # entries of a column of J, whose rows lie far apart in memory
    NONE = -1
    # Up to so many columns, loops are quicker than a call of BLAS: for an update, and for a panel.
    SHALLOW = 12
    NARROW = 8
    POINT = 3           # columns of a point in space, of which a bundle has thousands
    WIDE = 32           # columns, from which an update is worth forming as a triangle


cdef inline Py_ssize_t aim(SparseFactor self, const Panel* panel, const Py_ssize_t* places,
                           Py_ssize_t count) noexcept nogil:
    """Set the targets, which are these places' rows in the panel. Return how many of them are also
    its columns."""
    cdef Py_ssize_t width = 0
    for i in range(count):
        self.targets[i] = self.local[places[i]]
        width += self.targets[i] < panel.width
    return width


cdef void assemble(SparseFactor self) noexcept nogil:
    """G := J'J. A panel gets the products of each row of J that has an entry in its columns."""
    cdef const Py_ssize_t* starts = self.problem.starts
    cdef const Panel* panel
    cdef qf_scatter products
    cdef Py_ssize_t i, j, entry
    products.targets, products.sign = self.targets, 1
    for s in range(self.structure.count):
        panel = self.structure.panels + s
        self.enter(panel)
        products.A, products.stride = self.G + panel.offset, panel.height
        clear(panel.height * panel.width, products.A)
        for c in range(panel.width):
            j = self.structure.column_at[panel.first + c]
            for k in range(starts[j], starts[j + 1]):
                if self.depths[k] == 0:
                    continue
                if k + AHEAD < starts[j + 1]:
                    prefetch(self.row_starts + self.problem.row_of[k + AHEAD])
                    prefetch(self.places + self.entry_of[k + AHEAD])
                    for line in range(3):
                        prefetch(self.entries + self.entry_of[k + AHEAD] + 8 * line)
                i, entry = self.problem.row_of[k], self.entry_of[k]
                products.B, products.depth = self.entries + entry, self.depths[k]
                products.ld = self.row_starts[i + 1] - self.row_starts[i]
                products.height = self.row_starts[i + 1] - entry
                products.width = aim(self, panel, self.places + entry, products.height)
                simd.scatter_products(&products)


cdef void find_depths(SparseFactor self) noexcept:
    """Neighbouring rows of J with one pattern are assembled together, from the first row's first
    entry in each panel."""
    cdef const Py_ssize_t* row_starts = self.row_starts
    cdef const Py_ssize_t* panel_of = self.structure.panel_of
    cdef unsigned char* by_rows = <unsigned char*>self.entries
    cdef Py_ssize_t i = 0, first, length, depth
    memset(by_rows, 0, row_starts[self.problem.m])
    while i < self.problem.m:
        first, length, depth = row_starts[i], row_starts[i + 1] - row_starts[i], 1
        while (i + depth < self.problem.m and depth < SHALLOW
               and row_starts[i + depth + 1] - row_starts[i + depth] == length
               and memcmp(self.places + first, self.places + row_starts[i + depth],
                          length * sizeof(Py_ssize_t)) == 0):
            depth += 1
        for t in range(first, first + length):
            if t == first or panel_of[self.places[t]] != panel_of[self.places[t - 1]]:
                by_rows[t] = depth
        i += depth
    for k in range(row_starts[self.problem.m]):
        self.depths[k] = by_rows[self.entry_of[k]]


cdef void start_panel(SparseFactor self, const Panel* panel, const double* shift) noexcept nogil:
    """Its part of J'J + diag(shift), with the identity for variables that are not free."""
    cdef double* A = self.L + panel.offset
    copy(panel.height * panel.width, self.G + panel.offset, A)
    for i in range(panel.width if self.are_all_free else panel.height):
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
    cdef const Py_ssize_t* targets = self.targets
    cdef Py_ssize_t ld = source.height, height = ld - top, square = 0
    cdef Py_ssize_t width = aim(self, panel, source.rows + top, height)
    cdef const double* update
    cdef double* column
    cdef qf_scatter products
    if source.width <= SHALLOW:
        products = qf_scatter(B, ld, height, width, source.width, targets, self.L + panel.offset,
                              panel.height, -1)
        simd.scatter_products(&products)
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


cdef inline void forward_by_point(const double* a, const Panel* panel, double* x) noexcept nogil:
    cdef const double* b = a + panel.height
    cdef const double* c = b + panel.height
    cdef double* own = x + panel.first
    cdef double u = own[0] / a[0], v = (own[1] - a[1] * u) / b[1]
    cdef double w = (own[2] - a[2] * u - b[2] * v) / c[2]
    own[0], own[1], own[2] = u, v, w
    for i in range(POINT, panel.height):
        x[panel.rows[i]] -= a[i] * u + b[i] * v + c[i] * w


cdef inline void back_by_point(const double* a, const Panel* panel, double* x) noexcept nogil:
    cdef const double* b = a + panel.height
    cdef const double* c = b + panel.height
    cdef double* own = x + panel.first
    cdef double u = own[0], v = own[1], w = own[2], later
    for i in range(POINT, panel.height):
        later = x[panel.rows[i]]
        u, v, w = u - a[i] * later, v - b[i] * later, w - c[i] * later
    own[2] = w / c[2]
    own[1] = (v - b[2] * own[2]) / b[1]
    own[0] = (u - a[1] * own[1] - a[2] * own[2]) / a[0]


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
        self.depths = <unsigned char*>arena.take(size)
        find_depths(self)

    cdef void load(self) noexcept nogil:
        """Take the problem's present J."""
        cdef const double* values = self.problem.values
        cdef const double* slope = self.problem.slope
        for k in range(self.problem.starts[self.problem.n]):
            self.entries[self.entry_of[k]] = (
                values[k] if slope == NULL else values[k] * slope[self.problem.row_of[k]])
        self.has_gram = False

    cdef void choose(self, const char* free) noexcept nogil:
        self.are_all_free = True
        for place in range(self.structure.n):
            self.free[place] = free[self.structure.column_at[place]]
            self.are_all_free &= self.free[place] != 0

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
            if panel.width == POINT:
                forward_by_point(self.L + panel.offset, panel, self.x)
                continue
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
            if panel.width == POINT:
                back_by_point(self.L + panel.offset, panel, self.x)
                continue
            for i in range(panel.height):
                part[i] = self.x[panel.rows[i]]
            for c in range(panel.width - 1, -1, -1):
                column = self.L + panel.offset + c * panel.height
                part[c] -= dot(panel.height - c - 1, column + c + 1, part + c + 1)
                part[c] /= column[c]
                self.x[panel.first + c] = part[c]
        for place in range(self.structure.n):
            x[self.structure.column_at[place]] = self.x[place] if self.free[place] else 0
