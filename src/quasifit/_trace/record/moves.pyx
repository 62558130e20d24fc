"""Rearranging and combining the nodes of a graph, so that as much as can be stays point by point.

`places` are flat indices into an array of `shape`: an array of them, one, or None for all in order.
"""

cimport cython
cimport numpy as cnp

import math

import numpy as np

from ..._core.kernels cimport QF_CONVOLVE, QF_GATHER, QF_JOIN
from ..tape.graph cimport CONSTANT, INPUT, ROUTINE, VARY, WHERE, ZERO, Node
from ..tape.routine cimport Routine

cnp.import_array()

cdef enum:
    MOVE_EFFORT = 4  # microseconds, for economy.py
    # Work of more operations than these is not done again for its entries, or in another order.
    MOST_FOR_ONE = 40
    MOST_FOR_SOME = 300
    MOST_FOR_ALL = 2000
    MOST_INPUTS = 500   # beyond which no more are made by moving them
    DEEPEST = 200
    UNLIKE = -2


cdef within(tuple own, tuple shape, places):
    """The places in an array of shape `own` that is broadcast to `shape`."""
    cdef Py_ssize_t size = math.prod(own), rest, place = 0, step = 1, axis
    if size == math.prod(shape):
        return places
    if type(places) is not int:
        whole = np.broadcast_to(np.arange(size).reshape(own), shape)
        return whole if places is None else whole.reshape(-1).take(places)
    rest = places
    for axis in range(1, len(own) + 1):
        place += step * (rest % <Py_ssize_t>shape[-axis] if own[-axis] > 1 else 0)
        rest, step = rest // <Py_ssize_t>shape[-axis], step * <Py_ssize_t>own[-axis]
    return place


cpdef int joined(Graph graph, list nodes, tuple shapes, tuple shape) except -1:
    """The entries of the nodes, one after another."""
    if len(nodes) == 1 and (shapes[0] == shape or not graph.nodes[<int>nodes[0]].varies):
        return nodes[0]
    return graph.routine(Routine(QF_JOIN, shapes, shape), nodes)


cdef int from_join(Graph graph, int node, Routine routine, places, tuple new_shape) except -1:
    """Those entries without the join, or UNLIKE."""
    cdef list operands = graph.operands(node)
    if len(operands) == routine.size:
        if type(places) is int:
            return operands[places]
        if places.size <= routine.size:
            return rolled(graph, [operands[k] for k in places.ravel().tolist()], new_shape)
        return UNLIKE
    cdef Py_ssize_t first = 0, size
    low, high = (places, places) if type(places) is int else (places.min(), places.max())
    for operand, own in zip(operands, routine.shapes):
        size = math.prod(own)
        if first <= low and high < first + size:
            return moved(graph, operand, own, places - first, new_shape)
        first += size
    return UNLIKE


cpdef int gathered(Graph graph, int node, tuple shape, places, tuple new_shape) except -1:
    """By a routine. A place of -1 gives 0."""
    cdef Routine routine = graph.routine_of(node)
    cdef Py_ssize_t size = math.prod(shape)
    cdef int found
    cdef bint is_whole = routine is not None and routine.size == size
    if 0 in new_shape:
        return ZERO
    if places is None:
        places = np.arange(size)
    if is_whole and routine.kind == QF_GATHER:
        inner = routine.integers.take(places)
        places = int(inner) if type(places) is int else np.where(
            places < 0, -1, inner.reshape(places.shape))
        return gathered(graph, graph.nodes[node].args[0], routine.shapes[0], places, new_shape)
    low, high = (places, places) if type(places) is int else (places.min(), places.max())
    if low == high:
        places, new_shape = int(low), ()
    if high < 0 or node == ZERO:
        return ZERO
    if low >= 0 and not graph.nodes[node].varies:
        return node
    if type(places) is not int and 0 <= low and high - low + 1 == places.size and (
            places.ravel() == np.arange(low, high + 1)).all():
        if is_whole and routine.kind == QF_CONVOLVE and 4 * places.size < 3 * size:
            return graph.routine(
                Routine(QF_CONVOLVE, routine.shapes, new_shape, routine.linear,
                        routine.integers - low, routine.numbers, work=routine.work),
                graph.operands(node))
        if places.size == size and new_shape == shape:
            return node
    if is_whole and routine.kind == QF_JOIN and low >= 0:
        found = from_join(graph, node, routine, places, new_shape)
        if found != UNLIKE:
            return found
    return graph.routine(Routine(QF_GATHER, (shape,), new_shape, 1, places), [node])


