"""What a copy of the model gets in place of NumPy, SciPy, `math` and some of Python's built-ins.

They serve whichever trace is running in their thread, so one of each does for all.
"""

import operator
from contextvars import ContextVar

import numpy as np

from .tracer import HOOKS

from .indexing cimport Disguise, plain
from .tracer cimport Tracer

RUNNING = ContextVar("graph", default=None)
cdef dict hooks = HOOKS


cdef call(function, tuple args, dict kwargs):
    graph = RUNNING.get()
    if graph is None:  # for a function that a copy has made and left behind
        return plain(function)(*plain(args), **plain(kwargs))
    return hooks["call"](graph, function, args, kwargs)


cdef class Library(Disguise):
    """A function, class or object that rules may know."""

    def __call__(self, /, *args, **kwargs):
        if type(self.__target__) is np.ufunc and not kwargs:
            for argument in args:
                if isinstance(argument, Tracer):
                    return self.__target__(*args)
            if len(args) == 1 and isinstance(args[0], (float, int)):
                return self.__target__(args[0])
        return call(self.__target__, args, kwargs)

    def __getattr__(self, name):
        if name == "dtype" and isinstance(self.__target__, type):
            return np.dtype(self.__target__)  # so that NumPy takes `float` in disguise for that
        value, graph = getattr(self.__target__, name), RUNNING.get()
        return value if graph is None else graph.seen(value)

    def __getitem__(self, key):
        return call(self.__target__.__getitem__, (key,), {})

    # A sparse matrix or a polynomial has arithmetic.

    def __neg__(self):
        return call(operator.neg, (self,), {})

    def __abs__(self):
        return call(operator.abs, (self,), {})

    def __add__(self, other):
        return call(operator.add, (self, other), {})

    def __radd__(self, other):
        return call(operator.add, (other, self), {})

    def __sub__(self, other):
        return call(operator.sub, (self, other), {})

    def __rsub__(self, other):
        return call(operator.sub, (other, self), {})

    def __mul__(self, other):
        return call(operator.mul, (self, other), {})

    def __rmul__(self, other):
        return call(operator.mul, (other, self), {})

    def __truediv__(self, other):
        return call(operator.truediv, (self, other), {})

    def __rtruediv__(self, other):
        return call(operator.truediv, (other, self), {})

    def __matmul__(self, other):
        return call(operator.matmul, (self, other), {})

    def __rmatmul__(self, other):
        return call(operator.matmul, (other, self), {})


cdef class Package(Library):
    """A module, which remembers its functions' disguises."""

    cdef dict __dict__

    def __getattr__(self, name):
        value = Library.__getattr__(self, name)
        if isinstance(value, (Library, float)):
            setattr(self, name, value)
        return value
