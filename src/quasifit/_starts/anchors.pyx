"""Drawing the parameters of a traced model where they matter.

Each parameter is anchored to the first node at which its size makes a difference: a sum, a
comparison, an exponent, or the argument of a function. A draw picks a telling value for that node,
such as 0 at one of the points or a few widths over their span, and solves for the parameter. So it
needs neither units nor a list of shapes.
"""

cimport cython
from libc.math cimport INFINITY, NAN, cos, exp, fabs, hypot, isfinite, log, log2, pow, sin, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from .._core.kernels cimport QF_ARGMAX, QF_CALL, QF_JOIN, QF_LOCATE, QF_TAKE
from .._core.memory cimport Arena, address
from .._trace.derivatives cimport reachable
from .._trace.graph cimport (
    ABSOLUTE,
    ADD,
    CONSTANT,
    COS,
    DIVIDE,
    EXP,
    HYPOT,
    INPUT,
    LESS,
    LESS_EQUAL,
    LOG,
    LOG10,
    MAXIMUM,
    MINIMUM,
    MORE,
    ISNAN,
    EQUAL,
    ROUTINE,
    MULTIPLY,
    NEGATIVE,
    PARAMETER,
    POWER,
    REMAINDER,
    SIN,
    SQRT,
    SUBTRACT,
    TAN,
    VARY,
    VOIGT,
    WHERE,
    Graph,
    Node,
)
from .._trace.routine cimport Routine
from .sampling cimport Sampler, has, only


cdef enum Kind:
    EXPONENT    # a pure number
    BASE        # of a power whose exponent varies
    CROSSING    # a uniform that equals the other node at some point
    BALANCE     # about as large as the other node at some point
    WIDTH       # a uniform that the other node reaches a short way from its zero
    ARGUMENT    # changes by the other node, or by 1, over a short way
    RATE        # the same, for a term of a differential equation, which is seldom negative
    FREQUENCY   # turns as the data do
    LEVEL       # the whole model, as large as the data

cdef enum:
    MOST_VISITS = 500   # of nodes, for one value


cdef struct Anchor:
    int parameter, node, other
    Kind kind
    bint opposes    # whether the two nodes are added
    bint is_late    # whether the other node had to be settled first
    double size     # of the parameter, once that is known
    # What was drawn for it.
    Py_ssize_t point
    double target
    double beyond   # the spans by which a crossing lies before the points, or after them if < 0


cdef inline int last_of(uint64_t members) noexcept:
    cdef int j = 63
    while not has(members, j):
        j -= 1
    return j


