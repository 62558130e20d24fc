"""The stand-in for a number or an array that records what a model does with it."""

cimport cython
cimport numpy as cnp

import math
import sys
from opcode import opmap

import numpy as np

from .._core.kernels import operations

from .graph cimport (
    ABSOLUTE,
    ADD,
    CONSTANT,
    DIVIDE,
    EQUAL,
    FIRST_PARAMETER,
    FLOOR,
    FLOOR_DIVIDE,
    ISFINITE,
    ISNAN,
    LESS,
    LESS_EQUAL,
    MAXIMUM,
    MINIMUM,
    MULTIPLY,
    NEGATIVE,
    POWER,
    REMAINDER,
    ROUGHLY_LESS,
    SIGN,
    SUBTRACT,
    WHERE,
    ZERO,
)

cnp.import_array()


cdef extern from "Python.h":
    ctypedef struct PyObject:
        pass

    ctypedef struct PySequenceMethods:
        void* sq_item

    ctypedef struct PyTypeObject:
        PySequenceMethods* tp_as_sequence

    Py_ssize_t Py_REFCNT(PyObject*)


cdef int BINARY_OP = opmap["BINARY_OP"]

# What a model may call directly: the operations that have derivatives.
OPCODES = {name: op for op, (name, _, slopes) in enumerate(operations()) if slopes}
cdef dict opcodes = OPCODES

# Filled in by rules.py, by name: everything that is built from those operations.
UFUNCS, FUNCTIONS, METHODS = {}, {}, {}
# Those of NumPy and SciPy, since a ufunc of the user's may have the same name.
UFUNC_NAMES = {}
cdef dict known_ufuncs = UFUNC_NAMES


cpdef Tracer tracer(Graph graph, int node, tuple shape, int kind=REAL):
    cdef Tracer t = TracedArray.__new__(TracedArray) if shape else Tracer.__new__(Tracer)
    t.graph, t.node, t.shape, t.kind = graph, node, shape, kind
    graph.tracers += 1
    return t


def parameters(Graph graph):
    return [tracer(graph, FIRST_PARAMETER + j, ()) for j in range(graph.n)]


cdef bint holds_poison(Graph graph, array) except -1:
    return (np.isnan(array) if graph.poison != graph.poison else array == graph.poison).all()


cdef Tracer stored_in(Graph graph, array):
    """The tracer that was written to a plain array, if any."""
    for target, stored, _ in graph.overwritten:
        if target is array and holds_poison(graph, array):
            return lift(graph, stored)
        if np.may_share_memory(target, array):
            graph.fail("a view of, or a plain write to, an array that holds a parameter")
    return None


cpdef Tracer lift(Graph graph, value):
    """Any operand as a tracer."""
    cdef Tracer t
    if isinstance(value, Tracer):
        t = value
        if t.graph is not graph:
            graph.fail("a value kept from an earlier call")
        if t.writes is not None and t.seen != len(t.writes):
            graph.fail("an array that was changed through a view of it")
        return t
    if isinstance(value, float):
        return tracer(graph, graph.constant(value), ())
    if isinstance(value, int):
        return tracer(graph, graph.constant(value), (),
                      TRUTH if isinstance(value, bool) else INTEGER)
    if not cnp.PyArray_CheckExact(value):
        if isinstance(value, (np.ma.MaskedArray, np.matrix)):
            graph.fail(f"a {type(value).__name__}")
        if hasattr(type(value), "magnitude") or hasattr(type(value), "to_value"):
            graph.fail("a quantity with a unit")
        value = np.asarray(value)
    if graph.overwritten and (t := stored_in(graph, value)) is not None:
        return t
    if cnp.PyArray_ISOBJECT(value):
        return METHODS["from_objects"](graph, value)
    if not cnp.PyArray_ISNUMBER(value) or cnp.PyArray_ISCOMPLEX(value):
        graph.fail(f"values of dtype {value.dtype}")
    return tracer(graph, graph.array(value), value.shape, TRUTH if cnp.PyArray_ISBOOL(value)
                  else INTEGER if cnp.PyArray_ISINTEGER(value) else REAL)


cdef inline tuple joint_shape(tuple a, tuple b):
    return a if not b or a == b else b if not a else np.broadcast_shapes(a, b)


cdef int kind_of(Graph graph, int op, int operands) except -1:
    """Of a result. `operands` is the least of their kinds."""
    if op in (LESS, LESS_EQUAL, EQUAL, ISNAN, ISFINITE, ROUGHLY_LESS):
        return TRUTH
    if operands == REAL or op in (ADD, MULTIPLY, MAXIMUM, MINIMUM, ABSOLUTE, WHERE):
        return operands
    if op in (SUBTRACT, NEGATIVE, POWER, REMAINDER, FLOOR_DIVIDE, SIGN, FLOOR):
        return INTEGER
    if operands == TRUTH and op != DIVIDE:
        graph.fail("a function of truth values, which NumPy takes in half precision")
    return REAL