@cython.final
cdef class Move:
    """To rearrange the result of work on each point is to do that work on rearranged inputs."""

    cdef Graph graph
    cdef tuple shape, new_shape
    cdef object places
    cdef dict done
    cdef int budget

    cdef int leaf(self, int i, tuple own) except -1:
        cdef Graph graph = self.graph
        places = within(own, self.shape, self.places)
        if graph.nodes[i].op == ROUTINE or graph.nodes[i].moves:
            return gathered(graph, i, own, places, self.new_shape)
        cdef cnp.ndarray values = graph.inputs[<int>graph.nodes[i].value]
        if type(places) is int:
            return graph.constant((<double*>cnp.PyArray_DATA(values))[<Py_ssize_t>places])
        if len(graph.inputs) > MOST_INPUTS:
            return UNLIKE
        return graph.array((values if places is None else values.take(places)).reshape(
            self.new_shape))

    cdef int visit(self, int i) except -1:
        cdef Node node = self.graph.nodes[i]
        if not node.varies:
            return i
        found = self.done.get(i)
        if found is None:
            found = self.done[i] = self.rebuild(i, node)
        return found

    cdef int rebuild(self, int i, Node node) except -1:
        cdef Graph graph = self.graph
        cdef Routine routine = graph.routine_of(i)
        if node.op == INPUT:
            return self.leaf(i, graph.shape_of_input(i))
        if routine is not None and routine.shape is not None:
            return self.leaf(i, routine.shape)
        self.budget -= 1
        for k in range(3):
            if self.budget < 0:
                return UNLIKE
            if k and routine is not None and routine.shapes[-1] is not None:
                break  # a table
            node.args[k] = self.visit(node.args[k])
            if node.args[k] == UNLIKE:
                return UNLIKE
            if k == 0 and node.op == WHERE and graph.nodes[node.args[0]].op == CONSTANT:
                return self.visit(node.args[1 if graph.nodes[node.args[0]].value != 0 else 2])
        return graph.intern(node.op, node.args[0], node.args[1], node.args[2], node.value)


cpdef int moved(Graph graph, int node, tuple shape, places, tuple new_shape) except -1:
    if not graph.nodes[node].varies or (places is None and shape == new_shape):
        return node
    if 0 in new_shape:
        return ZERO
    graph.effort += MOVE_EFFORT
    if graph.is_sparse and graph.nodes[node].moves:
        return gathered(graph, node, shape, places, new_shape)
    cdef Move move = Move.__new__(Move)
    move.graph, move.shape, move.places, move.new_shape = graph, shape, places, new_shape
    move.done = {}
    move.budget = MOST_FOR_ALL if places is None else MOST_FOR_SOME if new_shape else MOST_FOR_ONE
    cdef int found = move.visit(node)
    return gathered(graph, node, shape, places, new_shape) if found == UNLIKE else found


