"""Drawing the parameters of a traced model at their anchors.

A draw picks a telling value for the anchor's node, such as 0 at one of the points or a few widths
over their span, and solves for the parameter.
"""

cimport cython
from libc.math cimport INFINITY, NAN, cos, exp, fabs, hypot, isfinite, log, log2, pow, sin, sqrt
from libc.stdint cimport uint64_t

from .._core.memory cimport address
from .._trace.tape.graph cimport (
    ABSOLUTE,
    ADD,
    CONSTANT,
    COS,
    DIVIDE,
    EQUAL,
    EXP,
    HYPOT,
    INPUT,
    ISNAN,
    LESS,
    LESS_EQUAL,
    LOG,
    LOG10,
    MAXIMUM,
    MINIMUM,
    MULTIPLY,
    NEGATIVE,
    ONE,
    POWER,
    ROUTINE,
    SIN,
    SQRT,
    SUBTRACT,
    VARY,
    WHERE,
    Node,
)
from .anchors cimport (
    ARGUMENT,
    BALANCE,
    BASE,
    CARRIER,
    COUPLING,
    CROSSING,
    EXPONENT,
    FREQUENCY,
    LEVEL,
    MODULATION,
    RATE,
    SWING,
    WIDTH,
    Anchor,
    AnchoredSampler,
)
from .sampling cimport has


cdef enum:
    MOST_VISITS = 500   # of nodes, for one value


@cython.final
cdef class GraphSampler(AnchoredSampler):
    cdef object arrays
    cdef int visits
    cdef uint64_t redrawn       # the parameters of the present draw
    cdef bint is_like_start     # whether states have the size of their first values, or the data's
    cdef bint is_ringing        # whether all couplings have the pace
    cdef bint is_dithered       # whether a modulation is faster than its carrier
    cdef double pace            # the angle through which a solution turns over the span

    def load(self, list arrays, Py_ssize_t m):
        """The graph's inputs at the points."""
        self.arrays = arrays
        for k in range(self.count):
            self.anchors[k].size = 0
        for number, values in enumerate(arrays):
            self.inputs[<int>number] = address(values, m)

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
        if op == VARY and node.args[1] == node.args[2] == ONE:
            return self.pace / fabs(self.value(node.args[0], x, self.m - 1)
                                    - self.value(node.args[0], x, 0))
        if op == VARY and node.args[1] == ONE:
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

    cdef double swing(self, const Anchor* anchor, double* x, double p) noexcept nogil:
        """The most by which doubling the parameter moves the node, at a few points."""
        cdef double found = 0, before
        for k in range(1, 6):
            x[anchor.parameter] = 2 * p
            before = self.at(anchor.node, x, (self.m - 1) * k * k // 25)
            x[anchor.parameter] = p
            found = max(found, fabs(self.at(anchor.node, x, (self.m - 1) * k * k // 25) - before))
        return found

    cdef double measure(self, const Anchor* anchor, double* x, double p) noexcept nogil:
        if anchor.kind == SWING:
            return self.swing(anchor, x, p)
        x[anchor.parameter] = p
        if anchor.kind in (ARGUMENT, RATE, COUPLING, FREQUENCY, MODULATION, CARRIER):
            return self.spread(anchor.node, x)
        if anchor.partner >= 0 and has(self.redrawn, self.anchors[anchor.partner].parameter):
            self.settle(self.anchors + anchor.partner, x)
        for k in range(self.count - 1 if anchor.kind == LEVEL else 0):
            if self.anchors[k].is_late and self.anchors[k].parameter != anchor.parameter:
                self.settle(self.anchors + k, x)
        return self.at(anchor.node, x, anchor.point)

    cdef void settle(self, Anchor* anchor, double* x) noexcept nogil:
        """Bring an anchor back to what was drawn for it, after another parameter has moved."""
        x[anchor.parameter] = self.solve(anchor, x, self.aim_of(anchor, x))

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
        if anchor.kind == COUPLING and self.is_ringing:
            return self.pace
        if anchor.kind in (RATE, COUPLING):
            return self.between(0.3, 100)
        if anchor.kind == MODULATION:
            return self.turns() if self.is_dithered else self.spacing()
        if anchor.kind == CARRIER:
            return self.between(0.1, 20) if self.is_dithered else self.turns()
        if anchor.kind == SWING:
            return self.between(0.5, 8) if chance < 0.5 else self.turns() * self.between(0.05, 1)
        if anchor.kind == ARGUMENT:
            return pow(self.sharpness(), self.degree[anchor.node])
        return self.turns() if anchor.kind == FREQUENCY else self.level

    cdef void straighten(self, double* x, uint64_t which) noexcept nogil:
        """Take the swings out of their phases, be they factors or divisors."""
        cdef Anchor* anchor
        for k in range(self.count):
            anchor = self.anchors + k
            if anchor.kind == SWING and has(which, anchor.parameter):
                x[anchor.parameter] = 0
                if not isfinite(self.at(anchor.node, x, self.m - 1)):
                    x[anchor.parameter] = 1e100

    cdef void retune(self, double* x, uint64_t which) noexcept nogil:
        """The data show the mean frequency of a chirp, to which its swing has added. The anchors
        of a phase's swings follow that of its frequency."""
        cdef Anchor* anchor
        for k in range(self.count - 1):
            anchor = self.anchors + k
            j = anchor.parameter
            if anchor.kind == FREQUENCY and anchor[1].kind == SWING and has(which, j):
                x[j] = self.admitted(j, self.solve(anchor, x, anchor.target))

    cdef void draw(self, double* x, uint64_t which) noexcept nogil:
        cdef Anchor* anchor
        cdef double p
        cdef int j
        self.redrawn = which
        if self.has_equation:
            self.is_like_start = self.uniform() < 0.5
        if self.has_equation and self.oscillates:
            self.is_ringing = self.uniform() < 0.5
            self.pace = self.turns() if self.is_ringing else self.between(0.3, 100)
        if self.swings:
            self.is_dithered = self.uniform() < 0.25
        for j in range(self.n):
            if has(which & self.loose, j):
                x[j] = self.admitted(j, NAN)
            elif has(which, j):
                x[j] = 1
        self.straighten(x, which)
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
            elif anchor.kind == SWING:
                p *= self.sign(0.4)
            elif self.has_equation and anchor.kind != CROSSING:
                p = fabs(p) * self.sign(0.03)
            x[anchor.parameter] = self.admitted(anchor.parameter, p)
            if anchor.kind == LEVEL or anchor.partner >= 0:
                self.measure(anchor, x, x[anchor.parameter])
        self.retune(x, which)
        for j in range(self.n):
            if has(self.drawn, j) and not self.lower[j] <= x[j] <= self.upper[j]:
                x[j] = self.admitted(j, x[j])


cdef bint is_anchored(const Anchor* anchors, int count, int parameter) noexcept nogil:
    for k in range(count):
        if anchors[k].parameter == parameter:
            return True
    return False
