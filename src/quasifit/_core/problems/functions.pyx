"""Where residuals come from, other than a tape: a Python function or a compiled model."""

cimport cython
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport NAN, isfinite

import numpy as np

from ..kernels cimport QF_POISSON
from ..linalg.dense cimport add_multiple, all_finite, copy, dot
from ..memory cimport address, vector

cnp.import_array()


cdef class Function:
    cdef int values(self, const double* x, double* r) except -1 nogil:
        """r := the residuals at x"""
        return 0

    cdef int try_values(self, const double* x, double* r, bint is_test) except -1 nogil:
        """The same, but at a point that is only a test r is NaN if the function fails."""
        self.speculative = is_test
        self.values(x, r)
        self.speculative = False
        return 0

    cdef int differentiate(self, const double* x, bint is_dense, double* J) except -1 nogil:
        """J := its own Jacobian at x, whole or in its pattern. A Python function has none."""
        with gil:
            raise NotImplementedError

    cdef bint use_central(self) noexcept nogil:
        """This and `review` are as for a Problem, for a function that takes its own differences."""
        return False

    cdef int review(self, bint is_stuck) except -1 nogil:
        return False

    def test_values(self, x):
        """The residuals at a point that is only a test."""
        r = vector(NULL, self.m)
        self.try_values(address(x, self.n), address(r, self.m), True)
        return r

    cdef const double* subtracted(self) noexcept nogil:
        """What a curve takes from its model: y, except under the Poisson loss."""
        if self.curve.loss.kind == QF_POISSON:
            return NULL
        return self.curve.y


cdef void weigh_misfit(Py_ssize_t m, const double* y, const double* w, double* r) noexcept nogil:
    """r := w (r - y), and 0 where w is; either may be NULL."""
    if y != NULL:
        add_multiple(m, -1, y, r)
    if w != NULL:
        for i in range(m):
            r[i] = 0 if w[i] == 0 else r[i] * w[i]


cpdef cnp.ndarray real_array(output, str name):
    """What the user's function returned, as an array of floats in their own precision."""
    if cnp.PyArray_CheckExact(output) and cnp.PyArray_TYPE(output) == cnp.NPY_DOUBLE:
        return output
    if isinstance(output, np.ma.MaskedArray):
        output = output.filled(0)
    try:
        array = np.asarray(output)
        if array.dtype.kind == "f":
            return array
        if output is not None and array.dtype.kind in "biuO":
            return array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must return an array of real numbers: {error}") from error
    found = "None" if output is None else f"dtype {array.dtype}"
    raise ValueError(f"`{name}` must return real numbers, but returned {found}.")


def first_values(output, str name):
    """A private copy of a function's output at the start, which says how many residuals it has."""
    array = real_array(output, name)
    if cnp.PyArray_SIZE(array) > INT_MAX:
        raise ValueError(
            f"`{name}` returned {array.size} values; LAPACK's 32-bit indices allow {INT_MAX}."
        )
    return cnp.PyArray_NewCopy(array, cnp.NPY_CORDER)


cpdef bint finite(cnp.ndarray array) except -1:
    """numpy.isfinite(array).all(), at a tenth of its cost for a short curve."""
    if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(array):
        return array.dtype.kind not in "fc" or bool(np.isfinite(array).all())
    cdef const double* values = <double*>cnp.PyArray_DATA(array)
    cdef Py_ssize_t size = cnp.PyArray_SIZE(array)
    return isfinite(dot(size, values, values)) or all_finite(size, values)


def is_usual_data(values):
    """Whether this is a bare, contiguous array of some doubles, all of them finite."""
    return (cnp.PyArray_CheckExact(values) and cnp.PyArray_TYPE(values) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY(values) and cnp.PyArray_SIZE(values) > 0 and finite(values))


def usual_start(p0):
    """A copy of p0 if it is a finite vector of doubles and not all ones; else None."""
    if not (cnp.PyArray_CheckExact(p0) and cnp.PyArray_TYPE(p0) == cnp.NPY_DOUBLE
            and cnp.PyArray_NDIM(p0) == 1 and cnp.PyArray_ISCARRAY_RO(p0)):
        return None
    cdef const double* values = <double*>cnp.PyArray_DATA(p0)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(p0)
    for j in range(n):
        if values[j] != 1:
            return vector(values, n) if all_finite(n, values) else None
    return None


cpdef double rounding_error(cnp.ndarray array):
    if cnp.PyArray_TYPE(array) in (cnp.NPY_FLOAT, cnp.NPY_FLOAT16):
        return np.finfo(array.dtype).eps
    return DBL_EPSILON