@cython.final
cdef class Roll:
    """Numbers that differ only in their constants are one expression in arrays of those."""

    cdef Graph graph
    cdef tuple shape
    cdef dict done
    cdef Py_ssize_t count  # of the nodes in each call

    cdef int visit(self, const int* nodes, int depth) except -1:
        for k in range(1, self.count):
            if nodes[k] != nodes[0]:
                break
        else:
            return nodes[0]
        key = (<char*>nodes)[:self.count * sizeof(int)]
        found = self.done.get(key)
        if found is None:
            found = self.done[key] = self.rebuild(nodes, depth)
        return found

    cdef int rebuild(self, const int* nodes, int depth) except -1:
        cdef Graph graph = self.graph
        cdef Node first = graph.nodes[nodes[0]]
        cdef Routine routine = graph.routine_of(nodes[0])
        cdef Py_ssize_t count = self.count, k
        cdef bint are_leaves = True, are_alike = depth < DEEPEST, have_one_value = True
        for k in range(count):
            are_leaves &= graph.nodes[nodes[k]].op < 0 or graph.nodes[nodes[k]].op == VARY
            are_alike &= graph.nodes[nodes[k]].op == first.op
            have_one_value &= graph.nodes[nodes[k]].value == first.value
        if are_leaves and are_alike and first.op == CONSTANT:
            values = [graph.nodes[nodes[k]].value for k in range(count)]
            return graph.array(np.array(values).reshape(self.shape))
        if are_leaves:
            return joined(graph, [nodes[k] for k in range(count)], ((),) * count, self.shape)
        if are_alike and routine is not None and routine.kind == QF_GATHER:
            return self.regather(nodes, routine)
        if not (are_alike and have_one_value and (routine is None or routine.shape is None)):
            return UNLIKE
        room = np.empty(count, np.intc)
        cdef int* operands = <int*>cnp.PyArray_DATA(room)
        for slot in range(3):
            for k in range(count):
                operands[k] = graph.nodes[nodes[k]].args[slot]
                if slot and routine is not None and routine.shapes[-1] is not None and (
                        operands[k] != operands[0]):
                    return UNLIKE
            first.args[slot] = self.visit(operands, depth + 1)
            if first.args[slot] == UNLIKE:
                return UNLIKE
        return graph.intern(first.op, first.args[0], first.args[1], first.args[2], first.value)

    cdef int regather(self, const int* nodes, Routine first) except -1:
        cdef Graph graph = self.graph
        cdef int source = graph.nodes[nodes[0]].args[0]
        cdef Routine own
        places = []
        for k in range(self.count):
            own = graph.routine_of(nodes[k])
            if (own.kind != QF_GATHER or own.shapes != first.shapes
                    or graph.nodes[nodes[k]].args[0] != source):
                return UNLIKE
            places.append(own.integers.item())
        return gathered(graph, source, first.shapes[0], np.array(places), self.shape)


cpdef int rolled(Graph graph, list nodes, tuple shape) except -1:
    """One node for an array of uniforms."""
    if not nodes:
        return ZERO
    cdef Roll roll = Roll.__new__(Roll)
    roll.graph, roll.shape, roll.done, roll.count = graph, shape, {}, len(nodes)
    numbers = np.array(nodes, np.intc)
    cdef int found = roll.visit(<int*>cnp.PyArray_DATA(numbers), 0)
    return joined(graph, nodes, ((),) * len(nodes), shape) if found == UNLIKE else found


cdef int choose(Graph graph, int condition, int a, int b, dict done, int depth) except -1:
    if a == b:
        return a
    found = done.get((a, b))
    if found is not None:
        return found
    cdef Node yes = graph.nodes[a], no = graph.nodes[b]
    cdef bint is_uniform = not graph.nodes[condition].varies
    cdef bint are_alike = (0 <= yes.op == no.op != VARY and yes.value == no.value
                           and depth < DEEPEST
                           and len(done) < MOST_FOR_ALL and (is_uniform or yes.op < ROUTINE))
    cdef int unlike = 0
    for k in range(3):
        unlike += yes.args[k] != no.args[k]
        are_alike &= yes.args[k] != b and no.args[k] != a
    if yes.op == ROUTINE and len(graph.routine_of(a).shapes) > 3:
        are_alike = False
    if are_alike and (is_uniform or (unlike == 1 and yes.varies and no.varies)):
        for k in range(3):
            yes.args[k] = choose(graph, condition, yes.args[k], no.args[k], done, depth + 1)
        found = graph.intern(yes.op, yes.args[0], yes.args[1], yes.args[2], yes.value)
    else:
        found = graph.operation(WHERE, condition, a, b)
    done[a, b] = found
    return found


def chosen(Graph graph, int condition, int a, int b):
    """where(condition, a, b), with the choice made as early as it can be, so that what the two
    have in common is computed once."""
    return choose(graph, condition, a, b, {}, 0)


def share_work(Graph graph, int a, int b):
    """Whether two nodes have an operation on arrays in common."""
    cdef bytearray users = bytearray(max(a, b) + 1)
    users[a] |= 1
    users[b] |= 2
    for i in range(max(a, b), 0, -1):
        if users[i] and graph.nodes[i].op >= 0 and graph.nodes[i].varies:
            if users[i] == 3:
                return True
            for k in range(3):
                users[graph.nodes[i].args[k]] |= users[i]
    return False
