"""The stand-in for a number or an array that records what a model does with it."""

cimport cython
cimport numpy as cnp

import inspect
import math
import operator
import sys
from opcode import opmap

import numpy as np

from ..._core.kernels import operations
from ..failure import Restart, Untraceable

from ..tape.graph cimport (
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
    RINT,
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
OPERATION_NAMES = [name for name, _, _ in operations()]
# The ufuncs of NumPy and SciPy that are such an operation. One of the user's may have its name.
UFUNC_OPCODES = {}
cdef dict ufunc_opcodes = UFUNC_OPCODES
# What a stand-in needs of the modules that are built upon it, which fill this in.
HOOKS = {}
cdef dict hooks = HOOKS


cpdef Tracer tracer(Graph graph, int node, tuple shape, int kind=REAL, int imaginary=ZERO):
    cdef Tracer t = TracedArray.__new__(TracedArray) if shape else Tracer.__new__(Tracer)
    t.graph, t.node, t.shape, t.kind, t.imaginary = graph, node, shape, kind, imaginary
    if shape:
        (<TracedArray>t).born = graph.clock
    return t


def parameters(Graph graph):
    return [tracer(graph, FIRST_PARAMETER + j, ()) for j in range(graph.n)]


cpdef Tracer fixed(Tracer t):
    """Its value now, which later writes leave alone."""
    t.settle()
    return tracer(t.graph, t.node, t.shape, t.kind, t.imaginary)


cpdef int kind_of_type(dtype) except -2:
    return {"c": COMPLEX, "f": REAL, "b": TRUTH}.get(dtype.kind, INTEGER)


cpdef known(value):
    """The numbers in a stand-in for an array, if no parameter has touched them; else None."""
    if type(value) is not TracedArray:
        return None
    cdef TracedArray t = value
    if t.under is None and t.base is None:
        return None
    if t.cells is None and t.base is None and t.kin is None and not t.graph.each:
        return None if isinstance(t.under, Tracer) else t.under
    return hooks["known"](t)


cpdef Tracer lift(Graph graph, value):
    """Any operand as a tracer that has its node."""
    cdef Tracer t
    if isinstance(value, Tracer):
        t = value
        if t.graph is not graph:
            graph.fail("a value kept from an earlier call")
        if t.shape and graph.each:
            graph.flow.unroll()
        t.settle()
        return t
    if isinstance(value, (float, int)):
        t = tracer(graph, graph.constant(value), (), REAL if isinstance(value, float)
                   else TRUTH if isinstance(value, bool) else INTEGER)
        t.is_python = type(value) is float or t.kind != REAL
        return t
    if isinstance(value, complex):
        return tracer(graph, graph.constant(value.real), (), COMPLEX, graph.constant(value.imag))
    if not cnp.PyArray_CheckExact(value):
        if isinstance(value, (list, tuple)):
            return lift(graph, hooks["from_items"](graph, value))
        if isinstance(value, (np.ma.MaskedArray, np.matrix)):
            graph.fail(f"a {type(value).__name__}")
        if hasattr(type(value), "magnitude") or hasattr(type(value), "to_value"):
            graph.fail("a quantity with a unit")
        if not hasattr(type(value), "__array__") and not isinstance(value, range):
            graph.fail(f"a {type(value).__name__} in place of a number")
        value = np.asarray(value)
    if cnp.PyArray_ISOBJECT(value):
        return lift(graph, hooks["from_items"](graph, value))
    if not cnp.PyArray_ISNUMBER(value):
        graph.fail(f"values of dtype {value.dtype}")
    if graph.each and cnp.PyArray_NDIM(value):
        graph.flow.unroll()
    if cnp.PyArray_ISCOMPLEX(value):
        return tracer(graph, graph.array(value.real), value.shape, COMPLEX, graph.array(value.imag))
    return tracer(graph, graph.array(value), value.shape, TRUTH if cnp.PyArray_ISBOOL(value)
                  else INTEGER if cnp.PyArray_ISINTEGER(value) else REAL)


cpdef tuple joint_shape(tuple a, tuple b):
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


cdef inline int record(Graph graph, int op, int a, int b, int c) except -1:
    return graph.operation(op, a, b, c) if graph.make == NULL else graph.make(graph, op, a, b, c)


cdef Tracer unary(int op, Tracer a):
    cdef Graph graph = a.graph
    if lift(graph, a).kind == COMPLEX:
        return hooks["complex"](op, a)
    cdef Tracer t = tracer(graph, record(graph, op, a.node, ZERO, ZERO), a.shape,
                           kind_of(graph, op, a.kind))
    t.is_python = a.is_python
    return t


cdef Tracer binary(Graph graph, int op, left, right):
    cdef Tracer a = lift(graph, left), b = lift(graph, right)
    if min(a.kind, b.kind) == COMPLEX:
        return hooks["complex"](op, a, b)
    cdef bint is_python = a.is_python and b.is_python
    cdef int kind = kind_of(graph, op, min(a.kind, b.kind, INTEGER if is_python else TRUTH))
    if kind == TRUTH and op == ADD:
        op = MAXIMUM  # NumPy adds truth values as `or`
    elif kind == INTEGER and op in (REMAINDER, FLOOR_DIVIDE) and not (
            graph.nodes[b.node].op == CONSTANT and b.node != ZERO):
        graph.fail("a division of integers, which gives 0 for a divisor of 0")
    a = tracer(graph, record(graph, op, a.node, b.node, ZERO), joint_shape(a.shape, b.shape), kind)
    a.is_python = is_python
    return a


cdef Tracer numpys(Tracer t):
    """The result of a ufunc."""
    t.is_python = False
    return t


def apply(Graph graph, int op, *operands):
    """The tracer for an opcode applied to any operands."""
    if len(operands) == 1:
        return unary(op, lift(graph, operands[0]))
    if len(operands) == 2:
        return binary(graph, op, operands[0], operands[1])
    cdef Tracer a, b, c
    a, b, c = [lift(graph, operand) for operand in operands]
    if min(a.kind, b.kind, c.kind) == COMPLEX:
        return hooks["complex"](op, a, b, c)
    return tracer(graph, record(graph, op, a.node, b.node, c.node),
                  joint_shape(joint_shape(a.shape, b.shape), c.shape),
                  min(b.kind, c.kind) if op == WHERE else REAL)


cdef inline bint is_traced(value) except -1:
    """Whether it is a stand-in without known numbers."""
    return isinstance(value, Tracer) and known(value) is None


cdef operate(Graph graph, int op, function, left, right, bint is_reversed=False):
    if (graph.overlay is not None or graph.is_sparse) and not (is_traced(left) or is_traced(right)):
        return hooks["operate"](graph, function, left, right, op, is_reversed)
    return binary(graph, op, right, left) if is_reversed else binary(graph, op, left, right)


cpdef Tracer assign(target, value):
    """Write to all of an array, as `out=` and the in-place operators do."""
    if type(target) is not TracedArray:
        value.graph.fail("a parameter stored in an array that the trace does not see")
    return hooks["write"](target, value)


cdef update(Tracer target, value):
    """The result of an in-place operator. Numbers are immutable."""
    return assign(target, value) if type(target) is TracedArray else value


# How many references an array has within `y += tracer` if y is its only name.
cdef Py_ssize_t sole_references = 0


cdef bint is_about_to_vanish(cnp.ndarray target) except -1:
    """Whether this is an in-place operator, whose result takes the only name of its target. The
    first call, by `_measure_references`, is one."""
    global sole_references
    if sole_references == 0:
        sole_references = Py_REFCNT(<PyObject*>target)
    if Py_REFCNT(<PyObject*>target) != sole_references or cnp.PyArray_BASE(target) != NULL:
        return False
    frame = sys._getframe(0)
    code = frame.f_code
    if code.co_code[frame.f_lasti] != BINARY_OP:
        return False
    if sys.version_info < (3, 14):
        return True
    # An argument may be borrowed from the caller, whose name for it is then not counted.
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return not any([frame.f_locals.get(name) is target for name in names])


cdef class Tracer:
    """A number. It claims the class of what it stands for, so that a test of its type takes the
    branch that a real call takes."""

    __array_priority__ = 1000
    __pandas_priority__ = 5000

    cdef int settle(self) except -1:
        return 0

    @property
    def __class__(self):
        if self.is_python:
            return (float, int, bool, complex)[self.kind]
        return np.ndarray if type(self) is TracedArray else self.dtype.type

    def __add__(self, other):
        return operate(self.graph, ADD, operator.add, self, other)

    def __radd__(self, other):
        return operate(self.graph, ADD, operator.add, other, self)

    def __iadd__(self, other):
        return update(self, self.__add__(other))

    def __sub__(self, other):
        return operate(self.graph, SUBTRACT, operator.sub, self, other)

    def __rsub__(self, other):
        return operate(self.graph, SUBTRACT, operator.sub, other, self)

    def __isub__(self, other):
        return update(self, self.__sub__(other))

    def __mul__(self, other):
        return operate(self.graph, MULTIPLY, operator.mul, self, other)

    def __rmul__(self, other):
        return operate(self.graph, MULTIPLY, operator.mul, other, self)

    def __imul__(self, other):
        return update(self, self.__mul__(other))

    def __truediv__(self, other):
        return operate(self.graph, DIVIDE, operator.truediv, self, other)

    def __rtruediv__(self, other):
        return operate(self.graph, DIVIDE, operator.truediv, other, self)

    def __itruediv__(self, other):
        return update(self, self.__truediv__(other))

    def __pow__(self, other):
        return operate(self.graph, POWER, operator.pow, self, other)

    def __rpow__(self, other):
        return operate(self.graph, POWER, operator.pow, other, self)

    def __ipow__(self, other):
        return update(self, self.__pow__(other))

    def __mod__(self, other):
        return operate(self.graph, REMAINDER, operator.mod, self, other)

    def __rmod__(self, other):
        return operate(self.graph, REMAINDER, operator.mod, other, self)

    def __imod__(self, other):
        return update(self, self.__mod__(other))

    def __floordiv__(self, other):
        return operate(self.graph, FLOOR_DIVIDE, operator.floordiv, self, other)

    def __rfloordiv__(self, other):
        return operate(self.graph, FLOOR_DIVIDE, operator.floordiv, other, self)

    def __ifloordiv__(self, other):
        return update(self, self.__floordiv__(other))

    def __and__(self, other):
        return np.bitwise_and(self, other)

    def __rand__(self, other):
        return np.bitwise_and(other, self)

    def __iand__(self, other):
        return update(self, self.__and__(other))

    def __or__(self, other):
        return np.bitwise_or(self, other)

    def __ror__(self, other):
        return np.bitwise_or(other, self)

    def __ior__(self, other):
        return update(self, self.__or__(other))

    def __xor__(self, other):
        return np.bitwise_xor(self, other)

    def __rxor__(self, other):
        return np.bitwise_xor(other, self)

    def __ixor__(self, other):
        return update(self, self.__xor__(other))

    def __matmul__(self, other):
        return hooks["call"](self.graph, operator.matmul, (self, other), {})

    def __rmatmul__(self, other):
        return hooks["call"](self.graph, operator.matmul, (other, self), {})

    def __divmod__(self, other):
        return self // other, self % other

    def __rdivmod__(self, other):
        return other // self, other % self

    def __neg__(self):
        return unary(NEGATIVE, self) if known(self) is None else np.negative(self)

    def __pos__(self):
        return fixed(lift(self.graph, self)) if known(self) is None else np.positive(self)

    def __abs__(self):
        return unary(ABSOLUTE, self) if known(self) is None else np.absolute(self)

    def __invert__(self):
        return np.invert(self)

    def __lt__(self, other):
        return operate(self.graph, LESS, operator.lt, self, other)

    def __le__(self, other):
        return operate(self.graph, LESS_EQUAL, operator.le, self, other)

    def __gt__(self, other):
        return operate(self.graph, LESS, operator.gt, self, other, True)

    def __ge__(self, other):
        return operate(self.graph, LESS_EQUAL, operator.ge, self, other, True)

    def __eq__(self, other):
        if other is None or isinstance(other, str):
            return np.zeros(self.shape, bool)[()]
        return operate(self.graph, EQUAL, operator.eq, self, other)

    def __ne__(self, other):
        same = self == other
        return same == 0 if isinstance(same, Tracer) else ~same

    def __bool__(self):
        if (values := known(self)) is not None:
            return bool(values)
        if self.graph.flow is None:
            self.graph.fail("a Python branch on a parameter")
        return self.graph.flow.decide(self)

    def __float__(self):
        if (values := known(self)) is not None:
            return float(values)
        frame = sys._getframe(0)
        if frame.f_code.co_code[frame.f_lasti] == BINARY_OP and self.is_for_a_message():
            return math.nan  # "%g" % a
        self.graph.fail("a conversion of a parameter to float")

    def __int__(self):
        if (values := known(self)) is not None:
            return int(values)
        self.graph.fail("a conversion of a parameter to int")

    def __index__(self):
        if (values := known(self)) is not None:
            return operator.index(values)
        if self.kind != INTEGER or self.shape:
            raise TypeError("only integers can be an index")
        self.graph.fail("a count, or an index of a list, that depends on a parameter")

    def __round__(self, ndigits=None):
        if ndigits is not None:
            return np.round(self, ndigits)
        return tracer(self.graph, unary(RINT, self).node, self.shape, INTEGER)

    # A model that catches the errors of these would go another way than with real numbers.

    def __hash__(self):
        self.graph.fail("a parameter as a key")

    def is_for_a_message(self):
        """Whether text that is made now is likely for an error or a warning, on a rare path."""
        return self.graph.flow is not None and self.graph.flow.has_branched()

    def __format__(self, spec):
        if spec and not self.is_for_a_message():
            self.graph.fail("a parameter in text")
        return "?"

    def __reduce_ex__(self, protocol):
        self.graph.fail("a pickle of a parameter")

    def __copy__(self):
        return np.copy(self) if type(self) is TracedArray else self

    def __deepcopy__(self, memo):
        return self.__copy__()

    def __getitem__(self, key):
        return hooks["get_item"](self, key)

    @property
    def ndim(self):
        return len(self.shape)

    @property
    def size(self):
        if self.shape and type(self.shape[0]) is not int:
            return np.sum(np.ones_like(self, int))
        return math.prod(self.shape)

    @property
    def dtype(self):
        values = known(self)
        return np.dtype((float, int, bool, complex)[self.kind]) if values is None else values.dtype

    @property
    def boolean(self):
        return self.kind == TRUTH

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return hooks["attribute"](self, name)

    def __array__(self, dtype=None, copy=None):
        if (values := known(self)) is not None:
            return (np.array if copy else np.asarray)(values, dtype)
        if dtype is not None and dtype != object:
            self.graph.fail(f"a conversion of a traced value to an array of {np.dtype(dtype)}")
        if self.kind == TRUTH or (self.shape and self.graph.overlay is None):
            # A sum of truth values in an array of objects is not their `or`.
            self.graph.fail("a conversion of traced values to a plain array")
        box = np.fromiter(np.ravel(self) if self.shape else [self], object).reshape(self.shape)
        box.flags.writeable = bool(copy)  # since a write would not reach the stand-in
        return box

    def __array_ufunc__(self, ufunc, method, *operands, out=None, **options):
        cdef Graph graph = self.graph
        cdef bint vanishes = (out is not None and cnp.PyArray_CheckExact(out[0])
                              and is_about_to_vanish(out[0]))
        op = ufunc_opcodes.get(ufunc)
        if op is not None and out is None and not options and method == "__call__":
            if len(operands) == 1 and is_traced(operands[0]):
                return numpys(unary(op, lift(graph, operands[0])))
            if len(operands) == 2 and (is_traced(operands[0]) or is_traced(operands[1])):
                return numpys(binary(graph, op, operands[0], operands[1]))
        if vanishes:
            out = (hooks["stand_in"](graph, out[0]),)
        if out is not None:
            options["out"] = out
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return hooks["call"](graph, function, operands, options)

    def __array_function__(self, function, types, args, kwargs):
        return hooks["call"](self.graph, function, args, kwargs)


def accepts(function, args, kwargs):
    """Whether the arguments suit the function's signature, as far as that is known."""
    try:
        inspect.signature(function).bind(*args, **kwargs)
    except (TypeError, ValueError) as error:
        return isinstance(error, ValueError)
    return True


def follow(Graph graph, function, rule, args, dict kwargs):
    """A rule's own errors must end the trace, even if the model catches them."""
    try:
        return rule(graph, *args, **kwargs)
    except (Untraceable, Restart):
        raise
    except Exception as error:
        if graph.flow is not None and graph.flow.is_the_models(error):
            raise
        name = hooks["name"](function)
        if isinstance(error, TypeError) and not accepts(rule, (graph, *args), kwargs):
            graph.fail(f"{name} with {', '.join(kwargs) or 'these arguments'}")
        graph.fail(f"{name} in a way that does not trace ({type(error).__name__}: {error})")


@cython.final
cdef class Entry(Tracer):
    """A number that is source.flat[place]. A list of them is an array again at no cost."""

    cdef int settle(self) except -1:
        if self.node < 0:
            hooks["settle_entry"](self)
        return 0


@cython.final
cdef class TracedArray(Tracer):
    """An array. contents.pyx reads and writes it."""

    cdef int settle(self) except -1:
        if self.node < 0 or self.base is not None or self.kin is not None:
            hooks["settle"](self)
        return 0

    def __len__(self):
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __setattr__(self, name, value):
        hooks["set_attribute"](self, name, value)

    def __getitem__(self, key):
        return hooks["get_item"](self, key)

    def __setitem__(self, key, value):
        hooks["set_item"](self, key, value)

    def __iter__(self):
        return hooks["entries"](self)

    def __contains__(self, value):
        return bool(np.any(self == value))


# A number can be indexed, as in a[..., None], but is no sequence.
for kind in (Tracer, Entry):
    if (<PyTypeObject*>kind).tp_as_sequence != NULL:
        (<PyTypeObject*>kind).tp_as_sequence.sq_item = NULL