cdef Tracer unary(int op, Tracer a):
    return tracer(a.graph, a.graph.operation(op, lift(a.graph, a).node), a.shape,
                  kind_of(a.graph, op, a.kind))


cdef Tracer binary(Graph graph, int op, left, right):
    cdef Tracer a = lift(graph, left), b = lift(graph, right)
    cdef int kind = kind_of(graph, op, min(a.kind, b.kind))
    if kind == TRUTH and op == ADD:
        op = MAXIMUM  # NumPy adds truth values as `or`
    elif kind == INTEGER and op in (REMAINDER, FLOOR_DIVIDE) and not (
            graph.nodes[b.node].op == CONSTANT and b.node != ZERO):
        graph.fail("a division of integers, which gives 0 for a divisor of 0")
    return tracer(graph, graph.operation(op, a.node, b.node), joint_shape(a.shape, b.shape), kind)


def apply(Graph graph, int op, *operands):
    """The tracer for an opcode applied to any operands."""
    if len(operands) == 1:
        return unary(op, lift(graph, operands[0]))
    if len(operands) == 2:
        return binary(graph, op, operands[0], operands[1])
    cdef Tracer a, b, c
    a, b, c = [lift(graph, operand) for operand in operands]
    return tracer(graph, graph.operation(op, a.node, b.node, c.node),
                  joint_shape(joint_shape(a.shape, b.shape), c.shape),
                  min(b.kind, c.kind) if op == WHERE else REAL)


# How many references an array has within `y += tracer` if y is its only name. rules.py measures it.
cdef Py_ssize_t sole_references = -1


def start_measuring_references():
    global sole_references
    sole_references = 0


cdef bint is_about_to_vanish(cnp.ndarray target) except -1:
    """Whether this is an in-place operator, whose result takes the only name of its target."""
    global sole_references
    if sole_references == 0:
        sole_references = Py_REFCNT(<PyObject*>target)
    if Py_REFCNT(<PyObject*>target) != sole_references or cnp.PyArray_BASE(target) != NULL:
        return False
    frame = sys._getframe(0)
    return frame.f_code.co_code[frame.f_lasti] == BINARY_OP


cdef Tracer stand_in_for(Graph graph, target, bint vanishes):
    """A plain array cannot hold a traced value. If it can still be read, poison it, so that a read
    which goes past the tracer shows."""
    cdef Tracer t
    if not cnp.PyArray_CheckExact(target) or cnp.PyArray_TYPE(target) != cnp.NPY_DOUBLE:
        if not (vanishes and cnp.PyArray_ISBOOL(target)):
            graph.fail("a parameter stored in an array that is not of doubles")
        return tracer(graph, ZERO, target.shape, TRUTH)
    t = stored_in(graph, target)
    if t is None:
        t = TracedArray.__new__(TracedArray)  # also if it has no axes, since it can change
        t.graph, t.node, t.shape = graph, ZERO, target.shape
        graph.tracers += 1
        if not vanishes:
            graph.overwritten.append((target, t, target.copy()))
            target[...] = graph.poison
    return t


cpdef Tracer assign(target, Tracer result, bint vanishes=False):
    """Write a result to an array or a tracer, as `out=` and the in-place operators do."""
    cdef Graph graph = result.graph
    if type(target) is Tracer:
        return result  # numbers are immutable
    cdef Tracer t = target if isinstance(target, Tracer) else stand_in_for(graph, target, vanishes)
    if joint_shape(t.shape, result.shape) != t.shape:
        graph.fail("an in-place operation that changes a shape")
    if result.kind < t.kind:
        graph.fail("a number stored in an array of integers or of truth values")
    t.node = result.node
    if t.writes is not None:
        t.writes.append(t.node)
        t.seen = len(t.writes)
    return t


