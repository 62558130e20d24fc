"""An order of elimination that keeps a Cholesky factor sparse.

It is the approximate minimum degree of Amestoy, Davis and Duff (1996). An eliminated node becomes
an element, which stands for the clique of its neighbours, so the graph never grows.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

import numpy as np

from ..memory cimport Arena, indices


cdef enum:
    NONE = -1


cdef struct Node:
    Py_ssize_t start, length    # of its list: for a variable, elements first and then variables
    Py_ssize_t elements         # how many of those are elements
    Py_ssize_t weight           # the columns that a variable stands for; 0 once it is gone
    Py_ssize_t size             # the weight of an element's variables; 0 once it is absorbed
    Py_ssize_t outside          # the part of that size which is not in the newest element
    Py_ssize_t degree
    Py_ssize_t before, after    # its neighbours in the list of its degree, or of its hash
    Py_ssize_t follower, last   # the chain of nodes that are eliminated with it
    Py_ssize_t mark, hash


@cython.final
cdef class QuotientGraph:
    cdef Arena arena
    cdef object storage
    cdef Py_ssize_t* lists
    cdef Py_ssize_t count, used, stamp, least, remaining
    cdef Node* nodes
    cdef Py_ssize_t* with_degree
    cdef Py_ssize_t* with_hash

    def __init__(self, starts, neighbours, weights):
        cdef const Py_ssize_t* start = indices(starts)
        cdef const Py_ssize_t* weight = indices(weights)
        cdef Py_ssize_t degree
        self.arena, self.count = Arena(), len(weights)
        self.storage, self.used = neighbours, len(neighbours)
        self.grow()
        self.least = self.remaining = weights.sum()
        self.nodes = <Node*>self.arena.take(self.count * sizeof(Node))
        self.with_degree = self.arena.integers(self.remaining + 1, NONE)
        self.with_hash = self.arena.integers(self.count, NONE)
        for v in range(self.count):
            degree = 0
            for k in range(start[v], start[v + 1]):
                degree += weight[self.lists[k]]
            self.nodes[v] = Node(start[v], start[v + 1] - start[v], 0, weight[v], 0, 0, degree,
                                 NONE, NONE, NONE, v, 0, 0)
            self.enlist(v)

    cdef int grow(self) except -1:
        larger = np.empty(self.used + self.used // 2 + self.count, np.intp)
        larger[: self.used] = self.storage[: self.used]
        self.storage, self.lists = larger, indices(larger)
        return 0

    cdef void enlist(self, Py_ssize_t v) noexcept:
        cdef Node* node = self.nodes + v
        node.before, node.after = NONE, self.with_degree[node.degree]
        if node.after != NONE:
            self.nodes[node.after].before = v
        self.with_degree[node.degree] = v
        self.least = min(self.least, node.degree)

    cdef void delist(self, Py_ssize_t v) noexcept:
        cdef Node* node = self.nodes + v
        if node.after != NONE:
            self.nodes[node.after].before = node.before
        if node.before != NONE:
            self.nodes[node.before].after = node.after
        else:
            self.with_degree[node.degree] = node.after

    cdef void merge(self, Node* leader, Py_ssize_t v) noexcept:
        """Eliminate v whenever the leader is."""
        self.nodes[leader.last].follower, leader.last = v, self.nodes[v].last
        self.nodes[v].weight = 0

    cdef Py_ssize_t gather(self, Py_ssize_t first, Py_ssize_t count) noexcept:
        """Add these variables to the newest element, and return the weight of the new ones."""
        cdef Py_ssize_t added = 0
        cdef Node* node
        for k in range(first, first + count):
            node = self.nodes + self.lists[k]
            if node.weight > 0 and node.mark != self.stamp:
                node.mark = self.stamp
                added += node.weight
                self.delist(self.lists[k])
                self.lists[self.used] = self.lists[k]
                self.used += 1
        return added

    cdef int form_element(self, Node* pivot) except -1:
        """The union of the pivot's variables and elements, which absorbs the latter."""
        cdef Py_ssize_t start = self.used
        cdef Node* element
        if self.used + self.count > len(self.storage):
            self.grow()
        self.stamp += 1
        self.remaining -= pivot.weight
        pivot.weight = 0
        pivot.size = self.gather(pivot.start + pivot.elements, pivot.length - pivot.elements)
        for k in range(pivot.start, pivot.start + pivot.elements):
            element = self.nodes + self.lists[k]
            if element.size > 0:
                pivot.size += self.gather(element.start, element.length)
                element.size = 0
        pivot.start, pivot.length = start, self.used - start
        return 0

    cdef void measure_overlaps(self, const Node* pivot) noexcept:
        cdef Node* node
        cdef Node* element
        for member in range(pivot.start, pivot.start + pivot.length):
            node = self.nodes + self.lists[member]
            for k in range(node.start, node.start + node.elements):
                element = self.nodes + self.lists[k]
                if element.mark != self.stamp:
                    element.mark, element.outside = self.stamp, element.size
                element.outside -= node.weight

    cdef Py_ssize_t prune(self, Node* node, Py_ssize_t p) noexcept:
        """Put element p in a variable's list, in place of all that p covers. Return a bound on the
        weight of its neighbours outside p."""
        cdef Py_ssize_t* entries = self.lists + node.start
        cdef Py_ssize_t kept = 0, degree = 0, total = 0, elements
        cdef Node* other
        for k in range(node.elements):
            other = self.nodes + entries[k]
            if other.outside <= 0:
                other.size = 0
            else:
                degree, total = degree + other.outside, total + entries[k]
                entries[kept] = entries[k]
                kept += 1
        elements = kept
        for k in range(node.elements, node.length):
            other = self.nodes + entries[k]
            if other.weight > 0 and other.mark != self.stamp:
                degree, total = degree + other.weight, total + entries[k]
                entries[kept] = entries[k]
                kept += 1
        # There is room: the pivot, or an element of its, has just left the list.
        entries[kept] = entries[elements]
        entries[elements] = p
        node.elements, node.length, node.hash = elements + 1, kept + 1, total % self.count
        return degree

    cdef bint has_marked_list(self, const Node* node) noexcept:
        for k in range(node.start, node.start + node.length):
            if self.nodes[self.lists[k]].mark != self.stamp:
                return False
        return True

    cdef void merge_twins(self, Py_ssize_t first) noexcept:
        """Of the variables with one hash, those that have the same list become one."""
        cdef Node* node
        cdef Node* other
        cdef Py_ssize_t v
        while first != NONE:
            node = self.nodes + first
            v = first = node.after
            if node.weight == 0 or v == NONE:
                continue
            self.stamp += 1
            for k in range(node.start, node.start + node.length):
                self.nodes[self.lists[k]].mark = self.stamp
            while v != NONE:
                other = self.nodes + v
                if other.weight > 0 and other.length == node.length and self.has_marked_list(other):
                    node.weight += other.weight
                    self.merge(node, v)
                v = other.after

    cdef int eliminate(self, Py_ssize_t p) except -1:
        cdef Node* pivot = self.nodes + p
        cdef Node* node
        cdef Py_ssize_t degree, kept = 0
        self.delist(p)
        self.form_element(pivot)
        self.measure_overlaps(pivot)
        cdef Py_ssize_t* members = self.lists + pivot.start
        for k in range(pivot.length):
            node = self.nodes + members[k]
            degree = self.prune(node, p)
            if degree == 0:  # it causes no more fill than the pivot has
                pivot.size, self.remaining = pivot.size - node.weight, self.remaining - node.weight
                self.merge(pivot, members[k])
            else:
                node.degree, node.after = min(node.degree, degree), self.with_hash[node.hash]
                self.with_hash[node.hash] = members[k]
        for k in range(pivot.length):
            node = self.nodes + members[k]
            self.merge_twins(self.with_hash[node.hash])
            self.with_hash[node.hash] = NONE
        for k in range(pivot.length):
            node = self.nodes + members[k]
            if node.weight > 0:
                node.degree = min(node.degree + pivot.size, self.remaining) - node.weight
                self.enlist(members[k])
                members[kept] = members[k]
                kept += 1
        pivot.length = kept
        return 0


def minimum_degree(starts, neighbours, weights):
    """The nodes of a graph in their order of elimination. The arguments are intp arrays: its lists
    of neighbours, in which no node is its own, and the number of columns in each node."""
    cdef QuotientGraph graph = QuotientGraph(starts, neighbours, weights)
    result = np.empty(graph.count, np.intp)
    cdef Py_ssize_t* order = indices(result)
    cdef Py_ssize_t done = 0, v
    while done < graph.count:
        PyErr_CheckSignals()
        while graph.with_degree[graph.least] == NONE:
            graph.least += 1
        v = graph.with_degree[graph.least]
        graph.eliminate(v)
        while v != NONE:
            order[done], v = v, graph.nodes[v].follower
            done += 1
    return result
