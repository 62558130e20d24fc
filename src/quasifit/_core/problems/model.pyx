"""Calling a user's model. It is compiled because a small traced fit does little else."""

cimport cython
cimport numpy as cnp

import numpy as np

from .functions import real_array

cnp.import_array()


cdef extern from "numpy/arrayobject.h":
    object PyArray_Scalar(void* data, cnp.dtype dtype, object base)


cpdef copied(x):
    """xdata for one call of a model, which may overwrite it."""
    if cnp.PyArray_CheckExact(x):
        return cnp.PyArray_NewCopy(x, cnp.NPY_KEEPORDER)
    if type(x) is tuple or type(x) is list:
        return type(x)([copied(part) for part in x])
    return x.copy() if hasattr(x, "__array__") and hasattr(x, "copy") else x


cdef cnp.ndarray conform(output, y):
    shape = y.shape
    if np.ma.is_masked(output) and np.shape(output) == shape:
        output = np.where(output.mask, y, output.data)  # a residual of 0, as in SciPy
    values = np.asarray(output) if np.iscomplexobj(output) else real_array(output, "f")
    if values.shape == shape or (values.size and shape in ((), (1,))):
        return np.require(values, requirements="CAE")
    try:
        return np.broadcast_to(values, shape).copy()
    except ValueError:
        raise ValueError(
            f"`f` returned shape {values.shape}, which does not match `ydata`, of shape {shape}."
        ) from None


cdef list numbers(cnp.ndarray p):
    """list(p), at half the cost."""
    cdef cnp.dtype dtype = p.dtype
    return [PyArray_Scalar(cnp.PyArray_GETPTR1(p, j), dtype, p)
            for j in range(cnp.PyArray_DIM(p, 0))]


@cython.final
cdef class Model:
    """f(x, *p) as a contiguous array of y's shape; of any shape, if y is a single number."""

    cdef object f, x
    cdef cnp.ndarray y

    def __init__(self, f, x, cnp.ndarray y):
        self.f, self.x, self.y = f, x, y

    def __call__(self, cnp.ndarray p):
        output = self.f(copied(self.x), *numbers(p))
        if (cnp.PyArray_CheckExact(output) and cnp.PyArray_TYPE(output) == cnp.NPY_DOUBLE
                and cnp.PyArray_SAMESHAPE(output, self.y) and cnp.PyArray_ISCARRAY_RO(output)):
            return output
        return conform(output, self.y)

    def __reduce__(self):
        return Model, (self.f, self.x, self.y)

    def traced(self, graph, parameters):
        return graph.invoke(self.f, copied(self.x), *parameters)
