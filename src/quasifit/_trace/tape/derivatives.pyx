"""Exact derivatives of a graph, in forward mode, by the rules in csrc/operations.h."""

from libc.string cimport memset

from functools import partial

from ..._core.kernels import operations
from ..record.tracer import apply, parameters

from ..._core.kernels cimport QF_JOIN, QF_OPERATION_COUNT
from .algebra cimport Factors, make, make_routine, multiply, split
from .graph cimport (
    ADD,
    CONSTANT,
    EQUAL,
    FIRST_PARAMETER,
    MORE,
    MULTIPLY,
    ONE,
    PARAMETER,
    ROUTINE,
    TIMES,
    VARY,
    WHERE,
    ZERO,
    Node,
)
from .routine cimport Routine
from ..record.tracer cimport lift, tracer

# The rules, traced once as expressions in four parameters: a, b, c and y.
cdef Graph rules = Graph(4)
cdef int[QF_OPERATION_COUNT][3] rule_nodes


cdef read_rules():
    names = {name: partial(apply, rules, op) for op, (name, _, _) in enumerate(operations())}
    names.update(zip("abcy", parameters(rules)))
    for op, (_, _, slopes) in enumerate(operations()):
        for k, slope in enumerate(eval(f"[{slopes}]", names)):
            rule_nodes[<int>op][<int>k] = lift(rules, slope).node


read_rules()


cdef int substitute(Graph graph, int rule, const int* abcy) except -1:
    cdef Node node = rules.nodes[rule]
    if rule == ZERO:
        return ZERO
    if node.op == CONSTANT:
        return graph.constant(node.value)
    if node.op == PARAMETER:
        return abcy[<int>node.value]
    return make(graph, node.op, substitute(graph, node.args[0], abcy),
                substitute(graph, node.args[1], abcy), substitute(graph, node.args[2], abcy))


cdef int slope_of(Graph graph, int i, int k) except -1:
    """The partial derivative of node i by its operand k."""
    cdef Node node = graph.nodes[i]
    cdef int[4] abcy = [node.args[0], node.args[1], node.args[2], i]
    return substitute(graph, rule_nodes[node.op][k], abcy)


cdef char* reachable(Graph graph, Arena arena, int root) except NULL:
    cdef char* used = <char*>arena.take(root + 1)
    memset(used, 0, root + 1)
    used[root] = True
    for i in range(root, 0, -1):
        if used[i]:
            for k in range(3):
                used[graph.nodes[i].args[k]] = True
    return used


cdef int add(Graph graph, int a, int b) except -1:
    """a + b, keeping a common factor outside."""
    cdef Factors left = split(graph, a), right = split(graph, b)
    if a == ZERO or b == ZERO:
        return b if a == ZERO else a
    if left.varying == right.varying:
        return multiply(graph, left.varying, make(graph, ADD, left.uniform, right.uniform, ZERO))
    if left.uniform == right.uniform:
        return multiply(graph, make(graph, ADD, left.varying, right.varying, ZERO), left.uniform)
    return make(graph, ADD, a, b, ZERO)


cdef int choice(Graph graph, int condition, int a, int b) except -1:
    """where(condition, a, b). Not even a uniform factor of the side not taken may leak NaN."""
    cdef Factors left = split(graph, a), right = split(graph, b)
    if a == b or graph.nodes[condition].varies:
        return make(graph, WHERE, condition, a, b)
    if a == ZERO and right.varying != ONE:
        left.varying = ZERO
    if b == ZERO and left.varying != ONE:
        right.varying = ZERO
    return multiply(graph, make(graph, WHERE, condition, left.varying, right.varying),
                    make(graph, WHERE, condition, left.uniform, right.uniform))


cdef bint is_left_at_once(Graph graph, int condition, const int* d) noexcept:
    """Whether it is an equality that any change ends, as `beta == 1`. The slope is then that of the
    general case."""
    cdef Node node = graph.nodes[condition]
    return node.op == EQUAL and not node.varies and d[node.args[0]] != d[node.args[1]]


cdef int through_routine(Graph graph, int i, const int* d) except -1:
    cdef Routine routine = graph.routine_of(i)
    cdef list operands = graph.operands(i)
    cdef int total = ZERO, change
    cdef Factors factors
    if routine.kind == QF_JOIN:
        return make_routine(graph, routine, [d[<int>operand] for operand in operands])
    for k in range(len(operands)):
        change = d[<int>operands[k]]
        if change != ZERO and k < 2 and routine.linear >> k & 1:
            changed = operands.copy()
            changed[k] = change
            total = add(graph, total, make_routine(graph, routine, changed))
        elif change != ZERO and routine.slope is not None:
            factors = split(graph, change)
            stand_ins = [tracer(graph, operand, shape or ())
                         for operand, shape in zip(operands, routine.shapes)]
            found = routine.slope(routine, stand_ins, tracer(graph, i, routine.shape or ()), k,
                                  tracer(graph, factors.varying, routine.shapes[k] or ()))
            total = add(graph, total, multiply(graph, lift(graph, found).node, factors.uniform))
    return total


