"""The structure of a sparse Cholesky factor, from its elimination tree (Liu, 1990)."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

import numpy as np

from ..memory cimport indices


cdef enum:
    NONE = -1

# A panel takes in its parent's columns if that stores few zeros: at most this share of its entries,
cdef double FEW_ZEROS = 0.05
# and this number, which costs less than a panel does.
cdef double FREE_ZEROS = 24


@cython.final
cdef class Tree:
    """The elimination tree of a graph. Its arrays go by a node's place in the order."""

    cdef Arena arena
    cdef Py_ssize_t count
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* neighbours
    cdef Py_ssize_t* node_at
    cdef Py_ssize_t* place_of
    cdef Py_ssize_t* parent
    cdef Py_ssize_t* weight
    cdef Py_ssize_t* below      # the rows of the factor under the node's own

    def __init__(self, starts, neighbours, weights, order):
        cdef const Py_ssize_t* given = indices(order)
        cdef const Py_ssize_t* weight = indices(weights)
        self.arena, self.count = Arena(), len(order)
        self.starts, self.neighbours = indices(starts), indices(neighbours)
        self.node_at, self.place_of = self.room(0), self.room(0)
        self.parent, self.weight, self.below = self.room(NONE), self.room(0), self.room(0)
        for i in range(self.count):
            self.node_at[i], self.place_of[given[i]] = given[i], i
        self.find_parents()
        self.put_in_postorder()
        for i in range(self.count):
            self.weight[i] = weight[self.node_at[i]]

    cdef Py_ssize_t* room(self, Py_ssize_t value) except NULL:
        return self.arena.integers(self.count, value)

    cdef int find_parents(self) except -1:
        cdef Py_ssize_t* ancestor = self.room(NONE)
        cdef Py_ssize_t j, above
        for i in range(self.count):
            for k in range(self.starts[self.node_at[i]], self.starts[self.node_at[i] + 1]):
                j = self.place_of[self.neighbours[k]]
                while NONE < j < i:
                    above, ancestor[j] = ancestor[j], i
                    if above == NONE:
                        self.parent[j] = i
                    j = above
        return 0

    cdef int put_in_postorder(self) except -1:
        """Renumber so that each subtree is consecutive, which leaves the fill as it is."""
        cdef Py_ssize_t* size = self.room(1)
        cdef Py_ssize_t* moved_to = self.room(0)
        cdef Py_ssize_t* next_free = self.room(0)  # for a node's children, from the top down
        cdef Py_ssize_t* old_parent = self.parent
        cdef Py_ssize_t for_roots = self.count - 1
        cdef Py_ssize_t* free
        self.parent = self.room(NONE)
        for i in range(self.count):
            if old_parent[i] != NONE:
                size[old_parent[i]] += size[i]
        for i in range(self.count - 1, -1, -1):
            free = &for_roots if old_parent[i] == NONE else next_free + old_parent[i]
            moved_to[i], next_free[i] = free[0], free[0] - 1
            free[0] -= size[i]
            if old_parent[i] != NONE:
                self.parent[moved_to[i]] = moved_to[old_parent[i]]
        for node in range(self.count):
            self.place_of[node] = moved_to[self.place_of[node]]
            self.node_at[self.place_of[node]] = node
        return 0

    cdef double count_rows(self, double most_work) except -1:
        """Set `below`, and return the work of a factorization, or stop once that is too much.
        Row i of the factor has the nodes on the paths from i's neighbours up to i."""
        cdef Py_ssize_t* mark = self.room(NONE)
        cdef Py_ssize_t j
        cdef double work = 0
        for i in range(self.count):
            PyErr_CheckSignals()
            work += (<double>self.weight[i]) ** 3 / 6
            for k in range(self.starts[self.node_at[i]], self.starts[self.node_at[i] + 1]):
                j = self.place_of[self.neighbours[k]]
                while j < i and mark[j] != i:
                    work += <double>self.weight[i] * self.weight[j] * (
                        self.below[j] + (self.weight[i] + self.weight[j]) / 2.0)
                    self.below[j] += self.weight[i]
                    mark[j], j = i, self.parent[j]
            if work > most_work:
                return INFINITY
        return work


