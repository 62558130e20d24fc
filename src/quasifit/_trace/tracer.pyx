"""The stand-in for a number or an array that records what a model does with it."""

cimport cython
cimport numpy as cnp

import math

import numpy as np

from .._core.kernels import operations

from .graph cimport (
    ABSOLUTE,
    ADD,
    DIVIDE,
    EQUAL,
    FIRST_PARAMETER,
    LESS,
    LESS_EQUAL,
    MAXIMUM,
    MULTIPLY,
    NEGATIVE,
    POWER,
    SUBTRACT,
    ZERO,
)

cnp.import_array()

# What a model may call directly: the operations that have derivatives.
OPCODES = {name: op for op, (name, _, slopes) in enumerate(operations()) if slopes}
cdef dict opcodes = OPCODES

# Filled in by rules.py, by name: everything that is built from those operations.
UFUNCS, FUNCTIONS, METHODS = {}, {}, {}


cpdef Tracer tracer(Graph graph, int node, tuple shape, bint boolean=False):
    cdef Tracer t = Tracer.__new__(Tracer)
    t.graph, t.node, t.shape, t.boolean = graph, node, shape, boolean
    return t


def parameters(Graph graph):
    return [tracer(graph, FIRST_PARAMETER + j, ()) for j in range(graph.n)]


cpdef Tracer lift(Graph graph, value):
    """Any operand as a tracer."""
    if type(value) is Tracer:
        if (<Tracer>value).graph is not graph:
            graph.fail("a value kept from an earlier call")
        if (<Tracer>value).writes is not None and (<Tracer>value).seen != len(value.writes):
            graph.fail("an array that was changed through a view of it")
        return value
    if isinstance(value, (float, int)):
        return tracer(graph, graph.constant(value), (), isinstance(value, bool))
    if not cnp.PyArray_CheckExact(value):
        if isinstance(value, (np.ma.MaskedArray, np.matrix)):
            graph.fail(f"a {type(value).__name__}")
        if hasattr(type(value), "magnitude") or hasattr(type(value), "to_value"):
            graph.fail("a quantity with a unit")
        value = np.asarray(value)
    for array, stored in graph.overwritten:
        if array is value:
            return stored
        if np.may_share_memory(array, value):
            graph.fail("a view of an array that was changed in place")
    if cnp.PyArray_ISOBJECT(value):
        return METHODS["from_objects"](graph, value)
    if not cnp.PyArray_ISNUMBER(value) or cnp.PyArray_ISCOMPLEX(value):
        graph.fail(f"values of dtype {value.dtype}")
    return tracer(graph, graph.array(value), value.shape, cnp.PyArray_ISBOOL(value))


cdef inline tuple joint_shape(tuple a, tuple b):
    return a if not b or a == b else b if not a else np.broadcast_shapes(a, b)


cdef Tracer unary(int op, Tracer a):
    return tracer(a.graph, a.graph.operation(op, lift(a.graph, a).node), a.shape)


cdef Tracer binary(Graph graph, int op, left, right):
    cdef Tracer a = lift(graph, left), b = lift(graph, right)
    cdef bint logical = a.boolean and b.boolean and op in (ADD, MULTIPLY, MAXIMUM)
    if logical and op == ADD:
        op = MAXIMUM  # NumPy adds truth values as `or`
    return tracer(graph, graph.operation(op, a.node, b.node), joint_shape(a.shape, b.shape),
                  logical or op in (LESS, LESS_EQUAL, EQUAL))


def apply(Graph graph, int op, *operands):
    """The tracer for an opcode applied to any operands."""
    if len(operands) == 1:
        return unary(op, lift(graph, operands[0]))
    if len(operands) == 2:
        return binary(graph, op, operands[0], operands[1])
    cdef Tracer a, b, c
    a, b, c = [lift(graph, operand) for operand in operands]
    return tracer(graph, graph.operation(op, a.node, b.node, c.node),
                  joint_shape(joint_shape(a.shape, b.shape), c.shape))


cpdef Tracer assign(target, Tracer result):
    """Write a result to an array or a tracer, as `out=` and the in-place operators do."""
    cdef Tracer t
    if type(target) is not Tracer:
        t = tracer(result.graph, ZERO, np.shape(target))
        result.graph.overwritten.insert(0, (target, t))
    elif not (<Tracer>target).shape:
        return result  # numbers are immutable
    else:
        t = target
    if joint_shape(t.shape, result.shape) != t.shape:
        result.graph.fail("an in-place operation that changes a shape")
    t.node, t.boolean = result.node, result.boolean and t.boolean
    if t.writes is not None:
        t.writes.append(t.node)
        t.seen = len(t.writes)
    return t


