"""Building nodes in their cheapest form. Each rewrite keeps the value up to rounding."""

from libc.math cimport INFINITY, fabs, ilogb, ldexp, log

import numpy as np

from ..._core.kernels cimport QF_JOIN
from ..._core.memory cimport address
from .graph cimport (
    ADD,
    CONSTANT,
    DIVIDE,
    ERF,
    ERF_BY_GAUSSIAN,
    ERFC,
    ERFC_BY_GAUSSIAN,
    EXACT_ADD,
    EXACT_DIVIDE,
    EXACT_LOG2,
    EXACT_LOG10,
    EXACT_MULTIPLY,
    EXACT_POWER,
    EXP,
    INPUT,
    LOG,
    LOG2,
    LOG10,
    MULTIPLY,
    NEGATIVE,
    ONE,
    POWER,
    POWER_WITH_LOG,
    SQRT,
    SUBTRACT,
    TIMES,
    WHERE,
    ZERO,
    Node,
)


cdef inline bint is_constant(Graph graph, int i) noexcept:
    return graph.nodes[i].op == CONSTANT


cdef Factors split(Graph graph, int i) noexcept:
    """`multiply` keeps a uniform factor outermost, as the second operand."""
    if not graph.nodes[i].varies:
        return Factors(i, ONE)
    if graph.nodes[i].op == MULTIPLY and not graph.nodes[graph.nodes[i].args[1]].varies:
        return Factors(graph.nodes[i].args[1], graph.nodes[i].args[0])
    return Factors(ONE, i)


cdef int plain_product(Graph graph, int op, int a, int b) except -1:
    if a == ONE or b == ONE:
        return b if a == ONE else a
    if op == MULTIPLY and is_constant(graph, a) and is_constant(graph, b):
        return graph.constant(graph.nodes[a].value * graph.nodes[b].value)
    return graph.operation(op, min(a, b), max(a, b))


cdef int product(Graph graph, int op, int a, int b) except -1:
    cdef Factors left = split(graph, a), right = split(graph, b)
    cdef int varying = plain_product(graph, op, left.varying, right.varying)
    cdef int uniform = plain_product(graph, op if varying == ONE else MULTIPLY, left.uniform,
                                     right.uniform)
    if varying == ONE or uniform == ONE:
        return uniform if varying == ONE else varying
    return graph.operation(MULTIPLY, varying, uniform)


cdef int multiply(Graph graph, int a, int b) except -1:
    return product(graph, MULTIPLY, a, b)


cdef int divide(Graph graph, int a, int b) except -1:
    cdef Factors top = split(graph, a), bottom = split(graph, b)
    cdef int varying = top.varying, uniform = top.uniform
    if varying == ONE and bottom.varying == ONE:
        return a if b == ONE else graph.operation(DIVIDE, a, b)
    if bottom.uniform != ONE:
        uniform = graph.operation(DIVIDE, uniform, bottom.uniform)
    if bottom.varying != ONE:
        # The schedule multiplies by the reciprocal, which the derivatives need anyway. As a third
        # operand it is sure to come first.
        reciprocal = graph.operation(DIVIDE, ONE, bottom.varying)
        varying = reciprocal if varying == ONE else graph.operation(
            DIVIDE, varying, bottom.varying, reciprocal)
    return multiply(graph, varying, uniform)


cdef int logarithm(Graph graph, int a) except -1:
    """log a. For a uniform times or over known data, the logarithms of the data are taken now, in
    a unit near their middle so that the two terms do not cancel."""
    cdef Factors factors = split(graph, a)
    cdef Node data = graph.nodes[factors.varying]
    cdef int sign = -1 if data.op == DIVIDE and data.args[0] == ONE else 1
    data = graph.nodes[data.args[1]] if sign < 0 else data
    if data.op != INPUT or data.moves or graph.is_sparse:
        return graph.operation(LOG, a)
    values = graph.inputs[<int>data.value]
    cdef Py_ssize_t size = values.size, k
    cdef const double* x = address(values, size)
    cdef double least = INFINITY, most = 0
    for k in range(size):
        if x[k] < 0:
            return graph.operation(LOG, a)
        if 0 < x[k] < INFINITY:
            least, most = min(least, x[k]), max(most, x[k])
    if not 1e-100 < least <= most < 1e100:
        return graph.operation(LOG, a)
    cdef int shift = (ilogb(least) + ilogb(most)) // 2
    logs = np.empty_like(values)
    cdef double* out = address(logs, size)
    for k in range(size):
        out[k] = sign * log(ldexp(x[k], -shift))
    cdef int rest = multiply(graph, factors.uniform, graph.constant(ldexp(1, sign * shift)))
    return graph.operation(ADD, graph.array(logs), graph.operation(LOG, rest))