cdef int form_panels(Supernodes self, Tree tree, Py_ssize_t* panel_at) except -1:
    """Join each node to the one before it, if that is its child and has nearly the same rows."""
    cdef Panel* panel = NULL
    cdef Py_ssize_t first = 0, width, height
    cdef double zeros = 0
    self.panels = <Panel*>self.arena.take(tree.count * sizeof(Panel))
    for i in range(tree.count):
        width, height = tree.weight[i], tree.weight[i] + tree.below[i]
        if i > 0 and tree.parent[i - 1] == i:
            zeros += <double>panel.width * (height - tree.below[i - 1])
        if i > 0 and tree.parent[i - 1] == i and zeros <= FREE_ZEROS + FEW_ZEROS * (
                <double>(panel.width + width) * (panel.width / 2.0 + height)):
            panel.height, panel.width = panel.width + height, panel.width + width
        else:
            panel, zeros = self.panels + self.count, 0
            panel[0] = Panel(first, width, height, NULL, 0, NONE)
            self.count += 1
        panel_at[i] = self.count - 1
        for j in range(first, first + width):
            self.panel_of[j] = self.count - 1
        first += width
    for i in range(tree.count):
        if tree.parent[i] != NONE and panel_at[tree.parent[i]] != panel_at[i]:
            self.panels[panel_at[i]].parent = panel_at[tree.parent[i]]
    return 0


cdef inline void append_rows(Panel* panel, Py_ssize_t first, Py_ssize_t count) noexcept:
    for k in range(count):
        panel.rows[panel.height + k] = first + k
    panel.height += count


cdef int list_rows(Supernodes self, Tree tree, const Py_ssize_t* panel_at) except -1:
    cdef Py_ssize_t* mark = tree.room(NONE)
    cdef Py_ssize_t first = 0, s
    cdef Panel* panel
    for s in range(self.count):
        panel = self.panels + s
        panel.rows = <Py_ssize_t*>self.arena.take(panel.height * sizeof(Py_ssize_t))
        panel.offset, self.tallest = self.size, max(self.tallest, panel.height)
        self.size += panel.height * panel.width
        panel.height = 0
    for i in range(tree.count):
        append_rows(self.panels + panel_at[i], first, tree.weight[i])
        for k in range(tree.starts[tree.node_at[i]], tree.starts[tree.node_at[i] + 1]):
            s = panel_at[tree.place_of[tree.neighbours[k]]]
            while s < panel_at[i] and mark[s] != i:
                append_rows(self.panels + s, first, tree.weight[i])
                mark[s], s = i, self.panels[s].parent
        first += tree.weight[i]
    return 0


@cython.final
cdef class Supernodes:
    """The panels of the factor, for a graph whose nodes are eliminated in `order`. A node stands
    for `weights` columns of J, and `node_of` gives each column's node. Beyond `most_work` there are
    no panels, and `work` is infinite."""

    def __init__(self, starts, neighbours, weights, node_of, order, double most_work):
        cdef Tree tree = Tree(starts, neighbours, weights, order)
        self.work = tree.count_rows(most_work)
        if self.work == INFINITY:
            return
        self.arena, self.n = Arena(), len(node_of)
        self.panel_of = self.arena.integers(self.n, 0)
        cdef Py_ssize_t* panel_at = tree.room(0)
        form_panels(self, tree, panel_at)
        list_rows(self, tree, panel_at)
        places = np.frombuffer((<char*>tree.place_of)[:tree.count * sizeof(Py_ssize_t)], np.intp)
        self.order = np.argsort(places[node_of], kind="stable")
        self.column_at = indices(self.order)