@cython.no_gc_clear
cdef class Tracer:
    """A number. It claims the class of what it stands for, so that a test of its type takes the
    branch that a real call takes."""

    __array_priority__ = 1000
    __pandas_priority__ = 5000

    def __dealloc__(self):
        if self.graph is not None:
            self.graph.tracers -= 1

    @property
    def __class__(self):
        return np.ndarray if type(self) is TracedArray else self.dtype.type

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

    def __imod__(self, other):
        return assign(self, self % other)

    def __ifloordiv__(self, other):
        return assign(self, self // other)

    def __floordiv__(self, other):
        return np.floor_divide(self, other)

    def __rfloordiv__(self, other):
        return np.floor_divide(other, self)

    def __matmul__(self, other):
        return np.matmul(self, other)

    def __neg__(self):
        return unary(NEGATIVE, self)

    def __pos__(self):
        return tracer(self.graph, lift(self.graph, self).node, self.shape, self.kind)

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

    def __xor__(self, other):
        return np.bitwise_xor(self, other)

    def __rxor__(self, other):
        return np.bitwise_xor(other, self)

    def __iand__(self, other):
        return assign(self, self & other)

    def __ior__(self, other):
        return assign(self, self | other)

    def __ixor__(self, other):
        return assign(self, self ^ other)

    def __invert__(self):
        return np.invert(self)

    def __bool__(self):
        self.graph.fail("a Python branch (if, max, min, and, or) on a parameter; use numpy.where")

    def __float__(self):
        self.graph.fail("a conversion of a parameter to float (as in the math module, or in "
                        "storing it in an array)")

    def __int__(self):
        self.graph.fail("a conversion of a parameter to int")

    # A model that catches the errors of these would go another way than with real numbers.

    def __hash__(self):
        self.graph.fail("a parameter as a key")

    def __round__(self, ndigits=None):
        self.graph.fail("round() of a parameter")

    def __format__(self, spec):
        return repr(self) if not spec else self.graph.fail("a parameter in text")

    def __reduce_ex__(self, protocol):
        self.graph.fail("a pickle of a parameter")

    def __copy__(self):
        return +self

    def __deepcopy__(self, memo):
        return +self

    def __getitem__(self, key):
        return METHODS["__getitem__"](self, key)

    @property
    def ndim(self):
        return len(self.shape)

    @property
    def size(self):
        return math.prod(self.shape)

    @property
    def dtype(self):
        return np.dtype((float, int, bool)[self.kind])

    @property
    def boolean(self):
        return self.kind == TRUTH

    @property
    def T(self):
        return METHODS["transpose"](self)

    @property
    def real(self):
        return self

    def __getattr__(self, name):
        if name in METHODS:
            return lambda *args, **kwargs: follow(
                self.graph, name, METHODS[name], (self, *args), kwargs)
        if (name in opcodes or name in UFUNCS) and hasattr(np, name):
            # NumPy applies a ufunc to an array of objects by calling the method of that name.
            return lambda *args: getattr(np, name)(self, *args)
        if not name.startswith("_") and (hasattr(np.ndarray, name) or hasattr(np.float64, name)):
            self.graph.fail(f"the array attribute {name}")
        raise AttributeError(name)

    def __array__(self, dtype=None, copy=None):
        if dtype is not None and dtype != object:
            self.graph.fail(f"a conversion of a traced value to an array of {np.dtype(dtype)}")
        if self.kind == TRUTH:  # whose sum in an array is not their `or`
            self.graph.fail("a conversion of traced truth values to an array")
        box = np.empty(1, object)
        cnp.PyArray_SETITEM(box, cnp.PyArray_DATA(box), +self if copy else self)
        return box.reshape(())

    def __array_ufunc__(self, ufunc, method, *operands, out=None, **options):
        cdef bint vanishes = (out is not None and cnp.PyArray_CheckExact(out[0])
                              and is_about_to_vanish(out[0]))
        name = known_ufuncs.get(ufunc)
        if method != "__call__" or name is None:
            self.graph.fail(ufunc.__name__ + f".{method}" * (method != "__call__"))
        op = opcodes.get(name)
        if options and (options.keys() - {"where"} if out is not None else options.keys()):
            if options.keys() - {"where"} != {"dtype"} or np.dtype(options["dtype"]) != float or (
                    out is None and "where" in options):
                self.graph.fail(f"{name} with {', '.join(options)}")
            operands = [METHODS["astype"](lift(self.graph, operand), float) for operand in operands]
        if op is None:
            result = UFUNCS[name](*[lift(self.graph, operand) for operand in operands])
        elif len(operands) == 1:
            result = unary(op, lift(self.graph, operands[0]))
        elif len(operands) == 2:
            result = binary(self.graph, op, operands[0], operands[1])
        else:
            result = apply(self.graph, op, *operands)
        if out is None:
            return result
        if "where" in options:
            result = np.where(options["where"], result, out[0])
        return assign(out[0], result, vanishes)

    def __array_function__(self, function, types, args, kwargs):
        rule = FUNCTIONS.get(function)
        if rule is None:
            self.graph.fail(f"{function.__module__}.{function.__name__}")
        return follow(self.graph, f"numpy.{function.__name__}", rule, (self.graph, *args), kwargs)


cdef follow(Graph graph, str name, rule, tuple args, dict kwargs):
    """A rule that lacks one of NumPy's keywords must fail even if the model catches the error."""
    try:
        return rule(*args, **kwargs)
    except TypeError:
        graph.fail(f"{name} with {', '.join(kwargs) or 'these arguments'}")


@cython.final
cdef class TracedArray(Tracer):
    def __len__(self):
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __getitem__(self, key):
        return METHODS["__getitem__"](self, key)

    def __setitem__(self, key, value):
        METHODS["__setitem__"](self, key, value)

    def __iter__(self):
        if len(self) > 64:
            self.graph.fail("a Python loop over the points")
        return iter([self[i] for i in range(len(self))])


# A number can be indexed, as in a[..., None], but is no sequence.
if (<PyTypeObject*>Tracer).tp_as_sequence != NULL:
    (<PyTypeObject*>Tracer).tp_as_sequence.sq_item = NULL
