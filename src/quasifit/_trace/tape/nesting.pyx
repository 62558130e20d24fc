"""A part of a graph as a tape of its own, which a routine runs again and again."""

from libc.string cimport memset

from ..._core.kernels cimport QF_JOIN
from ..._core.memory cimport Arena
from .compiler cimport compile_node, compile_outputs, simplify
from .derivatives cimport nonzero_slopes, tangent
from .graph cimport CONSTANT, FIRST_PARAMETER, INPUT, MORE, ONE, ROUTINE, ZERO, Graph, Node
from .routine cimport Routine


cdef enum:
    IS_VARIABLE = 1
    DEPENDS = 2
    IS_NEEDED = 4


cpdef list operands_of(Graph graph, int i):
    cdef Node node = graph.nodes[i]
    if node.op < 0 or node.op == MORE:
        return []
    return graph.operands(i) if node.op == ROUTINE else [node.args[0], node.args[1], node.args[2]]


cpdef int rebuilt(Graph graph, Graph source, int i, list operands) except -1:
    if source.nodes[i].op == ROUTINE:
        return graph.routine(source.routine_of(i), operands)
    return graph.operation(source.nodes[i].op, operands[0], operands[1], operands[2])


def reaching(Graph graph, roots):
    """The nodes that the roots need, with themselves."""
    cdef set seen = set(roots)
    cdef list waiting = list(seen)
    while waiting:
        for k in operands_of(graph, waiting.pop()):
            if k not in seen:
                seen.add(k)
                waiting.append(k)
    return seen


def simplified(Graph graph, list roots):
    cdef int count = len(roots) + 1
    # The last keeps the whole from being 0.
    cdef int whole = graph.routine(Routine(QF_JOIN, ((),) * count, (count,)), [*roots, ONE])
    return graph.operands(simplify(graph, Arena(), whole))[:-1] if roots else []


def changes(Graph graph, list roots, dict seeds):
    """Of the roots, for those of some parameters, predictors or variables."""
    graph.is_careful = True
    try:
        return tangent(graph, roots, seeds)
    finally:
        graph.is_careful = False


def jacobian_entries(Graph graph, list roots, list variables):
    """(row, column, node) for the derivatives of the roots by the variables that are not 0."""
    graph.is_careful = True
    try:
        return sorted(nonzero_slopes(graph, roots, variables))
    finally:
        graph.is_careful = False


def depending_on(Graph graph, roots, variables):
    """The nodes that the roots need and that depend on the variables, in their order."""
    cdef int last = max(roots, default=0), first = min(variables, default=last + 1), i
    cdef Arena arena = Arena()
    cdef char* flags = <char*>memset(arena.take(graph.count), 0, graph.count)
    cdef const int* args
    for variable in variables:
        flags[<int>variable] = IS_VARIABLE | DEPENDS
    for root in roots:
        flags[<int>root] |= IS_NEEDED
    for i in range(first, last + 1):
        args = graph.nodes[i].args
        flags[i] |= (flags[args[0]] | flags[args[1]] | flags[args[2]]) & DEPENDS
    found = []
    for i in range(last, first - 1, -1):
        if flags[i] == DEPENDS | IS_NEEDED:
            for k in range(3):
                flags[graph.nodes[i].args[k]] |= IS_NEEDED
            if graph.nodes[i].op != MORE:
                found.append(i)
    return found[::-1]


def substituted(Graph graph, int root, dict new):
    """The root, with other nodes in place of some."""
    new = new.copy()
    for i in depending_on(graph, [root], set(new)):
        new[i] = rebuilt(graph, graph, i, [new.get(k, k) for k in operands_of(graph, i)])
    return new.get(root, root)


cdef class Nest:
    """The nodes `inside` of a graph, as the graph `inner`, in which `roots` are theirs.

    Its first parameters are the `variables` if `shape` is (), and else its first predictors are.
    What else it takes from outside follows them: the uniforms `numbers`, and the `arrays`, each of
    which is a node and a shape.
    """

    cdef readonly Graph inner
    cdef readonly list roots, variables, numbers, arrays

    def __init__(self, Graph graph, list roots, list variables, list inside, tuple shape):
        cdef dict new = {}, outside = {}
        cdef set own = {*inside, *variables}
        cdef Routine routine
        uses = {-1: [(root, shape) for root in roots]}
        for i in inside:
            routine, operands = graph.routine_of(i), operands_of(graph, i)
            shapes = [None] * 3 if routine is None else routine.shapes
            uses[i] = [(k, shape if wanted is None else wanted)
                       for k, wanted in zip(operands, shapes)]
        for pairs in uses.values():
            outside.update({pair: None for pair in pairs if pair[0] not in own})
        self.numbers = sorted({k for k, _ in outside if not (
            graph.nodes[<int>k].varies or graph.nodes[<int>k].op == CONSTANT)})
        first = 0 if shape else len(variables)
        self.inner, self.arrays = Graph(first + len(self.numbers), graph.limit), []
        for j, k in enumerate(variables):
            new[k] = self.inner.predictor(j, shape) if shape else FIRST_PARAMETER + j
        new.update({k: FIRST_PARAMETER + first + j for j, k in enumerate(self.numbers)})
        for k, wanted in outside:
            if graph.nodes[<int>k].op == CONSTANT:
                new[k] = self.inner.constant(graph.nodes[<int>k].value)
            elif graph.nodes[<int>k].op == INPUT and not graph.nodes[<int>k].moves:
                new[k] = self.inner.array(graph.inputs[<int>graph.nodes[<int>k].value])
            elif graph.nodes[<int>k].varies:
                number = (len(variables) if shape else 0) + len(self.arrays)
                new[k, wanted] = self.inner.predictor(number, wanted)
                self.arrays.append((k, wanted))
        for i in inside:
            new[i] = rebuilt(self.inner, graph, i,
                             [new[pair] if pair in new else new[pair[0]] for pair in uses[i]])
        self.variables = [new[k] for k in variables]
        self.roots = [new[pair] if pair in new else new[pair[0]] for pair in uses[-1]]

    def uniforms(self, int first):
        """A tape for roots that are uniforms, which can stop after the `first` few."""
        return compile_outputs(self.inner, self.roots, first, ())

    def tape(self, list nodes, tuple shape, Py_ssize_t size):
        """Its value is the nodes, of this shape and size each, one after another."""
        cdef tuple whole = (size * (len(nodes) + 1),)
        # The last keeps the result an array, also if all others are 0.
        cdef int root = self.inner.routine(Routine(QF_JOIN, (shape,) * (len(nodes) + 1), whole),
                                           [*nodes, ONE])
        return compile_node(self.inner, root, whole, range(self.inner.n), ZERO)
