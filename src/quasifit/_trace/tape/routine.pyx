"""Operations of a graph that work on whole arrays. Their kernels are in csrc/prelude/.

    GATHER    a[integers], and 0 where that is negative; the same for each of several `rows`
    JOIN      the operands, one after another
    SUM       of each row
    MATRIX    M a for each row. `integers` are where each row of M begins and how long it is
    SPARSE    the same for M in compressed rows. `integers` are their starts, then the columns
    ARGMAX    the place of each row's greatest value, counted through all rows
    SCAN      y[k] = b[k] + a[k] y[k - 1] along each row, of (b, a); a is 1 if it is left out
    CONVOLVE  y[i] = sum over t of b[t] a[i - integers[t]], with a = 0 beyond its ends
    HARTLEY   the discrete Hartley transform of each row
    LOCATE    for each a, how many of the sorted b are at most a
    TAKE      b[a]
    CALL      a ufunc of SciPy's
    NEAREST   the points of a curve that are nearest to the data; see _link/orthogonal.py
    ODE       the solution of a differential equation; see ode/

The b of CONVOLVE, LOCATE and TAKE is `numbers` if there is only one operand.
"""

cimport cython
cimport numpy as cnp

import math

import numpy as np

from ..._core.kernels cimport (
    QF_ARGMAX,
    QF_CALL,
    QF_CONVOLVE,
    QF_GATHER,
    QF_HARTLEY,
    QF_JOIN,
    QF_LOCATE,
    QF_MATRIX,
    QF_NEAREST,
    QF_ODE,
    QF_SCAN,
    QF_SPARSE,
    QF_SUM,
    QF_TAKE,
    qf_function,
    qf_ode_room,
)
from ..._core.loops cimport QF_LOOP, QF_LOOP_DATA
from ..._core.problems.tape cimport Tape

cnp.import_array()

GATHER, JOIN, SUM, MATRIX, ARGMAX, SCAN = QF_GATHER, QF_JOIN, QF_SUM, QF_MATRIX, QF_ARGMAX, QF_SCAN
CONVOLVE, HARTLEY, LOCATE, TAKE, CALL = QF_CONVOLVE, QF_HARTLEY, QF_LOCATE, QF_TAKE, QF_CALL
SPARSE, NEAREST, ODE = QF_SPARSE, QF_NEAREST, QF_ODE


def ode_room(d, N, margins, entries):
    return qf_ode_room(d, N, margins, entries)


cdef cnp.ndarray own_copy(values, int kind):
    return cnp.PyArray_FROMANY(values, kind, 0, 0, cnp.NPY_ARRAY_CARRAY | cnp.NPY_ARRAY_FORCECAST
                               | cnp.NPY_ARRAY_ENSURECOPY | cnp.NPY_ARRAY_ENSUREARRAY)


cdef cnp.ndarray with_runs(cnp.ndarray array):
    """A gather's places and then the lengths of their runs, if those are long; see mixing.c."""
    cdef const Py_ssize_t* places = <Py_ssize_t*>cnp.PyArray_DATA(array)
    cdef Py_ssize_t size = cnp.PyArray_SIZE(array), first = 0, end, rise
    cdef list runs = []
    while first < size:
        if len(runs) > size // 16:
            return array
        end = first + 1
        rise = places[end] - places[first] if end < size else 0
        while end < size and places[end] - places[end - 1] == rise and (
                rise == 0 or (abs(rise) == 1 and places[first] >= 0 and places[end] >= 0)):
            end += 1
        runs.append(end - first)
        first = end
    return np.concatenate((array.ravel(), runs)) if size > 64 else array


@cython.final
cdef class Routine:
    """`shapes` are those of the operands. None, there and as `shape`, means point by point.

    Bits 0 and 1 of `linear` say whether it is linear in those operands. For the others,
    `slope(routine, operands, y, k, d)` gives the change of the result y for a change d of operand
    k; without it they have no effect but jumps. `work` is in operations for each point of the
    result, and `loop` is a ufunc and the number of its inner loop.
    """

    def __init__(self, int kind, tuple shapes, tuple shape, int linear=0, integers=None,
                 numbers=None, Py_ssize_t rows=1, count=None, double work=1, slope=None, loop=None):
        self.kind, self.shapes, self.shape, self.linear = kind, shapes, shape, linear
        self.work, self.slope = work, slope
        self.size = -1 if shape is None else math.prod(shape)
        self.code.kind, self.code.operand_count, self.code.rows = kind, len(shapes), rows
        if integers is not None:
            self.integers = own_copy(integers, cnp.NPY_INTP)
            self.code.integers = <const ptrdiff_t*>cnp.PyArray_DATA(self.integers)
        if kind == QF_GATHER:
            self.table = with_runs(self.integers)
            self.code.integers = <const ptrdiff_t*>cnp.PyArray_DATA(self.table)
            self.code.count = cnp.PyArray_SIZE(self.table) - cnp.PyArray_SIZE(self.integers)
        if numbers is not None:
            self.numbers = own_copy(numbers, cnp.NPY_DOUBLE)
            self.code.numbers = <const double*>cnp.PyArray_DATA(self.numbers)
            self.code.count = cnp.PyArray_SIZE(self.numbers) if count is None else count
        if loop is not None:
            self.ufunc, number = loop
            if not (isinstance(self.ufunc, np.ufunc) and 0 <= number < self.ufunc.ntypes):
                raise TypeError("`loop` must be a ufunc and the number of one of its loops.")
            self.code.function = <qf_function>QF_LOOP(self.ufunc, number)
            self.code.data = QF_LOOP_DATA(self.ufunc, number)
        self.key = (kind, shapes, shape, rows, loop,
                    None if integers is None else self.integers.tobytes(),
                    None if numbers is None else self.numbers.tobytes())

    @property
    def rows(self):
        return self.code.rows

    def nest(self, Tape inner not None, int numbers, Py_ssize_t room, double work, integers=()):
        """Give it a tape to run, which takes so many of its operands as parameters, and so many
        points of memory. Its `integers` follow those that `enter` reads."""
        self.integers = own_copy([*inner.inputs, *integers], cnp.NPY_INTP)
        self.code.count, self.code.inner_parameters = numbers, inner.graph.n
        self.code.integers = <const ptrdiff_t*>cnp.PyArray_DATA(self.integers)
        self.inner, self.code.inner, self.code.room, self.work = inner, &inner.code, room, work
        self.key = (id(self),)