cdef int propagate(Graph graph, int root, const char* used, int* slopes, int* d) except -1:
    """d := the change of each node that is used, given those of the leaves. `slopes` remembers
    the partial derivatives, and starts as -1."""
    cdef int operand, slope, i
    cdef const int* args
    graph.make = make
    for i in range(FIRST_PARAMETER + graph.n, root + 1):
        if not used[i] or graph.nodes[i].op < 0 or graph.nodes[i].op in (MORE, VARY):
            continue
        if graph.nodes[i].op == ROUTINE:
            d[i] = through_routine(graph, i, d)
            continue
        if graph.nodes[i].op == WHERE:
            args = graph.nodes[i].args
            d[i] = (d[args[2]] if is_left_at_once(graph, args[0], d)
                    else choice(graph, args[0], d[args[1]], d[args[2]]))
            continue
        for k in range(3):
            operand = d[graph.nodes[i].args[k]]
            if operand == ZERO:
                continue
            if slopes[3 * i + k] < 0:
                slopes[3 * i + k] = slope_of(graph, i, k)
            slope = slopes[3 * i + k]
            if slope != ZERO:
                # A point that a parameter does not move has derivative 0, even where a slope
                # on the way is infinite: sqrt(a x) at x = 0.
                d[i] = add(graph, d[i], make(
                    graph, TIMES if graph.nodes[i].varies or graph.is_careful else MULTIPLY, slope,
                    operand, ZERO))
    return 0


cdef inline int* integers(Arena arena, int count, int byte) except NULL:
    return <int*>memset(arena.take(count * sizeof(int)), byte, count * sizeof(int))


cdef int differentiate(Graph graph, Arena arena, int root, fixed, int* out) except -1:
    """out[j] := the node for d root / d parameter j; ZERO for those in `fixed`."""
    cdef int count = max(root + 1, FIRST_PARAMETER + graph.n)
    cdef char* used = reachable(graph, arena, root)
    cdef int* d = integers(arena, count, 0)
    cdef int* slopes = integers(arena, 3 * count, -1)
    for j in range(graph.n):
        out[j] = ZERO
        if not (fixed and j in fixed):
            memset(d, 0, count * sizeof(int))
            d[FIRST_PARAMETER + j] = ONE
            propagate(graph, root, used, slopes, d)
            out[j] = d[root]
    return 0


cdef int joint_root(Graph graph, list roots) except -1:
    cdef int last = ZERO
    for root in roots:
        last = graph.operation(MORE, root, ZERO, last)
    return last


cdef list tangent(Graph graph, list roots, dict seeds):
    """The changes of the roots, for those that `seeds` gives to some leaves."""
    cdef Arena arena = Arena()
    cdef int last = joint_root(graph, roots)
    cdef int* d = integers(arena, graph.count, 0)
    for leaf, change in seeds.items():
        d[<int>leaf] = change
    propagate(graph, last, reachable(graph, arena, last), integers(arena, 3 * graph.count, -1), d)
    return [d[<int>root] for root in roots]


cdef list nonzero_slopes(Graph graph, list roots, list leaves):
    """(the root's number, the leaf's number, the derivative) for those that are not 0. Each pass
    visits only the nodes that its leaf moves."""
    cdef Arena arena = Arena()
    cdef int last = joint_root(graph, roots), count = graph.count, rows = len(roots), i
    cdef char* used = reachable(graph, arena, last)
    cdef char* moved = <char*>arena.take(count)
    cdef int* slopes = integers(arena, 3 * count, -1)
    cdef int* d = integers(arena, count, 0)
    cdef int* outputs = integers(arena, rows, 0)
    cdef const int* args
    cdef list found = []
    for i in range(rows):
        outputs[i] = roots[i]
    for column, leaf in enumerate(leaves):
        memset(d, 0, count * sizeof(int))
        memset(moved, 0, count)
        d[<int>leaf], moved[<int>leaf] = ONE, True
        for i in range(<int>leaf + 1, last + 1):
            args = graph.nodes[i].args
            moved[i] = used[i] & (moved[args[0]] | moved[args[1]] | moved[args[2]])
        propagate(graph, last, moved, slopes, d)
        for i in range(rows):
            if d[outputs[i]] != ZERO:
                found.append((i, column, d[outputs[i]]))
    return found