@cython.final
cdef class Tracer:
    __array_priority__ = 1000
    __pandas_priority__ = 5000

    def __add__(self, other):
        return binary(self.graph, ADD, self, other)

    def __radd__(self, other):
        return binary(self.graph, ADD, other, self)

    def __iadd__(self, other):
        return assign(self, binary(self.graph, ADD, self, other))

    def __sub__(self, other):
        return binary(self.graph, SUBTRACT, self, other)

    def __rsub__(self, other):
        return binary(self.graph, SUBTRACT, other, self)

    def __isub__(self, other):
        return assign(self, binary(self.graph, SUBTRACT, self, other))

    def __mul__(self, other):
        return binary(self.graph, MULTIPLY, self, other)

    def __rmul__(self, other):
        return binary(self.graph, MULTIPLY, other, self)

    def __imul__(self, other):
        return assign(self, binary(self.graph, MULTIPLY, self, other))

    def __truediv__(self, other):
        return binary(self.graph, DIVIDE, self, other)

    def __rtruediv__(self, other):
        return binary(self.graph, DIVIDE, other, self)

    def __itruediv__(self, other):
        return assign(self, binary(self.graph, DIVIDE, self, other))

    def __pow__(self, other):
        return binary(self.graph, POWER, self, other)

    def __rpow__(self, other):
        return binary(self.graph, POWER, other, self)

    def __ipow__(self, other):
        return assign(self, binary(self.graph, POWER, self, other))

    def __mod__(self, other):
        return np.remainder(self, other)

    def __rmod__(self, other):
        return np.remainder(other, self)

    def __floordiv__(self, other):
        return np.floor_divide(self, other)

    def __rfloordiv__(self, other):
        return np.floor_divide(other, self)

    def __matmul__(self, other):
        return np.matmul(self, other)

    def __neg__(self):
        return unary(NEGATIVE, self)

    def __pos__(self):
        return tracer(self.graph, lift(self.graph, self).node, self.shape)

    def __abs__(self):
        return unary(ABSOLUTE, self)

    def __lt__(self, other):
        return binary(self.graph, LESS, self, other)

    def __le__(self, other):
        return binary(self.graph, LESS_EQUAL, self, other)

    def __gt__(self, other):
        return binary(self.graph, LESS, other, self)

    def __ge__(self, other):
        return binary(self.graph, LESS_EQUAL, other, self)

    def __eq__(self, other):
        return binary(self.graph, EQUAL, self, other)

    def __ne__(self, other):
        return np.not_equal(self, other)

    def __and__(self, other):
        return np.bitwise_and(self, other)

    def __rand__(self, other):
        return np.bitwise_and(other, self)

    def __or__(self, other):
        return np.bitwise_or(self, other)

    def __ror__(self, other):
        return np.bitwise_or(other, self)

    def __invert__(self):
        return np.invert(self)

    def __bool__(self):
        self.graph.fail("a Python branch (if, max, min, and, or) on a parameter; use numpy.where")

    def __float__(self):
        self.graph.fail("a conversion of a parameter to float (as in the math module, or in "
                        "storing it in an array)")

    def __int__(self):
        self.graph.fail("a conversion of a parameter to int")

    def __len__(self):
        if not self.shape:
            raise TypeError("A number has no len().")
        return self.shape[0]

    def __getitem__(self, key):
        return METHODS["__getitem__"](self, key)

    def __setitem__(self, key, value):
        METHODS["__setitem__"](self, key, value)

    def __iter__(self):
        if len(self) > 64:
            self.graph.fail("a Python loop over the points")
        return iter([self[i] for i in range(len(self))])

    @property
    def ndim(self):
        return len(self.shape)

    @property
    def size(self):
        return math.prod(self.shape)

    @property
    def dtype(self):
        return np.dtype(bool if self.boolean else float)

    @property
    def T(self):
        return METHODS["transpose"](self)

    @property
    def real(self):
        return self

    def __getattr__(self, name):
        if name in METHODS:
            return lambda *args, **kwargs: METHODS[name](self, *args, **kwargs)
        if (name in opcodes or name in UFUNCS) and hasattr(np, name):
            # NumPy applies a ufunc to an array of objects by calling the method of that name.
            return lambda *args: getattr(np, name)(self, *args)
        if hasattr(np.ndarray, name) and not name.startswith("_"):
            self.graph.fail(f"the array attribute {name}")
        raise AttributeError(name)

    def __array__(self, dtype=None, copy=None):
        if dtype is not None and dtype != object:
            self.graph.fail(f"a conversion of a traced value to an array of {np.dtype(dtype)}")
        box = np.empty(1, object)
        cnp.PyArray_SETITEM(box, cnp.PyArray_DATA(box), self)
        return box.reshape(())

    def __array_ufunc__(self, ufunc, method, *operands, out=None, **options):
        name = ufunc.__name__
        op = opcodes.get(name)
        if method != "__call__" or (op is None and name not in UFUNCS):
            self.graph.fail(name if method == "__call__" else f"{name}.{method}")
        if op is None:
            result = UFUNCS[name](*[lift(self.graph, operand) for operand in operands])
        elif len(operands) == 1:
            result = unary(op, lift(self.graph, operands[0]))
        elif len(operands) == 2:
            result = binary(self.graph, op, operands[0], operands[1])
        else:
            result = apply(self.graph, op, *operands)
        if out is not None and "where" in options:
            result = np.where(options.pop("where"), result, out[0])
        if options and (len(options) > 1 or np.dtype(options.get("dtype", object)) != float):
            self.graph.fail(f"{name} with {', '.join(options)}")
        return result if out is None else assign(out[0], result)

    def __array_function__(self, function, types, args, kwargs):
        rule = FUNCTIONS.get(function)
        if rule is None:
            self.graph.fail(f"{function.__module__}.{function.__name__}")
        return rule(self.graph, *args, **kwargs)
