"""Where each parameter of a traced model matters.

It is anchored to the first node at which its size makes a difference: a sum, a comparison, an
exponent, or the argument of a function. That needs neither units nor a list of shapes.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

import numpy as np

from .._core.kernels cimport QF_ARGMAX, QF_CALL, QF_JOIN, QF_LOCATE, QF_TAKE
from .._core.memory cimport Arena
from .._trace.tape.derivatives cimport reachable
from .._trace.tape.graph cimport (
    ABSOLUTE,
    ADD,
    CONSTANT,
    COS,
    DIVIDE,
    HYPOT,
    INPUT,
    ISNAN,
    LESS,
    LESS_EQUAL,
    LOG,
    LOG10,
    MAXIMUM,
    MINIMUM,
    MORE,
    MULTIPLY,
    NEGATIVE,
    ONE,
    PARAMETER,
    POWER,
    REMAINDER,
    ROUTINE,
    SIN,
    SQRT,
    SUBTRACT,
    TAN,
    VARY,
    VOIGT,
    WHERE,
    ZERO,
    Graph,
)
from .._trace.tape.routine cimport Routine
from .sampling cimport has, only


cdef enum:
    UNIFORM = -1
    CURVED = 1 << 30


cdef inline int last_of(uint64_t members) noexcept:
    cdef int j = 63
    while not has(members, j):
        j -= 1
    return j


cdef bint is_function_of(u, x) except -1:
    """NumPy computes x**2 unseen, so it is an input of its own. Unlike a second predictor it is
    smooth in the order of x, and if x is also smooth in its order, x is the more evenly spread."""
    if type(u) is int or type(x) is int or u.shape != x.shape:
        return False
    some = np.random.default_rng(0).choice(x.size, min(x.size, 400), replace=False)
    u, x = u.take(some), x.take(some)

    def is_smooth(values, along):
        return abs(np.diff(values[np.argsort(along, kind="stable")])).mean() < 0.2 * np.ptp(values)

    def unevenness(values):
        even = np.linspace(values.min(), values.max(), len(values))
        return abs(np.sort(values) - even).mean() / (np.ptp(values) or 1)

    return is_smooth(u, x) and (not is_smooth(x, u) or unevenness(u) > unevenness(x))


cdef class AnchoredSampler(Sampler):
    def __init__(self, Graph graph, int root, uint64_t free):
        self.root, self.n, self.arena = root, graph.n, Arena()
        self.nodes = <Node*>self.arena.take((root + 1) * sizeof(Node))
        memcpy(self.nodes, graph.nodes, (root + 1) * sizeof(Node))
        self.used = reachable(graph, self.arena, root)
        self.depends = <uint64_t*>self.arena.doubles(root + 1)
        self.stretches = <uint64_t*>self.arena.doubles(root + 1)
        self.bends = <uint64_t*>self.arena.doubles(root + 1)
        self.enclosed = <uint64_t*>self.arena.doubles(root + 1)
        self.line = <int*>self.arena.take((root + 1) * sizeof(int))
        self.is_phase = <char*>self.arena.take(root + 1)
        self.degree = self.arena.doubles(root + 1)
        self.inputs = <const double**>self.arena.doubles(len(graph.inputs))
        self.anchors = <Anchor*>self.arena.take((self.n + 1) * sizeof(Anchor))
        self.has_equation = graph.solutions is not None
        self.read_routines(graph.routines or [])
        self.follow_parameters()
        if self.find_phases():
            self.follow_bends(graph.inputs)
        free &= self.depends[root]
        for j in range(self.n):
            if has(free, j) and self.is_linear_in(self.linear | only(j)):
                self.linear |= only(j)
        self.loose = self.drawn = free & ~self.linear
        self.anchor_all()
        self.groups = []
        self.find_groups(root, 0)

    cdef int read_routines(self, list routines) except -1:
        cdef Routine routine
        self.kinds = <int*>self.arena.take(len(routines) * sizeof(int))
        self.linear_operands = <int*>self.arena.take(len(routines) * sizeof(int))
        for k, routine in enumerate(routines):
            self.kinds[<int>k], self.linear_operands[<int>k] = routine.kind, routine.linear
        return 0

    cdef int kind_of(self, const Node* node) noexcept nogil:
        """-1 unless it is a routine."""
        return self.kinds[<int>node.value] if node.op == ROUTINE else -1

    cdef void follow_parameters(self) noexcept:
        cdef Node node
        cdef int a, b, c
        for i in range(self.root + 1):
            node = self.nodes[i]
            self.depends[i] = only(<int>node.value) if node.op == PARAMETER else 0
            self.stretches[i], self.degree[i] = 0, node.varies
            if node.op < 0:
                continue
            a, b, c = node.args[0], node.args[1], node.args[2]
            self.depends[i] = self.depends[a] | self.depends[b] | self.depends[c]
            if node.op in (MULTIPLY, DIVIDE) and self.depends[a] and self.depends[b]:
                self.factors |= (0 if self.nodes[a].varies else self.depends[a]) | (
                    0 if self.nodes[b].varies else self.depends[b])
            if node.op in (ADD, SUBTRACT):
                self.stretches[i] = self.stretches[a] | self.stretches[b]
                self.degree[i] = max(self.degree[a], self.degree[b])
            elif node.varies:
                self.stretches[i] = self.depends[i]
                if node.op in (MULTIPLY, NEGATIVE, DIVIDE):
                    self.degree[i] = min(self.degree[a] + self.degree[b], 4)
                elif node.op == POWER and self.nodes[b].op == CONSTANT:
                    self.degree[i] = min(self.degree[a] * fabs(self.nodes[b].value), 4)

    cdef bint find_phases(self) noexcept:
        """Return whether there are any."""
        cdef Node node
        cdef bint found = False
        memset(self.is_phase, 0, self.root + 1)
        for i in range(self.root, -1, -1):
            node = self.nodes[i]
            a, b = node.args[0], node.args[1]
            if self.used[i] and node.op in (SIN, COS, TAN):
                self.is_phase[a] = found = True
            elif self.is_phase[i] and (node.op in (ADD, SUBTRACT, NEGATIVE) or (
                    node.op in (MULTIPLY, DIVIDE) and not self.nodes[b].varies)):
                self.is_phase[a] = self.is_phase[b] = True
            elif self.is_phase[i] and node.op == MULTIPLY and not self.nodes[a].varies:
                self.is_phase[b] = True
        return found

    cdef int follow_bends(self, list inputs) except -1:
        cdef Node node
        cdef int a, b
        for i in range(self.root + 1):
            node = self.nodes[i]
            self.bends[i] = self.enclosed[i] = 0
            self.line[i] = <int>node.value if node.op == INPUT else UNIFORM
            if node.op < 0 or not node.varies:
                continue
            if node.op not in (ADD, SUBTRACT, NEGATIVE, MULTIPLY, DIVIDE):
                self.line[i] = CURVED
                self.bends[i] = self.enclosed[i] = self.depends[i]
                continue
            a, b = node.args[0], node.args[1]
            self.line[i] = max(self.line[a], self.line[b])
            self.bends[i] = self.bends[a] | self.bends[b]
            self.enclosed[i] = self.enclosed[a] | self.enclosed[b]
            if node.op in (MULTIPLY, DIVIDE):
                self.bends[i] |= (self.depends[a] if self.line[b] == CURVED else 0) | (
                    self.depends[b] if self.line[a] == CURVED else 0)
                if self.nodes[b].varies and (self.nodes[a].varies or node.op == DIVIDE):
                    self.line[i] = CURVED
                    self.bends[i] |= self.stretches[a] | self.stretches[b]
            elif self.is_phase[i] and UNIFORM != self.line[a] != self.line[b] != UNIFORM and (
                    self.line[i] != CURVED):
                if is_function_of(inputs[self.line[a]], inputs[self.line[b]]):
                    self.line[i], self.bends[i] = self.line[b], self.bends[i] | self.stretches[a]
                elif is_function_of(inputs[self.line[b]], inputs[self.line[a]]):
                    self.line[i], self.bends[i] = self.line[a], self.bends[i] | self.stretches[b]
        return 0

    cdef bint is_linear_map(self, const Node* node) noexcept nogil:
        return self.kind_of(node) not in (-1, QF_ARGMAX, QF_LOCATE, QF_TAKE, QF_CALL)

    cdef bint is_linear_in(self, uint64_t members) noexcept:
        cdef Node node
        for i in range(self.root + 1):
            node = self.nodes[i]
            if not (self.used[i] and node.op >= 0 and self.depends[i] & members):
                continue
            a, b = self.depends[node.args[0]] & members, self.depends[node.args[1]] & members
            if node.op == ROUTINE and self.kind_of(&node) != QF_JOIN:
                operands = (a != 0) | (b != 0) << 1
                if operands in (0, 3) or operands & ~self.linear_operands[<int>node.value]:
                    return False
            elif not (node.op in (ADD, SUBTRACT, NEGATIVE, ROUTINE, MORE)
                      or (node.op == DIVIDE and not b) or (node.op == WHERE and not a)
                      or (node.op == MULTIPLY and not (a and b))):
                return False
        return True

    cdef int find_groups(self, int i, int depth) except -1:
        cdef Node node = self.nodes[i]
        cdef uint64_t members = self.depends[i] & self.drawn
        if (node.op in (ADD, SUBTRACT) or self.is_linear_map(&node)) and (
                members and depth < 64 and len(self.groups) < 64):
            self.find_groups(node.args[0], depth + 1)
            return self.find_groups(node.args[1], depth + 1)
        if members and members not in self.groups:
            self.groups.append(members)
        return 0

    cdef void anchor(self, Kind kind, uint64_t candidates, int node, int other=0) noexcept:
        candidates &= ~self.waiting if kind != CROSSING else candidates
        if candidates & self.loose:
            j = last_of(candidates & self.loose)
            self.anchors[self.count] = Anchor(j, node, other, kind, False, False, -1, 0, 0, 0, 0)
            for k in range(self.count if kind == CROSSING else 0):
                if self.anchors[k].kind == CROSSING and has(self.depends[self.anchors[k].node], j):
                    self.anchors[self.count].partner = k
            self.count += 1
            self.loose &= ~only(j)
            self.places |= only(j) if kind == CROSSING else 0

    cdef void anchor_pair(self, int i, bint is_late) noexcept:
        """Of two operands that are added or compared, fit the one that is loose to the other."""
        cdef Node node = self.nodes[i]
        cdef int own = node.args[0], other = node.args[1], before = self.count
        cdef Kind kind
        if (self.depends[own] | self.depends[other]) & self.linear:
            return
        if not self.depends[own] & self.loose or (
                is_late and self.depends[other] & self.loose and not self.nodes[other].varies):
            own, other = other, own
        if (self.depends[other] & self.loose and not is_late) or other == 0:
            return
        if self.nodes[own].varies:
            if self.is_phase[i] and not is_late:
                return  # the terms of a phase need not be alike in size
            kind = ARGUMENT if self.depends[own] & self.places else BALANCE
        elif not self.nodes[other].varies:
            if node.op not in (ADD, SUBTRACT, HYPOT):
                return  # a guard, such as max(width, 1e-15)
            is_shift = self.nodes[other].op == CONSTANT and not self.depends[own] & self.factors
            if not is_late and (is_shift or self.depends[other] & self.places):
                return  # a shifted place or rate, which the sum's own use will anchor
            kind = BALANCE
        else:
            is_square = self.depends[other] & self.places and self.degree[other] > 1
            kind = WIDTH if is_square or node.op == HYPOT else CROSSING
        cdef uint64_t unknown = self.depends[own] & self.loose
        if kind == CROSSING and unknown & (unknown - 1) and not is_late:
            self.waiting |= unknown
            return
        self.anchor(kind, self.depends[own], own, other)
        if self.count > before:
            self.anchors[before].opposes, self.anchors[before].is_late = node.op == ADD, is_late

    cdef uint64_t factors_of(self, int i) noexcept:
        """The parameters that scale all of a node."""
        cdef Node node = self.nodes[i]
        cdef uint64_t found = 0
        while node.op in (MULTIPLY, DIVIDE, NEGATIVE):
            a, b = node.args[0], node.args[1]
            found |= (0 if self.nodes[a].varies else self.depends[a]) | (
                0 if self.nodes[b].varies else self.depends[b])
            node = self.nodes[a if self.nodes[a].varies and (
                self.depends[a] or not self.nodes[b].varies) or node.op == NEGATIVE else b]
        return found

    cdef void anchor_phase(self, int i) noexcept:
        """Its straight part is a frequency; the factors of its other terms swing about that."""
        cdef uint64_t unknown = self.stretches[i] & self.loose & ~self.waiting
        cdef uint64_t carrier = unknown & ~self.bends[i] or unknown & self.factors_of(i)
        cdef bint is_modulated = False
        self.oscillates = True
        self.origins |= self.depends[i] & self.places
        for k in range(self.count):
            if self.anchors[k].kind == FREQUENCY and has(self.enclosed[i],
                                                         self.anchors[k].parameter):
                self.anchors[k].kind, is_modulated = MODULATION, True
        if is_modulated:
            self.anchor(CARRIER, carrier, i)
        else:
            self.anchor(FREQUENCY, carrier or unknown, i)
        for j in range(self.n if carrier or is_modulated else 0):
            self.anchor(SWING, only(j) & self.bends[i] & ~self.enclosed[i], i)

    cdef void anchor_rate(self, Node node, int most_loose) noexcept:
        """See _trace/ode/sketch.py. Of R / L and 1 / L, the second comes first."""
        cdef int term = node.args[0], loose = 0
        cdef bint is_coupling = node.args[2] == ONE
        self.oscillates |= is_coupling
        for j in range(self.n):
            loose += has(self.stretches[term] & self.loose, j)
        if node.args[1] == ZERO and loose <= most_loose:
            self.anchor(COUPLING if is_coupling else RATE, self.stretches[term], term)

    cdef void anchor_function(self, Node node) noexcept:
        cdef int a = node.args[0], b = node.args[1]
        if node.op == POWER and self.nodes[b].varies:
            self.anchor(ARGUMENT, self.stretches[b], b)
            self.anchor(BASE, self.depends[a], a, b)
        elif node.op == POWER and self.depends[b]:
            self.anchor(BALANCE, self.stretches[a], a, 1)
        elif node.op in (SIN, COS, TAN):
            self.anchor_phase(a)
        elif node.op in (VOIGT, REMAINDER):
            self.anchor(WIDTH, self.depends[b], b, a)
            self.anchor(WIDTH, self.depends[node.args[2]], node.args[2], a)
        elif node.op == VARY:
            self.anchor_rate(node, 1)  # the other terms wait for the end of the stage
        elif node.op in (LOG, LOG10):
            self.anchor(BALANCE, self.stretches[a], a, 1)
        elif self.kind_of(&node) == QF_CALL:  # whose last operand is mostly the one that varies
            for k in range(2, -1, -1):
                self.anchor(ARGUMENT, self.stretches[node.args[k]], node.args[k])
        elif node.op not in (MULTIPLY, DIVIDE, NEGATIVE, POWER, SQRT, ABSOLUTE, WHERE, ROUTINE,
                             MORE, ISNAN):
            self.anchor(ARGUMENT, self.stretches[a], a)

    cdef void anchor_all(self) noexcept:
        cdef Node node
        # Exponents; then whatever has one unknown; then crossings with more; then the rest.
        for stage in range(4):
            self.waiting = 0
            for i in range(self.root + 1):
                node = self.nodes[i]
                if not self.used[i] or node.op < 0:
                    continue
                if stage == 0:
                    self.has_kinks |= node.op in (ABSOLUTE, WHERE, MAXIMUM, MINIMUM) and (
                        self.depends[i] & self.drawn) != 0
                    if (node.op == POWER and self.nodes[node.args[0]].op != CONSTANT
                            and not self.nodes[node.args[1]].varies):
                        self.anchor(EXPONENT, self.depends[node.args[1]], node.args[1])
                    for k in range(3 if self.kind_of(&node) == QF_CALL and node.varies else 0):
                        if not self.nodes[node.args[k]].varies:  # an order, or a shape
                            self.anchor(EXPONENT, self.depends[node.args[k]], node.args[k])
                elif node.op in (ADD, SUBTRACT, LESS, LESS_EQUAL, MAXIMUM, MINIMUM, HYPOT):
                    if stage != 2 or self.nodes[node.args[0]].varies != (
                            self.nodes[node.args[1]].varies):
                        self.anchor_pair(i, stage >= 2)
                elif stage == 1 and node.varies:
                    self.anchor_function(node)
            for most_loose in (1, 2, self.n):
                for i in range(self.root + 1 if stage == 1 and self.has_equation else 0):
                    if self.used[i] and self.nodes[i].op == VARY:
                        self.anchor_rate(self.nodes[i], most_loose)
        for k in range(self.count):
            self.swings |= self.anchors[k].kind in (MODULATION, SWING)
        if self.loose:
            self.anchor(LEVEL, self.loose, self.root)
        elif not self.linear and self.count and self.anchors[self.count - 1].is_late:
            self.loose = only(self.anchors[self.count - 1].parameter)
            self.anchor(LEVEL, self.loose, self.root)