@cython.final
cdef class GraphSampler(Sampler):
    cdef Node* nodes
    cdef char* used
    cdef uint64_t* depends
    cdef uint64_t* stretches    # the parameters that change how a node varies, not just its offset
    cdef double* degree         # as a power of the predictor
    cdef const double** inputs
    cdef Anchor* anchors
    cdef int root, count, visits
    cdef uint64_t loose, places, waiting  # not anchored; crossings; left for the last stage
    cdef object arrays
    cdef bint has_equation
    cdef bint is_like_start     # whether states have the size of their first values, or the data's
    cdef int* kinds             # of the routines
    cdef int* linear_operands

    def __init__(self, Graph graph, int root, uint64_t free):
        self.root, self.n, self.arena = root, graph.n, Arena()
        self.nodes = <Node*>self.arena.take((root + 1) * sizeof(Node))
        memcpy(self.nodes, graph.nodes, (root + 1) * sizeof(Node))
        self.used = reachable(graph, self.arena, root)
        self.depends = <uint64_t*>self.arena.doubles(root + 1)
        self.stretches = <uint64_t*>self.arena.doubles(root + 1)
        self.degree = self.arena.doubles(root + 1)
        self.inputs = <const double**>self.arena.doubles(len(graph.inputs))
        self.anchors = <Anchor*>self.arena.take((self.n + 1) * sizeof(Anchor))
        self.has_equation = graph.solutions is not None
        self.read_routines(graph.routines or [])
        self.follow_parameters()
        free &= self.depends[root]
        for j in range(self.n):
            if has(free, j) and self.is_linear_in(self.linear | only(j)):
                self.linear |= only(j)
        self.loose = self.drawn = free & ~self.linear
        self.anchor_all()
        self.groups = []
        self.find_groups(root, 0)

    def load(self, list arrays, Py_ssize_t m):
        """The graph's inputs at the points."""
        self.arrays = arrays
        for k in range(self.count):
            self.anchors[k].size = 0
        for number, values in enumerate(arrays):
            self.inputs[<int>number] = address(values, m)

    # What the graph knows

    cdef int read_routines(self, list routines) except -1:
        cdef Routine routine
        self.kinds = <int*>self.arena.take(len(routines) * sizeof(int))
        self.linear_operands = <int*>self.arena.take(len(routines) * sizeof(int))
        for k, routine in enumerate(routines):
            self.kinds[<int>k], self.linear_operands[<int>k] = routine.kind, routine.linear
        return 0

    cdef inline int kind_of(self, const Node* node) noexcept nogil:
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
            if node.op in (ADD, SUBTRACT):
                self.stretches[i] = self.stretches[a] | self.stretches[b]
                self.degree[i] = max(self.degree[a], self.degree[b])
            elif node.varies:
                self.stretches[i] = self.depends[i]
                if node.op in (MULTIPLY, NEGATIVE, DIVIDE):
                    self.degree[i] = min(self.degree[a] + self.degree[b], 4)
                elif node.op == POWER and self.nodes[b].op == CONSTANT:
                    self.degree[i] = min(self.degree[a] * fabs(self.nodes[b].value), 4)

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
            self.anchors[self.count] = Anchor(j, node, other, kind, False, False, 0, 0, 0, 0)
            self.count += 1
            self.loose &= ~only(j)
            self.places |= only(j) if kind == CROSSING else 0

    cdef void anchor_pair(self, Node node, bint is_late) noexcept:
        """Of two operands that are added or compared, fit the one that is loose to the other."""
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
            kind = ARGUMENT if self.depends[own] & self.places else BALANCE
        elif not self.nodes[other].varies:
            if node.op not in (ADD, SUBTRACT, HYPOT):
                return  # a guard, such as max(width, 1e-15)
            if self.depends[other] & self.places and not is_late:
                return  # a distance from a place, whose sum is a place too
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

    cdef void anchor_function(self, Node node) noexcept:
        cdef int a = node.args[0], b = node.args[1]
        if node.op == POWER and self.nodes[b].varies:
            self.anchor(ARGUMENT, self.stretches[b], b)
            self.anchor(BASE, self.depends[a], a, b)
        elif node.op == POWER and self.depends[b]:
            self.anchor(BALANCE, self.stretches[a], a, 1)
        elif node.op in (SIN, COS, TAN):
            self.oscillates = True
            self.anchor(FREQUENCY, self.stretches[a], a)
        elif node.op in (VOIGT, REMAINDER):
            self.anchor(WIDTH, self.depends[b], b, a)
            self.anchor(WIDTH, self.depends[node.args[2]], node.args[2], a)
        elif node.op == VARY:  # see `sketched` in _trace/ode/solutions.py
            self.anchor(RATE, self.stretches[a] if b == 0 else 0, a)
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
        for stage in range(3):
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
                    self.anchor_pair(node, stage == 2)
                elif stage == 1 and node.varies:
                    self.anchor_function(node)
        if self.loose:
            self.anchor(LEVEL, self.loose, self.root)
        elif not self.linear and self.count and self.anchors[self.count - 1].is_late:
            self.loose = only(self.anchors[self.count - 1].parameter)
            self.anchor(LEVEL, self.loose, self.root)

    # Drawing

    cdef double value(self, int i, const double* x, Py_ssize_t point) noexcept nogil:
        """Of node i. A function that is not listed has values near 1."""
        cdef const Node* node = self.nodes + i
        cdef int op = node.op
        if op < 0:
            if op == INPUT:
                return self.inputs[<int>node.value][point]
            if op == CONSTANT:
                return node.value
            return 0 if has(self.linear, <int>node.value) else x[<int>node.value]
        self.visits += 1
        if self.visits > MOST_VISITS:
            return NAN
        cdef double a = self.value(node.args[0], x, point), b = self.value(node.args[1], x, point)
        if op == ADD or op == SUBTRACT:
            return a + b if op == ADD else a - b
        if op == MULTIPLY or op == DIVIDE:
            return a * b if op == MULTIPLY else a / b
        if op == POWER:
            return a * a if b == 2 else pow(a, b)
        if op == NEGATIVE or op == ABSOLUTE:
            return -a if op == NEGATIVE else fabs(a)
        if op == LOG or op == LOG10:
            return log(a) / (1 if op == LOG else log(10))
        if op == SIN or op == COS:
            return sin(a) if op == SIN else cos(a)
        if op == MAXIMUM or op == MINIMUM:
            return max(a, b) if op == MAXIMUM else min(a, b)
        if op == LESS or op == LESS_EQUAL:
            return a <= b
        if op == ISNAN or op == EQUAL:
            return a != a if op == ISNAN else a == b
        if op == ROUTINE and self.is_linear_map(node):
            return a
        if op == VARY and node.args[1] == 1:
            return a if self.is_like_start and a else fabs(self.level)
        if op == VARY:
            return a
        if op == WHERE:
            return b if a else self.value(node.args[2], x, point)
        return (exp(a) if op == EXP else sqrt(a) if op == SQRT
                else hypot(a, b) if op == HYPOT else 1)

    cdef double at(self, int i, const double* x, Py_ssize_t point) noexcept nogil:
        self.visits = 0
        return self.value(i, x, point)

    cdef double spread(self, int i, const double* x) noexcept nogil:
        """Over the points, judged by three of them. The first may be a pole."""
        cdef double a = self.at(i, x, 0), b = self.at(i, x, self.m * 2 // 5)
        cdef double c = self.at(i, x, self.m - 1)
        a = a if isfinite(a) else self.at(i, x, min(1, self.m - 1))
        return max(fabs(a - b), fabs(b - c), fabs(a - c))

    cdef double measure(self, const Anchor* anchor, double* x, double p) noexcept nogil:
        x[anchor.parameter] = p
        if anchor.kind in (ARGUMENT, RATE, FREQUENCY):
            return self.spread(anchor.node, x)
        for k in range(self.count - 1 if anchor.kind == LEVEL else 0):
            if self.anchors[k].is_late and self.anchors[k].parameter != anchor.parameter:
                x[self.anchors[k].parameter] = self.solve(self.anchors + k, x, self.aim_of(
                    self.anchors + k, x))
        return self.at(anchor.node, x, anchor.point)

    cdef double solve_near(self, const Anchor* anchor, double* x, double target, double origin,
                           double h) noexcept nogil:
        """The parameter that meets the target, if its node is a line, a logarithm, a power or an
        exponential in it. It is measured at h, 2 h and 4 h from the origin."""
        cdef double v1 = self.measure(anchor, x, origin + h)
        cdef double v2 = self.measure(anchor, x, origin + 2 * h)
        if v2 == 2 * v1:
            return origin + h * target / v1
        cdef double v4 = self.measure(anchor, x, origin + 4 * h), rise = v2 - v1, k = log2(v2 / v1)
        if fabs(v4 - v2 - 2 * rise) < 1e-6 * fabs(rise):
            return origin + h * (1 + (target - v1) / rise)
        if fabs(v4 - v2 - rise) < 1e-6 * fabs(rise):
            return h * pow(2, (target - v1) / rise)
        if fabs(log2(v4 / v2) - 2 * k) < 1e-6 * fabs(k):
            return origin + h * (1 + log2(fabs(target / v1)) / k)
        return h * pow(fabs(target / v1), 1 / k) * (-1 if target / v1 < 0 and fabs(k) == 1 else 1)

    cdef double solve(self, Anchor* anchor, double* x, double target) noexcept nogil:
        """Far from its true size a parameter is lost in rounding, so that is found first."""
        cdef double p
        if anchor.kind == LEVEL and is_anchored(self.anchors, self.count - 1, anchor.parameter):
            return self.solve_near(anchor, x, target, x[anchor.parameter], 1)
        if anchor.size > 0:
            return self.solve_near(anchor, x, target, 0, anchor.size)
        for k in range(9):
            p = self.solve_near(anchor, x, target, 0, pow(1e7, (k + 1) // 2 * (1 - k % 2 * 2)))
            if 0.5 < fabs(self.measure(anchor, x, p) / target) < 2 and 0 < fabs(p) < INFINITY:
                anchor.size = fabs(p)
                return p
        anchor.size -= 1
        anchor.size = anchor.size if anchor.size > -3 else 1  # after a few tries, give up
        return self.solve_near(anchor, x, target, 0, 1)

    cdef double aim_of(self, const Anchor* anchor, const double* x) noexcept nogil:
        """The value for the anchor's node, from what was drawn and from its other node."""
        cdef double other
        if anchor.kind == BASE:
            return exp(anchor.target / self.spread(anchor.other, x))
        if anchor.kind == WIDTH:
            return anchor.target * self.spread(anchor.other, x)
        if anchor.other == 0:
            return anchor.target
        other = self.at(anchor.other, x, anchor.point)
        if anchor.kind == CROSSING and anchor.beyond != 0:
            first, last = self.at(anchor.other, x, 0), self.at(anchor.other, x, self.m - 1)
            other = (first if anchor.beyond > 0 else last) + anchor.beyond * (first - last)
        elif anchor.kind == CROSSING and fabs(anchor.target) == 1:  # between two points
            other = 0.6 * other + 0.4 * self.at(anchor.other, x, min(anchor.point + 1, self.m - 1))
        return anchor.target * (fabs(other) if anchor.kind == ARGUMENT else other)

    cdef double target_for(self, const Anchor* anchor) noexcept nogil:
        cdef double chance = self.uniform()
        if anchor.kind == EXPONENT:
            return self.sign(0.35) * self.between(0.2, 5)
        if anchor.kind == BASE:
            return self.sign(0.5) * self.sharpness()
        if anchor.kind == CROSSING and anchor.opposes:  # a shift, or a term of a denominator
            return -1 if chance < (0.8 if anchor.is_late else 0.35) else self.sign(
                0.2) * self.scatter(1.5)
        if anchor.kind == CROSSING:
            return 1 if chance < 0.85 else self.sign(0.3) * self.scatter(1)
        if anchor.kind == BALANCE:
            return self.sign(0.3) * (1 if chance < 0.3 else self.scatter(1.5))
        if anchor.kind == WIDTH:
            return pow(self.sharpness(), -self.degree[anchor.other])
        if anchor.kind == RATE:
            return self.between(0.3, 100)
        if anchor.kind == ARGUMENT:
            return pow(self.sharpness(), self.degree[anchor.node])
        return self.turns() if anchor.kind == FREQUENCY else self.level

    cdef void draw(self, double* x, uint64_t which) noexcept nogil:
        cdef Anchor* anchor
        cdef double p
        if self.has_equation:
            self.is_like_start = self.uniform() < 0.5
        for j in range(self.n):
            if has(which & self.loose, j):
                x[j] = self.admitted(j, NAN)
            elif has(which, j):
                x[j] = 1
        for k in range(self.count):
            anchor = self.anchors + k
            if not has(which, anchor.parameter):
                continue
            anchor.point, anchor.target = self.point(), self.target_for(anchor)
            anchor.beyond = 0
            if anchor.kind == CROSSING and fabs(anchor.target) == 1 and self.uniform() < 0.1:
                anchor.beyond = self.sign(0.35) * self.between(0.01, 1)
            p = self.solve(anchor, x, self.aim_of(anchor, x))
            if anchor.kind == ARGUMENT and p > 0:
                p *= self.sign(0.3)
            elif self.has_equation and anchor.kind != CROSSING:
                p = fabs(p) * self.sign(0.03)
            x[anchor.parameter] = self.admitted(anchor.parameter, p)
            if anchor.kind == LEVEL:
                self.measure(anchor, x, x[anchor.parameter])
        for j in range(self.n):
            if has(self.drawn, j) and not self.lower[j] <= x[j] <= self.upper[j]:
                x[j] = self.admitted(j, x[j])


cdef bint is_anchored(const Anchor* anchors, int count, int parameter) noexcept nogil:
    for k in range(count):
        if anchors[k].parameter == parameter:
            return True
    return False