@cython.final
cdef class WithArguments:
    """f(x, *args, **kwargs) as a function of x that can be sent to another process."""

    cdef readonly object f
    cdef readonly tuple args
    cdef readonly dict kwargs

    def __init__(self, f, args, kwargs):
        self.f, self.args, self.kwargs = f, tuple(args), dict(kwargs or ())

    def __call__(self, x):
        return self.f(x, *self.args, **self.kwargs) if self.kwargs else self.f(x, *self.args)

    def __reduce__(self):
        return WithArguments, (self.f, self.args, self.kwargs)


@cython.final
cdef class OrNone:
    """f(x), or None where that raises: for a point that is tried only as a test."""

    cdef object f

    def __init__(self, f):
        self.f = f

    def __call__(self, x):
        try:
            return self.f(x)
        except Exception:
            return None

    def __reduce__(self):
        return OrNone, (self.f,)


cdef class PythonFunction(Function):
    """`fun(x)`, with a new x at every call and its output copied, so it may keep or reuse both.

    `first` is its value at the start, which the caller needed in order to learn m. `workers` is a
    map-like callable for difference points, and `eps` the user's estimate of its noise.
    """

    def __init__(self, fun, Py_ssize_t n, cnp.ndarray first, str name, workers=None, double eps=0):
        self.fun, self.first, self.name, self.workers = fun, first, name, workers
        self.m, self.n = cnp.PyArray_SIZE(first), n
        self.eps = max(eps, rounding_error(first))
        self.in_python = True

    def subtract(self, y, w):
        """Take `fun` for a model: its residuals are w (fun - y)."""
        self.data = y, w
        self.curve.y, self.curve.w = address(y, self.m), address(w, self.m)

    cdef int values(self, const double* x, double* r) except -1 nogil:
        with gil:
            output, self.first = self.first, None
            if output is None:
                output = (OrNone(self.fun) if self.speculative else self.fun)(vector(x, self.n))
            self.residuals(output, self.speculative, r)
        return 0

    cdef int read(self, output, double* r) except -1:
        self.calls += 1
        cdef cnp.ndarray array = real_array(output, self.name)
        if cnp.PyArray_SIZE(array) != self.m:
            raise ValueError(
                f"`{self.name}` returned {array.size} values, but {self.m} at the start."
            )
        if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(array):
            self.eps = max(self.eps, rounding_error(array))
            array = np.array(array, float, order="C")
        copy(self.m, <double*>cnp.PyArray_DATA(array), r)
        return 0

    cdef int residuals(self, output, bint is_test, double* r) except -1:
        try:
            self.read(output, r)
        except ValueError:
            if not is_test:
                raise
            for i in range(self.m):
                r[i] = NAN
        weigh_misfit(self.m, self.subtracted(), self.curve.w, r)
        return 0

    cdef int imaginary_part(self, const double* x, const double* h, double* r) except -1:
        """r := Im fun(x + i h)"""
        output = np.asarray(self.fun(vector(x, self.n) + 1j * vector(h, self.n)))
        if output.dtype.kind != "c":
            raise ValueError(f"jac='cs' needs `{self.name}` to be complex for complex x.")
        self.read(output.imag, r)
        weigh_misfit(self.m, NULL, self.curve.w, r)
        return 0


ctypedef void (*CompiledModel)(const double* x, Py_ssize_t m, const double* p, double* out,
                               void* user_data) noexcept nogil


@cython.final
cdef class CompiledCurve(Function):
    """w (model - y) for a model in a scipy.LowLevelCallable. The curve's one input is xdata."""

    cdef CompiledModel model
    cdef void* user_data
    cdef object owner

    def __init__(self, callback, Py_ssize_t m, Py_ssize_t n):
        capsule = tuple.__getitem__(callback, 0)
        self.owner = callback
        self.model = <CompiledModel>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.user_data = PyCapsule_GetContext(capsule)
        self.m = self.curve.m = m
        self.n, self.eps = n, DBL_EPSILON

    cdef int values(self, const double* x, double* r) except -1 nogil:
        self.calls += 1
        self.model(self.curve.inputs[0], self.m, x, r, self.user_data)
        weigh_misfit(self.m, self.subtracted(), self.curve.w, r)
        return 0

    def predict(self, xdata, params):
        """The model's own values."""
        out = np.full(self.m, np.nan)
        self.model(address(xdata, xdata.size), self.m, address(params, self.n),
                   address(out, self.m), self.user_data)
        return out