cdef int power(Graph graph, int a, int b) except -1:
    """Small whole and half powers as products and roots. One whose exponent is fitted gets the
    logarithm, which its derivative needs anyway and by which the lanes compute it."""
    cdef double exponent = graph.nodes[b].value
    cdef int result = ONE, square = a, halves
    if graph.nodes[b].moves and (graph.nodes[a].varies or graph.nodes[b].varies):
        return graph.operation(POWER_WITH_LOG, a, b, logarithm(graph, a))
    if not (is_constant(graph, b) and fabs(exponent) <= 12 and 2 * exponent == <int>(2 * exponent)):
        return graph.operation(POWER, a, b)
    halves = <int>fabs(2 * exponent)
    if halves & 1:
        result = graph.operation(SQRT, a)
    halves >>= 1
    while halves:
        if halves & 1:
            result = multiply(graph, result, square)
        halves >>= 1
        if halves:
            square = multiply(graph, square, square)
    return divide(graph, ONE, result) if exponent < 0 else result


cdef int make(Graph graph, int op, int a, int b, int c) except -1:
    if op == MULTIPLY or op == TIMES:
        return product(graph, op, a, b)
    if op == NEGATIVE:
        return multiply(graph, a, graph.constant(-1))
    if op == DIVIDE:
        return divide(graph, a, b)
    if op == POWER:
        return power(graph, a, b)
    if (op == ERF or op == ERFC) and graph.nodes[a].varies:
        b = graph.operation(EXP, multiply(graph, multiply(graph, a, a), graph.constant(-1)))
        return graph.operation(ERF_BY_GAUSSIAN if op == ERF else ERFC_BY_GAUSSIAN, a, b)
    if op == ADD and (a == ZERO or b == ZERO):
        return b if a == ZERO else a
    if op == ADD:
        return graph.operation(ADD, min(a, b), max(a, b))
    if op == SUBTRACT and b == ZERO:
        return a
    if op == WHERE and (is_constant(graph, a) or b == c):
        return c if b == c or graph.nodes[a].value == 0 else b
    return graph.operation(op, a, b, c)


cdef int make_routine(Graph graph, Routine routine, list operands) except -1:
    """A uniform factor stays outside what is linear, which then serves derivatives as well."""
    cdef int uniform = ONE
    cdef Factors factors
    if routine.kind == QF_JOIN and not any(operands):
        return ZERO
    for k in range(min(len(operands), 2)):
        if routine.linear >> k & 1 and operands[k] == ZERO:
            return ZERO
        if routine.linear >> k & 1 and graph.nodes[<int>operands[k]].varies:
            factors = split(graph, operands[k])
            operands[k], uniform = factors.varying, multiply(graph, uniform, factors.uniform)
    return multiply(graph, graph.routine(routine, operands), uniform)


cdef int make_exactly(Graph graph, int op, int a, int b, int c) except -1:
    """As `make`, but with the very bits that NumPy gives."""
    if op == POWER and is_constant(graph, b):
        if graph.nodes[b].value == 2:
            op, b = MULTIPLY, a
        elif graph.nodes[b].value == -1:
            op, a, b = DIVIDE, ONE, a
        elif graph.nodes[b].value == 1 or graph.nodes[b].value == 0.5:
            return power(graph, a, b)
    op = (EXACT_ADD if op == ADD else EXACT_MULTIPLY if op == MULTIPLY
          else EXACT_DIVIDE if op == DIVIDE else EXACT_POWER if op == POWER
          else EXACT_LOG2 if op == LOG2 else EXACT_LOG10 if op == LOG10 else op)
    return make(graph, op, a, b, c)
